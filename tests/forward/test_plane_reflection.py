import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoacoustic as ga
import twins
from conftest import reference

ANGLES = np.linspace(0.5, 90, 37)


@pytest.mark.parametrize("case", reference("plane"), ids=lambda case: case["name"])
def test_matches_bounce(case):
    env = ga.Environment.from_dict(case["environment"])
    found = ga.plane_reflection(
        env, [r["frequency"] for r in case["results"]], case["grazing_angles"]
    )
    expected = [np.array(r["R_real"]) + 1j * np.array(r["R_imag"]) for r in case["results"]]
    assert np.abs(found - expected).max() < 2e-6


@given(st.integers(0, 2**32), st.integers(0, 40), st.floats(10, 20_000))
def test_matches_the_impedance_recursion(seed, layers, frequency):
    env = ga.Environment(twins.WATER, twins.random_seabed(np.random.default_rng(seed), layers))
    horizontal = 2 * np.pi * frequency / 1500 * np.cos(np.radians(ANGLES))
    expected = twins.plane(env, frequency, horizontal)
    np.testing.assert_allclose(ga.plane_reflection(env, frequency, ANGLES)[0], expected, atol=1e-9)


def test_lossless_seabed_reflects_everything_below_the_critical_angle():
    layer = ga.Layer(thickness=300, cp=1700, density=1800)
    env = ga.Environment(twins.WATER, ga.Seabed([layer], ga.Layer(cp=2000, density=2100)))
    critical = np.degrees(np.arccos(1500 / 1700))  # where the layer's own recursion is 0 / 0
    found = ga.plane_reflection(env, [50, 5000], [0, 10, critical, 40])
    np.testing.assert_allclose(np.abs(found), 1, atol=1e-4)
    np.testing.assert_allclose(found[:, 0], -1)


def test_thousands_of_strong_contrasts_stay_in_range():
    pair = [ga.Layer(thickness=0.01, cp=c, density=d) for c, d in ((300, 1100), (5000, 2700))]
    env = ga.Environment(twins.WATER, ga.Seabed(pair * 1500, ga.Layer(cp=1800, density=2000)))
    horizontal = 2 * np.pi * 100 / 1500 * np.cos(np.radians(ANGLES))
    found = ga.plane_reflection(env, 100, ANGLES)[0]
    np.testing.assert_allclose(found, twins.plane(env, 100, horizontal), atol=1e-6)


def test_uses_the_water_speed_at_the_seafloor():
    seabed = ga.Seabed([], ga.Layer(cp=1600, density=2000))
    water = ga.Water(speed=[[0, 1540], [200, 1460]], density=1000, depth=100)
    found = ga.plane_reflection(ga.Environment(water, seabed), 100, 90)
    assert found[0, 0] == pytest.approx((3200 - 1500) / (3200 + 1500))
