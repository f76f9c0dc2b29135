"""The one result format: groups of labelled arrays, in ArviZ's layout."""

from __future__ import annotations

import tomllib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES, Fit
from geoacoustic.model.draws import Draws
from geoacoustic.model.labels import labelled
from geoacoustic.sampling.diagnostics import (
    IMPOSSIBLE,
    MAX_RHAT,
    MIN_ESS,
    MIN_TAIL_ESS,
    diagnose,
    tail_ess,
)
from geoacoustic.sampling.site import Verdict

_STATISTICS = ("rhat", "ess", "tail_ess")
Groups = dict[str, "xr.Dataset"]


class ConvergenceWarning(UserWarning):
    """The result cannot be trusted yet."""


def _with_draws(arrays: Mapping[str, Any], axis: str) -> dict[str, Any]:
    dims = ("chain", "draw", axis, "spectrum_frequency")
    return {name: (dims[: values.ndim], values) for name, values in arrays.items()}


def _statistics(values: Floats) -> Floats:
    return np.array([*diagnose(values), tail_ess(values)])


def _diagnostics(draws: Draws, posterior: xr.Dataset, unknowns: Collection[str]) -> xr.Dataset:
    scalars = np.array([np.maximum(draws.log_likelihood, -1e30), draws.interfaces])
    found = dict(zip(("log_likelihood", "interfaces"), _statistics(scalars).T, strict=True))
    for name, values in posterior.items():
        if values.dims == ("chain", "draw", "depth"):
            found[str(name)] = _statistics(np.moveaxis(values.to_numpy(), 2, 0).astype(float))
        elif name in unknowns:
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
    draws: Draws,
    fit: Fit,
    depths: Floats,
    frequencies: Sequence[float],
    diagnosed: Collection[str] | None = None,
) -> Groups:
    """With `diagnosed`, which names the unknowns of the experiment, it has diagnostics too."""
    chains, length = draws.shape
    indices: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(length)}
    spectrum = {"spectrum_frequency": np.array(frequencies)} if frequencies else {}
    profiles: dict[str, Any] = {
        name: values.astype(np.float32)
        for name, values in draws.profiles(depths, frequencies).items()
    }
    posterior = xr.Dataset(
        _with_draws({"interfaces": draws.interfaces, **profiles, **draws.transition()}, "depth"),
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
    if diagnosed is not None:
        groups["diagnostics"] = _diagnostics(draws, posterior, {*diagnosed, *draws.transition()})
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
    tail_ess = attrs.get("min_tail_ess", np.inf)
    if Verdict(attrs["max_rhat"], attrs["min_ess"], tail_ess=tail_ess).passed:
        return f"NOT CONVERGED: the budget ran out with too few draws to judge. {advice}"
    tails = ""
    if "min_tail_ess" in attrs:
        tails = f", {attrs['min_tail_ess']:.0f} in the tails (at least {MIN_TAIL_ESS:.0f})"
    return (
        f"NOT CONVERGED: the budget ran out with R-hat {attrs['max_rhat']:.2f} (at most {MAX_RHAT} "
        f"is needed) and {attrs['min_ess']:.0f} effective samples (at least {MIN_ESS:.0f}){tails}. "
        f"{advice}"
    )
