"""Common-depth-point gathers."""

from __future__ import annotations

import numpy as np

from geoacoustic.base.checks import InputError
from geoacoustic.base.deferred import xr


def gather(ratios: xr.Dataset, spacing: float, width: float | None = None) -> xr.Dataset:
    """Gathers the receivers that saw one place on the seabed.

    Each receiver gives the ping whose specular point is nearest. There is a gather at every
    multiple of `spacing` that the whole array has passed over, and gather n lies at n × `spacing`.

    Args:
        ratios: What `band_average` returned.
        spacing: Between gathers (m).
        width: Of the stretch around a gather in which a specular point must lie (m). The default,
            1.4 × `spacing`, leaves no holes when the speed wavers.

    Returns:
        The same variables, by gather in place of ping.
    """
    width = 1.4 * spacing if width is None else width
    if not (0.01 <= spacing <= 1e4 and 0.01 <= width <= 1e4):
        raise InputError("the gathers' spacing and width must lie between 0.01 and 10,000 m")
    specular, position = ratios["specular"].values, ratios["position"].values
    for index in np.flatnonzero(~(np.diff(position, prepend=position[0]) >= 0))[:1]:
        raise InputError(
            f"ping {ratios['ping'].values[index]} is at {position[index]:g} m, but positions are "
            "distances along the track and may not fall. Correct the navigation, or split the line"
        )
    numbers = np.unique(np.round(specular / spacing)).astype(np.int64)
    covered = (specular[0].max() <= numbers * spacing) & (numbers * spacing <= specular[-1].min())
    numbers = numbers[covered]
    centres = numbers * spacing
    pings = np.empty((len(centres), specular.shape[1]), int)
    for receiver, points in enumerate(specular.T):
        order = np.argsort(points, kind="stable")
        pings[:, receiver] = order[
            np.searchsorted(points[order][1:] + points[order][:-1], 2 * centres)
        ]
    cells = pings, np.arange(specular.shape[1])
    inside = np.abs(specular[cells] - centres[:, None]) <= width / 2 + 1e-9
    grid = ("gather", "receiver", "frequency")
    return xr.Dataset(
        {
            "magnitude": (
                grid,
                np.where(inside[..., None], ratios["magnitude"].values[cells], np.nan),
            ),
            "angle": (grid[:2], ratios["angle"].values[cells]),
            "height": ("gather", ratios["height"].values[pings].mean(axis=1)),
            "water_depth": ("gather", ratios["water_depth"].values[pings].mean(axis=1)),
            "position": ("gather", centres),
        },
        {
            "gather": numbers,
            "receiver": ratios["receiver"].values,
            "frequency": ratios["frequency"].values,
        },
    )
