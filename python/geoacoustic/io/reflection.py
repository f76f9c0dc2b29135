"""Reflection coefficients from CSV tables, ping-text files and arrays."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.base.checks import Floats, InputError, numbers, quantities, quantity
from geoacoustic.base.units import ANGLE, LENGTH
from geoacoustic.io.table import FREQUENCY, Column, Rows, Wide, read_table
from geoacoustic.io.text import read_lines
from geoacoustic.model.environment import Water

MAX_PINGS = 100_000
MAX_GRID = 200_000  # bands times angles, in one ping

_COLUMNS = {
    "frequency": FREQUENCY,
    "angle": Column(False, ("grazing_angle",), ANGLE),
    "range": Column(False, ("offset",), LENGTH),
    "magnitude": Column(True, ("|r|", "abs_r", "reflection_coefficient")),
    "bottom_loss": Column(False, ("bl", "loss", "reflection_loss"), {"db": 1.0}, "magnitude"),
    "sigma": Column(False, ("std", "sd", "standard_deviation"), {"db": 1.0}),
    "mask": Column(),
    "ping": Column(),
    "position": Column(False, (), LENGTH),
    "height": Column(False, (), LENGTH),
    "water_depth": Column(False, (), LENGTH),
}


_WIDE = Wide(
    {"angle": "frequency", "range": "frequency", "frequency": "angle"}, "magnitude", "bottom_loss"
)


@dataclass(frozen=True)
class Ping:
    source: str
    angles: Floats
    magnitude: Floats  # by band and angle; NaN where missing
    sigma: Floats | None = None
    height: float | None = None
    water: Water | None = None


class Pings:
    """Data sets on common bands. Each is read when wanted, and padded with NaN to one width."""

    def __init__(
        self, frequencies: Any, places: Sequence[tuple[Any, ...]], read: Callable[[int], Ping]
    ) -> None:
        """`places` holds each ping's number, and perhaps its position and water depth."""
        self.frequencies: Floats = np.array(frequencies, dtype=float)
        self._read, self._width, self._kept = read, 0, []
        digest = hashlib.sha256(repr(places).encode() + self.frequencies.tobytes())
        for index in range(len(places)):
            ping = read(index)
            if np.isnan(ping.magnitude).all():
                continue  # a ping without data has gone missing
            _check_units(ping, self.frequencies)
            self._kept.append(index)
            self._width = max(self._width, len(ping.angles))
            for values in (ping.angles, ping.magnitude, ping.sigma):
                digest.update(b"" if values is None else values.tobytes())
            digest.update(repr((ping.height, ping.water)).encode())
        if not self._kept:
            raise InputError(
                f"{read(0).source}: every value is missing or masked. A mask of 1 keeps a datum"
            )
        self.places = [places[index] for index in self._kept]
        self.fingerprint = digest.hexdigest()

    def load(self, index: int) -> Ping:
        ping = self._read(self._kept[index])

        def padded(values: Floats) -> Floats:
            padding = np.full((*values.shape[:-1], self._width - len(ping.angles)), np.nan)
            return np.concatenate([values, padding], axis=-1)

        sigma = None if ping.sigma is None else padded(ping.sigma)
        return replace(
            ping, angles=padded(ping.angles), magnitude=padded(ping.magnitude), sigma=sigma
        )


def _check_units(ping: Ping, frequencies: Floats) -> None:
    values = ping.magnitude[~np.isnan(ping.magnitude)]
    problem = ""
    if not 0 < np.median(values) <= 1.5 or np.abs(values).max() > 5:
        problem = (
            f"|R| runs from {values.min():g} to {values.max():g}, but should be near 0 to 1. If it "
            "is in dB, head it 'bottom_loss (dB)'. Mark a missing value with nan"
        )
    elif ping.angles.max() <= 1.5708:
        problem = "every angle is below π/2. If they are in radians, convert them to degrees"
    elif ping.angles.min() < 0.1 or ping.angles.max() > 90:
        problem = "grazing angles must lie between 0.1 and 90 degrees. Remove the others"
    elif frequencies.max() < 20:
        problem = "every frequency is below 20 Hz. If they are in kHz, convert them to Hz"
    if problem:
        raise InputError(f"{ping.source}: {problem}")


def _check_size(source: str, bands: int, angles: int) -> None:
    if bands * angles > MAX_GRID:
        raise InputError(
            f"{source}: {bands} frequencies by {angles} angles is more than {MAX_GRID:,} values. "
            "Average into bands, and use the same angles in each"
        )


def grazing_angles(angles: Any, ranges: Any, height: float | None) -> Floats:
    if (angles is None) == (ranges is None):
        raise InputError("give either the grazing angles or the ranges")
    if angles is not None:
        return quantities(angles, "angle", "angles")
    if height is None:
        raise InputError("ranges need 'height', the source's plus the receivers' height (m)")
    return np.asarray(np.degrees(np.arctan2(height, quantities(ranges, "range", "ranges"))))


def read_arrays(
    frequencies: Any, angles: Any, ranges: Any, height: float | None, magnitude: Any
) -> Pings:
    """`magnitude` is by band and angle, or by ping, band and angle."""
    degrees = grazing_angles(angles, ranges, height)
    values = numbers(magnitude, "magnitude")
    shape = (len(frequencies), len(degrees))
    if values.ndim > 3 or values.shape[-2:] != shape:
        raise InputError(f"magnitude has shape {values.shape}, but (frequency, angle) is {shape}")
    _check_size("magnitude", *shape)
    values = values.reshape(-1, *shape)
    places = [(index + 1,) for index in range(len(values))]
    return Pings(frequencies, places, lambda i: Ping("magnitude", degrees, values[i]))


def _from_decibels(rows: Rows) -> None:
    columns, in_decibels = rows.columns, rows.units.get("sigma") == "db"
    if "magnitude" not in columns:
        loss = columns["bottom_loss"]
        if np.any(np.abs(loss) > 200) or np.mean(loss < 0) > 0.5:
            raise InputError(
                f"{rows.path}: bottom loss is -20 log10 |R|, and mostly positive. "
                "Check its sign and size"
            )
        if "sigma" in columns and not in_decibels:
            raise InputError(
                f"{rows.path}: beside bottom loss, sigma could be in dB or in |R|. "
                "Head it 'sigma (dB)', or give the column 'magnitude'"
            )
        columns["magnitude"] = 10 ** (-loss / 20)
    if in_decibels:
        columns["sigma"] = columns["sigma"] * np.abs(columns["magnitude"]) * np.log(10) / 20


def _checked_columns(rows: Rows, height: float | None) -> None:
    columns = rows.columns
    kinds = {"frequency": "frequency", "angle": "angle", "range": "range", "height": "height"}
    for name in kinds.keys() & columns.keys():
        rows.check(name, kinds[name])
    if "water_depth" in columns:
        rows.check("water_depth", "depth", optional=True)
    if "angle" not in columns:
        if "range" not in columns or not (height or "height" in columns):
            raise InputError(f"{rows.path}: add a column 'angle'; or 'range', and give the height")
        columns["angle"] = np.degrees(
            np.arctan2(columns.get("height", height or 0), columns["range"])
        )

    def forbid(wrong: Any, problem: str) -> None:
        if wrong.any():
            raise InputError(f"{rows.place(np.argmax(wrong))}: {problem}")

    if "mask" in columns:
        forbid(~np.isin(columns["mask"], (0, 1)), "mask must be 1 to use a datum, or 0")
        columns["magnitude"][columns["mask"] == 0] = np.nan
    if "ping" in columns:
        ping = columns["ping"]
        forbid((ping != np.round(ping)) | (np.abs(ping) > 1e15), "ping must be a whole number")
    if "sigma" in columns:
        forbid(
            ~np.isnan(columns["magnitude"]) & ~(columns["sigma"] > 0),
            "sigma must be above zero. Correct it, or remove the column to have it estimated",
        )


def read_csv(path: Path, wanted: Sequence[float] | None, height: float | None) -> Pings:
    """One row for each datum. `wanted` picks some of the file's frequencies."""
    rows = read_table(path, _COLUMNS, wide=_WIDE)
    _from_decibels(rows)
    _checked_columns(rows, height)
    columns = rows.columns
    columns["frequency"][:] = columns["frequency"].round(6)  # kHz times 1000 is not exact
    frequencies = np.unique(columns["frequency"])
    if wanted is not None:
        if absent := [f for f in wanted if f not in frequencies]:
            listed = ", ".join(f"{f:g}" for f in frequencies[:20])
            raise InputError(
                f"{path} has no data at {absent[0]:g} Hz. Its frequencies are {listed}"
            )
        frequencies = np.array(wanted)
    labels = columns.get("ping", np.ones(len(rows.lines)))
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    if len(starts) >= MAX_PINGS:
        raise InputError(f"{path} has more than {MAX_PINGS:,} pings. Split the track")
    groups = np.split(order, starts)

    def per_ping(name: str, group: Any) -> float:
        values = columns[name][group] if name in columns else np.full(1, np.nan)
        differs = ~np.isclose(values, values[0], equal_nan=True)
        if differs.any():
            place = rows.place(group[np.argmax(differs)])
            raise InputError(f"{place}: {name} changes within a ping. Give each ping one value")
        return float(values[0])

    def read(index: int) -> Ping:
        group = groups[index]
        source = f"{path}, ping {labels[group[0]]:.0f}" if "ping" in columns else str(path)
        own_height = per_ping("height", group) if "height" in columns else None
        group = group[np.isin(columns["frequency"][group], frequencies)]
        angles, column = np.unique(columns["angle"][group], return_inverse=True)
        _check_size(source, len(frequencies), len(angles))
        cells = np.searchsorted(frequencies, columns["frequency"][group]) * len(angles) + column
        remedy = "tell pings apart with a column 'ping'"
        rows.forbid_repeats(cells, "frequency and angle", remedy, group)

        def grid(name: str) -> Floats:
            values = np.full((len(frequencies), len(angles)), np.nan)
            values.flat[cells] = columns[name][group]
            return values

        sigma = grid("sigma") if "sigma" in columns else None
        return Ping(source, angles, grid("magnitude"), sigma, own_height)

    places = [
        (int(labels[g[0]]), per_ping("position", g), per_ping("water_depth", g)) for g in groups
    ]
    return Pings(frequencies, places, read)


def _ping_text(path: Path, bands: int) -> Ping:
    rows: list[tuple[str, Floats]] = []
    for number, line in read_lines(path, 10**7):
        place = f"{path}, line {number}"
        try:
            if cells := re.sub("[dD]", "e", line).replace(",", " ").split():
                rows.append((place, np.array(cells, dtype=float)))
        except ValueError:
            raise InputError(
                f"{place}: a ping-text file holds only numbers. Check 'format'"
            ) from None
    extra = len(rows) - 5 - bands
    if extra not in (0, 1, bands, bands + 1) or any(len(row) != 1 for _, row in rows[:4]):
        raise InputError(
            f"{path}: expected 4 single numbers, {bands} rows of |R| and a row of angles, but it "
            f"has {len(rows)} rows. Check that 'frequencies' lists one for each row of |R|"
        )
    height = quantity(rows[0][1][0], "height", f"{rows[0][0]}: the height")
    speed = quantity(rows[1][1][0], "speed", f"{rows[1][0]}: the water's speed")
    if not 0.5 < rows[2][1][0] < 2:
        raise InputError(f"{rows[2][0]}: this format has the water's density in g/cm³. Convert it")
    place, angles = rows[4 + bands]
    if quantities(angles, "angle", f"{place}: angles").max() <= 1.5708:
        raise InputError(
            f"{place}: these are no angles in degrees. Convert them from radians, or check that "
            "'frequencies' lists one for each row of |R|"
        )
    _check_size(str(path), bands, len(angles))
    tail = rows[5 + bands :]
    masked = extra >= bands and bool(np.isin(tail[0][1], (0, 1)).all())
    masks, deviations = (tail[:bands], tail[bands:]) if masked else ([], tail)
    for place, row in rows[4 : 4 + bands] + masks:
        if len(row) != len(angles):
            raise InputError(
                f"{place}: {len(row)} values for {len(angles)} angles. Give one for each"
            )
    magnitude = np.array([row for _, row in rows[4 : 4 + bands]])
    for band, (place, row) in enumerate(masks):
        if not np.isin(row, (0, 1)).all():
            raise InputError(f"{place}: a mask row holds 1 to use a datum, or 0")
        magnitude[band, row == 0] = np.nan
    sigma = None
    for place, row in deviations:
        if len(deviations) > 1 or len(row) not in (1, bands, len(angles)):
            raise InputError(
                f"{place}: expected a row of deviations, one for each frequency or angle. "
                "Check that 'frequencies' lists one for each row of |R|"
            )
        sigma = np.ones_like(magnitude) * (row[:, None] if len(row) == bands else row)
    water = Water(speed=speed, density=1000 * rows[2][1][0])
    return Ping(str(path), angles, magnitude, sigma, height, water)


def read_ping_text(pattern: Path, frequencies: Sequence[float]) -> Pings:
    """One file, or all that match a pattern, numbered by the digits in which their names differ."""
    paths = [pattern]
    if not pattern.exists() and glob.has_magic(str(pattern)):
        paths = sorted(map(Path, glob.glob(str(pattern))))  # noqa: PTH207 (it may be absolute)
        if not 1 <= len(paths) <= MAX_PINGS:
            raise InputError(
                f"{pattern} matches {len(paths)} files, not 1 to {MAX_PINGS:,}. Check it"
            )
    stem = len(os.path.commonprefix([str(path) for path in paths]).rstrip("0123456789"))  # noqa: RUF071
    found = [re.search(r"\d{1,15}", str(path)[stem:]) for path in paths]
    labels = [int(match[0]) for match in found if match]
    if len(set(labels)) < len(paths):
        labels = list(range(1, len(paths) + 1))
    ordered = sorted(zip(labels, paths, strict=True))
    places = [(label,) for label, _ in ordered]
    return Pings(frequencies, places, lambda i: _ping_text(ordered[i][1], len(frequencies)))
