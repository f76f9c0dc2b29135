"""Elastic layers, and layers with a gradient."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoacoustic as ga
import twins

ANGLES = np.linspace(0.5, 89.5, 23)
SEEDS = st.integers(0, 2**32)


def changed(seabed, change):
    media = [replace(m, **change(i, m)) for i, m in enumerate((*seabed.layers, seabed.halfspace))]
    return ga.Environment(twins.WATER, ga.Seabed(media[:-1], media[-1]))


def solids(seed, layers):
    random = np.random.default_rng(seed)
    return changed(
        twins.random_seabed(random, layers, fastest=3500),
        lambda _, m: {"cs": m.cp * random.uniform(0.15, 0.6), "alpha_s": 2 * m.alpha_p},
    )


@given(SEEDS, st.integers(0, 6), st.floats(10, 1000))
def test_matches_the_equations_of_motion(seed, layers, frequency):
    env = solids(seed, layers)
    horizontal = 2 * np.pi * frequency / 1500 * np.cos(np.radians(ANGLES))
    expected = twins.elastic(env, frequency, horizontal)
    np.testing.assert_allclose(ga.plane_reflection(env, frequency, ANGLES)[0], expected, atol=1e-7)


@given(SEEDS, st.integers(1, 30), st.floats(1, 50_000), st.floats(0.1, 3000))
def test_lossless_stacks_conserve_energy_at_any_thickness(seed, layers, frequency, depth):
    """The basement is so fast that nothing enters it."""
    random = np.random.default_rng(seed)
    stack = twins.random_seabed(random, layers, depth, 4000, lossless=True)
    closed = ga.Seabed(stack.layers, ga.Layer(cp=6000, cs=3200, density=2700))
    env = changed(closed, lambda _, m: {"cs": m.cs or m.cp * random.choice([0, 0.1, 0.3, 0.6])})
    np.testing.assert_allclose(
        np.abs(ga.plane_reflection(env, frequency, ANGLES[:15])), 1, atol=1e-6
    )


@given(SEEDS, st.floats(20, 5000), st.sampled_from([(0,), (1,), (0, 2), (0, 1, 2, 3)]))
def test_vanishing_shear_gives_the_fluid(seed, frequency, solid):
    fluid = twins.random_seabed(np.random.default_rng(seed), 3)
    env = changed(fluid, lambda i, _: {"cs": 0.01, "alpha_s": 1.0} if i in solid else {})
    expected = ga.plane_reflection(ga.Environment(twins.WATER, fluid), frequency, ANGLES)
    np.testing.assert_allclose(ga.plane_reflection(env, frequency, ANGLES), expected, atol=1e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_spherical_waves_over_solids(seed):
    env, ranges = solids(seed, 2), [0, 8, 20]
    expected = twins.spherical(env, 150, ranges, 12, twins.elastic)
    np.testing.assert_allclose(
        ga.spherical_reflection(env, 150, ranges, 12)[0], expected, atol=1e-5
    )
    planned = ga.ReflectionPlan(env.water, [150], ranges, 12)
    found = planned.predict(ga.SeabedBatch.from_seabeds([env.seabed]))
    np.testing.assert_allclose(found[0, 0], np.abs(expected), atol=1e-3)


@pytest.mark.parametrize(("gradient", "cs"), [(1.5, 0), (30, 0), (-10, 0), (20, 300)])
def test_a_gradient_is_the_limit_of_thin_layers(gradient, cs):
    layer = ga.Layer(thickness=8, cp=1550, density=1600, alpha_p=0.2, cs=cs, alpha_s=bool(cs) * 1.0)
    steps = [
        replace(layer, thickness=0.005, cp=1550 + gradient * z) for z in np.arange(0.0025, 8, 0.005)
    ]
    found, expected = (
        ga.plane_reflection(
            ga.Environment(twins.WATER, ga.Seabed(layers, ga.Layer(cp=1900, density=2000))),
            [80, 1500],
            ANGLES,
        )
        for layers in ([replace(layer, cp_gradient=gradient)], steps)
    )
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_modes_refuse_shear():
    env = replace(solids(1, 1), water=replace(twins.WATER, depth=50))
    plan, batch = (
        ga.DispersionPlan(env.water, [100], [1]),
        ga.SeabedBatch.from_seabeds([env.seabed]),
    )
    for attempt in (
        lambda: ga.normal_modes(env, 100),
        lambda: plan.predict(batch),
        lambda: ga.pressure_field(env, 100, 10, [20], [2000], solver="modes"),
        lambda: ga.FieldPlan(env.water, 100, 10, [20], [2000], solver="modes").predict(batch),
    ):
        with pytest.raises(ga.InputError, match="shear"):
            attempt()


def test_reflection_data_give_the_shear_speed():
    rock = ga.Layer(cp=2600, cs=1100, density=2200, alpha_p=0.2, alpha_s=0.5)
    clean = np.abs(
        ga.plane_reflection(ga.Environment(twins.WATER, ga.Seabed([], rock)), [200], ANGLES)
    )
    noisy = clean + 0.01 * np.random.default_rng(1).standard_normal(clean.shape)
    result = ga.invert(
        data={"kind": "reflection", "wave": "plane", "frequencies": [200], "angles": ANGLES}
        | {"magnitude": noisy, "sigma": 0.01},
        water=twins.WATER,
        prior={"sediment": "elastic", "max_depth": 1, "interfaces": 0, "cp": [1800, 3500]}
        | {"cs": [200, 1450], "density": [1600, 2700], "alpha_p": 0.2, "alpha_s": 0.5},
    )
    lower, _, upper = result["summary"]["cs"].values[:, 0]
    assert 900 < lower < 1100 < upper < 1300
