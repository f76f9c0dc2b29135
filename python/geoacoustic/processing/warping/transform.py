"""Warping, which turns the modes of an ideal waveguide into tones (Bonnel et al. 2020, III.C)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import interpolate, signal
from geoacoustic.io.audio import Recording

_OVERSAMPLING = 4  # ahead of spline interpolation


def _at(recording: Recording, times: Floats) -> Floats:
    fine = signal.resample_poly(recording.samples, _OVERSAMPLING, 1, window=("kaiser", 8.0))
    grid = recording.start + np.arange(len(fine)) / (recording.rate * _OVERSAMPLING)
    return np.asarray(np.nan_to_num(interpolate.CubicSpline(grid, fine, extrapolate=False)(times)))


@dataclass(frozen=True)
class Warp:
    """h(u) = sqrt(u² + travel²), with warped time zero at the recording's time `origin`."""

    origin: float
    travel: float  # the range over the water's speed (s)

    def warped_time(self, times: Floats) -> Floats:
        late = np.maximum(times - self.origin, 0)
        return np.asarray(np.sqrt(late * (late + 2 * self.travel)))

    def stretch(self, warped: Floats) -> Floats:
        """h'(u), which is also warped frequency over true frequency."""
        return np.asarray(warped / np.hypot(warped, self.travel))

    def forward(self, recording: Recording) -> Recording:
        """Keeps the energy after the origin."""
        end = self.warped_time(recording.times[-1:])
        rate = recording.rate * self.stretch(end)[0]
        warped = np.arange(int(end[0] * rate) + 1) / rate
        times = self.origin + np.hypot(warped, self.travel) - self.travel
        return Recording(np.sqrt(self.stretch(warped)) * _at(recording, times), rate)
