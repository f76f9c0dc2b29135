import shutil
import subprocess
import sys
import sysconfig

import pytest
import xarray as xr

import geoacoustic as ga
from conftest import geoacoustic

MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="the mpich wheel is not installed")


def ranks(count):
    return (MPIEXEC, "-n", str(count))


@pytest.mark.release
@pytest.mark.slow
def test_two_ranks_give_the_track_of_two_threads(line, tmp_path):
    done = geoacoustic("track", line / "run.toml", cwd=tmp_path, launcher=ranks(2))
    assert done.stdout.count("Wrote") == 1
    xr.testing.assert_identical(*map(ga.open_result, (tmp_path / "run.nc", line / "result.nc")))


def test_two_ranks_give_the_site_of_two_threads(site, tmp_path):
    geoacoustic("invert", site / "run.toml", cwd=tmp_path, launcher=ranks(2))
    xr.testing.assert_identical(*map(ga.open_result, (tmp_path / "run.nc", site / "result.nc")))


@pytest.mark.filterwarnings("ignore::geoacoustic.ConvergenceWarning")
@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("invert", "ladders = 5\nmax_evaluations = 100000"),  # the third ladder spans both ranks
        ("track", 'max_evaluations = 40000\n[track]\nmethod = "independent"'),
    ],
)
@pytest.mark.release
@pytest.mark.slow
def test_split_ladders_and_farmed_pings(site, line, tmp_path, command, settings):
    shutil.copy((site if command == "invert" else line) / "data.csv", tmp_path)
    (tmp_path / "run.toml").write_text((site / "run.toml").read_text() + settings)
    geoacoustic(command, "run.toml", cwd=tmp_path, launcher=ranks(2), status=3)
    expected = getattr(ga, command)(tmp_path / "run.toml")
    xr.testing.assert_identical(ga.open_result(tmp_path / "run.nc"), expected)


COUNTING_RANK = """
import sys
from unittest.mock import patch
from mpi4py import MPI
import geoacoustic as ga
from geoacoustic.data.reflection import ReflectionData as Data
from geoacoustic.data.reflection_fit import ReflectionObservations as Ping

with (
    patch.object(Data, "plan", autospec=True, side_effect=Data.plan) as plan,
    patch.object(Ping, "fit", autospec=True, side_effect=Ping.fit) as fit,
):
    ga.track(sys.argv[1], track={"sweeps": 4}, output="out.nc", threads=1, comm=MPI.COMM_WORLD)
if counts := MPI.COMM_WORLD.gather((plan.call_count, fit.call_count)):
    print(counts)
"""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_ranks_share_the_fits_and_plan_no_ping_twice(wandering, tmp_path):
    run = wandering / "run.toml"
    command = [*ranks(2), sys.executable, "-c", COUNTING_RANK, run]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout.strip() == "[(5, 3), (5, 2)]", done.stderr
    alone = ga.track(run, track={"sweeps": 4}, threads=1)
    xr.testing.assert_identical(ga.open_result(tmp_path / "out.nc"), alone)


def test_bad_input_on_every_rank_gives_one_message(tmp_path):
    done = geoacoustic("invert", "absent.toml", cwd=tmp_path, launcher=ranks(2), status=2)
    assert done.stderr.count("absent.toml") == 1


@pytest.mark.slow
def test_an_error_on_one_rank_ends_all(site, tmp_path):
    command = [sys.executable, "-m", "geoacoustic", "invert"]
    both = [*ranks(1), *command, site / "run.toml", ":", "-n", "1", *command, "absent.toml"]
    done = subprocess.run(both, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0
    assert "rank 1: error: absent.toml" in done.stderr


@pytest.mark.parametrize(
    ("environment", "message"),
    [({}, "does not match"), ({"MPI4PY_LIBMPI": "absent.so"}, "no MPI library")],
)
@pytest.mark.slow
def test_a_foreign_launcher_is_detected(site, tmp_path, environment, message):
    done = geoacoustic(
        "invert", site / "run.toml", cwd=tmp_path, status=2, OMPI_COMM_WORLD_SIZE="2", **environment
    )
    assert message in done.stderr


FAILING_RANK = """
import sys
from unittest.mock import patch
from mpi4py import MPI
import geoacoustic as ga

_, solver, run, target, rank = sys.argv
keys = {"sampler": {"max_evaluations": 2000}, "output": "out.nc", "comm": MPI.COMM_WORLD}
if solver == "track":
    keys["track"] = {"method": "independent"}
if MPI.COMM_WORLD.Get_rank() == int(rank):
    patch(f"geoacoustic.{target}", side_effect=OSError("the disk is full")).start()
try:
    getattr(ga, solver)(run, **keys)
except OSError as error:
    print(error)
"""


@pytest.mark.parametrize(
    ("solver", "target", "rank"),
    [
        ("invert", "io.checkpoint.Checkpoint.save", 0),
        ("invert", "sampling.search.Search.step", 1),
        ("track", "io.checkpoint.Checkpoint.save", 0),
        ("track", "io.checkpoint.Checkpoint.save", 1),
    ],
)
@pytest.mark.slow
def test_in_python_any_error_on_one_rank_is_raised_on_all(
    site, line, tmp_path, solver, target, rank
):
    run = (site if solver == "invert" else line) / "run.toml"
    command = [*ranks(2), sys.executable, "-c", FAILING_RANK, solver, run, target, str(rank)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.stdout.count("the disk is full") == 2, done.stderr
