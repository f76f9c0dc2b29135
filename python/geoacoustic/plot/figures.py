"""What a kind of data gives to a report."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import xarray as xr
from matplotlib.figure import Figure

MOST_ROWS = 24  # bands, tones or modes in a table
Draw = Callable[[xr.DataTree, Figure | None], Figure]


@dataclass(frozen=True)
class Figures:
    data_fit: Draw
    residuals: Draw
    caption: str = ""  # more for that of the fit
    rows: Callable[[xr.Dataset], Iterable[tuple[str, str]]] = lambda _: ()  # from the summary
    sections: Callable[[xr.DataTree, str], Iterable[str]] = (
        lambda *_: ()
    )  # takes a prefix for titles
    layers: bool = False  # whether to show each layer's marginals and correlations
