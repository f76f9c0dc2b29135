"""One inversion: search, find peaks, burn in, then sample until independent ladders agree.

It advances in short steps, and can be saved between any two. What happens depends only on counts
of sweeps, never on the clock, so a resumed run ends as an unbroken one does.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.model.draws import LOG_LIKELIHOOD, Draws
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.diagnostics import (
    IMPOSSIBLE,
    MAX_RHAT,
    MIN_ESS,
    MIN_TAIL_ESS,
    diagnose,
    tail_ess,
)
from geoacoustic.sampling.peaks import Peaks
from geoacoustic.sampling.population import (
    Arrays,
    Population,
    child_seed,
    nested,
    within,
)
from geoacoustic.sampling.search import Search, merit
from geoacoustic.sampling.settings import SamplerSettings
from geoacoustic.sampling.weights import LikelihoodWeights

_BURN_IN = (10, 10, 20, 20, 40, 40, 80, 80)  # sweeps between retunings of the ladder
_DRAWS_FOR_WEIGHTS = 40  # of each ladder's burn-in: about as many as are independent
_SEARCH_SHARE = 0.4  # of the budget, at most
_LAST_SEARCH = 0.7  # of the budget, after which too little would be left to sample a new mode
_FIRST_SPACING = 0.6  # of neighbouring rungs' powers, until their swap rates are known
_MOST_DRAWS = 2000  # of each chain; beyond it, every second one is dropped
_LEAST_DRAWS = 250
_PEAK_JUMPS = 8  # by the coldest chain in a sweep: a thirtieth of its ladder's work, at most
_PEAK_SHARE = 0.15  # of the budget, at most, for finding peaks
_MOST_RUNGS = 64
_DISAGREEING = 1.2  # an R-hat that more draws alone seldom mend
# R-hat less one falls as the inverse of the sweeps. If it would need more than this many to pass,
# the ladders grow. Slow chains that do pass between modes lose more by growing than they gain.
_MOST_SWEEPS = 40_000
# A ladder this far below another in merit searches again. Hopping is quick, so it is worth it for a
# mode that holds 2% as much. Annealing finds a better layering no sooner than tempering does,
# unless that is stuck.
_STRANDED, _LOST = 4.0, 20.0
_SEARCH_AGAIN = 8  # times the search's evaluations, after which all ladders hop as long again


@dataclass(frozen=True)
class Verdict:
    """The worst R-hat and effective sizes, over the draws from `first` on."""

    rhat: float = np.inf
    ess: float = 0.0
    first: int = 0
    tail_ess: float = 0.0

    @property
    def passed(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS and self.tail_ess >= MIN_TAIL_ESS

    @property
    def fraction(self) -> float:
        """Roughly, the share of the needed sampling that is done."""
        agreement = (MAX_RHAT - 1) / max(self.rhat - 1, 1e-9)
        return min(1.0, self.ess / MIN_ESS, self.tail_ess / MIN_TAIL_ESS, agreement)


class SiteSampler:
    def __init__(
        self,
        prior: Prior,
        likelihood: _core.Likelihood,
        settings: SamplerSettings,
        depths: Floats,
        world: World,
        weights: LikelihoodWeights | None = None,
        quench: bool = False,
    ) -> None:
        self.budget, self._weights, self._quench = settings.max_evaluations, weights, quench
        self._prior, self._settings, self._depths, self._world = prior, settings, depths, world
        self._likelihood = likelihood
        parts = (prior, likelihood, world, settings.ladders)
        self._search = Search(*parts, child_seed(settings.seed, 1))
        self.peaks = Peaks(*parts, child_seed(settings.seed, 7))
        self.population = self._ladders(settings.temperatures)
        self.stage = "search"
        self.verdict = Verdict()
        self._hottest = np.full(settings.ladders, 1e-3)
        self._round = 0  # of this stage
        self._pending = 0  # draws left in this round
        self._thin = 1
        self._cold = self.population.core.get_cold()[None][:0]

    def _ladders(self, rungs: int) -> Population:
        settings = self._settings
        # A very small budget is spent on shorter sweeps, so that it still gives draws.
        effort = min(1.0, settings.max_evaluations / (settings.ladders * rungs * 4000))
        ladders = Population(
            self._prior.core,
            self._likelihood,
            self._world,
            ladders=settings.ladders,
            temperatures=rungs,
            teams=settings.ladders,
            seed=child_seed(settings.seed, 0, rungs),
            steps=max(1, int(12 * effort)),
            refitted_jumps=int(3 * effort),
            langevin_steps=int(10 * effort),
        )
        self.peaks.offer_to(ladders, _PEAK_JUMPS)
        return ladders

    @property
    def _populations(self) -> tuple[Population, ...]:
        return self.population, self._search.population, self.peaks.population

    @property
    def evaluations(self) -> int:
        return sum(population.evaluations for population in self._populations)

    @property
    def failures(self) -> int:
        return sum(population.failures for population in self._populations)

    @property
    def finished(self) -> bool:
        if self.stage != "sampling" or self._pending:
            return False
        return self.converged or self._affordable() < self._thin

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
    def search_evaluations(self) -> int:
        return self._search.population.evaluations

    @property
    def hurried(self) -> bool:
        """Whether the budget kept the search from running its course."""
        return not (self._search.thorough or self._settings.prior_only)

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
        if self.stage != "sampling" or len(self._cold) == 0:
            return self.current()
        return Draws(self._prior, self._cold[self.verdict.first :].swapaxes(0, 1))

    def step(self) -> None:
        {
            "search": self._search_step,
            "finding peaks": self._peaks_step,
            "burn-in": self._burn_in_step,
            "sampling": self._sampling_step,
        }[self.stage]()

    def _begin(self, stage: str) -> None:
        self.stage, self.verdict = stage, Verdict()
        self._round, self._pending, self._thin, self._cold = 0, 0, 1, self._cold[:0]

    @property
    def _search_room(self) -> float:
        return min(
            _SEARCH_SHARE * self.budget - self.search_evaluations,
            _LAST_SEARCH * self.budget - self.evaluations,
        )

    def _worth_searching(self) -> bool:
        search = self._search
        return not (self._settings.prior_only or search.settled) and search.fits(self._search_room)

    def _search_step(self) -> None:
        search = self._search
        if self._worth_searching():
            search.step(self._search_room)
            return
        rungs = np.arange(self.population.shape[1])
        self.population.betas[:] = _FIRST_SPACING**rungs
        if not search.elite.size:
            self.population.evaluate()
            self._begin("burn-in")
            return
        if search.tried and np.all(search.elite[..., LOG_LIKELIHOOD] == -np.inf):
            raise InputError(IMPOSSIBLE)
        if self._quench:
            search.quench(_LAST_SEARCH * self.budget - self.evaluations)
        # The coldest chains take the best seabed, and the hottest the runner-up.
        self.population.states = np.concatenate(search.elite[:, 1 * (rungs > 2 * rungs[-1] / 3)])
        self._hottest = search.hottest
        weights = self._weights if search.tried else None
        if weights and (revised := weights.after_search(self.best())):
            self.turn_to(revised)
        self.peaks.explore_again()
        self._begin("finding peaks")

    @property
    def _can_climb(self) -> bool:
        room = min(
            _PEAK_SHARE * self.budget - self.peaks.population.evaluations,
            (self.budget - self.evaluations) / 2,
        )
        return not self._settings.prior_only and self.peaks.cost <= room

    def _peaks_step(self) -> None:
        if self.peaks.exploring and self._can_climb:
            self.peaks.explore(self._search.elite)
        else:
            self.peaks.offer_to(self.population, _PEAK_JUMPS)
            self._begin("burn-in")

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
        self._search.turn_to(
            likelihood, elite, child_seed(self._settings.seed, 1), self._search_room
        )
        self._hottest = self._search.hottest

    def use(self, likelihood: _core.Likelihood) -> None:
        self._likelihood = likelihood
        for population in self._populations:
            population.core.set_likelihood(likelihood)

    def _advance(self) -> Floats:
        """Takes as many of the round's draws as fit in a moment."""
        draws = min(self._pending, max(1, self.population.batch // self._thin))
        cold = self.population.run(draws, self._thin)
        self._pending -= draws
        return cold

    def _burn_in_step(self) -> None:
        if not self._pending:
            if self._round == len(_BURN_IN) or self._affordable() < 3 * _BURN_IN[self._round]:
                self._end_burn_in()
                return
            self._pending = _BURN_IN[self._round]
        self._cold = np.concatenate([self._cold, self._advance()])
        if not self._pending:
            self.population.adapt(1.0)
            self.population.retune_ladders(self._hottest)
            self._round += 1

    def _end_burn_in(self) -> None:
        late = self._cold[len(self._cold) // 2 :].swapaxes(0, 1)
        if self._weights and late.size and self._affordable() > 3 * sum(_BURN_IN):
            draws = Draws(self._prior, late).thinned(_DRAWS_FOR_WEIGHTS)[1]
            if revised := self._weights.after_burn_in(draws):
                self.turn_to(revised)
                self.peaks.turn_to(revised)
                self._begin("finding peaks")
                return
        self._begin("sampling")

    def _sampling_step(self) -> None:
        if not self._pending:
            if len(self._cold) >= _MOST_DRAWS and self._affordable() >= 2 * self._thin:
                self._cold = self._cold[::-2][::-1]
                self._thin *= 2
                self.verdict = replace(self.verdict, first=self.verdict.first // 2)
            wanted = max(50, len(self._cold) // 8)
            self._pending = min(wanted, self._affordable() // self._thin)
        self._cold = np.concatenate([self._cold, self._advance()])
        if self._pending:
            return
        self._round += 1
        self.population.adapt(4 / (4 + self._round))
        self.verdict = self._judge()
        if self.converged:
            return
        apart = self.verdict.rhat > _DISAGREEING
        needed = self._sweeps * min(self.verdict.rhat - 1, 1) / (MAX_RHAT - 1)
        stuck = apart and needed > _MOST_SWEEPS
        if apart and self._stranded(stuck):
            self._begin("search")
        elif stuck:
            self._lengthen()
        elif self._round.bit_count() == 1 and self._can_climb:  # ever more rarely, to settle
            self.peaks.find(self._cold[len(self._cold) // 2 :].swapaxes(0, 1))
            self.peaks.offer_to(self.population, _PEAK_JUMPS)

    @property
    def _sweeps(self) -> int:
        """Since the burn-in."""
        return len(self._cold) * self._thin

    def _stranded(self, stuck: bool) -> bool:
        """Whether to search again: a ladder sits in a poorer mode, or they have long disagreed."""
        recent = self._cold[len(self._cold) // 2 :].swapaxes(0, 1)
        lag = np.ptp(np.maximum(np.median(merit(self._prior, recent), axis=1), -1e30))
        hops = self._search.can_hop
        if hops and self.evaluations > _SEARCH_AGAIN * self.search_evaluations:
            self._search.redouble()
        elif lag <= (_STRANDED if hops or stuck else _LOST):
            return False
        if not self._search.fits(self._search_room):
            return False
        self._search.take_up(recent[:, :: max(1, recent.shape[1] // 8)])
        return self._worth_searching()

    def _lengthen(self) -> None:
        """Doubles the rungs, up to as many as the measured swap rates need to reach the prior."""
        shorter = self.population
        rungs, spacing = shorter.shape[1], _FIRST_SPACING
        if rungs > 1:
            if not shorter.passages()[0].all():  # what hotter rungs found would not come down
                return
            spacing = float(np.mean(shorter.betas[:, -1] ** (1 / (rungs - 1))))
        needed = 1 + round(np.log(self._hottest.mean()) / np.log(spacing))
        longer = min(max(3, 2 * rungs - 1), needed, _MOST_RUNGS)
        if longer <= rungs or self._affordable() * rungs / longer < self._sweeps:
            return
        self.population = self._ladders(longer)
        self.population.take_over(shorter)
        self.population.betas[:] = spacing ** np.arange(longer)
        self._begin("burn-in")

    def _judge(self) -> Verdict:
        """Keeps the last nine tenths of the draws; or the last half, if that agrees better."""

        def over(first: int, depths: Floats) -> Verdict:
            draws = Draws(self._prior, self._cold[first:].swapaxes(0, 1))
            if not np.isfinite(draws.log_likelihood).all():  # such a chain only walks the prior
                return Verdict(first=first)
            values = draws.monitored(depths)
            rhat, ess = diagnose(values)
            tails = tail_ess(values).min()
            return Verdict(float(rhat.max()), float(ess.min()), first, float(tails))

        sparse = self._depths[:: len(self._depths) // 12]  # a cheap first look
        verdict = over(len(self._cold) // 10, sparse)
        if verdict.rhat > MAX_RHAT:
            verdict = max(verdict, over(len(self._cold) // 2, sparse), key=lambda v: v.fraction)
        return over(verdict.first, self._depths) if verdict.passed else verdict

    def snapshot(self) -> Arrays:
        return {
            **nested("chains", self.population.snapshot()),
            **nested("search", self._search.snapshot()),
            **nested("peaks", self.peaks.snapshot()),
            **nested("verdict", vars(self.verdict)),
            **(self._weights.snapshot() if self._weights else {}),
            "budget": np.array(self._settings.max_evaluations),
            "stage": np.array(self.stage),
            "position": np.array([self._round, self._pending, self._thin]),
            "hottest": self._hottest,
            "cold": self._cold,
        }

    def restore(self, saved: Arrays) -> None:
        if self._weights:
            self.use(self._weights.restore(saved))
        self.peaks.restore(within("peaks", saved))
        self.population = self._ladders(saved["chains.betas"].size // self._settings.ladders)
        self.population.restore(within("chains", saved))
        self._search.restore(within("search", saved))
        self.verdict = Verdict(**{k: v.item() for k, v in within("verdict", saved).items()})
        self.stage = str(saved["stage"])
        self._round, self._pending, self._thin = saved["position"].tolist()
        self._hottest, self._cold = saved["hottest"], saved["cold"]
        # Chains can agree on a poor mode, so a search that the budget cut short is made up for.
        if (
            self.searched
            and self.hurried
            and saved.get("budget", 0) < self._settings.max_evaluations
        ):
            self._search.start_again(self.population.states_by_level())
            self._begin("search")
