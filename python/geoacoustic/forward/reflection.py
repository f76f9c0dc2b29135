"""Plane-wave and spherical-wave reflection coefficients."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic import _core
from geoacoustic.base.checks import (
    Floats,
    InputError,
    from_core,
    numbers,
    quantities,
    quantity,
    suggestion,
    thread_count,
    whole,
)
from geoacoustic.forward.device import Device, LastPlaced
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import CP, CS, THICKNESS, SeabedBatch

Method = Literal["auto", "gauss", "levin"]
MAX_BANDS = 1000
MAX_RECEIVERS = 10_000
MAX_VALUES = 10**8
# A solid on something much softer bends like a plate, and has poles that the planner's trial
# seabeds lack. Such a seabed gets a plan with a tenth of the tolerance.
_PLATE, _PLATE_TOLERANCE = 2**16, 0.1


def _quadrature(method: str) -> _core.Quadrature:
    known = ("auto", "gauss", "levin")
    if method not in known:
        raise InputError(f"unknown method {method!r}. {suggestion(method, known)}")
    quadrature: _core.Quadrature = getattr(_core.Quadrature, method)
    return quadrature


def _angles(angles: ArrayLike, most: int) -> Floats:
    degrees = quantities(angles, "angle", "angles", most)
    if degrees.size > 2 and degrees.max() <= np.pi / 2:
        warnings.warn("every angle is below π/2, but angles are in degrees", stacklevel=3)
    return degrees


def _core_plan(water: Water, **settings: Any) -> _core.ReflectionPlan:
    speed = Water._checked(water).bottom_speed
    with from_core():
        return _core.ReflectionPlan(speed=speed, density=water.density, **settings)


def _plan_for(
    env: Environment,
    frequency: float,
    receivers: Floats,
    height: float | None,
    tol: float,
    method: str,
) -> _core.ReflectionPlan:
    """A plan for one frequency and this one seabed."""
    rows = env.seabed._rows()
    return _core_plan(
        env.water,
        centres=[frequency],
        widths=[0.0],
        subfrequencies=1,
        receivers=receivers,
        height=height,
        tolerance=tol,
        quadrature=_quadrature(method),
        double_only=True,
        max_depth=rows[:, THICKNESS].sum(),
        max_speed=rows[:, CP].max(),
        shear=bool(rows[:, CS].any()),
        only=rows,
    )


def _coefficients(
    env: Environment,
    frequencies: ArrayLike,
    receivers: Floats,
    height: float | None,
    tol: float,
    method: str,
) -> NDArray[np.complex128]:
    rows = Environment._checked(env).seabed._rows()
    hertz = quantities(frequencies, "frequency", "frequencies")
    if hertz.size * receivers.size > MAX_VALUES:
        raise InputError(f"one call gives at most {MAX_VALUES:.0e} values; split it")
    with from_core():
        return np.array(
            [_plan_for(env, f, receivers, height, tol, method).coefficient(rows, 0) for f in hertz]
        )


def plane_reflection(
    env: Environment, frequencies: ArrayLike, angles: ArrayLike
) -> NDArray[np.complex128]:
    """The seabed's reflection coefficient for plane waves.

    Args:
        env: The water and the seabed.
        frequencies: In Hz.
        angles: Grazing angles (degrees).

    Returns:
        The complex coefficient by frequency and angle.
    """
    return _coefficients(env, frequencies, _angles(angles, 1_000_000), None, 1e-8, "auto")


def spherical_reflection(
    env: Environment,
    frequencies: ArrayLike,
    ranges: ArrayLike,
    height: float,
    tol: float = 1e-6,
    method: Method = "auto",
) -> NDArray[np.complex128]:
    """The seabed's reflection coefficient for a point source.

    Args:
        env: The water and the seabed.
        frequencies: In Hz.
        ranges: From the source to each receiver (m).
        height: The source's plus the receivers' height above the seabed (m).
        tol: The greatest error in the coefficient.
        method: The quadrature: "gauss", "levin", or "auto" for whichever needs fewer nodes.

    Returns:
        The complex coefficient by frequency and range.
    """
    metres = quantities(ranges, "range", "ranges", MAX_RECEIVERS)
    return _coefficients(
        env, frequencies, metres, quantity(height, "height"), quantity(tol, "tol"), method
    )


class ReflectionPlan:
    """Band-averaged magnitudes of the spherical-wave coefficient, for many seabeds in one geometry.

    Each band is the root mean square over evenly spaced frequencies. A seabed that is deeper,
    faster or more elastic than was planned for is as accurate, through a plan that is made on first
    use.

    Args:
        water: The water above the seabed.
        frequencies: The bands' centres (Hz).
        ranges: From the source to each receiver (m).
        height: The source's plus the receivers' height above the seabed (m).
        bandwidth: The width of the bands (Hz), as one number or one for each.
        subfrequencies: At how many frequencies each band is evaluated, its edges included.
        tol: The greatest error in the coefficient.
        method: The quadrature: "gauss", "levin", or "auto" for whichever is quicker.
        precision: "auto" uses float arithmetic where that meets `tol`, and "double" never does.
        max_depth: The depth of the deepest interface to plan for (m).
        max_speed: The highest sediment speed to plan for (m/s).
        shear: Whether to plan for elastic seabeds.
    """

    def __init__(
        self,
        water: Water,
        frequencies: ArrayLike,
        ranges: ArrayLike,
        height: float,
        bandwidth: ArrayLike = 0.0,
        subfrequencies: int = 5,
        tol: float = 1e-3,
        *,
        method: Method = "auto",
        precision: Literal["auto", "double"] = "auto",
        max_depth: float = 10.0,
        max_speed: float = 2500.0,
        shear: bool = False,
    ) -> None:
        self._prepare(
            water,
            frequencies,
            bandwidth,
            subfrequencies,
            tol,
            precision,
            (quantity(max_depth, "max_depth"), quantity(max_speed, "cp", "max_speed")),
            shear,
            receivers=quantities(ranges, "range", "ranges", MAX_RECEIVERS),
            height=quantity(height, "height"),
            quadrature=_quadrature(method),
        )

    @classmethod
    def plane(
        cls,
        water: Water,
        frequencies: ArrayLike,
        angles: ArrayLike,
        bandwidth: ArrayLike = 0.0,
        subfrequencies: int = 5,
        tol: float = 1e-3,
        *,
        precision: Literal["auto", "double"] = "auto",
        max_depth: float = 10.0,
        shear: bool = False,
    ) -> Self:
        """The same plan for plane waves.

        Args:
            water: The water above the seabed.
            frequencies: The bands' centres (Hz).
            angles: Grazing angles (degrees).
            bandwidth: The width of the bands (Hz), as one number or one for each.
            subfrequencies: At how many frequencies each band is evaluated, its edges included.
            tol: The greatest error in the coefficient.
            precision: "auto" uses float arithmetic where that meets `tol`, and "double" never does.
            max_depth: The depth of the deepest interface to plan for (m).
            shear: Whether to plan for elastic seabeds.
        """
        plan = cls.__new__(cls)
        plan._prepare(
            water,
            frequencies,
            bandwidth,
            subfrequencies,
            tol,
            precision,
            (quantity(max_depth, "max_depth"), 1e5),
            shear,
            receivers=_angles(angles, MAX_RECEIVERS),
            height=None,
            quadrature=_core.Quadrature.none,
        )
        return plan

    def _prepare(
        self,
        water: Water,
        frequencies: ArrayLike,
        bandwidth: ArrayLike,
        subfrequencies: int,
        tol: float,
        precision: str,
        envelope: tuple[float, float],
        shear: bool,
        **geometry: Any,
    ) -> None:
        centres = quantities(frequencies, "frequency", "frequencies", MAX_BANDS)
        widths = quantities(bandwidth, "bandwidth", "bandwidth")
        if widths.size not in (1, centres.size):
            raise InputError(f"bandwidth needs one value, or one for each of {centres.size} bands")
        if np.any(widths >= 2 * centres):
            raise InputError(
                "bandwidth takes a band down to 0 Hz. Both it and frequencies are in Hz"
            )
        if precision not in ("auto", "double"):
            raise InputError(f"precision must be 'auto' or 'double', not {precision!r}")
        self._water, self._envelope, self._shear = water, envelope, bool(shear)
        self._shape = (centres.size, len(geometry["receivers"]))
        self._settings = geometry | {
            "centres": centres,
            "widths": np.broadcast_to(widths, centres.shape),
            "subfrequencies": whole(subfrequencies, "subfrequencies", 1, 200),
            "tolerance": quantity(tol, "tol"),
            "double_only": precision == "double",
        }
        self._plans: dict[int, _core.ReflectionPlan] = {}
        self._last = LastPlaced()
        self._plan(0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    def _plan(self, size: int) -> _core.ReflectionPlan:
        """Its depth and speed are doubled divmod(size // 2, 16) times; an odd size adds shear.

        Adding _PLATE to a size tightens the tolerance.
        """
        if size not in self._plans:
            depth, speed = np.multiply(self._envelope, np.exp2(divmod(size % _PLATE // 2, 16)))
            shear = self._shear or bool(size % 2)
            settings: dict[str, Any] = dict(self._settings)
            if size >= _PLATE:
                settings["tolerance"] *= _PLATE_TOLERANCE
            self._plans[size] = _core_plan(
                self._water, max_depth=depth, max_speed=speed, shear=shear, **settings
            )
        return self._plans[size]

    @property
    def nodes(self) -> tuple[int, ...]:
        """For each band, at how many nodes the plane-wave coefficient is evaluated.

        At long range each seabed adds nodes where it needs them, and this is the least.
        """
        return tuple(self._plan(0).cost(band)[0] for band in range(self._shape[0]))

    @property
    def methods(self) -> tuple[str, ...]:
        """For each band, "gauss" or "levin"; or "none" for plane waves."""
        return tuple(self._plan(0).cost(band)[1].name for band in range(self._shape[0]))

    def _by_size(
        self,
        batch: SeabedBatch,
        shape: tuple[int, ...],
        evaluate: Callable[[_core.ReflectionPlan, SeabedBatch], Floats],
    ) -> Floats:
        """Evaluates each seabed with the smallest plan that serves it."""
        SeabedBatch._checked(batch)
        excess = np.maximum([batch._depths, batch._speeds] / np.c_[[*self._envelope]], 1)
        deeper, faster = np.ceil(np.log2(excess)).astype(int)
        sizes = 2 * (16 * deeper + faster) + (batch._shear & (not self._shear))
        if self._settings["height"] and batch._shear.any():
            cs = batch.layers("cs")
            sizes += _PLATE * np.any(np.fmax.accumulate(cs, axis=1) > 2 * cs, axis=1)
        values = np.empty((len(batch), *shape))
        with from_core():
            if not sizes.any():
                return evaluate(self._plan(0), batch)
            for size in np.unique(sizes):
                values[sizes == size] = evaluate(self._plan(int(size)), batch._where(sizes == size))
        return values

    def predict(self, batch: SeabedBatch, threads: int | None = 1) -> Floats:
        """Predicts the reflection data of each seabed.

        Args:
            batch: The seabeds.
            threads: How many threads to use. None uses every core.

        Returns:
            The coefficient's magnitude by seabed, band and range or angle.
        """
        count = thread_count(threads)
        return self._by_size(
            batch, self._shape, lambda plan, part: plan.predict(part._media, part._offsets, count)
        )

    def log_likelihood(
        self,
        batch: SeabedBatch,
        observed: ArrayLike,
        sigma: ArrayLike | Literal["unknown"],
        threads: int | None = 1,
        *,
        scaled: bool = False,
        device: Device = "auto",
    ) -> Floats:
        """Compares each seabed's predictions with data, for independent Gaussian errors.

        Args:
            batch: The seabeds.
            observed: The coefficient's magnitude by band and range. NaN or masked values are left
                out.
            sigma: The errors' standard deviation: a number, one for each band, one for each datum,
                or "unknown" for each band's most likely value.
            threads: How many threads to use. None uses every core.
            scaled: Whether each band's `sigma` carries an unknown factor, taken at its most likely
                value.
            device: "cpu", "cuda", or "auto" for a CUDA device if there is one.

        Returns:
            Each seabed's log-likelihood, with its normalising constant.
        """
        count = thread_count(threads)
        noise = self._noise(observed, sigma, scaled)

        def evaluate(plan: _core.ReflectionPlan, part: SeabedBatch) -> Floats:
            key = (plan, *(np.asarray(given).tobytes() for given in noise))
            make = partial(_core.reflection_likelihood, plan, *noise)
            likelihood = self._last.get(key, make, device, len(part))
            return likelihood.evaluate(part._media, part._offsets, np.empty(0), count)

        return self._by_size(batch, (), evaluate)

    def _noise(
        self, observed: ArrayLike, sigma: ArrayLike, scaled: bool
    ) -> tuple[Floats, Floats, bool]:
        data = numbers(observed, "observed")
        if data.shape != self._shape:
            raise InputError(f"observed has shape {data.shape}, but (band, range) is {self._shape}")
        if np.isinf(data).any():
            raise InputError("observed holds an infinity; mark a missing datum with NaN")
        if isinstance(sigma, str) and sigma == "unknown":
            return data, np.ones(self._shape), True
        deviations = spread_over_bands(numbers(sigma, "sigma"), self._shape)
        used = deviations[~np.isnan(data)]
        if not np.all((used > 0) & np.isfinite(used)):
            raise InputError("sigma must be positive wherever there is a datum")
        return data, deviations, scaled


def spread_over_bands(values: Floats, shape: tuple[int, ...], name: str = "sigma") -> Floats:
    """One value, one for each band or one for each datum, as one for each datum."""
    try:
        return np.broadcast_to(values[:, None] if values.shape == shape[:1] else values, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}. Give one number, one for each of the "
            f"{shape[0]} bands, or an array of shape {shape}"
        ) from None
