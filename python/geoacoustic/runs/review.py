"""The cautions that the data themselves raise, for which they may search again."""

from __future__ import annotations

from geoacoustic import _core
from geoacoustic.data.observations import Observations
from geoacoustic.io.progress import Monitor
from geoacoustic.model.draws import Draws
from geoacoustic.runs.run import Run
from geoacoustic.runs.stages import Sampler
from geoacoustic.sampling.population import child_seed
from geoacoustic.sampling.search import Search

# A search on altered data, to see whether they fit better, needs only to find the geometry.
_RIVAL_SHARE, _MOST_FOR_RIVAL = 0.2, 100_000


class Review:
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
            _RIVAL_SHARE * (sampler.budget + self.evaluations),  # the same for every rival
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
