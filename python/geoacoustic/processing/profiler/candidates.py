"""The echoes of each trace that might be its seabed, and how sure it is that each is an echo."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.background import noise_ahead
from geoacoustic.processing.profiler.compression import Array, Pulse
from geoacoustic.processing.profiler.peaks import GROUP, Peaks, gathered, long_means, window_means
from geoacoustic.processing.profiler.recognition import Source

MOST = 10  # candidates in a trace
_WEAKEST = 0.03  # of the trace's strongest echo
_NOISE_PEAK = 3.3  # Rayleigh scales, which noise passes in 1 cell of 230
_RAYLEIGH_MEAN = 1.25
_OVER_RINGING = 1.3  # what the ringing may reach, over its usual level
_IN_RINGING = 0.2  # of the strongest echo: a weaker step within the ringing is only its variation
_DIPS = (0.0, -0.35, 0.35, -0.9, 0.9)  # cells a trace, along which steps are averaged
# Steps are sought in single traces, then in stacks, then in stacks under longer windows. These are
# the traces in the stack, and the cells after and before the step.
_SCALES = ((1, 2, 5), (9, 2, 5), (15, 6, 12))
_CHANCE, _CERTAIN = 3.0, 6.0  # a step's size, in standard deviations of the noise
_ROWS = 96
_FLAT = 61  # traces for which a rise in gain keeps its time
_DYING_TRACES, _DYING_CELLS = 28, 120  # an echo's mean over these traces falls within these cells,
_DIES = 4.5, 7.0  # and by this many standard errors: the least of so many cells is itself 2.5 down
_LEAST_OF_FEW = 1.15  # the water's mean level, over that of its quietest part
_SLIGHT, _PLAIN = 0.12, 0.7  # a step's size, as the logarithm of its ratio


@dataclass(frozen=True)
class Candidates:
    """Arrays of (trace, candidate), in order of time. `sure` runs up to 1, and is 0 for none."""

    time: Array
    sure: Array
    height: Array

    @classmethod
    def of(cls, peaks: Peaks, delays: Array, step: float) -> Self:
        """Keeps the strongest, and the earliest of the sure. The peaks' `snr` is how sure."""
        early = (peaks.snr > 0.6) & (peaks.ranks((peaks.snr > 0.6) - peaks.pixel / 1e6) < 4)
        merit = peaks.height / (_by_trace(peaks, peaks.height, len(delays)) + 1e-30) + early
        peaks = peaks[peaks.ranks(merit + peaks.snr) < MOST]
        at = peaks.trace, np.arange(len(peaks)) - np.searchsorted(peaks.trace, peaks.trace)
        time, sure, height = np.zeros((3, len(delays), MOST))
        time[at] = delays[peaks.trace] + peaks.pixel * step
        sure[at], height[at] = peaks.snr, peaks.height
        return cls(time, sure, height)


def _by_trace(peaks: Peaks, values: Array, traces: int) -> Array:
    """The greatest of `values` in each peak's trace."""
    most = np.zeros(traces)
    np.maximum.at(most, peaks.trace, values)
    return np.asarray(most[peaks.trace])


def _ramp(values: Array, low: float, high: float) -> Array:
    return np.asarray(np.clip((values - low) / (high - low), 0, 1))


def _neighbours(peaks: Peaks, delays: Array, pulse: Pulse) -> Array:
    """How many of the six nearest traces have a peak in line with each, along the best dip."""
    cells = (peaks.pixel + (delays - delays.min())[peaks.trace] / pulse.step) / pulse.cell
    stride = cells.max(initial=0) + 20
    keys = peaks.trace * stride + cells
    lags = np.array([-3, -2, -1, 1, 2, 3])[:, None]
    counts = []
    for dip in _DIPS:
        wanted = keys + lags * (stride + dip)
        counts.append(np.sum(keys.searchsorted(wanted + 0.7) > keys.searchsorted(wanted - 0.7), 0))
    return np.asarray(np.max(counts, axis=0))


def echoes(
    envelope: Array,
    noise: Array,
    ring: Array,
    ends: Array,
    delays: Array,
    first: Array,
    pulse: Pulse,
) -> Peaks:
    """Peaks that rise clear of the noise, of the ringing, and of what precedes them."""
    whole = ends - round(pulse.length / pulse.step)
    limit = noise_ahead(envelope, whole, noise, pulse)
    limit = np.maximum(limit / _RAYLEIGH_MEAN, noise[:, None].astype(np.float32), out=limit)
    limit *= _NOISE_PEAK
    peaks = Peaks.find(envelope, envelope > limit)
    peaks = peaks[peaks.height > peaks.sidelobes(pulse, len(envelope))]
    if ring.size:
        ring = _OVER_RINGING * ndimage.maximum_filter1d(ring, 3)
        limit[:, : ring.shape[1]] += ring
    at = peaks.pixel.astype(int)[:, None] - np.round(np.arange(2.5, 14, 1.5) * pulse.cell).astype(
        int
    )
    before = gathered(envelope, peaks.trace, at) * (at >= 0)
    rung = gathered(ring, peaks.trace, at) * (at < ring.shape[1]) if ring.size else 0 * before
    sharp = peaks.height > 3 * np.sort(before - rung)[:, at.shape[1] // 2]
    if ring.size:  # a weak peak that is no higher than the ringing before it may be its next lobe
        beyond = envelope[:, ring.shape[1] :].max(axis=1, initial=0)[peaks.trace]
        sharp &= peaks.height > np.minimum(np.sort(rung[:, :3])[:, 1], _IN_RINGING * beyond)
    if pulse.length:
        # The end of the transmission leaves a faint copy of it, one sweep later.
        time = delays[peaks.trace] + peaks.pixel * pulse.step
        loudest = envelope.max(axis=1)[peaks.trace]
        sharp &= (time > 1.1 * pulse.length) | (peaks.height > 0.003 * loudest)
    clear = peaks.height / np.maximum(limit[peaks.trace, np.round(peaks.pixel).astype(int)], 1e-30)
    peaks = Peaks(peaks.trace, peaks.pixel, peaks.height, clear)
    peaks = peaks[sharp & (clear > 1) & (peaks.pixel >= first[peaks.trace])]
    sure = _ramp(np.log2(peaks.snr), 0, 0.5)
    if np.any(sure < 1):  # noise does not repeat from trace to trace
        sure = np.maximum(sure, _ramp(_neighbours(peaks, delays, pulse), 2, 4))
    share = peaks.height / _by_trace(peaks, peaks.height, len(envelope))
    sure = np.minimum(sure, _ramp(np.log2(share / _WEAKEST), 0, 0.5))
    return Peaks(peaks.trace, peaks.pixel, peaks.height, sure)[sure > 0]


def _along_dips(image: Array, length: int, cell: float) -> Array:
    """The greatest of the means of `length` traces, an odd multiple of 3, along each dip."""
    if length == 1:
        return image
    reach, width = length // 2, image.shape[1]
    margin = int(np.ceil(max(_DIPS) * cell * reach)) + 2
    padded = np.pad(
        np.pad(image, [(reach + 1,) * 2, (0, 0)], "reflect"), [(0, 0), (margin, margin)]
    )
    best, stride = np.empty_like(image), padded.shape[1]
    # In the flattened array a dip is a stride. A few rows at a time stay in the cache.
    for first in range(0, len(image), _ROWS):
        out = best[first : first + _ROWS]
        flat, size = padded[first : first + len(out) + length + 1].ravel(), len(out) * stride
        most = np.full(size, -np.inf, image.dtype)
        for dip in _DIPS:  # by threes, and then those sums
            near = stride + round(dip * cell)
            threes = flat[: -2 * near] + flat[near:-near] + flat[2 * near :]
            lags = range(1 - reach, reach, 3)
            starts = [(reach + 1 + n) * stride + round(dip * cell * n) - near for n in lags]
            total = threes[starts[0] :][:size] + threes[starts[1] :][:size]
            for start in starts[2:]:
                total += threes[start : start + size]
            np.maximum(most, total, out=most)
        np.multiply(most.reshape(-1, stride)[:, margin : margin + width], 1 / length, out=out)
    return best


def _windows(image: Array, after: int, before: int) -> tuple[Array, Array]:
    """The means from each pixel on, and of those before it."""
    moved = np.pad(image[:, :-1], [(0, 0), (before, 0)], "edge")
    earlier = window_means(moved, 0, before - 1, 1)[:, : image.shape[1]]
    return window_means(image, 0, after - 1, 1), earlier


class _Rises:
    """The step at each pixel, as the logarithm of the ratio of the windows on either side."""

    def __init__(self, image: Array, least: Array, windows: tuple[int, int], pulse: Pulse) -> None:
        """`image` is 1 where it is silent, and no window before a step counts as under `least`."""
        self.after, before = _windows(image, *windows)
        reach = least.shape[1]
        before[:, :reach] = np.maximum(before[:, :reach], least)
        self._before, self.ratio = before, self.after / before
        self.rise = self.after - before
        np.maximum(self.rise, 0, out=self.rise)
        self.rise *= np.sqrt(self.ratio)
        np.log(self.ratio, out=self.ratio)
        share = self._share(some := np.s_[::3, :: windows[0]])
        noisy = share >= np.median(share)
        self._scatter = 1.48 * np.median((np.abs(self.ratio[some]) / share)[noisy]) + 1e-3
        np.minimum(self.ratio, 2 * _PLAIN, out=self.ratio)
        self._level = long_means(self.after, _DYING_TRACES)
        ahead = pulse.pixels(_DYING_CELLS)
        self._low = ndimage.minimum_filter1d(
            self._level, ahead, origin=-(ahead // 2), mode="nearest"
        )
        self._flat = long_means(self.ratio, _FLAT)

    def _share(self, at: tuple[Array, Array] | tuple[slice, slice]) -> Array:
        """Of the level that is noise, and not the floor under it, which does not vary."""
        return np.asarray(
            np.maximum(1 - 1 / np.minimum(self.after[at], self._before[at] * 1.5), 0.1)
        )

    def deviation(self, at: tuple[Array, Array]) -> Array:
        return np.asarray(self._scatter * self._share(at))

    def from_gain(self, at: tuple[Array, Array]) -> Array:
        """The part of each step that a rise in the receiver's gain explains.

        That comes at one time in ping after ping, and does not die away as an echo does.
        """
        trace, pixel = at
        last, half = len(self.ratio) - 1, min(_FLAT, len(self.ratio)) // 2
        middles = np.clip([trace - half, trace, trace + half], min(half, last - half), last - half)
        flat = self._flat[middles // GROUP, pixel].max(axis=0)
        near = trace // GROUP, pixel
        level = self._level[near]
        error = self._scatter * np.maximum(1 - 1 / level, 0.1) / min(_DYING_TRACES, last + 1) ** 0.5
        dies = _ramp(np.log(level / self._low[near]) / error, *_DIES)
        return np.asarray(np.maximum(flat, 0) * (1 - dies))


def _near(peaks: Peaks, others: Peaks, reach: float, width: int) -> Array:
    keys, wanted = (p.trace * 2.0 * (width + reach) + p.pixel for p in (others, peaks))
    keys = np.sort(keys)
    return np.asarray(keys.searchsorted(wanted + reach) > keys.searchsorted(wanted - reach))


def steps(
    source: Source, envelope: Array, ring: Array, ends: Array, first: Array, lasting: bool = False
) -> Peaks:
    """Rises from the water into scattering sediment, in the same form as `echoes`.

    With `lasting`, a rise counts even if it never dies away, as one of gain would not.
    """
    pulse, width = source.pulse, envelope.shape[1]
    late = np.arange(width) >= first[:, None]
    excess, reach = envelope * late, ring.shape[1]
    excess[:, :reach] -= ring
    top = ndimage.median_filter(excess.max(axis=1), 15, mode="mirror")[:, None]
    # A floor under the ratios, so that a step in a silent trace is not infinite.
    floor = np.maximum(_WEAKEST * top, max(1.5 * source.quantum, 1e-9)).astype(np.float32)
    image = envelope / floor + 1
    for row in np.flatnonzero(ends < width - 1):
        image[row, ends[row] :] = image[row, ends[row] * 3 // 4 : ends[row] + 1].mean()
    # The transmission is divided out, and what lies above the window is taken to be water.
    water = window_means(image[:, : reach + pulse.pixels(60)], 4, 4, 0)
    water = window_means(water, pulse.pixels(4), pulse.pixels(4), 1)
    water = _LEAST_OF_FEW * (water.min(axis=1, keepdims=True) - 1) + 1
    image[:, :reach] *= np.minimum(water / (ring / floor + 1), 1)
    image, late = np.c_[water, image], np.c_[late[:, :1], late]
    least = np.broadcast_to(water, (len(image), min(reach + pulse.pixels(6), width)))

    found: list[Peaks] = []
    windows = 0, 0
    for length, after, before in _SCALES:
        wanted = max(pulse.pixels(after), after + 1), max(pulse.pixels(before), before + 1)
        if wanted != windows:
            rises = _Rises(image, least, windows := wanted, pulse)
        stack = _along_dips(rises.ratio, length, pulse.cell)
        # The ratio saturates at a strong step, so the rise itself helps to place it.
        place = rises.rise if length == 1 else stack + 0.02 * rises.rise / (rises.rise + 10)
        peaks = Peaks.find(np.maximum(place, 0), late & (stack > _SLIGHT))
        at = peaks.trace, np.round(peaks.pixel).astype(int)
        size, deviation = stack[at], rises.deviation(at)
        own = size if lasting else size - rises.from_gain(at)
        sure = _ramp(own / deviation * length**0.5, _CHANCE, _CERTAIN) * _ramp(
            own / size, 0.15, 0.35
        )
        sure *= _ramp(own, _SLIGHT, _PLAIN if length > 1 else 2 * _PLAIN)
        # Under heave a stack has steps where no one trace has.
        sure *= rises.ratio[at] > np.minimum(0.5 * size, size - 2.5 * deviation)
        height = (rises.after[at] - 1) * floor[at[0], 0]
        sure *= (at[1] > reach + windows[0]) | (height > _IN_RINGING * top[at[0], 0]) | (not reach)
        peaks = Peaks(peaks.trace, peaks.pixel - 1, height, sure)[sure > 0.02]
        if not source.coarse:  # nor may it be a sidelobe of what follows
            lags = np.round(np.arange(3, 13) * pulse.cell).astype(int)
            pixels = np.round(peaks.pixel).astype(int)[:, None] + lags + windows[0] // 2
            lobes = gathered(envelope, peaks.trace, pixels) * pulse.sidelobes(lags)
            peaks = peaks[peaks.height > 0.6 * lobes.max(axis=1)]
        # A finer scale places a step better, and a coarser one is surer of a weak step.
        for finer in found:
            peaks = peaks[~_near(peaks, finer[finer.snr > 0.6], windows[0], width)]
        found = [p[(p.snr > 0.6) | ~_near(p, peaks, windows[0], width)] for p in found] + [peaks]
    joined = Peaks(*(np.concatenate([vars(p)[name] for p in found]) for name in vars(found[0])))
    return joined[np.lexsort((joined.pixel, joined.trace))]
