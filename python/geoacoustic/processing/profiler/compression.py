"""Turning recorded traces into short pulses: the matched filter, the band and the envelope."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import fft, signal
from geoacoustic.io.segy import MAX_SAMPLES, SegyFile
from geoacoustic.processing.source import Chirp

Array = NDArray[Any]
PIXELS_PER_CELL = 2  # a cell is the resolution in time, 1/bandwidth
_WATER_LEVEL = 1e-3  # of the source's peak power


def common_interval(line: SegyFile) -> tuple[float, int]:
    """The finest sample interval, and the most samples that a trace has at that interval."""
    headers = line.headers
    interval = float(headers.interval.min())
    count = round(float(np.max(headers.count * headers.interval)) / interval)
    if count > MAX_SAMPLES:
        raise InputError(
            f"trace {np.argmin(headers.interval) + 1} has a far finer sample interval than "
            "others. Give the right one with --sample-interval, or split the file"
        )
    if count < 32:
        raise InputError(f"the traces have {count} samples, but need 32. Check the file")
    return interval, count


def read_evenly(line: SegyFile, start: int, stop: int, interval: float) -> Array:
    """Traces at one sample interval. One that holds NaN or infinity is silenced."""
    block = line.read(start, stop)
    samples, ratios = block.samples, block.headers.interval / interval
    with np.errstate(invalid="ignore"):
        samples[~(np.maximum(samples.max(axis=1), -samples.min(axis=1)) < 1e30)] = 0
    if ratios.max() == 1:
        return samples
    lengths = np.round(block.headers.count * ratios).astype(int)
    even = np.zeros((len(samples), lengths.max()), np.float32)
    for row, trace, count, length in zip(even, samples, block.headers.count, lengths, strict=True):
        row[:length] = signal.resample(trace[:count], length)
    return even


def replica(chirp: Chirp, taper: float, interval: float) -> Floats:
    if chirp.band[1] > 0.5 / interval:
        raise InputError(
            f"the chirp reaches {chirp.band[1]:g} Hz, but samples {interval * 1e6:g} µs apart "
            f"hold only {0.5 / interval:g} Hz. Check --chirp and --sample-interval"
        )
    samples = chirp.sampled(1 / interval).samples
    return np.asarray(samples * signal.windows.tukey(len(samples), taper))


@dataclass(frozen=True)
class Pulse:
    """The form that an echo takes in the envelope."""

    step: float  # s between pixels
    cell: float  # the resolution, in pixels
    tapered: bool  # else the recorder's own sidelobes remain
    length: float = 0.0  # s: that of the transmission, if the traces are raw
    ripple: float = 0.0  # the sidelobes of a source that is not quite as described,
    reach: float = 300.0  # and how many cells they cover

    def pixels(self, cells: float) -> int:
        return max(1, round(cells * self.cell))

    def noise_quantile(self, fraction: float) -> tuple[float, float]:
        """The quantile to measure noise by, and its size in units of the Rayleigh scale.

        A recorder's own envelope may have a heavier tail, which a low quantile would miss.
        """
        return (fraction, (-2 * math.log(1 - fraction)) ** 0.5) if self.tapered else (0.65, 1.25)

    def sidelobes(self, lag: Array) -> Array:
        """A bound on the envelope at `lag` pixels from a peak of 1."""
        cells = np.maximum(np.abs(lag) / self.cell, 1)
        if self.tapered:  # Hann's fall as the cube, but attenuation and real sources raise them
            floor = np.where(cells < self.reach, np.float32(self.ripple), np.float32(0))
            return np.asarray(np.maximum((1 / (cells * cells) + 0.02) / cells, floor + 0.0015))
        return np.asarray(0.45 / cells)


class Compressor:
    """Divides by the source's spectrum within the band, under a Hann taper.

    That is the matched filter without the ripple of the chirp's spectrum, whose sidelobes would be
    tracked as reflectors. The output is complex, at baseband, and an echo keeps its amplitude.
    """

    def __init__(
        self,
        interval: float,
        count: int,
        band: tuple[float, float],
        source: Array | None,
        raw: bool,
    ) -> None:
        self.interval, self.band = interval, band
        width = band[1] - band[0]
        lead = len(source) if raw and source is not None else 0
        self._size = fft.next_fast_len(count + lead + round(16 / width / interval), real=True)
        frequencies = fft.rfftfreq(self._size, interval)
        inside = np.flatnonzero((frequencies > band[0]) & (frequencies < band[1]))
        if len(inside) < 32:
            raise InputError(
                f"a band of {band[0]:g} to {band[1]:g} Hz resolves nothing in traces of "
                f"{count * interval:g} s. Widen it, and check --sample-interval"
            )
        self._bins = slice(inside[0], inside[-1] + 1)
        self.frequencies = frequencies[inside]
        taper = np.sin(np.pi * (self.frequencies - band[0]) / width) ** 2
        self.taper = taper / taper.sum()
        gain = self.taper.astype(complex)
        if source is not None:
            spectrum = fft.rfft(source, self._size)[inside]
            power = np.abs(spectrum) ** 2
            gain *= spectrum.conj() if raw else np.sum(source**2)
            gain /= np.maximum(power, _WATER_LEVEL * power.max())
        self._gain = gain.astype(np.complex64)
        self._pixels = fft.next_fast_len(PIXELS_PER_CELL * len(inside))
        step = self._size * interval / self._pixels
        self._kept = int(count * interval / step)
        reach = Pulse.reach if source is None else 1.1 * len(source) * interval * width
        self.pulse = Pulse(step, 1 / width / step, True, lead * interval, reach=reach)

    def __call__(self, samples: Array) -> Array:
        spectrum = fft.rfft(samples, self._size)[:, self._bins] * self._gain
        return np.asarray(fft.ifft(spectrum, self._pixels, norm="forward")[:, : self._kept])
