import numpy as np
import pytest
import xarray as xr

import geoacoustic as ga
from conftest import RUN, SIMULATION, calls, geoacoustic
from geoacoustic import _core
from geoacoustic.data.reflection import ReflectionData
from geoacoustic.data.reflection_fit import ReflectionObservations
from geoacoustic.sampling.filter import ParticleFilter
from geoacoustic.simulation import simulate


def interface_depth(result):
    return result["summary"]["interface_probability"].idxmax("depth").values


def test_the_filter_follows_a_fault(line):
    result = ga.open_result(line / "result.nc")
    summary = result["summary"]
    assert result.attrs["converged"]
    assert summary["ping"].values.tolist() == [1, 2, 4, 5, 6, 7, 8]
    assert summary["cp"].dims == ("ping", "quantile", "depth")
    np.testing.assert_allclose(summary["water_depth"], 50 + summary["position"] / 35)
    np.testing.assert_allclose(interface_depth(result), [0.8] * 4 + [1.3] * 3, atol=0.08)
    assert result["sample_stats"]["recovery_attempts"].sel(ping=6) > 0
    assert result["sample_stats"]["evaluations"].sum() == result.attrs["likelihood_evaluations"]


@pytest.mark.parametrize(
    "settings", [{"backward": True, "sweeps": 48}, {"particles": 2048, "sweeps": 4}]
)
@pytest.mark.release
@pytest.mark.slow
def test_the_filter_agrees_with_independent_inversions(line, independent, settings):
    found, expected = (
        r["summary"]["cp"] for r in (ga.track(line / "run.toml", track=settings), independent)
    )
    inside = {"depth": [0.3, 1.8], "method": "nearest"}
    width = expected.sel(quantile=0.975) - expected.sel(quantile=0.025)
    assert (abs(found - expected) / width).sel(**inside).mean() < 0.1


@pytest.fixture(scope="module")
def independent(line):
    result = ga.track(line / "run.toml", track={"method": "independent"})
    assert result.attrs["converged"]
    return result


@pytest.mark.release
@pytest.mark.slow
def test_threads_do_not_change_a_track(line):
    xr.testing.assert_identical(
        ga.track(line / "run.toml", threads=1), ga.open_result(line / "result.nc")
    )


@pytest.mark.slow
def test_a_ping_that_cannot_be_fitted_is_flagged_and_survived(line, tmp_path):
    rows = np.loadtxt(line / "data.csv", delimiter=",", skiprows=1)
    spoilt = rows[:, 0] == 4
    rows[spoilt, -2] = np.random.default_rng(0).permutation(rows[spoilt, -2])
    header = (line / "data.csv").read_text().partition("\n")[0]
    np.savetxt(tmp_path / "spoilt.csv", rows, delimiter=",", header=header, comments="")
    done = geoacoustic("track", line / "run.toml", "--data", "spoilt.csv", cwd=tmp_path, status=3)
    result = ga.open_result(tmp_path / "run.nc")
    assert "1 flagged" in done.stderr
    assert result["sample_stats"]["flagged"].values.tolist() == [0, 0, 1, 0, 0, 0, 0]
    assert interface_depth(result)[3] == pytest.approx(0.8, abs=0.08)


@pytest.mark.slow
def test_geometry_may_change_from_ping_to_ping(tmp_path):
    spherical = SIMULATION.replace('wave = "plane"', "height = 12.0").replace("angles", "ranges")
    (tmp_path / "sim.toml").write_text(
        spherical + "[track]\npings = 3\nspacing = 1\nheight_wander = 4"
    )
    geoacoustic("simulate", "sim.toml", cwd=tmp_path)
    lines = (tmp_path / "data.csv").read_text().splitlines()
    del lines[-1], lines[-16]  # the last ping loses a receiver
    (tmp_path / "data.csv").write_text("\n".join(lines))
    (tmp_path / "run.toml").write_text(RUN.replace('wave = "plane"', ""))
    result = ga.track(tmp_path / "run.toml", track={"sweeps": 24})
    angles = result["observed_data"]["angle"]
    assert angles.count("receiver").values.tolist() == [16, 16, 15]
    assert len(set(angles.max("receiver").values)) == 3
    assert result["summary"]["rms_residual"].max() < 0.03


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("settings", "plans"),
    [({}, 5), ({"method": "independent"}, 5), ({"backward": True}, 8)],  # a turn reuses one plan
)
def test_each_visit_plans_once_and_each_ping_is_fitted_once(wandering, settings, plans):
    with calls(ReflectionData, "plan") as plan, calls(ReflectionObservations, "fit") as fit:
        ga.track(wandering / "run.toml", track={"sweeps": 4} | settings, threads=1, progress=False)
    assert (plan.call_count, fit.call_count) == (plans, 5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("backward", [False, True])
def test_a_stopped_line_resumes_to_the_same_result(wandering, tmp_path, backward):
    run, output, assimilate = wandering / "run.toml", tmp_path / "out.nc", ParticleFilter.assimilate
    keys = {"track": {"sweeps": 4, "backward": backward}, "threads": 1, "progress": False}
    with calls(ParticleFilter, "assimilate") as step:

        def stop_at_the_third(*arguments):
            if step.call_count == 3:
                raise _core.Interrupted
            return assimilate(*arguments)

        step.side_effect = stop_at_the_third
        with ga.track(run, output=output, **keys) as partial:
            assert (partial.attrs["interrupted"], partial["summary"].sizes["ping"]) == (1, 3)
    with ga.track(run, output=output, resume=True, **keys) as resumed:
        xr.testing.assert_identical(resumed, ga.track(run, **keys))
    assert list(tmp_path.iterdir()) == [output]


def test_simulated_features(tmp_path):
    features = """[track]
        pings = 5
        spacing = 10.0
        features = [
            { kind = "channel", position = 10.0, width = 15.0, depth = 1.0 },
            { kind = "fault", position = 15.0, throw = -0.2 },
            { kind = "pinch-out", layer = 1, start = 20.0, end = 40.0 },
        ]"""
    (tmp_path / "sim.toml").write_text(SIMULATION + features)
    truth = simulate(tmp_path / "sim.toml", lambda *_: None).truth
    sand = [
        truth["depth"][(truth["position"] == x) & (truth["cp"] == 1680)][0]
        for x in range(0, 50, 10)
    ]
    np.testing.assert_allclose(sand, [0.8, 1.0, 0.6, 0.2, 0.0])
