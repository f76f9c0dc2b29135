"""The commands `process` and `design`."""

import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from geoacoustic.base.checks import InputError
from geoacoustic.cli.options import Data, Force, Output, Quiet, check_outputs

_HELP = "See `init --kind pings`."
Metres = Annotated[float | None, typer.Option(help="In m.")]


def _print_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. End its name in .html")


def process(
    description: Annotated[Path, typer.Argument(metavar="SURVEY.toml", help=_HELP)],
    output: Output = None,
    data: Data = None,
    report: Annotated[
        Path | None, typer.Option(help="The quality report. The default is OUTPUT-quality.html.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Turn raw pings into reflection data for `track`. The default output is data.csv."""
    from geoacoustic.processing.pings.line import process

    output = output or Path("data.csv")
    report = report or output.with_name(f"{output.stem}-quality.html")
    _check_page(report)
    check_outputs((output, report), force, description, data)
    quality = process(description, output=output, data=data, force=force, progress=not quiet)

    from geoacoustic.plot.processing import count_rows
    from geoacoustic.plot.report import write_report

    write_report(quality, report, force=force)
    _print_rows(count_rows(quality))
    settings = quality.attrs["processing"]
    print(f"Wrote {output} and {report}. To invert it, put in the run file's [[data]]:")
    print(f"  bandwidth = {settings['bandwidth']}\n  subfrequencies = {settings['subfrequencies']}")
    if quality.attrs["interrupted"]:
        print("Interrupted: the output holds the part of the line that was read.", file=sys.stderr)
        raise typer.Exit(128 + signal.SIGINT)


def design(
    description: Annotated[Path | None, typer.Argument(metavar="[SURVEY.toml]", help=_HELP)] = None,
    output: Output = None,
    preset: Annotated[str | None, typer.Option(help="malta-auv or p-geoss.")] = None,
    water_depth: Metres = None,
    source_depth: Metres = None,
    source_altitude: Metres = None,
    receiver_depth: Metres = None,
    receiver_altitude: Metres = None,
    pulse_length: Annotated[float | None, typer.Option(help="In s, once compressed.")] = None,
    ping_rate: Annotated[float | None, typer.Option(help="Pings a second.")] = None,
    tow_speed: Annotated[float | None, typer.Option(help="In m/s.")] = None,
    element: Annotated[str | None, typer.Option(help="omni or tetrahedral.")] = None,
    depth: Annotated[
        float | None, typer.Option(help="How far below the seafloor to see (m). The default is 4.")
    ] = None,
    force: Force = False,
) -> None:
    """Say what a survey's geometry will give. With -o, also write a page of plots."""
    from geoacoustic.survey.design import design

    if description is None and preset is None:
        raise InputError("name a survey's file, or pass --preset malta-auv or --preset p-geoss")
    if output:
        _check_page(output)
        check_outputs([output], force)
    given = {
        "preset": preset,
        "water_depth": water_depth,
        "source_depth": source_depth,
        "source_altitude": source_altitude,
        "receiver_depth": receiver_depth,
        "receiver_altitude": receiver_altitude,
        "pulse_length": pulse_length,
        "ping_rate": ping_rate,
        "tow_speed": tow_speed,
        "element": element,
    }
    keys = {key: value for key, value in given.items() if value is not None}
    found = design(description, depth=depth, **keys)

    from geoacoustic.plot.design import FLAWS_CAPTION, flaw_rows, summary_rows, uncertainty_rows
    from geoacoustic.plot.report import write_report

    _print_rows(summary_rows(found))
    if rows := uncertainty_rows(found):
        print(f"\nTo expect, as one linearised deviation, for errors of {found.attrs['sigma']:g}:")
        _print_rows(rows)
        print(f"\n{FLAWS_CAPTION}:")
        _print_rows(flaw_rows(found))
    for text in found.attrs["warnings"]:
        print(f"warning: {text}")
    if output:
        write_report(found, output, force=force)
        print(f"Wrote {output}.")


def register(app: typer.Typer) -> None:
    app.command()(process)
    app.command()(design)
