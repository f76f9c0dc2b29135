"""What every kind of simulation starts from, and what it gives back."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, quantities
from geoacoustic.base.table import Table
from geoacoustic.io.reflection import MAX_PINGS
from geoacoustic.io.table import write_table
from geoacoustic.model.environment import Environment
from geoacoustic.model.geology import parse_feature, seabed_at
from geoacoustic.model.seabed import Seabed

_SAMPLED = ("cp", "density", "alpha_p", "porosity", "cs")  # the last two only if there are any
_CURVED_ROWS = 17


class Track(Table):
    pings: int = Field(ge=1, le=MAX_PINGS)
    spacing: float = Field(gt=0, le=1e5)
    water_depth: list[float] | None = None
    height_wander: float = Field(default=0.0, ge=0)
    missing: list[int] = []
    features: list[dict[str, Any]] = []


@dataclass(frozen=True)
class Site:
    """One ping's place. The water depth is NaN if it was not given."""

    ping: int
    position: float
    water_depth: float
    wander: float  # to add to the height
    seabed: Seabed


class Scene:
    """The environment of a simulation file, along its [track] if it has one."""

    def __init__(
        self,
        env: Environment,
        track: Track | None,
        random: np.random.Generator,
        show: Callable[[float, str], None],
    ) -> None:
        self.env, self.track, self.random, self.show = env, track, random, show
        self.line = track or Track(pings=1, spacing=1.0)
        self._features = [
            parse_feature(keys, f"[track] features[{i}]")
            for i, keys in enumerate(self.line.features)
        ]
        given = self.line.water_depth or env.water.depth or 0
        self._depths = quantities(given, "depth", "[track] water_depth")
        if {*range(1, self.line.pings + 1)} <= {*self.line.missing}:
            raise InputError("[track]: every ping is missing. Shorten 'missing'")

    def one_site(self) -> Environment:
        if self.track:
            raise InputError("this kind of data forms no track. Remove [track]")
        return self.env

    def seabed_at(self, position: float) -> Seabed:
        return seabed_at(self.env.seabed, self._features, position)

    def water_depth_at(self, position: float) -> float:
        if not self._depths.any():
            return np.nan
        knots = np.linspace(0, (self.line.pings - 1) * self.line.spacing, len(self._depths))
        return float(np.interp(position, knots, self._depths))

    def sites(self) -> Iterator[Site]:
        """The pings that are not missing, with progress shown."""
        line = self.line
        for index in sorted({*range(line.pings)} - {ping - 1 for ping in line.missing}):
            if self.track:
                self.show(index / line.pings, f"simulating ping {index + 1} of {line.pings}")
            at, wander = index * line.spacing, line.height_wander * float(np.sin(0.7 * index))
            yield Site(index + 1, at, self.water_depth_at(at), wander, self.seabed_at(at))


@dataclass(frozen=True)
class Simulated:
    suffix: str  # of the default output
    size: str  # such as "200 traces"
    write: Callable[[Path, bool], None]  # takes the path and `force`; it may do the work itself
    truth: Mapping[str, Floats]  # a table, most often of true_profile()

    @classmethod
    def table(cls, columns: Mapping[str, Floats], truth: Mapping[str, Floats]) -> Self:
        size = f"{len(next(iter(columns.values()))):,} data"
        return cls(".csv", size, partial(_write_columns, columns), truth)


def _write_columns(columns: Mapping[str, Floats], path: Path, force: bool) -> None:
    write_table(path, columns, force)


class Measurement(Protocol):
    """A simulation's [[data]] table."""

    @classmethod
    def parse(cls, keys: Any, place: str) -> Self: ...

    def simulate(self, scene: Scene) -> Simulated: ...


def true_profile(seabed: Seabed, below: float) -> dict[str, Floats]:
    """In the form of core samples: the top and foot of each medium, and more if it is curved."""
    rows, top = [], 0.0
    for medium in (*seabed.layers, seabed.halfspace):
        thickness = below if medium.thickness == np.inf else medium.thickness
        for depth in np.linspace(0, thickness, _CURVED_ROWS if medium.density_gradient else 2):
            rows.append((top + depth, medium._within(depth)))
        top += thickness
    names = [n for n in _SAMPLED if n in _SAMPLED[:3] or any(getattr(m, n) for _, m in rows)]
    columns = {name: np.array([getattr(m, name) for _, m in rows], float) for name in names}
    return {"depth": np.array([depth for depth, _ in rows]), **columns}
