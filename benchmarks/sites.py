"""The cost of converging on simulated sites, with default settings.

python benchmarks/sites.py random [SEED...]   AUV data over draws from the prior, of 2 to 6 layers
python benchmarks/sites.py sonnemann          8 bands to 3,313 Hz over 9 grain-shearing layers
"""

import sys
import time
import warnings

import numpy as np

import geoacoustic as ga
from problems import BANDS, HEIGHT, PRIOR, RANGES, WATER, from_the_prior


def invert(seabed, bands, prior, random, budget):
    geometry = {"frequencies": bands, "ranges": RANGES, "height": HEIGHT, "bandwidth": 75.0}
    plan = ga.ReflectionPlan(WATER, **geometry, tol=1e-5)
    noisy = random.normal(plan.predict(ga.SeabedBatch.from_seabeds([seabed]))[0], 0.03)
    data = {"kind": "reflection", **geometry, "magnitude": noisy, "sigma": 0.03}
    start, sampler = time.process_time(), {"seed": 1, "max_evaluations": budget}
    result = ga.invert(data=data, water=WATER, prior=prior, sampler=sampler, progress=False)
    seconds = time.process_time() - start
    lower, _, upper = cp = result["summary"]["cp"]
    truth, attrs = seabed.profile("cp", cp["depth"].values), result.attrs
    print(
        f"{len(seabed.layers)} layers: {attrs['likelihood_evaluations']:.2e} evaluations, "
        f"{seconds:.0f} s of CPU, R-hat {attrs['max_rhat']:.2f}, "
        f"{'' if attrs['converged'] else 'NOT '}converged, "
        f"coverage {np.mean((lower <= truth) & (truth <= upper)).item():.0%}",
        flush=True,
    )
    return attrs["likelihood_evaluations"] if attrs["converged"] else np.inf, seconds


def random_sites(*seeds):
    spent = []
    for seed in map(int, seeds or range(10)):
        random = np.random.default_rng(seed)
        # A run that needs more than this cannot lower the median.
        spent.append(invert(from_the_prior(random, 2 + seed % 5), BANDS, PRIOR, random, 6e6)[0])
    print(f"median {np.median(spent):.2e}")


def sonnemann():
    random = np.random.default_rng(0)
    porosities = [0.78, 0.66, 0.52, 0.62, 0.45, 0.56, 0.42, 0.52, 0.46, 0.39]
    media = [
        ga.Layer.grain_shearing(
            thickness=h, porosity=p, gamma_p=1e7 * 30 ** ((0.8 - p) / 0.4), material_index=0.08
        )
        for h, p in zip([*random.uniform(0.4, 1.0, 9), np.inf], porosities, strict=True)
    ]
    prior = {"max_depth": 6.8, "interfaces": [0, 15], "poisson_mean": 8.0, "hamilton": True}
    prior |= {"sediment": "grain-shearing", "porosity": [0.3, 0.91], "gamma_p": [1e6, 5e8]}
    bands = [988.0, 1113.0, 1263.0, 1913.0, 2288.0, 2513.0, 3013.0, 3313.0]
    seabed = ga.Seabed(media[:-1], media[-1])
    return invert(seabed, bands, prior | {"material_index": [0.05, 0.15]}, random, 5e7)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.ConvergenceWarning)
    {"random": random_sites, "sonnemann": sonnemann}[sys.argv[1]](*sys.argv[2:])
