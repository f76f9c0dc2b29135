"""Figures of the layers' own parameters, which mean something only at one layer count."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.plot.style import BLUE, ORANGE, canvas, group, label

_MOST_PARAMETERS = 48


def parameters(result: xr.DataTree) -> dict[str, Floats]:
    """The draws that have the likeliest count of interfaces, best first, by label."""
    posterior, layers = group(result, "posterior"), group(result, "layers")
    counts = posterior["interfaces"].values.ravel()
    count = np.bincount(counts).argmax()
    fits = group(result, "sample_stats")["log_likelihood"].values.ravel()
    chosen = np.flatnonzero(counts == count)
    chosen = chosen[np.argsort(-fits[chosen], kind="stable")]
    found = {}
    for index in range(count + 1):
        where = f"Layer {index + 1}" if index < count else "Half-space"
        for values in layers.values():
            if values.ndim == 3:
                found[f"{where}: {label(values)}"] = values.values[..., index].ravel()[chosen]
    for name, values in posterior.items():
        if values.ndim == 2 and name not in ("interfaces", "speed_ratio"):
            found[label(values)] = values.values.ravel()[chosen]
    return {name: values for name, values in found.items() if np.isfinite(values).all()}


def _varying(result: xr.DataTree) -> dict[str, Floats]:
    found = [(name, values) for name, values in parameters(result).items() if np.ptp(values) > 0]
    if not found:
        raise InputError("no parameter of this result varies")
    return dict(found[:_MOST_PARAMETERS])


def marginals(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Each layer's parameters at the likeliest layer count, with the best draw's marked.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    found = _varying(result)
    columns = min(len(found), 6)
    rows = -(-len(found) // columns)
    figure = canvas(figure, max(2 * columns, 4), 1.8 * rows)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (name, values) in zip(panels, found.items(), strict=False):
        axes.hist(values, 30, color=BLUE)
        axes.axvline(values[0], color=ORANGE, lw=1.2)
        axes.set_xlabel(name.replace(": ", "\n"), fontsize="small")
        axes.set_yticks([])
        axes.tick_params(labelsize="small")
        axes.locator_params("x", nbins=3)
        axes.ticklabel_format(axis="x", useOffset=False)
    for axes in panels[len(found) :]:
        axes.set_visible(False)
    return figure


def correlations(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The correlations between the layers' parameters, at the likeliest layer count.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    found = _varying(result)
    names = [name.partition(" (")[0] for name in found]
    size = min(4 + 0.25 * len(names), 11)
    figure = canvas(figure, size + 1.2, size)
    axes = figure.subplots()
    image = axes.imshow(np.atleast_2d(np.corrcoef([*found.values()])), "RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
    axes.set_yticks(range(len(names)), names, fontsize="small")
    figure.colorbar(image, ax=axes, label="Correlation", shrink=0.8)
    return figure


def model_selection(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The best fit, the parameters and BIC by layer count, for `method = "anneal"`.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    found = group(result, "model_selection")
    counts = found["interfaces"].values
    figure = canvas(figure, 12, 3)
    for axes, name in zip(
        figure.subplots(1, 3), ("log_likelihood", "parameters", "bic"), strict=True
    ):
        values = np.where(np.isfinite(found[name]), found[name], np.nan)
        axes.plot(counts, values, "o-", color=BLUE)
        axes.set(xlabel="Layers over the half-space", ylabel=label(found[name]), xticks=counts)
        if name == "bic" and np.isfinite(values).any():
            axes.plot(counts[np.nanargmin(values)], np.nanmin(values), "o", color=ORANGE, ms=10)
    return figure
