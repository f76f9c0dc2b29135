"""The one result format: groups of labelled arrays, in ArviZ's layout."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geoacoustic.forward.field import PLACEMENT
from geoacoustic.inference.diagnostics import MAX_RHAT, MIN_ESS, MIN_TAIL_ESS, diagnose, tail_ess
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import Fit
from geoacoustic.model.checks import Floats
from geoacoustic.model.deferred import xr

QUANTILES = (0.025, 0.5, 0.975)
_STATISTICS = ("rhat", "ess", "tail_ess")
IMPOSSIBLE = (
    "no seabed that was tried could give these data at all. "
    "For modes, check their numbers, the water's depth and the upper bound of cp"
)
Groups = dict[str, "xr.Dataset"]

# Units and long name. Any other variable is a pure number.
_LABELS = {
    "depth": ("m", "Depth below the seafloor"),
    "thickness": ("m", "Thickness"),
    "cp": ("m/s", "Sound speed"),
    "density": ("kg/m^3", "Density"),
    "alpha_p": ("dB/wavelength", "Attenuation"),
    "cs": ("m/s", "Shear speed"),
    "alpha_s": ("dB/wavelength", "Shear attenuation"),
    "cp_gradient": ("1/s", "Speed gradient"),
    "source_depth": ("m", "Source depth"),
    "receiver_depth": ("m", "Depth"),
    "receiver_range": ("m", "Range"),
    "trial_depth": ("m", "Source depth"),
    "trial_range": ("m", "Range"),
    "sample_depth": ("m", "Depth below the seafloor"),
    "tilt": ("degree", "Tilt"),
    "array_shift": ("m", "Array shift"),
    "bic": ("1", "BIC"),
    "porosity": ("1", "Porosity"),
    "gamma_p": ("Pa", "Compressional modulus"),
    "gamma_s": ("Pa", "Shear modulus"),
    "material_index": ("1", "Material index"),
    "viscous_time": ("s", "Viscous time constant"),
    "frequency": ("Hz", "Frequency"),
    "spectrum_frequency": ("Hz", "Frequency"),
    "angle": ("degree", "Grazing angle"),
    "position": ("m", "Position along the track"),
    "water_depth": ("m", "Water depth"),
    "range": ("m", "Range"),
    "time_shift": ("s", "Time shift"),
    "time": ("s", "Time"),
    "speed_ratio": ("1", "Speed ratio at the seafloor"),
    "interfaces": ("1", "Number of interfaces"),
}


class ConvergenceWarning(UserWarning):
    """The result cannot be trusted yet."""


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        base = str(name).removesuffix("_spectrum")
        units, long_name = _LABELS.get(base, ("1", base.replace("_", " ").capitalize()))
        variable.attrs = {"units": units, "long_name": long_name} | variable.attrs
    return dataset


def _with_draws(arrays: Mapping[str, Floats], axis: str) -> dict[str, Any]:
    dims = ("chain", "draw", axis, "spectrum_frequency")
    return {name: (dims[: values.ndim], values) for name, values in arrays.items()}


def _statistics(values: Floats) -> Floats:
    return np.array([*diagnose(values), tail_ess(values)])


def _diagnostics(draws: Draws, posterior: xr.Dataset) -> xr.Dataset:
    scalars = np.array([np.maximum(draws.log_likelihood, -1e30), draws.interfaces])
    found = dict(zip(("log_likelihood", "interfaces"), _statistics(scalars).T, strict=True))
    for name, values in posterior.items():
        if values.dims == ("chain", "draw", "depth"):
            found[str(name)] = _statistics(np.moveaxis(values.to_numpy(), 2, 0).astype(float))
        elif name in PLACEMENT:
            found[str(name)] = _statistics(values.to_numpy()[None]).ravel()
    return xr.Dataset(
        {
            f"{statistic}_{name}": (("depth",)[: pair.ndim - 1], pair[index])
            for name, pair in found.items()
            for index, statistic in enumerate(_STATISTICS)
        },
        {"depth": posterior["depth"]},
    )


def result_groups(
    draws: Draws, fit: Fit, depths: Floats, frequencies: Sequence[float], diagnosed: bool = True
) -> Groups:
    chains, length = draws.shape
    indices: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(length)}
    spectrum = {"spectrum_frequency": np.array(frequencies)} if frequencies else {}
    profiles: dict[str, Any] = {
        name: values.astype(np.float32)
        for name, values in draws.profiles(depths, frequencies).items()
    }
    posterior = xr.Dataset(
        {"interfaces": (("chain", "draw"), draws.interfaces), **_with_draws(profiles, "depth")},
        indices | spectrum | {"depth": depths},
    ).merge(fit.unknowns)
    layers = xr.Dataset(
        _with_draws({"thickness": draws.thickness, **draws.properties(frequencies)}, "layer"),
        indices | spectrum | {"layer": np.arange(draws.thickness.shape[2])},
    )
    quantiles = {
        name: (("quantile", *values.dims[2:]), np.quantile(values.values, QUANTILES, axis=(0, 1)))
        for name, values in posterior.data_vars.items()
    }
    summary = fit.summary.assign(quantiles).assign_coords(
        {**posterior.drop_dims(["chain", "draw"]).coords, "quantile": np.array(QUANTILES)}
    )
    cell = (np.cumsum(draws.thickness, axis=2) / (2 * depths[0])).reshape(chains * length, -1)
    holds_one = np.zeros((len(cell), len(depths) + 1), bool)
    np.put_along_axis(holds_one, np.nan_to_num(cell, nan=len(depths)).astype(int), True, axis=1)
    summary["interface_probability"] = ("depth", holds_one[:, :-1].mean(axis=0))
    groups = {
        "posterior": posterior,
        "layers": layers,
        "sample_stats": xr.Dataset(
            {"log_likelihood": (("chain", "draw"), draws.log_likelihood)}, indices
        ),
        "observed_data": fit.observed,
        "posterior_predictive": fit.replicated,
        "summary": summary,
    }
    if diagnosed:
        groups["diagnostics"] = _diagnostics(draws, posterior)
    return {name: labelled(group) for name, group in groups.items()}


def worst_diagnostics(diagnostics: xr.Dataset) -> dict[str, float]:
    """The largest R-hat and the smallest effective sizes, as the root's attributes."""
    rhat, ess, tails = (
        np.hstack([v for name, v in diagnostics.items() if str(name).startswith(statistic)])
        for statistic in _STATISTICS
    )
    return {"max_rhat": rhat.max(), "min_ess": ess.min(), "min_tail_ess": tails.min()}


def mixing(result: xr.DataTree) -> str:
    """The evidence for a site's convergence, in a line."""
    attrs, stats = result.attrs, result["sample_stats"]
    return (
        f"R-hat {attrs['max_rhat']:.3f}, ESS {attrs['min_ess']:.0f} ({attrs['min_tail_ess']:.0f} "
        f"in the tails), {stats['round_trips'].sum().item():,} round trips, "
        f"{stats['peak_jumps'].sum().item():,} jumps between peaks"
    )


def shortfall(result: xr.DataTree) -> str:
    """Why an unconverged result cannot be trusted, and what to do."""
    attrs = result.attrs
    if attrs["interrupted"]:
        return "NOT CONVERGED: the run was interrupted. Go on with --resume."
    resume = "Go on with --resume and a larger --max-evaluations."
    if "flagged_pings" in attrs:
        independent = tomllib.loads(attrs["run_file"])["track"]["method"] == "independent"
        remedy = (
            "Check their data and the budget, try [track] backward = true, or invert them alone."
        )
        return (
            f"NOT CONVERGED at {attrs['flagged_pings']} flagged pings: do not trust their "
            f"intervals. {resume if independent else remedy}"
        )
    if not np.isfinite(result["sample_stats"]["log_likelihood"]).all():
        return f"NOT CONVERGED: some of the draws are only the prior, since {IMPOSSIBLE}."
    advice = f"Do not trust the intervals. {resume}"
    if "model_selection" in result.children and attrs["max_rhat"] <= MAX_RHAT:
        return f"NOT CONVERGED: the budget ran out, or hurried the choice of layers. {advice}"
    tails = ""
    if "min_tail_ess" in attrs:
        tails = f", {attrs['min_tail_ess']:.0f} in the tails (at least {MIN_TAIL_ESS:.0f})"
    return (
        f"NOT CONVERGED: the budget ran out with R-hat {attrs['max_rhat']:.2f} (at most {MAX_RHAT} "
        f"is needed) and {attrs['min_ess']:.0f} effective samples (at least {MIN_ESS:.0f}){tails}. "
        f"{advice}"
    )
