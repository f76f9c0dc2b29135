"""`invert`: from a run to the result for one site."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import load_for_results, xr
from geoacoustic.data.observations import REPLICATES, Observations
from geoacoustic.forward.device import Device
from geoacoustic.io.progress import Monitor
from geoacoustic.io.results import save_result
from geoacoustic.model.environment import Water
from geoacoustic.model.labels import labelled
from geoacoustic.results.cautions import PriorCheck, as_attribute, doubted, poor_fits
from geoacoustic.results.tree import ConvergenceWarning, result_groups, shortfall, worst_diagnostics
from geoacoustic.runs.review import Review
from geoacoustic.runs.run import Run, Source
from geoacoustic.runs.stages import Destination, Sampler, sample_site, site_sampler
from geoacoustic.sampling.anneal import AnnealedSampler
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import child_seed

_HASTE_SECONDS = 0.5  # for predictions, once a signal has come
_HURRIED = (
    "The budget cut the search short, so all chains may have missed a better seabed. "
    "Run again with a larger max_evaluations."
)
Keys = Mapping[str, Any]


def _site_result(
    run: Run, sampler: Sampler, observations: Observations, review: Review, most: int | None = None
) -> xr.DataTree:
    """With `most`, it is made in haste, from that many draws a chain and few replicates."""
    draws = sampler.draws() if most is None else sampler.draws().thinned(most)[1]
    random = np.random.default_rng(child_seed(run.sampler.seed, 2))
    world = sampler.population.world
    make = partial(observations.fit, draws, random, REPLICATES if most is None else 2)
    fit = world.interruptibly(make) if most is None else make()
    names = [unknown.name for unknown in observations.unknowns]
    groups = result_groups(draws, fit, run.depths, run.result.frequencies, names)
    check = PriorCheck(run.prior)
    reach = check.constrained_depth(draws, run.depths)
    groups["summary"] = labelled(groups["summary"].assign(constrained_depth=reach))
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
        | {**fit.attributes, **run.taken_as_exact(observations)}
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
        found += check(draws, fit.unknowns, observations.unknowns)
        lines = [_HURRIED] * (sampler.converged and sampler.hurried) + review.cautions(draws)
        lines += doubted([fit.doubts])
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
    if len(run.data.stations) > 1:
        raise InputError(
            f"{run.name or 'the run'}: the data hold {len(run.data.stations)} pings. "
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
        review, result = Review(run, sampler, observations, monitor), None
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
    """Inverts the data of one site for the seabed and its uncertainty.

    Ctrl-C returns what has been drawn. An unconverged result comes with a ConvergenceWarning, and
    each of its cautions with a UserWarning.

    Args:
        run: A run file, or a dict of its tables.
        data: Replaces the tables [[data]]. It may hold arrays, or be just another file to read.
        water: Replaces the table [water].
        prior: Replaces the table [prior].
        sampler: Replaces the table [sampler].
        result: Replaces the table [result].
        output: A netCDF file to write the result to. The run then keeps checkpoints.
        force: Whether to replace a file that exists.
        resume: Whether to go on from the checkpoint beside `output`, if there is one.
        threads: How many threads to use. None uses every core.
        device: "cpu", "cuda" or "auto", in place of the run file's.
        comm: An mpi4py communicator, whose ranks then share the work.
        progress: Whether to show progress in the terminal.

    Returns:
        The draws, their summary, the fit and the diagnostics, as one tree.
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
