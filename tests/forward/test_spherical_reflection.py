import numpy as np
import pytest

import geoacoustic as ga
import twins
from conftest import reference

CASES = {case["name"]: case for case in reference("spherical")}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("method", "tol"), [("gauss", 1e-3), ("levin", 1e-3), ("auto", 1e-6), ("levin", 1e-8)]
)
def test_meets_the_tolerance_on_the_reference(name, method, tol):
    case = CASES[name]
    env = ga.Environment.from_dict(case["environment"])
    found = ga.spherical_reflection(
        env, case["frequencies"], case["ranges"], case["height"], tol, method
    )
    assert np.abs(found - case["R_real"] - 1j * np.array(case["R_imag"])).max() < tol


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["gauss", "levin"])
def test_a_plan_meets_the_tolerance_without_seeing_the_seabed(name, method):
    case = CASES[name]
    env = ga.Environment.from_dict(case["environment"])
    plan = ga.ReflectionPlan(
        env.water, case["frequencies"][:2], case["ranges"], case["height"], method=method
    )
    found = plan.predict(ga.SeabedBatch.from_seabeds([env.seabed]))[0]
    assert plan.methods == (method, method)
    assert np.abs(found - np.hypot(case["R_real"], case["R_imag"])[:2]).max() < 1e-3


@pytest.mark.parametrize("method", ["gauss", "levin"])
@pytest.mark.parametrize("burial", [0.0, 30.0])
def test_a_density_step_gives_an_exact_image_source(method, burial):
    water_like = ga.Layer(thickness=burial, cp=1500, density=1025)
    env = ga.Environment(twins.WATER, ga.Seabed([water_like], ga.Layer(cp=1500, density=3075)))
    ranges, k = np.array([0.0, 7.0, 90.0]), 2 * np.pi * 400 / 1500
    direct, image = np.hypot(ranges, 12), np.hypot(ranges, 12 + 2 * burial)
    expected = 0.5 * direct / image * np.exp(1j * k * (image - direct))
    found = ga.spherical_reflection(env, 400, ranges, 12, 1e-7, method)[0]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(27))
def test_meets_the_tolerance_in_random_geometries(seed):
    method, tol = ("gauss", "levin", "auto")[seed % 3], (1e-2, 1e-4, 1e-7)[seed // 9]
    random = np.random.default_rng(seed)
    seabed = twins.random_seabed(random, random.integers(6), 20, 4000, lossless=seed % 2)
    env = ga.Environment(twins.WATER, seabed)
    frequency, height = 10 ** random.uniform(1, 3.2), 10 ** random.uniform(0, 2)
    ranges = random.uniform(0, 10 ** random.uniform(0, 2.3), 4)
    found = ga.spherical_reflection(env, frequency, ranges, height, tol, method)[0]
    assert np.abs(found - twins.spherical(env, frequency, ranges, height)).max() < tol


@pytest.mark.parametrize("seed", range(8))
def test_plans_hold_for_unseen_seabeds_within_and_beyond_their_envelope(seed):
    random = np.random.default_rng(seed)
    frequency, height = 10 ** random.uniform(2, 3.5), random.uniform(5, 60)
    ranges = np.linspace(0, height * random.uniform(0.5, 3), 9)
    seabeds = [
        twins.random_seabed(
            random, i % 7, *((10, 2500) if i % 8 else (60, 5500)), lossless=i % 3 == 0
        )
        for i in range(24)
    ]
    plan = ga.ReflectionPlan(twins.WATER, frequency, ranges, height, tol=1e-3)
    expected = [
        twins.spherical(ga.Environment(twins.WATER, s), frequency, ranges, height) for s in seabeds
    ]
    found = plan.predict(ga.SeabedBatch.from_seabeds(seabeds))[:, 0]
    assert np.abs(found - np.abs(expected)).max() < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_panels_that_follow_the_seabed_hold_at_long_range(seed):
    random, tol = np.random.default_rng(seed), (1e-3, 1e-3, 1e-6)[seed % 3]
    frequency = 10 ** random.uniform(2, 3.3)
    farthest = random.uniform(150, 180) * 1500 / frequency
    height, depth = farthest * 10 ** random.uniform(-1.5, 0.3), 4 * 1500 / frequency
    ranges = np.r_[random.uniform(0, farthest, 33), farthest, 0]
    fastest = (2100, 5000)[seed % 2]
    seabeds = [twins.random_seabed(random, i, depth, fastest, lossless=i % 2) for i in range(4)]
    envelope = {"max_depth": depth, "max_speed": fastest}
    plan = ga.ReflectionPlan(
        twins.WATER, frequency, ranges, height, frequency / 9, 2, tol, **envelope
    )
    assert plan.methods == ("levin",)
    found = plan.predict(ga.SeabedBatch.from_seabeds(seabeds), threads=2)[:, 0]
    for seabed, magnitudes in zip(seabeds, found, strict=True):
        env = ga.Environment(twins.WATER, seabed)
        edges = [twins.spherical(env, frequency * f, ranges, height) for f in (17 / 18, 19 / 18)]
        assert np.abs(magnitudes - np.sqrt(np.mean(np.abs(edges) ** 2, axis=0))).max() < tol


def test_auto_takes_the_method_with_fewer_nodes():
    # Far above the seabed and at long range, only the Bessel function needs many nodes.
    chosen = set()
    for height, ranges, fastest in ((24, [10, 40], 2500), (4000, [0, 2500], 1600)):
        plans = {
            method: ga.ReflectionPlan(
                twins.WATER, 1000, ranges, height, method=method, max_speed=fastest, max_depth=2
            )
            for method in ("auto", "gauss", "levin")
        }
        assert plans["auto"].nodes == min(plans["gauss"].nodes, plans["levin"].nodes)
        chosen |= {*plans["auto"].methods}
    assert chosen == {"gauss", "levin"}


def test_an_impossible_geometry_is_refused():
    with pytest.raises(ga.InputError, match="Check the units"):
        ga.ReflectionPlan(twins.WATER, 1e5, [5e4], 20)
