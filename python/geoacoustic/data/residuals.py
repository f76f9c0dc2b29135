"""Tests of an error model on the residuals.

They take the residuals of draws from the posterior. Those are distributed as the errors are, where
the residuals of a best fit would be too small and too white.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import special
from geoacoustic.data.errors import Errors
from geoacoustic.data.observations import Doubt

_SIMULATIONS = 2000
_FEWEST = 16  # data, with which no test has any power
_OVERSTATED = 0.7  # the residuals' rms in stated deviations, at which a third of the width is waste
# The lowest score of a series under the strongest filter, so that white series do not hide others.
# If all lie at the bound, it adds 0.08 to each one's mean score.
_OVERFILTERED = -1.0


def _normalised(rows: Floats, lengths: tuple[int, ...]) -> Floats:
    """Each series over its own rms, so that bands of unlike noise do not pass for heavy tails."""
    starts = np.cumsum([0, *lengths[:-1]])
    rms = np.sqrt(np.add.reduceat(rows**2, starts, axis=1) / lengths)
    return np.asarray(rows / np.repeat(np.maximum(rms, 1e-300), lengths, axis=1))


@lru_cache(maxsize=4)
def _gaussian_kurtosis(lengths: tuple[int, ...]) -> Floats:
    random = np.random.default_rng(0)
    sums = np.zeros(_SIMULATIONS)
    for length in lengths:
        sums += np.sum(
            _normalised(random.standard_normal((_SIMULATIONS, length)), (length,)) ** 4, 1
        )
    return np.sort(sums / sum(lengths))


def _correlation(errors: Errors, innovations: Floats, neighbours: NDArray[np.bool_]) -> float:
    """At a lag of one, pooled over the series."""
    values = _normalised(innovations, tuple(errors.settings.lengths))
    products = np.mean(values * np.roll(values, 1, axis=1), axis=0) * neighbours
    sums, counts = np.array([(products[p].sum(), neighbours[p].sum()) for p in errors.parts]).T
    if errors.autoregressive:
        sums = np.maximum(sums, _OVERFILTERED * np.sqrt(counts))
    return float(sums.sum() / counts.sum())


def residual_doubts(
    errors: Errors, innovations: Floats, at_bound: Floats | None = None
) -> dict[str, Doubt]:
    """`innovations` are by draw and point, and standard normal if the model is right.

    Autoregressive errors also need those `at_bound`, under the largest coefficient allowed, and
    only correlation that is left in them counts. The prior draws the coefficients of short series
    towards zero, which leaves a little at every ping, and pooling would make that significant.
    """
    settings, count = errors.settings, innovations.shape[1]
    if count < _FEWEST:
        return {}
    rms = float(np.sqrt(np.mean(innovations**2)))
    if errors.sigma is not None and rms < _OVERSTATED:
        text = (
            f"The residuals are only {rms:.2g} times the stated noise, so the intervals are wider "
            'than they need be. Correct sigma, or set sigma = "unknown".'
        )
        # What is left of such residuals is the spread of the draws, which no other test suits.
        return {"scale": Doubt(-np.sqrt(2 * count) * np.log(max(rms, 1e-9)), text)}
    lengths = tuple(settings.lengths)
    neighbours = np.array(settings.steps or [1] * count) == 1
    neighbours[[part.start for part in errors.parts]] = False
    found = {}
    if neighbours.sum() >= _FEWEST:
        correlation = _correlation(
            errors, innovations if at_bound is None else at_bound, neighbours
        )
        remedy = (
            "Widen autoregressive, and check the geometry and the prior."
            if errors.autoregressive
            else "Add autoregressive = [0.0, 0.95] to [[data]]."
        )
        found["correlation"] = Doubt(
            correlation * np.sqrt(neighbours.sum()),
            f"Neighbouring residuals have a correlation of {correlation:.2f}, so the intervals are "
            f"too narrow, and some layers may be false. {remedy}",
        )
    if not settings.heavy_tails:
        kurtosis = float(np.mean(_normalised(innovations, lengths) ** 4))
        below = np.searchsorted(_gaussian_kurtosis(lengths), kurtosis)
        found["tails"] = Doubt(
            float(special.ndtri((below + 0.5) / (_SIMULATIONS + 1))),
            f"The residuals have outliers: their kurtosis is {kurtosis:.1f}, where Gaussian errors "
            "give 3. Add heavy_tails = true to [[data]], or mask the bad data.",
        )
    return found
