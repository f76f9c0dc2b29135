"""How well a guide's modes explain an arrival.

Within a sub-band, a mode is a chirp of unknown amplitude and phase. With Gaussian amplitudes of
variances V, the log-likelihood over that of noise alone is

    c* (G + 1/V)^-1 c - log det(1 + V G),

where c holds the chirps' correlations with the data, and G those with each other. The first term
counts energy once where modes overlap. The second charges for each mode, so that a guide gains
nothing by having many. Both c and G are looked up in tables, by the chirps' slopes and times.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import fft
from geoacoustic.processing.warping.arrival import Arrival, Span
from geoacoustic.processing.warping.guide import Site

_MISMATCH = 0.04  # of a sub-band's strongest chirp: the power that no simple guide can explain
_TIMES_PER_CELL = 6  # in a table; a cell is one over the sub-bands' spacing
_LAGS_PER_CELL = 3
_SLOPE_STEP = 0.6  # over the square of that spacing; half of it costs under 3% of the power
_FAINTEST = 0.01  # of the modes' expected powers; fainter ones are left out
_MOST_SLOPES = 120
_MOST_LAGS = 200


def sub_band_edges(arrival: Arrival, site: Site, widest: float) -> Floats:
    """Each sub-band is centred on one of these frequencies, and fades out at the next two.

    They are as narrow as resolves the first modes, since a rough guide then still matches.
    """
    low, high = arrival.band
    hertz = np.geomspace(low, high, 200)
    slope = site.travel * (2.5 * site.spacing) ** 2 / hertz**3
    width = np.minimum(np.clip(1.5 / np.sqrt(slope), 0.08 * hertz, 0.3 * hertz), widest)
    position = np.r_[0, np.cumsum(np.diff(hertz) / np.maximum(width[1:], 4 * arrival.step))]
    count = max(3, round(position[-1]))
    centres = np.interp((np.arange(count) + 0.5) * position[-1] / count, position, hertz)
    # The first and the last reach beyond the band, so that its ends count too.
    return np.concatenate([[max(2 * low - centres[0], low / 2)], centres, [2 * high - centres[-1]]])


def relaxed(values: Floats, ramp: Floats) -> Floats:
    """Along each row, the most of values[j] - |ramp[i] - ramp[j]| over j. `ramp` rises."""
    rising = np.maximum.accumulate(values + ramp, axis=1) - ramp
    falling = np.maximum.accumulate((values - ramp)[:, ::-1], axis=1)[:, ::-1] + ramp
    return np.asarray(np.maximum(rising, falling))


class SubBand:
    def __init__(self, arrival: Arrival, edges: Floats, slopes: Span) -> None:
        """`slopes` bounds the change of delay with frequency (s/Hz)."""
        self.centre, self.width = edges[1], (edges[2] - edges[0]) / 2
        bins = slice(*np.searchsorted(arrival.frequencies, edges[::2]).tolist())
        hertz, noise = arrival.frequencies[bins], arrival.noise[bins]
        weights = np.sin(np.pi / 2 * np.interp(hertz, edges, [0, 1, 0])) ** 2
        weights /= np.maximum(noise, 1)
        weights /= weights.sum()
        # A chirp's delay bends as an ideal mode's does, with the inverse square of the frequency.
        self._bends = self.centre / 2 * (1 - (self.centre / edges[::2]) ** 2)
        turns = (hertz - self.centre) ** 2 * self.centre / (2 * hertz)
        self.slope_step = _SLOPE_STEP / self.width**2
        highest = min(int(np.ceil(slopes[1] / self.slope_step)), _MOST_SLOPES // 2)
        lowest = max(int(np.floor(slopes[0] / self.slope_step)), highest - _MOST_SLOPES)
        self.slopes = np.arange(lowest, highest + 1)
        self._length = fft.next_fast_len(round(_TIMES_PER_CELL * self.width / arrival.step) + 1)
        self.time_step = 1 / (self._length * arrival.step)

        def table(values: NDArray[np.inexact], steps: NDArray[np.int_]) -> NDArray[np.complex64]:
            chirps = values * np.exp(2j * np.pi * self.slope_step * np.outer(steps, turns))
            return np.asarray(fft.ifft(chirps.astype(np.complex64), self._length, norm="forward"))

        self._data = table(weights * arrival.spectrum[bins], self.slopes)
        self._overlap = table(weights, np.arange(1 - len(self.slopes), len(self.slopes)))
        strongest, floor = np.abs(self._data).max() ** 2, np.sum(weights**2 * noise)
        unexplained = floor + _MISMATCH * strongest + 1e-30
        self._data = np.tile(self._data / np.float32(np.sqrt(unexplained)), 3)  # lags wrap round
        self._variance = max(0.5 * (strongest - 3 * floor) / unexplained, 0.5)

    def chirps(self, delays: Floats) -> tuple[Floats, Floats]:
        """The times and slopes that match delays at the lower edge, the centre and the upper."""
        middle = delays[..., 1]
        # A mode that is cut off at the lower edge takes its slope from the upper half.
        below, above = delays[..., 0] - middle, delays[..., 2] - middle
        below = np.where(np.isnan(below), above * self._bends[0] / self._bends[1], below)
        slopes = (above - below) / (self._bends[1] - self._bends[0])
        # The window's weight puts about a twentieth of the delay at each edge.
        times = middle + 0.055 * (above + below - slopes * self._bends.sum())
        absent = np.isnan(times)
        return np.where(absent, 0, times), np.where(absent, 0, slopes)

    def power(self, times: Floats, slopes: Floats) -> Floats:
        """Of single chirps, over what is left unexplained."""
        row = np.clip(np.rint(slopes / self.slope_step), *self.slopes[[0, -1]]) - self.slopes[0]
        column = np.rint(times / self.time_step).astype(int) % self._length
        return np.asarray(np.abs(self._data[row.astype(int), column]) ** 2, float)

    def scores(
        self, times: Floats, slopes: Floats, strengths: Floats, lags: NDArray[np.floating]
    ) -> Floats:
        """By guide and lag, from arrays by guide and mode. `lags` are evenly spaced."""
        row = np.rint(slopes / self.slope_step).astype(int) - self.slopes[0]
        strengths = strengths * ((row >= 0) & (row < len(self.slopes)) & (strengths > _FAINTEST))
        count = 1 + int(np.flatnonzero(np.r_[True, strengths[:, 1:].any(axis=0)])[-1])
        row = np.clip(row[:, :count], 0, len(self.slopes) - 1)
        column = np.rint((times[:, :count] + lags[0]) / self.time_step).astype(int) % self._length
        size = np.sqrt(self._variance * strengths[:, :count]).astype(np.float32)
        cell = row * self._length + column
        centre = (len(self.slopes) - 1) * self._length
        late = self._length * (column[:, :, None] < column[:, None])
        gram = self._overlap.take(cell[:, :, None] - cell[:, None] + late + centre)
        gram *= size[:, :, None] * size[:, None]
        lower = np.linalg.cholesky(gram + np.eye(count, dtype=np.float32))
        stride = _TIMES_PER_CELL // _LAGS_PER_CELL
        position = (lags - lags[0]) / (stride * self.time_step)
        steps = int(position[-1]) + 2
        runs = sliding_window_view(self._data, stride * steps, axis=1)[..., ::stride]
        data = runs[row, column]
        diagonal = lower.diagonal(axis1=1, axis2=2).real
        whitening = np.zeros_like(lower)
        for mode in range(count):  # the inverse of a triangle, by rows
            whitening[:, mode] = -(lower[:, mode, :mode, None] * whitening[:, :mode]).sum(axis=1)
            whitening[:, mode, mode] = size[:, mode]
            whitening[:, mode] *= 1 / diagonal[:, mode, None]
        data = whitening @ data
        coarse = (np.abs(data) ** 2).sum(axis=1)
        coarse -= 2 * np.log(diagonal).sum(axis=1, keepdims=True)
        below = position.astype(int)
        share = (position - below).astype(np.float32)
        return np.asarray(coarse[:, below] + np.diff(coarse)[:, below] * share)


@dataclass(frozen=True)
class Match:
    """Arrays by guide."""

    score: Floats
    lags: Floats  # by sub-band: when a wave at the water's speed arrives
    times: Floats  # by mode and sub-band: when each mode does, or NaN
    slopes: Floats


class Matcher:
    """Sums the sub-bands' scores along the best path of lags, since no source is quite an impulse.

    A change of lag between sub-bands costs `stiffness` for each second, and a little for each cell.
    """

    def __init__(
        self, arrival: Arrival, site: Site, lags: Span, stiffness: float, widest: float = np.inf
    ) -> None:
        affordable = _MOST_LAGS / _LAGS_PER_CELL / max(lags[1] - lags[0], 1e-3)
        self.edges = sub_band_edges(arrival, site, min(widest, affordable))
        self.bands = []
        for index, centre in enumerate(self.edges[1:-1]):
            steepest = 0.5 * site.travel / centre
            slopes = -steepest, 0.3 * steepest
            self.bands.append(SubBand(arrival, self.edges[index : index + 3], slopes))
        widths = np.array([band.width for band in self.bands])
        self._lags = np.linspace(
            *lags, 2 + int(_LAGS_PER_CELL * widths.max() * np.ptp(lags)), dtype=np.float32
        )
        self._costs = (stiffness + 3 * widths).astype(np.float32)

    def match(self, delays: Floats, strengths: Floats) -> Match:
        """From arrays by guide, mode and edge."""
        totals: list[Floats] = []
        times, slopes = [], []
        for index, (band, cost) in enumerate(zip(self.bands, self._costs, strict=True)):
            time, slope = band.chirps(delays[..., index : index + 3])
            total = band.scores(time, slope, strengths[..., index + 1], self._lags)
            if totals:
                total += relaxed(totals[-1], cost * self._lags)
            totals.append(total)
            times.append(np.where(np.isnan(delays[..., index + 1]), np.nan, time))
            slopes.append(slope)
        path = [self._lags[totals[-1].argmax(axis=1)]]
        for total, cost in zip(totals[-2::-1], self._costs[:0:-1], strict=True):
            moved = total - cost * np.abs(self._lags - path[-1][:, None])
            path.append(self._lags[moved.argmax(axis=1)])
        lags = np.stack(path[::-1], axis=-1)
        arrivals = np.stack(times, axis=-1) + lags[:, None]
        return Match(totals[-1].max(axis=1), lags, arrivals, np.stack(slopes, axis=-1))
