"""The water, and the environment that it makes with a seabed."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeVar, get_args

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, numbers, quantities, quantity, suggestion
from geoacoustic.model.seabed import Constituents, Layer, Seabed

T = TypeVar("T")
Interpolation = Literal["linear", "pchip"]
AbsorptionLaw = Literal["thorp", "francois-garrison"]
_MOST_SOUNDINGS = 10_000
_CHEMISTRY = {
    "temperature": (-4, 40, " °C"),
    "salinity": (0, 50, " parts per thousand"),
    "ph": (6, 10, ""),
    "absorption_depth": (0, 12_000, " m"),
}


@dataclass(frozen=True, kw_only=True)
class Water:
    """Sea water. It is lossless unless `absorption` is given.

    Args:
        speed: The sound speed (m/s), or rows of depth (m) and speed.
        density: In kg/m³.
        depth: In m. Reflection coefficients do not need it.
        bathymetry: Rows of range from the source and depth (m), joined linearly and held beyond
            their ends. It replaces `depth`, which becomes that at the source. The layers follow the
            seafloor.
        interpolation: "pchip" joins the rows by the monotone cubic of the Acoustics Toolbox. By
            default they are joined by straight lines.
        absorption: "thorp" or "francois-garrison". It acts on modes and fields, and not on
            reflection coefficients.
        temperature: In °C. Francois and Garrison's formula needs it, and takes the next three.
        salinity: In parts per thousand: 35 by default.
        ph: The acidity: 8 by default.
        absorption_depth: Where the formula is evaluated (m): half the depth by default.
    """

    speed: float | Sequence[Sequence[float]]
    density: float
    depth: float | None = None
    bathymetry: Sequence[Sequence[float]] | None = None
    interpolation: Interpolation | None = None
    absorption: AbsorptionLaw | None = None
    temperature: float | None = None
    salinity: float | None = None
    ph: float | None = None
    absorption_depth: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "density", quantity(self.density, "density"))
        if self.depth is not None:
            object.__setattr__(self, "depth", quantity(self.depth, "height", "depth"))
        if self.bathymetry is not None:
            object.__setattr__(self, "bathymetry", _checked_bathymetry(self.bathymetry))
            at_source = float(self._depths_at(np.zeros(1))[0])
            if self.depth not in (None, at_source):
                raise InputError("bathymetry replaces depth. Remove one of them")
            object.__setattr__(self, "depth", at_source)
        object.__setattr__(self, "speed", checked_speed(self.speed))
        for name, kind in (("interpolation", Interpolation), ("absorption", AbsorptionLaw)):
            word, known = getattr(self, name), get_args(kind)
            if word is not None and not (isinstance(word, str) and word in known):
                raise InputError(f"unknown {name} {word!r:.40}. {suggestion(word, known)}")
        for name, (low, high, unit) in _CHEMISTRY.items():
            if getattr(self, name) is None:
                continue
            if self.absorption != "francois-garrison":
                raise InputError(f'{name} serves only absorption = "francois-garrison". Add that')
            object.__setattr__(self, name, value := quantity(getattr(self, name), "any", name))
            if not low <= value <= high:
                raise InputError(
                    f"{name} is {value:g}, but must lie between {low} and {high}{unit}"
                )
        if self.absorption == "francois-garrison" and self.temperature is None:
            raise InputError("Francois and Garrison's absorption needs 'temperature' (°C). Add it")

    @classmethod
    def _checked(cls, water: object) -> Self:
        if not isinstance(water, cls):
            kind = type(water).__name__
            raise InputError(f"water must be a Water, such as env.water, not {kind}")
        return water

    @property
    def bottom_speed(self) -> float:
        """The speed at the seafloor, which is the one that reflection uses."""
        depths, speeds = self._profile().T
        return float(np.interp(self.depth or depths[-1], depths, speeds))

    def absorption_at(self, frequency: float) -> float:
        """The water's absorption, in dB/km.

        Args:
            frequency: In Hz.
        """
        return float(20_000 / np.log(10) * self._absorption().at(quantity(frequency, "frequency")))

    @property
    def _deepest(self) -> float:
        return max(row[1] for row in self.bathymetry or [(0.0, self.depth or 0.0)])

    def _depths_at(self, ranges: Floats) -> Floats:
        along, depths = np.transpose(self.bathymetry or [(0.0, self.depth or 0.0)])
        return np.asarray(np.interp(ranges, along, depths))

    def _profile(self) -> Floats:
        """Rows of depth and speed, to be joined linearly."""
        if not isinstance(self.speed, Sequence):
            return np.array([[0.0, self.speed]])
        curved = self.interpolation == "pchip"
        return np.array(_core.pchip_profile(self.speed) if curved else self.speed)

    def _chemistry(self) -> tuple[float, float, float, float]:
        """Temperature, salinity, pH and depth, with their defaults."""
        return (
            self.temperature or 0.0,
            35.0 if self.salinity is None else self.salinity,
            self.ph or 8.0,
            (self.depth or 0.0) / 2 if self.absorption_depth is None else self.absorption_depth,
        )

    def _absorption(self) -> _core.Absorption:
        if self.absorption == "francois-garrison":
            return _core.Absorption.francois_garrison(*self._chemistry())
        return _core.Absorption.thorp() if self.absorption else _core.Absorption()

    def _column(self, functions: Floats | None = None) -> _core.WaterColumn:
        """Each of the `functions` of an uncertain speed has a value for each row of the profile."""
        if self.depth is None:
            raise InputError("a waveguide needs the water's depth. Add 'depth' (m) to the water")
        column = _core.WaterColumn(self._profile().tolist(), self.depth, self.density)
        column.absorption = self._absorption()
        column.functions = [] if functions is None else functions.tolist()
        column.bathymetry = self.bathymetry or []
        return column


def _checked_bathymetry(bathymetry: Any) -> tuple[tuple[float, ...], ...]:
    rows = numbers(bathymetry, "bathymetry")
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise InputError("bathymetry must be rows of [range, depth]")
    depths = quantities(rows[:, 1], "height", "the depth of bathymetry", _MOST_SOUNDINGS)
    steps = np.diff(quantities(rows[:, 0], "offset", "the range of bathymetry"))
    if np.any(steps <= 0):
        raise InputError("the ranges of bathymetry must increase. Each row is [range, depth]")
    if 0 < steps.sum() < depths.max():
        raise InputError(
            f"bathymetry spans only {steps.sum():g} m, which is less than the water's depth. If "
            "its ranges are in km, convert them. Each row is [range, depth]"
        )
    return tuple(map(tuple, rows.tolist()))


def checked_speed(speed: Any) -> float | tuple[tuple[float, ...], ...]:
    if not isinstance(speed, list | tuple | np.ndarray) or np.ndim(numbers(speed, "speed")) == 0:
        return quantity(speed, "speed")
    rows = numbers(speed, "speed")
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise InputError("speed must be a number, or rows of [depth, speed]")
    quantities(rows[:, 1], "speed", "speed")
    if np.any(np.diff(quantities(rows[:, 0], "depth", "the depth of speed")) <= 0):
        raise InputError("the depths of the speed profile must increase")
    return tuple(map(tuple, rows.tolist()))


@dataclass(frozen=True)
class Environment:
    """Water over a seabed.

    Args:
        water: The water column.
        seabed: What lies below it.
    """

    water: Water
    seabed: Seabed

    @classmethod
    def _checked(cls, env: object) -> Self:
        if not isinstance(env, cls):
            raise InputError("env must be an Environment; Environment.from_dict reads a dict")
        return env

    @classmethod
    def from_dict(cls, description: Mapping[str, Any]) -> Self:
        """Builds an environment from plain tables, as in a simulation file.

        Args:
            description: The tables "water" and "halfspace", and a list of "layers". Their keys are
                the arguments of `Water` and `Layer`, or of `Layer.grain_shearing` for a medium that
                has a "porosity".
        """

        def assemble(water: Any, halfspace: Any, layers: Any = ()) -> tuple[Water, Seabed]:
            if not isinstance(layers, list | tuple):
                raise InputError("layers must be a list")
            stack = [layer_from(layer, f"layers[{i}]") for i, layer in enumerate(layers)]
            seabed = Seabed(stack, layer_from(halfspace, "halfspace"))
            return build(Water, water, "water"), seabed

        return cls(*build(assemble, description, "the environment"))

    def to_dict(self) -> dict[str, Any]:
        """What `from_dict` reads."""
        return {
            "water": {key: value for key, value in vars(self.water).items() if value is not None},
            "layers": [layer._to_dict() for layer in self.seabed.layers],
            "halfspace": self.seabed.halfspace._to_dict(),
        }


def layer_from(keys: Any, place: str) -> Layer:
    if not isinstance(keys, Mapping) or "porosity" not in keys:
        return build(Layer, keys, place)
    if "constituents" in keys:
        made_of = build(Constituents, keys["constituents"], f"{place}.constituents")
        keys = {**keys, "constituents": made_of}
    return build(Layer.grain_shearing, keys, place)


def build(make: Callable[..., T], keys: Any, place: str) -> T:
    """Calls `make(**keys)`, and names `place` in any error."""
    if not isinstance(keys, Mapping):
        raise InputError(f"{place} must be a table of keys and values")
    known = {k: p for k, p in inspect.signature(make).parameters.items() if k[0] != "_"}
    for key in keys:
        if key not in known:
            raise InputError(f"{place}: unknown key '{key}'. {suggestion(key, known)}")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in keys:
            raise InputError(f"{place}: '{name}' is missing; add it")
    try:
        return make(**keys)
    except InputError as error:
        if place == "the environment":
            raise
        raise InputError(f"{place}: {error}") from None
