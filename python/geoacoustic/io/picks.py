"""Horizons at one place, as data for an inversion."""

from pathlib import Path

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.units import TIME
from geoacoustic.io.table import Column, read_table

_COLUMNS = {
    "two_way_time": Column(True, ("twt", "twtt"), TIME),
    "sigma": Column(False, ("std", "sd"), TIME),
    "trace": Column(),
}


def read_picks(path: Path, trace: int | None) -> tuple[Floats, Floats | None]:
    """Two-way times below the seafloor, and any deviations. The seafloor's own pick is left out."""
    columns = read_table(path, _COLUMNS, tolerant=True).columns
    times = columns["two_way_time"]
    traces = columns.get("trace", np.zeros(len(times)))
    if trace is None and np.ptp(traces) > 0:
        span = f"{traces.min():.0f} to {traces.max():.0f}"
        raise InputError(f"{path} has the traces {span}. Choose one with 'trace'")
    used = (times != 0) & ~np.isnan(times) & (trace is None or traces == trace)
    if not used.any():
        raise InputError(f"{path} has no horizon below the seafloor there. Check 'trace'")
    return times[used], columns["sigma"][used] if "sigma" in columns else None
