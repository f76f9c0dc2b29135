"""The report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.inference.diagnostics import MAX_RHAT, MIN_ESS
from geoacoustic.inference.result import shortfall
from geoacoustic.io.cores import Core, read_cores
from geoacoustic.io.files import check_writable, write_text
from geoacoustic.model.checks import InputError
from geoacoustic.plot import fit, site, track
from geoacoustic.plot.style import label

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 1150px; margin: 2em auto;
       padding: 0 1em; }
img { max-width: 100%; } h2 { margin: 1.6em 0 0.2em; } p { margin: 0.3em 0; }
table { border-collapse: collapse; margin: 1em 0; }
td, th { padding: 0.15em 1.6em 0.15em 0; text-align: left; } th { font-weight: 600; }
pre { background: #f4f4f4; padding: 1em; overflow: auto; }
.good, .bad { padding: 0.7em 1em; border-radius: 4px; } .good { background: #e3f4e5; }
.bad { background: #c0262c; color: white; font-weight: 600; }
"""
_MOST_PINGS = 6  # shown without being asked for


def _figure(title: str, caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<h2>{title}</h2>\n<p>{caption}</p>\n<img alt="{title}" src="{source}">'


def _table(rows: Sequence[Sequence[str]]) -> str:
    cells = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for name, *rest in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _interval(values: xr.DataArray, form: str = ".3g") -> str:
    lower, median, upper = values.values
    return f"{median:{form}} ({lower:{form}} to {upper:{form}})"


def _unknown_rows(summary: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name in ("speed_ratio", "range", "time_shift"):
        if name in summary:
            yield label(summary[name]), _interval(summary[name], ".5g")
    for name in ("sigma", "sigma_factor"):
        if name in summary:
            (axis,) = {*summary[name].dims} - {"quantile"}
            for key in summary[axis].values[:24]:
                text = _interval(summary[name].sel({axis: key}))
                if "correlated_probability" in summary:
                    chance = summary["correlated_probability"].sel(mode=key)
                    text += f"; errors correlated with probability {chance:.2f}"
                where = f"of mode {key} (s)" if axis == "mode" else f"at {key:g} Hz"
                yield f"{name} {where}", text


def _site_figures(
    result: xr.DataTree, cores: Sequence[Core], cores_label: str, prefix: str = ""
) -> Iterator[str]:
    yield _figure(
        f"{prefix}Seabed",
        "Shading is the probability at each depth, relative to that depth's peak."
        + (" Speed and attenuation are at 1 kHz." if "porosity" in result["summary"] else ""),
        site.draw_profiles(result, cores, cores_label, Figure()),
    )
    yield _figure(
        f"{prefix}Fit to the data",
        "About 95% of the data should lie in the pale band.",
        fit.data_fit(result, figure=Figure()),
    )


def _site_report(result: xr.DataTree, cores: Sequence[Core], cores_label: str) -> Iterator[str]:
    summary, attrs = result["summary"].to_dataset(), result.attrs
    misfit = np.sqrt(np.nanmean(summary["standardised_residual"].values ** 2))
    rows = [
        ("Interfaces, median (95% interval)", _interval(summary["interfaces"], ".0f")),
        ("rms residual", f"{summary['rms_residual'].item():.3g}, or {misfit:.2f} σ"),
        ("Largest R-hat", f"{attrs['max_rhat']:.3f} (at most {MAX_RHAT})"),
        ("Fewest effective samples", f"{attrs['min_ess']:.0f} (at least {MIN_ESS:.0f})"),
        ("Likelihood evaluations", f"{attrs['likelihood_evaluations']:,}"),
        ("Failed forward models", f"{attrs['failed_evaluations']:,}"),
    ]
    rows += _unknown_rows(summary)
    if misfit > 1.5:
        yield (
            f'<p class="bad">The residuals are {misfit:.1f} times the stated noise, so the '
            "intervals are too narrow. Check the geometry and the prior, or set sigma = "
            '"scaled".</p>'
        )
    yield _table(rows)
    yield from _site_figures(result, cores, cores_label)
    if "speed_ratio" in summary:
        yield _figure(
            "Speed ratio and geometry",
            "The ratio is the top sediment's speed over the water's. Dashes bound 95%.",
            site.unknowns(result, figure=Figure()),
        )
    yield _figure(
        "Layer count",
        "The chains are independent, and should agree.",
        site.layer_count(result, figure=Figure()),
    )
    yield _figure(
        "Residuals",
        "Standardised residuals that are not Gaussian and independent mean too narrow intervals.",
        fit.residuals(result, figure=Figure()),
    )
    yield _figure(
        "Diagnostics",
        "Each colour in the top row is one ladder of tempered chains.",
        site.diagnostics(result, figure=Figure()),
    )


def _track_report(
    result: xr.DataTree, cores: Sequence[Core], cores_label: str, pings: Sequence[int], smooth: int
) -> Iterator[str]:
    summary = result["summary"].to_dataset()
    numbers = summary["ping"].values.tolist()
    for ping in pings:
        if ping not in numbers:
            raise InputError(f"there is no ping {ping}. Choose from {numbers[0]} to {numbers[-1]}")
    flagged = np.compress(result["sample_stats"].to_dataset()["flagged"].values, numbers).tolist()
    cored = [numbers[track.nearest_ping(summary, core)] for core in cores]
    dense = (
        len(cores) > track.MOST_CORES or len(cores) >= len(numbers) > 1
    )  # it would hide the section
    yield _table(
        [
            ("Pings", f"{len(numbers):,}"),
            ("Flagged pings", ", ".join(map(str, flagged)) or "none"),
            ("Median rms residual", f"{np.median(summary['rms_residual'].values):.3g}"),
            ("Likelihood evaluations", f"{result.attrs['likelihood_evaluations']:,}"),
            ("Failed forward models", f"{result.attrs['failed_evaluations']:,}"),
        ]
    )
    yield _figure(
        "Sections",
        "Red triangles mark flagged pings, and squares any core samples."
        + (f" A median filter of {smooth} pings is applied, for display." if smooth > 1 else ""),
        track.draw_sections(result, () if dense else cores, smooth, Figure()),
    )
    yield _figure(
        "Along the track",
        "The cost rises where the seabed changes abruptly.",
        track.along_track(result, figure=Figure()),
    )
    chosen = [*([] if dense else cored), *flagged][:_MOST_PINGS] or [numbers[len(numbers) // 2]]
    for ping in dict.fromkeys(pings or chosen):
        nearby = [core for core, at in zip(cores, cored, strict=True) if at == ping]
        prefix = f"Ping {ping}{' (flagged)' * (ping in flagged)}: "
        yield from _site_figures(result.sel(ping=ping), nearby, cores_label, prefix)


def write_report(
    result: xr.DataTree,
    path: str | PathLike[str],
    *,
    title: str = "Seabed inversion",
    cores: str | PathLike[str] | None = None,
    cores_label: str = "core",
    pings: Sequence[int] = (),
    smooth: int = 1,
    force: bool = False,
) -> None:
    """Writes a result's figures and diagnostics as one HTML file.

    `cores` is a CSV file of samples to lay over the profiles. For a track, `pings` chooses whose
    marginals are shown, and `smooth` is the odd length of a median filter on the sections.
    """
    check_writable(Path(path), force)
    samples = read_cores(cores)
    if "ping" in result["summary"].dims:
        body = _track_report(result, samples, cores_label, pings, smooth)
        verdict = '<p class="good">No ping is flagged.</p>'
    elif pings or smooth != 1:
        raise InputError("this result is one site, so 'ping' and 'smooth' do not apply. Drop them")
    else:
        body = _site_report(result, samples, cores_label)
        verdict = '<p class="good">Converged: the independent chains agree.</p>'
    if not result.attrs["converged"]:
        verdict = f'<p class="bad">{escape(shortfall(result))}</p>'
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        verdict,
        *body,
        f"<h2>Run file</h2><pre>{escape(result.attrs['run_file'])}</pre>",
        f"<p>geoacoustic {escape(result.attrs['geoacoustic_version'])}</p></body></html>\n",
    ]
    write_text(Path(path), "\n".join(page), force)
