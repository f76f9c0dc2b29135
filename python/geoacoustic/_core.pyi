from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]
_T = TypeVar("_T")

MEDIUM_COLUMNS: int
TRANSITION_SHAPES: tuple[float, float]

def instruction_set() -> str: ...
def instruction_sets() -> list[str]: ...
def available_threads() -> int: ...

class Constituents:
    def __init__(
        self,
        grain_modulus: float,
        grain_density: float,
        fluid_modulus: float,
        fluid_density: float,
        /,
    ) -> None: ...

class SedimentLaw:
    @staticmethod
    def named(name: str, /) -> SedimentLaw: ...
    @property
    def properties(self) -> list[str]: ...
    @property
    def dispersive(self) -> bool: ...
    def medium(self, values: _Floats, made_of: Constituents, /) -> _Floats: ...

def shear_modulus(porosity: _Floats, gamma_p: _Floats, /) -> _Floats: ...
def medium_within(layers: _Floats, depths: _Floats, /) -> _Floats: ...
def at_frequency(media: _Floats, frequency: float, /) -> _Floats: ...

class Quadrature:
    auto: ClassVar[Quadrature]
    gauss: ClassVar[Quadrature]
    levin: ClassVar[Quadrature]
    none: ClassVar[Quadrature]
    @property
    def name(self) -> str: ...

class ReflectionPlan:
    def __init__(
        self,
        *,
        speed: float,
        density: float,
        centres: ArrayLike,
        widths: ArrayLike,
        subfrequencies: int,
        receivers: ArrayLike,
        height: float | None,
        tolerance: float,
        quadrature: Quadrature,
        double_only: bool,
        max_depth: float,
        max_speed: float,
        shear: bool,
        only: _Floats | None = None,
    ) -> None: ...
    def predict(self, media: _Floats, offsets: _Integers, threads: int, /) -> _Floats: ...
    def coefficient(self, media: _Floats, band: int, /) -> NDArray[np.complex128]: ...
    def cost(self, band: int, /) -> tuple[int, Quadrature, bool]: ...

class Absorption:
    @staticmethod
    def thorp() -> Absorption: ...
    @staticmethod
    def francois_garrison(
        temperature: float, salinity: float, ph: float, depth: float, /
    ) -> Absorption: ...
    def at(self, frequency: float, /) -> float: ...

def pchip_profile(rows: Sequence[Sequence[float]], error: float = ...) -> list[list[float]]: ...

WATER_REACH: float

class WaterColumn:
    absorption: Absorption
    functions: Sequence[Sequence[float]]
    bathymetry: Sequence[Sequence[float]]
    def __init__(
        self, speeds: Sequence[Sequence[float]], depth: float, density: float, /
    ) -> None: ...

def normal_modes(
    water: WaterColumn,
    media: _Floats,
    frequencies: _Floats,
    max_modes: int,
    tolerance: float,
    depths: _Floats,
    /,
) -> tuple[NDArray[np.complex128], _Floats, NDArray[np.complex128]]: ...

class DispersionPlan:
    def __init__(
        self,
        water: WaterColumn,
        frequencies: _Floats,
        modes: _Floats,
        tolerance: float,
        farthest: float,
        /,
    ) -> None: ...
    def predict(
        self, media: _Floats, offsets: _Integers, threads: int, passages: _Floats, /
    ) -> _Floats: ...

class FieldPlan:
    def __init__(
        self,
        water: WaterColumn,
        frequencies: _Floats,
        depths: _Floats,
        ranges: _Floats,
        low: Sequence[float],
        high: Sequence[float],
        tolerance: float,
        modes: bool,
        max_depth: float,
        min_speed: float,
        max_speed: float,
        spans: _Floats,
        /,
    ) -> None: ...
    @property
    def nodes(self) -> int: ...
    @property
    def shortfalls(self) -> list[tuple[int, float]]: ...
    def predict(
        self, media: _Floats, offsets: _Integers, unknowns: _Floats, threads: int, /
    ) -> NDArray[np.complex128]: ...

class Likelihood:
    def evaluate(
        self, media: _Floats, offsets: _Integers, unknowns: _Floats, threads: int, /
    ) -> _Floats: ...
    def residuals(
        self, media: _Floats, offsets: _Integers, unknowns: _Floats, count: int, /
    ) -> _Floats: ...
    @property
    def unknowns(self) -> int: ...

class ErrorSettings:
    lengths: list[int]
    sigma: list[float]
    errors: list[float]
    least_sigma: float
    autoregressive: tuple[float, float] | None
    steps: list[int]
    stationary: bool
    heavy_tails: bool
    offset: tuple[float, float]
    offset_is_gain: bool

class ErrorModel:
    def __init__(self, settings: ErrorSettings, /) -> None: ...
    def log_likelihood(
        self, residuals: _Floats, patterns: _Floats, freedom: _Floats, /
    ) -> _Floats: ...
    def condition(
        self,
        series: int,
        residuals: _Floats,
        patterns: _Floats,
        freedom: _Floats,
        coefficients: _Floats,
        /,
    ) -> _Floats: ...
    def filters(self, coefficients: _Floats, /) -> tuple[_Floats, _Floats]: ...

class DispersionLikelihood(Likelihood):
    def __init__(
        self,
        plan: DispersionPlan,
        times: _Floats,
        errors: ErrorModel,
        range: tuple[float, float],
        shift: tuple[float, float],
        emissions: Sequence[int],
        /,
    ) -> None: ...
    def draw_emission(self, residuals: _Floats, seed: int, /) -> tuple[_Floats, _Floats]: ...
    def geometry(self, unknowns: _Floats, slowness: _Floats, /) -> tuple[float, float]: ...

class BartlettLikelihood(Likelihood):
    def __init__(
        self, plan: FieldPlan, vectors: Sequence[Sequence[complex]], weights: Sequence[float], /
    ) -> None: ...
    def power(self, replicas: NDArray[np.complex128], /) -> _Floats: ...

class ShiftedBand:
    @overload
    def __init__(self, plan: ReflectionPlan, band: int, /) -> None: ...
    @overload
    def __init__(
        self, plan: ReflectionPlan, band: int, angles: Sequence[float], first: float, last: float, /
    ) -> None: ...
    @staticmethod
    def grid(first: float, last: float, count: int, /) -> list[float]: ...

class ReflectionSeries:
    def __init__(
        self, band: int, receivers: Sequence[int], observed: Sequence[float], /
    ) -> None: ...

class ExperimentLikelihood(Likelihood):
    def __init__(
        self,
        bands: Sequence[ShiftedBand],
        series: Sequence[ReflectionSeries],
        errors: ErrorModel,
        angle_shift: tuple[float, float],
        gain: tuple[float, float],
        log_freedom: tuple[float, float],
        /,
    ) -> None: ...
    def predict(self, media: _Floats, offsets: _Integers, unknowns: _Floats, /) -> _Floats: ...

def loss_likelihood(
    plan: FieldPlan, windows: _Integers, weights: _Floats, losses: _Floats, errors: ErrorModel, /
) -> Likelihood: ...
def with_water_prior(likelihood: Likelihood, first: int, count: int, /) -> Likelihood: ...
def callable_likelihood(
    function: Callable[[_Floats, _Integers, _Floats], _Floats], unknowns: int, /
) -> Likelihood: ...
def joint_likelihood(parts: Sequence[Likelihood], /) -> Likelihood: ...
def horizon_likelihood(rows: _Floats, frequency: float, /) -> Likelihood: ...
def core_likelihood(rows: _Floats, frequency: float, /) -> Likelihood: ...

class DeviceError(ValueError): ...

def cuda_devices() -> tuple[int, str]: ...
def device_traffic() -> dict[str, int]: ...
def on_device(
    likelihood: Likelihood, device: int, emulated: bool, required: bool, /
) -> Likelihood | None: ...
def flat_likelihood(unknowns: int = 0) -> Likelihood: ...
def reflection_likelihood(
    plan: ReflectionPlan, observed: _Floats, sigma: _Floats, unknown_scale: bool, /
) -> Likelihood: ...

class Bounds:
    def __init__(self, rows: Sequence[Sequence[float]], logarithmic: bool, /) -> None: ...

class PriorSettings:
    max_depth: float
    min_interfaces: int
    max_interfaces: int
    poisson_mean: float
    even_order_statistics: bool
    law: str
    properties: list[Bounds]
    increasing_impedance: bool
    hamilton: bool
    cp_by_density: Bounds | None
    gamma_p_by_porosity: Bounds | None
    constituents: Constituents
    transition_layer: bool

class Prior:
    def __init__(self, settings: PriorSettings, /) -> None: ...
    @property
    def transition_size(self) -> int: ...
    def transition_layers(
        self, tops: _Floats, parameters: _Floats, /
    ) -> tuple[_Floats, _Floats]: ...
    def media(self, coordinates: _Floats, /) -> tuple[_Floats, _Floats]: ...

def move_names() -> list[str]: ...

class Sampler:
    def __init__(
        self,
        prior: Prior,
        likelihood: Likelihood,
        ladders: int,
        temperatures: int,
        teams: int,
        steps: int,
        refitted_jumps: int,
        langevin_steps: int,
        seed: int,
        move_weights: Sequence[float],
    ) -> None: ...
    def get_states(self) -> _Floats: ...
    def set_states(self, rows: _Floats, /) -> None: ...
    def get_cold(self) -> _Floats: ...
    def scores(self) -> _Floats: ...
    def swap(self, scores: _Floats, /) -> None: ...
    def run(self, draws: int, thin: int, threads: int, /) -> _Floats: ...
    def set_likelihood(self, likelihood: Likelihood, /) -> None: ...
    def redraw(self, chain: int, /) -> None: ...
    def mirror(self, chain: int, /) -> None: ...
    def shake(self, chain: int, /) -> None: ...
    def climb(self, price: float, threads: int, /) -> None: ...
    def most_per_climb(self) -> int: ...
    def find_peaks(self, threads: int, /) -> _Floats: ...
    def set_peaks(self, rows: _Floats, jumps: int, /) -> None: ...
    def peak_size(self) -> int: ...
    def most_per_peak_search(self) -> int: ...
    def own(self, first: int, last: int, /) -> None: ...
    def set_penalty(self, per_parameter: float, /) -> None: ...
    def evaluate(self, threads: int, /) -> None: ...
    def move(self, threads: int, /) -> None: ...
    def adapt(self, rate: float, threads: int, /) -> None: ...
    def most_per_sweep(self) -> int: ...
    def likelihood_share(self) -> float: ...
    @property
    def betas(self) -> _Floats: ...
    @property
    def levels(self) -> _Integers: ...
    @property
    def streams(self) -> NDArray[np.uint64]: ...
    @property
    def tallies(self) -> _Integers: ...
    @property
    def tuning(self) -> _Floats: ...
    @property
    def counts(self) -> _Integers: ...
    @property
    def cold_moves(self) -> _Integers: ...
    @property
    def swaps(self) -> _Floats: ...
    @property
    def rounds(self) -> _Integers: ...
    @property
    def passages(self) -> _Integers: ...

class Interrupted(Exception): ...

def interruptibly(stop: Callable[[], object], work: Callable[[], _T], /) -> _T: ...
