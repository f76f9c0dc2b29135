"""Result files: netCDF-4 trees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import h5netcdf, xr
from geoacoustic.io.files import atomic

FORMAT_VERSION = 1


def save_result(result: xr.DataTree, path: str | PathLike[str], force: bool = False) -> None:
    """Writes a result, whole or not at all.

    Args:
        result: What `invert`, `track` or `profiler` returned.
        path: The netCDF file to write.
        force: Whether to replace a file that exists.
    """
    encoding = {
        group.path: {
            name: {"zlib": True, "complevel": 1}
            for name, v in group.data_vars.items()
            if v.size > 1000
        }
        for group in result.subtree
    }
    with atomic(Path(path), force) as scratch:
        result.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def open_result(path: str | PathLike[str]) -> xr.DataTree:
    """Opens a result. Its arrays are read as they are used; `.load()` reads them all.

    Args:
        path: A netCDF file that this or an earlier release wrote.

    Returns:
        The tree that the command or function made.
    """
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. Check the path")
    problem = InputError(
        f"{path} is not a geoacoustic result, or is damaged. "
        "Name a file that `invert`, `track` or `profiler` wrote"
    )
    try:
        result = xr.open_datatree(path, engine="h5netcdf", cache=False)
    except (OSError, ValueError):
        raise problem from None
    version = result.attrs.get("format_version")
    whole = "summary" in result.children or result.attrs.get("data_kind") == "profiler"
    if not isinstance(version, int | np.integer) or not whole:
        result.close()
        raise problem
    if version > FORMAT_VERSION:
        result.close()
        raise InputError(
            f"{path} has format version {version}, from a newer release. Upgrade geoacoustic"
        )
    return result


def stream_track(
    path: Path,
    along: xr.Dataset,
    pings: Iterable[Mapping[str, xr.Dataset]],
    attributes: Callable[[], Mapping[str, Any]],
) -> None:
    """Writes each ping's groups under a leading `ping` dimension, holding one ping at a time.

    `along` has the coordinates of the pings. `attributes` is called last, for the root.
    """
    with atomic(path, force=True) as scratch, h5netcdf.File(scratch, "w", rdcc_nbytes=0) as file:
        targets: dict[tuple[str, str], Any] = {}
        for index, groups in enumerate(pings):
            for name, dataset in groups.items():
                if index == 0:
                    made = _define(file.create_group(name), dataset, along)
                    targets |= {(name, key): variable for key, variable in made.items()}
            for (name, key), variable in targets.items():
                variable[index] = groups[name].variables[key].values
        file.attrs.update(attributes())


def _define(group: Any, dataset: xr.Dataset, along: xr.Dataset) -> dict[str, Any]:
    """Writes what all pings share, and returns the variables that each fills in."""
    group.dimensions = dict(dataset.sizes) | dict(along.sizes)
    shared = {key: dataset.variables[key] for key in dataset.indexes} | dict(along.variables)
    for key, variable in shared.items():
        group.create_variable(key, variable.dims, data=variable.values).attrs.update(variable.attrs)
    auxiliary = {key: v.dims for key, v in dataset.coords.items() if key not in shared}
    auxiliary |= {key: () for key in along.variables if key != "ping"}
    made = {}
    for key, variable in dataset.variables.items():
        if key in shared:
            continue
        packing = {"chunks": (1, *variable.shape), "compression": "gzip", "compression_opts": 1}
        target = group.create_variable(
            key,
            ("ping", *variable.dims),
            variable.dtype,
            **(packing if variable.size > 1000 else {}),
        )
        target.attrs.update(variable.attrs)
        linked = [str(name) for name, dims in auxiliary.items() if {*dims} <= {*variable.dims}]
        if linked and key not in auxiliary:
            target.attrs["coordinates"] = " ".join(linked)
        made[str(key)] = target
    return made
