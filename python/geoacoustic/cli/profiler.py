"""The command `profiler`, and its demonstration."""

import signal
import sys
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import typer

from geoacoustic.cli.options import Force, Output, Quiet, Report, check_outputs, numbers, template
from geoacoustic.io.files import write_text


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def profiler(
    line: Annotated[Path, typer.Argument(metavar="LINE.sgy", help="One line, as SEG-Y.")],
    output: Output = None,
    chirp: Annotated[
        str | None, _option("The transmitted sweep, in Hz and s.", "F0,F1,SECONDS")
    ] = None,
    taper: Annotated[float, _option("The part of the sweep in cosine tapers, 0 to 1.")] = 0.0,
    traces: Annotated[str, _option("auto, raw, correlated, envelope or decibels.")] = "auto",
    band: Annotated[str | None, _option("Use only this band (Hz).", "LOW,HIGH")] = None,
    sample_interval: Annotated[float | None, _option("In s; replaces the headers'.")] = None,
    delay: Annotated[float | None, _option("Of the first sample, in s; likewise.")] = None,
    channel: Annotated[
        str | None,
        _option("The channel's number, or all, or the Kth trace of every N.", "N|all|K/N"),
    ] = None,
    trace_range: Annotated[str | None, _option("Use only these traces.", "FIRST,LAST")] = None,
    sample_format: Annotated[
        str | None, _option("Replaces the header's: ieee, ibm, uint16, complex-int16 ...", "NAME")
    ] = None,
    coordinate_units: Annotated[
        str | None, _option("metres, feet, degrees, arcseconds or dms.", "NAME")
    ] = None,
    header_bytes: Annotated[
        str | None, _option("Where fields lie in a trace's header.", "x=181,y=185")
    ] = None,
    source_amplitude: Annotated[
        float | None, _option("The sweep's amplitude at 1 m, in the file's units.")
    ] = None,
    source_level: Annotated[float | None, _option("Or its rms level, dB re 1 µPa at 1 m,")] = None,
    sensitivity: Annotated[float | None, _option("with the receiver's, dB re 1 unit/µPa.")] = None,
    gain: Annotated[float, _option("The receiver's gain, in dB.")] = 0.0,
    cores: Annotated[Path | None, _option("Or calibrate on this CSV file of samples.")] = None,
    spreading: Annotated[bool, _option("Correct for spherical spreading.")] = True,
    water_speed: Annotated[float, _option("In m/s.")] = 1500.0,
    water_density: Annotated[float, _option("In kg/m³.")] = 1025.0,
    sediment_speed: Annotated[float, _option("In m/s, for depths and --thickness.")] = 1600.0,
    draft: Annotated[float | None, _option("The transducer's depth (m).")] = None,
    tide: Annotated[
        str | None, _option("The sea's height above the datum (m), or a CSV file.", "M|FILE")
    ] = None,
    guides: Annotated[
        Path | None, _option("A CSV file of points on the seabed or horizons.")
    ] = None,
    blank: Annotated[float | None, _option("Seek no seabed before this time (s).")] = None,
    swell: Annotated[int, _option("Filter out heave over this many traces.")] = 0,
    threshold: Annotated[float, _option("Of detection, over the noise.")] = 3.0,
    stack: Annotated[int | None, _option("Traces to average before detection.")] = None,
    min_length: Annotated[int | None, _option("Drop reflectors with fewer picks.")] = None,
    max_horizons: Annotated[int, _option("Keep at most this many.")] = 24,
    average: Annotated[int, _option("Traces to average for spectra.")] = 21,
    thickness: Annotated[float, _option("Of the mean attenuation, in m.")] = 10.0,
    csv: Annotated[Path | None, _option("Also write the horizons and properties as CSV.")] = None,
    geojson: Annotated[Path | None, _option("Also write them as GeoJSON.")] = None,
    crs: Annotated[str | None, _option("The positions' grid, for GeoJSON.", "EPSG:CODE")] = None,
    report: Report = None,
    info: Annotated[bool, typer.Option("--info", help="Only say what the file holds.")] = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Pick a profiler line's horizons and estimate properties. The default output is LINE.nc."""
    given = dict(locals())
    from geoacoustic.io.geojson import grid
    from geoacoustic.io.horizons import write_csv, write_geojson
    from geoacoustic.processing.profiler import profiler as process
    from geoacoustic.processing.profiler.description import summary

    options = {name: given[name] for name in signature(process).parameters.keys() & given.keys()}
    options["chirp"] = numbers(chirp, "--chirp", "F0,F1,SECONDS")
    options["band"] = numbers(band, "--band", "LOW,HIGH")
    options["trace_range"] = numbers(trace_range, "--trace-range", "FIRST,LAST")
    if info:
        print(*summary(line, options), sep="\n")
        return
    output = output or Path(f"{line.stem}.nc")
    written = [path for path in (output, csv, geojson, report) if path]
    check_outputs(written, force, line, cores, guides, Path(tide) if tide else None)
    if crs is not None:
        grid(crs)
    options |= {"output": output, "progress": not quiet}
    result = process(line, **options)
    attrs, sizes = result.attrs, result.sizes
    if csv:
        write_csv(result, csv, force)
    if geojson:
        write_geojson(result, geojson, force, crs)
    if report:
        from geoacoustic.plot.profiler import write_profiler_report

        write_profiler_report([result], report, line.name, force)
    print(attrs["read"])
    kind = "envelopes" if attrs["trace_kind"] == "envelope" else attrs["trace_kind"]
    print(
        f"The traces are {kind}" + " (detected; --traces overrides it)" * (traces == "auto") + "."
    )
    print(
        f"Found the seabed and {sizes['horizon'] - 1} deeper horizons in {sizes['trace']:,} "
        f"traces, and dropped {attrs['multiples_dropped']} multiples."
    )
    depth = result.to_dataset()["horizon_depth"][0]
    datum = "the datum" if tide is not None else "the surface"
    print(f"The seabed lies {depth.min():.2f} to {depth.max():.2f} m below {datum}.")
    if "calibration_error" in attrs:
        print(
            f"From {attrs['calibration']}, the source amplitude is "
            f"{attrs['source_amplitude']:.4g} ± {attrs['calibration_error']:.0%}."
        )
    for reason in attrs["left_out"].splitlines():
        print(f"Left out {reason}.")
    print(f"Wrote {', '.join(map(str, written))}.")
    if attrs["interrupted"]:
        print("Interrupted: the result holds what was done so far.", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT)


def register(app: typer.Typer) -> None:
    app.command()(profiler)


def demo(folder: Path, force: bool, quiet: bool) -> None:
    from geoacoustic.io.progress import Monitor
    from geoacoustic.io.table import write_table
    from geoacoustic.simulation import simulate

    names = ("-simulation.toml", ".sgy", "-truth.csv", ".nc", ".csv", ".geojson", ".html")
    spec, line, truth, result, csv, geojson, page = files = [folder / f"line{n}" for n in names]
    check_outputs(files, force)
    write_text(spec, template("profiler", "simulation"), force)
    with Monitor(not quiet, catch_signals=False) as monitor:
        simulated = simulate(spec, monitor.show)
        simulated.write(line, force)
    write_table(truth, simulated.truth, force)
    profiler(
        line,
        result,
        chirp="2500,7000,0.02",
        source_amplitude=1.0,
        csv=csv,
        geojson=geojson,
        crs="EPSG:32631",
        report=page,
        force=force,
        quiet=quiet,
    )
    print(f"Open {page} in a browser.")
