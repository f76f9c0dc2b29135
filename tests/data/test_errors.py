"""The family of error models, against sums over a grid of all that it integrates out."""

import numpy as np
import pytest
from scipy import special, stats

from geoacoustic.data.errors import Errors

PLACES = np.delete(np.arange(36), [5, 6, 7, 20])  # with two gaps
STEPS = np.diff(PLACES, prepend=-1).tolist()
SCALES = np.linspace(0.015, 0.03, 32)
PATTERN = 0.3 + 0.1 * np.sin(PLACES / 3)
COEFFICIENTS = np.r_[0, (np.arange(40) + 0.5) * 0.95 / 40]
GAINS = 10 ** ((np.arange(121) - 60) / 60.5 * 1.5 / 20)  # uniform within 1.5 dB
BOUNDS = (10 ** (-1.5 / 20) - 1, 10 ** (1.5 / 20) - 1)
FACTORS = np.geomspace(0.3, 6, 40)


def model(known, heavy=False):
    return Errors(
        [32],
        sigma=np.ones(1) if known else None,
        errors=SCALES,
        autoregressive=(0, 0.95),
        steps=STEPS,
        stationary=True,
        heavy_tails=heavy,
        offset=BOUNDS,
        offset_is_gain=True,
    )


def sample(seed, coefficient, gain, freedom=None):
    random = np.random.default_rng(seed)
    root = np.linalg.cholesky(coefficient ** np.abs(PLACES[:, None] - PLACES))
    noise = random.standard_normal(32) if freedom is None else random.standard_t(freedom, 32)
    return SCALES * (root @ noise) + (gain - 1) * PATTERN


def log_density(white, freedom):
    if freedom is None:
        return stats.norm.logpdf(0) - white**2 / 2
    return stats.t.logpdf(0, freedom) - (freedom + 1) / 2 * np.log1p(white**2 / freedom)


def grid(residuals, known, freedom=None):
    """The log-posterior by coefficient, gain and scale, through the whole covariance matrix."""
    factors, values = np.ones(1) if known else FACTORS, []
    errors = residuals - (GAINS[:, None] - 1) * PATTERN
    for index, coefficient in enumerate(COEFFICIENTS):
        root = SCALES[:, None] * np.linalg.cholesky(coefficient ** np.abs(PLACES[:, None] - PLACES))
        white = np.linalg.solve(root, errors.T).T[:, None] / factors[:, None]
        density = log_density(white, freedom)
        prior = 0.5 / (40 if index else 1) / len(GAINS)
        values.append(
            density.sum(2)
            - 32 * np.log(factors)
            - np.log(root.diagonal() / prior ** (1 / 32)).sum()
        )
    return np.array(values)


CASES = [(1, 0.0, 1.0), (2, 0.5, 1.1), (3, 0.85, 0.9), (4, 0.6, 1.3)]


@pytest.mark.parametrize("known", [True, False])
def test_gaussian_errors_with_gaps_and_a_gain(known):
    rows = np.array([sample(*case) for case in CASES])
    found = model(known).log_likelihood(rows, np.tile(PATTERN, (len(rows), 1)))
    misses = found - [special.logsumexp(grid(row, known)) for row in rows]
    # Jeffreys' prior on an unknown scale leaves a constant.
    np.testing.assert_allclose(misses, 0 if known else misses.mean(), atol=0.12)


@pytest.mark.parametrize("known", [True, False])
def test_heavy_tails_weigh_each_number_of_degrees_rightly(known):
    cases = [(sample(*case, 3), freedom) for case in CASES[:3] for freedom in (2.5, 6.0, 40.0)]
    rows, freedom = map(np.array, zip(*cases, strict=True))
    found = model(known, True).log_likelihood(rows, np.tile(PATTERN, (len(rows), 1)), freedom)
    misses = found - [special.logsumexp(grid(row, known, degrees)) for row, degrees in cases]
    np.testing.assert_allclose(misses, 0 if known else misses.mean(), atol=0.6)


@pytest.mark.parametrize("freedom", [None, 4.0])
def test_what_was_integrated_out_is_drawn_back(freedom):
    residuals = sample(2, 0.7, 1.08, freedom)
    values = grid(residuals, False, freedom)
    mass = np.exp(values - special.logsumexp(values))
    drawn = model(False, bool(freedom)).draw(
        np.tile(residuals, (3000, 1)),
        np.random.default_rng(0),
        np.tile(PATTERN, (3000, 1)),
        freedom and np.full(3000, freedom),
    )
    for found, axis, summed in (
        (drawn.coefficient, COEFFICIENTS, (1, 2)),
        (1 + drawn.offset, GAINS, (0, 2)),
        (drawn.sigma, FACTORS, (0, 1)),
    ):
        mean = mass.sum(summed) @ axis
        deviation = np.sqrt(mass.sum(summed) @ (axis - mean) ** 2)
        assert found.mean() == pytest.approx(mean, abs=(0.4 if freedom else 0.1) * deviation)
        assert found.std() == pytest.approx(deviation, rel=0.25 if freedom else 0.1)


def test_simulated_errors_have_their_covariance_and_whiten_again():
    errors, coefficient, sigma = model(True), np.full((20_000, 1), 0.8), np.full((20_000, 1), 2.0)
    drawn = errors.simulate(coefficient, sigma, np.random.default_rng(0))
    expected = 0.8 ** np.abs(PLACES[:, None] - PLACES)
    np.testing.assert_allclose(np.cov((drawn / SCALES / 2).T), expected, atol=0.05)
    white = errors.standardised(drawn, coefficient, sigma)
    np.testing.assert_allclose(np.cov(white.T), np.eye(32), atol=0.05)
