"""Absorption and curved profiles."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline, CubicSpline

import geoacoustic as ga

SEA = {"speed": 1500, "density": 1025, "depth": 100}


def test_the_absorption_laws_agree_with_their_approximations():
    f = np.geomspace(0.1, 300, 12)  # kHz
    thorp = ga.Water(**SEA, absorption="thorp")
    assert thorp.absorption_at(1000) == pytest.approx(3.3e-3 + 0.055 + 44 / 4101 + 3e-4)
    assert ga.Water(**SEA).absorption_at(1000) == 0
    for t, s, ph, km in ((4, 35, 8, 1), (10, 30, 7.8, 0), (25, 37, 8.2, 0.05)):
        keys = {"temperature": t, "salinity": s, "ph": ph, "absorption_depth": 1000 * km}
        water = ga.Water(**SEA, absorption="francois-garrison", **keys)
        # Ainslie and McColm (1998) fit Francois and Garrison to about 10%.
        f1, f2 = 0.78 * np.sqrt(s / 35) * np.exp(t / 26), 42 * np.exp(t / 17)
        fit = 0.106 * f1 * f**2 / (f**2 + f1**2) * np.exp((ph - 8) / 0.56)
        fit += 0.52 * (1 + t / 43) * s / 35 * f2 * f**2 / (f**2 + f2**2) * np.exp(-km / 6)
        fit += 4.9e-4 * f**2 * np.exp(-t / 27 - km / 17)
        np.testing.assert_allclose([water.absorption_at(1000 * x) for x in f], fit, rtol=0.1)


def test_pchip_is_the_spline_where_that_is_monotone_and_never_overshoots():
    z = np.array([0.0, 20, 45, 60, 100])
    c = 1520 - 0.2 * z - 1e-3 * z**2 + 4e-6 * z**3
    ends = [
        np.polyval(np.polyder(np.polyfit(z[k], c[k], 2)), z[k][0]) for k in ([0, 1, 2], [4, 3, 2])
    ]
    spline = CubicSpline(z, c, bc_type=[(1, slope) for slope in ends])
    step = CubicHermiteSpline(z, [1520, 1520, 1490, 1490, 1490], 0 * z)
    for curve in (spline, step):
        rows = ga.Water(speed=np.c_[z, curve(z)], density=1025, interpolation="pchip")._profile()
        fine = np.linspace(0, 100, 5001)
        assert np.abs(np.interp(fine, *rows.T) - curve(fine)).max() < 7e-3
        assert np.trapezoid(rows[:, 1], rows[:, 0]) == pytest.approx(curve.integrate(0, 100), 1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"absorption": "thorpe"}, "Did you mean 'thorp'"),
        ({"absorption": 0.1}, "unknown absorption"),
        ({"interpolation": "cubic"}, "unknown interpolation"),
        ({"absorption": "francois-garrison"}, "needs 'temperature'"),
        ({"absorption": "francois-garrison", "temperature": 283}, "°C"),
        ({"absorption": "thorp", "salinity": 35}, "serves only"),
    ],
)
def test_bad_water_is_refused(keys, message):
    with pytest.raises(ga.InputError, match=message):
        ga.Water(**SEA, **keys)
