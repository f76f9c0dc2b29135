"""A run: the tables of a run file, checked, with their data read."""

import dataclasses
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import tomli_w

from geoacoustic.base.checks import Floats, InputError, blaming, suggestion
from geoacoustic.base.table import Table, data_tables
from geoacoustic.data.joint import JointObservations
from geoacoustic.data.kinds import KINDS, having, load
from geoacoustic.data.observations import DataSet, DataTable, Observations
from geoacoustic.data.water import WaterSettings, anchored
from geoacoustic.io.results import FORMAT_VERSION
from geoacoustic.io.text import read_settings
from geoacoustic.model.draws import depth_grid
from geoacoustic.model.environment import Water
from geoacoustic.model.prior import Prior
from geoacoustic.results.settings import ResultSettings
from geoacoustic.sampling.settings import SamplerSettings, TrackSettings

Source = str | PathLike[str] | Mapping[str, Any]
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_TABLES = ("data", "water", "prior", "sampler", "track", "result")
_SAMPLER_KEYS = ("device", "max_evaluations")


def _water(given: Any, place: str) -> WaterSettings | None:
    given = dataclasses.asdict(given) if isinstance(given, Water) else given
    return None if given is None else WaterSettings.parse(given, place)


def _data_sets(tables: list[dict[str, Any]]) -> dict[str, tuple[DataTable, WaterSettings | None]]:
    """Each [[data]] table, with any water of its own, by name."""
    sets = {}
    for number, keys in enumerate(tables, 1):
        place = f"[[data]] {number}" if len(tables) > 1 else "[[data]]"
        name = keys.pop("name", f"{keys['kind']}{number}" if keys["kind"] in sets else keys["kind"])
        if not isinstance(name, str) or not _NAME.fullmatch(name) or name in sets:
            raise InputError(f"{place}: name must be a word of letters, digits and _, and its own")
        if isinstance(keys.get("file"), PathLike):
            keys["file"] = fspath(keys["file"])
        water = _water(keys.pop("water", None), f"{place}: water")
        sets[name] = load(KINDS[keys["kind"]].table).parse(keys, place), water
    return sets


def _own_water(water: WaterSettings | None) -> dict[str, Any]:
    return {"water": water.model_dump(exclude_none=True)} if water else {}


def _chosen(table: Table) -> dict[str, Any]:
    return table.model_dump(exclude_defaults=True)


def _flat(resolved: Mapping[str, Any]) -> dict[str, Any]:
    tables = {key: table for key, table in resolved.items() if key != "data"}
    for number, table in enumerate(resolved["data"], 1):
        tables["data" if number == 1 else f"data {number}"] = table
    # A run may be moved, to another device too, and given a larger budget.
    return {
        f"[{name}] {key}": value
        for name, table in tables.items()
        for key, value in table.items()
        if key not in ("file", *_SAMPLER_KEYS)
    }


@dataclass(frozen=True)
class Run:
    name: str  # of the run file, if there is one
    data: DataSet
    prior: Prior
    sampler: SamplerSettings
    track: TrackSettings
    result: ResultSettings
    resolved: dict[str, Any]
    chosen_keys: frozenset[str]  # of the identity: those that differ from their defaults

    @classmethod
    def load(cls, source: Source | None, overrides: Mapping[str, Any]) -> Self:
        """An override replaces a table, or a key of [sampler]. `data` may be just a file."""
        if source is None or isinstance(source, Mapping):
            name, folder, tables = "", Path(), dict(source or {})
        else:
            name, folder, tables = fspath(source), Path(source).parent, read_settings(Path(source))
        tables = anchored(tables, folder)
        overrides = {key: value for key, value in overrides.items() if value is not None}
        with blaming(name):
            if isinstance(file := overrides.get("data"), str | PathLike):
                keys, *others = data_tables(tables, having("table"))
                if others:
                    raise InputError("--data needs one [[data]] table. Edit each table's 'file'")
                folder, overrides["data"] = Path(), keys | {"file": file}
            single = {key: overrides.pop(key) for key in _SAMPLER_KEYS if key in overrides}
            given = overrides.get("sampler", tables.get("sampler", {}))
            if isinstance(given, Mapping):
                overrides["sampler"] = {**given, **single}
            return cls._from_tables(name, folder, tables | overrides)

    @classmethod
    def _from_tables(cls, name: str, folder: Path, tables: dict[str, Any]) -> Self:
        for key in tables:
            if key not in _TABLES:
                raise InputError(f"unknown table '{key}'. {suggestion(key, _TABLES)}")
        sets = _data_sets(data_tables(tables, having("table")))
        if "prior" not in tables:
            raise InputError("[prior] is missing. `geoacoustic init` writes an example")
        prior = Prior.parse(tables["prior"], "[prior]")
        sampler = SamplerSettings.parse(tables.get("sampler", {}), "[sampler]")
        budget = min(data.default_budget for data, _ in sets.values())
        if "max_evaluations" not in sampler.model_fields_set:
            sampler = sampler.model_copy(update={"max_evaluations": budget})
        track = TrackSettings.parse(tables.get("track", {}), "[track]")
        result = ResultSettings.parse(tables.get("result", {}), "[result]")
        if result.frequencies and not prior.law.core.dispersive:
            raise InputError("[result]: this sediment does not disperse; remove 'frequencies'")
        water = _water(tables.get("water"), "[water]")
        loaded, listed = {}, []
        for key, (data, own) in sets.items():
            with blaming(f"data set '{key}'" if len(sets) > 1 else ""):
                loaded[key] = data.load(folder, own or water, prior)
            listed.append(
                data.resolved() | _own_water(own) | ({"name": key} if len(sets) > 1 else {})
            )
        used = {
            "water": water,
            "prior": prior,
            "sampler": sampler,
            "track": track,
            "result": result,
        }
        resolved = {"data": listed} | {
            key: table.model_dump(exclude_none=True) for key, table in used.items() if table
        }
        whole, *others = loaded.values()
        if others:
            kinds = {key: str(keys["kind"]) for key, keys in zip(sets, listed, strict=True)}
            whole = JointObservations(loaded, kinds)
        chosen = {"data": [_chosen(data) | _own_water(own) for data, own in sets.values()]}
        keys = _flat(chosen | {key: _chosen(table) for key, table in used.items() if table})
        return cls(name, whole, prior, sampler, track, result, resolved, frozenset(keys))

    @property
    def kind(self) -> str:
        first, *others = self.resolved["data"]
        return "joint" if others else str(first["kind"])

    @property
    def forms_tracks(self) -> bool:
        return self.kind in having("tracks")

    @property
    def depths(self) -> Floats:
        return depth_grid(self.prior, self.result.depth_cells)

    def observations(self, index: int) -> Observations:
        with blaming(self.name):
            return self.data.observations(index)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with the run that resumes it."""
        fingerprint = hashlib.sha256(self.data.fingerprint.encode()).hexdigest()
        return {"the data": fingerprint} | _flat(self.resolved)

    def taken_as_exact(self, observations: Observations) -> dict[str, str]:
        """As a root attribute, with a line for each thing."""
        lines = observations.exact()
        if not self.prior.transition_layer:
            lines.append("That the top sediment's density is uniform. See transition_layer.")
        return {"taken_as_exact": "\n".join(lines)} if lines else {}

    def attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "geoacoustic_version": version("geoacoustic"),
            "data_kind": self.kind,
            "seed": self.sampler.seed,
            "run_file": tomli_w.dumps(self.resolved),
        }
