"""The pressure of a point source in a waveguide."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic import _core
from geoacoustic.base.checks import (
    Complexes,
    Floats,
    InputError,
    complexes,
    from_core,
    quantities,
    quantity,
    suggestion,
    thread_count,
)
from geoacoustic.base.deferred import special
from geoacoustic.forward.device import Device, LastPlaced
from geoacoustic.forward.modes import normal_modes
from geoacoustic.forward.slope import too_steep
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Envelope, SeabedBatch

Solver = Literal["fast-field", "modes"]
# In the core's order.
PLACEMENT = ("range", "source_depth", "water_depth", "tilt", "array_shift", "bow", "bearing")
Bounds = Mapping[str, tuple[float, float]]
MAX_RECEIVERS = 100_000
_MAX_VALUES = 10**8
_DEPTHS_AT_ONCE, _RANGES_AT_ONCE = 128, 512
_USE_FAST_FIELD = 'Use solver="fast-field"'
MISSING_SHARE = 0.1  # of the rms field, or about 1 dB: more than this, and modes will not do
_PREDICTION_TOL = 1e-3
_CHECKED_DEPTHS, _CHECKED_RANGES = 8, 24
_CHECKED_WAVELENGTHS = 30_000  # farther than this, checking the modes would cost too much


def solver_for(water: Water, solver: Solver | None) -> Solver:
    known = ("fast-field", "modes")
    if solver is None:
        return "fast-field" if water.bathymetry is None else "modes"
    if solver not in known:
        raise InputError(f"unknown solver {solver!r}. {suggestion(solver, known)}")
    if solver != "modes" and water.bathymetry is not None:
        raise InputError(
            'the fast field needs a level seabed. For bathymetry, use solver = "modes"'
        )
    return solver


def require_in_water(water: Water, source: float, depths: Floats, ranges: Floats) -> None:
    """Over a slope, for receivers at (depths[i], ranges[i])."""
    floors = water._depths_at(np.r_[0, ranges])
    if (below := np.flatnonzero(np.r_[source, depths] > floors)).size:
        at = below[0] - 1
        what = "the source" if at < 0 else f"the receiver {depths[at]:g} m deep at {ranges[at]:g} m"
        raise InputError(
            f"{what} lies under the seafloor, which is {floors[at + 1]:.4g} m deep there. Over a "
            "bathymetry, all must lie in the water"
        )


def _slowest_wave(envelope: Envelope) -> float:
    """Interface waves are slower than shear and the water. The core finds any slower still."""
    return max(0.7 * min(envelope.slowest, 1800) if envelope.shear else envelope.slowest, 1e-3)


@contextmanager
def _warning_of_shortfalls(plan: _core.FieldPlan, frequencies: Floats) -> Iterator[None]:
    before = plan.shortfalls
    yield
    for frequency, (earlier, _), (count, error) in zip(
        frequencies, before, plan.shortfalls, strict=True
    ):
        if count > earlier:
            reason = (
                f"may be wrong by {error:.0e} of itself, which is more than tol. Rounding limits "
                "very weak fields, and thin stiff layers. Raise tol, or use shorter ranges"
                if error < np.inf
                else "may be wrong, because following the seabed's slowest wave takes too many "
                "wavenumbers. Use shorter ranges, or lift the source off the seafloor"
            )
            warnings.warn(f"the field at {frequency:g} Hz {reason}", stacklevel=4)
            return


def core_plan(
    water: Water,
    frequencies: Floats,
    depths: Floats,
    ranges: Floats,
    bounds: Bounds,
    tol: float,
    solver: str,
    envelope: Envelope,
    functions: Floats | None = None,
    spans: Floats | None = None,
) -> _core.FieldPlan:
    """A plan for receivers at (depths[i], ranges[i]). What `bounds` leaves out is zero.

    With `spans`, modes give the rms pressure over that much range about each receiver.
    """
    low, high = np.transpose([bounds.get(name, (0.0, 0.0)) for name in PLACEMENT]).tolist()
    with from_core():
        return _core.FieldPlan(
            water._column(functions),
            frequencies,
            depths,
            ranges,
            low,
            high,
            tol,
            solver == "modes",
            envelope.depth,
            _slowest_wave(envelope),
            envelope.fastest,
            np.empty(0) if spans is None else spans,
        )


class FieldPlan:
    """Complex pressure on a grid of depths and ranges, for many seabeds.

    A seabed that is deeper, slower or faster than was planned for is as accurate, through a plan
    that is made on first use.

    Args:
        water: The water above the seabed.
        frequencies: In Hz.
        source_depth: In m below the sea surface.
        depths: The receivers', in m below the sea surface.
        ranges: In m.
        tol: The greatest error, relative to the rms field at similar ranges, or to the sum of
            modes.
        solver: "fast-field" gives the whole field over any seabed, and warns if it cannot meet
            `tol`. "modes" sums the trapped modes over fluid layers, for long ranges. It warns if a
            seabed traps none, or if modes miss much of the field of the seabed with the weakest.
            The default is the fast field, or for water with a bathymetry adiabatic modes, which
            warn of a steep slope.
        max_depth: The depth of the deepest interface to plan for (m).
        min_speed: The lowest wave speed to plan for (m/s).
        max_speed: The highest sediment speed to plan for (m/s).
    """

    def __init__(
        self,
        water: Water,
        frequencies: ArrayLike,
        source_depth: float,
        depths: ArrayLike,
        ranges: ArrayLike,
        tol: float = 1e-3,
        *,
        solver: Solver | None = None,
        max_depth: float = 50.0,
        min_speed: float = 1400.0,
        max_speed: float = 3000.0,
    ) -> None:
        Water._checked(water)._column()
        self._water, self._tol = water, quantity(tol, "tol")
        self._solver = solver_for(water, solver)
        self._frequencies = quantities(frequencies, "frequency", "frequencies", 1000)
        axes = quantities(depths, "depth", "depths"), quantities(ranges, "range", "ranges")
        if axes[0].size * axes[1].size > MAX_RECEIVERS:
            raise InputError(f"a plan has at most {MAX_RECEIVERS:,} depths times ranges. Split it")
        self._grid = np.meshgrid(*axes, indexing="ij")
        self._bounds = {
            "source_depth": (quantity(source_depth, "depth", "source_depth"),) * 2,
            "water_depth": (water.depth or 0.0,) * 2,
        }
        if water.bathymetry is not None:
            require_in_water(water, source_depth, *(axis.ravel() for axis in self._grid))
            if problem := too_steep(water, self._frequencies.max(), axes[1].max()):
                warnings.warn(problem, stacklevel=2)
        self._envelope = Envelope(
            quantity(max_depth, "depth", "max_depth"),
            quantity(max_speed, "cp", "max_speed"),
            quantity(min_speed, "wave_speed", "min_speed"),
        )
        self._plans: dict[Envelope, _core.FieldPlan] = {}
        self._last = LastPlaced()
        self._weakest_checked = np.inf
        self._plan(self._envelope)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    def _plan(self, envelope: Envelope) -> _core.FieldPlan:
        if envelope not in self._plans:
            depths, ranges = (axis.ravel() for axis in self._grid)
            settings = (self._bounds, self._tol, self._solver, envelope)
            self._plans[envelope] = core_plan(
                self._water, self._frequencies, depths, ranges, *settings
            )
        return self._plans[envelope]

    def _serving(self, batch: SeabedBatch) -> _core.FieldPlan:
        own = self._envelope
        if not len(SeabedBatch._checked(batch)):
            return self._plan(own)
        needed = batch._envelope()
        slowest = _slowest_wave(needed)

        def doubled(have: float, need: float) -> float:
            return float(2 ** np.ceil(np.log2(need / have))) if need > have > 0 else 1.0

        return self._plan(
            replace(
                own,
                depth=own.depth * doubled(own.depth, needed.depth) or needed.depth,
                fastest=own.fastest * doubled(own.fastest, needed.fastest),
                slowest=own.slowest / doubled(slowest, own.slowest),
            )
        )

    @property
    def nodes(self) -> int:
        """The wavenumbers at which the fast field is evaluated, over all frequencies."""
        return self._plan(self._envelope).nodes

    def predict(self, batch: SeabedBatch, threads: int | None = 1) -> Complexes:
        """Predicts the field over each seabed.

        Args:
            batch: The seabeds.
            threads: How many threads to use. None uses every core.

        Returns:
            Complex pressure by seabed, frequency, depth and range.
        """
        plan, count = self._serving(batch), thread_count(threads)
        with _warning_of_shortfalls(plan, self._frequencies):
            values = _found(plan, batch, np.empty(0), count)
        values = values.reshape(len(batch), len(self._frequencies), *self._grid[0].shape)
        if self._solver == "modes" and len(batch):
            self._check_modes(batch, values)
        return values

    def _check_modes(self, batch: SeabedBatch, values: Complexes) -> None:
        """Only a weaker field than any before is checked, so repeated calls soon cost nothing."""
        source, depths = self._bounds["source_depth"][0], self._grid[0][:, 0]
        tone = np.argmin(self._frequencies)
        levels = np.abs(values[:, tone]).sum(axis=1)
        sloping = self._water.bathymetry is not None  # where all modes may be cut off on the way
        levels = levels[:, np.argmin(self._grid[1][0])] if sloping else levels.min(axis=1)
        index = int(np.argmin(levels))
        if levels[index] == 0 and source > 0 and depths.any():
            problem = f"seabed {index} traps no mode at {self._frequencies[tone]:g} Hz"
            remedy = "" if sloping else f". {_USE_FAST_FIELD}"
            warnings.warn(f"{problem}, so its field is zero{remedy}", stacklevel=3)
        elif levels[index] < self._weakest_checked:
            self._weakest_checked = levels[index]
            env, ranges = Environment(self._water, batch[index]), self._grid[1][0]
            places = self._frequencies[tone], source, depths, ranges
            if problem := _missed_by_modes(env, *places, values[index, tone]):
                warnings.warn(f"for seabed {index}, {problem}", stacklevel=3)

    def log_likelihood(
        self,
        batch: SeabedBatch,
        observed: ArrayLike,
        threads: int | None = 1,
        *,
        device: Device = "auto",
    ) -> Floats:
        """Compares each seabed's field with data, for an unknown source and noise at each
        frequency.

        Args:
            batch: The seabeds.
            observed: Complex pressure by frequency, depth and range. NaN is left out.
            threads: How many threads to use. None uses every core.
            device: "cpu", "cuda", or "auto" for a CUDA device if there is one.

        Returns:
            Each seabed's Bartlett log-likelihood.
        """
        data, shape = (
            complexes(observed, "observed"),
            (len(self._frequencies), *self._grid[0].shape),
        )
        if data.shape != shape:
            raise InputError(
                f"observed has shape {data.shape}, not (frequency, depth, range) {shape}"
            )
        plan = self._serving(batch)

        def make() -> _core.Likelihood:
            vectors = data.reshape(len(data), -1).tolist()
            return _core.BartlettLikelihood(plan, vectors, [1.0] * len(data))

        with from_core(), _warning_of_shortfalls(plan, self._frequencies):
            return self._last.get((plan, data.tobytes()), make, device, len(batch)).evaluate(
                batch._media, batch._offsets, np.empty(0), thread_count(threads)
            )


def _missed_by_modes(
    env: Environment,
    frequency: float,
    source: float,
    depths: Floats,
    ranges: Floats,
    modal: Complexes | None = None,
) -> str:
    """Where a sum of modes differs much from a coarse fast field, at some of the receivers."""

    def sample(axis: Floats, limit: float, most: int) -> Any:
        order = np.argsort(axis)[: np.sum(axis <= limit)]
        return order[np.linspace(0, len(order) - 1, min(most, len(order))).astype(int)]

    rows = sample(depths, np.inf, _CHECKED_DEPTHS)
    columns = sample(ranges, _CHECKED_WAVELENGTHS * 1500 / frequency, _CHECKED_RANGES)
    if not len(columns):
        return ""
    along, sloping = ranges[columns], env.water.bathymetry is not None
    remedy = "Use longer ranges" if sloping else _USE_FAST_FIELD
    if modal is None or sloping:  # a slope is judged as if it were level
        env = Environment(replace(env.water, bathymetry=None), env.seabed)
        try:
            modal = _mode_sum(env, frequency, source, depths[rows], along, MISSING_SHARE / 10)
        except InputError:
            return f"at {frequency:g} Hz the seabed traps no mode, so the field is zero"
    else:
        modal = modal[np.ix_(rows, columns)]
    whole = _fast_field(env, frequency, source, depths[rows], along, MISSING_SHARE / 10)
    similar = np.abs(np.log(along / along[:, None])) < np.log(1.4)
    missed, power = (
        similar @ np.sum(np.abs(field) ** 2, axis=0) for field in (modal - whole, whole)
    )
    shares = np.sqrt(missed / np.maximum(power, 1e-300))
    if not len(poor := along[shares > MISSING_SHARE]):
        return ""
    where = (
        f"{poor[0]:g} m" if poor[0] == poor[-1] else f"ranges from {poor[0]:g} to {poor[-1]:g} m"
    )
    return (
        f"at {frequency:g} Hz the trapped modes miss up to {shares.max():.0%} of the field, at "
        f"{where}. {remedy}"
    )


def _mode_sum(
    env: Environment, frequency: float, source: float, depths: Floats, ranges: Floats, tol: float
) -> Complexes:
    if ranges.min() <= 0:
        raise InputError('modes need ranges above zero. Use solver="fast-field"')
    error = np.clip(tol / ranges.max(), 1e-9, 1e-5)
    modes = normal_modes(env, frequency, depths=np.r_[source, depths], tol=error)
    shapes, k = modes.shapes[0], modes.wavenumber[0]
    if not np.isfinite(k).any():
        raise InputError(
            f"this seabed traps no mode at {frequency:g} Hz, so modes give no field. "
            + _USE_FAST_FIELD
        )
    below = source - (env.water.depth or 0.0)
    lightness = env.water.density / env.seabed.profile("density", [below])[0] if below > 0 else 1
    excited = 1j * np.pi * lightness * shapes[:, :1] * shapes[:, 1:]
    return np.asarray(excited.T @ special.hankel1(0, np.outer(k, ranges)))


def pressure_field(
    env: Environment,
    frequency: float,
    source_depth: float,
    depths: ArrayLike,
    ranges: ArrayLike,
    tol: float = 1e-5,
    solver: Solver | None = None,
) -> Complexes:
    """The field of a point source, whose free field would be exp(ikR) / R.

    Args:
        env: The water and the seabed.
        frequency: In Hz.
        source_depth: In m below the sea surface.
        depths: The receivers', in m below the sea surface. They may lie in fluid layers.
        ranges: In m.
        tol: The greatest error, relative to the rms field at similar ranges.
        solver: "fast-field" gives the whole field, or warns that it cannot meet `tol`. "modes" sums
            the trapped modes over fluid layers, and warns where they miss over a tenth of the
            field. The default is the fast field, or for water with a bathymetry adiabatic modes.
            Those need the source and the receivers in the water, and warn of a slope that is too
            steep for them.

    Returns:
        Complex pressure by depth and range.
    """
    Environment._checked(env)
    hertz, source = (
        quantity(frequency, "frequency"),
        quantity(source_depth, "depth", "source_depth"),
    )
    down, along = quantities(depths, "depth", "depths"), quantities(ranges, "range", "ranges")
    if down.size * along.size > _MAX_VALUES:
        raise InputError(f"one call gives at most {_MAX_VALUES:.0e} values; split it")
    if solver_for(env.water, solver) == "fast-field":
        return _fast_field(env, hertz, source, down, along, tol)
    summed = _mode_sum if env.water.bathymetry is None else _adiabatic_sum
    field = summed(env, hertz, source, down, along, quantity(tol, "tol"))
    for problem in (
        too_steep(env.water, hertz, along.max()),
        _missed_by_modes(env, hertz, source, down, along, field),
    ):
        if problem:
            warnings.warn(problem, stacklevel=2)
    return field


def _adiabatic_sum(
    env: Environment, frequency: float, source: float, depths: Floats, ranges: Floats, tol: float
) -> Complexes:
    batch, water = SeabedBatch.from_seabeds([env.seabed]), env.water
    require_in_water(water, source, np.full(len(ranges), depths.max()), ranges)
    most, parts = max(1, min(_DEPTHS_AT_ONCE, 10 * MAX_RECEIVERS // len(ranges))), []
    for some in np.split(depths, range(most, len(depths), most)):
        down, along = (axis.ravel() for axis in np.meshgrid(some, ranges, indexing="ij"))
        plan = _plan_at(water, batch, frequency, source, down, along, tol, "modes")
        parts.append(_found(plan, batch, np.empty(0), 1).ravel())
    return np.concatenate(parts).reshape(len(depths), len(ranges))


def _plan_at(
    water: Water,
    batch: SeabedBatch,
    frequency: float,
    source: float,
    depths: Floats,
    ranges: Floats,
    tol: float,
    solver: Solver,
    *extras: Floats | None,
) -> _core.FieldPlan:
    bounds = {"source_depth": (source, source), "water_depth": (water.depth or 0.0,) * 2}
    hertz = np.array([frequency])
    return core_plan(water, hertz, depths, ranges, bounds, tol, solver, batch._envelope(), *extras)


def _found(plan: _core.FieldPlan, batch: SeabedBatch, shares: Floats, threads: int) -> Complexes:
    with from_core():
        values = plan.predict(batch._media, batch._offsets, shares, threads)
    if np.isnan(values).any():
        raise InputError(
            "the modes of a seabed could not be found. Check its attenuation, or over a level "
            'seabed use solver="fast-field"'
        )
    return values


def field_at(
    water: Water,
    batch: SeabedBatch,
    frequency: float,
    source: float,
    places: tuple[Floats, Floats],
    solver: Solver,
    threads: int | None,
    varied: tuple[Floats, Floats] | None = None,
    spans: Floats | None = None,
) -> Complexes:
    """By seabed and receiver, where `places` holds each one's depth and range.

    `varied` holds functions of the water's speed, and each seabed's shares of them. `spans`
    is as for core_plan.
    """
    if len(places[0]) > MAX_RECEIVERS:
        raise InputError(f"that is more than {MAX_RECEIVERS:,} depths times ranges. Split it")
    if water.bathymetry is not None:
        require_in_water(water, source, *places)
    functions, shares = varied or (None, np.empty(0))
    plan = _plan_at(
        water, batch, frequency, source, *places, _PREDICTION_TOL, solver, functions, spans
    )
    with _warning_of_shortfalls(plan, np.array([frequency])):
        values = _found(plan, batch, shares, thread_count(threads))[:, 0]
    problems = [too_steep(water, frequency, places[1].max())]
    if solver == "modes":
        env = Environment(water, batch[int(np.argmin(np.abs(values).sum(axis=1)))])
        depths, ranges = np.unique(places[0]), np.unique(places[1])
        problems.append(_missed_by_modes(env, frequency, source, depths, ranges))
    for problem in filter(None, problems):
        warnings.warn(problem, stacklevel=4)
    return values


def _fast_field(
    env: Environment, hertz: float, source: float, down: Floats, along: Floats, tol: float
) -> Complexes:
    batch = SeabedBatch.from_seabeds([env.seabed])
    needed = batch._envelope()
    envelope: dict[str, Any] = {
        "max_depth": needed.depth,
        "min_speed": _slowest_wave(needed),
        "max_speed": needed.fastest,
    }
    field, order = np.empty((down.size, along.size), complex), np.argsort(along)
    for first in range(0, down.size, _DEPTHS_AT_ONCE):
        rows = slice(first, first + _DEPTHS_AT_ONCE)
        for columns in np.split(order, range(_RANGES_AT_ONCE, along.size, _RANGES_AT_ONCE))[::-1]:
            plan = FieldPlan(env.water, hertz, source, down[rows], along[columns], tol, **envelope)
            field[rows, columns] = plan.predict(batch)[0, 0]
    return field
