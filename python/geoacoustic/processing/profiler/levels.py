"""What a recorder's numbers stand for: a waveform or an envelope, offset, in dB or in pairs."""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import fft, ndimage
from geoacoustic.processing.profiler.compression import Array

FEW_LEVELS = 64  # an envelope with no more is fit for a picture, but not for reflectivity
_RAYLEIGH_SPREAD = 17.7  # dB between the 5% and 95% points of a noise envelope
# How far noise reaches above its median, over how far below: 1.5 for an envelope, and 0.56 in dB.
_LOGARITHMIC, _LINEAR = 0.75, 1.2
_DECIBEL_RANGE = 15, 160  # from an envelope's noise to its strongest echo


@dataclass(frozen=True)
class Levels:
    """How to turn the numbers into amplitudes."""

    envelope: bool
    zero: float = 0.0  # the number for no amplitude; or in dB, for an amplitude of 1
    decibels: float = 0.0  # for each unit, if the scale is logarithmic
    caution: str = ""

    def amplitudes(self, samples: Array, counts: Array) -> Array:
        if not self.zero and not self.decibels:
            return samples
        live = (np.arange(samples.shape[1]) < counts[:, None]) & samples.any(axis=1, keepdims=True)
        values = (samples - np.float32(self.zero)) * live
        if self.decibels:
            values = 10 ** np.clip(values * np.float32(self.decibels / 20), -10, 10)
        elif self.envelope:
            values = np.maximum(values, 0)
        else:  # an offset may drift
            values -= values.sum(axis=1, keepdims=True) / counts[:, None]
        return np.asarray(values * live, np.float32)

    def __str__(self) -> str:
        if self.decibels:
            return "in dB" if self.decibels == 1 else "on a logarithmic scale"
        return f"less an offset of {self.zero:.5g}" if self.zero else ""


def in_pairs(samples: Array) -> bool:
    """Whether the values alternate between real and imaginary parts.

    A real trace looks the same whether its values are paired from the first or from the second.
    True pairs have a smoother modulus, or a spectrum on one side only; or, at baseband, each value
    is far more like the next but one than like the next.
    """
    values = (samples - samples.mean(axis=1, keepdims=True)).astype(float)
    power = np.sum(values**2)
    next_, next_but_one = (np.sum(values[:, n:] * values[:, :-n]) / power for n in (1, 2))
    if next_but_one > 0.5 and abs(next_) < 0.6 * next_but_one:
        return True
    if next_but_one > 0.5 or np.mean(samples < 0) < 0.1:
        return False
    roughness, mirror = [], []
    for part in (values[:, :-2], values[:, 1:-1]):
        pairs = part[:, ::2] + 1j * part[:, 1::2]
        roughness.append(np.sum(np.diff(np.abs(pairs)) ** 2) / power)
        sides = [np.sum(half) for half in np.array_split(np.abs(fft.fft(pairs)) ** 2, 2, axis=1)]
        mirror.append(min(sides) / sum(sides))
    smoother = roughness[0] < min(0.3 * roughness[1], 0.1)
    return bool(smoother or mirror[0] < min(0.15 * mirror[1], 0.02))


def _noise_shape(samples: Array) -> tuple[float, float]:
    """The noise's reach above its median over that below, and their sum."""
    some = samples[:: -(-samples.size // 40_000)]
    width = 2 * max(10, some.shape[1] // 100) + 1
    rest = np.array([row - ndimage.median_filter(row, width, mode="mirror") for row in some])
    # Piece by piece, so that the few which hold echoes are outvoted.
    pieces = np.array_split(rest, 12, axis=1)
    low, high = np.array([np.quantile(piece, [0.05, 0.95]) for piece in pieces]).T
    noisy = (low < 0) & (high > 0)
    if not noisy.any():
        return 1.0, 0.0
    return float(np.median(-high[noisy] / low[noisy])), float(np.median((high - low)[noisy]))


def find_levels(samples: Array, kind: str) -> Levels:
    """From some live traces, of which the user has said that they are of that `kind`."""
    floor, middle, top = np.quantile(samples.astype(float), [0.001, 0.5, 1])
    if kind == "decibels":
        if top - middle > 2 * _DECIBEL_RANGE[1]:
            raise InputError(
                f"the echoes would stand {top - middle:.0f} dB above the noise, so the samples "
                "are not in dB. Check --traces"
            )
        return Levels(True, top, 1.0)
    swing = (samples - middle) / max(top - floor, 1e-30)
    skew = np.sum(swing**3) / (np.sum(np.abs(swing) ** 3) + 1e-30)
    # An envelope has most of its power at the lowest frequencies, and a waveform has little there.
    spectrum = np.mean(np.abs(fft.rfft(swing)) ** 2, axis=0)[1:]
    slow = np.mean(spectrum[: len(spectrum) // 50 + 2]) > 1.5 * np.mean(spectrum)
    negative, positive = np.mean(samples < 0), np.mean(samples > 0)
    one_sided = negative <= 0.1 * positive or positive <= 0.25 * negative
    offset = abs(middle) > 0.25 * np.median(np.abs(samples - middle))
    waveform = Levels(False, middle if offset else 0.0)
    if kind in ("raw", "correlated") or (kind == "auto" and not slow and abs(skew) < 0.4):
        return waveform
    reach, spread = _noise_shape(samples)
    # A recorder that sets its weakest levels to zero has compressed them in its own way.
    graded = np.mean(samples == samples.min()) < 0.02 and len(np.unique(samples)) > FEW_LEVELS / 2
    if kind == "auto" and reach < _LOGARITHMIC and graded:
        if 0.4 < spread / _RAYLEIGH_SPREAD < 1.5:
            doubt = "the samples look like envelopes in dB, and are read so"
            return Levels(True, top, 1.0, f"{doubt}. If they are linear, pass --traces envelope")
        doubt = "the envelopes look logarithmic, but are not in dB, so their scale is a guess"
        scale = min(_RAYLEIGH_SPREAD / spread, _DECIBEL_RANGE[1] / max(top - middle, spread))
        return Levels(True, top, scale, f"{doubt}. If they are linear, pass --traces envelope")
    if kind == "auto" and not one_sided:
        return waveform
    raised = abs(floor) > 0.1 * (top - floor) or middle < 0
    could_be = reach < _LINEAR and _DECIBEL_RANGE[0] < top - middle < _DECIBEL_RANGE[1]
    if kind == "auto" and raised and could_be:
        raise InputError(
            f"the envelopes lie between {floor:.4g} and {top:.4g}, so they may be in dB. "
            "Pass --traces decibels if they are, and --traces envelope if they are not"
        )
    if kind == "envelope" and 0.25 * negative < positive < 10 * negative:
        return Levels(True)  # a waveform, which the user wants rectified
    return Levels(True, floor if raised else 0.0)
