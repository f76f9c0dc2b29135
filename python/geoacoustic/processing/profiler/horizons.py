"""From numbered picks to horizons: rows that never cross, with the seabed first."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.continuity import review
from geoacoustic.processing.profiler.guides import Guide
from geoacoustic.processing.profiler.multiples import Multiples, overlaid
from geoacoustic.processing.profiler.peaks import running_mean
from geoacoustic.processing.profiler.picking import (
    PICK,
    Picked,
    bridged,
    shortest_reflector,
    stack_length,
)
from geoacoustic.processing.profiler.recognition import Source
from geoacoustic.processing.profiler.settings import Settings
from geoacoustic.processing.profiler.speckle import beyond_chance
from geoacoustic.processing.profiler.tracking import MAX_GAP

MAX_CELLS = 4_000_000  # horizons times traces
_LONGEST_GAP = 30  # traces across which two reflectors in line are one
_NEARLY = 0.85  # of the test against speckle: a piece that may pass once it is joined to another
_DRIFT = 8  # traces in which a horizon strays by a cell
_USUAL = 3.0  # a threshold under this eases the test against speckle too
_END = 12  # picks that give the depth and slope of a reflector's end


@dataclass(frozen=True)
class Horizons:
    """Arrays of (horizon, trace), but for `multiple`. Times are as recorded."""

    time: Array
    sigma: Array
    height: Array  # NaN where the time is interpolated
    snr: Array
    reflector: Array  # numbers the continuous pieces from 1, and is 0 elsewhere
    multiple: Array  # when the seabed's multiple arrives
    overlaid: Array  # by a multiple
    ambiguous: Array  # it may be the wrong echo
    multiples: int  # reflectors dropped as multiples
    cautions: list[str]


def _grouped(picks: Array, shortest: int) -> list[Array]:
    """The indices of each reflector's picks, longest first. Sparse and short ones are dropped."""
    number = picks["reflector"]
    long = np.flatnonzero(number >= 0)
    long = long[np.bincount(number[long])[number[long]] >= shortest]
    order = long[np.argsort(number[long], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(order) else []
    dense = [at for at in groups if len(at) > 0.5 * np.ptp(picks["trace"][at])]
    return sorted(dense, key=len, reverse=True)


def _joined(picks: Array, pieces: list[Array], seabed: Array, cell: float) -> list[Array]:
    """Joins reflectors that lie in line across a short gap, the best matches first."""
    if len(pieces) < 2:
        return pieces

    def end(members: Array, last: int) -> tuple[float, ...]:
        trace = picks["trace"][members]
        depth = (picks["time"][members] - seabed[trace]) / cell
        offset = trace - trace.mean()
        slope = offset @ depth / max(offset @ offset, 1)
        return trace[last], trace.mean(), depth.mean(), slope, np.mean(seabed[trace]) / cell

    heads = np.array([end(piece[:_END], 0) for piece in pieces])
    order = np.argsort(heads[:, 0])
    matches: list[tuple[float, int, int]] = []
    starts = heads[order, 0]
    for index, piece in enumerate(pieces):
        last, middle, depth, slope, floor = end(piece[-_END:], -1)
        near = order[slice(*starts.searchsorted([last - _END // 2, last + _LONGEST_GAP + 1.5]))]
        near = near[heads[near, 1] > middle]
        span, change = heads[near, 1] - middle, heads[near, 2] - depth
        # Parallel to the seabed, along their own slopes, or level.
        ways = 0, span * (slope + heads[near, 3]) / 2, floor - heads[near, 4]
        misses = np.min([np.abs(change - way) + 0.3 * n for n, way in enumerate(ways)], axis=0)
        good = misses < 1.5 + 0.02 * span
        matches += zip(
            misses[good] + 0.02 * span[good], [index] * len(near), near[good], strict=False
        )
    following: dict[int, int] = {}
    taken: set[int] = set()
    for _, index, other in sorted(matches):
        if index not in following and other not in taken:
            following[index] = other
            taken.add(other)
    beds = []
    for index in sorted(set(range(len(pieces))) - taken):
        bed = [pieces[index]]
        while index in following:
            piece = pieces[index := following[index]]
            later = piece[picks["trace"][piece] > picks["trace"][bed[-1][-1]]]
            bed += [later] * bool(len(later))
        beds.append(np.concatenate(bed))
    return sorted(beds, key=len, reverse=True)


class _Rows:
    """Puts each reflector between those above and below it, in a row that is free there."""

    def __init__(self, seabed: Array, most: int, shortest: int) -> None:
        self.depths = [np.zeros(len(seabed), np.float32)]  # below the seabed
        self.placed: list[list[Array]] = [[]]
        self.crowded_out = 0
        self._seabed, self._most, self._shortest = seabed, most, shortest

    def add(self, picks: Array) -> None:
        trace = picks["trace"]
        span = slice(trace[0], trace[-1] + 1)
        index, floor = np.arange(span.start, span.stop), self._seabed[span]
        below_seabed = picks["time"] - self._seabed[trace]
        depth = np.interp(index, trace, below_seabed)
        # Across a gap it follows the seabed, unless that jumps and it does not.
        level = np.abs(np.diff(below_seabed)) > 2 * np.abs(np.diff(picks["time"]))
        level = np.r_[level, False][np.searchsorted(trace, index, "right") - 1]
        depth = np.where(level, np.interp(index, trace, picks["time"]) - floor, depth)
        others = np.array([row[span] for row in self.depths])
        above = np.flatnonzero((others <= depth).any(axis=1)).max(initial=0)
        below = np.flatnonzero((others > depth).any(axis=1)).min(initial=len(others))
        if above >= below:  # it crosses another, or fits only in parts
            if len(picks) >= 2 * self._shortest:
                for half in np.array_split(picks, 2):
                    self.add(half)
            return
        if below == above + 1:
            if len(self.depths) >= self._most:
                self.crowded_out += 1
                return
            self.depths.insert(below, np.full(len(self._seabed), np.nan, np.float32))
            self.placed.insert(below, [])
            below += 1

        def misfit(row: int) -> float:
            """How far it lies from the nearest end of a reflector in that row."""
            left = self.depths[row][max(span.start - 500, 0) : span.start]
            right = self.depths[row][span.stop : span.stop + 500]
            ends = [*(left[np.isfinite(left)][-1:] - depth[0])]
            ends += [*(right[np.isfinite(right)][:1] - depth[-1])]
            return float(np.abs(ends).min(initial=np.inf))

        row = min(range(above + 1, below), key=misfit)
        self.depths[row][span] = depth
        self.placed[row].append(picks)


def _gaps(missing: Array) -> tuple[Array, Array]:
    """The traces back to the last that is not missing, and on to the next."""
    index = np.arange(len(missing))
    before = np.maximum.accumulate(np.where(missing, -1, index))
    after = np.minimum.accumulate(np.where(missing, len(missing), index)[::-1])[::-1]
    return index - before, after - index


def _stretches(marked: Array, numbers: Array) -> str:
    """The longest few runs of marked traces, in words."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    longest = edges[np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:3])]
    runs = (f"{numbers[a]}" + f" to {numbers[b - 1]}" * (b > a + 1) for a, b in longest.tolist())
    return ", ".join(runs) + " and others" * (len(edges) > 3)


def _with_points(found: Array, guide: Guide, traces: int, cell: float) -> Array:
    """A guided reflector's picks, and its guide's points wherever no pick bears them out."""
    corridor = guide.corridor(np.arange(traces), cell)
    inside = np.flatnonzero(np.isfinite(corridor.time))
    at = np.r_[inside[:1], inside[corridor.distance[inside] == 0], inside[-1:]]
    points = np.zeros(len(at := np.setdiff1d(at, found["trace"])), PICK)
    points["trace"], points["time"] = at, corridor.time[at]
    points["height"] = points["snr"] = np.nan
    return np.sort(np.r_[found, points], order="trace")


def _reflectors(
    picks: Array, seabed: Array, source: Source, settings: Settings
) -> tuple[list[Array], Array, int, list[Array]]:
    """The primaries, the multiples' lag, how many were dropped, and the primaries that may be."""
    traces, cell = len(seabed), source.pulse.cell * source.pulse.step
    shortest, stack = shortest_reflector(source, settings, traces), stack_length(source, settings)
    pieces = _grouped(picks, max(shortest // 2, 1))
    long = [at for at in pieces if len(at) >= shortest]
    multiples = Multiples(picks, seabed, cell, source.diffuse)
    draft = source.line.headers.source_depth[:traces] if settings.draft is None else settings.draft
    lag = np.broadcast_to(2 * np.maximum(draft, 0) / settings.water_speed, traces)
    known = settings.draft is not None or bool(lag.any())
    if settings.draft is None and (seen := multiples.surface_lag(long)) is not None:
        # The headers' draft may change along the line, and then no one lag replaces it.
        if abs(seen - np.median(lag)) > cell:
            lag = np.full(traces, seen)
        known = True

    def chance(at: Array) -> float:
        return beyond_chance(picks[at], seabed, cell, stack) * max(_USUAL / settings.threshold, 1)

    pieces = [at for at in pieces if chance(at) > _NEARLY]
    repeated = [multiples.repeats(at, lag) for at in pieces]
    dropped = [at for at, again in zip(pieces, repeated, strict=True) if again]
    kept = [at for at, again in zip(pieces, repeated, strict=True) if not again]
    beds = [at for at in _joined(picks, kept, seabed, cell) if len(at) >= shortest]
    beds = [at for at in beds if chance(at) > 1]
    # A first multiple at no lag shows that there is none.
    known = known or any(multiples.implied_lag(at) for at in dropped)
    unsure = [] if known else [at for at in beds if multiples.implied_lag(at)]
    return beds, lag, sum(len(at) >= shortest for at in dropped), unsure


def assemble(
    picked: Picked, source: Source, settings: Settings, guides: Mapping[int, Guide]
) -> Horizons:
    traces, cell = len(picked.seabed), source.pulse.cell * source.pulse.step
    numbers, cautions = source.line.numbers, []
    led, points = np.full(traces, np.nan), np.zeros(traces, bool)
    if 1 in guides:
        corridor = guides[1].corridor(np.arange(traces), cell)
        led, points = corridor.time, corridor.distance == 0
    checked = review(picked.seabed, picked.seabed_doubt, picked.others, np.isfinite(led), cell)
    lost = np.isnan(checked.time)
    anchors = np.where(lost & points, led, checked.time)
    seabed = bridged(anchors if np.isfinite(anchors).any() else led)
    absent = lost & (np.add(*_gaps(lost)) > MAX_GAP + 1) & np.isnan(led)
    picks = picked.picks[~absent[picked.picks["trace"]]]
    beds, lag, dropped, unsure = _reflectors(picks, seabed, source, settings)

    most = min(settings.max_horizons, max(MAX_CELLS // traces, 2))
    rows = _Rows(seabed, most, shortest_reflector(source, settings, traces))
    for number in sorted(guides.keys() - {1}):
        guided = _with_points(picks[picks["reflector"] == -number], guides[number], traces, cell)
        if len(guided):
            before = sum(map(len, rows.placed))
            rows.add(guided)
            if sum(map(len, rows.placed)) != before + 1:
                cautions.append(
                    f"the guide for horizon {number} crosses the seabed or another guide, or does "
                    "not fit in --max-horizons, so it is not followed whole"
                )
    for members in beds:
        rows.add(picks[members])

    time = seabed + np.array(rows.depths)
    time[0, absent] = np.nan
    height, snr = np.full((2, *time.shape), np.nan, np.float32)
    height[0, ~lost], snr[0, ~lost] = picked.seabed_height[~lost], picked.seabed_snr[~lost]
    reflector = np.zeros(time.shape, np.int32)
    reflector[0], count = np.isfinite(time[0]), 1
    for row, pieces in enumerate(rows.placed):
        for piece in sorted(pieces, key=lambda piece: int(piece["trace"][0])):
            at, count = piece["trace"], count + 1
            height[row, at], snr[row, at] = piece["height"], piece["snr"]
            reflector[row, at[0] : at[-1] + 1] = count
    time[:, np.isnan(time[0])] = np.nan
    reflector[np.isnan(time)] = 0
    # The Cramér-Rao bound for a Hann pulse, over a floor for the interference of other echoes.
    floor = 0.5 if source.diffuse else 0.03 if source.compressor else 0.1
    snr = np.array([running_mean(row, 5)[0] for row in snr], np.float32)
    # Between picks the error grows as a random walk's.
    unseen = np.sqrt(1 + np.array([np.minimum(*_gaps(np.isnan(row))) for row in height]) / _DRIFT)
    sigma = cell * np.where(np.isnan(height), unseen, np.hypot(1.13 / np.fmax(snr, 1), floor))
    # What is interpolated between doubtful picks is doubtful too.
    doubt = np.where(lost, np.nan, checked.doubt)
    doubt = np.nan_to_num(doubt if lost.all() else bridged(doubt)) * ~absent
    sigma[0] = np.hypot(sigma[0], doubt)
    sigma = np.where(np.isnan(time), np.nan, sigma).astype(np.float32)
    multiple = 2 * time[0] + lag
    under = overlaid(time, multiple, 5 * cell)
    # What is measured from a doubtful seabed is doubtful too.
    ambiguous = np.isfinite(time) & (doubt > 0)
    for at in unsure:
        trace = picks["trace"][at]
        ambiguous[1:, trace] |= np.abs(time[1:, trace] - picks["time"][at]) < cell / 2

    remedy = "Look at the section, and steer it with --guides"
    if absent.any():
        cautions.append(
            f"{absent.sum():,} of {traces:,} traces show no seabed: {_stretches(absent, numbers)}"
        )
    if doubt.any():
        cautions.append(
            f"the seabed may be the wrong echo on {np.count_nonzero(doubt):,} of {traces:,} "
            f"traces, which are flagged: {_stretches(doubt > 0, numbers)}. {remedy}"
        )
    if len(checked.cliffs) and not source.line.windowed:
        cautions.append(
            f"the seabed jumps at trace {', '.join(map(str, numbers[checked.cliffs[:5]]))}. If the "
            "recording window moved there, the headers do not say so, and the times on one side "
            "are wrong. Name its field with --header-bytes, or use --trace-range and --delay"
        )
    if unsure:
        cautions.append(
            f"{len(unsure)} flagged reflectors may be the seabed's multiple: it is too flat to "
            "tell. Give the transducer's depth with --draft"
        )
    if rows.crowded_out:
        cautions.append(
            f"{rows.crowded_out:,} short reflectors do not fit in {len(time)} horizons. "
            "Raise --max-horizons, or split the line"
        )
    found = time, sigma, height, snr, reflector, multiple, under, ambiguous
    return Horizons(*found, dropped, cautions)
