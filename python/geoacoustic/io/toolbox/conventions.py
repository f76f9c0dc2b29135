"""What the reader and the writer of environment files share.

The Toolbox's wavenumber is ω / (c (1 - iη)) where ours is (ω / c)(1 + iη). So a speed there is
ours over 1 + η². It interpolates the complex speed c (1 - iη), and it adds the water's absorption
to every medium.
"""

from __future__ import annotations

import math
from itertools import pairwise

from geoacoustic.model.seabed import Seabed

DECIBELS_PER_TANGENT = 40 * math.pi * math.log10(math.e)
MOST_ROWS, MOST_MEDIA = 20_000, 500
ABSORPTION = {" ": None, "T": "thorp", "F": "francois-garrison"}


def has_solid_over_fluid(seabed: Seabed) -> bool:
    media = (*(layer for layer in seabed.layers if layer.thickness), seabed.halfspace)
    return any(upper.cs and not lower.cs for upper, lower in pairwise(media))


SOLID_OVER_FLUID = (
    "a solid lies over a fluid. The Toolbox does not model that, and gives wrong results without "
    "saying so. For the Toolbox, give every medium under the solid a shear speed"
)
