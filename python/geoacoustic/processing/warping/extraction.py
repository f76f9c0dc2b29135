"""From one hydrophone's recording to dispersion curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustic.io.audio import Recording
from geoacoustic.model.checks import InputError, whole
from geoacoustic.model.deferred import fft, ndimage, signal, xr
from geoacoustic.model.environment import Water
from geoacoustic.processing.source import Chirp, compensate_phase, deconvolve, resampled
from geoacoustic.processing.warping.curves import Curve, measure_curves
from geoacoustic.processing.warping.guide import find_guide

MOST_MODES = 40
_MOST_SAMPLES = 100_000  # of one arrival, after decimation


@dataclass(frozen=True)
class Choices:
    """What the user has decided. The rest is found from the recording."""

    origin: float | None = None
    band: tuple[float, float] | None = None
    modes: Sequence[int] = ()
    mode_bands: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    renumber: int = 0


def _band(
    recording: Recording, source: Recording | Chirp | None, spacing: float, choices: Choices
) -> tuple[float, float]:
    """By default from near mode 1's cut-off to where the first modes cannot be told apart."""
    low, high = source.band if isinstance(source, Chirp) else (spacing, 40 * spacing)
    low, high = choices.band or (low, min(high, 0.45 * recording.rate))
    if not 0 < 1.3 * low < high <= recording.rate / 2:
        raise InputError(
            f"the band {low:g} to {high:g} Hz is too narrow, or beyond half the sample rate of "
            f"{recording.rate:g} Hz. Check --band, --chirp and --water-depth"
        )
    return low, high


def _arrival(
    recording: Recording, band: tuple[float, float], travel: float, origin: float | None
) -> Recording:
    """The stretch around the strongest arrival, or the given origin."""
    if origin is None:
        sections = signal.butter(4, band, "bandpass", fs=recording.rate, output="sos")
        power = signal.sosfiltfilt(sections, recording.samples, padlen=0) ** 2
        smooth = ndimage.uniform_filter1d(
            power, max(1, round(0.03 * travel * recording.rate)), mode="constant"
        )
        origin = float(recording.times[np.argmax(smooth)])
    elif not recording.start <= origin <= recording.times[-1]:
        raise InputError(f"--origin is {origin:g} s, outside the recording. Give it in seconds")
    count = fft.next_fast_len(round((0.3 + 0.35 * travel) * recording.rate), real=True)
    if count > _MOST_SAMPLES:
        raise InputError(
            "the range and band need over 100,000 samples. Check --range (m), or narrow --band"
        )
    first = round((origin - 0.15 - 0.1 * travel - recording.start) * recording.rate)
    padded = np.pad(recording.samples, count)[first + count : first + 2 * count]
    taper = signal.windows.tukey(count, 0.1)
    return Recording(padded * taper, recording.rate, recording.start + first / recording.rate)


def _whitened(arrival: Recording, band: tuple[float, float]) -> tuple[Recording, slice]:
    """With a smooth, zero-phase gain, so that weak frequencies count too."""
    spectrum = fft.rfft(arrival.samples)
    frequencies = fft.rfftfreq(len(arrival.samples), 1 / arrival.rate)
    bins = slice(*np.searchsorted(frequencies, band).tolist())
    if len(spectrum[bins]) < 24:
        raise InputError("the band is too narrow for modes to separate at this range. Widen --band")
    power = ndimage.gaussian_filter1d(np.abs(spectrum[bins]) ** 2, len(spectrum[bins]) / 20)
    white = np.zeros_like(spectrum)
    white[bins] = spectrum[bins] / np.sqrt(power + 1e-4 * power.max() + 1e-300)
    return replace(arrival, samples=fft.irfft(white, len(arrival.samples))), bins


def _labelled(
    curves: list[Curve],
    received: Recording,
    arrival: Recording,
    band: tuple[float, float],
    origin: float,
) -> xr.Dataset:
    """The curves by point, and the signals around them, which the figure needs."""
    points = {
        "mode": ([np.full(len(curve.time), curve.mode) for curve in curves], "1"),
        "frequency": ([curve.frequency for curve in curves], "Hz"),
        "time": ([curve.time for curve in curves], "s"),
    }
    found = xr.Dataset(attrs={"origin": origin, "band": list(band)})
    for name, (parts, units) in points.items():
        found[name] = ("point", np.concatenate([np.empty(0, int), *parts]), {"units": units})
    ends = origin - 2, max(origin, arrival.times[-1]) + 6
    for name, sound in (("received", received), ("compensated", arrival)):
        near = slice(*np.searchsorted(sound.times, ends)) if sound is received else slice(None)
        found[name] = xr.DataArray(sound.samples[near], [(f"{name}_time", sound.times[near])])
    return found


def extract_curves(
    recording: Recording,
    source: Recording | Chirp | None,
    distance: float,
    water: Water,
    choices: Choices,
    show: Callable[[float, str], None] = lambda *_: None,
) -> xr.Dataset:
    """Times count from the start of the recording. Without a source, it is taken as an impulse."""
    travel = distance / water.bottom_speed
    spacing = water.bottom_speed / (2 * (water.depth or np.nan))  # between ideal cut-offs
    band = _band(recording, source, spacing, choices)
    received = resampled(recording, recording.rate / max(1, recording.rate // (3 * band[1])))
    if isinstance(source, Chirp):
        compensated = compensate_phase(received, source)
    else:
        compensated = deconvolve(received, source) if source else received
    arrival, bins = _whitened(_arrival(compensated, band, travel, choices.origin), band)

    # The user's numbers are those of the output.
    bands = {mode - choices.renumber: span for mode, span in choices.mode_bands.items()}
    wanted = {mode - choices.renumber for mode in choices.modes}
    modes = max(int(np.clip(0.5 * band[1] / spacing, 2, 12)), *wanted, *bands, 2)
    whole(modes, "the highest mode", 1, MOST_MODES)
    frequencies = fft.rfftfreq(len(arrival.samples), 1 / arrival.rate)[bins]
    origin = None if choices.origin is None else choices.origin - arrival.start
    guide = find_guide(
        frequencies, fft.rfft(arrival.samples)[bins], water, distance, modes, origin, show
    )
    show(0.95, "filtering the modes")
    curves = [
        Curve(curve.mode + choices.renumber, curve.frequency, curve.time + arrival.start)
        for curve in measure_curves(replace(arrival, start=0.0), bins, guide, spacing, bands)
        if curve.mode + choices.renumber >= 1
        and (not wanted or curve.mode in wanted)
        and (guide.significant or curve.mode in bands)
    ]
    return _labelled(curves, received, arrival, band, guide.origin + arrival.start).assign_attrs(
        travel=guide.travel,
        time_shift=[guide.origin + arrival.start - share * travel for share in (1.25, 0.75)],
    )
