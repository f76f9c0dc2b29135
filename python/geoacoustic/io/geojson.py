"""GeoJSON, a feature at a time."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.units import LENGTH
from geoacoustic.io.files import atomic

if TYPE_CHECKING:
    from pyproj import CRS

_MARGIN = 3.0  # degrees: surveys do run somewhat beyond the area of their grid


def _plain(values: Any) -> Any:
    if isinstance(values, list | np.ndarray):
        return [_plain(value) for value in values]
    if not abs(values) < np.inf:
        return None
    return int(values) if values == int(values) else float(f"{values:.7g}")


def feature(kind: str, coordinates: Any, properties: Mapping[str, Any]) -> str:
    """Properties are numbers or lists of them. A NaN among the coordinates leaves no geometry."""
    points = np.concatenate(coordinates) if kind == "MultiLineString" else coordinates
    geometry = None if np.isnan(points).any() else {"type": kind, "coordinates": coordinates}
    about = {name: _plain(value) for name, value in properties.items()}
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": about})


def write_features(path: Path, features: Iterable[str], force: bool, **members: Any) -> None:
    opening = json.dumps({"type": "FeatureCollection", **members}).removesuffix("}")
    with atomic(path, force) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(f'{opening}, "features": [')
        file.writelines("," * (index > 0) + "\n" + text for index, text in enumerate(features))
        file.write("\n]}\n")


def line_feature(places: Floats, properties: Mapping[str, Any]) -> str:
    """Rows of longitude and latitude, cut where they cross 180° (RFC 7946, section 3.1.9)."""
    points = places.tolist()
    crossings = np.flatnonzero(np.abs(np.diff(places[:, 0])) > 180) + 1
    if not len(crossings) or np.abs(places[:, 0]).max() > 180:
        return feature("LineString", points, properties)
    parts = [part.tolist() for part in np.split(places, crossings)]
    for before, after, at in zip(parts, parts[1:], crossings, strict=False):
        (x, y), (next_x, next_y) = points[at - 1], points[at]
        edge = 180.0 if x > 0 else -180.0
        span = next_x + 2 * edge - x
        latitude = round(y + (next_y - y) * ((edge - x) / span if span else 0), 8)
        before.append([edge, latitude])
        after.insert(0, [-edge, latitude])
    return feature("MultiLineString", parts, properties)


def grid(crs: str | int) -> CRS:
    """The coordinate system with that EPSG code, or any other name that PROJ knows."""
    import pyproj

    name = str(crs).strip()
    try:
        found = pyproj.CRS(f"EPSG:{name}" if name.isdecimal() else name)
    except pyproj.exceptions.CRSError:
        found = None
    if found is None or not (found.is_projected or found.is_geographic):
        raise InputError(f"'{name:.40}' is no known map grid. Write --crs like EPSG:32631")
    return found


def in_degrees(x: Floats, y: Floats, units: str, system: CRS) -> tuple[Floats, Floats]:
    """Longitude and latitude on WGS 84. `x` and `y` are in m or degrees, from a file's `units`."""
    import pyproj

    angles, axis = units not in ("metres", "feet"), system.axis_info[0]
    if angles and system.is_projected:
        warnings.warn(
            f"the positions are in {units}, so the grid {system.name} is not used. If they are "
            "on that grid, pass --coordinate-units metres or feet",
            stacklevel=3,
        )
        return x, y
    if not angles and not system.is_projected:
        raise InputError(
            f"the positions are in {units}, but {system.name} is in degrees. Give --crs their "
            "grid, or correct their units with --coordinate-units"
        )
    # A file's feet are the grid's own, which may be survey feet.
    in_feet = abs(axis.unit_conversion_factor / LENGTH["ft"] - 1) < 1e-3
    unit = LENGTH["ft"] if in_feet and units == "feet" else axis.unit_conversion_factor
    unit = np.degrees(unit) if angles else unit
    if not angles and in_feet != (units == "feet"):
        warnings.warn(
            f"the positions are in {units}, and are converted to the {axis.unit_name} of "
            f"{system.name}. If they were in that unit already, say so with --coordinate-units",
            stacklevel=3,
        )
    transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    place = np.array(transformer.transform(x / unit, y / unit))
    known = np.isfinite(place).all(axis=0)
    if not known.any():
        raise InputError(f"the positions lie off the grid {system.name}. Check --crs")
    if area := system.area_of_use:
        east, north = place[:, known][:, known.sum() // 2]
        width = (area.east - area.west) % 360 or 360
        inside = (east - area.west + _MARGIN) % 360 <= width + 2 * _MARGIN
        if not (inside and area.south - _MARGIN <= north <= area.north + _MARGIN):
            warnings.warn(
                f"the line falls at {east:.2f}°, {north:.2f}°, outside the area of {system.name}. "
                "Check --crs and --coordinate-units",
                stacklevel=3,
            )
    longitude, latitude = np.where(known, place, np.nan)
    return longitude, latitude
