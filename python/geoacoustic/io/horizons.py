"""A profiler's horizons and properties as CSV and GeoJSON."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.io.files import atomic
from geoacoustic.io.geojson import feature, write_features
from geoacoustic.model.checks import Floats, InputError
from geoacoustic.model.deferred import xr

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


def epsg_code(crs: str) -> int:
    match = re.fullmatch(r"(?:EPSG:)?(\d{4,6})", crs.strip(), re.IGNORECASE)
    if not match:
        raise InputError(f"the coordinate system is '{crs:.40}'. Write it like EPSG:32631")
    return int(match[1])


def _from_utm(x: Floats, y: Floats, code: int) -> tuple[Floats, Floats]:
    """Longitude and latitude on WGS 84, by Krüger's series: good to 1 mm within the zone."""
    n = 1 / (2 * 298.257223563 - 1)
    radius = 0.9996 * 6_378_137 / (1 + n) * (1 + n**2 / 4 + n**4 / 64)
    z = (y - 1e7 * (code > 32700) + 1j * (x - 5e5)) / radius
    beta = (n / 2 - 2 * n**2 / 3 + 37 * n**3 / 96, n**2 / 48 + n**3 / 15, 17 * n**3 / 480)
    delta = (2 * n - 2 * n**2 / 3 - 2 * n**3, 7 * n**2 / 3 - 8 * n**3 / 5, 56 * n**3 / 15)
    z = z - sum(b * np.sin(2 * j * z) for j, b in enumerate(beta, 1))
    chi = np.arcsin(np.sin(z.real) / np.cosh(z.imag))
    latitude = chi + sum(d * np.sin(2 * j * chi) for j, d in enumerate(delta, 1))
    east = np.degrees(np.arctan2(np.sinh(z.imag), np.cos(z.real)))
    return (6 * (code % 100) - 3 + east) % 360 - 180, np.degrees(latitude)


def _features(result: xr.DataTree, places: Floats) -> Iterator[str]:
    line = result.to_dataset()
    time = line["horizon_time"].values
    for row, numbers in enumerate(line["reflector"].values):
        at = np.flatnonzero((numbers > 0) & np.isfinite(places[:, 0]))
        for piece in np.split(at, np.flatnonzero(np.diff(numbers[at])) + 1):
            if len(piece) > 1:
                below = np.median(time[row, piece] - time[0, piece])
                about = {"horizon": row + 1, "reflector": numbers[piece[0]], "two_way_time": below}
                about |= {"first_trace": piece[0] + 1, "last_trace": piece[-1] + 1}
                yield feature("LineString", places[piece].tolist(), about)
    for columns in _blocks(result):
        del columns["x"], columns["y"]
        present = np.isfinite(columns["time"]).T
        for values in np.column_stack([v.T[present] for v in columns.values()]).tolist():
            about = {k: v for k, v in zip(columns, values, strict=True) if math.isfinite(v)}
            yield feature("Point", places[int(values[0]) - 1].tolist(), about)


def write_geojson(result: xr.DataTree, path: Path, force: bool, code: int | None = None) -> None:
    """A line for each reflector, and a point for each row of the CSV file.

    `code` is the EPSG code of projected coordinates. UTM on WGS 84 is turned into degrees.
    """
    line = result.to_dataset()
    x, y, members = line["x"].values, line["y"].values, {}
    if np.isnan(x).all():
        warnings.warn(f"{path}: the traces have no positions, so it has no geometry", stacklevel=2)
    elif line["x"].attrs["units"] != "m":
        x = (x + 180) % 360 - 180
    elif code and code // 100 in (326, 327) and 1 <= code % 100 <= 60:
        x, y = _from_utm(x, y, code)
    elif code:
        members["crs"] = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    else:
        warnings.warn(
            f"{path} holds metres, but GeoJSON readers expect degrees. Name the grid with --crs",
            stacklevel=2,
        )
    write_features(path, _features(result, np.column_stack([x, y]).round(8)), force, **members)
