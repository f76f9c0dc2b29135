"""Where the picked seabed jumps, it may have changed from one echo to another."""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.seabed import SAME_ECHO

_SEEN = 0.55  # of those traces, which must hold it
_SHORTEST = 8  # picks: fewer between two jumps are a spike
_FOLLOWED = 100  # traces through which an echo is followed past a jump
# A shallower stretch may be fish if it is under this share of those beside it, and this many picks.
_SCHOOL, _SCHOOL_PICKS = 0.2, 60


@dataclass(frozen=True)
class Review:
    time: Array  # with NaN where a buried echo had been picked
    doubt: Array  # s
    cliffs: Array  # the traces after jumps that no buried echo explains


def _followed(others: Array, traces: Array, times: Array, tolerance: float, most: int) -> Array:
    """In up to `most` further traces, the echo picked at `traces`, which may run backwards."""
    traces, times = traces[-2 * _SHORTEST :], times[-2 * _SHORTEST :]
    slope = float(np.polyfit(traces - traces[0], times, 1)[0])
    way, last, time = int(np.sign(traces[-1] - traces[0])), traces[-1], times[-1]
    ahead = [n for n in last + way * np.arange(1, most + 1) if 0 <= n < len(others)]
    echo = np.full(len(ahead), np.nan)
    for index, trace in enumerate(ahead):
        gap = trace - last
        if abs(gap) > 3 * _SHORTEST:
            break
        misses = np.abs(others[trace] - (time + slope * gap))
        if np.any(misses < tolerance):
            echo[index] = others[trace, np.nanargmin(misses)]
            slope += 0.1 * ((echo[index] - time) / gap - slope)
            time, last = echo[index], trace
    return echo


def _depths_below(jumps: Array, buried: Array) -> Array:
    """By stretch, how far the picks lie under the seabed since they fell to a buried echo."""
    below = np.zeros(len(jumps) + 1)
    for index, (jump, fell) in enumerate(zip(jumps, buried, strict=True)):
        if below[index]:
            below[index + 1] = (below[index] + jump) * (jump > -0.35 * below[index])
        elif fell:
            below[index + 1] = jump
    return below


def _doubt_outcrops(time: Array, doubt: Array, others: Array, guided: Array, cell: float) -> None:
    """Among doubtful picks the path can reach a buried echo without any one clear jump. So a
    trusted stretch between such picks is doubted too, if its echo runs on under the seabed."""
    trusted = np.flatnonzero(np.isfinite(time) & (doubt == 0))
    stretches = np.split(trusted, np.flatnonzero(np.diff(trusted) > _SHORTEST) + 1)
    if len(stretches) < 2:
        return
    for stretch in stretches:
        if not 1 < len(stretch) < 2 * _FOLLOWED or guided[stretch].any():
            continue
        for run in (stretch, stretch[::-1]):
            echo = _followed(others, run, time[run], SAME_ECHO * cell / 2, _FOLLOWED // 2)
            ahead = run[-1] + np.sign(run[-1] - run[0]) * np.arange(1, len(echo) + 1)
            below = echo - time[ahead]
            if np.sum(below > SAME_ECHO * cell) > _SEEN * _FOLLOWED / 2:
                doubt[stretch] = np.nanmedian(below[below > SAME_ECHO * cell])


def review(time: Array, doubt: Array, others: Array, guided: Array, cell: float) -> Review:
    """Where the seabed fades, the picks fall to a stronger echo. That one goes on under the
    seabed on the other side of the jump, as the foot of a cliff does not."""
    time, doubt = time.copy(), doubt.copy()
    at = np.flatnonzero(np.isfinite(time))
    if len(at) < 3 * _SHORTEST:
        return Review(time, doubt, at[:0])

    def stretches(at: Array) -> tuple[list[Array], Array]:
        change, gaps = np.diff(time[at]), np.diff(at)
        slope = ndimage.median_filter(change / gaps, 9, mode="mirror")
        usual = ndimage.percentile_filter(np.abs(change - slope * gaps), 75, 41, mode="mirror")
        limit = np.maximum(SAME_ECHO * cell, 4 * usual)
        miss = np.minimum(np.abs(change - slope * gaps), np.abs(change))
        cuts = np.flatnonzero(miss > limit)
        return np.split(at, cuts + 1), limit[cuts]

    pieces, _ = stretches(at)
    steady = [piece for piece in pieces if len(piece) >= _SHORTEST or guided[piece].any()]
    if not steady:
        return Review(time, np.maximum(doubt, SAME_ECHO * cell), at[:0])
    kept = np.concatenate(steady)
    spikes = np.setdiff1d(at, kept)
    away = np.abs(time[spikes] - np.interp(spikes, kept, time[kept]))
    doubt[spikes] = np.maximum(doubt[spikes], away * (away > SAME_ECHO * cell / 2))
    pieces, limits = stretches(kept) if len(kept) > 1 else ([kept], at[:0])
    pairs = list(zip(pieces, pieces[1:], limits, strict=False))
    jumps = np.array([time[b[0]] - time[a[-1]] for a, b, _ in pairs])
    buried = np.zeros(len(jumps), bool)
    for index, (before, after, limit) in enumerate(pairs):
        deeper, other = (after[::-1], before) if jumps[index] > 0 else (before, after)
        most = min(len(other) + after[0] - before[-1], _FOLLOWED)
        if len(deeper) > 1:
            echo = _followed(others, deeper, time[deeper], 0.6 * limit, most)
            buried[index] = np.isfinite(echo).mean() > _SEEN

    lengths = np.array([len(piece) for piece in pieces])
    # Padded, so that a stretch at either end of the line has a jump on both sides.
    rises, falls = np.r_[True, buried & (jumps < 0)], np.r_[buried & (jumps > 0), True]
    beside = np.r_[0, lengths[:-1]] + np.r_[lengths[1:], 0]
    brief = lengths < np.minimum(_SCHOOL * beside, _SCHOOL_PICKS)
    for index in np.flatnonzero(rises & falls & brief).tolist():
        piece, sides = pieces[index], slice(max(index - 1, 0), index + 1)
        around = slice(max(piece[0] - len(piece), 0), piece[-1] + len(piece))
        doubt[around] = np.maximum(doubt[around], np.abs(jumps[sides]).max())
        buried[sides] = False
    from_left = _depths_below(jumps, buried & (jumps > 0))
    from_right = _depths_below(-jumps[::-1], (buried & (jumps < 0))[::-1])[::-1]
    for index, (piece, left, right) in enumerate(zip(pieces, from_left, from_right, strict=True)):
        if guided[piece].any():
            continue
        span = slice(piece[0], piece[-1] + 1)
        sunk = 0 < index < len(jumps) and jumps[index - 1] > 0 > jumps[index]
        sunk = sunk and len(piece) < beside[index]
        if left and right:
            time[span] = np.nan
        elif left or right or sunk:
            size = left or right or min(jumps[index - 1], -jumps[index])
            doubt[span] = np.maximum(doubt[span], size)
    cliffs = []
    for index, (before, after, _) in enumerate(pairs):
        ends = np.r_[before[-3:], after[:3]]
        if np.isfinite(time[ends]).all():
            if abs(jumps[index]) > 1.5 * SAME_ECHO * cell and not buried[index]:
                cliffs.append(after[0])
            doubt[ends] = np.maximum(doubt[ends], abs(jumps[index]) / 2)
    _doubt_outcrops(time, doubt, others, guided, cell)
    return Review(time, doubt, np.array(cliffs, int))
