"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import fft, special

MAX_RHAT = 1.05
MIN_ESS = 200.0
MIN_TAIL_ESS = 200.0
SIGNIFICANT = 4.5  # standard deviations of a mean square, which a long line seldom meets by chance
IMPOSSIBLE = (
    "no seabed that was tried could give these data at all. "
    "For modes, check their numbers, the water's depth and the upper bound of cp"
)
_FEWEST_DRAWS = 4  # two in each half of a chain, for a variance
_TAILS = (0.05, 0.95)


def _normal_scores(values: Floats) -> Floats:
    """Each variable's values replaced by the normal quantiles of their ranks; ties share one."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    quantiles = special.ndtri((np.arange(2 * size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty_like(flat)
    for row, out in zip(flat, scores, strict=True):
        _, group, counts = np.unique(row, return_inverse=True, return_counts=True)
        out[:] = quantiles[2 * np.cumsum(counts) - counts - 1][group]
    return scores.reshape(values.shape)


def _rhat(scores: Floats) -> Floats:
    draws = scores.shape[2]
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    between = scores.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt((draws - 1) / draws + between / np.maximum(within, 1e-12)))


def _ess(scores: Floats) -> Floats:
    _, chains, draws = scores.shape
    means = scores.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws)
    power = np.abs(fft.rfft(scores - means, length)) ** 2
    covariance = fft.irfft(power.mean(axis=1), length)[:, :draws] / draws
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / total
    correlation[:, 0] = 1
    # Geyer's rule: sum pairs of lags while they stay positive, and never let them rise.
    pairs = correlation[:, : draws - 1 : 2] + correlation[:, 1::2]
    kept = np.maximum(np.minimum.accumulate(pairs, axis=1), 0)
    first_dropped = np.minimum((kept > 0).sum(axis=1), pairs.shape[1] - 1)
    last_lag = np.maximum(correlation[np.arange(len(pairs)), 2 * first_dropped], 0)
    time = np.maximum(2 * kept.sum(axis=1) - 1 + last_lag, 1 / np.log10(chains * draws))
    return np.asarray(chains * draws / time)


def _varying(values: NDArray[Any]) -> Iterator[NDArray[np.intp]]:
    """The variables that are not constant, a few at a time, so that they fit the cache."""
    varying = np.flatnonzero(values.min(axis=(1, 2)) < values.max(axis=(1, 2)))
    return (varying[first : first + 32] for first in range(0, len(varying), 32))


def _halves(values: Floats) -> Floats:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


def diagnose(values: Floats) -> tuple[Floats, Floats]:
    """R-hat and effective size of each variable in an array of (variable, chain, draw).

    A variable that never varies has nothing left to learn: its R-hat is 1.
    """
    if values.shape[2] < _FEWEST_DRAWS:
        return np.full(len(values), np.inf), np.zeros(len(values))
    split = _halves(values)
    rhat, ess = np.ones(len(split)), np.full(len(split), float(split[0].size))
    for chunk in _varying(split):
        part = split[chunk]
        scores = _normal_scores(part)
        folded = _normal_scores(np.abs(part - np.median(part, axis=(1, 2), keepdims=True)))
        rhat[chunk] = np.maximum(_rhat(scores), _rhat(folded))
        ess[chunk] = _ess(scores)
    return rhat, ess


def tail_ess(values: Floats) -> Floats:
    """The lesser effective size of each variable's 5% and 95% quantiles."""
    if values.shape[2] < _FEWEST_DRAWS:
        return np.zeros(len(values))
    split = _halves(values)
    ess = np.full(len(split), float(split[0].size))
    for quantile in np.quantile(split, _TAILS, axis=(1, 2), keepdims=True):
        below = split <= quantile
        for chunk in _varying(below):
            ess[chunk] = np.minimum(ess[chunk], _ess(below[chunk].astype(float)))
    return ess
