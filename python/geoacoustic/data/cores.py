"""Core samples as data."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, quantity
from geoacoustic.data.observations import DataTable
from geoacoustic.data.points import MAX_POINTS, Points
from geoacoustic.data.water import WaterSettings
from geoacoustic.io.cores import read_cores
from geoacoustic.model.prior import Prior

_CORE_PROPERTIES = ("cp", "density", "alpha_p", "cs")  # in the core's order


class CoreData(DataTable):
    kind: Literal["cores"]
    file: str
    position: float | None = None
    sigma: dict[str, float] = Field(default={}, description="a table such as { cp = 15.0 }")
    frequency: float = 1000.0

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Cores:
        path, cores = folder / self.file, read_cores(folder / self.file)
        chosen = [core for core in cores if self.position in (None, core.position)]
        if len(chosen) != 1:
            listed = ", ".join(f"{core.position:g}" for core in cores[:20])
            raise InputError(f"[[data]]: {path} has cores at {listed}. Choose one with 'position'")
        (core,) = chosen
        if absent := sorted(self.sigma.keys() - core.properties.keys()):
            raise InputError(f"[[data]]: sigma names {absent[0]}, which {path} lacks. Remove it")
        made_of = prior.made_of
        rows = []
        for name, values in core.properties.items():
            if name not in self.sigma and name not in core.errors:
                continue
            errors = self.sigma[name] if name in self.sigma else core.errors[name]
            sigma = np.broadcast_to(errors, values.shape)
            known = ~np.isnan(values)
            if not np.all((sigma[known] > 0) & (sigma[known] < np.inf)):
                raise InputError(f"[[data]]: each {name} in {path} needs a sigma above zero")
            if name == "porosity":
                lighter = made_of.grain_density - made_of.fluid_density
                name, values = "density", made_of.grain_density - lighter * values
                sigma = lighter * sigma
            code = np.full(len(values), _CORE_PROPERTIES.index(name))
            rows.append(np.c_[core.depth, code, values, sigma][known])
        samples = np.concatenate([np.empty((0, 4)), *rows])
        if not 1 <= len(samples) <= MAX_POINTS:
            raise InputError(
                f"[[data]]: {path} has {len(samples)} usable samples, not 1 to {MAX_POINTS:,}. "
                "Only a property with a sigma is used, as in sigma = { cp = 15.0 }"
            )
        if samples[:, 0].max() > prior.max_depth:
            raise InputError(
                f"[[data]]: {path} reaches below max_depth. Convert cm to m, or raise it"
            )
        return _Cores(samples, quantity(self.frequency, "frequency", "[[data]]: frequency"))


class _Cores(Points):
    def __init__(self, samples: Floats, frequency: float) -> None:
        names = [_CORE_PROPERTIES[int(code)] for code in samples[:, 1]]
        labels = {"sample_depth": samples[:, 0], "sample_property": names}
        super().__init__(samples[:, 2], samples[:, 3], "that of the property", **labels)
        self.likelihood = _core.core_likelihood(samples, frequency)
