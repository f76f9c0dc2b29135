import shutil
import signal
import subprocess
import time

import pytest
import xarray as xr

import geoacoustic as ga
from conftest import COMMAND, geoacoustic


def interrupted(command, project, folder, when, number, *extra):
    """Starts a run, signals it once `when` exists, and returns its exit status."""
    arguments = [*COMMAND, command, project / "run.toml", "-o", "out.nc", "--threads", "1", *extra]
    with subprocess.Popen(arguments, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        if when == "progress":
            process.stderr.readline()
        while when != "progress" and not (folder / when).exists() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
        return process.wait(60)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_an_interrupted_site_is_kept_and_resumes_to_the_same_result(site, tmp_path, number):
    assert interrupted("invert", site, tmp_path, "progress", number) == 128 + number
    with ga.open_result(tmp_path / "out.nc") as partial:
        assert (partial.attrs["converged"], partial.attrs["interrupted"]) == (0, 1)
    refusal = geoacoustic("invert", site / "run.toml", "-o", "out.nc", cwd=tmp_path, status=2)
    assert "--resume" in refusal.stderr
    geoacoustic("invert", site / "run.toml", "-o", "out.nc", "--resume", cwd=tmp_path)
    xr.testing.assert_identical(*map(ga.open_result, (tmp_path / "out.nc", site / "result.nc")))
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


@pytest.mark.slow
def test_a_track_survives_being_killed_and_terminated(line, tmp_path):
    assert (
        interrupted("track", line, tmp_path, "out.nc.checkpoint/forward-1.npz", signal.SIGKILL) < 0
    )
    when = "out.nc.checkpoint/forward-3.npz"
    assert interrupted("track", line, tmp_path, when, signal.SIGTERM, "--resume") == 143
    with ga.open_result(tmp_path / "out.nc") as partial:
        assert 4 <= partial["summary"].sizes["ping"] < 7
    geoacoustic("track", line / "run.toml", "-o", "out.nc", "--resume", cwd=tmp_path)
    xr.testing.assert_identical(*map(ga.open_result, (tmp_path / "out.nc", line / "result.nc")))


@pytest.mark.slow
def test_a_spent_budget_can_be_raised_but_nothing_else_changed(site, tmp_path):
    shutil.copy(site / "data.csv", tmp_path)
    run, text = tmp_path / "run.toml", (site / "run.toml").read_text()
    run.write_text(text + "max_evaluations = 50000")
    assert "NOT CONVERGED" in geoacoustic("invert", run, cwd=tmp_path, status=3).stderr
    run.write_text(text.replace("1800.0", "1900.0"))
    with pytest.raises(ga.InputError, match=r"\[prior\] cp has changed"):
        ga.invert(run, output=tmp_path / "run.nc", resume=True)
    run.write_text(text)
    saved = tmp_path / "run.nc.checkpoint" / "site.npz"
    whole = saved.read_bytes()
    saved.write_bytes(whole[:1000])
    with pytest.raises(ga.InputError, match="damaged"):
        ga.invert(run, output=tmp_path / "run.nc", resume=True)
    saved.write_bytes(whole)
    assert ga.invert(run, output=tmp_path / "run.nc", resume=True).attrs["converged"]
