import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import geoacoustic as ga
import twins
from conftest import HERE
from geoacoustic import _core

BANDS, RANGES, HEIGHT = [600.0, 1500.0], np.linspace(4, 40, 19), 20.0
RANDOM = np.random.default_rng(1)
SEABEDS = [twins.random_seabed(RANDOM, i % 11) for i in range(33)]
BATCH = ga.SeabedBatch.from_seabeds(SEABEDS)
OBSERVED = RANDOM.uniform(0.1, 0.6, (2, 19))


@pytest.fixture(scope="module")
def plan():
    return ga.ReflectionPlan(twins.WATER, BANDS, RANGES, HEIGHT, bandwidth=75.0, subfrequencies=5)


@pytest.mark.parametrize(("subfrequencies", "tol"), [(1, 1e-3), (2, 1e-3), (5, 1e-3), (12, 1e-7)])
def test_bands_average_the_power(subfrequencies, tol):
    widths = [50.0, 400.0]
    plan = ga.ReflectionPlan(twins.WATER, BANDS, RANGES[::6], HEIGHT, widths, subfrequencies, tol)
    env = ga.Environment(twins.WATER, SEABEDS[6])
    offsets = np.linspace(-0.5, 0.5, subfrequencies) if subfrequencies > 1 else [0]
    for found, centre, width in zip(plan.predict(BATCH)[6], BANDS, widths, strict=True):
        each = [twins.spherical(env, centre + width * x, RANGES[::6], HEIGHT) for x in offsets]
        np.testing.assert_allclose(found, np.sqrt(np.mean(np.abs(each) ** 2, axis=0)), atol=tol)


def test_float_and_double_paths_agree_but_differ(plan):
    double = ga.ReflectionPlan(twins.WATER, BANDS, RANGES, HEIGHT, 75.0, 5, precision="double")
    assert plan._plan(0).cost(0)[2] and not double._plan(0).cost(0)[2]  # noqa: PT018
    assert 0 < np.abs(plan.predict(BATCH) - double.predict(BATCH)).max() < 1e-3


def test_plane_wave_plan():
    angles = np.linspace(8, 90, 21)
    found = ga.ReflectionPlan.plane(twins.WATER, BANDS, angles).predict(BATCH)
    expected = [ga.plane_reflection(ga.Environment(twins.WATER, s), BANDS, angles) for s in SEABEDS]
    np.testing.assert_allclose(found, np.abs(expected), atol=1e-3)


@pytest.mark.parametrize("sigma", [0.03, [0.02, 0.05], RANDOM.uniform(0.01, 0.1, (2, 19))])
def test_given_noise_is_gaussian(plan, sigma):
    scale = np.reshape(sigma, (2, -1)) if np.ndim(sigma) else sigma
    expected = stats.norm.logpdf(OBSERVED, plan.predict(BATCH), scale).sum(axis=(1, 2))
    np.testing.assert_allclose(plan.log_likelihood(BATCH, OBSERVED, sigma), expected, rtol=1e-12)


@pytest.mark.parametrize("given", [np.ones((2, 19)), RANDOM.uniform(0.01, 0.1, (2, 19))])
def test_unknown_factors_take_their_most_likely_value(plan, given):
    predicted = plan.predict(BATCH)
    factor = np.sqrt(np.mean(((OBSERVED - predicted) / given) ** 2, axis=2, keepdims=True))
    expected = stats.norm.logpdf(OBSERVED, predicted, factor * given).sum(axis=(1, 2))
    sigma = "unknown" if np.all(given == 1) else given
    np.testing.assert_allclose(plan.log_likelihood(BATCH, OBSERVED, sigma, scaled=True), expected)


def test_missing_and_masked_data_are_left_out(plan):
    hidden = np.arange(38).reshape(2, 19) < 23  # all of the first band
    expected = stats.norm.logpdf(OBSERVED, plan.predict(BATCH), 0.03)[:, ~hidden].sum(axis=1)
    for observed in (np.where(hidden, np.nan, OBSERVED), np.ma.array(OBSERVED, mask=hidden)):
        np.testing.assert_allclose(plan.log_likelihood(BATCH, observed, 0.03), expected)
        assert np.isfinite(plan.log_likelihood(BATCH, observed, "unknown")).all()


def test_a_value_depends_on_neither_threads_nor_the_batch(plan):
    alone = [
        plan.log_likelihood(ga.SeabedBatch.from_seabeds([s]), OBSERVED, 0.03)[0] for s in SEABEDS
    ]
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(
            lambda n: plan.log_likelihood(BATCH, OBSERVED, 0.03, n), [1, 2, 3, None]
        ):
            assert values.tolist() == alone
    assert plan.predict(ga.SeabedBatch.from_seabeds([])).shape == (0, 2, 19)


def test_a_plan_survives_pickling(plan):
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(plan)).predict(BATCH), plan.predict(BATCH)
    )


@pytest.mark.parametrize("name", _core.instruction_sets())
@pytest.mark.slow
def test_every_instruction_set_gives_the_same_answer(plan, name):
    script = (
        "from forward.test_likelihood import *; from geoacoustic import _core;"
        "geometry = (twins.WATER, BANDS, RANGES, HEIGHT, 75.0, 5);"
        "plans = [ga.ReflectionPlan(*geometry, tol) for tol in (1e-3, 1e-7)];"
        "print(json.dumps([_core.instruction_set(), *(p.predict(BATCH).tolist() for p in plans)]))"
    )
    environment = os.environ | {"GEOACOUSTIC_SIMD": name}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=HERE)
    used, single, double = json.loads(output)
    exact = ga.ReflectionPlan(twins.WATER, BANDS, RANGES, HEIGHT, 75.0, 5, 1e-8).predict(BATCH)
    assert used == name
    np.testing.assert_allclose(single, exact, atol=1e-3)
    np.testing.assert_allclose(double, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("observed", "sigma", "message"),
    [
        (OBSERVED.T, 0.03, r"\(band, range\) is \(2, 19\)"),
        (OBSERVED, [0.1] * 3, "one for each of the 2 bands"),
        (OBSERVED, 0.0, "positive"),
        (OBSERVED * np.inf, 0.03, "infinity"),
        (OBSERVED * 1j, 0.03, "real numbers"),
    ],
)
def test_bad_data_are_named(plan, observed, sigma, message):
    with pytest.raises(ga.InputError, match=message):
        plan.log_likelihood(BATCH, observed, sigma)
