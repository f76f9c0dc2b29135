"""Figures of one site's posterior, for any kind of data."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from geoacoustic.base.checks import InputError
from geoacoustic.io.cores import Core, read_cores
from geoacoustic.plot.style import BLUE, GREY, LOGARITHMIC, ORANGE, RED, canvas, edges, group, label
from geoacoustic.sampling.diagnostics import MAX_RHAT, MIN_ESS


def _draw_interfaces(axes: Axes, summary: xr.Dataset) -> None:
    cells = edges(summary["depth"].values)
    chance = summary["interface_probability"].values
    axes.stairs(chance, cells, orientation="horizontal", fill=True, color=BLUE)
    axes.set(xlabel="Interface probability", ylabel=label(summary["depth"]), ylim=(cells[-1], 0))


def interface_probability(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The chance that each depth cell holds an interface.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    summary = group(result, "summary")
    figure = canvas(figure, 4, 5)
    _draw_interfaces(figure.subplots(), summary)
    return figure


def _draw_marginal(axes: Axes, values: xr.DataArray) -> None:
    samples = values.transpose("chain", "draw", "depth").values.reshape(-1, values.sizes["depth"])
    depth = values["depth"].values
    low, high = float(samples.min()), float(samples.max())
    logarithmic = values.name in LOGARITHMIC and low > 0
    bins = (np.geomspace if logarithmic else np.linspace)(low / 1.002, high * 1.002, 70)
    counts = np.array([np.histogram(column, bins)[0] for column in samples.T])
    shade = np.ma.masked_equal(counts / counts.max(axis=1, keepdims=True), 0)
    axes.pcolormesh(bins, edges(depth), shade, cmap="Blues", vmin=-0.08, vmax=1.1, rasterized=True)
    lower, median, upper = np.quantile(samples, [0.025, 0.5, 0.975], axis=0)
    axes.plot(median, depth, color="black", lw=1.1, label="median")
    axes.plot(lower, depth, color=GREY, lw=0.8, ls="--", label="95% interval")
    axes.plot(upper, depth, color=GREY, lw=0.8, ls="--")
    axes.set(xlabel=label(values), xscale="log" if logarithmic else "linear")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _per_metre(alpha_p: xr.DataArray, cp: xr.DataArray) -> xr.DataArray:
    converted = (alpha_p * 1000 / cp).rename("alpha_p_per_metre")
    return converted.assign_attrs(long_name="Attenuation", units="dB/m/kHz")


def draw_profiles(
    result: xr.DataTree, cores: Sequence[Core], cores_label: str, figure: Figure | None
) -> Figure:
    posterior = group(result, "posterior")
    shown = [v for v in posterior.values() if {*v.dims} == {"chain", "draw", "depth"}]
    shown.insert(3, _per_metre(posterior["alpha_p"], posterior["cp"]))
    shown = [values for values in shown if values.min() < values.max()]
    rows = len(shown) // 5 + 1
    figure = canvas(figure, 12, 4.8 * rows)
    panels = figure.subplots(rows, -(-(len(shown) + 1) // rows), sharey=True, squeeze=False).ravel()
    for axes, values in zip(panels[1:], shown, strict=False):
        _draw_marginal(axes, values)
        for index, core in enumerate(c for c in cores if values.name in c.properties):
            sampled = core.properties[str(values.name)]
            known = ~np.isnan(sampled)
            name = None if index else cores_label
            axes.plot(
                sampled[known], core.depth[known], ".-", color=ORANGE, lw=1.2, ms=3, label=name
            )
    for axes in panels[len(shown) + 1 :]:
        axes.set_visible(False)
    summary = group(result, "summary")
    _draw_interfaces(panels[0], summary)
    if (deepest := float(summary.get("constrained_depth", np.inf))) < summary["depth"].max():
        for axes in panels[: len(shown) + 1]:
            axes.axhline(deepest, color=RED, ls=":", lw=1.5, label="no constraint below")
    entries = {n: h for a in panels for h, n in zip(*a.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


def profiles(
    result: xr.DataTree, cores: str | PathLike[str] | None = None, *, figure: Figure | None = None
) -> Figure:
    """The marginal profile of every property that varies.

    Args:
        result: What `invert` returned, or `open_result` opened.
        cores: A CSV file of core samples to lay over the profiles.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    return draw_profiles(result, read_cores(cores), "core", figure)


def layer_count(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """The posterior of the number of interfaces, overall and by chain.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    counts = group(result, "posterior")["interfaces"].transpose("chain", "draw").values
    numbers = np.arange(max(counts.min() - 1, 0), counts.max() + 2)
    shares = (counts[..., None] == numbers).mean(axis=1)
    figure = canvas(figure, 6, 3)
    axes = figure.subplots()
    axes.bar(numbers, shares.mean(axis=0), color=BLUE, label="all chains")
    spread = numbers + np.linspace(-0.25, 0.25, len(shares))[:, None]
    axes.plot(spread.ravel(), shares.ravel(), ".", color=ORANGE, label="each chain")
    axes.set(xlabel="Number of interfaces below the seafloor", ylabel="Probability")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
    return figure


def diagnostics(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Traces, R-hat and effective size by depth, and the rates of swaps and moves.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    found, stats = group(result, "diagnostics"), group(result, "sample_stats")
    figure = canvas(figure, 12, 6.5)
    (trace, count, swaps), (rhat, ess, moves) = figure.subplots(2, 3)
    trace.plot(stats["log_likelihood"].values.T, lw=0.4, alpha=0.8)
    trace.set(xlabel="Draw", ylabel="Log-likelihood")
    count.plot(group(result, "posterior")["interfaces"].values.T, lw=0.4, alpha=0.8)
    count.set(xlabel="Draw", ylabel="Number of interfaces")
    count.yaxis.set_major_locator(MaxNLocator(integer=True))
    beta = stats["beta"].values
    swaps.semilogx(np.sqrt(beta[:, 1:] * beta[:, :-1]).T, stats["swap_rate"].values.T, ".-", lw=0.8)
    swaps.set(xlabel="Power of the likelihood", ylabel="Swap rate", ylim=(0, 1))
    ticks = np.geomspace(beta.min(), 1, 4)
    swaps.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
    swaps.minorticks_off()
    for axes, prefix, limit in ((rhat, "rhat_", MAX_RHAT), (ess, "ess_", MIN_ESS)):
        for name, values in found.items():
            if str(name).startswith(prefix) and values.ndim:
                axes.plot(found["depth"], values, lw=1, label=str(name).removeprefix(prefix))
        axes.axhline(limit, color=RED, ls="--", lw=1, label="limit")
        axes.set_xlabel(label(found["depth"]))
    tails = [v for name, v in found.items() if str(name).startswith("tail_ess_") and v.ndim]
    if tails:
        ess.plot(found["depth"], np.min(tails, axis=0), ":", color="k", lw=1)
        ess.set_title("Dotted: the fewest in any tail", fontsize="small")
    rhat.set_ylabel("R-hat")
    rhat.legend(frameon=False, ncols=4, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    ess.set(ylabel="Effective samples", yscale="log")
    names = [str(name).replace("_", " ") for name in stats["move"].values]
    moves.barh(names, stats["acceptance_rate"].mean("chain").values, color=BLUE)
    moves.set_xlabel("Acceptance rate")
    moves.invert_yaxis()
    return figure


def unknowns(result: xr.DataTree, *, figure: Figure | None = None) -> Figure:
    """Marginals of the experiment's unknowns, any transition layer, and the speed ratio.

    Args:
        result: What `invert` returned, or `open_result` opened.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    posterior = group(result, "posterior")
    shown = [v for name, v in posterior.items() if v.ndim == 2 and name != "interfaces"]
    if not shown:
        raise InputError("this result has no unknowns besides its layers")
    rows = -(-len(shown) // 5)
    figure = canvas(figure, min(4 * len(shown), 12), 2.8 * rows)
    panels = figure.subplots(rows, -(-len(shown) // rows), squeeze=False).ravel()
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes, values in zip(panels, shown, strict=False):
        axes.locator_params("x", nbins=4)
        least, low, high, most = np.quantile(values.values, [0, 0.025, 0.975, 1])
        reach = max(least, 2 * low - high), min(most, 2 * high - low)  # strays would stretch it
        axes.hist(values.values.ravel(), 40, range=reach, density=True, color=BLUE)
        for end in (low, high):
            axes.axvline(end, color=ORANGE, ls="--", lw=1)
        axes.set(xlabel=label(values), yticks=[])
    return figure
