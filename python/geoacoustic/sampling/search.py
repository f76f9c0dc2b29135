"""The search for the best-fitting family of seabeds, which starts the burn-in.

Tempering alone finds a narrow mode slowly, and a mirror image of it as often. So teams of chains
search in generations. In one kind they anneal: from the prior, from their best seabeds reheated,
and from those seabeds' mirror images. Where the data are echoes, most generations instead hop from
peak to peak, which is many times faster. Teams never exchange seabeds. One that lags the others
just searches for longer.
"""

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.model.draws import INTERFACES, LOG_LIKELIHOOD
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import (
    Arrays,
    Population,
    child_seed,
    nested,
    within,
)

_CHAINS = 4  # in a team
_ELITE = 2
_STAGES = 10  # in a generation: of cooling, or hops
_SWEEPS = 10  # at each stage of cooling, where the budget allows
_SURVEY = 8  # draws from the prior by each chain, to begin with
_MELT = 50.0  # the tempered log-likelihood by which the best fit beats a prior draw, when hottest
_LAG = 7.0  # in merit
_PENALTY = 1.0  # for each parameter while annealing, so that simple seabeds are tried first
_PEAK_PRICE = 2.25  # for each parameter at a peak: about the logarithm of its Occam factor
_DESCENT = 10.0  # the merit that a hop gives up, on average, to leave a peak


def merit(prior: Prior, rows: Floats, price: float = 1.0) -> Floats:
    """Akaike's criterion: a rough guide to which of two modes holds more of the posterior."""
    return rows[..., LOG_LIKELIHOOD] - price * (len(prior.properties) + 1) * rows[..., INTERFACES]


class Search:
    def __init__(
        self, prior: Prior, likelihood: _core.Likelihood, world: World, teams: int, seed: int
    ) -> None:
        self._prior, self._teams, self._seed = prior, teams, seed
        self.population = Population(
            prior.core,
            likelihood,
            world,
            ladders=teams * _CHAINS,
            teams=teams,
            seed=child_seed(seed, 0),
            langevin_steps=4,
        )
        self.population.core.set_penalty(_PENALTY)
        self._stages = 0
        self._sweeps, self._pending = _SWEEPS, 0  # at each stage of cooling, and left at this one
        self._surveyed = False
        self._hurried = False  # whether a generation has had fewer
        # Every team does these. A twin with more layers is often found long before the truth.
        self._least_stages = self._usual_stages()
        self._starts: Floats = np.ones(teams * _CHAINS)  # the powers; zero for chains that rest
        self._baseline = np.zeros(teams)
        self.elite = np.empty((teams, 0, self.population.core.get_states().shape[1]))

    @property
    def _most_per_climb(self) -> int:
        """Zero if the data do not suit climbing. Otherwise the elite are peaks, and not draws."""
        return self.population.core.most_per_climb()

    @property
    def can_hop(self) -> bool:
        return self._most_per_climb > 0

    @property
    def _hopping(self) -> bool:
        return self.can_hop and self._stages // _STAGES % 5 != 2

    def _usual_stages(self) -> int:
        most = self._prior.interface_range[1]
        return _STAGES * (min(4, 1 + most) if self._most_per_climb else min(20, 4 + 2 * most))

    def _merit(self, rows: Floats) -> Floats:
        return merit(self._prior, rows, _PEAK_PRICE if self._most_per_climb else 1.0)

    def _sweeps_within(self, room: float) -> int:
        """At each stage of a generation of cooling that is sure to fit these evaluations."""
        room -= self._most_per_climb + self.population.size
        return int(min(_SWEEPS, room / (_STAGES * self.population.most_per_sweep)))

    def fits(self, room: float) -> bool:
        """Whether it could go on, and stop again within this many evaluations."""
        if not self._surveyed:
            return room >= self.population.size
        if self._hopping:
            return room >= self._most_per_climb + 2 * self.population.size
        return not self.between_generations or self._sweeps_within(room) > 0

    @property
    def contrast(self) -> Floats:
        """By how much each team's best log-likelihood beats that of a typical prior draw."""
        gain = self.elite[:, 0, LOG_LIKELIHOOD] - self._baseline
        return np.asarray(np.maximum(gain, 1))

    @property
    def hottest(self) -> Floats:
        """The power of the likelihood at which each team's best fit is as good as lost."""
        return np.minimum(1 / self.contrast, 0.1)

    @property
    def between_generations(self) -> bool:
        return self._stages % _STAGES == 0 and not self._pending

    @property
    def tried(self) -> bool:
        """Whether it has gone beyond drawing from the prior."""
        return self._stages > 0

    @property
    def thorough(self) -> bool:
        return self._stages >= self._usual_stages() and not self._hurried

    @property
    def settled(self) -> bool:
        return self.between_generations and not self._searching().any()

    def _lagging(self) -> NDArray[np.bool_]:
        best = self._merit(self.elite[:, 0])
        return np.asarray(best < best.max() - _LAG)

    def _searching(self) -> NDArray[np.bool_]:
        return np.ones(self._teams, bool) if self._stages < self._least_stages else self._lagging()

    def _consider(self, rows: Floats) -> None:
        """Offers each team some of its own seabeds for its elite."""
        pool = np.concatenate([self.elite, rows.reshape(self._teams, -1, rows.shape[-1])], axis=1)
        order = np.argsort(-self._merit(pool), axis=1, kind="stable")
        self.elite = np.take_along_axis(pool, order[:, :_ELITE, None], axis=1)

    def take_up(self, draws: Floats) -> None:
        """Lets each team go on from the best of its ladder's draws."""
        if self._most_per_climb:
            order = np.argsort(-self._merit(draws), axis=1, kind="stable")
            best = np.take(order, range(_CHAINS), axis=1, mode="wrap")[..., None]
            self.population.states = np.concatenate(np.take_along_axis(draws, best, axis=1))
            self.population.betas[:] = 1
            self.population.climb(_PEAK_PRICE)
            draws = self.population.states
        self._consider(draws)

    def offers(self, room: float) -> Floats:
        """A draw from around each team's best seabed, if that fits these evaluations."""
        if not self._most_per_climb or room < 2 * _SWEEPS * self.population.most_per_sweep:
            return self.elite[:, 0]
        self._return_to_elite()
        self.population.betas[:, 0] = np.arange(self.population.size) % _CHAINS == 0
        drawn = self.population.run(1, 2 * _SWEEPS)[0, ::_CHAINS]
        self.population.adapt(0.5)
        return drawn

    def _survey_prior(self, rounds: int) -> None:
        surveyed, self._surveyed = [], True
        for _ in range(rounds):
            self.population.restart(redrawn=range(self.population.size))
            surveyed.append(self.population.states.reshape(self._teams, _CHAINS, -1))
            self._consider(surveyed[-1])
        for team, values in enumerate(np.concatenate(surveyed, axis=1)[..., LOG_LIKELIHOOD]):
            possible = values[np.isfinite(values)]
            self._baseline[team] = np.median(possible) if possible.size else 0.0

    def _return_to_elite(self) -> None:
        self.population.states = np.concatenate(self.elite[:, np.arange(_CHAINS) % _ELITE])

    def _start_generation(self, teams: NDArray[np.bool_], room: float) -> None:
        first, searching = self._stages == 0, np.repeat(teams, _CHAINS)
        if self._hopping:
            self._starts = searching.astype(float)
            return
        self._sweeps = self._sweeps_within(room)
        self._hurried |= self._sweeps < _SWEEPS and self._stages < self._usual_stages()
        random = np.random.default_rng(child_seed(self._seed, 1, self._stages))
        hottest = np.repeat(np.minimum(_MELT / self.contrast, 0.3), _CHAINS)
        self._return_to_elite()
        choice = random.random(len(searching))
        if not (first or self.can_hop) and self._stages % self._usual_stages() == 0:
            # Reheating keeps a team near its own best, so one that still lags starts afresh.
            lagging = self._lagging()
            self.elite = self.elite.copy()
            self.elite[lagging, :, LOG_LIKELIHOOD] = -np.inf
            choice[np.repeat(lagging, _CHAINS)] = 0
        fresh, mirrored = first | (choice < 0.25), (not first) & (choice > 0.5)
        reheated = hottest ** random.uniform(np.where(mirrored, 0.3, 0.5), 1)
        self._starts = np.where(fresh, hottest, reheated) * searching
        self.population.restart(
            np.flatnonzero(mirrored & searching), np.flatnonzero(fresh & searching)
        )

    def start_again(self, seabeds: Floats) -> None:
        """Runs its whole course once more, with these among each team's best."""
        self._consider(seabeds)
        self._stages, self._pending, self._least_stages = 0, 0, self._usual_stages()
        self._hurried = self._surveyed = False

    def redouble(self) -> None:
        """Has every team search as long again, in case all have missed the best mode."""
        self._least_stages = 2 * self._stages

    def turn_to(self, likelihood: _core.Likelihood, rows: Floats, seed: int, room: float) -> None:
        """Starts on new data, from seabeds that were evaluated on them. The tuning carries over."""
        self.population.core.set_likelihood(likelihood)
        self._seed, self._pending, self._surveyed = seed, 0, True
        self._stages = self._least_stages = self._usual_stages()
        self.elite = self.elite[:, :0]
        self._consider(rows)
        if room >= 2 * self.population.size:
            self._survey_prior(2)
        self._return_to_elite()

    def generation(self, room: float) -> None:
        """One by every team, lagging or not, or as much of it as fits these evaluations."""
        end = self.population.evaluations + room
        if not self._surveyed:
            self.step(room)
        if not self.fits(room := end - self.population.evaluations):
            return
        self._start_generation(np.ones(self._teams, bool), room)
        self._advance()
        while not self.between_generations and self.fits(end - self.population.evaluations):
            self._advance()

    def quench(self, room: float) -> None:
        """Takes each team's best seabeds on to the peak of the likelihood."""
        powers = (1, 1, 4, 16, 64, 256)
        sweeps = int(min(_SWEEPS, room / (len(powers) * self.population.most_per_sweep)))
        self._hurried |= sweeps < _SWEEPS
        self._return_to_elite()
        for beta in powers if sweeps > 0 else ():
            self.population.betas[:] = beta
            self.population.run(1, sweeps)
            self.population.adapt(0.5)
            self._consider(self.population.states)

    def step(self, room: float = np.inf) -> None:
        """Surveys the prior, cools for a moment, or hops once. It must fit the room."""
        if not self._surveyed:
            self._survey_prior(int(min(_SURVEY, room / self.population.size)))
            return
        if self.between_generations:
            self._start_generation(self._searching(), room)
        best = self._merit(self.elite[:, 0]).max()
        self._advance()
        if self._most_per_climb and self._merit(self.elite[:, 0]).max() > best + _LAG:
            # A peak that took this long to find may not be the last.
            self._least_stages = max(self._least_stages, 2 * self._stages)

    def _advance(self) -> None:
        self._hop() if self._hopping else self._cool()

    def _hop(self) -> None:
        """Each chain leaves its peak and climbs. It keeps the new one unless that is far lower."""
        population, searching = self.population, self._starts > 0
        random = np.random.default_rng(child_seed(self._seed, 1, self._stages))
        before, choice = population.states, random.random(population.size)
        if self.between_generations:  # one chain of each team goes back to its best, as it is
            before[::_CHAINS], choice[::_CHAINS] = self.elite[:, 0], np.nan
            population.states = before
        choice[~searching] = np.nan
        population.restart(
            mirrored=np.flatnonzero(choice > 0.7),
            redrawn=np.flatnonzero(choice < 0.1),
            shaken=np.flatnonzero(choice <= 0.7),
        )
        population.betas[:, 0] = searching
        population.climb(_PEAK_PRICE)
        after, slack = population.states, random.exponential(_DESCENT, population.size)
        self._consider(after)
        kept = self._merit(after) + slack >= self._merit(before)
        population.states = np.where(kept[:, None], after, before)
        self._stages += 1

    def _cool(self) -> None:
        heat = 1 - self._stages % _STAGES / (_STAGES - 1)
        self.population.betas[:, 0] = np.where(self._starts > 0, self._starts**heat, 0)
        pending = self._pending or self._sweeps
        sweeps = min(pending, self.population.batch)
        self.population.run(1, sweeps)
        self._pending = pending - sweeps
        self._stages += not self._pending
        if self.between_generations:
            self.population.adapt(0.5)
            if self._most_per_climb:
                self.population.climb(_PEAK_PRICE)
            rows = self.population.states
            rows[self._starts == 0, LOG_LIKELIHOOD] = -np.inf  # resting copies of the elite
            self._consider(rows)

    def snapshot(self) -> Arrays:
        return nested("chains", self.population.snapshot()) | {
            "stages": np.array([self._stages, self._least_stages]),
            "sweeps": np.array([self._sweeps, self._pending, self._hurried, self._surveyed]),
            "starts": self._starts,
            "baseline": self._baseline.copy(),
            "elite": self.elite,
        }

    def restore(self, saved: Arrays) -> None:
        self.population.restore(within("chains", saved))
        self._stages, self._least_stages = saved["stages"].tolist()
        before = (_SWEEPS, 0, False, self.tried)  # what a checkpoint without them implies
        self._sweeps, self._pending, *flags = map(int, saved.get("sweeps", before))
        self._hurried, self._surveyed = map(bool, flags)
        self._starts, self._baseline, self.elite = (
            saved["starts"],
            saved["baseline"].copy(),
            saved["elite"],
        )
