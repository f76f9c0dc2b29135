"""Writes the Acoustics Toolbox's environment files."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from geoacoustic.base.checks import Floats, InputError, quantity, suggestion
from geoacoustic.io.files import write_text
from geoacoustic.io.toolbox.conventions import (
    ABSORPTION,
    DECIBELS_PER_TANGENT,
    MOST_MEDIA,
    MOST_ROWS,
    SOLID_OVER_FLUID,
    has_solid_over_fluid,
)
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Layer

Program = Literal["kraken", "scooter", "bounce"]

_THINNEST = 1e-4  # m: the Toolbox cannot tell closer depths apart
_EVERY_ANGLE = 1e9  # m/s, as the highest phase speed
_LIMITS = "{:.6f} {:.6f}  ! the lowest and highest phase speeds"
# Points a wavelength. The Toolbox's own 20 can miss group speeds by several m/s, and only KRAKEN
# refines its mesh.
_MESH = {"kraken": 40, "scooter": 80, "bounce": 100}


def _water_rows(water: Water, depth: float) -> tuple[str, Floats]:
    """The letter of the interpolation, and rows of depth and speed from surface to seafloor."""
    given = np.array(water.speed, ndmin=2)
    if water.interpolation == "pchip" and given[0, 0] == 0 and given[-1, 0] == depth:
        return "P", given
    profile = water._profile()
    inner = profile[(profile[:, 0] > _THINNEST) & (profile[:, 0] < depth - _THINNEST), 0]
    depths = np.unique(np.r_[0, inner, depth].round(6))
    return "C", np.c_[depths, np.interp(depths, *profile.T)]


def write_env(
    env: Environment,
    path: str | PathLike[str],
    frequency: float,
    *,
    program: Program = "kraken",
    max_range: float | None = None,
    title: str = "geoacoustic",
    force: bool = False,
) -> None:
    """Writes an Acoustics Toolbox environment file.

    Args:
        env: The water and the seabed.
        path: The file to write.
        frequency: In Hz.
        program: Which will read it. "kraken" (and KRAKENC) seeks the trapped modes, and "scooter"
            takes in every angle. "bounce" has the water as a half-space, so it needs no depth.
        max_range: Sets how finely the program samples (m). It is 100 km for KRAKEN and 20 km for
            the others, unless given.
        title: The file's first line.
        force: Whether to replace a file that exists.
    """
    water, hertz = Environment._checked(env).water, quantity(frequency, "frequency")
    if program not in get_args(Program):
        raise InputError(f"unknown program {program!r}. {suggestion(program, get_args(Program))}")
    reach = (1e5 if program == "kraken" else 2e4) if max_range is None else max_range
    layers = [m.at_frequency(hertz) for m in env.seabed.layers if m.thickness >= _THINNEST]
    base = env.seabed.halfspace.at_frequency(hertz)
    if len(layers) >= MOST_MEDIA:
        raise InputError(f"the Toolbox takes at most {MOST_MEDIA} media. Use fewer layers")
    if program == "bounce":
        lines = _for_bounce(water, layers, base, hertz)
    else:
        lines = _for_waveguide(water, layers, base, hertz, program)
    lines.append(
        f"{quantity(reach, 'array_range', 'max_range') / 1000:g}  ! the longest range (km)"
    )
    if program != "bounce" and water.depth:
        lines += ["1", f"{water.depth / 2:.6f} /  ! source depth"]
        # The Toolbox spreads these in single precision, which could bury the last.
        lines += ["101", f"0.0 {water.depth * (1 - 1e-6):.6f} /  ! receiver depths"]
    name = re.sub(r"[^ -&(-~]", " ", title)[:70]
    heading = [f"'{name}'", f"{hertz:.12g}  ! Hz. This file is for {program.upper()}"]
    write_text(Path(path), "\n".join([*heading, *lines, ""]), force)
    if has_solid_over_fluid(env.seabed):
        warnings.warn(f"{path}: {SOLID_OVER_FLUID}", stacklevel=2)


@dataclass(frozen=True)
class _Writer:
    frequency: float
    mesh: int  # points a wavelength
    absorption: float = 0.0  # dB/km, which the Toolbox will add to every medium
    unit_density: float = 1000.0

    def heading(self, thickness: float, speed: float, foot: float) -> str:
        return (
            f"{max(20, math.ceil(self.mesh * thickness * self.frequency / speed))} 0.0 {foot:.6f}"
        )

    def row(self, depth: float, layer: Layer, within: float = 0.0) -> str:
        layer = layer._within(within) if within else layer
        alphas = np.array([layer.alpha_p, layer.alpha_s])
        speeds = np.array([layer.cp, layer.cs])
        speeds /= 1 + (alphas / DECIBELS_PER_TANGENT) ** 2
        own = np.maximum(alphas - self.absorption / 1000 * speeds / self.frequency, 0)
        values = (*speeds, layer.density / self.unit_density, *own)
        return f"  {depth:.6f} " + " ".join(f"{value:.12g}" for value in values) + " /"

    def seabed(self, top: float, layers: list[Layer], base: Layer) -> list[str]:
        lines = []
        for layer in layers:
            foot = top + layer.thickness
            lines.append(self.heading(layer.thickness, _slowest(layer), foot))
            within = np.linspace(0, layer.thickness, _rows_in(layer)).tolist()
            lines += [self.row(top + depth, layer, depth) for depth in within]
            top = foot
        return [*lines, "'A' 0.0", self.row(top, base)]


def _rows_in(layer: Layer) -> int:
    """Straight lines between them follow a curved density to 0.2% of its rise."""
    return 2 + math.ceil(8 * abs(layer.density_shape)) * bool(layer.density_gradient)


def _slowest(layer: Layer) -> float:
    fall = layer.cp_gradient * layer.thickness if layer.cp_gradient < 0 else 0
    return layer.cs or layer.cp + fall


def _for_waveguide(
    water: Water, layers: list[Layer], base: Layer, hertz: float, program: Program
) -> list[str]:
    if water.depth is None:
        raise InputError("an environment file needs the water's depth. Give it")
    letter, profile = _water_rows(water, water.depth)
    if len(profile) + sum(map(_rows_in, layers)) > MOST_ROWS:
        raise InputError(f"the Toolbox takes at most {MOST_ROWS:,} rows. Thin the water's profile")
    writer = _Writer(hertz, _MESH[program], water.absorption_at(hertz))
    volume = next(key for key, law in ABSORPTION.items() if law == water.absorption)
    lines = [str(1 + len(layers)), f"'{letter}VW{volume.strip()}'"]
    if volume == "F":
        chemistry = " ".join(f"{value:.12g}" for value in water._chemistry())
        lines.append(f"{chemistry}  ! temperature, salinity, pH and depth")
    lowest = profile[:, 1].min()
    lines.append(writer.heading(water.depth, lowest, water.depth))
    lines += [writer.row(z, Layer(cp=c, density=water.density)) for z, c in profile]
    # Interface waves are slower than any body wave, and SCOOTER needs room past the last pole.
    low = 0.7 * min(lowest, *map(_slowest, (*layers, base)))
    high = _EVERY_ANGLE if program == "scooter" else base.cs if base.cs > lowest else base.cp
    return [*lines, *writer.seabed(water.depth, layers, base), _LIMITS.format(low, high)]


def _for_bounce(water: Water, layers: list[Layer], base: Layer, hertz: float) -> list[str]:
    """BOUNCE takes the density above the stack to be 1, whatever the file says."""
    writer = _Writer(hertz, _MESH["bounce"], unit_density=water.density)
    layers = layers or [replace(base, thickness=max(0.1 * _slowest(base) / hertz, _THINNEST))]
    above = writer.row(0, Layer(cp=water.bottom_speed, density=water.density))
    lines = [str(len(layers)), "'CAW'", f"{above}  ! the water. Densities are relative to its own"]
    limits = _LIMITS.format(0.9 * water.bottom_speed, _EVERY_ANGLE)
    return [*lines, *writer.seabed(0, layers, base), limits]
