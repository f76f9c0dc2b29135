import pytest

import geoacoustic as ga
from conftest import geoacoustic


def test_info(tmp_path):
    assert "instruction set" in geoacoustic("info", cwd=tmp_path).stdout
    assert "Unset it" in geoacoustic("info", cwd=tmp_path, status=2, GEOACOUSTIC_SIMD="mmx").stderr


@pytest.mark.slow
@pytest.mark.release
def test_the_templates_work_together(tmp_path):
    geoacoustic("init", "--simulation", cwd=tmp_path)
    geoacoustic("simulate", "simulation.toml", "-o", "other.csv", cwd=tmp_path)
    geoacoustic("init", cwd=tmp_path)
    run = tmp_path / "run.toml"
    run.write_text(
        run.read_text("utf-8").replace("# max_evaluations = 5e7", "max_evaluations = 1e5"), "utf-8"
    )
    geoacoustic("invert", "run.toml", "--data", "other.csv", cwd=tmp_path, status=3)
    assert ga.open_result(tmp_path / "run.nc")["summary"]["rms_residual"] < 0.05
    geoacoustic("report", "run.nc", cwd=tmp_path)
    assert "NOT CONVERGED" in (tmp_path / "run.html").read_text("utf-8")


def test_the_track_template_has_its_features(tmp_path):
    geoacoustic("init", "--simulation", "--track", cwd=tmp_path)
    spec = tmp_path / "simulation.toml"
    spec.write_text(spec.read_text("utf-8").replace("height_wander", "#"), "utf-8")
    assert "5,600 data" in geoacoustic("simulate", spec, cwd=tmp_path).stdout


def test_bad_input_is_one_line(tmp_path):
    done = geoacoustic("invert", "absent.toml", cwd=tmp_path, status=2)
    assert done.stderr.startswith("error: absent.toml")
    assert done.stderr.count("\n") == 1


def test_not_even_force_replaces_an_input(site):
    before = (site / "result.nc").read_bytes()
    done = geoacoustic("report", "result.nc", "-o", "result.nc", "--force", cwd=site, status=2)
    assert "named twice" in done.stderr
    assert (site / "result.nc").read_bytes() == before


@pytest.mark.slow
def test_an_inversion_writes_its_own_report(site, tmp_path):
    options = ("--max-evaluations", 5000, "--report", "r.html")
    geoacoustic("invert", site / "run.toml", *options, cwd=tmp_path, status=3)
    assert "NOT CONVERGED" in (tmp_path / "r.html").read_text("utf-8")
