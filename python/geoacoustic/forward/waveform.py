"""A source's waveform after a long way through the waveguide, as a sum of modes."""

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import fft, special
from geoacoustic.forward.modes import normal_modes
from geoacoustic.model.environment import Environment


def propagate(
    env: Environment,
    source: Floats,
    rate: float,
    band: tuple[float, float],
    distance: float,
    depths: tuple[float, float],
    start: float,
    count: int,
) -> Floats:
    """`count` samples of pressure from `start` seconds after the source, which is that at 1 m.

    Only `band` (Hz) is propagated. `depths` are the source's and the receiver's.
    """
    length = fft.next_fast_len(2 * count, real=True)  # so that precursors do not wrap round
    frequencies = fft.rfftfreq(length, 1 / rate)
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    modes = normal_modes(env, frequencies[inside], depths=depths, tol=min(0.01 / distance, 1e-5))
    trapped = ~np.isnan(modes.wavenumber)
    terms = np.zeros(trapped.shape, complex)
    outgoing = special.hankel1(0, modes.wavenumber[trapped] * distance)
    terms[trapped] = 1j * np.pi * modes.shapes[trapped].prod(axis=1) * outgoing
    response = np.zeros(len(frequencies), complex)
    response[inside] = terms.sum(axis=1).conj()  # the transform's time goes as exp(+iωt)
    response *= np.exp(2j * np.pi * frequencies * start)
    return np.asarray(fft.irfft(response * fft.rfft(source, length), length)[:count])
