import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic.forward.roughness import Roughness, rough_reflection
from processing.test_pings import AUV, loaded, ratios, rms, simulated

# The GeoSS report's Figure 15.
ENV = ga.Environment.from_dict(
    {
        "water": {"speed": 1500.0, "density": 1025.0},
        "layers": [{"thickness": 0.65, "cp": 1555.0, "density": 1600.0, "alpha_p": 0.70}],
        "halfspace": {"cp": 1680.0, "density": 1900.0, "alpha_p": 0.34},
    }
)
LASER = {"strength": 0.0039, "exponent": 4.43}
FREQUENCIES = [1500.0, 2200.0, 3000.0]
RANGES = 17 / np.tan(np.radians(np.linspace(32, 80, 9)))


@pytest.fixture(scope="module")
def flat():
    return ga.spherical_reflection(ENV, FREQUENCIES, RANGES, 17.0, tol=1e-3)


def test_flat_interfaces_match_the_forward_model(flat):
    found = rough_reflection(ENV, FREQUENCIES, RANGES, 17.0, LASER | {"strength": 0, "cutoff": 1})
    assert rms(abs(found) - abs(flat)) < 0.01
    assert rms(abs(found - flat)) < 0.015


def test_focusing_grows_with_the_cutoff(flat):
    errors, peaks = [], []
    for cutoff in (0.03, 0.2, 0.6):
        roughness = LASER | {"cutoff": cutoff}
        found = np.abs(
            [rough_reflection(ENV, FREQUENCIES, RANGES, 17.0, roughness, seed) for seed in (0, 1)]
        )
        errors.append(rms(found - abs(flat)))
        peaks.append(np.max(found - abs(flat)))
    assert errors[0] < 0.01
    assert errors[2] > 2 * errors[1] > 4 * errors[0]
    assert peaks[2] > 0.15 > peaks[1] > peaks[0]


def test_a_bump_focuses_as_a_curved_mirror_does(monkeypatch):
    """At normal incidence a bowl of radius a multiplies the echo by 1 / (1 − h / a)."""

    def bowl(_, shape, cell, __):
        x = np.fft.fftfreq(shape[0], 1 / (shape[0] * cell))[:, None]
        return (x**2 + ((np.arange(shape[1]) - shape[1] // 2) * cell) ** 2) / (2 * 30.0)

    env = ga.Environment(ENV.water, ga.Seabed([], ENV.seabed.halfspace))
    monkeypatch.setattr(Roughness, "surface", bowl)
    found = rough_reflection(env, [2000.0, 3000.0], [0.0], 17.0, LASER | {"cutoff": 2.0})
    plane = abs(ga.plane_reflection(env, [3000.0], [90.0]))
    assert abs(found[1]) / plane[0] == pytest.approx(1 / (1 - 8.5 / 30), rel=0.03)


def test_surfaces_have_the_spectrums_variance():
    roughness = Roughness.parse(LASER | {"cutoff": 0.3}, "")
    surface = roughness.surface((512, 512), 0.1, np.random.default_rng(0))
    k = np.linspace(0, 500, 50_001)
    variance = np.sum(2 * np.pi * k * 0.0039 / (k**2 + 0.3**-2) ** 2.215) * k[1]
    assert surface.std() == pytest.approx(np.sqrt(variance), rel=0.04)
    assert roughness.rms == pytest.approx(np.sqrt(variance), rel=1e-3)


def test_simulated_pings_feel_the_roughness(tmp_path):
    keys = AUV | {"chirps": [[800.0, 1400.0, 0.03]], "offsets": [10.0, 14.0, 18.0, 22.0]}
    smooth, nearly, rough = (
        ratios(loaded(simulated(tmp_path, keys | more)), keys, [1000.0, 1200.0])["magnitude"].values
        for more in ({}, *({"roughness": LASER | {"cutoff": cutoff}} for cutoff in (0.01, 1.0)))
    )
    assert rms(nearly - smooth) < 0.015
    assert rms(rough - smooth) > 0.04
