"""Simulated transmission loss."""

from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import InputError, quantities, quantity
from geoacoustic.base.deferred import signal
from geoacoustic.base.table import Table
from geoacoustic.forward.field import Solver, pressure_field
from geoacoustic.io.loss import MAX_FREQUENCIES, MAX_RECEIVERS
from geoacoustic.io.table import stacked
from geoacoustic.simulation.scene import Scene, Simulated, true_profile


class SimulatedLoss(Table):
    kind: Literal["loss"]
    frequencies: list[float]
    source_depth: float
    depths: list[float]
    ranges: list[float]
    spacing: float | None = Field(default=None, gt=0)
    level: float | list[float] = Field(default=0.0, description="a number, or one for each tone")
    sigma: float = Field(default=0.0, ge=0, le=30)
    autoregressive: float = Field(default=0.0, gt=-1, lt=1)
    solver: Solver | None = None

    def simulate(self, scene: Scene) -> Simulated:
        env, random, parts = scene.one_site(), scene.random, []
        ranges = quantities(self.ranges, "range", "ranges")
        count = len(ranges) if self.spacing is None else np.ptp(ranges) // self.spacing + 1
        if len(self.depths) * count > MAX_RECEIVERS:
            raise InputError(f"[[data]]: that is more than {MAX_RECEIVERS:,} receivers. Use fewer")
        if self.spacing is not None:
            ranges = ranges.min() + self.spacing * np.arange(count)
        frequencies = quantities(self.frequencies, "frequency", "frequencies", MAX_FREQUENCIES)
        levels = quantities(self.level, "loss_level", "level")
        if len(levels) not in (1, len(frequencies)):
            raise InputError("[[data]]: level needs one value, or one for each frequency")
        source, lag = quantity(self.source_depth, "depth", "source_depth"), self.autoregressive
        for index, frequency in enumerate(frequencies):
            scene.show(index / len(frequencies), f"simulating {frequency:g} Hz")
            field = pressure_field(env, frequency, source, self.depths, ranges, 1e-3, self.solver)
            innovations = self.sigma * random.standard_normal(field.shape)
            innovations[:, 1:] *= np.sqrt(1 - lag**2)
            loss = levels[index % len(levels)] - 20 * np.log10(np.maximum(np.abs(field), 1e-14))
            place = {"frequency": frequency, "depth": np.c_[self.depths], "range": ranges}
            parts.append(place | {"loss": loss + signal.lfilter([1], [1, -lag], innovations)})
        return Simulated.table(stacked(parts), true_profile(env.seabed, below=20.0))
