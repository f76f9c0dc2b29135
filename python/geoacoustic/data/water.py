"""The [water] table of a run file."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic.base.checks import (
    PAIR,
    Floats,
    InputError,
    interval,
    numbers,
    quantities,
    quantity,
)
from geoacoustic.base.table import Table
from geoacoustic.io.water import read_bathymetry, read_casts, read_profile
from geoacoustic.model.environment import AbsorptionLaw, Interpolation, Water

MAX_FUNCTIONS = 20
_FILES = ("speed", "speed_casts", "bathymetry")
# Of the variance. At long range a few cm/s matter, so what a smooth prior leaves out must be tiny.
# The last of a set of casts' functions are mostly the probe's noise.
_KEPT_OF_PRIOR, _KEPT_OF_CASTS = 0.999, 0.99
_GRID = 200  # depths, on which a prior's functions are found


def anchored(tables: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A run file's tables, with the water's files named from the run file's folder."""

    def within(table: Any) -> Any:
        if not isinstance(table, Mapping) or not isinstance(water := table.get("water"), Mapping):
            return table
        files = {key: folder / water[key] for key in _FILES if isinstance(water.get(key), str)}
        return {**table, "water": {**water, **files}}

    found = dict(within(tables))
    if "data" in found:
        data = found["data"]
        found["data"] = [*map(within, data)] if isinstance(data, list) else within(data)
    return found


def _leading(covariance: Floats, weights: Floats, kept: float) -> Floats:
    """Orthogonal functions by row, each a standard deviation large, that hold `kept` of it."""
    roots = np.sqrt(weights)
    variances, vectors = np.linalg.eigh(covariance * np.outer(roots, roots))
    variances, vectors = variances[::-1], vectors[:, ::-1].T / roots
    count = np.searchsorted(np.cumsum(variances), kept * variances.sum()) + 1
    # A sign that rounding cannot decide, even for a function that is odd about the middle.
    signs = np.where(vectors[:count] @ np.exp(-np.linspace(0, 30, len(roots))) < 0, -1, 1)
    return np.asarray(vectors[:count] * (signs * np.sqrt(variances[:count]))[:, None])


def _from_casts(path: Path) -> tuple[list[list[float]], list[list[float]]]:
    """Rows of their mean, and of their functions."""
    depths, speeds = read_casts(path)
    departures = speeds - speeds.mean(axis=0)
    if np.abs(departures).max() < 1e-6:
        raise InputError(f"{path}: the casts are all alike. Use speed_sigma instead")
    covariance = departures.T @ departures / (len(speeds) - 1)
    weights = np.gradient(depths) if len(depths) > 1 else np.ones(1)
    functions = _leading(covariance, weights, _KEPT_OF_CASTS)[:MAX_FUNCTIONS]
    mean, rows = np.c_[depths, speeds.mean(axis=0)], np.c_[depths, functions.T]
    return mean.round(6).tolist(), rows.round(6).tolist()


class WaterSettings(Table):
    speed: float | list[list[float]] = Field(
        description="a number, rows of [depth, speed], or a CSV file"
    )
    density: float
    depth: float | list[float] | None = Field(default=None, description=PAIR)
    bathymetry: list[list[float]] | None = Field(
        default=None, description="rows of [range, depth], or a CSV file"
    )
    speed_sigma: float | None = None
    speed_correlation: float | None = None
    speed_functions: list[list[float]] | None = Field(
        default=None, description="rows of a depth and then each function's value"
    )
    speed_casts: None = Field(default=None, description="a CSV file")
    interpolation: Interpolation | None = None
    absorption: AbsorptionLaw | None = None
    temperature: float | None = None
    salinity: float | None = None
    ph: float | None = None
    absorption_depth: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, keys: Any) -> Any:
        """Files become rows, so that a result and a checkpoint hold all of the water."""
        if not isinstance(keys, Mapping):
            return keys
        keys = dict(keys)
        named = {
            key: Path(keys[key]) for key in _FILES if isinstance(keys.get(key), str | PathLike)
        }
        for key, read in (("speed", read_profile), ("bathymetry", read_bathymetry)):
            if key in named:
                keys[key] = read(named[key]).tolist()
        if "speed_casts" in named:
            if "speed_functions" in keys:
                raise InputError("give speed_casts or speed_functions, but not both")
            mean, keys["speed_functions"] = _from_casts(named["speed_casts"])
            keys = {"speed": mean} | keys | {"speed_casts": None}
        return keys

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.bathymetry is not None and isinstance(self.depth, list):
            raise InputError("bathymetry replaces depth. Remove one of them")
        self.deepest()
        if self.speed_sigma is not None:
            quantity(self.speed_sigma, "speed_sigma")
        if self.speed_correlation is not None:
            quantity(self.speed_correlation, "height", "speed_correlation")
            if self.speed_sigma is None:
                raise InputError("speed_correlation goes with speed_sigma (m/s). Add that")
        elif self.speed_sigma:
            raise InputError(
                "speed_sigma needs speed_correlation: the depth (m) over which errors of the "
                "profile are alike. Add it"
            )
        if self.speed_functions is not None:
            if self.speed_sigma:
                raise InputError("give speed_sigma or the casts' functions, but not both")
            rows = numbers(self.speed_functions, "speed_functions")
            if rows.ndim != 2 or not 2 <= rows.shape[1] <= MAX_FUNCTIONS + 1:
                raise InputError(
                    f"speed_functions needs rows of a depth and then 1 to {MAX_FUNCTIONS} values"
                )
            quantities(np.abs(rows[:, 1:]).ravel(), "speed_sigma", "speed_functions", 10**6)
            if np.any(
                np.diff(quantities(rows[:, 0], "depth", "the depth of speed_functions")) <= 0
            ):
                raise InputError("the depths of speed_functions must increase")
        return self

    def deepest(self) -> Water:
        """If its depth is unknown. With bathymetry, its depth is that at the source."""
        depth = None if self.depth is None else interval(self.depth, "height", "depth")[1]
        keys = {key.name: getattr(self, key.name) for key in fields(Water) if key.name != "depth"}
        return Water(**keys, depth=depth)

    def fixed(self) -> Water:
        if isinstance(self.depth, list):
            raise InputError(
                "[water]: only field and loss data can find the depth. Give one number"
            )
        return self.deepest()

    def functions(self, floor: float) -> tuple[Floats, Floats]:
        """Depths, and by row the functions that standard normal numbers multiply."""
        if self.speed_functions is not None:
            rows = np.array(self.speed_functions, float).T
            return rows[0], rows[1:]
        if not self.speed_sigma or self.speed_correlation is None:
            return np.zeros(1), np.zeros((0, 1))
        depths = np.linspace(0, floor, _GRID)
        alike = np.exp(-(((depths - depths[:, None]) / self.speed_correlation) ** 2) / 2)
        found = _leading(self.speed_sigma**2 * alike, np.ones(_GRID), _KEPT_OF_PRIOR)
        if len(found) > MAX_FUNCTIONS:
            raise InputError(
                f"[water]: speed_correlation = {self.speed_correlation:g} m needs more than "
                f"{MAX_FUNCTIONS} functions in {floor:g} m of water. Raise it to {floor / 16:.3g} "
                "m, or give speed_casts"
            )
        return depths, found
