"""The error of `geoacoustic warp` on simulated chirps in random waveguides.

python benchmarks/warping.py [SNR_DB [CASES]]
"""

import sys

import numpy as np

import geoacoustic as ga
from geoacoustic.simulation.modes import SimulatedRecording

CHIRP = [50.0, 250.0, 1.6]  # the towed source of Bonnel et al. (2020)


def misses(random, snr):
    """Each extracted mode's errors in time (s)."""
    depth, distance, speed = random.uniform([55, 4000, 1465], [100, 8000, 1510])
    layers = [
        ga.Layer(thickness=random.uniform(2, 12), cp=speed * ratio, density=density, alpha_p=alpha)
        for ratio, density, alpha in (
            (random.uniform(0.99, 1.04), 1550, 0.04),
            (random.uniform(1.06, 1.2), 1850, 0.1),
        )
    ]
    seabed = ga.Seabed(layers, ga.Layer(cp=random.uniform(1850, 2200), density=2100, alpha_p=0.1))
    water = ga.Water(speed=[[0, speed - 0.5], [depth, speed + 0.5]], density=1025, depth=depth)
    depths = {"source_depth": random.uniform(0.2, 0.9) * depth, "receiver_depth": depth - 1}
    keys = {"kind": "recording", "range": distance, "chirp": CHIRP, "snr": snr, **depths}
    recording, truth = SimulatedRecording.parse(keys, "case").record(
        ga.Environment(water, seabed), random
    )
    told = {
        "range": distance * random.uniform(0.95, 1.05),
        "water_depth": depth,
        "water_speed": speed,
    }
    found = ga.warp((recording.samples, recording.rate), chirp=CHIRP, progress=False, **told)
    errors = {}
    for mode, curve in found[["mode", "frequency", "time"]].groupby("mode"):
        hertz, times = (truth[name][truth["mode"] == mode] for name in ("frequency", "time"))
        errors[int(mode)] = curve["time"].values - np.interp(curve["frequency"], hertz, times)
    return errors


if __name__ == "__main__":
    snr, cases = float([*sys.argv, 0][1]), int([*sys.argv, 8, 8][2])
    everything = []
    for case in range(cases):
        errors = misses(np.random.default_rng(100 + case), snr)
        everything.append(np.concatenate([[], *errors.values()]))
        by_mode = {
            mode: round(1000 * float(np.sqrt(np.mean(e**2))), 1) for mode, e in errors.items()
        }
        print(f"case {case}: {everything[-1].size} points; ms rms by mode {by_mode}", flush=True)
    print(f"all: {1000 * np.sqrt(np.mean(np.concatenate(everything) ** 2)):.1f} ms rms")
