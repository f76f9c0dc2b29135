"""What the sampler, the filter and the result need from a kind of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from geoacoustic import _core
from geoacoustic.inference.draws import Draws


@dataclass(frozen=True)
class Fit:
    """A kind of data's part of a result. Draws come first, as (chain, draw)."""

    observed: xr.Dataset
    unknowns: xr.Dataset  # noise and geometry, for the posterior
    replicated: xr.Dataset  # predictions with noise, for some of the draws
    summary: xr.Dataset


class Observations(Protocol):
    @property
    def likelihood(self) -> _core.Likelihood: ...

    @property
    def count(self) -> int:
        """The number of data."""

    def rms_residual(self, draws: Draws) -> float: ...

    def misfit(self, draws: Draws) -> float:
        """The mean square residual in units of the noise, or NaN where the noise is unknown."""

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit: ...


@dataclass(frozen=True)
class Station:
    """Where along a track a data set was taken. NaN stands for unknown."""

    ping: int
    position: float = np.nan
    water_depth: float = np.nan


class Survey(Protocol):
    """The data sets of one [[data]] table, in order along the track."""

    @property
    def stations(self) -> Sequence[Station]: ...

    @property
    def fingerprint(self) -> str:
        """Changes whenever the data do."""

    def observations(self, index: int) -> Observations: ...
