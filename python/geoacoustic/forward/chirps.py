"""What a survey's source sends, as spectra in NumPy's convention, exp(+iωt)."""

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import fft
from geoacoustic.model.survey import Survey


def ramp(x: Floats) -> Floats:
    """Rises smoothly from 0 at x = 0 to 1 at x = 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2)


def sweep(first: float, last: float, duration: float, rate: float) -> Floats:
    times = np.arange(round(duration * rate)) / rate
    return np.asarray(np.sin(2 * np.pi * times * (first + (last - first) * times / (2 * duration))))


def check_rate(survey: Survey, rate: float) -> None:
    if not 2.05 * survey.bands[-1][1] <= rate <= 2e6:
        raise InputError(
            f"the sample rate is {rate:g} Hz, but the chirps reach {survey.bands[-1][1]:g} Hz. It "
            "must be over twice that, and at most 2 MHz. Check the units of both"
        )


def transmitted(survey: Survey, rate: float, length: int) -> NDArray[np.complex128]:
    """The real FFT of `length` samples. A chirp of no duration is an impulse."""
    frequencies = fft.rfftfreq(length, 1 / rate)
    spectrum = np.zeros(len(frequencies), complex)
    for first, last, duration, *start in survey.chirps:
        if duration * rate < 2:
            part = ((frequencies - first) * (frequencies - last) <= 0).astype(complex)
        else:
            wave = sweep(first, last, duration, rate)
            if survey.taper:
                times = np.arange(len(wave)) / rate
                wave *= ramp(np.minimum(times, duration - times) / (survey.taper * duration / 2))
            part = fft.rfft(wave, length)
        spectrum += part * np.exp(-2j * np.pi * frequencies * sum(start))
    return spectrum
