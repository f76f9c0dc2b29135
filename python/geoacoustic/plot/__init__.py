"""The report's figures. Each takes a result, and returns a matplotlib Figure.

For one ping of a track, pass `result.sel(ping=n)` to the figures of a site.
"""

from geoacoustic.plot.comparison import compare
from geoacoustic.plot.field import ambiguity
from geoacoustic.plot.fit import data_fit, residuals
from geoacoustic.plot.layers import correlations, marginals, model_selection
from geoacoustic.plot.prediction import prediction
from geoacoustic.plot.profiler import horizons
from geoacoustic.plot.site import (
    diagnostics,
    interface_probability,
    layer_count,
    profiles,
    unknowns,
)
from geoacoustic.plot.track import along_track, sections
from geoacoustic.plot.warping import mode_curves

__all__ = [
    "along_track",
    "ambiguity",
    "compare",
    "correlations",
    "data_fit",
    "diagnostics",
    "horizons",
    "interface_probability",
    "layer_count",
    "marginals",
    "mode_curves",
    "model_selection",
    "prediction",
    "profiles",
    "residuals",
    "sections",
    "unknowns",
]
