"""Figures of the fit to reflection data."""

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
    edges,
    group,
    label,
)

_MOST_PANELS = 24


def _by_angle(dataset: xr.Dataset) -> xr.Dataset:
    angles = dataset["angle"].values
    return dataset.isel(receiver=np.argsort(angles)[: np.isfinite(angles).sum()])


def data_fit(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary, observed = (_by_angle(group(result, name)) for name in ("summary", "observed_data"))
    total = observed.sizes["frequency"]
    bands = np.unique(np.linspace(0, total - 1, min(total, _MOST_PANELS)).round().astype(int))
    columns = len(bands) if len(bands) <= 4 else 3 if len(bands) in (5, 6, 9) else 4
    rows = -(-len(bands) // columns)
    figure = canvas(figure, min(12, 5 * columns), 0.9 + 2.6 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    angle = observed["angle"].values
    for axes, band in zip(panels, bands, strict=False):
        for name, alpha, text in BANDS:
            lower, _, upper = summary[name].isel(frequency=band).values
            axes.fill_between(angle, lower, upper, color=BLUE, alpha=alpha, lw=0, label=text)
        axes.plot(angle, observed["magnitude"].values[band], "k.", ms=4, label="data")
        axes.set_title(f"{observed['frequency'].values[band]:g} Hz", fontsize="medium")
    for axes in panels[len(bands) :]:
        axes.set_visible(False)
    figure.supxlabel(label(observed["angle"]), fontsize="medium")
    figure.supylabel("|R|", fontsize="medium")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def residuals(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary = _by_angle(group(result, "summary"))
    values = summary["standardised_residual"].values
    figure = canvas(figure, 12, 3.4)
    grid, histogram, correlation = figure.subplots(1, 3)
    rows = np.arange(len(values) + 1) - 0.5
    mesh = grid.pcolormesh(
        edges(summary["angle"].values), rows, values, cmap="RdBu_r", vmin=-4, vmax=4
    )
    ticks = np.arange(len(values))[:: len(values) // 12 + 1]
    grid.set_yticks(ticks, [f"{f:g}" for f in summary["frequency"].values[ticks]])
    grid.set(xlabel=label(summary["angle"]), ylabel="Frequency (Hz)", facecolor="0.7")
    figure.colorbar(mesh, ax=grid, label="Residual / σ")

    draw_histogram(histogram, values[~np.isnan(values)], 24)
    histogram.legend(frameon=False)
    raw = summary["residual"].values if "residual" in summary else None
    draw_autocorrelation(correlation, values, "residuals" if raw is None else "innovations", raw)
    correlation.set_xlabel("Lag in angle (samples)")
    correlation.legend(frameon=False)
    return figure


FIGURES = Figures(data_fit, residuals)
