"""Layers whose density rises smoothly, in every forward model, against many thin ones."""

from dataclasses import replace

import numpy as np
import pytest

import geoacoustic as ga

WATER = ga.Water(speed=1500, density=1025, depth=40)
SAND = ga.Layer(cp=1750, density=1950, alpha_p=0.3)
MUD = ga.Layer(thickness=2, cp=1470, density=1280, alpha_p=0.05)
GRAINS = {"gamma_p": 2e7, "material_index": 0.06}


def share(x, shape):
    return np.expm1(-shape * x) / np.expm1(-shape) if shape else x


def smooth_and_stepped(shape, cs=0.0, count=1500):
    top, middles = replace(MUD, cs=cs, alpha_s=cs / 500), (np.arange(count) + 0.5) / count
    steps = [
        replace(top, thickness=2 / count, cp=1470 + 40 * x, density=1280 + 320 * share(x, shape))
        for x in middles
    ]
    smooth = replace(top, cp_gradient=20, density_gradient=160, density_shape=shape)
    return [ga.Environment(WATER, ga.Seabed(layers, SAND)) for layers in ([smooth], steps)]


@pytest.mark.parametrize(("shape", "cs"), [(0, 0), (4, 0), (-1, 0), (2, 150)])
def test_plane_waves(shape, cs):
    found, expected = (
        ga.plane_reflection(env, [100, 900, 3000], np.arange(5, 91, 5))
        for env in smooth_and_stepped(shape, cs)
    )
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("shape", [-1, 0, 5])
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_a_plan_meets_its_tolerance(shape, tol):
    bands, angles = [200, 1000, 3000], np.arange(10, 91, 2)
    smooth, stepped = smooth_and_stepped(shape, count=600)
    plan = ga.ReflectionPlan.plane(WATER, bands, angles, tol=tol)
    found = plan.predict(ga.SeabedBatch.from_seabeds([smooth.seabed]))[0]
    np.testing.assert_allclose(found, np.abs(ga.plane_reflection(stepped, bands, angles)), atol=tol)


def test_modes_dispersion_and_both_fields():
    smooth, stepped = smooth_and_stepped(3, count=200)
    found, expected = (
        ga.normal_modes(env, [80, 250], depths=[20, 41]) for env in (smooth, stepped)
    )
    np.testing.assert_allclose(found.wavenumber, expected.wavenumber, atol=3e-7)
    np.testing.assert_allclose(found.shapes, expected.shapes, atol=1e-4)
    batch = ga.SeabedBatch.from_seabeds([smooth.seabed, stepped.seabed])
    speeds = ga.DispersionPlan(WATER, [80, 250, 250], [1, 2, 5], 0.05).predict(batch)
    np.testing.assert_allclose(*speeds, atol=0.05)
    for solver in ("modes", "fast-field"):
        plan = ga.FieldPlan(WATER, [250], 15, [10, 35], [2000, 2500], 1e-3, solver=solver)
        first, second = plan.predict(batch)
        np.testing.assert_allclose(first, second, atol=2e-3 * np.abs(second).max())


def test_falling_porosity():
    smooth = ga.Layer.grain_shearing(
        thickness=1.5, porosity=0.85, foot_porosity=0.65, density_shape=2, **GRAINS
    )
    middles = (np.arange(300) + 0.5) / 300
    porosities = 0.85 - 0.2 * share(middles, 2)
    steps = [ga.Layer.grain_shearing(thickness=0.005, porosity=p, **GRAINS) for p in porosities]
    seabed = ga.Seabed([smooth], SAND)
    np.testing.assert_allclose(seabed.profile("porosity", 1.5 * middles), porosities)
    np.testing.assert_allclose(seabed.profile("cp", 1.5 * middles), [s.cp for s in steps], atol=0.2)
    found, expected = (
        ga.plane_reflection(ga.Environment(WATER, each), [500, 2000], np.arange(20, 91, 10))
        for each in (seabed, ga.Seabed(steps, SAND))
    )
    np.testing.assert_allclose(found, expected, atol=0.01)  # the attenuation stays that of the top


def test_an_environment_file_follows_the_curve(tmp_path):
    smooth, _ = smooth_and_stepped(3, count=2)
    ga.write_env(smooth, tmp_path / "mud.env", 200)
    depths = np.linspace(0.05, 1.95, 20)
    found = ga.read_env(tmp_path / "mud.env")[0].seabed.profile("density", depths)
    np.testing.assert_allclose(found, smooth.seabed.profile("density", depths), atol=3)


def test_a_gradient_must_leave_a_real_foot():
    with pytest.raises(ga.InputError, match="density at the foot"):
        replace(MUD, density_gradient=-700)
    with pytest.raises(ga.InputError, match="no gradient"):
        ga.Seabed([], replace(SAND, density_gradient=1))


def midpoint_steps(layer, count):
    """A linear rise in density, as even steps."""
    thickness, rise = layer.thickness / count, layer.density_gradient
    densities = layer.density + rise * thickness * (np.arange(count) + 0.5)
    return [replace(layer, thickness=thickness, density=d, density_gradient=0) for d in densities]


def test_a_mode_in_gas_meets_its_tolerance_over_a_density_gradient():
    water = ga.Water(speed=1500, density=1025, depth=8)
    gas, base = ga.Layer(thickness=0.6, cp=230, density=1400), ga.Layer(cp=1650, density=1900)
    sand = ga.Layer(thickness=0.3, cp=1800, density=1850, density_gradient=80)
    smooth, stepped = (
        ga.normal_modes(ga.Environment(water, ga.Seabed([gas, *below], base)), 150, tol=tol)
        for below, tol in (([sand], 1e-7), (midpoint_steps(sand, 400), 1e-9))
    )
    assert stepped.wavenumber[0, 0].real > 2 * np.pi * 150 / 1000  # it lives in the gas
    np.testing.assert_allclose(smooth.wavenumber, stepped.wavenumber, rtol=0, atol=1e-7)
