"""Transmission loss as data: the [[data]] table, the likelihood and the fit."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, from_core, interval, quantity
from geoacoustic.base.deferred import xr
from geoacoustic.data.errors import Errors
from geoacoustic.data.observations import QUANTILES, DataTable, Fit, OneStation, RivalSearch
from geoacoustic.data.ocean import Ocean
from geoacoustic.data.unknowns import Bounded, Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.forward.field import MISSING_SHARE, Solver
from geoacoustic.io.loss import Losses, Samples, Windows, losses_from_arrays, read_losses
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior

_UNRELATED = 10_000  # windows, between one line and the next: no correlation reaches so far
_FEWEST_WINDOWS = 4  # at a frequency, for an unknown level and deviation
_AT_ONCE = 2_000_000  # values of the field
_NEAR = 30  # water depths, beyond which the leaky modes have gone
_MISSED_DECIBELS = 1.0
_POOR_FIT = 4.0  # dB rms. Two unrelated interference patterns differ by about 8 dB
_PRESSED = 0.01  # of the level's bounds, within which a best level is held by them


class LossData(DataTable):
    kind: Literal["loss"]
    file: str | None = None
    frequency: float | list[float] | None = None
    depth: float | list[float] | None = None
    range: float | list[float] | None = None
    loss: list[float] | None = None
    frequencies: list[float] | None = Field(default=None, min_length=1)
    range_limits: list[float] | None = Field(default=None, description="a pair [low, high]")
    source_depth: Bounded
    level: Bounded = 0.0
    averaging: float = 0.0
    sigma: Literal["unknown"] | float = Field(
        default="unknown", description='"unknown" or a number'
    )
    autoregressive: Literal[False] | list[float] = Field(
        default=[0.0, 0.95], description="a pair [low, high], or false"
    )
    solver: Solver | None = None
    tol: float = 0.05

    _ARRAYS = ("frequency", "depth", "range", "loss")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        arrays = [getattr(self, key) is not None for key in self._ARRAYS]
        if any(arrays) if self.file is not None else not all(arrays):
            raise InputError("give either 'file' or the arrays frequency, depth, range and loss")
        quantity(self.tol, "tol")
        if self.averaging:
            quantity(self.averaging, "array_range", "averaging")
        return self

    @property
    def default_budget(self) -> int:
        """A field at so many ranges costs about ten times as much as other data."""
        return super().default_budget // 10

    def _read(self, folder: Path) -> Losses:
        if self.file is None:
            data = losses_from_arrays(*(getattr(self, key) for key in self._ARRAYS))
        else:
            data = read_losses(folder / self.file)
        return data.at(self.frequencies).within(self.range_limits)

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> LossObservations:
        ocean, data = Ocean(water, "loss"), self._read(folder)
        solver = self.solver or ("fast-field" if prior.envelope.shear else "modes")
        if ocean.sloping and solver != "modes":
            raise InputError('bathymetry needs solver = "modes", and so a sediment without shear')
        if solver == "modes" and prior.envelope.shear:
            raise InputError('modes leave out shear. Set [[data]] solver = "fast-field"')
        source, floor = Unknown.parse("source_depth", self.source_depth, "depth"), ocean.depth.high
        if not source.high > 0 or source.low > floor:
            raise InputError(f"[[data]]: source_depth must lie in the water, from 0 to {floor:g} m")
        if solver == "modes" and data.range.min() < floor:
            raise InputError(
                f"{data.source} has ranges from {data.range.min():g} m, but modes need more than "
                f"the water's depth of {floor:g} m. If they are in km, convert them. Or else set "
                '[[data]] range_limits, or solver = "fast-field"'
            )
        floors = ocean.water._depths_at(data.range)
        if (outside := np.flatnonzero((data.depth > floors) | (data.depth <= 0))).size:
            row = outside[0]
            raise InputError(
                f"{data.source} has a receiver {data.depth[row]:g} m deep at {data.range[row]:g} "
                f"m, which is not within the {floors[row]:g} m of water there. Correct either"
            )
        if data.frequency.max() * (ocean.floor + prior.max_depth) < 100:
            raise InputError(
                f"{data.source}: sound of these frequencies cannot travel. Convert kHz to Hz"
            )
        return LossObservations(self, data, ocean, source, solver, prior)


class LossObservations(OneStation):
    def __init__(
        self,
        table: LossData,
        data: Losses,
        ocean: Ocean,
        source: Unknown,
        solver: Solver,
        prior: Prior,
    ) -> None:
        self._data, self._ocean, self._solver, self._prior = data, ocean, solver, prior
        self._windows = windows = Windows(data, table.averaging)
        self._averaging, self.count = table.averaging, len(windows.loss)
        self.fingerprint = np.r_[data.frequency, data.depth, data.range, data.loss].tobytes().hex()
        self.declared = [source, ocean.depth, *ocean.unknowns]
        self._first = source.free + ocean.depth.free  # of the water's unknowns
        self._level = Unknown.parse("level", table.level, "loss_level")
        lengths = np.bincount(windows.tone)
        if lengths.min() < _FEWEST_WINDOWS:
            raise InputError(
                f"{data.source} gives only {lengths.min()} values at "
                f"{windows.frequencies[lengths.argmin()]:g} Hz, and {_FEWEST_WINDOWS} are needed. "
                "Shorten 'averaging', or leave it out with 'frequencies'"
            )
        sigma = coefficients = None
        if table.sigma != "unknown":
            sigma = np.full(len(lengths), quantity(table.sigma, "loss_error", "[[data]]: sigma"))
        if table.autoregressive is not False:
            coefficients = interval(table.autoregressive, "correlation", "[[data]]: autoregressive")
        self._noise = Errors(
            lengths.tolist(),
            sigma=sigma,
            autoregressive=coefficients,
            steps=np.where(windows.steps, windows.steps.clip(max=_UNRELATED), _UNRELATED).tolist(),
            stationary=True,
            offset=self._level.bounds if self._level.free else (0.0, 0.0),
        )
        self._known = 0.0 if self._level.free else self._level.low
        modes = solver == "modes"
        self._samples = at = windows.stretches(ocean.water._depths_at) if modes else windows.points
        self._plan = self._plan_for(at, table.tol, solver, level=False)
        with from_core():
            likelihood = _core.loss_likelihood(
                self._plan, at.windows, at.weights, windows.loss - self._known, self._noise.core
            )
        self.likelihood = ocean.with_prior(likelihood, self._first)

    def _plan_for(self, at: Samples, tol: float, solver: Solver, level: bool) -> _core.FieldPlan:
        bounds = {each.name: each.bounds for each in self.declared}
        places = at.frequencies, at.depths, at.ranges
        return self._ocean.field_plan(
            places, self._prior.envelope, bounds, tol, solver, level, at.spans
        )

    def exact(self) -> list[str]:
        lines = [line for line in super().exact() if not (self._ocean.sloping and "water" in line)]
        lines += ["The level. A pair makes it unknown."] * (not self._level.free)
        return lines + self._ocean.exact()

    def _shares(self, draws: Draws) -> Floats:
        return self._ocean.shares(draws, len(self.unknowns), self._first)

    def _predict(self, draws: Draws, plan: _core.FieldPlan, at: Samples) -> Floats:
        """By draw and window, without the level."""
        batch, shares = draws.batch(), self._shares(draws)
        most, parts = max(1, _AT_ONCE // at.windows.size), []
        for first in range(0, len(shares), most):
            offsets, own = batch._offsets[first : first + most + 1], shares[first : first + most]
            parts.append(at.averaged(np.nan_to_num(plan.predict(batch._media, offsets, own, 1))))
        return np.concatenate(parts)

    def _misses(self, draws: Draws) -> tuple[Floats, Floats]:
        """By draw and window, with the levels that fit best; and those, by frequency."""
        misses = self._windows.loss - self._predict(draws, self._plan, self._samples)
        means = np.transpose([misses[:, part].mean(axis=1) for part in self._noise.parts])
        levels = np.clip(means, *self._level.bounds)
        return misses - levels[:, self._windows.tone], levels

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(self._misses(draws)[0] ** 2)))

    def _tones(self, which: Any) -> str:
        return ", ".join(f"{frequency:g}" for frequency in self._windows.frequencies[which])

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        best, windows, level = best.best(), self._windows, self._level
        before = self._plan.shortfalls
        misses, levels = (each[0] for each in self._misses(best))
        found = self._ocean.cautions(
            windows.frequencies.max(), self._data.range.max(), self.values(best)
        )
        if tones := self._tones(np.not_equal(before, self._plan.shortfalls).any(axis=1)):
            found.append(
                f"At {tones} Hz, the fast field could not meet 'tol' for the best seabed. Raise "
                "'tol' in [[data]]."
            )
        if level.free and (
            tones := self._tones(np.abs(level.share(levels) - 0.5) > 0.5 - _PRESSED)
        ):
            found.append(
                f"At {tones} Hz, the level presses against its bounds, and the seabed makes up the "
                "rest. Widen 'level', unless you are sure of it."
            )
        if (rms := np.sqrt(np.mean(misses**2))) > _POOR_FIT:
            found.append(
                f"The best seabed misses the loss by {rms:.1f} dB rms, so the model does not "
                "describe these data. Check the geometry and 'level', or lengthen 'averaging'."
            )
        if self._solver == "modes":
            with suppress(InputError):  # no range is near, or the fast field is too large
                found += self._near_field(best)
        return found

    def _near_field(self, best: Draws) -> list[str]:
        """Whether the trapped modes are enough, as judged over a level seabed."""
        data = self._data.where(self._data.range < _NEAR * self._ocean.floor + self._averaging)
        near = Windows(data, max(self._averaging, 2 * self._ocean.floor)).points
        trapped, whole = (
            self._predict(best, self._plan_for(near, MISSING_SHARE / 10, solver, level=True), near)
            for solver in ("modes", "fast-field")
        )
        missed = (trapped - whole)[0]
        if missed.max() < _MISSED_DECIBELS:
            return []
        poor = np.isin(near.windows, np.flatnonzero(missed >= _MISSED_DECIBELS))
        reach = near.ranges[poor.reshape(-1, len(near.ranges)).any(axis=0)].max()
        other = "" if self._ocean.sloping else ', or set solver = "fast-field"'
        return [
            f"Within {reach:.0f} m, the trapped modes miss up to {missed.max():.1f} dB of the best "
            f"seabed's field, so the result may be biased. Leave those ranges out with "
            f"range_limits{other}."
        ]

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        windows, noise = self._windows, self._noise
        predicted = self._predict(draws, self._plan, self._samples) + self._known
        drawn = noise.draw(windows.loss - predicted, random, np.ones_like(predicted))
        if self._level.free:
            predicted += drawn.offset[:, windows.tone]
        noisy = predicted + noise.simulate(drawn.coefficient, drawn.sigma, random)
        raw = windows.loss - np.median(predicted, axis=0)
        standardised = noise.standardised(
            raw, np.median(drawn.coefficient, axis=0), np.median(drawn.sigma, axis=0)
        )
        decibels, tones = {"units": "dB"}, {"frequency": windows.frequencies}
        water, stated = self._ocean.posterior(self._shares(draws)[:, self._first :], draws.shape)
        unknowns = self.drawn_unknowns(draws).assign(water).assign_coords(tones)
        for name, values, unknown, labels in (
            ("level", drawn.offset, self._level.free, decibels),
            ("sigma", drawn.sigma, noise.sigma is None, decibels),
            ("autoregressive", drawn.coefficient, noise.autoregressive, {}),
        ):
            if unknown:
                dims = ("chain", "draw", "frequency")
                unknowns[name] = (dims, values.reshape(*draws.shape, -1), labels)

        places = windows.coordinates("window")
        summary = xr.Dataset(
            {
                name: (("quantile", "window"), np.quantile(values, QUANTILES, axis=0), decibels)
                for name, values in (("predicted", predicted), ("replicated", noisy))
            }
            | {
                "residual": ("window", raw, decibels),
                "standardised_residual": ("window", standardised),
                "rms_residual": ((), np.sqrt(np.mean(raw**2)), decibels),
            },
            places | tones,
        ).assign(stated)
        if noise.autoregressive:
            summary["correlated_probability"] = (
                "frequency",
                np.mean(drawn.coefficient != 0, axis=0),
            )
        replicated = xr.Dataset(
            {"loss": (("chain", "draw", "window"), noisy.reshape(*draws.shape, -1), decibels)},
            places | {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])},
        )
        return Fit(
            observed=xr.Dataset({"loss": ("window", windows.loss, decibels)}, places),
            unknowns=unknowns,
            replicated=replicated.isel(draw=draws.nested(replicates)),
            summary=summary,
        )
