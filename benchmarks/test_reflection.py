import json
import os
import time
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
from problems import PRIOR, auv_plan, noisy_data, six_layers

SEABEDS = 2000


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
    # The two take turns, so that each meets the machine's quiet moments.
    times = []
    benchmark.pedantic(likelihoods[0], rounds=1)
    for _ in range(4):
        times.append((fastest(likelihoods[0], rounds=25)[0] / SEABEDS, baseline()))
    seconds, slow = np.min(times, axis=0)
    benchmark.extra_info["times_baseline"] = slow / seconds
    figures[f"One thread, {_core.instruction_set()}"] = (
        f"{slow / seconds:.0f} times the baseline "
        f"({seconds * 1e6:.1f} µs against {slow * 1e3:.2f} ms)"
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
    unknown = ga.ReflectionPlan(env.water, bands, *geometry, method=method).nodes
    figures[f"Nodes, {name} at {bands} Hz, {method}"] = f"{known} for its seabed, {unknown} for any"
