"""Figures of the fit to pressure on an array."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoacoustic.base.checks import InputError
from geoacoustic.plot.figures import MOST_ROWS, Figures
from geoacoustic.plot.page import section
from geoacoustic.plot.style import (
    BANDS,
    BLUE,
    ORANGE,
    canvas,
    draw_autocorrelation,
    draw_histogram,
    group,
    label,
)
from geoacoustic.plot.water import water_sections

_MOST_PANELS = 12


def _draw_loss(axes: Axes, summary: xr.Dataset, observed: xr.Dataset, scan: bool) -> None:
    place = observed["receiver_range" if scan else "receiver_depth"].values
    order = np.argsort(place)
    fill = axes.fill_between if scan else axes.fill_betweenx
    for name, alpha, text in BANDS:
        lower, _, upper = summary[name].values[:, order]
        fill(place[order], lower, upper, color=BLUE, alpha=alpha, lw=0.6, label=text)
    loss = observed["transmission_loss"].values
    axes.plot(*((place, loss) if scan else (loss, place)), "k.", ms=4, label="data")
    names = label(observed["receiver_range" if scan else "receiver_depth"]), "Loss (dB)"
    axes.set(xlabel=names[not scan], ylabel=names[scan])
    axes.invert_yaxis()


def data_fit(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary, observed = group(result, "summary"), group(result, "observed_data")
    depths, ranges = observed["receiver_depth"].values, observed["receiver_range"].values
    scan = len(np.unique(ranges)) > len(np.unique(depths))
    other = depths if scan else ranges
    lines = np.unique(other) if len(np.unique(other)) <= len(other) / 3 else [None]
    every = [(f, line) for f in range(observed.sizes["frequency"]) for line in lines]
    shown = every[:: -(-len(every) // _MOST_PANELS)]
    columns = min(len(shown), 1 + (len(shown) > 2) if scan else 6 if len(shown) > 8 else 4)
    rows = -(-len(shown) // columns)
    figure = canvas(figure, 12, 0.6 + (2.8 if scan else 3.8) * rows)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (f, line) in zip(panels, shown, strict=False):
        own = {"frequency": f, "receiver": np.flatnonzero((other == line) | (line is None))}
        _draw_loss(axes, summary.isel(own), observed.isel(own), scan)
        where = f", {line:g} m" if len(lines) > 1 else ""
        axes.set_title(f"{observed['frequency'].values[f]:.4g} Hz{where}", fontsize="medium")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def residuals(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary = group(result, "summary")
    values = summary["standardised_residual"].values
    figure = canvas(figure, 12, 3.4)
    power, histogram, correlation = figure.subplots(1, 3)
    lower, median, upper = summary["bartlett_power"].values
    power.errorbar(summary["frequency"], median, [median - lower, upper - median], fmt="o", c=BLUE)
    power.set(xlabel=label(summary["frequency"]), ylabel="Bartlett power", ylim=(0, 1.03))
    draw_histogram(histogram, values[~np.isnan(values)], 24)
    histogram.legend(frameon=False)
    draw_autocorrelation(correlation, values.reshape(-1, values.shape[-1]), "residuals")
    correlation.set_xlabel("Lag (receivers)")
    correlation.legend(frameon=False)
    return figure


def ambiguity(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Bartlett power against the source's range and depth, for the best seabed of field data.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    summary = group(result, "summary")
    if "ambiguity" not in summary:
        raise InputError("this result has no ambiguity surface; only field data give one")
    surface = summary["ambiguity"]
    figure = canvas(figure, 12, 4.2)
    axes = figure.subplots()
    x, y = surface["trial_range"], surface["trial_depth"]
    mesh = axes.pcolormesh(x, y, surface.values.T, cmap="viridis", vmin=0, vmax=1, rasterized=True)
    figure.colorbar(mesh, ax=axes, label="Bartlett power, mean over frequency", pad=0.01)
    i, j = np.unravel_index(np.argmax(surface.values), surface.shape)
    axes.plot(x[i], y[j], "o", mfc="none", mec=ORANGE, ms=16, mew=1.5)
    listed = group(result, "observed_data")["receiver_range"].values.any()
    axes.set(xlabel="Added to each receiver's range (m)" if listed else label(x), ylabel=label(y))
    axes.invert_yaxis()
    return figure


def _rows(summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    counts = summary["independent_receivers"].values[:MOST_ROWS]
    yield "Independent receivers, by frequency", ", ".join(f"{count:.0f}" for count in counts)


def _sections(result: xr.DataTree, prefix: str) -> Iterator[str]:
    yield from water_sections(result, prefix)
    if "ambiguity" in result["summary"]:
        yield section(
            f"{prefix}Ambiguity surface",
            "With all else as in the best draw. A second peak near the first's height is a rival.",
            ambiguity(result, figure=Figure()),
        )


FIGURES = Figures(
    data_fit, residuals, "Their level is set by the source that fits best.", _rows, _sections, True
)
