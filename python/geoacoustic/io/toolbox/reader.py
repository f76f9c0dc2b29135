"""Reads the Acoustics Toolbox's environment files."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, blaming, quantity, whole
from geoacoustic.base.deferred import interpolate
from geoacoustic.io.text import read_lines
from geoacoustic.io.toolbox.conventions import (
    ABSORPTION,
    DECIBELS_PER_TANGENT,
    MOST_MEDIA,
    MOST_ROWS,
    SOLID_OVER_FLUID,
    has_solid_over_fluid,
)
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Layer, Seabed

_NEPER = 20 * math.log10(math.e)
_SPEED_ERROR = 1e-4  # m/s, of the straight pieces that stand for a curved profile
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|/|,|[^\s,/]+""")
_PROFILE_START = re.compile(r"""\s*[\d.]\S*.*\n\s*\d+\b.*\n\s*['"]?[A-Z]{2}[A-Zm].*""")
# A row's columns. Once read, the last two hold the imaginary parts of the speeds.
_DEPTH, _CP, _CS, _DENSITY, _ALPHA_P, _ALPHA_S = range(6)
_SAME_WATER = 0.02  # media whose density and speed differ by less than this share are one sea
_JUMP_WIDTH = 1e-3  # m, of the ramp that stands for a jump in the water's speed
_CHEMISTRY = ("temperature", "salinity", "ph", "absorption_depth")

# The loss tangent η from an attenuation, a speed and the frequency.
_UNITS: dict[str, Callable[[float, float, float], float]] = {
    "W": lambda a, c, f: a / DECIBELS_PER_TANGENT,
    "F": lambda a, c, f: a * c / 1000 / DECIBELS_PER_TANGENT,
    "M": lambda a, c, f: a * c / f / DECIBELS_PER_TANGENT,
    "N": lambda a, c, f: a * _NEPER * c / f / DECIBELS_PER_TANGENT,
    "Q": lambda a, c, f: 1 / (2 * a) if a else 0.0,
    "L": lambda a, c, f: a,
}


class _Records:
    """Fortran's list-directed reads: each starts on a new line, and `/` ends it early."""

    def __init__(self, path: Path, lines: list[tuple[int, str]]) -> None:
        self._path, self._lines, self._number = path, iter(lines), 0

    @property
    def place(self) -> str:
        return f"{self._path}, line {self._number}"

    def refuse(self, feature: str, remedy: str) -> InputError:
        return InputError(f"{self.place}: {feature} is not supported. {remedy}")

    def words(self, count: int, what: str) -> list[str]:
        """An empty word is a value that was left out."""
        words: list[str] = []
        after_comma = False
        while len(words) < count:
            self._number, line = next(self._lines, (self._number, None))
            if line is None:
                raise InputError(f"{self.place}: the file ends before {what}. Complete it")
            for token in _TOKEN.findall(line):
                if token == "/":
                    return (words + [""] * count)[:count]
                if token[0] == "!" or len(words) >= count:
                    break
                repeat = re.fullmatch(r"(\d{1,3})\*(.*)", token)
                if token != ",":
                    words += [repeat[2]] * int(repeat[1]) if repeat else [token]
                elif after_comma:
                    words.append("")
                after_comma = token == ","
        return words[:count]

    def numbers(self, what: str, *defaults: float) -> list[float]:
        values = []
        for word, default in zip(self.words(len(defaults), what), defaults, strict=True):
            try:
                values.append(float(word.lower().replace("d", "e")) if word else default)
            except ValueError:
                values.append(math.nan)
            if not abs(values[-1]) < 1e12:
                raise InputError(
                    f"{self.place}: expected a number for {what}, not {word!r:.30}. "
                    "A row that leaves values out must end in /"
                )
        return values


def _options(records: _Records) -> tuple[str, str, dict[str, Any]]:
    """The interpolation, the unit of attenuation, and the water's keys for absorption."""
    letters = records.words(1, "the options")[0].strip("'\"").ljust(4)
    if letters[0] not in "CNPS":
        raise records.refuse(f"the interpolation '{letters[0]}'", "Use C, N, P or S")
    if letters[1] != "V":
        raise records.refuse(f"the top boundary '{letters[1]}'", "Use V, a free surface")
    if letters[2] not in _UNITS:
        raise records.refuse(f"the attenuation unit '{letters[2]}'", f"Use {', '.join(_UNITS)}")
    if letters[3] not in ABSORPTION:
        raise records.refuse(f"the volume attenuation '{letters[3]}'", "Use T or F, or remove it")
    keys: dict[str, Any] = {"absorption": ABSORPTION[letters[3]]}
    if letters[3] == "F":
        values = records.numbers("temperature, salinity, pH and depth", 20, 35, 8, 0)
        keys |= dict(zip(_CHEMISTRY, values, strict=True))
    return letters[0], letters[2], keys


def _rows(records: _Records, last: list[float], first: bool) -> Floats:
    """One medium's. Values carry over from the `last` row read, even from the medium above."""
    _, roughness, bottom = records.numbers("a medium's mesh, roughness and depth", 0, 0, math.nan)
    if roughness:
        raise records.refuse("a rough interface", "Set sigma to 0")
    rows: list[list[float]] = []
    while not rows or not math.isclose(rows[-1][_DEPTH], bottom, rel_tol=1e-6):
        row = records.numbers("a row of z, cp, cs, density and attenuations", *(rows or [last])[-1])
        joined = first or math.isclose(row[_DEPTH], last[_DEPTH], rel_tol=1e-6)
        if not (rows[-1][_DEPTH] < row[_DEPTH] <= bottom * (1 + 1e-6) if rows else joined):
            top = (rows or [last])[0][_DEPTH]
            raise InputError(
                f"{records.place}: depths must rise from {top:g} to {bottom:g} m, but "
                f"this is {row[_DEPTH]:g}. Correct it, or the medium's own line"
            )
        quantity(row[_CP], "cp", f"{records.place}: cp")
        quantity(1000 * row[_DENSITY], "density", f"{records.place}: 1000 times the density")
        rows.append(row)
        if len(rows) > MOST_ROWS:
            raise InputError(f"{records.place}: a medium has at most {MOST_ROWS:,} rows. Thin them")
    if len(rows) < 2:
        raise InputError(f"{records.place}: a medium needs a thickness. Remove this one")
    return np.array(rows)


def _with_complex_speeds(rows: Floats, unit: str, frequency: float, absorption: float) -> Floats:
    """`absorption` is in dB/km."""
    rows = rows.copy()
    for row in rows:
        for alpha, speed in ((_ALPHA_P, _CP), (_ALPHA_S, _CS)):
            tangent = _UNITS[unit](row[alpha], row[speed], frequency)
            row[alpha] = row[speed] * (
                tangent + _UNITS["M"](absorption / 1000, row[speed], frequency)
            )
    return rows


def _curve(rows: Floats, interpolation: str) -> Callable[[Floats], Floats]:
    """The rows at any depths."""
    depths = rows[:, _DEPTH]
    if interpolation == "S":
        spline: Callable[[Floats], Floats] = interpolate.CubicSpline(depths, rows)
        return spline
    tables = [np.c_[depths, column] for column in rows.T]
    if interpolation == "P":
        errors = 1e-6 * np.ptp(rows, axis=0) + 1e-12
        tables = [
            np.array(_core.pchip_profile(t.tolist(), e))
            for t, e in zip(tables, errors, strict=True)
        ]

    def at(points: Floats) -> Floats:
        found = np.column_stack([np.interp(points, *table.T) for table in tables])
        for real, imag in ((_CP, _ALPHA_P), (_CS, _ALPHA_S)):
            if interpolation == "N" and np.all(rows[:, real] > 1e-6):
                squares = (rows[:, real] + 1j * rows[:, imag]) ** -2
                speeds = np.interp(points, depths, squares) ** -0.5
                found[:, real], found[:, imag] = speeds.real, np.abs(speeds.imag)
        return found

    return at


def _refined(rows: Floats, interpolation: str, water: bool) -> Floats:
    """Rows between which the speed is as good as straight, and all else as good as constant."""
    at, share, points = _curve(rows, interpolation), np.linspace(0, 1, 5), [rows[:1, _DEPTH]]
    for top, foot in pairwise(rows[:, _DEPTH]):
        found = at(top + share * (foot - top))
        bend = np.abs(found[:, _CP] - np.interp(share, (0, 1), found[[0, -1], _CP])).max()
        found[:, _ALPHA_P] /= np.maximum(found[:, _CP], 1)
        change = np.ptp(found[:, _CS:], axis=0) / (np.abs(found[:, _CS:]).max(axis=0) + 1e-9)
        # The error of either kind of piece falls as the square of their number.
        pieces = max(math.sqrt(bend / _SPEED_ERROR), 0 if water else 100 * change.max() ** 0.5, 1)
        count = math.ceil(min(pieces, 200, MOST_ROWS / len(rows)))
        points.append(np.linspace(top, foot, count + 1)[1:])
    return at(np.concatenate(points))


def _layer(top: Floats, foot: Floats | None) -> Layer:
    middle = top if foot is None else (top + foot) / 2
    p, s = (middle[a] / (middle[c] or 1) for a, c in ((_ALPHA_P, _CP), (_ALPHA_S, _CS)))
    thickness = math.inf if foot is None else foot[_DEPTH] - top[_DEPTH]
    return Layer(
        thickness=thickness,
        cp=top[_CP] * (1 + p * p),
        cp_gradient=2 * (middle - top)[_CP] * (1 + p * p) / thickness,
        cs=middle[_CS] * (1 + s * s),
        density=1000 * middle[_DENSITY],
        alpha_p=p * DECIBELS_PER_TANGENT,
        alpha_s=s * DECIBELS_PER_TANGENT,
    )


def _is_water(rows: Floats, above: Floats) -> bool:
    """Whether a medium goes on from the row of water `above` it."""
    shares = np.r_[rows[:, _DENSITY] / above[_DENSITY], rows[0, _CP] / above[_CP]]
    return not rows[:, [_CS, _ALPHA_P]].any() and bool(np.abs(shares - 1).max() < _SAME_WATER)


def _sea(media: list[Floats], interpolation: str, keys: dict[str, Any], notes: list[str]) -> Water:
    if interpolation == "P" and len(media) == 1 and len(media[0]) > 2:
        rows, keys = media[0], keys | {"interpolation": "pchip"}
    else:
        rows, *rest = (_refined(medium, interpolation, True) for medium in media)
        for below in rest:
            below[0, _DEPTH] += min(_JUMP_WIDTH, np.diff(below[:2, _DEPTH])[0] / 2)
            rows = np.r_[rows, below[int(abs(below[0, _CP] - rows[-1, _CP]) < 1e-9) :]]
    surface, density = media[0][0, _DEPTH], 1000 * media[-1][-1, _DENSITY]
    if surface:
        notes.append(
            f"the profile starts at {surface:g} m. As in KRAKEN the surface lies there, and depths "
            "now count from it. If it does not, add a row at 0 m"
        )
    if np.ptp(rows[:, _DENSITY]) > 1e-9:
        notes.append(f"the water's density varies. That at the seafloor, {density:g}, is used")
    profile = np.c_[np.maximum(rows[:, _DEPTH] - surface, 0), rows[:, _CP]]
    speed = profile.tolist() if np.ptp(rows[:, _CP]) > 1e-9 else media[0][0, _CP]
    return Water(speed=speed, density=density, depth=media[-1][-1, _DEPTH] - surface, **keys)


def _chosen(path: Path, profile: int | None, notes: list[str]) -> _Records:
    """A range-dependent file is several whole files, end to end."""
    lines = [(number, line) for number, line in read_lines(path, 10**7) if line.strip()]
    texts = [line[:200] for _, line in lines]
    later = range(4, len(texts))
    starts = [0, *(i for i in later if _PROFILE_START.fullmatch("\n".join(texts[i + 1 : i + 4])))]
    if profile is None and len(starts) > 1:
        notes.append(
            f"it holds {len(starts)} profiles, and only the first was read. Choose one with "
            "--profile, or `profile=` in Python"
        )
    number = whole(1 if profile is None else profile, f"{path}: the profile", 1, len(starts))
    return _Records(path, lines[starts[number - 1] :])


def read_env(path: str | PathLike[str], *, profile: int | None = None) -> tuple[Environment, float]:
    """Reads an Acoustics Toolbox environment file.

    The water is every leading fluid medium with no loss of its own, whose density and speed go on
    from those above. A feature that this package lacks is refused by name, and whatever is read in
    another way gives a warning.

    Args:
        path: The file.
        profile: Which profile to read, from 1, in a file that holds several.

    Returns:
        The environment, and the file's frequency (Hz).
    """
    notes: list[str] = []
    records = _chosen(Path(path), profile, notes)
    records.words(1, "the title")
    (frequency,) = records.numbers("the frequency", math.nan)
    quantity(frequency, "frequency", f"{records.place}: the frequency")
    (count,) = records.numbers("the number of media", math.nan)
    if count not in range(1, MOST_MEDIA + 1):
        raise InputError(f"{records.place}: give from 1 to {MOST_MEDIA} media, not {count:g}")
    interpolation, unit, keys = _options(records)
    with blaming(records.place):
        absorption = Water(speed=1500, density=1000, **keys).absorption_at(frequency)
    last = [0.0, 1500.0, 0.0, 1.0, 0.0, 0.0]
    layers: list[Layer] = []
    water: list[Floats] = []
    for _ in range(int(count)):
        rows = _rows(records, last, not water)
        last = rows[-1].tolist()
        if not layers and _is_water(rows, water[-1][-1] if water else rows[0]):
            water.append(rows)
        elif not water:
            raise records.refuse(
                "water with shear, a loss of its own or a density that changes much",
                "Make the top medium plain. The option T or F adds absorption",
            )
        else:
            rows = _with_complex_speeds(rows, unit, frequency, absorption)
            with blaming(records.place):
                layers += [_layer(*pair) for pair in pairwise(_refined(rows, interpolation, False))]
    kind, roughness = records.words(2, "the bottom's option and roughness")
    letters = kind.strip("'\"").ljust(2)
    if letters[0] != "A":
        raise records.refuse(f"the bottom boundary '{letters[0]}'", "Use A, a half-space")
    if roughness.strip("+-0.eEdD"):
        raise records.refuse("a rough bottom", "Write this line as 'A' 0")
    if letters[1] in "~*":
        notes.append("it asks for a bathymetry file. As in KRAKEN, the seafloor is taken as flat")
    base = np.array([records.numbers("the half-space", *last)])
    with blaming(records.place):
        halfspace = _layer(_with_complex_speeds(base, unit, frequency, absorption)[0], None)
        env = Environment(_sea(water, interpolation, keys, notes), Seabed(layers, halfspace))
    for note in notes + [SOLID_OVER_FLUID] * has_solid_over_fluid(env.seabed):
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return env, frequency
