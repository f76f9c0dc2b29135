"""The [water], [sampler], [track] and [result] tables of a run file."""

from dataclasses import fields
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from geoacoustic.forward.device import Device
from geoacoustic.model.checks import PAIR, InputError, interval, quantities
from geoacoustic.model.environment import AbsorptionLaw, Interpolation, Water
from geoacoustic.model.table import Table

DEFAULT_BUDGET = 50_000_000  # evaluations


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


class SamplerSettings(Table):
    method: Literal["reversible-jump", "anneal"] = "reversible-jump"
    seed: int = Field(default=0, ge=0, lt=2**63)
    max_evaluations: int = Field(default=DEFAULT_BUDGET, ge=1000, le=10**15)
    ladders: int = Field(default=4, ge=4, le=64)
    temperatures: int = Field(default=3, ge=1, le=64)
    prior_only: bool = False
    device: Device = "auto"

    @field_validator("max_evaluations", mode="before")
    @classmethod
    def _whole(cls, value: object) -> object:
        return int(value) if isinstance(value, float) and value.is_integer() else value


class TrackSettings(Table):
    method: Literal["filter", "independent"] = "filter"
    particles: int = Field(default=64, ge=32, le=100_000, multiple_of=4)
    sweeps: int = Field(default=192, ge=4, le=100_000)
    backward: bool = False


class ResultSettings(Table):
    depth_cells: int = Field(default=100, ge=100, le=1000)
    frequencies: list[float] = []

    @field_validator("frequencies")
    @classmethod
    def _plausible(cls, values: list[float]) -> list[float]:
        return (
            sorted(set(quantities(values, "frequency", "frequencies", 20).tolist()))
            if values
            else []
        )
