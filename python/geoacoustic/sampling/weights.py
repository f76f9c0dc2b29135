"""The weights of a likelihood's terms, which are estimated from the residuals before sampling."""

from collections.abc import Callable

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.data.observations import Observations
from geoacoustic.model.draws import Draws
from geoacoustic.sampling.population import Arrays

# One estimate follows the search, and the rest follow a burn-in each. The best seabed has fitted
# some of the errors, and differs from seed to seed. Draws from the posterior do neither.
_MOST_ESTIMATES = 3
_SETTLED = 0.05  # a relative change in the weights, which changes intervals by half as much


class LikelihoodWeights:
    def __init__(
        self, observations: Observations, place: Callable[[_core.Likelihood], _core.Likelihood]
    ) -> None:
        self._observations, self._place = observations, place
        self._estimates, self._first = 0, observations.weights
        self.likelihood = place(observations.likelihood)

    def after_search(self, best: Draws) -> _core.Likelihood | None:
        """The new likelihood, if there is one."""
        if self._estimates:
            return None
        self._estimates = 1
        return self._adopt(self._observations.fair_weights(best))

    def after_burn_in(self, draws: Draws) -> _core.Likelihood | None:
        """The new likelihood, unless the weights have settled."""
        if not 0 < self._estimates < _MOST_ESTIMATES:
            return None
        weights = self._observations.fair_weights(draws)
        if np.allclose(weights, self._observations.weights, rtol=_SETTLED, atol=0):
            self._estimates = _MOST_ESTIMATES
            return None
        self._estimates += 1
        return self._adopt(weights)

    def _adopt(self, weights: Floats) -> _core.Likelihood | None:
        if np.array_equal(weights, self._observations.weights):
            return None
        self._observations.reweigh(weights)
        self.likelihood = self._place(self._observations.likelihood)
        return self.likelihood

    def snapshot(self) -> Arrays:
        if not self._estimates:
            return {}
        return {"weights": self._observations.weights, "estimates": np.array(self._estimates)}

    def restore(self, saved: Arrays) -> _core.Likelihood:
        self._estimates = int(saved.get("estimates", _MOST_ESTIMATES * ("weights" in saved)))
        return self._adopt(saved.get("weights", self._first)) or self.likelihood
