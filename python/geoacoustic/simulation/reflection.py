"""Simulated reflection coefficients."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, numbers, quantity
from geoacoustic.data.reflection import ReflectionGeometry
from geoacoustic.forward.reflection import ReflectionPlan, spread_over_bands
from geoacoustic.io.reflection import grazing_angles
from geoacoustic.io.table import MAX_ROWS, stacked
from geoacoustic.model.seabed import Envelope, SeabedBatch
from geoacoustic.simulation.scene import Scene, Simulated, true_profile


class SimulatedReflection(ReflectionGeometry):
    frequencies: list[float]
    tol: float = 1e-5
    sigma: float | list[float] = Field(description="a number, or one for each band")

    def simulate(self, scene: Scene) -> Simulated:
        nominal = grazing_angles(self.angles, self.ranges, self.height)
        shape = (len(self.frequencies), len(nominal))
        if scene.line.pings * shape[0] * shape[1] > MAX_ROWS:
            raise InputError(f"that makes more than {MAX_ROWS:,} data. Simulate fewer pings")
        if nominal.min() < 0.1:
            raise InputError("[[data]]: grazing angles must be at least 0.1 degrees")
        sigma = spread_over_bands(numbers(self.sigma, "sigma"), shape)
        if not np.all((sigma >= 0) & (sigma <= 1)):
            raise InputError("[[data]]: sigma must lie between 0 and 1, in the units of |R|")

        @lru_cache(maxsize=1)
        def plan_at(height: float | None) -> tuple[Floats, ReflectionPlan]:
            angles = grazing_angles(self.angles, self.ranges, height)
            return angles, self.plan(scene.env.water, self.frequencies, angles, height, Envelope())

        data, truth = [], []
        for site in scene.sites():
            height = self.height
            along: dict[str, Any] = {"position": site.position} if scene.track else {}
            place = {"ping": site.ping, **along} if scene.track else {}
            if scene.track and not np.isnan(site.water_depth):
                place["water_depth"] = site.water_depth
            if height and scene.line.height_wander:
                wandered = round(height + site.wander, 3)
                height = place["height"] = quantity(wandered, "height", "height with height_wander")
            angles, plan = plan_at(height)
            magnitude = plan.predict(SeabedBatch.from_seabeds([site.seabed]))[0]
            columns = {
                "frequency": np.c_[self.frequencies],
                "angle": angles,
                "magnitude": magnitude + sigma * scene.random.standard_normal(shape),
            }
            data.append(place | columns | ({"sigma": sigma} if sigma.all() else {}))
            truth.append(along | true_profile(site.seabed, below=5.0))
        return Simulated.table(stacked(data), stacked(truth))
