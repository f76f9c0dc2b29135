"""One inversion: search, burn in, then sample until independent ladders agree.

It advances in short steps, and can be saved between any two. What happens depends only on counts
of sweeps, never on the clock, so a resumed run ends as an unbroken one does.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from geoacoustic import _core
from geoacoustic.inference.cluster import World
from geoacoustic.inference.diagnostics import MAX_RHAT, MIN_ESS, diagnose
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.population import (
    LOG_LIKELIHOOD,
    Arrays,
    Population,
    child_seed,
    nested,
    within,
)
from geoacoustic.inference.search import Search, merit
from geoacoustic.inference.settings import SamplerSettings
from geoacoustic.inference.weighing import Weighing
from geoacoustic.model.checks import Floats, InputError
from geoacoustic.model.prior import Prior

_BURN_IN = (10, 10, 20, 20, 40, 40, 80, 80)  # sweeps between retunings of the ladder
_SEARCH_SHARE = 0.4  # of the budget, at most
_MOST_DRAWS = 2000  # of each chain; beyond it, every second one is dropped
_LEAST_DRAWS = 250
_STEP_SECONDS = 0.5


@dataclass(frozen=True)
class Verdict:
    """The worst R-hat and effective size, over the draws from `first` on."""

    rhat: float = np.inf
    ess: float = 0.0
    first: int = 0

    @property
    def passed(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS

    @property
    def fraction(self) -> float:
        """Roughly, the share of the needed sampling that is done."""
        return min(1.0, self.ess / MIN_ESS, (MAX_RHAT - 1) / max(self.rhat - 1, 1e-9))


class SiteSampler:
    def __init__(
        self,
        prior: Prior,
        likelihood: _core.Likelihood,
        settings: SamplerSettings,
        depths: Floats,
        world: World,
        weighing: Weighing | None = None,
        quench: bool = False,
    ) -> None:
        self.budget, self._weighing, self._quench = settings.max_evaluations, weighing, quench
        self._prior, self._settings, self._depths, self._world = prior, settings, depths, world
        chains = settings.ladders * settings.temperatures
        # A very small budget is spent on shorter sweeps, so that it still gives draws.
        effort = min(1.0, settings.max_evaluations / (chains * 4000))
        self.population = Population(
            prior.core,
            likelihood,
            world,
            ladders=settings.ladders,
            temperatures=settings.temperatures,
            teams=settings.ladders,
            seed=child_seed(settings.seed, 0),
            steps=max(1, int(12 * effort)),
            refitted_jumps=int(3 * effort),
            langevin_steps=int(10 * effort),
        )
        self._search = Search(
            prior, likelihood, world, settings.ladders, child_seed(settings.seed, 1)
        )
        self.stage = "search"
        self.verdict = Verdict()
        self._hottest = np.full(settings.ladders, 1e-3)
        self._round = 0  # of burn-in or sampling
        self._pending = 0  # draws left in this round
        self._thin = 1
        self._cold = self.population.core.get_cold()[None][:0]
        self._batch = 1

    @property
    def evaluations(self) -> int:
        return self._search.population.evaluations + self.population.evaluations

    @property
    def failures(self) -> int:
        return self._search.population.failures + self.population.failures

    @property
    def finished(self) -> bool:
        if self.stage != "sampling" or self._pending:
            return False
        return self.converged or (len(self._cold) > 0 and self._affordable() < self._thin)

    @property
    def converged(self) -> bool:
        return self.verdict.passed and len(self._cold) >= _LEAST_DRAWS

    def _affordable(self) -> int:
        """How many more sweeps are sure to fit the budget."""
        left = self.budget - self.evaluations
        return left // self.population.most_per_sweep

    @property
    def searched(self) -> bool:
        return self.stage != "search"

    @property
    def thorough(self) -> bool:
        """Whether the budget let the search run its course."""
        return self._search.thorough

    def best(self) -> Draws:
        """Each ladder's best seabed from the search, if there was one."""
        if not self._search.elite.size:
            return Draws(self._prior, self.population.states_by_level()[:, :1])
        return Draws(self._prior, self._search.elite[:, :1])

    def current(self) -> Draws:
        """Each ladder's best or coldest seabed just now, after at least one step."""
        if self.stage == "search":
            return self.best()
        return Draws(self._prior, self.population.states_by_level()[:, :1])

    def draws(self) -> Draws:
        """The kept draws; before there are any, the current seabeds."""
        if len(self._cold) == 0:
            return self.current()
        return Draws(self._prior, self._cold[self.verdict.first :].swapaxes(0, 1))

    def step(self) -> None:
        if self.stage == "search":
            self._search_step()
        elif self.stage == "burn-in":
            self._burn_in_step()
        else:
            self._sampling_step()

    def _worth_searching(self) -> bool:
        return not (self._settings.prior_only or self._search.settled) and self._has_room()

    def _has_room(self) -> bool:
        search, budget = self._search, self.budget
        room = min(
            _SEARCH_SHARE * budget - search.population.evaluations, 0.7 * budget - self.evaluations
        )
        return not search.commitment or room >= search.commitment

    def _search_step(self) -> None:
        search = self._search
        if self._worth_searching():
            search.step()
            return
        if search.elite.size:
            if np.all(search.elite[..., LOG_LIKELIHOOD] == -np.inf):
                raise InputError(
                    "no seabed that the search drew from the prior could give these data at all. "
                    "For modes, check their numbers, the water's depth and the upper bound of cp"
                )
            if self._quench:
                search.quench()
            # The coldest chains take the best seabed, and the hottest the runner-up.
            rungs = np.arange(self._settings.temperatures)
            self.population.states = np.concatenate(
                search.elite[:, 1 * (rungs > 2 * rungs[-1] / 3)]
            )
            self._hottest = search.hottest
        else:
            self.population.evaluate()
        self.population.betas[:] = 0.6 ** np.arange(self._settings.temperatures)
        self.stage = "burn-in"
        if self._weighing and search.elite.size and (revised := self._weighing.revise(self.best())):
            self.turn_to(revised)

    def turn_to(self, likelihood: _core.Likelihood) -> None:
        """Takes up another likelihood, between the search and the burn-in."""
        self.use(likelihood)
        self.population.evaluate()
        elite = self._search.elite.copy()
        draws = Draws(self._prior, elite)
        batch, shares = draws.batch(), draws.shares(likelihood.unknowns)
        values = likelihood.evaluate(batch._media, batch._offsets, shares, 1)
        elite[..., LOG_LIKELIHOOD] = np.where(np.isnan(values), -np.inf, values).reshape(
            draws.shape
        )
        self._search.turn_to(likelihood, elite, child_seed(self._settings.seed, 1))
        self._hottest = self._search.hottest

    def use(self, likelihood: _core.Likelihood) -> None:
        for population in (self.population, self._search.population):
            population.core.set_likelihood(likelihood)

    def _advance(self) -> Floats:
        """Takes as many of the round's draws as fit in a moment."""
        draws = min(self._pending, self._batch)
        start = perf_counter()
        cold = self.population.run(draws, self._thin)
        pace = self._world.total(np.array([perf_counter() - start]))[0] / self._world.size / draws
        self._batch = max(1, min(2 * self._batch, int(_STEP_SECONDS / pace)))
        self._pending -= draws
        return cold

    def _burn_in_step(self) -> None:
        if not self._pending:
            if self._round == len(_BURN_IN) or self._affordable() < 3 * _BURN_IN[self._round]:
                self.stage, self._round = "sampling", 0
                return
            self._pending = _BURN_IN[self._round]
        self._advance()
        if not self._pending:
            self.population.adapt(1.0)
            self.population.retune_ladders(self._hottest)
            self._round += 1

    def _sampling_step(self) -> None:
        if not self._pending:
            if len(self._cold) >= _MOST_DRAWS:
                self._cold = self._cold[::-2][::-1]
                self._thin *= 2
                self.verdict = Verdict(self.verdict.rhat, self.verdict.ess, self.verdict.first // 2)
            wanted = max(50, len(self._cold) // 8)
            self._pending = max(1, min(wanted, self._affordable() // self._thin))
        self._cold = np.concatenate([self._cold, self._advance()])
        if not self._pending:
            self._round += 1
            self.population.adapt(4 / (4 + self._round))
            self.verdict = self._judge()
            if self.verdict.rhat > 1.2 and self._stranded():
                self.stage, self.verdict = "search", Verdict()
                self._round, self._thin, self._cold = 0, 1, self._cold[:0]

    def _stranded(self) -> bool:
        """Whether to search again: a ladder sits in a poorer mode, or they have long disagreed."""
        recent = self._cold[len(self._cold) // 2 :].swapaxes(0, 1)
        typical = np.median(merit(self._prior, recent), axis=1)
        if self.evaluations > 8 * self._search.population.evaluations > 0:
            self._search.redouble()
        elif not typical.min() < typical.max() - 4:
            return False
        if not self._has_room():
            return False
        self._search.take_up(recent[:, :: max(1, recent.shape[1] // 8)])
        return self._worth_searching()

    def _judge(self) -> Verdict:
        """Keeps the last nine tenths of the draws; or the last half, if that agrees better."""

        def over(first: int, depths: Floats) -> Verdict:
            draws = Draws(self._prior, self._cold[first:].swapaxes(0, 1))
            rhat, ess = diagnose(draws.monitored(depths))
            return Verdict(float(rhat.max()), float(ess.min()), first)

        sparse = self._depths[:: len(self._depths) // 12]  # a cheap first look
        verdict = over(len(self._cold) // 10, sparse)
        if verdict.rhat > MAX_RHAT:
            verdict = max(verdict, over(len(self._cold) // 2, sparse), key=lambda v: v.fraction)
        return over(verdict.first, self._depths) if verdict.passed else verdict

    def snapshot(self) -> Arrays:
        return {
            **nested("chains", self.population.snapshot()),
            **nested("search", self._search.snapshot()),
            **nested("verdict", vars(self.verdict)),
            **(self._weighing.snapshot() if self._weighing else {}),
            "stage": np.array(self.stage),
            "position": np.array([self._round, self._pending, self._thin]),
            "hottest": self._hottest,
            "cold": self._cold,
        }

    def restore(self, saved: Arrays) -> None:
        if self._weighing and (revised := self._weighing.restore(saved)):
            self.use(revised)
        self.population.restore(within("chains", saved))
        self._search.restore(within("search", saved))
        self.verdict = Verdict(**{k: v.item() for k, v in within("verdict", saved).items()})
        self.stage = str(saved["stage"])
        self._round, self._pending, self._thin = saved["position"].tolist()
        self._hottest, self._cold = saved["hottest"], saved["cold"]
