"""Dispersion curves from a CSV table or from arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.io.table import FREQUENCY, Column, read_table
from geoacoustic.io.units import TIME
from geoacoustic.model.checks import Floats, InputError, quantities

MAX_POINTS = 20_000
_COLUMNS = {
    "mode": Column(True, ("mode_number",)),
    "frequency": FREQUENCY,
    "time": Column(True, ("t", "arrival_time"), TIME),
}


@dataclass(frozen=True)
class Curves:
    """Arrival times, in order of mode and then frequency."""

    mode: Floats
    frequency: Floats
    time: Floats


def _ordered(columns: list[Floats], source: str, places: Any) -> Curves:
    present = np.flatnonzero(~np.isnan(columns[2]))
    if not 1 <= len(present) <= MAX_POINTS:
        raise InputError(f"{source} has {len(present)} times. Give from 1 to {MAX_POINTS:,}")
    order = present[np.lexsort((columns[1][present], columns[0][present]))]
    curves = Curves(*(column[order] for column in columns))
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
    return _ordered([rows.columns[name] for name in _COLUMNS], str(path), rows.place)


def curves_from_arrays(mode: Any, frequency: Any, time: Any) -> Curves:
    columns = [quantities(mode, "mode", "mode"), quantities(frequency, "frequency", "frequency")]
    columns.append(np.array(time, dtype=float))
    if len({column.shape for column in columns}) > 1 or np.isinf(columns[2]).any():
        raise InputError("mode, frequency and time must be equally long lists of finite numbers")
    return _ordered(columns, "time", lambda index: f"time[{index}]")
