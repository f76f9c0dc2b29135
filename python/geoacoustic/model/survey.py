"""A towed source and array, and the straight rays between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from geoacoustic.base.checks import Floats, InputError, numbers, quantities, quantity, suggestion
from geoacoustic.base.deferred import special
from geoacoustic.base.table import Table

MAX_RECEIVERS = 512
PRESETS: dict[str, dict[str, Any]] = {
    "malta-auv": {
        "water_depth": 150.0,
        "sound_speed": 1512.3,
        "source_altitude": 12.0,
        "receiver_altitude": 12.0,
        "offsets": [round(10.38 + 1.05 * index, 2) for index in range(32)],
        "chirps": [[800.0, 1400.0, 1.0], [1600.0, 3500.0, 1.0]],
        "tow_speed": 1.17,
        "ping_rate": 1 / 3,
    },
    # The report gives neither the first offset nor the size of a tetrahedron.
    "p-geoss": {
        "water_depth": 10.0,
        "sound_speed": 1500.0,
        "source_depth": 0.3,
        "receiver_depth": 4.0,
        "offsets": [2 + index / 4 for index in range(16)] + [6.0 + index for index in range(32)],
        "chirps": [[200.0, 5000.0, 0.0]],
        "pulse_length": 0.004,
        "piston_radius": 0.19,
        "baffled": True,
        "element": "tetrahedral",
        "tow_speed": 1.5,
        "ping_rate": 3.0,
    },
}
# Giving one of a pair sets aside the preset's other.
RIVALS = {
    "source_depth": "source_altitude",
    "receiver_depth": "receiver_altitude",
    "beam": "piston_radius",
}
RIVALS |= {second: first for first, second in RIVALS.items()}

PATHS = (
    "direct",
    "bottom",
    "surface",
    "bottom-surface",
    "surface-bottom",
    "surface-bottom-surface",
    "bottom-surface-bottom",
)
DIRECT, BOTTOM = 0, 1
BOTTOM_BOUNCES = np.array([name.count("bottom") for name in PATHS])
SURFACE_BOUNCES = np.array([name.count("surface") for name in PATHS])
LEAVES_BY_SURFACE = np.array([name.startswith("surface") for name in PATHS])
_ARRIVES_BY_BOTTOM = np.array([name.endswith("bottom") for name in PATHS])
TYPICAL_REFLECTION = 0.4  # to weigh one path against another before the seabed is known


@dataclass(frozen=True)
class Rays:
    """Each is by path, on its last axis. Angles are in degrees, positive going down."""

    length: Floats
    departure: Floats
    arrival: Floats

    @classmethod
    def between(
        cls, offset: ArrayLike, source: ArrayLike, receiver: ArrayLike, water: ArrayLike
    ) -> Self:
        """From the horizontal offset and three depths, which are broadcast together."""
        r, s, z, h = np.broadcast_arrays(offset, source, receiver, water)
        down = (z - s, 2 * h - s - z, s + z, 2 * h - s + z, 2 * h + s - z, 2 * h + s + z)
        vertical = np.stack([*down, 4 * h - s - z], axis=-1)
        angle = np.degrees(np.arctan2(vertical, r[..., None]))
        return cls(
            np.hypot(vertical, r[..., None]),
            np.where(LEAVES_BY_SURFACE, -angle, angle),
            np.where(_ARRIVES_BY_BOTTOM, -angle, angle),
        )


def overlaps(windows: NDArray[Any]) -> NDArray[np.bool_]:
    """Which other paths overlap the direct and the bottom one, by (those two, receiver, path).

    `windows` holds the start and the end, by receiver and path.
    """
    own = windows[:, [DIRECT, BOTTOM], None].swapaxes(0, 1)
    clash = (windows[..., 0] < own[..., 1]) & (windows[..., 1] > own[..., 0])
    return np.asarray(clash & ~np.eye(2, len(PATHS), dtype=bool)[:, None])


class Beam(Table):
    """The source's level in dB by angle below the horizontal, and perhaps by frequency."""

    angles: list[float]
    levels: list[Any]
    frequencies: list[float] | None = None

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        levels = numbers(self.levels, "beam levels")
        axes = [self.frequencies] * (self.frequencies is not None) + [self.angles]
        if levels.shape != tuple(len(axis or ()) for axis in axes) or not np.isfinite(levels).all():
            raise InputError("beam needs a level (dB) for each angle, in a row for each frequency")
        if any(len(axis or ()) < 2 or not np.all(np.diff(axis or ()) > 0) for axis in axes):
            raise InputError("the beam's angles and frequencies must be two or more, increasing")
        if not np.pi / 2 < np.abs(self.angles).max() <= 90:
            raise InputError("the beam's angles are degrees below the horizontal, from -90 to 90")
        if self.frequencies and self.frequencies[-1] < 50:
            raise InputError("the beam's frequencies are below 50 Hz. Convert them from kHz")
        return self

    def gain(self, angles: Floats, frequencies: Floats) -> Floats:
        rows = np.atleast_2d(self.levels)
        by_angle = np.stack([np.interp(angles, self.angles, row) for row in rows], axis=-1)
        knots = self.frequencies or [0.0]
        shares = np.array([np.interp(frequencies, knots, unit) for unit in np.eye(len(knots))])
        return np.asarray(10 ** (by_angle @ shares / 20))


class Survey(Table):
    """A source that leads a horizontal array along a straight line. SI units throughout."""

    preset: str | None = None
    water_depth: float
    sound_speed: float
    absorption: Literal["thorp"] | float = Field(
        default="thorp", description='"thorp", or a number in dB/km'
    )
    source_depth: float | None = None
    source_altitude: float | None = None
    receiver_depth: float | None = None
    receiver_altitude: float | None = None
    offsets: list[float] = Field(description="a list, or { first, spacing, count }")
    chirps: list[list[float]] = Field(description="rows of [first Hz, last Hz, seconds]")
    taper: float = Field(default=0.0, ge=0, le=1)
    pulse_length: float = 0.0003
    beam: Beam | None = None
    piston_radius: float | None = Field(default=None, gt=0, le=5)
    baffled: bool = False
    element: Literal["omni", "tetrahedral"] = "omni"
    element_radius: float = Field(default=0.03, ge=0.002, le=0.5)
    roll: float | list[float] = Field(default=0.0, description="degrees, or one for each element")
    tow_speed: float = Field(gt=0, le=15)
    ping_rate: float = Field(ge=0.005, le=50)

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        keys, name = dict(keys), keys.get("preset")
        if name is not None:
            if not isinstance(name, str) or name not in PRESETS:
                raise InputError(f"unknown preset {name!r}. {suggestion(name, PRESETS)}")
            keys = {k: v for k, v in PRESETS[name].items() if RIVALS.get(k) not in keys} | keys
        if isinstance(keys.get("offsets"), Mapping):
            even = _EvenOffsets.parse(keys["offsets"], "offsets")
            keys["offsets"] = [even.first + even.spacing * index for index in range(even.count)]
        if isinstance(keys.get("beam"), Mapping):
            keys["beam"] = Beam.parse(keys["beam"], "beam")
        return keys

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        quantity(self.water_depth, "max_depth", "water_depth")
        quantity(self.sound_speed, "speed", "sound_speed")
        offsets = quantities(self.offsets, "range", "offsets", MAX_RECEIVERS)
        if len(offsets) < 2 or offsets[0] <= 0 or np.any(np.diff(offsets) <= 0):
            raise InputError("offsets must be two or more distances from the source, increasing")
        if not 0.5 <= offsets[-1] <= 5000:
            raise InputError(f"the last offset is {offsets[-1]:g}, not 0.5 to 5000. Give them in m")
        for part in ("source", "receiver"):
            if (getattr(self, f"{part}_depth") is None) == (
                getattr(self, f"{part}_altitude") is None
            ):
                raise InputError(f"give one of {part}_depth and {part}_altitude (m)")
            if not 0 < (depth := float(self.depth_of(part, self.water_depth))) < self.water_depth:
                raise InputError(
                    f"the {part} is {depth:g} m deep, in {self.water_depth:g} m of water. Correct "
                    f"water_depth or the {part}'s depth or altitude, all in m"
                )
        if not 0 <= self.pulse_length <= 0.05:
            raise InputError(
                f"pulse_length is {self.pulse_length:g}, not 0 to 0.05 s. It is the length after "
                "matched filtering. If it is in ms, convert it"
            )
        if self.beam and self.piston_radius:
            raise InputError("give either beam or piston_radius, not both")
        if self.absorption != "thorp" and not 0 <= self.absorption <= 100:
            raise InputError("absorption must lie between 0 and 100 dB/km")
        if np.size(self.roll) not in (1, len(offsets)) or not np.isfinite(self.roll).all():
            raise InputError(f"roll needs one angle, or one for each of {len(offsets)} elements")
        self._check_chirps()
        return self

    def _check_chirps(self) -> None:
        if not 1 <= len(self.chirps) <= 8 or any(len(row) not in (3, 4) for row in self.chirps):
            raise InputError("chirps must be 1 to 8 rows of [first Hz, last Hz, seconds]")
        for first, last, *times in self.chirps:
            quantities([first, last], "frequency", "a chirp's frequencies")
            if abs(last - first) < 50:
                raise InputError("a chirp sweeps under 50 Hz. If it is in kHz, convert it to Hz")
            if not (np.min(times) >= 0 and sum(times) <= 1 / self.ping_rate):
                raise InputError(
                    f"a chirp ends after {sum(times):g} s, and pings are {1 / self.ping_rate:g} s "
                    "apart. If it is in ms, convert it; ping_rate is in pings a second"
                )
        if any(below[1] > above[0] for below, above in pairwise(self.bands)):
            raise InputError("two chirps share frequencies. List only one of them")

    @property
    def bands(self) -> list[tuple[float, float]]:
        """Each chirp's lowest and highest frequency, from the lowest chirp up."""
        return sorted((min(row[:2]), max(row[:2])) for row in self.chirps)

    @property
    def transmission(self) -> float:
        """When the last chirp ends (s)."""
        return max(sum(row[2:]) for row in self.chirps)

    @property
    def ping_spacing(self) -> float:
        return self.tow_speed / self.ping_rate

    def depth_of(self, part: str, water_depth: ArrayLike) -> Floats:
        """Of the "source" or "receiver". One that is given an altitude follows the bottom."""
        depth, water = getattr(self, f"{part}_depth"), np.asarray(water_depth, dtype=float)
        if depth is None:
            return np.asarray(water - getattr(self, f"{part}_altitude"))
        return np.full_like(water, depth)

    def phones(self) -> Floats:
        """Each hydrophone's place in its element, by element, phone and (aft, across, down).

        A tetrahedron's first phone is ahead, on the axis. At no roll its second is on top.
        """
        count = len(self.offsets)
        if self.element == "omni":
            return np.zeros((count, 1, 3))
        turn = np.radians(np.broadcast_to(self.roll, count)[:, None] + np.array([0, 120, 240]))
        ring = np.stack([np.ones_like(turn), 8**0.5 * np.sin(turn), -(8**0.5) * np.cos(turn)], -1)
        nose = np.broadcast_to([-3.0, 0, 0], (count, 1, 3))
        return np.asarray(np.concatenate([nose, ring], axis=1) * self.element_radius / 3)

    def beam_gain(self, angles: Floats, frequencies: Floats) -> Floats:
        """The source's amplitude by angle below the horizontal, then frequency."""
        if self.beam:
            return self.beam.gain(angles, frequencies)
        if not self.piston_radius:
            return np.ones((*angles.shape, len(frequencies)))
        across = np.cos(np.radians(angles))[..., None] * self.piston_radius / self.sound_speed
        x = np.maximum(2 * np.pi * frequencies * across, 1e-9)
        return np.asarray(2 * special.j1(x) / x)

    def transmission_factor(self, length: Floats, frequencies: Floats) -> Floats:
        """Spherical spreading and absorption, by length and then frequency."""
        square = (frequencies / 1000) ** 2
        thorp = 0.11 * square / (1 + square) + 44 * square / (4100 + square) + 2.75e-4 * square
        loss = thorp + 0.003 if self.absorption == "thorp" else self.absorption + 0 * square
        return np.asarray(np.exp(-np.log(10) / 2e4 * loss * length[..., None]) / length[..., None])

    def radiated(self) -> NDArray[np.bool_]:
        """Which paths exist. A baffled source's beam pattern already holds its own ghost."""
        return np.asarray(~(LEAVES_BY_SURFACE & self.baffled))

    def amplitudes(self, rays: Rays, frequencies: Floats) -> Floats:
        """Of each path, by frequency, were the seabed a perfect reflector."""
        beam = self.beam_gain(rays.departure, frequencies)
        return beam * self.transmission_factor(rays.length, frequencies) * self.radiated()[:, None]


class _EvenOffsets(Table):
    first: float
    spacing: float
    count: int = Field(ge=2, le=MAX_RECEIVERS)


def band_centres(survey: Survey, count: int = 8) -> list[float]:
    """About `count` frequencies, shared among the chirps and clear of their edges."""
    widths = np.sqrt([high - low for low, high in survey.bands])
    shares = np.maximum(np.round(count * widths / widths.sum()), 1).astype(int)
    return [
        float(round(centre))
        for (low, high), share in zip(survey.bands, shares, strict=True)
        for centre in np.linspace(low, high, share + 2)[1:-1]
    ]
