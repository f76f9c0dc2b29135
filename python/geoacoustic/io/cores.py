"""Core samples, to lay over a result."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.units import DENSITY, LENGTH, SPEED
from geoacoustic.io.table import Column, read_table

PROPERTIES = {
    "cp": Column(False, ("speed", "sound_speed", "vp"), SPEED),
    "density": Column(False, ("rho",), DENSITY),
    "alpha_p": Column(False, (), {"db/wavelength": 1.0}),
    "porosity": Column(False, (), {"fraction": 1.0, "%": 0.01}),
    "cs": Column(False, ("shear_speed", "vs"), SPEED),
}
_ERRORS = {f"{name}_sigma": Column(False, (), column.units) for name, column in PROPERTIES.items()}


@dataclass(frozen=True)
class Core:
    position: float  # NaN if not given
    depth: Floats
    properties: dict[str, Floats]
    errors: dict[str, Floats]


def read_cores(path: str | PathLike[str] | None) -> list[Core]:
    """One core for each position in the table."""
    if path is None:
        return []
    places = {"depth": Column(True, (), LENGTH), "position": Column(False, (), LENGTH)}
    rows = read_table(Path(path), places | PROPERTIES | _ERRORS)
    columns = rows.columns
    names = [name for name in PROPERTIES if name in columns]
    if not names:
        raise InputError(f"{path} has no property. Add a column: {', '.join(PROPERTIES)}")
    rows.check("depth", "depth")
    for name in names:
        rows.check(name, name, optional=True)
    positions, which = np.unique(
        columns.get("position", np.full(len(rows.lines), np.nan)), return_inverse=True
    )
    order = np.lexsort((columns["depth"], which))
    return [
        Core(
            float(position),
            columns["depth"][at],
            {name: columns[name][at] for name in names},
            {n: columns[f"{n}_sigma"][at] for n in names if f"{n}_sigma" in columns},
        )
        for position, at in zip(
            positions, np.split(order, np.flatnonzero(np.diff(which[order])) + 1), strict=True
        )
    ]
