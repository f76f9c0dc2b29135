"""Random profiler lines with what misleads a picker, made without the package's simulator.

`python tests/hard_lines.py FIRST STOP` scores those seeds. Every fourth line is a waveform.
"""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

from geoacoustic.io.segy import Block, Headers, write_segy
from geoacoustic.processing.profiler import profiler

INTERVAL, SAMPLES = 66e-6, 400


@dataclass
class Line:
    samples: np.ndarray
    seabed: np.ndarray  # in samples, as are the rest
    beds: list
    width: float  # the pulse's standard deviation
    about: dict

    def write(self, path, **headers):
        x = 5e5 + np.arange(len(self.samples))
        headers = Headers.of(len(x), **{"interval": INTERVAL, "x": x, "y": 6e6} | headers)
        write_segy(path, [Block(headers, self.samples.astype(np.float32))], force=True)
        return path


def speckle(random, traces, width, patch):
    """A complex normal field of unit power, which lasts for `patch` traces and a pulse."""
    parts = random.standard_normal((2, traces, SAMPLES))
    parts = ndimage.gaussian_filter(parts, (0, patch, width / 2**0.5), mode="wrap")
    return (parts[0] + 1j * parts[1]) / parts.std() / 2**0.5


def hard_line(seed, traces=300, waveform=False):
    random, j, t = np.random.default_rng(seed), np.arange(traces), np.arange(SAMPLES)
    uniform = random.uniform

    def chance(probability):
        return bool(random.random() < probability)

    def wave():
        return np.sin(j / uniform(30, 120) + uniform(0, 7))

    def stretch():
        middle, half = uniform(0.2, 0.8) * traces, uniform(20, 60)
        return 1 / (1 + np.exp((np.abs(j - middle) - half) / uniform(0.5, 6)))

    about = {name: chance(0.3) for name in ("shoal", "fades", "flat", "heave", "logarithmic")}
    about |= {name: chance(0.5) for name in ("ringing", "multiples", "step", "jumps")}
    about["scattering"] = chance(0.7)
    width, patch = uniform(0.6, 1.5), uniform(0, 2.5)
    width += waveform  # so that its band fits
    depth = uniform(40, 150)
    seabed = depth + (0.3 if about["flat"] else uniform(5, 25)) * wave()
    if about["shoal"]:
        top = np.exp(-(((j - uniform(0, traces)) / (depth * uniform(0.8, 1.5))) ** 2))
        seabed += (uniform(3, 14) - seabed) * top
    heave = about["heave"] * uniform(0.5, 2) * np.sin(j * uniform(0.3, 1.2))
    seabed = seabed + heave
    thickness = uniform(20, 45) + uniform(0, 6) * wave()
    beds = [seabed + thickness * n for n in (1, 2.3)][: max(random.integers(3), about["fades"])]
    strength = 1 - about["fades"] * uniform(0.7, 1) * stretch()
    tail, sizes = uniform(5, 30), [uniform(0.4, 1.5), uniform(0.2, 0.6)]

    def echo(time, size, scattering):
        lag = t - time[:, None]
        field = np.exp(-((lag / width) ** 2) / 2) * (0.5 if scattering else 1)
        if scattering:
            shape = np.exp(-np.maximum(lag, 0) / tail) / (
                1 + np.exp(-np.clip(2 * lag / width, -50, 50))
            )
            field = field + scattering * shape * speckle(random, traces, width, patch)
        return field * np.reshape(size, (-1, 1)) * np.exp(2j * np.pi * random.random((traces, 1)))

    field = echo(seabed, strength, about["scattering"])
    for bed, size in zip(beds, sizes, strict=False):
        field += echo(bed, size, 0)
    if about["multiples"]:
        lag, loss = uniform(0, 8) * chance(0.6), uniform(0.35, 0.65)
        for n in range(1, 7):
            field += echo(
                seabed + n * (seabed + lag - 2 * heave), strength * loss**n, about["scattering"]
            )
    field += 10 ** uniform(-2.3, -1.1) * speckle(random, traces, width, 0)
    length = uniform(4, 8)
    field += 5.0 * (t < length)
    if about["ringing"]:
        beat = 1 + uniform(0, 0.9) * np.cos(t / uniform(0.7, 2))
        field += uniform(0.3, 1) * np.exp(-np.maximum(t - length, 0) / uniform(2, 8)) * beat
    gain = 10 ** (uniform(0, 0.3) * wave())[:, None] * (1 + t / SAMPLES * uniform(0, 2))
    if about["jumps"]:
        gain = gain * 10 ** (uniform(-0.6, 0.6) * (stretch() > 0.5))[:, None]
    if about["step"]:
        when = uniform(25, 200) + chance(0.3) * uniform(10, 40) * (j > uniform(0, traces))
        gain = gain * (1 + uniform(1, 7) * (t > when[:, None]))
    if waveform:
        return Line(np.real(field * gain * np.exp(0.5j * np.pi * t)), seabed, beds, width, about)
    envelope = np.minimum(np.abs(field) * gain, uniform(1.5, 6))
    if about["logarithmic"] and about["scattering"]:
        envelope = np.clip(np.round(15 + 7.5 * np.log10(envelope / envelope.max())), 0, 15)
    return Line(envelope, seabed, beds, width, about)


def score(line, result):
    """Counts of traces: all, unflagged, wrong among those, and right; of false reflectors; and of
    the beds' traces, all and found. Saturation alone does not count as a flag."""
    time, flag = result["horizon_time"].values / INTERVAL, result["horizon_time_flag"].values
    tolerance = 2 + 2 * line.width
    right, trusted = np.abs(time[0] - line.seabed) <= tolerance, flag[0] & ~(8 | 16) == 0
    on_bed = np.zeros(time.shape, bool)
    for bed in (line.seabed, *line.beds):
        on_bed |= np.abs(time - bed) <= tolerance
    numbers = result["reflector"].values
    false = sum(on_bed[numbers == n].mean() < 0.5 for n in np.unique(numbers[numbers > 1]))
    found = sum(np.any(np.abs(time[1:] - bed) <= tolerance, axis=0).sum() for bed in line.beds)
    counts = len(right), trusted.sum(), (trusted & ~right).sum(), right.sum(), false
    return np.array([*counts, len(right) * len(line.beds), found])


def total_score(seeds, folder):
    lines = (hard_line(seed, waveform=seed % 4 == 3) for seed in seeds)
    return sum(score(k, profiler(k.write(folder / "a.sgy"), progress=False)) for k in lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with TemporaryDirectory() as scratch:
        totals = total_score(range(*map(int, sys.argv[1:])), Path(scratch))
    traces, trusted, wrong, right, false, beds, found = totals
    print(
        f"{traces:,} traces: {right / traces:.1%} right, {trusted / traces:.1%} unflagged, "
        f"{wrong / trusted:.2%} of those wrong; {1000 * false / traces:.2f} false reflectors in "
        f"1,000 traces; {found / beds:.0%} of the beds found"
    )
