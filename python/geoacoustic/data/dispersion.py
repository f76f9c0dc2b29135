"""Modal dispersion curves as data: the [[data]] table, the likelihood and the fit."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, from_core, interval, quantities, quantity
from geoacoustic.base.deferred import xr
from geoacoustic.data.errors import Errors
from geoacoustic.data.observations import QUANTILES, DataTable, Fit, OneStation, RivalSearch
from geoacoustic.data.ocean import Ocean
from geoacoustic.data.unknowns import Bounded, Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.io.dispersion import Curves, curves_from_arrays, read_curves
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import SeabedBatch

_MOST_EMISSIONS = 500
_SUSPECT = 2.5  # a mode's rms residual, over its points' own error or scatter
_BETTER = 10.0  # the gain in log-likelihood at which other numbers are worth a caution


class DispersionData(DataTable):
    kind: Literal["dispersion"]
    file: str | None = None
    mode: list[float] | None = None
    frequency: list[float] | None = None
    time: list[float] | None = None
    error: list[float] | None = None
    modes: list[int] | None = None
    range: Bounded
    time_shift: Bounded = 0.0
    emission_time: Literal["known", "unknown"] | None = None
    sigma: Literal["unknown", "stated"] | float | list[float] = Field(
        default="unknown", description='"unknown", "stated", a number, or one for each mode'
    )
    autoregressive: list[float] | None = Field(default=None, description="a pair [low, high]")
    tol: float = 0.3

    _ARRAYS = ("mode", "frequency", "time", "error")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        arrays = [getattr(self, key) is not None for key in self._ARRAYS]
        if any(arrays) if self.file is not None else not all(arrays[:3]):
            raise InputError("give either 'file' or the arrays mode, frequency and time")
        return self

    def load(
        self, folder: Path, water: WaterSettings | None, prior: Prior
    ) -> DispersionObservations:
        ocean = Ocean(water, "dispersion")
        if prior.envelope.shear:
            raise InputError("modes are found over fluid layers only. Change [prior] sediment")
        if self.file is None:
            curves = curves_from_arrays(self.mode, self.frequency, self.time, self.error)
        else:
            curves = read_curves(folder / self.file)
        if self.modes is not None:
            if absent := sorted({*self.modes} - {*curves.mode.tolist()}) or not self.modes:
                raise InputError(f"[[data]]: the data lack modes {absent}. Change 'modes'")
            curves = curves.at(np.isin(curves.mode, self.modes))
        if self.sigma == "stated" and curves.error is None:
            raise InputError('[[data]]: sigma is "stated", but the data have no column error')
        fixed, error = ocean.settings.fixed(), curves.error if isinstance(self.sigma, str) else None
        # Uniform water cannot bend the curves as they were seen to bend, so that is error too.
        uniform = np.ndim(fixed.speed) == 0 or np.ptp(np.asarray(fixed.speed)[:, 1]) == 0
        refraction = curves.refraction if uniform and not ocean.unknowns else None
        if error is not None and refraction is not None:
            error = np.hypot(error, refraction)
        swept = self.emission_time == "unknown" if self.emission_time else curves.swept
        curves = replace(curves, error=error, swept=swept, refraction=refraction)
        return DispersionObservations(self, _comparable(curves), ocean, prior)


def _comparable(curves: Curves) -> Curves:
    """Of a sweep, only the frequencies that have two modes or more say anything."""
    if not curves.swept:
        return curves
    _, index, counts = np.unique(curves.frequency, return_inverse=True, return_counts=True)
    if np.sum(counts - 1) < 3:
        raise InputError(
            "[[data]]: with an unknown emission time, only differences between modes count, and "
            f"these data have {np.sum(counts - 1)}. Give two modes or more at the same frequencies"
        )
    if np.sum(counts > 1) > _MOST_EMISSIONS:
        raise InputError(
            f"[[data]]: an unknown emission time allows {_MOST_EMISSIONS} frequencies. Use fewer"
        )
    return curves.at(counts[index] > 1)


def _other_numberings(modes: list[int], worst: int) -> list[list[int]]:
    """The likely slips: a ridge counted twice or missed before the worst mode, or before all."""
    tails = [(worst, -1), (0, -1), (worst, 1), (0, 1)]
    others = [[*range(modes[0], modes[0] + len(modes))]]
    others += [[m + step * (i >= first) for i, m in enumerate(modes)] for first, step in tails]
    valid = [new for new in others if new != modes and np.all(np.diff([0, *new]) > 0)]
    return [new for index, new in enumerate(valid) if new not in valid[:index]][:3]


class DispersionObservations(OneStation):
    def __init__(self, table: DispersionData, curves: Curves, ocean: Ocean, prior: Prior) -> None:
        self._table, self._curves, self._ocean, self._prior = table, curves, ocean, prior
        self._water, self._functions = ocean.water, len(ocean.unknowns)
        columns = (curves.mode, curves.frequency, curves.time, curves.error)
        self.fingerprint = repr([column.tolist() for column in columns if column is not None])
        self.fingerprint += "swept" * curves.swept
        self.count = len(curves.time)
        # Other numberings, with their fits: the final cautions may not search again.
        self._rivals: list[tuple[float, list[int], float]] = []
        self._modes, starts, lengths = np.unique(curves.mode, return_index=True, return_counts=True)
        self._parts = [slice(start, start + n) for start, n in zip(starts, lengths, strict=True)]
        shift = Unknown.parse("time_shift", table.time_shift, "time")
        if curves.swept:  # the emission times hold the shift
            shift = replace(shift, low=0.0, high=0.0)
        self.declared = [*ocean.unknowns, Unknown.parse("range", table.range, "far_range"), shift]
        self._range, self._shift = (each.bounds for each in self.declared[-2:])
        coefficients = None
        if table.autoregressive is not None:
            coefficients = interval(table.autoregressive, "correlation", "[[data]]: autoregressive")
        sigma = np.ones(len(lengths)) if table.sigma == "stated" else None
        if not isinstance(table.sigma, str):
            sigma = quantities(table.sigma, "time_error", "[[data]]: sigma")
            if sigma.size not in (1, len(lengths)):
                raise InputError(
                    f"[[data]]: sigma needs one value, or one for each of {len(lengths)} modes"
                )
            sigma = np.broadcast_to(sigma, lengths.shape)
        elif lengths.min() < 3 and curves.error is None and not curves.swept:
            raise InputError(
                f"[[data]]: mode {self._modes[lengths.argmin()]:.0f} has under 3 points, too few "
                "for an unknown sigma. Give sigma, or leave it out with 'modes'"
            )
        self._emissions = np.unique(curves.frequency, return_inverse=True)[1]
        self._noise = Errors(
            lengths.tolist(),
            sigma=sigma,
            errors=curves.error,
            least_sigma=float(curves.error is not None),
            autoregressive=coefficients,
        )
        self._check_plausible(prior)
        tol = quantity(table.tol, "speed_tol", "tol")
        self._plan = self._plan_for(curves.frequency, curves.mode, tol)
        self._timing = _core.DispersionLikelihood(
            self._plan,
            curves.time,
            self._noise.core,
            self._range,
            self._shift,
            self._emissions.tolist() if curves.swept else [],
        )
        self.likelihood = ocean.with_prior(self._timing, 0)

    def _plan_for(self, frequencies: Floats, modes: Floats, tol: float) -> _core.DispersionPlan:
        column = self._water._column(self._ocean.functions)
        with from_core():
            return _core.DispersionPlan(column, frequencies, modes, tol, self._range[1])

    def exact(self) -> list[str]:
        return [
            *super().exact(),
            *["The water depth."] * (not self._ocean.sloping),
            *self._ocean.exact(),
        ]

    def _slowness(self, plan: _core.DispersionPlan, batch: SeabedBatch, shares: Floats) -> Floats:
        """By seabed and point, for rows of the unknowns."""
        distance, count = self.declared[-2], self._functions
        ranges = distance.value(shares[:, count] if distance.free else np.zeros(len(shares)))
        with from_core():
            return plan.predict(batch._media, batch._offsets, 1, np.c_[shares[:, :count], ranges])

    def _shares(self, draws: Draws) -> Floats:
        return self._ocean.shares(draws, len(self.unknowns), 0)

    def _emitted(self, residuals: Floats) -> Floats:
        """Each point's time of emission, by weighted means; or zero."""
        if not self._curves.swept:
            return np.zeros_like(residuals)
        noise = self._noise
        deviations = np.ones(self.count) if noise.errors is None else noise.errors
        if noise.sigma is not None:
            deviations = deviations * np.repeat(noise.sigma, noise.settings.lengths)
        weights = (np.unique(self._emissions)[:, None] == self._emissions) / deviations**2
        return np.asarray(residuals @ weights.T / weights.sum(axis=1))[..., self._emissions]

    def _draw_errors(
        self, residuals: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Coefficients and deviations by draw and mode, and emission times by draw and point."""
        if not self._curves.swept:
            drawn = self._noise.draw(residuals, random)
            return drawn.coefficient, drawn.sigma, np.zeros_like(residuals)
        shared, times = self._timing.draw_emission(residuals, int(random.integers(2**63)))
        each, sigma = np.ones(len(self._modes)), self._noise.sigma
        return shared[:, :1] * each, shared[:, 1:] * (each if sigma is None else sigma), times

    def _check_plausible(self, prior: Prior) -> None:
        speed, times = self._water.bottom_speed, self._curves.time
        if self._curves.swept:
            if (apart := np.ptp(times - self._emitted(times))) > self._range[1] / speed:
                raise InputError(
                    f"[[data]]: the modes arrive up to {apart:g} s apart, which is longer than "
                    "they travel. Check the units (s, m)"
                )
            return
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
        if self.declared[-1].free:  # the likelihood counts it from the best for the seabed
            slowness = np.nan_to_num(self._slowness(self._plan, batch, shares))
            for row, own, shift in zip(shares, slowness, values[:, -1], strict=True):
                low, high = (self._timing.geometry(np.r_[row[:-1], u], own)[1] for u in (0, 1))
                row[-1] = (shift - low) / (high - low)
        return shares

    def _predict(self, draws: Draws) -> tuple[Floats, Floats]:
        """Times by draw and point, less any unknown emission, and each draw's range and shift."""
        shares = self._shares(draws)
        slowness = self._slowness(self._plan, draws.batch(), shares)
        if draws.unknowns.shape[2] == self.likelihood.unknowns:
            geometry = np.array(list(map(self._timing.geometry, shares, slowness)))
        else:  # the likelihood is switched off
            values = self.values(draws)
            geometry = np.c_[values["range"], values["time_shift"]]
        return geometry[:, :1] * slowness + geometry[:, 1:], geometry

    def _residuals(self, predicted: Floats) -> Floats:
        # Only a chain that has not started yet lacks a mode. That counts as a wide miss.
        return np.nan_to_num(self._curves.time - predicted, nan=np.ptp(self._curves.time) + 1e-3)

    def _misses(self, predicted: Floats) -> Floats:
        residuals = self._residuals(predicted)
        return residuals - self._emitted(residuals)

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(self._misses(self._predict(draws)[0]) ** 2)))

    def _likeliest(self, draws: Draws) -> tuple[float, Floats, int]:
        """The highest log-likelihood among the draws, that draw's misses, and its row."""
        batch, predicted = draws.batch(), self._predict(draws)[0]
        shares = draws.shares(self.likelihood.unknowns)
        values = self.likelihood.evaluate(batch._media, batch._offsets, shares, 1)
        row = int(np.argmax(np.nan_to_num(values, nan=-np.inf)))
        misses = self._misses(predicted[row])
        return float(values[row]), misses, row

    def _nearest_numbers(self, draws: Draws, row: int, misses: Floats) -> dict[int, int]:
        """For each mode, the number whose curve in this draw's seabed its points lie nearest."""
        curves, steps = self._curves, np.array([0, -1, 1, -2, 2])
        orders = np.maximum(curves.mode + steps[:, None], 1)
        plan = self._plan_for(np.tile(curves.frequency, len(steps)), orders.ravel(), 0.3)
        slowness = self._slowness(plan, draws.batch(), self._shares(draws))[row]
        slowness = slowness.reshape(orders.shape)
        moved = np.abs(misses - self._predict(draws)[1][row, 0] * (slowness - slowness[0]))
        # Another number must halve the misses.
        moved = np.nan_to_num(moved, nan=np.inf) * np.where(steps, 2, 1)[:, None]
        return {
            int(mode): int(orders[np.median(moved[:, part], axis=1).argmin(), part.start])
            for mode, part in zip(self._modes, self._parts, strict=True)
        }

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        found = self._wrong_numbers(best, search)
        values = self.values(best.best())
        found += self._ocean.cautions(self._curves.frequency.max(), values["range"][0], values)
        if (refraction := self._curves.refraction) is not None:
            found.append(
                "The curves suggest stratified water, which moves them by up to "
                f"{1000 * np.abs(refraction).max():.0f} ms, but [water] has one speed. The range "
                "and the seabed may be biased. Give the water's profile, or speed_sigma."
            )
        return found

    def _wrong_numbers(self, best: Draws, search: RivalSearch) -> list[str]:
        """A seabed can bend to fit a wrong number. So where a mode fits poorly, try others."""
        value, misses, row = self._likeliest(best)
        if self._poorness(misses).max() > _SUSPECT:  # `best` may not have been searched for
            again = search(self.likelihood)
            if again is not None and (found_again := self._likeliest(again))[0] > value:
                best, (value, misses, row) = again, found_again
        if not np.isfinite(value) or self._poorness(misses).max() <= _SUSPECT:
            return []
        modes = [int(mode) for mode in self._modes]
        rms = [np.sqrt(np.mean(misses[part] ** 2)) for part in self._parts]
        remedy = "Look at the curves, and correct or leave out what is wrong."
        nearest = self._nearest_numbers(best, row, misses)
        if wrong := [i for i, mode in enumerate(modes) if nearest[mode] != mode]:
            return [
                f"Mode {modes[i]} may have the wrong number: it misses its curve by "
                f"{1000 * rms[i]:.0f} ms rms, and lies nearer that of mode "
                f"{nearest[modes[i]]}. {remedy}"
                for i in wrong
            ]
        for numbers in _other_numberings(modes, int(np.argmax(self._poorness(misses)))):
            renamed = np.array(numbers, float)[np.searchsorted(modes, self._curves.mode)]
            curves = replace(self._curves, mode=renamed)
            rival = DispersionObservations(self._table, curves, self._ocean, self._prior)
            if (searched := search(rival.likelihood)) is not None:
                theirs, left, _ = rival._likeliest(searched)
                self._rivals.append((theirs, numbers, float(np.sqrt(np.mean(left**2)))))
        found = [
            (theirs, numbers, left_rms)
            for theirs, numbers, left_rms in self._rivals
            if theirs > value + _BETTER and left_rms**2 < 0.6 * np.mean(misses**2)
        ]
        if not found:
            return []
        _, numbers, left_rms = max(found)
        changes = [f"mode {a} as {b}" for a, b in zip(modes, numbers, strict=True) if a != b]
        return [
            f"The modes may have wrong numbers. With {', '.join(changes)}, the rms residual falls "
            f"from {1000 * np.sqrt(np.mean(misses**2)):.1f} to {1000 * left_rms:.1f} ms. {remedy}"
        ]

    def _poorness(self, misses: Floats) -> Floats:
        """Each mode's rms miss over its scatter, which its second differences show if unstated."""
        ratios = []
        for part in self._parts:
            if self._curves.error is not None:  # these are stated generously
                ratios.append(2 * np.sqrt(np.mean((misses / self._curves.error)[part] ** 2)))
                continue
            bends = np.diff(misses[part], 2) if part.stop - part.start > 2 else np.zeros(1)
            ratios.append(np.sqrt(np.mean(misses[part] ** 2) / max(np.mean(bends**2) / 6, 1e-8)))
        return np.array(ratios)

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        predicted, geometry = self._predict(draws)
        residuals, noise = self._residuals(predicted), self._noise
        coefficient, sigma, emitted = self._draw_errors(residuals, random)
        predicted += emitted
        errors = noise.simulate(coefficient, sigma, random)
        raw = np.median(residuals - emitted, axis=0)
        standardised = noise.standardised(
            raw, np.median(coefficient, axis=0), np.median(sigma, axis=0)
        )

        def by_draw(values: Floats, *dims: str) -> tuple[tuple[str, ...], Floats]:
            return ("chain", "draw", *dims), values.reshape(*draws.shape, *values.shape[1:])

        middle = float(np.median(self._curves.frequency))
        seafloor = draws.properties([middle])["cp_spectrum"][..., 0, 0].ravel()
        unknowns, stated = self._ocean.posterior(
            self._shares(draws)[:, : self._functions], draws.shape
        )
        above: Floats | float = self._water.bottom_speed
        if self._functions:
            above = unknowns["water_speed"].interp(profile_depth=self._water.depth).values.ravel()
        unknowns["speed_ratio"] = by_draw(seafloor / above)
        for unknown, values in zip(self.declared[-2:], geometry.T, strict=True):
            if unknown.free:
                unknowns[unknown.name] = by_draw(values)
        if noise.sigma is None:
            scales = np.ones(self.count) if noise.errors is None else noise.errors
            typical = [np.median(scales[part]) for part in self._parts]
            unknowns["sigma"] = (*by_draw(sigma * typical, "mode"), {"units": "s"})
        if noise.autoregressive:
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
        ).assign(stated)
        if noise.autoregressive:
            summary["correlated_probability"] = ("mode", np.mean(coefficient != 0, axis=0))
        if self._curves.swept:
            quantiles = np.quantile(
                emitted - np.median(emitted, axis=1, keepdims=True), QUANTILES, axis=0
            )
            summary["emission_time"] = (("quantile", "point"), quantiles, seconds)
        observed = xr.Dataset({"time": ("point", self._curves.time)}, points)
        if noise.errors is not None:
            observed["error"] = ("point", noise.errors, seconds)
        replicated = xr.Dataset(
            {"time": by_draw(predicted + errors, "point")},
            points | {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])},
        )
        return Fit(
            observed=observed,
            unknowns=unknowns,
            replicated=replicated.isel(draw=draws.nested(replicates)),
            summary=summary,
        )
