"""The [water] table of a run file."""

from dataclasses import fields
from typing import Self

from pydantic import Field, model_validator

from geoacoustic.base.checks import PAIR, InputError, interval
from geoacoustic.base.table import Table
from geoacoustic.model.environment import AbsorptionLaw, Interpolation, Water


class WaterSettings(Table):
    speed: float | list[list[float]] = Field(description="a number, or rows of [depth, speed]")
    density: float
    depth: float | list[float] | None = Field(default=None, description=PAIR)
    interpolation: Interpolation | None = None
    absorption: AbsorptionLaw | None = None
    temperature: float | None = None
    salinity: float | None = None
    ph: float | None = None
    absorption_depth: float | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.deepest()
        return self

    def deepest(self) -> Water:
        depth = None if self.depth is None else interval(self.depth, "height", "depth")[1]
        keys = {key.name: getattr(self, key.name) for key in fields(Water) if key.name != "depth"}
        return Water(**keys, depth=depth)

    def fixed(self) -> Water:
        if isinstance(self.depth, list):
            raise InputError("[water]: only field data can find the depth. Give one number")
        return self.deepest()
