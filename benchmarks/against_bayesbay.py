"""Effective samples a CPU second, against bayesbay: against_bayesbay.py RUN.toml [STEPS]

The run has a ping-text file of plane waves, unknown noise and a box prior. bayesbay gets the same
prior, a NumPy forward model, no tempering, and a start in our posterior. Our time has the search.
"""

import sys
import time
import tomllib
from pathlib import Path

import bayesbay as bb
import numpy as np
from scipy import stats

import geoacoustic as ga
from geoacoustic.io.reflection import read_ping_text
from geoacoustic.sampling.diagnostics import diagnose

start = time.process_time()
result = ga.invert(sys.argv[1], progress=False)
our_seconds = time.process_time() - start
prior, observed = tomllib.loads(result.attrs["run_file"])["prior"], result["observed_data"]
depths, magnitude = result["posterior"]["depth"].values, observed["magnitude"].values
(table,) = tomllib.loads(result.attrs["run_file"])["data"]
water = read_ping_text(Path(sys.argv[1]).parent / table["file"], table["frequencies"]).load(0).water
speed, density = water.speed, water.density
horizontal = np.cos(np.radians(observed["angle"].values)) / speed
omega = 2 * np.pi * observed["frequency"].values[:, None]
BOUNDS = {"cp": prior["cp"], "density": prior["density"], "log_alpha": np.log(prior["alpha_p"])}
LOG_COUNTS = stats.poisson.logpmf(np.arange(100), prior["poisson_mean"])


def media(state):
    """Each site is the foot of its layer."""
    return [np.append(state["layers"][name], state["base"][name]) for name in BOUNDS]


def log_likelihood(state):
    if not state.saved_in_cache("value"):  # it asks again for the current state at every step
        state.save_to_cache("value", evaluate(state))
    return state.load_from_cache("value")


def evaluate(state):
    feet, (cp, rho, log_alpha) = state["layers"]["discretization"], media(state)
    slowness = np.append(1 / speed, (1 + 1j * np.exp(log_alpha) / 54.575) / cp)
    vertical = np.sqrt(slowness[:, None] ** 2 - horizontal**2)
    y = vertical / np.append(density, rho)[:, None]
    local = (y[:-1] - y[1:]) / (y[:-1] + y[1:])
    phase = np.exp(2j * omega * (vertical[1:-1] * np.diff(feet, prepend=0)[:, None])[:, None])
    total = local[-1]
    for r, e in zip(local[-2::-1], phase[::-1], strict=True):
        total = (r + total * e) / (1 + r * total * e)
    misfit = np.sum((np.abs(total) - magnitude) ** 2, axis=1)
    return -len(horizontal) / 2 * np.log(misfit).sum() + LOG_COUNTS[len(feet)]


def properties():
    return [bb.prior.UniformPrior(k, *v, perturb_std=(v[1] - v[0]) / 20) for k, v in BOUNDS.items()]


def starting_state(chain):
    draw = result["layers"].isel(chain=chain, draw=-1).to_dataset().dropna("layer", how="all")
    values = {k: draw[k].values for k in ("cp", "density")} | {
        "log_alpha": np.log(draw["alpha_p"].values)
    }
    feet = np.cumsum(draw["thickness"].values[:-1])
    layers = {k: v[:-1].astype(float) for k, v in values.items()} | {"discretization": feet}
    base = {k: v[-1:].astype(float) for k, v in values.items()}
    return bb.State(
        {
            "layers": bb.ParameterSpaceState(len(feet), layers),
            "base": bb.ParameterSpaceState(1, base),
        }
    )


spaces = [
    bb.discretization.Voronoi1D(
        "layers",
        0,
        prior["max_depth"],
        0.01,
        n_dimensions_max=prior["interfaces"][1],
        parameters=properties(),
    ),
    bb.parameterization.ParameterSpace("base", n_dimensions=1, parameters=properties()),
]
inversion = bb.BayesianInversion(
    bb.parameterization.Parameterization(spaces),
    bb.likelihood.LogLikelihood(log_like_func=log_likelihood),
    n_chains=4,
    walkers_starting_states=[starting_state(chain) for chain in range(4)],
)
steps, start = int(float(sys.argv[2])) if sys.argv[2:] else 150_000, time.process_time()
inversion.run(
    n_iterations=steps, save_every=steps // 1000, verbose=False, parallel_config={"n_jobs": 1}
)
seconds, found = time.process_time() - start, inversion.get_results()

rows = []
for i, feet in enumerate(found["layers.discretization"]):
    cells = np.searchsorted(feet, depths)
    profiles = (np.append(found[f"layers.{k}"][i], found[f"base.{k}"][i])[cells] for k in BOUNDS)
    rows.append(np.hstack([len(feet), *profiles]))
rhat, ess = diagnose(np.transpose(rows).reshape(-1, 4, len(rows) // 4))
ours, theirs = result.attrs["min_ess"] / our_seconds, ess.min() / seconds
print(f"geoacoustic: ESS {result.attrs['min_ess']:.0f} in {our_seconds:.0f} s")
print(
    f"bayesbay: ESS {ess.min():.1f} (median {np.median(ess):.0f}) "
    f"in {seconds:.0f} s, R-hat {rhat.max():.2f}"
)
print(f"ratio of the least ESS a second: {ours / theirs:.0f}")
