"""From a result back to seabeds, and on to what they predict."""

from __future__ import annotations

import tomllib
import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.base.checks import Floats, InputError, quantities, whole
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES
from geoacoustic.forward.field import FieldPlan, Solver
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.model.environment import Environment, Water, build
from geoacoustic.model.labels import labelled
from geoacoustic.model.seabed import Constituents, Layer, Seabed, SeabedBatch
from geoacoustic.model.sediments import LAWS
from geoacoustic.results.tree import ConvergenceWarning, shortfall

_PLAIN = ("cp", "density", "alpha_p", "cs", "alpha_s")
_MEDIAN_DRAWS = 400
_MAX_PREDICTED = 5 * 10**7


def one_site(result: xr.DataTree, ping: int | None = None) -> xr.DataTree:
    if not isinstance(result, xr.DataTree) or "layers" not in result.children:
        raise InputError("this needs the result of an inversion")
    summary = result["summary"].to_dataset()
    if "ping" not in summary.dims:
        if ping is not None:
            raise InputError("this result is one site, so 'ping' does not apply. Drop it")
        return result
    numbers = summary["ping"].values.tolist()
    if ping not in numbers:
        raise InputError(
            f"this result is a track. Choose a ping from {numbers[0]} to {numbers[-1]}"
        )
    return result.sel(ping=ping)


def _water(result: xr.DataTree, given: dict[str, float | None], depth: float) -> Water:
    """The run's, with the `depth` that was found or logged, and then with what is `given`."""
    run = tomllib.loads(result.attrs["run_file"])
    tables = [keys.get("water", run.get("water", {})) for keys in run["data"]]
    keys = dict(next((table for table in tables if "depth" in table), tables[0]))
    if np.isfinite(depth) or isinstance(keys.get("depth"), list):
        keys["depth"] = depth if np.isfinite(depth) else float(np.mean(keys["depth"]))
    keys |= {key: value for key, value in given.items() if value is not None}
    if "speed" not in keys:
        raise InputError("the run file has no [water]. Give the water's speed")
    return build(Water, {"density": 1025.0} | keys, "the water")


def _seabed(layers: dict[str, Floats], index: int, prior: dict[str, Any]) -> Seabed:
    law = LAWS[prior["sediment"]]
    made_of = build(Constituents, prior.get("constituents", {}), "constituents")
    media = []
    for i in np.flatnonzero(~np.isnan(layers["cp"][index])):
        values = {name: float(own[index, i]) for name, own in layers.items()}
        thickness = np.inf if np.isnan(values["thickness"]) else values["thickness"]
        media.append(Layer._from_law(law, values, made_of, thickness))
    return Seabed(media[:-1], media[-1])


def _median(seabeds: list[Seabed], depths: Floats, frequency: float) -> Seabed:
    plain = [
        Seabed([m.at_frequency(frequency) for m in s.layers], s.halfspace.at_frequency(frequency))
        for s in seabeds
    ]
    rows = np.median([[s.profile(name, depths) for name in _PLAIN] for s in plain], axis=0).T
    firsts = np.flatnonzero(np.r_[True, np.any(rows[1:] != rows[:-1], axis=1)])
    media = [Layer(**dict(zip(_PLAIN, rows[first], strict=True))) for first in firsts]
    layers = zip(media, 2 * depths[0] * np.diff(firsts), strict=False)
    return Seabed([replace(medium, thickness=h) for medium, h in layers], media[-1])


def environments(
    result: xr.DataTree,
    which: int | Literal["best", "median"] = "best",
    *,
    frequency: float = 1000.0,
    ping: int | None = None,
    water_depth: float | None = None,
    water_speed: float | None = None,
) -> list[Environment]:
    """The best-fitting seabed of a result, the median one, or that many draws, under its water.

    The median is taken in each depth cell, at `frequency` (Hz). It smooths over interfaces whose
    depth is uncertain, so it may fit the data badly: carry draws forward instead.
    """
    site = one_site(result, ping)
    if not site.attrs["converged"]:
        warnings.warn(shortfall(site), ConvergenceWarning, stacklevel=2)
    fits = site["sample_stats"].to_dataset()["log_likelihood"].values.ravel()
    posterior = site["posterior"].to_dataset()
    layers = {
        str(name): values.values.reshape(len(fits), -1)
        for name, values in site["layers"].data_vars.items()
        if values.ndim == 3
    }
    if which == "best":
        chosen = np.array([np.argmax(fits)])
    else:
        most = min(_MEDIAN_DRAWS, len(fits))
        count = most if which == "median" else whole(which, "the number of draws", 1, len(fits))
        chosen = ((np.arange(count) + 0.5) * len(fits) / count).astype(int)
    prior = tomllib.loads(site.attrs["run_file"])["prior"]
    seabeds = [_seabed(layers, index, prior) for index in chosen]
    logged = posterior["water_depth"].values.ravel() if "water_depth" in posterior else np.nan
    floors = np.broadcast_to(logged, fits.shape)[chosen]
    if which == "median":
        seabeds = [_median(seabeds, posterior["depth"].values, frequency)]
        floors = np.median(floors)[None]
    given = {"depth": water_depth, "speed": water_speed}
    water = cache(partial(_water, site, given))
    floors = np.nan_to_num(floors, nan=np.inf)  # NaN is no key
    return [Environment(water(floor), each) for floor, each in zip(floors, seabeds, strict=True)]


def _bands(amplitudes: Floats) -> Floats:
    return np.asarray(np.quantile(-20 * np.log10(np.maximum(amplitudes, 1e-30)), QUANTILES, axis=0))


def predict(
    result: xr.DataTree,
    frequencies: ArrayLike,
    *,
    angles: ArrayLike | None = None,
    source_depth: float | None = None,
    depths: ArrayLike | None = None,
    ranges: ArrayLike | None = None,
    draws: int = 200,
    solver: Solver = "fast-field",
    ping: int | None = None,
    water_depth: float | None = None,
    water_speed: float | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Plane-wave `bottom_loss` in dB, by quantile, frequency (Hz) and grazing angle (degrees).

    With `source_depth`, `depths` and `ranges` (m), also `transmission_loss`. A water depth that was
    unknown is taken at its median.
    """
    site = one_site(result, ping)
    count = min(whole(draws, "draws", 2, 100_000), site["sample_stats"]["log_likelihood"].size)
    found = environments(site, count, water_depth=water_depth, water_speed=water_speed)
    water = sorted((env.water for env in found), key=lambda each: each.depth or 0)[count // 2]
    batch = SeabedBatch.from_seabeds(env.seabed for env in found)
    hertz = quantities(frequencies, "frequency", "frequencies", 1000)
    degrees = quantities(np.arange(1.0, 90.5, 0.5) if angles is None else angles, "angle", "angles")
    field = [given is not None for given in (source_depth, depths, ranges)]
    if any(field) and not all(field):
        raise InputError("transmission loss needs the source's depth, depths and ranges. Give all")
    receivers = 0 if depths is None or ranges is None else np.size(depths) * np.size(ranges)
    if count * len(hertz) * max(len(degrees), receivers) > _MAX_PREDICTED:
        raise InputError(f"that is more than {_MAX_PREDICTED:.0e} predictions. Ask for fewer")
    magnitude = ReflectionPlan.plane(water, hertz, degrees, tol=1e-6).predict(batch, threads)
    predicted = xr.Dataset(
        {"bottom_loss": (("quantile", "frequency", "angle"), _bands(magnitude), {"units": "dB"})},
        {"quantile": list(QUANTILES), "frequency": hertz, "angle": degrees},
    )
    if source_depth is not None:
        down, along = quantities(depths, "depth", "depths"), quantities(ranges, "range", "ranges")
        settings: dict[str, Any] = {"solver": solver, "max_depth": batch._envelope().depth}
        bands = []
        for frequency in hertz:
            plan = FieldPlan(water, frequency, source_depth, down, along, **settings)
            bands.append(_bands(np.abs(plan.predict(batch, threads)[:, 0])))
        dims = ("quantile", "frequency", "receiver_depth", "range")
        predicted["transmission_loss"] = (dims, np.stack(bands, axis=1), {"units": "dB"})
        predicted.coords.update({"receiver_depth": down, "range": along})
    return labelled(predicted)
