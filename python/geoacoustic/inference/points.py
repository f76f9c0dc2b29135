"""Data that are a plain list of values: horizons, core samples, and a user's own model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from geoacoustic import _core
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import DataTable, Fit, OneStation
from geoacoustic.inference.result import QUANTILES
from geoacoustic.inference.settings import WaterSettings
from geoacoustic.io.cores import read_cores
from geoacoustic.io.picks import read_picks
from geoacoustic.model.checks import Floats, InputError, interval, numbers, quantities, quantity
from geoacoustic.model.deferred import xr
from geoacoustic.model.environment import build
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import Constituents, SeabedBatch

_MAX_POINTS = 10_000
_CORE_PROPERTIES = ("cp", "density", "alpha_p", "cs")  # in the core's order


class _Points(OneStation):
    def __init__(self, observed: Floats, sigma: Floats | None, units: str, **labels: Any) -> None:
        """`labels` are coordinates by datum. Without `sigma`, one deviation is unknown."""
        self._observed, self._sigma, self._units, self._labels = observed, sigma, units, labels
        self.count = len(observed)
        self.fingerprint = repr(
            [np.asarray(v).tolist() for v in (observed, sigma, *labels.values())]
        )

    @abstractmethod
    def _predict(self, draws: Draws) -> Floats:
        """By draw and datum."""

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(np.nan_to_num(self._observed - self._predict(draws)) ** 2)))

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        kept, some = draws.thinned(replicates)
        predicted = self._predict(some)
        misses = np.nan_to_num(self._observed - predicted)
        sigma = self._sigma
        if sigma is None:
            chance = random.chisquare(self.count, (len(misses), 1))
            sigma = np.sqrt(np.sum(misses**2, axis=1, keepdims=True) / chance)
        sigma = np.broadcast_to(sigma, predicted.shape)
        noisy = predicted + sigma * random.standard_normal(predicted.shape)
        miss, typical, units = np.median(misses, axis=0), np.median(sigma, axis=0), self._units
        labels = {name: ("datum", values) for name, values in self._labels.items()}
        spreads = {
            name: (("quantile", "datum"), np.quantile(values, QUANTILES, axis=0), {"units": units})
            for name, values in (("predicted", predicted), ("replicated", noisy))
        }
        measured = {"value": self._observed, "error": typical}
        return Fit(
            observed=xr.Dataset(
                {name: ("datum", v, {"units": units}) for name, v in measured.items()}, labels
            ),
            unknowns=self.drawn_unknowns(draws),
            replicated=xr.Dataset(
                {"value": (("chain", "draw", "datum"), noisy.reshape(*some.shape, -1))},
                labels | {"chain": np.arange(some.shape[0]), "draw": kept},
            ),
            summary=xr.Dataset(
                spreads
                | {
                    "standardised_residual": ("datum", miss / np.maximum(typical, 1e-300)),
                    "rms_residual": ((), np.sqrt(np.mean(miss**2)), {"units": units}),
                },
                labels,
            ),
        )


class HorizonData(DataTable):
    kind: Literal["horizons"]
    file: str | None = None
    trace: int | None = None
    two_way_time: list[float] | None = None
    sigma: float | list[float] | None = Field(default=None, description="a number, or one for each")
    frequency: float = 4000.0

    def survey(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Horizons:
        if (self.file is None) == (self.two_way_time is None):
            raise InputError("[[data]]: give either 'file' or the list two_way_time (s)")
        times, sigma = read_picks(folder / self.file, self.trace) if self.file else (None, None)
        times = quantities(self.two_way_time or times, "echo_time", "two_way_time", _MAX_POINTS)
        if self.sigma is None and sigma is None:
            raise InputError(
                "[[data]]: horizons need 'sigma' (s). Add it, or a column of that name"
            )
        sigma = quantities(sigma if self.sigma is None else self.sigma, "pick_error", "sigma")
        if sigma.size not in (1, times.size):
            raise InputError(
                f"[[data]]: sigma needs one value, or one for each of {times.size} times"
            )
        slowest = prior.envelope.slowest if prior.grains else prior.span("cp")[0]
        latest = 2 * prior.max_depth / slowest
        if times.max() > latest:
            raise InputError(
                f"[[data]]: a horizon at {times.max():g} s lies below max_depth, which is at most "
                f"{latest:.3g} s. Convert ms to s, leave it out, or raise max_depth"
            )
        if prior.interface_range[1] < times.size:
            raise InputError(
                f"[prior]: {times.size} horizons need that many interfaces. Allow more"
            )
        frequency = quantity(self.frequency, "frequency", "[[data]]: frequency")
        return _Horizons(times, np.broadcast_to(sigma, times.shape), frequency)


class _Horizons(_Points):
    def __init__(self, times: Floats, sigma: Floats, frequency: float) -> None:
        super().__init__(times, sigma, "s")
        self._frequency = frequency
        self.likelihood = _core.horizon_likelihood(np.c_[times, sigma], frequency)

    def _predict(self, draws: Draws) -> Floats:
        """The time of the nearest interface."""
        layers = draws.properties([self._frequency])
        cp = layers["cp_spectrum"][..., 0]
        rise = layers.get("cp_gradient", 0 * cp) * draws.thickness / cp + 1e-30
        times = np.nan_to_num(np.cumsum(2 * draws.thickness / cp * np.log1p(rise) / rise, axis=2))
        times = times.reshape(-1, times.shape[2])
        nearest = np.abs(times[:, None] - self._observed[:, None]).argmin(axis=2)
        return np.take_along_axis(times, nearest, axis=1)


class CoreData(DataTable):
    kind: Literal["cores"]
    file: str
    position: float | None = None
    sigma: dict[str, float] = Field(default={}, description="a table such as { cp = 15.0 }")
    frequency: float = 1000.0

    def survey(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Cores:
        path, cores = folder / self.file, read_cores(folder / self.file)
        chosen = [core for core in cores if self.position in (None, core.position)]
        if len(chosen) != 1:
            listed = ", ".join(f"{core.position:g}" for core in cores[:20])
            raise InputError(f"[[data]]: {path} has cores at {listed}. Choose one with 'position'")
        (core,) = chosen
        if absent := sorted(self.sigma.keys() - core.properties.keys()):
            raise InputError(f"[[data]]: sigma names {absent[0]}, which {path} lacks. Remove it")
        made_of = build(Constituents, prior.constituents or {}, "constituents")
        rows = []
        for name, values in core.properties.items():
            if name not in self.sigma and name not in core.errors:
                continue
            errors = self.sigma[name] if name in self.sigma else core.errors[name]
            sigma = np.broadcast_to(errors, values.shape)
            known = ~np.isnan(values)
            if not np.all((sigma[known] > 0) & (sigma[known] < np.inf)):
                raise InputError(f"[[data]]: each {name} in {path} needs a sigma above zero")
            if name == "porosity":
                lighter = made_of.grain_density - made_of.fluid_density
                name, values = "density", made_of.grain_density - lighter * values
                sigma = lighter * sigma
            code = np.full(len(values), _CORE_PROPERTIES.index(name))
            rows.append(np.c_[core.depth, code, values, sigma][known])
        samples = np.concatenate([np.empty((0, 4)), *rows])
        if not 1 <= len(samples) <= _MAX_POINTS:
            raise InputError(
                f"[[data]]: {path} has {len(samples)} usable samples, not 1 to {_MAX_POINTS:,}. "
                "Only a property with a sigma is used, as in sigma = { cp = 15.0 }"
            )
        if samples[:, 0].max() > prior.max_depth:
            raise InputError(
                f"[[data]]: {path} reaches below max_depth. Convert cm to m, or raise it"
            )
        return _Cores(samples, quantity(self.frequency, "frequency", "[[data]]: frequency"))


class _Cores(_Points):
    def __init__(self, samples: Floats, frequency: float) -> None:
        self._depths, self._frequency = samples[:, 0], frequency
        self._names = [_CORE_PROPERTIES[int(code)] for code in samples[:, 1]]
        labels = {"sample_depth": self._depths, "sample_property": self._names}
        super().__init__(samples[:, 2], samples[:, 3], "that of the property", **labels)
        self.likelihood = _core.core_likelihood(samples, frequency)

    def _predict(self, draws: Draws) -> Floats:
        found = draws.profiles(self._depths, [self._frequency] * draws.prior.grains)
        found |= {k.removesuffix("_spectrum"): v[..., 0] for k, v in found.items() if v.ndim == 4}
        columns = [found.get(name, 0 * found["cp"])[..., i] for i, name in enumerate(self._names)]
        return np.reshape(columns, (self.count, -1)).T


class CustomData(DataTable):
    kind: Literal["custom"]
    model: Callable[..., Any] = Field(description="a Python function of a SeabedBatch")
    observed: list[Any]
    sigma: Literal["unknown"] | float | list[Any] = Field(
        default="unknown", description='"unknown", a number, or one for each datum'
    )
    unknowns: dict[str, Any] = {}

    _ARRAYS = ("observed", "model")

    def resolved(self) -> dict[str, Any]:
        bounds = {name: [*map(float, ends)] for name, ends in self.unknowns.items()}
        name = getattr(self.model, "__qualname__", type(self.model).__qualname__)
        return super().resolved() | {"model": name, "unknowns": bounds}

    def survey(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Custom:
        observed, sigma = numbers(self.observed, "observed"), None
        if not observed.size or not np.isfinite(observed).all():
            raise InputError("[[data]]: observed must hold finite numbers. Leave missing ones out")
        if self.sigma != "unknown":
            sigma = numbers(self.sigma, "sigma")
            if sigma.shape not in ((), observed.shape) or not np.all(
                (sigma > 0) & (sigma < np.inf)
            ):
                raise InputError(
                    "[[data]]: sigma must be positive: one number, or one for each datum"
                )
            sigma = np.broadcast_to(sigma, observed.shape).ravel()
        unknowns = {}
        for name, ends in self.unknowns.items():
            if not name.isidentifier() or name in (
                *prior.properties,
                "interfaces",
                "depth",
                "value",
            ):
                raise InputError(f"[[data]]: an unknown cannot be named '{name}'. Rename it")
            if np.shape(ends) != (2,):
                raise InputError(f"[[data]]: the unknown {name} needs a pair [low, high]")
            unknowns[name] = interval(ends, "any", f"[[data]]: {name}")
        return _Custom(self.model, observed.ravel(), sigma, unknowns)


class _Custom(_Points):
    def __init__(
        self,
        model: Callable[..., Any],
        observed: Floats,
        sigma: Floats | None,
        unknowns: Mapping[str, tuple[float, float]],
    ) -> None:
        super().__init__(observed, sigma, "1")
        self._model, self.unknowns = model, unknowns
        self.likelihood = _core.callable_likelihood(self._log_likelihood, len(unknowns))

    def _call(self, batch: SeabedBatch, shares: Floats) -> Floats:
        found = self._model(batch, **dict(zip(self.unknowns, self.values(shares).T, strict=True)))
        predicted = numbers(found, "what the model returns")
        if predicted.shape[:1] != (len(batch),) or predicted.size != len(batch) * self.count:
            raise InputError(
                f"the model returned shape {predicted.shape} for {len(batch)} seabeds. "
                f"It must return {self.count} values for each"
            )
        return predicted.reshape(len(batch), -1)

    def _predict(self, draws: Draws) -> Floats:
        return self._call(draws.batch(), draws.shares(len(self.unknowns)))

    def _log_likelihood(self, media: Floats, offsets: Any, shares: Floats) -> Floats:
        squares = (self._observed - self._call(SeabedBatch(media, offsets), shares)) ** 2
        if self._sigma is None:
            variance = np.maximum(squares.mean(axis=1), 1e-300)
            return np.asarray(-self.count / 2 * (1 + np.log(2 * np.pi * variance)))
        terms = squares / self._sigma**2 + np.log(2 * np.pi * self._sigma**2)
        return np.asarray(-terms.sum(axis=1) / 2)
