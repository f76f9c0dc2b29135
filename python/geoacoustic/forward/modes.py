"""Normal modes."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic import _core
from geoacoustic.base.checks import (
    Floats,
    InputError,
    from_core,
    quantities,
    quantity,
    thread_count,
    whole,
)
from geoacoustic.forward.slope import too_steep
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import SeabedBatch

MAX_MODES = 10_000


@dataclass(frozen=True)
class Modes:
    """Arrays by frequency and mode, with NaN past cut-off. Mode 1 comes first.

    Args:
        frequencies: In Hz.
        wavenumber: The complex horizontal wavenumbers (rad/m).
        group_speed: In m/s.
        shapes: By frequency, mode and depth, if depths were asked for.
    """

    frequencies: Floats
    wavenumber: NDArray[np.complex128]  # rad/m
    group_speed: Floats  # m/s
    shapes: NDArray[np.complex128]  # by depth too

    @property
    def phase_speed(self) -> Floats:
        """In m/s."""
        return 2 * np.pi * self.frequencies[:, None] / self.wavenumber.real

    @property
    def attenuation(self) -> Floats:
        """In dB/km."""
        return np.asarray(20_000 / np.log(10) * self.wavenumber.imag)


def water_column(water: Water) -> _core.WaterColumn:
    return Water._checked(water)._column()


def normal_modes(
    env: Environment,
    frequencies: ArrayLike,
    max_modes: int | None = None,
    *,
    depths: ArrayLike | None = None,
    tol: float = 3e-8,
) -> Modes:
    """Finds the trapped modes of a waveguide.

    Modes are counted, so none is missed or repeated. With loss, each is the exact complex root that
    its lossless mode turns into. With a bathymetry, they are the modes at the source.

    Args:
        env: The water and the seabed.
        frequencies: In Hz.
        max_modes: The most modes to find at each frequency. By default all are found.
        depths: Where to give the shapes, in m below the surface. They may lie in the seabed.
        tol: About the greatest error in a wavenumber (rad/m).

    Returns:
        The modes. Their shapes are scaled so that the integral of shape² × water density / density
        is 1.
    """
    Environment._checked(env)
    hertz = quantities(frequencies, "frequency", "frequencies")
    most = 0 if max_modes is None else whole(max_modes, "max_modes", 1, MAX_MODES)
    metres = np.empty(0) if depths is None else quantities(depths, "depth", "depths")
    if hertz.size * most * (1 + metres.size) > 5e7:
        raise InputError("one call gives at most 5e7 values. Split it")
    water, rows, error = water_column(env.water), env.seabed._rows(), quantity(tol, "tol")
    with from_core():
        return Modes(hertz, *_core.normal_modes(water, rows, hertz, most, error, metres))


class DispersionPlan:
    """Group speeds at fixed pairs of frequency and mode number, for many seabeds.

    Where the group speed changes abruptly, near cut-off or where two modes all but coincide, a
    point is solved again in double. Loss is ignored, and shear is refused.

    Args:
        water: The water above the seabed.
        frequencies: That of each point (Hz).
        modes: That of each point, from 1.
        tol: The greatest error in group speed (m/s). From 0.05 up it allows float arithmetic.
        range: From the source (m), for water with a bathymetry. A group speed is then that range
            over the mode's adiabatic travel time, and NaN if the mode is cut off on the way.
    """

    def __init__(
        self,
        water: Water,
        frequencies: ArrayLike,
        modes: ArrayLike,
        tol: float = 0.05,
        range: float | None = None,
    ):
        hertz = quantities(frequencies, "frequency", "frequencies")
        orders = quantities(modes, "mode", "modes")
        if orders.shape != hertz.shape or np.any(orders % 1):
            raise InputError("modes must hold a whole mode number for each of the frequencies")
        column, error = water_column(water), quantity(tol, "speed_tol", "tol")
        if range is None and water.bathymetry is not None:
            raise InputError("over a bathymetry, group speeds depend on the range. Give 'range'")
        farthest = 0.0 if range is None else quantity(range, "far_range", "range")
        self._arguments = water, hertz, orders, error, range
        with from_core():
            self._core = _core.DispersionPlan(column, hertz, orders, error, farthest)
        if problem := too_steep(water, hertz.max(), farthest):
            warnings.warn(problem, stacklevel=2)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def predict(self, batch: SeabedBatch, threads: int | None = 1) -> Floats:
        """Predicts the dispersion curves of each seabed.

        Args:
            batch: The seabeds.
            threads: How many threads to use. None uses every core.

        Returns:
            Group speeds (m/s) by seabed and point, with NaN past cut-off.
        """
        SeabedBatch._checked(batch)
        with from_core():
            count = thread_count(threads)
            return 1 / self._core.predict(batch._media, batch._offsets, count, np.empty(0))
