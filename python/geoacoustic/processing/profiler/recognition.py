"""Telling raw traces from correlated ones and envelopes, from a sample of the line."""

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import fft, ndimage, signal
from geoacoustic.io.segy import SegyFile
from geoacoustic.processing.profiler.background import Transmission, find_transmission
from geoacoustic.processing.profiler.compression import (
    Array,
    Compressor,
    Pulse,
    common_interval,
    read_evenly,
    replica,
)
from geoacoustic.processing.profiler.levels import FEW_LEVELS, Levels, find_levels, in_pairs
from geoacoustic.processing.profiler.peaks import gathered
from geoacoustic.processing.profiler.settings import Settings

_SAMPLED = 48  # traces
_LONGEST_SWEEP = 0.12  # s
_DIRECT, _DIRECT_SHARE = 0.003, 0.04  # the direct arrival comes within this many s, and this share
_SHARPER = 1.5  # the gain in kurtosis that shows a sweep


@dataclass(frozen=True)
class Source:
    """A line, and how to read its echoes."""

    line: SegyFile
    kind: str
    interval: float
    count: int
    pulse: Pulse
    compressor: Compressor | None  # None for envelopes
    diffuse: bool  # scattering fills the gaps between reflectors
    specular: bool  # yet the seabed's echo is a clear pulse
    levels: Levels
    transmission: Transmission
    unit: float  # what the samples are divided by, to keep their powers inside float32
    coarse: bool = False  # envelopes fit for a picture, but not for levels
    quantum: float = 0.0  # the step between their levels, if they have few
    cautions: tuple[str, ...] = ()

    def samples(self, start: int, stop: int) -> Array:
        samples = read_evenly(self.line, start, stop, self.interval)
        headers = self.line.headers[start:stop]
        counts = np.round(headers.count * headers.interval / self.interval)
        samples = self.levels.amplitudes(samples, counts)
        samples *= np.float32(1 / self.unit)
        return samples

    def analytic(self, samples: Array) -> Array:
        return self.compressor(samples) if self.compressor else samples

    def ends(self, start: int, stop: int) -> Array:
        """Each trace's length in pixels."""
        headers = self.line.headers[start:stop]
        return np.asarray(headers.count * headers.interval / self.pulse.step + 1e-6, int)


def saturates(samples: Array) -> Array:
    """Whether each trace keeps returning to exactly its greatest value."""
    top = samples.max(axis=1, keepdims=True)
    return np.asarray((np.count_nonzero(samples == top, axis=1) >= 4) & (top[:, 0] > 0))


def _sample(line: SegyFile, interval: float, count: int) -> tuple[Array, Array, Array]:
    """Some live traces, their delays and their lengths."""
    for tried in (_SAMPLED, 20 * _SAMPLED):
        picked = np.unique(np.linspace(0, len(line) - 1, tried).astype(int))
        traces = ((i, read_evenly(line, i, i + 1, interval)[0]) for i in picked)
        live = {i: row for i, row in traces if np.ptp(row) > 0}
        if live:
            chosen = list(live)[:_SAMPLED]
            rows = np.array([np.pad(live[i], (0, count - len(live[i]))) for i in chosen])
            return rows, line.headers.delay[chosen], np.array([len(live[i]) for i in chosen])
    raise InputError("the traces are empty, or not numbers. Check --sample-format")


def _band(samples: Array, interval: float) -> tuple[float, float]:
    """Where the mean spectrum is within 12 dB of its peak, once white noise is taken off."""
    frequencies, spectra = signal.welch(
        samples, 1 / interval, ("tukey", 0.2), min(samples.shape[1], 1024)
    )
    power = ndimage.uniform_filter1d(spectra.mean(axis=0), 3)
    power -= np.quantile(power, 0.1)
    inside = frequencies[power >= np.quantile(power, 0.97) / 16]
    return float(inside[0]), float(inside[-1])


def _sweep(
    samples: Array, interval: float, band: tuple[float, float]
) -> tuple[float, float, Array]:
    """The duration of the linear sweep that best compresses the traces; negative if it falls.

    Also returns the gain in kurtosis, and the kurtosis by duration as two rows.
    """
    samples = samples[:: -(-len(samples) // 6)]
    width, span = band[1] - band[0], samples.shape[1] * interval
    longest = min(_LONGEST_SWEEP, span)
    size = fft.next_fast_len(round((span + longest) / interval), real=True)
    frequencies = fft.rfftfreq(size, interval)
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    spectrum = fft.rfft(samples, size)[:, inside]
    phase = np.pi * (frequencies[inside] - band[0]) ** 2 / width
    steps = int(min(longest * width / 3, 200, 3e6 / len(phase))) + 1
    durations = np.linspace(-longest, longest, 2 * steps + 1)
    ratios = []
    for some in np.array_split(durations, -(-len(durations) * len(phase) // 50_000)):
        angle = (some[:, None, None] * phase).astype(np.float32)
        turned = spectrum * (np.cos(angle) + 1j * np.sin(angle))
        power = np.abs(fft.ifft(turned, fft.next_fast_len(3 * len(phase) // 2))) ** 2
        power /= power.mean(axis=2, keepdims=True) + 1e-30
        ratios.append(np.mean(power**2, axis=2))
    kurtosis = np.median(np.concatenate(ratios), axis=1)
    best = np.argmax(kurtosis)
    gain = kurtosis[best] / max(kurtosis[steps], 1e-9) if abs(durations[best]) * width > 5 else 1
    return float(durations[best]), float(gain), np.array([durations, kurtosis])


def _waveform_kind(
    samples: Array, late: Array, interval: float, settings: Settings, cautions: list[str]
) -> str:
    chirp = settings.chirp
    if settings.traces == "correlated":
        return "correlated"
    band = chirp.band if chirp else _band(late, interval)
    # The transmission can outweigh the echoes, so look with it and without it.
    versions = [samples] if late is samples else [late, samples]
    for version in versions:
        duration, gain, scan = _sweep(version, interval, band)
        if gain > _SHARPER:
            break
    ends = band if duration > 0 else band[::-1]
    guess = f"{ends[0]:.0f},{ends[1]:.0f},{abs(duration):.3f}"
    if chirp is None and (gain > _SHARPER or settings.traces == "raw"):
        raise InputError(
            "the traces are raw, so the transmitted sweep is needed. Give --chirp F0,F1,SECONDS"
            + f"; the echoes suggest about {guess}" * (gain > _SHARPER)
            + ". If they are already correlated, pass --traces correlated"
        )
    if chirp is None:
        return "correlated"
    told = chirp.duration * np.sign(chirp.last - chirp.first)
    near = np.abs(scan[0] - told) <= 1.01 * (scan[0, 1] - scan[0, 0])
    if gain > _SHARPER and near.any() and scan[1].max() > _SHARPER * scan[1, near].max():
        cautions.append(
            f"a sweep of about {guess} compresses the echoes better than the chirp given. "
            "Check --chirp and --sample-interval"
        )
    if gain > _SHARPER or settings.traces == "raw":
        return "raw"
    # Noise hides the gain, or the sweep lies outside the scan: try the chirp itself.
    source = replica(chirp, settings.taper, interval)
    sharpness = []
    for raw in (True, False):
        power = np.abs(Compressor(interval, late.shape[1], band, source, raw)(late)) ** 2
        sharpness.append(np.median(power.max(axis=1) / (power.mean(axis=1) + 1e-30)))
    return "raw" if sharpness[0] > sharpness[1] else "correlated"


def _envelope_cell(envelope: Array) -> float:
    """The resolution in samples: the narrower of the strongest echoes' widths at half height."""
    widths = []
    for trace in envelope:
        top = np.argmax(trace)
        low = np.flatnonzero(trace < (trace[top] + np.median(trace)) / 2)
        sides = np.abs(low - top)
        if sides.size:
            widths.append(2 * sides.min() - 0.5)
    return max(1.0, float(np.quantile(widths or [1], 0.25)) / 1.2)


def _speckle_cell(envelope: Array) -> float:
    """The resolution in samples, from how soon the noise changes. Saturation widens the echoes."""
    lags = np.arange(1, min(33, envelope.shape[1] // 2))
    change = np.array([np.mean(np.abs(envelope[:, n:] - envelope[:, :-n])) for n in lags])
    settled = change[: len(lags) // 2] > 0.8 * change[1::2][: len(lags) // 2]
    return 1.25 * float(lags[np.argmax(settled)]) if settled.any() else np.inf


def _first_strong(envelope: Array, pulse: Pulse) -> Array:
    """The peak of each trace's first strong echo, which is likely its seabed."""
    first = np.argmax(envelope >= 0.35 * envelope.max(axis=1, keepdims=True), axis=1)
    window = gathered(envelope, np.arange(len(first)), first[:, None] + np.arange(pulse.pixels(3)))
    return np.asarray(first + window.argmax(axis=1))


def _low(values: Array, fraction: float) -> float:
    return float(np.sort(values)[round(fraction * (len(values) - 1))])


def _is_diffuse(envelope: Array, pulse: Pulse) -> bool:
    """Whether scattering follows the strongest echo for long, or the first for a short while."""
    votes = []
    for trace, first in zip(envelope, _first_strong(envelope, pulse), strict=True):
        top = int(np.argmax(trace))
        above, below = trace[:top][-pulse.pixels(300) :], trace[top:][: pulse.pixels(60)]
        water = 2.5 * _low(above, 0.25) if top else np.inf
        lasting = _low(below, 0.25) > max(0.04 * trace[top], water)
        brief = _low(trace[first:][: pulse.pixels(8)], 0.2) > max(0.15 * trace[first], water)
        votes.append(lasting or brief)
    return bool(np.mean(votes) > 0.4)


def _is_specular(envelope: Array, pulse: Pulse) -> bool:
    """Whether the first echo is a short pulse, far above any scattering that follows it."""
    traces, lags = np.arange(len(envelope)), np.arange(pulse.pixels(2.5), pulse.pixels(6))
    first = _first_strong(envelope, pulse)
    after = gathered(envelope, traces, first[:, None] + lags).mean(axis=1)
    return bool(np.mean(after < 0.2 * envelope[traces, first]) > 0.8)


def _take_turns(line: SegyFile, interval: float) -> int:
    """The number of channels that take turns unannounced: each trace is then far more like the
    one that many later than like the next. Zero if there is no sign of that."""
    first = max(len(line) // 2 - _SAMPLED // 2, 0)
    samples = read_evenly(line, first, first + _SAMPLED, interval).astype(float)
    samples = samples[np.ptp(samples, axis=1) > 0]
    if len(samples) < _SAMPLED // 2:
        return 0
    size = ndimage.uniform_filter1d(np.abs(samples - np.median(samples)), 9)
    change = [np.median(np.sum((size[n:] - size[:-n]) ** 2, axis=1)) for n in (1, 2, 3, 4)]
    return next((n for n in (2, 3, 4) if change[n - 1] < 0.2 * change[0]), 0)


def _without_transmission(samples: Array, delays: Array, interval: float, length: float) -> Array:
    early = delays[:, None] + np.arange(samples.shape[1]) * interval < length
    return np.where(early, np.float32(0), samples) if early.any() else samples


def _beyond(transmission: Transmission, envelope: Array, delays: Array) -> Array:
    usual = transmission.under(delays, envelope.shape[1])
    rest = envelope.copy()
    rest[:, : usual.shape[1]] *= envelope[:, : usual.shape[1]] > 3 * usual
    return rest


def recognise(line: SegyFile, settings: Settings, format_given: bool) -> Source:
    interval, count = common_interval(line)
    samples, delays, counts = _sample(line, interval, count)
    cautions = []
    even = not np.any(line.headers.count % 2) and counts.min() >= 64
    if even and not format_given and in_pairs(samples[:, : counts.min()]):
        cautions.append(
            "the samples look like complex pairs, so their modulus is read, with "
            f"{interval * 1e6:g} µs from pair to pair. Correct that with --sample-interval, or "
            f"pass --sample-format {line.format} if they are real"
        )
        line = line.in_pairs()
        interval, count = common_interval(line)
        samples, delays, counts = _sample(line, interval, count)
    if turns := _take_turns(line, interval):
        cautions.append(
            f"the traces look like {turns} channels that take turns. If so, choose one with "
            f"--channel 1/{turns}"
        )
    chirp, kind = settings.chirp, "envelope" if line.format.pairs else settings.traces
    shared = samples[counts >= np.median(counts), : int(np.median(counts))]
    levels = find_levels(shared, kind)
    cautions += [levels.caution] * bool(levels.caution)
    samples = levels.amplitudes(samples, counts)
    unit = float(np.median(np.abs(samples).max(axis=1))) or 1.0
    samples /= unit
    start = 0.05 * count * interval
    direct = min(_DIRECT, _DIRECT_SHARE * count * interval)
    if levels.envelope:
        samples = np.abs(samples)
        late = _without_transmission(samples, delays, interval, start)
        values = np.unique(samples)
        few, clipped = len(values) <= FEW_LEVELS, saturates(late).mean() > 0.5
        cell = _envelope_cell(late)
        pulse = Pulse(interval, min(cell, _speckle_cell(late)) if few or clipped else cell, False)
        transmission = find_transmission(samples, delays, pulse, direct)
        envelope = _beyond(transmission, samples, delays)
        if not few and not clipped and len(transmission.envelope):
            pulse = Pulse(interval, _envelope_cell(envelope), tapered=False)
        diffuse = _is_diffuse(envelope, pulse)
        return Source(
            line,
            "envelope",
            interval,
            count,
            pulse,
            None,
            diffuse,
            _is_specular(envelope, pulse),
            levels,
            transmission,
            unit,
            few or clipped or levels.decibels not in (0, 1),
            float(np.median(np.diff(values))) if few and len(values) > 1 else 0.0,
            tuple(cautions),
        )

    source = replica(chirp, settings.taper, interval) if chirp else None
    length = min(1.2 * chirp.duration, 6 * start) if chirp else 3 * start
    late = _without_transmission(samples, delays, interval, length)
    late = late if late.any() else samples
    kind = _waveform_kind(samples, late, interval, settings, cautions)
    if chirp:
        whole = chirp.band
    else:
        low, high = _band(late, interval)
        margin = 0.04 * (high - low)  # the taper must end inside the source's own edges
        whole = (0, 0.5 / interval) if settings.band else (low + margin, high - margin)
    low, high = settings.band or whole
    if min(high, whole[1]) <= max(low, whole[0]):
        raise InputError(f"the band lies outside {whole[0]:g} to {whole[1]:g} Hz. Move it inside")
    band = max(low, whole[0]), min(high, whole[1])
    compressor = Compressor(interval, count, band, source, kind == "raw")
    pulse = compressor.pulse
    envelope = np.abs(compressor(samples))
    transmission = find_transmission(envelope, delays, pulse, direct)
    envelope = _beyond(transmission, envelope, delays)
    diffuse, specular = _is_diffuse(envelope, pulse), _is_specular(envelope, pulse)
    described = pulse, compressor, diffuse, specular, levels, transmission, unit
    return Source(line, kind, interval, count, *described, cautions=tuple(cautions))
