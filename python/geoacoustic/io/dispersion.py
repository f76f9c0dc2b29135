"""Dispersion curves from a CSV table or from arrays."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.base.checks import Floats, InputError, quantities, quantity
from geoacoustic.base.units import TIME
from geoacoustic.io.table import FREQUENCY, Column, read_table

MAX_POINTS = 20_000
_COLUMNS = {
    "mode": Column(True, ("mode_number",)),
    "frequency": FREQUENCY,
    "time": Column(True, ("t", "arrival_time"), TIME),
    "error": Column(False, (), TIME),
    "refraction": Column(False, (), TIME),
    "emission": Column(False, (), TIME),
}


@dataclass(frozen=True)
class Curves:
    """Arrival times, in order of mode and then frequency."""

    mode: Floats
    frequency: Floats
    time: Floats
    error: Floats | None = None  # of each time, as a standard deviation
    swept: bool = False  # whether the file says that the source is no impulse
    refraction: Floats | None = None  # how far stratified water seems to move each time

    def at(self, points: Any) -> "Curves":
        arrays = {k: v[points] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


def _ordered(given: Curves, source: str, places: Any) -> Curves:
    present = np.flatnonzero(~np.isnan(given.time))
    if not 1 <= len(present) <= MAX_POINTS:
        raise InputError(f"{source} has {len(present)} times. Give from 1 to {MAX_POINTS:,}")
    order = present[np.lexsort((given.frequency[present], given.mode[present]))]
    curves = given.at(order)
    if curves.error is not None:
        for index in (np.argmin(curves.error), np.argmax(curves.error)):
            if np.isnan(curves.error[index]):
                raise InputError(f"{places(order[index])}: error is empty. Give every time one")
            quantity(curves.error[index], "time_error", f"{places(order[index])}: error")
    repeated = np.r_[False, (np.diff(curves.mode) == 0) & (np.diff(curves.frequency) == 0)]
    for wrong, problem in (
        (curves.mode % 1 != 0, "mode must be a whole number, counted from 1"),
        (repeated, "this mode and frequency came before. Remove the repeat"),
    ):
        if wrong.any():
            raise InputError(f"{places(order[np.argmax(wrong)])}: {problem}")
    return curves


def read_curves(path: Path) -> Curves:
    rows = read_table(path, _COLUMNS)
    rows.check("mode", "mode")
    rows.check("frequency", "frequency")
    filled = {name: values for name, values in rows.columns.items() if not np.isnan(values).all()}
    mode, frequency, time = (rows.columns[name] for name in ("mode", "frequency", "time"))
    refraction = np.nan_to_num(filled["refraction"]) if "refraction" in filled else None
    curves = Curves(mode, frequency, time, filled.get("error"), "emission" in filled, refraction)
    return _ordered(curves, str(path), rows.place)


def curves_from_arrays(mode: Any, frequency: Any, time: Any, error: Any = None) -> Curves:
    columns = [quantities(mode, "mode", "mode"), quantities(frequency, "frequency", "frequency")]
    columns += [np.array(values, dtype=float) for values in (time, error) if values is not None]
    if len({column.shape for column in columns}) > 1 or np.isinf(columns[2]).any():
        names = "mode, frequency and time" if error is None else "mode, frequency, time and error"
        raise InputError(f"{names} must be equally long lists of finite numbers")
    curves = Curves(columns[0], columns[1], columns[2], None if error is None else columns[3])
    return _ordered(curves, "time", lambda index: f"time[{index}]")
