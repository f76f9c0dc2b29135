"""Modes that fit about equally must get their true shares, at a site and along a line."""

from functools import cache

import numpy as np
import pytest

import geoacoustic as ga
import twins

# One tone at steep angles leaves the layer's thickness ambiguous by half wavelengths.
GEOMETRY = {"frequencies": [1500.0], "angles": np.linspace(78, 90, 9)}
PRIOR = {"max_depth": 4.0, "interfaces": 1, "cp": [1450, 1800], "density": 1500.0, "alpha_p": 0.1}
EDGES, SIGMA = np.linspace(0, 4, 17), 0.004


def magnitude(thickness, upper, lower):
    """Of one layer over a half-space, in closed form."""
    horizontal = np.cos(np.radians(GEOMETRY["angles"])) / twins.WATER.speed
    lossy = 1 + 0.1j / (40 * np.pi * np.log10(np.e))
    q0, q1, q2 = (
        np.sqrt(slowness**2 - horizontal**2)
        for slowness in (1 / twins.WATER.speed, lossy / upper, lossy / lower)
    )
    y0, y1, y2 = q0 / twins.WATER.density, q1 / 1500, q2 / 1500
    top, echo = (
        (y0 - y1) / (y0 + y1),
        (y1 - y2) / (y1 + y2) * np.exp(6000j * np.pi * q1 * thickness),
    )
    return np.abs((top + echo) / (1 + top * echo))


OBSERVED = np.random.default_rng(0).normal(magnitude(1.3, 1520.0, 1720.0), SIGMA)
DATA = {"kind": "reflection", "wave": "plane", **GEOMETRY, "sigma": SIGMA}


@cache
def true_shares():
    """By importance sampling from the prior."""
    drawn = np.random.default_rng(1).uniform([0, 1450, 1450], [4, 1800, 1800], (400_000, 3))
    misfit = np.sum((magnitude(*drawn.T[..., None]) - OBSERVED) ** 2, axis=1) / SIGMA**2
    weights = np.exp((misfit.min() - misfit) / 2)
    assert weights.sum() ** 2 / np.sum(weights**2) > 300
    return np.histogram(drawn[:, 0], EDGES, weights=weights)[0] / weights.sum()


def total_variation(result):
    thickness = result["layers"]["thickness"].isel(layer=0).values
    return np.abs(np.histogram(thickness, EDGES)[0] / thickness.size - true_shares()).sum() / 2


def test_a_site_weighs_many_modes():
    assert np.sum(true_shares() > 0.03) >= 6
    data, sampler = DATA | {"magnitude": [OBSERVED]}, {"max_evaluations": 1e6}
    result = ga.invert(data=data, water=twins.WATER, prior=PRIOR, sampler=sampler)
    assert result.attrs["converged"]
    assert total_variation(result) < 0.12
    assert result["sample_stats"]["peak_jumps"].min() > 50


def test_the_filter_weighs_them_too():
    data = DATA | {"magnitude": [[OBSERVED]] * 3}
    result = ga.track(data=data, water=twins.WATER, prior=PRIOR, track={"sweeps": 48})
    assert result.attrs["converged"]
    assert total_variation(result.isel(ping=[1, 2])) < 0.12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_without_peaks_the_ladders_grow_until_they_agree(monkeypatch, tmp_path):
    """As for a model without derivatives. A run that is cut short resumes with them."""
    monkeypatch.setattr("geoacoustic.sampling.site._PEAK_SHARE", 0)
    monkeypatch.setattr("geoacoustic.sampling.site._MOST_SWEEPS", 1000)
    tables = {"data": DATA | {"magnitude": [OBSERVED]}, "water": twins.WATER, "prior": PRIOR}
    tables |= {"output": tmp_path / "r.nc"}
    short = ga.invert(**tables, sampler={"temperatures": 1, "max_evaluations": 4e5})
    assert short["sample_stats"].sizes["level"] > 1
    result = ga.invert(**tables, sampler={"temperatures": 1}, resume=True)
    assert result.attrs["converged"]
    assert result["sample_stats"]["peak_jumps"].sum() == 0
    assert result["sample_stats"]["round_trips"].min() > 20
    assert total_variation(result) < 0.15
