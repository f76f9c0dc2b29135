"""Several results over each other."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from geoacoustic.base.checks import InputError
from geoacoustic.plot.page import section, table, verdict, write_page
from geoacoustic.plot.style import LOGARITHMIC, MAPPED, canvas, edges, group, label
from geoacoustic.results.tree import shortfall


def _varying(summaries: Mapping[str, xr.Dataset]) -> list[str]:
    return [
        name
        for name in MAPPED
        if any(name in s and s[name].min() < s[name].max() for s in summaries.values())
    ]


def compare(results: Mapping[str, xr.DataTree], *, figure: Figure | None = None) -> Figure:
    """The medians and 95% intervals of several sites' results, by name.

    Args:
        results: The results, under the names that the legend shows.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError('pass results by name, such as {"first": result, "second": other}')
    summaries = {name: group(result, "summary") for name, result in results.items()}
    names = _varying(summaries)
    figure = canvas(figure, min(12, 4 + 3 * len(names)), 5.5)
    interfaces, *panels = figure.subplots(1, 1 + len(names), sharey=True, squeeze=False)[0]
    lines = []
    for summary, colour in zip(summaries.values(), cycle(colormaps["tab10"](range(10)))):
        depth = summary["depth"].values
        density = summary["interface_probability"].values / (2 * depth[0])
        lines.append(
            interfaces.stairs(density, edges(depth), orientation="horizontal", color=colour)
        )
        for axes, name in zip(panels, names, strict=True):
            if name in summary:
                lower, median, upper = summary[name].transpose("quantile", "depth").values
                axes.fill_betweenx(depth, lower, upper, color=colour, alpha=0.2, lw=0)
                axes.plot(median, depth, color=colour)
                axes.set_xlabel(label(summary[name]))
                if name in LOGARITHMIC and lower.min() > 0:
                    axes.set_xscale("log")
    deepest = max(edges(s["depth"].values)[-1] for s in summaries.values())
    interfaces.set(xlabel="Interfaces per metre", ylabel=label(summary["depth"]), ylim=(deepest, 0))
    texts = [name.replace("$", r"\$") for name in summaries]
    figure.legend(lines, texts, loc="outside upper center", ncols=4, frameon=False)
    return figure


def write_comparison(
    results: Mapping[str, xr.DataTree], path: Path, title: str, force: bool
) -> None:
    summaries = {name: group(result, "summary") for name, result in results.items()}
    shared = min(float(s["depth"].max()) for s in summaries.values())
    rows = [["", *summaries], ["Data", *(r.attrs["data_kind"] for r in results.values())]]
    rows.append(["Interfaces, median", *(f"{s['interfaces'][1]:.0f}" for s in summaries.values())])
    for name in _varying(summaries):
        having = {k: s[name].sel(depth=slice(shared)) for k, s in summaries.items() if name in s}
        widths = {k: f"{np.median(np.ptp(v.values, axis=0)):.3g}" for k, v in having.items()}
        heading = f"{label(next(iter(having.values())))}: median width to {shared:.3g} m"
        rows.append([heading, *(widths.get(key, "") for key in summaries)])
    body = [
        verdict(f"{name}: {shortfall(result)}", good=False)
        for name, result in results.items()
        if not result.attrs["converged"]
    ]
    caption = "Lines are medians, and bands hold 95%."
    body += [section("Seabeds", caption, compare(results, figure=Figure())), table(rows)]
    write_page(path, title, body, next(iter(results.values())).attrs["geoacoustic_version"], force)
