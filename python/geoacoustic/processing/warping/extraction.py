"""From one hydrophone's recording to dispersion curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from geoacoustic.base.checks import Floats, InputError, whole
from geoacoustic.base.deferred import xr
from geoacoustic.io.audio import Recording
from geoacoustic.processing.source import Chirp, compensate_phase, deconvolve, resampled
from geoacoustic.processing.warping.arrival import Arrival, Span, cut, find_arrival
from geoacoustic.processing.warping.curves import Curve
from geoacoustic.processing.warping.guide import Guides, Site, in_uniform_water, range_factor
from geoacoustic.processing.warping.numbering import (
    CLEAR_LEAD,
    MOST_UNEXPLAINED,
    Numbering,
    doubts,
    number_impulse,
    number_sweep,
    number_unknown_source,
    supported,
    tone,
)
from geoacoustic.processing.warping.refinement import Law, Solution
from geoacoustic.processing.warping.sweep import through_points

MOST_MODES = 40


@dataclass(frozen=True)
class Choices:
    """What the user has decided. The rest is found from the recording."""

    origin: float | None = None
    band: Span | None = None
    window: Span | None = None
    sweep: Literal["auto"] | Floats | None = None  # rows of time and frequency
    rival: bool = False
    drop: Sequence[int] = ()
    relabel: Mapping[int, int] = field(default_factory=dict)
    renumber: int = 0
    # These two go by the numbers that are written.
    modes: Sequence[int] = ()
    mode_bands: Mapping[int, Span] = field(default_factory=dict)

    def number(self, found: int) -> int:
        return self.relabel.get(found, found) + self.renumber


def _band(
    recording: Recording, source: Recording | Chirp | None, site: Site, choices: Choices
) -> Span:
    """By default from near mode 1's cut-off to where the first modes cannot be told apart."""
    low, high = source.band if isinstance(source, Chirp) else (site.spacing, 40 * site.spacing)
    if isinstance(choices.sweep, np.ndarray):
        low, high = 0.9 * choices.sweep[:, 1].min(), 1.1 * choices.sweep[:, 1].max()
    low, high = choices.band or (low, min(high, 0.48 * recording.rate))
    if not 0 < 1.2 * low < high <= recording.rate / 2:
        raise InputError(
            f"the band {low:g} to {high:g} Hz is too narrow, or beyond half the sample rate of "
            f"{recording.rate:g} Hz. Check --band, --chirp and --water-depth"
        )
    return low, high


def _received(recording: Recording, top: float, choices: Choices) -> Recording:
    """Within the user's window, and at a rate that suits the band."""
    length = len(recording.samples) / recording.rate
    first, last = choices.window or (0, length)
    if not max(first, 0) + 0.1 <= min(last, length):
        raise InputError(
            f"--window is {first:g} to {last:g} s, which holds under 0.1 s of a recording of "
            f"{length:g} s. Give the start and the end, in seconds"
            if choices.window
            else f"it lasts only {length:g} s. Check its sample rate"
        )
    named = {"--origin": [] if choices.origin is None else [choices.origin]}
    named["a time of --sweep"] = (
        [*choices.sweep[:, 0]] if isinstance(choices.sweep, np.ndarray) else []
    )
    for name, times in named.items():
        for time in times:
            if not max(first, 0) - 1 <= time <= min(last, length):
                raise InputError(f"{name} is {time:g} s, outside the recording. Give it in seconds")
    part = cut(recording, first, last)
    return resampled(part, part.rate / max(1, part.rate // (3 * top)))


def _numbered(
    arrival: Arrival,
    site: Site,
    modes: int,
    known_source: bool,
    choices: Choices,
    show: Callable[[float], None],
) -> Numbering:
    if choices.sweep is not None:
        rough = None if isinstance(choices.sweep, str) else through_points(choices.sweep, arrival)
        return number_sweep(arrival, site, modes, rough, show)
    if choices.origin is not None:
        return number_impulse(arrival, site, modes, choices.origin - arrival.start, show)
    if known_source:
        return number_impulse(arrival, site, modes, None, show)
    return number_unknown_source(arrival, site, modes, show)


def _corrected(solution: Solution, modes: int, significant: bool, choices: Choices) -> list[Curve]:
    """With the user's corrections, and in order of mode."""
    points = solution.points
    found = {curve.mode: curve for curve in supported(points, modes) if significant}
    if absent := sorted({*choices.drop, *choices.relabel} - {*found}) if found else []:
        raise InputError(
            f"--drop or --relabel names mode {absent[0]}, but the modes found are "
            f"{', '.join(map(str, found))}. Use the numbers that warp gives without these options"
        )
    taken = {choices.number(mode) for mode in found if mode not in choices.drop}
    for mode in range(1, modes + 1):
        if (span := choices.mode_bands.get(choices.number(mode))) and (
            mode in found or choices.number(mode) not in taken
        ):
            inside = (points.frequencies >= span[0]) & (points.frequencies <= span[1])
            found[mode] = points.curve(mode - 1, inside)
    curves: dict[int, Curve] = {}
    for mode, curve in found.items():
        number = choices.number(mode)
        wanted = number in choices.modes or not choices.modes
        if mode not in choices.drop and number >= 1 and wanted and len(curve.time) >= 3:
            if number in curves:
                raise InputError(
                    f"--relabel gives two modes the number {number}. Relabel or --drop the other"
                )
            curves[number] = replace(curve, mode=number)
    return [curves[number] for number in sorted(curves)]


def _listed(curves: Sequence[Curve]) -> str:
    return ", ".join(str(curve.mode) for curve in curves) or "none"


def _by_point(curves: Sequence[Curve], start: float, prefix: str = "") -> xr.Dataset:
    columns = {
        "mode": ([np.full(len(curve.time), curve.mode) for curve in curves], "1"),
        "frequency": ([curve.frequency for curve in curves], "Hz"),
        "time": ([curve.time + start for curve in curves], "s"),
        "error": ([curve.error for curve in curves], "s"),
    }
    return xr.Dataset(
        {
            prefix + name: (
                f"{prefix}point",
                np.concatenate([np.empty(0, int), *parts]),
                {"units": units},
            )
            for name, (parts, units) in columns.items()
        }
    )


def _departs_from_impulse(law: Law, curves: Sequence[Curve]) -> bool:
    """Whether the source's frequencies part by clearly more than the points' errors."""
    hertz, counts = np.unique([f for curve in curves for f in curve.frequency], return_counts=True)
    if not (counts > 1).any():  # one mode cannot tell the source's delay from its own
        return False
    emitted = law(hertz[counts > 1])
    error = np.median(np.concatenate([curve.error for curve in curves]))
    return bool(np.ptp(np.quantile(emitted, [0.05, 0.95])) > max(4 * error, 0.006))


def _refraction(solution: Solution, site: Site, curves: Sequence[Curve]) -> Floats:
    """How much later the guide's thermocline makes each point than uniform water would."""
    points = solution.points
    both = np.array([solution.guide, in_uniform_water(solution.guide)])
    layered, uniform = Guides(site, points.frequencies, len(points.time)).delays(both)
    shifts = [np.empty(0)]
    for curve in curves:
        index = np.searchsorted(points.frequencies, curve.frequency)
        mode = np.argmax(points.time[:, index[0]] == curve.time[0])  # before any relabelling
        shifts.append(np.nan_to_num(layered - uniform)[mode, index])
    return np.concatenate(shifts)


def extract_curves(
    recording: Recording,
    source: Recording | Chirp | None,
    site: Site,
    choices: Choices,
    show: Callable[[float], None],
) -> xr.Dataset:
    """Times count from the start of the recording. A known source's own delays are taken out."""
    band = _band(recording, source, site, choices)
    received = _received(recording, band[1], choices)

    def compensate(sound: Recording) -> Recording:
        if isinstance(source, Chirp):
            return compensate_phase(sound, source)
        return deconvolve(sound, source) if source else sound

    near = (
        float(choices.sweep[:, 0].min())
        if isinstance(choices.sweep, np.ndarray)
        else choices.origin
    )
    arrival = find_arrival(received, compensate, band, not choices.band, site.travel, near)
    asked = [mode - choices.renumber for mode in (*choices.modes, *choices.mode_bands)]
    modes = max([int(np.clip(0.8 * arrival.frequencies[-1] / site.spacing, 3, 12)), *asked])
    whole(modes, "the highest mode", 1, MOST_MODES)
    numbering = _numbered(arrival, site, modes, source is not None, choices, show)
    best, rival = numbering.best, numbering.rival
    if choices.rival:
        if rival is None:
            raise InputError("no other numbering is about as good. Use --relabel, not --rival")
        best, rival = rival, best
    curves = _corrected(best, modes, numbering.significant, choices)
    law, travel = best.law, site.travel * float(range_factor(best.guide))

    cautions = []
    found = _by_point(curves, arrival.start)
    if rival and curves:
        ours, others = supported(best.points, modes), supported(rival.points, modes)
        found.update(_by_point(others, arrival.start, "rival_"))
        cautions.append(
            f"Two numberings are about as good. One finds modes {_listed(ours)}, and its rival "
            f"modes {_listed(others)}. The figure shows both, and --rival swaps them."
        )
    elif len(curves) < 3 and not (choices.modes or choices.drop):
        cautions.append("With under three modes, their numbers are a guess.")
    elif numbering.lead < CLEAR_LEAD:
        cautions.append("The modes hardly separate, or are weak, so their numbers are uncertain.")
    if numbering.unexplained > MOST_UNEXPLAINED:
        cautions.append(
            f"The modes leave {numbering.unexplained:.0%} of the strong ridges' energy "
            "unexplained, so their numbers may be wrong. Check the range, the water's depth and "
            "the source, or narrow --band or --window."
        )
    cautions += doubts(curves, law, travel, site)

    refraction = _refraction(best, site, curves)
    if curves and np.median(np.abs(refraction) / found["error"].values) > 1:
        found["refraction"] = ("point", refraction, {"units": "s"})
    hertz = found["frequency"].values if curves else arrival.frequencies
    origin = float(np.median(law(hertz)))
    swept = not law.impulsive
    if swept or (source is None and choices.origin is None and _departs_from_impulse(law, curves)):
        found["emission"] = ("point", law(found["frequency"].values) - origin, {"units": "s"})
        late = law(arrival.frequencies) - origin
        found["sweep"] = xr.DataArray(late, [("sweep_frequency", arrival.frequencies)])
        arrival = arrival.advanced(late)
    origin = origin + arrival.start if choices.origin is None else choices.origin
    lead = source.duration if isinstance(source, Chirp) else 0
    shown = cut(received, arrival.start - 0.5, arrival.start + 1 / arrival.step + lead + 0.5)
    for name, sound in (("received", shown), ("compensated", arrival.sound())):
        found[name] = xr.DataArray(sound.samples, [(f"{name}_time", sound.times)])
    found.attrs = {
        "origin": origin,
        "band": [*arrival.band],
        "travel": travel,
        "time_shift": [origin - share * site.travel for share in (1.25, 0.75)],
        "source": "known" if source else "sweep" if swept else "impulse",
        "tones": [tone(curve, law, travel) for curve in curves],
        "cut_off_spacing": site.spacing,
        "unexplained": numbering.unexplained,
    } | ({"cautions": "\n".join(cautions)} if cautions else {})
    return found
