"""Figures of a survey line."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import median_filter

from geoacoustic.base.checks import Floats, InputError, whole
from geoacoustic.io.cores import Core, read_cores
from geoacoustic.plot.style import BLUE, LOGARITHMIC, MAPPED, RED, canvas, edges, group, label


def track_axis(summary: xr.Dataset) -> tuple[Floats, str]:
    """Positions, if they are known and run one way; else the pings' numbers."""
    position = summary["position"].values
    steps = np.diff(position)
    if np.isfinite(position).all() and (np.all(steps > 0) or np.all(steps < 0)):
        return position, label(summary["position"])
    return summary["ping"].values.astype(float), "Ping"


def _columns(summary: xr.Dataset) -> Floats:
    """The two edges of each ping's column. A missing ping leaves a gap."""
    x, _ = track_axis(summary)
    steps = np.diff(summary["ping"].values)
    if not steps.size:
        return edges(x)
    reach = np.diff(x) * np.minimum(1, np.median(steps) / steps) / 2
    return np.column_stack([x - np.r_[reach[0], reach], x + np.r_[reach, reach[-1]]]).ravel()


def _seafloor(summary: xr.Dataset) -> Floats:
    depth = summary["water_depth"].values
    known = np.isfinite(depth)
    if not known.any():
        return np.zeros(len(depth))
    return np.asarray(np.interp(np.arange(len(depth)), np.flatnonzero(known), depth[known]))


def _draw_section(axes: Axes, summary: xr.Dataset, values: Floats, **colours: Any) -> Any:
    spaced = np.full((2 * len(values) - 1, values.shape[1]), np.nan)
    spaced[::2] = values
    depth = _seafloor(summary).repeat(2)[:, None] + edges(summary["depth"].values)
    x = np.broadcast_to(_columns(summary)[:, None], depth.shape)
    axes.set_ylim(depth.max(), depth.min())
    axes.set_xlim(x.min(), x.max())
    return axes.pcolormesh(x, depth, spaced, shading="flat", rasterized=True, **colours)


def _mark_flags(axes: Axes, result: xr.DataTree) -> None:
    stats = group(result, "sample_stats", track=True)
    flagged = track_axis(stats)[0][stats["flagged"].values > 0]
    if flagged.size:
        top = axes.get_xaxis_transform()
        axes.plot(flagged, np.ones(len(flagged)), "v", color=RED, transform=top, clip_on=False)


def nearest_ping(summary: xr.Dataset, core: Core) -> int:
    """The index of the ping nearest to a core."""
    if np.isnan(core.position):
        raise InputError("cores on a track need a column 'position'. Add it")
    return int(np.argmin(np.abs(track_axis(summary)[0] - core.position)))


def draw_sections(
    result: xr.DataTree, cores: Sequence[Core], smooth: int, figure: Figure | None
) -> Figure:
    summary = group(result, "summary", track=True)
    if whole(smooth, "smooth", 1, 1001) % 2 == 0:
        raise InputError(f"smooth is {smooth}, but must be an odd number of pings")
    names = [name for name in MAPPED if name in summary]
    names = [name for name in names if summary[name].min() < summary[name].max()] or names[:1]
    figure = canvas(figure, 13, 0.8 + 2.5 * len(names))
    panels = figure.subplots(len(names), 2, sharex=True, sharey=True, squeeze=False)
    floor = _seafloor(summary)
    for (left, right), name in zip(panels, names, strict=True):
        quantiles = summary[name].transpose("quantile", "ping", "depth").values
        lower, median, upper = median_filter(quantiles, (1, smooth, 1), mode="nearest")
        norm = (LogNorm if name in LOGARITHMIC else Normalize)(median.min(), median.max())
        mesh = _draw_section(left, summary, median, cmap="viridis", norm=norm)
        figure.colorbar(mesh, ax=left, label=label(summary[name]), pad=0.01)
        widest = np.quantile(upper - lower, 0.99)
        mesh = _draw_section(right, summary, upper - lower, cmap="magma_r", vmin=0, vmax=widest)
        figure.colorbar(mesh, ax=right, label=label(summary[name]), pad=0.01, extend="max")
        if "constrained_depth" in summary:
            deepest = summary["constrained_depth"].where(
                lambda depth: depth < summary["depth"].max()
            )
            right.plot(track_axis(summary)[0], floor + deepest, "_", color=BLUE, ms=4)
        left.set_ylabel("Depth (m)" if floor.any() else "Depth below seafloor (m)")
        for core in (core for core in cores if name in core.properties):
            known = ~np.isnan(core.properties[name])
            left.scatter(
                np.full(known.sum(), core.position),
                floor[nearest_ping(summary, core)] + core.depth[known],
                c=core.properties[name][known],
                norm=norm,
                s=28,
                marker="s",
                edgecolors="white",
                linewidths=0.6,
            )
    for axes, title in zip(panels[0], ("Median", "Width of the 95% interval"), strict=True):
        axes.set_title(title, fontsize="medium")
        _mark_flags(axes, result)
    for axes in panels[-1]:
        axes.set_xlabel(track_axis(summary)[1])
    return figure


def sections(
    result: xr.DataTree,
    cores: str | PathLike[str] | None = None,
    smooth: int = 1,
    *,
    figure: Figure | None = None,
) -> Figure:
    """The medians and the intervals' widths along a track, hung from the bathymetry.

    Args:
        result: What `track` returned.
        cores: A CSV file of core samples to lay over the sections.
        smooth: The odd length, in pings, of a median filter along the track.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    return draw_sections(result, read_cores(cores), smooth, figure)


def along_track(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Each ping's layer count, misfit and cost. Red marks a flagged ping.

    Args:
        result: What `track` returned.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    summary, stats = (group(result, name, track=True) for name in ("summary", "sample_stats"))
    x, name = track_axis(summary)
    figure = canvas(figure, 12, 6)
    count, misfit, cost = figure.subplots(3, 1, sharex=True)
    lower, median, upper = summary["interfaces"].transpose("quantile", "ping").values
    count.fill_between(
        x, lower, upper, step="mid", color=BLUE, alpha=0.25, lw=0, label="95% interval"
    )
    count.step(x, median, where="mid", color=BLUE, label="median")
    count.set_ylabel("Interfaces")
    count.yaxis.set_major_locator(MaxNLocator(integer=True))
    count.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    flagged = stats["flagged"].values > 0
    for axes, values in ((misfit, summary["rms_residual"]), (cost, stats["evaluations"])):
        axes.plot(x, values.values, ".-", color=BLUE, lw=0.8)
        axes.plot(x[flagged], values.values[flagged], "o", color=RED)
    misfit.set_ylabel("rms residual")
    cost.set(ylabel="Likelihood evaluations", yscale="log", xlabel=name)
    _mark_flags(count, result)
    return figure
