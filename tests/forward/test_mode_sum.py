"""Plans that sum modes. Their derivatives are tested in cpp/tests/derivatives.cpp."""

import numpy as np
import pytest

import geoacoustic as ga

pytestmark = pytest.mark.filterwarnings("ignore:.*modes")
DEPTHS, RANGES = np.linspace(3, 100, 9), [1500, 2100]


def rough_water(random, rows, **keys):
    depths = np.linspace(0, 100, rows)
    speeds = 1528 - 0.1 * depths + random.normal(0, 0.5, rows)
    return ga.Water(speed=np.c_[depths, speeds], density=1025, depth=100, **keys)


def draw_seabed(random, gradient=0.0):
    def medium(**keys):
        return ga.Layer(density=random.uniform(1200, 2100), alpha_p=random.uniform(0.01, 1), **keys)

    layers = [
        medium(
            thickness=random.uniform(0.5, 9),
            cp=random.uniform(1450, 1900),
            cp_gradient=random.uniform(-0.3, 1) * gradient,
        )
        for _ in range(random.integers(4))
    ]
    return ga.Seabed(layers, medium(cp=random.uniform(1560, 1900)))


def misses(water, seabeds, frequency, tol, **keys):
    """Of a plan, beside the sum of `normal_modes`, which uses no table and no float."""
    plan = ga.FieldPlan(water, frequency, 48, DEPTHS, RANGES, tol, solver="modes", **keys)
    found = plan.predict(ga.SeabedBatch.from_seabeds(seabeds))[:, 0]
    for seabed, field in zip(seabeds, found, strict=True):
        env = ga.Environment(water, seabed)
        exact = ga.pressure_field(env, frequency, 48, DEPTHS, RANGES, 1e-7, "modes")
        yield np.linalg.norm(field - exact) / np.linalg.norm(exact) / tol


@pytest.mark.parametrize(
    ("rows", "tol"), [(1, 3e-3), (2, 3e-3), (50, 3e-3), (50, 1e-5), (400, 1e-3)]
)
def test_a_plan_meets_its_tolerance(rows, tol):
    random = np.random.default_rng(rows)
    seabeds = [draw_seabed(random, gradient=10 * (i % 2)) for i in range(4)]
    assert max(misses(rough_water(random, rows), seabeds, 300, tol, max_speed=2000)) < 1


def test_lossy_sediments_at_a_high_frequency_lose_no_mode():
    """Loss unmixes the modes of the water and of the sediment, far from their lossless roots."""
    random = np.random.default_rng(0)
    water, seabeds = rough_water(random, 20), [draw_seabed(random) for _ in range(200)]
    batch = ga.SeabedBatch.from_seabeds(seabeds)
    coarse, fine = (
        ga.FieldPlan(water, 900, 48, DEPTHS, RANGES, tol, solver="modes")
        ._serving(batch)
        .predict(batch._media, batch._offsets, np.empty(0), 1)
        for tol in (3e-3, 1e-6)
    )
    errors = np.linalg.norm(coarse - fine, axis=2) / np.linalg.norm(fine, axis=2)
    assert errors.max() < 3e-3


def test_modes_trapped_under_a_thermocline_and_in_gas_are_stable():
    water = ga.Water(
        speed=[[0, 1540], [30, 1538], [45, 1490], [100, 1500]], density=1025, depth=100
    )
    gas = ga.Layer(thickness=0.4, cp=250, density=1300, alpha_p=0.5)
    mud = ga.Layer(thickness=10, cp=1440, density=1400, alpha_p=0.02)
    sand = ga.Layer(cp=1750, density=1900, alpha_p=0.6)
    seabeds = [ga.Seabed([mud], sand), ga.Seabed([mud, gas], sand)]
    assert max(misses(water, seabeds, 500, 3e-3)) < 1


def test_absorption_in_the_water_damps_the_field():
    sand = ga.Seabed([], ga.Layer(cp=1700, density=1900, alpha_p=0.5))
    clear, absorbing = (
        ga.FieldPlan(
            rough_water(np.random.default_rng(1), 30, absorption=absorption),
            *(1000, 48, DEPTHS, [30_000]),
            solver="modes",
        )._plan(ga.SeabedBatch.from_seabeds([sand])._envelope())
        for absorption in (None, "thorp")
    )
    batch = ga.SeabedBatch.from_seabeds([sand])
    fields = [
        plan.predict(batch._media, batch._offsets, np.empty(0), 1) for plan in (clear, absorbing)
    ]
    loss = 20 * np.log10(np.linalg.norm(fields[0]) / np.linalg.norm(fields[1]))
    thorp = ga.Water(speed=1500, density=1025, absorption="thorp").absorption_at(1000)
    assert loss == pytest.approx(30 * thorp, rel=0.01)
