"""A family of simple waveguides, whose modes number those of a recording and steer its filters."""

from dataclasses import dataclass

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.forward.modes import DispersionPlan
from geoacoustic.model.environment import Water
from geoacoustic.model.seabed import CP, DENSITY, THICKNESS, SeabedBatch

# A guide is a row of shares, each from 0 to 1.
RANGE, COOLING, THERMOCLINE, UPPER, LOWER, TOP, MIDDLE, BASEMENT, DENSE, FADING = range(10)
SHARES = 10
_RANGE_ERROR = 0.2  # a little more than the user is allowed
_MOST_COOLING = 0.025  # of the speed, across the thermocline
_THICK_MUD = 20.0  # m
_SURFACE = 0.1  # the share of the depth that is above any thermocline
_WATER_DENSITY = 1025.0


@dataclass(frozen=True)
class Site:
    """What the user has said."""

    distance: float
    depth: float
    speed: float

    @property
    def travel(self) -> float:
        return self.distance / self.speed

    @property
    def spacing(self) -> float:
        """Between the cut-off frequencies of an ideal waveguide."""
        return self.speed / (2 * self.depth)


def range_factor(guides: Floats) -> Floats:
    return np.asarray(1 + _RANGE_ERROR * (2 * guides[..., RANGE] - 1))


def _cooling(guides: Floats) -> Floats:
    """None over the first third of the share, so that uniform water is tried often."""
    return np.asarray(_MOST_COOLING * np.maximum(1.5 * guides[:, COOLING] - 0.5, 0) ** 2)


def plain_guides() -> Floats:
    """A few with uniform water over a uniform seabed, at several ranges and hardnesses."""
    guides = np.zeros((5, 5, SHARES))
    guides[..., RANGE] = np.linspace(0.1, 0.9, 5)[:, None]
    guides[..., BASEMENT] = [0.15, 0.3, 0.45, 0.65, 0.9]
    guides[..., [TOP, MIDDLE, DENSE, FADING]] = 1, 1, 0.6, 0.8
    return guides.reshape(-1, SHARES)


def in_uniform_water(guide: Floats) -> Floats:
    return np.where(np.arange(len(guide)) == COOLING, 0, guide)


def _speed_ratios(guides: Floats) -> Floats:
    """Of the two layers and the half-space, to the water above them."""
    basement = 1.02 + 0.58 * guides[:, BASEMENT] ** 1.5
    upper = 0.97 + (basement - 0.97) * guides[:, TOP] ** 2
    return np.array([upper, upper + (basement - upper) * guides[:, MIDDLE], basement])


class Guides:
    """Water with a thermocline, over two layers and a half-space that grow faster with depth."""

    def __init__(self, site: Site, frequencies: Floats, modes: int) -> None:
        self._site = site
        # No mode is trapped below its cut-off over a rigid seabed, some way under the real one.
        reach = 1 + sum(self._thickest()) / site.depth / 2
        self._solved = np.arange(modes)[:, None] + 0.5 < 0.8 * reach * frequencies / site.spacing
        self._solved[0] = True
        mode, index = np.nonzero(self._solved)
        # The plan's water is fixed, so all but the top of it is given to the plan as layers.
        top = Water(speed=site.speed, density=_WATER_DENSITY, depth=_SURFACE * site.depth)
        self._plan = DispersionPlan(top, frequencies[index], mode + 1, 0.3)

    def _thickest(self) -> tuple[float, float]:
        return max(0.25 * self._site.depth, 14.0), max(0.4 * self._site.depth, 30.0)

    def log_prior(self, guides: Floats) -> Floats:
        """A mild preference for the stated range, uniform water and thin mud.

        Thick mud acts as deeper water, and so would give every ridge a higher number.
        """
        miss = (range_factor(guides) - 1) / (_RANGE_ERROR / 2.5)
        softness = np.clip((1.07 - _speed_ratios(guides)[:2].T) / 0.05, 0, 1)
        mud = np.sum(softness * guides[:, [UPPER, LOWER]] * self._thickest(), axis=1)
        stratified = np.sqrt(_cooling(guides) / _MOST_COOLING)
        return np.asarray(-(miss**2) / 2 - 4 * stratified - 8 * np.log1p((mud / _THICK_MUD) ** 2))

    def delays(self, guides: Floats) -> Floats:
        """After a wave at the water's mean speed, by guide, mode and frequency; or NaN."""
        site, share = self._site, guides.T
        above, fall = 0.02 + 0.5 * share[THERMOCLINE], _cooling(guides)
        water = np.array([above, np.full_like(above, 0.15), 0.85 - _SURFACE - above])
        speeds = 1 - np.outer([0, 0.5, 1], fall)
        mean = _SURFACE + np.sum(water * speeds, axis=0)
        ratios = _speed_ratios(guides)
        media = np.zeros((6, len(guides), _core.MEDIUM_COLUMNS))
        media[:3, :, THICKNESS] = water * site.depth
        media[3:5, :, THICKNESS] = (guides[:, [UPPER, LOWER]] * self._thickest()).T
        media[..., CP] = site.speed * np.r_[speeds, ratios * speeds[2]]
        media[:3, :, DENSITY] = _WATER_DENSITY
        # Faster sediments are denser.
        typical = np.minimum(1450 + 2500 * (ratios - 0.97), 2150)
        media[3:, :, DENSITY] = typical * (0.75 + 0.4 * share[DENSE])
        rows = media.swapaxes(0, 1).reshape(-1, media.shape[2])
        group = self._plan.predict(SeabedBatch(rows, 6 * np.arange(len(guides) + 1)))
        delays = np.full((len(guides), *self._solved.shape), np.nan)
        delays[:, self._solved] = site.speed * mean[:, None] / group - 1
        return np.asarray(delays * site.travel * range_factor(guides)[:, None, None])

    def strengths(self, guides: Floats, delays: Floats) -> Floats:
        """The power that is expected of each mode, from 0 to 1.

        Loss and delay both grow as the square of the grazing angle, so power falls exponentially
        with delay. Below its Airy phase a mode speeds up again, but lives in the seabed and dies.
        """
        filled = np.nan_to_num(delays / self._site.travel)
        latest = np.maximum.accumulate(filled[..., ::-1], axis=-1)[..., ::-1]
        fading = 0.01 * 30 ** guides[:, FADING, None, None]
        power = np.exp(-np.maximum(latest, 0) / fading - (latest - filled) / 0.02)
        return np.where(np.isnan(delays), 0, power)
