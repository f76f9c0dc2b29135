"""A profiler's horizons and properties as CSV and GeoJSON."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.io.files import atomic
from geoacoustic.io.geojson import feature, grid, in_degrees, line_feature, write_features

_PROPERTIES = (
    "reflectivity",
    "reflection_coefficient",
    "impedance_ratio",
    "attenuation",
    "mean_attenuation",
    "roughness",
)
_BLOCK = 2000  # traces


def _columns(line: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Arrays of (horizon, trace). A layer goes with its top, and the rest with the seabed."""
    time = line["horizon_time"].values
    columns = {
        "trace": line["trace"].values,
        "horizon": line["horizon"].values[:, None],
        "time": time,
        "two_way_time": time - time[0],
        "sigma": line["horizon_time_sigma"].values,
        "flag": line["horizon_time_flag"].values,
        **{name: line[name].values for name in ("reflector", "position", "x", "y")},
    }
    for stem in _PROPERTIES:
        for name in (stem, f"{stem}_sigma", f"{stem}_flag") if f"{stem}_flag" in line else ():
            values = np.atleast_2d(line[name].values)
            columns[name] = np.full(time.shape, np.nan)
            columns[name][: len(values)] = values
    if "horizon_depth" in line:  # older results have none
        depth = line["horizon_depth"].values
        columns |= {"depth": depth, "depth_sigma": line["horizon_depth_sigma"].values}
        columns["depth_below_seabed"] = depth - depth[0]
    return {name: np.broadcast_to(values, time.shape) for name, values in columns.items()}


def _blocks(result: xr.DataTree) -> Iterator[dict[str, NDArray[Any]]]:
    line = result.to_dataset().load()
    for start in range(0, line.sizes["trace"], _BLOCK):
        yield _columns(line.isel(trace=slice(start, start + _BLOCK)))


def write_csv(result: xr.DataTree, path: Path, force: bool) -> None:
    """A row for each horizon of each trace. A value that is not known is empty."""
    with atomic(path, force) as scratch, scratch.open("w", encoding="utf-8") as file:
        for index, columns in enumerate(_blocks(result)):
            if index == 0:
                file.write(",".join(columns) + "\n")
            present = np.isfinite(columns["time"]).T
            rows = np.column_stack([values.T[present] for values in columns.values()])
            form = ",".join("%.11g" if name in ("x", "y") else "%.7g" for name in columns) + "\n"
            file.write("".join(form % tuple(row) for row in rows.tolist()).replace("nan", ""))


def _features(result: xr.DataTree, places: Floats) -> Iterator[str]:
    line = result.to_dataset()
    time, trace = line["horizon_time"].values, line["trace"].values
    for row, numbers in enumerate(line["reflector"].values):
        at = np.flatnonzero((numbers > 0) & np.isfinite(places[:, 0]))
        for piece in np.split(at, np.flatnonzero(np.diff(numbers[at])) + 1):
            if len(piece) > 1:
                below = np.median(time[row, piece] - time[0, piece])
                about = {"horizon": row + 1, "reflector": numbers[piece[0]], "two_way_time": below}
                about |= {"first_trace": trace[piece[0]], "last_trace": trace[piece[-1]]}
                yield line_feature(places[piece], about)
    for columns in _blocks(result):
        del columns["x"], columns["y"]
        present = np.isfinite(columns["time"]).T
        for values in np.column_stack([v.T[present] for v in columns.values()]).tolist():
            about = {k: v for k, v in zip(columns, values, strict=True) if math.isfinite(v)}
            yield feature("Point", places[int(values[0]) - trace[0]].tolist(), about)


def write_geojson(
    result: xr.DataTree, path: Path, force: bool, crs: str | int | None = None
) -> None:
    """A line for each reflector, and a point for each row of the CSV file.

    `crs` names the positions' coordinate system, from which they are turned into WGS 84.
    """
    line = result.to_dataset()
    x, y, projected = line["x"].values, line["y"].values, line["x"].attrs["units"] == "m"
    if np.isnan(x).all():
        warnings.warn(f"{path}: the traces have no positions, so it has no geometry", stacklevel=2)
    elif crs is not None:
        units = result.attrs.get("coordinate_units", "metres" if projected else "degrees")
        x, y = in_degrees(x, y, units, grid(crs))
    elif projected:
        warnings.warn(
            f"{path} holds metres, but GeoJSON readers expect degrees. Name the grid with --crs",
            stacklevel=2,
        )
    if crs is not None or not projected:
        x = (x + 180) % 360 - 180
    write_features(path, _features(result, np.column_stack([x, y]).round(8)), force)
