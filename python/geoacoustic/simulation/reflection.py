"""Simulated reflection coefficients."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, numbers, quantities, quantity
from geoacoustic.data.errors import Errors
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
    autoregressive: float = Field(default=0.0, gt=-1, lt=1)
    heavy_tails: float | None = Field(
        default=None, gt=1, le=1000, description="the degrees of freedom, such as 3"
    )
    gain: float = 0.0
    band_gain: float | list[float] = Field(
        default=0.0, description="a number, or one for each band"
    )
    angle_shift: float = 0.0

    def _noise(self, angles: Floats, random: np.random.Generator) -> Floats:
        """Of unit scale, by band and angle."""
        bands = len(self.frequencies)
        errors = Errors([len(angles)] * bands, stationary=True)
        freedom = None if self.heavy_tails is None else np.array([self.heavy_tails])
        each = np.ones((1, bands))
        noise = errors.simulate(self.autoregressive * each, each, random, freedom).reshape(
            bands, -1
        )
        return noise[:, np.argsort(np.argsort(angles))] if self.autoregressive else noise

    def simulate(self, scene: Scene) -> Simulated:
        nominal = grazing_angles(self.angles, self.ranges, self.height)
        shape = (len(self.frequencies), len(nominal))
        if scene.line.pings * shape[0] * shape[1] > MAX_ROWS:
            raise InputError(f"that makes more than {MAX_ROWS:,} data. Simulate fewer pings")
        if nominal.min() + min(self.angle_shift, 0) < 0.1:
            raise InputError("[[data]]: grazing angles must be at least 0.1 degrees")
        sigma = spread_over_bands(numbers(self.sigma, "sigma"), shape)
        if not np.all((sigma >= 0) & (sigma <= 1)):
            raise InputError("[[data]]: sigma must lie between 0 and 1, in the units of |R|")

        by_band = quantities(self.band_gain, "gain", "[[data]]: band_gain")
        decibels = quantity(self.gain, "gain", "[[data]]: gain") + spread_over_bands(
            by_band, shape, "band_gain"
        )
        shift = quantity(self.angle_shift, "angle_shift", "[[data]]: angle_shift")

        @lru_cache(maxsize=1)
        def plan_at(height: float | None) -> tuple[Floats, ReflectionPlan]:
            angles = grazing_angles(self.angles, self.ranges, height)
            true = 90 - np.abs(90 - angles - shift) if shift else angles
            return angles, self.plan(scene.env.water, self.frequencies, true, height, Envelope())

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
                "magnitude": magnitude * 10 ** (decibels / 20)
                + sigma * self._noise(angles, scene.random),
            }
            data.append(place | columns | ({"sigma": sigma} if sigma.all() else {}))
            truth.append(along | true_profile(site.seabed, below=5.0))
        return Simulated.table(stacked(data), stacked(truth))
