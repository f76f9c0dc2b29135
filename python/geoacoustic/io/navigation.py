"""Where each trace lies."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.io.segy import SegyFile

_METRES_PER_DEGREE = 111_195.0
_LEAP, _LEAP_STEPS = 20.0, 10  # a fix leaps if it moves by this many m, plus this many usual steps
_LONGEST_HOLD = 50  # traces that share a fix for want of a new one; more, and the ship had stopped
_CHORD, _CHORD_STEPS = 5.0, 10  # a heading is taken over this many m, or steps of the rounding


def _steps(x: Floats, y: Floats, geographic: bool) -> NDArray[np.complex128]:
    """From each place to the next, as east + i north in m."""
    east, north = np.diff(x), np.diff(y)
    if not geographic:
        return np.asarray(east + 1j * north)
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(y[1:]))
    return np.asarray((east + 1j * north) * _METRES_PER_DEGREE)


def _wild(x: Floats, y: Floats, trace: NDArray[Any], geographic: bool) -> NDArray[np.bool_]:
    """Fixes that leap from the track and return, or that make a short stray end.

    A leap that never returns is a pause in the recording.
    """
    wild, lengths = np.zeros(len(x), bool), np.abs(_steps(x, y, geographic))
    moves = np.flatnonzero(lengths)
    if len(moves) < 2:
        return wild
    speed = np.median(lengths[moves] / np.diff(np.r_[trace[0], trace[moves + 1]]))
    slack = _LEAP + _LEAP_STEPS * np.median(lengths[moves])
    leaps = np.flatnonzero(lengths > slack + 3 * speed * np.diff(trace)) + 1
    pieces = np.split(np.arange(len(x)), leaps)
    main = int(np.argmax([len(piece) for piece in pieces]))

    def apart(a: int, b: int) -> float:
        """Their distance, over the most that the ship could have gone."""
        length = abs(_steps(x[[a, b]], y[[a, b]], geographic)[0])
        return float(length / (slack + 3 * speed * abs(trace[a] - trace[b])))

    for side in (pieces[main:], [piece[::-1] for piece in pieces[main::-1]]):
        at = 0
        while at + 1 < len(side):
            last, ahead = side[at][-1], range(at + 1, min(at + _LONGEST_HOLD, len(side)))
            kept = (n for n in ahead if apart(last, side[n][0]) <= 1)
            moving = (n for n in ahead if len(np.unique(x[side[n]] + 1j * y[side[n]])) > 5)
            near = (n for n in moving if apart(last, side[n][0]) < 1000)
            following = next(kept, None) or next(near, ahead.stop)
            for piece in side[at + 1 : following]:
                wild[piece] = True
            at = following
    return wild


def _along(steps: NDArray[np.complex128]) -> Floats:
    """The distance at each fix. Rounded or noisy fixes zigzag, which would lengthen the line, so
    then only each step's part along the heading counts."""
    lengths = np.abs(steps)
    if len(steps) > 2 and np.mean(np.abs(np.angle(steps[1:] * steps[:-1].conj()))) > 0.1:
        parts = np.abs(np.r_[steps.real, steps.imag])
        chord = max(_CHORD, _CHORD_STEPS * parts[parts > 1e-6].min(initial=lengths.max()))
        heading, span = steps, 1
        while np.median(np.abs(heading)) * span < chord and span < 2 * len(steps):
            # Each pass doubles the span of a triangular window.
            padded = np.pad(heading, span, "symmetric")
            heading = (padded[: -2 * span] + 2 * heading + padded[2 * span :]) / 4
            span *= 2
        lengths = np.real(steps * np.exp(-1j * np.angle(heading)))
    return np.maximum.accumulate(np.r_[0, np.cumsum(lengths)])


@dataclass(frozen=True)
class Navigation:
    """NaN stands where a trace has no fix, or a wild one."""

    x: Floats
    y: Floats
    distance: Floats  # m along the line
    geographic: bool
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, line: SegyFile, traces: Any = ...) -> Self:
        x, y, geographic = line.headers.x[traces], line.headers.y[traces], line.geographic
        fixed = (x != 0) | (y != 0)
        # Zeros mean no fix, unless the line runs through the origin of a local grid.
        if fixed.any() and not geographic and np.hypot(x, y)[fixed].min() < 100:
            fixed[:] = True
        missing, wild = ~fixed, fixed & geographic & ((np.abs(x) > 360) | (np.abs(y) > 90))
        at = np.flatnonzero(fixed & ~wild)
        wild[at] = _wild(x[at], y[at], at, geographic)
        fixed &= ~wild
        distance, cautions = np.full(len(x), np.nan), []
        if fixed.any():
            at = np.flatnonzero(fixed)
            new = at[np.r_[True, (np.diff(x[at]) != 0) | (np.diff(y[at]) != 0)]]
            along = _along(_steps(x[new], y[new], geographic))
            # A fix that is repeated until the next arrives belongs to its first trace.
            ends = at[np.searchsorted(at, np.r_[new[1:], len(x)]) - 1]
            stopped = ends - new > _LONGEST_HOLD
            knots = np.r_[new, ends[stopped]]
            order = np.argsort(knots)
            distance = np.interp(range(len(x)), knots[order], np.r_[along, along[stopped]][order])
            for lost, why in ((missing, "no position"), (wild, "a wild position, now left out")):
                if lost.any():
                    first = line.numbers[traces][lost.argmax()]
                    cautions.append(f"{lost.sum():,} traces have {why}; the first is {first:,}")
        x, y = np.where(fixed, [x, y], np.nan)
        return cls(x, y, distance, geographic, tuple(cautions))

    def __getitem__(self, traces: Any) -> "Navigation":
        places = self.x[traces], self.y[traces], self.distance[traces]
        return Navigation(*places, self.geographic, self.cautions)

    def away_from(self, x: float, y: float) -> Floats:
        east, north = self.x - x, self.y - y
        if not self.geographic:
            return np.asarray(np.hypot(east, north))
        east = ((east + 180) % 360 - 180) * np.cos(np.radians(self.y))
        return np.asarray(np.hypot(east, north) * _METRES_PER_DEGREE)
