"""The compressed pulse, and windows that allow for its shape.

A chirp 600 Hz wide compresses to nearly 2 ms, with sidelobes far beyond, while the bottom's echo
may follow a stronger direct pulse by 4 ms. A plain window would cut the one and hear the other. So
a window here bounds the times at which pulses *arrive*, and the trace is shared among the windows
by least squares: x = A h + noise, where A's columns are delayed pulses and h lies in the windows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import fft, xr
from geoacoustic.forward.chirps import ramp

MAX_GATE = 1500  # samples
_NOISE = 1e-6  # the power of a sample, beside a direct pulse whose spectrum is 1
_LATE = 2e-5  # the same, of whatever arrives unforeseen after the wanted window
# The first and last sample, counted from the gate's first, and the expected power.
Window = tuple[int, int, float]


@dataclass(frozen=True)
class Pulse:
    """Flat over each band but for tapered edges, of zero phase, and sampled at `rate`."""

    bands: tuple[tuple[float, float], ...]
    rate: float

    @classmethod
    def of(cls, traces: xr.DataArray) -> Self:
        if "bands" not in traces.attrs:
            raise InputError("these traces are not compressed. Pass them through `matched_filter`")
        return cls(traces.attrs["bands"], traces.attrs["rate"])

    @staticmethod
    def edge(band: tuple[float, float]) -> float:
        """The width of a band's tapers (Hz)."""
        return min(0.1 * (band[1] - band[0]), 200.0)

    def spectra(self, frequencies: Floats) -> Floats:
        """By band and frequency."""
        inside = [np.minimum(frequencies - low, high - frequencies) for low, high in self.bands]
        return np.array([ramp(x / self.edge(b)) for x, b in zip(inside, self.bands, strict=True)])

    @cached_property
    def pad(self) -> int:
        """How many samples a gate adds at each end of its windows."""
        return max(8, round(3 * self.rate / min(high - low for low, high in self.bands)))

    @cached_property
    def reach(self) -> int:
        """After how many samples the sidelobes have died away."""
        return round(1.5 * self.rate / min(map(self.edge, self.bands)))


@dataclass(frozen=True)
class Filter:
    """From a gate's samples to the spectrum of what arrives in one window."""

    matrix: NDArray[np.complex64]  # (sample, frequency)
    passed: NDArray[np.float32]  # (window, frequency): the rms gain in each of the others
    error: NDArray[np.float32]  # (frequency): the rms error for a pulse in that window


@lru_cache(maxsize=8)
def _shapes(pulse: Pulse) -> NDArray[np.complex128]:
    """Each band's pulse, at half samples and periodic."""
    length = fft.next_fast_len(4 * (MAX_GATE + pulse.reach))
    return np.asarray(2 * fft.ifft(pulse.spectra(np.arange(length) * 2 * pulse.rate / length)))


def window_filter(
    pulse: Pulse, frequencies: tuple[float, ...], gate: int, windows: tuple[Window, ...]
) -> Filter:
    """For the first of `windows`. Phases refer to the gate's first sample."""
    if gate > MAX_GATE:
        raise InputError(
            f"a window spans {gate:,} samples, and the limit is {MAX_GATE:,}. Lower depth or "
            "pulse_length, or process fewer frequencies at once"
        )
    late = windows[0][1] + 1, gate + pulse.pad
    spans = [np.arange(2 * first, 2 * last + 1) for first, last, *_ in (*windows, late)]
    powers = [power / len(span) for (*_, power), span in zip(windows, spans, strict=False)]
    power = np.repeat([*powers, _LATE], [len(span) for span in spans])
    ticks, starts = np.concatenate(spans), np.cumsum([0, *map(len, spans)])
    # Chirps come from transducers of their own, so each band is free of the others.
    columns = np.take(_shapes(pulse), 2 * np.arange(gate)[:, None] - ticks, axis=1, mode="wrap")
    covariance = _NOISE * np.eye(gate) + sum((a * power) @ a.conj().T for a in columns)
    hertz, chosen = np.array(frequencies), slice(starts[1])
    ideal = np.exp(-1j * np.pi / pulse.rate * np.outer(ticks[chosen], hertz))
    member = pulse.spectra(hertz) > 0
    cross = sum(
        (a[:, chosen] * power[chosen]) @ ideal.conj() * m
        for a, m in zip(columns, member, strict=True)
    )
    matrix = np.linalg.solve(covariance, cross).conj()
    gains = columns.sum(axis=0).T @ matrix
    passed = np.add.reduceat(np.abs(gains) ** 2, starts[:-1]) / np.diff(starts)[:, None]
    error = np.mean(np.abs(gains[chosen] - ideal) ** 2, axis=0)
    return Filter(
        matrix.astype(np.complex64), *(np.sqrt(x).astype(np.float32) for x in (passed[1:-1], error))
    )


def gated(
    pulse: Pulse, windows: list[Window], wanted: int
) -> tuple[int, int, tuple[Window, ...], list[int]]:
    """A gate around the `wanted` window: its start, its length, and the windows that it can hear.

    Those are counted from the gate's start, with the wanted one first. The others' indices follow.
    """
    start, stop = windows[wanted][0] - pulse.pad, windows[wanted][1] + pulse.pad
    earliest, latest = start - pulse.reach, stop + pulse.pad
    others = [
        index
        for index, (first, last, power) in enumerate(windows)
        if power and index != wanted and last > earliest and first < latest
    ]
    heard = (windows[index] for index in (wanted, *others))
    shifted = tuple((a - start, min(b, latest) - start, power) for a, b, power in heard)
    return start, stop - start, shifted, others
