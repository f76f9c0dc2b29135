"""How `geoacoustic warp` fares on simulated recordings in random waveguides.

python benchmarks/warping.py shots [CASES]   the modes' numbers, and the points' stated errors
python benchmarks/warping.py calls [CASES]   unknown sweeps, inverted for their range
"""

import sys
import time
import warnings
from tempfile import TemporaryDirectory

import numpy as np
from scipy import signal

import geoacoustic as ga
from geoacoustic.forward.waveform import propagate
from geoacoustic.processing.warping import NoModesError
from geoacoustic.simulation.modes import true_curves

LEAD = 0.8  # s of noise before the water wave
PRIOR = {"max_depth": 30, "interfaces": [0, 1], "cp": [1450, 2200], "density": [1300, 2300]}


def waveguide(random):
    """20 to 150 m deep. Half have soft seabeds, and a third have a thermocline."""
    depth, speed = random.uniform([20, 1450], [150, 1520])
    profile = speed
    if random.random() < 1 / 3:
        top, drop = random.uniform([0.15, 5], [0.45, 25])
        profile = [[top * depth, speed + drop], [(top + 0.2) * depth, speed]]
        speed += drop * (top + 0.1)

    def sediment(low, high, **keys):
        ratio = random.uniform(low, high)
        density = min(1450 + 2500 * (ratio - 0.98), 2200) * random.uniform(0.92, 1.08)
        loss = random.uniform(0.02, 0.08) if ratio < 1.02 else random.uniform(0.05, 0.3)
        return ga.Layer(cp=speed * ratio, density=density, alpha_p=loss, **keys)

    thickness = random.uniform(2, 12)
    layers, halfspace = (
        ([], sediment(1.04, 1.1)),
        ([sediment(0.98, 1.03, thickness=thickness)], sediment(1.08, 1.25)),
        ([], sediment(1.1, 1.4)),
        ([sediment(1.06, 1.15, thickness=2 * thickness)], sediment(1.2, 1.45)),
    )[random.integers(4)]
    water = ga.Water(speed=profile, density=1025, depth=depth)
    return ga.Environment(water, ga.Seabed(layers, halfspace)), speed


def noisy(samples, rate, band, snr, random):
    """Adds red noise and up to two tones. `snr` (dB) is within the band, while the signal lasts."""
    hertz = np.fft.rfftfreq(4 * len(samples), 1 / rate)
    shape = np.maximum(hertz, 3) ** -random.uniform(0.3, 1)
    shape /= np.sqrt(np.sum(shape[(hertz > band[0]) & (hertz < band[1])] ** 2) / len(hertz))
    noise = np.fft.irfft(shape * np.fft.rfft(random.standard_normal(4 * len(samples))))
    noise, times = noise[: len(samples)], np.arange(len(samples)) / rate
    for _ in range(random.integers(3)):
        noise += random.uniform(0.5, 3) * np.sin(2 * np.pi * random.uniform(*band) * (times + 1))
    energy = np.cumsum(samples**2)
    first, last = np.searchsorted(energy, [0.01 * energy[-1], 0.99 * energy[-1]])
    return samples + noise * np.sqrt(energy[-1] / (last - first + 1) / 10 ** (snr / 10))


def shot(seed):
    """A recording, what the user would say of it, and its true curves."""
    random = np.random.default_rng(seed)
    env, speed = waveguide(random)
    depth, distance = env.water.depth, random.uniform(2000, 20_000)
    band = random.uniform(8, 30), np.clip(random.uniform(8, 14) * speed / depth, 120, 500)
    rate, start = round(2.5 * band[1]), distance / speed - LEAD
    # A decaying pulse of 1 to 4 ms, so not quite an impulse.
    source = np.exp(-np.arange(40) / rate / random.uniform(1e-3, 4e-3))
    depths = random.uniform([0.1, 0.5], [0.95, 1]) * depth
    count = round((2 * LEAD + 0.25 * distance / speed) * rate)
    samples = propagate(env, source, rate, band, distance, depths, start, count)
    truth = true_curves(env, np.geomspace(*band, 400), None, distance, -start)
    turn = np.exp(-2j * np.pi * np.outer(truth["frequency"], np.arange(40) / rate)) * source
    truth["time"] += (turn @ np.arange(40) / turn.sum(axis=1)).real / rate
    told = {"range": distance * random.uniform(0.9, 1.1), "water_depth": depth}
    samples = noisy(samples, rate, band, random.uniform(5, 25), random)
    return (samples, rate), told | {"water_speed": speed}, truth


def call(seed):
    """As `shot`, for a whale's curved sweep, up or down, over a uniform seabed. Also its range."""
    random = np.random.default_rng(seed)
    depth, distance, speed, ratio = random.uniform([40, 6000, 1440, 1.1], [70, 18_000, 1500, 1.25])
    seabed = ga.Seabed([], ga.Layer(cp=speed * ratio, density=1900, alpha_p=0.1))
    env = ga.Environment(ga.Water(speed=speed, density=1025, depth=depth), seabed)
    low, octaves, duration, bend = random.uniform([60, 0.7, 0.5, 0.3], [100, 1.3, 1.5, 0.8])
    rate, start = 800, distance / speed - LEAD
    share = np.linspace(0, 1, round(duration * rate))
    law = low * 2 ** (octaves * ((1 - bend) * share + bend * share**3))
    law = law[:: random.choice([1, -1])]
    source = np.sin(2 * np.pi * np.cumsum(law) / rate) * signal.windows.tukey(len(law), 0.2)
    depths = random.uniform([0.15, 0.9], [0.4, 1]) * depth
    count = round((2 * LEAD + duration + 0.15 * distance / speed) * rate)
    band = 0.7 * law.min(), 1.2 * law.max()
    samples = propagate(env, source, rate, band, distance, depths, start, count)
    truth = true_curves(env, np.geomspace(*band, 400), None, distance, -start)
    turn = np.exp(-2j * np.pi * np.outer(truth["frequency"], share * duration)) * source
    truth["time"] += (turn @ share / turn.sum(axis=1)).real * duration
    told = {"range": distance * random.uniform(0.9, 1.1), "water_depth": depth}
    samples = noisy(samples, rate, band, random.uniform(10, 20), random)
    return (samples, rate), told | {"water_speed": speed}, truth, distance


def judged(found, truth):
    """Each point's miss (s), and the modes that lie nearest to another's true curve."""
    mode, hertz, seconds = (found[name].values for name in ("mode", "frequency", "time"))
    misses = np.full((max(int(truth["mode"].max()), mode.max()), len(mode)), np.inf)
    for number in np.unique(truth["mode"]):
        curve = (truth[name][truth["mode"] == number] for name in ("frequency", "time"))
        misses[int(number) - 1] = seconds - np.interp(hertz, *curve, left=np.inf)
    nearest = {m: np.median(np.abs(misses[:, mode == m]), axis=1).argmin() + 1 for m in {*mode}}
    return misses[mode - 1, np.arange(len(mode))], [int(m) for m in nearest if nearest[m] != m]


def survey(cases):
    """Prints a line for each (seed, case), and then the totals."""
    counts, warned, wrong, misses, errors, spent = [], [], [], [], [], 0.0
    for seed, (recording, told, truth) in cases:
        begun = time.process_time()
        try:
            with warnings.catch_warnings(action="ignore"):
                found = ga.warp(recording, progress=False, **told)
        except NoModesError:
            found = None
        spent += time.process_time() - begun
        counts.append(0 if found is None else len(np.unique(found["mode"])))
        if found is None:
            print(f"{seed}: no modes")
            continue
        miss, misnumbered = judged(found, truth)
        warned.append("cautions" in found.attrs)
        wrong.append(bool(misnumbered))
        misses.append(np.abs(miss))
        errors.append(found["error"].values)
        print(
            f"{seed}: {told['water_depth']:.0f} m, {told['range'] / 1000:.0f} km, modes "
            f"{np.unique(found['mode'])}, {np.mean(misses[-1] < 2 * errors[-1]):.0%} of "
            f"{len(miss)} points within two errors, misnumbered {misnumbered}, warned {warned[-1]}",
            flush=True,
        )
    miss, error = np.concatenate(misses), np.concatenate(errors)
    print(f"two modes or more: {np.sum(np.array(counts) >= 2)} of {len(counts)}")
    print(f"warned: {sum(warned)}; misnumbered: {sum(wrong)}", end="; ")
    print(f"misnumbered with no warning: {np.sum(np.array(wrong) & ~np.array(warned))}")
    print(f"within twice the stated error: {np.mean(miss < 2 * error):.1%} of {len(miss)} points")
    print(f"median miss {1e3 * np.median(miss):.1f} ms, and error {1e3 * np.median(error):.1f} ms")
    print(f"{spent / len(counts):.1f} s of processor time for each recording")


def ranges(seeds):
    """Prints each call's true range beside its 95% interval."""
    held = 0
    for seed in seeds:
        recording, told, truth, distance = call(seed)
        with warnings.catch_warnings(action="ignore"), TemporaryDirectory() as folder:
            found = ga.warp(recording, progress=False, output=f"{folder}/curves.csv", **told)
            data = {"kind": "dispersion", "file": f"{folder}/curves.csv"}
            data |= {"range": [0.75 * told["range"], 1.25 * told["range"]]}
            water = {"depth": told["water_depth"], "speed": told["water_speed"], "density": 1025}
            run = {"data": data | {"autoregressive": [-0.5, 0.99]}, "water": water, "prior": PRIOR}
            result = ga.invert(run, sampler={"max_evaluations": 6e5}, threads=1, progress=False)
        low, _, high = result["summary"]["range"].values
        held += low < distance < high
        print(
            f"{seed}: modes {np.unique(found['mode'])}, misnumbered {judged(found, truth)[1]}, "
            f"warned {'cautions' in found.attrs}; "
            f"{distance:.0f} m in {low:.0f} to {high:.0f}; converged {result.attrs['converged']}",
            flush=True,
        )
    print(f"the interval holds the range in {held} of {len(seeds)}")


if __name__ == "__main__":
    if "calls" in sys.argv:
        ranges(range(1000, 1000 + int([*sys.argv, 4][2])))
    else:
        survey((seed, shot(seed)) for seed in range(1000, 1000 + int([*sys.argv, 10, 10][2])))
