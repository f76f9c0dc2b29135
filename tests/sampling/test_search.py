"""Climbing, and the search that is built on it."""

import numpy as np
import pytest
from scipy import optimize

import geoacoustic as ga
from geoacoustic.model.draws import INTERFACES, LOG_LIKELIHOOD, Draws
from geoacoustic.runs.run import Run
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Population
from geoacoustic.sampling.search import Search

WATER = ga.Water(speed=1500, density=1025)
GEOMETRY = {"frequencies": [500, 800, 1100, 1500, 1900, 2400], "angles": np.linspace(25, 80, 32)}
PRIOR = {"max_depth": 4.0, "interfaces": [0, 10], "cp": [1450, 1850], "density": [1250, 2150]}
PRIOR |= {"alpha_p": 0.1}
# Echoes of about one size, which leave many seabeds that almost fit.
BEDS = [(0.6, 1480, 1400), (0.45, 1560, 1700), (0.7, 1500, 1480), (0.35, 1640, 1880)]
BEDS += [(0.55, 1540, 1640), (0.8, 1700, 1980), (np.inf, 1580, 1760)]


def problem(beds, **prior):
    """The tables of a run, and the true seabed's log-likelihood."""
    media = [ga.Layer(thickness=h, cp=cp, density=rho, alpha_p=0.1) for h, cp, rho in beds]
    truth = ga.SeabedBatch.from_seabeds([ga.Seabed(media[:-1], media[-1])])
    plan = ga.ReflectionPlan.plane(WATER, **GEOMETRY)
    noisy = np.random.default_rng(0).normal(plan.predict(truth)[0], 0.02)
    data = {"kind": "reflection", "wave": "plane", **GEOMETRY, "magnitude": noisy, "sigma": 0.02}
    tables = {"data": data, "water": WATER, "prior": PRIOR | prior}
    return tables, plan.log_likelihood(truth, noisy, 0.02)[0]


def chains(run, count=8):
    likelihood = run.observations(0).likelihood
    population = Population(run.prior.core, likelihood, World(), ladders=count, teams=1, seed=0)
    population.evaluate()
    return population


def test_a_climb_finds_scipys_peak_on_a_bound():
    tables, _ = problem([(np.inf, 1700, 1900)], interfaces=0, density=[1250, 1800])
    likelihood, population = ga.LogLikelihood(tables), chains(Run.load(tables, {}))
    peak = optimize.differential_evolution(lambda x: -likelihood(x), likelihood.bounds, rng=0)
    assert peak.x[1] == pytest.approx(1800, abs=0.1)
    population.climb(2.0)
    assert np.median(population.states[:, LOG_LIKELIHOOD]) == pytest.approx(-peak.fun, abs=1)


@pytest.mark.parametrize(
    "prior",
    [
        {"hamilton": True},
        {"interfaces": 3},
        {"cp": [[0.0, 1450.0, 1520.0], [4.0, 1600.0, 1850.0]], "even_order_statistics": True},
    ],
)
def test_climbs_rise_and_keep_to_the_prior_and_their_budget(prior):
    run = Run.load(problem(BEDS, **prior)[0], {})
    population, (fewest, most) = chains(run), run.prior.interface_range
    for _ in range(5):
        population.restart(shaken=range(population.size))
        before, spent = population.states, population.evaluations
        population.climb(0.0)
        assert population.evaluations - spent <= population.core.most_per_climb()
        after = population.states
        assert np.all(after[:, LOG_LIKELIHOOD] > before[:, LOG_LIKELIHOOD] - 1e-6)
        assert np.mean(after[:, LOG_LIKELIHOOD] > before[:, LOG_LIKELIHOOD] + 1) > 0.5
        assert fewest <= after[:, INTERFACES].min() <= after[:, INTERFACES].max() <= most
        draws = Draws(run.prior, after[None])
        thickness, layers = draws.thickness[0], draws.properties()
        cp, rho, feet = layers["cp"][0], layers["density"][0] / 1000, np.nancumsum(thickness, 1)
        assert 0 < np.nanmin(thickness) <= feet.max() < 4
        low, high = 1450, 1850
        if "hamilton" in prior:
            low = (1.54 - 0.907 * rho + 0.3695 * rho**1.88) * 1500.4
            high = (1.60 - 0.907 * rho + 0.3695 * rho**2.01) * 1501.4
        if "cp" in prior:  # the bounds are kept in slices of depth
            middle = np.where(np.isnan(thickness), (feet + 4) / 2, feet - thickness / 2)
            low, high = 1449 + 150 * middle / 4, 1521 + 330 * middle / 4
        assert not np.any((cp < low) | (cp > high))


def test_every_team_finds_six_layers_of_like_contrast():
    tables, true_fit = problem(BEDS)
    run = Run.load(tables, {})
    search = Search(run.prior, run.observations(0).likelihood, World(), 4, 0)
    while not search.settled:
        search.step()
    assert search.population.evaluations < 1e6
    assert np.all(search.elite[:, 0, LOG_LIKELIHOOD] > true_fit)
    thickness = Draws(run.prior, search.elite[:, :1]).thickness[:, 0, :6]
    np.testing.assert_allclose(thickness, [[bed[0] for bed in BEDS[:6]]] * 4, atol=0.05)
