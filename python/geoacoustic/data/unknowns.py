"""The unknowns of an experiment, such as a range or a gain."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import PAIR, Floats, interval

# The type of a key that is fixed by a number, and unknown between a pair.
Bounded = Annotated[float | list[float], Field(description=PAIR)]


@dataclass(frozen=True)
class Unknown:
    """It is uniform between its bounds, or in their logarithms. Equal bounds fix it."""

    name: str
    low: float
    high: float
    units: str = ""  # for the result; if empty, it has that name's usual ones
    logarithmic: bool = False
    stated: bool = True  # whether its bounds are the user's, who can be told to widen them

    @classmethod
    def parse(cls, name: str, given: Any, quantity: str, units: str = "", place: str = "") -> Self:
        """From a key of a [[data]] table, whose values must be a plausible `quantity`."""
        return cls(name, *interval(given, quantity, place or f"[[data]]: {name}"), units)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def free(self) -> bool:
        return self.low < self.high

    def renamed(self, name: str) -> Self:
        return replace(self, name=name)

    def share(self, values: Floats) -> Floats:
        """Where values lie between the bounds, which is what the sampler holds."""
        scale = np.log if self.logarithmic else np.asarray
        low, high = scale(self.bounds)
        return np.asarray((scale(values) - low) / (high - low))

    def value(self, shares: Floats) -> Floats:
        if self.logarithmic:
            return np.asarray(self.low * (self.high / self.low) ** shares)
        return self.low + shares * (self.high - self.low)
