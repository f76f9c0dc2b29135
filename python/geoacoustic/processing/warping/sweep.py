"""The frequency law of a source that nobody recorded, such as a whale.

In each sub-band the source has a time and a slope. Dynamic programming finds the path through
those that best lines a guide's modes up with the arrival, and that neither jumps nor turns more
than it must.
"""

from dataclasses import replace

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import interpolate
from geoacoustic.processing.warping.arrival import Arrival
from geoacoustic.processing.warping.guide import Guides, Site
from geoacoustic.processing.warping.matching import SubBand, relaxed, sub_band_edges
from geoacoustic.processing.warping.refinement import Law

_JUMP = 10.0  # the cost in log-likelihood of a jump by one over the sub-bands' spacing
_TURN = 2.0  # and of a change of slope by one step
_MOST_STEPS = 20  # of slope, either way


def _sheared(values: Floats, lags: Floats, moves: Floats) -> Floats:
    """Each row, later by its move."""
    pairs = zip(values, moves, strict=True)
    return np.array([np.interp(lags - move, lags, row, -1e6, -1e6) for row, move in pairs])


class Tracer:
    """Given a `rough` law along any one ridge, it looks only near that."""

    def __init__(self, arrival: Arrival, site: Site, modes: int, rough: Law | None) -> None:
        first, last = arrival.loud
        ends = max(first - 0.1 - 0.05 * site.travel, 0), min(last + 0.1, 1 / arrival.step)
        self._rough = None
        if rough:
            middle = 0.5 / arrival.step
            self._rough = replace(rough, times=rough.times - middle)
            arrival = arrival.advanced(self._rough(arrival.frequencies))
            ends = max(middle - 0.15 - 0.08 * site.travel, 0), middle + 0.15
        # A chirp of the call's mean slope is resolved best by about this width.
        width = 1.2 * np.sqrt(np.ptp(arrival.frequencies) / max(last - first, 0.05))
        self._edges = sub_band_edges(arrival, site, width)
        self._bands = [
            SubBand(arrival, self._edges[index : index + 3], (-1e3, 1e3))
            for index in range(len(self._edges) - 2)
        ]
        self._guides = Guides(site, self._edges, modes)
        self.width = float(np.diff(self._edges).max())
        self._lags = np.linspace(*ends, 2 + int(5 * self.width * (ends[1] - ends[0])))

    def law(self, guide: Floats) -> tuple[Law, float]:
        """The source's, if the guide is right; and the score of both."""
        delays = self._guides.delays(guide[None])
        law, score = self._follow(delays[0], self._guides.strengths(guide[None], delays)[0])
        return law, score + self._guides.log_prior(guide[None])[0]

    def first_mode(self, guide: Floats) -> Law:
        law, delay = self.law(guide)[0], self._guides.delays(guide[None])[0, 0]
        late = np.interp(law.frequencies, self._edges, np.nan_to_num(delay))
        return Law(law.frequencies, law.times + late, law.looseness)

    def _follow(self, delays: Floats, strengths: Floats) -> tuple[Law, float]:
        lags, steps = self._lags, np.arange(-_MOST_STEPS, _MOST_STEPS + 1.0)
        halves = np.diff(self._edges) / 2
        slopes = [steps * band.slope_step for band in self._bands]
        totals: list[Floats] = []
        for index, band in enumerate(self._bands):
            time, slope = band.chirps(delays[:, index : index + 3])
            rows = np.broadcast_arrays(
                time, slope + slopes[index][:, None], strengths[:, index + 1]
            )
            total = band.scores(rows[0], rows[1], rows[2], lags)
            if totals:  # paths meet halfway between two centres
                met = _sheared(totals[-1], lags, slopes[index - 1] * halves[index])
                met = relaxed(relaxed(met, _JUMP * band.width * lags).T, _TURN * steps).T
                total += _sheared(met, lags, slopes[index] * halves[index])
            totals.append(total)

        row, column = np.unravel_index(totals[-1].argmax(), totals[-1].shape)
        path = [(lags[column], slopes[-1][row])]
        for index in range(len(totals) - 1, 0, -1):
            meeting = path[-1][0] - (path[-1][1] + slopes[index - 1][:, None]) * halves[index]
            cost = _JUMP * self._bands[index].width * np.abs(lags - meeting)
            cost += _TURN * np.abs(steps - steps[row])[:, None]
            row, column = np.unravel_index((totals[index - 1] - cost).argmax(), cost.shape)
            path.append((lags[column], slopes[index - 1][row]))
        times, rates = np.transpose(path[::-1])
        ends = times[[0, -1]] + 2 * rates[[0, -1]] * halves[[0, -1]] * [-1, 1]
        curve = interpolate.CubicHermiteSpline(
            self._edges, np.r_[ends[0], times, ends[1]], np.r_[rates[0], rates, rates[-1]]
        )
        hertz = np.sort(np.r_[self._edges, self._edges[:-1] + halves])
        times = curve(hertz) + (self._rough(hertz) if self._rough else 0)
        return Law(hertz, times, 0.05 / halves.mean()), float(totals[-1].max())


def through_points(points: Floats, arrival: Arrival) -> Law:
    """A smooth law through the user's rows of time and frequency, straight beyond them."""
    times, known = points[np.argsort(points[:, 1])].T
    hertz = np.linspace(*arrival.band, 100)
    curve, inside = interpolate.PchipInterpolator(known, times), np.clip(hertz, *known[[0, -1]])
    return Law(hertz, curve(inside) + curve(inside, 1) * (hertz - inside) - arrival.start, 0.0)
