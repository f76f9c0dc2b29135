"""Pressure on an array as data: the [[data]] table, the likelihood and the fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic import _core
from geoacoustic.base.checks import (
    PAIR,
    Complexes,
    Floats,
    InputError,
    from_core,
    quantities,
    quantity,
)
from geoacoustic.base.deferred import xr
from geoacoustic.data.observations import (
    QUANTILES,
    REPLICATES,
    DataTable,
    Fit,
    OneStation,
    RivalSearch,
)
from geoacoustic.data.ocean import Ocean
from geoacoustic.data.unknowns import Bounded, Unknown
from geoacoustic.data.water import WaterSettings
from geoacoustic.forward.field import MISSING_SHARE, Solver, require_in_water, solver_for
from geoacoustic.io.field import ArrayData, from_arrays, read_pressure_table, read_saga
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior

_GOOD_POWER = 0.9  # of Bartlett's; above it the conjugate cannot do far better
_FAR_BETTER = 0.7  # the conjugate's mismatch, as a share of the data's own
_AGREEING = 0.05  # in power between the ladders. A search that ends so has not just been unlucky
_POOR_POWER = 0.5  # below it, the model leaves most of the field unexplained
_SURFACE = (121, 61)  # ranges and depths, at most
# Standard deviations from white errors, over which the weights come in. A single threshold would
# let two seeds fall on either side of it.
_CORRELATED = (2.0, 3.0)


def _crowding(replica: Complexes, vectors: Complexes) -> float:
    """The mean square of the residuals' periodogram, over that of white errors."""
    unit = replica / max(float(np.linalg.norm(replica)), 1e-300)
    power = np.abs(np.fft.fft(vectors - np.outer(vectors @ unit.conj(), unit))) ** 2 + 1e-60
    by_chance = 1 + np.sum((power.sum(axis=1) / power.sum()) ** 2)
    total = power.sum(axis=0)
    return float(np.mean(total**2) / np.mean(total) ** 2 / by_chance)


class FieldData(DataTable):
    kind: Literal["field"]
    file: str | None = None
    format: Literal["csv", "saga"] = "csv"
    range_block: int | None = Field(default=None, ge=1)
    frequencies: list[float] | None = Field(default=None, min_length=1)
    depths: list[float] | None = None
    ranges: list[float] | None = None
    pressure: list[Any] | None = None
    cross_spectra: list[Any] | None = None
    conjugate: bool = False
    errors: Literal["correlated", "independent"] = "correlated"
    snapshots: float = Field(default=1.0, gt=0, le=1e6)
    solver: Solver = "fast-field"
    tol: float = 3e-3
    source_depth: Bounded
    range: float | list[float] | None = Field(default=None, description=PAIR)
    tilt: Bounded = 0.0
    array_shift: Bounded = 0.0
    bow: Bounded = 0.0
    bearing: Bounded = 0.0

    _ARRAYS = ("pressure", "cross_spectra")
    _solver: Solver = "fast-field"  # as it was used: a bathymetry changes the default

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(given is not None for given in (self.file, self.pressure, self.cross_spectra)) != 1:
            raise InputError("give one of 'file', 'pressure' and 'cross_spectra'")
        if self.file is None and (self.frequencies is None or self.depths is None):
            raise InputError("arrays need 'frequencies' and 'depths' too. Add them")
        saga = self.file is not None and self.format == "saga"
        if self.file is not None and self.ranges is not None and not saga:
            raise InputError(
                "'ranges' goes with arrays or a SAGA file. Use 'range', or a column in the file"
            )
        if self.range_block is not None and not saga:
            raise InputError("'range_block' goes with a SAGA file. Remove it")
        quantity(self.tol, "tol")
        return self

    @property
    def default_budget(self) -> int:
        """A fast field costs about ten times as much as other data."""
        return super().default_budget // (10 if self.solver == "fast-field" else 1)

    def resolved(self) -> dict[str, Any]:
        return super().resolved() | {"solver": self._solver}

    def _read(self, folder: Path) -> ArrayData:
        if self.file is None:
            arrays = self.depths, self.ranges, self.pressure, self.cross_spectra
            return from_arrays(self.frequencies, *arrays).at(None)
        path = folder / self.file
        data = (
            read_saga(path, self.range_block)
            if self.format == "saga"
            else read_pressure_table(path)
        )
        data = data.at(self.frequencies)
        if self.ranges is not None:
            if len(self.ranges) != len(data.depths):
                raise InputError(
                    f"[[data]]: ranges has {len(self.ranges)} values, but {data.source} has "
                    f"{len(data.depths)} phones. Give one for each, in the file's order"
                )
            data = replace(data, ranges=quantities(self.ranges, "offset", "[[data]]: ranges"))
        if self.depths is None:
            return data
        written = list(dict.fromkeys(data.depths.tolist()))
        right = quantities(self.depths, "depth", "[[data]]: depths")
        if len(right) == len(data.depths):
            return replace(data, depths=right)
        if len(right) != len(written):
            raise InputError(
                f"[[data]]: depths has {len(right)} values, but {data.source} has {len(written)} "
                "phones. Give one for each, in the file's order"
            )
        return replace(data, depths=right[[written.index(depth) for depth in data.depths]])

    def load(self, folder: Path, water: WaterSettings | None, prior: Prior) -> FieldObservations:
        ocean = Ocean(water, "field")
        self._solver = solver_for(
            ocean.water, self.solver if "solver" in self.model_fields_set else None
        )
        if ocean.sloping and prior.envelope.shear:
            raise InputError(
                "bathymetry needs modes, which leave out shear. Change [prior] sediment"
            )
        if self._solver == "modes" and prior.envelope.shear:
            raise InputError('modes leave out shear. Set [[data]] solver = "fast-field"')
        data = self._read(folder)
        if data.ranges is None and self.range is None:
            raise InputError(
                "[[data]]: 'range' is missing. Add it, or a column 'range' to the file"
            )
        kind = "offset" if data.ranges is not None else "array_range"
        placement = [  # in the core's order
            Unknown.parse("range", self.range or 0.0, kind),
            Unknown.parse("source_depth", self.source_depth, "depth"),
            ocean.depth,
            Unknown.parse("tilt", self.tilt, "tilt"),
            Unknown.parse("array_shift", self.array_shift, "shift"),
            Unknown.parse("bow", self.bow, "bow"),
            Unknown.parse("bearing", self.bearing, "bearing"),
        ]
        bounds = {each.name: each.bounds for each in placement}
        floor, (up, down) = bounds["water_depth"][1], bounds["array_shift"]
        if not (data.depths.min() + down >= 0 and data.depths.max() + up <= ocean.floor):
            raise InputError(
                f"{data.source} has phones from {data.depths.min():g} to {data.depths.max():g} m, "
                f"in {ocean.floor:g} m of water. Correct [water] depth, or give the right 'depths'"
            )
        if not bounds["source_depth"][1] > 0 or bounds["source_depth"][0] > floor:
            raise InputError(f"[[data]]: source_depth must lie in the water, from 0 to {floor:g} m")
        if ocean.sloping and not placement[0].free:
            ranges = np.zeros(len(data.depths)) if data.ranges is None else data.ranges
            require_in_water(
                ocean.water, 0.0, data.depths + up, np.abs(ranges + bounds["range"][0])
            )
        upright = data.ranges is None or np.ptp(data.ranges) == 0
        if upright and placement[-1].free and not any(bounds["tilt"] + bounds["bow"]):
            raise InputError(
                "[[data]]: a straight, upright array has no bearing. Give each phone's range, or "
                "remove 'bearing'"
            )
        if data.frequencies.max() * (floor + prior.max_depth) < 100:
            raise InputError(
                f"{data.source}: sound of these frequencies cannot travel. Convert kHz to Hz"
            )
        if self.conjugate:
            data = replace(data, vectors=[vectors.conj() for vectors in data.vectors])
        return FieldObservations(self, data, ocean, placement, prior)


class FieldObservations(OneStation):
    def __init__(
        self,
        table: FieldData,
        data: ArrayData,
        ocean: Ocean,
        placement: list[Unknown],
        prior: Prior,
    ) -> None:
        self._table, self._data, self._ocean, self._solver = table, data, ocean, table._solver
        self.declared = [*placement, *ocean.unknowns]
        self._first = sum(each.free for each in placement)  # of the water's unknowns
        self._bounds = {each.name: each.bounds for each in placement}
        self._ranges = np.zeros(len(data.depths)) if data.ranges is None else data.ranges
        self._present = np.array([~np.isnan(vectors).any(axis=0) for vectors in data.vectors])
        self._vectors = [
            np.where(p, v, 0) for p, v in zip(self._present, data.vectors, strict=True)
        ]
        self.count = 2 * int(self._present.sum())
        arrays = (data.frequencies, data.depths, self._ranges, *data.vectors)
        self.fingerprint = b"".join(array.tobytes() for array in arrays).hex()
        places = data.frequencies, data.depths, self._ranges
        self._plan_for = partial(ocean.field_plan, places, prior.envelope)
        self._plan = self._plan_for(self._bounds, table.tol, self._solver)
        self._conjugate_power = 0.0  # the best that a search has found
        self.reweigh(np.ones(len(data.frequencies)))

    def reweigh(self, weights: Floats) -> None:
        self.weights = weights
        self._bartlett = self._likelihood(conjugated=False)
        self.likelihood = self._ocean.with_prior(self._bartlett, self._first)

    def exact(self) -> list[str]:
        idle = ["water depth"] * self._ocean.sloping + ["bearing"] * bool(np.ptp(self._ranges) == 0)
        lines = [line for line in super().exact() if not any(name in line for name in idle)]
        return lines + self._ocean.exact()

    def _shares(self, draws: Draws) -> Floats:
        return self._ocean.shares(draws, len(self.unknowns), self._first)

    def fair_weights(self, draws: Draws) -> Floats:
        """The share of the receivers whose errors are independent.

        An error of the model is a field too, so it fills only some of the array's wavenumbers.
        For white errors the periodogram's mean square is twice its mean's square.
        """
        if self._table.errors == "independent":
            return self.weights
        order = np.lexsort((self._data.depths, self._ranges))
        crowding = np.mean(
            [
                [
                    _crowding(replica[kept], vectors[:, kept])
                    for replica, vectors, present in zip(
                        replicas, self._vectors, self._present, strict=True
                    )
                    for kept in [order[present[order]]]
                ]
                for replicas in self._replicas(draws)
            ],
            axis=0,
        )
        counts = self._present.sum(axis=1)
        deviations = (np.average(crowding, weights=counts) - 1) * np.sqrt(counts.sum())
        belief = np.interp(deviations, _CORRELATED, (0, 1))
        return np.asarray(1 / (1 + belief * np.maximum(crowding - 1, 0)))

    def _likelihood(self, conjugated: bool) -> _core.BartlettLikelihood:
        vectors = [(v.conj() if conjugated else v).ravel().tolist() for v in self._data.vectors]
        with from_core():
            return _core.BartlettLikelihood(
                self._plan, vectors, (self.weights * self._table.snapshots).tolist()
            )

    def _replicas(self, draws: Draws) -> Complexes:
        """By draw, frequency and receiver."""
        batch, shares = draws.batch(), self._shares(draws)
        field = self._plan.predict(batch._media, batch._offsets, shares, 1)
        return np.asarray(np.nan_to_num(field) * self._present)

    def rms_residual(self, draws: Draws) -> float:
        """Relative to the data's rms."""
        return float(np.sqrt(1 - self._bartlett.power(self._replicas(draws)).mean()))

    def cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        values = self.values(best.best())
        farthest = np.abs(self._ranges + values["range"]).max()
        return self._ocean.cautions(self._data.frequencies.max(), farthest, values) + (
            self._fit_cautions(best, search) or self._model_cautions(best.best())
        )

    def _model_cautions(self, best: Draws) -> list[str]:
        """Whether the forward model can be trusted at the best draw."""
        before, found = self._plan.shortfalls, self._replicas(best)[0]
        doubtful = np.not_equal(before, self._plan.shortfalls).any(axis=1)
        problem = "the fast field could not meet 'tol' for the best seabed. Raise 'tol' in [[data]]"
        if self._solver == "modes":
            problem = (
                "the trapped modes miss much of the best seabed's field, so the result may be "
                "biased"
            )
            problem += '. Set solver = "fast-field" in [[data]]' * (not self._ocean.sloping)
            with suppress(InputError):  # too far for the fast field, and so far enough for modes
                batch, shares = best.batch(), self._shares(best)

                def level_field(solver: Solver) -> Complexes:
                    plan = self._plan_for(self._bounds, MISSING_SHARE / 10, solver, level=True)
                    field = plan.predict(batch._media, batch._offsets, shares, 1)
                    return np.asarray(field[0] * self._present)

                whole = level_field("fast-field")
                found = level_field("modes") if self._ocean.sloping else found
                missed, size = np.linalg.norm([found - whole, whole], axis=2)
                doubtful = missed > MISSING_SHARE * size
        tones = ", ".join(f"{frequency:g}" for frequency in self._data.frequencies[doubtful])
        return [f"At {tones} Hz, {problem}."] if tones else []

    def _fit_cautions(self, best: Draws, search: RivalSearch) -> list[str]:
        powers = self._bartlett.power(self._replicas(best)).mean(axis=1)
        power = powers.max()
        conjugate = self._likelihood(conjugated=True)
        if power < _GOOD_POWER and (
            rivals := search(self._ocean.with_prior(conjugate, self._first))
        ):
            found = conjugate.power(self._replicas(rivals))
            self._conjugate_power = found.mean(axis=1).max()
        rival = self._conjugate_power
        if 1 - rival < _FAR_BETTER * (1 - power) and (
            rival >= _GOOD_POWER or np.ptp(powers) < _AGREEING
        ):
            return [
                f"The conjugate of these data fits far better: a Bartlett power of {rival:.2f} "
                f"against {power:.2f}. Set conjugate = {str(not self._table.conjugate).lower()} "
                "in [[data]]."
            ]
        if np.ptp(self._data.depths) == np.ptp(self._ranges) == 0:
            return [
                "All phones lie at one point, so every seabed fits equally. Give their depths "
                "or their ranges."
            ]
        if power < _POOR_POWER:
            return [
                f"The best Bartlett power is only {power:.2g}, so the model does not describe "
                "these data. Check the geometry, its bounds and the water."
            ]
        return []

    def _ambiguity(self, best: Draws) -> xr.Dataset:
        """Bartlett power over the source's place, with all else as in the best draw."""
        at = {name: float(values[0]) for name, values in self.values(best).items()}
        free = {each.name: each.bounds for each in self.unknowns}
        nearest = self._ranges.min() + at["range"]
        room = min(nearest / 4, nearest - at["water_depth"] * (self._solver == "modes"))
        beyond = max(nearest / 4, np.ptp(self._ranges) / 20)
        bounds = {name: (value, value) for name, value in at.items()} | {
            "range": free.get("range", (at["range"] - 0.9 * room, at["range"] + beyond)),
            "source_depth": (0.01 * at["water_depth"], 0.99 * at["water_depth"]),
        }
        plan = self._plan_for(bounds, 0.03, self._solver)
        cost = max(plan.nodes, 100 * len(self._vectors)) * len(self._ranges)
        shrink = np.clip(np.sqrt(4e8 / cost / np.prod(_SURFACE)), 0.1, 1)
        axes = [np.linspace(0, 1, round(size * shrink)) for size in _SURFACE]
        batch = Draws(best.prior, best.rows.repeat(len(axes[1]), axis=1)).batch()
        water = self._shares(best)[0, self._first :]
        rows = (np.column_stack(np.broadcast_arrays(share, axes[1], *water)) for share in axes[0])
        fields = (plan.predict(batch._media, batch._offsets, row, 1) for row in rows)
        power = [
            self._bartlett.power(np.nan_to_num(field) * self._present).mean(axis=1)
            for field in fields
        ]
        return xr.Dataset(
            {"ambiguity": (("trial_range", "trial_depth"), power)},
            {
                name: np.interp(axis, (0, 1), bounds[key])
                for name, axis, key in zip(
                    ("trial_range", "trial_depth"), axes, ("range", "source_depth"), strict=True
                )
            },
        )

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        most = int(np.clip(1_000_000 // (draws.shape[0] * self._present.size), 1, replicates))
        kept = draws.nested(most)
        some = draws.at(kept)
        replicas = self._replicas(some)
        power = self._bartlett.power(replicas)
        # The strongest vector stands for a matrix, scaled so that its source is 1 at 1 m.
        data = np.array([np.linalg.svd(v, full_matrices=False)[2][0] for v in self._vectors])
        energy = np.maximum(np.sum(np.abs(replicas) ** 2, axis=2), 1e-300)
        sources = np.sum(replicas.conj() * data, axis=2) / energy
        scale = sources[np.argmax(some.log_likelihood)][:, None]
        scale = np.where(scale == 0, 1, scale)
        hidden = np.where(self._present, 1, np.nan)
        data, fitted = data / scale * hidden, replicas * sources[..., None] / scale * hidden
        deviation = np.sqrt(np.nanmean(np.abs(data - fitted) ** 2, axis=2, keepdims=True) / 2)
        noisy = fitted + deviation * (random.standard_normal((*fitted.shape, 2)) @ [1, 1j])
        miss = (data - fitted.mean(axis=0)) / np.maximum(np.median(deviation, axis=0), 1e-300)

        grid = ("frequency", "receiver")
        coordinates = {
            "frequency": self._data.frequencies,
            "receiver_depth": ("receiver", self._data.depths),
            "receiver_range": ("receiver", self._ranges),
        }

        def loss(pressure: Complexes) -> Floats:
            return np.asarray(-20 * np.log10(np.maximum(np.abs(pressure), 1e-30)))

        def parts(dims: tuple[str, ...], pressure: Complexes) -> dict[str, Any]:
            return {"pressure_real": (dims, pressure.real), "pressure_imag": (dims, pressure.imag)}

        decibels = {"units": "dB", "long_name": "Transmission loss"}
        summary = xr.Dataset(
            {
                name: (("quantile", *grid), np.quantile(loss(values), QUANTILES, axis=0), decibels)
                for name, values in (("predicted", fitted), ("replicated", noisy))
            }
            | {
                "bartlett_power": (("quantile", grid[0]), np.quantile(power, QUANTILES, axis=0)),
                "independent_receivers": (grid[0], self.weights * self._present.sum(axis=1)),
                "standardised_residual": (("part", *grid), [miss.real, miss.imag]),
                "rms_residual": np.sqrt(1 - np.median(power.mean(axis=1))),
            },
            coordinates,
        )
        water, stated = self._ocean.posterior(self._shares(draws)[:, self._first :], draws.shape)
        summary = summary.assign(stated)
        if replicates >= REPLICATES:
            with suppress(InputError):  # a receiver on the source's axis leaves it no room
                summary = summary.merge(self._ambiguity(draws.best()))
        return Fit(
            observed=xr.Dataset(
                parts(grid, data) | {"transmission_loss": (grid, loss(data), decibels)}, coordinates
            ),
            unknowns=self.drawn_unknowns(draws).assign(water),
            replicated=xr.Dataset(
                parts(("chain", "draw", *grid), noisy.reshape(*some.shape, *data.shape)),
                coordinates | {"chain": np.arange(some.shape[0]), "draw": kept},
            ),
            summary=summary,
        )
