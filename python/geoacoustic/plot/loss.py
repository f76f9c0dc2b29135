"""Figures of the fit to transmission loss."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.base.checks import Floats
from geoacoustic.plot.figures import Figures
from geoacoustic.plot.style import BANDS, BLUE, canvas, draw_autocorrelation, draw_histogram, group
from geoacoustic.plot.water import water_sections

_MOST_PANELS = 16


def draw_lines(
    figure: Figure | None,
    places: Sequence[Floats],
    measured: Floats,
    bands: Sequence[tuple[Floats, float, str]],
) -> Figure:
    """A panel for each frequency and depth, or along depth if the ranges are fewer.

    `places` are frequencies, depths and ranges. Each band has its opacity and its legend.
    """
    tones, depths, ranges = places
    scan = len(np.unique(ranges)) >= len(np.unique(depths))
    along, other = (ranges, depths) if scan else (depths, ranges)
    every = np.unique(np.c_[tones, other], axis=0)
    if len(every) > len(measured) / 3:  # the places form no lines
        other = np.full(len(other), np.inf)
        every = np.unique(np.c_[tones, other], axis=0)
    shown = every[np.linspace(0, len(every) - 1, min(len(every), _MOST_PANELS)).astype(int)]
    count = len(np.unique(shown[:, 0]))
    columns = count if 1 < count <= 4 and len(shown) % count == 0 else min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = canvas(figure, 12, 0.9 + 2.4 * rows)
    panels = figure.subplots(rows, columns, squeeze=False).T.ravel()
    for axes, (tone, line) in zip(panels, shown, strict=False):
        own = np.flatnonzero((tones == tone) & (other == line))
        own = own[np.argsort(along[own])]
        for values, alpha, text in bands:
            lower, _, upper = values[:, own]
            axes.fill_between(along[own], lower, upper, color=BLUE, alpha=alpha, lw=0.6, label=text)
        axes.plot(along[own], measured[own], "k.", ms=5 if len(own) < 100 else 2, label="data")
        where = f", {line:g} m" if np.isfinite(line) else ""
        axes.set_title(f"{tone:.4g} Hz{where}", fontsize="medium")
        axes.set(xlabel="Range (m)" if scan else "Depth (m)", ylabel="Loss (dB)")
        axes.invert_yaxis()
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def data_fit(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary, observed = group(result, "summary"), group(result, "observed_data")
    places = [observed[name].values for name in ("tone", "receiver_depth", "receiver_range")]
    bands = [(summary[name].values, alpha, text) for name, alpha, text in BANDS]
    return draw_lines(figure, places, observed["loss"].values, bands)


def residuals(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary = group(result, "summary")
    raw, innovations = summary["residual"].values, summary["standardised_residual"].values
    figure = canvas(figure, 12, 3.4)
    trend, histogram, correlation = figure.subplots(1, 3)
    trend.axhline(0, color="k", lw=0.6)
    trend.plot(summary["receiver_range"], raw, ".", color=BLUE, ms=4)
    trend.set(xlabel="Range (m)", ylabel="Measured less predicted (dB)")
    draw_histogram(histogram, innovations, 24)
    histogram.legend(frameon=False)
    draw_autocorrelation(correlation, innovations[None], "innovations", raw[None])
    correlation.set_xlabel("Lag (windows)")
    correlation.legend(frameon=False)
    return figure


FIGURES = Figures(
    data_fit,
    residuals,
    "Both are averaged over range as the run file asks, and the predictions include the level.",
    sections=water_sections,
)
