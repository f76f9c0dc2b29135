"""Transmission loss against frequency, depth and range, and its averages over range."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError, interval, quantities
from geoacoustic.base.units import LENGTH
from geoacoustic.io.table import FREQUENCY, Column, read_table

MAX_FREQUENCIES, MAX_RECEIVERS, MAX_VALUES = 1000, 100_000, 2_000_000
# Of the range and of the water's depth, by which each may change within a stretch. Taking the
# spreading at its middle is then wrong by 0.03 dB.
_RANGE_SHARE, _DEPTH_SHARE, _MOST_STRETCHES = 0.3, 0.015, 32
_COLUMNS = {
    "frequency": FREQUENCY,
    "depth": Column(True, ("receiver_depth", "z"), LENGTH),
    "range": Column(True, ("distance", "r"), LENGTH),
    "loss": Column(True, ("tl", "transmission_loss", "propagation_loss"), {"db": 1.0}),
}


@dataclass(frozen=True)
class Losses:
    """A value of each array for each measurement."""

    source: str
    frequency: Floats
    depth: Floats
    range: Floats
    loss: Floats

    def __post_init__(self) -> None:
        if not len(self.loss):
            raise InputError(f"{self.source} has no loss to use. Check its values and the limits")
        if np.median(self.loss) < 0:
            raise InputError(
                f"{self.source}: most of the loss is negative, but it must rise as sound fades. "
                "If these are levels, change their sign"
            )

    def where(self, kept: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS})

    def within(self, limits: Any) -> Self:
        if limits is None:
            return self
        low, high = interval(limits, "range", "range_limits")
        return self.where((self.range >= low) & (self.range <= high))

    def at(self, wanted: Any) -> Self:
        """The wanted frequencies, each taken as the file's if that is within 0.1%."""
        if wanted is None:
            return self
        hertz, held = (
            quantities(wanted, "frequency", "frequencies", 1000),
            np.unique(self.frequency),
        )
        nearest = np.array([held[np.argmin(np.abs(held - each))] for each in hertz])
        if (absent := hertz[np.abs(nearest / hertz - 1) > 1e-3]).size:
            listed = ", ".join(f"{f:g}" for f in held[:20])
            raise InputError(f"{self.source} has no data at {absent[0]:g} Hz. It has {listed}")
        return self.where(np.isin(self.frequency, nearest))


def read_losses(path: Path) -> Losses:
    """A row whose loss is empty is left out."""
    rows = read_table(path, _COLUMNS)
    for name in _COLUMNS:
        rows.check(name, name, optional=name == "loss")
    columns = rows.columns | {"frequency": rows.columns["frequency"].round(6)}
    places = np.column_stack([columns[name] for name in ("frequency", "depth", "range")])
    cells = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    rows.forbid_repeats(cells, "frequency, depth and range", "average their intensities")
    kept = ~np.isnan(columns["loss"])
    return Losses(str(path), *(columns[name][kept] for name in _COLUMNS))


def losses_from_arrays(*arrays: Any) -> Losses:
    """Those of frequency, depth, range and loss. Any may be one number for all."""
    checked = [
        quantities(a, name, name, MAX_VALUES) for a, name in zip(arrays, _COLUMNS, strict=True)
    ]
    if any(len(each) not in (1, len(checked[-1])) for each in checked):
        raise InputError("frequency, depth and range need one value, or one for each loss")
    losses = Losses("loss", *np.broadcast_arrays(*checked))
    places = np.column_stack([losses.frequency, losses.depth, losses.range])
    if len(np.unique(places, axis=0)) < len(places):
        raise InputError("a frequency, depth and range come twice. Average their intensities")
    return losses


class Samples:
    """Where a model is needed, and how its intensities there average into windows.

    `places` has rows of depth, range and perhaps a span of range. They are in order of `window`.
    """

    def __init__(
        self, frequencies: Floats, tone: Any, window: Any, places: Floats, weights: Floats
    ) -> None:
        receivers, receiver = np.unique(places, axis=0, return_inverse=True)
        self.frequencies, (self.depths, self.ranges, *spans) = frequencies, receivers.T.copy()
        self.spans = spans[0] if spans else None
        shape = (len(frequencies), len(receivers))
        if shape[0] > MAX_FREQUENCIES or shape[1] > MAX_RECEIVERS or np.prod(shape) > MAX_VALUES:
            raise InputError(
                f"the loss has {shape[0]:,} frequencies and {shape[1]:,} places. The limits are "
                f"{MAX_FREQUENCIES:,} and {MAX_RECEIVERS:,}, and {MAX_VALUES:,} for their product. "
                "Keep fewer"
            )
        self._cells = np.ravel_multi_index((tone, receiver.ravel()), shape)
        self._starts = np.flatnonzero(np.diff(window, prepend=-1))
        self._shares = weights / np.bincount(window, weights)[window]
        # By frequency and receiver. The window is -1 where there is none.
        self.windows: NDArray[np.int64] = np.full(np.prod(shape), -1)
        self.weights = np.zeros(self.windows.size)
        self.windows[self._cells], self.weights[self._cells] = window, self._shares

    def mean_loss(self, intensity: Floats) -> Floats:
        """By window, from intensities in the order of the places."""
        mean = np.add.reduceat(intensity * self._shares, self._starts, axis=-1)
        return np.asarray(-10 * np.log10(np.maximum(mean, 1e-60)))

    def averaged(self, pressure: Any) -> Floats:
        """The loss by seabed and window, of pressure by seabed, frequency and receiver."""
        return self.mean_loss(np.abs(pressure.reshape(len(pressure), -1)[:, self._cells]) ** 2)


class Windows:
    """Measurements gathered into windows of range, in order of frequency, depth and range.

    Windows lie end to end from each line's first range, and a last one under half as long joins
    the one before. Sliding windows would share their data, and so their errors.
    """

    def __init__(self, losses: Losses, width: float) -> None:
        data = losses.where(np.lexsort((losses.range, losses.depth, losses.frequency)))
        self.frequencies, tone = np.unique(data.frequency, return_inverse=True)
        first = np.r_[True, (np.diff(tone) != 0) | (np.diff(data.depth) != 0)]
        line, number = np.cumsum(first) - 1, np.arange(len(first))
        if width > 0:
            along = (data.range - data.range[first][line]) / width
            last = np.maximum(np.floor(along[np.r_[first[1:], True]] - 0.5), 0)
            number = np.minimum(np.floor(along + 1e-9), last[line]).astype(int)
        opens = first | np.r_[True, np.diff(number) != 0]
        window, places = np.cumsum(opens) - 1, np.c_[data.depth, data.range]
        self.points = Samples(self.frequencies, tone, window, places, np.ones(len(window)))
        self._sizes = np.bincount(window)
        self._ends = data.range[opens], data.range[np.r_[opens[1:], True]]
        self.tone, self.depth = tone[opens], data.depth[opens]
        self.range = np.bincount(window, data.range) / self._sizes
        self.loss = self.points.mean_loss(10 ** (-data.loss / 10))
        # How many windows each lies after the one before, or zero where a line starts.
        self.steps = np.where(first[opens], 0, np.diff(number[opens], prepend=0))

    def stretches(self, floor: Callable[[Floats], Floats]) -> Samples:
        """Each window, in stretches over which the spreading and the `floor` vary little.

        A window reaches half a spacing beyond its end points.
        """
        if self._sizes.max() == 1:
            return self.points
        first, last = self._ends
        beyond = (last - first) / np.maximum(self._sizes - 1, 1) / 2
        near, far = np.maximum(first - beyond, first * (1 - _RANGE_SHARE / 4)), last + beyond
        growth = np.log(far / near)
        needed = np.maximum(
            growth / _RANGE_SHARE, np.abs(np.log(floor(far) / floor(near))) / _DEPTH_SHARE
        )
        counts = np.clip(np.ceil(needed), 1, _MOST_STRETCHES).astype(int)
        window = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(window)) - (np.cumsum(counts) - counts)[window]
        starts, ends = (
            near[window] * np.exp((growth / counts)[window] * (number + i)) for i in (0, 1)
        )
        middles = (starts + ends) / 2
        places = np.c_[self.depth[window], middles, ends - starts]
        weights = np.where(ends > starts, ends - starts, 1)
        return Samples(self.frequencies, self.tone[window], window, places, weights)

    def coordinates(self, dim: str, prefix: str = "") -> dict[str, Any]:
        return {
            f"{prefix}tone": (dim, self.frequencies[self.tone], {"units": "Hz"}),
            f"{prefix}receiver_depth": (dim, self.depth, {"units": "m", "long_name": "Depth"}),
            f"{prefix}receiver_range": (dim, self.range, {"units": "m", "long_name": "Range"}),
        }
