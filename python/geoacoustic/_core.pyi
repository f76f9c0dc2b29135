from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int64]

MEDIUM_COLUMNS: int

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

def grain_shearing(
    porosity: float,
    gamma_p: float,
    material_index: float,
    viscous_time: float,
    constituents: Constituents,
    /,
) -> _Floats: ...
def shear_modulus(porosity: _Floats, gamma_p: _Floats, /) -> _Floats: ...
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

class WaterColumn:
    absorption: Absorption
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
        self, water: WaterColumn, frequencies: _Floats, modes: _Floats, tolerance: float, /
    ) -> None: ...
    def predict(self, media: _Floats, offsets: _Integers, threads: int, /) -> _Floats: ...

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
    @property
    def unknowns(self) -> int: ...

class DispersionLikelihood(Likelihood):
    def __init__(
        self,
        plan: DispersionPlan,
        times: _Floats,
        lengths: Sequence[int],
        sigma: Sequence[float],
        autoregressive: tuple[float, float] | None,
        range: tuple[float, float],
        shift: tuple[float, float],
        /,
    ) -> None: ...
    def geometry(self, unknowns: _Floats, slowness: _Floats, /) -> tuple[float, float]: ...

def bartlett_likelihood(
    plan: FieldPlan, vectors: Sequence[Sequence[complex]], weights: Sequence[float], /
) -> Likelihood: ...
def callable_likelihood(
    function: Callable[[_Floats, _Integers, _Floats], _Floats], unknowns: int, /
) -> Likelihood: ...
def joint_likelihood(parts: Sequence[Likelihood], /) -> Likelihood: ...
def horizon_likelihood(rows: _Floats, frequency: float, /) -> Likelihood: ...
def core_likelihood(rows: _Floats, frequency: float, /) -> Likelihood: ...

class DeviceError(ValueError): ...

def cuda_devices() -> tuple[int, str]: ...
def on_device(
    likelihood: Likelihood, device: int, emulated: bool, required: bool, /
) -> Likelihood | None: ...
def flat_likelihood() -> Likelihood: ...
def reflection_likelihood(
    plan: ReflectionPlan, observed: _Floats, sigma: _Floats, unknown_scale: bool, /
) -> Likelihood: ...

class Bounds:
    def __init__(self, rows: Sequence[Sequence[float]], logarithmic: bool, /) -> None: ...

class SedimentModel:
    fluid: ClassVar[SedimentModel]
    elastic: ClassVar[SedimentModel]
    grain_shearing: ClassVar[SedimentModel]

class PriorSettings:
    max_depth: float
    min_interfaces: int
    max_interfaces: int
    poisson_mean: float
    even_order_statistics: bool
    sediment: SedimentModel
    properties: list[Bounds]
    increasing_impedance: bool
    hamilton: bool
    cp_by_density: Bounds | None
    gamma_p_by_porosity: Bounds | None
    constituents: Constituents

class Prior:
    def __init__(self, settings: PriorSettings, /) -> None: ...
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
