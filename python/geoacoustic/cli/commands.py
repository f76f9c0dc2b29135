"""The commands. Each imports what it needs, so that `--help` and `info` start at once."""

import re
import signal
import sys
from collections.abc import Callable, Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from geoacoustic import _core
from geoacoustic.base.checks import InputError, suggestion
from geoacoustic.cli import profiler as profiler_commands
from geoacoustic.cli import results, survey
from geoacoustic.cli.options import (
    Data,
    DeviceName,
    Force,
    Output,
    Quiet,
    Report,
    Resume,
    RunFile,
    Threads,
    check_outputs,
    template,
)
from geoacoustic.cli.warp import warp
from geoacoustic.data.kinds import KINDS, having
from geoacoustic.io.files import make_folder, write_text

if TYPE_CHECKING:
    from geoacoustic.sampling.cluster import World

_TEMPLATED = having("templates")
_FLAW_KEYS = re.compile(
    r"(?m)^(angle_shift|(band_)?gain|autoregressive|heavy_tails|transition_layer) ="
)

app = typer.Typer(
    help="Infer the layered seabed, and its uncertainty, from ocean-acoustic data.",
    epilog="Exit status: 0 done; 2 bad input; 3 written, but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _world(threads: int | None) -> "World":
    from geoacoustic.sampling.cluster import World, launched_communicator

    return World(launched_communicator(), threads)


def _solve(
    command: str,
    run_file: Path,
    overrides: Mapping[str, object],
    output: Path,
    world: "World",
    *,
    force: bool,
    resume: bool = False,
    quiet: bool = False,
) -> int:
    """Runs an inversion, says how it went, and returns the exit status."""
    from geoacoustic.io.progress import Monitor
    from geoacoustic.io.results import open_result
    from geoacoustic.results.tree import mixing, shortfall
    from geoacoustic.runs.invert import run_site
    from geoacoustic.runs.run import Run
    from geoacoustic.runs.stages import Destination
    from geoacoustic.runs.track import run_track

    run = Run.load(run_file, overrides)
    with Monitor(world.leads and not quiet) as monitor:
        solver = run_track if command == "track" else run_site
        written = bool(solver(run, Destination(output, force, resume), world, monitor))

    def conclude() -> int:
        stopped = 128 + (monitor.signal or signal.SIGINT)
        if not written:
            print("Interrupted before a result was written. Go on with --resume.", file=sys.stderr)
            return stopped
        with open_result(output) as result:
            attrs = result.attrs
            print(f"Wrote {output} after {attrs['likelihood_evaluations']:,} evaluations.")
            if attrs["converged"] and "max_rhat" in attrs:
                print(f"Converged: {mixing(result)}.", flush=True)
            for text in attrs.get("cautions", "").splitlines():
                print(f"CAUTION: {text}", file=sys.stderr)
            if attrs["converged"]:
                return 0
            print(shortfall(result), file=sys.stderr)
            return stopped if attrs["interrupted"] else 3

    return world.from_leader(conclude)


def _solver_command(name: str) -> Callable[..., None]:
    def command(
        run_file: RunFile,
        output: Output = None,
        data: Data = None,
        report: Report = None,
        force: Force = False,
        resume: Resume = False,
        max_evaluations: Annotated[
            float | None, typer.Option(help="In place of the run file's.")
        ] = None,
        threads: Threads = None,
        device: DeviceName = None,
        quiet: Quiet = False,
    ) -> None:
        path, world = output or Path(f"{run_file.stem}.nc"), _world(threads)
        keys = {"data": data, "device": device, "max_evaluations": max_evaluations}
        # Whether `path` may be replaced depends on the checkpoint, and is decided there.
        world.from_leader(lambda: check_outputs([path], True, run_file, data))
        world.from_leader(lambda: check_outputs([report], force, run_file, data, path))
        status = _solve(name, run_file, keys, path, world, force=force, resume=resume, quiet=quiet)
        if report and status in (0, 3):
            world.from_leader(lambda: results.report([path], report, force=force))
        raise typer.Exit(status)

    return command


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")] = Path(
        "geoacoustic-demo"
    ),
    track: Annotated[bool, typer.Option("--track", help="A survey line, not one site.")] = False,
    profiler: Annotated[
        bool, typer.Option("--profiler", help="A sub-bottom profiler line.")
    ] = False,
    force: Force = False,
    threads: Threads = None,
    device: DeviceName = None,
    quiet: Quiet = False,
) -> None:
    """Simulate data, invert them, and write the result and a report."""
    if track and profiler:
        raise InputError("give either --track or --profiler, not both")
    world = _world(threads)
    if profiler:
        make_folder(output)
        profiler_commands.demo(output, force, quiet)
        return
    stem = "track" if track else "site"
    names = ("-simulation.toml", ".toml", ".csv", "-truth.csv", ".nc", ".html")
    spec, run_file, data, truth, result, page = files = [output / (stem + name) for name in names]

    def prepare() -> None:
        make_folder(output)
        check_outputs(files, force)
        write_text(spec, template("reflection", "simulation", *["track"] * track), force)
        run_text = template("reflection", "run").replace("data.csv", data.name)
        run_text = _FLAW_KEYS.sub(r"# \g<0>", run_text)  # the simulated data have no flaws
        if track:
            run_text += "\n[track]\nsweeps = 64  # a third of the default, to keep the demo short\n"
        write_text(run_file, run_text, force)
        simulate(spec, data, truth, force, quiet)

    def finish() -> None:
        from geoacoustic.io.results import open_result
        from geoacoustic.plot.report import write_report

        with open_result(result) as opened:
            title = f"geoacoustic demo: a simulated {stem}"
            write_report(opened, page, title=title, cores=truth, cores_label="truth", force=force)
        print(f"Wrote {page}. Open it in a browser.")

    world.from_leader(prepare)
    command = "track" if track else "invert"
    status = _solve(command, run_file, {"device": device}, result, world, force=force, quiet=quiet)
    if status in (0, 3):
        world.from_leader(finish)
    raise typer.Exit(status)


@app.command()
def init(
    path: Annotated[Path | None, typer.Argument(help="The default is run.toml.")] = None,
    output: Output = None,
    simulation: Annotated[
        bool, typer.Option("--simulation", help="Write a file for `simulate` instead.")
    ] = False,
    track: Annotated[
        bool, typer.Option("--track", help="With --simulation: a survey line.")
    ] = False,
    kind: Annotated[str, typer.Option(help=f"One of {', '.join(_TEMPLATED)}.")] = "reflection",
    force: Force = False,
) -> None:
    """Write a commented run file to start from."""
    if kind not in _TEMPLATED:
        raise InputError(f"unknown --kind '{kind}'. {suggestion(kind, _TEMPLATED)}")
    offered = KINDS[kind].templates
    if track and "track" not in offered:
        raise InputError(f"--track goes with --kind {' or '.join(having('tracks'))}. Drop it")
    simulation = simulation or "run" not in offered  # its command takes options, not a run file
    names = ["simulation", *["track"] * track] if simulation else ["run"]
    path = path or output or Path("simulation.toml" if simulation else "run.toml")
    write_text(path, template(kind, *names), force)
    print(f"Wrote {path}.")


@app.command()
def simulate(
    spec: Annotated[
        Path, typer.Argument(metavar="SIMULATION.toml", help="See `init --simulation`.")
    ],
    output: Output = None,
    truth: Annotated[
        Path | None, typer.Option(help="Also write the true profiles, or a recording's curves.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Simulate noisy data for a known seabed. The default output is data.csv or the like."""
    from geoacoustic.io.progress import Monitor
    from geoacoustic.io.table import write_table
    from geoacoustic.simulation import simulate

    check_outputs((output, truth), force, spec)
    with Monitor(not quiet, catch_signals=False) as monitor:
        simulated = simulate(spec, monitor.show)
        output = output or Path(f"data{simulated.suffix}")
        simulated.write(output, force)
    if truth:
        write_table(truth, simulated.truth, force)
    print(f"Wrote {output}, with {simulated.size}.")


app.command("invert", help="Invert one site. The default output is RUN.nc.")(
    _solver_command("invert")
)
app.command("track", help="Invert a survey line. The default output is RUN.nc.")(
    _solver_command("track")
)


app.command()(warp)
profiler_commands.register(app)
survey.register(app)
results.register(app)


@app.command()
def info(
    cmake_dir: Annotated[
        bool, typer.Option("--cmake-dir", help="Show only where find_package should look.")
    ] = False,
) -> None:
    """Show the version, instruction set, threads and back ends."""
    if cmake_dir:
        print(Path(_core.__file__).parent / "lib" / "cmake" / "geoacoustic")
        return
    devices, reason = _core.cuda_devices()
    try:
        mpi = f"mpi4py {version('mpi4py')}"
    except PackageNotFoundError:
        mpi = "not installed (the extra [mpi] adds it)"
    print(f"geoacoustic      {version('geoacoustic')}")
    print(f"instruction set  {_core.instruction_set()} (of {', '.join(_core.instruction_sets())})")
    print(f"threads          {_core.available_threads()}")
    print(f"CUDA             {reason or f'{devices} device(s)'}")
    print(f"MPI              {mpi}")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("geoacoustic"))
        raise typer.Exit


@app.callback()
def _before(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    try:
        _core.instruction_set()
    except ValueError as error:
        raise InputError(str(error)) from None
