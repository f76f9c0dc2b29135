"""The units of a file's coordinates, which its headers often misstate."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError, suggestion

FOOT = 0.3048
ANGLES = {2: "arcseconds", 3: "degrees", 4: "dms"}  # by their codes in bytes 89–90
_LENGTHS = {"metres": 1.0, "feet": FOOT}
_SPELLINGS = {"m": "metres", "meters": "metres", "ft": "feet", "arcsec": "arcseconds"}
_REMEDY = "If that is wrong, name their units with --coordinate-units"
_POLAR = 80  # degrees: few lines lie beyond
_LONG_STEP = 0.5  # arc seconds between pings, or 15 m: few lines have more


@dataclass(frozen=True)
class Coordinates:
    """In m or degrees. Both are zero where a trace has no fix."""

    x: Floats
    y: Floats
    units: str  # of the numbers in the file
    cautions: list[str] = field(default_factory=list)


def checked_units(given: str) -> str:
    word = str(given).lower()
    word, known = _SPELLINGS.get(word, word), [*_LENGTHS, *ANGLES.values()]
    if word not in known:
        raise InputError(f"unknown coordinate units '{given!s:.30}'. {suggestion(word, known)}")
    return word


def _converted(place: Floats, units: str) -> Floats:
    if units == "dms":
        size = np.abs(place)
        return np.asarray(
            np.sign(place) * (size // 1e4 + size // 100 % 100 / 60 + size % 100 / 3600)
        )
    return place / 3600 if units == "arcseconds" else place * _LENGTHS.get(units, 1.0)


def _on_the_globe(degrees: Floats) -> bool:
    return bool(np.all(np.median(np.abs(degrees), axis=1) <= [360, 90]))


def _judged(fixes: Floats, units: str, length: str) -> tuple[str, str]:
    """The units that the fixes can have, and any doubt about them."""
    x, y = np.median(fixes, axis=1)
    step = np.hypot(*np.ptp(np.quantile(fixes, [0.1, 0.9], axis=1), axis=0)) / fixes.shape[1] / 0.8
    said = f"the headers give the coordinates ({x:.10g}, {y:.10g}) in {units}"
    if units in _LENGTHS:
        if _on_the_globe(fixes) and 0 < step < 1e-3:
            return units, f"{said}, but they move as little as degrees would. {_REMEDY}"
    elif not _on_the_globe(_converted(fixes, units)):
        return length, f"{said}, which is off the globe, so they are read as {length}. {_REMEDY}"
    elif units != "degrees" and _on_the_globe(fixes) and step < 1e-3:
        return "degrees", f"{said}, which is at 0° N, 0° E, so they are read as degrees. {_REMEDY}"
    elif units == "arcseconds" and 1e5 < x < 9e5 and (y > 3600 * _POLAR or step > _LONG_STEP):
        place = f"{x / 3600:.1f}°, {y / 3600:.1f}°"
        return units, f"{said}, or ({place}), but they look like a grid's metres. {_REMEDY}"
    return units, ""


def interpret(place: Floats, codes: NDArray[Any], length: str, given: str | None) -> Coordinates:
    """`place` holds rows of x and y, `codes` their units, and `length` the file's unit of it."""
    place = np.where(np.isfinite(place).all(axis=0), place, 0)
    fixed, cautions = place.any(axis=0), []
    if not fixed.any():
        return Coordinates(place[0], place[1], given or length)
    if given is None:
        stated = fixed & (codes >= 1) & (codes <= 4)
        code = int(np.bincount(codes[stated], minlength=1).argmax())
        if (others := stated & (codes != code)).any():
            cautions.append(
                f"{others.sum():,} traces give their positions in other units than the rest, and "
                "are taken to have none. If the units are the same, name them with "
                "--coordinate-units"
            )
            place[:, others] = 0
        given, doubt = _judged(place[:, fixed & ~others], ANGLES.get(code, length), length)
        cautions += [doubt] * bool(doubt)
    elif given not in _LENGTHS and not _on_the_globe(_converted(place[:, fixed], given)):
        raise InputError(
            f"the coordinates, such as {place[0, fixed][0]:.10g}, {place[1, fixed][0]:.10g}, "
            f"cannot be in {given}. Check --coordinate-units"
        )
    x, y = _converted(place, given)
    return Coordinates(x, y, given, cautions)
