"""The shape of the package: which way imports point, what loads when, and what is public."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import geoacoustic as ga
from conftest import HERE
from geoacoustic.cli import profiler

# A folder may use only those before it.
FOLDERS = "base model forward io data sampling results runs processing survey simulation plot cli"
CORE = "numerics sediment reflection modes field likelihood prior mcmc search dispatch device capi"


def backward_uses(root, folders, pattern, use):
    order = folders.split()
    assert {path.name for path in root.iterdir() if any(path.glob(pattern))} == {*order}
    edges = {
        (folder, other)
        for folder in order
        for path in (root / folder).rglob(pattern)
        for other in re.findall(use, path.read_text("utf-8"))
        if other in order
    }
    assert len(edges) > len(order)
    return [(a, b) for a, b in edges if order.index(a) < order.index(b)]


def test_imports_point_one_way():
    use = r"from geoacoustic(?:\.| import )([a-z]+)"
    assert backward_uses(Path(ga.__file__).parent, FOLDERS, "*.py", use) == []


def test_includes_point_one_way():
    assert backward_uses(HERE.parent / "cpp" / "src", CORE, "*pp", r'#include "([a-z]+)/') == []


def test_sampling_knows_no_kind_of_data():
    sources = (Path(ga.__file__).parent / "sampling").glob("*.py")
    used = re.findall(r"geoacoustic\.data\.(\w+)", "".join(p.read_text("utf-8") for p in sources))
    assert {*used} == {"observations"}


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


def test_every_public_name_is_in_the_manual():
    manual = "".join(path.read_text("utf-8") for path in (HERE.parent / "docs").glob("*.md"))
    for module in (ga, ga.plot, ga.pings):
        for name in module.__all__:
            assert re.search(rf"[`.]{name}\b", manual), name
