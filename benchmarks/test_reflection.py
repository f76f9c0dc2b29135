import json
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic import _core
from geoacoustic.forward.reflection import _plan_for
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Population
from problems import PRIOR, WIDE_SEABED, auv_plan, from_the_prior, noisy_data, six_layers, wide_plan

SEABEDS, TURNS = 2000, 5


@pytest.fixture(scope="module")
def likelihoods():
    """Calls that evaluate a batch of fluid seabeds, and one of grain-shearing seabeds."""
    random, plan = np.random.default_rng(0), auv_plan()
    observed = noisy_data(plan, six_layers(random), random)
    batches = [[six_layers(random, grains) for _ in range(SEABEDS)] for grains in (False, True)]
    return [
        partial(plan.log_likelihood, ga.SeabedBatch.from_seabeds(b), observed, 0.03)
        for b in batches
    ]


def fastest(*calls, rounds=40):
    """The calls take turns, so that a busy machine slows them alike."""
    seconds = np.empty((rounds, len(calls)))
    for index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[index[1]]()
        seconds[index] = time.perf_counter() - start
    return seconds.min(axis=0)


def test_against_the_baseline(benchmark, baseline, likelihoods, figures):
    benchmark.pedantic(likelihoods[0], rounds=1)
    turns = [(baseline(), fastest(likelihoods[0], rounds=25)[0] / SEABEDS) for _ in range(TURNS)]
    ratios = [slow / seconds for slow, seconds in turns]
    slow, seconds = np.median(turns, axis=0)
    benchmark.extra_info["times_baseline"] = np.median(ratios)
    figures[f"One thread, {_core.instruction_set()}"] = (
        f"{np.median(ratios):.0f} times the baseline, and from {min(ratios):.0f} to "
        f"{max(ratios):.0f} ({seconds * 1e6:.1f} µs against {slow * 1e3:.2f} ms)"
    )


def test_wide_angles(baseline, figures):
    random = np.random.default_rng(0)
    drawn = [from_the_prior(random, 2 + i % 5, 12.0) for i in range(256)]
    batches = [ga.SeabedBatch.from_seabeds(s) for s in ([WIDE_SEABED] * 256, drawn)]
    turns = []
    for _ in range(TURNS):
        slow, start = baseline(), time.perf_counter()
        plan = wide_plan()
        calls = [partial(plan.predict, batch, threads=1) for batch in batches]
        fastest(*calls, rounds=1)  # these make the smaller panels
        planning = time.perf_counter() - start
        turns.append(np.r_[planning, fastest(*calls, rounds=10) / 256] / slow)
    planning, site, prior = np.median(turns, axis=0)
    figures["Wide angles, in baselines"] = (
        f"{site:.3f} for the site's seabed, {prior:.3f} for one from the prior, "
        f"and {planning:.0f} for the plan and the first 512 seabeds"
    )


def test_two_threads(likelihoods, figures):
    call = likelihoods[0]

    def in_threads(threads):
        for _ in range(4):
            call(threads=threads)

    def in_two_processes():
        # They share no work, so this is the most that the machine's two cores give.
        child = os.fork()
        in_threads(1)
        os.waitpid(child, 0) if child else os._exit(0)

    calls = (partial(in_threads, 1), partial(in_threads, 2), in_two_processes)
    one, two, apart = np.transpose([fastest(*calls, rounds=1) for _ in range(15)])
    figures["Two threads"] = (
        f"{np.median(one / two):.2f} times the speed of one; "
        f"two processes give {np.median(2 * one / apart):.2f}"
    )


def test_grain_shearing(likelihoods, figures):
    fluid, grains = fastest(*likelihoods)
    figures["Grain shearing"] = f"{grains / fluid:.2f} times the cost of fluid layers"


def test_elastic_layers(likelihoods, figures):
    random, plan = np.random.default_rng(0), auv_plan(shear=True)
    observed, seabeds = noisy_data(plan, six_layers(random), random), []
    for _ in range(SEABEDS):
        fluid = six_layers(random)
        media = [replace(m, cs=0.15 * m.cp, alpha_s=1.0) for m in (*fluid.layers, fluid.halfspace)]
        seabeds.append(ga.Seabed(media[:-1], media[-1]))
    call = partial(plan.log_likelihood, ga.SeabedBatch.from_seabeds(seabeds), observed, 0.03)
    fluid, elastic = fastest(likelihoods[0], call)
    figures["Elastic layers"] = f"{elastic / fluid:.2f} times the cost of fluid layers"


def test_planning(benchmark, likelihoods, figures):
    benchmark.pedantic(auv_plan, rounds=5)
    (batch,) = fastest(likelihoods[0], rounds=10)
    figures["Planning"] = f"the cost of {benchmark.stats['min'] / batch * SEABEDS:.0f} evaluations"


def test_the_samplers_share_in_the_likelihood(figures):
    random, plan = np.random.default_rng(0), auv_plan(max_depth=5, max_speed=2100)
    observed = noisy_data(plan, six_layers(random), random)
    likelihood = _core.reflection_likelihood(plan._plan(0), observed, 0 * observed + 0.03, False)
    prior = Prior.parse(PRIOR, "prior").core
    chains = Population(
        prior, likelihood, World(threads=1), ladders=4, temperatures=6, teams=4, seed=0
    )
    chains.betas[:] = 0.6 ** np.arange(6)
    chains.evaluate()
    start, sweeping = time.perf_counter(), 0.0
    for _ in range(4):
        sweeping += fastest(partial(chains.run, 100), rounds=1)[0]
        chains.adapt(1.0)
    share = chains.core.likelihood_share() * sweeping / (time.perf_counter() - start)
    figures["The sampler's time in the likelihood"] = f"{share:.0%}"


@pytest.mark.parametrize("name", ["auv", "wide_angle"])
@pytest.mark.parametrize("method", ["gauss", "levin"])
def test_node_counts(name, method, figures):
    cases = json.loads((Path(__file__).parents[1] / "tests/reference/spherical.json").read_text())
    case = next(case for case in cases["cases"] if case["name"] == name)
    env, bands = ga.Environment.from_dict(case["environment"]), case["frequencies"]
    geometry = (np.array(case["ranges"]), case["height"])
    known = tuple(_plan_for(env, f, *geometry, 1e-3, method).cost(0)[0] for f in bands)
    figures[f"Nodes, {name} at {bands} Hz, {method}"] = f"{known} for its seabed"
