"""The figures that each kind of data draws in its own way."""

import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot import dispersion, reflection
from geoacoustic.plot.style import group


def _is_dispersion(result: xr.DataTree) -> bool:
    return "mode_number" in group(result, "observed_data").coords


def data_fit(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The data, with 95% bands of the predictions, without and with noise."""
    return (dispersion.data_fit if _is_dispersion(result) else reflection.data_fit)(result, figure)


def residuals(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Residuals in units of the noise, with their histogram and autocorrelation."""
    return (dispersion.residuals if _is_dispersion(result) else reflection.residuals)(
        result, figure
    )
