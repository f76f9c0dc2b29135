"""Echoes that have crossed the water again: whole round trips behind the seabed or a reflector."""

import numpy as np

from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.peaks import running_mean

_DEEPEST_DRAFT = 0.016  # s, there and back
_TRIED = 20  # of the longest reflectors that may be the first multiple
_TRAIL = 12  # cells
_MOSTLY = 0.6  # of a reflector's picks


def overlaid(time: Array, multiple: Array, reach: float) -> Array:
    """Whether each horizon lies within `reach` of any horizon's multiple."""
    found = np.zeros(time.shape, bool)
    at = np.flatnonzero(np.fmax.reduce(time) > multiple - reach)
    for row in time[:, at]:
        found[:, at] |= np.abs(time[:, at] - (row - time[0, at] + multiple[at])) < reach
    return found


def _scatter(values: Array) -> float:
    return float(np.mean(np.abs(values - np.median(values))))


class Multiples:
    """Tests reflectors, given as indices into `picks`, against the seabed's time in each trace.

    A round trip takes the seabed's time plus a lag: that from the transducer to the surface and
    back. Scattering sediment draws each bounce out, so its multiples peak later still.
    """

    def __init__(self, picks: Array, seabed: Array, cell: float, diffuse: bool) -> None:
        self.seabed, self.cell, self.diffuse = seabed, cell, diffuse
        self._trace, self._time, self._height = picks["trace"], picks["time"], picks["height"]
        self._stride = 1 + 2 * float(np.abs(picks["time"]).max(initial=0))
        self._keys = picks["trace"] * self._stride + picks["time"]
        # Heave moves the seabed and its multiple differently, unless the transducer floats.
        heave = np.median(np.abs(seabed - running_mean(seabed, 15)[0]))
        self._tolerance = cell * (4 if diffuse else 1.2) + min(3 * float(heave), 2 * cell)

    def _picked(self, members: Array, time: Array, slack: float, least: Array | float) -> Array:
        """Whether each member's trace has a pick at that time, of `least` times its height."""
        wanted, heights = self._trace[members] * self._stride + time, self._height
        first = np.searchsorted(self._keys, wanted - slack)
        other = np.minimum(first + np.arange(3)[:, None], len(self._keys) - 1)
        close = (np.abs(self._keys[other] - wanted) < slack) & (other != members)
        return np.asarray(np.any(close & (heights[other] > least * heights[members]), axis=0))

    def repeats(self, members: Array, lag: Array) -> bool:
        """Whether it repeats the seabed, at any order, or a reflector that is not much weaker."""
        trace, time = self._trace[members], self._time[members]
        floor, tolerance = self.seabed[trace], self._tolerance
        trip = np.maximum(floor + lag[trace], self.cell)
        trips = (time - floor) / trip
        found, middle = np.zeros(len(members), bool), int(np.median(trips))
        beside = False
        if trips.max() < 0.5:
            return False
        for count in {max(middle, 1), middle + 1}:
            late = time - floor - count * trip
            early = tolerance * (1 if self.diffuse else 1 + (count - 1) / 4)
            slack = early + self.diffuse * self.cell * (1 + 1.5 * count)
            inside = (late > -early) & (late < slack)
            # In shallow water these windows cover most of the trace, and then prove nothing. Nor
            # do they if it runs parallel to the seabed, and only passes through them.
            narrow = count == 1 or early + slack < 0.6 * np.median(trip)
            passing = _scatter(late) > max(2 * _scatter(time - floor), self.cell)
            found |= inside & (narrow and not passing)
            # The scattering that trails a multiple has the multiple's relief, not the seabed's.
            follows = _scatter(late) < 0.35 * count * _scatter(floor) > self.cell / 2
            found |= follows and -early < np.median(late) < _TRAIL * self.cell
            beside |= passing and inside.mean() > _MOSTLY / 2
        # The further bounce is off the seabed, or off the same reflector. A gain that grows with
        # time may leave one multiple of the seabed stronger than the one before.
        exact = np.abs(trips - np.round(trips)) * trip < tolerance * np.sqrt(np.maximum(trips, 1))
        found |= self._picked(
            members, time - trip, tolerance / (1 + 3 * beside), np.where(exact, 0, 0.7)
        )
        found |= self._picked(members, (time - lag[trace]) / 2, tolerance / 2, 0.7)
        return bool(found.mean() >= _MOSTLY)

    def implied_lag(self, members: Array) -> tuple[float, bool] | None:
        """The lag at which it would be the seabed's first multiple, if it can be; and whether it
        shows as much, by having twice the seabed's relief."""
        floor = self.seabed[self._trace[members]]
        lag = self._time[members] - 2 * floor
        middle = float(np.median(lag))
        relief, misfit = _scatter(floor), _scatter(lag)
        if not -2 * self.cell < middle < _DEEPEST_DRAFT:
            return None
        if relief > self.cell and misfit < min(0.35 * relief, max(0.15 * relief, 1.5 * self.cell)):
            return middle, True
        parallel = _scatter(lag + floor)
        unsure = misfit < min(self._tolerance / 2, 1.5 * parallel + 0.02 * self.cell)
        return (middle, False) if unsure else None

    def surface_lag(self, reflectors: list[Array]) -> float | None:
        """The lag, if a reflector betrays it: by its relief, or over a flat seabed by a second
        echo that lies the same round trip behind it, or behind the strongest bed."""
        implied = [(found, at) for at in reflectors if (found := self.implied_lag(at))]
        implied = sorted(implied, key=lambda pair: (pair[0][1], len(pair[1])))[-_TRIED:]
        for (lag, shown), first in sorted(implied, key=lambda pair: (not pair[0][1], pair[0][0])):
            if shown:
                return lag
            trace, time = self._trace[first], self._time[first]
            above = [
                at
                for at in reflectors
                if self._trace[at[0]] < trace[-1] and self._trace[at[-1]] > trace[0]
                if self._time[at[len(at) // 2]] < time[len(time) // 2] - self._tolerance
            ]
            # Among many flat beds some would lie that far apart by chance, so only one is tried.
            strongest = max(above, key=lambda at: self._height[at].sum(), default=first)
            for at in (first, strongest):
                later = self._time[at] + self.seabed[self._trace[at]] + lag
                if self._picked(at, later, self._tolerance / 2, 0).mean() >= _MOSTLY / 2:
                    return lag
        return None
