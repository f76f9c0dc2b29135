"""The height of the sea's surface over the datum that depths are given from."""

from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.units import LENGTH
from geoacoustic.io.segy import SegyFile
from geoacoustic.io.table import Column, read_table

_HIGHEST = 9000.0  # m: a lake's datum may be the level of the sea
_WIDEST_RANGE = 20.0  # m: no tide rises by more
_COLUMNS = {"tide": Column(True, ("height", "level"), LENGTH), "trace": Column(), "hour": Column()}


def read_tide(tide: float | str | PathLike[str], line: SegyFile) -> tuple[Floats, list[str]]:
    """In m at each trace, from a number or a CSV file; and any cautions."""
    try:
        height = float(tide) if isinstance(tide, Real | str) else None
    except ValueError:
        height = None
    if height is not None:
        if not abs(height) <= _HIGHEST:
            raise InputError(f"the tide is {height:g}, but must lie within {_HIGHEST:g} m of 0")
        return np.full(len(line), height), []
    if not isinstance(tide, str | PathLike):
        raise InputError("the tide must be a height in m, or the name of a CSV file")
    rows = read_table(Path(tide), _COLUMNS)
    name = "trace" if "trace" in rows.columns else "hour"
    places, heights = rows.columns[name], rows.columns["tide"]
    if (wrong := ~(np.isfinite(places + heights) & (np.diff(places, prepend=-np.inf) > 0))).any():
        raise InputError(f"{rows.place(wrong.argmax())}: give a tide, and a {name} above the last")
    if np.ptp(heights) > _WIDEST_RANGE:
        raise InputError(
            f"{tide}: the tide changes by {np.ptp(heights):g} m. If it is in cm, head its column "
            "'tide (cm)'"
        )
    wanted = line.numbers.astype(float)
    if name == "hour":
        if not line.headers.clock.any():
            raise InputError(f"{tide} goes by hour, but the traces have no times. Go by trace")
        wanted = np.unwrap(line.headers.clock / 3600, period=24)
    outside = (wanted < places[0]) | (wanted > places[-1])
    if outside.all():
        raise InputError(
            f"{tide} covers {name} {places[0]:g} to {places[-1]:g}, but the line runs from "
            f"{wanted[0]:g} to {wanted[-1]:g}. Extend it, or check its time zone"
        )
    held = f"{outside.sum():,} traces lie beyond the ends of the tide table, whose ends are held"
    return np.interp(wanted, places, heights), [held] * bool(outside.any())
