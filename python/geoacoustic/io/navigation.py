"""Where each trace lies."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geoacoustic.io.segy import SegyFile
from geoacoustic.model.checks import Floats

_METRES_PER_DEGREE = 111_195.0


def _separation(dx: Floats, dy: Floats, latitude: Floats | None) -> Floats:
    if latitude is None:
        return np.asarray(np.hypot(dx, dy))
    east = ((dx + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return np.asarray(np.hypot(east, dy) * _METRES_PER_DEGREE)


@dataclass(frozen=True)
class Navigation:
    """NaN stands where a trace has no fix."""

    x: Floats
    y: Floats
    distance: Floats  # m along the line
    geographic: bool

    @classmethod
    def of(cls, line: SegyFile, traces: Any = ...) -> Self:
        x, y = line.headers.x[traces], line.headers.y[traces]
        fixed = (x != 0) | (y != 0)
        # Zeros mean no fix, unless the line runs through the origin of a local grid.
        if fixed.any() and not line.geographic and np.hypot(x, y)[fixed].min() < 100:
            fixed[:] = True
        distance = np.full(len(x), np.nan)
        if fixed.any():
            latitude = y[fixed][1:] if line.geographic else None
            steps = _separation(np.diff(x[fixed]), np.diff(y[fixed]), latitude)
            distance = np.interp(range(len(x)), np.flatnonzero(fixed), np.r_[0, np.cumsum(steps)])
        x, y = np.where(fixed, [x, y], np.nan)
        return cls(x, y, distance, line.geographic)

    def away_from(self, x: float, y: float) -> Floats:
        return _separation(self.x - x, self.y - y, self.y if self.geographic else None)
