"""Times pykrak at its cheapest settings that meet an accuracy. It runs in pykrak's own environment.

Reads {"case", "modes", "accuracy"} as JSON from standard input, and prints seconds and settings.
"""

import itertools
import json
import sys
import time

import numpy as np
from pykrak.pykrak_env import FluidEnv

task = json.load(sys.stdin)
described, results = task["case"]["environment"], task["case"]["results"]
water, layers, base = (described[key] for key in ("water", "layers", "halfspace"))
edges = np.cumsum([0, water["depth"], *(layer["thickness"] for layer in layers)])
speeds = [np.array(water["speed"], float)[:, 1], *(np.full(2, float(m["cp"])) for m in layers)]
env = FluidEnv(
    [np.array(pair, float) for pair in itertools.pairwise(edges)],
    speeds,
    [np.full(2, medium["density"] / 1000) for medium in (water, *layers)],
    [np.zeros(2) for _ in speeds],
    *(0.0, 0.0, 0.0),
    *(float(base["cp"]), base["density"] / 1000, 0.0),
    "dbplam",
)


def solve(per_wavelength, least):
    """The seconds that it takes, and the largest error in group speed."""
    seconds, error = 0.0, 0.0
    for result in results:
        frequency, k = result["frequency"], result["k_real"]
        mesh = [max(least, int(per_wavelength * h * frequency / 1468)) for h in np.diff(edges)]
        # It is told where the wanted modes end, so that it finds no others.
        fastest = (
            4 * np.pi * frequency / sum(k[task["modes"] - 1 :][:2])
            if len(k) > task["modes"]
            else base["cp"]
        )
        start = time.process_time()
        found = env.get_modes(frequency, mesh, 0.0, 1400.0, float(fastest))[3]
        seconds += time.process_time() - start
        wanted = np.array(result["group_speed"][: task["modes"]])
        found = np.real(found[: len(wanted)])
        error = max(error, np.abs(found - wanted).max() if len(found) == len(wanted) else np.inf)
    return seconds, error


solve(10, 10)  # compiles
passing = []
for least in (10, 20, 40, 80, 160):
    for per_wavelength in (10, 20, 30, 40, 60, 80, 120, 160, 240, 320):
        if solve(per_wavelength, least)[1] <= task["accuracy"]:
            passing.append(
                (min(solve(per_wavelength, least)[0] for _ in range(3)), per_wavelength, least)
            )
            break
print(json.dumps(min(passing)))
