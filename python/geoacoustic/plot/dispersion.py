"""Figures of the fit to dispersion curves."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.figures import Figures
from geoacoustic.plot.style import (
    BANDS,
    BLUE,
    canvas,
    draw_autocorrelation,
    draw_histogram,
    group,
)
from geoacoustic.plot.water import water_sections

_MOST_MODES = 16


def data_fit(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary, observed = group(result, "summary"), group(result, "observed_data")
    figure = canvas(figure, 12, 5.5)
    curves, misses = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    modes = np.unique(observed["mode_number"].values)
    gap = 6 * max(summary["rms_residual"].item(), 1e-6)
    for index, mode in enumerate(modes):
        points = observed["mode_number"].values == mode
        frequency, time = observed["frequency"].values[points], observed["time"].values[points]
        middle = summary["predicted"].values[1, points]
        for axes, origin, unit in ((curves, 0, 1), (misses, middle - index * gap, 1000)):
            for name, alpha, text in BANDS:
                lower, _, upper = unit * (summary[name].values[:, points] - origin)
                axes.fill_betweenx(
                    frequency, lower, upper, color=BLUE, alpha=alpha, lw=0.6, label=text
                )
            axes.plot(unit * (time - origin), frequency, "k.", ms=3, label="data")
            axes.annotate(
                str(mode),
                ((unit * (time - origin))[0], frequency[0]),
                (0, -11),
                textcoords="offset points",
            )
    curves.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    misses.set_xlabel(f"Less the median prediction, with modes {1000 * gap:.2g} ms apart (ms)")
    handles, names = curves.get_legend_handles_labels()
    figure.legend(handles[:3], names[:3], loc="outside upper center", ncols=3, frameon=False)
    return figure


def residuals(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary = group(result, "summary")
    modes = np.unique(summary["mode_number"].values)[:_MOST_MODES]
    columns = min(len(modes), 8)
    rows = -(-len(modes) // columns)
    figure = canvas(figure, max(5, 1.6 * columns), 0.5 + 4.2 * rows)
    panels = figure.subplots(2 * rows, columns, sharey="row", squeeze=False)
    for index, mode in enumerate(modes):
        histogram, correlation = panels[2 * (index // columns) :, index % columns][:2]
        points = summary["mode_number"].values == mode
        innovations = summary["standardised_residual"].values[points]
        draw_histogram(histogram, innovations, 12)
        draw_autocorrelation(
            correlation, innovations[None], "innovations", summary["residual"].values[None, points]
        )
        histogram.set_title(f"Mode {mode}", fontsize="medium")
        correlation.set_xlabel("Lag")
    for axes in panels[:, 1:].ravel():
        axes.set(ylabel="", visible=axes.has_data())
    figure.legend(
        *panels[1, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
    )
    return figure


FIGURES = Figures(data_fit, residuals, sections=water_sections)
