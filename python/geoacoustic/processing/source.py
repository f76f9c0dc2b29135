"""Taking the source's own signature out of a recording (Bonnel et al. 2020, Eqs. 6 and 7)."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.base.checks import InputError, listed, quantity
from geoacoustic.base.deferred import fft, signal
from geoacoustic.forward.chirps import sweep
from geoacoustic.io.audio import Recording


@dataclass(frozen=True)
class Chirp:
    """A linear sweep, in Hz and s."""

    first: float
    last: float
    duration: float

    def __post_init__(self) -> None:
        for end in (self.first, self.last):
            quantity(end, "frequency", "the chirp's frequency")
        quantity(self.duration, "duration", "the chirp's duration")
        if abs(self.last - self.first) < 5:
            raise InputError("the chirp sweeps under 5 Hz. If it is in kHz, convert it to Hz")

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        return cls(*listed(values, "the chirp", "first frequency, last frequency, duration"))

    @property
    def band(self) -> tuple[float, float]:
        return min(self.first, self.last), max(self.first, self.last)

    def sampled(self, rate: float) -> Recording:
        return Recording(sweep(self.first, self.last, self.duration, rate), rate)


def resampled(recording: Recording, rate: float) -> Recording:
    """At `rate`, or within a part in a million of it."""
    ratio = Fraction(rate / recording.rate).limit_denominator(20_000)
    samples = signal.resample_poly(recording.samples, ratio.numerator, ratio.denominator)
    return Recording(samples, recording.rate * ratio.numerator / ratio.denominator, recording.start)


def _filtered(recording: Recording, source: Recording, gain: Callable[[Any], Any]) -> Recording:
    """Time zero of the source is its first sample, so the result starts that much earlier."""
    lead = len(source.samples)
    length = fft.next_fast_len(len(recording.samples) + 3 * lead, real=True)
    spectrum = fft.rfft(recording.samples, length) * gain(fft.rfft(source.samples, length))
    samples = np.roll(fft.irfft(spectrum, length), lead)[: len(recording.samples) + lead]
    return Recording(samples, recording.rate, recording.start - lead / recording.rate)


def deconvolve(recording: Recording, source: Recording, water_level: float = 0.01) -> Recording:
    """Divides by the source's spectrum, but by no less than `water_level` of its peak power."""

    def gain(spectrum: Any) -> Any:
        power = np.abs(spectrum) ** 2
        return spectrum.conj() / np.maximum(power, water_level * power.max())

    return _filtered(recording, resampled(source, recording.rate), gain)


def compensate_phase(recording: Recording, chirp: Chirp) -> Recording:
    return _filtered(recording, chirp.sampled(recording.rate), lambda s: np.exp(-1j * np.angle(s)))
