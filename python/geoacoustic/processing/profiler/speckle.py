"""Whether a row of picks is more than speckle would give by chance."""

import numpy as np

from geoacoustic.base.deferred import ndimage
from geoacoustic.processing.profiler.compression import Array, Pulse
from geoacoustic.processing.profiler.peaks import gathered

FLANKS = (1.0, 1.8, 3.2, 6.0)  # cells from a pick, at which the level beside it is taken
_BAND_CELLS, _TILE_TRACES = 24, 128  # speckle is measured in tiles of this size
_LAGS = np.array([1, 2, 3, 5, 8, 12, 24])  # traces; by the last it has changed, and a bed has not
# A track through speckle keeps to its bright patches, so its mean contrast is not 0. Measured on
# 2,500 tracks in simulated speckle, it is up to the first of these where nothing is stacked,
# and seldom more than the second, in standard errors, above that.
_BY_CHOICE, _BY_CHANCE = 1.8, 2.6
_RAYLEIGH_SCATTER = 0.35  # its root's deviation is 0.28 of the mean, which few pixels give roughly
_LONGEST_TAIL = 1.5
_MANY_PATCHES, _WANDER = 18, 0.08  # past so many, it strays more cells than this times their root


def _speckle(root: Array, pulse: Pulse) -> tuple[Array, Array]:
    """By tile and pixel: the standard deviation, and the traces over which the speckle persists."""
    lags = _LAGS[max(len(root) // 2, 2) > _LAGS]
    tiles = np.array_split(root, max(len(root) // _TILE_TRACES, 1))
    squares = np.zeros((len(lags), len(tiles), root.shape[1]), np.float32)
    for row, tile in enumerate(tiles):
        for index, lag in enumerate(lags[lags < len(tile)]):
            change = tile[lag::2] - tile[: len(tile) - lag : 2]
            squares[index, row] = np.einsum("ij,ij->j", change, change) / (2 * len(change))
    wide = ndimage.uniform_filter1d(squares, pulse.pixels(_BAND_CELLS), mode="nearest")
    shared = np.minimum.accumulate(np.clip(1 - wide / np.maximum(wide[-1], 1e-30), 0, 1), axis=0)
    persistence = 1 + 2 * np.tensordot(np.gradient(np.r_[0, lags])[1:], shared, 1)
    # A median over depth, to which a thin reflector's own changes add nothing.
    variance = ndimage.median_filter(squares[-1], (1, pulse.pixels(5) | 1), mode="nearest")
    return np.sqrt(variance), persistence


def contrasts(
    image: Array, trace: Array, pixel: Array, top: int, pulse: Pulse, quantum: float
) -> tuple[Array, Array]:
    """Each pick's level over that at `FLANKS` above and below it, in standard deviations of the
    speckle; and the traces over which that persists. The image has the seabed at pixel `top`,
    and `quantum` between its levels."""
    at = np.round(pixel).astype(int)
    # The root of a Rayleigh variate is nearly normal.
    root = np.sqrt(image[:, : at.max(initial=0) + pulse.pixels(_BAND_CELLS)])
    deviation, persistence = _speckle(root, pulse)
    tile = trace * len(deviation) // len(image), np.minimum(at, root.shape[1] - 1)
    lags = np.array([side * pulse.pixels(n) for side in (-1, 1) for n in FLANKS])
    own = gathered(root, trace, at[:, None])
    near, far = (gathered(root, trace, at[:, None] + lags + n * np.sign(lags)) for n in (0, 1))
    beside = (near + far) / 2
    # A bed that wanders adds to the deviation, but Rayleigh's law bounds that of speckle.
    outer = beside.reshape(len(at), 2, len(FLANKS))[:, :, 2:].mean(axis=2).max(axis=1)
    # Not where the recorder has cut the weakest levels off, which leaves spikes in silence.
    abrupt = np.r_[0, np.mean(root[::4, 1:] < 0.02 * root[::4, :-1], axis=0)]
    spiky = ndimage.maximum_filter1d(abrupt, pulse.pixels(_BAND_CELLS)) > 0.05
    bounded = (np.minimum(near, far).min(axis=1) > 0) & (not quantum) & ~spiky[tile[1]]
    scatter = np.minimum(deviation[tile], np.where(bounded, _RAYLEIGH_SCATTER * outer, np.inf))
    # The water is no trough: above it would lie the peak of the seabed's own echo.
    beside = np.where(at[:, None] + lags > top + 1, beside, np.maximum(own, beside))
    least = np.maximum(0.01 * np.maximum(own, beside), 1e-15)
    # Where speckle is mostly under the lowest level, one level is a standard deviation or so.
    least = np.maximum(least, 0.5 * (np.sqrt(beside**2 + quantum) - beside))
    return (own - beside) / np.maximum(scatter[:, None], least), persistence[tile]


def beyond_chance(picks: Array, seabed: Array, cell: float, stack: int) -> float:
    """A reflector's mean contrast on its weaker side, over the most that speckle would give."""
    contrast = picks["contrast"].astype(float)
    # The median guards against a track through a few spikes in a silent trace.
    sides = np.minimum(
        contrast.mean(axis=0), 1.2 * np.sort(contrast, axis=0)[len(picks) // 2]
    ).reshape(2, -1)
    patch = float(picks["persistence"].astype(float).mean())
    patches = max(len(picks) / patch, 1)
    chosen = _BY_CHOICE * (patch / (patch + stack - 1)) ** 0.5
    # Noise that is cut off at zero has a long tail, which shows in the scatter of the picks.
    tail = np.clip(np.median(contrast.std(axis=0)) / 1.2, 1, _LONGEST_TAIL) if patch < 2 else 1
    ratio = sides.max(axis=1).min() / (chosen + _BY_CHANCE / patches**0.5) / tail
    # A step in the gain, within fading scatter, makes a peak too. The level stays up after it.
    if sides[1].max() < 0.5 * sides[0, -1] and np.std(picks["time"]) < cell:
        return float(ratio / 2)
    # One that keeps its course through many patches chose none of them, so less will do.
    eased = sides[:, :2].max(axis=1).min() / (chosen / 4 + _BY_CHANCE / patches**0.5)
    if ratio < min(eased, 1) and min(patches, 3 * len(picks) / stack) > _MANY_PATCHES:
        depth = (picks["time"] - seabed[picks["trace"]]) / cell
        course = np.polynomial.Legendre.fit(picks["trace"], depth, min(1 + len(picks) // 100, 20))
        if np.std(depth - course(picks["trace"])) < min(_WANDER * patches**0.5, 0.6):
            return float(eased)
    return float(ratio)
