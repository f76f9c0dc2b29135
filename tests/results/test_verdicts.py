"""A result that cannot be trusted must say so, and one that can must not."""

import tomllib
import warnings

import numpy as np
import pytest

import geoacoustic as ga
import twins
from conftest import RUN, geoacoustic

PRIOR = tomllib.loads(RUN)["prior"]
HALFSPACE = {"max_depth": 2.0, "interfaces": 0, "cp": [1550, 1800], "density": [1500, 2100]}
GEOMETRY = {"frequencies": [500.0], "angles": np.linspace(10, 80, 40)}
SHALLOW = ga.Water(speed=1500, density=1025, depth=40)


def sand(noise=0.02, pings=(), seed=0, sigma=0.02):
    env = ga.Environment(twins.WATER, ga.Seabed([], ga.Layer(cp=1700, density=1850)))
    clean = np.abs(ga.plane_reflection(env, *GEOMETRY.values()))
    noisy = clean + noise * np.random.default_rng(seed).standard_normal((*pings, *clean.shape))
    return {"kind": "reflection", "wave": "plane", **GEOMETRY, "magnitude": noisy, "sigma": sigma}


def cautions(solve=ga.invert, water=twins.WATER, **tables):
    """The result's cautions, which must all have been raised as warnings too."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        result = solve(water=water, progress=False, **tables)
    text = result.attrs.get("cautions", "")
    assert {*text.splitlines()} <= {str(warning.message) for warning in raised}
    return text, result


def test_sound_data_give_no_caution(site):
    assert "cautions" not in ga.open_result(site / "result.nc").attrs
    assert cautions(data=sand(), prior=HALFSPACE)[0] == ""


@pytest.mark.parametrize("budget", [1000, 20_000, 120_000])
def test_a_mode_that_no_seabed_carries_never_converges(budget):
    data = {"kind": "dispersion", "mode": [9] * 5, "frequency": np.linspace(40, 60, 5)}
    data |= {"time": np.linspace(2.2, 2.1, 5), "range": 3000, "sigma": 0.003}
    tables = {"data": data, "prior": PRIOR, "sampler": {"max_evaluations": budget}}
    with warnings.catch_warnings():
        warnings.simplefilter("error", ga.ConvergenceWarning)
        with pytest.raises((ga.InputError, ga.ConvergenceWarning), match="check their numbers"):
            ga.invert(water=SHALLOW, **tables)


def test_chains_that_agree_after_a_short_search_say_so(monkeypatch):
    monkeypatch.setattr("geoacoustic.sampling.site._SEARCH_SHARE", 1e-4)
    text, result = cautions(data=sand(), prior=HALFSPACE)
    assert result.attrs["converged"]
    assert "cut the search short" in text


def test_data_that_say_nothing_are_named():
    text, result = cautions(data=sand(sigma=20.0), prior=HALFSPACE)
    assert result.attrs["converged"]
    assert "told us nothing" in text


def test_phones_at_one_point_are_named():
    pressure = np.random.default_rng(0).standard_normal((1, 8, 2)) @ [1, 1j]
    data = {"kind": "field", "frequencies": [60], "depths": [20] * 8, "pressure": pressure}
    data |= {"range": 800, "source_depth": 10, "solver": "modes"}
    text, _ = cautions(data=data, water=SHALLOW, prior=HALFSPACE | {"cp": [1700, 1800]})
    assert "at one point" in text
    assert "told us nothing" in text


def test_a_bound_that_cuts_off_the_truth_is_named():
    text, _ = cautions(data=sand(), prior=HALFSPACE | {"density": [1300, 1800]})
    assert "density presses against its upper bound" in text
    assert "cp presses" not in text


def test_an_unknown_of_the_experiment_at_its_bound_is_named():
    curves = {"frequencies": np.linspace(100, 200, 8), "modes": [2] * 8}
    seabed = ga.SeabedBatch.from_seabeds([ga.Seabed([], ga.Layer(cp=1700, density=1850))])
    times = 3000 / ga.DispersionPlan(SHALLOW, **curves).predict(seabed)[0]
    data = {"kind": "dispersion", "mode": [2] * 8, "frequency": curves["frequencies"]}
    data |= {"time": times, "range": [3004, 3100], "sigma": 0.003}
    text, _ = cautions(data=data, water=SHALLOW, prior=HALFSPACE)
    assert "range presses against its lower bound" in text


@pytest.mark.slow
def test_large_residuals_reach_the_terminal_and_the_report(tmp_path):
    rows = np.c_[
        np.full(40, 500), GEOMETRY["angles"], sand(0.08)["magnitude"][0], np.full(40, 0.02)
    ]
    header = "frequency,angle,magnitude,sigma"
    np.savetxt(tmp_path / "data.csv", rows, delimiter=",", header=header, comments="")
    (tmp_path / "run.toml").write_text(RUN.replace("[0, 2]", "0"))
    done = geoacoustic("invert", "run.toml", "--report", "r.html", cwd=tmp_path)
    assert "CAUTION: The residuals are 3." in done.stderr
    assert "round trips" in done.stdout
    assert (tmp_path / "r.html").read_text("utf-8").count("times the stated noise") == 1


@pytest.mark.slow
def test_every_bad_ping_of_a_long_run_is_flagged():
    noise = np.r_[[0.02] * 3, [0.08] * 11, 0.02][:, None, None]
    track = {"particles": 32, "sweeps": 8}
    tables = {"prior": HALFSPACE, "track": track, "sampler": {"max_evaluations": 600_000}}
    text, result = cautions(ga.track, data=sand(noise, (15,)), **tables)
    assert result["sample_stats"]["flagged"].values.tolist() == [0] * 3 + [1] * 11 + [0]
    assert text.startswith("Ping 4: The residuals are")
    assert "5, 6, 7, 8, 9, 10, 11, 12, 13, 14." in text


@pytest.mark.slow
@pytest.mark.parametrize("budget", [3e4, 3.5e5])
def test_a_short_run_does_not_advise_the_wrong_convention(third_party, budget):
    run = third_party.parent / "runs" / "asiaex-straight.toml"
    text, _ = cautions(run=run, water=None, sampler={"seed": 1, "max_evaluations": budget})
    assert "conjugate" not in text
