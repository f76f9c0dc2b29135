"""The quality report of `process`: a figure for each step."""

from pathlib import Path

import numpy as np
import tomli_w
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoacoustic.plot.page import listing, section, table, verdict
from geoacoustic.plot.style import BLUE, GREY, ORANGE, RED, canvas, edges

_MOST_BANDS = 8


def _bands(quality: xr.Dataset, most: int = _MOST_BANDS) -> list[int]:
    return sorted(
        {*np.linspace(0, quality.sizes["frequency"] - 1, most).round().astype(int).tolist()}
    )


def _panels(quality: xr.Dataset, figure: Figure, ylabel: str) -> list[tuple[Axes, xr.Dataset]]:
    bands = _bands(quality)
    rows = -(-len(bands) // 4)
    columns = -(-len(bands) // rows)
    canvas(figure, 11, 0.6 + 2.3 * rows)
    figure.supxlabel("Grazing angle (°)", fontsize="medium")
    figure.supylabel(ylabel, fontsize="medium")
    panels = []
    for place, band in enumerate(bands, 1):
        axes, part = figure.add_subplot(rows, columns, place), quality.isel(frequency=band)
        axes.set_title(f"{float(part['frequency']):g} Hz", fontsize="medium")
        panels.append((axes, part))
    return panels


def _arrivals(quality: xr.Dataset) -> Figure:
    names = {"envelope": "Compressed"}
    if "echo_delay" in quality.attrs["processing"]:
        names["cleaned"] = "Without the vehicle's echo"
    figure = canvas(Figure(), 11, 4)
    raw, *panels = figure.subplots(1, 1 + len(names))
    raw.plot(quality["record_time"], quality["raw"], color=BLUE, lw=0.3)
    raw.set(title="Recorded at receiver 1", xlabel="Time (s)", ylabel="Amplitude")
    windows, receivers = 1000 * quality["windows"].values, quality["receiver"].values
    peak = np.maximum(quality["envelope"].max("time"), 1e-30)
    for axes, (name, title) in zip(panels, names.items(), strict=True):
        level = 20 * np.log10(np.maximum(quality[name] / peak, 1e-6))
        image = axes.pcolormesh(
            1000 * quality["time"], receivers, level, cmap="magma", vmin=-45, vmax=0
        )
        for path, colour in enumerate(("white", "cyan")):
            axes.plot(windows[:, path], receivers, color=colour, lw=0.8)
        axes.set(title=title, xlabel="Time after the direct pulse (ms)", ylabel="Receiver")
        axes.set_xlim(
            -0.2 * windows.max(), min(1.4 * windows.max(), 1000 * float(quality["time"][-1]))
        )
    figure.colorbar(image, ax=panels, label="dB")
    return figure


def _masks(quality: xr.Dataset, faults: xr.DataArray) -> Figure:
    figure = canvas(Figure(), 11, 3)
    panels = figure.subplots(1, len(faults), squeeze=False, sharey=True)[0]
    for axes, counts in zip(panels, faults, strict=True):
        share, bands = 100 * counts.T / quality.attrs["pings"], range(quality.sizes["frequency"])
        image = axes.pcolormesh(quality["receiver"], bands, share, cmap="Reds", vmin=0, vmax=100)
        axes.set(title=str(counts["fault"].item()).capitalize(), xlabel="Receiver")
    shown = _bands(quality)
    panels[0].set_yticks(shown, [f"{f:g} Hz" for f in quality["frequency"].values[shown]])
    figure.colorbar(image, ax=panels, label="% of pings")
    return figure


def _artefact(quality: xr.Dataset) -> Figure:
    figure = Figure()
    panels = _panels(quality, figure, "|R|")
    for axes, part in panels:
        axes.plot(part["angle"], part["mean"], ".-", color=BLUE, lw=0.7, label="mean of the line")
        axes.plot(part["angle"], part["smooth"], color=ORANGE, label="polynomial")
    panels[0][0].legend(fontsize="small")
    return figure


def _middle(quality: xr.Dataset) -> xr.Dataset:
    return quality.isel(gather=quality.sizes["gather"] // 2)


def stack_figure(quality: xr.Dataset) -> Figure:
    figure = Figure()
    panels = _panels(_middle(quality), figure, "|R|")
    for axes, part in panels:
        angles, mean = part["stack_angle"], part["stack_magnitude"]
        if "stack_scatter" in part:
            low, high = mean - part["stack_scatter"], mean + part["stack_scatter"]
            axes.fill_between(angles, low, high, color=GREY, alpha=0.25, lw=0)
        axes.errorbar(angles, mean, part.get("stack_sigma"), fmt=".", color=BLUE, lw=0.8)
    return figure


def _line(quality: xr.Dataset) -> Figure:
    bands, screened = _bands(quality, 2), not np.isnan(quality["variability"]).all()
    figure = canvas(Figure(), 11, 2.3 * (len(bands) + screened))
    panels = figure.subplots(len(bands) + screened, sharex=True, squeeze=False)[:, 0]
    places = edges(quality["stack_position"].values), edges(quality["angle"].values)
    for axes, band in zip(panels, bands, strict=False):
        image = axes.pcolormesh(*places, quality["stack_magnitude"][..., band].T, vmin=0)
        axes.set_ylabel("Grazing angle (°)")
        figure.colorbar(
            image, ax=axes, label=f"|R| at {float(quality['frequency'][band]):g} Hz", pad=0.01
        )
    if screened:
        limit, scatter = quality.attrs["limit"], quality["variability"]
        panels[-1].plot(quality["position"], scatter, ".", color=BLUE)
        panels[-1].plot(quality["position"], scatter.where(scatter > limit), ".", color=RED)
        if not np.isnan(limit):
            panels[-1].axhline(limit, color=RED, lw=1)
        panels[-1].set(ylabel="Scatter of |R|, rms", ylim=(0, None))
    panels[-1].set_xlabel("Position (m)")
    return figure


def count_rows(quality: xr.Dataset) -> list[tuple[str, str]]:
    attrs, shares = (
        quality.attrs,
        quality["faults"].sum(["receiver", "frequency"]) / quality["faults"].sum(),
    )
    masked = [f"{100 * float(s):.3g}%: {s['fault'].item()}" for s in shares[1:] if s > 0]
    pattern = float(np.sqrt(((quality["mean"] - quality["smooth"]) ** 2).mean()))
    removed = "kept" if attrs["processing"]["artefact"] == "keep" else "removed"
    rows = [
        ("File", Path(attrs["source"]).name),
        ("Pings", f"{attrs['pings']:,}"),
        ("Masked", "; ".join(masked) or "nothing"),
        ("Gathers", f"{attrs['gathers']:,}"),
        ("Persistent pattern", f"{pattern:.3f} rms, {removed}"),
        (
            "Stacks",
            f"{attrs['written']:,} written, {attrs['stacks'] - attrs['written']:,} screened out",
        ),
    ]
    if "stack_sigma" in quality:
        rows.append(("Median sigma", f"{float(quality['stack_sigma'].median()):.3f}"))
    if not np.isnan(attrs["seafloor_error"]):
        rows.append(
            ("Height by the first echo", f"{attrs['seafloor_error']:+.2f} m from the one given")
        )
    return rows


def quality_report(quality: xr.Dataset) -> list[str]:
    attrs = quality.attrs
    problems = [
        *attrs["warnings"],
        *["Interrupted: this is part of the line."] * attrs["interrupted"],
    ]
    body = [verdict(text, False) for text in problems] or [verdict("No warnings.", True)]
    body += [
        table(count_rows(quality)),
        section(
            "Matched filter and windows",
            f"Ping {int(quality['ping'])}. The direct pulse should lie between the white "
            "lines, and the seabed's echoes between the cyan ones, starting at the first.",
            _arrivals(quality),
        ),
    ]
    faults = quality["faults"][1:]
    if faults.any():
        faults = faults[faults.any(["receiver", "frequency"]).values]
        body.append(section("Masks", "Which data were left out, and why.", _masks(quality, faults)))
    kept = attrs["processing"]["artefact"] == "keep"
    position = float(_middle(quality)["stack_position"])
    body += [
        section(
            "Calibrated |R|, and its persistent pattern",
            "Teeth that outlast a changing seabed come from the gear. Their departure "
            + ("was kept; `artefact` removes it." if kept else "from the polynomial was removed."),
            _artefact(quality),
        ),
        section(
            "A stack",
            f"At {position:.1f} m. The band is the scatter of its gathers, "
            "and the bars are the sigma that was written.",
            stack_figure(quality),
        ),
        section(
            "The line, and screening",
            "The stacks before screening. Any whose scatter is above the red line were dropped.",
            _line(quality),
        ),
        listing(
            "Settings", tomli_w.dumps({name: attrs[name] for name in ("processing", "survey")})
        ),
    ]
    return body
