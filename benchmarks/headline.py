"""Measures the jobs of the README's table on this machine. It needs no outside data.

python benchmarks/headline.py [kernel] [site] [grains] [line] [calibration]
"""

import sys
import time
import timeit
import warnings
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np

import calibration as calibrating
import geoacoustic as ga
import sites
from geoacoustic import _core
from problems import (
    BANDS,
    FIVE_LAYERS,
    HEIGHT,
    PRIOR,
    RANGES,
    WATER,
    auv_plan,
    baseline_seconds,
    noisy_data,
    six_layers,
)

PINGS, DRAWS, BATCH, TURNS = 20, 60, 2000, 5


def kernel():
    random, plan = np.random.default_rng(0), auv_plan()
    observed = noisy_data(plan, six_layers(random), random)
    batch = ga.SeabedBatch.from_seabeds([six_layers(random) for _ in range(BATCH)])
    timer = timeit.Timer(
        lambda: plan.log_likelihood(batch, observed, 0.03), timer=time.process_time
    )
    ratios = [baseline_seconds() * BATCH / min(timer.repeat(15, 1)) for _ in range(TURNS)]
    return (
        f"The reflection likelihood, on one thread with {_core.instruction_set()}",
        f"{np.median(ratios):.0f} times as fast as vectorised NumPy",
    )


def cost(evaluations, seconds):
    if np.isinf(evaluations):
        return f"Not converged in {seconds:.0f} s of processor time"
    return f"{evaluations / 1e6:.1f} million evaluations, in {seconds:.0f} s of processor time"


def site():
    spent = sites.invert(FIVE_LAYERS, BANDS, PRIOR, np.random.default_rng(0), 5e7)
    return "A five-layer site, from spherical-wave reflection", cost(*spent)


def grains():
    return "Nine grain-shearing layers, in eight bands", cost(*sites.sonnemann())


def line():
    """The second layer thins along the line, and a fault halfway drops all below the first."""
    random, plan, seabeds = np.random.default_rng(0), auv_plan(), []
    first, second, *others = FIVE_LAYERS.layers
    for along in np.linspace(0, 1, PINGS):
        top = replace(first, thickness=first.thickness + 0.4 * (along > 0.5))
        below = replace(second, thickness=second.thickness - 0.3 * along)
        seabeds.append(ga.Seabed([top, below, *others], FIVE_LAYERS.halfspace))
    data = {"kind": "reflection", "frequencies": BANDS, "ranges": RANGES, "height": HEIGHT}
    data |= {"magnitude": [noisy_data(plan, seabed, random) for seabed in seabeds]}
    data |= {"bandwidth": 75.0, "sigma": 0.03}
    start = time.process_time()
    speed = ga.track(data=data, water=WATER, prior=PRIOR, progress=False)["summary"]["cp"]
    seconds = time.process_time() - start
    lower, _, upper = speed.transpose("quantile", ...).values
    truth = np.array([seabed.profile("cp", speed["depth"].values) for seabed in seabeds])
    return (
        f"A survey line of {PINGS} five-layer sites, with a fault",
        f"{seconds / PINGS:.0f} s of processor time a ping. The 95% intervals hold "
        f"{np.mean((lower <= truth) & (truth <= upper)):.0%} of the true speeds",
    )


def calibration():
    ranks = [calibrating.site(calibrating.reflection, 1, seed)[0] for seed in range(DRAWS)]
    return (
        f"Calibration, over {DRAWS} small seabeds from the prior",
        f"The 95% intervals hold {np.mean(np.abs(np.array(ranks) - 0.5) < 0.475):.0%} of the truth",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (kernel, site, grains, line, calibration)}
    if {*sys.argv[1:]} - jobs.keys():
        sys.exit(__doc__)
    print("| Job | Figure |\n| --- | --- |")
    for name in sys.argv[1:] or jobs:
        with redirect_stdout(sys.stderr):  # progress stays out of the table
            row = jobs[name]()
        print("|", " | ".join(row), "|", flush=True)
