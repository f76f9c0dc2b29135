"""Transmission loss against frequency, depth and range, and its averages over range."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError, interval, quantities
from geoacoustic.base.units import LENGTH
from geoacoustic.io.table import FREQUENCY, Column, read_table

MAX_FREQUENCIES, MAX_RECEIVERS, MAX_VALUES = 1000, 100_000, 2_000_000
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


class Windows:
    """Measurements gathered into windows of range, in order of frequency, depth and range.

    Windows lie end to end from each line's first range, and a last one under half as long joins
    the one before. Sliding windows would share their data, and so their errors.
    """

    def __init__(self, losses: Losses, width: float) -> None:
        data = losses.where(np.lexsort((losses.range, losses.depth, losses.frequency)))
        self.frequencies, tone = np.unique(data.frequency, return_inverse=True)
        places, receiver = np.unique(np.c_[data.depth, data.range], axis=0, return_inverse=True)
        self.depths, self.ranges = places.T.copy()  # of the receivers
        shape = (len(self.frequencies), len(places))
        if shape[0] > MAX_FREQUENCIES or shape[1] > MAX_RECEIVERS or np.prod(shape) > MAX_VALUES:
            raise InputError(
                f"{data.source} has {shape[0]:,} frequencies and {shape[1]:,} places. The limits "
                f"are {MAX_FREQUENCIES:,} and {MAX_RECEIVERS:,}, and {MAX_VALUES:,} for their "
                "product. Keep fewer"
            )
        first = np.r_[True, (np.diff(tone) != 0) | (np.diff(data.depth) != 0)]
        line, number = np.cumsum(first) - 1, np.arange(len(first))
        if width > 0:
            along = (data.range - data.range[first][line]) / width
            last = np.maximum(np.floor(along[np.r_[first[1:], True]] - 0.5), 0)
            number = np.minimum(np.floor(along + 1e-9), last[line]).astype(int)
        opens = first | np.r_[True, np.diff(number) != 0]
        self._starts = np.flatnonzero(opens)
        self._sizes = np.diff(self._starts, append=len(opens))
        self._cells = np.ravel_multi_index((tone, receiver.ravel()), shape)
        # The window of each frequency and receiver, or -1.
        self.index: NDArray[np.int64] = np.full(np.prod(shape), -1)
        self.index[self._cells] = np.cumsum(opens) - 1

        self.tone, self.depth = tone[opens], data.depth[opens]
        self.range = np.add.reduceat(data.range, self._starts) / self._sizes
        self.loss = self._mean(10 ** (-data.loss / 10))
        # How many windows each lies after the one before, or zero where a line starts.
        self.steps = np.where(first[opens], 0, np.diff(number[opens], prepend=0))

    def _mean(self, intensity: Floats) -> Floats:
        mean = np.add.reduceat(intensity, self._starts, axis=-1) / self._sizes
        return np.asarray(-10 * np.log10(np.maximum(mean, 1e-60)))

    def averaged(self, pressure: Any) -> Floats:
        """The loss by seabed and window, of pressure by seabed, frequency and receiver."""
        return self._mean(np.abs(pressure.reshape(len(pressure), -1)[:, self._cells]) ** 2)

    def coordinates(self, dim: str, prefix: str = "") -> dict[str, Any]:
        return {
            f"{prefix}tone": (dim, self.frequencies[self.tone], {"units": "Hz"}),
            f"{prefix}receiver_depth": (dim, self.depth, {"units": "m", "long_name": "Depth"}),
            f"{prefix}receiver_range": (dim, self.range, {"units": "m", "long_name": "Range"}),
        }
