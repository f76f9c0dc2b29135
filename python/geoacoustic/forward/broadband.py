"""The spherical-wave coefficient at many frequencies, for time series.

The Sommerfeld integral is taken over real grazing angles, so that one table of Bessel functions
serves every seabed and every height.
"""

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import special
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.model.environment import Water
from geoacoustic.model.seabed import Seabed

Complexes = NDArray[np.complex128]
MAX_TABLE = 10**8
_EVANESCENT_NODES = 24


class BroadbandReflection:
    """For these frequencies and ranges, heights within `heights`, and layers down to `depth`."""

    def __init__(
        self,
        water: Water,
        frequencies: Floats,
        ranges: Floats,
        heights: tuple[float, float],
        depth: float,
    ) -> None:
        self._k = 2 * np.pi * frequencies[:, None] / water.bottom_speed
        self._ranges = ranges
        count = 60 + round(0.7 * self._k.max() * np.hypot(ranges.max(), heights[1] + 4 * depth))
        if count > 10_000 or count * len(frequencies) * len(ranges) > MAX_TABLE:
            raise InputError(
                f"{len(frequencies)} frequencies, {count} angles and {len(ranges)} ranges are too "
                "many to simulate. Use lower chirps, thinner layers or a lower, shorter array"
            )
        nodes, weights = special.roots_legendre(count)
        self.angles = 45 * (nodes + 1)
        sines, cosines = np.sin(np.radians(self.angles)), np.cos(np.radians(self.angles))
        # Past grazing incidence k_z = iκ, and the integrand has died away by κ = 12 / height.
        tail, tail_weights = special.roots_legendre(_EVANESCENT_NODES)
        decay = (tail + 1) * 6 / heights[0] + 0 * self._k
        self._kz = np.concatenate([self._k * sines, 1j * decay], axis=1)
        self._weights = np.concatenate(
            [
                1j * self._k * cosines * weights * np.pi / 4,
                tail_weights * 6 / heights[0] + 0 * decay,
            ],
            axis=1,
        )
        radial = np.concatenate([self._k * cosines, np.hypot(self._k, decay)], axis=1)
        self._bessel = np.empty((len(frequencies), len(ranges), radial.shape[1]), np.float32)
        for row, wavenumbers in zip(self._bessel, radial, strict=True):
            row[:] = special.j0(np.outer(ranges, wavenumbers))
        self._plan = ReflectionPlan.plane(
            water, frequencies, self.angles, 0.0, 1, precision="double", shear=True
        )._plan(0)
        self._height, self._phases = np.nan, self._weights

    def plane(self, seabed: Seabed) -> Complexes:
        """The plane-wave coefficient by frequency and `angles`."""
        rows = seabed._rows()
        return np.array([self._plan.coefficient(rows, band) for band in range(len(self._k))])

    def spherical(self, plane: Complexes, height: float, which: slice) -> Complexes:
        """By frequency and `which` of the ranges."""
        if height != self._height:
            self._height, self._phases = height, self._weights * np.exp(1j * self._kz * height)
        # R = (k_z − Y) / (k_z + Y), and the admittance Y hardly changes over the short tail.
        nearest = np.searchsorted(self.angles, 0.05)
        grazing, tail = plane[:, nearest, None], self._kz[:, -_EVANESCENT_NODES:]
        scaled = self._kz[:, nearest, None] * (1 - grazing)
        beyond = (tail * (1 + grazing) - scaled) / (tail * (1 + grazing) + scaled)
        terms = (np.concatenate([plane, beyond], axis=1) * self._phases).astype(np.complex64)
        parts = self._bessel[:, which] @ terms.view(np.float32).reshape(*terms.shape, 2)
        length = np.hypot(self._ranges[which], height)
        field = parts[..., 0] + 1j * parts[..., 1]
        return np.asarray(field * length * np.exp(-1j * self._k * length))
