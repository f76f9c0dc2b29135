"""Profiles of the water's speed, casts and bathymetry, from CSV tables."""

from pathlib import Path

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.units import LENGTH, SPEED
from geoacoustic.io.table import Column, Rows, read_table

MAX_ROWS = 10_000
_MOST_CASTS, _CAST_DEPTHS = 10_000, 101
_PROFILE = {
    "depth": Column(True, ("z",), LENGTH),
    "speed": Column(True, ("sound_speed", "soundspeed", "c", "velocity", "sound_velocity"), SPEED),
}
_CASTS = _PROFILE | {"cast": Column(True, ("profile", "station"))}
_BATHYMETRY = {
    "range": Column(True, ("distance", "r"), LENGTH),
    "depth": Column(True, ("water_depth", "z"), LENGTH),
}


def _ordered(rows: Rows, first: str, second: str) -> Floats:
    if len(rows.lines) > MAX_ROWS:
        raise InputError(f"{rows.path} has more than {MAX_ROWS:,} rows. Average them into fewer")
    rows.forbid_repeats(rows.columns[first], first, "average the two")
    table = np.column_stack([rows.columns[first], rows.columns[second]])
    return np.asarray(table[np.argsort(table[:, 0])])


def read_profile(path: Path) -> Floats:
    """Rows of depth and speed."""
    rows = read_table(path, _PROFILE)
    for name in _PROFILE:
        rows.check(name, name)
    return _ordered(rows, "depth", "speed")


def read_bathymetry(path: Path) -> Floats:
    """Rows of range and depth."""
    rows = read_table(path, _BATHYMETRY)
    rows.check("range", "offset")
    rows.check("depth", "height")
    return _ordered(rows, "range", "depth")


def read_casts(path: Path) -> tuple[Floats, Floats]:
    """Depths, and the speed there by cast. A cast is held beyond its ends."""
    rows = read_table(path, _CASTS)
    for name, kind in (("depth", "depth"), ("speed", "speed"), ("cast", "any")):
        rows.check(name, kind)
    depth, speed = rows.columns["depth"], rows.columns["speed"]
    names, cast = np.unique(rows.columns["cast"], return_inverse=True)
    if not 2 <= len(names) <= _MOST_CASTS:
        raise InputError(
            f"{path} needs from 2 to {_MOST_CASTS:,} casts, and has {len(names):,}. Give each its "
            "own number in the column 'cast'"
        )
    depths, level = np.unique(depth, return_inverse=True)
    rows.forbid_repeats(cast * len(depths) + level, "cast and depth", "average the two")
    if len(depths) > _CAST_DEPTHS:
        depths = np.linspace(depths[0], depths[-1], _CAST_DEPTHS)
    order = np.lexsort((depth, cast))
    each = np.split(order, np.flatnonzero(np.diff(cast[order])) + 1)
    return depths, np.array([np.interp(depths, depth[own], speed[own]) for own in each])
