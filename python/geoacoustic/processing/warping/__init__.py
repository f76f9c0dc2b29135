"""Modal dispersion curves from one hydrophone's recording."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.io.audio import Recording, checked_recording, read_audio
from geoacoustic.io.files import check_writable
from geoacoustic.io.progress import Monitor
from geoacoustic.io.table import write_table
from geoacoustic.model.checks import InputError, blaming, listed, quantity, whole
from geoacoustic.model.deferred import xr
from geoacoustic.model.environment import Water, build
from geoacoustic.processing.source import Chirp
from geoacoustic.processing.warping.extraction import MOST_MODES, Choices, extract_curves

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


def _span(values: Sequence[float], name: str) -> tuple[float, float]:
    low, high = (quantity(end, "frequency", name) for end in listed(values, name, "low, high"))
    return low, high


def warp(
    recording: Sound,
    *,
    range: float,
    water_depth: float,
    water_speed: float,
    source: Sound | None = None,
    chirp: Sequence[float] | None = None,
    channel: int | None = None,
    source_channel: int | None = None,
    origin: float | None = None,
    band: Sequence[float] | None = None,
    modes: Sequence[int] = (),
    mode_bands: Mapping[int, Sequence[float]] | None = None,
    renumber: int = 0,
    output: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Measures each mode's arrival `time` (s), and returns it with its `mode` and `frequency`.

    `recording` and `source` are sound files, or pairs of (samples, sample rate). `chirp` is (first
    frequency, last frequency, duration). The other arguments are the options of `geoacoustic warp`.
    The attribute `origin` is when the water wave arrives, and `time_shift` is a prior for `invert`.
    """
    if output is not None:
        check_writable(Path(output), force)
    if source is not None and chirp is not None:
        raise InputError("give either --source or --chirp, not both")
    keys = {"speed": water_speed, "depth": water_depth, "density": 1025.0}
    water, distance = build(Water, keys, "the water"), quantity(range, "far_range", "the range")
    choices = Choices(
        origin=None if origin is None else quantity(origin, "time", "origin"),
        band=None if band is None else _span(band, "the band"),
        modes=[whole(mode, "a mode", 1, MOST_MODES) for mode in modes],
        mode_bands={
            whole(mode, "a mode", 1, MOST_MODES): _span(span, f"mode {mode}'s band")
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
        found = extract_curves(received, signature, distance, water, choices, monitor.show)
    count = len(np.unique(found["mode"]))
    if not count:
        error = NoModesError(
            f"{name}: no mode stands clear of the noise. Check the range, the water and the source"
        )
        error.found = found
        raise error
    if count < 3:
        warnings.warn("with under three modes, their numbers are a guess", stacklevel=2)
    if output is not None:
        write_table(
            Path(output), {k: found[k].values for k in ("mode", "frequency", "time")}, force
        )
    return found
