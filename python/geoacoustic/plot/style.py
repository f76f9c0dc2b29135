"""What the figures share."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.model.checks import Floats, InputError

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08214", "#c0262c", "#666666"
LOGARITHMIC = (
    "alpha_p",
    "alpha_p_per_metre",
    "gamma_p",
    "gamma_s",
    "material_index",
    "viscous_time",
)
_UNITS = {"kg/m^3": "kg/m³", "dB/wavelength": "dB/λ", "degree": "°"}


def canvas(figure: Figure | None, width: float, height: float) -> Figure:
    """The given figure, or a new one of pyplot's."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def label(values: xr.DataArray) -> str:
    name, units = values.attrs["long_name"], values.attrs["units"]
    return str(name) if units == "1" else f"{name} ({_UNITS.get(units, units)})"


def group(result: xr.DataTree, name: str, track: bool = False) -> xr.Dataset:
    """One of a result's groups, if the result is a track just when `track` says so."""
    if not isinstance(result, xr.DataTree):
        raise InputError("pass a result; geoacoustic.open_result reads one from a file")
    if ("ping" in result["summary"].dims) != track:
        raise InputError(
            "this figure is for a track"
            if track
            else "this figure is for one site; pass result.sel(ping=n) for one ping of a track"
        )
    if name not in result.children:
        raise InputError(f"this result has no {name}")
    return result[name].to_dataset()


def edges(centres: Floats) -> Floats:
    """The edges of cells around increasing centres."""
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.asarray(np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]])
