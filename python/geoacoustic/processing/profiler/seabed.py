"""The seabed: the first echo that lasts from trace to trace, however strong those below it."""

import numpy as np

from geoacoustic.model.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array, Pulse
from geoacoustic.processing.profiler.peaks import Peaks, gathered
from geoacoustic.processing.profiler.recognition import Source

_CANDIDATES = 10
_WEAKEST = 0.03  # of the trace's strongest echo
_BURIED = 0.5  # what an echo loses, of a reward of 1, for lying under another
_STEP, _JUMP, _HOLD = 0.3, 12.0, 0.3  # the costs of a usual step, of any jump, and of no pick


def noise_floor(envelope: Array, ends: Array, pulse: Pulse) -> Array:
    """Each trace's Rayleigh scale, from its quieter pixels."""
    coarse = envelope[:, :: pulse.pixels(2)]
    inside = np.arange(coarse.shape[1]) * pulse.pixels(2) < ends[:, None]
    ordered = np.sort(np.where(inside, coarse, np.inf), axis=1)
    fraction, size = pulse.noise_quantile(0.25)
    rank = (inside.sum(axis=1) * fraction).astype(int)
    return np.asarray(ordered[np.arange(len(ends)), rank] / size)


def _by_trace(peaks: Peaks, values: Array, traces: int) -> Array:
    """The greatest of `values` in each peak's trace."""
    most = np.zeros(traces)
    np.maximum.at(most, peaks.trace, values)
    return np.asarray(most[peaks.trace])


def _echoes(envelope: Array, noise: Array, first: Array, delays: Array, pulse: Pulse) -> Peaks:
    """Peaks that rise clear of what precedes them. `snr` is how sure each is, from 0 to 1."""
    allowed = envelope > 3.3 * noise[:, None].astype(np.float32)
    peaks = Peaks.find(envelope, allowed)
    peaks = peaks[peaks.height > peaks.sidelobes(pulse, len(envelope))]
    lags = np.round(np.arange(2.5, 14, 1.5) * pulse.cell).astype(int)
    before = np.sort(gathered(envelope, peaks.trace, peaks.pixel.astype(int)[:, None] - lags))
    sharp = peaks.height > 3 * before[:, len(lags) // 2]
    if pulse.length:
        # The end of the transmission leaves a faint copy of it, one sweep later.
        time = delays[peaks.trace] + peaks.pixel * pulse.step
        loudest = envelope.max(axis=1)[peaks.trace]
        sharp &= (time > 1.1 * pulse.length) | (peaks.height > 0.003 * loudest)
    peaks = peaks[sharp & (peaks.pixel >= first[peaks.trace])]
    strongest = _by_trace(peaks, peaks.height, len(envelope))
    floor = np.maximum(3.3 * noise[peaks.trace], _WEAKEST * strongest)
    sure = np.clip(2 * np.log2(peaks.height / floor), 0, 1)
    return Peaks(peaks.trace, peaks.pixel, peaks.height, sure)[sure > 0]


def _edges(envelope: Array, first: Array, pulse: Pulse) -> Peaks:
    """Steps up from the water into scattering sediment, in the same form as `_echoes`."""
    short, long = max(3, pulse.pixels(2)), max(6, pulse.pixels(5))
    after = ndimage.uniform_filter1d(envelope, short, origin=-(short // 2), mode="nearest")
    before = ndimage.uniform_filter1d(envelope, long, origin=(long - 1) // 2, mode="nearest")
    before = np.concatenate([before[:, :1], before[:, :-1]], axis=1)
    late = np.arange(envelope.shape[1]) >= first[:, None]
    top = np.median(np.max(after * late, axis=1))
    ratio = (after + 0.1 * top) / (before + 0.1 * top + 1e-30)
    rise = np.maximum(after - before, 0)
    peaks = Peaks.find(rise * np.sqrt(ratio), late & (ratio > 1.4))
    at = peaks.trace, np.round(peaks.pixel).astype(int)
    sure = np.clip(np.log(ratio[at]) / np.log(4), 0, 1) ** 2
    return Peaks(peaks.trace, peaks.pixel, peaks.height, sure)


def _best_path(times: Array, rewards: Array, scales: Array) -> Array:
    """Viterbi's path through each trace's candidates, or -1 where it holds its last time."""
    traces, hold = times.shape[0], times.shape[1]
    times = np.c_[times, np.zeros(traces)]
    costs = np.c_[-rewards, np.full(traces, _HOLD)]
    came = np.zeros(times.shape, int)
    total, states = np.r_[costs[0, :hold], np.inf], np.arange(hold + 1)
    for i in range(1, traces):
        times[i, hold] = times[i - 1, total.argmin()]
        moves = np.minimum(np.abs(times[i, :, None] - times[i - 1]) * (_STEP / scales[i]), _JUMP)
        moves += total
        came[i] = moves.argmin(axis=1)
        total = moves[states, came[i]] + costs[i]
    path = np.empty(traces, int)
    path[-1] = total.argmin()
    for i in range(traces - 1, 0, -1):
        path[i - 1] = came[i, path[i]]
    return np.where(path == hold, -1, path)


def pick_seabed(
    source: Source, envelope: Array, noise: Array, delays: Array, blank: float
) -> tuple[Array, Array]:
    """Each trace's seabed in s since transmission, and its echo's height; NaN if it shows none."""
    pulse, traces = source.pulse, len(envelope)
    first = np.maximum((blank - delays) / pulse.step, 2 * pulse.cell)
    if source.diffuse:
        peaks = _edges(envelope, first, pulse)
    else:
        peaks = _echoes(envelope, noise, first, delays, pulse)
    # Keep the strongest, and the earliest of the sure.
    early = (peaks.snr > 0.6) & (peaks.ranks((peaks.snr > 0.6) - peaks.pixel / 1e6) < 4)
    merit = peaks.height / (_by_trace(peaks, peaks.height, traces) + 1e-30) + early
    peaks = peaks[peaks.ranks(merit) < _CANDIDATES]
    picked, height = np.full((2, traces), np.nan)
    if not len(peaks):
        return picked, height
    live, row = np.unique(peaks.trace, return_inverse=True)
    column = np.arange(len(peaks)) - np.searchsorted(peaks.trace, peaks.trace)
    times, sure, heights = np.zeros((3, len(live), _CANDIDATES))
    times[row, column] = delays[peaks.trace] + peaks.pixel * pulse.step
    sure[row, column], heights[row, column] = peaks.snr, peaks.height
    above = np.c_[np.zeros(len(live)), np.maximum.accumulate(sure, axis=1)[:, :-1]]
    rewards = np.where(sure > 0, sure - _BURIED * above**2, -np.inf)
    # Slopes and heave make the usual step larger than a cell.
    strongest = times[np.arange(len(live)), heights.argmax(axis=1)]
    nearest = np.abs(times[1:] - strongest[:-1, None]).min(axis=1)
    usual = ndimage.percentile_filter(np.r_[0, nearest], 25, 31, mode="mirror")
    cell = pulse.cell * pulse.step
    path = _best_path(times, rewards, np.clip(3 * usual, cell, 15 * cell))
    # A rough seabed can leap for one ping, and a sure first echo nearby is better than none.
    found = np.flatnonzero(path >= 0)
    expected = np.interp(live, live[found], times[found, path[found]])
    near = (rewards > 0.9) & (np.abs(times - expected[:, None]) < 15 * cell) & (not source.diffuse)
    path = np.where((path < 0) & near.any(axis=1), near.argmax(axis=1), path)
    found = np.flatnonzero(path >= 0)
    picked[live[found]], height[live[found]] = (
        times[found, path[found]],
        heights[found, path[found]],
    )
    # Noise alone gives a path too, but only of scattered and doubtful picks.
    support = np.zeros(traces)
    support[live[found]] = sure[found, path[found]]
    least = 0.15 if source.diffuse else 0.35
    picked[(ndimage.uniform_filter1d(support, 21) < least) & (support < 1)] = np.nan
    if source.diffuse:
        at = np.flatnonzero(np.isfinite(picked))
        start = np.round((picked[at] - delays[at]) / pulse.step).astype(int)
        window = gathered(envelope, at, start[:, None] + np.arange(pulse.pixels(3) + 1))
        height[at] = window.max(axis=1)
        if source.compressor:  # a zero-phase pulse arrives at its peak, not at its onset
            picked[at] = delays[at] + (start + window.argmax(axis=1)) * pulse.step
    return picked, height
