"""Reflection from rough layers, in the Langston-Kirchhoff model of the GeoSS report (IV.B).

Each interface is a sheet of tangent planes, lit and heard through flat layers above it. Its echo is

    p = −iω/4π ∫∫ R G₁ G₂ (s₁ + s₂)·n dS,

where G₁ and G₂ are the ray fields from source and receiver, and s₁ and s₂ the slownesses back along
those rays. Multiples between interfaces are left out. The cells are summed by delay, so one pass
gives every frequency.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from geoacoustic.base.checks import Floats, InputError, quantities, quantity, whole
from geoacoustic.base.deferred import fft
from geoacoustic.base.table import Table
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Layer, Seabed

MAX_CELLS = 2**23  # in one surface
_CYCLES = 4.0  # of the lowest frequency: echoes that come later than this are tapered away
_LOSS = 1 / (40 * np.pi * np.log10(np.e))  # for each dB per wavelength


class Roughness(Table):
    """The two-dimensional von Karman spectrum W(k) = strength / (k² + cutoff⁻²)^(exponent / 2)."""

    strength: float = Field(ge=0, le=10)
    exponent: float = Field(gt=2, le=8)
    cutoff: float = Field(gt=0, le=1000)

    @model_validator(mode="after")
    def _gentle(self) -> Self:
        if self.rms > 2:
            raise InputError(f"that roughness is {self.rms:.3g} m rms, above 2. Give cutoff in m")
        return self

    @property
    def rms(self) -> float:
        excess = self.exponent - 2
        return float(np.sqrt(2 * np.pi * self.strength * self.cutoff**excess / excess))

    def surface(self, shape: tuple[int, int], cell: float, random: np.random.Generator) -> Floats:
        """One periodic realisation, with a mean of zero."""
        along = 2 * np.pi * fft.fftfreq(shape[0], cell)[:, None]
        across = 2 * np.pi * fft.rfftfreq(shape[1], cell)
        power = self.strength / (along**2 + across**2 + self.cutoff**-2) ** (self.exponent / 2)
        power[0, 0] = 0
        white = fft.rfft2(random.standard_normal(shape))
        return np.asarray(fft.irfft2(white * np.sqrt(power) * 2 * np.pi / cell, shape))


@dataclass(frozen=True)
class _Fan:
    """Rays from a point down to one interface, tabulated at even steps of horizontal distance."""

    step: float
    table: NDArray[np.float32]  # time, p over distance, q, amplitude and loss time; by distance

    @classmethod
    def through(cls, media: Sequence[Layer], reach: float, step: float) -> Self:
        h, c, density, alpha = np.transpose(
            [(m.thickness, m.cp, m.density, m.alpha_p) for m in media]
        )
        p = np.sin(np.linspace(1e-4, np.pi / 2 - 1e-4, 2000))[:, None] / c.max()
        q = np.sqrt(c**-2 - p**2)
        distance, times = np.sum(h * p / q, axis=1), h / (c**2 * q)
        spread = np.sum(h / (c**2 * q**3), axis=1)
        admittance = q / density
        passed = np.prod(2 * admittance[:, :-1] / (admittance[:, :-1] + admittance[:, 1:]), axis=1)
        # By reciprocity the way up is the way down times the ratio of densities; each takes half.
        passed *= np.sqrt(density[0] / density[-1])
        amplitude = passed / q[:, 0] * np.sqrt(p[:, 0] / (distance * spread))
        rows = (times.sum(1), p[:, 0] / distance, q[:, -1], amplitude, times @ alpha * _LOSS)
        even = np.arange(0, reach + 2 * step, step)
        return cls(step, np.array([np.interp(even, distance, row) for row in rows], np.float32))

    def at(self, distance: NDArray[np.floating[Any]]) -> NDArray[np.float32]:
        index = (distance / self.step + 0.5).astype(np.intp)
        return np.take(self.table, index, axis=1, mode="clip")


class RoughInterfaces:
    """A realisation of the roughness on every interface, repeating after at least `length` (m)."""

    def __init__(
        self,
        water: Water,
        roughness: Roughness,
        frequencies: Floats,
        height: float,
        length: float,
        random: np.random.Generator,
    ) -> None:
        self._water, self._roughness, self._frequencies = water, roughness, frequencies
        speed = water.bottom_speed
        self._cell = speed / frequencies.max() / 3
        self._late = _CYCLES / frequencies.min() + 4 * roughness.rms / speed
        extra = speed * self._late
        across = fft.next_fast_len(round(2 * np.sqrt(extra * (height + extra)) / self._cell), True)
        along = fft.next_fast_len(max(across, round(length / self._cell)), True)
        if 3 * across**2 > MAX_CELLS:
            raise InputError(
                f"rough interfaces from {frequencies.min():g} to {frequencies.max():g} Hz need "
                f"over {MAX_CELLS:,} cells. Narrow the band, or lower the source and array"
            )
        self._shape = (min(along, MAX_CELLS // across), across)
        self._seed = int(random.integers(2**62))
        self._surfaces: dict[int, NDArray[np.float32]] = {}

    def _surface(self, interface: int) -> NDArray[np.float32]:
        """The rise, and its slopes along and across the track."""
        if interface not in self._surfaces:
            random = np.random.default_rng([self._seed, interface])
            rise = self._roughness.surface(self._shape, self._cell, random)
            slopes = [
                (np.roll(rise, -1, i) - np.roll(rise, 1, i)) / (2 * self._cell) for i in (0, 1)
            ]
            self._surfaces[interface] = np.array([rise, *slopes], np.float32)
        return self._surfaces[interface]

    def coefficient(
        self, seabed: Seabed, position: float, ranges: Floats, heights: tuple[float, float]
    ) -> NDArray[np.complex128]:
        """By frequency and range, for receivers behind a source at `position` along the track.

        `heights` are the source's and the receivers' above the mean seafloor.
        """
        middle = float(np.sqrt(self._frequencies.min() * self._frequencies.max()))
        media = [layer.at_frequency(middle) for layer in (*seabed.layers, seabed.halfspace)]
        if any(layer.cs or layer.cp_gradient or layer.density_gradient for layer in media):
            raise InputError("rough layers must be fluid and uniform. Remove cs and the gradients")
        speed, omega = self._water.bottom_speed, 2 * np.pi * self._frequencies
        columns = [Layer(thickness=h, cp=speed, density=self._water.density) for h in heights]
        reach = ranges.max() + 2 * self._shape[1] * self._cell
        total = np.zeros((len(omega), len(ranges)), complex)
        tick = 1 / (24 * self._frequencies.max())
        # Sharing a cell between two ticks smooths the echo by this much.
        smoothing = np.sinc(self._frequencies * tick) ** 2
        delays = tick * (np.arange(round(2 * self._late / tick) + 3)) - self._late
        transform = np.exp(1j * np.outer(omega, delays)) / smoothing[:, None]
        for index, below in enumerate(media):
            stacks = [[column, *media[:index]] for column in columns]
            fans = [_Fan.through(stack, reach, self._cell / 40) for stack in stacks]
            for column, offset in enumerate(ranges):
                first, loss, echo = self._echo(
                    index, stacks[0][-1], below, fans, position, offset, tick
                )
                spectrum = transform[:, : len(echo)] @ echo
                total[:, column] += spectrum * np.exp(omega * (1j * first - loss))
        length = np.hypot(ranges, sum(heights))
        free = np.exp(1j * np.outer(omega, length) / speed) / length
        return np.asarray(-1j * omega[:, None] / (4 * np.pi) * total / free)

    def _echo(
        self,
        interface: int,
        above: Layer,
        below: Layer,
        fans: Sequence[_Fan],
        position: float,
        offset: float,
        tick: float,
    ) -> tuple[float, float, NDArray[np.complex128]]:
        """The specular time, its loss time, and the integrand summed by delay from −late on."""
        cell, (length, width) = self._cell, self._shape
        rows = np.arange(int((position - offset) / cell) - width, int(position / cell) + width)
        x = rows * cell - position
        line = fans[0].at(np.abs(x)) + fans[1].at(np.abs(x + offset))
        first, loss = line[[0, 4], np.argmin(line[0])].tolist()
        lit = line[0] < first + self._late
        rows, x = rows[lit], x[lit, None].astype(np.float32)
        y = ((np.arange(width) - width // 2) * cell).astype(np.float32)
        ranges = [np.sqrt(along**2 + y**2) for along in (x, x + np.float32(offset))]
        flat = sum(
            np.take(fan.table[0], (r / fan.step + 0.5).astype(np.intp), mode="clip")
            for fan, r in zip(fans, ranges, strict=True)
        )
        i, j = np.nonzero(flat < first + self._late)
        (t1, p1, q1, a1, _), (t2, p2, q2, a2, _) = (
            fan.at(r[i, j]) for fan, r in zip(fans, ranges, strict=True)
        )
        rise, slope_x, slope_y = self._surface(interface)[:, rows[i] % length, j]
        sx, sy, sz = -(p1 + p2) * x[i, 0] - p2 * float(offset), -(p1 + p2) * y[j], q1 + q2
        # The coefficient of the facet that would mirror the source onto the receiver.
        normal = np.sqrt(sx**2 + sy**2 + sz**2) / 2
        contrast = (1 + 1j * _LOSS * below.alpha_p) ** 2 / below.cp**2 - 1 / above.cp**2
        under = np.sqrt(normal**2 + np.complex64(contrast)) * (above.density / below.density)
        excess = t1 + t2 - first
        # The taper's slope is a Hann window, whose spectrum is faint beyond two cycles.
        phase = np.clip(excess / self._late, 0, 1) * (2 * np.pi)
        taper = 1 - (phase - np.sin(phase)) / (2 * np.pi)
        terms = (
            (normal - under)
            / (normal + under)
            * (a1 * a2 * (sz - sx * slope_x - sy * slope_y) * taper * cell**2)
        )
        count = round(2 * self._late / tick) + 2
        ticks = np.clip((excess - rise * sz + self._late) / tick, 0, count - 1)
        early = ticks.astype(np.intp)
        echo = np.zeros(count + 1, complex)
        late = terms * (ticks - early)
        for shift, part in enumerate((terms - late, late)):
            echo[shift : count + shift] += np.bincount(early, part.real, count)
            echo[shift : count + shift] += 1j * np.bincount(early, part.imag, count)
        return first, loss, echo


def rough_reflection(
    env: Environment,
    frequencies: ArrayLike,
    ranges: ArrayLike,
    height: float,
    roughness: Mapping[str, float],
    seed: int = 0,
) -> NDArray[np.complex128]:
    """The spherical-wave reflection coefficient of one realisation of rough interfaces.

    Args:
        env: The water and the seabed.
        frequencies: In Hz.
        ranges: From the source to each receiver (m).
        height: The source's plus the receivers' height above the seabed (m). Each has half.
        roughness: The "strength", "exponent" and "cutoff" of every interface's von Karman spectrum.
        seed: Chooses the realisation.

    Returns:
        The complex coefficient by frequency and range.
    """
    env, height = Environment._checked(env), quantity(height, "height")
    hertz = quantities(frequencies, "frequency", "frequencies", 5000)
    metres = quantities(ranges, "range", "ranges", 1000)
    random = np.random.default_rng(whole(seed, "seed", 0, 2**62))
    spectrum = Roughness.parse(roughness, "roughness")
    rough = RoughInterfaces(env.water, spectrum, hertz, height, metres.max() + height, random)
    return rough.coefficient(env.seabed, 0.0, metres, (height / 2, height / 2))
