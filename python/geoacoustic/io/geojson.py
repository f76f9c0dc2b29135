"""GeoJSON, a feature at a time."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from geoacoustic.io.files import atomic


def _plain(values: Any) -> Any:
    if isinstance(values, list | np.ndarray):
        return [_plain(value) for value in values]
    if not abs(values) < np.inf:
        return None
    return int(values) if values == int(values) else float(f"{values:.7g}")


def feature(kind: str, coordinates: Any, properties: Mapping[str, Any]) -> str:
    """Properties are numbers or lists of them. A NaN among the coordinates leaves no geometry."""
    geometry = None if np.isnan(coordinates).any() else {"type": kind, "coordinates": coordinates}
    about = {name: _plain(value) for name, value in properties.items()}
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": about})


def write_features(path: Path, features: Iterable[str], force: bool, **members: Any) -> None:
    opening = json.dumps({"type": "FeatureCollection", **members}).removesuffix("}")
    with atomic(path, force) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(f'{opening}, "features": [')
        file.writelines("," * (index > 0) + "\n" + text for index, text in enumerate(features))
        file.write("\n]}\n")
