"""Matched filtering, and setting each trace's clock by its direct arrival."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic.base.checks import InputError, quantities
from geoacoustic.base.deferred import fft, xr
from geoacoustic.forward.chirps import check_rate, transmitted
from geoacoustic.model.survey import BOTTOM, DIRECT, Survey
from geoacoustic.processing.pings.geometry import SILENT, rays_of
from geoacoustic.processing.pings.pulse import Pulse

_SURROUND = 800.0  # Hz kept on each side of the wanted frequencies, to keep the pulse short
_WATER_LEVEL = 1e-3
_CLEAR = 6.0  # times the lower quartile of the envelope; noise reaches it once in 30,000 samples


def bands_for(survey: Survey, frequencies: ArrayLike | None) -> tuple[tuple[float, float], ...]:
    """The parts of the chirps that these frequencies need."""
    if frequencies is None:
        return tuple(survey.bands)
    hertz, bands = quantities(frequencies, "frequency", "frequencies"), []
    for low, high in survey.bands:
        inside = hertz[(hertz > low) & (hertz < high)].tolist()
        if inside:
            bands.append((max(low, min(inside) - _SURROUND), min(high, max(inside) + _SURROUND)))
    level = Pulse(tuple(bands), 1.0).spectra(hertz).sum(axis=0) if bands else 0 * hertz
    if level.min() < 0.5:
        usable = ", ".join(
            f"{b[0] + Pulse.edge(b) / 2:g} to {b[1] - Pulse.edge(b) / 2:g}" for b in survey.bands
        )
        raise InputError(
            f"{hertz[level.argmin()]:g} Hz lies outside the chirps, or at an edge. Keep every "
            f"band, with its width, within {usable} Hz"
        )
    return tuple(bands)


@lru_cache(maxsize=2)
def _gain(survey: str, rate: float, length: int, pulse: Pulse, size: int) -> NDArray[np.complex64]:
    """The replica's conjugate over its power, so that the chirps' ripples go too."""
    sent = transmitted(Survey.model_validate_json(survey), rate, length)[:size]
    gain = np.zeros(len(sent), complex)
    for shape in pulse.spectra(np.arange(len(sent)) * rate / length):
        power = np.abs(sent) ** 2
        gain += shape * sent.conj() / np.maximum(power, _WATER_LEVEL * power[shape > 0].max())
    return gain.astype(np.complex64)


def matched_filter(
    pings: xr.DataArray, survey: Survey, frequencies: ArrayLike | None = None
) -> xr.DataArray:
    """Compresses every chirp at once.

    Args:
        pings: What `locate` returned.
        survey: What `read_survey` returned.
        frequencies: If given, only the part of the spectrum that these need is kept (Hz).

    Returns:
        The analytic signal, with fewer samples.
    """
    times = pings["time"].values
    rate = round(float((len(times) - 1) / (times[-1] - times[0])), 3)
    check_rate(survey, rate)
    lags = len(times) / rate - survey.transmission
    if lags <= 0:
        raise InputError(
            f"the records last {len(times) / rate:.3g} s, and the chirps "
            f"{survey.transmission:g} s. If they are already compressed, give the chirps 0 s"
        )
    bands = bands_for(survey, frequencies)
    lead = Pulse(bands, rate).reach
    length = fft.next_fast_len(len(times) + 2 * lead, real=True)
    size = fft.next_fast_len(round(1.2 * bands[-1][1] * length / rate))
    pulse = Pulse(bands, rate * size / length)
    gain = _gain(survey.model_dump_json(exclude_none=True), rate, length, pulse, size)
    samples = pings.values.astype(np.float32, copy=False)
    if (broken := ~np.isfinite(samples.sum(axis=-1, keepdims=True))).any():
        samples = np.where(broken, np.float32(0), samples)
    spectra = fft.rfft(samples, length)[..., : len(gain)] * gain
    kept = np.arange(-pulse.reach, round(lags * pulse.rate))
    values = np.take(fft.ifft(spectra, size, overwrite_x=True), kept, axis=-1, mode="wrap")
    coords = {k: v for k, v in pings.coords.items() if "time" not in v.dims}
    coords["time"] = xr.DataArray(times[0] + kept / pulse.rate, dims="time")
    return xr.DataArray(values, coords, pings.dims, attrs={"bands": bands, "rate": pulse.rate})


def align(compressed: xr.DataArray, survey: Survey, length: float = 0.05) -> xr.DataArray:
    """Times each trace from its direct arrival.

    One delay is found for each ping, so the trigger need not be exact.

    Args:
        compressed: What `matched_filter` returned.
        survey: What `read_survey` returned.
        length: How much to keep after the bottom's arrival (s).

    Returns:
        The traces. The coordinate `fault` marks dead ones, and `recorded` is where each one's
        record ends.
    """
    pulse, rays = Pulse.of(compressed), rays_of(compressed, survey)
    direct = rays.length[..., DIRECT] / survey.sound_speed * pulse.rate
    moveout = direct - direct.min(axis=1, keepdims=True)
    latest = np.max(rays.length[..., BOTTOM] - rays.length[..., DIRECT]) / survey.sound_speed
    values, total = compressed.values, compressed.sizes["time"]
    if latest * pulse.rate + moveout.max() + 4 > total - pulse.reach:
        raise InputError(
            f"the bottom's echo comes {latest:.3g} s after the direct pulse, when the records have "
            "ended. Check the depths, the offsets, the sample rate and the chirps' durations"
        )
    before, after = pulse.reach, round((latest + length) * pulse.rate)
    size = fft.next_fast_len(before + after + 2 * pulse.pad)
    aligned = np.empty((*values.shape[:3], before + after), np.complex64)
    fault, recorded = np.zeros(direct.shape, np.int8), np.empty(direct.shape)
    for index, ping in enumerate(values):
        envelope = np.abs(ping[:, 0])
        first = _direct_arrival(envelope, moveout[index]) + moveout[index]
        whole = np.floor(first).astype(int)
        where = whole[:, None] + np.arange(size) - before - pulse.pad
        part = np.take_along_axis(ping, np.clip(where, 0, total - 1)[:, None], axis=-1)
        part *= ((where >= 0) & (where < total))[:, None]
        turn = np.exp(2j * np.pi * np.outer(first - whole, np.arange(size) / size))
        shifted = fft.ifft(fft.fft(part) * turn.astype(np.complex64)[:, None])
        aligned[index] = shifted[..., pulse.pad : pulse.pad + before + after]
        floor = np.quantile(np.abs(ping[..., :: max(1, total // 100)]), 0.25, axis=-1)
        peak = np.abs(aligned[index, ..., before - 1 : before + 2]).max(axis=-1)
        fault[index] = SILENT * np.any(peak <= _CLEAR * floor, axis=-1)
        recorded[index] = (total - first) / pulse.rate
    coords = {k: v.variable for k, v in compressed.coords.items() if "time" not in v.dims}
    coords["time"] = xr.Variable("time", np.arange(-before, after) / pulse.rate)
    coords["fault"] = xr.Variable(("ping", "receiver"), fault)
    coords["recorded"] = xr.Variable(("ping", "receiver"), recorded)
    return xr.DataArray(aligned, coords, compressed.dims, attrs=compressed.attrs)


def _direct_arrival(envelope: NDArray[np.float32], moveout: NDArray[np.float64]) -> float:
    """The sample at which the envelopes' product along the moveout is greatest.

    A product, unlike a sum, cannot be won by a bottom echo that is louder at a few receivers.
    """
    levels = np.log(envelope + 0.01 * envelope.max(axis=1, keepdims=True) + np.float32(1e-30))
    count = levels.shape[1] - int(moveout.max()) - 1
    score = np.zeros(count)
    for row, shift in zip(levels, moveout.tolist(), strict=True):
        start, share = int(shift), shift % 1
        score += (1 - share) * row[start : start + count] + share * row[
            start + 1 : start + count + 1
        ]
    best = int(np.argmax(score[1:-1])) + 1
    left, middle, right = score[best - 1 : best + 2]
    bend = 2 * middle - left - right
    return best + (float(np.clip((right - left) / (2 * bend), -1, 1)) if bend > 0 else 0.0)


def seafloor_error(aligned: xr.DataArray, survey: Survey) -> float:
    """By how much the first ping's echo says that its height (m) is above the one given."""
    ping, offsets = aligned[:1], np.array(survey.offsets)[:, None]
    rays, live = rays_of(ping, survey), np.flatnonzero(ping["fault"].values[0] == 0)
    if not len(live):
        return np.nan
    height = np.sqrt(rays.length[0, 0, BOTTOM] ** 2 - offsets[0, 0] ** 2)
    step = survey.sound_speed / aligned.attrs["rate"] / 2
    trials = np.arange(0.6 * height, 1.4 * height, step)
    delays = (np.hypot(offsets, trials) - rays.length[0, :, DIRECT, None]) / survey.sound_speed
    envelope, times = np.abs(ping.values[0, :, 0]), ping["time"].values
    levels = [np.interp(delays[i], times, envelope[i], right=0) / envelope[i].max() for i in live]
    clear = delays[live] > survey.pulse_length + 4 / aligned.attrs["rate"]  # of the direct pulse
    logs = np.sum(np.log(np.add(levels, 0.003)) * clear, axis=0) / np.maximum(clear.sum(axis=0), 1)
    score = np.exp(logs) * (3 * clear.sum(axis=0) >= len(live))
    # The seafloor is the first strong echo, though seldom the strongest.
    peaks = (score > 0.6 * score.max()) & (np.diff(score, append=0) < 0)
    return float(trials[np.argmax(peaks)] - height) if peaks.any() else np.nan
