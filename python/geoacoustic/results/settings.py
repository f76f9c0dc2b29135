"""The [result] table of a run file."""

from pydantic import Field, field_validator

from geoacoustic.base.checks import quantities
from geoacoustic.base.table import Table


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
