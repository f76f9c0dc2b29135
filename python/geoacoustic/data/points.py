"""What data that are a plain list of values share."""

from __future__ import annotations

from typing import Any

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES, Fit, OneStation
from geoacoustic.model.draws import Draws

MAX_POINTS = 10_000


class Points(OneStation):
    def __init__(self, observed: Floats, sigma: Floats | None, units: str, **labels: Any) -> None:
        """`labels` are coordinates by datum. Without `sigma`, one deviation is unknown."""
        self._observed, self._sigma, self._units, self._labels = observed, sigma, units, labels
        self.count = len(observed)
        self.fingerprint = repr(
            [np.asarray(v).tolist() for v in (observed, sigma, *labels.values())]
        )

    def _predict(self, draws: Draws) -> Floats:
        """By draw and datum. It is zero for a seabed that cannot give the data."""
        batch, shares = draws.batch(), draws.shares(len(self.unknowns))
        residuals = self.likelihood.residuals(batch._media, batch._offsets, shares, self.count)
        return np.nan_to_num(self._observed - residuals)

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(np.nan_to_num(self._observed - self._predict(draws)) ** 2)))

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        kept = draws.nested(replicates)
        some = draws.at(kept)
        predicted = self._predict(some)
        misses = np.nan_to_num(self._observed - predicted)
        sigma = self._sigma
        if sigma is None:
            chance = random.chisquare(self.count, (len(misses), 1))
            sigma = np.sqrt(np.sum(misses**2, axis=1, keepdims=True) / chance)
        sigma = np.broadcast_to(sigma, predicted.shape)
        noisy = predicted + sigma * random.standard_normal(predicted.shape)
        miss, typical, units = np.median(misses, axis=0), np.median(sigma, axis=0), self._units
        labels = {name: ("datum", values) for name, values in self._labels.items()}
        spreads = {
            name: (("quantile", "datum"), np.quantile(values, QUANTILES, axis=0), {"units": units})
            for name, values in (("predicted", predicted), ("replicated", noisy))
        }
        measured = {"value": self._observed, "error": typical}
        return Fit(
            observed=xr.Dataset(
                {name: ("datum", v, {"units": units}) for name, v in measured.items()}, labels
            ),
            unknowns=self.drawn_unknowns(draws),
            replicated=xr.Dataset(
                {"value": (("chain", "draw", "datum"), noisy.reshape(*some.shape, -1))},
                labels | {"chain": np.arange(some.shape[0]), "draw": kept},
            ),
            summary=xr.Dataset(
                spreads
                | {
                    "standardised_residual": ("datum", miss / np.maximum(typical, 1e-300)),
                    "rms_residual": ((), np.sqrt(np.mean(miss**2)), {"units": units}),
                },
                labels,
            ),
        )
