"""The trans-dimensional particle filter, after the GeoSS report.

Each ping's posterior rests on that ping's data alone: the last ping only says where to start.
Re-weighing, bridging and resampling are a search. The closing moves leave the posterior invariant.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoacoustic import _core
from geoacoustic.forward.device import placed
from geoacoustic.inference.cluster import World
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import Observations
from geoacoustic.inference.population import (
    LOG_LIKELIHOOD,
    Arrays,
    Population,
    child_seed,
    nested,
    within,
)
from geoacoustic.inference.run import Run
from geoacoustic.inference.search import Search, merit
from geoacoustic.model.checks import Floats

CHAINS, DRAWS = 4, 128  # kept for each ping
_RUNGS = 4
_ATTEMPTS = 3  # to recover, after the first
_MEMORY = 9  # pings whose fits say what to expect
# Misfits beyond the usual, in standard deviations of a mean square.
_SUSPECT, _FAILED = 2.5, 4.5


@dataclass(frozen=True)
class Outcome:
    """One ping's kept states, by chain and draw, and how they were come by."""

    rows: Floats
    evaluations: int
    failures: int
    flagged: bool
    attempts: int = 0


def evenly(rows: Floats, count: int) -> Floats:
    """`count` of each chain's rows, the last included."""
    return rows[:, np.linspace(rows.shape[1] - 1, 0, count).round().astype(int)[::-1]]


def _tempered_weights(log_likelihood: Floats, kept: float) -> Floats:
    """The likelihood to the highest power, up to one, that leaves a share `kept` effective."""
    gaps = np.maximum(log_likelihood, -1e30) - max(log_likelihood.max(), -1e30)
    for power in 0.8 ** np.arange(80):
        weights: Floats = np.exp(power * gaps)
        if weights.sum() ** 2 >= kept * len(weights) * (weights**2).sum():
            break
    return weights


def _resampled(pool: Floats, weights: Floats, count: int, random: np.random.Generator) -> Floats:
    """Systematic resampling. It keeps the order, so most particles keep their chain."""
    marks = (np.arange(count) + random.random()) / count * weights.sum()
    chosen = np.searchsorted(np.cumsum(weights), marks)
    return np.asarray(pool.take(chosen, axis=0, mode="clip"))


class ParticleFilter:
    def __init__(self, run: Run, world: World) -> None:
        self._run, self._sweeps = run, run.track.sweeps
        prior, off, particles = run.prior, _core.flat_likelihood(), run.track.particles
        seeds = [child_seed(run.sampler.seed, 3, part) for part in range(3)]
        self._cloud = Population(prior.core, off, world, ladders=particles, teams=1, seed=seeds[0])
        self._bridge = Population(
            prior.core,
            off,
            world,
            ladders=max(4, particles // (4 * _RUNGS)),
            temperatures=_RUNGS,
            teams=1,
            seed=seeds[1],
        )
        self._search = Search(prior, off, world, 4, seeds[2])
        self._populations = (self._cloud, self._bridge, self._search.population)
        self._history = np.empty((0, 2))  # each recent ping's misfit on arrival, and at the end

    def _placed(self, observations: Observations, population: Population) -> _core.Likelihood:
        world, device = population.world, self._run.sampler.device
        return placed(
            observations.likelihood, device, population.size // world.size, world.local_rank
        )

    def _spent(self) -> Floats:
        return np.asarray(np.sum([(p.evaluations, p.failures) for p in self._populations], axis=0))

    def _misfit(self, observations: Observations, rows: Floats) -> float:
        draws = Draws(self._run.prior, evenly(rows[None], 32))
        misfit = observations.misfit(draws)
        return observations.rms_residual(draws) ** 2 if np.isnan(misfit) else misfit

    def start(self, observations: Observations, rows: Floats) -> None:
        """Takes the cloud from a full inversion, and tunes its moves there."""
        flat = rows.reshape(1, -1, rows.shape[-1])
        self._cloud.core.set_likelihood(self._placed(observations, self._cloud))
        self._cloud.states = evenly(flat, self._cloud.size)[0]
        self._cloud.evaluate()
        for _ in range(4):
            self._cloud.run(1, 1)
            self._cloud.adapt(1.0)
        self._history = np.array([[np.nan, self._misfit(observations, flat[0])]])

    def _temper(self, observations: Observations, attempt: int, rows: Floats) -> Floats:
        """Parallel tempering of some particles, on BIC and then on the likelihood."""
        bridge = self._bridge
        bridge.states = evenly(rows[None], bridge.size)[0]
        bridge.betas[:] = (0.55 / (1 + attempt / 2)) ** np.arange(_RUNGS)
        for penalty, share in ((np.log(observations.count) / 2, 1), (0.0, 2)):
            bridge.core.set_penalty(penalty)
            cold = bridge.run(1, share * (1 + attempt) * max(1, self._sweeps // 12))
        bridge.adapt(0.3)
        return np.asarray(cold[0])

    def _select(
        self, trail: Floats, offered: Floats, strict: bool, random: np.random.Generator
    ) -> float:
        """Resamples the cloud, and returns the share of it that was lost.

        Particles in the best mode all weigh the same, so that its shape is not disturbed.
        """
        prior, size = self._run.prior, self._cloud.size
        merits = np.maximum(merit(prior, trail, 0.5).mean(axis=0), -1e30)
        offers = np.maximum(merit(prior, offered, 0.5), -1e30)
        # The best of many single states lies well above the typical merit of its mode.
        bar = max(np.quantile(merits, 0.75) - 8, merits.max() - 13, offers.max() - 17)
        if not strict and offers.max() < merit(prior, trail, 0.5).max() + 4:
            bar -= 8  # nothing new was found, so even the mode's tails are spared
        weights = np.exp(np.minimum(np.r_[merits, offers] - bar, 0))
        weights[size:] *= 1 - weights[:size].mean()  # offers only fill the room that opens
        self._cloud.states = _resampled(np.r_[trail[-1], offered], weights, size, random)
        return float(1 - weights[:size].mean())

    def _excess(self, observations: Observations, misfit: float) -> float:
        """How far a misfit lies above the usual, in standard deviations."""
        usual = max(float(np.median(self._history[:, 1])), 1e-12)
        variance = 2 / observations.count * (1 + 1.5 / len(self._history))
        return (misfit / usual - 1) / float(np.sqrt(variance))

    def assimilate(
        self,
        observations: Observations,
        seed: int,
        poll: Callable[[], None],
        other_side: Floats | None = None,
    ) -> Outcome:
        """Moves the cloud to a new ping. `other_side` holds the opposite pass's states there."""
        cloud, random, before = self._cloud, np.random.default_rng(seed), self._spent()
        for population in (cloud, self._bridge):
            population.core.set_likelihood(self._placed(observations, population))
        cloud.evaluate()
        rows = cloud.states
        rows = _resampled(rows, _tempered_weights(rows[:, LOG_LIKELIHOOD], 0.95), len(rows), random)
        arrival = self._misfit(observations, rows)
        arrivals = self._history[np.isfinite(self._history[:, 0]), 0]
        abrupt = arrival > 2.5 * np.median(arrivals if arrivals.size else self._history[:, 1])
        if other_side is not None:
            rows[::2] = evenly(other_side.reshape(1, -1, rows.shape[1]), len(rows) // 2)[0]
        cloud.states = rows

        lost = 0.0
        for attempt in range(1 + _ATTEMPTS):
            trail = cloud.run(4, max(1, self._sweeps // 16))[1:]
            poll()
            offered = self._temper(observations, attempt, trail[-1])
            if attempt == 0:
                self._search.turn_to(observations.likelihood, trail[-1], seed)
            for _ in range(1 if attempt == 0 else 3 * 2**attempt):
                poll()
                self._search.generation()
            offered = np.r_[offered, self._search.offers()]
            culled = self._select(trail, offered, abrupt or attempt > 0, random)
            lost = max(lost, culled)
            excess = self._excess(observations, self._misfit(observations, cloud.states))
            if attempt == 0:
                again = abrupt or culled > 0.5 or excess > _SUSPECT
            else:
                again = excess > _FAILED or (culled > 0.5 and excess > _SUSPECT)
            spent = (self._spent() - before)[0]
            if not again or spent > self._run.sampler.max_evaluations / 2:
                break

        # Copies of a few particles need longer to spread out again.
        for _ in range(int(6 * lost)):
            poll()
            cloud.run(1, self._sweeps // 4)
        draws = min(max(3, 4 * CHAINS * DRAWS // cloud.size), 3 * self._sweeps // 4)
        kept = cloud.run(draws, 3 * self._sweeps // 4 // draws)
        cloud.adapt(0.3)
        kept = kept[len(kept) // 3 :].swapaxes(0, 1).reshape(CHAINS, -1, rows.shape[1])
        misfit = self._misfit(observations, cloud.states)
        # Data that are fitted within their stated noise are never flagged.
        noise = observations.misfit(Draws(self._run.prior, evenly(kept, 8)))
        within_noise = noise < 1 + _FAILED * np.sqrt(2 / observations.count)
        flagged = self._excess(observations, misfit) > _FAILED and not within_noise
        self._history = np.r_[self._history, [[arrival, misfit]]][-_MEMORY:]
        evaluations, failures = (self._spent() - before).tolist()
        return Outcome(evenly(kept, DRAWS), evaluations, failures, bool(flagged), attempt)

    def snapshot(self) -> Arrays:
        return {
            **nested("cloud", self._cloud.snapshot()),
            **nested("bridge", self._bridge.snapshot()),
            **nested("search", self._search.snapshot()),
            "history": self._history,
        }

    def restore(self, saved: Arrays) -> None:
        self._cloud.restore(within("cloud", saved))
        self._bridge.restore(within("bridge", saved))
        self._search.restore(within("search", saved))
        self._history = saved["history"]
