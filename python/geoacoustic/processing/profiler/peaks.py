"""Local maxima of an image of envelopes, a row for each trace."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geoacoustic.processing.profiler.compression import Array, Pulse

GROUP = 4  # traces
_CACHED = 32_768  # pixels
_LONG_ROW = 1000  # pixels: longer rows are quicker to copy one by one
_STRONGEST = 12  # peaks of a trace whose sidelobes are allowed for


@dataclass(frozen=True)
class Peaks:
    """In order of trace, and then of time."""

    trace: Array
    pixel: Array  # fractional
    height: Array
    snr: Array

    def __len__(self) -> int:
        return len(self.trace)

    def __getitem__(self, which: Array) -> "Peaks":
        return Peaks(self.trace[which], self.pixel[which], self.height[which], self.snr[which])

    @classmethod
    def find(cls, image: Array, allowed: Array) -> Self:
        """Each is placed by a parabola through the logarithms. `snr` is left at 1."""
        inner = image[:, 1:-1]
        found = (inner > image[:, :-2]) & (inner >= image[:, 2:]) & allowed[:, 1:-1]
        trace, at = np.divmod(np.flatnonzero(found), inner.shape[1])
        height = inner[trace, at].astype(float)
        left, right = (np.log(np.maximum(image[trace, at + i] / height, 0.01)) for i in (0, 2))
        shift = (left - right) / (2 * np.minimum(left + right, -1e-9))
        height *= np.exp(np.minimum((right - left) * shift / 4, 0.1))
        return cls(trace, at + 1 + shift, height, np.ones(len(at)))

    def ranks(self, merit: Array) -> Array:
        """Each peak's place in its own trace, from 0 for the greatest `merit`."""
        order = np.argsort(self.trace - merit / (2 * np.abs(merit).max(initial=0) + 1e-30) / 1.01)
        ranks = np.empty(len(self), int)
        ranks[order] = np.arange(len(self)) - np.searchsorted(self.trace, self.trace)
        return ranks

    def sidelobes(self, pulse: Pulse, traces: int) -> Array:
        """The most that the stronger peaks of its trace could give at each peak."""
        ranks = self.ranks(self.height)
        top = ranks < _STRONGEST
        pixels, heights = np.zeros((2, traces, _STRONGEST), np.float32)
        pixels[self.trace[top], ranks[top]] = self.pixel[top]
        heights[self.trace[top], ranks[top]] = self.height[top]
        lag = pixels[self.trace] - self.pixel[:, None].astype(np.float32)
        each = heights[self.trace] * pulse.sidelobes(lag) * (np.arange(_STRONGEST) < ranks[:, None])
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", each, each)))


def shifted(image: Array, first: Array, width: int) -> Array:
    """`width` pixels of each row, from its own `first`. Zeros stand outside the image."""
    if width < _LONG_ROW and len(image):
        first = np.clip(first, -width, image.shape[1])
        before, after = max(-first.min(), 0), max(first.max() + width - image.shape[1], 0)
        windows = sliding_window_view(np.pad(image, [(0, 0), (before, after)]), width, axis=1)
        return np.asarray(windows[np.arange(len(image)), first + before])
    out = np.zeros((len(image), width), image.dtype)
    for row, trace, start in zip(out, image, first.tolist(), strict=True):
        part = trace[max(start, 0) : max(start + width, 0)]
        row[max(-start, 0) : max(-start, 0) + len(part)] = part
    return out


def gathered(image: Array, trace: Array, pixel: Array) -> Array:
    """For each trace, the image at a row of whole pixels, which are clipped to the image."""
    pixel = np.clip(pixel, 0, image.shape[1] - 1)
    if not image.flags.c_contiguous:
        return np.asarray(image[trace[:, None], pixel])
    return np.asarray(image.take(pixel + trace[:, None] * image.shape[1]))


def window_means(image: Array, before: int, after: int, axis: int) -> Array:
    """Over that many pixels before and after each, and itself, with the ends mirrored.

    Sums of doubling length are taken over a few rows at a time, which stay in the cache.
    """
    length, margins = before + after + 1, [(0, 0), (0, 0)]
    margins[axis] = before, after
    padded, means = np.pad(image, margins, "symmetric"), np.empty_like(image)
    rows, width = max(_CACHED // padded.shape[1], 1 if axis else 4 * length), padded.shape[1]
    stride = 1 if axis else width
    for first in range(0, len(image), rows):
        out = means[first : first + rows]
        sums = padded[first : first + len(out) + (0 if axis else length - 1)].ravel()
        total, done, span = np.zeros(len(out) * width, image.dtype), 0, 1
        size = len(sums) - (length - 1) * stride
        while done < length:
            if length & span:
                total[:size] += sums[done * stride :][:size]
                done += span
            if done < length:
                sums, span = sums[: -span * stride] + sums[span * stride :], 2 * span
        np.multiply(total.reshape(-1, width)[:, : image.shape[1]], 1 / length, out=out)
    return means


def long_means(image: Array, traces: int) -> Array:
    """Over about that many traces. They change slowly, so a row stands for `GROUP` traces."""
    whole = len(image) // GROUP * GROUP
    groups = image[:whole].reshape(-1, GROUP, image.shape[1]).mean(axis=1)
    if whole < len(image):
        groups = np.r_[groups, image[-GROUP:].mean(axis=0, keepdims=True)]
    reach = traces // GROUP // 2
    return window_means(groups, reach, reach, 0)


def running_mean(values: Array, length: int) -> tuple[Array, Array]:
    """Along the first axis, passing over NaN. Also returns the number of values in each mean."""
    known = np.isfinite(values)
    index = np.arange(len(values))
    first = np.maximum(index - length // 2, 0)
    last = np.minimum(index + (length + 1) // 2, len(values))
    sums = []
    for part in (np.where(known, values, 0), known):
        total = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(part, axis=0, dtype=float, out=total[1:])
        sums.append(total[last] - total[first])
    return np.where(sums[1] > 0, sums[0] / np.maximum(sums[1], 1), np.nan), sums[1]
