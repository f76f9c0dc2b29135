"""Splitting an arrival into its modes, given curves that are nearly right.

Each mode is its curve's phase, times a complex amplitude that is a quadratic spline in frequency.
The knots are too far apart for one mode to imitate its neighbour. The coefficients are Gaussian,
with variances that maximise the evidence (MacKay 1992), so a mode that is absent takes nothing
from the others, and the posterior covariance says how well modes that overlap are told apart.
"""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import interpolate, ndimage
from geoacoustic.processing.warping.arrival import Arrival, Spectrum, smoothed

_KNOTS_APART = 1.3  # over the time to the nearest mode
_FINEST, _COARSEST = 0.07, 0.5  # of the frequency, between knots
_LEAST_NOISE = 0.003  # of the signal's power, for what splines cannot follow
_ROUNDS = 4
_CHUNK = 128  # bins


@dataclass(frozen=True)
class Amplitude:
    """One mode's."""

    basis: Floats  # by bin and coefficient
    mean: Spectrum
    covariance: Spectrum
    knots: Floats  # their spacing at each bin (Hz)


@dataclass(frozen=True)
class Separation:
    amplitudes: list[Amplitude]
    parts: Spectrum  # by mode and bin
    rest: Spectrum
    noise: Floats
    evidence: float


def gaps(delays: Floats) -> Floats:
    """The time from each mode to the nearest other, or a second if there is none."""
    apart = np.abs(delays[:, None] - delays)
    apart[np.diag_indices(len(delays))] = 1
    return np.asarray(np.maximum(np.fmin.reduce(apart, axis=1), 1e-4))


def _basis(arrival: Arrival, present: Floats, gap: Floats) -> tuple[Floats, Floats]:
    hertz = arrival.frequencies
    finest = np.minimum(_FINEST * hertz, (hertz[-1] - hertz[0]) / 8)
    density = 1 / np.clip(_KNOTS_APART / gap, finest, _COARSEST * hertz)
    density = np.minimum(smoothed(hertz, density, 0.2), 1 / (4 * arrival.step))
    position = np.cumsum(present * density) * arrival.step
    if present.sum() < 4:
        return np.zeros((len(hertz), 0)), 1 / density
    count = max(1, round(position[-1]))
    position = np.minimum(position * count / position[-1], count)
    basis = interpolate.BSpline.design_matrix(position, np.arange(-2.0, count + 3), 2).toarray()
    return basis * present[:, None], 1 / density


def separate(arrival: Arrival, delays: Floats, noise: Floats) -> Separation:
    """`delays` are by mode and bin, and NaN where a mode is left out. `noise` is a first guess."""
    hertz, data = arrival.frequencies, arrival.spectrum
    carriers = np.exp(-1j * arrival.phases(delays))
    bases, knots = zip(
        *(_basis(arrival, ~np.isnan(d), g) for d, g in zip(delays, gaps(delays), strict=True)),
        strict=True,
    )
    basis = np.concatenate(bases, axis=1)
    owner = np.repeat(np.arange(len(bases)), [part.shape[1] for part in bases])
    gram, seen = np.zeros((len(owner),) * 2, complex), np.zeros(len(owner), complex)
    for first in range(0, len(hertz), _CHUNK):
        bins = slice(first, first + _CHUNK)
        used = np.flatnonzero(basis[bins].any(axis=0))
        columns = basis[bins, used].T * carriers[owner[used], bins]
        weighted = columns.conj() / noise[bins]
        gram[np.ix_(used, used)] += weighted @ columns.T
        seen[used] += weighted @ data[bins]

    # Neighbouring coefficients of a mode share what is known of their variance.
    pool = (owner[:, None] == owner) * ndimage.gaussian_filter1d(np.eye(len(owner)), 1.2)
    variance = np.full(len(owner), 0.3)
    for _ in range(_ROUNDS):
        scale = np.sqrt(variance)
        precision = np.eye(len(owner)) + scale[:, None] * gram * scale
        inverse = np.linalg.inv(precision)
        covariance = scale[:, None] * inverse * scale
        mean = covariance @ seen
        determined = 1 - inverse.diagonal().real
        variance = np.clip((pool @ np.abs(mean) ** 2) / (pool @ determined + 1e-9), 1e-5, 10)

    amplitudes = [
        Amplitude(part, mean[own], covariance[np.ix_(own, own)], spacing)
        for mode, (part, spacing) in enumerate(zip(bases, knots, strict=True))
        for own in [np.flatnonzero(owner == mode)]
    ]
    parts = np.array([one.basis @ one.mean for one in amplitudes]) * carriers
    rest = data - parts.sum(axis=0)
    # The noise fills only the recorded part of the window, less what the modes have taken.
    taken = basis @ (determined / np.maximum(basis.sum(axis=0), 1))
    free = np.ptp(np.clip(arrival.recorded, 0, None)) * arrival.step - taken
    left = smoothed(hertz, np.abs(rest) ** 2, 0.15, 24 * arrival.step)
    left /= np.maximum(smoothed(hertz, free, 0.15, 24 * arrival.step), 0.15)
    lines = arrival.noise / smoothed(hertz, arrival.noise, 0.15, 24 * arrival.step)
    return Separation(
        amplitudes,
        parts,
        rest,
        left * np.where(lines > 2, lines, 1) + _LEAST_NOISE,
        float(np.vdot(seen, mean).real - np.linalg.slogdet(precision)[1]),
    )
