import numpy as np
import pytest

import geoacoustic as ga
import twins
from geoacoustic import _core


@pytest.mark.parametrize(
    ("porosity", "gamma_p", "index", "density", "cp", "alpha_p"),
    [
        (0.80, 1e7, 0.050, 1363.2, 1460.951, 0.011531),
        (0.55, 6e7, 0.080, 1780.95, 1532.820, 0.10162),
        (0.40, 3e8, 0.085, 2031.6, 1721.984, 0.40519),
    ],
)
def test_grain_shearing_table(porosity, gamma_p, index, density, cp, alpha_p):
    layer = ga.Layer.grain_shearing(porosity=porosity, gamma_p=gamma_p, material_index=index)
    assert layer.density == pytest.approx(density, abs=0.01)
    assert layer.cp == pytest.approx(cp, abs=1e-3)
    assert layer.alpha_p == pytest.approx(alpha_p, rel=5e-5)


@pytest.mark.parametrize("tau", [None, 1.2e-4])
@pytest.mark.parametrize("frequency", [30.0, 1000.0, 50_000.0])
def test_dispersion_follows_buckingham(tau, frequency):
    beta, gamma_p, n, omega = 0.45, 2e8, 0.09, 2 * np.pi * frequency
    made_of = ga.Constituents(grain_modulus=3.2e10, grain_density=2650, fluid_modulus=2.3e9)
    packing = ((1 - beta) / 0.63) ** (1 / 3)
    size = 2e-6 * (2 * packing - 1) / (1 - packing)
    gamma_s = gamma_p / 10 * (size * (1 - beta) / (1e-3 * 0.623)) ** (1 / 3)
    rho, modulus = beta * 1029 + (1 - beta) * 2650, 1 / (beta / 2.3e9 + (1 - beta) / 3.2e10)
    viscous = (1 + 1 / (-1j * omega * tau)) ** (n - 1) if tau else 1
    rigidity = (gamma_p + 4 * gamma_s / 3) / modulus * (-1j * omega) ** n * viscous
    layer = ga.Layer.grain_shearing(
        porosity=beta, gamma_p=gamma_p, material_index=n, viscous_time=tau, constituents=made_of
    )
    expected = omega * np.sqrt(rho / modulus / (1 + rigidity))
    assert twins.wavenumber(layer, frequency) == pytest.approx(expected, rel=1e-12)


def test_the_clamped_shear_modulus_falls_smoothly_with_porosity():
    ratio = _core.shear_modulus(np.linspace(0.2, 0.98, 20_000), np.ones(1))
    assert 0 < ratio.min() < ratio.max() < 0.12
    assert np.all((np.diff(ratio) < 0) & (np.diff(ratio) > -2e-3))


@pytest.mark.parametrize(("bandwidth", "tol"), [(75.0, 1e-3), (600.0, 1e-3), (75.0, 1e-7)])
@pytest.mark.parametrize("tau", [None, 2e-4])
def test_plans_follow_dispersion_across_each_band(bandwidth, tol, tau):
    random = np.random.default_rng(5)

    def medium(**thickness):
        return ga.Layer.grain_shearing(
            porosity=random.uniform(0.3, 0.9),
            gamma_p=10 ** random.uniform(7, 8.7),
            material_index=random.uniform(0.02, 0.2),
            viscous_time=tau,
            **thickness,
        )

    seabeds = [
        ga.Seabed([medium(thickness=h) for h in random.uniform(0, 2, i)], medium())
        for i in range(6)
    ]
    batch, ranges, angles = (
        ga.SeabedBatch.from_seabeds(seabeds),
        [5.0, 25.0, 45.0],
        np.arange(10, 90),
    )
    spherical = ga.ReflectionPlan(twins.WATER, 900, ranges, 20, bandwidth, 5, tol).predict(batch)
    plane = ga.ReflectionPlan.plane(twins.WATER, 900, angles, bandwidth, 5, tol).predict(batch)
    band = 900 + bandwidth * np.linspace(-0.5, 0.5, 5)
    for index, seabed in enumerate(seabeds):
        env = ga.Environment(twins.WATER, seabed)
        for found, each in (
            (spherical, [twins.spherical(env, f, ranges, 20) for f in band]),
            (
                plane,
                [
                    twins.plane(env, f, 2 * np.pi * f / 1500 * np.cos(np.radians(angles)))
                    for f in band
                ],
            ),
        ):
            np.testing.assert_allclose(
                found[index, 0], np.sqrt(np.mean(np.abs(each) ** 2, 0)), atol=tol
            )
