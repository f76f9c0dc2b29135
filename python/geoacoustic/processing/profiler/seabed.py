"""The seabed: the first echo that lasts from trace to trace, however strong those below it."""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.background import noise_ahead
from geoacoustic.processing.profiler.candidates import Candidates, echoes, steps
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.guides import Corridor
from geoacoustic.processing.profiler.paths import best_path
from geoacoustic.processing.profiler.peaks import gathered
from geoacoustic.processing.profiler.recognition import Source

SAME_ECHO = 3.5  # cells: picks that are nearer than this are of one echo
_BURIED = 0.5  # what an echo loses, of a reward of 1, for lying under another
_CLOSE_CALL = 1.5  # a path that costs less than this much more is as likely right
_LASTING = 31  # traces: an echo above the pick for most of these is more than a few fish
_MASKED = 0.3  # of an echo's height: with no lower level before it, its onset is not seen
_WATER_CELLS = 7  # above a pick, which should be quiet
_SUPPORT = 21  # traces over which the picks' sureness is averaged
_UNSEEN, _FAINT = 0.2, 0.35  # below these means there is no seabed, and a doubtful one


@dataclass(frozen=True)
class Seabed:
    """A value for each trace. Times are in s since transmission."""

    time: Array  # NaN where there is none
    height: Array
    doubt: Array  # s: how far off it may be, if it may be the wrong echo; else 0
    others: Array  # (trace, candidate): the times of all the clear echoes, among NaN


def _usual_steps(found: Candidates, live: Array, cell: float) -> Array:
    """Slopes and heave make the usual step larger than a cell."""
    times = found.time[live]
    strongest = times[np.arange(len(live)), (found.height * found.sure)[live].argmax(axis=1)]
    nearest = np.abs(times[1:] - strongest[:-1, None]).min(axis=1)
    usual = ndimage.percentile_filter(np.r_[0, nearest], 25, 31, mode="mirror")
    return np.asarray(np.clip(3 * usual, cell, 15 * cell))


def _repeated(times: Array, cell: float) -> Array:
    """Whether each time comes again in most of the four nearest traces, as noise would not."""
    row, column = np.nonzero(np.isfinite(times))
    padded, found = np.pad(times, [(2, 2), (0, 0)], "reflect"), np.zeros(times.shape, bool)
    near = (
        np.abs(padded[row[:, None] + np.array([0, 1, 3, 4])] - times[row, column, None, None])
        < 1.5 * cell
    )
    found[row, column] = near.any(axis=2).sum(axis=1) >= 3
    return found


def _follow(
    source: Source, found: Candidates, guide: Corridor | None
) -> tuple[Array, Array, Array]:
    """Each trace's pick, its height, and its doubt."""
    cell, traces = source.pulse.cell * source.pulse.step, len(found.time)
    picked, height = np.full((2, traces), np.nan)
    doubt, support = np.zeros((2, traces))
    led = np.zeros(traces, bool) if guide is None else np.isfinite(guide.time)
    live = np.flatnonzero(found.sure.any(axis=1) | led)
    if not len(live):
        return picked, height, doubt
    times, sure, each = found.time[live], found.sure[live], np.arange(len(live))
    above = np.c_[np.zeros(len(live)), np.maximum.accumulate(sure, axis=1)[:, :-1]]
    rewards = np.where(sure > 0, sure - _BURIED * above**2, -np.inf)
    scales, guided = _usual_steps(found, live, cell), led[live]
    if guide is not None and guided.any():
        course = np.interp(live, live[guided], guide.time[live[guided]])
        path, margins = guide.path(live, times, sure, rewards, scales, course)
    else:
        path, margins = best_path(times, rewards, scales, guided)
    if not np.any(path >= 0):
        return picked, height, doubt
    if not source.diffuse:
        # A rough seabed can leap for one ping, and a sure first echo nearby is better than none.
        expected = np.interp(live, live[path >= 0], times[each, path][path >= 0])
        near = (rewards > 0.9) & (np.abs(times - expected[:, None]) < 15 * cell) & ~guided[:, None]
        path = np.where((path < 0) & near.any(axis=1), near.argmax(axis=1), path)
    away = times - times[each, path, None]
    other = (np.abs(away) > np.maximum(SAME_ECHO * cell, scales)[:, None]) & (sure > 0)
    rival = np.max(np.abs(away) * (other & (margins < _CLOSE_CALL)), axis=1)
    over = _repeated(np.where(other & (away < 0) & (sure > 0.5), away, np.nan), cell)
    lasting = ndimage.uniform_filter1d(over.any(axis=1) * 1.0, _LASTING, mode="mirror") > 0.55
    lasting = ndimage.maximum_filter1d(lasting, _LASTING // 2)
    highest = ndimage.maximum_filter1d(np.max(-away * over, axis=1), 5)
    at, on = live[path >= 0], (each[path >= 0], path[path >= 0])
    picked[at], height[at], support[at] = times[on], found.height[live][on], sure[on]
    doubt[live] = np.maximum(rival, highest * lasting) * ~guided
    # Noise alone gives a path too, but only of scattered and doubtful picks.
    support[live[guided]] = 1
    mean = ndimage.uniform_filter1d(support, _SUPPORT)
    picked[(mean < (_UNSEEN if source.diffuse else _FAINT)) & (support < 1)] = np.nan
    faint = (mean < _FAINT) & (support < 1)
    return picked, height, np.maximum(doubt, faint * SAME_ECHO * cell)


def _masked(
    source: Source, envelope: Array, ring: Array, at: Array, start: Array, height: Array
) -> Array:
    """Whether each echo comes straight out of the transmission, and may have begun within it."""
    if not ring.size:
        return np.zeros(len(at), bool)
    pulse = source.pulse
    shoulder = 0 if source.diffuse else pulse.pixels(1)
    before = start[:, None] - shoulder - np.arange(1, pulse.pixels(3) + 1)
    level = gathered(envelope, at, before).min(axis=1)
    level = np.minimum(level, 3 * gathered(ring, at, before).max(axis=1))
    masked = (level > _MASKED * height[at]) & (before[:, -1] < ring.shape[1])
    return np.asarray(ndimage.uniform_filter1d(masked * 1.0, 9) > 0.3)


def _under_scattering(
    source: Source,
    envelope: Array,
    ring: Array,
    noise: Array,
    ends: Array,
    at: Array,
    start: Array,
    height: Array,
) -> Array:
    """Whether what lies above each pick is louder than water: than the noise that follows it."""
    pulse = source.pulse
    above = start[:, None] - np.arange(pulse.pixels(2), pulse.pixels(_WATER_CELLS))
    level = gathered(envelope, at, above)
    if ring.size:
        level = level - gathered(ring, at, above) * (above < ring.shape[1]) / 2
    level = np.median(level, axis=1)
    level -= _MASKED / 3 * height[at] + source.quantum
    if not np.any(ndimage.uniform_filter1d(1.0 * (level > 0), 15) > 0.5):
        return np.zeros(len(at), bool)
    gain = (noise + 0.03 * np.nanmedian(height)) * envelope.any(axis=1)
    later = gathered(noise_ahead(envelope, ends, gain, pulse), at, start[:, None])[:, 0]
    return np.asarray(ndimage.uniform_filter1d(1.0 * (level > 1.5 * later), 15) > 0.5)


def _rings(source: Source, late: Array, start: Array, weak: Array) -> Array:
    """Ringing that only a higher gain reveals is weak, early, and at one time in every ping."""
    early = late < 2 * source.transmission.duration
    spread = ndimage.maximum_filter1d(start, _LASTING) - ndimage.minimum_filter1d(start, _LASTING)
    steady = early & weak & (spread <= 2 * source.pulse.cell)
    rings = ndimage.uniform_filter1d(1.0 * steady, _LASTING) > 0.5
    return np.asarray(early & ndimage.maximum_filter1d(rings, _LASTING))


def pick_seabed(
    source: Source,
    envelope: Array,
    noise: Array,
    ring: Array,
    ends: Array,
    delays: Array,
    blank: float | None,
    guide: Corridor | None,
) -> Seabed:
    """`ring` is the transmission in the first pixels, and `blank` the earliest time to look at."""
    pulse = source.pulse
    first = (-np.inf if blank is None else blank - delays) / pulse.step + 0 * delays
    if source.diffuse:
        peaks = steps(source, envelope, ring, ends, first)
    else:
        peaks = echoes(envelope, noise, ring, ends, delays, first, pulse)
    found = Candidates.of(peaks, delays, pulse.step)
    picked, height, doubt = _follow(source, found, guide)
    if source.diffuse and np.mean(np.isfinite(picked)) < 0.2:
        # Scattering that never fades looks like a rise in gain, unless it has relief.
        found = Candidates.of(steps(source, envelope, ring, ends, first, True), delays, pulse.step)
        picked, height, doubt = _follow(source, found, guide)
        known = picked[np.isfinite(picked)]
        for level in np.quantile(known, [0.1, 0.5, 0.9]) if len(known) else ():
            flat = np.abs(picked - level) < pulse.cell * pulse.step
            doubt[flat] += (flat.sum() > 0.3 * len(known)) * SAME_ECHO * pulse.cell * pulse.step

    at = np.flatnonzero(np.isfinite(picked))
    start = np.round((picked[at] - delays[at]) / pulse.step).astype(int)
    if source.diffuse:
        window = gathered(envelope, at, start[:, None] + np.arange(pulse.pixels(3) + 1))
        height[at] = window.max(axis=1)
        if source.specular or source.compressor:
            # A zero-phase pulse peaks a cell after its edge. A later peak is the scattering's.
            edge = (picked[at] - delays[at]) / pulse.step
            reach = pulse.pixels(2 if source.specular else 0.5) + 1
            peak = start + window[:, :reach].argmax(axis=1)
            picked[at] = delays[at] + np.maximum(peak, edge) * pulse.step
    if len(at):
        late = picked[at] - source.transmission.start
        doubt[at] = np.maximum(doubt[at], late * _masked(source, envelope, ring, at, start, height))
        if source.diffuse:
            buried = _under_scattering(source, envelope, ring, noise, ends, at, start, height)
            doubt[at] = np.maximum(doubt[at], buried * _WATER_CELLS * pulse.cell * pulse.step)
        strongest = found.time[at, (found.height * found.sure)[at].argmax(axis=1)]
        weak = height[at] < 0.7 * (found.height * (found.sure > 0.5))[at].max(axis=1)
        rung = _rings(source, late, start, weak)
        doubt[at] = np.maximum(doubt[at], np.abs(strongest - picked[at]) * rung)
    # An echo that fills the first pixels may have begun anywhere above the window.
    cut = at[start < (1 if source.diffuse else 0.3 * pulse.cell)]
    picked[cut] = np.nan
    others = np.where(found.sure > 0.3, found.time, np.nan).astype(np.float32)
    return Seabed(picked, height, doubt, others)
