"""Horizons and sediment properties from a sub-bottom profiler's line."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeVar

import numpy as np

from geoacoustic.base.checks import InputError, blaming, quantity
from geoacoustic.base.deferred import xr
from geoacoustic.io.files import check_writable
from geoacoustic.io.progress import Monitor
from geoacoustic.io.results import save_result
from geoacoustic.processing.profiler.calibration import read_samples
from geoacoustic.processing.profiler.datum import read_tide
from geoacoustic.processing.profiler.description import open_line
from geoacoustic.processing.profiler.guides import read_guides
from geoacoustic.processing.profiler.horizons import assemble
from geoacoustic.processing.profiler.picking import Picked, pick_line
from geoacoustic.processing.profiler.recognition import recognise
from geoacoustic.processing.profiler.result import build_result
from geoacoustic.processing.profiler.settings import Settings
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
    channel: int | str | None = None,
    trace_range: Sequence[int] | None = None,
    sample_format: str | int | None = None,
    coordinate_units: str | None = None,
    header_bytes: str | None = None,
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
    tide: float | str | PathLike[str] | None = None,
    guides: str | PathLike[str] | None = None,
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

    Ctrl-C returns what is done so far, with the attribute `interrupted` set.

    Args:
        path: The SEG-Y file.
        chirp: The linear sweep's first and last frequency (Hz), and its duration (s).
        taper: The share of the sweep that lies in cosine tapers.
        traces: What the file holds: "raw", "correlated", "envelope", "decibels", or "auto" to
            detect it.
        band: The lowest and the highest frequency to use (Hz).
        sample_interval: In s, in place of the headers'.
        delay: The time of the first sample (s), in place of the headers'.
        channel: The channel's number, "all", or "K/N" for the Kth trace of every N.
        trace_range: The first and the last trace to use, from 1.
        sample_format: Such as "ieee", "ibm" or "uint16", in place of the header's.
        coordinate_units: "metres", "feet", "degrees", "arcseconds" or "dms", in place of the
            headers'.
        header_bytes: Where fields lie in a trace's header, if not in their standard places.
        source_amplitude: The sweep's amplitude at 1 m, in the file's units.
        source_level: The sweep's rms level (dB re 1 µPa at 1 m), in place of its amplitude.
        sensitivity: The receiver's (dB re 1 unit/µPa), which `source_level` needs.
        gain: The receiver's gain (dB).
        cores: A CSV file of samples to calibrate on. It overrides the levels.
        spreading: Whether to correct the levels for spherical spreading.
        water_speed: In m/s.
        water_density: In kg/m³.
        sediment_speed: Turns times below the seabed into depths (m/s).
        draft: The transducer's depth (m), in place of the headers'.
        tide: The sea's height above the datum (m), or a CSV file of it.
        guides: A CSV file of points on the seabed or on horizons.
        blank: No seabed is sought before this time (s).
        swell: Over how many traces heave is filtered out. Zero leaves it in.
        threshold: How far a peak must stand over the noise to be detected, as a ratio.
        stack: How many traces are averaged before detection: by default 1, or 11 in scattering
            sediment.
        min_length: Reflectors with fewer picks are dropped: by default 15, or three stacks.
        max_horizons: The most horizons to keep.
        average: How many traces are averaged for spectra.
        thickness: The depth over which `mean_attenuation` is taken (m).
        output: A netCDF file to write the result to.
        force: Whether to replace a file that exists.
        progress: Whether to show progress in the terminal.

    Returns:
        The horizons and their properties. The attribute `left_out` says what could not be
        estimated, and why. `cautions` says what is doubtful, and is also warned of.
    """
    given = dict(locals())
    settings = Settings.of(given)
    water_impedance = water_speed * quantity(water_density, "density", "water_density")
    if output is not None:
        check_writable(Path(output), force)
    whole, line, navigation = open_line(path, given)
    cautions = list(line.cautions)

    def caution(texts: Sequence[str]) -> None:
        cautions.extend(texts)
        for text in texts:
            warnings.warn(f"{path}: {text}", stacklevel=3)

    samples, heights, steering = None, None, {}
    if cores is not None:
        samples = read_samples(Path(cores), navigation, line.numbers, len(whole), water_impedance)
    if guides is not None:
        steering = read_guides(Path(guides), whole, line.numbers[0], water_speed)
    if tide is not None:
        heights, held = read_tide(tide, line)
        caution(held)
    caution(navigation.cautions)
    with Monitor(progress) as monitor:
        with blaming(str(path)):
            source = recognise(line, settings, sample_format is not None)
        caution(source.cautions)
        parts = pick_line(source, settings, steering)
        picked = Picked.joined(
            _until_stopped(parts, lambda part: len(part.seabed), len(line), "picking", monitor)
        )
        done = len(picked.seabed)
        if np.isfinite(picked.seabed).sum() < min(0.05 * done, 100) and not (
            1 in steering and steering[1].trace[0] < done and steering[1].trace[-1] >= 0
        ):
            raise InputError(
                f"{path}: no seabed stands clear of the noise in {done:,} {source.kind} traces. "
                "Check --chirp, --traces, --sample-format, --sample-interval and --blank, or "
                "show where it is with --guides"
            )
        horizons = assemble(picked, source, settings, steering)
        caution(horizons.cautions)
        echoes = None
        if source.compressor and not monitor.signal:
            fixed = 2 * thickness / sediment_speed
            fits = measure_echoes(source, source.compressor, horizons, fixed, average, spreading)
            echoes = Echoes.joined(
                _until_stopped(fits, lambda fit: fit.level.shape[1], done, "spectra", monitor), done
            )
        findings = picked, horizons, echoes, samples, heights, cautions
        result = build_result(source, settings, navigation, *findings, bool(monitor.signal))
        if output is not None:
            save_result(result, output, force)
    monitor.pass_on_termination()
    return result
