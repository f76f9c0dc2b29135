"""The report: one HTML file that needs nothing else."""

import tomllib
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.io.cores import Core, read_cores
from geoacoustic.io.files import check_writable
from geoacoustic.model.sediments import LAWS
from geoacoustic.plot import fit, layers, site, track
from geoacoustic.plot.design import design_report
from geoacoustic.plot.figures import MOST_ROWS
from geoacoustic.plot.page import bullets, heading, listing, section, table, verdict, write_page
from geoacoustic.plot.processing import quality_report
from geoacoustic.plot.profiler import write_profiler_report
from geoacoustic.plot.style import MAPPED, label
from geoacoustic.results.cautions import misfit, poor_fits
from geoacoustic.results.layers import likely_interfaces
from geoacoustic.results.tree import shortfall
from geoacoustic.results.views import data_sets
from geoacoustic.sampling.diagnostics import MAX_RHAT, MIN_ESS, MIN_TAIL_ESS

_TITLES = {"profiler": "Profiler line", "pings": "Processing of pings", "design": "Survey design"}
_MOST_PINGS = 6  # shown without being asked for
_MOST_CORES = 30  # more would hide the section under them


def _interval(values: xr.DataArray | Floats, form: str = ".3g") -> str:
    lower, median, upper = np.asarray(values)
    return f"{median:{form}} ({lower:{form}} to {upper:{form}})"


def _data_rows(result: xr.DataTree) -> Iterator[tuple[str, str]]:
    summary = result["summary"].to_dataset()
    yield "rms residual", f"{summary['rms_residual'].item():.3g}, or {misfit(summary):.2f} σ"
    for name, values in summary.items():
        if values.dims == ("quantile",) and name != "interfaces":
            yield label(values), _interval(values, ".5g")
    yield from fit.figures_for(result).rows(summary)
    for name, values in summary.items():
        if values.dims in (("quantile", "frequency"), ("quantile", "mode")):
            (axis,) = {*values.dims} - {"quantile"}
            for key in summary[axis].values[:MOST_ROWS]:
                text = _interval(values.sel({axis: key}))
                if name == "autoregressive" and "correlated_probability" in summary:
                    chance = summary["correlated_probability"].sel({axis: key})
                    text += f"; errors correlated with probability {chance:.2f}"
                where = f"of mode {key}" if axis == "mode" else f"at {key:.5g} Hz"
                yield f"{label(values)} {where}", text


def _layer_table(result: xr.DataTree, prefix: str = "") -> str:
    summary = result["summary"].to_dataset()
    depths = summary["depth"].values
    deepest = float(summary.get("constrained_depth", depths[-1] + depths[0]))
    interfaces = likely_interfaces(
        result["layers"].to_dataset(), depths[depths < max(deepest, depths[1])]
    )
    names = [name for name in MAPPED if name in summary and np.ptp(summary[name].values) > 0]
    rows = [["Layer", "Top (m)", "Probability", *(label(summary[name]) for name in names)]]
    tops = [0.0, *(interface.depth[1] for interface in interfaces)]

    def add(name: str, top: str, chance: str, depth: float) -> None:
        own = summary.sel(depth=depth, method="nearest")
        cells = (_interval(own[key], ".0f" if own[key].max() > 100 else ".2g") for key in names)
        rows.append([name, top, chance, *cells])

    if "transition_thickness" in summary:
        add("At the seafloor", "0", "", 0.0)
    for index, (top, foot) in enumerate(
        zip(tops, [*tops[1:], max(deepest, tops[-1])], strict=True)
    ):
        above = interfaces[index - 1] if index else None
        cells = (_interval(above.depth, ".2f"), f"{above.probability:.2f}") if above else ("0", "")
        add(str(index + 1), *cells, (top + foot) / 2)
    caption = (
        "Medians and 95% intervals, at the middle of each layer. Interfaces that are faint, or "
        "that few draws share, are left out. "
    )
    if deepest < depths[-1]:
        caption += f"Below {deepest:.3g} m the data no longer constrain the seabed."
    elif "constrained_depth" in summary:
        caption += "The data constrain the seabed as deep as the prior reaches."
    return heading(f"{prefix}Likeliest layers", caption) + table(rows)


def _exact(result: xr.DataTree) -> Iterator[str]:
    if lines := result.attrs.get("taken_as_exact", "").splitlines():
        caption = (
            "An error in one of these can bias the seabed, and leave no sign in the residuals."
        )
        yield heading("Taken as exact", caption) + bullets(lines)


def _disperses(result: xr.DataTree) -> bool:
    return LAWS[tomllib.loads(result.attrs["run_file"])["prior"]["sediment"]].core.dispersive


def _profiles(
    result: xr.DataTree, cores: Sequence[Core], cores_label: str, prefix: str = ""
) -> str:
    return section(
        f"{prefix}Seabed",
        "Shading is the probability at each depth, relative to that depth's peak."
        + (" Speed and attenuation are at 1 kHz." if _disperses(result) else ""),
        site.draw_profiles(result, cores, cores_label, Figure()),
    )


def _fit(result: xr.DataTree, prefix: str) -> str:
    caption = (
        f"About 95% of the data should lie in the pale band. {fit.figures_for(result).caption}"
    )
    return section(f"{prefix}Fit to the data", caption, fit.data_fit(result, figure=Figure()))


def _data_set(result: xr.DataTree, prefix: str) -> Iterator[str]:
    yield _fit(result, prefix)
    yield table([*_data_rows(result)])
    if any(
        v.ndim == 2 and name != "interfaces" for name, v in result["posterior"].data_vars.items()
    ):
        ratio = "The ratio is the top sediment's speed over the water's. "
        yield section(
            f"{prefix}Other unknowns",
            ratio * ("speed_ratio" in result["summary"]) + "Dashes bound 95%.",
            site.unknowns(result, figure=Figure()),
        )
    yield from fit.figures_for(result).sections(result, prefix)
    yield section(
        f"{prefix}Residuals",
        "Standardised residuals that are not Gaussian and independent mean too narrow intervals.",
        fit.residuals(result, figure=Figure()),
    )


def _layer_figures(result: xr.DataTree) -> Iterator[str]:
    found = layers.parameters(result)
    if any(np.ptp(values) > 0 for values in found.values()):
        caption = "At the likeliest layer count. The line marks the best draw."
        yield section("Marginals", caption, layers.marginals(result, figure=Figure()))
        caption = "Strongly correlated parameters are known only in combination."
        yield section("Correlations", caption, layers.correlations(result, figure=Figure()))
    yield "<h2>Best model</h2>" + table(
        [("At the likeliest layer count", "Best draw", "Mean", "Standard deviation")]
        + [(name, f"{v[0]:.5g}", f"{v.mean():.5g}", f"{v.std():.2g}") for name, v in found.items()]
    )


def _mixing_rows(result: xr.DataTree) -> Iterator[tuple[str, str]]:
    if "min_tail_ess" not in result.attrs:  # the first release did not store these
        return
    tails, stats = result.attrs["min_tail_ess"], result["sample_stats"].to_dataset()
    yield "The same in the tails", f"{tails:.0f} (at least {MIN_TAIL_ESS:.0f})"
    yield "Chains in each ladder", str(stats.sizes["level"])
    for name, text in (
        ("round_trips", "Round trips to the hottest chain and back"),
        ("peak_jumps", "Jumps between peaks"),
    ):
        yield f"{text}, by ladder", ", ".join(f"{count:,}" for count in stats[name].values)


def _cautions(result: xr.DataTree) -> Iterator[str]:
    """Those that are stored, and a poor fit, which the first release did not store."""
    texts = result.attrs.get("cautions", "").splitlines()
    if "ping" not in result["summary"].dims:
        texts += [caution.text for caution in poor_fits(result)]
    return (verdict(text, good=False) for text in dict.fromkeys(texts))


def _site_report(result: xr.DataTree, cores: Sequence[Core], cores_label: str) -> Iterator[str]:
    attrs, sets = result.attrs, data_sets(result)
    prefixes = {name: f"{name}: " * (len(sets) > 1) for name in sets}
    interfaces = _interval(result["summary"].to_dataset()["interfaces"], ".0f")
    yield table(
        [
            ("Interfaces, median (95% interval)", interfaces),
            ("Largest R-hat", f"{attrs['max_rhat']:.3f} (at most {MAX_RHAT})"),
            ("Fewest effective samples", f"{attrs['min_ess']:.0f} (at least {MIN_ESS:.0f})"),
            *_mixing_rows(result),
            ("Likelihood evaluations", f"{attrs['likelihood_evaluations']:,}"),
            ("Failed forward models", f"{attrs['failed_evaluations']:,}"),
        ]
    )
    yield _layer_table(result)
    yield _profiles(result, cores, cores_label)
    yield from _exact(result)
    if "model_selection" in result.children:
        caption = (
            "The count with the lowest BIC was sampled. The intervals assume that it is right."
        )
        yield section("Layer count", caption, layers.model_selection(result, figure=Figure()))
    else:
        caption = "The chains are independent, and should agree."
        yield section("Layer count", caption, site.layer_count(result, figure=Figure()))
    for name, view in sets.items():
        yield from _data_set(view, prefixes[name])
    if "model_selection" in result.children or all(
        fit.figures_for(v).layers for v in sets.values()
    ):
        yield from _layer_figures(result)
    yield section(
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
    dense = len(cores) > _MOST_CORES or len(cores) >= len(numbers) > 1  # it would hide the section
    yield table(
        [
            ("Pings", f"{len(numbers):,}"),
            ("Flagged pings", ", ".join(map(str, flagged)) or "none"),
            ("Median rms residual", f"{np.median(summary['rms_residual'].values):.3g}"),
            ("Likelihood evaluations", f"{result.attrs['likelihood_evaluations']:,}"),
            ("Failed forward models", f"{result.attrs['failed_evaluations']:,}"),
        ]
    )
    yield section(
        "Sections",
        "Red triangles mark flagged pings, and squares any core samples. Blue dashes mark where "
        "the data no longer constrain the seabed."
        + (f" A median filter of {smooth} pings is applied, for display." if smooth > 1 else ""),
        track.draw_sections(result, () if dense else cores, smooth, Figure()),
    )
    yield section(
        "Along the track",
        "The cost rises where the seabed changes abruptly.",
        track.along_track(result, figure=Figure()),
    )
    yield from _exact(result)
    chosen = [*([] if dense else cored), *flagged][:_MOST_PINGS] or [numbers[len(numbers) // 2]]
    for ping in dict.fromkeys(pings or chosen):
        nearby = [core for core, at in zip(cores, cored, strict=True) if at == ping]
        prefix = f"Ping {ping}{' (flagged)' * (ping in flagged)}: "
        yield _layer_table(result.sel(ping=ping), prefix)
        yield _profiles(result.sel(ping=ping), nearby, cores_label, prefix)
        yield _fit(result.sel(ping=ping), prefix)


def write_report(
    result: xr.DataTree | xr.Dataset,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    cores: str | PathLike[str] | None = None,
    cores_label: str = "core",
    pings: Sequence[int] = (),
    smooth: int = 1,
    force: bool = False,
) -> None:
    """Writes a result's tables and figures as one HTML file.

    Args:
        result: What `invert`, `track`, `profiler`, `process` or `design` returned.
        path: The file to write.
        title: The page's heading.
        cores: A CSV file of core samples to lay over the profiles.
        cores_label: What the legend calls those samples.
        pings: For a track, the pings whose marginals are shown.
        smooth: For a track, the odd length of a median filter on the sections, in pings.
        force: Whether to replace a file that exists.
    """
    check_writable(Path(path), force)
    if (kind := getattr(result, "attrs", {}).get("data_kind")) is None:
        raise InputError("pass a result; geoacoustic.open_result reads one from a file")
    title = title or _TITLES.get(kind, "Seabed inversion")
    if kind in _TITLES and (cores or pings or smooth != 1):
        raise InputError("'cores', 'ping' and 'smooth' apply only to an inversion. Drop them")
    if isinstance(result, xr.Dataset):
        if kind not in ("design", "pings"):
            raise InputError("pass the whole result, and not one of its groups")
        parts = (design_report if kind == "design" else quality_report)(result)
        write_page(Path(path), title, parts, version("geoacoustic"), force)
        return
    if kind == "profiler":
        write_profiler_report([result], Path(path), title, force)
        return
    samples = read_cores(cores)
    if "ping" in result["summary"].dims:
        body = _track_report(result, samples, cores_label, pings, smooth)
        banner = verdict("No ping is flagged.", good=True)
    elif pings or smooth != 1:
        raise InputError("this result is one site, so 'ping' and 'smooth' do not apply. Drop them")
    else:
        body = _site_report(result, samples, cores_label)
        banner = verdict("Converged: the independent chains agree.", good=True)
    if not result.attrs["converged"]:
        banner = verdict(shortfall(result), good=False)
    parts = [banner, *_cautions(result), *body, listing("Run file", result.attrs["run_file"])]
    write_page(Path(path), title, parts, result.attrs["geoacoustic_version"], force)
