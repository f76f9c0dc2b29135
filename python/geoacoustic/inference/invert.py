"""`invert`: from a run to the result for one site."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from geoacoustic import _core
from geoacoustic.forward.device import Device, placed
from geoacoustic.inference.anneal import AnnealedSampler
from geoacoustic.inference.cautions import PriorCheck, as_attribute, poor_fits
from geoacoustic.inference.cluster import World
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import REPLICATES, Observations
from geoacoustic.inference.population import child_seed
from geoacoustic.inference.result import (
    ConvergenceWarning,
    labelled,
    result_groups,
    shortfall,
    worst_diagnostics,
)
from geoacoustic.inference.run import Run, Source
from geoacoustic.inference.search import Search
from geoacoustic.inference.site import SiteSampler
from geoacoustic.inference.weighing import Weighing
from geoacoustic.io.checkpoint import Checkpoint
from geoacoustic.io.files import check_writable
from geoacoustic.io.progress import Monitor
from geoacoustic.io.results import save_result
from geoacoustic.model.checks import InputError
from geoacoustic.model.deferred import load_for_results, xr
from geoacoustic.model.environment import Water

_CHECKPOINT_SECONDS = 30.0
_HASTE_SECONDS = 0.5  # for predictions, once a signal has come
# A search on altered data, to see whether they fit better, needs only to find the geometry.
_RIVAL_SHARE, _MOST_FOR_RIVAL = 0.2, 100_000
_HURRIED = (
    "The budget cut the search short, so all chains may have missed a better seabed. "
    "Run again with a larger max_evaluations."
)
Keys = Mapping[str, Any]
Sampler = SiteSampler | AnnealedSampler


@dataclass(frozen=True)
class Destination:
    """Where a run's result goes, and what may become of files that are there already."""

    path: Path | None = None
    force: bool = False
    resume: bool = False

    def open(self, run: Run, command: str, world: World) -> Checkpoint:
        """Fails now, not after the work, if the result could not be written."""

        def prepare() -> Checkpoint:
            checkpoint = Checkpoint(self.path, run.identity() | {"the command": command})
            if self.path is None:
                if self.resume:
                    raise InputError("resuming needs the output file of the earlier run")
                return checkpoint
            resuming = self.resume and checkpoint.exists()
            if checkpoint.exists() and not (self.resume or self.force):
                raise InputError(
                    f"{checkpoint.folder} holds an unfinished run. "
                    "Pass --resume to go on with it, or --force to start again"
                )
            check_writable(self.path, self.force or resuming)
            if resuming:
                checkpoint.verify(run.chosen_keys)
            else:
                checkpoint.remove()
            return checkpoint

        return world.from_leader(prepare)


def site_sampler(run: Run, observations: Observations, world: World, seed: int) -> Sampler:
    settings = run.sampler.model_copy(update={"seed": seed})
    if settings.prior_only:
        return SiteSampler(run.prior, _core.flat_likelihood(), settings, run.depths, world)
    chains = settings.ladders * settings.temperatures // world.size
    place = partial(placed, device=settings.device, population=chains, rank=world.local_rank)
    weighing = Weighing(observations, place)
    parts = (run.prior, weighing.likelihood, settings, run.depths, world, weighing)
    if settings.method == "anneal":
        return AnnealedSampler(*parts, observations.count)
    return SiteSampler(*parts)


def checkpointed_steps(sampler: Sampler, checkpoint: Checkpoint, name: str) -> Iterator[None]:
    """Goes on from any checkpoint until the sampler finishes or is stopped, yielding in between.

    A step that is stopped midway is undone, so that resuming repeats it exactly.
    """
    world = sampler.population.world
    if state := world.from_leader(lambda: checkpoint.load(name)):
        sampler.restore(state)
    state, saved = sampler.snapshot(), monotonic()
    while not sampler.finished:
        try:
            sampler.step()
        except _core.Interrupted:
            sampler.restore(state)
            break
        state = sampler.snapshot()
        if sampler.finished or world.any(world.stopped()):
            break
        if world.any(monotonic() - saved > _CHECKPOINT_SECONDS):
            world.from_leader(partial(checkpoint.save, name, state))
            saved = monotonic()
        yield
    world.from_leader(partial(checkpoint.save, name, state))


def sample_site(
    sampler: Sampler,
    observations: Observations,
    monitor: Monitor,
    checkpoint: Checkpoint,
    review: Callable[[], None] = lambda: None,
) -> None:
    for _ in checkpointed_steps(sampler, checkpoint, "site"):
        review()
        evaluations = sampler.evaluations
        monitor.forecast(evaluations, sampler.budget)
        if not sampler.population.world.any(monitor.due):
            continue
        fit = observations.rms_residual(sampler.current())
        text = f"{sampler.stage}: {evaluations:.1e} evaluations, fit {fit:.3g} rms"
        if np.isfinite((verdict := sampler.verdict).rhat):
            text += f", R-hat {verdict.rhat:.2f}, ESS {min(verdict.ess, verdict.tail_ess):.0f}"
        monitor.show(verdict.fraction, text)


class _Review:
    """Asks the data for their own cautions: once the search is over, and again at the end."""

    def __init__(
        self, run: Run, sampler: Sampler, observations: Observations, monitor: Monitor
    ) -> None:
        self._run, self._sampler, self._observations = run, sampler, observations
        self._monitor, self._due = monitor, not run.sampler.prior_only
        self.evaluations = 0

    def _search(self, likelihood: _core.Likelihood) -> Draws | None:
        """No longer than the run's own, or it could win by its length alone."""
        sampler, seed = self._sampler, child_seed(self._run.sampler.seed, 6)
        search = Search(self._run.prior, likelihood, sampler.population.world, 4, seed)
        allowed = min(
            _RIVAL_SHARE * sampler.budget,
            _MOST_FOR_RIVAL,
            sampler.search_evaluations,
            (sampler.budget - sampler.evaluations) / 2,
        )
        try:
            while search.fits(room := allowed - search.population.evaluations):
                search.generation(room)
        except _core.Interrupted:
            return None
        self.evaluations += search.population.evaluations
        sampler.budget -= search.population.evaluations
        return Draws(self._run.prior, search.elite[:, :1]) if search.tried else None

    def __call__(self) -> None:
        if self._due and self._sampler.searched:
            self._due = False
            for text in self._observations.cautions(self._sampler.best(), self._search):
                self._monitor.say(f"So far: {text}")

    def cautions(self, draws: Draws) -> list[str]:
        return self._observations.cautions(draws.best_by_chain(), lambda _: None)


def _site_result(
    run: Run, sampler: Sampler, observations: Observations, review: _Review, most: int | None = None
) -> xr.DataTree:
    """With `most`, it is made in haste, from that many draws a chain and few replicates."""
    draws = sampler.draws() if most is None else sampler.draws().thinned(most)[1]
    random = np.random.default_rng(child_seed(run.sampler.seed, 2))
    world = sampler.population.world
    make = partial(observations.fit, draws, random, REPLICATES if most is None else 2)
    fit = world.interruptibly(make) if most is None else make()
    groups = result_groups(draws, fit, run.depths, run.result.frequencies)
    population = sampler.population
    round_trips, peak_jumps = population.passages()
    groups["sample_stats"] = labelled(
        groups["sample_stats"]
        .assign_coords(move=_core.move_names())
        .assign(
            acceptance_rate=(("chain", "move"), population.move_rates()),
            swap_rate=(("chain", "level_pair"), population.swap_rates()),
            beta=(("chain", "level"), population.betas.copy()),
            round_trips=("chain", round_trips),
            peak_jumps=("chain", peak_jumps),
        )
    )
    if isinstance(sampler, AnnealedSampler):
        groups["model_selection"] = labelled(sampler.selection())
    root = xr.Dataset(
        attrs=run.attributes()
        | {**fit.attributes}
        | {
            "converged": int(sampler.converged and most is None),
            "interrupted": int(most is not None),
            "likelihood_evaluations": sampler.evaluations + review.evaluations,
            "failed_evaluations": sampler.failures,
        }
        | worst_diagnostics(groups["diagnostics"])
    )
    result = xr.DataTree.from_dict({"/": root, **groups})
    if most is None and not run.sampler.prior_only:
        found = [*poor_fits(result)]
        found += PriorCheck(run.prior)(draws, fit.unknowns, observations.unknowns)
        lines = [_HURRIED] * (sampler.converged and sampler.hurried) + review.cautions(draws)
        result.attrs |= as_attribute(lines + [caution.text for caution in found])
    return result


def _affordable_draws(sampler: Sampler, observations: Observations) -> int:
    """How many of each chain's draws can be predicted in a moment."""
    current, start = sampler.current(), monotonic()
    observations.rms_residual(current)
    seconds = sampler.population.world.total(np.array([monotonic() - start + 1e-9]))[0]
    return max(1, int(_HASTE_SECONDS / seconds))


def run_site(
    run: Run, destination: Destination, world: World, monitor: Monitor
) -> xr.DataTree | None:
    """The result, unless a signal came before there was one."""
    if len(run.survey.stations) > 1:
        raise InputError(
            f"{run.name or 'the run'}: the data hold {len(run.survey.stations)} pings. "
            "Use `geoacoustic track`, or pass one ping with --data"
        )
    world.stopped = lambda: monitor.signal
    with world.together():
        try:
            observations = world.interruptibly(lambda: run.observations(0))
        except _core.Interrupted:
            return None
        sampler = site_sampler(run, observations, world, run.sampler.seed)
        checkpoint = destination.open(run, "invert", world)
        review, result = _Review(run, sampler, observations, monitor), None
        load_for_results()
        sample_site(sampler, observations, monitor, checkpoint, review)
        with suppress(_core.Interrupted):
            result = _site_result(run, sampler, observations, review) if sampler.finished else None
        if result is None:
            most = _affordable_draws(sampler, observations)
            result = _site_result(run, sampler, observations, review, most)
        if destination.path:
            world.from_leader(partial(save_result, result, destination.path, force=True))
            if result.attrs["converged"]:
                world.from_leader(checkpoint.remove)
    return result


def warned(result: xr.DataTree) -> xr.DataTree:
    for text in result.attrs.get("cautions", "").splitlines():
        warnings.warn(text, stacklevel=3)
    if not result.attrs["converged"]:
        warnings.warn(shortfall(result), ConvergenceWarning, stacklevel=3)
    return result


def invert(
    run: Source | None = None,
    *,
    data: Keys | Sequence[Keys] | str | PathLike[str] | None = None,
    water: Keys | Water | None = None,
    prior: Keys | None = None,
    sampler: Keys | None = None,
    result: Keys | None = None,
    output: str | PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    device: Device | None = None,
    comm: Any = None,
    progress: bool = True,
) -> xr.DataTree:
    """Inverts one site, and returns the result.

    `run` is a run file, or a dict of its tables. The keywords `data` to `result` replace those
    tables; `data` may hold arrays, or be just another file to read. With `output`, the result is
    also written there, and the run can be resumed. `comm` is an mpi4py communicator.

    Ctrl-C returns what has been drawn. An unconverged result comes with a ConvergenceWarning,
    and each of its cautions with a UserWarning.
    """
    tables = {"data": data, "water": water, "prior": prior, "sampler": sampler, "result": result}
    destination = Destination(Path(output) if output else None, force, resume)
    world = World(comm, threads)
    with world.together():
        loaded = Run.load(run, tables | {"device": device})
    with Monitor(progress and world.leads) as monitor:
        found = run_site(loaded, destination, world, monitor)
    monitor.pass_on_termination()
    if found is None:
        raise KeyboardInterrupt
    return warned(found)
