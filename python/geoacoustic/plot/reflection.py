"""Figures of the fit to reflection data."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.style import BLUE, GREY, ORANGE, canvas, edges, group, label

_MOST_PANELS = 24


def _by_angle(dataset: xr.Dataset) -> xr.Dataset:
    angles = dataset["angle"].values
    return dataset.isel(receiver=np.argsort(angles)[: np.isfinite(angles).sum()])


def data_fit(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The data in each band, with 95% bands of the predictions, without and with noise."""
    summary, observed = (_by_angle(group(result, name)) for name in ("summary", "observed_data"))
    total = observed.sizes["frequency"]
    bands = np.unique(np.linspace(0, total - 1, min(total, _MOST_PANELS)).round().astype(int))
    columns = len(bands) if len(bands) <= 4 else 3 if len(bands) in (5, 6, 9) else 4
    rows = -(-len(bands) // columns)
    figure = canvas(figure, min(12, 5 * columns), 0.9 + 2.6 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    angle = observed["angle"].values
    for axes, band in zip(panels, bands, strict=False):
        for name, alpha, text in (
            ("replicated", 0.2, "with noise"),
            ("predicted", 0.7, "predicted"),
        ):
            lower, _, upper = summary[name].isel(frequency=band).values
            axes.fill_between(
                angle, lower, upper, color=BLUE, alpha=alpha, lw=0, label=f"95%, {text}"
            )
        axes.plot(angle, observed["magnitude"].values[band], "k.", ms=4, label="data")
        axes.set_title(f"{observed['frequency'].values[band]:g} Hz", fontsize="medium")
    for axes in panels[len(bands) :]:
        axes.set_visible(False)
    figure.supxlabel(label(observed["angle"]), fontsize="medium")
    figure.supylabel("|R|", fontsize="medium")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def residuals(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Residuals in units of the noise: where they lie, their histogram, and their correlation."""
    summary = _by_angle(group(result, "summary"))
    values = summary["standardised_residual"].values
    present = values[~np.isnan(values)]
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

    reach = max(4.0, float(np.abs(present).max()))
    histogram.hist(present, np.linspace(-reach, reach, 25).tolist(), density=True, color=BLUE)
    x = np.linspace(-reach, reach, 200)
    histogram.plot(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="assumed")
    histogram.set(xlabel="Residual / σ", ylabel="Density")
    histogram.legend(frameon=False)

    filled = np.nan_to_num(values)
    lags = np.arange(min(13, filled.shape[1]))
    sums = np.array([(filled[:, lag:] * filled[:, : filled.shape[1] - lag]).sum() for lag in lags])
    chance = 1.96 / np.sqrt(present.size)
    correlation.axhspan(-chance, chance, color=GREY, alpha=0.2, lw=0, label="95%, if independent")
    correlation.plot(lags, sums / max(sums[0], 1e-300), "o-", color=BLUE, ms=4)
    correlation.set(xlabel="Lag in angle (samples)", ylabel="Autocorrelation")
    correlation.legend(frameon=False)
    return figure
