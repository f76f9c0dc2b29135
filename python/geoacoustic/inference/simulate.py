"""Simulated data for a known seabed, at one site or along a track."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from geoacoustic.forward.reflection import ReflectionPlan, spread_over_bands
from geoacoustic.inference.reflection import ReflectionGeometry
from geoacoustic.inference.run import blaming, data_table
from geoacoustic.inference.simulate_modes import SimulatedCurves, SimulatedRecording
from geoacoustic.io.audio import Recording
from geoacoustic.io.reflection import MAX_PINGS, grazing_angles
from geoacoustic.io.table import MAX_ROWS
from geoacoustic.io.text import read_settings
from geoacoustic.model.checks import Floats, InputError, numbers, quantities, quantity
from geoacoustic.model.environment import Environment
from geoacoustic.model.geology import parse_feature, seabed_at
from geoacoustic.model.seabed import Seabed, SeabedBatch
from geoacoustic.model.table import Table


class _Measurement(ReflectionGeometry):
    frequencies: list[float]
    tol: float = 1e-5
    sigma: float | list[float] = Field(description="a number, or one for each band")


_KINDS: dict[str, type[_Measurement | SimulatedCurves | SimulatedRecording]] = {
    "reflection": _Measurement,
    "dispersion": SimulatedCurves,
    "recording": SimulatedRecording,
}


class _Track(Table):
    pings: int = Field(ge=1, le=MAX_PINGS)
    spacing: float = Field(gt=0, le=1e5)
    water_depth: list[float] | None = None
    height_wander: float = Field(default=0.0, ge=0)
    missing: list[int] = []
    features: list[dict[str, Any]] = []


class _Simulation(Table):
    seed: int = Field(default=0, ge=0)
    data: Any
    water: Any
    layers: list[Any] = []
    halfspace: Any
    track: Any = None


@dataclass(frozen=True)
class Simulated:
    """The data, and the true profiles in the form of core samples, or a recording's curves."""

    data: dict[str, Floats] | Recording
    truth: dict[str, Floats]


def _true_profile(seabed: Seabed, below: float) -> dict[str, Floats]:
    """Two rows for each medium: its top and its foot."""
    edges = np.cumsum([0.0, *(layer.thickness for layer in seabed.layers), below])
    media = (*seabed.layers, seabed.halfspace)
    names = ["cp", "density", "alpha_p"] + ["porosity"] * any(m.porosity for m in media)
    columns = {name: np.array([getattr(m, name) for m in media], float).repeat(2) for name in names}
    return {"depth": edges.repeat(2)[1:-1], **columns}


def _stacked(parts: list[dict[str, Any]]) -> dict[str, Floats]:
    rows = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    return {name: np.concatenate([part[name].ravel() for part in rows]) for name in rows[0]}


def simulate(path: Path, show: Callable[[float, str], None]) -> Simulated:
    tables = read_settings(path)
    with blaming(str(path)):
        spec = _Simulation.parse(tables, "the simulation")
        table = data_table(tables, _KINDS)
        keys = _KINDS[table["kind"]].parse(table, "[[data]]")
        env = Environment.from_dict({k: getattr(spec, k) for k in ("water", "layers", "halfspace")})
        track = None if spec.track is None else _Track.parse(spec.track, "[track]")
        random = np.random.default_rng(spec.seed)
        if isinstance(keys, _Measurement):
            return _measure(env, keys, track, random, show)
        if track:
            raise InputError("only reflection data form tracks. Remove [track]")
        if isinstance(keys, SimulatedRecording):
            return Simulated(*keys.simulate(env, random))
        return Simulated(keys.simulate(env, random), _true_profile(env.seabed, below=20.0))


def _measure(
    env: Environment,
    keys: _Measurement,
    track: _Track | None,
    random: np.random.Generator,
    show: Callable[[float, str], None],
) -> Simulated:
    line = track or _Track(pings=1, spacing=1.0)
    features = [parse_feature(f, f"[track] features[{i}]") for i, f in enumerate(line.features)]
    nominal = grazing_angles(keys.angles, keys.ranges, keys.height)
    shape = (len(keys.frequencies), len(nominal))
    if line.pings * shape[0] * shape[1] > MAX_ROWS:
        raise InputError(f"that makes more than {MAX_ROWS:,} data. Simulate fewer pings")
    if nominal.min() < 0.1:
        raise InputError("[[data]]: grazing angles must be at least 0.1 degrees")
    sigma = spread_over_bands(numbers(keys.sigma, "sigma"), shape)
    if not np.all((sigma >= 0) & (sigma <= 1)):
        raise InputError("[[data]]: sigma must lie between 0 and 1, in the units of |R|")
    depths = quantities(line.water_depth or env.water.depth or 0, "depth", "[track] water_depth")

    @lru_cache(maxsize=1)
    def plan_at(height: float | None) -> tuple[Floats, ReflectionPlan]:
        angles = grazing_angles(keys.angles, keys.ranges, height)
        return angles, keys.plan(env.water, keys.frequencies, angles, height, depth=10, speed=2500)

    data, truth = [], []
    for index in sorted(set(range(line.pings)) - {ping - 1 for ping in line.missing}):
        if track:
            show(index / line.pings, f"simulating ping {index + 1} of {line.pings}")
        position, height = index * line.spacing, keys.height
        place: dict[str, Any] = {"ping": index + 1, "position": position} if track else {}
        if track and depths.any():
            place["water_depth"] = np.interp(
                index, np.linspace(0, line.pings - 1, len(depths)), depths
            )
        if height and line.height_wander:
            wandered = round(height + line.height_wander * np.sin(0.7 * index), 3)
            height = place["height"] = quantity(wandered, "height", "height with height_wander")
        seabed = seabed_at(env.seabed, features, position)
        angles, plan = plan_at(height)
        magnitude = plan.predict(SeabedBatch.from_seabeds([seabed]))[0]
        columns = {
            "frequency": np.c_[keys.frequencies],
            "angle": angles,
            "magnitude": magnitude + sigma * random.standard_normal(shape),
        }
        data.append(place | columns | ({"sigma": sigma} if sigma.all() else {}))
        profile = _true_profile(seabed, below=5.0)
        truth.append(({"position": position} if track else {}) | profile)
    if not data:
        raise InputError("[track]: every ping is missing. Shorten 'missing'")
    return Simulated(_stacked(data), _stacked(truth))
