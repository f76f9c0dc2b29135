"""Simulation-based calibration: draw a seabed from the prior, simulate, invert, and rank the truth.

python benchmarks/calibration.py reflection|rival|auv|dispersion|field|filter DRAWS [--first N]

`auv` is the full-size problem, and the rest are small. With honest intervals the ranks are uniform.
`rival` has one tone at steep angles, which leaves many modes. Unconverged runs are kept.
`--longer 4` asks for four times the effective samples, to see whether that widens the intervals.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from scipy import stats

import geoacoustic as ga
import problems
from geoacoustic.sampling import site as stopping
from geoacoustic.sampling.diagnostics import MIN_ESS, MIN_TAIL_ESS

WATER = ga.Water(speed=1500.0, density=1025.0, depth=40.0)
BOUNDS = {"cp": [1550.0, 1850.0], "density": [1300.0, 2100.0]}
SHALLOW = BOUNDS | {"max_depth": 1.5, "interfaces": [0, 2], "alpha_p": 0.2}
RIVAL = SHALLOW | {"max_depth": 3.0, "interfaces": 1}
DEEP = BOUNDS | {"max_depth": 12.0, "interfaces": [0, 1], "alpha_p": 0.5}
CELLS = [10, 50, 90]  # of the profile's 100
BANDS = {"frequencies": [400.0, 800.0], "ranges": np.linspace(4, 40, 16), "height": 16.0}
CURVES = {"frequencies": np.tile(np.linspace(120, 260, 8), 2), "modes": np.repeat([1, 2], 8)}
PHONES = np.linspace(3, 37, 12)


def draw(prior, random):
    count = random.integers(np.min(prior["interfaces"]), np.max(prior["interfaces"]) + 1)
    depths = np.sort(random.uniform(0, prior["max_depth"], count))
    media = [
        ga.Layer(
            thickness=h,
            alpha_p=prior["alpha_p"],
            **{k: random.uniform(*v) for k, v in BOUNDS.items()},
        )
        for h in (*np.diff(depths, prepend=0), np.inf)
    ]
    return ga.Seabed(media[:-1], media[-1])


@cache
def reflection_plan():
    return ga.ReflectionPlan(WATER, **BANDS, tol=1e-5)


def reflection(seabeds, random):
    clean = reflection_plan().predict(ga.SeabedBatch.from_seabeds(seabeds))
    noisy = random.normal(clean, 0.03)
    return {"kind": "reflection", **BANDS, "magnitude": noisy.squeeze(), "sigma": 0.03}, {}


def rival(seabeds, random):
    geometry = {"frequencies": [1500.0], "angles": np.linspace(70, 90, 12)}
    clean = ga.ReflectionPlan.plane(WATER, **geometry).predict(ga.SeabedBatch.from_seabeds(seabeds))
    data = {"magnitude": random.normal(clean[0], 0.005), "sigma": 0.005}
    return {"kind": "reflection", "wave": "plane", **geometry, **data}, {}


def auv(seabeds, random):
    geometry = {"frequencies": problems.BANDS, "ranges": problems.RANGES}
    geometry |= {"height": problems.HEIGHT, "bandwidth": 75.0}
    plan = ga.ReflectionPlan(problems.WATER, **geometry, tol=1e-5)
    noisy = problems.noisy_data(plan, seabeds[0], random)
    return {"kind": "reflection", **geometry, "magnitude": noisy, "sigma": 0.03}, {}


def dispersion(seabeds, random):
    truth = {"range": random.uniform(2900, 3100), "time_shift": random.uniform(-0.1, 0.1)}
    speeds = ga.DispersionPlan(WATER, **CURVES, tol=1e-3).predict(
        ga.SeabedBatch.from_seabeds(seabeds)
    )
    times = random.normal(truth["range"] / speeds[0] + truth["time_shift"], 0.003)
    data = {
        "frequency": CURVES["frequencies"],
        "mode": CURVES["modes"],
        "time": times,
        "sigma": 0.003,
    }
    return {"kind": "dispersion", **data, "range": [2900, 3100], "time_shift": [-0.1, 0.1]}, truth


def field(seabeds, random):
    truth = {"range": random.uniform(980, 1020), "source_depth": random.uniform(15, 25)}
    place = truth["source_depth"], PHONES, [truth["range"]]
    clean = ga.pressure_field(ga.Environment(WATER, seabeds[0]), 150, *place, solver="modes").T
    noisy = clean + 0.15 * np.sqrt(np.mean(np.abs(clean) ** 2)) * (
        random.standard_normal((*clean.shape, 2)) @ [1, 1j]
    )
    data = {"frequencies": [150], "depths": PHONES, "pressure": noisy, "solver": "modes"}
    return {"kind": "field", **data, "range": [980, 1020], "source_depth": [15, 25]}, truth


def ranks(result, seabed, truth):
    posterior = result["posterior"].to_dataset().isel(depth=CELLS)
    truth = truth | {name: seabed.profile(name, posterior["depth"].values) for name in BOUNDS}
    return np.hstack([(posterior[k].values < v).mean(axis=(0, 1)) for k, v in truth.items()])


def width(result):
    lower, _, upper = result["summary"]["cp"].isel(depth=CELLS).values
    return np.mean(upper - lower)


def site(kind, longer, seed):
    warnings.simplefilter("ignore")
    stopping.MIN_ESS, stopping.MIN_TAIL_ESS = longer * MIN_ESS, longer * MIN_TAIL_ESS
    random = np.random.default_rng(seed)
    if kind is auv:
        water, prior = problems.WATER, problems.PRIOR
        while (layers := random.poisson(prior["poisson_mean"])) > prior["interfaces"][1]:
            pass
        seabed = problems.from_the_prior(random, layers)
    else:
        water, prior = WATER, {reflection: SHALLOW, rival: RIVAL}.get(kind, DEEP)
        seabed = draw(prior, random)
    data, truth = kind([seabed], random)
    sampler = {"seed": seed, "max_evaluations": longer * 5e6}
    result = ga.invert(
        data=data, water=water, prior=prior, sampler=sampler, threads=1, progress=False
    )
    found, attrs = ranks(result, seabed, truth), result.attrs
    print(
        f"seed {seed}: {len(seabed.layers)} layers, {attrs['likelihood_evaluations']:.1e} "
        f"evaluations, R-hat {attrs['max_rhat']:.2f}, width {width(result):.1f}, "
        f"ranks {found.round(2).tolist()}",
        flush=True,
    )
    return found, attrs["converged"], width(result)


def line(seeds):
    """Every ping has a fresh seabed, so the filter meets a fault at each step."""
    random = np.random.default_rng(seeds[0])
    seabeds = [draw(SHALLOW, random) for _ in seeds]
    result = ga.track(data=reflection(seabeds, random)[0], water=WATER, prior=SHALLOW)
    pings = (result.isel(ping=i) for i in range(len(seabeds)))
    return [
        (ranks(p, s, {}), 1 - p["sample_stats"]["flagged"].item(), width(p))
        for p, s in zip(pings, seabeds, strict=True)
    ]


if __name__ == "__main__":
    kinds = {kind.__name__: kind for kind in (reflection, rival, auv, dispersion, field)} | {
        "filter": None
    }
    parser = argparse.ArgumentParser()
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("draws", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--longer", type=int, default=1)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    seeds, kind = range(arguments.first, arguments.first + arguments.draws), kinds[arguments.kind]
    with ProcessPoolExecutor(arguments.processes) as pool:
        found, converged, widths = zip(
            *(pool.map(partial(site, kind, arguments.longer), seeds) if kind else line(seeds)),
            strict=True,
        )
    found = np.array(found)
    print(f"{arguments.kind}: {len(found)} draws, of which {sum(converged)} converged")
    for level in (0.95, 0.5):
        # One draw's quantities are correlated, so the error comes from the draws.
        held = np.mean(np.abs(found - 0.5) < level / 2, axis=1)
        print(f"{level:.0%} intervals hold {held.mean():.1%} ± {100 * stats.sem(held):.1f}")
    print(f"the speed's 95% intervals are {np.mean(widths):.1f} m/s wide")
    print("ranks in ten bins:", np.histogram(found, 10, (0, 1))[0])
    chances = stats.kstest(found, "uniform", axis=0).pvalue
    print("Kolmogorov-Smirnov p of each quantity:", chances.round(2))
