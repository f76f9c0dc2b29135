"""What uncertain water and a slope cost, over the same field under exact, level water.

python benchmarks/ocean.py
"""

from time import perf_counter

import numpy as np

import geoacoustic as ga

PRIOR = {"max_depth": 20, "interfaces": 2, "cp": [1500, 1900], "density": 1700, "alpha_p": 0.3}
ROWS = np.linspace(0, 100, 30)
LEVEL = {"speed": np.c_[ROWS, 1515 + 6 * np.tanh((30 - ROWS) / 15)], "density": 1025, "depth": 100}
WATERS = {
    "uncertain": LEVEL | {"speed_sigma": 1.5, "speed_correlation": 20},
    "sloping": LEVEL | {"depth": None, "bathymetry": [[0, 100], [10_000, 92]]},
}
PHONES, RANGES = np.linspace(10, 85, 16), np.linspace(500, 10_000, 200)
CURVES = {"frequency": np.tile(np.linspace(200, 400, 20), 3), "mode": np.repeat([1, 2, 3], 20)}
DATA = {
    "field": {"frequencies": [200, 300, 400], "depths": PHONES, "pressure": np.ones((3, 16))}
    | {"solver": "modes", "range": [4000, 5000], "source_depth": [40, 60]},
    "loss": {"frequency": 400, "depth": PHONES[::4].repeat(200), "range": np.tile(RANGES, 4)}
    | {"loss": np.full(800, 60), "source_depth": 50, "level": [-9, 9], "averaging": 500},
    "dispersion": CURVES | {"time": np.full(60, 3.0), "range": [4000, 5000], "sigma": 0.01},
}


def seconds(kind, water):
    run = {"data": {"kind": kind} | DATA[kind], "water": water, "prior": PRIOR}
    likelihood = ga.LogLikelihood(run)
    rows = np.random.default_rng(0).uniform(*likelihood.bounds.T, (300, len(likelihood.names)))
    rows[:, [1, 3]] /= 2  # the thicknesses
    rows[:, 4] = 1700 + (rows[:, 4] - 1500) / 2  # so that the half-space traps modes
    times = []
    for _ in range(4):
        start = perf_counter()
        assert np.isfinite(likelihood(rows)).all()
        times.append(perf_counter() - start)
    return min(times) / len(rows)


for kind in DATA:
    base = seconds(kind, LEVEL)
    ratios = ", ".join(f"{name} {seconds(kind, w) / base:.1f} times" for name, w in WATERS.items())
    print(f"{kind}: {base * 1e6:.0f} µs; {ratios}")
