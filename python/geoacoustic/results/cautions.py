"""What a user must know about a result, besides whether its chains agree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import Doubt
from geoacoustic.data.unknowns import Unknown
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.results.views import data_sets
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.diagnostics import SIGNIFICANT
from geoacoustic.sampling.population import Population

_PRIOR_DRAWS = 2000
_FEWEST_DRAWS = 400  # with fewer, chance alone would pile them at a bound
_DEPTHS = 25  # at which the posterior is compared with the prior
# A posterior is still the prior if their distribution functions differ by less than this at these
# quantiles. With 200 effective samples, chance gives about half of it.
_UNCHANGED, _LEVELS = 0.15, np.linspace(0.1, 0.9, 9)
# It presses against a bound if this share of it lies within this share of the range, which is
# seven times the prior's density, and if it is densest there: a half-normal density has its tenth
# percentile at 0.19 of its median, and a peak one deviation inside the bound at 0.25.
_CROWDED, _NEAR, _PILED = 0.35, 0.05, 0.2
_CROWDED_COUNT = 0.8  # of the draws at the most interfaces, if the prior puts under half as many
_TOO_LARGE = 1.25  # the residuals' rms, in stated deviations: 95% intervals then hold under 90%
_DOUBTED = 2.5  # standard deviations: three tests together then raise about 2% of false alarms
_SLIGHT = 0.7  # the same for one ping. A long line would find faults too small to matter
_NARROWED = 0.6  # of the prior's width, for a property that the data constrain
_LISTED_PINGS = 12


@dataclass(frozen=True)
class Caution:
    topic: str  # pings that share one are reported together
    text: str


def misfit(summary: xr.Dataset) -> float:
    """The rms of the standardised residuals."""
    return float(np.sqrt(np.nanmean(np.square(summary["standardised_residual"]))))


def poor_fit(summary: xr.Dataset, prefix: str = "") -> Iterator[Caution]:
    ratio, count = misfit(summary), int(summary["standardised_residual"].count())
    if ratio > _TOO_LARGE and ratio**2 > 1 + SIGNIFICANT * np.sqrt(2 / count):
        yield Caution(
            f"{prefix}fit",
            f"{prefix}The residuals are {ratio:.1f} times the stated noise, so the intervals are "
            'too narrow. Check the geometry and the prior, and correct sigma or make it "unknown".',
        )


def poor_fits(result: xr.DataTree) -> Iterator[Caution]:
    """Of a site's data sets, under their names if there are several."""
    sets = data_sets(result)
    for name, view in sets.items():
        yield from poor_fit(view["summary"].to_dataset(), f"{name}: " * (len(sets) > 1))


def doubted(by_ping: Sequence[Mapping[str, Doubt]]) -> list[str]:
    """The tests of the residuals that fail. Along a track, each pools all the pings."""
    lines = []
    for topic in dict.fromkeys(topic for doubts in by_ping for topic in doubts):
        own = [doubts[topic] for doubts in by_ping if topic in doubts]
        mean = np.mean([doubt.score for doubt in own])
        if mean * np.sqrt(len(own)) > _DOUBTED and mean > _SLIGHT:
            lines.append(max(own, key=lambda doubt: doubt.score).text)
    return lines


def as_attribute(lines: Sequence[str]) -> dict[str, str]:
    return {"cautions": "\n".join(lines)} if lines else {}


def _piled(distances: Floats) -> NDArray[np.bool_]:
    """Whether draws press against a bound, from their distances as shares of the range."""
    tenth, crowded, median = np.quantile(distances, (0.1, _CROWDED, 0.5), axis=(0, 1))
    return np.asarray((crowded < _NEAR) & (tenth < _PILED * median))


def _pressing(name: str, side: str, where: str = "") -> Caution:
    return Caution(
        f"{side} {name}",
        f"The posterior of {name} presses against its {side} bound{where}, so the truth may lie "
        "beyond it. Widen that bound, unless you are sure of it.",
    )


class PriorCheck:
    """Compares posteriors with their prior."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._prior_widths: Floats | None = None
        self._depths = (np.arange(_DEPTHS) + 0.5) * prior.max_depth / _DEPTHS
        self._free = [name for name in prior.properties if np.ptp(prior.span(name)) > 0]

    @cached_property
    def _drawn(self) -> Draws:
        off, alone = _core.flat_likelihood(), World(threads=1)
        chains = Population(self._prior.core, off, alone, ladders=_PRIOR_DRAWS, teams=1, seed=0)
        return Draws(self._prior, chains.states[None])

    def _profiles(self, draws: Draws) -> Floats:
        """By property, chain, draw and depth."""
        layers = draws.properties()
        return np.array([draws.at_depths(layers[name], self._depths) for name in self._free])

    @cached_property
    def _prior_quantiles(self) -> tuple[Floats, Floats]:
        """With the share at or below each, which is not its level where values tie."""
        profiles = self._profiles(self._drawn)
        quantiles = np.quantile(profiles, _LEVELS, axis=(1, 2), keepdims=True)
        return quantiles, np.mean(profiles <= quantiles, axis=(2, 3))

    def _uninformed(self, draws: Draws) -> bool:
        if not self._free:
            return False
        quantiles, usual = self._prior_quantiles
        found = np.mean(self._profiles(draws) <= quantiles, axis=(2, 3))
        return bool(np.abs(found - usual).max() < _UNCHANGED)

    def constrained_depth(self, draws: Draws, depths: Floats) -> float:
        """Below it, the speed and the density are both nearly as uncertain as in the prior."""

        def widths(each: Draws) -> Floats:
            profiles = each.profiles(depths)
            ends = np.quantile([profiles["cp"], profiles["density"]], (0.1, 0.9), axis=(1, 2))
            return np.asarray(ends[1] - ends[0])

        if self._prior_widths is None:
            self._prior_widths = widths(self._drawn)
        narrowed = np.any(widths(draws) < _NARROWED * self._prior_widths, axis=0)
        return float(depths[narrowed].max(initial=-depths[0]) + depths[0])

    def _pressed_properties(self, draws: Draws) -> Iterator[Caution]:
        prior, layers = self._prior, draws.properties()
        tops = np.nancumsum(draws.thickness, axis=2) - np.nan_to_num(draws.thickness)
        thickness = np.where(np.isnan(draws.thickness), prior.max_depth - tops, draws.thickness)
        middle = draws.at_depths(tops + thickness / 2, self._depths)
        for name in self._free:
            if name == "cp_gradient":  # the half-space's is zero, whatever the bounds
                continue
            at, *ends = np.transpose(prior.rows(name))
            low, high = (np.interp(middle, at, prior.coordinate(name, end)) for end in ends)
            values = prior.coordinate(name, draws.at_depths(layers[name], self._depths))
            share = (values - low) / (high - low)
            for side, distances in (("lower", share), ("upper", 1 - share)):
                if (depths := self._depths[_piled(distances)]).size:
                    span = dict.fromkeys(f"{depth:.2g}" for depth in depths[[0, -1]])
                    yield _pressing(name, side, f" at {' to '.join(span)} m")

    def _pressed_layers(self, draws: Draws) -> Iterator[Caution]:
        most = self._prior.interface_range[1]
        found, usual = (np.mean(each.interfaces == most) for each in (draws, self._drawn))
        if found > _CROWDED_COUNT > 2 * usual:
            yield _pressing("the number of interfaces", "upper")
        found, usual = (
            1 - np.nansum(each.thickness, axis=2) / self._prior.max_depth
            for each in (draws, self._drawn)
        )
        if _piled(found) and np.mean(found < _NEAR) > 2 * np.mean(usual < _NEAR):
            yield _pressing("the deepest interface", "max_depth")

    def __call__(
        self, draws: Draws, drawn: xr.Dataset, unknowns: Sequence[Unknown]
    ) -> Iterator[Caution]:
        """`drawn` holds the unknowns of the experiment, whose bounds are in `unknowns`."""
        if draws.interfaces.size < _FEWEST_DRAWS:
            return
        if self._uninformed(draws):
            yield Caution(
                "uninformed",
                "The data told us nothing about the seabed: its posterior is still the prior. "
                "Check the geometry, the units and sigma.",
            )
        yield from self._pressed_properties(draws)
        yield from self._pressed_layers(draws)
        for unknown in (each for each in unknowns if each.stated):
            share = unknown.share(drawn[unknown.name].to_numpy())
            for side, distances in (("lower", share), ("upper", 1 - share)):
                if np.any(_piled(distances)):
                    yield _pressing(unknown.name, side)


def along_track(by_ping: Mapping[int, Sequence[Caution]]) -> list[str]:
    """One line for each topic, in the words of the first ping that has it."""
    pings: dict[str, list[int]] = {}
    texts: dict[str, str] = {}
    for ping, cautions in by_ping.items():
        for caution in cautions:
            pings.setdefault(caution.topic, []).append(ping)
            texts.setdefault(caution.topic, caution.text)
    lines = []
    for topic, (first, *others) in pings.items():
        listed = ", ".join(map(str, others[:_LISTED_PINGS]))
        if len(others) > _LISTED_PINGS:
            listed += f" and {len(others) - _LISTED_PINGS} more"
        likewise = f" Likewise ping{'s' * (len(others) > 1)} {listed}." if others else ""
        lines.append(f"Ping {first}: {texts[topic]}{likewise}")
    return lines
