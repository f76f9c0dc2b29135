"""A first guess at the dispersion curves, which numbers the modes and finds the time origin.

Undoing a mode's true phase compresses it into a pulse at the origin. So this searches simple
waveguides for the one whose modes, compressed together, explain the most energy. The guess only
steers the filters: the curves themselves are measured afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.forward.modes import DispersionPlan
from geoacoustic.model.checks import Floats
from geoacoustic.model.deferred import fft, optimize, special
from geoacoustic.model.environment import Water
from geoacoustic.model.seabed import CP, DENSITY, THICKNESS, SeabedBatch

Spectrum = NDArray[np.complex128]
_NODES = 64  # frequencies at which modes are solved
_SUB_BANDS = 6  # each mode's amplitude and phase are free in each
# The range's factor; two layers' thicknesses over the water's depth; three speeds over the water's.
_BOUNDS = ((0.85, 1.15), (0.0, 0.3), (0.0, 0.4), (0.98, 1.15), (1.0, 1.3), (1.04, 1.55))
_DENSITIES = (1600.0, 1850.0, 2050.0)


@dataclass(frozen=True)
class Guide:
    origin: float  # when a wave at the water's speed would arrive (s)
    travel: float  # how long that takes (s)
    delays: Floats  # after the origin, by mode and frequency; NaN below a mode's usable part
    significant: bool  # whether it explains more than a search could find in noise


def phases(frequencies: Floats, delays: NDArray[np.floating]) -> Floats:
    """The phase, in turns, whose slope is each delay along the last axis."""
    filled = np.nan_to_num(delays)
    return np.asarray((np.cumsum(filled, axis=-1) - filled / 2) * (frequencies[1] - frequencies[0]))


class _Search:
    def __init__(
        self, frequencies: Floats, spectrum: Spectrum, water: Water, distance: float, modes: int
    ):
        self._water, self._travel, self._modes = water, distance / water.bottom_speed, modes
        nodes = np.geomspace(frequencies[0], frequencies[-1], _NODES)
        self._plan = DispersionPlan(
            water, np.tile(nodes, modes), np.repeat(np.arange(modes) + 1, _NODES), 1.0
        )
        position = np.interp(frequencies, nodes, np.arange(_NODES))
        self._below = np.minimum(position.astype(int), _NODES - 2)
        self._share = (position - self._below).astype(np.float32)
        self._frequencies, self._width = frequencies, len(frequencies) // _SUB_BANDS
        self._spectrum = spectrum[: self._width * _SUB_BANDS].astype(np.complex64)
        self.lags = fft.next_fast_len(2 * self._width)

    def delays(self, trials: Floats) -> NDArray[np.float32]:
        """By trial, mode and frequency."""
        speed = self._water.bottom_speed
        media = np.zeros((len(trials), 3, _core.MEDIUM_COLUMNS))
        media[:, :2, THICKNESS] = trials[:, 1:3] * (self._water.depth or 0)
        media[..., CP], media[..., DENSITY] = trials[:, 3:] * speed, _DENSITIES
        batch = SeabedBatch(media.reshape(-1, media.shape[2]), 3 * np.arange(len(trials) + 1))
        late = (speed / self._plan.predict(batch) - 1) * trials[:, :1] * self._travel
        late = late.reshape(len(trials), self._modes, _NODES).astype(np.float32)
        # Below its highest Airy phase, a mode lives in the seabed and soon dies.
        filled = np.nan_to_num(late[..., ::-1], nan=-1)
        turned = filled < 0.9 * np.maximum.accumulate(filled, axis=2) - 0.002 * self._travel
        above = np.where(np.logical_or.accumulate(turned, axis=2), -1, filled)
        airy = _NODES - 1 - np.argmax(above, axis=2)
        late[np.arange(_NODES) < airy[..., None]] = np.nan
        return np.asarray(
            late[..., self._below] * (1 - self._share) + late[..., self._below + 1] * self._share
        )

    def energy(self, trials: Floats) -> Floats:
        """By trial and origin: the share of the energy that the modes explain by least squares."""
        delays = self.delays(trials)[..., : len(self._spectrum)]
        angle = (2 * np.pi * (phases(self._frequencies, delays) % 1)).astype(np.float32)
        atoms = np.where(np.isnan(delays), 0, np.cos(angle) + 1j * np.sin(angle))
        atoms = atoms.reshape(len(trials), self._modes, _SUB_BANDS, -1).swapaxes(1, 2)
        gram = atoms @ atoms.conj().swapaxes(2, 3) + 0.02 * self._width * np.eye(self._modes)
        orthogonal = np.linalg.inv(np.linalg.cholesky(gram)).astype(np.complex64) @ atoms
        pulses = fft.ifft(
            orthogonal * self._spectrum.reshape(_SUB_BANDS, 1, -1), self.lags, norm="forward"
        )
        power = (pulses.real**2 + pulses.imag**2).sum(axis=(1, 2))
        return np.asarray(power / np.sum(np.abs(self._spectrum) ** 2), float)


def find_guide(
    frequencies: Floats,
    spectrum: Spectrum,
    water: Water,
    distance: float,
    modes: int,
    origin: float | None,
    show: Callable[[float, str], None],
) -> Guide:
    """`spectrum` is whitened, and times count from its first sample."""
    step = frequencies[1] - frequencies[0]
    centred = spectrum * np.exp(2j * np.pi * frequencies * (origin or 0.0))
    search = _Search(frequencies, centred, water, distance, modes)
    generations, done = 50, 0

    def cost(trials: Floats) -> Floats:
        nonlocal done
        done += 1
        show(done / generations, "matching modes to the recording")
        energy = search.energy(trials.T)
        return -(energy.max(axis=1) if origin is None else energy[:, 0])

    best = optimize.differential_evolution(
        cost,  # type: ignore[arg-type]
        optimize.Bounds(*np.transpose(_BOUNDS)),
        strategy="randtobest1bin",
        maxiter=generations,
        popsize=8,
        tol=0,
        rng=np.random.default_rng(0),
        polish=False,
        updating="deferred",
        vectorized=True,
    ).x
    search.lags *= 16
    energy = search.energy(best[None])[0]
    lag = int(np.argmax(energy)) if origin is None else 0
    delays = search.delays(best[None])[0].astype(float)
    # In white noise, the explained share would follow a beta distribution.
    free = sum(
        (~np.isnan(part)).any(axis=1).sum() for part in np.array_split(delays, _SUB_BANDS, axis=1)
    )
    free = np.clip(free, 1, 0.7 * len(frequencies))
    chance = special.betainc(len(frequencies) - free, free, max(1 - energy[lag], 0))
    return Guide(
        origin=(origin or 0.0) + lag / (search.lags * step),
        travel=best[0] * distance / water.bottom_speed,
        delays=delays,
        significant=bool(chance < 1e-7),
    )
