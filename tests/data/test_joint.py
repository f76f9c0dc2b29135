"""Several data sets over one seabed, and other people's models and samplers."""

import pickle
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import geoacoustic as ga
from conftest import calls, geoacoustic
from geoacoustic.model.draws import Draws
from geoacoustic.runs.run import Run
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Population

WATER = ga.Water(speed=1490, density=1025, depth=50)
MUD, SAND = {"cp": 1540, "density": 1550}, {"cp": 1800, "density": 1950}
TRUTH = ga.SeabedBatch.from_seabeds([ga.Seabed([ga.Layer(thickness=4, **MUD)], ga.Layer(**SAND))])
PRIOR = {"max_depth": 8, "interfaces": 1, "cp": [1480, 2000], "density": [1300, 2200]}
ANGLES, MODES = np.linspace(35, 85, 16), np.repeat([1, 2], 12)
TONES = np.r_[np.linspace(30, 200, 12), np.linspace(60, 200, 12)]
RANDOM = np.random.default_rng(3)
SETS = {
    "reflection": {
        "wave": "plane",
        "frequencies": [120, 200],
        "angles": ANGLES,
        "magnitude": ga.ReflectionPlan.plane(WATER, [120, 200], ANGLES).predict(TRUTH)[0]
        + RANDOM.normal(0, 0.07, (2, 16)),
        "sigma": 0.07,
    },
    "dispersion": {
        "mode": MODES,
        "frequency": TONES,
        "time": 4000 / ga.DispersionPlan(WATER, TONES, MODES, 0.01).predict(TRUTH)[0]
        + RANDOM.normal(0, 0.0004, 24),
        "range": 4000,
        "time_shift": [-0.1, 0.1],
        "tol": 0.01,
        "sigma": 0.0004,
    },
    "horizons": {"two_way_time": [8 / 1540], "sigma": 1e-5},
}


@cache
def inverted(*kinds):
    data = [{"kind": kind} | SETS[kind] for kind in kinds]
    return ga.invert(data=data, water=WATER, prior=PRIOR, sampler={"seed": 1})


def intervals(*kinds):
    """Of the layer's thickness, and of both speeds."""
    layers = inverted(*kinds)["layers"]
    values = np.concatenate([layers["thickness"][..., :1], layers["cp"]], axis=2)
    return np.quantile(values, [0.025, 0.975], axis=(0, 1))


@pytest.mark.slow
def test_two_kinds_together_are_sharper_than_either():
    lower, upper = intervals("reflection", "dispersion")
    assert np.all((lower < [4, 1540, 1800]) & (upper > [4, 1540, 1800]))
    for kind in ("reflection", "dispersion"):
        assert np.all(upper - lower < [0.8, 0.8, 1.15] * np.ptp(intervals(kind), axis=0))


@pytest.mark.slow
def test_horizons_narrow_the_depths():
    lower, upper = intervals("reflection", "dispersion", "horizons")[:, 0]
    assert lower < 4 < upper < lower + 0.7 * np.ptp(intervals("reflection", "dispersion")[:, 0])


@pytest.mark.slow
def test_the_report_shows_each_set_and_results_can_be_compared(tmp_path):
    ga.save_result(inverted("reflection", "dispersion", "horizons"), tmp_path / "all.nc")
    ga.save_result(inverted("dispersion"), tmp_path / "one.nc")
    geoacoustic("report", "all.nc", cwd=tmp_path)
    assert all(kind in (tmp_path / "all.html").read_text("utf-8") for kind in SETS)
    geoacoustic("compare", "all.nc", "one.nc", "--title", "<script>", cwd=tmp_path)
    page = (tmp_path / "compare.html").read_text("utf-8")
    assert ("<script>" in page, "&lt;script&gt;" in page, "<img" in page) == (False, True, True)


@pytest.mark.parametrize(
    ("length", "replicates", "shared"), [(300, 250, 25), (9, 250, 9), (70, 2, 2)]
)
def test_each_set_is_fitted_once_and_all_replicate_the_same_draws(length, replicates, shared):
    data = [{"kind": kind} | keys for kind, keys in SETS.items()]
    run = Run.load({"data": data, "water": WATER, "prior": PRIOR}, {})
    joint = run.observations(0)
    chains = Population(run.prior.core, joint.likelihood, World(), ladders=length, teams=1, seed=1)
    with ExitStack() as patches:
        fits = [patches.enter_context(calls(type(part), "fit")) for part in joint._sets.values()]
        fit = joint.fit(Draws(run.prior, chains.states[None]), np.random.default_rng(0), replicates)
    assert [each.call_count for each in fits] == [1, 1, 1]
    assert {*fit.replicated} == {"magnitude", "time", "value"}
    assert fit.replicated.sizes["draw"] == shared
    assert np.diff(fit.replicated["draw"], append=length).max() <= 2 * length / shared
    assert fit.unknowns.sizes["draw"] == length


def test_one_grain_shearing_seabed_serves_low_and_high_frequencies():
    grains = {"gamma_p": 2e8, "material_index": 0.1}
    sand = ga.Layer.grain_shearing(porosity=0.4, **grains)
    assert sand.at_frequency(3000).cp > sand.at_frequency(50).cp + 20
    high = ga.plane_reflection(
        ga.Environment(WATER, ga.Seabed([], sand.at_frequency(3000))), 3000, ANGLES - 20
    )
    times = [
        4000 / ga.normal_modes(ga.Environment(WATER, ga.Seabed([], sand)), f).group_speed[0, 0]
        for f in TONES[:12]
    ]
    data = [
        {"kind": "reflection", "wave": "plane", "frequencies": [3000], "angles": ANGLES - 20}
        | {"magnitude": np.abs(high), "sigma": 0.01},
        {"kind": "dispersion", "mode": MODES[:12], "frequency": TONES[:12], "time": times}
        | {"range": 4000, "time_shift": 0, "sigma": 0.002},
    ]
    prior = {"max_depth": 5, "interfaces": 0, "sediment": "grain-shearing", "porosity": [0.3, 0.6]}
    for sets in (data, data[:1], data[1:]):
        likelihood = ga.LogLikelihood({"data": sets, "water": WATER, "prior": prior | grains})
        best = optimize.minimize_scalar(lambda x, f=likelihood: -f([x]), bounds=(0.35, 0.45))
        assert best.x == pytest.approx(0.4, abs=2e-3)


def test_core_samples_have_their_exact_posterior(tmp_path):
    (tmp_path / "core.csv").write_text("depth,cp\n0.5,1600\n1.0,1620\n1.5,1640\n2.0,1580\n")
    data = {"kind": "cores", "file": tmp_path / "core.csv", "sigma": {"cp": 20}}
    cp = ga.invert(data=data, prior=PRIOR | {"interfaces": 0})["posterior"]["cp"][..., 0]
    assert (cp.mean(), cp.std()) == (pytest.approx(1610, abs=1.5), pytest.approx(10, rel=0.1))


@pytest.mark.slow
@pytest.mark.release
def test_a_users_model_has_its_exact_posterior():
    def model(batch, offset):
        cp = batch.layers("cp")[:, 0]
        return np.c_[cp + offset, cp - offset]

    data = {"kind": "custom", "model": model, "observed": [1720, 1680], "sigma": 10}
    prior = PRIOR | {"interfaces": 0, "density": 1800}
    posterior = ga.invert(data=data | {"unknowns": {"offset": [-50, 80]}}, prior=prior)["posterior"]
    for values, mean in ((posterior["cp"][..., 0], 1700), (posterior["offset"], 20)):
        assert values.mean() == pytest.approx(mean, abs=1.2)
        assert values.std() == pytest.approx(np.sqrt(50), rel=0.12)
    with pytest.raises(ZeroDivisionError):
        ga.invert(data=data | {"model": lambda batch: 1 / 0}, prior=prior)
    with pytest.raises(ga.InputError, match="must return 2 values"):
        ga.invert(data=data | {"model": lambda batch: np.zeros(len(batch))}, prior=prior)


def test_the_log_likelihood_of_a_run_can_be_pickled():
    run = {"data": [{"kind": k} | v for k, v in SETS.items()], "water": WATER, "prior": PRIOR}
    likelihood = pickle.loads(pickle.dumps(ga.LogLikelihood(run)))
    assert likelihood.names == (
        "cp[0]",
        "density[0]",
        "thickness[0]",
        "cp[1]",
        "density[1]",
        "time_shift",
    )
    misses = {
        0.07: SETS["reflection"]["magnitude"]
        - ga.ReflectionPlan.plane(WATER, [120, 200], ANGLES).predict(TRUTH)[0],
        0.0004: SETS["dispersion"]["time"]
        - 4000 / ga.DispersionPlan(WATER, TONES, MODES, 0.01).predict(TRUTH)[0]
        - 0.0001,
        1e-5: 0,
    }
    expected = sum(np.sum(stats.norm.logpdf(miss, 0, sigma)) for sigma, miss in misses.items())
    found = likelihood([[1540, 1550, 4, 1800, 1950, 0.0001], [1540, 1550, 9, 1800, 1950, 0]])
    assert found.tolist() == [pytest.approx(expected, abs=0.5), -np.inf]
