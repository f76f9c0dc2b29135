"""The fast field and the mode sum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoacoustic as ga
import global_matrix
import twins
from conftest import reference

CASES = {case["name"]: case for case in reference("field")}
AWKWARD = {case["name"]: case for case in reference("awkward")}


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def batch_of(*seabeds):
    return ga.SeabedBatch.from_seabeds(seabeds)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_matches_scooter(case):
    env, places, expected = unpacked(case)
    assert error(ga.pressure_field(env, *places), expected) < 5e-5
    for tol in (1e-2, 1e-3):
        plan = ga.FieldPlan(env.water, *places, tol)
        assert error(plan.predict(batch_of(env.seabed))[0, 0], expected) < tol


def unpacked(case):
    places = [case[key] for key in ("frequency", "source_depth", "receiver_depths", "ranges")]
    expected = np.array(case["p_real"]) + 1j * np.array(case["p_imag"])
    return ga.Environment.from_dict(case["environment"]), places, expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", AWKWARD.values(), ids=AWKWARD)
def test_awkward_seabeds_meet_the_tolerance_at_every_receiver(case):
    env, places, expected = unpacked(case)
    np.testing.assert_allclose(global_matrix.field(env, *places)[0], expected, rtol=1e-6)
    for tol in (1e-5, 1e-3, 1e-2):
        np.testing.assert_allclose(ga.pressure_field(env, *places, tol), expected, rtol=tol)
        planned = ga.FieldPlan(env.water, *places, tol).predict(batch_of(*[env.seabed] * 3), 3)
        np.testing.assert_allclose(planned[:, 0], [expected] * 3, rtol=tol)


@pytest.mark.parametrize("case", AWKWARD.values(), ids=AWKWARD)
def test_a_device_defers_awkward_seabeds_to_the_cpu(case, monkeypatch):
    monkeypatch.setenv("GEOACOUSTIC_EMULATE_CUDA", "1")
    env, (frequency, source, depths, ranges), _ = unpacked(case)
    places = frequency, source, np.linspace(3, depths[-1], 5), ranges[-1:]
    batch = batch_of(env.seabed, ga.Seabed([], ga.Layer(cp=3000, density=2500, alpha_p=0.1)))
    plan = ga.FieldPlan(env.water, *places, 1e-2)
    observed = ga.pressure_field(env, *places)[None] * [[1.1], [1], [0.9], [1], [1.1]]
    cpu, cuda = (plan.log_likelihood(batch, observed, device=device) for device in ("cpu", "cuda"))
    np.testing.assert_allclose(cuda, cpu, atol=0.05)


def test_a_field_below_the_rounding_is_warned_of():
    air = ga.Seabed([], ga.Layer(cp=30, density=100, alpha_p=30))
    env = ga.Environment(ga.Water(speed=1500, density=1025, depth=10), air)
    with pytest.warns(UserWarning, match="Rounding limits very weak fields"):
        ga.pressure_field(env, 20, 5, [5], [1000])


def test_a_wave_too_slow_to_follow_is_warned_of():
    env, *_ = unpacked(AWKWARD["flexural wave of a plate over a fluid"])
    foil = ga.Seabed([replace(env.seabed.layers[0], thickness=1e-6)], env.seabed.halfspace)
    with pytest.warns(UserWarning, match="slowest wave"):
        ga.pressure_field(replace(env, seabed=foil), 50, 30, [30], [5000], 1e-2)


def test_modes_speak_up_where_they_miss_the_field():
    mud, places, _ = unpacked(AWKWARD["mud that traps no mode"])
    with pytest.raises(ga.InputError, match="traps no mode at 200 Hz"):
        ga.pressure_field(mud, *places, solver="modes")
    silt = replace(mud, seabed=ga.Seabed([], replace(mud.seabed.halfspace, cp=1510)))
    with pytest.warns(UserWarning, match=r"miss up to \d+% of the field, at 200 m"):
        ga.pressure_field(silt, 200, 20, [10, 30, 50], [200, 20_000], solver="modes")
    plan = ga.FieldPlan(mud.water, 200, 20, [10, 30, 50], [200], solver="modes")
    with pytest.warns(UserWarning, match="seabed 1 traps no mode"):
        plan.predict(batch_of(silt.seabed, mud.seabed))
    with pytest.warns(UserWarning, match="for seabed 0, .* miss up to"):
        plan.predict(batch_of(silt.seabed))


def test_absorption_damps_lloyds_mirror():
    water = ga.Water(speed=1500, density=1000, depth=20, absorption="thorp")
    nepers = water.absorption_at(5000) * np.log(10) / 20_000
    same = ga.Layer(cp=1500, density=1000, alpha_p=water.absorption_at(5000) * 0.3 / 1000)
    ranges, k = np.array([30.0, 1000]), 2 * np.pi / 0.3 + 1j * nepers
    direct, image = np.hypot(ranges, 5), np.hypot(ranges, 15)
    expected = np.exp(1j * k * direct) / direct - np.exp(1j * k * image) / image
    found = ga.pressure_field(ga.Environment(water, ga.Seabed([], same)), 5000, 5, [10], ranges)
    np.testing.assert_allclose(found[0], expected, rtol=1e-5)


@given(st.floats(20, 400), st.floats(1, 59), st.floats(1, 90))
def test_a_transparent_seabed_leaves_lloyds_mirror(frequency, source, depth):
    water = ga.Water(speed=1500, density=1000, depth=60)
    same = {"cp": 1500, "density": 1000}
    env = ga.Environment(water, ga.Seabed([ga.Layer(thickness=40, **same)], ga.Layer(**same)))
    ranges = np.array([5.0, 30, 200, 700])
    direct, image = (np.hypot(ranges, depth + side * source) for side in (-1, 1))
    k = 2 * np.pi * frequency / 1500
    expected = np.exp(1j * k * direct) / direct - np.exp(1j * k * image) / image
    assert error(ga.pressure_field(env, frequency, source, [depth], ranges)[0], expected) < 2e-4


@pytest.mark.parametrize("seed", range(6))
def test_modes_give_the_far_field(seed):
    stack = twins.random_seabed(np.random.default_rng(seed), seed % 4, depth=12, fastest=1750)
    seabed = ga.Seabed(stack.layers, ga.Layer(cp=1900, density=2000, alpha_p=0.5))
    water = ga.Water(speed=[[0, 1520], [25, 1500], [70, 1490]], density=1025, depth=70)
    env, places = ga.Environment(water, seabed), (120, 30, np.linspace(5, 65, 9), [4000, 4400])
    exact = ga.pressure_field(env, *places, solver="modes")
    assert error(exact, ga.pressure_field(env, *places)) < 0.02
    planned = ga.FieldPlan(water, *places, 1e-3, solver="modes").predict(batch_of(seabed))
    assert error(planned[0, 0], exact) < 5e-3


@pytest.mark.parametrize("solver", ["fast-field", "modes"])
def test_the_likelihood_is_bartletts_on_any_number_of_threads(solver):
    random, water = np.random.default_rng(1), ga.Water(speed=1500, density=1025, depth=50)
    sand = ga.Layer(cp=1800, density=1900, alpha_p=0.5)
    batch = batch_of(*(ga.Seabed(twins.random_seabed(random, n).layers, sand) for n in range(5)))
    plan = ga.FieldPlan(water, [80, 130], 20, np.linspace(4, 46, 11), [900], solver=solver)
    fields = plan.predict(batch)
    observed = (2 - 1j) * fields[2] + 1e-3 * (random.standard_normal((2, 11, 1, 2)) @ [1, 1j])
    observed[1, 4] = np.nan
    expected = np.zeros(5)
    for tone, data in enumerate(observed[..., 0]):
        kept = ~np.isnan(data)
        for i, replica in enumerate(fields[:, tone, kept]):
            misfit = np.linalg.lstsq(replica, data[kept], rcond=None)[1][0]
            expected[i] -= (kept.sum() - 1) * np.log(misfit)
    found = plan.log_likelihood(batch, observed)
    np.testing.assert_allclose(found - found[2], expected - expected[2], atol=1e-3)
    np.testing.assert_array_equal(plan.log_likelihood(batch, observed, 3), found)
