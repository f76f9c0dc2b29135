"""Where each ping was, and when its paths arrive."""

from __future__ import annotations

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import xr
from geoacoustic.model.survey import BOTTOM_BOUNCES, DIRECT, Rays, Survey

# Why a datum is missing, by its code in the coordinate `fault`.
FAULTS = ("kept", "no direct arrival", "record too short", "paths overlap", "outside the beam")
SILENT, CUT_OFF, OVERLAP, WEAK_BEAM = 1, 2, 3, 4


def locate(pings: xr.DataArray, survey: Survey) -> xr.DataArray:
    """Sorts the channels into receivers, and attaches their geometry.

    Args:
        pings: Pressure by ping, channel and `time` (s).
        survey: What `read_survey` returned. It supplies any of the coordinates `position` (the
            source's), `water_depth`, `source_depth` and `receiver_depth` that `pings` lacks.

    Returns:
        Pressure by ping, receiver, phone and time.
    """
    shape = survey.phones().shape[:2]
    if pings.dims != ("ping", "channel", "time") or "time" not in pings.coords:
        raise InputError("pings must be by ping, channel and time, with a coordinate time in s")
    if pings.sizes["channel"] != shape[0] * shape[1]:
        raise InputError(f"there are {pings.shape[1]} channels for {shape[0] * shape[1]} phones")
    numbers = pings["ping"].values if "ping" in pings.coords else np.arange(len(pings)) + 1

    def given(name: str, otherwise: Floats) -> Floats:
        return pings[name].values.astype(float) if name in pings.coords else otherwise

    water = given("water_depth", np.full(len(pings), survey.water_depth))
    places = {"position": given("position", np.asarray((numbers - 1) * survey.ping_spacing, float))}
    places["water_depth"] = water
    for part in ("source", "receiver"):
        depth = places[f"{part}_depth"] = given(f"{part}_depth", survey.depth_of(part, water))
        for index in np.flatnonzero(~((depth > 0) & (depth < water) & (water < 12_000)))[:1]:
            raise InputError(
                f"ping {numbers[index]}: the {part} is {depth[index]:g} m deep, in "
                f"{water[index]:g} m of water. Correct the navigation; depths are positive, in m"
            )
    coords = {"ping": numbers, "time": pings["time"].values, "receiver": np.arange(shape[0]) + 1}
    return xr.DataArray(
        pings.values.reshape(len(pings), *shape, -1),
        coords | {name: ("ping", values) for name, values in places.items()},
        ("ping", "receiver", "phone", "time"),
    )


def rays_of(traces: xr.DataArray | xr.Dataset, survey: Survey) -> Rays:
    """By ping, receiver and path."""
    if "receiver_depth" not in traces.coords or traces.sizes.get("receiver") != len(survey.offsets):
        raise InputError("these pings lack this survey's geometry. Pass them through `locate`")
    names = ("source_depth", "receiver_depth", "water_depth")
    return Rays.between(survey.offsets, *(traces[name].values[:, None] for name in names))


def path_windows(rays: Rays, survey: Survey, depth: float, margin: float) -> Floats:
    """When each path starts and ends (s after the direct one), on a last axis of two.

    A path that meets the seabed lasts until its echo from `depth` below the seafloor has passed.
    """
    if not 0 <= depth <= 200 or not 0 <= margin <= 0.01:
        raise InputError("depth must lie between 0 and 200 m, and margin between 0 and 0.01 s")
    offsets = np.array(survey.offsets)[:, None]
    vertical = np.sqrt(np.maximum(rays.length**2 - offsets**2, 0))
    longest = np.hypot(offsets, vertical + 2 * depth * (BOTTOM_BOUNCES > 0))
    delays = np.stack([rays.length, longest], -1) - rays.length[..., DIRECT, None, None]
    return np.asarray(delays / survey.sound_speed + [-margin, survey.pulse_length + margin])
