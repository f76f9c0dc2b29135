"""What a user can say about a line, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from geoacoustic.base.checks import InputError, listed, quantity, suggestion, whole
from geoacoustic.processing.source import Chirp

KINDS = ("auto", "raw", "correlated", "envelope", "decibels")
# The lowest and highest value, and what to say after them.
_RANGES = {
    "taper": (0, 1, " of the chirp's length"),
    "source_amplitude": (1e-20, 1e20, ""),
    "source_level": (100, 260, " dB re 1 µPa at 1 m"),
    "sensitivity": (-300, 100, " dB re 1 unit/µPa"),
    "gain": (-200, 200, " dB"),
    "draft": (0, 11_000, " m"),
    "blank": (0, 0.999, " s. If it is in ms, convert it"),
    "threshold": (1, 100, " times the noise"),
    "thickness": (0.1, 500, " m"),
    "sediment_speed": (1000, 6000, " m/s. If it is in km/s, convert it"),
}


def checked_chirp(values: Sequence[float]) -> Chirp:
    chirp = Chirp.of(values)
    if chirp.band[1] < 100:
        raise InputError("the chirp lies below 100 Hz. If it is in kHz, convert it to Hz")
    if chirp.duration >= 1:
        raise InputError(f"the chirp lasts {chirp.duration:g} s. If that is in ms, convert it to s")
    return chirp


def checked_band(values: Sequence[float]) -> tuple[float, float]:
    low, high = listed(values, "the band", "low, high")
    if not 0 <= low < high < np.inf or high < 100:
        raise InputError("the band must be low, high in Hz. If it is in kHz, convert it")
    return low, high


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `profiler`, in SI units."""

    chirp: Chirp | None
    taper: float
    traces: str
    band: tuple[float, float] | None
    source_amplitude: float | None
    source_level: float | None
    sensitivity: float | None
    gain: float
    spreading: bool
    water_speed: float
    sediment_speed: float
    draft: float | None
    blank: float | None
    swell: int
    threshold: float
    stack: int | None
    min_length: int | None
    max_horizons: int
    average: int
    thickness: float

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        given = {field.name: options[field.name] for field in fields(cls)}
        given["chirp"] = None if given["chirp"] is None else checked_chirp(given["chirp"])
        given["band"] = None if given["band"] is None else checked_band(given["band"])
        return cls(**given)

    def __post_init__(self) -> None:
        if self.traces not in KINDS:
            raise InputError(f"unknown traces '{self.traces}'. {suggestion(self.traces, KINDS)}")
        for name, (low, high, unit) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and low <= float(value) <= high):
                raise InputError(f"{name} is {value}, but must lie between {low} and {high}{unit}")
        quantity(self.water_speed, "speed", "water_speed")
        whole(self.swell, "swell", 0, 1001)
        whole(self.max_horizons, "max_horizons", 1, 100)
        whole(self.average, "average", 1, 1001)
        if self.stack is not None:
            whole(self.stack, "stack", 1, 51)
        if self.min_length is not None:
            whole(self.min_length, "min_length", 1, 1_000_000)
        if (self.source_level is None) != (self.sensitivity is None):
            raise InputError("source_level and sensitivity go together. Give both, or neither")
        if self.source_level is not None and self.source_amplitude is not None:
            raise InputError("give either source_amplitude or source_level, not both")

    @property
    def amplitude(self) -> float | None:
        """The chirp's amplitude as it would be recorded at 1 m, if known."""
        gain = 10 ** (self.gain / 20)
        if self.source_level is not None and self.sensitivity is not None:
            return float(2**0.5 * 10 ** ((self.source_level + self.sensitivity) / 20) * gain)
        return None if self.source_amplitude is None else self.source_amplitude * gain
