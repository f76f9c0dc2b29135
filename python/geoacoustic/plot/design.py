"""The figures and the page of a survey's design."""

import numpy as np
import tomli_w
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.plot.page import heading, listing, section, table, verdict
from geoacoustic.plot.style import BLUE, GREY, ORANGE, RED, canvas
from geoacoustic.survey.design import usable_angles

_HEADINGS = ("thickness (m)", "cp (m/s)", "density (kg/m³)", "attenuation (dB/λ)")
FLAWS_CAPTION = (
    "The rms error over the media. If a flaw is ignored, the intervals do not show its error"
)


def _span(values: xr.DataArray, digits: int, unit: str) -> str:
    return f"{float(values.min()):.{digits}f} to {float(values.max()):.{digits}f}{unit}"


def _coverage(found: xr.Dataset, name: str) -> str:
    angles = usable_angles(found, name)
    if not len(angles):
        return "none"
    return f"{angles.min():.0f}° to {angles.max():.0f}°, at {len(angles)} receivers"


def summary_rows(found: xr.Dataset) -> list[tuple[str, str]]:
    lowest, pulse = float(found["lowest_clear_angle"]), 1000 * float(found["pulse_length"])
    others = found["delay"].drop_sel(path="bottom")
    depth, onset = found.attrs["depth"], found["fresnel_along"].min() / (2 * np.pi)
    rows = [
        (
            "Grazing angles",
            f"{_span(found['angle'], 1, '°')}, {_span(found['angle_step'], 1, '°')} apart",
        ),
        ("Height, source plus array", f"{float(found['height']):.4g} m"),
        ("Bands", _span(found["frequency"], 0, " Hz")),
        ("Fresnel radius along the track", _span(found["fresnel_along"], 1, " m")),
        ("Fresnel radius across it", _span(found["fresnel_across"], 1, " m")),
        ("Footprint of one ping", _span(found["ping_footprint"], 0, " m")),
        ("Footprint of one gather", _span(found["gather_footprint"], 0, " m")),
        (
            "Angles per gather",
            f"{int(found['angles_per_gather'])} at one point "
            f"({float(found['angles_per_hertz']):.1f} for each Hz of ping rate, plus 1); "
            f"all {found.sizes['receiver']} within "
            f"{found.attrs['survey']['tow_speed'] / found.attrs['survey']['ping_rate']:.3g} m",
        ),
        ("Nearest other path", _span(1000 * abs(others).min("path"), 1, " ms from the bottom's")),
        (
            f"Lowest angle clear of a {pulse:.2g} ms pulse",
            "none" if np.isnan(lowest) else f"{lowest:.0f}°, for the seafloor's own echo",
        ),
        (f"Usable to {depth:g} m, one phone", _coverage(found, "usable_one_phone")),
        (f"Usable to {depth:g} m, tetrahedra", _coverage(found, "usable_with_nulls")),
        ("Thinnest resolvable layer", f"{float(found['thinnest_layer']):.2f} m"),
        (
            "Focusing",
            f"if the roughness has an exponent above 4 and a cut-off above {float(onset):.2f} m",
        ),
    ]
    if "focusing" in found:
        share, rms = float(found["focusing"].mean()), float(found["roughness_rms"])
        rows.append(("This roughness", f"{rms:.2g} m rms; {share:.0%} of the data are at risk"))
    return rows


def uncertainty_rows(found: xr.Dataset) -> list[tuple[str, ...]]:
    """Each property with one standard deviation; no rows without a seabed."""
    if "uncertainty" not in found:
        return []
    rows: list[tuple[str, ...]] = [("", *_HEADINGS)]
    for medium, values, errors in zip(
        found["medium"].values, found["value"].values, found["uncertainty"].values, strict=True
    ):
        cells = (
            "" if np.isnan(value) else f"{value:.{digits}f} ± {error:.{digits}f}"
            for value, error, digits in zip(values, errors, (3, 1, 0, 2), strict=True)
        )
        rows.append((str(medium), *cells))
    return rows


def flaw_rows(found: xr.Dataset) -> list[tuple[str, ...]]:
    """The rms errors of speed and density over the media; no rows without a seabed."""
    if "flaw" not in found.coords:
        return []
    rows: list[tuple[str, ...]] = [("Flaw", "If ignored", "With its key", "Key")]
    for flaw in found["flaw"].values:
        own = found.sel(flaw=flaw)
        errors = zip(own["flaw_cp"].values, own["flaw_density"].values, strict=True)
        cells = (f"{cp:.1f} m/s, {density:.0f} kg/m³" for cp, density in errors)
        rows.append((str(flaw), *cells, own["flaw_key"].item()))
    return rows


def coverage_figure(found: xr.Dataset, figure: Figure | None = None) -> Figure:
    figure = canvas(figure, 11, 3.6)
    angles, steps, zones = figure.subplots(1, 3)
    usable = found["usable"].mean("frequency") >= 0.5
    for chosen, colour, name in ((usable, BLUE, "usable"), (~usable, RED, "overlapped")):
        if chosen.any():
            angles.plot(
                found["offset"][chosen], found["angle"][chosen], ".", color=colour, label=name
            )
    angles.set(xlabel="Offset (m)", ylabel="Grazing angle (°)")
    angles.legend()
    steps.plot(found["angle"], found["angle_step"], ".", color=BLUE)
    steps.set(xlabel="Grazing angle (°)", ylabel="Step to the next receiver (°)", ylim=(0, None))
    for band, colour in dict.fromkeys([(0, BLUE), (found.sizes["frequency"] - 1, ORANGE)]):
        hertz = float(found["frequency"][band])
        for way, style in (("along", "-"), ("across", "--")):
            radii = found[f"fresnel_{way}"][:, band]
            zones.plot(found["angle"], radii, style, color=colour, label=f"{hertz:g} Hz, {way}")
    if "roughness_scale" in found:
        zones.axhline(float(found["roughness_scale"]), color=RED, lw=1, label="2π × cut-off")
    zones.set(xlabel="Grazing angle (°)", ylabel="Fresnel radius (m)", ylim=(0, None))
    zones.legend(fontsize="small")
    return figure


def multipath_figure(found: xr.Dataset, figure: Figure | None = None) -> Figure:
    figure = canvas(figure, 11, 3.8)
    delays, nulls = figure.subplots(1, 2)
    gaps, pulse = (
        1000 * abs(found["delay"].drop_sel(path="bottom")),
        1000 * float(found["pulse_length"]),
    )
    top = 1.15 * max(2 * float(gaps.min("path").max()), pulse)
    for path in gaps["path"].values:
        if gaps.sel(path=path).min() < top:
            delays.plot(found["angle"], gaps.sel(path=path), label=path)
    delays.axhspan(0, pulse, color=GREY, alpha=0.2, lw=0, label="within one pulse")
    delays.set(xlabel="Grazing angle (°)", ylabel="Time from the bottom path (ms)", ylim=(0, top))
    delays.legend(fontsize="small")
    for band, colour in ((0, BLUE), (-1, ORANGE)):
        gain, usable = (
            20 * np.log10(found["null_noise_gain"][:, band]),
            found["usable_with_nulls"][:, band],
        )
        nulls.plot(
            found["angle"], gain, color=colour, lw=0.7, label=f"{float(gain['frequency']):g} Hz"
        )
        nulls.plot(found["angle"][usable], gain[usable], ".", color=colour)
    nulls.axhline(0, color=GREY, lw=1, label="one phone")
    nulls.set(xlabel="Grazing angle (°)", ylabel="Noise through a tetrahedron (dB)")
    nulls.legend(fontsize="small")
    return figure


def seabed_figure(found: xr.Dataset, figure: Figure | None = None) -> Figure:
    figure = canvas(figure, 11, 3.8)
    data, shares = figure.subplots(1, 2)
    for band in np.unique(np.linspace(0, found.sizes["frequency"] - 1, 4).round().astype(int)):
        magnitude = found["magnitude"][band]
        (curve,) = data.plot(
            found["angle"], magnitude, lw=0.8, label=f"{float(magnitude['frequency']):g} Hz"
        )
        data.plot(
            found["angle"], magnitude.where(found["usable"][:, band]), ".", color=curve.get_color()
        )
    data.set(xlabel="Grazing angle (°)", ylabel="|R|", ylim=(0, None))
    data.legend(fontsize="small")
    for name, marker in zip(found["property"].values, "os^x", strict=True):
        share = 100 * found["uncertainty_over_prior"].sel(property=name)
        shares.semilogx(share, found["medium"], marker, label=name)
    shares.set(xlabel="Uncertainty, in % of that before the survey", xlim=(None, 120))
    shares.set_ylim(found.sizes["medium"] - 0.5, -0.5)
    shares.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def design_report(found: xr.Dataset) -> list[str]:
    body = [verdict(text, False) for text in found.attrs["warnings"]] or [
        verdict("No warnings.", True)
    ]
    body += [
        table(summary_rows(found)),
        section(
            "Angles and Fresnel zones",
            "Roughness whose scale, 2π times its cut-off, exceeds the radius can focus the sound.",
            coverage_figure(found, Figure()),
        ),
        section(
            "Multipaths",
            "A tetrahedron steers nulls at the paths that overlap, at a cost in noise. "
            "Dots mark the receivers that it makes or leaves usable.",
            multipath_figure(found, Figure()),
        ),
    ]
    if rows := uncertainty_rows(found):
        caption = (
            f"One standard deviation, for errors of {found.attrs['sigma']:g} in the usable data "
            "(dots). It is linearised, with the layer count known, so an inversion's will be wider."
        )
        body += [
            section("The uncertainty to expect", caption, seabed_figure(found, Figure())),
            table(rows),
            heading("What flaws would cost", f"{FLAWS_CAPTION}."),
            table(flaw_rows(found)),
        ]
    body.append(listing("Survey", tomli_w.dumps({"survey": found.attrs["survey"]})))
    return body
