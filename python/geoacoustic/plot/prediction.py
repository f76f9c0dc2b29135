"""The figure of what a result predicts."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.loss import draw_lines
from geoacoustic.plot.style import BLUE, canvas, label

_MOST_PANELS = 12


def prediction(predicted: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """The medians and 95% bands that `predict` gives, a row for each frequency.

    With measured loss, it shows that over its bands instead.

    Args:
        predicted: What `predict` returned.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    if "measured_loss" in predicted:
        names = ("tone", "receiver_depth", "receiver_range")
        places = [predicted[f"window_{name}"].values for name in names]
        kinds = (("_with_errors", 0.2, "95%, with the run's errors"), ("", 0.7, "95%, predicted"))
        bands = [
            (predicted[name].values, alpha, text)
            for suffix, alpha, text in kinds
            if (name := f"predicted_loss{suffix}") in predicted
        ]
        return draw_lines(figure, places, predicted["measured_loss"].values, bands)
    frequencies = predicted["frequency"].values[:_MOST_PANELS]
    curves = [predicted["bottom_loss"]]
    if "transmission_loss" in predicted:
        losses = predicted["transmission_loss"]
        curves += [losses.isel(receiver_depth=i) for i in range(min(2, losses.shape[2]))]
    figure = canvas(figure, 4 + 4 * len(curves), 0.4 + 2.8 * len(frequencies))
    panels = figure.subplots(len(frequencies), len(curves), squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        values = curves[column].isel(frequency=row)
        x = values[values.dims[1]]
        axes.fill_between(x, values[0], values[2], color=BLUE, alpha=0.3, lw=0)
        axes.plot(x, values[1], color=BLUE, lw=1)
        where = f", at {values['receiver_depth']:g} m" if column else ""
        axes.set(xlabel=label(x), ylabel=label(values), title=f"{frequencies[row]:g} Hz{where}")
        if column:
            axes.invert_yaxis()
    return figure
