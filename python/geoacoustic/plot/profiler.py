"""The figures and report of sub-bottom profiler lines."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.plot.page import listing, section, table, verdict, write_page
from geoacoustic.plot.style import BLUE, GREY, RED, canvas, edges, label
from geoacoustic.processing.profiler.properties import Flag

_COLOURS = [c for i, c in enumerate(colormaps["tab10"](np.arange(10))) if i != 7]  # not the grey
_MAPPED = ("seabed_depth", "reflectivity", "impedance_ratio", "roughness", "mean_attenuation")
_MOST_POINTS = 3000
_TIME = "Two-way time (ms)"


def _thinned(result: xr.DataTree) -> xr.Dataset:
    line = result.to_dataset()
    return line.isel(trace=slice(None, None, -(-line.sizes["trace"] // _MOST_POINTS)))


def _has(line: xr.Dataset, name: str) -> bool:
    return name in line and bool(np.isfinite(line[name].values).any())


def _at_seabed(values: xr.DataArray) -> Floats:
    return np.asarray(np.atleast_2d(values.values)[0], float)


def _limits(values: Floats) -> tuple[float, float]:
    """Without outliers, and not so narrow that rounding looks like structure."""
    low, high = np.nanquantile(values, [0.01, 0.99])
    margin = max(0.04 * max(abs(low), abs(high)) - (high - low) / 2, 1e-9)
    return low - margin, high + margin


def _draw_envelope(axes: Axes, result: xr.DataTree) -> None:
    picture = result["section"].to_dataset()
    image, time = picture["envelope"].values.T, picture["time"].values * 1e3
    # Levels that the recorder already compressed are shown as they are.
    if "reflectivity" in result.to_dataset():
        image = 20 * np.log10(np.maximum(image, 1e-6))
        floor = float(np.clip(np.median(image[image > -120]), -70, -25))
        limits, name = (floor, 0.0), "Envelope (dB)"
    else:
        limits, name = (0.0, 1.0), "Envelope"
    across, down = edges(picture["column"].values.astype(float)), edges(time)
    extent = across[0], across[-1], down[-1], down[0]
    shown = axes.imshow(
        image, "gray_r", vmin=limits[0], vmax=limits[1], extent=extent, aspect="auto"
    )
    axes.figure.colorbar(shown, ax=axes, label=name, pad=0.01)
    axes.set(ylabel=_TIME, autoscale_on=False)
    metres = json.loads(result.attrs["settings"])["water_speed"] / 2e3  # for each ms
    scale = axes.secondary_yaxis("right", (lambda t: t * metres, lambda z: z / metres))
    scale.set_ylabel("Range in water (m)")


def horizons(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """A profiler line's section, alone and under its horizons.

    Args:
        result: What `profiler` returned.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    if getattr(result, "attrs", {}).get("data_kind") != "profiler":
        raise InputError("this figure is for the result of a profiler line")
    figure = canvas(figure, 10.5, 8)
    plain, picked = figure.subplots(2, sharex=True, sharey=True)
    for axes in (plain, picked):
        _draw_envelope(axes, result)
    line = _thinned(result)
    trace = line["trace"].values
    pairs = zip(line["horizon_time"].values * 1e3, line["reflector"].values, strict=True)
    for row, (time, reflector) in enumerate(pairs):
        breaks = np.flatnonzero(np.diff(reflector)) + 1
        broken = np.insert(trace.astype(float), breaks, np.nan), np.insert(time, breaks, np.nan)
        name = str(row + 1) if row else "seabed"
        picked.plot(*broken, color=_COLOURS[row % len(_COLOURS)], lw=1.2, label=name)
    doubtful = line["horizon_time_flag"].values[0] & Flag.AMBIGUOUS > 0
    if doubtful.any():
        seabed = line["horizon_time"].values[0, doubtful] * 1e3
        picked.plot(trace[doubtful], seabed, "x", color=RED, ms=3, mew=0.7, label="doubtful")
    picked.plot(trace, line["multiple_time"].values * 1e3, ":", color="k", lw=1, label="multiple")
    picked.set_xlabel("Trace")
    figure.legend(loc="outside lower center", ncols=13, frameon=False, columnspacing=1)
    return figure


def property_figure(
    result: xr.DataTree, names: Sequence[str], figure: Figure | None = None
) -> Figure:
    figure = canvas(figure, 10.5, 3.2 * len(names))
    line = _thinned(result)
    time = line["horizon_time"].values * 1e3
    low, high = np.nanmin(time), np.nanmax(time)
    base = 0.12 * (high - low) + 1  # how much of the lowest medium is drawn
    grid = np.linspace(low - base / 2, high + base, 500)
    across = edges(line["trace"].values.astype(float))
    extent = across[0], across[-1], grid[-1], grid[0]
    for axes, name in zip(figure.subplots(len(names), squeeze=False)[:, 0], names, strict=True):
        values, flags = line[name].values, line[f"{name}_flag"].values
        image, doubt = np.full((2, len(grid), time.shape[1]), np.nan)
        for row, top in enumerate(time):
            below = grid[:, None] >= top
            image = np.where(below, values[row] if row < len(values) else np.nan, image)
            doubt = np.where(below, row < len(values) and flags[row] > 0, doubt)
        image[grid[:, None] > np.fmax.reduce(time) + base] = np.nan
        least, most = _limits(values[flags == 0] if (flags == 0).any() else values)
        shown = axes.imshow(
            image,
            "viridis",
            vmin=least,
            vmax=most,
            alpha=np.where(doubt > 0, 0.4, 1.0),
            extent=extent,
            aspect="auto",
            interpolation="nearest",
        )
        figure.colorbar(shown, ax=axes, label=label(line[name]), pad=0.01)
        axes.set(xlabel="Trace", ylabel=_TIME)
    return figure


def seabed_figure(
    result: xr.DataTree, names: Sequence[str], figure: Figure | None = None
) -> Figure:
    figure = canvas(figure, 10.5, 0.5 + 2.1 * len(names))
    line = _thinned(result)
    trace = line["trace"].values
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        value, sigma, flag = (_at_seabed(line[name + end]) for end in ("", "_sigma", "_flag"))
        axes.fill_between(trace, value - 2 * sigma, value + 2 * sigma, color=BLUE, alpha=0.25, lw=0)
        axes.plot(trace, value, color=BLUE, lw=1)
        axes.plot(trace[flag > 0], value[flag > 0], ".", color=RED, ms=3)
        axes.set_title(label(line[name]), loc="left", fontsize="medium")
    panels[-1].set_xlabel("Trace")
    return figure


def map_figure(lines: Sequence[xr.Dataset], figure: Figure | None = None) -> Figure:
    """The lines share one kind of coordinates."""
    names = [name for name in _MAPPED if any(_has(line, name) for line in lines)]
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = canvas(figure, 10.5, 3.8 * rows + 1.5 * (rows == 1))
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1)
        having = [line for line in lines if _has(line, name)]
        x, y, values = (
            np.concatenate([_at_seabed(line[key]) for line in having]) for key in ("x", "y", name)
        )
        for line in lines:
            east, north = line["x"].values, line["y"].values
            axes.plot(east, north, color=GREY, lw=0.5, zorder=0)
            start = np.argmax(np.isfinite(east))
            if len(lines) > 1:
                place = east[start], north[start]
                axes.annotate(str(line.attrs["number"]), place, (4, 4), textcoords="offset points")
        least, most = _limits(values)
        dots = axes.scatter(x, y, 10, values, vmin=least, vmax=most, linewidths=0)
        figure.colorbar(dots, ax=axes, label=label(having[0][name]), pad=0.01)
        projected = lines[0]["x"].attrs["units"] == "m"
        stretch = 1 if projected else 1 / np.cos(np.radians(min(abs(np.nanmean(y)), 89)))
        axes.set_aspect(stretch, "datalim")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=4)
        east_name, north_name = (
            f"{lines[0][key].attrs['long_name']} ({'m' if projected else '°'})" for key in "xy"
        )
        axes.set(xlabel=east_name, ylabel=north_name)
    return figure


def _median(line: xr.Dataset, name: str, row: int) -> str:
    if not _has(line, name) or row >= len(line[name]) or np.isnan(line[name].values[row]).all():
        return "–"
    value, sigma = (np.nanmedian(line[name + end].values[row]) for end in ("", "_sigma"))
    return f"{value:.3f} ± {sigma:.3f}"


def _horizon_rows(line: xr.Dataset) -> Iterator[tuple[str, ...]]:
    names = [name for name in ("impedance_ratio", "attenuation") if _has(line, name)]
    names = ["horizon_depth"] * _has(line, "horizon_depth") + names
    yield "Horizon", "Traces", "Median time below the seabed (ms)", *(label(line[n]) for n in names)
    time = line["horizon_time"].values
    for row, below in enumerate(time - time[0]):
        below = below[np.isfinite(below)]
        middle = f"{1e3 * np.median(below):.2f}" if below.size else "–"
        yield str(row + 1), f"{below.size:,}", middle, *(_median(line, n, row) for n in names)


def _line_report(result: xr.DataTree, prefix: str) -> Iterator[str]:
    line, attrs = result.to_dataset(), result.attrs
    yield section(
        f"{prefix}Section and horizons",
        "Above, the envelope alone. Below, the horizons, and where the seabed's multiple is due.",
        horizons(result, figure=Figure()),
    )
    if attrs["interrupted"]:
        yield verdict("The run was interrupted, so this covers part of the line.", good=False)
    facts = [
        ("File", attrs["file"]),
        ("Traces", f"{line.sizes['trace']:,}, {attrs['trace_kind']}"),
        ("Resolution", f"{attrs['resolution'] * 1e3:.3g} ms"),
        ("Calibration", attrs["calibration"]),
        ("Multiples dropped", str(attrs["multiples_dropped"])),
    ]
    read = (text.partition(": ") for text in attrs.get("read", "").splitlines()[1:])
    facts += [(name, value) for name, _, value in read]
    yield table(facts + [("Left out", reason) for reason in attrs["left_out"].splitlines()])
    yield table(list(_horizon_rows(line)))
    thin = _thinned(result)
    if names := [name for name in ("attenuation", "impedance_ratio") if _has(thin, name)]:
        caption = "Each layer's value. Flagged values are pale."
        yield section(f"{prefix}Properties", caption, property_figure(result, names, Figure()))
    if names := [name for name in _MAPPED[1:] if _has(thin, name)]:
        caption = "Bands are two standard errors, and red dots are flagged."
        if "mean_attenuation" in names:
            caption += f" The mean attenuation is that of the top {attrs['thickness']:g} m."
        if attrs["calibration"] == "none":
            caption += " Without calibration, reflectivity is relative."
        yield section(f"{prefix}The seabed", caption, seabed_figure(result, names, Figure()))


def write_profiler_report(
    results: Sequence[xr.DataTree], path: Path, title: str, force: bool
) -> None:
    if any(result.attrs.get("data_kind") != "profiler" for result in results):
        raise InputError("only profiler results can share a report. Report the others one by one")
    several = len(results) > 1
    prefixes = [f"Line {n}, {r.attrs['file']}: " * several for n, r in enumerate(results, 1)]
    body = [
        part
        for result, prefix in zip(results, prefixes, strict=True)
        for part in _line_report(result, prefix)
    ]
    lines = [_thinned(result).assign_attrs(number=n) for n, result in enumerate(results, 1)]
    maps = []
    for units in ("m", "degrees_east"):
        if placed := [k for k in lines if _has(k, "x") and k["x"].attrs["units"] == units]:
            caption = "The seabed along the track." + " Numbers mark where lines start." * several
            maps.append(section("Maps", caption, map_figure(placed, Figure())))
    settings = [
        prefix + ", ".join(f"{k} = {v}" for k, v in given.items() if v is not None)
        for prefix, given in zip(
            prefixes, (json.loads(r.attrs["settings"]) for r in results), strict=True
        )
    ]
    parts = [
        verdict(prefix + text[0].upper() + text[1:] + ".", good=False)
        for result, prefix in zip(results, prefixes, strict=True)
        for text in result.attrs.get("cautions", "").splitlines()
    ]
    parts += [*maps, *body] if several else [*body, *maps]
    parts.append(listing("Settings", "\n\n".join(map(fill, settings))))
    write_page(path, title, parts, results[0].attrs["geoacoustic_version"], force)
