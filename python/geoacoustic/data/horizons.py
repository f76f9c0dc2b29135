"""The two-way times of horizons as data."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, quantities, quantity
from geoacoustic.data.observations import DataTable
from geoacoustic.data.points import MAX_POINTS, Points
from geoacoustic.data.water import WaterSettings
from geoacoustic.io.picks import read_picks
from geoacoustic.model.prior import Prior


class HorizonData(DataTable):
    kind: Literal["horizons"]
    file: str | None = None
    trace: int | None = None
    two_way_time: list[float] | None = None
    sigma: float | list[float] | None = Field(default=None, description="a number, or one for each")
    frequency: float = 4000.0

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Horizons:
        if (self.file is None) == (self.two_way_time is None):
            raise InputError("[[data]]: give either 'file' or the list two_way_time (s)")
        times, sigma = read_picks(folder / self.file, self.trace) if self.file else (None, None)
        times = quantities(self.two_way_time or times, "echo_time", "two_way_time", MAX_POINTS)
        if self.sigma is None and sigma is None:
            raise InputError(
                "[[data]]: horizons need 'sigma' (s). Add it, or a column of that name"
            )
        sigma = quantities(sigma if self.sigma is None else self.sigma, "pick_error", "sigma")
        if sigma.size not in (1, times.size):
            raise InputError(
                f"[[data]]: sigma needs one value, or one for each of {times.size} times"
            )
        slowest = prior.span("cp")[0] if "cp" in prior.properties else prior.envelope.slowest
        latest = 2 * prior.max_depth / slowest
        if times.max() > latest:
            raise InputError(
                f"[[data]]: a horizon at {times.max():g} s lies below max_depth, which is at most "
                f"{latest:.3g} s. Convert ms to s, leave it out, or raise max_depth"
            )
        if prior.interface_range[1] < times.size:
            raise InputError(
                f"[prior]: {times.size} horizons need that many interfaces. Allow more"
            )
        frequency = quantity(self.frequency, "frequency", "[[data]]: frequency")
        return _Horizons(times, np.broadcast_to(sigma, times.shape), frequency)


class _Horizons(Points):
    def __init__(self, times: Floats, sigma: Floats, frequency: float) -> None:
        super().__init__(times, sigma, "s")
        self.likelihood = _core.horizon_likelihood(np.c_[times, sigma], frequency)
