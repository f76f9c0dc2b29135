"""The [processing] table."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic.base.checks import InputError, quantities
from geoacoustic.base.table import Table
from geoacoustic.processing.pings.separation import DEPTH, MARGIN

_SECONDS = "in s, and at most {}. If it is in ms, convert it"


class Processing(Table):
    frequencies: list[float] | None = None
    bandwidth: float = Field(default=50.0, ge=0)
    subfrequencies: int = Field(default=5, ge=1, le=50)
    depth: float = Field(default=DEPTH, ge=0, le=200)
    margin: float = Field(default=MARGIN, ge=0, le=0.01, description=_SECONDS.format(0.01))
    nulls: bool = True
    echo_delay: float | None = Field(default=None, gt=0, le=0.05, description=_SECONDS.format(0.05))
    echo_spread: float = Field(default=0.0, ge=0, le=0.02, description=_SECONDS.format(0.02))
    gather_spacing: float | None = Field(default=None, ge=0.01, le=1e4)
    gather_width: float | None = Field(default=None, ge=0.01, le=1e4)
    exclude: list[list[float]] = Field(
        default=[], description="rows of [frequency, lowest angle, highest angle]"
    )
    artefact: Literal["keep", "subtract", "divide"] = "keep"
    artefact_order: int = Field(default=5, ge=0, le=12)
    stack: int = Field(default=11, ge=1, le=1000)
    step: int = Field(default=1, ge=1, le=1000)
    sigma_factor: float | list[float] = Field(
        default=1.0, description="a number, or one for each band"
    )
    pooling: int = Field(default=1, ge=1, le=1000)
    least_sigma: float = Field(default=0.002, ge=1e-6, le=1)
    debias: bool = False
    screen: float | Literal[False] = Field(default=2.0, description="a factor above 1, or false")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.frequencies is not None:
            hertz = quantities(self.frequencies, "frequency", "frequencies", 200)
            if hertz.max() < 50:
                raise InputError("every frequency is below 50 Hz. If they are in kHz, convert them")
            if np.any(np.diff(hertz) <= 0):
                raise InputError("frequencies must increase")
            if len(hertz) * self.subfrequencies > 2000:
                raise InputError("frequencies times subfrequencies may be at most 2,000")
        if self.screen is not False and not self.screen > 1:
            raise InputError("screen must be a factor above 1, or false")
        return self

    def check_bands(self, centres: list[float]) -> None:
        factors = np.asarray(self.sigma_factor)
        if factors.shape not in ((), (len(centres),)) or not np.all(
            (factors > 0) & (factors <= 100)
        ):
            raise InputError(
                f"sigma_factor must be one number, or {len(centres)}, between 0 and 100"
            )
        for row in self.exclude:
            if len(row) != 3 or row[0] not in centres or not row[1] <= row[2]:
                raise InputError(
                    f"exclude has {row}, but a row is [frequency, lowest angle, highest angle], "
                    f"for one of the frequencies {centres}"
                )
