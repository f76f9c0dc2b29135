"""Means over neighbouring gathers, with errors from their scatter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.base.checks import InputError, numbers, whole
from geoacoustic.base.deferred import ndimage, xr

_HARMLESS = 0.02  # a scatter in |R| that is never screened, however quiet the rest of the line


def stack(
    gathers: xr.Dataset,
    members: int = 11,
    step: int = 1,
    *,
    sigma_factor: ArrayLike = 1.0,
    pooling: int = 1,
    least_sigma: float = 0.002,
    debias: bool = False,
) -> xr.Dataset:
    """Averages neighbouring gathers. A datum needs most of its members.

    Args:
        gathers: What `gather` or `remove_artefact` returned.
        members: How many gathers make a stack.
        step: A stack is made around every this many gathers.
        sigma_factor: Multiplies `sigma`: one number, or one for each band.
        pooling: Over how many neighbouring receivers the variances are pooled.
        least_sigma: The smallest `sigma` to give.
        debias: Whether to undo the rise that noise gives a magnitude, on the view that all the
            scatter is noise.

    Returns:
        The mean `magnitude`, the members' standard deviation `scatter`, and the standard error
        `sigma`. Stacks of one have neither of the last two.
    """
    members, step = whole(members, "stack", 1, 1000), whole(step, "step", 1, 1000)
    scale, values = numbers(sigma_factor, "sigma_factor"), gathers["magnitude"].values
    if scale.shape not in ((), values.shape[2:]) or not np.all((scale > 0) & (scale <= 100)):
        raise InputError(
            f"sigma_factor must be one number, or {values.shape[2]}, between 0 and 100"
        )
    labels = gathers["gather"].values
    low, high = labels - (members - 1) // 2, labels + members // 2
    kept = np.flatnonzero((low >= labels[:1]) & (high <= labels[-1:]) & (labels % step == 0))
    starts, stops = np.searchsorted(labels, low[kept]), np.searchsorted(labels, high[kept], "right")

    def summed(array: np.ndarray) -> np.ndarray:
        sums = [array[start:stop].sum(axis=0) for start, stop in zip(starts, stops, strict=True)]
        return np.reshape(sums, (len(kept), *array.shape[1:]))

    counts = summed(~np.isnan(values)).astype(float)
    counts[2 * counts <= members] = np.nan
    mean = summed(np.nan_to_num(values)) / counts
    grid = gathers["magnitude"].dims
    stacks = gathers.isel(gather=kept).assign(magnitude=(grid, mean))
    for name in ("angle", "height", "water_depth", "position"):
        sums = summed(gathers[name].values)
        stacks[name] = (gathers[name].dims, (sums.T / (stops - starts)).T)
    if members == 1:
        return stacks
    variance = np.maximum(summed(np.nan_to_num(values) ** 2) - counts * mean**2, 0) / (counts - 1)
    known, window = ~np.isnan(variance), np.ones(whole(pooling, "pooling", 1, 1000))
    pooled, shares = (
        ndimage.convolve1d(array, window, axis=1, mode="constant")
        for array in (np.nan_to_num(variance), known.astype(float))
    )
    pooled /= np.maximum(shares, 1)
    if debias:
        stacks["magnitude"] = (grid, np.sqrt(np.maximum(mean**2 - pooled, mean**2 / 4)))
    squares, present = np.nansum(variance, axis=(1, 2)), known.sum(axis=(1, 2))
    return stacks.assign(
        scatter=(grid, np.sqrt(variance)),
        sigma=(grid, np.maximum(np.sqrt(pooled / counts) * scale, least_sigma)),
        variability=("gather", np.sqrt(squares / np.where(present, present, np.nan))),
    )


def screening_limit(threshold: float, typical: float) -> float:
    return max(threshold * typical, _HARMLESS)


def screen(stacks: xr.Dataset, threshold: float = 2.0, typical: float | None = None) -> xr.Dataset:
    """Drops the stacks that scatter too much.

    In those that stay, it masks any datum whose own scatter is over three times the limit.

    Args:
        stacks: What `stack` returned.
        threshold: The limit on a stack's rms scatter, as a multiple of `typical`.
        typical: The line's typical rms scatter. By default it is the median of these stacks.

    Returns:
        The screened stacks.
    """
    if "variability" not in stacks:
        raise InputError("screening needs stacks of at least two gathers")
    if not threshold > 1:
        raise InputError(f"screen is {threshold:g}, but is a factor above 1")
    typical = float(stacks["variability"].median()) if typical is None else typical
    limit = screening_limit(threshold, typical)
    kept = stacks.isel(gather=stacks["variability"].values <= limit)
    return kept.assign(magnitude=kept["magnitude"].where(kept["scatter"] <= 3 * limit))
