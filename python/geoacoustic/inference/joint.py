"""Several data sets on one seabed."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geoacoustic import _core
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import Fit, Observations, OneStation, RivalSearch, Survey
from geoacoustic.inference.result import labelled
from geoacoustic.model.checks import Floats, InputError
from geoacoustic.model.deferred import xr
from geoacoustic.model.seabed import SeabedBatch

_SHARED = {"chain", "draw", "quantile"}
_REPLICATES = 25  # draws of each chain


def _stored_names(own: set[str], taken: set[str], prefix: str) -> dict[str, str]:
    """A name stays as it is unless an earlier set has it. Adds the new names to `taken`."""
    names = {name: f"{prefix}_{name}" if name in taken else name for name in sorted(own)}
    taken |= {*names.values()}
    return names


class JointObservations(OneStation):
    def __init__(self, surveys: Mapping[str, Survey], kinds: Mapping[str, str]) -> None:
        for name, survey in surveys.items():
            if len(survey.stations) > 1:
                raise InputError(
                    f"the data set '{name}' holds {len(survey.stations)} pings, but a joint "
                    "inversion is for one site. Give it one ping"
                )
        self._kinds = kinds
        self._sets = {name: survey.observations(0) for name, survey in surveys.items()}
        self.fingerprint = "".join(survey.fingerprint for survey in surveys.values())
        self.count = sum(part.count for part in self._sets.values())
        self._join()
        taken: set[str] = set()
        self.unknowns = {
            names[own]: bounds
            for name, part in self._sets.items()
            for names in [_stored_names({*part.unknowns}, taken, name)]
            for own, bounds in part.unknowns.items()
        }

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

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        return [
            f"{name}: {text}"
            for name, part, own in self._columns()
            for text in part.cautions(best.with_unknowns(own), search)
        ]

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        kept, some = draws.thinned(min(replicates, _REPLICATES))
        taken = {"depth", "interfaces", "layer", *draws.properties()}
        groups: list[list[xr.Dataset]] = []
        index: list[dict[str, Any]] = []
        for name, part, own in self._columns():
            fit = part.fit(draws.with_unknowns(own), random, replicates)
            # Every set replicates the same draws, so that they share the dimension.
            replicated = part.fit(some.with_unknowns(own), random, len(kept)).replicated
            replicated = replicated.assign_coords(draw=kept[replicated["draw"].values])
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
        return Fit(observed, unknowns, replicated, summary, {"data_sets": json.dumps(index)})


def data_sets(result: xr.DataTree) -> dict[str, xr.DataTree]:
    """The result as each of its data sets would have it alone, by name."""
    if "data_sets" not in result.attrs:
        return {result.attrs["data_kind"]: result}
    index, views = json.loads(result.attrs["data_sets"]), {}
    stored = {name for entry in index for name in entry["variables"].values()}
    for entry in index:
        own = {name: plain for plain, name in entry["variables"].items()}
        groups = {}
        for name, node in result.children.items():
            kept = node.to_dataset().drop_vars(stored - own.keys(), errors="ignore")
            names = {*map(str, (*kept.variables, *kept.dims))} & own.keys()
            groups[name] = kept.rename({key: own[key] for key in names if own[key] != key})
        attrs = {key: value for key, value in result.attrs.items() if key != "data_sets"}
        root = xr.Dataset(attrs=attrs | {"data_kind": entry["kind"]})
        views[entry["name"]] = xr.DataTree.from_dict({"/": root, **groups})
    return views
