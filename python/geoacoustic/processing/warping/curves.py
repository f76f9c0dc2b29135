"""Measuring each mode's group delay, and judging where that can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoacoustic.io.audio import Recording
from geoacoustic.model.checks import Floats
from geoacoustic.model.deferred import fft
from geoacoustic.processing.warping.guide import Guide, Spectrum, phases
from geoacoustic.processing.warping.transform import Warp, filter_mode

_WIDTHS = 0.04 * 1.3 ** np.arange(8)  # of the Gaussian windows that are tried, over the frequency
_GOOD_ERROR, _WORST_ERROR = 1e-3, 3e-3  # s
_LEAST_SNR = 12.0
_MOST_SWEEP = 0.03  # s, by which the delay may change over the width of a window
_PASSES = 2


@dataclass(frozen=True)
class Curve:
    mode: int
    frequency: Floats
    time: Floats


def _gaps(delays: Floats) -> Floats:
    """The time from each mode to its nearest neighbour."""
    apart = np.nan_to_num(np.abs(np.diff(delays, axis=0)), nan=1.0)
    edge = np.ones((1, delays.shape[1]))
    return np.asarray(np.maximum(np.minimum(np.r_[edge, apart], np.r_[apart, edge]), 1e-4))


def _fit_modes(frequencies: Floats, spectrum: Spectrum, delays: Floats) -> Spectrum:
    """Each mode's part, by least squares with amplitudes too smooth to imitate a neighbour."""
    carriers = np.exp(-2j * np.pi * phases(frequencies, delays))
    columns, owners = [], []
    for mode, (delay, gap) in enumerate(zip(delays, _gaps(delays), strict=True)):
        present = ~np.isnan(delay)
        spacing = np.maximum(1.5 / gap, 0.15 * frequencies)
        knot = np.cumsum(present / spacing) * (frequencies[1] - frequencies[0])
        knot *= np.ceil(knot[-1]) / max(knot[-1], 1e-9)
        for centre in range(round(knot[-1]) + 1 if present.any() else 0):
            columns.append(present * np.maximum(1 - np.abs(knot - centre), 0) * carriers[mode])
            owners.append(mode)
    basis = np.array(columns)
    gram = basis.conj() @ basis.T
    amplitudes = np.linalg.solve(
        gram + np.diag(1e-3 * gram.diagonal() + 1e-9), basis.conj() @ spectrum
    )
    return np.asarray((np.arange(len(delays))[:, None] == owners) @ (amplitudes[:, None] * basis))


@dataclass(frozen=True)
class _Point:
    frequency: float
    offset: float  # from the guide (s)
    width: float  # Hz
    trusted: bool


def _measure(
    frequencies: Floats,
    mode: Spectrum,
    rest: Spectrum,
    centre: float,
    gap: float,
    slope: float,
    floor: Floats,
) -> _Point:
    """The delay of a compressed mode near one frequency, in the narrowest window that will do."""
    length = fft.next_fast_len(8 * len(frequencies))
    lags = fft.fftfreq(length, frequencies[1] - frequencies[0])
    point = None
    for width in _WIDTHS * centre:
        resolution = 1 / (2 * np.pi * width)
        resolved = gap > 1.3 * resolution
        if width * slope > _MOST_SWEEP and point:
            break
        if not resolved and width < _WIDTHS[-1] * centre:
            continue
        window = np.exp(-0.5 * ((frequencies - centre) / width) ** 2) * (mode != 0)
        power, clutter = (
            np.abs(fft.ifft([window * mode, window * rest], length, norm="forward")) ** 2
        )
        near = np.flatnonzero(np.abs(lags) <= max(3 * resolution, lags[2]))
        peak = near[np.argmax(power[near])]
        noise = max(
            clutter[np.abs(lags) < 12 * resolution].mean(), np.sum(window**2 * floor), 1e-300
        )
        snr = power[peak] / noise
        before, at, after = np.log(power[[peak - 1, peak, (peak + 1) % length]] + 1e-300)
        bend = 2 * at - before - after
        is_peak = at > max(before, after)
        # The pulse's own curvature gives the bandwidth that really contributes.
        error = lags[1] / np.sqrt(2 * bend * snr) if is_peak else np.inf
        offset = lags[peak] + (lags[1] * (after - before) / (2 * bend) if is_peak else 0)
        # A delay belongs to the frequency at which the window's energy lies.
        weights = window * np.abs(mode) + 1e-300
        lopsided = abs(np.average(frequencies, weights=weights) - centre) > 0.5 * width
        trusted = resolved and snr > _LEAST_SNR and error < _WORST_ERROR and not lopsided
        point = _Point(centre, offset, width, bool(trusted))
        if trusted and error < _GOOD_ERROR:
            break
    assert point is not None
    return point


def _in_runs(points: list[_Point]) -> list[_Point]:
    """The trusted points in runs that are longer than one window, as noise alone rarely makes."""
    trusted = np.array([False, *(point.trusted for point in points), False])
    edges = np.flatnonzero(np.diff(trusted)).reshape(-1, 2)
    runs = [points[first:last] for first, last in edges]
    return [
        point
        for run in runs
        if run[-1].frequency - run[0].frequency > 2 * run[len(run) // 2].width
        for point in run
    ]


def _thinned(points: list[_Point]) -> list[_Point]:
    """Points that share nearly all their window say the same thing twice."""
    kept = points[:1]
    for point in points[1:]:
        if point.frequency - kept[-1].frequency >= 0.4 * min(point.width, kept[-1].width):
            kept.append(point)
    return kept


def measure_curves(
    recording: Recording,
    bins: slice,
    guide: Guide,
    spacing: float,
    bands: Mapping[int, tuple[float, float]],
) -> list[Curve]:
    """`recording` is whitened and starts at time zero. `bands` overrides usable bands."""
    count = len(recording.samples)
    frequencies = fft.rfftfreq(count, 1 / recording.rate)[bins]
    advance = np.exp(2j * np.pi * frequencies * guide.origin)
    spectrum = fft.rfft(recording.samples)[bins] * advance
    centres = np.unique(np.geomspace(frequencies[1], frequencies[-2], 64).round(1))
    # Slightly early, since whatever precedes the origin is lost.
    warp = Warp(guide.origin - 0.5 / frequencies[-1], guide.travel)
    delays = guide.delays.copy()
    found: dict[int, Curve] = {}
    for _ in range(_PASSES):
        parts, gaps = _fit_modes(frequencies, spectrum, delays), _gaps(delays)
        rest = spectrum - parts.sum(axis=0)
        whole = np.zeros(count // 2 + 1, complex)
        whole[bins] = rest / advance
        residual = Recording(fft.irfft(whole, count), recording.rate)
        for index, delay in enumerate(delays):
            present = ~np.isnan(delay)
            if present.sum() < 8:
                continue
            # With the other modes taken out first, little of them leaks through the mask.
            filtered = filter_mode(
                residual, warp, frequencies[present], guide.origin + delay[present], spacing
            )
            compress = present * np.exp(2j * np.pi * phases(frequencies, delay))
            mode = (parts[index] + fft.rfft(filtered.samples)[bins] * advance) * compress
            slope = np.nan_to_num(np.abs(np.gradient(guide.delays[index], frequencies)), nan=1.0)
            points = [
                _measure(
                    frequencies,
                    mode,
                    rest * compress,
                    f,
                    np.interp(f, frequencies, gaps[index]),
                    np.interp(f, frequencies, slope),
                    np.abs(rest) ** 2,
                )
                for f in centres[centres >= frequencies[present][0]]
            ]
            if index + 1 in bands:
                low, high = bands[index + 1]
                points = [point for point in points if low <= point.frequency <= high]
            else:
                points = _in_runs(points)
            found.pop(index, None)
            if points:
                where, offsets = np.transpose([(point.frequency, point.offset) for point in points])
                delay += np.interp(frequencies, where, offsets)
                kept = np.array([point.frequency for point in _thinned(points)])
                found[index] = Curve(
                    index + 1, kept, guide.origin + np.interp(kept, frequencies, delay)
                )
    return [found[index] for index in sorted(found) if len(found[index].time) >= 3]
