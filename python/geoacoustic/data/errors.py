"""The one family of error models, for any data that form series.

The core integrates out each series' coefficient, scale and offset. Here they are drawn back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, from_core
from geoacoustic.base.deferred import special

_FINE_GRID, _COARSE_GRID = 300, 48  # coefficients. The second serves where each one costs more
_TAIL = 1e-12  # of a distribution, beyond which it cannot be inverted


@dataclass(frozen=True)
class DrawnErrors:
    """By draw and series."""

    coefficient: Floats
    sigma: Floats
    offset: Floats


class Errors:
    """The arguments are those of the core's ErrorSettings, which describes each."""

    def __init__(
        self,
        lengths: Sequence[int],
        *,
        sigma: Floats | None = None,
        errors: Floats | None = None,
        least_sigma: float = 0.0,
        autoregressive: tuple[float, float] | None = None,
        steps: Sequence[int] = (),
        stationary: bool = False,
        heavy_tails: bool = False,
        offset: tuple[float, float] = (0.0, 0.0),
        offset_is_gain: bool = False,
    ) -> None:
        self.settings = settings = _core.ErrorSettings()
        settings.lengths, settings.steps = list(lengths), list(steps)
        settings.sigma = [] if sigma is None else sigma.tolist()
        settings.errors = [] if errors is None else errors.tolist()
        settings.least_sigma, settings.autoregressive = least_sigma, autoregressive
        settings.stationary, settings.heavy_tails = stationary, heavy_tails
        settings.offset, settings.offset_is_gain = offset, offset_is_gain
        with from_core():
            self.core = _core.ErrorModel(settings)
        self.sigma, self.errors, self.autoregressive = sigma, errors, autoregressive
        self.parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())]

    @staticmethod
    def _samples(
        residuals: Floats, patterns: Floats | None, freedom: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        return (
            residuals,
            residuals if patterns is None else patterns,
            np.zeros(len(residuals)) if freedom is None else freedom,
        )

    def log_likelihood(
        self, residuals: Floats, patterns: Floats | None = None, freedom: Floats | None = None
    ) -> Floats:
        """Of each row. An offset needs `patterns`, and heavy tails the degrees of `freedom`."""
        return self.core.log_likelihood(*self._samples(residuals, patterns, freedom))

    def _grid(self) -> tuple[Floats, Floats]:
        """Coefficients, and the logarithms of their prior odds."""
        if not self.autoregressive:
            return np.zeros(1), np.zeros(1)
        nodes = _COARSE_GRID if self.settings.stationary else _FINE_GRID
        edges = np.linspace(*self.autoregressive, nodes + 1)
        return np.r_[0, (edges[1:] + edges[:-1]) / 2], np.log(np.r_[1, np.full(nodes, 1 / nodes)])

    def draw(
        self,
        residuals: Floats,
        random: np.random.Generator,
        patterns: Floats | None = None,
        freedom: Floats | None = None,
    ) -> DrawnErrors:
        """From their posterior, for each row of residuals."""
        samples, (choices, odds) = self._samples(residuals, patterns, freedom), self._grid()
        drawn = []
        for index in range(len(self.parts)):
            given = self.core.condition(index, *samples, choices)
            chosen = np.argmax(odds + given[..., 0] + random.gumbel(size=given.shape[:2]), axis=1)
            misfit, offset, precision = given[np.arange(len(chosen)), chosen, 1:].T
            if self.settings.offset[0] < self.settings.offset[1]:
                likeliest = offset
                offset = self._draw_offset(index, misfit, offset, precision, freedom, random)
                misfit = misfit + precision * (offset - likeliest) ** 2
            drawn.append(
                (choices[chosen], self._draw_sigma(index, misfit, freedom, random), offset)
            )
        return DrawnErrors(*np.transpose(drawn, (1, 2, 0)))

    def _draw_offset(
        self,
        series: int,
        misfit: Floats,
        likeliest: Floats,
        precision: Floats,
        freedom: Floats | None,
        random: np.random.Generator,
    ) -> Floats:
        power = 1.0 if freedom is None else (freedom + 1) / (freedom + 3)
        if self.sigma is None:
            count = np.maximum(power * self.settings.lengths[series] - 1, 1)
            deviation = np.sqrt(misfit / count / precision)
        else:  # Student's density with so many degrees is normal
            count, deviation = 1e6, self.sigma[series] / np.sqrt(power * precision)
        bounds = self.settings.offset
        low, high = (special.stdtr(count, (end - likeliest) / deviation) for end in bounds)
        level = np.clip(random.uniform(low, high), _TAIL, 1 - _TAIL)
        return np.asarray(np.clip(likeliest + deviation * special.stdtrit(count, level), *bounds))

    def _draw_sigma(
        self, series: int, misfit: Floats, freedom: Floats | None, random: np.random.Generator
    ) -> Floats:
        if self.sigma is not None:
            return np.full(len(misfit), self.sigma[series])
        share = 1.0 if freedom is None else freedom / (freedom + 3)  # of Fisher's information
        count, misfit = share * self.settings.lengths[series], share * misfit
        if not self.settings.least_sigma:
            return np.asarray(np.sqrt(misfit / random.chisquare(count, len(misfit))))
        most = misfit / self.settings.least_sigma**2
        below = special.gammainc(count / 2, most / 2) * random.uniform(_TAIL, 1, len(misfit))
        squares = 2 * special.gammaincinv(count / 2, below)
        return np.asarray(np.sqrt(misfit / np.where(squares > 0, np.minimum(squares, most), most)))

    def _filters(self, coefficient: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """The weights and lags that make innovations, by row and point."""
        weights, lags = (v.reshape(-1, self.parts[-1].stop) for v in self.core.filters(coefficient))
        return weights / np.repeat(sigma, self.settings.lengths, axis=-1), lags

    def simulate(
        self,
        coefficient: Floats,
        sigma: Floats,
        random: np.random.Generator,
        freedom: Floats | None = None,
    ) -> Floats:
        """Errors by draw and point, from coefficients and deviations by draw and series."""
        weights, lags = self._filters(coefficient, sigma)
        errors = random.standard_normal(weights.shape) / weights
        if freedom is not None:
            errors *= np.sqrt(freedom[:, None] / random.chisquare(freedom[:, None], errors.shape))
        for point in np.flatnonzero(lags.any(axis=0)):
            errors[:, point] += lags[:, point] * errors[:, point - 1]
        return errors

    def standardised(self, residuals: Floats, coefficient: Floats, sigma: Floats) -> Floats:
        """The innovations of rows of residuals, over their deviations."""
        weights, lags = (v.reshape(residuals.shape) for v in self._filters(coefficient, sigma))
        return np.asarray(weights * (residuals - lags * np.roll(residuals, 1, axis=-1)))
