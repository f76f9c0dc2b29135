"""The layers that most draws of a posterior share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES

_LIKELY = 0.7  # the share of the draws that must have an interface near one depth
_FAINT = 0.01  # a reflection coefficient, below which an interface only splits a layer in two
# An interface is one and the same within this share of its depth, as far as uncertain speeds move
# it, plus this share of the whole profile.
_NEAR_BY_DEPTH, _NEAR = 0.08, 0.02


@dataclass(frozen=True)
class Interface:
    depth: Floats  # by quantile
    probability: float


def likely_interfaces(layers: xr.Dataset, depths: Floats) -> list[Interface]:
    """From the seafloor down. A draw's layers cannot be matched by number, since faint interfaces
    come and go between them. So the likeliest depth is taken in turn, with the strongest interface
    that each draw has near it."""

    def flat(name: str) -> Floats:
        values = layers[name] if name in layers else 0 * layers["cp"]
        return np.asarray(values.values.reshape(-1, layers.sizes["layer"]))

    thickness, cp, density = flat("thickness"), flat("cp"), flat("density")
    above = (cp + flat("cp_gradient") * thickness) * (
        density + flat("density_gradient") * thickness
    )
    below = np.roll(cp * density, -1, axis=1)
    feet = np.nan_to_num(np.cumsum(thickness, axis=1), nan=np.inf)
    strength = np.nan_to_num(np.abs(below - above) / (below + above))
    strength[strength < _FAINT] = 0

    def near(depth: float) -> Floats:
        reach = _NEAR_BY_DEPTH * depth + _NEAR * depths[-1]
        return np.asarray(strength * (np.abs(feet - depth) < reach))

    def chosen(own: Floats) -> Floats:
        return np.asarray(feet[np.arange(len(feet)), own.argmax(axis=1)][own.any(axis=1)])

    found = []
    while max(chances := [near(depth).any(axis=1).mean() for depth in depths]) >= _LIKELY:
        first = near(depths[np.argmax(chances)])
        centred = near(float(np.median(chosen(first))))
        own = centred if centred.any(axis=1).mean() >= _LIKELY else first
        found.append(Interface(np.quantile(chosen(own), QUANTILES), own.any(axis=1).mean()))
        strength[own > 0] = 0
    return sorted(found, key=lambda interface: interface.depth[1])
