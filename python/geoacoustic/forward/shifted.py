"""Plans for a point source's reflection at angles that share an unknown shift."""

from collections.abc import Callable
from functools import cache

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.model.seabed import Envelope, Layer, Seabed, SeabedBatch

_BLOCK = 16  # receivers, which the kernel takes together
_MOST_POINTS = 1024
_SPARE_POINTS = 8  # beyond one for each radian of the deepest echo's phase
_GROWTH = 1.3
_TRIALS = 24
_TAIL = 4  # Chebyshev coefficients, whose size stands for the error
_MARGIN = 0.05  # degrees, for the difference that gives the slope


@cache
def _trial_seabeds(envelope: Envelope) -> SeabedBatch:
    """Strong contrasts at any depth, with little loss."""
    random, seabeds = np.random.default_rng(0), []
    for trial in range(_TRIALS):
        thickness = np.diff(np.sort([0, *random.uniform(0, envelope.depth, trial % 4)]))
        media = [
            Layer(
                thickness=own,
                cp=random.uniform(envelope.slowest, envelope.fastest),
                density=random.uniform(1300, 2200),
                alpha_p=0.1,
            )
            for own in (*thickness, np.inf)
        ]
        seabeds.append(Seabed(media[:-1], media[-1]))
    return SeabedBatch.from_seabeds(seabeds)


def _error(plan: ReflectionPlan, envelope: Envelope) -> float:
    """The rms error of interpolating |R| between the plan's receivers."""
    batch = _trial_seabeds(envelope)
    power = plan._plan(0).predict(batch._media, batch._offsets, 1)[:, 0] ** 2
    coefficients = np.fft.rfft(np.c_[power, power[:, -2:0:-1]]).real / (power.shape[1] - 1)
    return float(np.sqrt(np.mean(coefficients[:, -_TAIL:].T ** 2 / (4 * power.mean(axis=1)))))


def shifted_band(
    plan_for: Callable[[Floats], ReflectionPlan],
    angles: Floats,
    shifts: tuple[float, float],
    wavenumber: float,
    envelope: Envelope,
    tol: float,
) -> _core.ShiftedBand:
    """`plan_for` makes the band's plan for some ranges over the height."""
    first, last = angles.min() + shifts[0], angles.max() + shifts[1] + _MARGIN
    phase = 2 * wavenumber * envelope.depth * np.ptp(np.sin(np.radians([first, min(last, 90)])))
    count = phase + _SPARE_POINTS
    while (count := _BLOCK * int(np.ceil(count / _BLOCK))) <= _MOST_POINTS:
        plan = plan_for(np.array(_core.ShiftedBand.grid(first, last, count)))
        if _error(plan, envelope) <= tol:
            return _core.ShiftedBand(plan._plan(0), 0, angles.tolist(), first, last)
        count *= _GROWTH
    raise InputError(
        f"[[data]]: |R| changes too quickly with angle for an unknown angle_shift, which would "
        f"need over {_MOST_POINTS} angles. Raise tol, lower max_depth, or drop the lowest angles"
    )
