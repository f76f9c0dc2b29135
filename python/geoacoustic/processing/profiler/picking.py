"""The first pass over a line: its seabed, its reflectors and a picture of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.background import noise_floor, ringing
from geoacoustic.processing.profiler.candidates import MOST
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.detection import detect, ripple
from geoacoustic.processing.profiler.guides import Corridor, Guide
from geoacoustic.processing.profiler.peaks import Peaks, gathered, running_mean, shifted
from geoacoustic.processing.profiler.recognition import Source, saturates
from geoacoustic.processing.profiler.seabed import SAME_ECHO, Seabed, pick_seabed
from geoacoustic.processing.profiler.settings import Settings
from geoacoustic.processing.profiler.speckle import FLANKS, contrasts
from geoacoustic.processing.profiler.tracking import MAX_GAP, Linker, supported

PICK = np.dtype(
    [
        ("trace", "i4"),
        ("reflector", "i4"),  # minus its guide's number, if it has a guide
        ("time", "f8"),
        ("height", "f4"),
        ("snr", "f4"),
        ("contrast", "f2", 2 * len(FLANKS)),
        ("persistence", "f2"),
    ]
)
_BLOCK_SAMPLES = 3_000_000
_HALO = 48  # traces on each side of a block that only give it context
_SECTION_TRACES, _SECTION_PIXELS = 1600, 4000
_DIFFUSE_STACK = 11
_GUIDED = 0.6  # of the threshold: along a guide, fainter peaks will do


@dataclass(frozen=True)
class Picked:
    """One block's findings, or a whole line's. Times are in s since transmission."""

    seabed: Array  # NaN where there is none
    seabed_height: Array
    seabed_snr: Array
    seabed_doubt: Array
    others: Array  # the times of each trace's other candidates for the seabed
    saturated: Array  # the recorder, at the seabed's echo
    picks: Array  # of PICK, in order of trace and time
    shown: Array  # the traces in `image`
    image: Array  # their envelopes, thinned by `thinning`

    @classmethod
    def joined(cls, blocks: list["Picked"]) -> "Picked":
        return cls(*(np.concatenate([vars(b)[name] for b in blocks]) for name in vars(blocks[0])))


def blocks(source: Source, traces: int, halo: int) -> Iterator[tuple[int, int, slice]]:
    """Each block's first and last trace with its halo, and its own part of them."""
    size = int(np.clip(_BLOCK_SAMPLES // source.count, 32, 2000))
    for start in range(0, traces, size):
        first, stop = max(start - halo, 0), min(start + size, traces)
        yield first, min(stop + halo, traces), slice(start - first, stop - first)


def thinning(source: Source) -> int:
    return int(source.count * source.interval / source.pulse.step / _SECTION_PIXELS) + 1


def stack_length(source: Source, settings: Settings) -> int:
    return settings.stack or (_DIFFUSE_STACK if source.diffuse else 1)


def shortest_reflector(source: Source, settings: Settings, traces: int) -> int:
    usual = max(15, 3 * stack_length(source, settings))
    return settings.min_length or min(usual, (traces + 1) // 2)


def _without_scraps(picks: Array, first: int, stop: int, shortest: int) -> Array:
    """Drops the short reflectors that begin and end within a block, to save memory."""
    _, which, counts = np.unique(picks["reflector"], return_inverse=True, return_counts=True)
    at_edge = (picks["trace"] <= first + MAX_GAP) | (picks["trace"] >= stop - MAX_GAP - 1)
    counts[which[at_edge | (picks["reflector"] < 0)]] = shortest
    return np.asarray(picks[counts[which] >= shortest])


def bridged(values: Array) -> Array:
    """With straight lines across the NaN."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


@dataclass(frozen=True)
class _Flattened:
    """A block's envelopes, shifted so that the seabed lies at pixel `top`."""

    image: Array
    first: Array  # each row's first pixel in its trace
    datum: Array  # the seabed's pixel in each trace
    top: int


def _flattened(source: Source, envelope: Array, seabed: Array, ends: Array) -> _Flattened:
    # The onset of a diffuse seabed jitters, which would blur the stack.
    datum = running_mean(seabed, 5)[0] if source.diffuse else seabed
    top = source.pulse.pixels(4)
    first = np.round(datum).astype(int) - top
    width = int(np.clip(np.max(ends - first), 2 * top, envelope.shape[1] + top))
    return _Flattened(shifted(envelope, first, width), first, datum, top)


def _peaks(source: Source, flat: _Flattened, ends: Array, stack: int, threshold: float) -> Peaks:
    """Those below the seabed, in the pixels of the unflattened traces."""
    pulse, first = source.pulse, flat.first
    whole = ends - first - round(pulse.length / pulse.step)
    peaks = detect(flat.image, whole, flat.top, pulse, stack, source.diffuse, threshold)
    peaks = Peaks(peaks.trace, peaks.pixel + first[peaks.trace], peaks.height, peaks.snr)
    if stack > 1:  # the stack falls away wherever one of its traces has ended
        ends = ndimage.minimum_filter1d(ends - first, stack) + first - pulse.pixels(6)
    reach = max(2 * pulse.cell, pulse.length / pulse.step / 2)
    return peaks[peaks.pixel < ends[peaks.trace] - reach]


def _along_guide(
    peaks: Peaks, times: Array, corridor: Corridor, datum: Array, cell: float
) -> Array:
    """The indices of the peaks on the most continuous path through a corridor."""
    away = np.abs(times - corridor.time[peaks.trace])
    inside = np.flatnonzero(away < corridor.width[peaks.trace])
    if not len(inside):
        return inside
    inside = inside[peaks[inside].ranks(-away[inside]) < MOST]
    trace, live = peaks.trace[inside], np.flatnonzero(np.isfinite(corridor.time))
    at = trace - live[0], np.arange(len(trace)) - np.searchsorted(trace, trace)
    index, (time, sure) = np.zeros((len(live), MOST), int), np.zeros((2, len(live), MOST))
    index[at], time[at], sure[at] = inside, times[inside], 1
    # A bed tends to follow the seabed.
    path, _ = corridor.path(live, time, sure, sure, np.full(len(live), cell), datum[live])
    return np.asarray(index[path >= 0, path[path >= 0]])


class _Reflectors:
    """Finds and numbers the reflectors of one block after another."""

    def __init__(self, source: Source, settings: Settings, guides: Mapping[int, Guide]) -> None:
        self._source, self._threshold = source, settings.threshold
        self._stack = stack_length(source, settings)
        self._guides = {number: guide for number, guide in guides.items() if number > 1}
        self._linker = Linker(settings.threshold, *[1.0] * source.diffuse)
        # Longer ones may explain a multiple.
        self._scrap = shortest_reflector(source, settings, len(source.line)) // 3

    def pick(
        self, envelope: Array, ring: Array, seabed: Seabed, noise: Array, start: int, own: slice
    ) -> Array:
        source, threshold, stop = self._source, self._threshold, start + len(envelope)
        pulse, ends = source.pulse, source.ends(start, stop)
        delays, cell = source.line.headers.delay[start:stop], pulse.cell * pulse.step
        floor = (bridged(seabed.time) - delays) / pulse.step
        lobes = replace(pulse, ripple=ripple(envelope, floor, seabed.height, noise, pulse))
        flat = _flattened(source, envelope, floor, ends)
        lowest = threshold * (_GUIDED if self._guides else 1)
        peaks = _peaks(replace(source, pulse=lobes), flat, ends, self._stack, lowest)
        peaks = peaks[peaks.pixel > floor[peaks.trace] + pulse.cell]
        if self._stack > 1:  # a stack across a jump of the seabed puts echoes in the wrong place
            change = np.diff(floor + delays / pulse.step, prepend=floor[0] + delays[0] / pulse.step)
            jumps = np.abs(change) > max(2 * SAME_ECHO * pulse.cell, 5 * np.median(np.abs(change)))
            peaks = peaks[~ndimage.maximum_filter1d(jumps, self._stack + 4)[peaks.trace]]
        if ring.size:
            at = np.round(peaks.pixel).astype(int)
            rung = gathered(ring, peaks.trace, at[:, None] + np.arange(-1, 2)).max(axis=1)
            peaks = peaks[(at > ring.shape[1]) | (peaks.height > 3 * rung)]
        times = delays[peaks.trace] + peaks.pixel * pulse.step
        cells = (peaks.pixel - flat.datum[peaks.trace]) / pulse.cell
        level = (flat.datum + delays / pulse.step) / pulse.cell
        numbers, free = np.zeros(len(peaks), np.int32), peaks.snr > threshold
        for number, guide in self._guides.items():
            corridor = guide.corridor(np.arange(start, stop), cell)
            on = _along_guide(peaks, times, corridor, level * cell, cell)
            numbers[on], free[on] = -number, False
        free[free] = supported(peaks[free], cells[free], level, threshold)
        ours = (peaks.trace >= own.start) & (peaks.trace < own.stop)
        free &= ours
        local = Peaks(peaks.trace - own.start, peaks.pixel, peaks.height, peaks.snr)
        numbers[free] = self._linker.link(local[free], cells[free], level[own], start + own.start)
        kept = free | (ours & (numbers < 0))
        peaks, picks = peaks[kept], np.zeros(kept.sum(), PICK)
        picks["trace"], picks["reflector"] = start + peaks.trace, numbers[kept]
        picks["time"], picks["height"], picks["snr"] = times[kept], peaks.height, peaks.snr
        picks["contrast"], picks["persistence"] = contrasts(
            flat.image,
            peaks.trace,
            peaks.pixel - flat.first[peaks.trace],
            flat.top,
            pulse,
            source.quantum,
        )
        for number, guide in self._guides.items():
            on = picks[picks["reflector"] == -number]
            self._guides[number] = guide.resumed(on["trace"], on["time"], start + own.stop - _HALO)
        return _without_scraps(picks, start + own.start, start + own.stop, self._scrap)


def pick_line(source: Source, settings: Settings, guides: Mapping[int, Guide]) -> Iterator[Picked]:
    pulse, traces = source.pulse, len(source.line)
    reflectors = _Reflectors(source, settings, guides)
    shown = np.unique(np.linspace(0, traces - 1, min(traces, _SECTION_TRACES)).round().astype(int))
    thin, guide = thinning(source), guides.get(1)
    pixels = int(source.count * source.interval / pulse.step + 1e-6) // thin
    for start, stop, own in blocks(source, traces, _HALO):
        samples, ends = source.samples(start, stop), source.ends(start, stop)
        envelope = np.abs(source.analytic(samples))
        for row in np.flatnonzero(ends < envelope.shape[1] - 1):
            envelope[row, ends[row] :] = 0
        delays = source.line.headers.delay[start:stop]
        noise = noise_floor(envelope, np.maximum(ends, 1), pulse)
        ring = ringing(source.transmission, envelope, delays, noise)
        cell = pulse.cell * pulse.step
        corridor = guide.corridor(np.arange(start, stop), cell) if guide else None
        seabed = pick_seabed(source, envelope, noise, ring, ends, delays, settings.blank, corridor)
        if guide:
            at = np.flatnonzero(np.isfinite(seabed.time[: own.stop]))
            guide = guide.resumed(start + at, seabed.time[at], start + own.stop - _HALO)
        picks = np.zeros(0, PICK)
        if np.isfinite(seabed.time).any() and settings.max_horizons > 1:
            picks = reflectors.pick(envelope, ring, seabed, noise, start, own)
        some = shown[(shown >= start + own.start) & (shown < start + own.stop)]
        image = shifted(envelope[some - start], np.zeros(len(some), int), pixels * thin)
        snr = seabed.height / np.maximum(noise, 1e-9)
        onset = np.nan_to_num((seabed.time - delays) / source.interval).astype(int) - 8
        saturated = saturates(shifted(samples, onset, round(pulse.length / source.interval) + 32))
        image = image.reshape(-1, pixels, thin).max(axis=2)
        by_trace = seabed.time, seabed.height, snr, seabed.doubt, seabed.others, saturated
        time, height, snr, doubt, others, saturated = (values[own] for values in by_trace)
        yield Picked(time, height, snr, doubt, others, saturated, picks, some, image)
