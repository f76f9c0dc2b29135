"""A likelihood whose weights are revised once, when the search has shown the residuals."""

from collections.abc import Callable

import numpy as np

from geoacoustic import _core
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import Observations
from geoacoustic.inference.population import Arrays


class Weighing:
    def __init__(
        self, observations: Observations, place: Callable[[_core.Likelihood], _core.Likelihood]
    ) -> None:
        self._observations, self._place = observations, place
        self._due, self._first = True, observations.weights
        self.likelihood = place(observations.likelihood)

    def revise(self, best: Draws) -> _core.Likelihood | None:
        """The new likelihood, if there is one."""
        due, self._due = self._due, False
        return self._adopt({"weights": self._observations.fair_weights(best)}) if due else None

    def _adopt(self, saved: Arrays) -> _core.Likelihood | None:
        if np.array_equal(saved["weights"], self._observations.weights):
            return None
        self._observations.reweigh(saved["weights"])
        self.likelihood = self._place(self._observations.likelihood)
        return self.likelihood

    def snapshot(self) -> Arrays:
        return {} if self._due else {"weights": self._observations.weights}

    def restore(self, saved: Arrays) -> _core.Likelihood:
        self._due = "weights" not in saved
        return self._adopt({"weights": self._first} | saved) or self.likelihood
