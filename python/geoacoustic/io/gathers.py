"""Processed reflection coefficients in MATLAB and netCDF arrays, by frequency, angle and gather."""

import json
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, netcdf_file, whosmat
from scipy.io.matlab import MatReadError, mat_struct

from geoacoustic.base.checks import Floats, InputError, blaming, quantities, suggestion
from geoacoustic.base.units import ANGLE, HERTZ, LENGTH
from geoacoustic.io.reflection import MAX_GRID, MAX_PINGS, Ping, Pings

MAX_VALUES = 10**8  # in one variable
_MAX_WHOLE = 10**9  # bytes, in the older formats, which are read whole
_AXES = ("frequency", "angle", "gather")
# What each role may be measured in, its usual unit first. NaN marks a unit that is no factor.
_UNITS: dict[str, dict[str, float]] = {
    "magnitude": {"1": 1.0, "db": np.nan, "db loss": np.nan, "power": np.nan},
    "frequency": HERTZ,
    "angle": ANGLE | {"degrees from normal": np.nan},
    "range": LENGTH,
    "sigma": {"1": 1.0, "db": np.nan},
    "mask": {"1": 1.0},
    "altitude": LENGTH,
    "height": LENGTH,
    "position": LENGTH,
    "water_depth": LENGTH,
    "ping": {"1": 1.0},
}


@dataclass(frozen=True)
class _Stored:
    values: Any  # an array, or an HDF5 dataset that is not yet read
    attributes: Mapping[str, Any]
    dimensions: tuple[str, ...] = ()
    backwards: bool = False  # MATLAB's HDF5 files list the axes in reverse

    def attribute(self, name: str, otherwise: Any) -> Any:
        value = np.ravel(self.attributes.get(name, otherwise))[0]
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def numbers(self) -> Floats:
        if self.values.size > MAX_VALUES:
            raise InputError(f"it has more than {MAX_VALUES:.0e} values. Split the track")
        raw = np.asarray(self.values)
        if raw.dtype.names in (("real", "imag"), ("r", "i")):
            raw = np.hypot(*(raw[part] for part in raw.dtype.names))
        if raw.dtype.kind not in "biufc" or self.attribute("MATLAB_class", "") == "char":
            raise InputError("it is no array of numbers. Save cells as one array, padded with NaN")
        values = np.array(np.abs(raw) if raw.dtype.kind == "c" else raw, float)
        for name in ("_FillValue", "missing_value"):
            values[values == self.attribute(name, np.nan)] = np.nan
        values[values == 9.969209968386869e36] = np.nan  # netCDF's own mark of unwritten values
        values = values * self.attribute("scale_factor", 1) + self.attribute("add_offset", 0)
        return np.asarray(values.T if self.backwards else values)


def _members(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, _Stored]]:
    for name, value in tree.items():
        if (
            isinstance(value, np.ndarray)
            and value.size == 1
            and isinstance(value.item(), mat_struct)
        ):
            fields = {key: item for key, item in vars(value.item()).items() if key[0] != "_"}
            yield from _members(fields, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, _Stored(np.asarray(value), {})


@contextmanager
def _opened(path: Path, form: str) -> Iterator[dict[str, _Stored]]:
    """Every variable. The fields of structures and groups are named as in `data.R`."""
    if not path.is_file():
        raise InputError("no such file. Check the path")
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                found: dict[str, _Stored] = {}

                def visit(name: str, item: Any) -> None:
                    # netCDF stores a bare dimension as an empty dataset with this note.
                    bare = "but not a netCDF variable" in str(item.attrs.get("NAME", ""))
                    if isinstance(item, h5py.Dataset) and name[0] != "#" and not bare:
                        axes = tuple(
                            axis[0].name.split("/")[-1] if len(axis) else "" for axis in item.dims
                        )
                        found[name.replace("/", ".")] = _Stored(
                            item, item.attrs, axes, form == "matlab"
                        )

                file.visititems(visit)
                yield found
            return
        sizes = [8 * math.prod(entry[1]) for entry in whosmat(path)] if form == "matlab" else []
        if max(sum(sizes), path.stat().st_size) > _MAX_WHOLE:
            raise InputError("it holds over 1 GB. Save it as MATLAB v7.3 or netCDF-4, or split it")
        if form == "matlab":
            found = dict(_members(loadmat(path, struct_as_record=False)))
        else:
            with netcdf_file(path, mmap=False) as classic:
                found = {
                    k: _Stored(v.data, vars(v), (*v.dimensions,))
                    for k, v in classic.variables.items()
                }
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, MatReadError, zlib.error):
        raise InputError(
            f"this is no {form} file that can be read. Check it, and 'format'"
        ) from None
    yield found


def _converted(role: str, values: Floats, unit: str, magnitude: Floats | None) -> Floats:
    known = _UNITS[role]
    if unit not in known:
        raise InputError(
            f"its unit is '{unit}'. In `units`, set {role} to one of: {', '.join(known)}"
        )
    if not np.isnan(known[unit]):
        return values * known[unit]
    if role == "angle":
        return 90 - values
    if magnitude is not None:  # a deviation in dB is relative
        return np.asarray(values * np.log(10) / 20 * magnitude)
    if unit == "power":
        return np.asarray(np.sqrt(np.maximum(values, 0)))
    return np.asarray(10 ** (np.clip(values, -600, 600) / (20 if unit == "db" else -20)))


def _fitted(values: Floats, shape: tuple[int, ...], choices: list[str], order: list[int]) -> Floats:
    """`values` over all three axes, from the first of `choices`, such as "ag", that fits."""
    sizes = tuple(size for size in values.shape if size > 1)
    for choice in choices:
        axes = [axis for axis in order if "fag"[axis] in choice and shape[axis] > 1]
        for trial in (axes, axes[::-1]):
            if sizes == tuple(shape[axis] for axis in trial):
                placed = values.reshape(sizes).transpose(np.argsort(trial))
                sparse = [size if axis in axes else 1 for axis, size in enumerate(shape)]
                return np.broadcast_to(placed.reshape(sparse), shape)
    raise InputError(
        f"its shape is {values.shape}, which does not suit {shape[0]} frequencies, {shape[1]} "
        f"angles and {shape[2]} gathers. Check its name, and `dimensions` in `variables`"
    )


def _axis_order(magnitude: Floats, bands: int, angles: Floats, given: Any) -> list[int]:
    """Which of frequency, angle and gather each of the array's axes is."""
    if given is not None:
        if not isinstance(given, list) or {*map(str, given), "gather"} != {*_AXES}:
            raise InputError(f"dimensions must list {', '.join(_AXES)} in the array's order")
        return [_AXES.index(name) for name in dict.fromkeys([*given, "gather"])]
    shape, spread = magnitude.shape, [size for size in angles.shape if size > 1]
    fitting = [
        list(order)
        for order in permutations(range(3))
        if shape[order.index(0)] == bands
        and sorted(spread)
        in (
            sorted(n for n in sizes if n > 1)
            for sizes in ([shape[order.index(1)]], [shape[order.index(axis)] for axis in (1, 2)])
        )
    ]
    if not fitting:
        raise InputError(
            f"|R| has shape {shape}, which does not suit {bands} frequencies and angles of shape "
            f"{angles.shape}. Check the names in `variables`"
        )
    first, *others = [order for order in fitting if shape[order.index(1)] > 1] or fitting

    def reading(order: list[int]) -> list[tuple[int, int]]:
        return [(axis, size) for axis, size in zip(order, shape, strict=True) if size > 1]

    if first == [0, 1, 2] or 1 in shape:  # it stands, unless two axes of one size could be swapped
        own = reading(first)
        others = [o for o in others if reading(o) != own and sorted(reading(o)) == sorted(own)]
    if others:
        orders = " or ".join(json.dumps([_AXES[axis] for axis in o]) for o in (first, others[0]))
        doubt = (
            f"|R| has shape {shape}, which suits more than one order of its axes. Give the order "
            f"in `variables`, as dimensions = {orders}"
        )
        if first != [0, 1, 2] or shape[2] == 1:
            raise InputError(doubt)
        warnings.warn(f"{doubt}. The first was taken", stacklevel=2)
    return first


class _Arrays:
    """A file's variables by their roles, in SI units."""

    def __init__(
        self, stored: dict[str, _Stored], names: Mapping[str, Any], units: Mapping[str, str]
    ):
        for table, keys, known in (
            ("variables", names, [*_UNITS, "dimensions"]),
            ("units", units, _UNITS),
        ):
            for role in keys.keys() - known:
                raise InputError(f"{table}: unknown key '{role}'. {suggestion(role, known)}")
        self._stored, self._units = stored, units
        rivals = {"angle": "range", "range": "angle", "height": "altitude", "altitude": "height"}
        usual = {role: role for role in _UNITS if role in stored and rivals.get(role) not in names}
        self.names = usual | {k: str(v).replace("/", ".") for k, v in names.items() if k in _UNITS}

    def named_axes(self) -> list[str] | None:
        """The order of |R|'s axes, if a netCDF file's dimensions tell it."""
        name = self.names["frequency"]
        bands = "".join(self._stored[name].dimensions) or name.split(".")[-1]
        kinds = [
            "gather"
            if re.search("gather|ping|cdp|stack", name.lower())
            else "frequency"
            if name == bands
            else "angle"
            for name in self._stored[self.names["magnitude"]].dimensions
        ]
        return kinds if sorted(kinds) in (sorted(_AXES), sorted(_AXES[:2])) else None

    def read(self, role: str) -> Floats:
        name = self.names.get(role, role)
        if name not in self._stored:
            listed = ", ".join(sorted(self._stored)[:30]) or "nothing"
            raise InputError(
                f"there is no variable '{name}'. Name the one for {role} in `variables`. The file "
                f"holds: {listed}"
            )
        with blaming(f"variable '{name}'"):
            values = self._stored[name].numbers()
            if not values.size:
                raise InputError("it is empty")
            return values

    def converted(self, role: str, values: Floats, magnitude: Floats | None = None) -> Floats:
        usual, name = next(iter(_UNITS[role])), self.names[role]
        unit = self._units.get(role) or self._stored[name].attribute("units", "") or usual
        with blaming(f"variable '{name}'"):
            values = _converted(role, values, str(unit).strip().lower(), magnitude)
            if np.isinf(values).any():
                raise InputError("it holds an infinity. Mark a missing value with NaN")
        return values


def _read(arrays: _Arrays, dimensions: Any) -> tuple[Floats, dict[str, Floats]]:
    """The frequencies, and every other role by (frequency, angle, gather)."""
    magnitude = arrays.converted("magnitude", arrays.read("magnitude"))
    hertz = arrays.converted("frequency", arrays.read("frequency")).ravel().round(6)
    quantities(hertz, "frequency", "frequency")
    if magnitude.ndim > 3 or len(np.unique(hertz)) < len(hertz):
        raise InputError("|R| must be by frequency, angle and gather, with no frequency twice")
    magnitude = magnitude.reshape(*magnitude.shape, *[1] * (3 - magnitude.ndim))
    across = "range" if "range" in arrays.names and "angle" not in arrays.names else "angle"
    order = _axis_order(
        magnitude, len(hertz), arrays.read(across), dimensions or arrays.named_axes()
    )
    found = {"magnitude": magnitude.transpose(np.argsort(order))}
    shape = found["magnitude"].shape
    if shape[0] != len(hertz) or shape[0] * shape[1] > MAX_GRID or shape[2] > MAX_PINGS:
        raise InputError(
            f"|R| has shape {shape} as (frequency, angle, gather). It needs {len(hertz)} "
            f"frequencies, at most {MAX_GRID:,} values in a gather and {MAX_PINGS:,} gathers. "
            "Check `dimensions`"
        )
    layouts = {
        across: ["ag", "a"],
        "sigma": ["fag", "fa", "f", "fg", ""],
        "mask": ["fag", "fa", "ag", "a"],
    }
    layouts |= {role: ["g", ""] for role in ("altitude", "height", "water_depth")}
    layouts |= {"position": ["g"], "ping": ["g"]}
    for role in layouts.keys() & arrays.names.keys():
        values = arrays.read(role)
        with blaming(f"variable '{arrays.names[role]}'"):
            values = _fitted(values, shape, layouts[role], order)
        if role == "sigma":
            found[role] = arrays.converted(role, values, found["magnitude"])
        else:
            found[role] = arrays.converted(role, values if role == "mask" else values[:1])
    return hertz, found


def read_gathers(
    path: Path,
    format: str,
    variables: dict[str, Any],
    units: dict[str, str],
    frequencies: list[float] | None,
) -> Pings:
    """`variables` names the array for each role, and `frequencies` picks some of the bands."""
    with blaming(str(path)):
        with _opened(path, format) as stored:
            hertz, found = _read(_Arrays(stored, variables, units), variables.get("dimensions"))
        bands = np.argsort(hertz)
        if frequencies is not None:
            bands = np.abs(hertz - np.c_[frequencies]).argmin(axis=1)
            for absent in np.compress(~np.isclose(hertz[bands], frequencies, 1e-5), frequencies):
                listed = ", ".join(f"{f:g}" for f in np.sort(hertz)[:40])
                raise InputError(
                    f"there are no data at {absent:g} Hz. The frequencies are {listed}"
                )
        if "altitude" in found:  # of both the source and the array
            found.setdefault("height", 2 * found["altitude"])
        if "range" in found:
            if "height" not in found:
                raise InputError("ranges need a variable for height or altitude. Name it, or angle")
            found["angle"] = np.degrees(np.arctan2(found["height"], found["range"]))
        if "mask" in found:
            if not np.isin(found["mask"], (0, 1)).all():
                raise InputError("mask must be 1 to use a datum, or 0")
            found["magnitude"] = np.where(found["mask"] == 1, found["magnitude"], np.nan)
        count = found["magnitude"].shape[2]
        along = {
            k: found[k][0, 0] for k in found.keys() & {"ping", "position", "water_depth", "height"}
        }
        numbers = along.get("ping", np.arange(count) + 1.0)
        if not (np.all(numbers == np.round(numbers)) and np.all(np.diff(numbers) > 0)):
            raise InputError("ping must be whole numbers that increase")

    def read(index: int) -> Ping:
        source, angles = f"{path}, gather {numbers[index]:.0f}", found["angle"][0, :, index]
        columns = np.argsort(angles)[: np.count_nonzero(~np.isnan(angles))]
        grids = {
            role: found[role][bands[:, None], columns, index]
            for role in found.keys() & {"magnitude", "sigma"}
        }
        height = None
        if "height" in along and not np.isnan(grids["magnitude"]).all():
            height = float(quantities(along["height"][index], "height", f"{source}: height")[0])
        return Ping(source, angles[columns], grids["magnitude"], grids.get("sigma"), height)

    position, depth = (
        along.get(role, np.full(count, np.nan)) for role in ("position", "water_depth")
    )
    places = list(zip(numbers.astype(int).tolist(), position.tolist(), depth.tolist(), strict=True))
    return Pings(hertz[bands], places, read)
