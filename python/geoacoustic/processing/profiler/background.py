"""What a trace would hold without a seabed: the transmission, its ringing, and the noise."""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array, Pulse
from geoacoustic.processing.profiler.peaks import shifted

_STEADY = 0.25  # the quantile along the line that keeps what every ping has, and loses the seabed
_BIN_CELLS, _BIN_TRACES = 3, 21  # the noise is averaged over these
_AHEAD, _LEAST_AHEAD = 40, 10  # bins in which an echo must die away, and the fewest at the end
_LEAST_OF_MANY = 0.9  # the quietest of those bins, over their mean


@dataclass(frozen=True)
class Transmission:
    """The envelope that every ping begins with, by pixels since `start` (s)."""

    start: float
    envelope: Array
    step: float
    noise: float  # the Rayleigh scale that goes with it

    @property
    def duration(self) -> float:
        return len(self.envelope) * self.step

    def under(self, delays: Array, width: int) -> Array:
        """Its part of each trace, as far as the last pixel that it reaches in any."""
        first = np.round((delays - self.start) / self.step).astype(int)
        width = int(np.clip(len(self.envelope) - first.min(), 0, width)) * bool(len(self.envelope))
        rows = np.broadcast_to(self.envelope, (len(delays), len(self.envelope)))
        return shifted(rows, first, width)


def find_transmission(envelope: Array, delays: Array, pulse: Pulse, latest: float) -> Transmission:
    """It peaks before `latest` (s), and lasts until the water is quiet or an echo outdoes it."""
    start = float(delays.min())
    none = Transmission(start, np.zeros(0, np.float32), pulse.step, 0.0)
    early = envelope[delays < start + pulse.step / 2]
    least, steady, usual = np.quantile(early, [0.1, _STEADY, 0.5], axis=0).astype(np.float32)
    opening = steady[: max(int(np.ceil((latest - start) / pulse.step)), 0)]
    if not opening.any():
        return none
    peak = int(np.argmax(opening >= 0.5 * opening.max()))
    while peak + 1 < len(steady) and steady[peak + 1] > steady[peak]:
        peak += 1
    top, water = steady[peak], ndimage.uniform_filter1d(steady, pulse.pixels(3))[peak:]
    floor = max(2 * water[: max(len(water) // 3, 1)].min(), 1e-4 * top)
    if top < 2 * floor or least[peak] < 0.2 * usual[peak]:
        return none
    fallen = peak + int(np.argmax(steady[peak:] < 0.5 * top))
    lull = max(pulse.pixels(3), fallen - int(np.argmax(steady > 0.5 * top)))
    end = fallen
    for at in range(fallen, len(steady) // 2):
        recent = steady[max(at - 2 * lull, peak) : max(at - lull // 2, peak + 1)].max()
        if steady[at] > floor and steady[at] > min(1.3 * recent, 0.9 * top):
            end = max(at - lull, fallen)
            end += int(np.argmin(steady[end : at + 1]))
            break
        if steady[at] > floor:
            end = at + 1
        elif at - end >= lull:
            break
    # Ringing that changes from ping to ping lies mostly above the steady part.
    steady = np.minimum(usual, 1.5 * steady)[:end]
    steady = np.maximum(np.r_[steady, 0], np.r_[0, steady]).astype(np.float32)  # its end may jitter
    noise = noise_floor(early, np.full(len(early), early.shape[1]), pulse)
    return Transmission(start, steady, pulse.step, float(np.quantile(noise, _STEADY)))


def noise_floor(envelope: Array, ends: Array, pulse: Pulse) -> Array:
    """Each trace's Rayleigh scale, from its quieter pixels."""
    coarse = envelope[:, :: pulse.pixels(2)]
    inside = np.arange(coarse.shape[1]) * pulse.pixels(2) < ends[:, None]
    ordered = np.sort(np.where(inside, coarse, np.inf), axis=1)
    fraction, size = pulse.noise_quantile(0.25)
    rank = (inside.sum(axis=1) * fraction).astype(int)
    return np.asarray(ordered[np.arange(len(ends)), rank] / size)


def noise_ahead(envelope: Array, ends: Array, gain: Array, pulse: Pulse) -> Array:
    """The mean envelope of the quietest stretch that follows each pixel.

    An echo dies away, but a rise in the receiver's gain lasts. So this bounds the noise under any
    gain that grows with time, and only an echo stands above it. `gain` is each trace's own scale.
    """
    size = max(pulse.pixels(_BIN_CELLS), 4)
    bins = envelope.shape[1] // size
    if bins < 3:
        return np.zeros_like(envelope)
    means = envelope[:, : bins * size].reshape(len(envelope), bins, size) @ np.ones(size, "f4")
    whole = (np.arange(1, bins + 1) * size <= ends[:, None]) & (gain[:, None] > 0)
    scale = np.where(gain > 0, gain, 1)[:, None].astype(np.float32)
    total, share = (
        ndimage.uniform_filter1d(part, _BIN_TRACES, axis=0, mode="mirror")
        for part in (means * whole / scale, whole.astype(np.float32))
    )
    level = np.where(whole, np.maximum(total, 0) / np.maximum(share, 1e-3), np.inf)
    level = ndimage.minimum_filter1d(level, _AHEAD, origin=-(_AHEAD // 2), mode="nearest")
    last = np.maximum(whole.sum(axis=1, keepdims=True) - _LEAST_AHEAD, 0)
    level = np.take_along_axis(level, np.minimum(np.arange(1, bins + 2), last), axis=1)
    level = np.nan_to_num(level, posinf=0) * scale / np.float32(size * _LEAST_OF_MANY)
    return np.repeat(level, size, axis=1)[:, : envelope.shape[1]]


def ringing(transmission: Transmission, envelope: Array, delays: Array, noise: Array) -> Array:
    """The transmission in each trace's first pixels, raised where the receiver's gain is.

    A shoal raises those pixels too, but leaves some of them low, and leaves the noise as it was.
    """
    usual = transmission.under(delays, envelope.shape[1])
    peak, heard = transmission.envelope.max(initial=0), envelope[:, : usual.shape[1]]
    if not usual.any():
        return usual

    def ratio(part: Array) -> Array:
        ratios = np.sort(np.where(part, heard / np.where(part, usual, 1), np.inf))
        return np.take_along_axis(ratios, part.sum(axis=1, keepdims=True) // 2, axis=1)[:, 0]

    # The pulse itself shows the gain, unless it saturates the recorder.
    pulse, tail = ratio(usual >= 0.5 * peak), ratio((usual > 0) & (usual < 0.5 * peak))
    tail = np.minimum(tail, 1.5 * noise / max(transmission.noise, 1e-30))
    gain = np.maximum(np.nan_to_num(pulse, posinf=1), tail)
    return np.asarray(usual * np.clip(gain, 1, 1e3)[:, None], np.float32)
