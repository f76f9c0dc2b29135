"""Every move must leave the prior, and a known posterior, as it found them."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import geoacoustic as ga
import twins
from geoacoustic import _core
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.peaks import Peaks
from geoacoustic.sampling.population import Population

BOX = {"max_depth": 3.0, "cp": [1400, 2600], "density": [1200, 2400], "alpha_p": [0.01, 1.0]}
FLUIDS = {
    "uniform": BOX | {"interfaces": [0, 5]},
    "hamilton": BOX | {"interfaces": [1, 6], "poisson_mean": 2.5, "hamilton": True},
    "even-order": BOX | {"interfaces": [0, 5], "even_order_statistics": True},
    "rising-impedance": BOX | {"interfaces": [0, 3], "increasing_impedance": True},
    "fixed-count": BOX | {"interfaces": 3},
    "background": BOX
    | {"interfaces": [0, 4], "hamilton": True, "cp": [[0, 1450, 1600], [3, 1520, 2100]]},
}
GRAINS = {
    "max_depth": 3.0,
    "interfaces": [0, 4],
    "sediment": "grain-shearing",
    "porosity": [0.3, 0.9],
    "gamma_p": [1e6, 1e9],
    "material_index": [0.02, 0.2],
    "hamilton": True,
    "gamma_p_by_porosity": [[0.3, 3e7, 1e9], [0.9, 1e6, 5e7]],
}
SMOOTH = BOX | {"interfaces": [0, 4], "hamilton": True, "transition_layer": True}
OFF = _core.flat_likelihood()
MOVES = _core.move_names()
PARTICLES = 3000
# Each comparison is one of about 400, so a sound sampler stays well above this.
SIGNIFICANT = 2e-5


def population(prior, likelihood, size=PARTICLES, seed=1, **settings):
    made = Population(prior.core, likelihood, World(), ladders=size, teams=1, seed=seed, **settings)
    made.evaluate()
    return made


def features(prior, rows):
    draws = Draws(prior, rows[None])
    profiles = draws.profiles(np.array([0.05, 1.5, 2.95]))
    thickness = np.nan_to_num(draws.thickness[0])
    columns = {f"{k}[{i}]": v[0, :, i] for k, v in profiles.items() for i in range(3)}
    columns |= {name: values[0] for name, values in draws.transition().items()}
    return columns | {"k": draws.interfaces[0], "first": thickness[:, 0], "last": thickness.sum(1)}


def assert_same(found, expected):
    for name, values in expected.items():
        assert stats.ks_2samp(found[name], values, method="asymp").pvalue > SIGNIFICANT, name


@cache
def twin_features(name):
    columns = {}
    for depths, media in twins.fluid_prior(FLUIDS[name], 5000, np.random.default_rng(0)):
        at = media[np.searchsorted(depths, [0.05, 1.5, 2.95])]
        row = {
            f"{k}[{i}]": at[i, j]
            for j, k in enumerate(("cp", "density", "alpha_p"))
            for i in range(3)
        }
        row |= {"k": len(depths), "first": [*depths, 0][0], "last": [0, *depths][-1]}
        for key, value in row.items():
            columns.setdefault(key, []).append(value)
    return columns


@pytest.mark.parametrize("name", FLUIDS)
@pytest.mark.slow
def test_the_sampler_returns_each_prior_from_a_single_start(name):
    prior = Prior.parse(FLUIDS[name], "prior")
    chains = population(prior, OFF, size=2000, langevin_steps=1)
    assert_same(features(prior, chains.states), twin_features(name))
    chains.states = chains.states[[0] * chains.size]
    for _ in range(3):
        chains.run(1, 15)
        chains.adapt(1.0)
    assert_same(features(prior, chains.states), twin_features(name))


@pytest.mark.slow
def test_conditional_priors_are_uniform_over_their_region():
    prior = Prior.parse(
        GRAINS | {"cp_by_density": [[1200, 1400, 1500], [2200, 1650, 1900]]}, "prior"
    )
    random, kept = np.random.default_rng(0), []
    while len(kept) < 2000:
        porosity, gamma_p = random.uniform(0.3, 0.9), 10 ** random.uniform(6, 9)
        index = 0.02 * 10 ** random.uniform()
        layer = ga.Layer.grain_shearing(porosity=porosity, gamma_p=gamma_p, material_index=index)
        share = (porosity - 0.3) / 0.6
        low, high = (
            np.interp(layer.density, [1200, 2200], c) for c in ([1400, 1650], [1500, 1900])
        )
        if (
            twins.in_hamilton_region(layer.cp, layer.density)
            and 3e7 / 30**share < gamma_p < 1e9 / 20**share
            and low < layer.cp < high
        ):
            kept.append((porosity, gamma_p, index))
    chains = population(prior, OFF, size=2000, langevin_steps=0)
    chains.run(1, 10)
    names = ("porosity[1]", "gamma_p[1]", "material_index[1]")
    expected = dict(zip(names, np.transpose(kept), strict=True)) | {"k": np.arange(2000) % 5}
    assert_same(features(prior, chains.states), expected)


@pytest.mark.slow
def test_an_elastic_prior_holds_only_stable_solids():
    keys = {"sediment": "elastic", "cs": [200, 2000], "alpha_s": [0.1, 2.0], "interfaces": [0, 3]}
    prior = Prior.parse(BOX | keys | {"cp_gradient": [0, 5]}, "prior")
    chains = population(prior, OFF, size=2000, langevin_steps=1)
    chains.states = chains.states[[0] * chains.size]
    chains.run(1, 30)
    cp, cs = np.random.default_rng(0).uniform([1400, 200], [2600, 2000], (5000, 2)).T
    draws, stable = Draws(prior, chains.states[None]), cs < np.sqrt(0.75) * cp
    top = {name: values[0, :, 0] for name, values in draws.properties().items()}
    expected = {"cp": cp[stable], "cs": cs[stable], "k": np.arange(2000) % 4}
    assert_same(top | {"k": draws.interfaces[0]}, expected)


@pytest.mark.slow
def test_a_transition_layer_has_its_prior_and_keeps_within_hamiltons_bounds():
    random, kept = np.random.default_rng(0), []
    x = np.linspace(0, 1, 60)
    while len(kept) < 1500:
        cp, density, shape = random.uniform([1400, 1200, -1], [2600, 2400, 5])
        faster, heavier = random.exponential([40, 300])
        path = (
            cp - faster * (1 - x),
            density - heavier * (1 - np.expm1(-shape * x) / np.expm1(-shape)),
        )
        if (
            cp - faster > 1400
            and density - heavier > 1200
            and all(map(twins.in_hamilton_region, *path))
        ):
            kept.append((faster, heavier, shape))
    prior = Prior.parse(SMOOTH, "prior")
    chains = population(prior, OFF, size=1500, langevin_steps=3)
    names = ("transition_cp_rise", "transition_density_rise", "transition_shape")
    expected = dict(zip(names, np.transpose(kept), strict=True)) | {"k": 1 + np.arange(1500) % 4}
    assert_same(features(prior, chains.states), expected)
    chains.states = chains.states[[0] * chains.size]
    for _ in range(5):
        chains.run(1, 20)
        chains.adapt(1.0)
    assert_same(features(prior, chains.states), expected)
    profiles = Draws(prior, chains.states[None]).profiles(np.linspace(0, 3, 100))
    assert all(map(twins.in_hamilton_region, profiles["cp"].ravel(), profiles["density"].ravel()))


@cache
def exact_sample(target):
    """A prior, a likelihood, tuned proposals, and independent draws from their posterior."""
    others = {"grain-shearing posterior": GRAINS, "transition posterior": SMOOTH}
    keys = others.get(target, FLUIDS["even-order"])
    prior = Prior.parse(FLUIDS["background"] if target == "background prior" else keys, "prior")
    likelihood, rows = OFF, population(prior, OFF, size=2 * PARTICLES).states
    if "posterior" in target:
        plan = ga.ReflectionPlan.plane(twins.WATER, [150, 400], [35, 50, 80])
        observed = np.array([[0.7, 0.5, 0.35], [0.7, 0.45, 0.3]])
        likelihood = _core.reflection_likelihood(
            plan._plan(0), observed, np.full((2, 3), 0.25), False
        )
        rows = population(prior, likelihood, size=50_000).states
        accepted = (
            np.log(np.random.default_rng(0).random(len(rows))) < rows[:, 1] - rows[:, 1].max()
        )
        rows = rows[accepted]
        assert 2 * PARTICLES <= len(rows) < 30_000
    tuner = population(prior, likelihood, size=300)
    for _ in range(4):
        tuner.run(1, 6)
        tuner.adapt(1.0)
    return prior, likelihood, tuner.core.tuning.copy(), rows


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(
    "target",
    [
        "posterior",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                "prior",
                "background prior",
                "grain-shearing posterior",
                "transition posterior",
            )
        ),
    ],
)
def test_each_move_keeps_its_target(move, target):
    if move == "unknown" and target != "transition posterior":
        pytest.skip("only that target has unknowns besides its layers")
    prior, likelihood, tuning, rows = exact_sample(target)
    single = MOVES[:-2]
    chains = population(
        prior,
        likelihood,
        seed=2,
        steps=80 * (move in single),
        refitted_jumps=40 * (move == "jump_refitted"),
        langevin_steps=40 * (move == "langevin"),
        move_weights=[float(name == move) for name in single],
    )
    chains.core.tuning[:] = tuning
    chains.states = rows[:PARTICLES]
    chains.run(1)
    assert np.mean(np.any(chains.states != rows[:PARTICLES], axis=1)) > 0.4
    assert_same(features(prior, chains.states), features(prior, rows[PARTICLES:]))


@pytest.mark.parametrize("target", ["prior", "background prior", "posterior"])
@pytest.mark.slow
def test_jumps_between_peaks_keep_their_target(target):
    """The peaks are wherever climbs from some draws end, at every layer count."""
    prior, likelihood, _, rows = exact_sample(target)
    peaks = Peaks(prior, likelihood, World(), teams=1, seed=3, climbs=64)
    peaks.find(rows[None, -64:])
    chains = population(prior, likelihood, seed=2, steps=0, langevin_steps=0)
    peaks.offer_to(chains, jumps=300)
    chains.states = rows[:PARTICLES]
    chains.run(1)
    assert np.mean(chains.states[:, 0] != rows[:PARTICLES, 0]) > 0.08
    assert_same(features(prior, chains.states), features(prior, rows[PARTICLES:]))


@pytest.mark.parametrize("wave", ["plane", "spherical"])
@pytest.mark.parametrize("sediment", ["fluid", "grain-shearing"])
def test_derivatives_are_right_enough_for_whole_newton_steps(wave, sediment):
    """With very small noise the posterior is Gaussian, and only true derivatives are accepted."""
    keys = (
        GRAINS | {"material_index": 0.1, "hamilton": False} if sediment == "grain-shearing" else BOX
    )
    prior = Prior.parse(keys | {"interfaces": 2}, "prior")
    bands, row = [200, 450, 800], [2, 0]
    for thickness, stiffness, weight in ((0.7, 0.3, 0.6), (1.1, 0.55, 0.4), (0, 0.7, 0.25)):
        row += (
            [thickness, stiffness, weight, 0.7]
            if sediment == "fluid"
            else [thickness, stiffness, weight, 0, 0]
        )
    truth = np.array(row, float)
    if wave == "plane":
        plan = ga.ReflectionPlan.plane(twins.WATER, bands, np.linspace(15, 85, 24), tol=1e-7)
    else:
        plan = ga.ReflectionPlan(twins.WATER, bands, np.linspace(0, 50, 24), 15, tol=1e-7)
    observed = plan.predict(Draws(prior, truth[None, None]).batch())[0]
    likelihood = _core.reflection_likelihood(plan._plan(0), observed, np.full((3, 24), 1e-5), False)
    chains = population(prior, likelihood, size=20, steps=0, langevin_steps=20)
    chains.states = np.tile(truth, (20, 1))
    chains.core.tuning[:] = 100  # whole steps
    chains.run(1)
    assert chains.move_rates()[:, -1].mean() > 0.85
