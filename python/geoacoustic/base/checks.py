"""Checks on users' numbers, with the likely unit slips named."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic import _core

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


class InputError(ValueError):
    """Bad input. The message names the place and the remedy."""


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Puts `place` before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


@contextmanager
def from_core() -> Iterator[None]:
    """Turns what the core refuses into bad input."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


class Limits(NamedTuple):
    """A quantity's plausible values, and the usual cause of one below and above them."""

    low: float
    high: float
    unit: str = ""
    too_low: str = ""
    too_high: str = ""


LIMITS = {
    "speed": Limits(1000.0, 2000.0, "m/s", "km/s", "ft/s"),
    "cp": Limits(20.0, 10_000.0, "m/s", "km/s", "cm/s"),
    "cs": Limits(0.0, 6000.0, "m/s", "", "cm/s"),
    "density": Limits(100.0, 10_000.0, "kg/m³", "g/cm³"),
    "alpha_p": Limits(0.0, 30.0, "dB per wavelength", "", "dB/km"),
    "alpha_s": Limits(0.0, 30.0, "dB per wavelength", "", "dB/km"),
    "cp_gradient": Limits(-1000.0, 1000.0, "1/s"),
    "density_gradient": Limits(-1e15, 1e15, "kg/m³ for each metre"),
    "density_shape": Limits(-20.0, 20.0),
    "gain": Limits(-20.0, 20.0, "dB", "", "per cent"),
    "angle_shift": Limits(-15.0, 15.0, "degrees"),
    "wave_speed": Limits(1e-3, 10_000.0, "m/s", "", "cm/s"),
    "array_range": Limits(10.0, 1e6, "m", "km", "mm"),
    "echo_time": Limits(1e-6, 30.0, "s", "", "ms"),
    "pick_error": Limits(1e-8, 0.01, "s", "", "ms"),
    "longitude": Limits(-360.0, 360.0, "degrees", "", "m"),
    "latitude": Limits(-90.0, 90.0, "degrees", "", "m"),
    "any": Limits(-1e300, 1e300),
    "tilt": Limits(-45.0, 45.0, "degrees"),
    "bow": Limits(-100.0, 100.0, "m", "", "cm"),
    "bearing": Limits(-180.0, 180.0, "degrees"),
    "speed_sigma": Limits(0.0, 30.0, "m/s", "", "cm/s"),
    "loss": Limits(-300.0, 300.0, "dB"),
    "loss_level": Limits(-300.0, 300.0, "dB"),
    "loss_error": Limits(1e-3, 30.0, "dB"),
    "shift": Limits(-1000.0, 1000.0, "m"),
    "offset": Limits(-1e6, 1e6, "m", "", "mm"),
    "thickness": Limits(0.0, 20_000.0, "m", "", "mm"),
    "depth": Limits(0.0, 20_000.0, "m", "", "mm"),
    "max_depth": Limits(0.05, 20_000.0, "m", "km", "mm"),
    "height": Limits(0.1, 30_000.0, "m", "km", "mm"),
    "range": Limits(0.0, 1e6, "m", "", "mm"),
    "frequency": Limits(0.1, 1e6, "Hz", "kHz"),
    "bandwidth": Limits(0.0, 1e6, "Hz"),
    "angle": Limits(0.0, 90.0, "degrees"),
    "modulus": Limits(1e7, 1e12, "Pa", "GPa"),
    "far_range": Limits(50.0, 1e7, "m", "km"),
    "mode": Limits(1.0, 10_000.0),
    "time": Limits(-1e6, 1e6, "s"),
    "duration": Limits(1e-3, 100.0, "s", "", "ms"),
    "time_error": Limits(1e-6, 0.5, "s", "", "ms"),
    "correlation": Limits(-0.999, 0.999),
    "speed_tol": Limits(1e-4, 10.0, "m/s"),
    "sample_rate": Limits(10.0, 1e8, "Hz", "kHz"),
    "tol": Limits(1e-9, 0.1),
}


def quantity(value: object, kind: str | Limits, name: str = "") -> float:
    """`value` as a float, if it is a plausible `kind` of quantity."""
    low, high, unit, too_low, too_high = LIMITS[kind] if isinstance(kind, str) else kind
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name or kind} must be a number, not {value!r}")
    number = float(value)
    if low <= number <= high:
        return number
    slip = too_low if 0 < number < low else too_high if high < number < math.inf else ""
    span = f"{low:g} and {high:g} {unit}".rstrip()
    raise InputError(
        f"{name or kind} is {number:g}, but must lie between {span}"
        + (f". If it is in {slip}, convert it" if slip else "")
    )


def numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as an array of floats, with NaN where a masked array is masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None


def complexes(values: ArrayLike, name: str) -> Complexes:
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=np.complex128), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of complex numbers") from None


def quantities(values: Any, kind: str | Limits, name: str, most: int = 100_000) -> Floats:
    """A number or a list of numbers as a checked 1-D array."""
    array = np.atleast_1d(numbers(values, name))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a list of numbers; its shape is {array.shape}")
    if array.size > most:
        raise InputError(f"{name} has {array.size:,} values, and the limit is {most:,}. Use fewer")
    for index in (np.argmin(array), np.argmax(array)):
        quantity(array[index], kind, f"{name}[{index}]")
    return array


def listed(values: ArrayLike, name: str, form: str) -> list[float]:
    """As many numbers as `form`, such as "low, high", names."""
    array = numbers(values, name)
    if array.shape != (form.count(",") + 1,):
        raise InputError(f"{name} must be {form}")
    return [float(value) for value in array]


PAIR = "a number, or a pair [low, high]"


def interval(given: Any, kind: str, name: str) -> tuple[float, float]:
    """A number as equal ends, or a pair."""
    pair = isinstance(given, list | tuple) or np.ndim(given) > 0
    ends = [quantity(end, kind, name) for end in (given if pair else [given, given])]
    if len(ends) != 2 or (pair and not ends[0] < ends[1]):
        raise InputError(f"{name} must be {PAIR} with the lower first")
    return ends[0], ends[1]


def whole(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def thread_count(threads: int | None) -> int:
    """`threads`, or every core that this process may use."""
    return _core.available_threads() if threads is None else whole(threads, "threads", 1, 4096)


def suggestion(word: object, known: Iterable[str]) -> str:
    """What to say after naming an unknown word."""
    names = sorted(known)
    close = get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(names)}"
