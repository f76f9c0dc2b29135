"""From a result back to seabeds, and on to what they predict."""

from __future__ import annotations

import tomllib
import warnings
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic import _core
from geoacoustic.base.checks import Complexes, Floats, InputError, quantities, quantity, whole
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import QUANTILES
from geoacoustic.forward.field import Solver, field_at, solver_for
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.io.loss import Losses, Windows, read_losses
from geoacoustic.model.environment import Environment, Water, build
from geoacoustic.model.labels import labelled
from geoacoustic.model.seabed import Constituents, Layer, Seabed, SeabedBatch
from geoacoustic.model.sediments import LAWS
from geoacoustic.results.check import check
from geoacoustic.results.tree import ConvergenceWarning, shortfall
from geoacoustic.results.views import data_sets

_PLAIN = ("cp", "density", "alpha_p", "cs", "alpha_s")
_MEDIAN_DRAWS = 400
_MAX_PREDICTED = 5 * 10**7
_NEGLIGIBLE = 1e-5  # of the greatest change of the water among the draws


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


def _water_keys(result: xr.DataTree) -> dict[str, Any]:
    """The first of the run's waters that has a seafloor."""
    run = tomllib.loads(result.attrs["run_file"])
    tables = [keys.get("water", run.get("water", {})) for keys in run["data"]]
    return dict(next((t for t in tables if "depth" in t or "bathymetry" in t), tables[0]))


def _water(result: xr.DataTree, given: dict[str, Any], depth: float) -> Water:
    """The run's, with the `depth` that was found or logged, and then with what is `given`."""
    keys = {
        key: value for key, value in _water_keys(result).items() if not key.startswith("speed_")
    }
    if "bathymetry" not in keys and (np.isfinite(depth) or isinstance(keys.get("depth"), list)):
        keys["depth"] = depth if np.isfinite(depth) else float(np.mean(keys["depth"]))
    if given["depth"] is not None or given["bathymetry"] is not None:
        keys |= {"depth": None, "bathymetry": None}
    keys |= {key: value for key, value in given.items() if value is not None}
    if "speed" not in keys:
        raise InputError("the run file has no [water]. Give the water's speed")
    return build(Water, {"density": 1025.0} | keys, "the water")


def _departures(site: xr.DataTree, chosen: Any) -> tuple[Floats, Floats] | None:
    """Depths, and how far each chosen draw's water lies from the stated one, if it was unknown."""
    keys = _water_keys(site)
    if "water_speed" not in site["posterior"] or not {"speed_sigma", "speed_functions"} & {*keys}:
        return None
    stated = site["summary"].to_dataset()["stated_water_speed"]
    speeds = site["posterior"].to_dataset()["water_speed"].values.reshape(-1, stated.size)
    return stated["profile_depth"].values, speeds[chosen] - stated.values


def _departed(water: Water, depths: Floats, departure: Floats) -> Water:
    profile = water._profile().T
    rows = np.union1d(profile[0], depths)
    speeds = np.interp(rows, *profile) + np.interp(rows, depths, departure)
    return replace(water, speed=np.c_[rows, speeds].tolist(), interpolation=None)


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
    bathymetry: ArrayLike | None = None,
) -> list[Environment]:
    """Takes seabeds from a result, each under its water.

    Where the water's speed was unknown, each draw has its own.

    Args:
        result: What `invert` returned, or `open_result` opened.
        which: "best" for the best fit, "median", or a number of draws. The median is taken in each
            depth cell. It smooths over interfaces whose depth is uncertain, so it may fit the data
            badly.
        frequency: Where the median of a grain-shearing sediment is taken (Hz).
        ping: Which ping of a track to use.
        water_depth: In m, in place of the run's.
        water_speed: In m/s, in place of the run's.
        bathymetry: Rows of range and depth (m), in place of the run's water depth.

    Returns:
        A list of environments, which has one member for "best" and "median".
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
    given = {"depth": water_depth, "speed": water_speed, "bathymetry": bathymetry}
    water = cache(partial(_water, site, given))
    floors = np.nan_to_num(floors, nan=np.inf)  # NaN is no key
    waters = [water(floor) for floor in floors]
    if water_speed is None and (found := _departures(site, chosen)):
        rows = np.median(found[1], axis=0)[None] if which == "median" else found[1]
        waters = [_departed(each, found[0], row) for each, row in zip(waters, rows, strict=True)]
    return [*map(Environment, waters, seabeds)]


class _Fields:
    """The field of each draw, under its own water."""

    def __init__(
        self, found: list[Environment], water: Water, solver: Solver | None, threads: int | None
    ) -> None:
        self._batch = SeabedBatch.from_seabeds(env.seabed for env in found)
        self._solver, self._threads = solver_for(water, solver), threads
        self._water = water
        self._varied: tuple[Floats, Floats] | None = None
        if any(env.water.speed != water.speed for env in found):
            speeds = np.array([env.water._profile()[:, 1] for env in found])
            mean = speeds.mean(axis=0)
            weights, sizes, shapes = np.linalg.svd(speeds - mean, full_matrices=False)
            kept = sizes > _NEGLIGIBLE * sizes[0]
            scales = np.abs(weights[:, kept]).max(axis=0)
            self._water = replace(water, speed=np.c_[water._profile()[:, 0], mean].tolist())
            functions = shapes[kept] * (sizes[kept] * scales / _core.WATER_REACH)[:, None]
            self._varied = functions, 0.5 + weights[:, kept] / (2 * scales)

    def at(
        self,
        source: float,
        frequency: float,
        depths: Floats,
        ranges: Floats,
        spans: Floats | None = None,
    ) -> Complexes:
        """By draw and receiver."""
        settings = self._solver, self._threads, self._varied
        return field_at(
            self._water, self._batch, frequency, source, (depths, ranges), *settings, spans
        )

    def averaged(self, source: float, windows: Windows) -> Floats:
        """The loss by draw and window."""
        at = (
            windows.stretches(self._water._depths_at) if self._solver == "modes" else windows.points
        )
        return at.averaged(self.at(source, at.frequencies[0], at.depths, at.ranges, at.spans))


def _checked(site: xr.DataTree, fields: _Fields, data: Losses, given: dict[str, Any]) -> xr.Dataset:
    """What is not `given` is as in the run's own loss data, if it has any."""
    tables = tomllib.loads(site.attrs["run_file"])["data"]
    views = zip(tables, data_sets(site).values(), strict=True)
    own = [pair for pair in views if pair[0]["kind"] == "loss"]
    keys: dict[str, Any] = own[0][0] if own else {}
    view = own[0][1] if own else site
    posterior = view["posterior"].to_dataset()
    sigma = keys.get("sigma")
    sigma = posterior["sigma"].values.ravel() if sigma == "unknown" else sigma and np.array([sigma])
    keys = keys | {key: value for key, value in given.items() if value is not None}
    if (source := keys.get("source_depth")) is None:
        raise InputError("measured loss needs the source's depth. Give it")
    if isinstance(source, list):
        source = float(np.median(posterior["source_depth"]))
    if averaging := keys.get("averaging", 0.0):
        quantity(averaging, "array_range", "averaging")
    level = keys.get("level", 0.0)
    level = (
        None
        if isinstance(level, list) or level == "fit"
        else quantity(level, "loss_level", "level")
    )
    model = partial(fields.averaged, quantity(source, "depth", "source_depth"))
    return check(data.within(keys.get("range_limits")), averaging, level, sigma, model)


def _bands(amplitudes: Floats) -> Floats:
    return np.asarray(np.quantile(-20 * np.log10(np.maximum(amplitudes, 1e-30)), QUANTILES, axis=0))


def predict(
    result: xr.DataTree,
    frequencies: ArrayLike | None = None,
    *,
    angles: ArrayLike | None = None,
    source_depth: float | None = None,
    depths: ArrayLike | None = None,
    ranges: ArrayLike | None = None,
    draws: int = 200,
    solver: Solver | None = None,
    ping: int | None = None,
    water_depth: float | None = None,
    water_speed: float | None = None,
    threads: int | None = None,
    bathymetry: ArrayLike | None = None,
    measured: str | PathLike[str] | None = None,
    averaging: float | None = None,
    level: float | Literal["fit"] | None = None,
) -> xr.Dataset:
    """Carries a result's draws forward into bottom loss, and perhaps transmission loss.

    A water depth that was unknown is taken at its median. Over a slope, ranges under the water's
    depth are left out. With `measured`, the arguments `source_depth`, `averaging` and `level`
    default to those of the run's own loss data.

    Args:
        result: What `invert` returned, or `open_result` opened.
        frequencies: In Hz. With `measured`, the default is all in that file.
        angles: The grazing angles of the bottom loss (degrees).
        source_depth: In m. With `depths` and `ranges`, it asks for transmission loss.
        depths: The receivers', in m below the sea surface.
        ranges: In m.
        draws: How many seabeds to carry forward.
        solver: "fast-field" or "modes", as for `pressure_field`.
        ping: Which ping of a track to use.
        water_depth: In m, in place of the run's.
        water_speed: In m/s, in place of the run's.
        threads: How many threads to use. None uses every core.
        bathymetry: Rows of range and depth (m), in place of the run's water depth.
        measured: A CSV file of transmission loss to check the prediction against.
        averaging: Over how much range the measured and predicted loss are averaged (m).
        level: What to add to the predicted loss (dB), or "fit" for each draw's best.

    Returns:
        Plane-wave `bottom_loss` by quantile, frequency and angle, and any `transmission_loss`, in
        dB. With `measured`, also `measured_loss` and `predicted_loss`, and for each `tone` the
        `share_inside` the band and the `rms_miss`.
    """
    site = one_site(result, ping)
    count = min(whole(draws, "draws", 2, 100_000), site["sample_stats"]["log_likelihood"].size)
    data = None if measured is None else read_losses(Path(measured)).at(frequencies)
    if data is None and (frequencies is None or averaging is not None or level is not None):
        raise InputError(
            "give frequencies or measured loss. Only the second takes averaging and level"
        )
    found = environments(
        site, count, water_depth=water_depth, water_speed=water_speed, bathymetry=bathymetry
    )
    water = sorted((env.water for env in found), key=lambda each: each.depth or 0)[count // 2]
    batch = SeabedBatch.from_seabeds(env.seabed for env in found)
    hertz = quantities(
        frequencies if data is None else np.unique(data.frequency), "frequency", "frequencies", 1000
    )
    degrees = quantities(np.arange(1.0, 90.5, 0.5) if angles is None else angles, "angle", "angles")
    field = [given is not None for given in (source_depth, depths, ranges)]
    if any(field[data is not None :]) and not all(field):
        raise InputError("transmission loss needs the source's depth, depths and ranges. Give all")
    receivers = 0 if depths is None or ranges is None else np.size(depths) * np.size(ranges)
    checks = 0 if data is None else len(data.loss)
    if count * max(len(hertz) * max(len(degrees), receivers), checks) > _MAX_PREDICTED:
        raise InputError(f"that is more than {_MAX_PREDICTED:.0e} predictions. Ask for fewer")
    magnitude = ReflectionPlan.plane(water, hertz, degrees, tol=1e-6).predict(batch, threads)
    predicted = xr.Dataset(
        {"bottom_loss": (("quantile", "frequency", "angle"), _bands(magnitude), {"units": "dB"})},
        {"quantile": list(QUANTILES), "frequency": hertz, "angle": degrees},
    )
    if data is not None:
        solvers = [
            keys.get("solver", "modes")
            for keys in tomllib.loads(site.attrs["run_file"])["data"]
            if keys["kind"] == "loss"
        ]
        own = solver or (solvers[0] if solvers and not batch._envelope().shear else None)
        given = {"source_depth": source_depth, "averaging": averaging, "level": level}
        predicted = predicted.merge(
            _checked(site, _Fields(found, water, own, threads), data, given)
        )
    if source_depth is not None and all(field):
        down, along = quantities(depths, "depth", "depths"), quantities(ranges, "range", "ranges")
        if water.bathymetry is not None and along.max() >= (water.depth or 0):
            along = along[along >= (water.depth or 0)]
        fields, bands = _Fields(found, water, solver, threads), []
        places = [axis.ravel() for axis in np.meshgrid(down, along, indexing="ij")]
        for frequency in hertz:
            pressure = fields.at(
                quantity(source_depth, "depth", "source_depth"), frequency, *places
            )
            bands.append(_bands(np.abs(pressure)).reshape(-1, len(down), len(along)))
        dims = ("quantile", "frequency", "receiver_depth", "range")
        predicted["transmission_loss"] = (dims, np.stack(bands, axis=1), {"units": "dB"})
        predicted.coords.update({"receiver_depth": down, "range": along})
    return labelled(predicted)
