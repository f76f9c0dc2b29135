"""From a guide that roughly matches an arrival to its measured curves."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import interpolate
from geoacoustic.processing.warping.arrival import Arrival
from geoacoustic.processing.warping.curves import Points, measure
from geoacoustic.processing.warping.guide import SHARES, Guides, Site, in_uniform_water
from geoacoustic.processing.warping.separation import Separation, separate

_NODES = 72  # frequencies at which the guide's modes are solved
_PASSES = 3
_STEEPEST_RISE = 0.03  # of the delay over the travel time, with the logarithm of the frequency
_SHARE_STEP = 0.15  # how far a guide is expected to move in one pass


@dataclass(frozen=True)
class Law:
    """When a wave at the water's speed would arrive at each frequency: the source's sweep."""

    frequencies: Floats
    times: Floats
    looseness: float  # s: how far a correction may change from one of the frequencies to the next
    impulsive: bool = False  # if so, that holds for the times themselves

    def __call__(self, hertz: Floats) -> Floats:
        return np.asarray(np.interp(hertz, self.frequencies, self.times))


@dataclass(frozen=True)
class Solution:
    guide: Floats
    law: Law
    delays: Floats  # by mode and bin
    split: Separation
    points: Points


def _above_airy_phase(frequencies: Floats, delays: Floats) -> NDArray[np.bool_]:
    """From a mode's highest Airy phase up. `delays` are shares of the travel time."""
    rise = np.diff(delays) / np.diff(np.log(frequencies))
    rise = np.r_[rise, rise[-1]]
    # Slow mud can delay a mode at the top of the band, and that is no Airy phase.
    falling = np.flatnonzero(rise <= 0)
    body = delays[: falling[-1] + 1 if falling.size else 0]
    latest = np.maximum.accumulate(body[::-1])[::-1]
    turned = np.flatnonzero(body < latest - 0.1 * np.abs(latest) - 0.006)
    airy = falling[falling > turned[-1]][0] if turned.size else 0
    return np.asarray((np.arange(len(delays)) >= airy) & (rise < _STEEPEST_RISE))


class _Model:
    def __init__(self, arrival: Arrival, site: Site, modes: int) -> None:
        self._arrival, self._site = arrival, site
        self._nodes = np.geomspace(*arrival.band, _NODES)
        self._guides = Guides(site, self._nodes, modes)

    def delays(self, guide: Floats, law: Law) -> tuple[Floats, NDArray[np.bool_]]:
        """By mode and bin; and whether each is above the Airy phase, where it can be measured."""
        hertz, travel = self._arrival.frequencies, self._site.travel
        # A thermocline bends the curves too, so the Airy phases are found without it.
        solved, plain = self._guides.delays(np.array([guide, in_uniform_water(guide)]))
        delays = np.full((len(solved), len(hertz)), np.nan)
        usable = np.zeros(delays.shape, bool)
        for mode, values in enumerate(solved):
            trapped = ~np.isnan(values + plain[mode])
            nodes, values = self._nodes[trapped], values[trapped]
            if len(nodes) < 3:
                continue
            delays[mode] = interpolate.Akima1DInterpolator(nodes, values, method="makima")(hertz)
            above = _above_airy_phase(nodes, plain[mode, trapped] / travel)
            usable[mode] = np.interp(hertz, nodes, above) > 0.5
        delays += law(hertz)
        delays[~((delays > 0) & (delays < 1 / self._arrival.step))] = np.nan
        return delays, usable & ~np.isnan(delays)

    def refitted(self, guide: Floats, law: Law, points: Points) -> tuple[Floats, Law]:
        """By Gauss-Newton steps on Cauchy's loss, which points of a wrong mode cannot pull far."""
        mode, index = np.nonzero(points.trusted)
        if len(mode) < 3:
            return guide, law
        hertz, error = points.frequencies[index], points.error[mode, index]
        seen = points.time[mode, index] - law(hertz)
        position = np.interp(np.log(hertz), np.log(self._nodes), np.arange(_NODES))
        below = np.minimum(position.astype(int), _NODES - 2)
        knots = np.eye(len(law.frequencies))
        hats = np.transpose([np.interp(hertz, law.frequencies, row) for row in knots])
        prior = np.zeros((SHARES + len(knots) - 1, SHARES + len(knots)))
        prior[:SHARES, :SHARES] = np.eye(SHARES) / _SHARE_STEP
        prior[SHARES:, SHARES:] = np.diff(knots, axis=0) / law.looseness
        best = np.r_[guide[:SHARES], np.zeros(len(knots))]
        expected = np.r_[guide[:SHARES], -law.times * law.impulsive]

        def misses(rows: Floats) -> Floats:
            nodes = self._guides.delays(rows[:, :SHARES])
            share = position - below
            guessed = nodes[:, mode, below] * (1 - share) + nodes[:, mode, below + 1] * share
            return np.asarray((seen - guessed - rows[:, SHARES:] @ hats.T) / error)

        for _ in range(4):
            nudges = np.where(best[:SHARES] < 0.5, 0.004, -0.004)
            moved = misses(
                best + np.r_[np.zeros((1, len(best))), np.eye(SHARES, len(best)) * nudges[:, None]]
            )
            slopes = np.c_[((moved[0] - moved[1:]) / nudges[:, None]).T, hats / error[:, None]]
            miss = np.nan_to_num(moved[0], nan=1e3)
            weight = 1 / np.sqrt(1 + miss**2 / 4)
            change = np.linalg.lstsq(
                np.r_[np.nan_to_num(slopes) * weight[:, None], prior],
                np.r_[miss * weight, prior @ (expected - best)],
                rcond=None,
            )[0]
            tried = best + np.outer([0, 0.1, 0.25, 0.5, 1], change)
            tried[:, :SHARES] = np.clip(tried[:, :SHARES], 0, 1)
            loss = 4 * np.log1p(np.nan_to_num(misses(tried), nan=30) ** 2 / 4).sum(axis=1)
            best = tried[np.argmin(loss + np.sum(((tried - expected) @ prior.T) ** 2, axis=1))]
        return best[:SHARES], replace(law, times=law.times + best[SHARES:])


def _corrected(hertz: Floats, delays: Floats, points: Points) -> Floats:
    """Moves each curve towards its points, smoothly, so that it follows none of their noise."""
    delays = delays.copy()
    for delay, time, error, width, kept in zip(
        delays, points.time, points.error, points.width, points.trusted, strict=True
    ):
        if kept.any():
            index = np.arange(len(kept))
            miss = np.nan_to_num(time - np.interp(points.frequencies, hertz, delay))[kept]
            weights = np.exp(-0.5 * ((index[:, None] - index[kept]) / (1.5 * width[kept])) ** 2)
            weights /= error[kept] ** 2
            doubt = 0.3 / np.median(error[kept]) ** 2
            delay += np.interp(hertz, points.frequencies, weights @ miss / (weights.sum(1) + doubt))
    return delays


def refine(arrival: Arrival, site: Site, modes: int, guide: Floats, law: Law) -> Solution:
    """Measures the curves, fits the guide and the source's sweep to them, and measures again."""
    model = _Model(arrival, site, modes)
    noise = arrival.noise + 0.03
    delays, usable = model.delays(guide, law)
    for done in range(_PASSES):
        split = separate(arrival, delays, noise)
        points, noise = measure(arrival, delays, usable, split), split.noise
        if done + 1 < _PASSES:
            guide, law = model.refitted(guide, law, points)
            delays, usable = model.delays(guide, law)
            delays = _corrected(arrival.frequencies, delays, points)
    return Solution(guide, law, delays, split, points)
