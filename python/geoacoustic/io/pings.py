"""Multichannel pings in netCDF, WAV and SEG-Y, a few at a time.

A block of pings is a DataArray by (ping, channel, time), with whatever of NAVIGATION its file has.
"""

from __future__ import annotations

import glob
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import soundfile
from pydantic import Field

from geoacoustic.base.checks import InputError, blaming, suggestion
from geoacoustic.base.deferred import h5netcdf, xr
from geoacoustic.base.table import Table
from geoacoustic.base.units import LENGTH, TIME
from geoacoustic.io.files import atomic
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.segy import Block, Headers, SegyFile, write_segy
from geoacoustic.io.table import Column, read_table
from geoacoustic.io.text import read_settings
from geoacoustic.model.survey import RIVALS, Survey

NAVIGATION = ("position", "water_depth", "source_depth", "receiver_depth")
MAX_PING_SAMPLES = 5 * 10**7  # over all channels
Description = str | PathLike[str] | Mapping[str, Any]

_BLOCK_SAMPLES = 8 * 10**6
_MOST_IN_BLOCK = 32
_TABLES = ("survey", "pings", "processing", "design")
_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".wav": "wav", ".sgy": "segy", ".segy": "segy"}


def read_description(description: Description) -> tuple[dict[str, Any], str, Path]:
    """The tables of a survey's description, its name for messages, and its folder."""
    if isinstance(description, Mapping):
        tables, name, folder = dict(description), "", Path()
    else:
        path = Path(description)
        tables, name, folder = read_settings(path), str(path), path.parent
    for table in tables:
        if table not in _TABLES:
            raise InputError(
                f"{name or 'the description'}: unknown table '{table}'. "
                f"{suggestion(table, _TABLES)} (see `geoacoustic init --kind pings`)"
            )
    return tables, name, folder


def read_survey(description: Description | None = None, **keys: Any) -> Survey:
    """Reads and checks the description of a survey's gear.

    Args:
        description: A file with the table [survey], or a dict of its tables.
        **keys: Keys that replace those of the table.

    Returns:
        The survey. Its public attributes are those keys, and `ping_spacing` (m).
    """
    tables, name, _ = read_description({} if description is None else description)
    given = tables.get("survey", {})
    if isinstance(given, Mapping):
        given = {key: value for key, value in given.items() if RIVALS.get(key) not in keys} | keys
    with blaming(name):
        return Survey.parse(given, "[survey]")


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: pings go in a file that ends in one of {', '.join(_SUFFIXES)}")
    return _SUFFIXES[path.suffix.lower()]


def labelled(samples: Any, numbers: Any, rate: float, **navigation: Any) -> xr.DataArray:
    coords = {"ping": numbers, "time": np.arange(samples.shape[-1]) / rate}
    coords |= {name: ("ping", values) for name, values in navigation.items()}
    return xr.DataArray(samples, coords, ("ping", "channel", "time"), "pressure")


@dataclass(frozen=True)
class _Source:
    pings: int
    channels: int
    samples: int
    rate: float
    read: Callable[[int, int, int], xr.DataArray]  # pings from and to, and how many samples


class PingFile(Table):
    """The [pings] table."""

    file: str | None = None
    format: Literal["netcdf", "wav", "segy"] | None = None
    navigation: str | None = None
    channels: list[int] | None = None
    variable: str = "pressure"
    sample_rate: float | None = Field(default=None, gt=0)
    first_ping: float = Field(default=0.0, ge=0, le=1e6)
    record_length: float | None = Field(default=None, gt=0, le=200)

    def blocks(
        self, path: Path, folder: Path, channels: int, ping_rate: float
    ) -> Iterator[tuple[float, xr.DataArray]]:
        """Each block, after the fraction of the file that it completes."""
        form = self.format or format_of(path)
        if not path.is_file() and not (form == "wav" and glob.has_magic(str(path))):
            raise InputError(f"{path}: no such file. Check the path")
        navigate = _navigator(folder / self.navigation) if self.navigation else None
        opened = (
            _netcdf(path, self.variable, self.sample_rate)
            if form == "netcdf"
            else _segy(path, channels, self.sample_rate)
            if form == "segy"
            else _wav(path, self.first_ping, ping_rate, self.record_length)
        )
        with opened as source:
            chosen = self.channels or range(1, source.channels + 1)
            if len({*chosen}) != channels or not 1 <= min(chosen) <= max(chosen) <= source.channels:
                raise InputError(
                    f"{path} has {source.channels} channels, and the array has {channels} phones. "
                    "Correct offsets or element, or list each phone's channel (from 1) in "
                    "[pings] channels"
                )
            length = min(source.samples, round((self.record_length or 1e6) * source.rate))
            size = source.channels * length
            if not source.pings or length < 16 or size > MAX_PING_SAMPLES:
                raise InputError(
                    f"{path} has {source.pings} pings of {size:,} samples. It needs at least one "
                    f"ping, of at most {MAX_PING_SAMPLES:,}. Check ping_rate and record_length"
                )
            step = int(np.clip(_BLOCK_SAMPLES // size, 1, _MOST_IN_BLOCK))
            for start in range(0, source.pings, step):
                stop = min(start + step, source.pings)
                block = source.read(start, stop, length)
                if self.channels:
                    block = block.isel(channel=np.subtract(self.channels, 1))
                yield stop / source.pings, navigate(block) if navigate else block


def _navigator(path: Path) -> Callable[[xr.DataArray], xr.DataArray]:
    wanted = {"ping": Column(True)} | {name: Column(False, (), LENGTH) for name in NAVIGATION}
    rows = read_table(path, wanted)
    numbers = rows.columns.pop("ping")
    if not np.all(rising := np.r_[np.isfinite(numbers[0]), np.diff(numbers) > 0]):
        raise InputError(f"{rows.place(np.argmin(rising))}: ping must increase. Sort the rows")
    known = {k: ~np.isnan(v) for k, v in rows.columns.items() if not np.isnan(v).all()}

    def navigate(block: xr.DataArray) -> xr.DataArray:
        pings = block["ping"].values
        if (outside := (pings < numbers[0]) | (pings > numbers[-1])).any():
            raise InputError(
                f"{path} covers pings {numbers[0]:g} to {numbers[-1]:g}, but the recording has "
                f"ping {pings[outside][0]}. Add rows, or number them as the recording does"
            )
        return block.assign_coords(
            {
                name: ("ping", np.interp(pings, numbers[given], rows.columns[name][given]))
                for name, given in known.items()
            }
        )

    return navigate


@contextmanager
def _netcdf(path: Path, variable: str, rate: float | None) -> Iterator[_Source]:
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    try:
        engine = "scipy" if classic else "h5netcdf"
        dataset = xr.open_dataset(path, engine=engine, cache=False, decode_cf=False)
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(f"{path} is not netCDF that can be read. Check the file") from None
    with dataset:
        if variable not in dataset.data_vars:
            names = map(str, dataset.data_vars)
            raise InputError(
                f"{path} has no variable '{variable}'. {suggestion(variable, names)}, as "
                "[pings] variable"
            )
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
        pressure = dataset[variable]
        if pressure.ndim != 3 or pressure.dtype.kind not in "fiu":
            raise InputError(f"{path}: {variable} must be real numbers by ping, channel and time")
        if {*pressure.dims} == {"ping", "channel", "time"}:
            pressure = pressure.transpose("ping", "channel", "time")
        along, _, time = pressure.dims
        rate = rate or pressure.attrs.get("sample_rate") or dataset.attrs.get("sample_rate")
        if not rate and time in dataset.coords and dataset.sizes[time] > 1:
            tick = TIME.get(str(dataset[time].attrs.get("units", "s")), np.nan)
            span = float(dataset[time][-1] - dataset[time][0]) * tick
            rate = (dataset.sizes[time] - 1) / span if span > 0 else None
        if not isinstance(rate, float | int | np.number):
            raise InputError(f"{path} gives no sample rate. Add sample_rate (Hz) to [pings]")
        numbered = along in dataset.coords and dataset[along].dtype.kind in "iu"
        numbers = dataset[along].values if numbered else np.arange(len(pressure)) + 1
        along_line = {}
        for name in {*NAVIGATION} & {*map(str, dataset.variables)}:
            unit = str(dataset[name].attrs.get("units", "m")).lower()
            factor = LENGTH.get(unit, 0)
            if dataset[name].dims != (along,) or not factor:
                raise InputError(f"{path}: {name} must have one value for each ping, in m or km")
            along_line[name] = dataset[name].values * factor

        def read(start: int, stop: int, length: int) -> xr.DataArray:
            try:
                samples = pressure.variable[start:stop, :, :length].values.astype(
                    np.float32, copy=False
                )
            except OSError:
                raise InputError(f"{path} is damaged after ping {start}. Copy it again") from None
            places = {name: values[start:stop] for name, values in along_line.items()}
            return labelled(samples, numbers[start:stop], float(rate), **places)

        yield _Source(len(pressure), pressure.shape[1], pressure.shape[2], float(rate), read)


@contextmanager
def _wav(
    path: Path, first_ping: float, ping_rate: float, record: float | None
) -> Iterator[_Source]:
    """One continuous recording, or a pattern that matches a file for each ping."""

    def in_number_order(name: str) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    whole = path.is_file()
    names = [str(path)] if whole else sorted(glob.glob(str(path)), key=in_number_order)  # noqa: PTH207
    if not names:
        raise InputError(f"{path} matches no file. Check the pattern")
    try:
        first = soundfile.info(names[0])
        rate, count, length = first.samplerate, len(names), first.frames
        if whole:
            left = max(first.frames / rate - first_ping, 0)
            seconds = min(left, 1 / ping_rate, record or left)
            count = int((left - seconds + 2 / rate) * ping_rate) + 1  # a cut-off ping is left out
            length = int(seconds * rate)

        def read(start: int, stop: int, length: int) -> xr.DataArray:
            samples = np.zeros((stop - start, first.channels, length), np.float32)
            for index, row in enumerate(samples, start):
                with soundfile.SoundFile(names[0 if whole else index]) as file:
                    if (file.samplerate, file.channels) != (rate, first.channels):
                        raise InputError(
                            f"{file.name} differs from {names[0]} in its sample rate or channels. "
                            "Leave it out"
                        )
                    file.seek(round((first_ping + index / ping_rate) * rate) if whole else 0)
                    part = file.read(length, "float32", always_2d=True)
                row[:, : len(part)] = part.T
            return labelled(samples, np.arange(start, stop) + 1, rate)

        yield _Source(count, first.channels, length, rate, read)
    except soundfile.SoundFileError:
        raise InputError(f"{path} is not sound that can be read. Save it as WAV") from None


@contextmanager
def _segy(path: Path, phones: int, rate: float | None) -> Iterator[_Source]:
    """A field record is a ping. Without record numbers, the traces are taken in turn."""
    file = SegyFile(path, 1 / rate if rate else None)
    headers = file.headers
    starts = np.r_[0, np.flatnonzero(np.diff(headers.record)) + 1]
    numbers = headers.record[starts]
    if len(starts) in (1, len(file)):
        starts = np.arange(0, len(file), phones)
        numbers = np.arange(len(starts)) + 1
    counts = np.diff(starts, append=len(file))
    channels = int(np.bincount(counts).argmax())
    if odd := int(np.sum(counts != channels)):
        warnings.warn(f"{path}: {odd} pings without {channels} traces are left out", stacklevel=2)
    starts, numbers = starts[counts == channels], numbers[counts == channels]
    if np.ptp(headers.interval) > 0:
        raise InputError(f"{path}: the sample interval changes. Split the file where it does")
    positions = Navigation.of(file, starts).distance
    rate = 1 / float(headers.interval[0])

    def read(start: int, stop: int, length: int) -> xr.DataArray:
        samples = np.zeros((stop - start, channels, length), np.float32)
        for row, first in zip(samples, starts[start:stop], strict=True):
            block = file.read(first, first + channels)
            order = np.argsort(block.headers.channel, kind="stable")
            row[:, : block.samples.shape[1]] = block.samples[order, :length]
        places = {"position": positions[start:stop]} if positions[-1] > 0 else {}
        return labelled(samples, numbers[start:stop], rate, **places)

    yield _Source(len(starts), channels, int(headers.count.max()), rate, read)


def write_pings(
    path: Path, blocks: Iterable[xr.DataArray], rate: float, ping_rate: float, force: bool
) -> None:
    """In the format that the name implies. Only netCDF keeps the depths."""
    form, blocks = format_of(path), iter(blocks)
    if form == "segy":
        write_segy(path, (_traces(ping, rate) for block in blocks for ping in block), force)
        return
    with atomic(path, force) as scratch:
        first = next(blocks)
        _, channels, length = first.shape
        if form == "wav":
            with soundfile.SoundFile(
                scratch, "w", round(rate), channels, "FLOAT", format="RF64"
            ) as file:
                for ping in chain(first, chain.from_iterable(blocks)):
                    start, stop = np.round((int(ping["ping"]) + np.r_[-1, 0]) * rate / ping_rate)
                    while (gap := int(start) - file.tell()) > 0:
                        file.write(np.zeros((min(gap, length), channels), np.float32))
                    file.write(ping.values.T[: int(stop - start)])
                file.write(np.zeros((int(stop) - file.tell(), channels), np.float32))
            return
        with h5netcdf.File(scratch, "w") as file:
            file.dimensions = {"ping": None, "channel": channels, "time": length}
            file.attrs["sample_rate"] = rate
            file.create_variable("time", ("time",), data=first["time"].values).attrs["units"] = "s"
            file.create_variable("ping", ("ping",), np.int64)
            file.create_variable("pressure", first.dims, np.float32, chunks=(1, channels, length))
            for name in NAVIGATION:
                file.create_variable(name, ("ping",), float).attrs["units"] = "m"
            for block in chain([first], blocks):
                done = file.dimensions["ping"].size
                file.resize_dimension("ping", done + len(block))
                file["pressure"][done:] = block.values
                for name in ("ping", *NAVIGATION):
                    file[name][done:] = block[name].values


def _traces(ping: xr.DataArray, rate: float) -> Block:
    count = len(ping)
    place = {"record": int(ping["ping"]), "x": float(ping["position"])}
    headers = Headers.of(count, channel=np.arange(count) + 1, interval=1 / rate, **place)
    return Block(headers, ping.values)
