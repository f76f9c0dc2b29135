"""The [prior] table of a run file."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, quantity, suggestion, whole
from geoacoustic.base.table import Table
from geoacoustic.model.environment import build
from geoacoustic.model.seabed import THICKNESS, Constituents, Envelope, SeabedBatch
from geoacoustic.model.sediments import LAWS, PROPERTIES, SedimentLaw

MAX_INTERFACES = 50

Bounds = Annotated[
    float | list[float] | list[list[float]] | None,
    Field(description="a number, a pair [low, high], or rows of [depth, low, high]"),
]
Region = Annotated[list[list[float]] | None, Field(description="rows of [value, low, high]")]


class Prior(Table):
    max_depth: float
    interfaces: int | list[int] = Field(description="a whole number, or a pair [fewest, most]")
    poisson_mean: float | None = Field(default=None, gt=0, le=1000)
    even_order_statistics: bool = False
    sediment: str = "fluid"
    cp: Bounds = None
    density: Bounds = None
    alpha_p: Bounds = None
    cs: Bounds = None
    alpha_s: Bounds = None
    cp_gradient: Bounds = None
    porosity: Bounds = None
    gamma_p: Bounds = None
    material_index: Bounds = None
    viscous_time: Bounds = None
    increasing_impedance: bool = False
    hamilton: bool = False
    transition_layer: bool = False
    cp_by_density: Region = None
    gamma_p_by_porosity: Region = None
    constituents: dict[str, Any] | None = None

    @property
    def law(self) -> SedimentLaw:
        return LAWS[self.sediment]

    @property
    def properties(self) -> tuple[str, ...]:
        return self.law.properties + ("cp_gradient",) * (self.cp_gradient is not None)

    @property
    def width(self) -> int:
        """The coordinates of one medium in the core."""
        return len(self.properties) + len(self.law.omitted)

    @property
    def made_of(self) -> Constituents:
        return build(Constituents, self.constituents or {}, "constituents")

    def with_interfaces(self, count: int) -> Self:
        return self.model_validate(self.model_dump() | {"interfaces": count})

    @property
    def interface_range(self) -> tuple[int, int]:
        counts = [self.interfaces] * 2 if isinstance(self.interfaces, int) else self.interfaces
        if len(counts) != 2:
            raise InputError("interfaces must be a whole number, or a pair [fewest, most]")
        fewest = whole(counts[0], "interfaces", 0, MAX_INTERFACES)
        most = whole(counts[1], "the most interfaces", fewest, MAX_INTERFACES)
        if self.transition_layer and not most:
            raise InputError("a transition layer needs an interface at its foot. Allow one")
        return max(fewest, int(self.transition_layer)), most

    def rows(self, name: str) -> list[list[float]]:
        """A property's bounds as rows of (depth, low, high)."""
        given = getattr(self, name)
        if given is None and (absent := PROPERTIES[name].absent) is not None:
            return [[0.0, absent, absent]]
        if given is None:
            raise InputError(f"'{name}' is missing; give a number or a pair [low, high]")
        if not isinstance(given, list):
            return [[0.0, quantity(given, PROPERTIES[name].limits, name), given]]
        if len(given) == 2 and not isinstance(given[0], list):
            given = [[0.0, *given]]
        return _checked_rows(given, name, "depth", name)

    def span(self, name: str) -> tuple[float, float]:
        """A property's widest bounds."""
        rows = self.rows(name)
        return min(row[1] for row in rows), max(row[2] for row in rows)

    def coordinate(self, name: str, values: Floats) -> Floats:
        """Where values lie between those, as the core counts it."""
        scale = np.log if PROPERTIES[name].logarithmic else np.asarray
        low, high = scale(self.span(name))
        return np.asarray((scale(values) - low) / (high - low))

    @cached_property
    def envelope(self) -> Envelope:
        corners = np.indices([2] * self.width).reshape(self.width, -1).T.astype(float)
        media = self.core.media(corners)[0]
        media[:, THICKNESS] = self.max_depth
        found = SeabedBatch(media, np.arange(len(media) + 1))._envelope()
        return replace(found, fastest=min(found.fastest, 10_000))

    @cached_property
    def core(self) -> _core.Prior:
        settings = _core.PriorSettings()
        settings.max_depth = quantity(self.max_depth, "max_depth")
        settings.min_interfaces, settings.max_interfaces = self.interface_range
        settings.poisson_mean = self.poisson_mean or 0.0
        settings.even_order_statistics = self.even_order_statistics
        settings.hamilton, settings.transition_layer = self.hamilton, self.transition_layer
        settings.increasing_impedance = self.increasing_impedance
        settings.law, settings.constituents = self.law.name, self.made_of._to_core()
        settings.properties = [
            _core.Bounds(self.rows(name), PROPERTIES[name].logarithmic) for name in self.properties
        ] + [_core.Bounds([[0.0, 0.0, 0.0]], False)] * len(self.law.omitted)
        for key in ("cp_by_density", "gamma_p_by_porosity"):
            if getattr(self, key) is not None:
                name, argument = key.split("_by_")
                rows = _checked_rows(getattr(self, key), key, argument, name)
                setattr(settings, key, _core.Bounds(rows, PROPERTIES[name].logarithmic))
        return _core.Prior(settings)

    def _lowest_speed(self) -> float:
        return self.span("cp")[0] + min(self.span("cp_gradient")[0], 0) * self.max_depth

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.sediment not in LAWS:
            raise InputError(
                f"unknown sediment {self.sediment!r}. {suggestion(self.sediment, LAWS)}"
            )
        foreign = {name for law in LAWS.values() for name in (*law.properties, *law.keys)}
        foreign -= {*self.law.properties, *self.law.keys}
        for name in sorted(foreign):
            if getattr(self, name) is not None:
                raise InputError(
                    f"'{name}' does not apply to sediment = \"{self.sediment}\", whose properties "
                    f"are {', '.join(self.law.properties)}. Remove it, or change that"
                )
        _ = self.core
        if self.cp_gradient and self._lowest_speed() < 200:
            raise InputError(
                "cp_gradient takes cp below 200 m/s by max_depth. Raise its lower bound"
            )
        return self


def _checked_rows(rows: list[Any], key: str, argument: str, name: str) -> list[list[float]]:
    if not 1 <= len(rows) <= 1000 or any(not isinstance(r, list) or len(r) != 3 for r in rows):
        raise InputError(f"{key} must be a pair [low, high], or rows of [{argument}, low, high]")
    limits = PROPERTIES[name].limits
    along = PROPERTIES[argument].limits if argument in PROPERTIES else argument
    for where, low, high in rows:
        quantity(where, along, f"a {argument} of {key}")
        if quantity(low, limits, f"the lower bound of {key}") >= quantity(
            high, limits, f"the upper bound of {key}"
        ):
            raise InputError(
                f"{key} has bounds [{low:g}, {high:g}], but the lower must be below the upper. "
                "A single number fixes the value"
            )
        if PROPERTIES[name].logarithmic and low == 0:
            raise InputError(f"{key} is log-uniform, so its lower bound must be above zero")
    if np.any(np.diff([row[0] for row in rows]) <= 0):
        raise InputError(f"the {argument} must increase down the rows of {key}")
    return rows
