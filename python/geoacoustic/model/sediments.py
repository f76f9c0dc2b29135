"""One record for each sediment law, and for each property that a law or a result can have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import LIMITS, Floats, Limits


@dataclass(frozen=True)
class Property:
    long_name: str
    units: str  # as results store them
    limits: Limits
    logarithmic: bool = False  # in priors and figures
    absent: float | None = None  # its value if a prior leaves it out
    mapped: bool = False  # whether sections and comparisons show it


def _acoustic(name: str, long_name: str, units: str) -> Property:
    return Property(long_name, units, LIMITS[name], mapped=True)


_MODULUS = Limits(1e3, 1e11, "Pa", "MPa or GPa")
PROPERTIES = {
    "cp": _acoustic("cp", "Sound speed", "m/s"),
    "density": _acoustic("density", "Density", "kg/m^3"),
    "alpha_p": Property("Attenuation", "dB/wavelength", LIMITS["alpha_p"], True, 0.0, True),
    "porosity": Property("Porosity", "1", Limits(0.05, 0.99, too_high="per cent"), mapped=True),
    "cs": _acoustic("cs", "Shear speed", "m/s"),
    "alpha_s": Property("Shear attenuation", "dB/wavelength", LIMITS["alpha_s"], True, 0.0),
    "cp_gradient": Property("Speed gradient", "1/s", LIMITS["cp_gradient"]),
    "density_gradient": Property("Density gradient", "kg/m^4", LIMITS["density_gradient"]),
    "density_shape": Property("Shape of the rise in density", "1", LIMITS["density_shape"]),
    "gamma_p": Property("Compressional modulus", "Pa", _MODULUS, True),
    "gamma_s": Property("Shear modulus", "Pa", _MODULUS, True),
    "material_index": Property("Material index", "1", Limits(1e-4, 0.9), True),
    "viscous_time": Property("Viscous time constant", "s", Limits(1e-8, 10.0, "s", "", "µs"), True),
}


@dataclass(frozen=True)
class SedimentLaw:
    """The core's law of this name gives the medium: see cpp/src/sediment/laws.cpp."""

    name: str
    omitted: tuple[str, ...] = ()  # the last of the core's properties, which are then zero
    keys: tuple[str, ...] = ("cp_gradient",)  # of [prior], which only some laws take
    derived: Mapping[str, Callable[[Mapping[str, Floats]], Floats]] = field(default_factory=dict)

    @cached_property
    def core(self) -> _core.SedimentLaw:
        return _core.SedimentLaw.named(self.name)

    @cached_property
    def properties(self) -> tuple[str, ...]:
        return tuple(name for name in self.core.properties if name not in self.omitted)

    def row(self, values: Mapping[str, float], made_of: _core.Constituents) -> Floats:
        """The core's medium."""
        listed = np.array([values[name] for name in self.properties] + [0.0] * len(self.omitted))
        return np.asarray(self.core.medium(listed, made_of)[0])


_GRAIN_KEYS = ("gamma_p_by_porosity", "constituents")
_GRAIN_SHEAR = {"gamma_s": lambda own: _core.shear_modulus(own["porosity"], own["gamma_p"])}
LAWS = {
    "fluid": SedimentLaw("fluid"),
    "elastic": SedimentLaw("elastic"),
    "grain-shearing": SedimentLaw("grain-shearing", ("viscous_time",), _GRAIN_KEYS, _GRAIN_SHEAR),
    "viscous-grain-shearing": SedimentLaw("grain-shearing", (), _GRAIN_KEYS, _GRAIN_SHEAR),
}
