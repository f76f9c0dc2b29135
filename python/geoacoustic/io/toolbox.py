"""The Acoustics Toolbox's environment files, as KRAKEN and SCOOTER read them.

The Toolbox's wavenumber is ω / (c (1 - iη)) where ours is (ω / c)(1 + iη). So a speed there is
ours over 1 + η².
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.io.files import write_text
from geoacoustic.io.text import read_lines
from geoacoustic.model.checks import Floats, InputError, blaming, quantity
from geoacoustic.model.deferred import interpolate
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Layer, Seabed

_DECIBELS_PER_TANGENT = 40 * math.pi * math.log10(math.e)
_NEPER = 20 * math.log10(math.e)
_MOST_ROWS, _MOST_MEDIA = 20_000, 500
_SPEED_ERROR = 1e-4  # m/s, of the straight pieces that stand for a curved profile
_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|/|,|[^\s,/]+""")
_DEPTH, _CP, _CS, _DENSITY, _ALPHA_P, _ALPHA_S = range(6)

# The loss tangent η from an attenuation, a speed and the frequency.
_UNITS: dict[str, Callable[[float, float, float], float]] = {
    "W": lambda a, c, f: a / _DECIBELS_PER_TANGENT,
    "F": lambda a, c, f: a * c / 1000 / _DECIBELS_PER_TANGENT,
    "M": lambda a, c, f: a * c / f / _DECIBELS_PER_TANGENT,
    "N": lambda a, c, f: a * _NEPER * c / f / _DECIBELS_PER_TANGENT,
    "Q": lambda a, c, f: 1 / (2 * a) if a else 0.0,
    "L": lambda a, c, f: a,
}


class _Records:
    """Fortran's list-directed reads: each starts on a new line, and `/` ends it early."""

    def __init__(self, path: Path) -> None:
        self._path, self._lines, self._number = path, read_lines(path, 10**7), 0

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


def _options(records: _Records) -> tuple[str, str]:
    """The interpolation and the unit of attenuation."""
    letters = records.words(1, "the options")[0].strip("'\"").ljust(4)
    if letters[0] not in "CNS":
        raise records.refuse(f"the interpolation '{letters[0]}'", "Use C, N or S")
    if letters[1] != "V":
        raise records.refuse(f"the top boundary '{letters[1]}'", "Use V, a free surface")
    if letters[2] not in _UNITS:
        raise records.refuse(f"the attenuation unit '{letters[2]}'", f"Use {', '.join(_UNITS)}")
    if letters[3] != " ":
        raise records.refuse("volume attenuation in the water", f"Remove the '{letters[3]}'")
    return letters[0], letters[2]


def _rows(records: _Records, last: list[float]) -> Floats:
    """One medium's. Values carry over from the `last` row read, even from the medium above."""
    _, roughness, bottom = records.numbers("a medium's mesh, roughness and depth", 0, 0, math.nan)
    if roughness:
        raise records.refuse("a rough interface", "Set sigma to 0")
    rows: list[list[float]] = []
    while not rows or not math.isclose(rows[-1][_DEPTH], bottom, rel_tol=1e-6):
        row = records.numbers("a row of z, cp, cs, density and attenuations", *(rows or [last])[-1])
        joined = math.isclose(row[_DEPTH], last[_DEPTH], rel_tol=1e-6)
        if not (rows[-1][_DEPTH] < row[_DEPTH] <= bottom * (1 + 1e-6) if rows else joined):
            raise InputError(
                f"{records.place}: depths must rise from {last[_DEPTH]:g} to {bottom:g} m, but "
                f"this is {row[_DEPTH]:g}. Correct it, or the medium's own line"
            )
        quantity(row[_CP], "cp", f"{records.place}: cp")
        quantity(1000 * row[_DENSITY], "density", f"{records.place}: 1000 times the density")
        rows.append(row)
        if len(rows) > _MOST_ROWS:
            raise InputError(
                f"{records.place}: a medium has at most {_MOST_ROWS:,} rows. Thin them"
            )
    if len(rows) < 2:
        raise InputError(f"{records.place}: a medium needs a thickness. Remove this one")
    return np.array(rows)


def _refined(rows: Floats, interpolation: str) -> Floats:
    """Rows between which the speed is as good as straight, and all else as good as constant."""
    depths = rows[:, _DEPTH]
    curve: Any = None
    if interpolation == "S":
        curve = interpolate.CubicSpline(depths, rows[:, _CP])

    def at(points: Floats) -> Floats:
        found = np.column_stack([np.interp(points, depths, column) for column in rows.T])
        if interpolation == "N":
            found[:, _CP] = np.interp(points, depths, rows[:, _CP] ** -2) ** -0.5
        elif curve:
            found[:, _CP] = curve(points)
        return found

    points = [depths[:1]]
    for above, below in pairwise(rows):
        share = np.array([0.25, 0.5, 0.75])
        speeds = at(above[_DEPTH] + share * (below - above)[_DEPTH])[:, _CP]
        bend = np.abs(speeds - above[_CP] - share * (below - above)[_CP]).max()
        pieces = max(
            math.sqrt(bend / _SPEED_ERROR), 50 if np.any(above[_CS:] != below[_CS:]) else 1
        )
        count = math.ceil(min(pieces, 200, _MOST_ROWS / len(rows)))
        points.append(np.linspace(above[_DEPTH], below[_DEPTH], count + 1)[1:])
    return at(np.concatenate(points))


def _layer(top: Floats, foot: Floats | None, unit: str, frequency: float) -> Layer:
    middle = top if foot is None else (top + foot) / 2
    p, s = (
        _UNITS[unit](middle[a], middle[c], frequency) for a, c in ((_ALPHA_P, _CP), (_ALPHA_S, _CS))
    )
    thickness = math.inf if foot is None else foot[_DEPTH] - top[_DEPTH]
    return Layer(
        thickness=thickness,
        cp=top[_CP] * (1 + p * p),
        cp_gradient=2 * (middle - top)[_CP] * (1 + p * p) / thickness,
        cs=middle[_CS] * (1 + s * s),
        density=1000 * middle[_DENSITY],
        alpha_p=p * _DECIBELS_PER_TANGENT,
        alpha_s=s * _DECIBELS_PER_TANGENT * bool(middle[_CS]),
    )


def read_env(path: str | PathLike[str]) -> tuple[Environment, float]:
    """The environment in an Acoustics Toolbox file, and its frequency (Hz).

    The water is every leading medium that is lossless, fluid, of one density and without a jump
    in speed. A feature that this package lacks is refused by name.
    """
    records = _Records(Path(path))
    records.words(1, "the title")
    (frequency,) = records.numbers("the frequency", math.nan)
    quantity(frequency, "frequency", f"{records.place}: the frequency")
    (count,) = records.numbers("the number of media", math.nan)
    if count not in range(1, _MOST_MEDIA + 1):
        raise InputError(f"{records.place}: give from 1 to {_MOST_MEDIA} media, not {count:g}")
    interpolation, unit = _options(records)
    last = [0.0, 1500.0, 0.0, 1.0, 0.0, 0.0]
    layers: list[Layer] = []
    water = np.empty((0, 6))
    for _ in range(int(count)):
        rows = _refined(_rows(records, last), interpolation)
        first = (water if len(water) else rows)[-1 if len(water) else 0]
        plain = np.all(rows[:, _CS:_ALPHA_S] == [0, first[_DENSITY], 0])
        if plain and not layers and rows[0, _CP] == first[_CP]:
            water = np.r_[water[:-1], rows]
        elif not len(water):
            raise records.refuse(
                "water with loss, shear or a changing density", "Make the top medium plain"
            )
        else:
            with blaming(records.place):
                layers += [_layer(*pair, unit, frequency) for pair in pairwise(rows)]
        last = rows[-1].tolist()
    kind, roughness = records.words(2, "the bottom's option and roughness")
    letters = kind.strip("'\"").ljust(2)
    if letters[0] != "A":
        raise records.refuse(f"the bottom boundary '{letters[0]}'", "Use A, a half-space")
    if letters[1] not in " _" or roughness.strip("+-0.eEdD"):
        raise records.refuse("a rough or range-dependent bottom", "Write this line as 'A' 0")
    base = np.array(records.numbers("the half-space", *last))
    with blaming(records.place):
        seabed = Seabed(layers, _layer(base, None, unit, frequency))
        speed = water[:, : _CP + 1].tolist() if np.ptp(water[:, _CP]) else water[0, _CP]
        sea = Water(speed=speed, density=1000 * water[0, _DENSITY], depth=water[-1, _DEPTH])
    return Environment(sea, seabed), frequency


def _row(depth: float, layer: Layer, within: float = 0.0) -> str:
    p, s = (1 + (alpha / _DECIBELS_PER_TANGENT) ** 2 for alpha in (layer.alpha_p, layer.alpha_s))
    cp = (layer.cp + layer.cp_gradient * within) / p
    values = (cp, layer.cs / s, layer.density / 1000, layer.alpha_p, layer.alpha_s)
    return f"  {depth:.6f} " + " ".join(f"{value:.12g}" for value in values) + " /"


def write_env(
    env: Environment,
    path: str | PathLike[str],
    frequency: float,
    *,
    title: str = "geoacoustic",
    force: bool = False,
) -> None:
    """Writes an Acoustics Toolbox file for KRAKEN or SCOOTER, at a frequency in Hz."""
    water, hertz = Environment._checked(env).water, quantity(frequency, "frequency")
    if water.depth is None:
        raise InputError("an environment file needs the water's depth. Give it")
    profile = np.reshape(water.speed if np.ndim(water.speed) else [0, water.speed], (-1, 2))
    depths = np.unique(np.clip(np.r_[0, profile[:, 0], water.depth], 0, water.depth).round(6))
    speeds = np.interp(depths, *profile.T)

    def heading(thickness: float, speed: float, foot: float) -> str:
        # The Toolbox's own mesh, of 20 points a wavelength, can miss group speeds by several m/s.
        return f"{max(20, math.ceil(40 * thickness * hertz / speed))} 0.0 {foot:.6f}"

    rows = [heading(water.depth, speeds.min(), water.depth)]
    rows += [
        _row(z, Layer(cp=c, density=water.density)) for z, c in zip(depths, speeds, strict=True)
    ]
    layers = [layer.at_frequency(hertz) for layer in env.seabed.layers if layer.thickness >= 1e-4]
    if len(layers) >= _MOST_MEDIA:
        raise InputError(f"the Toolbox takes at most {_MOST_MEDIA} media. Use fewer layers")
    top = water.depth
    for layer in layers:
        foot = top + layer.thickness
        rows += [heading(layer.thickness, layer.cs or layer.cp, foot), _row(top, layer)]
        rows.append(_row(foot, layer, layer.thickness))
        top = foot
    base = env.seabed.halfspace.at_frequency(hertz)
    trapped = base.cs if base.cs > speeds.min() else base.cp
    name = re.sub(r"[^ -&(-~]", " ", title)[:70]
    lines = [f"'{name}'", f"{hertz:.12g}", str(1 + len(layers)), "'CVW'", *rows, "'A' 0.0"]
    lines += [_row(top, base), f"0.0 {trapped:.6f}  ! the lowest and highest phase speeds"]
    lines += ["100.0  ! the longest range (km)", "1", f"{water.depth / 2:.6f} /  ! source depth"]
    lines += ["101", f"0.0 {water.depth:.6f} /  ! receiver depths", ""]
    write_text(Path(path), "\n".join(lines), force)
