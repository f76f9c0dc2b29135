"""The options, checks and templates that several commands share."""

import re
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from geoacoustic.base.checks import InputError
from geoacoustic.io.files import atomic, check_writable

RunFile = Annotated[Path, typer.Argument(metavar="RUN.toml", help="The run file.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="The file to write.")]
Data = Annotated[Path | None, typer.Option(help="Read this in place of the run file's data file.")]
Report = Annotated[Path | None, typer.Option(help="Also write an HTML report.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")
]
Threads = Annotated[int | None, typer.Option(help="For each process. The default is every core.")]
DeviceName = Annotated[
    str | None, typer.Option("--device", metavar="auto|cpu|cuda", help="Where batches run.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def numbers(text: str | None, option: str, form: str) -> Any:
    """Those of an option that is written as `form`, such as "LOW,HIGH" or "1,2,..."; or None."""
    if text is None:
        return None
    try:
        values = [float(part) for part in re.split("[,:]", text)]
    except ValueError:
        values = []
    if not values or ("..." not in form and len(values) != len(re.split("[,:]", form))):
        raise InputError(f"{option} is '{text}'. Write it as {form}")
    return [int(value) if value.is_integer() else value for value in values]


def check_outputs(written: Iterable[Path | None], force: bool, *read: Path | None) -> None:
    """Before the work starts. Not even --force lets one of them replace an input."""
    taken = {path.resolve() for path in read if path}
    for path in filter(None, written):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice. Give each file its own name")
        taken.add(path.resolve())
        check_writable(path, force)


def save_figure(name: str, found: Any, path: Path, force: bool) -> None:
    """Draws one of `geoacoustic.plot`, in the format of the path's ending."""
    from matplotlib.figure import Figure

    from geoacoustic import plot

    with atomic(path, force) as scratch:
        drawn = getattr(plot, name)(found, figure=Figure())
        drawn.savefig(scratch, format=path.suffix[1:].lower(), dpi=110)


def template(kind: str, *names: str) -> str:
    """The text of some of a kind's files in `templates`."""
    folder = resources.files("geoacoustic.cli") / "templates"
    return "".join((folder / f"{kind}-{name}.toml").read_text(encoding="utf-8") for name in names)
