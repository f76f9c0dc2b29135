"""Calibration, as in calibration.py, of field data under uncertain water and of loss data.

python benchmarks/calibration_ocean.py water|loss DRAWS [--first N]

The true water is drawn from the whole Gaussian process, and not from the few functions that the
inversion keeps of it. The loss is over a slope, with a level and correlated errors. To be quick,
each ladder starts with one chain.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
from scipy import signal, stats

import geoacoustic as ga
from calibration import DEEP, PHONES, WATER, draw, ranks

SIGMA, CORRELATION = 1.5, 30.0
ROWS = np.linspace(0, 40, 41)
SLOPE = replace(WATER, depth=None, bathymetry=[[0.0, 40.0], [4000.0, 40.5]])
RANGES, DEPTHS, AVERAGING = np.arange(1000, 4000, 10.0), [12.0, 30.0], 250.0


def water(seabed, random):
    alike = np.exp(-(((ROWS - ROWS[:, None]) / CORRELATION) ** 2) / 2)
    speeds = random.multivariate_normal(np.full(41, WATER.speed), SIGMA**2 * alike, method="eigh")
    env = ga.Environment(replace(WATER, speed=np.c_[ROWS, speeds]), seabed)
    truth = {"range": random.uniform(1980, 2020), "source_depth": random.uniform(15, 25)}
    truth["bow"] = random.uniform(-2, 2)
    ranges = truth["range"] + truth["bow"] * (1 - np.linspace(-1, 1, len(PHONES)) ** 2)
    place = truth["source_depth"], PHONES, ranges
    clean = ga.pressure_field(env, 200, *place, solver="modes").diagonal()[None]
    noise = random.standard_normal((*clean.shape, 2)) @ [1, 1j]
    noisy = clean + 0.12 * np.sqrt(np.mean(np.abs(clean) ** 2)) * noise
    data = {"kind": "field", "frequencies": [200], "depths": PHONES, "pressure": noisy}
    data |= {"solver": "modes", "range": [1980, 2020], "source_depth": [15, 25], "bow": [-2, 2]}
    stated = vars(WATER) | {"speed_sigma": SIGMA, "speed_correlation": CORRELATION}

    def more(posterior):
        drawn = posterior["water_speed"].interp(profile_depth=[5, 35]).values
        return (drawn < speeds[[5, 35]]).mean(axis=(0, 1))

    return data, stated, truth, more


def loss(seabed, random):
    truth = {"source_depth": random.uniform(18, 22), "level": random.uniform(-5, 5)}
    lag = random.uniform(0, 0.95) * random.integers(2)
    field = ga.pressure_field(
        ga.Environment(SLOPE, seabed), 120, truth["source_depth"], DEPTHS, RANGES
    )
    each = round(AVERAGING / 10)
    innovations = random.standard_normal((len(DEPTHS), len(RANGES) // each))
    innovations[:, 1:] *= np.sqrt(1 - lag**2)
    errors = signal.lfilter([1], [1, -lag], innovations).repeat(each, axis=1)
    losses = truth["level"] - 20 * np.log10(np.abs(field)) + errors
    data = {"kind": "loss", "frequency": 120.0, "loss": losses.ravel(), "averaging": AVERAGING}
    data |= {"depth": np.repeat(DEPTHS, len(RANGES)), "range": np.tile(RANGES, len(DEPTHS))}
    return data | {"source_depth": [18, 22], "level": [-5, 5]}, SLOPE, truth, lambda _: []


def site(kind, seed):
    random = np.random.default_rng(seed)
    seabed = draw(DEEP, random)
    data, stated, truth, more = kind(seabed, random)
    sampler = {"seed": seed, "max_evaluations": 2e6, "temperatures": 1}
    result = ga.invert(
        data=data, water=stated, prior=DEEP, sampler=sampler, threads=1, progress=False
    )
    found = np.r_[ranks(result, seabed, truth), more(result["posterior"].to_dataset())]
    print(
        f"seed {seed}: {result.attrs['likelihood_evaluations']:.1e} evaluations, R-hat "
        f"{result.attrs['max_rhat']:.2f}, ranks {found.round(2).tolist()}",
        flush=True,
    )
    return found, result.attrs["converged"]


if __name__ == "__main__":
    kinds = {kind.__name__: kind for kind in (water, loss)}
    parser = argparse.ArgumentParser()
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("draws", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(arguments.first, arguments.first + arguments.draws)
    found, converged = zip(*(site(kinds[arguments.kind], seed) for seed in seeds), strict=True)
    found = np.array(found)
    print(f"{arguments.kind}: {len(found)} draws, of which {sum(converged)} converged")
    for level in (0.95, 0.5):
        held = np.mean(np.abs(found - 0.5) < level / 2, axis=1)
        print(f"{level:.0%} intervals hold {held.mean():.1%} ± {100 * stats.sem(held):.1f}")
    chances = stats.kstest(found, "uniform", axis=0).pvalue
    print("Kolmogorov-Smirnov p of each quantity:", chances.round(2))
