"""`invert`: from a run to the result for one site."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from geoacoustic.inference.cluster import World
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import Observations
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
from geoacoustic.model.deferred import xr
from geoacoustic.model.environment import Water

_CHECKPOINT_SECONDS = 30.0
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
                checkpoint.verify()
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
    parts = (run.prior, place(observations.likelihood), settings, run.depths, world, weighing)
    if settings.method == "anneal":
        return AnnealedSampler(*parts, observations.count)
    return SiteSampler(*parts)


def checkpointed_steps(
    sampler: Sampler, checkpoint: Checkpoint, name: str, stopped: Callable[[], bool]
) -> Iterator[None]:
    """Goes on from any checkpoint until the sampler finishes or is stopped, yielding in between."""
    world = sampler.population.world
    if state := world.from_leader(lambda: checkpoint.load(name)):
        sampler.restore(state)
    saved = monotonic()
    while True:
        if not sampler.finished:
            sampler.step()
        stopping = sampler.finished or world.any(stopped())
        if stopping or world.any(monotonic() - saved > _CHECKPOINT_SECONDS):
            if not sampler.converged:
                state = sampler.snapshot()
                if world.leads:
                    checkpoint.save(name, state)
            saved = monotonic()
        if stopping:
            return
        yield


def sample_site(
    sampler: Sampler,
    observations: Observations,
    monitor: Monitor,
    checkpoint: Checkpoint,
    review: Callable[[], None] = lambda: None,
) -> None:
    for _ in checkpointed_steps(sampler, checkpoint, "site", lambda: bool(monitor.signal)):
        review()
        fit = observations.rms_residual(sampler.current())
        text = f"{sampler.stage}: {sampler.evaluations:.1e} evaluations, fit {fit:.3g} rms"
        if np.isfinite(sampler.verdict.rhat):
            text += f", R-hat {sampler.verdict.rhat:.2f}, ESS {sampler.verdict.ess:.0f}"
        monitor.show(sampler.verdict.fraction, text)


class _Review:
    """Once the search is over, asks the data for cautions, and passes them on at once."""

    def __init__(self, run: Run, sampler: Sampler, observations: Observations) -> None:
        self._run, self._sampler, self._observations = run, sampler, observations
        self._due = not run.sampler.prior_only
        self.cautions: list[str] = []
        self.evaluations = 0

    def _search(self, likelihood: _core.Likelihood) -> Draws:
        prior, world = self._run.prior, self._sampler.population.world
        search = Search(prior, likelihood, world, 4, child_seed(self._run.sampler.seed, 6))
        allowed = min(self._run.sampler.max_evaluations / 10, 1e5)
        while not search.elite.size or search.population.evaluations < allowed:
            search.generation()
        self.evaluations += search.population.evaluations
        self._sampler.budget -= search.population.evaluations
        return Draws(prior, search.elite[:, :1])

    def __call__(self) -> None:
        if self._due and self._sampler.searched:
            self._due = False
            self.cautions = self._observations.cautions(self._sampler.best(), self._search)
            for text in self.cautions * self._sampler.population.world.leads:
                warnings.warn(text, stacklevel=1)


def _site_result(
    run: Run, sampler: Sampler, observations: Observations, review: _Review
) -> xr.DataTree:
    draws = sampler.draws()
    random = np.random.default_rng(child_seed(run.sampler.seed, 2))
    fit = observations.fit(draws, random, replicates=250)
    groups = result_groups(draws, fit, run.depths, run.result.frequencies)
    population = sampler.population
    groups["sample_stats"] = labelled(
        groups["sample_stats"]
        .assign_coords(move=_core.move_names())
        .assign(
            acceptance_rate=(("chain", "move"), population.move_rates()),
            swap_rate=(("chain", "level_pair"), population.swap_rates()),
            beta=(("chain", "level"), population.betas.copy()),
        )
    )
    if isinstance(sampler, AnnealedSampler):
        groups["model_selection"] = labelled(sampler.selection())
    rhat, ess = worst_diagnostics(groups["diagnostics"])
    root = xr.Dataset(
        attrs=run.attributes()
        | {**fit.attributes}
        | ({"cautions": "\n".join(review.cautions)} if review.cautions else {})
        | {
            "converged": int(sampler.finished and sampler.converged),
            "interrupted": int(not sampler.finished),
            "likelihood_evaluations": sampler.evaluations + review.evaluations,
            "failed_evaluations": sampler.failures,
            "max_rhat": rhat,
            "min_ess": ess,
        }
    )
    return xr.DataTree.from_dict({"/": root, **groups})


def run_site(run: Run, destination: Destination, world: World, monitor: Monitor) -> xr.DataTree:
    if len(run.survey.stations) > 1:
        raise InputError(
            f"{run.name or 'the run'}: the data hold {len(run.survey.stations)} pings. "
            "Use `geoacoustic track`, or pass one ping with --data"
        )
    observations = run.observations(0)
    sampler = site_sampler(run, observations, world, run.sampler.seed)
    checkpoint = destination.open(run, "invert", world)
    review = _Review(run, sampler, observations)
    sample_site(sampler, observations, monitor, checkpoint, review)
    result = _site_result(run, sampler, observations, review)
    if destination.path and world.leads:
        save_result(result, destination.path, force=True)
        if result.attrs["converged"]:
            checkpoint.remove()
    return result


def warned(result: xr.DataTree) -> xr.DataTree:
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

    Ctrl-C returns what has been drawn. An unconverged result comes with a ConvergenceWarning.
    """
    tables = {"data": data, "water": water, "prior": prior, "sampler": sampler, "result": result}
    destination = Destination(Path(output) if output else None, force, resume)
    world = World(comm, threads)
    loaded = Run.load(run, tables | {"device": device})
    with Monitor(progress and world.leads) as monitor:
        found = run_site(loaded, destination, world, monitor)
    monitor.pass_on_termination()
    return warned(found)
