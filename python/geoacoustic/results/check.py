"""Measured transmission loss against what a result predicts."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES
from geoacoustic.io.loss import Losses, Windows

_NOISY_DRAWS = 4000  # at least, so that the bands with errors are smooth
_DECIBELS = {"units": "dB"}


def check(
    data: Losses,
    averaging: float,
    level: float | None,
    sigma: Floats | None,
    model: Callable[[Windows], Floats],
) -> xr.Dataset:
    """With no `level`, each draw takes the one that fits it best at each frequency.

    `sigma` holds draws of the errors' deviation, if it is known. `model` gives the loss by draw
    and window, at one frequency.
    """
    windows, parts = Windows(data, averaging), []
    for frequency in windows.frequencies:
        own = Windows(data.where(data.frequency == frequency), averaging)
        predicted = model(own)
        fitted = np.mean(own.loss - predicted, axis=1, keepdims=True)
        levels = fitted if level is None else np.full_like(fitted, level)
        parts.append((predicted + levels, np.median(levels)))
    draws = np.hstack([predicted for predicted, _ in parts])

    def by_tone(values: Floats) -> Floats:
        return np.bincount(windows.tone, values) / np.bincount(windows.tone)

    misses = windows.loss - np.median(draws, axis=0)
    found = xr.Dataset(
        {
            "measured_loss": ("window", windows.loss, _DECIBELS),
            "level": ("tone", [each for _, each in parts], _DECIBELS),
            "rms_miss": ("tone", np.sqrt(by_tone(misses**2)), _DECIBELS),
        },
        windows.coordinates("window", "window_") | {"tone": windows.frequencies},
    )
    kinds = {"": draws}
    if sigma is not None:
        random, many = (
            np.random.default_rng(0),
            draws.repeat(-(-_NOISY_DRAWS // len(draws)), axis=0),
        )
        kinds["_with_errors"] = random.normal(many, random.choice(sigma, (len(many), 1)))
    for suffix, values in kinds.items():
        bands = np.quantile(values, QUANTILES, axis=0)
        inside = (bands[0] <= windows.loss) & (windows.loss <= bands[-1])
        found[f"predicted_loss{suffix}"] = (("quantile", "window"), bands, _DECIBELS)
        found[f"share_inside{suffix}"] = ("tone", by_tone(inside))
    return found


def verdicts(checked: xr.Dataset) -> Iterator[str]:
    """A sentence for each frequency."""
    for tone in checked["tone"].values:
        own, count = checked.sel(tone=tone), np.sum(checked["window_tone"].values == tone)
        wider = own.get("share_inside_with_errors")
        yield (
            f"At {tone:g} Hz, {own['share_inside'].item():.0%} of {count:,} measured values lie "
            "inside the 95% band"
            + ("" if wider is None else f", and {wider.item():.0%} with the run's errors added")
            + f". They miss its median by {own['rms_miss'].item():.2f} dB rms, at a level of "
            f"{own['level'].item():.1f} dB."
        )
