"""Simulated pressure on an array, or along a range scan."""

from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import InputError, quantities
from geoacoustic.base.table import Table
from geoacoustic.forward.field import Solver, pressure_field
from geoacoustic.io.field import MAX_FREQUENCIES, MAX_RECEIVERS
from geoacoustic.io.table import stacked
from geoacoustic.simulation.scene import Scene, Simulated, true_profile


class SimulatedField(Table):
    kind: Literal["field"]
    frequencies: list[float]
    source_depth: float
    depths: list[float]
    ranges: list[float] | None = None
    range: float | None = None
    solver: Solver | None = None
    snr: float | None = Field(default=None, ge=-60, le=200)

    def simulate(self, scene: Scene) -> Simulated:
        env, random, parts = scene.one_site(), scene.random, []
        if (self.range is None) == (self.ranges is None):
            raise InputError("[[data]]: give either 'ranges', or 'range' for a vertical array")
        ranges = quantities(self.ranges or self.range, "range", "ranges")
        if len(self.depths) * len(ranges) > MAX_RECEIVERS:
            raise InputError(f"[[data]]: that is more than {MAX_RECEIVERS:,} receivers. Use fewer")
        frequencies = quantities(self.frequencies, "frequency", "frequencies", MAX_FREQUENCIES)
        for index, frequency in enumerate(frequencies):
            scene.show(index / len(frequencies), f"simulating {frequency:g} Hz")
            field = pressure_field(
                env, frequency, self.source_depth, self.depths, ranges, solver=self.solver
            )
            field *= np.exp(2j * np.pi * random.random())
            if self.snr is not None:
                deviation = np.sqrt(np.mean(np.abs(field) ** 2) / 10 ** (self.snr / 10) / 2)
                field += deviation * (random.standard_normal((*field.shape, 2)) @ [1, 1j])
            place = {"frequency": frequency} | ({"range": ranges} if self.ranges else {})
            parts.append(
                place | {"depth": np.c_[self.depths], "real": field.real, "imag": field.imag}
            )
        return Simulated.table(stacked(parts), true_profile(env.seabed, below=20.0))
