"""The route of Xue et al. (2023): anneal each layer count, choose by BIC, then sample that one."""

from __future__ import annotations

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import xr
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Arrays, Population, child_seed, nested, within
from geoacoustic.sampling.settings import SamplerSettings
from geoacoustic.sampling.site import SiteSampler, Verdict
from geoacoustic.sampling.weights import LikelihoodWeights


class AnnealedSampler:
    """A SiteSampler for each count takes its turn at searching. The chosen one then goes on."""

    def __init__(
        self,
        prior: Prior,
        likelihood: _core.Likelihood,
        settings: SamplerSettings,
        depths: Floats,
        world: World,
        weights: LikelihoodWeights,
        data_count: int,
    ) -> None:
        self._weights = weights
        fewest, most = prior.interface_range
        self._prior, self.budget = prior, settings.max_evaluations
        self._allowed = self.budget  # before others take their share of it
        self._counts = np.arange(fewest, most + 1)
        self._samplers = [
            SiteSampler(
                prior.with_interfaces(count),
                likelihood,
                settings.model_copy(update={"seed": child_seed(settings.seed, 5, count)}),
                depths,
                world,
                quench=True,
            )
            for count in self._counts.tolist()
        ]
        free = sum(np.ptp(prior.span(name)) > 0 for name in prior.properties)
        self._parameters = self._counts + (self._counts + 1) * free + likelihood.unknowns
        self._price = np.log(data_count)
        self._best = np.full(len(self._counts), np.nan)  # log-likelihoods, once annealed
        self.hurried = False  # whether the budget cut a search short, so that BIC may mislead

    @property
    def _bic(self) -> Floats:
        return np.asarray(self._parameters * self._price - 2 * self._best)

    @property
    def _active(self) -> SiteSampler:
        waiting = np.isnan(self._best)
        sampler = self._samplers[np.argmax(waiting) if waiting.any() else np.argmin(self._bic)]
        others = self.evaluations - sampler.evaluations
        share = min(2 * self.budget // len(waiting), self.budget)  # a search takes under half
        sampler.budget = share if waiting.any() else self.budget - others
        return sampler

    def step(self) -> None:
        sampler, annealing = self._active, not self.searched
        index = self._samplers.index(sampler)
        try:
            sampler.step()
        except InputError:  # no seabed of this count could give the data
            self._best[index] = -np.inf
            if np.all(self._best == -np.inf):
                raise
        else:
            if annealing and sampler.searched:
                self.hurried |= sampler.hurried
                self._best[index] = sampler.best().log_likelihood.max()
        if annealing and self.searched and not self.hurried:
            self._revise()

    def _revise(self) -> None:
        revised = self._weights.after_search(self._samplers[np.argmax(self._best)].best())
        for index, sampler in enumerate(self._samplers):
            if revised and self._best[index] > -np.inf:
                sampler.turn_to(revised)
                self._best[index] = sampler.best().log_likelihood.max()

    @property
    def stage(self) -> str:
        stage = self._active.stage if self.searched else "search"
        return f"{stage} with {self._counts[self._samplers.index(self._active)]} interfaces"

    @property
    def searched(self) -> bool:
        return not np.isnan(self._best).any()

    @property
    def evaluations(self) -> int:
        return sum(sampler.evaluations for sampler in self._samplers)

    @property
    def search_evaluations(self) -> int:
        return sum(sampler.search_evaluations for sampler in self._samplers)

    @property
    def failures(self) -> int:
        return sum(sampler.failures for sampler in self._samplers)

    @property
    def finished(self) -> bool:
        return self._active.finished

    @property
    def converged(self) -> bool:
        return self._active.converged and not self.hurried

    @property
    def verdict(self) -> Verdict:
        return self._active.verdict

    @property
    def population(self) -> Population:
        return self._active.population

    def best(self) -> Draws:
        return self._active.best().widened(self._prior)

    def current(self) -> Draws:
        return self._active.current().widened(self._prior)

    def draws(self) -> Draws:
        return self._active.draws().widened(self._prior)

    def selection(self) -> xr.Dataset:
        columns = {"bic": self._bic, "log_likelihood": self._best, "parameters": self._parameters}
        return xr.Dataset(
            {name: ("interfaces", values) for name, values in columns.items()},
            {"interfaces": self._counts},
        )

    def snapshot(self) -> Arrays:
        hurried_at = np.array(self._allowed if self.hurried else 0)
        saved = {"best": self._best.copy(), "hurried_at": hurried_at} | self._weights.snapshot()
        for count, sampler in zip(self._counts, self._samplers, strict=True):
            saved |= nested(f"count-{count}", sampler.snapshot())
        return saved

    def restore(self, saved: Arrays) -> None:
        if 0 < saved["hurried_at"] < self._allowed:
            return  # there is now room to choose the count again
        self.hurried = bool(saved["hurried_at"])
        self._best, likelihood = saved["best"].copy(), self._weights.restore(saved)
        for count, sampler in zip(self._counts, self._samplers, strict=True):
            sampler.use(likelihood)
            sampler.restore(within(f"count-{count}", saved))
