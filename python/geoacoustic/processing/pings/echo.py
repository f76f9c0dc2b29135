"""Coherent removal of the echo from the vehicle's own body (Sonnemann et al. 2024)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import fft, xr
from geoacoustic.model.survey import DIRECT, Survey
from geoacoustic.processing.pings.geometry import rays_of
from geoacoustic.processing.pings.pulse import Pulse, gated, window_filter
from geoacoustic.processing.pings.separation import DEPTH, MARGIN, gate_samples, sampled_windows

_filter = lru_cache(maxsize=160)(window_filter)
_POWER = 0.1  # expected, beside the direct pulse's


def remove_echo(
    aligned: xr.DataArray,
    survey: Survey,
    delay: float,
    spread: float = 0.0,
    *,
    depth: float = DEPTH,
    margin: float = MARGIN,
) -> xr.DataArray:
    """Subtracts an echo of the direct pulse, such as that from the vehicle.

    Its ratio to the direct pulse is measured, by ping and frequency, at the receivers where it
    stands clear of other paths. That ratio times each trace's own direct pulse is subtracted.

    Args:
        aligned: What `align` returned.
        survey: What `read_survey` returned.
        delay: How long the echo follows the direct pulse (s).
        spread: How much longer it rings (s).
        depth: That of the deepest wanted echo, below the seafloor (m).
        margin: How much each window is widened at each end (s).

    Returns:
        The traces without the echo.
    """
    pulse, rays = Pulse.of(aligned), rays_of(aligned, survey)
    windows, powers = sampled_windows(aligned, survey, rays, depth, margin)
    least = survey.pulse_length + 2 * margin + 2 / pulse.rate
    if not (least < delay <= 0.05 and 0 <= spread <= 0.02):
        raise InputError(
            f"the echo's delay must lie between {least:.2g} and 0.05 s, and its spread below "
            "0.02 s. If they are in ms, convert them"
        )
    own = windows[0, 0, DIRECT] + np.round(np.array([delay, delay + spread]) * pulse.rate)
    echo = (int(own[0]), int(own[1]), _POWER)
    size = fft.next_fast_len(echo[1] + pulse.reach)
    shape = pulse.spectra(np.arange(size) * pulse.rate / size).sum(axis=0)
    bins = np.flatnonzero(shape)
    key = tuple((bins * pulse.rate / size).tolist())
    cleaned = aligned.values.copy()
    kept = min(size, cleaned.shape[-1])
    for ping, traces in enumerate(cleaned):
        live = aligned["fault"].values[ping] == 0
        spectra = np.zeros((2, *traces.shape[:2], len(bins)), complex)
        weights = np.zeros((len(traces), 1, len(bins)))
        for receiver in np.flatnonzero(live):
            pairs = windows[ping, receiver].tolist()
            row = [(a, b, p) for (a, b), p in zip(pairs, powers, strict=True)] + [echo]
            clear = all(a > echo[1] or b < echo[0] or not p for a, b, p in row[:-1])
            for part, path in enumerate([DIRECT, len(row) - 1][: 1 + clear]):
                start, length, heard, _ = gated(pulse, row, path)
                window = _filter(pulse, key, length, heard)
                found = gate_samples(traces[receiver], start, length) @ window.matrix
                spectra[part, receiver] = found * np.exp(-2j * np.pi * bins * start / size)
            if clear:
                doubt = window.error**2 + np.sum(window.passed**2, axis=0)
                weights[receiver] = 1 / (doubt + 1e-4)
        if live.any() and not weights.any():
            raise InputError(
                f"ping {aligned['ping'].values[ping]}: other paths overlap the echo at every "
                "receiver, so it cannot be measured. Check its delay, or leave it out"
            )
        direct, heard_echo = spectra
        power = np.sum(weights * np.abs(direct) ** 2, axis=(0, 1))
        ratio = np.sum(weights * heard_echo * direct.conj(), axis=(0, 1)) / np.maximum(
            power, 1e-300
        )
        model = np.zeros((*traces.shape[:2], size), np.complex64)
        model[..., bins] = ratio * direct * shape[bins]
        traces[..., :kept] -= fft.ifft(model)[..., :kept]
    return aligned.copy(data=cleaned)
