"""Data for a user's own forward model."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, numbers
from geoacoustic.data.errors import Errors
from geoacoustic.data.observations import DataTable
from geoacoustic.data.points import Points
from geoacoustic.data.unknowns import Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import SeabedBatch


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

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> _Custom:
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
        unknowns = []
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
            unknowns.append(Unknown.parse(name, ends, "any"))
        return _Custom(self.model, observed.ravel(), sigma, unknowns)


class _Custom(Points):
    def __init__(
        self,
        model: Callable[..., Any],
        observed: Floats,
        sigma: Floats | None,
        unknowns: list[Unknown],
    ) -> None:
        super().__init__(observed, sigma, "1")
        self._model, self.declared = model, unknowns
        factor = None if sigma is None else np.ones(1)
        self._errors = Errors([self.count], sigma=factor, errors=sigma)
        self.likelihood = _core.callable_likelihood(self._log_likelihood, len(unknowns))

    def _call(self, batch: SeabedBatch, shares: Floats) -> Floats:
        named = {u.name: u.value(own) for u, own in zip(self.unknowns, shares.T, strict=True)}
        found = self._model(batch, **named)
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
        residuals = self._observed - self._call(SeabedBatch(media, offsets), shares)
        values = self._errors.log_likelihood(np.nan_to_num(residuals, posinf=0, neginf=0))
        values[np.isinf(residuals).any(axis=1)] = -np.inf
        return np.where(np.isnan(residuals).any(axis=1), np.nan, values)
