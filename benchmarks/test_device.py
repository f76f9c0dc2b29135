import time
from functools import partial
from timeit import repeat

import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic import _core
from geoacoustic.runs.run import Run
from geoacoustic.runs.stages import site_sampler
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.filter import Outcome, ParticleFilter
from problems import (
    BANDS,
    FIVE_LAYERS,
    HEIGHT,
    PRIOR,
    RANGES,
    WATER,
    auv_plan,
    noisy_data,
    six_layers,
)

DEVICES, REASON = _core.cuda_devices()
PARTICLES, SWEEPS = 4096, 4  # more sweeps would raise the share, but emulation is slow


@pytest.mark.skipif(not DEVICES, reason=REASON)
@pytest.mark.parametrize("count", [256, 4096, 65536])
def test_a_device_against_every_core(count, figures):
    random, plan = np.random.default_rng(0), auv_plan()
    seabeds = [six_layers(random) for _ in range(256)]
    batch = ga.SeabedBatch.from_seabeds(seabeds * (count // 256))
    call = partial(plan.log_likelihood, batch, noisy_data(plan, seabeds[0], random), 0.03, None)
    cpu, cuda = (min(repeat(partial(call, device=d), number=1)) for d in ("cpu", "cuda"))
    figures[f"CUDA, {count} seabeds"] = f"{cpu / cuda:.1f} times the CPU"


def test_the_share_of_a_filter_that_a_device_takes(monkeypatch, figures):
    """One ping on one thread, after another that a full inversion starts."""
    monkeypatch.setenv("GEOACOUSTIC_EMULATE_CUDA", "1")
    random, plan, world = np.random.default_rng(0), auv_plan(), World(threads=1)
    data = {"kind": "reflection", "frequencies": BANDS, "ranges": RANGES, "height": HEIGHT}
    data |= {"magnitude": [noisy_data(plan, FIVE_LAYERS, random) for _ in range(2)]}
    tables = {"data": data | {"bandwidth": 75.0, "sigma": 0.03}, "water": WATER, "prior": PRIOR}
    run = Run.load(None, tables | {"track": {"particles": PARTICLES, "sweeps": SWEEPS}})
    first, second = run.observations(0), run.observations(1)
    site = site_sampler(run, first, world, 0)
    while not site.finished:
        site.step()
    rows, seconds, medians = site.draws().rows, {}, {}
    for device in ("cpu", "cuda"):
        settings = run.sampler.model_copy(update={"device": device})
        cloud = ParticleFilter(run.prior, settings, run.track, world, 0)
        cloud.start(first, rows, Outcome(rows, 0, 0, False))
        before, start = _core.device_traffic(), time.perf_counter()
        outcome = cloud.assimilate(second, 1)
        seconds[device] = time.perf_counter() - start
        medians[device] = np.quantile(outcome.rows[..., 1], [0.1, 0.5, 0.9]).round(1)
    used = {name: count - before[name] for name, count in _core.device_traffic().items()}
    host = seconds["cuda"] - used["nanoseconds"] / 1e9
    before = _core.device_traffic()
    cloud._cloud.run(1, 1)
    sweep = {name: count - before[name] for name, count in _core.device_traffic().items()}
    figures["A filter's time in the device's calls"] = (
        f"{1 - host / seconds['cuda']:.1%} under emulation. The rest takes {host:.2f} s, and the "
        f"CPU alone {seconds['cpu']:.2f} s: a share of {1 - host / seconds['cpu']:.0%}, and at "
        f"most {seconds['cpu'] / host:.1f} times the speed"
    )
    figures["Each sweep of the particles"] = (
        f"{sweep['launches']} launches, {sweep['bytes_sent'] / 1e6:.0f} MB sent and "
        f"{sweep['bytes_returned'] / 1e6:.0f} MB returned. Each ping sends "
        f"{used['bytes_kept'] / 1e3:.0f} kB of data"
    )
    figures["Quantiles of the particles' log-likelihoods"] = f"{medians}"
