"""A joint result, as each of its data sets would have it."""

from __future__ import annotations

import json

from geoacoustic.base.deferred import xr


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
