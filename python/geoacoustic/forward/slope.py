"""When a sloping seabed is too steep for adiabatic modes."""

import numpy as np

from geoacoustic.model.environment import Water

# In water of one speed, a slope s turns a share s k D / pi^2 of each mode's amplitude into its
# neighbours, whatever its number. At this share, about 1 dB of their interference is wrong.
_MOST_COUPLING = 0.12
_SPAN = 5  # water depths. Modes do not feel the gradient of much shorter features


def too_steep(water: Water, frequency: float, farthest: float) -> str:
    """What is wrong, if the modes would exchange much energy within `farthest` of the source."""
    if water.bathymetry is None:
        return ""
    ranges, depths = np.transpose(water.bathymetry)
    span = min(_SPAN * water._deepest, farthest)
    starts = np.clip(np.r_[ranges, ranges - span], 0, farthest - span)
    near, far = (np.interp(at, ranges, depths) for at in (starts, starts + span))
    slopes = np.abs(far - near) / max(span, 1e-9)
    coupling = slopes * frequency / water.bottom_speed * (near + far) / np.pi
    worst = np.argmax(coupling)
    if coupling[worst] <= _MOST_COUPLING:
        return ""
    return (
        f"the slope of {np.degrees(np.arctan(slopes[worst])):.2g}° near "
        f"{starts[worst] + span / 2:.0f} m is too steep for adiabatic modes above "
        f"{frequency * _MOST_COUPLING / coupling[worst]:.3g} Hz. Modes exchange energy there, "
        "which the model leaves out. Use lower frequencies, or shorter ranges"
    )
