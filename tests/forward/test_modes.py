from dataclasses import replace

import numpy as np
import pytest

import geoacoustic as ga
import global_matrix
import twins
from conftest import reference

CASES = {case["name"]: case for case in reference("modes")}


def random_guide(seed, lossless=True):
    """Any water profile, over a stack that often hides a slow channel."""
    random = np.random.default_rng(seed)
    depth = random.uniform(15, 70)
    profile = np.c_[np.linspace(0, depth, 3), random.uniform(1460, 1540, 3)]
    layers = twins.random_seabed(random, random.integers(7), 30, 2300, lossless).layers
    base = ga.Layer(cp=random.uniform(1600, 2400), density=2100, alpha_p=0 if lossless else 0.4)
    water = ga.Water(speed=profile, density=1025, depth=depth)
    return ga.Environment(water, ga.Seabed(layers, base)), random.uniform(30, 250)


@pytest.mark.parametrize("name", CASES)
def test_matches_kraken(name):
    results = CASES[name]["results"]
    env = ga.Environment.from_dict(CASES[name]["environment"])
    modes = ga.normal_modes(env, [result["frequency"] for result in results])
    for result, wavenumber, speed in zip(results, modes.wavenumber, modes.group_speed, strict=True):
        expected = result["k_real"] + 1j * np.array(result.get("k_imag", 0))
        np.testing.assert_allclose(wavenumber[~np.isnan(wavenumber)], expected, rtol=0, atol=1e-7)
        if "group_speed" in result:
            np.testing.assert_allclose(
                speed[~np.isnan(speed)], result["group_speed"], rtol=0, atol=0.02
            )


@pytest.mark.parametrize("seed", range(25))
def test_matches_an_eigen_solver_on_random_stacks(seed):
    env, frequency = random_guide(seed)
    found = ga.normal_modes(env, frequency).wavenumber[0].real
    coarse, fine = (twins.wavenumbers(env, frequency, step) for step in (0.125, 0.0625))
    # The twin's mesh ends, so it cannot vouch for a mode at the very edge of cut-off.
    clear = 1.005 * 2 * np.pi * frequency / env.seabed.halfspace.cp
    count = np.sum(found > clear)
    assert abs(len(found) - len(fine)) <= (len(found) > count)
    np.testing.assert_allclose(found[:count], (4 * fine[:count] - coarse[:count]) / 3, atol=2e-5)


@pytest.mark.parametrize("seed", range(25))
def test_lossy_modes_are_distinct_orthonormal_and_have_their_group_speed(seed):
    env, frequency = random_guide(seed, lossless=False)
    media = [*env.seabed.layers, env.seabed.halfspace]
    edges = np.cumsum([0, env.water.depth, *(layer.thickness for layer in env.seabed.layers)])
    x, w = np.polynomial.legendre.leggauss(60)
    depths = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
    lightness = np.array([1, *(1025 / medium.density for medium in media)])
    weights = (np.diff(edges)[:, None] * w / 2 * lightness[:-1, None]).ravel()
    modes = ga.normal_modes(
        env,
        frequency * np.array([1, 1 - 1e-7, 1 + 1e-7]),
        depths=[*depths, edges[-1], edges[-1] + 1e-3],
    )
    k, shapes = modes.wavenumber[0], modes.shapes[0]
    decay = -np.log(shapes[:, -1] / shapes[:, -2]) / 1e-3
    tail = lightness[-1] * np.outer(shapes[:, -2], shapes[:, -2]) / (decay[:, None] + decay)
    np.testing.assert_allclose(
        (shapes[:, :-2] * weights) @ shapes[:, :-2].T + tail, np.eye(len(k)), atol=2e-3
    )
    slowness = (modes.wavenumber[2] - modes.wavenumber[1]).real / (4e-7 * np.pi * frequency)
    np.testing.assert_allclose(modes.group_speed[0], 1 / slowness, rtol=1e-4)


def test_dispersive_sediments_change_the_group_speed():
    sand = ga.Layer.grain_shearing(porosity=0.4, gamma_p=4e8, material_index=0.15)
    env = ga.Environment(ga.Water(speed=1500, density=1025, depth=40), ga.Seabed([], sand))
    modes = ga.normal_modes(env, [49.99, 50, 50.01], 1)
    slowness = (modes.wavenumber[2, 0] - modes.wavenumber[0, 0]).real / (0.04 * np.pi)
    assert modes.group_speed[1, 0] == pytest.approx(1 / slowness, abs=0.01)
    frozen = ga.Environment(env.water, ga.Seabed([], sand.at_frequency(50)))
    assert ga.normal_modes(frozen, 50).wavenumber[0, 0] == pytest.approx(modes.wavenumber[1, 0])


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("tol", [0.01, 0.1])
def test_a_plan_meets_its_tolerance(seed, tol):
    env, top = random_guide(seed)
    frequencies = np.linspace(0.2, 1, 20) * top
    modes = ga.normal_modes(env, frequencies, 6)
    exact = modes.group_speed.T
    plan = ga.DispersionPlan(env.water, np.tile(frequencies, 6), np.arange(1, 7).repeat(20), tol)
    found = plan.predict(ga.SeabedBatch.from_seabeds([env.seabed]))[0].reshape(6, 20)
    # As documented: at the very edge of cut-off, the group speed is all but singular.
    spared = 0.999 * env.seabed.halfspace.cp < modes.phase_speed.T
    np.testing.assert_allclose(found[~spared], exact[~spared], rtol=0, atol=tol)
    np.testing.assert_allclose(found, exact, rtol=0, atol=2.0)


def test_thousands_of_modes_are_all_found():
    env = ga.Environment(
        ga.Water(speed=1500, density=1000, depth=4000),
        ga.Seabed([], ga.Layer(cp=1800, density=1800)),
    )
    k = ga.normal_modes(env, 1000).wavenumber[0].real
    vertical = np.sqrt((2000 * np.pi / 1500) ** 2 - k**2)
    decay = np.sqrt(k**2 - (2000 * np.pi / 1800) ** 2)
    order = (vertical * 4000 + np.arctan(1.8 * vertical / decay)) / np.pi
    count = int(2 * 4000 * 1000 * np.sqrt(1500**-2 - 1800**-2) + 0.5)
    np.testing.assert_allclose(order, np.arange(1, count + 1), atol=1e-5)


def test_edges():
    slow = ga.Seabed([], ga.Layer(cp=1450, density=1400))
    water = ga.Water(speed=1500, density=1000, depth=100)
    assert ga.normal_modes(ga.Environment(water, slow), [50, 500]).wavenumber.shape == (2, 0)
    assert np.isnan(ga.normal_modes(ga.Environment(water, slow), 50, 3).group_speed).all()
    with pytest.raises(ga.InputError, match="depth"):
        ga.normal_modes(ga.Environment(twins.WATER, slow), 50)
    with pytest.raises(ga.InputError, match="10,000 modes"):
        ga.normal_modes(ga.Environment(water, ga.Seabed([], ga.Layer(cp=1800, density=1800))), 9e5)


@pytest.mark.parametrize("seed", range(8))
def test_lossy_modes_in_absorbing_water_are_the_twins_roots(seed):
    env, frequency = random_guide(seed, lossless=False)
    water = ga.Water(speed=1500, density=1025, depth=env.water.depth, absorption="thorp")
    env = ga.Environment(water, env.seabed)
    found = ga.normal_modes(env, 4 * frequency).wavenumber[0]
    np.testing.assert_allclose(found, global_matrix.roots(env, 4 * frequency, found), atol=1e-9)
    assert np.abs(found[:, None] - found)[~np.eye(len(found), dtype=bool)].min() > 1e-7


def test_a_gradient_has_the_modes_of_many_thin_layers():
    water = ga.Water(speed=1500, density=1025, depth=40)
    rock = ga.Layer(cp=2000, density=2100, alpha_p=0.3)
    graded = ga.Layer(thickness=30, cp=1480, cp_gradient=12, density=1600, alpha_p=0.2)
    depths = [10, 41.3, 52.2, 69, 75]

    def modes(layers):
        return ga.normal_modes(ga.Environment(water, ga.Seabed(layers, rock)), 120, depths=depths)

    def steps(count):
        speeds = 1480 + 360 * (np.arange(count) + 0.5) / count
        return modes([replace(graded, thickness=30 / count, cp=cp, cp_gradient=0) for cp in speeds])

    found, coarse, fine = modes([graded]), steps(300), steps(600)
    for name, error in (("wavenumber", 3e-8), ("group_speed", 1e-3), ("shapes", 1e-5)):
        expected = (4 * getattr(fine, name) - getattr(coarse, name)) / 3
        np.testing.assert_allclose(getattr(found, name), expected, rtol=0, atol=error)


def test_two_equal_ducts_keep_both_of_each_pair_of_modes():
    speed = [[0, 1540], [50, 1500], [100, 1540], [150, 1500], [200, 1540]]
    water = ga.Water(speed=speed, density=1025, depth=200)
    lossless, lossy = (
        ga.normal_modes(
            ga.Environment(water, ga.Seabed([], ga.Layer(cp=1700, density=1800, alpha_p=alpha))),
            800,
        )
        for alpha in (0, 0.5)
    )
    assert lossless.wavenumber.shape == lossy.wavenumber.shape
    # The lowest modes are those of one duct, Airy's, twice over, and never feel the seabed.
    np.testing.assert_allclose(lossy.wavenumber[0, :8:2], lossy.wavenumber[0, 1:8:2], atol=1e-8)
    np.testing.assert_allclose(lossy.wavenumber[0, :8], lossless.wavenumber[0, :8], atol=1e-8)
    # In a linear duct, the group speed exceeds the least by a third of what the phase speed does.
    expected = 1000 + lossy.phase_speed[0, :8] / 3
    np.testing.assert_allclose(lossy.group_speed[0, :8], expected, atol=0.1)


@pytest.mark.parametrize("tol", [0.3, 0.05, 1e-3])
def test_a_plan_meets_its_tolerance_where_a_mode_under_a_fast_layer_crosses_another(tol):
    layers = [
        ga.Layer(thickness=15, cp=1900, density=2000),
        ga.Layer(thickness=20, cp=1450, density=1500),
    ]
    seabed = ga.Seabed(layers, ga.Layer(cp=2200, density=2200))
    env = ga.Environment(ga.Water(speed=1500, density=1025, depth=50), seabed)
    frequencies = np.r_[512.7085, np.linspace(480, 540, 400)]
    exact = ga.normal_modes(env, frequencies, 30).group_speed
    assert exact[0, 27] == pytest.approx(1242.3, abs=0.01)  # it changes by 2 m/s in a millihertz
    points = frequencies.repeat(30), np.tile(np.arange(1, 31), len(frequencies))
    found = ga.DispersionPlan(env.water, *points, tol).predict(
        ga.SeabedBatch.from_seabeds([seabed])
    )
    np.testing.assert_allclose(found[0], exact.ravel(), rtol=0, atol=tol)
