"""Horizons and sediment properties from a sub-bottom profiler's line."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np

from geoacoustic.io.files import check_writable
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.progress import Monitor
from geoacoustic.io.results import save_result
from geoacoustic.io.segy import SegyFile
from geoacoustic.model.checks import InputError, blaming, quantity
from geoacoustic.model.deferred import xr
from geoacoustic.processing.profiler.calibration import read_samples
from geoacoustic.processing.profiler.horizons import assemble
from geoacoustic.processing.profiler.picking import Picked, pick_line
from geoacoustic.processing.profiler.recognition import recognise
from geoacoustic.processing.profiler.result import build_result
from geoacoustic.processing.profiler.settings import Settings, checked_band, checked_chirp
from geoacoustic.processing.profiler.spectra import Echoes, measure_echoes

__all__ = ["profiler"]
T = TypeVar("T")


def _until_stopped(
    parts: Iterator[T], size: Callable[[T], int], traces: int, task: str, monitor: Monitor
) -> list[T]:
    kept, done = [], 0
    for part in parts:
        kept.append(part)
        done += size(part)
        if done < traces:
            monitor.show(done / traces, f"{task}: trace {done:,} of {traces:,}")
        if monitor.signal:
            break
    return kept


def profiler(
    path: str | PathLike[str],
    *,
    chirp: Sequence[float] | None = None,
    taper: float = 0.0,
    traces: str = "auto",
    band: Sequence[float] | None = None,
    sample_interval: float | None = None,
    delay: float | None = None,
    source_amplitude: float | None = None,
    source_level: float | None = None,
    sensitivity: float | None = None,
    gain: float = 0.0,
    cores: str | PathLike[str] | None = None,
    spreading: bool = True,
    water_speed: float = 1500.0,
    water_density: float = 1025.0,
    sediment_speed: float = 1600.0,
    draft: float | None = None,
    blank: float | None = None,
    swell: int = 0,
    threshold: float = 3.0,
    stack: int | None = None,
    min_length: int | None = None,
    max_horizons: int = 24,
    average: int = 21,
    thickness: float = 10.0,
    output: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> xr.DataTree:
    """Picks a SEG-Y line's horizons, and estimates the properties that its traces can support.

    `chirp` is (first frequency, last frequency, duration) in Hz and s. The other arguments are
    the options of `geoacoustic profiler`. The attribute `left_out` says what could not be
    estimated, and why. Ctrl-C returns what is done so far, with the attribute `interrupted` set.
    """
    given = dict(locals())
    given["chirp"] = None if chirp is None else checked_chirp(chirp)
    given["band"] = None if band is None else checked_band(band)
    settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
    water_impedance = water_speed * quantity(water_density, "density", "water_density")
    if output is not None:
        check_writable(Path(output), force)
    line = SegyFile(path, sample_interval, delay)
    navigation = Navigation.of(line)
    samples = None if cores is None else read_samples(Path(cores), navigation, water_impedance)
    with Monitor(progress) as monitor:
        with blaming(str(path)):
            source = recognise(line, settings)
        parts = pick_line(source, settings)
        picked = Picked.joined(
            _until_stopped(parts, lambda part: len(part.seabed), len(line), "picking", monitor)
        )
        done = len(picked.seabed)
        if np.isfinite(picked.seabed).sum() < min(0.05 * done, 100):
            raise InputError(
                f"{path}: no seabed stands clear of the noise in {done:,} {source.kind} traces. "
                "Check --chirp, --traces, --sample-interval and --blank"
            )
        horizons = assemble(picked, source, settings)
        echoes = None
        if source.compressor and not monitor.signal:
            fixed = 2 * thickness / sediment_speed
            fits = measure_echoes(source, source.compressor, horizons, fixed, average, spreading)
            echoes = Echoes.joined(
                _until_stopped(fits, lambda fit: fit.level.shape[1], done, "spectra", monitor), done
            )
        result = build_result(
            source, settings, navigation, picked, horizons, echoes, samples, bool(monitor.signal)
        )
        if output is not None:
            save_result(result, output, force)
    if lost := int(np.isnan(horizons.time[0]).sum()):
        warnings.warn(f"{path}: {lost:,} of {done:,} traces show no seabed", stacklevel=2)
    if horizons.crowded_out:
        warnings.warn(
            f"{path}: {horizons.crowded_out:,} short reflectors do not fit in "
            f"{len(horizons.time)} horizons. Raise --max-horizons, or split the line",
            stacklevel=2,
        )
    monitor.pass_on_termination()
    return result
