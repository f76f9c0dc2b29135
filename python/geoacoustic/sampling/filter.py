"""The trans-dimensional particle filter, after the GeoSS report.

Each ping's posterior rests on that ping's data alone: the last ping only says where to start.
Weighting, bridging and resampling are a search. The closing moves leave the posterior invariant,
and their jumps between peaks give rival modes their true shares.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import special
from geoacoustic.data.observations import Observations
from geoacoustic.forward.device import placed
from geoacoustic.model.draws import INTERFACES, LOG_LIKELIHOOD, Draws
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.diagnostics import SIGNIFICANT
from geoacoustic.sampling.peaks import Peaks
from geoacoustic.sampling.population import (
    Arrays,
    Population,
    child_seed,
    nested,
    within,
)
from geoacoustic.sampling.search import Search, merit
from geoacoustic.sampling.settings import SamplerSettings, TrackSettings

CHAINS, DRAWS = 4, 128  # kept for each ping
_RUNGS = 4  # in each of the bridge's ladders, which hold copies of a quarter of the particles
_RUNG_RATIO = 0.55  # of neighbouring powers: about a third of swaps succeed with 20 parameters
_ATTEMPTS = 3  # to recover, after the first
_MEMORY = 9  # pings whose fits say what to expect
_SUSPECT = 2.5  # standard deviations of a mean square above the usual, which call for more search
_ABRUPT = 2.5  # times the usual misfit of the last ping's seabeds: the seabed has changed
_EFFECTIVE = 0.95  # of the particles, after the first weighting. Moves do the rest
_TRAIL = 3  # states of each particle, whose mean merit stands for its mode's
_SPARED = 3.0  # standard deviations of that mean, so that chance culls one particle in a thousand
_PRICE = 0.5  # for each parameter, which is what it adds to a draw's log-likelihood by chance
_HEAVY_LOSS = 0.5  # of the particles
_RENEWAL = 1.5  # more sweeps, as a share of the usual, if all particles were replaced by copies
_CLOSING = 0.75  # of the sweeps. The rest come before the resampling
_CLIMBS = 48  # at a time, in the search for peaks
_PEAK_JUMPS = 2  # by each particle in a sweep
_POWERS = 0.8 ** np.arange(80)  # of a new ping's likelihood, down to where any weights are even
_BRIDGE_PART, _TRAIL_PART = (
    12,
    16,
)  # a stage of the bridge, and of the trail, is this part of a ping
_ADAPTATION = 0.3  # the rate at which proposals are retuned: they remember about three pings
_FIRST_TUNINGS = 4  # at the full rate, each of which can change a step's size severalfold
_JUDGED = 32  # particles, whose mean misfit is then known far better than its usual scatter
_HURRIED = 0.25  # of the sweeps. A ping whose budget allows fewer is flagged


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


def _tempered_weights(log_likelihood: Floats) -> Floats:
    """The likelihood to the highest power, up to one, that leaves enough particles effective."""
    gaps = np.maximum(log_likelihood, -1e30) - max(log_likelihood.max(), -1e30)
    for power in _POWERS:
        weights: Floats = np.exp(power * gaps)
        if weights.sum() ** 2 >= _EFFECTIVE * len(weights) * (weights**2).sum():
            break
    return weights


def _expected_maximum(count: int) -> float:
    """Of this many standard normal numbers (Blom's approximation)."""
    return float(special.ndtri((count - 3 / 8) / (count + 1 / 4)))


def _resampled(pool: Floats, weights: Floats, count: int, random: np.random.Generator) -> Floats:
    """Systematic resampling. It keeps the order, so most particles keep their chain."""
    marks = (np.arange(count) + random.random()) / count * weights.sum()
    chosen = np.searchsorted(np.cumsum(weights), marks)
    return np.asarray(pool.take(chosen, axis=0, mode="clip"))


class ParticleFilter:
    def __init__(
        self,
        prior: Prior,
        sampler: SamplerSettings,
        track: TrackSettings,
        world: World,
        unknowns: int,
    ) -> None:
        """Every ping has that many `unknowns` of the experiment."""
        self._prior, self._sampler, self._track = prior, sampler, track
        off, particles = _core.flat_likelihood(unknowns), track.particles
        if sampler.max_evaluations < 2 * particles:
            raise InputError(
                f"max_evaluations is each ping's budget, and {particles} particles "
                f"need at least {2 * particles}. Raise it, or use fewer particles"
            )
        seeds = [child_seed(sampler.seed, 3, part) for part in range(4)]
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
        self._peaks = Peaks(prior, off, world, 1, seeds[3], _CLIMBS)
        self._populations = (
            self._cloud,
            self._bridge,
            self._search.population,
            self._peaks.population,
        )
        self._history = np.empty((0, 2))  # each recent ping's misfit on arrival, and at the end
        self._sweeps = track.sweeps  # as far as the budget allows
        self._end = 0.0  # the count of evaluations at which this ping's search must stop

    def _placed(self, observations: Observations, population: Population) -> _core.Likelihood:
        world, device = population.world, self._sampler.device
        return placed(
            observations.likelihood, device, population.size // world.size, world.local_rank
        )

    def _spent(self) -> Floats:
        return np.asarray(np.sum([(p.evaluations, p.failures) for p in self._populations], axis=0))

    def _misfit(self, observations: Observations, rows: Floats) -> float:
        draws = Draws(self._prior, evenly(rows[None], _JUDGED))
        misfit = observations.misfit(draws)
        return observations.rms_residual(draws) ** 2 if np.isnan(misfit) else misfit

    @property
    def _room(self) -> float:
        return float(self._end - self._spent()[0])

    def _sweep(self, population: Population, draws: int, thin: int) -> Floats:
        """Like `Population.run`, with fewer sweeps or none if the budget is short."""
        thin = min(thin, int(self._room // (draws * population.most_per_sweep)))
        if thin > 0:
            return population.run(draws, thin)
        return np.repeat(population.states_by_level()[None, :, 0], draws, axis=0)

    def start(self, observations: Observations, rows: Floats, outcome: Outcome) -> Outcome:
        """Takes the cloud from a full inversion, and tunes its moves there."""
        flat, before = rows.reshape(1, -1, rows.shape[-1]), self._spent()[0]
        self._end = before + self._sampler.max_evaluations - outcome.evaluations
        self._cloud.core.set_likelihood(self._placed(observations, self._cloud))
        self._cloud.states = evenly(flat, self._cloud.size)[0]
        for _ in range(_FIRST_TUNINGS):
            self._sweep(self._cloud, 1, 1)
            self._cloud.adapt(1.0)
        self._history = np.array([[np.nan, self._misfit(observations, flat[0])]])
        return replace(outcome, evaluations=int(outcome.evaluations + self._spent()[0] - before))

    def _temper(self, observations: Observations, attempt: int, rows: Floats) -> Floats:
        """Parallel tempering of some particles, on BIC and then on the likelihood."""
        bridge = self._bridge
        bridge.states = evenly(rows[None], bridge.size)[0]
        bridge.betas[:] = (_RUNG_RATIO / (1 + attempt / 2)) ** np.arange(_RUNGS)
        for penalty, share in ((np.log(observations.count) / 2, 1), (0.0, 2)):
            bridge.core.set_penalty(penalty)
            cold = self._sweep(
                bridge, 1, share * (1 + attempt) * max(1, self._sweeps // _BRIDGE_PART)
            )
        bridge.adapt(_ADAPTATION)
        return np.asarray(cold[0])

    def _select(self, trail: Floats, offered: Floats, random: np.random.Generator) -> float:
        """Replaces particles in modes too poor to hold one, and returns their share.

        Within a mode of d parameters, the log-likelihood falls short of its peak by half of a
        chi-square variable, whose deviation sets the margins here. All other particles weigh the
        same, so that the modes' shapes are not disturbed; the closing moves find their shares.
        """
        prior, size = self._prior, self._cloud.size
        merits = np.maximum(merit(prior, trail, _PRICE).mean(axis=0), -1e30)
        offers = np.maximum(merit(prior, offered, _PRICE), -1e30)
        best = np.r_[trail[-1], offered][np.argmax(np.r_[merits, offers])]
        single = np.sqrt((best[INTERFACES] + 1) * (len(prior.properties) + 1) / 2)
        mean = single / np.sqrt(_TRAIL)
        typical = max(  # of the best mode, whether few particles are in it or most
            np.median(merits),
            merits.max() - _expected_maximum(size) * mean,
            offers.max() - _expected_maximum(len(offers)) * single,
        )
        least = typical - np.log(size) - _SPARED * mean
        weights = np.exp(np.minimum(np.r_[merits, offers] - least, 0))
        weights[size:] *= 1 - weights[:size].mean()  # offers only fill the room that opens
        self._cloud.states = _resampled(np.r_[trail[-1], offered], weights, size, random)
        return float(1 - weights[:size].mean())

    def _excess(self, observations: Observations, misfit: float) -> float:
        """How far a misfit lies above the usual, in standard deviations."""
        usual = max(float(np.median(self._history[:, 1])), 1e-12)
        variance = observations.misfit_variance * (
            1 + np.pi / 2 / len(self._history)
        )  # with a median's
        return (misfit / usual - 1) / float(np.sqrt(variance))

    def _arrive(self, observations: Observations, random: np.random.Generator) -> Floats:
        """The last ping's particles, weighted by the new data."""
        cloud = self._cloud
        for population in (cloud, self._bridge):
            population.core.set_likelihood(self._placed(observations, population))
        self._peaks.turn_to(self._placed(observations, self._peaks.population))
        self._peaks.offer_to(cloud, _PEAK_JUMPS)
        budget, most = self._sampler.max_evaluations, cloud.most_per_sweep
        self._sweeps = min(self._track.sweeps, int(budget / 2 / most))
        self._end = self._spent()[0] + budget - _CLOSING * self._sweeps * most
        cloud.evaluate()
        rows = cloud.states
        return _resampled(rows, _tempered_weights(rows[:, LOG_LIKELIHOOD]), len(rows), random)

    def _recover(
        self, observations: Observations, seed: int, abrupt: bool, random: np.random.Generator
    ) -> tuple[int, float, Floats]:
        """Searches until the fit is as usual.

        Returns the extra attempts, the share of particles that was lost, and what was found.
        """
        cloud, search, lost = self._cloud, self._search, 0.0
        for attempt in range(1 + _ATTEMPTS):
            trail = self._sweep(cloud, 1 + _TRAIL, max(1, self._sweeps // _TRAIL_PART))[1:]
            offered = self._temper(observations, attempt, trail[-1])
            if attempt == 0:
                likelihood = self._placed(observations, search.population)
                search.turn_to(likelihood, trail[-1], seed, self._room)
            for _ in range(1 if attempt == 0 else 3 * 2**attempt):
                search.generation(self._room / 2)
            offered = np.r_[offered, search.offers(self._room)]
            culled = self._select(trail, offered, random)
            lost = max(lost, culled)
            excess = self._excess(observations, self._misfit(observations, cloud.states))
            if attempt == 0:
                again = abrupt or culled > _HEAVY_LOSS or excess > _SUSPECT
            else:
                again = excess > SIGNIFICANT or (culled > _HEAVY_LOSS and excess > _SUSPECT)
            if not again or self._room < self._sampler.max_evaluations / 4:
                break
        return attempt, lost, offered

    def _find_peaks(self, offered: Floats) -> None:
        starts = np.r_[offered, evenly(self._cloud.states[None], _CLIMBS // 2)[0]]
        while self._peaks.exploring and self._peaks.cost <= self._room:
            self._peaks.explore(starts[None])
        self._peaks.offer_to(self._cloud, _PEAK_JUMPS)

    def _close(self, lost: float) -> Floats:
        """Moves that leave the posterior invariant. Returns their states, by chain and draw."""
        cloud, sweeps = self._cloud, max(1, int(_CLOSING * self._sweeps))
        # Copies of a few particles need longer to spread out again.
        self._sweep(cloud, 1, int(_RENEWAL * lost * self._sweeps))
        self._end += _CLOSING * self._sweeps * cloud.most_per_sweep
        draws = min(max(3, 4 * CHAINS * DRAWS // cloud.size), sweeps)
        kept = self._sweep(cloud, draws, sweeps // draws)
        cloud.adapt(_ADAPTATION)
        return kept[len(kept) // 3 :].swapaxes(0, 1).reshape(CHAINS, -1, kept.shape[2])

    def assimilate(
        self, observations: Observations, seed: int, other_side: Floats | None = None
    ) -> Outcome:
        """Moves the cloud to a new ping. `other_side` holds the opposite pass's states there."""
        random, before = np.random.default_rng(seed), self._spent()
        rows = self._arrive(observations, random)
        arrival = self._misfit(observations, rows)
        arrivals = self._history[np.isfinite(self._history[:, 0]), 0]
        abrupt = arrival > _ABRUPT * np.median(arrivals if arrivals.size else self._history[:, 1])
        if other_side is not None:
            rows[::2] = evenly(other_side.reshape(1, -1, rows.shape[1]), len(rows) // 2)[0]
        self._cloud.states = rows
        attempts, lost, offered = self._recover(observations, seed, abrupt, random)
        self._find_peaks(offered)
        kept = self._close(lost)

        misfit = self._misfit(observations, self._cloud.states)
        # Data that are fitted within their stated noise are never flagged.
        noise = observations.misfit(Draws(self._prior, evenly(kept, 8)))
        within_noise = noise < 1 + SIGNIFICANT * np.sqrt(observations.misfit_variance)
        poor = self._excess(observations, misfit) > SIGNIFICANT and not within_noise
        if not poor:  # or a run of bad pings would become the usual
            self._history = np.r_[self._history, [[arrival, misfit]]][-_MEMORY:]
        hurried = self._sweeps < _HURRIED * self._track.sweeps
        evaluations, failures = (self._spent() - before).tolist()
        return Outcome(evenly(kept, DRAWS), evaluations, failures, bool(poor or hurried), attempts)

    def snapshot(self) -> Arrays:
        return {
            **nested("cloud", self._cloud.snapshot()),
            **nested("bridge", self._bridge.snapshot()),
            **nested("search", self._search.snapshot()),
            **nested("peaks", self._peaks.snapshot()),
            "history": self._history,
        }

    def restore(self, saved: Arrays) -> None:
        self._cloud.restore(within("cloud", saved))
        self._bridge.restore(within("bridge", saved))
        self._search.restore(within("search", saved))
        self._peaks.restore(within("peaks", saved))
        self._history = saved["history"]
