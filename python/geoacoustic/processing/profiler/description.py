"""Opening one line of a SEG-Y file, and saying what was read."""

import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

from geoacoustic.base.checks import InputError, listed
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.segy import SegyFile
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.recognition import Source, recognise
from geoacoustic.processing.profiler.settings import Settings


def open_line(
    path: str | PathLike[str], options: Mapping[str, Any], any_channel: bool = False
) -> tuple[SegyFile, SegyFile, Navigation]:
    """By the options of `profiler`: the channel's whole line, its range, and where that lies."""
    named = {name: options[name] for name in ("sample_format", "coordinate_units", "header_bytes")}
    file = SegyFile(path, options["sample_interval"], options["delay"], **named)
    channel, trace_range = options["channel"], options["trace_range"]
    if any_channel and channel is None and file.channels.source:
        channel = file.channels.names[0]
    whole = file.one_channel(channel)
    first, last = 1.0, float(len(whole))
    if trace_range is not None:
        first, last = listed(trace_range, "the range of traces", "first, last")
        if not 1 <= first <= last <= len(whole) or first % 1 or last % 1:
            raise InputError(
                f"{path}: the range of traces is {first:g} to {last:g}, but must be whole numbers "
                f"in order, from 1 to {len(whole)}"
            )
    kept = np.arange(int(first) - 1, int(last))
    return whole, whole.only(kept, kept + 1), Navigation.of(whole)[kept]


def _span(values: Array, form: str = ".6g") -> str:
    low, high = (format(value, form) for value in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"


def describe(
    line: SegyFile, navigation: Navigation, water_speed: float, source: Source | None
) -> Iterator[str]:
    """Lines of the form "name: value"."""
    headers, channels = line.headers, line.channels
    traces = f"{line.numbers[0]:,} to {line.numbers[-1]:,}, of {_span(headers.count, ',')} samples"
    for marked, what in ((channels.dead, "dead"), (channels.auxiliary, "auxiliary and left out")):
        traces += f"; {marked.sum():,} in the file are {what}" * bool(marked.any())
    yield f"Traces: {traces}"
    yield f"Channels: {channels}" + f"; reading {line.channel}" * bool(line.channel)
    levels = f", {source.levels}" if source and str(source.levels) else ""
    yield f"Sample format: {line.format}{levels}, in SEG-Y revision {line.revision}"
    window = " (from StrataBox's window)" * line.windowed
    yield f"Sample interval: {_span(headers.interval * 1e6)} µs{window}"
    yield f"Delay: {_span(headers.delay * 1e3)} ms"
    ends = np.r_[headers.delay, headers.delay + headers.count * headers.interval]
    yield (
        f"Depth range: {_span(ends * water_speed / 2, '.1f')} m below the transducer, at "
        f"{_span(headers.interval * water_speed / 2, '.4g')} m a sample in water"
    )
    if np.isnan(navigation.x).all():
        yield "Extent: the traces have no positions"
        return
    x, y = (_span(v, ".5f" if line.geographic else ".1f") for v in (navigation.x, navigation.y))
    place = f"longitude {x}°, latitude {y}°" if line.geographic else f"x {x} m, y {y} m"
    length = navigation.distance[-1] - navigation.distance[0]
    yield f"Extent: {length:,.0f} m long; {place} (given in {line.coordinate_units})"


def summary(path: str | PathLike[str], options: Mapping[str, Any]) -> list[str]:
    """What a file holds, from its headers and a few of its traces."""
    settings = Settings.of(options)
    _, line, navigation = open_line(path, options, any_channel=True)
    try:
        source = recognise(line, settings, options["sample_format"] is not None)
        line, kind, cautions = source.line, source.kind, source.cautions
    except InputError as error:
        source, kind, cautions = None, str(error), ()
    for text in (*navigation.cautions, *cautions):
        warnings.warn(f"{path}: {text}", stacklevel=2)
    return [*describe(line, navigation, settings.water_speed, source), f"Kind of trace: {kind}"]
