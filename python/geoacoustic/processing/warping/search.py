"""The search for the guide that best explains an arrival, and for a rival with other numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.processing.warping.guide import LOWER, SHARES, UPPER, Guides, Site, plain_guides
from geoacoustic.processing.warping.matching import Match, Matcher

_FIRST_TRIALS, _POPULATION, _GENERATIONS = 768, 64, 24
_REFERENCES = 4  # modes that a traced ridge may be
_HOPELESS = 60.0  # a rival that is this far behind halfway is given up
_THIN = 0.3  # the sum of the layers' shares of thickness, in a simple guide
_CLEAR = 5.0  # power of a chirp, over what is unexplained, at which a mode is surely there
_DISAGREEMENT = 0.3  # the share of the clear modes' power that a rival must number otherwise


@dataclass(frozen=True)
class Candidate:
    guide: Floats
    score: float
    lags: Floats  # by sub-band, as are the next two after their mode
    times: Floats
    power: Floats


@dataclass(frozen=True)
class _Trials:
    guides: Floats
    score: Floats
    times: Floats

    def __getitem__(self, index: object) -> _Trials:
        return _Trials(*(values[index] for values in vars(self).values()))

    def __add__(self, other: _Trials) -> _Trials:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Trials(*(np.concatenate(pair) for pair in pairs))


def disagreement(best: Candidate, times: Floats) -> Floats:
    """For each guide, the share of the best one's clear modes that lie nearest another number."""
    mode, band = np.nonzero(best.power > _CLEAR)
    if not mode.size:
        return np.zeros(len(times))
    apart = np.fmin(np.abs(times[:, :, band] - best.times[mode, band]), 1e3)
    weights = best.power[mode, band]
    # Where two modes all but coincide, either number will do.
    other = apart[:, mode, np.arange(len(mode))] > 2 * apart.min(axis=1) + 0.002
    return np.asarray(other @ weights / weights.sum())


def _as_simple(trials: _Trials) -> Floats:
    thickness = trials.guides[:, [UPPER, LOWER]].sum(axis=1)
    return np.asarray(trials.score - 1e3 * np.maximum(thickness - _THIN, 0))


class Search:
    """Differential evolution. If `traced`, some mode's delays have been taken out of the arrival.

    A last share then says which mode that was, or that it was the source's sweep alone.
    """

    def __init__(self, matcher: Matcher, site: Site, modes: int, traced: bool = False) -> None:
        self.matcher, self._traced = matcher, traced
        self._guides = Guides(site, matcher.edges, modes)
        self._random = np.random.default_rng(0)

    def _match(self, guides: Floats) -> Match:
        delays = self._guides.delays(guides)
        strengths = self._guides.strengths(guides, delays)
        if self._traced:
            known = np.pad(delays[:, :_REFERENCES], ((0, 0), (1, 0), (0, 0)))
            which = np.minimum(guides[:, SHARES] * known.shape[1], known.shape[1] - 1).astype(int)
            delays = delays - np.nan_to_num(known[np.arange(len(guides)), which, None])
        return self.matcher.match(delays, strengths)

    def _tried(self, guides: Floats) -> _Trials:
        match = self._match(guides)
        return _Trials(guides, match.score + self._guides.log_prior(guides), match.times)

    def candidate(self, guide: Floats) -> Candidate:
        match = self._match(guide[None])
        times, slopes = match.times[0], match.slopes[0]
        power = [
            band.power(np.nan_to_num(times[:, i]), slopes[:, i])
            for i, band in enumerate(self.matcher.bands)
        ]
        score = float(match.score[0] + self._guides.log_prior(guide[None])[0])
        return Candidate(guide, score, match.lags[0], times, np.transpose(power) * ~np.isnan(times))

    def _evolve(
        self, tried: _Trials, merit: Callable[[_Trials], Floats], hopeless: float = -np.inf
    ) -> _Trials:
        """Starts from the best of those tried, and returns all that have been."""
        random = self._random
        living = tried[np.argsort(-merit(tried))[:_POPULATION]]
        merits, made = merit(living), [tried]
        for generation in range(_GENERATIONS):
            if generation == _GENERATIONS // 2 and merits.max() < hopeless:
                break
            leader = np.argsort(-merits)[random.integers(_POPULATION // 5, size=_POPULATION)]
            own, (one, other) = living.guides, random.integers(_POPULATION, size=(2, _POPULATION))
            step = random.uniform(0.3, 0.9, (_POPULATION, 1))
            guides = own + step * (own[leader] - own + own[one] - own[other])
            guides = np.where(random.random(own.shape) < 0.85, guides, own)
            guides = np.where(np.abs(guides - 0.5) > 0.5, (own + (guides > 1)) / 2, guides)
            made.append(self._tried(guides))
            new = merit(made[-1])
            living = (living + made[-1])[np.arange(_POPULATION) + _POPULATION * (new > merits)]
            merits = np.maximum(merits, new)
        return _Trials(*map(np.concatenate, zip(*(vars(t).values() for t in made), strict=True)))

    def run(
        self, show: Callable[[float], None], start: Floats | None = None, rounds: int = 3
    ) -> tuple[Candidate, Candidate | None]:
        """The best guide, and its rival. A rival that wins gets a rival in turn."""
        guides = self._random.random((_FIRST_TRIALS, SHARES + self._traced))
        guides[-_FIRST_TRIALS // 3 :, [UPPER, LOWER]] *= _THIN / 2
        plain = plain_guides() if start is None else start[None, :SHARES]
        guides[: len(plain), :SHARES] = plain
        guides[: len(plain), SHARES:] = 1.5 / (_REFERENCES + 1)  # mode 1
        tried = self._evolve(self._tried(guides), lambda trials: trials.score)
        # Thick layers give many ways to fit roughly, which can hide a simple guide that fits well.
        tried = self._evolve(tried, _as_simple, tried.score.max() - _HOPELESS / 2)
        best = self.candidate(tried.guides[tried.score.argmax()])

        def as_rival(trials: _Trials) -> Floats:
            short = np.maximum(1 - disagreement(best, trials.times) / _DISAGREEMENT, 0)
            return np.where(short > 0, -1e6 * (1 + short), 0) + trials.score

        for done in range(rounds):
            show((1 + done) / (1 + rounds))
            tried = self._evolve(tried, as_rival, best.score - _HOPELESS)
            former, best = best, self.candidate(tried.guides[tried.score.argmax()])
            if disagreement(former, best.times[None])[0] < _DISAGREEMENT:
                break
        merits = as_rival(tried)
        rival = self.candidate(tried.guides[merits.argmax()]) if merits.max() > -1e5 else None
        return best, rival
