"""The [sampler] and [track] tables of a run file."""

from typing import Literal

from pydantic import Field, field_validator

from geoacoustic.base.table import Table
from geoacoustic.data.observations import DEFAULT_BUDGET
from geoacoustic.forward.device import Device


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
