"""The figure of the water's posterior."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.page import section
from geoacoustic.plot.style import BLUE, GREY, canvas, group

_DEVIATIONS = 1.96  # for 95%


def water_speed(result: xr.DataTree, figure: Figure | None) -> Figure:
    summary = group(result, "summary")
    depths, stated = summary["profile_depth"].values, summary["stated_water_speed"].values
    reach = _DEVIATIONS * summary["water_speed_sigma"].values
    figure = canvas(figure, 12, 4.5)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, origin in zip(panels, (0, stated), strict=True):
        lower, median, upper = summary["water_speed"].values - origin
        prior = stated - origin
        axes.fill_betweenx(
            depths, prior - reach, prior + reach, color=GREY, alpha=0.2, lw=0, label="prior, 95%"
        )
        axes.plot(prior, depths, "--", color=GREY, lw=1, label="stated")
        axes.fill_betweenx(
            depths, lower, upper, color=BLUE, alpha=0.4, lw=0, label="posterior, 95%"
        )
        axes.plot(median, depths, color=BLUE, label="median")
    panels[0].set(xlabel="Sound speed (m/s)", ylabel="Depth (m)", ylim=(depths[-1], 0))
    panels[0].ticklabel_format(useOffset=False)
    panels[1].set_xlabel("Less the stated speed (m/s)")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    return figure


def water_sections(result: xr.DataTree, prefix: str) -> Iterator[str]:
    if "water_speed" in result["summary"]:
        yield section(
            f"{prefix}Water",
            "A posterior far outside the prior means a wrong profile, or that the water makes up "
            "for something that the model lacks.",
            water_speed(result, Figure()),
        )
