"""What the figures share."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.model.sediments import PROPERTIES

BLUE, ORANGE, RED, GREY = "#1f6fb2", "#e08214", "#c0262c", "#666666"
LOGARITHMIC = ("alpha_p_per_metre", *(n for n, each in PROPERTIES.items() if each.logarithmic))
MAPPED = tuple(name for name, each in PROPERTIES.items() if each.mapped)
# The summary's bands of predictions: name, opacity and legend.
BANDS = (("replicated", 0.2, "95%, with noise"), ("predicted", 0.7, "95%, predicted"))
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
    if "summary" not in result.children:
        raise InputError("this figure is for an inversion, not a profiler line")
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


def draw_histogram(axes: Axes, standardised: Floats, bins: int) -> None:
    reach = max(4.0, float(np.abs(standardised).max()))
    axes.hist(standardised, bins, range=(-reach, reach), density=True, color=BLUE)
    x = np.linspace(-reach, reach, 200)
    axes.plot(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="assumed")
    axes.set(xlabel="Residual / σ", ylabel="Density")


def draw_autocorrelation(axes: Axes, rows: Floats, name: str, raw: Floats | None = None) -> None:
    """Along each row, pooled. `raw` holds the residuals before an error model whitened them."""
    chance = 1.96 / np.sqrt(np.isfinite(rows).sum())
    axes.axhspan(-chance, chance, color=GREY, alpha=0.2, lw=0, label="95%, if independent")
    for values, colour, text in ((raw, ORANGE, "raw residuals"), (rows, BLUE, name)):
        if values is not None:
            filled, length = np.nan_to_num(values), values.shape[1]
            sums = [
                np.sum(filled[:, lag:] * filled[:, : length - lag])
                for lag in range(min(13, length))
            ]
            axes.plot(np.divide(sums, max(sums[0], 1e-300)), ".-", color=colour, label=text)
    axes.set_ylabel("Autocorrelation")
