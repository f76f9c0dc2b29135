"""The figures that each kind of data draws in its own way."""

import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.base.checks import InputError
from geoacoustic.data.kinds import KINDS, load
from geoacoustic.plot.figures import Figures
from geoacoustic.plot.style import group
from geoacoustic.results.views import data_sets


def figures_for(view: xr.DataTree) -> Figures:
    figures: Figures = load(KINDS[view.attrs["data_kind"]].figures)
    return figures


def _chosen(result: xr.DataTree, data_set: str | None) -> tuple[Figures, xr.DataTree]:
    group(result, "observed_data")
    sets = data_sets(result)
    if data_set not in sets and (data_set is not None or len(sets) > 1):
        raise InputError(f"choose a data_set from: {', '.join(sets)}")
    view = sets[data_set or next(iter(sets))]
    return figures_for(view), view


def data_fit(
    result: xr.DataTree, *, data_set: str | None = None, figure: Figure | None = None
) -> Figure:
    """The data, with 95% bands of the predictions.

    Args:
        result: What `invert` returned, or `open_result` opened.
        data_set: For a joint result, the name of the set to show.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    kind, view = _chosen(result, data_set)
    return kind.data_fit(view, figure)


def residuals(
    result: xr.DataTree, *, data_set: str | None = None, figure: Figure | None = None
) -> Figure:
    """Residuals in units of the noise, with their histogram and autocorrelation.

    Args:
        result: What `invert` returned, or `open_result` opened.
        data_set: For a joint result, the name of the set to show.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    kind, view = _chosen(result, data_set)
    return kind.residuals(view, figure)
