"""Features that change a seabed along a track, for simulation."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import InputError, suggestion
from geoacoustic.base.table import Table
from geoacoustic.model.environment import layer_from
from geoacoustic.model.seabed import Layer, Seabed


def _eroded(layers: list[Layer], depth: float) -> list[Layer]:
    """The layers less their top `depth` metres."""
    feet = np.cumsum([layer.thickness for layer in layers]) - depth
    return [
        replace(layer, thickness=min(layer.thickness, foot))
        for layer, foot in zip(layers, feet, strict=True)
        if foot > 0
    ]


class Fault(Table):
    """From `position` on, every interface lies `throw` metres deeper."""

    kind: Literal["fault"]
    position: float
    throw: float = Field(ge=-1000, le=1000)

    def apply(self, layers: list[Layer], position: float) -> list[Layer]:
        if position < self.position or not layers:
            return layers
        if self.throw < 0:
            return _eroded(layers, -self.throw)
        return [replace(layers[0], thickness=layers[0].thickness + self.throw), *layers[1:]]


class Channel(Table):
    """A parabolic cut from the seafloor, filled with `fill` or else with the top layer."""

    kind: Literal["channel"]
    position: float
    width: float = Field(gt=0)
    depth: float = Field(gt=0, le=1000)
    fill: dict[str, Any] | None = None

    def apply(self, layers: list[Layer], position: float) -> list[Layer]:
        if not (self.fill or layers):
            raise InputError("a channel in a bare half-space needs 'fill'")
        fill = layer_from(self.fill, "fill") if self.fill else layers[0]
        cut = self.depth * (1 - (2 * (position - self.position) / self.width) ** 2)
        return [replace(fill, thickness=cut), *_eroded(layers, cut)] if cut > 0 else layers


class PinchOut(Table):
    """A layer, counted from 1, thins from its full thickness at `start` to nothing at `end`."""

    kind: Literal["pinch-out"]
    layer: int = Field(ge=1)
    start: float
    end: float

    def apply(self, layers: list[Layer], position: float) -> list[Layer]:
        if self.layer > len(layers) or self.start == self.end:
            raise InputError(f"a pinch-out needs a layer from 1 to {len(layers)}, and start ≠ end")
        left = float(np.clip((self.end - position) / (self.end - self.start), 0, 1))
        return [
            replace(layer, thickness=layer.thickness * left) if number == self.layer else layer
            for number, layer in enumerate(layers, 1)
        ]


Feature = Fault | Channel | PinchOut
_KINDS: dict[str, type[Feature]] = {"fault": Fault, "channel": Channel, "pinch-out": PinchOut}


def parse_feature(keys: dict[str, Any], place: str) -> Feature:
    kind = str(keys.get("kind"))
    if kind not in _KINDS:
        raise InputError(f"{place}: unknown kind '{kind}'. {suggestion(kind, _KINDS)}")
    return _KINDS[kind].parse(keys, place)


def seabed_at(base: Seabed, features: list[Feature], position: float) -> Seabed:
    layers = list(base.layers)
    # Pinch-outs come first, so that their layer numbers are those of the base.
    for feature in sorted(features, key=lambda feature: feature.kind != "pinch-out"):
        layers = feature.apply(layers, position)
    return Seabed([layer for layer in layers if layer.thickness > 1e-9], base.halfspace)
