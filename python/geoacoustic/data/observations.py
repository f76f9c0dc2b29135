"""What the sampler, the filter and the result need from a kind of data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.base.deferred import xr
from geoacoustic.base.table import Table
from geoacoustic.data.unknowns import Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import SeabedBatch

DEFAULT_BUDGET = 50_000_000  # evaluations
QUANTILES = (0.025, 0.5, 0.975)
REPLICATES = 250  # of each chain in a whole result. With fewer, a fit leaves out its costly parts
RivalSearch = Callable[[_core.Likelihood], Draws | None]  # None if there is no time for one


@dataclass(frozen=True)
class Doubt:
    """A test of the error model on the residuals."""

    score: float  # standard normal if the model is right, and large if it is wrong
    text: str  # what to say then


@dataclass(frozen=True)
class Fit:
    """A kind of data's part of a result. Draws come first, as (chain, draw)."""

    observed: xr.Dataset
    unknowns: xr.Dataset  # noise and geometry, for the posterior
    replicated: xr.Dataset  # predictions with noise, for some of the draws
    summary: xr.Dataset
    attributes: Mapping[str, Any] = field(default_factory=dict)  # for the root
    doubts: Mapping[str, Doubt] = field(default_factory=dict)  # by topic


class Observations(ABC):
    likelihood: _core.Likelihood
    count: int  # of the data
    declared: Sequence[Unknown] = ()  # of the experiment, fixed or not, in the likelihood's order
    weights: Floats = np.empty(0)  # of the likelihood's terms, if the residuals may change them

    @abstractmethod
    def rms_residual(self, draws: Draws) -> float: ...

    @abstractmethod
    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        """It replicates at most `draws.nested(replicates)`, so that data sets share their draws."""

    def misfit(self, draws: Draws) -> float:
        """The mean square residual in units of the noise, or NaN where the noise is unknown."""
        return np.nan

    @property
    def misfit_variance(self) -> float:
        """Of a mean square residual, over the square of its mean, by chance alone."""
        return 2 / self.count

    def exact(self) -> list[str]:
        """What is taken as exact, though an error in it would bias the seabed without a sign."""
        fixed = (each for each in self.declared if not each.free)
        return [f"The {each.name.replace('_', ' ')}. A pair makes it unknown." for each in fixed]

    def fair_weights(self, draws: Draws) -> Floats:
        """Those that the residuals of these seabeds call for."""
        return self.weights

    def reweigh(self, weights: Floats) -> None:
        """Remakes the likelihood."""
        self.weights = weights

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        """What the user should hear, given each ladder's best seabed and a search on other data."""
        return []

    @property
    def unknowns(self) -> list[Unknown]:
        """Those that the sampler must find."""
        return [unknown for unknown in self.declared if unknown.free]

    def shares(self, batch: SeabedBatch, values: Floats) -> Floats:
        """Rows of the unknowns, as the likelihood takes them."""
        columns = [each.share(own) for each, own in zip(self.unknowns, values.T, strict=True)]
        return np.reshape(columns, values.T.shape).T.copy()

    def values(self, draws: Draws) -> dict[str, Floats]:
        """Each draw's value of all that is declared, by name."""
        shares = iter(draws.shares(len(self.unknowns)).T)
        fixed = np.zeros(draws.interfaces.size)
        return {
            each.name: each.value(next(shares) if each.free else fixed) for each in self.declared
        }

    def drawn_unknowns(self, draws: Draws) -> xr.Dataset:
        values = self.values(draws)
        return xr.Dataset(
            {
                each.name: (
                    ("chain", "draw"),
                    values[each.name].reshape(draws.shape),
                    {"units": each.units} if each.units else {},
                )
                for each in self.unknowns
            }
        )


@dataclass(frozen=True)
class Station:
    """Where along a track observations were made. NaN stands for unknown."""

    ping: int
    position: float = np.nan
    water_depth: float = np.nan


class DataSet(Protocol):
    """What one [[data]] table holds: observations at each station along a track."""

    @property
    def stations(self) -> Sequence[Station]: ...

    @property
    def fingerprint(self) -> str:
        """Changes whenever the data do."""

    def observations(self, index: int) -> Observations: ...


class OneStation(Observations):
    """Observations that are also a whole data set."""

    stations = (Station(1),)
    fingerprint: str

    def observations(self, index: int) -> Self:
        return self


class DataTable(Table):
    """A [[data]] table."""

    _ARRAYS: ClassVar[tuple[str, ...]] = ()

    @property
    def default_budget(self) -> int:
        return DEFAULT_BUDGET

    def resolved(self) -> dict[str, Any]:
        """The keys as they were used, less the arrays, which the result holds anyway."""
        return self.model_dump(exclude_none=True, exclude=set(self._ARRAYS))

    @abstractmethod
    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> DataSet: ...
