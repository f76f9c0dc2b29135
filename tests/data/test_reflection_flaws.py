"""Reflection data with the flaws of sea data."""

import tomllib
import warnings
from dataclasses import replace

import numpy as np
import pytest

import geoacoustic as ga
from conftest import RUN, SIMULATION, geoacoustic
from geoacoustic.data.errors import Errors
from geoacoustic.data.reflection_fit import places_along_angle
from geoacoustic.data.residuals import residual_doubts
from geoacoustic.model.draws import Draws
from geoacoustic.results.cautions import doubted
from geoacoustic.runs.run import Run
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Population

WATER = ga.Water(speed=1500, density=1025)
BANDS, ANGLES, HEIGHT = [500.0, 1100.0], np.linspace(20, 80, 31), 15.0
SAND = ga.Seabed([], ga.Layer(cp=1700, density=1850, alpha_p=0.3))
HALFSPACE = {"max_depth": 2.0, "interfaces": 0, "cp": [1550, 1850], "density": [1500, 2200]}
HALFSPACE |= {"alpha_p": 0.3}
LAYERED = HALFSPACE | {"cp": [1450, 1850], "density": [1200, 2200], "interfaces": [0, 3]}
KEYS = {"angle_shift": [-2, 2], "gain": [-1.5, 1.5], "band_gain": [-0.75, 0.75]}
KEYS |= {"autoregressive": [0, 0.95], "heavy_tails": True}


def clean(seabed, wave, shift=0.0):
    env = ga.Environment(WATER, seabed)
    if wave == "plane":
        return np.abs(ga.plane_reflection(env, BANDS, ANGLES + shift))
    ranges = HEIGHT / np.tan(np.radians(ANGLES + shift))
    return np.abs(ga.spherical_reflection(env, BANDS, ranges, HEIGHT))


def table(magnitude, wave="plane", **keys):
    geometry = {"frequencies": BANDS, "angles": ANGLES, "height": HEIGHT, "wave": wave}
    return {"kind": "reflection", **geometry, "magnitude": magnitude, "sigma": 0.02} | keys


def invert(data, prior=HALFSPACE, solve=ga.invert, **tables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return solve(data=data, water=WATER, prior=prior, progress=False, **tables)


def holds(result, name, truth):
    lower, _, upper = result["summary"][name].values
    return np.all((lower <= truth) & (truth <= upper))


def chains(run, size, **settings):
    likelihood = run.observations(0).likelihood
    return Population(
        run.prior.core, likelihood, World(), ladders=size, teams=1, seed=1, **settings
    )


@pytest.mark.parametrize("wave", ["plane", "spherical"])
def test_one_plan_serves_every_shift_and_gain(wave):
    prior = LAYERED | {"transition_layer": True}
    run = Run.load(
        {"data": table(clean(SAND, wave), wave, **KEYS), "water": WATER, "prior": prior}, {}
    )
    observations, draws = run.observations(0), Draws(run.prior, chains(run, 6).states[None])
    values = observations.values(draws)
    for i, (seabed, found) in enumerate(
        zip(draws.batch(), observations._predict(draws), strict=True)
    ):
        expected = clean(seabed, wave, values["angle_shift"][i]) * 10 ** (values["gain"][i] / 20)
        np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("wave", ["plane", "spherical"])
def test_fixed_numbers_are_applied(wave):
    fixed = {"angle_shift": 1.2, "gain": 0.5, "band_gain": 0.25, "sigma": 1e-3}
    data = table(clean(SAND, wave, 1.2) * 10 ** (0.75 / 20), wave, **fixed)
    target = ga.LogLikelihood({"data": data, "water": WATER, "prior": HALFSPACE})
    assert target([1700, 1850]) == pytest.approx(-62 * np.log(1e-3 * np.sqrt(2 * np.pi)), abs=3)


@pytest.mark.parametrize("wave", ["plane", "spherical"])
@pytest.mark.parametrize("grains", [False, True])
def test_derivatives_are_right_enough_for_newton_steps(wave, grains):
    """With little noise the posterior is narrow, and only true derivatives are accepted."""
    prior = LAYERED | {"interfaces": 1, "transition_layer": True}
    state = [1, 0, 1.2, 0.2, 0.35, 0, 0, 0.7, 0.7, 0, 0.12, 0.15, 0.5, 0.6, 0.4]
    if grains:
        prior = {k: prior[k] for k in ("max_depth", "interfaces", "transition_layer")}
        prior |= {"sediment": "grain-shearing", "porosity": [0.3, 0.9], "gamma_p": [1e6, 1e9]}
        prior |= {"material_index": 0.08}
        state = [1, 0, 1.2, 0.4, 0.6, 0, 0, 0, 0.8, 0.2, 0, 0, 0.85, 0.5, 0.6, 0.4]
    keys = {key: KEYS[key] for key in ("angle_shift", "gain", "band_gain", "autoregressive")}
    tables = {"data": table(clean(SAND, wave), wave, **keys), "water": WATER, "prior": prior}
    run = Run.load(tables, {})
    exact = run.observations(0)._predict(Draws(run.prior, np.array([[state]], float)))[0]
    noisy = exact * [[1.03], [0.98]] + 2e-4 * np.random.default_rng(0).standard_normal(exact.shape)
    run = Run.load(tables | {"data": table(noisy, wave, sigma=2e-4, **keys)}, {})
    walkers = chains(run, 30, steps=0, langevin_steps=20)
    walkers.states = np.tile(np.array(state, float), (30, 1))
    walkers.core.tuning[:] = 0.05
    walkers.run(1)
    assert walkers.move_rates()[:, -1].mean() > 0.6


def test_a_missing_phone_is_a_gap():
    angles = np.degrees(np.arctan2(24, np.delete(10 + np.arange(30.0), [7, 20, 21])))[::-1]
    steps = np.diff(places_along_angle(angles))
    assert sorted(steps) == [1] * 24 + [2, 3]


def test_the_residual_tests_seldom_raise_a_false_alarm():
    random, errors = np.random.default_rng(0), Errors([32] * 6, sigma=np.ones(6))
    doubts = [residual_doubts(errors, random.standard_normal((1, 192))) for _ in range(1000)]
    assert 0 < np.mean([bool(doubted([each])) for each in doubts]) < 0.03
    assert not doubted(doubts)


@pytest.mark.parametrize(
    ("flaw", "remedy"),
    [
        ({"coefficient": 0.7}, "autoregressive"),
        ({"freedom": np.array([2.0])}, "heavy_tails"),
        ({"size": 0.4}, 'sigma = "unknown"'),
        ({"size": 2.0}, '"unknown"'),
    ],
)
def test_a_caution_names_the_key(flaw, remedy):
    each = np.ones((1, 2))
    noise = Errors([31, 31], stationary=True).simulate(
        flaw.get("coefficient", 0) * each,
        0.02 * each,
        np.random.default_rng(3),
        flaw.get("freedom"),
    )
    noisy = clean(SAND, "plane") + flaw.get("size", 1) * noise.reshape(2, -1)
    assert remedy in invert(table(noisy)).attrs["cautions"]


@pytest.mark.parametrize(
    ("coefficients", "bound", "alarm"),
    [
        ([0.65, 0.65], 0.95, False),
        ([0.9, 0.9], 0.95, False),
        ([0.6, 0.6], 0.6, False),
        ([0.8, 0.8], 0.5, True),
        ([0.9, 0.0], 0.4, True),
    ],
)
def test_a_line_is_doubted_only_for_correlation_beyond_the_bounds(coefficients, bound, alarm):
    """Each ping's posterior is taken to be the true seabed, so only the errors are in question."""
    random, copies, pings = np.random.default_rng(0), 4, 40
    bands = np.outer(1 + np.arange(copies) / 10, BANDS).T.ravel()
    true = np.abs(ga.plane_reflection(ga.Environment(WATER, SAND), bands, ANGLES))
    lags = np.tile(coefficients, (pings, copies))
    noise = Errors([len(ANGLES)] * len(bands), stationary=True).simulate(
        lags, np.full(lags.shape, 0.01), random
    )
    keys = {"sigma": "unknown", "band_gain": KEYS["band_gain"], "autoregressive": [0, bound]}
    data = table(true + noise.reshape(pings, *true.shape), frequencies=bands, **keys)
    prior = HALFSPACE | {"cp": [1699.9, 1700.1], "density": 1850}
    run = Run.load({"data": data, "water": WATER, "prior": prior}, {})
    draws = Draws(run.prior, chains(run, 8).states[None])
    doubts = [run.observations(index).fit(draws, random, 1).doubts for index in range(pings)]
    assert any("Widen autoregressive" in line for line in doubted(doubts)) == alarm


def test_the_keys_mend_what_the_flaws_spoil(tmp_path):
    flaws = "angle_shift = 1.5\ngain = 1.0\nband_gain = [0.4, -0.3]\nautoregressive = 0.6\n"
    simulation = SIMULATION.replace("layers = [{", "# ").replace("0.02", "0.005") + flaws
    (tmp_path / "flawed.toml").write_text(simulation)
    geoacoustic("simulate", "flawed.toml", cwd=tmp_path)
    data = tomllib.loads(RUN)["data"][0] | {"file": tmp_path / "data.csv"}
    prior = HALFSPACE | {"alpha_p": 0.1}
    ignored, modelled = (invert(data | keys, prior) for keys in ({}, KEYS))
    assert not holds(ignored, "cp", 1680)
    assert "angle_shift" in ignored.attrs["taken_as_exact"]
    assert "angle_shift" not in modelled.attrs["taken_as_exact"]
    truth = {"cp": 1680, "density": 1900, "angle_shift": 1.5, "gain": 1.0, "band_gain": [0.4, -0.3]}
    assert all(holds(modelled, name, value) for name, value in truth.items())
    assert "residuals" not in modelled.attrs.get("cautions", "")
    assert modelled["summary"]["rms_residual"] < 0.006
    assert modelled["posterior"]["autoregressive"].dims == ("chain", "draw", "frequency")


@pytest.mark.slow
def test_a_transition_layer_is_found_and_carried_onward(tmp_path):
    mud = ga.Layer(thickness=1.2, cp=1480, density=1300, alpha_p=0.3)
    seabed = ga.Seabed([replace(mud, cp_gradient=20, density_gradient=200)], SAND.halfspace)
    noisy = np.random.default_rng(0).normal(clean(seabed, "plane"), 0.02)
    horizons = {"kind": "horizons", "two_way_time": [2.4 / 1492], "sigma": 3e-5}
    prior = LAYERED | {"transition_layer": True, "hamilton": True, "interfaces": [0, 2]}
    result = invert([table(noisy, gain=[-0.3, 0.3]), horizons], prior)
    depths = result["summary"]["depth"].values
    lower, _, upper = result["summary"]["density"].values
    assert np.mean((lower <= (true := seabed.profile("density", depths))) & (true <= upper)) > 0.9
    best = ga.environments(result)[0].seabed
    draw = np.unravel_index(
        np.argmax(result["sample_stats"]["log_likelihood"].values),
        result["posterior"]["interfaces"].shape,
    )
    np.testing.assert_allclose(
        best.profile("density", depths), result["posterior"]["density"][draw], rtol=1e-6
    )
    ga.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("Likeliest layers", "At the seafloor", "Taken as exact"))


def test_a_track_takes_the_keys():
    noisy = np.random.default_rng(0).normal(clean(SAND, "plane", 1.0), 0.02, (3, 2, 31))
    noisy[1, 0, 5:9] = np.nan
    result = invert(table(noisy, **KEYS), solve=ga.track, track={"sweeps": 16})
    assert result.attrs["converged"]
    assert result["summary"]["band_gain"].dims == ("ping", "quantile", "frequency")
    assert np.all(np.abs(result["summary"]["cp"].sel(quantile=0.5) - 1700) < 30)


def test_other_samplers_get_the_transition_layer():
    mud = ga.Layer(thickness=1.2, cp=1480, density=1300, alpha_p=0.3)
    top = replace(mud, cp_gradient=20, density_gradient=200, density_shape=2)
    data = table(clean(ga.Seabed([top], SAND.halfspace), "plane"), sigma=1e-3)
    prior = LAYERED | {"transition_layer": True}
    target = ga.LogLikelihood({"data": data, "water": WATER, "prior": prior}, 1)
    assert target.names[-3:] == ("seafloor_cp", "seafloor_density", "transition_shape")
    best = -62 * np.log(1e-3 * np.sqrt(2 * np.pi))
    assert target([1504, 1540, 1.2, 1700, 1850, 1480, 1300, 2]) == pytest.approx(best, abs=3)


@pytest.mark.parametrize(
    ("keys", "prior", "message"),
    [
        ({"gain": [-30, 30]}, {}, "between -20 and 20 dB"),
        ({"band_gain": [1, -1]}, {}, "lower first"),
        ({"angle_shift": [-15, 2], "angles": ANGLES - 10}, {}, "Narrow it"),
        ({"autoregressive": 0.5}, {}, "a pair"),
        ({"autoregressive": [0, 1]}, {}, "must lie between"),
        ({"heavy_tails": 4}, {}, "heavy_tails"),
        ({}, {"transition_layer": True}, "interface at its foot"),
        ({}, {"transition_layer": True, "interfaces": 1, "density": 1800}, "pair of bounds"),
    ],
)
def test_bad_keys_are_refused(keys, prior, message):
    with pytest.raises(ga.InputError, match=message):
        invert(table(clean(SAND, "plane"), **keys), HALFSPACE | prior)
