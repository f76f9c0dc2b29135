"""Reflection coefficients as data: the [[data]] table, the likelihood and the fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, numbers, quantities, quantity
from geoacoustic.base.deferred import xr
from geoacoustic.base.table import Table
from geoacoustic.data.observations import QUANTILES, DataTable, Fit, Observations, Station
from geoacoustic.data.water import WaterSettings
from geoacoustic.forward.reflection import MAX_BANDS, Method, ReflectionPlan, spread_over_bands
from geoacoustic.io.reflection import Ping, Pings, read_arrays, read_csv, read_ping_text
from geoacoustic.model.draws import Draws
from geoacoustic.model.environment import Water
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import Envelope, SeabedBatch


class ReflectionGeometry(Table):
    """The keys that inversion and simulation share."""

    kind: Literal["reflection"]
    wave: Literal["spherical", "plane"] = "spherical"
    frequencies: list[float] | None = None
    angles: list[float] | None = None
    ranges: list[float] | None = None
    height: float | None = None
    bandwidth: float | list[float] = Field(
        default=0.0, description="a number, or one for each band"
    )
    subfrequencies: int = Field(default=5, ge=1, le=200)
    tol: float = 1e-3
    method: Method = "auto"

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        quantity(self.tol, "tol")
        quantities(self.bandwidth, "bandwidth", "bandwidth")
        if self.height is not None:
            quantity(self.height, "height")
        if self.frequencies is not None:
            hertz = quantities(self.frequencies, "frequency", "frequencies", MAX_BANDS)
            if np.any(np.diff(hertz) <= 0):
                raise InputError("frequencies must increase")
        return self

    def plan(
        self, water: Water, frequencies: Any, angles: Any, height: float | None, envelope: Envelope
    ) -> ReflectionPlan:
        bands = (self.bandwidth, self.subfrequencies, self.tol)
        if self.wave == "plane":
            return ReflectionPlan.plane(
                water, frequencies, angles, *bands, max_depth=envelope.depth, shear=envelope.shear
            )
        if height is None:
            raise InputError(
                "spherical waves need 'height': the source's plus the receivers' height above "
                'the seabed (m). Add it, or set wave = "plane"'
            )
        ranges = height / np.tan(np.radians(angles))
        return ReflectionPlan(
            water,
            frequencies,
            ranges,
            height,
            *bands,
            method=self.method,
            max_depth=envelope.depth,
            max_speed=envelope.fastest,
            shear=envelope.shear,
        )


class ReflectionData(ReflectionGeometry, DataTable):
    file: str | None = None
    format: Literal["csv", "ping-text", "matlab", "netcdf"] = "csv"
    variables: dict[str, Any] | None = None
    units: dict[str, str] | None = None
    magnitude: list[Any] | None = None
    sigma: Literal["unknown", "scaled"] | float | list[Any] | None = Field(
        default=None, description='a number, one for each band, "unknown" or "scaled"'
    )
    sigma_factor: float | list[float] = Field(
        default=1.0, description="a number, or one for each band"
    )

    _ARRAYS = ("magnitude", "angles", "ranges")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is not None and any(getattr(self, key) is not None for key in self._ARRAYS):
            raise InputError(
                f"give either 'file' or the arrays ({', '.join(self._ARRAYS)}), not both"
            )
        if self.file is None and self.magnitude is None:
            raise InputError("'file' is missing; add it, or pass --data FILE")
        if self.frequencies is None and (self.file is None or self.format == "ping-text"):
            raise InputError("'frequencies' is missing; list the frequency (Hz) of each row of |R|")
        return self

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> ReflectionDataSet:
        if self.file is None:
            pings = read_arrays(
                self.frequencies, self.angles, self.ranges, self.height, self.magnitude
            )
        elif self.format == "ping-text":
            pings = read_ping_text(folder / self.file, self.frequencies or [])
        elif self.format != "csv":
            from geoacoustic.io.gathers import read_gathers

            names = self.variables or {}, self.units or {}
            pings = read_gathers(folder / self.file, self.format, *names, self.frequencies)
        else:
            pings = read_csv(folder / self.file, self.frequencies, self.height)
        return ReflectionDataSet(self, pings, water.deepest() if water else None, prior)


class ReflectionDataSet:
    def __init__(self, table: ReflectionData, pings: Pings, water: Water | None, prior: Prior):
        self._table, self._pings, self._water = table, pings, water
        self._envelope = prior.envelope
        self.fingerprint = pings.fingerprint
        self.stations: Sequence[Station] = [Station(*place) for place in pings.places]
        # Most tracks keep their geometry from ping to ping.
        self._plan = lru_cache(maxsize=2)(self._make_plan)
        for index in range(len(self.stations)):
            self._noise(pings.load(index))  # bad input must show now, not hours into a track

    def _make_plan(
        self, water: Water, angles: tuple[float, ...], height: float | None
    ) -> ReflectionPlan:
        return self._table.plan(water, self._pings.frequencies, angles, height, self._envelope)

    def _noise(self, ping: Ping) -> tuple[Floats, bool]:
        """Each datum's deviation, and whether each band's carry an unknown factor."""
        given, shape = self._table.sigma, ping.magnitude.shape
        unknown = given in ("unknown", "scaled") or (given is None and ping.sigma is None)
        if given == "scaled" and ping.sigma is None:
            raise InputError(f'{ping.source}: sigma = "scaled" needs deviations in the file')
        if given is None or isinstance(given, str):
            sigma = np.ones(shape) if ping.sigma is None or given == "unknown" else ping.sigma
        else:
            sigma = spread_over_bands(numbers(given, "sigma"), shape)
        factor = numbers(self._table.sigma_factor, "sigma_factor")
        sigma = sigma * spread_over_bands(factor, shape, "sigma_factor")
        present = ~np.isnan(ping.magnitude)
        if not np.all((sigma[present] >= 1e-6) & (sigma[present] <= 100)):
            raise InputError(
                f"{ping.source}: sigma must lie between 1e-6 and 100 wherever there is a datum. "
                "It is in the units of |R|"
            )
        counts = present.sum(axis=1)
        if unknown and np.any((counts > 0) & (counts < 3)):
            raise InputError(
                f"{ping.source}: an unknown deviation needs at least 3 data in each band. "
                "Give sigma, or leave the sparse bands out with 'frequencies'"
            )
        return sigma, unknown

    def observations(self, index: int) -> ReflectionObservations:
        ping = self._pings.load(index)
        water = self._water or ping.water
        if water is None:
            raise InputError("[water] is missing; add it, with speed (m/s) and density (kg/m³)")
        height = self._table.height or ping.height
        if self._table.format != "ping-text":
            height = ping.height or height  # the file's own overrides the key
        angles = ping.angles[~np.isnan(ping.angles)]
        plan = self._plan(water, tuple(angles.tolist()), height)
        return ReflectionObservations(plan, self._pings.frequencies, ping, *self._noise(ping))


class ReflectionObservations(Observations):
    def __init__(
        self, plan: ReflectionPlan, frequencies: Floats, ping: Ping, sigma: Floats, unknown: bool
    ) -> None:
        self._plan, self._frequencies, self._ping = plan, frequencies, ping
        self._sigma, self._unknown = sigma, unknown
        self._width = plan._shape[1]  # beyond it, a track's ping is padding
        self._present = ~np.isnan(ping.magnitude)
        self.count = int(self._present.sum())
        self.likelihood = _core.reflection_likelihood(
            plan._plan(0), ping.magnitude[:, : self._width], sigma[:, : self._width], unknown
        )

    def _predict(self, batch: SeabedBatch) -> Floats:
        predicted = np.full((len(batch), *self._sigma.shape), np.nan)
        predicted[..., : self._width] = self._plan.predict(batch)
        return predicted

    def _mean_square(self, residuals: Floats) -> float:
        return float(np.mean(residuals[..., self._present] ** 2))

    def rms_residual(self, draws: Draws) -> float:
        return float(
            np.sqrt(self._mean_square(self._ping.magnitude - self._predict(draws.batch())))
        )

    def misfit(self, draws: Draws) -> float:
        if self._unknown:
            return np.nan
        return self._mean_square(
            (self._ping.magnitude - self._predict(draws.batch())) / self._sigma
        )

    def _noise_factors(self, batch: SeabedBatch, random: np.random.Generator) -> Floats:
        """Draws each band's factor from its exact posterior, given each seabed."""
        parts = np.arange(len(batch)) * self._sigma.size // 1_000_000
        squares = [
            np.nansum(((self._ping.magnitude - predicted) / self._sigma) ** 2, axis=2)
            for predicted in (self._predict(batch._where(parts == i)) for i in np.unique(parts))
        ]
        counts = self._present.sum(axis=1)
        chi_square = random.chisquare(np.maximum(counts, 1), (len(batch), len(counts)))
        return np.where(counts > 0, np.sqrt(np.concatenate(squares) / chi_square), np.nan)

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        chains, length = draws.shape
        grid = ("frequency", "receiver")
        coordinates = {"frequency": self._frequencies, "angle": ("receiver", self._ping.angles)}
        factors = np.ones((chains, length, len(self._frequencies)))
        unknowns = xr.Dataset()
        if self._unknown:
            factors = self._noise_factors(draws.batch(), random).reshape(factors.shape)
            absolute = np.all(self._sigma[self._present] == 1)
            unknowns["sigma" if absolute else "sigma_factor"] = (
                ("chain", "draw", grid[0]),
                factors,
            )
            unknowns.coords["frequency"] = self._frequencies

        some, few = draws.thinned(np.clip(4_000_000 // (chains * self._sigma.size), 1, 250))
        predicted = self._predict(few.batch())
        predicted = predicted.reshape(chains, len(some), *self._sigma.shape)
        deviation = factors[:, some, :, None] * np.where(self._present, self._sigma, np.nan)
        noisy = predicted + deviation * random.standard_normal(predicted.shape)
        middle = np.median(predicted, axis=(0, 1))
        observed = {"magnitude": (grid, self._ping.magnitude)}
        if "sigma" not in unknowns:
            observed["sigma"] = (grid, np.where(self._present, self._sigma, np.nan))
        kept = slice(None, None, -(-len(some) // replicates))
        return Fit(
            observed=xr.Dataset(observed, coordinates),
            unknowns=unknowns,
            replicated=xr.Dataset(
                {"magnitude": (("chain", "draw", *grid), noisy[:, kept].astype(np.float32))},
                coordinates | {"chain": np.arange(chains), "draw": some[kept]},
            ),
            summary=xr.Dataset(
                {
                    "predicted": (
                        ("quantile", *grid),
                        np.quantile(predicted, QUANTILES, axis=(0, 1)),
                    ),
                    "replicated": (("quantile", *grid), np.quantile(noisy, QUANTILES, axis=(0, 1))),
                    "standardised_residual": (
                        grid,
                        (self._ping.magnitude - middle) / np.median(deviation, axis=(0, 1)),
                    ),
                    "rms_residual": np.sqrt(self._mean_square(self._ping.magnitude - middle)),
                },
                coordinates,
            ),
        )
