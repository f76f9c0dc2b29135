"""Choosing between two numberings of the modes, and checking the one that is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.processing.warping.arrival import Arrival, frame_length, spectrogram
from geoacoustic.processing.warping.curves import Curve, Points
from geoacoustic.processing.warping.guide import Site, plain_guides, range_factor
from geoacoustic.processing.warping.matching import Matcher
from geoacoustic.processing.warping.refinement import Law, Solution, refine
from geoacoustic.processing.warping.search import Search
from geoacoustic.processing.warping.separation import separate
from geoacoustic.processing.warping.sweep import Tracer
from geoacoustic.processing.warping.transform import Warp

_STIFFNESS = 300.0  # log-likelihood for each second by which an impulse's frequencies part
_LOOSENESS = 0.002  # s, likewise between sub-bands, once the curves are measured
_SPARE_MODES = 2  # are fitted beyond the last that is kept, which they would otherwise disturb
_LEAST_SCORE = 12.0  # more than a search finds in noise
# The modes' splines can bend a wrong guide into a fair fit, and they take the noise for white in
# time. So their evidence counts for much less than the search's score.
_EVIDENCE_WEIGHT = 0.15
CLEAR_LEAD = 10.0  # of log-likelihood, over the rival
_WELL_EXPLAINED, MOST_UNEXPLAINED = 0.15, 0.3  # shares of the strong ridges' energy that are left
_RESOLVED = 4.0  # errors between two curves, at which their 95% bands part
_TONES = 0.68, 1.3  # over the ideal cut-offs: for a rigid seabed below, and a soft one above

Show = Callable[[float], None]


@dataclass(frozen=True)
class Numbering:
    best: Solution
    rival: Solution | None  # if it is about as good
    lead: float  # of log-likelihood, over the best that numbers the search's ridges otherwise
    significant: bool  # whether the guide explains more than it would of noise
    unexplained: float  # the share of the strong ridges' energy that no mode accounts for


def _unexplained(arrival: Arrival, site: Site, solution: Solution, modes: int) -> float:
    """Ridges later than the last mode are those of higher modes, and do not count."""
    (hertz, times, power), (_, _, left) = (
        spectrogram(
            replace(arrival, spectrum=values).sound(), frame_length(site.travel), arrival.band
        )
        for values in (arrival.spectrum, solution.split.rest)
    )
    times = times - arrival.start
    recorded = (times > arrival.recorded[0]) & (times < arrival.recorded[1])
    noise = np.median(left[:, recorded], axis=1, keepdims=True) / np.log(2)
    last = np.interp(hertz, arrival.frequencies, np.nan_to_num(solution.delays[modes - 1], nan=1e3))
    last = np.where(last < solution.law(hertz) + 0.005 * site.travel, 1e3, last)
    strong = (power > np.maximum(6 * noise, 0.1 * power.max(axis=1, keepdims=True))) & (
        times < last[:, None]
    )
    return float(left[strong].sum() / (power[strong].sum() + 1e-300))


def _renumbers(best: Solution, other: Solution) -> bool:
    """Whether some measured mode of the one lies nearer to another number of the other."""
    for curve in supported(best.points, len(best.points.time)):
        guessed = other.points.guessed[:, np.searchsorted(best.points.frequencies, curve.frequency)]
        if np.median(np.fmin(np.abs(guessed - curve.time), 1e3), axis=1).argmin() + 1 != curve.mode:
            return True
    return False


def _doubted(solution: Solution, site: Site, modes: int) -> bool:
    curves = supported(solution.points, modes)
    travel = site.travel * float(range_factor(solution.guide))
    return len(curves) < 2 or bool(doubts(curves, solution.law, travel, site))


def _chosen(
    arrival: Arrival, site: Site, modes: int, guesses: Sequence[tuple[Floats, Law, float]]
) -> Numbering:
    """From one or two guides, each with its law and its score."""
    (guide, law, score), *others = sorted(guesses, key=lambda guess: -guess[2])
    best, rival = refine(arrival, site, modes + _SPARE_MODES, guide, law), None
    significant, lead = score > _LEAST_SCORE, score - others[0][2] if others else np.inf
    if significant and lead < 2.5 * CLEAR_LEAD:
        rival = refine(arrival, site, modes + _SPARE_MODES, *others[0][:2])
        noise = np.minimum(best.split.noise, rival.split.noise)
        ours, theirs = (separate(arrival, one.delays, noise).evidence for one in (best, rival))
        lead += _EVIDENCE_WEIGHT * (ours - theirs)
        found = [bool(supported(one.points, modes)) for one in (best, rival)]
        if lead < 0 or (lead < CLEAR_LEAD and found == [False, True]):
            best, rival = rival, best
        if abs(lead) > CLEAR_LEAD or not _renumbers(best, rival):
            rival = None
        elif _doubted(best, site, modes) and not _doubted(rival, site, modes):
            best, rival = rival, best
    return Numbering(best, rival, abs(lead), significant, _unexplained(arrival, site, best, modes))


def number_impulse(
    arrival: Arrival, site: Site, modes: int, origin: float | None, show: Show
) -> Numbering:
    """For a source that is nearly an impulse, or has been made one."""
    margin = 0.03 + 0.015 * site.travel
    lags = (arrival.loud[0] - margin, arrival.peak + margin) if origin is None else (origin, origin)
    matcher = Matcher(arrival, site, lags, _STIFFNESS)
    guesses = [
        (found.guide, Law(matcher.edges[1:-1], found.lags, _LOOSENESS, True), found.score)
        for found in Search(matcher, site, modes).run(show)
        if found
    ]
    return _chosen(arrival, site, modes, guesses)


def number_sweep(
    arrival: Arrival, site: Site, modes: int, rough: Law | None, show: Show
) -> Numbering:
    """Traces mode 1 with a plain guide's help, straightens it, and searches for a better guide."""
    tracer = Tracer(arrival, site, modes, rough)
    guides = list(plain_guides())
    scores = [tracer.law(guide)[1] for guide in guides]
    middle, margin = 0.4 / arrival.step, 0.1 + 0.04 * site.travel
    for rounds in (0, 3):
        start = guides[np.argmax(scores)]
        straight = arrival.advanced(tracer.first_mode(start)(arrival.frequencies) - middle)
        matcher = Matcher(straight, site, (middle - margin, middle + margin), 0, 2 * tracer.width)
        best, rival = Search(matcher, site, modes, traced=True).run(show, start, rounds)
        guides.append(best.guide)
        scores.append(tracer.law(best.guide)[1])
    guesses = [(found.guide, *tracer.law(found.guide)) for found in (best, rival) if found]
    return _chosen(arrival, site, modes, guesses)


def _lowest(solution: Solution) -> int:
    return 1 + int(np.argmax(np.r_[solution.points.trusted.any(axis=1), True]))


def number_unknown_source(arrival: Arrival, site: Site, modes: int, show: Show) -> Numbering:
    """As an impulse, unless a sweep does much better. A falling one mimics higher modes."""
    impulse = number_impulse(arrival, site, modes, None, lambda done: show(done / 2))
    doubted = _doubted(impulse.best, site, modes)
    if impulse.unexplained < _WELL_EXPLAINED and _lowest(impulse.best) == 1 and not doubted:
        return impulse
    sweep = number_sweep(arrival, site, modes, None, lambda done: show((1 + done) / 2))
    if not sweep.significant or sweep.unexplained > MOST_UNEXPLAINED:
        return impulse
    share = 0.3 if impulse.unexplained < MOST_UNEXPLAINED else 0.6
    if sweep.unexplained < share * impulse.unexplained - 0.005 or not impulse.significant:
        return sweep
    as_good = sweep.unexplained < impulse.unexplained + 0.01
    if as_good and _lowest(impulse.best) > 1 and _renumbers(impulse.best, sweep.best):
        return replace(impulse, rival=sweep.best)
    return impulse


def supported(points: Points, modes: int) -> list[Curve]:
    """The trusted curves, less the points that are out of order and the modes that stand alone."""
    kept = points.trusted[:modes].copy()
    for lower, higher in combinations(range(modes), 2):
        # Where the guide has the modes cross, as a thermocline can, it could as well swap them.
        crossed = (points.guessed[higher] < points.guessed[lower]) | (
            points.trusted[lower] & (points.time[higher] < points.time[lower])
        )
        kept[higher] &= ~crossed
        kept[lower] &= ~(crossed & points.usable[higher])
    # A mode's lowest point may lie past its true Airy phase, whose energy spreads in frequency.
    long = np.flatnonzero(kept.sum(axis=1) > 4)
    kept[long, kept[long].argmax(axis=1)] = False
    # A mode that is seen only where it all but meets the one below could as well be that one.
    below = np.where(points.trusted, points.time, points.guessed)[: modes - 1]
    merged = points.time[1:modes] - below < _RESOLVED * points.error[1:modes]
    kept[1:] &= (kept[1:] & ~merged).any(axis=1, keepdims=True)
    curves: list[Curve] = []
    for index in range(modes):
        # A high mode past a missing one needs a lower mode beside it, to be counted from.
        near = index - (curves[-1].mode if curves else 0) <= (index < 4)
        if kept[index].sum() >= 3 and (near or not curves or (kept[:index] & kept[index]).any()):
            curves.append(points.curve(index, kept[index]))
        else:
            kept[index] = False
    return curves


def tone(curve: Curve, law: Law, travel: float) -> float:
    """The frequency to which the later half of a curve warps."""
    late = curve.time - law(curve.frequency)
    warp = Warp(0, travel)
    tones = curve.frequency * warp.stretch(warp.warped_time(late))
    return float(np.median(tones[late >= np.median(late)]))


def doubts(curves: Sequence[Curve], law: Law, travel: float, site: Site) -> list[str]:
    """What is wrong with these numbers: modes out of order, or far from their cut-offs."""
    found = []
    for lower, higher in pairwise(curves):
        _, one, other = np.intersect1d(lower.frequency, higher.frequency, return_indices=True)
        if one.size and np.median(higher.time[other] - lower.time[one]) < 0:
            found.append(
                f"Mode {higher.mode} arrives before mode {lower.mode}, so one has the wrong number."
            )
    for curve in curves:
        low, high = (curve.mode - 0.5) * site.spacing, curve.mode * site.spacing
        warped = tone(curve, law, travel)
        # A mode that is hardly delayed warps to whatever the origin's error makes of it.
        delayed = np.max(curve.time - law(curve.frequency)) > 0.01 * travel
        if warped > _TONES[1] * high + 0.5 * site.spacing * (not delayed) or (
            delayed and warped < _TONES[0] * low
        ):
            found.append(
                f"Mode {curve.mode} warps to {warped:.0f} Hz, far from its cut-off of {low:.0f} to "
                f"{high:.0f} Hz. Its number, the range or the water's depth may be wrong."
            )
    return found
