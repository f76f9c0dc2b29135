"""From hydrophone time series to stacked reflection coefficients.

`geoacoustic.process` streams a file through these steps. Each is a plain function on labelled
arrays, and they are listed in the order of their use.
"""

from geoacoustic.io.pings import read_survey
from geoacoustic.processing.pings.artefact import find_artefact, remove_artefact
from geoacoustic.processing.pings.calibration import band_average, calibrate, subfrequencies
from geoacoustic.processing.pings.compression import align, matched_filter
from geoacoustic.processing.pings.echo import remove_echo
from geoacoustic.processing.pings.gathers import gather
from geoacoustic.processing.pings.geometry import locate
from geoacoustic.processing.pings.separation import separate
from geoacoustic.processing.pings.stacks import screen, stack

__all__ = [  # noqa: RUF022
    "read_survey",
    "locate",
    "matched_filter",
    "align",
    "remove_echo",
    "subfrequencies",
    "separate",
    "calibrate",
    "band_average",
    "gather",
    "find_artefact",
    "remove_artefact",
    "stack",
    "screen",
]
