"""The commands that take a result further: `report`, `compare`, `export` and `predict`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from geoacoustic.base.checks import InputError, blaming, quantity, whole
from geoacoustic.cli.options import Force, Output, Quiet, Threads, check_outputs, save_figure
from geoacoustic.io.files import check_writable, write_text

Result = Annotated[Path, typer.Argument(metavar="RESULT.nc", help="From `invert` or `track`.")]
Results = Annotated[list[Path], typer.Argument(metavar="RESULT.nc...", help="The result files.")]
Title = Annotated[str | None, typer.Option(help="The default is the file's name.")]
Ping = Annotated[int | None, typer.Option(help="Of a track.")]
WaterDepth = Annotated[float | None, typer.Option(help="In m, in place of the run's.")]
WaterSpeed = Annotated[float | None, typer.Option(help="In m/s, in place of the run's.")]


def report(
    results: Results,
    output: Output = None,
    title: Title = None,
    cores: Annotated[Path | None, typer.Option(help="A CSV file of core samples to show.")] = None,
    ping: Annotated[
        list[int] | None, typer.Option(help="Show this ping's marginals. May be repeated.")
    ] = None,
    smooth: Annotated[int, typer.Option(help="Median-filter sections over this many pings.")] = 1,
    force: Force = False,
) -> None:
    """Write a result's figures, or several profiler lines', as RESULT.html."""
    from geoacoustic.io.results import open_result
    from geoacoustic.plot.profiler import write_profiler_report
    from geoacoustic.plot.report import write_report

    output, title = output or results[0].with_suffix(".html"), title or results[0].name
    check_outputs([output], force, cores, *results)
    with ExitStack() as files:
        opened = [files.enter_context(open_result(path)) for path in results]
        if len(opened) == 1:
            options: dict[str, Any] = {"cores": cores, "pings": ping or (), "smooth": smooth}
            write_report(opened[0], output, title=title, force=force, **options)
        elif all(result.attrs["data_kind"] == "profiler" for result in opened):
            write_profiler_report(opened, output, title, force)
        else:
            raise InputError("only profiler lines share a report. For inversions, use `compare`")
    print(f"Wrote {output}.")


def compare(
    results: Results,
    output: Output = None,
    title: Title = None,
    ping: Ping = None,
    force: Force = False,
) -> None:
    """Lay the results of inversions over each other, in compare.html."""
    from geoacoustic.io.results import open_result
    from geoacoustic.plot.comparison import write_comparison
    from geoacoustic.results.prediction import one_site

    output = output or Path("compare.html")
    check_outputs([output], force, *results)
    distinct = len({path.name for path in results}) == len(results)
    with ExitStack() as files:
        sites = {}
        for path in results:
            result = files.enter_context(open_result(path))
            with blaming(str(path)):
                own = ping if "flagged_pings" in result.attrs else None
                sites[path.name if distinct else str(path)] = one_site(result, own)
        write_comparison(sites, output, title or ", ".join(sites), force)
    print(f"Wrote {output}.")


def export(
    result: Result,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A name that ends in .env, .csv or .geojson.")
    ],
    seabed: Annotated[
        str, typer.Option(metavar="best|median|N", help="For .env: which, or how many draws.")
    ] = "best",
    frequency: Annotated[float | None, typer.Option(help="For .env, in Hz.")] = None,
    program: Annotated[
        str, typer.Option(metavar="kraken|scooter|bounce", help="For .env: which will read it.")
    ] = "kraken",
    max_range: Annotated[
        float | None, typer.Option(help="For .env: the longest range, in m.")
    ] = None,
    ping: Ping = None,
    water_depth: WaterDepth = None,
    water_speed: WaterSpeed = None,
    navigation: Annotated[
        Path | None, typer.Option(help="For .geojson: a CSV file of ping, longitude and latitude.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="To write into the file.")] = None,
    force: Force = False,
) -> None:
    """Write seabeds for the Acoustics Toolbox, or profiles and sections as CSV or GeoJSON."""
    from geoacoustic.io.results import open_result
    from geoacoustic.io.toolbox import write_env
    from geoacoustic.results.export import write_profiles, write_section
    from geoacoustic.results.prediction import environments, one_site
    from geoacoustic.results.tree import shortfall

    form, paths = output.suffix.lower(), [output]
    if form not in (".env", ".csv", ".geojson"):
        raise InputError(f"{output}: the name must end in .env, .csv or .geojson")
    if form != ".env":
        check_outputs([output], force, navigation)
    with open_result(result) as opened, blaming(str(result)):
        if opened.attrs["data_kind"] == "profiler":
            raise InputError("this is a profiler line. `profiler` writes its CSV and GeoJSON")
        if form == ".env":
            if frequency is None or not (seabed in ("best", "median") or seabed.isdecimal()):
                raise InputError(".env needs --frequency, and --seabed best, median or a number")
            which: Any = int(seabed) if seabed.isdecimal() else seabed
            purpose: dict[str, Any] = {"program": program.lower(), "max_range": max_range}
            water = {"water_depth": water_depth, "water_speed": water_speed}
            found = environments(opened, which, frequency=frequency, ping=ping, **water)
            if found[0].water.depth is None and purpose["program"] != "bounce":
                raise InputError("the run file has no water depth. Pass --water-depth")
            if found[0].water.bathymetry is not None:
                print("The seabed slopes. These files hold the source's depth.", file=sys.stderr)
            if seabed.isdecimal():
                numbers = (f"{i + 1:0{len(seabed)}d}" for i in range(len(found)))
                paths = [output.with_stem(f"{output.stem}-{number}") for number in numbers]
            for path in paths:
                check_writable(path, force)
            for env, path in zip(found, paths, strict=True):
                write_env(env, path, frequency, title=title or result.name, force=force, **purpose)
        else:
            if not opened.attrs["converged"]:
                print(shortfall(opened), file=sys.stderr)
            chosen = opened if ping is None else one_site(opened, ping)
            if form == ".csv":
                write_profiles(chosen, output, title, force)
            else:
                write_section(opened, output, navigation, title, force)
    reader = f", for {program.upper()}. --program chooses another" * (form == ".env")
    print(f"Wrote {paths[0]}" + f" to {paths[-1]}" * (len(paths) > 1) + f"{reader}.")


def predict(
    result: Result,
    frequency: Annotated[list[float] | None, typer.Option(help="In Hz. May be repeated.")] = None,
    output: Output = None,
    source_depth: Annotated[float | None, typer.Option(help="In m, for transmission loss.")] = None,
    receiver_depth: Annotated[
        list[float] | None, typer.Option(help="In m. May be repeated.")
    ] = None,
    max_range: Annotated[float, typer.Option(help="In m.")] = 5000.0,
    points: Annotated[int, typer.Option(help="How many ranges.")] = 400,
    draws: Annotated[int, typer.Option(help="How many seabeds.")] = 200,
    ping: Ping = None,
    water_depth: WaterDepth = None,
    water_speed: WaterSpeed = None,
    bathymetry: Annotated[
        Path | None, typer.Option(help="A CSV file of range and depth, in place of the run's.")
    ] = None,
    measured: Annotated[
        Path | None, typer.Option(help="A CSV file of measured loss, to check the bands against.")
    ] = None,
    averaging: Annotated[
        float | None, typer.Option(help="For --measured: m of range. The default is the run's.")
    ] = None,
    level: Annotated[
        str | None,
        typer.Option(metavar="fit|DB", help="For --measured: added to the predicted loss."),
    ] = None,
    threads: Threads = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Predict bottom loss and transmission loss with 95% bands, in predict.csv and a figure."""

    from geoacoustic.io.progress import Monitor
    from geoacoustic.io.results import open_result
    from geoacoustic.io.water import read_bathymetry
    from geoacoustic.results import prediction
    from geoacoustic.results.check import verdicts
    from geoacoustic.results.export import write_prediction

    output = output or Path("predict.csv")
    picture = output.with_suffix(".png")
    check_outputs((output, picture), force, result, measured, bathymetry)
    if not frequency and measured is None:
        raise InputError("give --frequency, or --measured")
    try:
        added: Any = level if level in (None, "fit") else float(level)
    except ValueError:
        raise InputError(f"--level is '{level:.30}', but must be fit, or a number of dB") from None
    floor = None if bathymetry is None else read_bathymetry(bathymetry)
    farthest = quantity(max_range, "array_range", "--max-range")
    ranges = np.linspace(0, farthest, whole(points, "--points", 1, 10_000) + 1)[1:]
    with open_result(result) as opened, blaming(str(result)), Monitor(not quiet, False) as monitor:
        monitor.show(0, "predicting")
        predicted = prediction.predict(
            opened,
            frequency or None,
            source_depth=source_depth,
            depths=receiver_depth or None,
            ranges=ranges if receiver_depth else None,
            draws=draws,
            ping=ping,
            water_depth=water_depth,
            water_speed=water_speed,
            threads=threads,
            bathymetry=floor,
            measured=measured,
            averaging=averaging,
            level=added,
        )
    if measured is not None:
        print(*verdicts(predicted), sep="\n")
    write_prediction(predicted, output, force)
    save_figure("prediction", predicted, picture, force)
    print(f"Wrote {output} and {picture}.")


def import_env(
    file: Annotated[Path, typer.Argument(metavar="FILE.env", help="The file to read.")],
    output: Output = None,
    profile: Annotated[int | None, typer.Option(help="In a file that holds several.")] = None,
    force: Force = False,
) -> None:
    """Turn an Acoustics Toolbox environment into the tables of a simulation file, FILE.toml."""
    import tomli_w

    from geoacoustic.io.toolbox import read_env

    (env, frequency), output = read_env(file, profile=profile), output or Path(f"{file.stem}.toml")
    heading = (
        f"# Attenuation is in dB per wavelength at {frequency:g} Hz. Add [[data]] to simulate.\n"
    )
    write_text(output, heading + tomli_w.dumps(env.to_dict()), force)
    print(f"Wrote {output}.")


def register(app: typer.Typer) -> None:
    for command in (report, compare, export, predict):
        app.command()(command)
    app.command("import")(import_env)
