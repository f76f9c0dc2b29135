"""Whole-track measurements, which take minutes each.

python benchmarks/tracks.py accuracy RUN.toml TRUTH -o OUT.nc   coverage, error and cost
python benchmarks/tracks.py agreement RUN.toml OUT.nc PING...   the filter against single sites
python benchmarks/tracks.py ranks [--pings N] [--budget N]      two MPI ranks against one
python benchmarks/tracks.py memory                              1,700 pings against 170
mpiexec -n 2 python benchmarks/tracks.py messages               what the filter sends at a ping
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import tomli_w

import geoacoustic as ga
from geoacoustic.io.table import write_table
from geoacoustic.runs.run import Run
from geoacoustic.runs.stages import site_sampler
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.filter import Outcome, ParticleFilter
from problems import BANDS, HEIGHT, PRIOR, RANGES, WATER, auv_plan, noisy_data


def true_speeds(path, depths):
    """By ping and depth, from a JSON list of environments or from Dettmer's table of layers."""
    if path.suffix == ".json":
        seabeds = [ga.Environment.from_dict(e).seabed for e in json.loads(path.read_text())]
        return np.array([seabed.profile("cp", depths) for seabed in seabeds])
    speeds = []
    for line in path.read_text().splitlines():
        count, *values = map(float, line.split())
        layers = np.reshape(values[: 4 * int(count)], (-1, 4))
        media = np.r_[layers[:, 1], values[layers.size]]
        speeds.append(media[np.searchsorted(np.cumsum(layers[:, 0]), depths)])
    return np.array(speeds)


def accuracy(arguments):
    start = time.process_time()
    result = ga.track(arguments.run, output=arguments.output, force=True)
    seconds = time.process_time() - start
    lower, median, upper = result["summary"]["cp"].transpose("quantile", ...).values
    pings = result["summary"]["ping"].values
    truth = true_speeds(arguments.truth, result["summary"]["depth"].values)[pings - 1]
    held, error = (lower <= truth) & (truth <= upper), np.abs(median - truth)
    print(f"coverage {held.mean():.1%}, mean error {error.mean():.1f} m/s")
    evaluations = result.attrs["likelihood_evaluations"] / len(pings)
    print(f"{seconds / len(pings):.1f} s of CPU and {evaluations:.2g} evaluations a ping")
    print(f"{result.attrs['flagged_pings']} pings flagged. The three sharpest changes:")
    for at in np.argsort(-np.abs(np.diff(truth, axis=0)).mean(axis=1))[:3]:
        for i in range(at, min(at + 3, len(pings))):
            print(f"  ping {pings[i]}: {held[i].mean():.0%}, {error[i].mean():.1f} m/s")


def agreement(arguments):
    run, filtered = Run.load(arguments.run, {}), ga.open_result(arguments.output)
    numbers = [station.ping for station in run.data.stations]
    for ping in arguments.pings:
        observations = run.observations(numbers.index(ping))
        sampler = site_sampler(run, observations, World(), seed=ping)
        while not sampler.finished:
            sampler.step()
        draws = sampler.draws()
        alone = np.quantile(draws.profiles(run.depths)["cp"], [0.025, 0.5, 0.975], axis=(0, 1))
        found = filtered["summary"]["cp"].sel(ping=ping).values
        width = alone[2] - alone[0]
        interfaces = filtered["posterior"]["interfaces"].sel(ping=ping).mean()
        print(
            f"ping {ping} (converged: {sampler.converged}): medians differ by "
            f"{np.mean(np.abs(found[1] - alone[1]) / width):.0%} of the interval, width ratio "
            f"{np.median((found[2] - found[0]) / width):.2f}, interfaces "
            f"{interfaces:.1f} against {draws.interfaces.mean():.1f}",
            flush=True,
        )


def write_line(folder, pings, wander=0.0, **tables):
    """A slowly thickening layer, as a run file and its data. The height strays by `wander` (m)."""
    random, rows = np.random.default_rng(0), []
    plan_at = lru_cache(maxsize=1)(auv_plan)
    for ping in range(1, pings + 1):
        height = HEIGHT + wander * np.sin(ping / 3)
        mud = ga.Layer(thickness=1 + ping / 1000, cp=1490, density=1400, alpha_p=0.1)
        seabed = ga.Seabed([mud], ga.Layer(cp=1700, density=1900, alpha_p=0.3))
        data = noisy_data(plan_at(height), seabed, random)
        columns = np.broadcast_arrays(ping, height, BANDS[:, None], RANGES, data)
        rows.append(np.reshape(columns, (len(columns), -1)))
    names = ("ping", "height", "frequency", "range", "magnitude")
    write_table(folder / "line.csv", dict(zip(names, np.hstack(rows), strict=True)), force=True)
    data = {
        "kind": "reflection",
        "file": "line.csv",
        "bandwidth": 75.0,
        "sigma": 0.03,
    }
    water = {"speed": WATER.speed, "density": WATER.density}
    (folder / "line.toml").write_text(
        tomli_w.dumps({"data": [data], "water": water, "prior": PRIOR, **tables})
    )


def timed_track(folder, name, launcher=(), threads=1):
    """The seconds and the peak memory (MB) of one command."""
    command = [*launcher, sys.executable, "-m", "geoacoustic", "track", "line.toml", "-q"]
    start = time.perf_counter()
    process = subprocess.Popen([*command, "-o", name, "--threads", str(threads)], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit("the track failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def ranks(arguments):
    """On a line where every ping has a geometry of its own."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_line(folder, arguments.pings, 2.0, sampler={"max_evaluations": arguments.budget})
        one, _ = timed_track(folder, "one.nc", ("mpiexec", "-n", "1"))
        two, _ = timed_track(folder, "two.nc", ("mpiexec", "-n", "2"))
        with (
            ga.open_result(folder / "one.nc") as alone,
            ga.open_result(folder / "two.nc") as shared,
        ):
            same = alone.identical(shared)
    print(f"two ranks: {one / two:.2f} times the speed of one ({one:.0f} s)")
    print("the results are identical" if same else "the results DIFFER")
    sys.exit(not same)


def messages(_):
    from mpi4py import MPI

    sizes = []

    class Counting(MPI.Intracomm):
        def Allreduce(self, sent, received):
            sizes.append(sent.nbytes)
            super().Allreduce(sent, received)

    comm = Counting(MPI.COMM_WORLD)
    with tempfile.TemporaryDirectory() as name:
        write_line(Path(name), 2, sampler={"max_evaluations": 500_000})
        run, world = Run.load(Path(name) / "line.toml", {}), World(comm, 1)
    first, second = (run.observations(index) for index in range(2))
    sampler, cloud = (
        site_sampler(run, first, world, 0),
        ParticleFilter(run.prior, run.sampler, run.track, world, 0),
    )
    while not sampler.finished:
        sampler.step()
    cloud.start(first, sampler.draws().rows, Outcome(sampler.draws().rows, 0, 0, False))
    sizes.clear()
    cloud.assimilate(second, 1)
    report = f"a ping takes {len(sizes)} sums over ranks, of {sum(sizes) / 1e6:.2f} MB in all"
    for size in (8, 10**6):
        message = np.zeros(size // 8)
        seconds = timeit.timeit(partial(world.total, message), number=200) / 200
        report += f"\na sum of {size} bytes takes {seconds * 1e6:.0f} µs"
    if world.leads:
        print(report)


def memory(_):
    # The least effort for each ping, since only the length of the line is at issue.
    cheap = {"sampler": {"max_evaluations": 1000}, "track": {"method": "independent"}}
    peaks = []
    for pings in (170, 1700):
        with tempfile.TemporaryDirectory() as name:
            write_line(Path(name), pings, **cheap)
            peaks.append(timed_track(Path(name), "out.nc")[1])
    print(f"peak memory: {peaks[1]:.0f} MB, {peaks[1] / peaks[0]:.2f} times that for 170 pings")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    parsers = {
        task: commands.add_parser(task.__name__)
        for task in (accuracy, agreement, ranks, messages, memory)
    }
    for task, subparser in parsers.items():
        subparser.set_defaults(task=task)
    for task in (accuracy, agreement):
        parsers[task].add_argument("run", type=Path)
    parsers[accuracy].add_argument("truth", type=Path)
    parsers[accuracy].add_argument("-o", "--output", type=Path)
    parsers[agreement].add_argument("output", type=Path)
    parsers[agreement].add_argument("pings", type=int, nargs="+")
    parsers[ranks].add_argument("--pings", type=int, default=40)
    parsers[ranks].add_argument("--budget", type=int, default=2_000_000, help="for each ping")
    chosen = parser.parse_args()
    chosen.task(chosen)
