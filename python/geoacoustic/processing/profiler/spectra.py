"""The second pass over a line: each echo's level, and how it falls with frequency."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.background import noise_floor
from geoacoustic.processing.profiler.compression import Array, Compressor
from geoacoustic.processing.profiler.horizons import Horizons
from geoacoustic.processing.profiler.peaks import gathered, running_mean
from geoacoustic.processing.profiler.picking import blocks
from geoacoustic.processing.profiler.recognition import Source

_BANDS = 12
_REACHES = np.array([2.0, 3.0, 4.5, 6.0])  # half-widths of the windows, in cells
_NOISE_WINDOWS = 5
_MEDIAN_OF_FIVE = 47 / 60  # of exponential variates with a mean of 1
_SPOILT = 0.01  # the weight of an echo that another overlaps
_MODEL_ERROR = 0.004  # Np in a sub-band, however strong the echo


@dataclass(frozen=True)
class Echoes:
    """Fits of ln|echo| = level − decay·x, as arrays of (row, trace).

    x is the frequency, but for the seabed its square: Eckart's model. Each fit is to the mean
    power of neighbouring traces, and `level` then scales it to the one trace.
    """

    level: Array
    mean_level: Array  # of the neighbouring traces
    level_sigma: Array  # of one trace, for a known decay
    count: Array  # of traces in the means
    decay: Array
    decay_sigma: Array
    centre: Array  # the weighted mean of x, about which the fit pivots
    snr: Array  # in power, over the sub-bands
    polarity: Array  # the mean cosine of the phase, from the seabed's
    seabed_slope: Array  # (2, trace): the seabed's decay in frequency itself, and its error

    @classmethod
    def joined(cls, parts: list["Echoes"], traces: int) -> "Echoes":
        """NaN fills the traces that were not reached."""
        arrays = (np.hstack([vars(part)[name] for part in parts]) for name in vars(parts[0]))
        return cls(
            *(np.pad(a, [(0, 0), (0, traces - a.shape[1])], constant_values=np.nan) for a in arrays)
        )


class _SubBands:
    """Spectra in windows around echoes, over that of a perfect echo in the same window."""

    def __init__(self, compressor: Compressor) -> None:
        pulse, (low, high) = compressor.pulse, compressor.band
        self._cell = pulse.cell
        self._lags = np.arange(-pulse.pixels(_REACHES[-1]), pulse.pixels(_REACHES[-1]) + 1)
        frequencies, base = compressor.frequencies, compressor.frequencies[0]
        centres = low + (high - low) * np.linspace(0.16, 0.84, _BANDS)
        turns = 2j * np.pi * self._lags[:, None] * pulse.step
        self._transform = np.exp(-turns * (centres - base)).astype(np.complex64)
        self._base, self._step = base, pulse.step
        windows = self._window(self._lags / _REACHES[:, None])
        # What each sub-band of each window takes from each frequency.
        kernels = (windows[:, None, :] * self._transform.T) @ np.exp(turns * (frequencies - base))
        kernels = kernels.real * compressor.taper
        self._unit = kernels.sum(axis=2)
        # The taper draws a sub-band towards the middle, so its frequency is its centroid.
        self.frequency = kernels @ frequencies / self._unit
        self.square = kernels @ frequencies**2 / self._unit
        self.noise_gain = np.sum(kernels**2, axis=2) / self._unit**2
        self.pulse_gain = np.sum(compressor.taper**2)
        self.overlap = np.maximum(_BANDS / (0.74 * 1.4 * _REACHES), 1)

    def _window(self, lag: Array) -> Array:
        return np.asarray(
            np.sin(np.pi / 2 * np.clip(2.5 * (1 - np.abs(lag) / self._cell), 0, 1)) ** 2
        )

    def power(self, analytic: Array, trace: Array, pixel: Array, size: Array) -> Array:
        whole = np.round(pixel).astype(int)
        lag = (self._lags - (pixel - whole)[:, None]) / _REACHES[size, None]
        piece = gathered(analytic, trace, whole[:, None] + self._lags)
        spectrum = (piece * self._window(lag.astype(np.float32))) @ self._transform
        return np.asarray((np.abs(spectrum) / self._unit[size]) ** 2)

    def phasor(self, analytic: Array, trace: Array, pixel: Array) -> Array:
        """The phase at each peak, which the carrier turns through between pixels."""
        whole = np.round(pixel).astype(int)
        value = gathered(analytic, trace, whole[:, None])[:, 0]
        carrier = self._base * whole + self.frequency[-1].mean() * (pixel - whole)
        return np.asarray(np.exp(1j * (np.angle(value) + 2 * np.pi * self._step * carrier)))


def _noise(
    bands: _SubBands, analytic: Array, seabed: Array, clear: Array, ends: Array, cell: float
) -> Array:
    """The noise in the widest window: just above the seabed, or else at the trace's end.

    The water is `clear` of the transmission from that pixel on.
    """
    lags = cell * (14 + 7 * np.arange(_NOISE_WINDOWS))
    trace = np.arange(len(analytic)).repeat(_NOISE_WINDOWS)
    room = seabed - lags[-1] > np.maximum(clear, 0) + 6 * cell
    pixel = (np.where(room, seabed, ends)[:, None] - lags).ravel()
    power = bands.power(analytic, trace, pixel, np.full(len(trace), -1))
    ordered = np.sort(power.reshape(len(analytic), _NOISE_WINDOWS, _BANDS), axis=1)
    return np.asarray(ordered[:, _NOISE_WINDOWS // 2] / _MEDIAN_OF_FIVE)


def _fit(
    x: Array, power: Array, noise: Array, trust: Array, overlap: Array, average: int
) -> dict[str, Array]:
    """Straight lines through ln amplitude, for one row. Arrays are (trace, sub-band)."""
    # Each trace counts alike, however loud, so that the fit is that of the mean thickness.
    loudness = power.sum(axis=1)
    share = trust / (loudness + 3 * noise.sum(axis=1) + 1e-30)
    shares = running_mean(share, average)[0][:, None]
    mean = running_mean((power - noise) * share[:, None], average)[0] / shares
    trust = np.where(np.isnan(share), np.nan, trust)
    trusts, count = running_mean(trust, average)
    count = np.maximum(count * trusts**2 / running_mean(trust**2, average)[0], 1)[:, None]
    usable = mean > noise / count**0.5
    signal = np.where(usable, mean, 1.0)
    y = np.log(signal) / 2
    ratio = noise / signal
    weight = usable / (ratio / 2 * (1 + ratio) / count + _MODEL_ERROR**2)
    total = np.where(usable.sum(axis=1) >= 4, weight.sum(axis=1), np.nan)

    def dot(*factors: Array) -> Array:
        return np.asarray(np.einsum(",".join(["ij"] * len(factors)) + "->i", *factors))

    centre = dot(weight, x) / total
    dx, dy = x - centre[:, None], y - (dot(weight, y) / total)[:, None]
    spread = dot(weight, dx, dx)
    decay = -dot(weight, dx, dy) / spread
    residual = dy + decay[:, None] * dx
    # Overlapping sub-bands are not independent, and a poor fit widens the error.
    inflation = np.maximum(overlap, dot(weight, residual, residual) / (_BANDS / overlap - 1))
    shape = np.exp(np.clip(2 * decay[:, None] * dx, -50, 50))
    fitted = np.exp(2 * dot(weight, y) / total)
    level = np.log(np.maximum(dot(weight, power - noise, shape) / total, 0.01 * fitted)) / 2
    scatter = running_mean(np.r_[np.nan, np.diff(level) ** 2 / 2], max(average, 9))[0]

    def averaged(values: Array) -> Array:
        return np.asarray(running_mean(values * trust, average)[0] / trusts)

    return {
        "level": level + decay * centre,
        "mean_level": averaged(level) + decay * averaged(centre),
        "level_sigma": np.sqrt(np.fmax(scatter, overlap / total)),
        "count": count[:, 0],
        "decay": decay,
        "decay_sigma": np.sqrt(inflation / spread),
        "centre": centre,
        "snr": np.maximum(mean, 0).sum(axis=1) / (noise.sum(axis=1) + 1e-30),
    }


def clearance(time: Array) -> Array:
    """The time from each horizon to the nearest other in its trace."""
    above = np.fmax.accumulate(time, axis=0)
    below = np.fmin.accumulate(time[::-1], axis=0)[::-1]
    none = np.full_like(time[:1], np.nan)
    gaps = np.fmin(time - np.r_[none, above[:-1]], np.r_[below[1:], none] - time)
    return np.asarray(np.where(np.isnan(gaps), np.inf, gaps))


def measure_echoes(
    source: Source,
    compressor: Compressor,
    horizons: Horizons,
    fixed: float,
    average: int,
    spread: bool,
) -> Iterator[Echoes]:
    """A row for each horizon, and a last for `fixed` s below the seabed.

    With `spread`, each echo is multiplied by its time in s.
    """
    bands, pulse, time = _SubBands(compressor), source.pulse, horizons.time
    seen = np.isfinite(horizons.height)
    for start, stop, own in blocks(source, time.shape[1], max(average, 9) + 4):
        analytic, ends = compressor(source.samples(start, stop)), source.ends(start, stop)
        times = np.r_[time[:, start:stop], time[:1, start:stop] + fixed]
        pixels = (times - source.line.headers.delay[start:stop]) / pulse.step
        room = clearance(times[:-1]) / (pulse.step * pulse.cell) - 2
        sizes = np.maximum(np.searchsorted(_REACHES, room, side="right") - 1, 0)
        sizes = np.r_[sizes, np.full_like(sizes[:1], len(_REACHES) - 1)]
        wanted = np.r_[seen[:, start:stop], seen[:1, start:stop]]
        wanted &= pixels + 0.9 * pulse.length / pulse.step < ends  # else part of the band is lost
        spreading = np.where(wanted & spread, times**2, 1)[..., None]
        sweep = pulse.length / pulse.step
        clear = sweep - source.line.headers.delay[start:stop] / pulse.step
        noise = _noise(bands, analytic, np.nan_to_num(pixels[0]), clear, ends - sweep, pulse.cell)
        level = 2 * noise_floor(np.abs(analytic), np.maximum(ends, 1), pulse).astype(float) ** 2
        wanted &= level <= 10 * ndimage.median_filter(level, 9, mode="mirror")  # not a burst
        spoilt = horizons.overlaid[:, start:stop] | (room < _REACHES[0])
        trust = np.where(np.r_[spoilt, spoilt[:1]], _SPOILT, 1.0)
        noise = running_mean(np.where(wanted[0, :, None], noise, np.nan), max(average, 9))[0]
        # Echoes may fill those windows, but not the quietest quarter of the trace.
        white = running_mean(np.where(wanted[0], level, np.nan), max(average, 9))[0]
        noise = np.minimum(noise, 2 * white[:, None] * bands.noise_gain[-1] / bands.pulse_gain)
        fits: dict[str, Array] = {
            name: np.full(times.shape, np.nan, np.float32) for name in Echoes.__annotations__
        }
        fits["seabed_slope"] = fits["seabed_slope"][:2]
        reference = np.zeros(stop - start, complex)
        for row, (pixel, size) in enumerate(zip(pixels, sizes, strict=True)):
            at = np.flatnonzero(wanted[row])
            if not len(at):
                continue
            span = slice(at[0], at[-1] + 1)
            power = np.full((stop - start, _BANDS), np.nan)
            power[at] = bands.power(analytic, at, pixel[at], size[at])
            size = size[span]
            floor = noise[span] * (bands.noise_gain / bands.noise_gain[-1])[size]
            gain = spreading[row, span]
            rest = gain * power[span], gain * floor, trust[row, span], bands.overlap[size], average
            fit = _fit(running_mean(bands.frequency[size], average)[0], *rest)
            phasor = bands.phasor(analytic, at, pixel[at])
            if row == 0:
                reference[at] = phasor
                fits["seabed_slope"][:, span] = fit["decay"], fit["decay_sigma"]
                fit = _fit(running_mean(bands.square[size], average)[0], *rest)
            for name, values in fit.items():
                fits[name][row, span] = values
            cosine = np.full(stop - start, np.nan)
            cosine[at] = np.real(phasor * reference[at].conj())
            fits["polarity"][row] = running_mean(cosine, average)[0]
        yield Echoes(**{name: values[:, own] for name, values in fits.items()})
