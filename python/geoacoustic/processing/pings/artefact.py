"""The pattern over angle that stays the same along a whole line (Sonnemann et al. 2024)."""

from __future__ import annotations

import numpy as np

from geoacoustic.base.checks import InputError, whole
from geoacoustic.base.deferred import xr


def find_artefact(mean: xr.Dataset, order: int = 5) -> xr.Dataset:
    """Finds a pattern along angle that every gather shares, by fitting a polynomial to each band.

    The seabed's own pattern averages out only if its layers change along the line. On a uniform
    line it is taken for the artefact.

    Args:
        mean: The mean over the line, `gathers.mean("gather")`.
        order: The polynomial's order.

    Returns:
        The artefact, for `remove_artefact`.
    """
    whole(order, "artefact_order", 0, 12)
    if mean["magnitude"].dims != ("receiver", "frequency"):
        raise InputError('pass the mean over the line, as in gathers.mean("gather")')
    values, angles = mean["magnitude"].values, mean["angle"].values
    smooth = values.copy()
    for band, column in enumerate(values.T):
        known = np.flatnonzero(~np.isnan(column))
        if len(known) > 2 * (order + 2):
            # With equal weights the polynomial bends to the last teeth at each end.
            weights = np.ones(len(known))
            weights[[0, 1, -2, -1]] = np.sqrt([0.25, 0.75, 0.75, 0.25])
            fit = np.polynomial.Legendre.fit(angles[known], column[known], order, w=weights)
            smooth[known, band] = fit(angles[known])
    return xr.Dataset({"mean": mean["magnitude"], "smooth": mean["magnitude"].copy(data=smooth)})


def remove_artefact(gathers: xr.Dataset, artefact: xr.Dataset, how: str = "subtract") -> xr.Dataset:
    """Takes the mean's departure from the polynomial out of every gather.

    Args:
        gathers: What `gather` returned.
        artefact: What `find_artefact` returned.
        how: "subtract", as the paper does, or "divide", which better meets an error of gain.

    Returns:
        The corrected gathers.
    """
    if how not in ("subtract", "divide"):
        raise InputError(f'how must be "subtract" or "divide", not {how!r}')
    mean, smooth, magnitude = artefact["mean"], artefact["smooth"], gathers["magnitude"]
    if how == "subtract":
        return gathers.assign(magnitude=magnitude - (mean - smooth))
    return gathers.assign(magnitude=magnitude * (smooth / mean.where(mean > 0)))
