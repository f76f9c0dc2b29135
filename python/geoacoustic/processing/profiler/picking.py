"""The first pass over a line: its seabed, its reflectors and a picture of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geoacoustic.model.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.detection import detect, ripple
from geoacoustic.processing.profiler.peaks import Peaks, running_mean, shifted
from geoacoustic.processing.profiler.recognition import Source, saturates
from geoacoustic.processing.profiler.seabed import noise_floor, pick_seabed
from geoacoustic.processing.profiler.settings import Settings
from geoacoustic.processing.profiler.tracking import MAX_GAP, Linker, supported

PICK = np.dtype(
    [("trace", "i4"), ("reflector", "i4"), ("time", "f8"), ("height", "f4"), ("snr", "f4")]
)
_BLOCK_SAMPLES = 3_000_000
_HALO = 48  # traces on each side of a block that only give it context
_SECTION_TRACES, _SECTION_PIXELS = 1600, 4000
_DIFFUSE_STACK = 11


@dataclass(frozen=True)
class Picked:
    """One block's findings, or a whole line's. Times are in s since transmission."""

    seabed: Array  # NaN where there is none
    seabed_height: Array
    seabed_snr: Array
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
    counts[which[at_edge]] = shortest
    return np.asarray(picks[counts[which] >= shortest])


def bridged(values: Array) -> Array:
    """With straight lines across the NaN."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def _reflectors(
    source: Source, settings: Settings, envelope: Array, seabed: Array, ends: Array
) -> tuple[Peaks, Array]:
    """Peaks below `seabed`, in the pixels of the unflattened traces, and their datum."""
    pulse, stack = source.pulse, stack_length(source, settings)
    # The onset of a diffuse seabed jitters, which would blur the stack.
    datum = running_mean(seabed, 5)[0] if source.diffuse else seabed
    top = pulse.pixels(4)
    first = np.round(datum).astype(int) - top
    width = int(np.clip(np.max(ends - first), 2 * top, envelope.shape[1] + top))
    whole = ends - first - round(pulse.length / pulse.step)
    image = shifted(envelope, first, width)
    peaks = detect(image, whole, top, pulse, stack, source.diffuse, settings.threshold)
    peaks = Peaks(peaks.trace, peaks.pixel + first[peaks.trace], peaks.height, peaks.snr)
    if stack > 1:  # the stack falls away wherever one of its traces has ended
        ends = ndimage.minimum_filter1d(ends - first, stack) + first - pulse.pixels(6)
    inside = peaks.pixel < ends[peaks.trace] - max(2 * pulse.cell, pulse.length / pulse.step / 2)
    return peaks[inside & (peaks.pixel > seabed[peaks.trace] + pulse.cell)], datum


def pick_line(source: Source, settings: Settings) -> Iterator[Picked]:
    pulse, traces = source.pulse, len(source.line)
    linker = Linker(settings.threshold, *[1.0] * source.diffuse)
    blank = settings.blank
    if blank is None:
        blank = min(0.003, 0.04 * source.count * source.interval)
    shown = np.unique(np.linspace(0, traces - 1, min(traces, _SECTION_TRACES)).round().astype(int))
    thin = thinning(source)
    scrap = shortest_reflector(source, settings, traces) // 3  # longer ones may explain a multiple
    pixels = int(source.count * source.interval / pulse.step + 1e-6) // thin
    for start, stop, own in blocks(source, traces, _HALO):
        samples, ends = source.samples(start, stop), source.ends(start, stop)
        envelope = np.abs(source.analytic(samples))
        for row in np.flatnonzero(ends < envelope.shape[1] - 1):
            envelope[row, ends[row] :] = 0
        delays = source.line.headers.delay[start:stop]
        noise = noise_floor(envelope, np.maximum(ends, 1), pulse)
        seabed, height = pick_seabed(source, envelope, noise, delays, blank)
        picks = np.zeros(0, PICK)
        if np.isfinite(seabed).any() and settings.max_horizons > 1:
            floor = (bridged(seabed) - delays) / pulse.step
            lobes = replace(pulse, ripple=ripple(envelope, floor, height, noise, pulse))
            seen = replace(source, pulse=lobes)
            peaks, datum = _reflectors(seen, settings, envelope, floor, ends)
            cells = (peaks.pixel - datum[peaks.trace]) / pulse.cell
            level = (datum + delays / pulse.step) / pulse.cell
            kept = supported(peaks, cells, level, settings.threshold)
            kept &= (peaks.trace >= own.start) & (peaks.trace < own.stop)
            peaks = peaks[kept]
            picks = np.zeros(len(peaks), PICK)
            picks["trace"], picks["height"] = start + peaks.trace, peaks.height
            picks["time"], picks["snr"] = delays[peaks.trace] + peaks.pixel * pulse.step, peaks.snr
            local = Peaks(peaks.trace - own.start, peaks.pixel, peaks.height, peaks.snr)
            picks["reflector"] = linker.link(local, cells[kept], level[own], start + own.start)
            picks = _without_scraps(picks, start + own.start, start + own.stop, scrap)
        some = shown[(shown >= start + own.start) & (shown < start + own.stop)]
        image = shifted(envelope[some - start], np.zeros(len(some), int), pixels * thin)
        snr = height / np.maximum(noise, 1e-9)
        onset = np.nan_to_num((seabed - delays) / source.interval).astype(int) - 8
        saturated = saturates(shifted(samples, onset, round(pulse.length / source.interval) + 32))
        image = image.reshape(-1, pixels, thin).max(axis=2)
        yield Picked(seabed[own], height[own], snr[own], saturated[own], picks, some, image)
