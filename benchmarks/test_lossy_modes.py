"""Lossy modes beside KRAKENC, and the planned mode sum beside the NumPy baseline."""

import os
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic.runs.run import Run

SAND = ga.Layer(cp=1800, density=1900, alpha_p=0.5)
SILT = ga.Layer(thickness=10, cp=1580, density=1600, alpha_p=0.3)


def shelf(depth):
    depths = np.linspace(0, depth, 40)
    speeds = 1510 - 12 * np.tanh((depths / depth - 0.35) * 8) + 0.4 * np.sin(depths * 170 / depth)
    water = ga.Water(speed=np.c_[depths, speeds], density=1025, depth=depth)
    return ga.Environment(water, ga.Seabed([SILT], SAND))


def munk():
    depths = np.linspace(0, 5000, 51)
    x = 2 * (depths - 1300) / 1300
    speeds = 1500 * (1 + 0.00737 * (x - 1 + np.exp(-x)))
    water = ga.Water(speed=np.c_[depths, speeds], density=1000, depth=5000)
    return ga.Environment(water, ga.Seabed([], ga.Layer(cp=1600, density=1800, alpha_p=0.8)))


def two_ducts():
    """Their minima are equal. Were their shapes too, KRAKENC would stop at a repeated mode."""
    speed = [[0, 1520], [40, 1500], [100, 1530], [150, 1500], [200, 1525]]
    return ga.Environment(ga.Water(speed=speed, density=1025, depth=200), ga.Seabed([], SAND))


GUIDES = {
    "100 m at 500 Hz": (shelf(100), 500),
    "200 m at 1 kHz": (shelf(200), 1000),
    "Munk at 50 Hz": (munk(), 50),
    "two ducts at 500 Hz": (two_ducts(), 500),
}


def least_seconds(call, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        seconds.append(time.process_time() - start)
    return min(seconds)


@pytest.mark.parametrize("name", GUIDES)
def test_normal_modes_beside_krakenc(name, tmp_path, figures):
    """KRAKENC's run includes the shapes at 101 depths, so ours does too."""
    toolbox = pytest.importorskip("pelagic", reason="KRAKENC comes with the extra 'compare'")
    env, hertz = GUIDES[name]
    ga.write_env(env, tmp_path / "a.env", hertz)
    (field := tmp_path / "field.flp").write_text(
        "'field'\n'RA'\n999\n1\n0 /\n1\n1 /\n1\n30 /\n1\n30 /\n1\n0 /\n"
    )
    job = toolbox.kraken.load(tmp_path / "a.env", flp=field, solver="krakenc")
    theirs = np.conj(job.run().frequencies[0].profiles[0].modes.wavenumbers)
    exact = ga.normal_modes(env, hertz, tol=1e-9).wavenumber[0]
    their_error = np.quantile(np.abs(theirs[:, None] - exact).min(axis=1), 0.9)
    our_error = np.abs(ga.normal_modes(env, hertz).wavenumber[0] - exact).max()
    assert our_error < 3e-8
    assert their_error < 1e-5

    *layers, base = (replace(m, alpha_p=0) for m in (*env.seabed.layers, env.seabed.halfspace))
    lossless = ga.Environment(env.water, ga.Seabed(layers, base))
    depths = np.linspace(0, env.water.depth, 101)
    krakenc = least_seconds(job.run, 2)
    shapes = least_seconds(lambda: ga.normal_modes(env, hertz, depths=depths), 10)
    lossy, clear = (
        least_seconds(lambda e=e: ga.normal_modes(e, hertz), 10) for e in (env, lossless)
    )
    figures[f"normal_modes, {name}"] = (
        f"{krakenc / shapes:.0f} times KRAKENC ({shapes * 1e3:.2f} ms against {krakenc * 1e3:.0f}; "
        f"{len(exact)} modes against {len(theirs)}; worst error {our_error:.0e} rad/m against "
        f"{their_error:.0e} for nine modes in ten). Without shapes {lossy * 1e3:.2f} ms, "
        f"{lossy / clear:.2f} times the cost without loss"
    )


@pytest.mark.parametrize(
    ("name", "tones"),
    [
        ("asiaex-straight", [195, 295, 395, 805, 850, 905]),
        ("asiaex-straight", None),
        ("elba", None),
        ("sbcex17-array", None),
        ("workshop-97", None),
    ],
)
def test_a_likelihood_of_modes_over_its_prior(name, tones, baseline, figures):
    path = Path(os.environ["GEOACOUSTIC_DATA"]).absolute().parent / "runs" / f"{name}.toml"
    tables = tomllib.loads(path.read_text("utf-8"))
    data, prior = tables["data"][0], tables["prior"]
    data |= {"file": str(path.parent / data["file"])} | ({"frequencies": tones} if tones else {})
    likelihood = Run.load(tables, {}).observations(0).likelihood
    random = np.random.default_rng(1)

    def medium(**keys):
        bounds = {key: prior[key] for key in ("cp", "density", "alpha_p", *keys.pop("more", ()))}
        return ga.Layer(
            **{k: random.uniform(np.min(v), np.max(v)) for k, v in bounds.items()}, **keys
        )

    def seabed():
        count = random.integers(prior["interfaces"][0], prior["interfaces"][1] + 1)
        thicknesses = np.diff(np.sort(random.uniform(0, prior["max_depth"], count)), prepend=0)
        more = prior.keys() & {"cp_gradient"}
        return ga.Seabed([medium(thickness=h, more=more) for h in thicknesses], medium())

    batch = ga.SeabedBatch.from_seabeds([seabed() for _ in range(1000)])
    arguments = batch._media, batch._offsets, random.random((1000, likelihood.unknowns)), 1
    failures = np.isnan(likelihood.evaluate(*arguments)).sum()
    seconds = least_seconds(lambda: likelihood.evaluate(*arguments), 3) / 1000
    figures[f"{name}, {len(tones)} tones" if tones else name] = (
        f"{seconds / baseline():.3f} baselines ({seconds * 1e6:.0f} µs); {failures} of 1000 failed"
    )
