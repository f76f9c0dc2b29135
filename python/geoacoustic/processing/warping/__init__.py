"""Modal dispersion curves from one hydrophone's recording."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.base.checks import Floats, InputError, blaming, listed, numbers, quantity, whole
from geoacoustic.base.deferred import xr
from geoacoustic.io.audio import Recording, checked_recording, read_audio
from geoacoustic.io.files import check_writable
from geoacoustic.io.progress import Monitor
from geoacoustic.io.table import write_table
from geoacoustic.model.environment import Water, build
from geoacoustic.processing.source import Chirp
from geoacoustic.processing.warping.extraction import MOST_MODES, Choices, extract_curves
from geoacoustic.processing.warping.guide import Site

Sound = str | PathLike[str] | tuple[ArrayLike, float]


class NoModesError(InputError):
    """`found` can still be drawn, to see why."""

    found: xr.Dataset


def _recording(sound: Sound, channel: int | None, name: str, option: str) -> Recording:
    if isinstance(sound, str | PathLike):
        return read_audio(Path(sound), channel, option)
    if not isinstance(sound, tuple) or len(sound) != 2 or channel is not None:
        raise InputError(f"{name} must be a sound file, or one channel as (samples, sample rate)")
    return checked_recording(*sound, name)


def _span(values: Sequence[float], name: str, kind: str = "frequency") -> tuple[float, float]:
    low, high = (quantity(end, kind, name) for end in listed(values, name, "low, high"))
    return low, high


def _mode(number: int) -> int:
    return whole(number, "a mode", 1, MOST_MODES)


def _sweep(sweep: str | ArrayLike | None) -> Literal["auto"] | Floats | None:
    if sweep is None:
        return None
    if isinstance(sweep, str) and sweep == "auto":
        return "auto"
    points = np.empty(0) if isinstance(sweep, str) else numbers(sweep, "the sweep")
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2:
        raise InputError('the sweep must be "auto", or two or more points of (time, frequency)')
    for time, frequency in points:
        quantity(time, "time", "a time of the sweep")
        quantity(frequency, "frequency", "a frequency of the sweep")
    rises = np.diff(points[np.argsort(points[:, 0]), 1])
    if not ((rises > 0).all() or (rises < 0).all()):
        raise InputError(
            "the sweep must pass each frequency once. Choose a part that only rises or only "
            "falls, with --window"
        )
    return points


def warp(
    recording: Sound,
    *,
    range: float,
    water_depth: float,
    water_speed: float,
    source: Sound | None = None,
    chirp: Sequence[float] | None = None,
    sweep: str | ArrayLike | None = None,
    channel: int | None = None,
    source_channel: int | None = None,
    window: Sequence[float] | None = None,
    origin: float | None = None,
    band: Sequence[float] | None = None,
    modes: Sequence[int] = (),
    mode_bands: Mapping[int, Sequence[float]] | None = None,
    rival: bool = False,
    drop: Sequence[int] = (),
    relabel: Mapping[int, int] | None = None,
    renumber: int = 0,
    output: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Measures the arrival time of each mode in a recording from one hydrophone.

    The corrections apply in the order `rival`, `drop`, `relabel`, `renumber`, `modes`.

    Args:
        recording: A sound file, or a pair of samples and their rate (Hz).
        range: From the source (m), to within 15%.
        water_depth: In m.
        water_speed: The mean over depth (m/s).
        source: The source's monitor, to deconvolve, in the same forms as `recording`.
        chirp: A known linear sweep's first and last frequency (Hz), and its duration (s).
        sweep: For an unknown sweep, "auto", or points of time (s) and frequency (Hz) on one ridge.
        channel: That of the recording, from 1.
        source_channel: That of the monitor, from 1.
        window: The times between which to look for the arrival (s).
        origin: When the water wave arrives (s), in place of the estimate.
        band: The lowest and the highest frequency to use (Hz).
        modes: The modes to keep. By default they are any of the first 12 that stand clear.
        mode_bands: For some modes, a band (Hz) over which to take them however weak they are.
        rival: Whether to take the other of two numberings.
        drop: The modes to leave out.
        relabel: New numbers for some modes, by their old ones.
        renumber: A number to add to every mode's.
        output: A CSV file to write the curves to.
        force: Whether to replace a file that exists.
        progress: Whether to show progress in the terminal.

    Returns:
        Each point's `mode`, `frequency`, `time` (s) and `error`. If the source is not an impulse
        and was not given, `emission` is its estimated delay. If the water seems stratified,
        `refraction` is how far that moves the point. The attribute `origin` is when the water wave
        arrives, `time_shift` is a prior for `invert`, and any `cautions` has a line for each doubt
        about the modes' numbers.
    """
    if output is not None:
        check_writable(Path(output), force)
    if sum(given is not None for given in (source, chirp, sweep)) > 1:
        raise InputError("give only one of --source, --chirp and --sweep")
    if sweep is not None and origin is not None:
        raise InputError("a sweep has no one --origin. Choose the call with --window")
    keys = {"speed": water_speed, "depth": water_depth, "density": 1025.0}
    water, distance = build(Water, keys, "the water"), quantity(range, "far_range", "the range")
    choices = Choices(
        origin=None if origin is None else quantity(origin, "time", "origin"),
        band=None if band is None else _span(band, "the band"),
        window=None if window is None else _span(window, "the window", "time"),
        sweep=_sweep(sweep),
        rival=rival,
        drop=[*map(_mode, drop)],
        relabel={_mode(old): _mode(new) for old, new in (relabel or {}).items()},
        modes=[*map(_mode, modes)],
        mode_bands={
            _mode(mode): _span(span, f"mode {mode}'s band")
            for mode, span in (mode_bands or {}).items()
        },
        renumber=whole(renumber, "renumber", -MOST_MODES, MOST_MODES),
    )
    signature: Recording | Chirp | None = None if chirp is None else Chirp.of(chirp)
    if source is not None:
        signature = _recording(source, source_channel, "the source", "--source-channel")
    received = _recording(recording, channel, "the recording", "--channel")
    name = "the recording" if isinstance(recording, tuple) else str(recording)
    with Monitor(progress, catch_signals=False) as monitor, blaming(name):
        site = Site(distance, water.depth or np.nan, water.bottom_speed)
        found = extract_curves(
            received, signature, site, choices, lambda done: monitor.show(done, "matching modes")
        )
    if not found["mode"].size:
        error = NoModesError(
            f"{name}: no mode stands clear of the noise. Check the range, the water and the source"
        )
        error.found = found
        raise error
    for text in found.attrs.get("cautions", "").splitlines():
        warnings.warn(text, stacklevel=2)
    if output is not None:
        columns = [str(name) for name in found if found[name].dims == ("point",)]
        write_table(Path(output), {k: found[k].values for k in columns}, force)
    return found
