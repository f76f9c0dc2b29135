"""The errors of dispersion curves: what the likelihood integrates out, drawn back for a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoacoustic.model.checks import Floats
from geoacoustic.model.deferred import special

_SHARED_NODES = 16  # as in the likelihood, whose prior on a shared coefficient is this grid


@dataclass(frozen=True)
class TimingErrors:
    """Each mode's residuals, over their `scales`, are white or autoregressive."""

    parts: list[slice]  # of the points, by mode
    errors: Floats | None  # stated for each point
    sigma: Floats | None  # by mode: in seconds, or a factor on the errors. None if unknown
    coefficients: tuple[float, float] | None
    emissions: NDArray[np.intp] | None  # each point's frequency, if it was sent at an unknown time

    @property
    def scales(self) -> Floats:
        return np.ones(self.parts[-1].stop) if self.errors is None else self.errors

    def _grid(self, nodes: int) -> tuple[Floats, Floats]:
        """Coefficients, and the logarithms of their prior odds."""
        if not self.coefficients:
            return np.zeros(1), np.zeros(1)
        edges = np.linspace(*self.coefficients, nodes + 1)
        return np.r_[0, (edges[1:] + edges[:-1]) / 2], np.log(np.r_[1, np.full(nodes, 1 / nodes)])

    def _draw(
        self,
        misfit: Floats,
        count: int,
        odds: Floats,
        sigma: float | None,
        random: np.random.Generator,
    ) -> tuple[NDArray[np.intp], Floats]:
        """A column of `misfit`, and a deviation, for each row."""
        misfit = np.maximum(misfit, 1e-40)
        least = float(self.errors is not None)
        variance = np.maximum(misfit / count, least) if sigma is None else sigma**2
        cost = count * np.log(variance) + misfit / variance
        chosen = np.argmax(odds - cost / 2 + random.gumbel(size=cost.shape), axis=1)
        if sigma is not None:
            return chosen, np.full(len(chosen), sigma)
        misfit = misfit[np.arange(len(chosen)), chosen]
        if not least:
            return chosen, np.sqrt(misfit / random.chisquare(count, len(chosen)))
        below = special.gammainc(count / 2, misfit / 2) * random.uniform(1e-12, 1, len(chosen))
        squares = 2 * special.gammaincinv(count / 2, below)
        return chosen, np.sqrt(misfit / np.where(squares > 0, np.minimum(squares, misfit), misfit))

    def _innovations(self, values: Floats, coefficient: float) -> Floats:
        """Along the last axis."""
        lagged = np.roll(values, 1, axis=-1)
        lagged[..., [part.start for part in self.parts]] = 0
        return values - coefficient * lagged

    def _design(self) -> tuple[Floats, Floats]:
        """Each point's weight, and that in a row for each frequency."""
        assert self.emissions is not None
        lengths = [part.stop - part.start for part in self.parts]
        weights = 1 / self.scales / (1 if self.sigma is None else np.repeat(self.sigma, lengths))
        return weights, weights * (self.emissions == np.arange(self.emissions.max() + 1)[:, None])

    def emitted(self, residuals: Floats) -> Floats:
        """Each point's time of emission, by weighted means; or zero."""
        if self.emissions is None:
            return np.zeros_like(residuals)
        weights, design = self._design()
        means = (weights * residuals) @ design.T / np.sum(design**2, axis=1)
        return np.asarray(means[..., self.emissions])

    def draw(self, residuals: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Coefficients and deviations by draw and mode, and emission times by draw and point."""
        if self.emissions is not None:
            return self._draw_shared(residuals, random)
        choices, odds = self._grid(300)
        drawn = []
        for index, part in enumerate(self.parts):
            own = (residuals / self.scales)[:, part]
            pairs = [(own, own), (own[:, 1:], own[:, :-1]), (own[:, :-1],) * 2]
            squares, lagged, leading = (np.sum(a * b, axis=1, keepdims=True) for a, b in pairs)
            misfit = squares - 2 * choices * lagged + choices**2 * leading
            given = None if self.sigma is None else self.sigma[index]
            chosen, sigma = self._draw(misfit, own.shape[1], odds, given, random)
            drawn.append((choices[chosen], sigma))
        coefficient, sigma = np.transpose(drawn, (1, 2, 0))
        return coefficient, sigma, np.zeros_like(residuals)

    def _draw_shared(
        self, residuals: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        choices, odds = self._grid(_SHARED_NODES)
        (weights, design), times = self._design(), self.emitted(residuals)
        misfits, fits = [], []
        for index, coefficient in enumerate(choices):
            basis, triangle = np.linalg.qr(self._innovations(design, coefficient).T)
            innovations = self._innovations(weights * (residuals - times), coefficient)
            fits.append((innovations @ basis, triangle))
            misfits.append(np.sum(innovations**2, axis=1) - np.sum(fits[-1][0] ** 2, axis=1))
            odds[index] -= np.log(np.abs(triangle.diagonal())).sum()
        count, given = design.shape[1] - len(design), None if self.sigma is None else 1.0
        chosen, factor = self._draw(np.transpose(misfits), count, odds, given, random)
        for index, (fitted, triangle) in enumerate(fits):
            rows = chosen == index
            noisy = fitted[rows] + factor[rows, None] * random.standard_normal(fitted[rows].shape)
            times[rows] += np.linalg.solve(triangle, noisy.T).T[:, self.emissions]
        each = np.ones(len(self.parts))
        sigma = np.outer(factor, each if self.sigma is None else self.sigma)
        return np.outer(choices[chosen], each), sigma, times

    def simulate(self, coefficient: Floats, sigma: Floats, random: np.random.Generator) -> Floats:
        """Errors by draw and point."""
        errors = random.standard_normal((len(sigma), len(self.scales)))
        for index, part in enumerate(self.parts):
            errors[:, part] *= sigma[:, index, None]
            for point in range(part.start + 1, part.stop):
                errors[:, point] += coefficient[:, index] * errors[:, point - 1]
        return errors * self.scales

    def standardised(self, residuals: Floats, coefficient: Floats, sigma: Floats) -> Floats:
        """The innovations of one row of residuals, given each mode's coefficient and deviation."""
        scaled = residuals / self.scales
        return np.concatenate(
            [
                (scaled[part] - a * np.r_[0, scaled[part][:-1]]) / deviation
                for part, a, deviation in zip(self.parts, coefficient, sigma, strict=True)
            ]
        )
