"""The water between a source and its receivers, for the kinds of data that cross it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import special, xr
from geoacoustic.data.unknowns import Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.forward.field import Bounds, Solver, core_plan
from geoacoustic.forward.slope import too_steep
from geoacoustic.model.draws import Draws
from geoacoustic.model.seabed import Envelope

_ROWS_PER_CORRELATION, _FEWEST_ROWS = 3, 8  # straight lines then follow the functions to 1%
_UNLIKELY = 3.5  # standard deviations, which one function in 2,000 passes by chance
_MOST_STORED = 101  # depths of the posterior


class Ocean:
    """Its unknowns are the coefficients of the water's functions, in standard deviations."""

    def __init__(self, settings: WaterSettings | None, kind: str) -> None:
        if settings is None or (settings.depth is None and settings.bathymetry is None):
            raise InputError(
                f"{kind} data need [water] with depth (or bathymetry), speed and density. Add them"
            )
        self.settings, self.water = settings, settings.deepest()
        self.floor = self.water._deepest
        self.sloping = self.water.bathymetry is not None
        self.depth = Unknown.parse(
            "water_depth", settings.depth or self.water.depth, "height", place="[water]: depth"
        )
        depths, functions = settings.functions(self.floor)
        reach = _core.WATER_REACH
        self.unknowns = [
            Unknown(f"water_function_{i + 1}", -reach, reach, stated=False)
            for i in range(len(functions))
        ]
        self.functions = functions
        if self.unknowns:
            profile = self.water._profile()
            rows = self._rows(profile[:, 0], depths)
            speeds = np.c_[rows, np.interp(rows, *profile.T)].tolist()
            self.water = replace(self.water, speed=speeds, interpolation=None)
            self.functions = np.array([np.interp(rows, depths, each) for each in functions])

    def _rows(self, profile: Floats, functions: Floats) -> Floats:
        """The depths between which the profile and the functions are all taken as linear."""
        if self.settings.speed_correlation is None:
            profile = np.r_[profile, functions]
        rows = np.unique(np.r_[0, profile[profile < self.floor], self.floor])
        if self.settings.speed_correlation is None:
            return rows
        widest = min(
            self.settings.speed_correlation / _ROWS_PER_CORRELATION, self.floor / _FEWEST_ROWS
        )
        parts = (np.linspace(a, b, int(np.ceil((b - a) / widest)) + 1) for a, b in pairwise(rows))
        return np.unique(np.concatenate([*parts]))

    def field_plan(
        self,
        places: tuple[Floats, Floats, Floats],
        envelope: Envelope,
        bounds: Bounds,
        tol: float,
        solver: Solver,
        level: bool = False,
        spans: Floats | None = None,
    ) -> _core.FieldPlan:
        """For frequencies, depths and ranges. If `level`, a slope is all as deep as its deepest."""
        water = self.water
        if level and self.sloping:
            water = replace(water, depth=self.floor, bathymetry=None)
            bounds = {**bounds, "water_depth": (self.floor, self.floor)}
        return core_plan(water, *places, bounds, tol, solver, envelope, self.functions, spans)

    def with_prior(self, likelihood: _core.Likelihood, first: int) -> _core.Likelihood:
        """The water's unknowns are those of the likelihood from `first` on."""
        count = len(self.unknowns)
        return _core.with_water_prior(likelihood, first, count) if count else likelihood

    def shares(self, draws: Draws, count: int, first: int) -> Floats:
        """Rows of all `count` unknowns. With the likelihood off, they come from their priors."""
        shares = draws.shares(count)
        if draws.unknowns.shape[2] != count:
            own = shares[:, first : first + len(self.unknowns)]
            own[:] = np.clip(0.5 + special.ndtri(own) / (2 * _core.WATER_REACH), 0, 1)
        return shares

    def posterior(self, shares: Floats, shape: tuple[int, ...]) -> tuple[xr.Dataset, xr.Dataset]:
        """For the posterior and for the summary, from rows of its own unknowns."""
        if not self.unknowns:
            return xr.Dataset(), xr.Dataset()
        rows, speeds = self.water._profile().T
        depths = rows if len(rows) <= _MOST_STORED else np.linspace(0, self.floor, _MOST_STORED)
        stated = np.interp(depths, rows, speeds)
        functions = np.array([np.interp(depths, rows, each) for each in self.functions])
        coefficients = _core.WATER_REACH * (2 * shares - 1)
        drawn = (stated + coefficients @ functions).reshape(*shape, -1)
        dim, coordinates = "profile_depth", {"profile_depth": depths}
        posterior = {
            each.name: (("chain", "draw"), values.reshape(shape))
            for each, values in zip(self.unknowns, coefficients.T, strict=True)
        }
        prior = {"stated_water_speed": stated, "water_speed_sigma": np.hypot.reduce(functions, 0)}
        return (
            xr.Dataset(posterior | {"water_speed": (("chain", "draw", dim), drawn)}, coordinates),
            xr.Dataset({name: (dim, np.abs(v)) for name, v in prior.items()}, coordinates),
        )

    def exact(self) -> list[str]:
        lines = [] if self.unknowns else ["The water's sound speed. speed_sigma makes it unknown."]
        floor = "The bathymetry." if self.sloping else "That the seafloor is level. See bathymetry."
        return [*lines, floor]

    def cautions(self, frequency: float, farthest: float, best: Mapping[str, Floats]) -> list[str]:
        """For the highest frequency, the longest range, and the best draw's unknowns."""
        problem = too_steep(self.water, frequency, farthest)
        found = [f"{problem[0].upper()}{problem[1:]}."] if problem else []
        if (most := max((abs(best[u.name][0]) for u in self.unknowns), default=0)) > _UNLIKELY:
            found.append(
                f"The best water lies {most:.1f} standard deviations from the stated profile, so "
                "the truth may lie beyond its prior. Check the profile, or raise speed_sigma."
            )
        return found
