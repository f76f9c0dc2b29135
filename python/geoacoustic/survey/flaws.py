"""What each flaw of sea data would cost a planned survey, were |R| linear in the seabed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.model.seabed import Layer, Seabed

# Usual sizes at sea. Each is also the deviation that its key would allow.
_SHIFT, _GAIN, _BAND_GAIN = 1.0, 0.7, 0.5  # degrees, dB and dB
_CORRELATION, _FREEDOM, _RISE = 0.7, 3.0, 200.0  # and kg/m³
_SMALL = 0.05  # of such a size, for a difference
_SHOWN = ("cp", "density")


@dataclass(frozen=True)
class Linearised:
    """Data are by band and receiver, and a parameter counts in units of its spread beforehand."""

    media: list[Layer]
    cells: list[tuple[int, str]]  # each parameter's medium and property
    spreads: Floats
    jacobian: Floats  # by datum and parameter, weighted
    weights: Floats  # one over each datum's deviation, or zero if it is unusable
    predict: Callable[[Seabed, float], Floats]  # for a shift of the angles, in degrees


def _covariance(information: Floats) -> Floats:
    return np.asarray(np.linalg.inv(information + np.eye(len(information))))


def _systematic(problem: Linearised, changes: Floats, moved: Floats | None = None) -> Floats:
    """Variances with the flaw ignored, and with it unknown.

    Each of `changes` is what the flaw does to the data, and `moved` what it does to the truth.
    """
    jacobian, count = problem.jacobian, len(problem.cells)
    columns = (changes * problem.weights).reshape(len(changes), -1).T
    truth = np.zeros((count, len(changes))) if moved is None else moved[:, None]
    stated = _covariance(jacobian.T @ jacobian)
    bias = stated @ jacobian.T @ columns - truth
    both, wanted = np.c_[jacobian, columns], np.c_[np.eye(count), truth]
    modelled = wanted @ _covariance(both.T @ both) @ wanted.T
    return np.array([np.diag(stated) + np.sum(bias**2, axis=1), np.diag(modelled)])


def _random(problem: Linearised, spread: Floats, information: Floats) -> Floats:
    """The same for errors that give J' errors this covariance, and that hold this information."""
    stated = _covariance(problem.jacobian.T @ problem.jacobian)
    ignored = stated @ (spread + np.eye(len(spread))) @ stated
    return np.array([np.diag(ignored), np.diag(_covariance(information))])


def _correlated(problem: Linearised) -> Floats:
    count = len(problem.cells)
    spread, information = np.zeros((2, count, count))
    by_band = problem.jacobian.reshape(*problem.weights.shape, count)
    for rows, weights in zip(by_band, problem.weights, strict=True):
        used = np.flatnonzero(weights)
        correlation = _CORRELATION ** np.abs(used[:, None] - used)
        spread += rows[used].T @ correlation @ rows[used]
        information += rows[used].T @ np.linalg.solve(correlation, rows[used])
    return _random(problem, spread, information)


def _transition(problem: Linearised, flat: Floats) -> Floats:
    """The top layer gains density downwards, and all below it keeps its contrasts."""
    top, *others = problem.media
    added = _SMALL * _RISE
    media = [replace(top, density_gradient=top.density_gradient + added / top.thickness)]
    media += [replace(m, density=m.density * (1 + added / top.density)) for m in others]
    change = (problem.predict(Seabed(media[:-1], media[-1]), 0.0) - flat) / _SMALL
    rises = [_RISE / 2, *(_RISE * medium.density / top.density for medium in others)]
    moved = np.array([rises[index] * (name == "density") for index, name in problem.cells])
    return _systematic(problem, change[None], moved / problem.spreads)


def _flaws(problem: Linearised) -> Iterator[tuple[str, str, Floats]]:
    seabed = Seabed(problem.media[:-1], problem.media[-1])
    flat, information = problem.predict(seabed, 0.0), problem.jacobian.T @ problem.jacobian
    yield "None", "", np.tile(np.diag(_covariance(information)), (2, 1))
    turned = (problem.predict(seabed, -_SMALL * _SHIFT) - flat) / _SMALL
    yield f"Angles off by {_SHIFT:g}°", "angle_shift", _systematic(problem, turned[None])
    per_decibel = flat * np.log(10) / 20
    yield f"Gain off by {_GAIN:g} dB", "gain", _systematic(problem, _GAIN * per_decibel[None])
    by_band = _BAND_GAIN * np.eye(len(flat))[:, :, None] * per_decibel
    yield f"Bands off by {_BAND_GAIN:g} dB", "band_gain", _systematic(problem, by_band)
    yield f"Errors correlated at {_CORRELATION:g}", "autoregressive", _correlated(problem)
    shares = _FREEDOM / (_FREEDOM - 2), (_FREEDOM + 1) / (_FREEDOM + 3)
    outliers = _random(problem, *(share * information for share in shares))
    yield f"Student's errors, of {_FREEDOM:g} degrees", "heavy_tails", outliers
    if seabed.layers and seabed.layers[0].thickness > 0:
        yield f"A smooth rise of {_RISE:g} kg/m³", "transition_layer", _transition(problem, flat)


def flaw_costs(problem: Linearised) -> xr.Dataset:
    """The rms error over the media, with each flaw ignored and with its key."""
    flaws, keys, variances = zip(*_flaws(problem), strict=True)
    squares, names = np.array(variances) * problem.spreads**2, [name for _, name in problem.cells]
    errors = [np.sqrt(squares[..., np.equal(names, name)].mean(axis=2)) for name in _SHOWN]
    return xr.Dataset(
        {
            f"flaw_{name}": (("flaw", "treatment"), own)
            for name, own in zip(_SHOWN, errors, strict=True)
        },
        {"flaw": [*flaws], "flaw_key": ("flaw", [*keys]), "treatment": ["ignored", "modelled"]},
    )
