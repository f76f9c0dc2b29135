"""The scale of the echoes, from cores or grabs of the seabed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.units import DEGREES, LENGTH
from geoacoustic.io.cores import PROPERTIES
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.table import Column, read_table
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.peaks import running_mean

_SHALLOW = 0.5  # m: deeper samples do not describe the seabed's echo
_FARTHEST = 200.0  # m from the line
_SAMPLE_ERROR = 0.03  # of a sample's impedance
_COLUMNS = {
    "trace": Column(),
    "position": Column(False, ("distance",), LENGTH),
    "x": Column(False, ("easting", "longitude", "lon"), LENGTH | DEGREES),
    "y": Column(False, ("northing", "latitude", "lat"), LENGTH | DEGREES),
    "depth": Column(False, (), LENGTH),
    "impedance_ratio": Column(),
    "cp": PROPERTIES["cp"],
    "density": PROPERTIES["density"],
}


@dataclass(frozen=True)
class Samples:
    trace: Array  # from 0
    ratio: Array  # of impedance, over the water's


def read_samples(
    path: Path, navigation: Navigation, numbers: Array, traces: int, water_impedance: float
) -> Samples:
    """The shallowest sample of each place near the line, or near the `numbers` of its `traces`."""
    rows = read_table(path, _COLUMNS)
    columns, none = rows.columns, np.full(len(rows.lines), np.nan)
    for name in {"cp", "density", "depth"} & columns.keys():
        rows.check(name, name, optional=True)
    ratio = columns.get("cp", none) * columns.get("density", none) / water_impedance
    ratio = np.where(np.isnan(ratio), columns.get("impedance_ratio", none), ratio)
    depth = np.nan_to_num(columns.get("depth", none))
    usable = np.flatnonzero(np.isfinite(ratio) & (depth <= _SHALLOW))
    if not len(usable):
        raise InputError(
            f"{path} has no sample within {_SHALLOW} m of the seabed. "
            "Give one, with impedance_ratio, or with cp and density"
        )
    found: dict[int, float] = {}
    for row in usable[np.argsort(depth[usable], kind="stable")]:
        if not 1.02 < ratio[row] < 15:
            raise InputError(
                f"{rows.place(row)}: the impedance is {ratio[row]:.3g} times the water's, but "
                "must be 1.02 to 15 times. Check the units"
            )
        trace, position, x, y = (columns.get(k, none)[row] for k in ("trace", "position", "x", "y"))
        if np.isfinite(trace):
            if not 1 <= trace <= traces:
                raise InputError(f"{rows.place(row)}: trace must be from 1 to {traces}")
            if numbers[0] <= trace <= numbers[-1]:
                found.setdefault(round(trace) - numbers[0], ratio[row])
            continue
        if np.isnan(position) and np.isnan(x + y):
            raise InputError(f"{rows.place(row)} has no place. Give trace, position, or x and y")
        away = navigation.distance - position if np.isnan(x + y) else navigation.away_from(x, y)
        away = np.nan_to_num(np.abs(away), nan=np.inf)
        if away.min() <= _FARTHEST:
            found.setdefault(int(away.argmin()), ratio[row])
    if not found:
        raise InputError(
            f"{path}: no sample lies within {_FARTHEST:g} m of the line. "
            "Use the line's own coordinates, or give each sample's trace"
        )
    return Samples(np.array(list(found)), np.array(list(found.values())))


def fit_scale(samples: Samples, strength: Array, average: int) -> tuple[float, float, int]:
    """What turns the seabed's echo into a reflection coefficient, its relative error, and from
    how many samples."""
    measured = running_mean(strength, average)[0][samples.trace]
    ratio, measured = samples.ratio[measured > 0], measured[measured > 0]
    if not len(ratio):
        return np.nan, np.nan, 0
    logs = np.log((ratio - 1) / (ratio + 1) / measured)
    weights = ((ratio**2 - 1) / (2 * ratio * _SAMPLE_ERROR)) ** 2
    mean = np.average(logs, weights=weights)
    misfit = np.sum(weights * (logs - mean) ** 2) / max(len(logs) - 1, 1)
    return float(np.exp(mean)), float(np.sqrt(max(misfit, 1) / weights.sum())), len(logs)
