"""One ping of reflection data: its likelihood, and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats, from_core
from geoacoustic.base.deferred import special, xr
from geoacoustic.data.errors import Errors
from geoacoustic.data.observations import QUANTILES, Fit, Observations
from geoacoustic.data.residuals import residual_doubts
from geoacoustic.data.unknowns import Unknown
from geoacoustic.forward.reflection import ReflectionPlan
from geoacoustic.io.reflection import Ping
from geoacoustic.model.draws import Draws

# From errors without a variance to ones that no data set here could tell from Gaussian.
_FREEDOM = Unknown("heavy_tails", 2.0, 60.0, logarithmic=True, stated=False)
_VALUES_AT_ONCE = 1_000_000
_MOST_REPLICATED = 4_000_000
_LOCAL_SPACINGS = 5  # whose median is the array's own spacing there, and so shows a missing phone
# For the scatter of a ping's misfit: a usual coefficient, as a share of its upper bound, and what
# a usual kurtosis adds.
_USUAL_COEFFICIENT, _HEAVY_SCATTER = 0.8, 2.5


@dataclass(frozen=True)
class Experiment:
    """What is not known exactly of the measurement and its errors."""

    angle_shift: Unknown
    gain: Unknown
    band_gain: Unknown  # free, or else zero: a fixed one is part of the gain
    autoregressive: tuple[float, float] | None
    heavy_tails: bool

    @property
    def exact(self) -> bool:
        """Whether the data are |R| itself, with white and Gaussian errors."""
        bounds = (*self.angle_shift.bounds, *self.gain.bounds, *self.band_gain.bounds)
        return not (any(bounds) or self.autoregressive or self.heavy_tails)


def places_along_angle(angles: Floats) -> Floats:
    """For rising angles, each one's count of the array's spacings from the first."""
    spacings = np.diff(angles)
    if len(spacings) < _LOCAL_SPACINGS:
        return np.arange(len(angles), dtype=float)
    windows = np.lib.stride_tricks.sliding_window_view(spacings, _LOCAL_SPACINGS)
    usual = np.pad(np.median(windows, axis=1), _LOCAL_SPACINGS // 2, mode="edge")
    steps = np.clip(np.round(spacings / np.maximum(usual, 1e-9)), 1, 1000)
    return np.asarray(np.r_[0, np.cumsum(steps)])


class ReflectionObservations(Observations):
    def __init__(
        self,
        model: ReflectionPlan | Sequence[_core.ShiftedBand],
        frequencies: Floats,
        ping: Ping,
        sigma: Floats,
        unknown: bool,
        experiment: Experiment,
    ) -> None:
        """`model` is a plan if the experiment is exact. `unknown` puts a factor on each band's."""
        self._model, self._frequencies, self._ping = model, frequencies, ping
        self._sigma, self._unknown, self._experiment = sigma, unknown, experiment
        self._width = int(np.isfinite(ping.angles).sum())  # beyond it, a track's ping is padding
        present = ~np.isnan(ping.magnitude)
        # A series is one band's data, in their order along angle.
        order = np.argsort(ping.angles[: self._width], kind="stable")
        places = places_along_angle(ping.angles[order]).astype(int)
        self._bands = np.flatnonzero(present.any(axis=1))
        kept = [present[band, order] for band in self._bands]
        lengths = [int(own.sum()) for own in kept]
        self._at = np.repeat(self._bands, lengths), np.concatenate([order[own] for own in kept])
        self._observed, self.count = ping.magnitude[self._at], sum(lengths)
        low, high = 10 ** (np.array(experiment.band_gain.bounds) / 20) - 1
        self._errors = Errors(
            lengths,
            sigma=None if unknown else np.ones(len(lengths)),
            errors=sigma[self._at],
            autoregressive=experiment.autoregressive,
            steps=np.concatenate([np.diff(places[own], prepend=-1) for own in kept]).tolist(),
            stationary=True,
            heavy_tails=experiment.heavy_tails,
            offset=(low, high),
            offset_is_gain=True,
        )
        self.declared = [experiment.angle_shift, experiment.gain]
        self.declared += [_FREEDOM] * experiment.heavy_tails
        with from_core():
            self.likelihood = self._likelihood()

    def _likelihood(self) -> _core.Likelihood:
        if isinstance(self._model, ReflectionPlan):
            data = self._ping.magnitude[:, : self._width], self._sigma[:, : self._width]
            return _core.reflection_likelihood(self._model._plan(0), *data, self._unknown)
        series = [
            _core.ReflectionSeries(band, self._at[1][part].tolist(), self._observed[part].tolist())
            for band, part in zip(self._bands.tolist(), self._errors.parts, strict=True)
        ]
        shift, gain = self._experiment.angle_shift, self._experiment.gain
        fewest, most = np.log(_FREEDOM.bounds) * self._experiment.heavy_tails
        # A fixed shift is in the plan already.
        shifts = shift.bounds if shift.free else (0.0, 0.0)
        return _core.ExperimentLikelihood(
            self._model, series, self._errors.core, shifts, gain.bounds, (fewest, most)
        )

    def exact(self) -> list[str]:
        experiment = self._experiment
        lines = {
            "The grazing angles. See angle_shift.": experiment.angle_shift.free,
            "The level of |R|. See gain.": experiment.gain.free,
            "The bands' levels beside each other. See band_gain.": experiment.band_gain.free,
            "The water's speed and density, and any height. No key frees them.": False,
        }
        return [text for text, free in lines.items() if not free]

    def _predict(self, draws: Draws) -> Floats:
        """By draw, band and receiver, with the gain but not the bands' own."""
        batch = draws.batch()
        predicted = np.full((len(batch), *self._sigma.shape), np.nan)
        if isinstance(self._model, ReflectionPlan):
            predicted[..., : self._width] = self._model.predict(batch)
        else:
            assert isinstance(self.likelihood, _core.ExperimentLikelihood)
            shares = draws.shares(len(self.unknowns))
            predicted[..., : self._width] = self.likelihood.predict(
                batch._media, batch._offsets, shares
            )
        return predicted

    def _residuals(self, draws: Draws) -> Floats:
        """By draw and point, after each band's likeliest gain."""
        if isinstance(self._model, ReflectionPlan):
            return np.asarray(self._observed - self._predict(draws)[:, *self._at])
        batch, shares = draws.batch(), draws.shares(len(self.unknowns))
        return self.likelihood.residuals(batch._media, batch._offsets, shares, self.count)

    def rms_residual(self, draws: Draws) -> float:
        return float(np.sqrt(np.mean(self._residuals(draws) ** 2)))

    def misfit(self, draws: Draws) -> float:
        if self._unknown or self._experiment.heavy_tails:
            return np.nan
        return float(np.mean((self._residuals(draws) / self._sigma[self._at]) ** 2))

    @property
    def misfit_variance(self) -> float:
        squared = (_USUAL_COEFFICIENT * max(np.abs(self._experiment.autoregressive or [0]))) ** 2
        tails = _HEAVY_SCATTER if self._experiment.heavy_tails else 1
        return float(super().misfit_variance * (1 + squared) / (1 - squared) * tails)

    def _draw_errors(self, draws: Draws, random: np.random.Generator) -> Floats:
        """Coefficients, factors on sigma and offsets, each by chain, draw and series."""
        if not (self._unknown or self._errors.autoregressive or self._experiment.band_gain.free):
            zeros = np.zeros((*draws.shape, len(self._bands)))
            return np.array([zeros, zeros + 1, zeros])
        found = []
        parts = -(-draws.interfaces.size * self._sigma.size // _VALUES_AT_ONCE)
        for rows in np.array_split(draws.rows, min(parts, draws.shape[1]), axis=1):
            some = Draws(draws.prior, rows)
            predicted, freedom = (
                self._predict(some)[:, *self._at],
                self.values(some).get(_FREEDOM.name),
            )
            drawn = self._errors.draw(self._observed - predicted, random, predicted, freedom)
            found.append(
                np.reshape([drawn.coefficient, drawn.sigma, drawn.offset], (3, *some.shape, -1))
            )
        return np.concatenate(found, axis=2)

    def _by_band(self, values: Floats, absent: float = np.nan) -> Floats:
        """From the series to all the bands, along the last axis."""
        spread = np.full((*values.shape[:-1], len(self._frequencies)), absent, float)
        spread[..., self._bands] = values
        return spread

    def _on_grid(self, values: Floats) -> Floats:
        """From the points to bands and receivers."""
        spread = np.full((*values.shape[:-1], *self._sigma.shape), np.nan)
        spread[..., *self._at] = values
        return spread

    def _innovations(
        self, residuals: Floats, coefficient: Floats, factor: Floats, freedom: Floats | None
    ) -> Floats:
        """They are standard normal if the error model is right, whatever its tails."""
        values = self._errors.standardised(residuals, coefficient, factor)
        if freedom is None:
            return values
        tails = special.stdtr(freedom[:, None], -np.abs(values))
        return np.asarray(np.copysign(special.ndtri(np.maximum(tails, 1e-300)), values))

    def _drawn(
        self, draws: Draws, coefficient: Floats, factor: Floats, offset: Floats
    ) -> xr.Dataset:
        by_band = {}
        if self._unknown:
            by_band["sigma" if np.all(self._sigma[self._at] == 1) else "sigma_factor"] = factor
        if self._errors.autoregressive:
            by_band["autoregressive"] = coefficient
        if self._experiment.band_gain.free:
            by_band["band_gain"] = 20 * np.log10(1 + offset)
        drawn = self.drawn_unknowns(draws)
        for name, values in by_band.items():
            drawn[name] = ("chain", "draw", "frequency"), self._by_band(values)
            drawn.coords["frequency"] = self._frequencies
        return drawn

    def fit(self, draws: Draws, random: np.random.Generator, replicates: int) -> Fit:
        chains, grid = draws.shape[0], ("frequency", "receiver")
        coordinates = {"frequency": self._frequencies, "angle": ("receiver", self._ping.angles)}
        of_errors = self._draw_errors(draws, random)
        unknowns = self._drawn(draws, *of_errors)

        some = draws.nested(np.clip(_MOST_REPLICATED // (chains * self._sigma.size), 1, 250))
        few = draws.at(some)
        coefficient, factor, offset = of_errors[:, :, some].reshape(3, few.interfaces.size, -1)
        freedom = self.values(few).get(_FREEDOM.name)
        predicted = self._predict(few) * (1 + self._by_band(offset, 0))[..., None]
        noisy = predicted + self._on_grid(
            self._errors.simulate(coefficient, factor, random, freedom)
        )
        residuals, at_bound = self._observed - predicted[:, *self._at], None
        innovations = self._innovations(residuals, coefficient, factor, freedom)
        if bounds := self._errors.autoregressive:
            largest = np.full_like(
                coefficient, max(bounds[1], 0)
            )  # white errors are always allowed
            at_bound = self._innovations(residuals, largest, factor, freedom)
        raw = self._observed - np.median(predicted, axis=0)[self._at]
        standardised = self._innovations(
            raw[None],
            np.median(coefficient, axis=0),
            np.median(factor, axis=0),
            None if freedom is None else np.median(freedom, keepdims=True),
        )
        summary = xr.Dataset(
            {
                "predicted": (("quantile", *grid), np.quantile(predicted, QUANTILES, axis=0)),
                "replicated": (("quantile", *grid), np.quantile(noisy, QUANTILES, axis=0)),
                "standardised_residual": (grid, self._on_grid(standardised[0])),
                "rms_residual": np.sqrt(np.mean(raw**2)),
            },
            coordinates,
        )
        if self._errors.autoregressive:
            summary["residual"] = grid, self._on_grid(raw)
            chance = np.mean(of_errors[0] != 0, axis=(0, 1))
            summary["correlated_probability"] = "frequency", self._by_band(chance)
        observed = {"magnitude": (grid, self._ping.magnitude)}
        if "sigma" not in unknowns:
            observed["sigma"] = (grid, self._on_grid(self._sigma[self._at]))
        kept = np.isin(some, draws.nested(replicates))
        noisy = noisy.reshape(*few.shape, *self._sigma.shape)[:, kept].astype(np.float32)
        return Fit(
            observed=xr.Dataset(observed, coordinates),
            unknowns=unknowns,
            replicated=xr.Dataset(
                {"magnitude": (("chain", "draw", *grid), noisy)},
                coordinates | {"chain": np.arange(chains), "draw": some[kept]},
            ),
            summary=summary,
            doubts=residual_doubts(self._errors, innovations, at_bound),
        )
