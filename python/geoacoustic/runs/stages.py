"""One site's sampler, taken through its stages with checkpoints and progress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import InputError
from geoacoustic.data.observations import Observations
from geoacoustic.forward.device import placed
from geoacoustic.io.checkpoint import Checkpoint
from geoacoustic.io.files import check_writable
from geoacoustic.io.progress import Monitor
from geoacoustic.runs.run import Run
from geoacoustic.sampling.anneal import AnnealedSampler
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.site import SiteSampler
from geoacoustic.sampling.weights import LikelihoodWeights

_CHECKPOINT_SECONDS = 30.0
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
    weights = LikelihoodWeights(observations, place)
    parts = (run.prior, weights.likelihood, settings, run.depths, world, weights)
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
