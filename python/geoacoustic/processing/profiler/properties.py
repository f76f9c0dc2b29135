"""Attenuation, roughness and impedance from the echoes (Theuillon et al., Eqs. 9 to 11)."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.peaks import running_mean
from geoacoustic.processing.profiler.spectra import Echoes

DB_PER_NEPER = 20 / np.log(10)
_WEAK = 2.0  # signal over noise, in power


class Flag(IntFlag):
    """Reasons to doubt a value. 0 is good."""

    ABSENT = 1
    INTERPOLATED = 2
    WEAK = 4
    OVERLAPPED = 8  # by another horizon's echo, or the multiple
    CLIPPED = 16  # the record ends within the echo, or the recorder saturates
    UNPHYSICAL = 32
    POLARITY_UNSURE = 64
    SOURCE_UNKNOWN = 128  # so the seabed's roughness stays in the spectral ratio
    PARTIAL = 256  # the echoes end above the fixed thickness
    AMBIGUOUS = 512  # another echo may be the seabed, or this one may be a multiple


@dataclass(frozen=True)
class Estimate:
    value: Array
    sigma: Array
    flag: Array

    @classmethod
    def of(cls, value: Array, sigma: Array, flag: Array) -> "Estimate":
        absent = ~np.isfinite(value)
        return cls(
            np.where(absent, np.nan, value).astype(np.float32),
            np.where(absent, np.nan, sigma).astype(np.float32),
            np.where(absent, int(Flag.ABSENT), flag).astype(np.int16),
        )


def flagged(condition: Array | bool, flag: Flag) -> Array:
    return np.asarray(condition * np.int16(flag), np.int16)


def with_weakness(echoes: Echoes, flags: Array) -> Array:
    return np.asarray(flags | flagged(~(echoes.snr[:-1] > _WEAK), Flag.WEAK))


def _from_seabed(echoes: Echoes, known_source: bool) -> tuple[Array, Array]:
    """Each row's loss in Np/Hz since the seabed, and its error.

    With a known source the seabed's echo, less Eckart's factor, is flat, and so drops out.
    """
    decay, sigma = echoes.decay.astype(float), echoes.decay_sigma.astype(float)
    decay[0], sigma[0] = (0, 0) if known_source else echoes.seabed_slope
    return decay - decay[0], sigma


def _loss_rate(loss: Array, sigma: Array, duration: Array, flag: Array) -> Estimate:
    value, error = DB_PER_NEPER * loss / duration, DB_PER_NEPER * sigma / duration
    return Estimate.of(value, error, flag | flagged(value < -2 * error, Flag.UNPHYSICAL))


def attenuation(
    echoes: Echoes, time: Array, flags: Array, known_source: bool, average: int, fixed: float
) -> tuple[Estimate, Estimate]:
    """In dB per wavelength: from each horizon down to the next, and over the top `fixed` s."""
    loss, sigma = _from_seabed(echoes, known_source)
    rows, traces = time.shape
    each = np.arange(traces)
    # The spectra are means over traces, so the times must be too.
    depth = np.array([running_mean(row - time[0], average)[0] for row in time])
    known = np.isfinite(time) & np.isfinite(loss[:-1])
    depth[~known] = np.nan
    flags = flags | flagged(not known_source, Flag.SOURCE_UNKNOWN)
    if known_source:
        flags[0] &= Flag.INTERPOLATED | Flag.AMBIGUOUS

    foot = np.full(traces, -1)
    layers = []
    for row in range(rows - 1, -1, -1):
        duration = np.where(foot > 0, depth[foot, each] - depth[row], np.nan)
        duration[~(duration > 0)] = np.nan
        change, error = loss[foot, each] - loss[row], np.hypot(sigma[foot, each], sigma[row])
        layers.append(_loss_rate(change, error, duration, flags[row] | flags[foot, each]))
        foot = np.where(known[row], row, foot)
    stacked = (np.array([vars(layer)[name] for layer in layers[::-1]]) for name in vars(layers[0]))
    by_layer = Estimate(*(array[:-1] for array in stacked))

    # Between the horizons on either side; else from scattering at that depth; else what there is.
    number = np.arange(rows)[:, None]
    upper = np.max(number * (depth < fixed), axis=0)
    lower = np.min(np.where(depth >= fixed, number, rows), axis=0)
    spanned = lower < rows
    lower = np.where(spanned, lower, upper)
    top, gap = depth[upper, each], depth[lower, each] - depth[upper, each]
    share = np.where(spanned, (fixed - top) / np.where(spanned, gap, 1), 0)
    total = (1 - share) * loss[upper, each] + share * loss[lower, each]
    error = np.hypot((1 - share) * sigma[upper, each], share * sigma[lower, each])
    flag = flags[upper, each] | flags[lower, each]
    audible = echoes.snr[-1] > np.maximum(2 * _WEAK, 1e-4 * echoes.snr[0])
    direct = ~spanned & audible & np.isfinite(loss[-1])
    total, error = np.where(direct, loss[-1], total), np.where(direct, sigma[-1], error)
    partial = ~spanned & ~direct
    flag = np.where(direct, flags[0], flag) | flagged(partial, Flag.PARTIAL)
    duration = np.where(partial, np.where(top > 0, top, np.nan), fixed) + 0 * time[0]
    return by_layer, _loss_rate(total, np.hypot(error, sigma[0]), duration, flag)


def roughness(echoes: Echoes, flags: Array, speed: float, frequency: float) -> Estimate:
    """Eckart's factor is exp(−2k²σ²), and holds while kσ < 1."""
    scale = (speed / (2 * np.pi)) ** 2 / 2
    square, error = scale * echoes.decay[0], scale * echoes.decay_sigma[0]
    value = np.sqrt(np.maximum(square, 0))
    sigma = np.sqrt(value**2 + error) - value
    wrong = (square < -3 * error) | (2 * np.pi * frequency / speed * value > 1)
    return Estimate.of(value, sigma, flags[0] | flagged(wrong, Flag.UNPHYSICAL))


def echo_strengths(echoes: Echoes) -> tuple[Array, Array]:
    """Each horizon's echo without roughness, attenuation or spreading, and its relative error."""
    # The seabed is fitted ping by ping; what lies deeper is too faint for that.
    level = echoes.mean_level[:-1].astype(float)
    level[0] = np.where(np.isnan(echoes.level[0]), level[0], echoes.level[0])
    # A seabed cannot be smoother than smooth, so a rising spectrum is not extrapolated.
    level[0] -= np.minimum(echoes.decay[0], 0) * echoes.centre[0]
    return np.exp(np.minimum(level, 50)), echoes.decay_sigma[:-1] * echoes.centre[:-1]


def impedance(
    echoes: Echoes, time: Array, scale: float, scale_error: float, flags: Array
) -> tuple[Estimate, Estimate]:
    """Each horizon's reflection coefficient, and the impedance below it over the water's.

    Going down, each echo is divided by the two-way transmission of the horizons above it.
    """
    strength, shared = echo_strengths(echoes)
    traces = strength.shape[1]
    transmission, doubt = np.ones(traces), np.zeros(traces, np.int16)
    log_ratio, variance, by_scale = np.zeros((3, traces))
    coefficients, ratios = [], []
    for row, present in enumerate(np.isfinite(time)):
        size, own = scale * strength[row] / transmission, echoes.level_sigma[row]
        own = own / np.sqrt(echoes.count[row]) if row else own
        polarity = echoes.polarity[row]
        flag = flags[row] | flagged(~(np.abs(polarity) > 0.4), Flag.POLARITY_UNSURE)
        flag |= flagged(size >= 0.95, Flag.UNPHYSICAL)
        value = np.where(polarity < 0, -1, 1) * np.where(present & (size < 0.95), size, np.nan)
        error = np.abs(value) * np.hypot(own, shared[row])
        coefficients.append(Estimate.of(value, np.hypot(error, scale_error * value), flag))
        known = np.isfinite(value)
        step = np.where(known, value, 0)
        transmission *= 1 - step**2
        log_ratio += 2 * np.arctanh(step)
        variance += np.where(known, 2 * error / (1 - step**2), 0) ** 2
        by_scale += 2 * step / (1 - step**2) * scale_error
        doubt |= np.where(present, flag | flagged(~known, Flag.WEAK), 0).astype(np.int16)
        if row == 0:
            log_ratio[~known] = np.nan
        ratio = np.where(known, np.exp(log_ratio), np.nan)
        ratios.append(Estimate.of(ratio, ratio * np.sqrt(variance + by_scale**2), doubt))
    first, second = (
        Estimate(*(np.array([vars(row)[name] for row in rows]) for name in vars(rows[0])))
        for rows in (coefficients, ratios)
    )
    return first, second
