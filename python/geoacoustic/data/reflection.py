"""Reflection coefficients as data: the [[data]] table, and its pings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import (
    PAIR,
    Floats,
    InputError,
    interval,
    numbers,
    quantities,
    quantity,
)
from geoacoustic.base.table import Table
from geoacoustic.data.observations import DataTable, Station
from geoacoustic.data.reflection_fit import Experiment, ReflectionObservations
from geoacoustic.data.unknowns import Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.forward.reflection import MAX_BANDS, Method, ReflectionPlan, spread_over_bands
from geoacoustic.forward.shifted import shifted_band
from geoacoustic.io.reflection import Ping, Pings, read_arrays, read_csv, read_ping_text
from geoacoustic.model.environment import Water
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import Envelope

_LOWEST_ANGLE = 0.5  # degrees, once shifted


def _or_zero(given: float | list[float] | None) -> float | list[float]:
    return 0.0 if given is None else given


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
    autoregressive: list[float] | None = Field(default=None, description="a pair [low, high]")
    heavy_tails: bool = False
    gain: float | list[float] | None = Field(default=None, description=PAIR)
    band_gain: float | list[float] | None = Field(default=None, description=PAIR)
    angle_shift: float | list[float] | None = Field(default=None, description=PAIR)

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

    def experiment(self) -> Experiment:
        shift = Unknown.parse("angle_shift", _or_zero(self.angle_shift), "angle_shift")
        gain = Unknown.parse("gain", _or_zero(self.gain), "gain")
        by_band = Unknown.parse("band_gain", _or_zero(self.band_gain), "gain")
        if not by_band.free:
            gain = replace(gain, low=gain.low + by_band.low, high=gain.high + by_band.low)
            by_band = replace(by_band, low=0.0, high=0.0)
        coefficients = None
        if self.autoregressive is not None:
            coefficients = interval(self.autoregressive, "correlation", "[[data]]: autoregressive")
        return Experiment(shift, gain, by_band, coefficients, self.heavy_tails)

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
        self._envelope, self._experiment = prior.envelope, table.experiment()
        self.fingerprint = pings.fingerprint
        self.stations: Sequence[Station] = [Station(*place) for place in pings.places]
        # Most tracks keep their geometry from ping to ping.
        self._model = lru_cache(maxsize=2)(self._make_model)
        for index in range(len(self.stations)):
            self._noise(pings.load(index))  # bad input must show now, not hours into a track

    def _make_model(
        self, water: Water, stated: tuple[float, ...], height: float | None
    ) -> ReflectionPlan | list[_core.ShiftedBand]:
        table, frequencies, angles = self._table, self._pings.frequencies, np.array(stated)
        shift = self._experiment.angle_shift
        if any(shift.bounds) and angles.min() + shift.low < _LOWEST_ANGLE:
            raise InputError(
                f"[[data]]: angle_shift takes the angle of {angles.min():g}° below "
                f"{_LOWEST_ANGLE}°. Narrow it, or leave that angle out"
            )
        if not shift.free or table.wave == "plane":
            if shift.low and not shift.free:  # a ray that passes the vertical comes down again
                angles = 90 - np.abs(90 - angles - shift.low)
            plan = table.plan(water, frequencies, angles, height, self._envelope)
            if self._experiment.exact:
                return plan
            return [_core.ShiftedBand(plan._plan(0), band) for band in range(len(frequencies))]

        def plan_for(frequency: float, width: float, ranges: Floats) -> ReflectionPlan:
            band = table.model_copy(update={"bandwidth": width})
            grid = np.degrees(np.arctan2(1, ranges))
            return band.plan(water, [frequency], grid, height, self._envelope)

        widths = spread_over_bands(
            numbers(table.bandwidth, "bandwidth").reshape(-1), (len(frequencies), 1), "bandwidth"
        )
        return [
            shifted_band(
                partial(plan_for, frequency, float(width)),
                angles,
                shift.bounds,
                2 * np.pi * frequency / water.bottom_speed,
                self._envelope,
                table.tol,
            )
            for frequency, width in zip(frequencies, widths.ravel(), strict=True)
        ]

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
        fewest = 3 + self._experiment.band_gain.free + bool(self._experiment.autoregressive)
        if unknown and np.any((counts > 0) & (counts < fewest)):
            raise InputError(
                f"{ping.source}: an unknown deviation needs at least {fewest} data in each band. "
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
        model = self._model(water, tuple(angles.tolist()), height)
        return ReflectionObservations(
            model, self._pings.frequencies, ping, *self._noise(ping), self._experiment
        )
