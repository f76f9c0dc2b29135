"""An inversion's profiles and sections as CSV and GeoJSON."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import xr
from geoacoustic.base.units import DEGREES, LENGTH
from geoacoustic.io.geojson import feature, write_features
from geoacoustic.io.table import Column, read_table, stacked, write_table

_NAVIGATION = {
    "longitude": Column(True, ("lon", "long"), DEGREES),
    "latitude": Column(True, ("lat",), DEGREES),
    "ping": Column(),
    "position": Column(False, (), LENGTH),
}


def _by_quantile(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each variable as `name_lower`, `name` and `name_upper`, if it has quantiles."""
    columns = {}
    for name, values in dataset.items():
        if "quantile" not in values.dims:
            columns[str(name)] = values
            continue
        for index, suffix in ((1, ""), (0, "_lower"), (2, "_upper")):
            columns[f"{name}{suffix}"] = values.isel(quantile=index, drop=True)
    return columns


def _flat(columns: dict[str, xr.DataArray]) -> dict[str, Floats]:
    """The first columns' dimensions vary slowest."""
    spread = xr.broadcast(*(values.reset_coords(drop=True) for values in columns.values()))
    return {
        name: v.transpose(*spread[0].dims).values.ravel()
        for name, v in zip(columns, spread, strict=True)
    }


def _profiles(result: xr.DataTree) -> dict[str, xr.DataArray]:
    summary = result["summary"].to_dataset()
    names = [k for k, v in summary.items() if {*v.dims} - {"quantile", "ping"} == {"depth"}]
    return _by_quantile(summary[names].load())


def _places(result: xr.DataTree) -> dict[str, xr.DataArray]:
    stats = result["sample_stats"].to_dataset()
    if "ping" not in stats.coords:
        return {"converged": xr.DataArray(result.attrs["converged"])}
    places = {name: stats[name] for name in ("ping", "position", "water_depth")}
    return places | {"converged": 1 - stats["flagged"]}


def write_profiles(result: xr.DataTree, path: Path, title: str | None, force: bool) -> None:
    """A row for each depth cell, of each ping."""
    columns = (
        _places(result) | {"depth": result["summary"].to_dataset()["depth"]} | _profiles(result)
    )
    write_table(path, _flat(columns), force, title)


def write_prediction(predicted: xr.Dataset, path: Path, force: bool) -> None:
    """A row for each loss, with the columns that do not apply to it left empty."""
    parts = []
    for name in (name for name in ("bottom_loss", "transmission_loss") if name in predicted):
        values = predicted[name]
        axes = {str(dim): values[dim] for dim in values.dims[1:]}
        parts.append(_flat(axes | _by_quantile(predicted[[name]])))
    if "measured_loss" in predicted:
        places = {
            "frequency": "tone",
            "receiver_depth": "receiver_depth",
            "range": "receiver_range",
        }
        axes = {name: predicted[f"window_{key}"] for name, key in places.items()}
        names = [key for key, values in predicted.items() if "window" in values.dims]
        parts.append(_flat(axes | _by_quantile(predicted[names])))
    write_table(path, stacked(parts), force)


def _coordinates(places: dict[str, xr.DataArray], navigation: Path) -> Floats:
    rows = read_table(navigation, _NAVIGATION)
    for name in ("longitude", "latitude"):
        rows.check(name, name)
    known = [n for n in ("ping", "position") if n in rows.columns and places[n].notnull().all()]
    if not known or not np.all(np.diff(along := rows.columns[known[0]]) > 0):
        raise InputError(f"{navigation} needs a column 'ping' or 'position' that increases. Add it")
    wanted = np.atleast_1d(places[known[0]].values)
    if wanted.min() < along[0] or wanted.max() > along[-1]:
        raise InputError(
            f"{navigation} covers {known[0]} {along[0]:g} to {along[-1]:g}, but the track runs "
            f"from {wanted.min():g} to {wanted.max():g}. Extend it"
        )
    east = np.interp(wanted, along, np.unwrap(rows.columns["longitude"], period=360))
    north = np.interp(wanted, along, rows.columns["latitude"])
    return np.column_stack([(east + 180) % 360 - 180, north]).round(8)


def write_section(
    result: xr.DataTree, path: Path, navigation: Path | None, title: str | None, force: bool
) -> None:
    """A point for each ping, whose properties hold its profiles."""
    places = _places(result)
    if "ping" not in places:
        raise InputError("GeoJSON is for a track. Export one site as .csv")
    if navigation is None:
        warnings.warn(f"{path} has no geometry. Give positions with --navigation", stacklevel=2)
    count, depths = places["ping"].size, {"depth": result["summary"]["depth"].values}
    points = np.full((count, 2), np.nan) if navigation is None else _coordinates(places, navigation)
    columns = {k: v.transpose("ping", ...).values for k, v in (places | _profiles(result)).items()}
    features = (
        feature("Point", point, {key: values[i] for key, values in columns.items()} | depths)
        for i, point in enumerate(points.tolist())
    )
    write_features(path, features, force, name=title or path.stem)
