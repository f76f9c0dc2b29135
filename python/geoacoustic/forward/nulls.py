"""Weighting the phones of one element, to hear one path and not the others."""

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.model.survey import BOTTOM, BOTTOM_BOUNCES, TYPICAL_REFLECTION, Rays, Survey

MAX_LEAK = 0.02  # of other paths into a datum, in the units of |R|
# The power of the noise that the weights allow for, beside an unwanted path's.
_LOADING = 1e-6
_BURIED = 0.15  # a typical coefficient of a buried interface
Complexes = NDArray[np.complex128]


def steering(phones: Floats, wavenumbers: Floats, arrivals: Floats) -> Complexes:
    """Each plane wave's phase by (path, phone, element, frequency), in NumPy's convention.

    `phones` is by (element, phone, xyz), and `arrivals` by (element, path) in degrees.
    """
    radians = np.radians(arrivals.T)[:, None]
    ahead = phones[..., 0].T * np.cos(radians) + phones[..., 2].T * np.sin(radians)
    phase = (ahead[..., None] * -wavenumbers).astype(np.float32)
    waves = np.empty(phase.shape, complex)
    waves.real, waves.imag = np.cos(phase), np.sin(phase)
    return waves


def null_weights(wanted: Complexes, unwanted: Complexes) -> Complexes:
    """The weights by (phone, ...) that pass one wave whole, with the least of others and of noise.

    The covariance is inverted one unwanted wave at a time (Sherman-Morrison), which for four phones
    is far quicker than a solver called at every frequency.
    """
    solved = [*unwanted, wanted]
    for index, wave in enumerate(unwanted):
        conjugate, own = wave.conj(), solved[index]
        own = own / (_LOADING + np.sum(conjugate * own, axis=0).real)
        for later in range(index + 1, len(solved)):
            solved[later] = solved[later] - own * np.sum(conjugate * solved[later], axis=0)
    weights = solved[-1].conj()
    return np.asarray(weights / np.sum(weights * wanted, axis=0))


def contamination(
    survey: Survey,
    rays: Rays,
    frequencies: Floats,
    look: int,
    passed: Floats,
    nulled: NDArray[np.bool_] | None,
    depth: float,
) -> tuple[Floats, Floats]:
    """The error in |R| to expect from hearing path `look`, and the gain for the phones' own noise.

    Both are by receiver and frequency. `passed` is the time window's gain for each other path, by
    (receiver, path, frequency). Tetrahedra steer nulls at any `nulled`, by (receiver, path).
    Echoes from `depth` below the seafloor come in more steeply, off both the look and the nulls.
    """
    amplitudes = np.abs(survey.amplitudes(rays, frequencies))
    # An error in the direct path scales |R|, and one in the bottom path adds to it.
    unit = np.maximum(amplitudes[:, look], 1e-30) / (1 if look == BOTTOM else TYPICAL_REFLECTION)
    heard = amplitudes * TYPICAL_REFLECTION ** BOTTOM_BOUNCES[:, None] * passed / unit[:, None]
    if nulled is None:
        return np.linalg.norm(heard, axis=1), np.ones_like(unit)
    heard[:, look] = TYPICAL_REFLECTION
    paths = np.flatnonzero(np.maximum(heard.max(axis=(0, 2)), nulled.any(axis=0)) > MAX_LEAK / 100)
    buried = np.flatnonzero(BOTTOM_BOUNCES[paths])
    offsets, arrivals = np.array(survey.offsets)[:, None], rays.arrival[:, paths]
    slopes = np.tan(np.radians(arrivals[:, buried]))
    steeper = np.degrees(np.arctan(slopes + np.sign(slopes) * 2 * depth / offsets))
    wavenumbers = 2 * np.pi * frequencies / survey.sound_speed
    waves = steering(survey.phones(), wavenumbers, np.c_[arrivals, steeper])
    nulls = np.flatnonzero(nulled[:, paths].any(axis=0))
    unwanted = waves[nulls] * nulled.T[paths[nulls], None, :, None]
    weights = null_weights(waves[np.searchsorted(paths, look)], unwanted)
    paths = np.r_[paths, paths[buried]]
    errors = np.abs(np.sum(weights * waves, axis=1) - (paths == look)[:, None, None])
    errors[len(paths) - len(buried) :] *= _BURIED / TYPICAL_REFLECTION
    leak = np.linalg.norm(errors * heard[:, paths].swapaxes(0, 1), axis=0)
    return leak, np.linalg.norm(weights, axis=0)
