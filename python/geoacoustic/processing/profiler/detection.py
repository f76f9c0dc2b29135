"""Echoes below the seabed that stand clear of the noise, in an image flattened on the seabed."""

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array, Pulse
from geoacoustic.processing.profiler.peaks import (
    GROUP,
    Peaks,
    gathered,
    long_means,
    shifted,
    window_means,
)

_TILE_TRACES, _TILE_CELLS = 32, 32
_MOST = 100  # peaks in a trace


def _tile_levels(image: Array, pulse: Pulse, fraction: float) -> Array:
    """A quantile of the nonzero pixels in each tile; infinite where there are few."""
    coarse = image[::2, :: pulse.pixels(2)]
    shape = _TILE_TRACES // 2, _TILE_CELLS // 2
    coarse = np.pad(coarse, [(0, -n % tile) for n, tile in zip(coarse.shape, shape, strict=True)])
    rows, columns = len(coarse) // shape[0], coarse.shape[1] // shape[1]
    tiles = coarse.reshape(rows, shape[0], columns, shape[1]).swapaxes(1, 2)
    tiles = np.sort(np.where(tiles > 0, tiles, np.inf).reshape(rows, columns, -1))
    counts = np.isfinite(tiles).sum(axis=2, keepdims=True)
    levels = np.take_along_axis(tiles, (counts * fraction).astype(int), axis=2)
    return np.where(counts >= 8, levels, np.inf)[..., 0]


def _noise(image: Array, whole: Array, pulse: Pulse) -> Array:
    """The Rayleigh scale at each pixel. It may rise with depth, as under a time-varying gain."""
    fraction, size = pulse.noise_quantile(0.4)
    levels = _tile_levels(image, pulse, fraction) / size
    # Reflectors raise a tile's level, so a quieter one just below speaks for it. The last sweep
    # of a raw trace is quiet only because the filter runs off its end.
    full = np.where(np.arange(image.shape[1]) < whole[:, None], image, 0)
    below = ndimage.minimum_filter1d(
        _tile_levels(full, pulse, fraction) / size, 4, origin=-2, mode="nearest"
    )
    # Nor may a faded or muted tail pull the level far below that of most tiles.
    counts = np.isfinite(levels).sum(axis=1, keepdims=True)
    usual = np.take_along_axis(np.sort(levels), 2 * counts // 5, axis=1)
    levels = np.minimum(levels, np.maximum(1.15 * below, usual))
    known = np.isfinite(levels)
    levels[~known] = np.median(levels[known]) if known.any() else 1e-6
    wide = np.repeat(levels, _TILE_CELLS // 2 * pulse.pixels(2), axis=1)[:, : image.shape[1]]
    return np.repeat(wide, _TILE_TRACES, axis=0)[: len(image)]


def ripple(envelope: Array, seabed: Array, height: Array, noise: Array, pulse: Pulse) -> float:
    """The level of the far sidelobes, from the seabed's own in the water above it."""
    lags = np.arange(pulse.pixels(5), pulse.pixels(max(min(pulse.reach, 80), 10)))
    at = np.flatnonzero(np.isfinite(height) & (seabed > pulse.pixels(12)))[::4]
    if not len(at):
        return 0.0
    lags = lags[lags < 0.7 * np.median(seabed[at])]  # clear of the transmission
    before = gathered(envelope, at, np.round(seabed[at]).astype(int)[:, None] - lags)
    excess = np.median((before - 1.6 * noise[at, None]) / height[at, None], axis=0)
    return float(np.clip(3 * np.quantile(excess, 0.8), 0, 0.06))


def _mean(image: Array, length: int, axis: int) -> Array:
    return window_means(image, length // 2, (length - 1) // 2, axis)


def stacked(image: Array, length: int, pulse: Pulse) -> Array:
    """The mean of `length` traces, along whichever of three dips gives the most contrast."""
    if length == 1:
        return image
    best = _mean(image, length, 0)

    def contrast(stack: Array) -> Array:
        detail = stack - _mean(stack, pulse.pixels(6) | 1, 1)
        return _mean(detail**2, pulse.pixels(10) | 1, 1)

    most = 1.5 * contrast(best)  # bedding mostly follows the seabed
    for dip in (-2.5, 2.5):  # cells across the stack
        shear = np.round(np.arange(len(image)) * abs(dip) * pulse.cell / length).astype(int)
        shear = shear if dip > 0 else shear[::-1]
        sheared = shifted(image, shear - shear.max(), image.shape[1] + shear.max())
        mean = _mean(sheared, length, 0)
        stack = shifted(mean, shear.max() - shear, image.shape[1])
        sharpness = contrast(stack)
        best, most = np.where(sharpness > most, stack, best), np.maximum(most, sharpness)
    return best


def _prominent(image: Array, stack: int, pulse: Pulse) -> Peaks:
    """Peaks of a stack. `snr` is their height over both neighbouring troughs, in its scatter."""
    mean = stacked(image, stack, pulse)
    if pulse.cell > 1.5:
        mean = ndimage.uniform_filter1d(mean, pulse.pixels(0.7) | 1)
    peaks = Peaks.find(mean, mean > 0)
    at, reach = np.round(peaks.pixel).astype(int), np.arange(1, max(3, pulse.pixels(2.5)) + 1)
    flat, rows = mean.ravel(), peaks.trace * mean.shape[1]
    sides = (np.clip(at + side * reach[:, None], 0, mean.shape[1] - 1) for side in (-1, 1))
    troughs = [flat.take(rows + pixels).min(axis=0) for pixels in sides]
    # Neighbouring pings share interference, so the scatter is taken across two traces.
    change = long_means(np.abs(image - np.roll(image, 2, axis=0)), 4 * stack + 1) / 1.13
    scatter = _mean(change, pulse.pixels(12), 1)[peaks.trace // GROUP, at]
    scatter = np.maximum(scatter / stack**0.5, 0.01 * peaks.height)
    rise = peaks.height - (0.75 * np.maximum(*troughs) + 0.25 * np.minimum(*troughs))
    return Peaks(peaks.trace, peaks.pixel, peaks.height, rise / scatter)


def detect(
    image: Array, whole: Array, top: int, pulse: Pulse, stack: int, diffuse: bool, threshold: float
) -> Peaks:
    """The seabed is at pixel `top`, and each trace holds whole echoes up to pixel `whole`."""
    if diffuse or stack > 1:
        peaks = _prominent(image, stack, pulse)
        peaks = peaks[peaks.snr > threshold]
        if not diffuse:
            peaks = peaks[peaks.height > peaks.sidelobes(pulse, len(image))]
    else:
        noise = _noise(image, whole, pulse)
        peaks = Peaks.find(image, image > threshold * noise)
        level = noise[peaks.trace, np.round(peaks.pixel).astype(int)]
        # An echo cut off by the end of a raw trace loses band, and its sidelobes rise.
        lobes = peaks.sidelobes(pulse, len(image))
        cut = peaks.pixel > whole[peaks.trace]
        if pulse.length and cut.any():
            broad = Pulse(pulse.step, 2 * pulse.cell, tapered=False)
            lobes[cut] = np.maximum(lobes[cut], peaks[cut].sidelobes(broad, len(image)))
        peaks = Peaks(peaks.trace, peaks.pixel, peaks.height, (peaks.height - lobes) / level)
        peaks = peaks[peaks.snr > threshold]
    peaks = peaks[peaks.pixel > top + max(1.5 * pulse.cell, 3.5 if diffuse else 0)]
    return peaks[peaks.ranks(peaks.snr) < _MOST]
