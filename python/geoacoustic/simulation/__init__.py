"""Simulated data for a known seabed, at one site or along a track."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import InputError, blaming
from geoacoustic.base.table import Table, data_tables
from geoacoustic.data.kinds import KINDS, having, load
from geoacoustic.io.text import read_settings
from geoacoustic.model.environment import Environment
from geoacoustic.simulation.scene import Measurement, Scene, Simulated, Track


class _Simulation(Table):
    seed: int = Field(default=0, ge=0)
    data: Any
    water: Any
    layers: list[Any] = []
    halfspace: Any
    track: Any = None


def simulate(path: Path, show: Callable[[float, str], None]) -> Simulated:
    tables = read_settings(path)
    with blaming(str(path)):
        spec = _Simulation.parse(tables, "the simulation")
        keys, *others = data_tables(tables, having("simulation"))
        if others:
            raise InputError("a simulation has one [[data]] table. Put each in a file of its own")
        kind: type[Measurement] = load(KINDS[keys["kind"]].simulation)
        measurement = kind.parse(keys, "[[data]]")
        env = Environment.from_dict({k: getattr(spec, k) for k in ("water", "layers", "halfspace")})
        track = None if spec.track is None else Track.parse(spec.track, "[track]")
        return measurement.simulate(Scene(env, track, np.random.default_rng(spec.seed), show))
