"""Measuring each mode's group delay, with its error, and judging where that can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import fft
from geoacoustic.processing.warping.arrival import Arrival
from geoacoustic.processing.warping.separation import Separation, gaps

_STEP = 0.04  # between the points, over their frequency
_LEAST_POINTS = 24  # across a narrow band
_WIDTHS = 1.45 ** np.arange(5)  # of the Gaussian windows that are tried, in steps
_GOOD_ERROR = 1e-3  # s
_LEAST_SNR = 9.0
_LEAKAGE = 0.003  # of a mode's power, which may pass for another that arrives with it
_BEND_BIAS = 0.2  # of a curve's departure from a straight line across the window
_ASIDE_BIAS = 0.2  # of its rise from the window's centre to where the energy lies
_MERGING_BIAS = 0.2  # of the time to a neighbour
_SLOPE_BIAS = 0.01  # of its rise across the window


@dataclass(frozen=True)
class Curve:
    mode: int
    frequency: Floats
    time: Floats
    error: Floats

    def at(self, kept: NDArray[np.bool_]) -> "Curve":
        return Curve(self.mode, self.frequency[kept], self.time[kept], self.error[kept])


@dataclass(frozen=True)
class Points:
    """Arrays by mode and frequency."""

    frequencies: Floats
    guessed: Floats  # the time that the measurement started from; NaN where a mode is left out
    usable: NDArray[np.bool_]  # above the Airy phase
    time: Floats
    error: Floats
    width: Floats  # of the window, in steps between frequencies
    snr: Floats
    trusted: NDArray[np.bool_]

    def curve(self, index: int, kept: NDArray[np.bool_]) -> Curve:
        """Points that share most of their window say the same thing twice, so half are dropped."""
        kept = kept & np.isfinite(self.time[index] + self.error[index])
        thinned = kept & ((self.width[index] < 1.6) | (np.arange(len(kept)) % 2 == 0))
        whole = Curve(index + 1, self.frequencies, self.time[index], self.error[index])
        return whole.at(thinned if thinned.sum() >= 4 else kept)


def _in_runs(trusted: NDArray[np.bool_], width: Floats, snr: Floats) -> NDArray[np.bool_]:
    """The runs that are longer than a window, and stronger than noise makes them by chance."""
    kept = np.zeros_like(trusted)
    for first, last in np.flatnonzero(np.diff(np.r_[False, trusted, False])).reshape(-1, 2):
        windows = 1 / (2.5 * width[first:last])
        kept[first:last] = last - first >= 3 and windows @ snr[first:last] > 1.2 * _LEAST_SNR
    return kept


def measure(
    arrival: Arrival, delays: Floats, usable: NDArray[np.bool_], split: Separation
) -> Points:
    """The delay of each compressed mode, in the narrowest window that will do.

    In a window, a mode's amplitude is about a + b (f - centre), so it is late by -Im(b/a) / 2π.
    """
    hertz = arrival.frequencies
    breadth = np.log(hertz[-1] / hertz[0])
    step = min(_STEP, breadth / _LEAST_POINTS)
    centres = np.unique((hertz[0] * np.exp(np.arange(step / 2, breadth, step))).round(2))
    at = np.minimum(np.searchsorted(hertz, centres), len(hertz) - 1)
    widths = np.maximum(np.outer(_WIDTHS, step * centres), 1.5 * arrival.step)
    # A wide band has far more bins than a window needs.
    some = np.unique(np.searchsorted(hertz, np.geomspace(hertz[0], hertz[-1], 600)[1:-1]))
    offsets = hertz[some] - centres[:, None]
    windows = np.exp(-0.5 * (offsets / widths[..., None]) ** 2) * np.gradient(hertz[some])
    windows /= np.maximum(split.noise[some], 1)
    powers = [windows @ np.abs(part[some]) ** 2 / windows.sum(axis=2) for part in split.parts]
    lags = fft.fftfreq(len(hertz), arrival.step)
    gap = gaps(delays[:, at])

    rows = []
    for mode, (delay, amplitude) in enumerate(zip(delays, split.amplitudes, strict=True)):
        basis, present = amplitude.basis[some], ~np.isnan(delay)
        if not usable[mode].any() or not basis.size:
            rows.append(np.full((5, len(centres)), np.nan))
            continue
        window = windows * present[some] + 1e-30
        window /= window.sum(axis=2, keepdims=True)
        centred = offsets - np.sum(window * offsets, axis=2, keepdims=True)
        spread = np.sqrt(np.sum(window * centred**2, axis=2)) + 1e-9
        level, tilt = window @ basis, (window * centred) @ basis / spread[..., None] ** 2
        size = level @ amplitude.mean + 1e-30
        ratio = tilt @ amplitude.mean / size
        late = -ratio.imag / (2 * np.pi)
        change = (tilt - ratio[..., None] * level) / size[..., None]
        variance, blur = (
            np.sum((rule @ amplitude.covariance) * rule.conj(), axis=2).real
            for rule in (change, level)
        )
        # Reverberation and stray modes make the noise louder near a mode than over the window.
        compressed = split.rest * np.exp(1j * arrival.phases(delay))
        clutter = np.ones(len(centres))
        for index in np.flatnonzero(usable[mode, at])[::2]:
            width = max(widths[2, index], 0.4 * amplitude.knots[at[index]])
            near = np.exp(-0.5 * ((hertz - centres[index]) / width) ** 2)
            power = np.abs(fft.ifft(near * compressed, norm="forward")) ** 2
            local = power[np.abs(lags) < 1.5 / width].mean() / (near**2 @ split.noise)
            clutter[index : index + 2] = max(1.3 * local, 1)
        apart = np.nan_to_num(np.abs(delays[:, None, at] - delay[at]), nan=1e3)
        apart[mode] = 1e3
        leaked = _LEAKAGE * np.sum(powers / (1 + (1.5 * apart * spread) ** 2), axis=0)
        snr = np.abs(size) ** 2 / (clutter * blur + leaked + 1e-30)

        curve = np.interp(hertz[some], hertz[present], delay[present])
        guessed = np.interp(centres, hertz[present], delay[present])
        slope = np.sum(window * centred * curve, axis=2) / spread**2
        departure = curve - guessed[:, None] - slope[..., None] * offsets
        bend = np.sqrt(np.sum(window * departure**2, axis=2))
        error = np.sqrt(
            (clutter * variance + leaked / np.abs(size * spread) ** 2) / (8 * np.pi**2)
            + (_BEND_BIAS * bend) ** 2
            + (_SLOPE_BIAS * slope * spread) ** 2
            + (late / 4) ** 2
            + (0.003 / spread) ** 2
        )
        # A delay belongs to the frequency at which the window's energy lies. Where a mode dies
        # away, as it does at an Airy phase, it may not go on as the guide does.
        aside = np.abs(ratio.real * spread**2 + np.sum(window * offsets, axis=2))
        error = np.hypot(error, _ASIDE_BIAS * slope * aside)
        lopsided = (aside > 0.8 * widths) | (np.abs(size[0]) < 0.6 * np.abs(size))
        inside = (guessed > arrival.recorded[0] + 0.3 / spread) & (
            guessed < arrival.recorded[1] - 0.3 / spread - np.abs(slope) * spread
        )
        good = (snr > _LEAST_SNR) & ~lopsided & inside & usable[mode, at]
        good &= (error < 0.25 * gap[mode]) & (
            np.abs(late) < np.minimum(0.4 * gap[mode], 0.25 / spread)
        )
        # A weak neighbour that the window cannot resolve is taken for part of the mode.
        merged = _MERGING_BIAS * apart * np.exp(-((np.pi * apart * spread) ** 2))
        error = np.sqrt(error**2 + np.sum(merged**2, axis=0))
        cost = error * np.where(good, 1, 1e3)
        enough = cost <= np.maximum(1.25 * cost.min(axis=0), _GOOD_ERROR)
        chosen = np.argmax(enough, axis=0), np.arange(len(centres))
        width = np.maximum(widths[chosen], 0.3 * amplitude.knots[at]) / (step * centres)
        time = np.where(present[at], guessed + late[chosen], np.nan)
        rows.append(np.array([time, error[chosen], width, snr[chosen], good[chosen]]))
    time, error, width, snr, good = np.swapaxes(rows, 0, 1)
    trusted = np.array([_in_runs(*row) for row in zip(good == 1, width, snr, strict=True)])
    return Points(centres, delays[:, at], usable[:, at], time, error, width, snr, trusted)
