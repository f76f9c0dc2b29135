"""The shape of the package: which way imports point, what loads when, and what is public."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import geoacoustic as ga
from conftest import HERE
from geoacoustic.cli import profiler

LEVELS = {"model": 0, "forward": 1, "io": 1, "processing": 2, "inference": 3}
LEVELS |= {"plot": 4, "simulation": 4, "cli": 5}


def test_imports_point_one_way():
    root = Path(ga.__file__).parent
    edges = {
        (package, other)
        for package in LEVELS
        for path in (root / package).rglob("*.py")
        for other in re.findall(r"from geoacoustic(?:\.| import )([a-z]+)", path.read_text("utf-8"))
    }
    assert ("inference", "forward") in edges
    assert [(a, b) for a, b in edges if a != b and LEVELS[a] <= LEVELS[b]] == []


def test_input_is_checked_before_the_slow_libraries_load():
    code = (
        "import sys, geoacoustic as ga, geoacoustic.cli.commands;"
        "ga.invert, ga.track, ga.warp, ga.profiler, ga.process, ga.design;"
        "print(*{'xarray', 'scipy', 'matplotlib', 'h5py', 'numpy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["numpy"]


def test_the_profilers_command_and_function_have_the_same_options():
    command, function = (inspect.signature(f).parameters for f in (profiler.profiler, ga.profiler))
    assert function.keys() - command.keys() == {"path", "progress"}
    assert all(command[k].default == function[k].default for k in function.keys() & command.keys())


def test_every_public_name_is_documented():
    manual = "".join(path.read_text("utf-8") for path in (HERE.parent / "docs").glob("*.md"))
    for module in (ga, ga.plot, ga.pings):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert re.search(rf"[`.]{name}\b", manual), name
