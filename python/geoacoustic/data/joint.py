"""Several data sets on one seabed."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import DataSet, Fit, Observations, OneStation, RivalSearch
from geoacoustic.model.draws import Draws
from geoacoustic.model.labels import labelled
from geoacoustic.model.seabed import SeabedBatch

_SHARED = {"chain", "draw", "quantile"}
_REPLICATES = 25  # draws of each chain


def _stored_names(own: set[str], taken: set[str], prefix: str) -> dict[str, str]:
    """A name stays as it is unless an earlier set has it. Adds the new names to `taken`."""
    names = {name: f"{prefix}_{name}" if name in taken else name for name in sorted(own)}
    taken |= {*names.values()}
    return names


class JointObservations(OneStation):
    def __init__(self, sets: Mapping[str, DataSet], kinds: Mapping[str, str]) -> None:
        for name, data in sets.items():
            if len(data.stations) > 1:
                raise InputError(
                    f"the data set '{name}' holds {len(data.stations)} pings, but a joint "
                    "inversion is for one site. Give it one ping"
                )
        self._kinds = kinds
        self._sets = {name: data.observations(0) for name, data in sets.items()}
        self.fingerprint = "".join(data.fingerprint for data in sets.values())
        self.count = sum(part.count for part in self._sets.values())
        self._join()
        taken: set[str] = set()
        self.declared = [
            own.renamed(names[own.name])
            for name, part in self._sets.items()
            for names in [_stored_names({own.name for own in part.unknowns}, taken, name)]
            for own in part.unknowns
        ]

    def _join(self) -> None:
        self.weights = np.concatenate([part.weights for part in self._sets.values()])
        self.likelihood = _core.joint_likelihood([p.likelihood for p in self._sets.values()])

    def fair_weights(self, draws: Draws) -> Floats:
        parts = self._columns()
        return np.concatenate(
            [part.fair_weights(draws.with_unknowns(own)) for _, part, own in parts]
        )

    def reweigh(self, weights: Floats) -> None:
        for part in self._sets.values():
            part.reweigh(weights[: len(part.weights)])
            weights = weights[len(part.weights) :]
        self._join()

    def _columns(self) -> Iterator[tuple[str, Observations, slice]]:
        first = 0
        for name, part in self._sets.items():
            yield name, part, slice(first, first + len(part.unknowns))
            first += len(part.unknowns)

    def shares(self, batch: SeabedBatch, values: Floats) -> Floats:
        return np.hstack([part.shares(batch, values[:, own]) for _, part, own in self._columns()])

    def rms_residual(self, draws: Draws) -> float:
        """That of the first set."""
        _, part, own = next(self._columns())
        return part.rms_residual(draws.with_unknowns(own))

    def exact(self) -> list[str]:
        return [f"{name}: {text}" for name, part in self._sets.items() for text in part.exact()]

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        return [
            f"{name}: {text}"
            for name, part, own in self._columns()
            for text in part.cautions(best.with_unknowns(own), search)
        ]

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        kept = draws.nested(_REPLICATES)
        taken = {"depth", "interfaces", "layer", *draws.properties()}
        groups: list[list[xr.Dataset]] = []
        index: list[dict[str, Any]] = []
        doubts = {}
        for name, part, own in self._columns():
            fit = part.fit(draws.with_unknowns(own), random, replicates)
            for topic, doubt in fit.doubts.items():
                doubts[f"{name} {topic}"] = replace(doubt, text=f"{name}: {doubt.text}")
            replicated = fit.replicated.isel(draw=np.isin(fit.replicated["draw"], kept))
            datasets = [labelled(d) for d in (fit.observed, fit.unknowns, replicated, fit.summary)]
            used = [{*map(str, (*d.variables, *d.dims))} - _SHARED for d in datasets]
            names = _stored_names(set().union(*used), taken, name)
            groups.append(
                [
                    dataset.rename({key: names[key] for key in keys if names[key] != key})
                    for dataset, keys in zip(datasets, used, strict=True)
                ]
            )
            index.append({"name": name, "kind": self._kinds[name], "variables": names})
        observed, unknowns, replicated, summary = (
            xr.merge(parts, join="inner", compat="no_conflicts", combine_attrs="drop_conflicts")
            for parts in zip(*groups, strict=True)
        )
        return Fit(
            observed, unknowns, replicated, summary, {"data_sets": json.dumps(index)}, doubts
        )
