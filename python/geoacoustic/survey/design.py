"""What a survey's geometry will give, before it sails (the GeoSS report, IV.B)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, blaming
from geoacoustic.base.deferred import xr
from geoacoustic.base.table import Table
from geoacoustic.forward.nulls import MAX_LEAK, contamination
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.forward.roughness import Roughness
from geoacoustic.io.pings import Description, read_description, read_survey
from geoacoustic.model.environment import Environment
from geoacoustic.model.seabed import Seabed, SeabedBatch
from geoacoustic.model.survey import (
    BOTTOM,
    DIRECT,
    PATHS,
    Rays,
    Survey,
    band_centres,
    overlaps,
)
from geoacoustic.processing.pings.calibration import subfrequencies
from geoacoustic.processing.pings.compression import bands_for
from geoacoustic.processing.pings.geometry import path_windows
from geoacoustic.processing.pings.settings import Processing
from geoacoustic.survey.flaws import Linearised, flaw_costs

_MAX_LAYERS = 30
# Each unknown's step for differences, and the spread of what was known before the survey.
_UNKNOWNS = {
    "thickness": (5e-4, 1.0),
    "cp": (0.1, 150.0),
    "density": (1.0, 300.0),
    "alpha_p": (2e-3, 0.3),
}


class _Settings(Table):
    """The [design] table."""

    sigma: float = Field(default=0.03, ge=1e-4, le=1)
    water_density: float = 1029.0
    layers: list[Any] = Field(default=[], max_length=_MAX_LAYERS)
    halfspace: Any = None
    roughness: Any = None


def _usable(
    survey: Survey, rays: Rays, windows: Floats, hertz: Floats, depth: float | None
) -> tuple[Any, Floats]:
    """Which data are clear of other paths, by receiver and frequency, and the noise's gain.

    With `depth`, tetrahedra steer nulls. Without it, each receiver is one phone.
    """
    clash, leaks, noise = overlaps(windows) & survey.radiated(), [], np.ones(0)
    for path in (DIRECT, BOTTOM):
        nulled = None if depth is None else clash[path]
        passed = clash[path][..., None].astype(float)
        leak, noise = contamination(survey, rays, hertz, path, passed, nulled, depth or 0)
        leaks.append(leak)
    return np.max(leaks, axis=0) <= MAX_LEAK, noise


def _lowest_clear_angle(survey: Survey, depths: list[float], pulse: float) -> float:
    """Down to which the bottom path stays a pulse's length from every other, on any array."""
    angles = np.linspace(90, 1, 1781)
    height = 2 * depths[2] - depths[0] - depths[1]
    length = Rays.between(height / np.tan(np.radians(angles)), *depths).length
    others = survey.radiated() & (np.arange(len(PATHS)) != BOTTOM)
    gaps = np.abs(length[:, others] - length[:, BOTTOM, None]).min(axis=1) / survey.sound_speed
    return float(angles[gaps >= pulse].min()) if gaps.max() >= pulse else np.nan


def _uncertainty(
    env: Environment, plan_at: Callable[[float], ReflectionPlan], weights: Floats, frequency: float
) -> xr.Dataset:
    """The posterior's deviations, were |R| linear in the seabed and the layer count known."""
    media = [layer.at_frequency(frequency) for layer in (*env.seabed.layers, env.seabed.halfspace)]
    cells = [(i, name) for i in range(len(media)) for name in _UNKNOWNS]
    cells.remove((len(media) - 1, "thickness"))
    seabeds = [Seabed(media[:-1], media[-1])]
    for index, name in cells:
        moved = list(media)
        moved[index] = replace(
            media[index], **{name: getattr(media[index], name) + _UNKNOWNS[name][0]}
        )
        seabeds.append(Seabed(moved[:-1], moved[-1]))
    predicted = plan_at(0.0).predict(SeabedBatch.from_seabeds(seabeds))
    steps, spreads = np.transpose([_UNKNOWNS[name] for _, name in cells])
    jacobian = (
        ((predicted[1:] - predicted[0]) * weights).reshape(len(cells), -1).T * spreads / steps
    )
    shares = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian + np.eye(len(cells)))))
    table = np.full((3, len(media), len(_UNKNOWNS)), np.nan)
    for (index, name), share, spread in zip(cells, shares, spreads, strict=True):
        table[:, index, [*_UNKNOWNS].index(name)] = (
            getattr(media[index], name),
            share * spread,
            share,
        )
    grid = ("medium", "property")

    def predict(seabed: Seabed, shift: float) -> Floats:
        return np.asarray(plan_at(shift).predict(SeabedBatch.from_seabeds([seabed]))[0])

    return flaw_costs(Linearised(media, cells, spreads, jacobian, weights, predict)).merge(
        xr.Dataset(
            {
                "value": (grid, table[0]),
                "uncertainty": (grid, table[1]),
                "uncertainty_over_prior": (grid, table[2]),
                "magnitude": (("frequency", "receiver"), predicted[0]),
            },
            {
                "medium": [f"layer {i}" for i in range(1, len(media))] + ["half-space"],
                "property": [*_UNKNOWNS],
            },
        )
    )


def _geometry(survey: Survey, processing: Processing) -> xr.Dataset:
    hertz, offsets = (
        np.array(processing.frequencies or band_centres(survey)),
        np.array(survey.offsets),
    )
    bands_for(survey, subfrequencies(hertz, processing.bandwidth, processing.subfrequencies))
    water, speed = survey.water_depth, survey.sound_speed
    depths = [float(survey.depth_of(part, water)) for part in ("source", "receiver")] + [water]
    rays, height = Rays.between(offsets, *depths), 2 * water - depths[0] - depths[1]
    angles, share = rays.departure[:, BOTTOM], (water - depths[0]) / height
    sines = np.sin(np.radians(angles))[:, None]
    across = np.sqrt(speed / hertz * share * (1 - share) * rays.length[:, BOTTOM, None])
    along = across / sines
    resolution = 1 / min(high - low for low, high in survey.bands)
    pulse = max(survey.pulse_length, resolution)
    windows = path_windows(rays, survey, processing.depth, processing.margin)
    windows[..., 1] += resolution  # a narrow chirp cannot part windows that almost touch
    one_phone, noise = _usable(survey, rays, windows, hertz, None)
    steered = survey.element == "tetrahedral" and processing.nulls
    tetrahedral = survey.model_copy(update={"element": "tetrahedral"})
    with_nulls, null_noise = _usable(tetrahedral, rays, windows, hertz, processing.depth)
    usable = with_nulls if steered else one_phone
    spacing = np.diff(offsets).max()
    # The report's Eq. 3, in which the specular points lie half a spacing apart.
    pings_over = (np.ptp(offsets) + spacing) / (2 * survey.tow_speed)
    points, width = -share * offsets[:, None], processing.gather_width or processing.gather_spacing
    width = min(width or survey.ping_spacing, survey.ping_spacing)
    bandwidth = survey.bands[-1][1] - survey.bands[0][0]
    grid = ("receiver", "frequency")
    return xr.Dataset(
        {
            "angle": ("receiver", angles),
            "angle_step": ("receiver", np.abs(np.gradient(angles))),
            "fresnel_across": (grid, across),
            "fresnel_along": (grid, along),
            "ping_footprint": ("frequency", (points + along).max(0) - (points - along).min(0)),
            "gather_footprint": ("frequency", width + along[0] + along[-1]),
            "delay": (("receiver", "path"), (rays.length - rays.length[:, BOTTOM, None]) / speed),
            "usable_one_phone": (grid, one_phone),
            "usable_with_nulls": (grid, with_nulls),
            "usable": (grid, usable),
            "null_noise_gain": (grid, null_noise),
            "noise_gain": (grid, null_noise if steered else noise),
            "height": height,
            "pulse_length": pulse,
            "lowest_clear_angle": _lowest_clear_angle(survey, depths, pulse),
            "angles_per_hertz": pings_over,
            "angles_per_gather": min(int(pings_over * survey.ping_rate + 1 + 1e-9), len(offsets)),
            "gather_width": width,
            "thinnest_layer": speed / (4 * bandwidth * sines.max()),
        },
        {"offset": ("receiver", offsets), "frequency": hertz, "path": list(PATHS)},
        {"depth": processing.depth, "steered": int(steered)},
    ).isel(path=survey.radiated())


def usable_angles(found: xr.Dataset, name: str = "usable") -> Floats:
    """Of the receivers that are usable in at least half of the bands."""
    return np.asarray(found["angle"].values[found[name].mean("frequency").values >= 0.5])


def _warnings(found: xr.Dataset, survey: Survey) -> list[str]:
    said, angles, count = [], usable_angles(found), len(survey.offsets)
    if len(angles) < count:
        lost = f"Other paths overlap at {count - len(angles)} of {count} receivers."
        gained = len(usable_angles(found, "usable_with_nulls")) - len(angles)
        lost += f" Tetrahedral elements would win back {gained}." if gained > 0 else ""
        said.append(
            f"{lost} Keep the array further from both boundaries, shorten the pulse, or ask for "
            f"less depth than {found.attrs['depth']:g} m."
        )
    if len(angles) and (angles.min() > 35 or angles.max() < 60):
        said.append(
            f"The usable angles are {angles.min():.0f}° to {angles.max():.0f}°. About 30° to 70° "
            "is needed to tell a layer's speed from its thickness."
        )
    if 0 < len(angles) < 24:
        said.append(f"Only {len(angles)} angles are usable. About 30 give detailed profiles.")
    if found["gather_width"] > 2 * found["fresnel_along"].median():
        said.append(
            f"Pings are {survey.ping_spacing:.3g} m apart, more than a Fresnel zone, so a gather's "
            "angles see different ground. Ping faster, or tow more slowly."
        )
    reach = (float(found["delay"].max()) + survey.transmission) * survey.ping_rate
    if reach > 1:
        said.append("The multiples of one ping arrive during the next. Ping more slowly.")
    if (gain := float(found["noise_gain"].where(found["usable"], 1).max())) > 10:
        said.append(
            f"The nulls raise the phones' own noise, and any mismatch between them, by up to "
            f"{20 * np.log10(gain):.0f} dB. Larger tetrahedra or higher bands would cost less."
        )
    if "focusing" in found and found["focusing"].any():
        said.append(
            f"This roughness may focus sound in {float(found['focusing'].mean()):.0%} of the data, "
            "which biases the inversion. Raise the source or the array, use lower bands, and stack."
        )
    if "uncertainty" in found:
        vague = found["uncertainty_over_prior"].sel(property=["thickness", "cp", "density"]) > 0.5
        for medium in found["medium"].values[vague.any("property").values]:
            names = " and ".join(vague["property"].values[vague.sel(medium=medium).values])
            said.append(f"The data will say little about the {names} of {medium}.")
        for medium in found["medium"][found["value"][:, 0] < found["thinnest_layer"]].values:
            said.append(f"The seabed's {medium} is thinner than the band can resolve.")
    return said


def design(
    description: Description | None = None, *, depth: float | None = None, **survey: Any
) -> xr.Dataset:
    """Says what a survey's geometry will give, before it is run.

    A seabed in the table [design] adds the uncertainty to expect, and a roughness adds the risk of
    focusing.

    Args:
        description: The file that `process` takes, or a dict of its tables.
        depth: How far below the seafloor to see (m), in place of that in [processing].
        **survey: Keys that replace those of [survey], as in `design(preset="p-geoss",
            water_depth=15)`.

    Returns:
        The angles, footprints, multipaths and resolution, with any warnings in the attribute
        `warnings`. `write_report` draws it.
    """
    tables, name, _ = read_description({} if description is None else description)
    with blaming(name):
        layout = read_survey(tables, **survey)
        processing = Processing.parse(tables.get("processing", {}), "[processing]")
        if depth is not None:
            processing = Processing.parse(processing.model_dump() | {"depth": depth}, "depth")
        settings = _Settings.parse(tables.get("design", {}), "[design]")
        with blaming("[processing]"):
            found = _geometry(layout, processing)
        with blaming("[design]"):
            if settings.roughness is not None:
                roughness = Roughness.parse(settings.roughness, "roughness")
                scale = 2 * np.pi * roughness.cutoff
                steep = roughness.exponent > 4 and roughness.strength > 0
                found["focusing"] = (found["fresnel_along"] < scale) & steep
                found["roughness_scale"], found["roughness_rms"] = scale, roughness.rms
            if settings.layers and settings.halfspace is None:
                raise InputError("'halfspace' is missing; add it")
            if settings.halfspace is not None:
                found = found.merge(_expected(found, layout, processing, settings))
    return found.assign_attrs(
        data_kind="design",
        warnings=_warnings(found, layout),
        survey=layout.model_dump(exclude_none=True),
        sigma=settings.sigma,
    )


def _expected(
    found: xr.Dataset, survey: Survey, processing: Processing, settings: _Settings
) -> xr.Dataset:
    water = {"speed": survey.sound_speed, "density": settings.water_density}
    env = Environment.from_dict(
        {"water": water, "layers": settings.layers, "halfspace": settings.halfspace}
    )
    envelope, hertz = SeabedBatch.from_seabeds([env.seabed])._envelope(), found["frequency"].values
    height = float(found["height"])

    @cache
    def plan_at(shift: float) -> ReflectionPlan:
        return ReflectionPlan(
            env.water,
            hertz,
            np.abs(height / np.tan(np.arctan2(height, survey.offsets) + np.radians(shift))),
            height,
            processing.bandwidth,
            processing.subfrequencies,
            1e-4,
            precision="double",
            max_depth=envelope.depth + 0.1,
            max_speed=min(envelope.fastest + 50, 10_000),
            shear=envelope.shear,
        )

    weights = found["usable"].values.T / settings.sigma
    return _uncertainty(env, plan_at, weights, float(np.median(hertz)))
