import io
import json
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import matplotlib as mpl
import pytest
from hypothesis import settings

from geoacoustic.cli import main

mpl.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

HERE = Path(__file__).parent
COMMAND = (sys.executable, "-m", "geoacoustic")

# One layer over a half-space, seen with plane waves: it converges in a few seconds.
SIMULATION = """
seed = 3
layers = [{ thickness = 0.8, cp = 1480.0, density = 1400.0, alpha_p = 0.1 }]
halfspace = { cp = 1680.0, density = 1900.0, alpha_p = 0.1 }
water = { speed = 1500.0, density = 1025.0 }
[[data]]
kind = "reflection"
wave = "plane"
frequencies = [500.0, 900.0]
angles = [20, 24, 28, 32, 36, 40, 44, 48, 52, 56, 60, 64, 68, 72, 76, 80]
sigma = 0.02
"""
FAULTED = """
[track]
pings = 8
spacing = 5.0
missing = [3]
water_depth = [50.0, 51.0]
features = [{ kind = "fault", position = 22.0, throw = 0.5 }]
"""
RUN = """
[[data]]
kind = "reflection"
wave = "plane"
file = "data.csv"
[water]
speed = 1500.0
density = 1025.0
[prior]
max_depth = 2.0
interfaces = [0, 2]
poisson_mean = 1.0
cp = [1450.0, 1800.0]
density = [1200.0, 2100.0]
alpha_p = 0.1
[sampler]
seed = 1
temperatures = 3
"""


def pytest_addoption(parser):
    parser.addoption("--fuzz", type=int, default=150, help="damaged files to give each parser")


def reference(name):
    return json.loads((HERE / "reference" / f"{name}.json").read_text())["cases"]


def calls(owner, method):
    """A patch that counts the calls of a method, which works as before."""
    return patch.object(owner, method, autospec=True, side_effect=getattr(owner, method))


def _in_this_process(arguments, cwd):
    """Saves the seconds that a new interpreter spends on imports."""
    out, err = io.StringIO(), io.StringIO()
    with (
        chdir(cwd),
        redirect_stdout(out),
        redirect_stderr(err),
        patch("sys.argv", ["geoacoustic", *arguments]),
        patch("warnings.formatwarning"),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return subprocess.CompletedProcess(arguments, ending.value.code, out.getvalue(), err.getvalue())


def geoacoustic(*arguments, cwd, status=0, launcher=(), **environment):
    """Runs the command line, and checks its exit status."""
    arguments = list(map(str, arguments))
    if launcher or environment:
        command, environment = [*launcher, *COMMAND, *arguments], os.environ | environment
        done = subprocess.run(
            command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=200
        )
    else:
        done = _in_this_process(arguments, cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _project(folder, simulation, run, command):
    (folder / "simulation.toml").write_text(simulation)
    (folder / "run.toml").write_text(run)
    geoacoustic("simulate", "simulation.toml", "--truth", "truth.csv", cwd=folder)
    geoacoustic(command, "run.toml", "-o", "result.nc", "--threads", 2, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder with data.csv, truth.csv, run.toml and result.nc for one site."""
    return _project(tmp_path_factory.mktemp("site"), SIMULATION, RUN, "invert")


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    """The same for a faulted track."""
    run = RUN + "[track]\nsweeps = 48\n"
    return _project(tmp_path_factory.mktemp("line"), SIMULATION + FAULTED, run, "track")


@pytest.fixture(scope="session")
def wandering(tmp_path_factory):
    """A folder with data.csv and run.toml: five pings at five heights, and a tiny budget."""
    folder = tmp_path_factory.mktemp("wandering")
    spherical = SIMULATION.replace('wave = "plane"', "height = 12.0").replace("angles", "ranges")
    track = "[track]\npings = 5\nspacing = 1\nheight_wander = 4"
    (folder / "simulation.toml").write_text(spherical + track)
    (folder / "run.toml").write_text(RUN.replace('wave = "plane"', "") + "max_evaluations = 3000\n")
    geoacoustic("simulate", "simulation.toml", cwd=folder)
    return folder


@pytest.fixture
def third_party():
    if "GEOACOUSTIC_DATA" not in os.environ:
        pytest.skip("GEOACOUSTIC_DATA does not name the folder of third-party data")
    return Path(os.environ["GEOACOUSTIC_DATA"])
