"""Modal dispersion curves as data: the [[data]] table, the likelihood and the fit."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.forward.modes import DispersionPlan
from geoacoustic.inference.draws import Draws
from geoacoustic.inference.observations import DataTable, Fit, OneStation
from geoacoustic.inference.result import QUANTILES
from geoacoustic.inference.settings import WaterSettings
from geoacoustic.io.dispersion import Curves, curves_from_arrays, read_curves
from geoacoustic.model.checks import PAIR, Floats, InputError, interval, quantities
from geoacoustic.model.deferred import xr
from geoacoustic.model.environment import Water
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import SeabedBatch


class DispersionData(DataTable):
    kind: Literal["dispersion"]
    file: str | None = None
    mode: list[float] | None = None
    frequency: list[float] | None = None
    time: list[float] | None = None
    modes: list[int] | None = None
    range: float | list[float] = Field(description=PAIR)
    time_shift: float | list[float] = Field(default=0.0, description=PAIR)
    sigma: Literal["unknown"] | float | list[float] = Field(
        default="unknown", description='"unknown", a number, or one for each mode'
    )
    autoregressive: list[float] | None = Field(default=None, description="a pair [low, high]")
    tol: float = 0.3

    _ARRAYS = ("mode", "frequency", "time")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        arrays = [getattr(self, key) is not None for key in self._ARRAYS]
        if any(arrays) if self.file is not None else not all(arrays):
            raise InputError("give either 'file' or the arrays mode, frequency and time")
        return self

    def survey(
        self, folder: Path, water: WaterSettings | None, prior: Prior
    ) -> DispersionObservations:
        if water is None or water.depth is None:
            raise InputError("dispersion data need [water] with depth, speed and density. Add them")
        if prior.envelope.shear:
            raise InputError("modes are found over fluid layers only. Change [prior] sediment")
        if self.file is None:
            curves = curves_from_arrays(self.mode, self.frequency, self.time)
        else:
            curves = read_curves(folder / self.file)
        if self.modes is not None:
            if absent := sorted({*self.modes} - {*curves.mode.tolist()}) or not self.modes:
                raise InputError(f"[[data]]: the data lack modes {absent}. Change 'modes'")
            used = np.isin(curves.mode, self.modes)
            curves = Curves(*(column[used] for column in vars(curves).values()))
        return DispersionObservations(self, curves, water.fixed(), prior)


class DispersionObservations(OneStation):
    likelihood: _core.DispersionLikelihood

    def __init__(self, table: DispersionData, curves: Curves, water: Water, prior: Prior) -> None:
        self._curves, self._water = curves, water
        self.fingerprint = repr([column.tolist() for column in vars(curves).values()])
        self.count = len(curves.time)
        self._modes, starts, lengths = np.unique(curves.mode, return_index=True, return_counts=True)
        self._parts = [slice(start, start + n) for start, n in zip(starts, lengths, strict=True)]
        self._range = interval(table.range, "far_range", "[[data]]: range")
        self._shift = interval(table.time_shift, "time", "[[data]]: time_shift")
        geometry = {"range": self._range, "time_shift": self._shift}
        self.unknowns = {name: ends for name, ends in geometry.items() if ends[0] < ends[1]}
        self._coefficients = None
        if table.autoregressive is not None:
            self._coefficients = interval(
                table.autoregressive, "correlation", "[[data]]: autoregressive"
            )
        self._sigma = None
        if table.sigma != "unknown":
            sigma = quantities(table.sigma, "time_error", "[[data]]: sigma")
            if sigma.size not in (1, len(lengths)):
                raise InputError(
                    f"[[data]]: sigma needs one value, or one for each of {len(lengths)} modes"
                )
            self._sigma = np.broadcast_to(sigma, lengths.shape)
        elif lengths.min() < 3:
            raise InputError(
                f"[[data]]: mode {self._modes[lengths.argmin()]:.0f} has under 3 points, too few "
                "for an unknown sigma. Give sigma, or leave it out with 'modes'"
            )
        self._check_plausible(prior)
        self._plan = DispersionPlan(water, curves.frequency, curves.mode, table.tol)
        self.likelihood = _core.DispersionLikelihood(
            self._plan._core,
            curves.time,
            lengths.tolist(),
            [] if self._sigma is None else self._sigma.tolist(),
            self._coefficients,
            self._range,
            self._shift,
        )

    def _check_plausible(self, prior: Prior) -> None:
        speed, times = self._water.bottom_speed, self._curves.time
        earliest = self._range[0] / max(prior.envelope.fastest, speed) + self._shift[0]
        latest = self._range[1] / (0.7 * speed) + self._shift[1]
        if not earliest <= np.median(times) <= latest or np.ptp(times) > self._range[1] / speed:
            raise InputError(
                f"[[data]]: the times run from {times.min():g} to {times.max():g} s, but range and "
                f"time_shift put arrivals between {earliest:.3g} and {latest:.3g} s. Check the "
                "units (s, m). If times count from the start of a recording, time_shift is near "
                f"{times.min() - np.mean(self._range) / speed:.2f} s"
            )

    def shares(self, batch: SeabedBatch, values: Floats) -> Floats:
        shares = super().shares(batch, values)
        if "time_shift" in self.unknowns:  # the likelihood counts it from the best for the seabed
            slowness = np.nan_to_num(1 / self._plan.predict(batch))
            for row, own, shift in zip(shares, slowness, values[:, -1], strict=True):
                low, high = (self.likelihood.geometry(np.r_[row[:-1], u], own)[1] for u in (0, 1))
                row[-1] = (shift - low) / (high - low)
        return shares

    def _predict(
        self, draws: Draws, random: np.random.Generator | None = None
    ) -> tuple[Floats, Floats]:
        """Times by draw and point, and each draw's range and shift."""
        slowness = 1 / self._plan.predict(draws.batch())
        unknowns = draws.unknowns.reshape(len(slowness), draws.unknowns.shape[2])
        if unknowns.shape[1] == self.likelihood.unknowns:
            geometry = np.array(list(map(self.likelihood.geometry, unknowns, slowness)))
        else:  # the likelihood is switched off
            lows, highs = np.transpose([self._range, self._shift])
            geometry = (random or np.random.default_rng(0)).uniform(lows, highs, (len(slowness), 2))
        return geometry[:, :1] * slowness + geometry[:, 1:], geometry

    def _residuals(self, predicted: Floats) -> Floats:
        # Only a chain that has not started yet lacks a mode. That counts as a wide miss.
        return np.nan_to_num(self._curves.time - predicted, nan=np.ptp(self._curves.time) + 1e-3)

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(self._residuals(self._predict(draws)[0]) ** 2)))

    def _draw_noise(self, residuals: Floats, index: int, random: np.random.Generator) -> Floats:
        """One mode's coefficient and deviation, from their exact posterior given each seabed."""
        choices, odds = np.zeros(1), np.ones(1)
        if self._coefficients:
            edges = np.linspace(*self._coefficients, 301)
            choices, odds = np.r_[0, (edges[1:] + edges[:-1]) / 2], np.r_[1, np.full(300, 1 / 300)]
        pairs = [
            (residuals, residuals),
            (residuals[:, 1:], residuals[:, :-1]),
            (residuals[:, :-1],) * 2,
        ]
        squares, lagged, leading = (np.sum(a * b, axis=1, keepdims=True) for a, b in pairs)
        misfit = np.maximum(squares - 2 * choices * lagged + choices**2 * leading, 1e-40)
        count = residuals.shape[1]
        cost = count * np.log(misfit) if self._sigma is None else misfit / self._sigma[index] ** 2
        chosen = np.argmax(np.log(odds) - cost / 2 + random.gumbel(size=cost.shape), axis=1)
        if self._sigma is not None:
            return np.array([choices[chosen], np.full(len(chosen), self._sigma[index])])
        variance = misfit[np.arange(len(chosen)), chosen] / random.chisquare(count, len(chosen))
        return np.array([choices[chosen], np.sqrt(variance)])

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        predicted, geometry = self._predict(draws, random)
        residuals = self._residuals(predicted)
        noise = [
            self._draw_noise(residuals[:, part], i, random) for i, part in enumerate(self._parts)
        ]
        coefficient, sigma = np.transpose(noise, (1, 2, 0))
        errors = random.standard_normal(predicted.shape)
        raw = np.median(residuals, axis=0)
        standardised = np.empty(self.count)
        for i, part in enumerate(self._parts):
            errors[:, part] *= sigma[:, i, None]
            for point in np.arange(part.start + 1, part.stop):
                errors[:, point] += coefficient[:, i] * errors[:, point - 1]
            whitened = raw[part] - np.median(coefficient[:, i]) * np.r_[0, raw[part][:-1]]
            standardised[part] = whitened / np.median(sigma[:, i])

        def by_draw(values: Floats, *dims: str) -> tuple[tuple[str, ...], Floats]:
            return ("chain", "draw", *dims), values.reshape(*draws.shape, *values.shape[1:])

        middle = float(np.median(self._curves.frequency))
        seafloor = draws.properties([middle])["cp_spectrum"][..., 0, 0].ravel()
        unknowns = xr.Dataset({"speed_ratio": by_draw(seafloor / self._water.bottom_speed)})
        for name, (low, high), values in zip(
            ("range", "time_shift"), (self._range, self._shift), geometry.T, strict=True
        ):
            if low < high:
                unknowns[name] = by_draw(values)
        if self._sigma is None:
            unknowns["sigma"] = (*by_draw(sigma, "mode"), {"units": "s"})
        if self._coefficients:
            unknowns["autoregressive"] = by_draw(coefficient, "mode")
        if "mode" in unknowns.dims:
            unknowns.coords["mode"] = self._modes.astype(int)

        points = {
            "mode_number": ("point", self._curves.mode.astype(int)),
            "frequency": ("point", self._curves.frequency),
        }
        seconds = {"units": "s"}
        summary = xr.Dataset(
            {
                name: (("quantile", "point"), np.quantile(values, QUANTILES, axis=0), seconds)
                for name, values in (("predicted", predicted), ("replicated", predicted + errors))
            }
            | {
                "residual": ("point", raw, seconds),
                "standardised_residual": ("point", standardised),
                "rms_residual": ((), np.sqrt(np.mean(raw**2)), seconds),
            },
            points,
        )
        if self._coefficients:
            summary["correlated_probability"] = ("mode", np.mean(coefficient != 0, axis=0))
        replicated = xr.Dataset(
            {"time": by_draw(predicted + errors, "point")},
            points | {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])},
        )
        return Fit(
            observed=xr.Dataset({"time": ("point", self._curves.time)}, points),
            unknowns=unknowns,
            replicated=replicated.thin(draw=-(-draws.shape[1] // replicates)),
            summary=summary,
        )
