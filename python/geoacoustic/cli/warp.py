"""The command `warp`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geoacoustic.base.checks import InputError
from geoacoustic.cli.options import Force, Output, Quiet, check_outputs, numbers, save_figure


def _pairs(text: str, option: str, form: str) -> list[Any]:
    if any(part.count(":") != 1 for part in text.split(",")):
        raise InputError(f"{option} is '{text}'. Write it as {form},{form},...")
    return [numbers(part, option, form) for part in text.split(",")]


def warp(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING.wav", help="It may be long.")],
    distance: Annotated[float, typer.Option("--range", help="In m, to within 15%.")],
    water_depth: Annotated[float, typer.Option(help="In m.")],
    water_speed: Annotated[float, typer.Option(help="In m/s: the mean over depth.")],
    output: Output = None,
    source: Annotated[
        Path | None, typer.Option(help="The source's monitor, to deconvolve.")
    ] = None,
    chirp: Annotated[
        str | None, typer.Option(metavar="F0,F1,SECONDS", help="Or a linear sweep.")
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="auto|T:F,T:F,...",
            help="Or an unknown sweep: trace it, or start from points (s, Hz) on one ridge.",
        ),
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="START,END", help="Look only between these times (s).")
    ] = None,
    channel: Annotated[int | None, typer.Option(help="Of the recording, from 1.")] = None,
    source_channel: Annotated[int | None, typer.Option(help="Of the monitor, from 1.")] = None,
    figure: Annotated[
        Path | None, typer.Option(help="The default is the output's name, as PNG.")
    ] = None,
    origin: Annotated[
        float | None, typer.Option(help="Override when the water wave arrives (s).")
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="Override the band (Hz).")
    ] = None,
    modes: Annotated[
        str | None, typer.Option(metavar="1,2,...", help="Keep only these modes.")
    ] = None,
    mode_band: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODE:LOW,HIGH",
            help="Take a mode over this band, however weak. May be repeated.",
        ),
    ] = None,
    rival: Annotated[
        bool, typer.Option("--rival", help="Take the other of two numberings.")
    ] = False,
    drop: Annotated[
        str | None, typer.Option(metavar="1,2,...", help="Leave out these modes.")
    ] = None,
    relabel: Annotated[
        list[str] | None, typer.Option(metavar="OLD:NEW,...", help="Change some modes' numbers.")
    ] = None,
    renumber: Annotated[int, typer.Option(help="Add this to every mode's number.")] = 0,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Extract modal dispersion curves from a recording. The default output is curves.csv."""
    from geoacoustic.processing import warping

    output = output or Path("curves.csv")
    figure = figure or output.with_suffix(".png")
    if figure.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{figure}: the figure's name must end in .png, .pdf or .svg")
    check_outputs((output, figure), force, recording, source)
    forced = [numbers(text, "--mode-band", "MODE:LOW,HIGH") for text in mode_band or ()]
    changes = _pairs(",".join(relabel), "--relabel", "OLD:NEW") if relabel else []
    if len(dict(changes)) < len(changes):
        raise InputError("--relabel names a mode twice. Give each one new number")
    points = sweep if sweep is None or sweep == "auto" else _pairs(sweep, "--sweep", "SECONDS:HZ")
    try:
        found = warping.warp(
            recording,
            range=distance,
            water_depth=water_depth,
            water_speed=water_speed,
            source=source,
            chirp=numbers(chirp, "--chirp", "F0,F1,SECONDS"),
            sweep=points,
            window=numbers(window, "--window", "START,END"),
            channel=channel,
            source_channel=source_channel,
            origin=origin,
            band=numbers(band, "--band", "LOW,HIGH"),
            modes=numbers(modes, "--modes", "1,2,...") or (),
            mode_bands={mode: span for mode, *span in forced},
            rival=rival,
            drop=numbers(drop, "--drop", "1,2,...") or (),
            relabel=dict(changes),
            renumber=renumber,
            output=output,
            force=force,
            progress=not quiet,
        )
    except warping.NoModesError as error:
        save_figure("mode_curves", error.found, figure, force)
        raise InputError(f"{error}, and look at {figure}") from None
    save_figure("mode_curves", found, figure, force)
    print(f"Wrote {output} and {figure}. The water wave arrives at {found.origin:.4f} s.")
    curves = found[["frequency", "error"]].groupby(found["mode"])
    for (mode, curve), tone in zip(curves, found.attrs["tones"], strict=True):
        low, high = curve["frequency"].values[[0, -1]]
        print(
            f"  mode {mode}: {low:.0f} to {high:.0f} Hz, with errors near "
            f"{1000 * curve['error'].median().item():.1f} ms; it warps to {tone:.0f} Hz"
        )
    if "refraction" in found:
        print(
            "The water seems stratified, which moves the points by up to "
            f"{1000 * abs(found['refraction']).max().item():.0f} ms. Give its profile in the run "
            "file, or invert will add that to their errors."
        )
    if "emission" in found:
        lasting = (found["emission"].max() - found["emission"].min()).item()
        print(
            f"The source is no impulse: it sweeps for about {lasting:.3f} s. So invert will use "
            "only the differences between modes."
        )
    else:
        earliest, latest = found.attrs["time_shift"]
        print(f"For ranges within 25%, invert with time_shift = [{earliest:.2f}, {latest:.2f}].")
