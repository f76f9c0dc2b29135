"""Points through which the user says that the seabed or a horizon runs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.units import LENGTH, TIME
from geoacoustic.io.segy import SegyFile
from geoacoustic.io.table import Column, read_table
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.paths import STRICT_JUMP, best_path

_AT_POINT, _WIDENING = 3.0, 0.25  # cells that a pick may lie from a point, and more for each trace
_VISIBLE = 0.3  # along a guide, an echo that is this sure is as good as any
_PINNED = 3 * STRICT_JUMP  # the reward at a point, which is worth a jump there and back
_COLUMNS = {
    "trace": Column(True),
    "horizon": Column(),
    "time": Column(False, (), TIME),
    "depth": Column(False, (), LENGTH),
    "sample": Column(),
}


@dataclass(frozen=True)
class Corridor:
    """A value for each trace, which is NaN beyond the first and last point."""

    time: Array  # s, on straight lines between the points
    width: Array  # s to either side, which grows with the
    distance: Array  # in traces to the nearest point

    def path(
        self, traces: Array, times: Array, sure: Array, rewards: Array, scales: Array, datum: Array
    ) -> tuple[Array, Array]:
        """As `best_path`, for candidates in those `traces`, with steps measured from `datum`.

        Between points continuity decides, so an echo that fades is not swapped for another.
        """
        guided, at_point = np.isfinite(self.time[traces]), self.distance[traces, None] == 0
        away = np.abs(times - self.time[traces, None]) / self.width[traces, None]
        own = np.minimum(sure, _VISIBLE) * (1 - away**2) + at_point * (_PINNED + 3 * (1 - away))
        own = np.where((away < 1) & (sure > 0), own, -np.inf)
        # The path goes through each point, even where no echo does.
        rewards = np.c_[
            np.where(guided[:, None], own, rewards), np.where(at_point, _PINNED, -np.inf)
        ]
        times = np.c_[times, np.nan_to_num(self.time[traces])] - datum[:, None]
        path, margins = best_path(times, rewards, scales, guided & np.r_[False, guided[:-1]])
        return np.where(path == sure.shape[1], -1, path), margins[:, :-1]


@dataclass(frozen=True)
class Guide:
    trace: Array  # indices into the line, in order, which may lie beyond a range of it
    time: Array  # s since transmission

    def resumed(self, picks: Array, times: Array, start: int) -> "Guide":
        """With a point at the last of a block's picks, which holds the next block to that echo.

        That block begins at trace `start`, and gets a point there if the pick lies before it.
        """
        inside = np.flatnonzero((picks > self.trace[0]) & (picks < self.trace[-1]))
        guide = self._through(picks[inside[-1]], times[inside[-1]]) if len(inside) else self
        if len(inside) and picks[inside[-1]] >= start:
            return guide
        return guide._through(start, np.interp(start, guide.trace, guide.time))

    def _through(self, trace: int, time: Array | float) -> "Guide":
        if trace in self.trace or not self.trace[0] < trace < self.trace[-1]:
            return self
        at = np.searchsorted(self.trace, trace)
        return Guide(np.insert(self.trace, at, trace), np.insert(self.time, at, time))

    def corridor(self, traces: Array, cell: float) -> Corridor:
        time = np.interp(traces, self.trace, self.time, left=np.nan, right=np.nan)
        after = np.minimum(np.searchsorted(self.trace, traces), len(self.trace) - 1)
        nearest = np.abs(traces - self.trace[[after, np.maximum(after - 1, 0)]]).min(axis=0)
        distance = nearest + 0 * time
        return Corridor(time, cell * (_AT_POINT + _WIDENING * distance), distance)


def read_guides(path: Path, line: SegyFile, first: int, water_speed: float) -> dict[int, Guide]:
    """By horizon, with 1 for the seabed. Indices count from the line's trace `first`."""
    rows = read_table(path, _COLUMNS)
    none = np.full(len(rows.lines), np.nan)
    trace, horizon, time, depth, sample = (rows.columns.get(name, none) for name in _COLUMNS)
    horizon = np.nan_to_num(horizon, nan=1)

    def refuse(wrong: Array, why: str) -> None:
        if wrong.any():
            raise InputError(f"{rows.place(wrong.argmax())}: {why}")

    inside = (trace >= 1) & (trace <= len(line)) & (trace == np.round(trace))
    refuse(~inside, f"trace must be a whole number from 1 to {len(line):,}")
    refuse(~np.isin(horizon, range(1, 101)), "horizon must be from 1, for the seabed, to 100")
    refuse(
        np.isfinite([time, depth, sample]).sum(axis=0) != 1, "give one of time, depth and sample"
    )
    refuse(np.isfinite(depth) & (horizon > 1), "depth is for the seabed. Give time or sample")
    rows.forbid_repeats(trace * 101 + horizon, "trace", "give it another horizon")
    headers = line.headers[trace.astype(int) - 1]
    time = np.fmax(
        time, np.fmax(2 * depth / water_speed, headers.delay + sample * headers.interval)
    )
    ends = headers.delay + headers.count * headers.interval
    if (outside := (time < headers.delay) | (time > ends)).any():
        row = outside.argmax()
        refuse(
            outside,
            f"the point, at {time[row]:g} s, lies outside the record, {headers.delay[row]:g} to "
            f"{ends[row]:g} s. If the times are in ms, head their column 'time (ms)'",
        )
    guides = {}
    for number in np.unique(horizon):
        own = np.flatnonzero(horizon == number)
        refuse(horizon * (len(own) < 2) == number, "a guide needs two points or more. Add its end")
        own = own[np.argsort(trace[own])]
        guides[int(number)] = Guide(trace[own].astype(int) - first, time[own])
    return guides
