"""Finding one arrival in a noisy recording: its times, its band, and the noise beneath it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import fft, ndimage, signal
from geoacoustic.io.audio import Recording

Spectrum = NDArray[np.complex128]
Span = tuple[float, float]

LONGEST_CALL = 5.0  # s, of a source whose sweep is not known
_MOST_BINS = 30_000
_QUIET_SHARE = 0.3  # of the frames at each frequency, which are taken to hold only noise
_LOUD = 5.0  # power over the noise's, which noise alone reaches in under 1% of the cells
_DYNAMIC_RANGE = 1e-3  # of power: what is weaker than this beside the signal counts as noise


@dataclass(frozen=True)
class Arrival:
    """A whitened spectrum. All times but `start` count from the start of its window."""

    start: float
    frequencies: Floats
    spectrum: Spectrum
    noise: Floats  # each bin's variance
    recorded: Span  # the part of the window that the recording covers
    loud: Span  # the part that stands above the noise
    peak: float

    @property
    def step(self) -> float:
        return float(self.frequencies[1] - self.frequencies[0])

    @property
    def band(self) -> Span:
        return float(self.frequencies[0]), float(self.frequencies[-1])

    def phases(self, delays: Floats) -> Floats:
        """The phase (rad) whose slope is each delay along the last axis."""
        filled = np.nan_to_num(delays)
        return np.asarray(2 * np.pi * self.step * (np.cumsum(filled, axis=-1) - filled / 2))

    def advanced(self, delays: Floats) -> Arrival:
        """With each frequency earlier by its delay."""
        return replace(self, spectrum=self.spectrum * np.exp(1j * self.phases(delays)))

    def sound(self) -> Recording:
        first = round(self.frequencies[0] / self.step)
        count = 2 * fft.next_fast_len(round(1.25 * (first + len(self.spectrum))), real=True)
        samples = fft.irfft(np.r_[np.zeros(first), self.spectrum], count)
        return Recording(samples, count * self.step, self.start)


def cut(recording: Recording, first: float, last: float) -> Recording:
    low, high = (max(0, round((end - recording.start) * recording.rate)) for end in (first, last))
    return Recording(
        recording.samples[low:high], recording.rate, recording.start + low / recording.rate
    )


def smoothed(frequencies: Floats, values: Floats, share: float, least: float = 0.0) -> Floats:
    """A triangular average, over about `share` of the frequency either way, or `least` Hz."""
    half = np.maximum(share * frequencies, least) / 2
    low, high = (np.searchsorted(frequencies, frequencies + sign * half) for sign in (-1, 1))
    high = np.maximum(high, np.arange(len(values)) + 1)
    for _ in range(2):
        sums = np.r_[0, np.cumsum(values)]
        values = (sums[high] - sums[low]) / (high - low)
    return values


def spectrogram(recording: Recording, seconds: float, band: Span) -> tuple[Floats, Floats, Floats]:
    """Frequencies, times, and power by both, which for white noise is its variance."""
    length = int(np.clip(seconds * recording.rate, 8, len(recording.samples)))
    window, hop = signal.windows.hann(length, sym=False), length // 4
    frames = np.lib.stride_tricks.sliding_window_view(recording.samples, length)[::hop]
    frequencies = fft.rfftfreq(length, 1 / recording.rate)
    inside = np.abs(frequencies - np.clip(frequencies, *band)) <= frequencies[1]
    blocks = np.array_split(frames, 1 + len(frames) // 4096)
    power = np.concatenate([np.abs(fft.rfft(block * window)[:, inside]) ** 2 for block in blocks])
    times = recording.start + (hop * np.arange(len(frames)) + length / 2) / recording.rate
    return frequencies[inside], times, power.T / np.sum(window**2)


def _high_passed(recording: Recording, low: float) -> Recording:
    """And tapered, since strong noise of low frequency would make a click of each end."""
    sections = signal.butter(3, 0.8 * low, "highpass", fs=recording.rate, output="sos")
    count = len(recording.samples)
    samples = signal.sosfiltfilt(sections, recording.samples, padlen=min(count - 1, 2000))
    return replace(recording, samples=samples * signal.windows.tukey(count, 0.03))


def _without_tones(recording: Recording, band: Span) -> Recording:
    """Subtracts each sinusoid that holds its amplitude and phase through most of the recording."""
    blocks, most = 12, 24
    samples, times = recording.samples.copy(), recording.times
    length = fft.next_fast_len(16 * len(samples), real=True)
    frequencies = fft.rfftfreq(length, 1 / recording.rate)
    # Clipping the arrival leaves the tones as the highest peaks.
    limit = 3 * np.median(np.abs(samples))
    power = np.abs(fft.rfft(np.clip(samples, -limit, limit), length)) ** 2
    around = ndimage.median_filter(power[::16], 41, mode="mirror").repeat(16)[: len(power)]
    peaks = signal.find_peaks(power, 10 * around, distance=24)[0]
    peaks = peaks[(frequencies[peaks] > band[0]) & (frequencies[peaks] < band[1])]
    edges = np.linspace(0, len(samples), blocks + 1).astype(int)
    for peak in peaks[np.argsort(-power[peaks])[:most]]:
        before, at, after = power[peak - 1 : peak + 2]
        hertz = frequencies[1] * (peak + (after - before) / (2 * (2 * at - before - after)))
        carrier = np.exp(2j * np.pi * hertz * times)
        parts = 2 * np.add.reduceat(samples * carrier.conj(), edges[:-1]) / np.diff(edges)
        amplitude = np.median(parts.real) + 1j * np.median(parts.imag)
        if np.quantile(np.abs(parts - amplitude), 0.6) < 0.7 * abs(amplitude):
            samples -= (amplitude * carrier).real
    return replace(recording, samples=samples)


def _noise(recording: Recording, band: Span) -> tuple[Floats, Floats]:
    """Frequencies, and the variance that white noise would need to have the level at each."""
    seconds = float(np.clip(len(recording.samples) / recording.rate / 10, 0.08, 0.5))
    frequencies, _, power = spectrogram(recording, seconds, band)
    if (sounding := power.any(axis=0)).mean() > 0.9:  # digital silence is no measure of noise
        power = power[:, sounding]
    quiet = np.quantile(power, _QUIET_SHARE, axis=1) / -np.log(1 - _QUIET_SHARE)
    # What leaks into a band that was filtered out is no signal.
    quiet = np.maximum(quiet, max(0.02 * np.median(quiet), 1e-6 * power.max(), 1e-300))
    level = np.exp(smoothed(frequencies, np.log(quiet), 0.15, 4 / seconds))
    return frequencies, np.where(quiet > 4 * level, quiet, level)  # a wandering tone stays a line


def _run_around(flags: NDArray[np.bool_], index: int, gap: int) -> tuple[int, int]:
    """The ends of the run of flags that holds `index`, across gaps of up to `gap`."""
    set_ = np.union1d(np.flatnonzero(flags), [index])
    runs = np.split(set_, np.flatnonzero(np.diff(set_) > gap) + 1)
    return next((int(run[0]), int(run[-1])) for run in runs if run[-1] >= index)


def frame_length(travel: float) -> float:
    """The length (s) of a spectrogram's window that resolves the modes best, roughly."""
    return float(np.sqrt(travel) / 25)


def _detect(
    recording: Recording, noise: tuple[Floats, Floats], band: Span, travel: float, near: Span
) -> tuple[float, Span, Span]:
    """When, within `near`, the sound is highest above the noise; and its span and band."""
    seconds = frame_length(travel)
    frequencies, times, power = spectrogram(recording, seconds, band)
    floor = _DYNAMIC_RANGE * smoothed(frequencies, power.max(axis=1), 0.5)
    ratio = power / np.maximum(np.interp(frequencies, *noise), floor + 1e-300)[:, None]
    # The logarithm lets a wide band outweigh a loud burst in a narrow one.
    excess = np.log(np.maximum(ratio / _LOUD, 1)).sum(axis=0)
    excess = ndimage.gaussian_filter1d(excess, 2, mode="constant")
    lasting = ndimage.gaussian_filter1d(excess, 0.04 * travel / seconds, mode="constant")
    peak = int(np.argmax(np.where((times >= near[0]) & (times <= near[1]), lasting, -1)))
    quiet = np.quantile(excess, _QUIET_SHARE)
    loud = excess > 2 * quiet + 0.12 * (lasting[peak] - quiet)
    first, last = _run_around(loud, peak, round((0.05 + 0.02 * travel) * 4 / seconds))
    reach = LONGEST_CALL + 0.1 * travel
    span = max(times[first], times[peak] - reach), min(times[last], times[peak] + reach)

    highest = ndimage.uniform_filter(ratio, (3, 4))[:, first : last + 1].max(axis=1)
    # The band is the stretch in which loud frequencies most outnumber quiet ones.
    sums = np.r_[0, np.cumsum(np.where(highest > _LOUD, 1, -0.3) / np.sqrt(frequencies + 1))]
    top = int(np.argmax(sums - np.minimum.accumulate(sums)))
    if top:
        low, high = frequencies[np.argmin(sums[:top])], frequencies[top - 1]
        band = max(band[0], low - 1 / seconds), min(band[1], high + 1 / seconds)
    return float(times[peak]), span, band


def _empty_bins(ratio: Floats) -> int:
    """How many of the first bins lie beyond the sharp edge of a filter or a chirp.

    `ratio` is power over the noise's. This is the likeliest step between two mean levels.
    """
    if len(ratio) < 8:
        return 0
    outer = np.arange(1, round(0.6 * len(ratio)))
    sums = np.cumsum(ratio + 1e-30)
    outside, inside = sums[outer - 1] / outer, (sums[-1] - sums[outer - 1]) / (len(ratio) - outer)
    step = (inside > 3 * outside) & (outside < np.maximum(2, 0.005 * inside))
    misfit = outer * np.log(outside) + (len(ratio) - outer) * np.log(np.maximum(inside, 1e-30))
    return int(outer[step][np.argmin(misfit[step])]) if step.any() else 0


def find_arrival(
    received: Recording,
    compensate: Callable[[Recording], Recording],
    band: Span,
    narrow: bool,
    travel: float,
    origin: float | None,
) -> Arrival:
    """`compensate` takes out a known source. If `narrow`, the band shrinks to the signal's."""
    lead = received.start - compensate(cut(received, received.start, received.start + 0.1)).start
    reach = LONGEST_CALL / 2 + 0.3 * travel
    near = (-np.inf, np.inf) if origin is None else (origin, origin + 0.1 + 0.1 * travel)
    if len(received.samples) / received.rate > 2 * reach + lead:
        if origin is None:
            whole = compensate(_high_passed(received, band[0]))
            near = (_detect(whole, _noise(whole, band), band, travel, near)[0],) * 2
        received = cut(received, near[0] - reach, near[1] + reach + lead)
        near = near[0] - 0.2, near[1] + 0.2
    cleaned = _without_tones(_high_passed(received, band[0]), band)
    hertz, noise = _noise(cleaned, band)
    click = np.zeros(round((4 * lead + 4) * cleaned.rate))
    click[len(click) // 2] = 1
    response = compensate(Recording(click, cleaned.rate)).samples
    grid = fft.rfftfreq(len(response), 1 / cleaned.rate)
    gain = smoothed(grid, np.abs(fft.rfft(response)) ** 2, 0.02)
    noises = grid, np.interp(grid, hertz, noise) * gain
    sound = compensate(cleaned)
    peak, loud, found = _detect(sound, noises, band, travel, near)

    start = min(loud[0], np.inf if origin is None else origin) - 0.15 - 0.06 * travel
    end = max(loud[1] + 0.15 + 0.05 * travel, peak + 0.15 + 0.2 * travel)
    count = fft.next_fast_len(round((end - start) * sound.rate), real=True)
    first = round((start - sound.start) * sound.rate)
    start = sound.start + first / sound.rate
    frequencies = fft.rfftfreq(count, 1 / sound.rate)
    bins = slice(*np.searchsorted(frequencies, found if narrow else band).tolist())
    if bins.stop - bins.start > _MOST_BINS:
        raise InputError(
            f"the range and band need over {_MOST_BINS:,} frequencies. Check --range (m), or "
            "narrow --band"
        )
    if bins.stop - bins.start < 24:
        bins = slice(*np.searchsorted(frequencies, band).tolist())
    if bins.stop - bins.start < 24:
        raise InputError("the band is too narrow for modes to separate at this range. Widen --band")
    padded = np.pad(sound.samples, count)[first + count : first + 2 * count]
    spectrum = fft.rfft(padded * signal.windows.tukey(count, 0.06))[bins]
    frequencies = frequencies[bins]
    noise, power = count * np.interp(frequencies, *noises) + 1e-300, np.abs(spectrum) ** 2
    ratio, zone = power / noise, min(6 / frame_length(travel), np.ptp(frequencies) / 2)
    low = _empty_bins(ratio[frequencies < frequencies[0] + min(zone, 1.5 * frequencies[0])])
    high = _empty_bins(ratio[frequencies > frequencies[-1] - min(zone, frequencies[-1] / 2)][::-1])
    if len(ratio) - low - high >= 24:
        kept = slice(low, len(ratio) - high)
        frequencies, spectrum = frequencies[kept], spectrum[kept]
        noise, power = noise[kept], power[kept]
    level = smoothed(frequencies, power, 0.25, 16 * (frequencies[1] - frequencies[0]))
    level = np.maximum(level, smoothed(frequencies, noise, 0.25)) + 1e-6 * level.max() + 1e-300
    return Arrival(
        start=start,
        frequencies=frequencies,
        spectrum=spectrum / np.sqrt(level),
        noise=noise / level,
        recorded=(sound.start - start, min(sound.times[-1] - start, count / sound.rate)),
        loud=(loud[0] - start, loud[1] - start),
        peak=peak - start,
    )
