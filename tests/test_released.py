"""What a release offered stays. Before a release, run this file as a script to add what is new."""

import inspect
import json
from pathlib import Path

import typer

import geoacoustic as ga
from geoacoustic.base.table import Table
from geoacoustic.cli.commands import app
from geoacoustic.data.kinds import KINDS, load

RECORD = Path(__file__).with_name("released.json")


def arguments(function):
    """One that may be given by position is listed with that position."""
    given = (p for p in inspect.signature(function).parameters.values() if p.name[0] != "_")
    return [p.name if p.kind is p.KEYWORD_ONLY else f"{i}:{p.name}" for i, p in enumerate(given)]


def tables(base):
    for table in base.__subclasses__():
        yield table
        yield from tables(table)


def offered():
    found = {}
    for prefix, module in (("ga", ga), ("ga.plot", ga.plot), ("ga.pings", ga.pings)):
        found[prefix] = list(module.__all__)
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                found[f"{prefix}.{name}"] = arguments(item)
            elif inspect.isclass(item) and not issubclass(item, Exception):
                members = [key for key in vars(item) if key[0] != "_"]
                found[f"{prefix}.{name}"] = arguments(item) + [f".{key}" for key in members]
                for key in members:
                    if inspect.isroutine(method := getattr(item, key)):
                        found[f"{prefix}.{name}.{key}"] = arguments(method)
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        found[f"geoacoustic {name}"] = [flag for flag in flags if flag[0] == "-"]
    for kind in KINDS.values():
        for part in filter(None, (kind.table, kind.simulation)):
            load(part)
    return found | {f"keys of {table.__name__}": [*table.model_fields] for table in tables(Table)}


def test_no_released_name_argument_flag_or_key_has_gone():
    now, released = offered(), json.loads(RECORD.read_text())
    gone = {name: {*parts.split()} - {*now.get(name, ())} for name, parts in released.items()}
    assert {name: parts for name, parts in gone.items() if parts} == {}


if __name__ == "__main__":
    test_no_released_name_argument_flag_or_key_has_gone()
    record = {name: " ".join(parts) for name, parts in sorted(offered().items())}
    RECORD.write_text(json.dumps(record, indent=1) + "\n")
