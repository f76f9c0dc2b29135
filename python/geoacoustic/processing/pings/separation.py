"""The spectra of the direct and bottom paths, parted by windows and by steered nulls."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic.base.checks import Floats, InputError, quantities
from geoacoustic.base.deferred import fft, xr
from geoacoustic.forward.chirps import ramp
from geoacoustic.forward.nulls import MAX_LEAK, contamination, null_weights, steering
from geoacoustic.model.survey import (
    BOTTOM,
    BOTTOM_BOUNCES,
    DIRECT,
    Rays,
    Survey,
    overlaps,
)
from geoacoustic.processing.pings.geometry import CUT_OFF, OVERLAP, path_windows, rays_of
from geoacoustic.processing.pings.pulse import Pulse, gated, window_filter

DEPTH, MARGIN = 4.0, 0.0003
_GUARD = 1  # samples by which windows must miss each other, at each end
_MAX_DISTORTION = 0.05  # of the wanted path, by its own window
# A line's windows repeat, since they fall on whole samples.
_filter = lru_cache(maxsize=1024)(window_filter)


def sampled_windows(
    aligned: xr.DataArray, survey: Survey, rays: Rays, depth: float, margin: float
) -> tuple[NDArray[np.int64], list[float]]:
    """Each path's first and last sample by ping and receiver, and its expected power."""
    if "recorded" not in aligned.coords:
        raise InputError("these traces are not aligned. Pass them through `align`")
    seconds = path_windows(rays, survey, depth, margin) - float(aligned["time"][0])
    powers = survey.radiated() * 0.1**BOTTOM_BOUNCES
    return np.round(seconds * aligned.attrs["rate"]).astype(np.int64), powers.tolist()


def gate_samples(trace: NDArray[np.complex64], start: int, length: int) -> NDArray[np.complex64]:
    if start + length > trace.shape[-1]:
        raise InputError("the traces end within a window. Give `align` a greater length")
    return trace[..., start : start + length]


def _beams(
    traces: NDArray[np.complex64],
    pulse: Pulse,
    survey: Survey,
    arrivals: Floats,
    nulled: NDArray[np.bool_],
) -> list[NDArray[np.complex64]]:
    """One ping's beams on the direct and the bottom path, each by receiver and time."""
    length = traces.shape[-1]
    size = fft.next_fast_len(length)
    # The weights magnify whatever differs between phones, as a sudden end would.
    fade = ramp(np.arange(length, 0, -1) / (2 * pulse.pad)).astype(np.float32)
    spectra = fft.fft(traces * fade, size).swapaxes(0, 1)
    hertz = np.arange(size) * pulse.rate / size
    band = slice(*np.searchsorted(hertz, [pulse.bands[0][0], pulse.bands[-1][1]]))
    used = np.asarray(nulled.any(axis=(0, 1)))
    used[[DIRECT, BOTTOM]] = True
    wavenumbers = 2 * np.pi * hertz[band] / survey.sound_speed
    waves = steering(survey.phones(), wavenumbers, arrivals[:, used])
    beams = []
    for path in (DIRECT, BOTTOM):
        which = nulled[path][:, used].T
        some = which.any(axis=1)
        weights = null_weights(waves[path], waves[some] * which[some, None, :, None])
        beam = np.zeros(spectra.shape[1:], np.complex64)
        beam[:, band] = np.sum(weights * spectra[..., band], axis=0)
        beams.append(np.asarray(fft.ifft(beam)[:, :length], np.complex64))
    return beams


def separate(
    aligned: xr.DataArray,
    survey: Survey,
    frequencies: ArrayLike,
    *,
    depth: float = DEPTH,
    margin: float = MARGIN,
    nulls: bool = True,
) -> xr.Dataset:
    """Windows the direct and the bottom path, and takes their spectra.

    Args:
        aligned: What `align` or `remove_echo` returned.
        survey: What `read_survey` returned.
        frequencies: Where to take the spectra (Hz), as from `subfrequencies`.
        depth: That of the deepest wanted echo, below the seafloor (m).
        margin: How much each window is widened at each end (s).
        nulls: Whether tetrahedral elements steer nulls at the paths that overlap. Otherwise their
            first phones are used alone.

    Returns:
        The magnitudes `direct` and `bottom` by ping, receiver and frequency. `fault` marks what
        another path still spoils.
    """
    pulse, rays = Pulse.of(aligned), rays_of(aligned, survey)
    hertz = quantities(frequencies, "frequency", "frequencies", 2000)
    if pulse.spectra(hertz).sum(axis=0).min() < 0.5:
        raise InputError("a frequency lies outside the band that `matched_filter` kept")
    windows, powers = sampled_windows(aligned, survey, rays, depth, margin)
    steered, key = nulls and aligned.sizes["phone"] > 1, tuple(hertz.tolist())
    found = np.empty((2, *aligned.shape[:2], len(hertz)))
    spoilt = np.zeros(found.shape[1:], bool)
    for ping, traces in enumerate(aligned.values):
        own = Rays(rays.length[ping], rays.departure[ping], rays.arrival[ping])
        clash = overlaps(windows[ping] + [-_GUARD, _GUARD]) & survey.radiated()
        beams = _beams(traces, pulse, survey, own.arrival, clash) if steered else [traces[:, 0]] * 2
        for path in (DIRECT, BOTTOM):
            passed = np.zeros((*own.length.shape, len(hertz)))
            passed[clash[path]] = 1
            apart = np.where(clash[path], 0, powers).tolist()
            for receiver, bounds in enumerate(windows[ping].tolist()):
                row = [(*pair, power) for pair, power in zip(bounds, apart[receiver], strict=True)]
                start, length, heard, others = gated(pulse, row, path)
                window = _filter(pulse, key, length, heard)
                samples = gate_samples(beams[path][receiver], start, length)
                found[path, ping, receiver] = np.abs(samples @ window.matrix)
                passed[receiver, others] = window.passed
                spoilt[ping, receiver] |= window.error > _MAX_DISTORTION
            nulled = clash[path] if steered else None
            leak, _ = contamination(survey, own, hertz, path, passed, nulled, depth)
            spoilt[ping] |= leak > MAX_LEAK
    ends = windows[..., BOTTOM, 1] / pulse.rate + float(aligned["time"][0])
    fault = aligned["fault"].values
    fault = np.where((fault == 0) & (ends > aligned["recorded"].values), CUT_OFF, fault)[..., None]
    fault = np.where((fault == 0) & spoilt, OVERLAP, fault).astype(np.int8)
    grid = ("ping", "receiver", "frequency")
    coords = {
        k: v.variable for k, v in aligned.coords.items() if v.dims in (("ping",), ("receiver",))
    }
    return xr.Dataset(
        {"direct": (grid, found[DIRECT]), "bottom": (grid, found[BOTTOM]), "fault": (grid, fault)},
        coords | {"frequency": hertz},
    )
