"""The base of every table in a run file."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from geoacoustic.base.checks import InputError, suggestion

MAX_DATA_TABLES = 50


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, and tuples, as the lists and numbers that TOML would give."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.result_type(value, float)), np.nan)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        for key in keys:
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{key}'. {suggestion(key, cls.model_fields)}")
        return {key: _plain(value) for key, value in keys.items()}

    @classmethod
    def parse(cls, keys: Any, place: str) -> Self:
        """Validates `keys`, or raises one InputError that names `place` and the key."""
        if not isinstance(keys, Mapping):
            raise InputError(f"{place} must be a table of keys and values")
        try:
            return cls.model_validate(keys)
        except ValidationError as errors:
            error = errors.errors()[0]
        key = error["loc"][0] if error["loc"] else ""
        if error["type"] == "value_error":
            raise InputError(f"{place}: {error['ctx']['error']}")
        if error["type"] == "missing":
            raise InputError(f"{place}: '{key}' is missing; add it")
        form = cls.model_fields[str(key)].description
        problem = f"it must be {form}" if form else error["msg"].replace("Input", "it")
        raise InputError(f"{place}: {key} = {keys[key]!r:.60}, but {problem}")


def data_tables(tables: Mapping[str, Any], kinds: Collection[str]) -> list[dict[str, Any]]:
    """The [[data]] tables, each of a known kind."""
    given = tables.get("data")
    listed = [given] if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or not 1 <= len(listed) <= MAX_DATA_TABLES:
        raise InputError(f"there must be from 1 to {MAX_DATA_TABLES} [[data]] tables")
    for keys in listed:
        kind = keys.get("kind") if isinstance(keys, Mapping) else None
        if not isinstance(kind, str) or kind not in kinds:
            problem = "'kind' is missing" if kind is None else f"unknown kind {kind!r}"
            raise InputError(f"[[data]]: {problem}. {suggestion(kind, kinds)}")
    return [dict(keys) for keys in listed]
