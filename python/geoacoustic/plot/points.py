"""Figures of the fit to a plain list of values."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.figures import Figures
from geoacoustic.plot.style import BANDS, BLUE, GREY, canvas, draw_histogram, group


def data_fit(result: xr.DataTree, figure: Figure | None, quantity: str = "Value") -> Figure:
    summary, observed = group(result, "summary"), group(result, "observed_data")
    cores = "sample_property" in observed.coords
    names = observed["sample_property"].values if cores else np.zeros(observed.sizes["datum"])
    place = observed["sample_depth"].values if cores else np.arange(len(names)) + 1
    figure = canvas(figure, 12, 3.4)
    panels = figure.subplots(1, len({*names}), squeeze=False)[0]
    for axes, name in zip(panels, dict.fromkeys(names), strict=True):
        own = names == name
        for band, alpha, text in BANDS:
            lower, _, upper = summary[band].values[:, own]
            width = np.clip(300 / own.sum(), 1, 8)
            axes.vlines(place[own], lower, upper, color=BLUE, alpha=alpha, lw=width, label=text)
        axes.plot(place[own], observed["value"].values[own], "k.", label="data")
        axes.set_xlabel("Depth below the seafloor (m)" if cores else "Datum")
        axes.set_ylabel(name if cores else quantity)
        axes.locator_params("x", integer=not cores)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def residuals(result: xr.DataTree, figure: Figure | None) -> Figure:
    values = group(result, "summary")["standardised_residual"].values
    figure = canvas(figure, 12, 2.8)
    series, histogram = figure.subplots(1, 2, width_ratios=(2, 1))
    series.axhspan(-1.96, 1.96, color=GREY, alpha=0.2, lw=0)
    series.plot(np.arange(len(values)) + 1, values, ".", color=BLUE)
    series.set(xlabel="Datum", ylabel="Residual / σ")
    series.locator_params("x", integer=True)
    draw_histogram(histogram, values, 16)
    return figure


FIGURES = Figures(data_fit, residuals)
HORIZON_FIGURES = Figures(partial(data_fit, quantity="Two-way time (s)"), residuals)
