"""The one seabed type: layers over a half-space."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, quantity, suggestion
from geoacoustic.model.sediments import LAWS, PROPERTIES, SedimentLaw

MAX_LAYERS = 10_000
# Columns of the core's rows of media.
THICKNESS, CP, DENSITY, ALPHA_P, CS, ALPHA_S, CP_GRADIENT, _DISPERSION = range(8)
_MEMBERS = ("thickness", "cp", "density", "alpha_p", "cs", "alpha_s", "cp_gradient")


@dataclass(frozen=True, kw_only=True)
class Constituents:
    """The grains and pore fluid of a grain-shearing sediment, in Pa and kg/m³."""

    grain_modulus: float = 3.6e10
    grain_density: float = 2700.0
    fluid_modulus: float = 2.353e9
    fluid_density: float = 1029.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            quantity(value, name.partition("_")[2], name)

    def _to_core(self) -> _core.Constituents:
        return _core.Constituents(*vars(self).values())


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A fluid or elastic medium, in m, m/s, kg/m³ and dB per wavelength.

    `cp` is the speed at the top, and rises by `cp_gradient` (1/s) for each metre below. The
    half-space is a layer without a thickness or a gradient.
    """

    thickness: float = math.inf
    cp: float
    density: float
    alpha_p: float = 0.0
    cs: float = 0.0
    alpha_s: float = 0.0
    cp_gradient: float = 0.0
    _porosity: float | None = field(default=None, repr=False)
    _dispersion: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in _MEMBERS:
            if (name, self.thickness) != ("thickness", math.inf):
                object.__setattr__(self, name, quantity(getattr(self, name), name))
        foot = self.cp
        if self.cp_gradient and self.thickness != math.inf:
            foot = quantity(self.cp + self.cp_gradient * self.thickness, "cp", "cp at the foot")
        if 4 * self.cs**2 >= 3 * min(self.cp, foot) ** 2:
            raise InputError(f"cs is {self.cs:g} m/s, but a solid's is below 0.866 cp. Lower it")

    @classmethod
    def grain_shearing(
        cls,
        *,
        thickness: float = math.inf,
        porosity: float,
        gamma_p: float,
        material_index: float,
        viscous_time: float | None = None,
        constituents: Constituents | None = None,
    ) -> Self:
        """Buckingham's causal sediment; `viscous_time` (s) makes it the viscous model.

        The layer's `cp` and `alpha_p` are its values at 1 kHz; see `at_frequency`.
        """
        law = LAWS["grain-shearing" if viscous_time is None else "viscous-grain-shearing"]
        given = {
            "porosity": porosity,
            "gamma_p": gamma_p,
            "material_index": material_index,
            "viscous_time": viscous_time,
        }
        values = {
            name: quantity(given[name], PROPERTIES[name].limits, name) for name in law.properties
        }
        return cls._from_law(law, values, constituents or Constituents(), thickness)

    @classmethod
    def _from_law(
        cls, law: SedimentLaw, values: Mapping[str, float], made_of: Constituents, thickness: float
    ) -> Self:
        row = law.row(values, made_of._to_core())
        row[THICKNESS], row[CP_GRADIENT] = thickness, values.get("cp_gradient", 0.0)
        return cls._from_row(row.tolist(), values.get("porosity"))

    @classmethod
    def _from_row(cls, row: Sequence[float], porosity: float | None = None) -> Self:
        return cls(
            **dict(zip(_MEMBERS, row, strict=False)),
            _porosity=porosity,
            _dispersion=tuple(row[_DISPERSION:]) if row[_DISPERSION] else (),
        )

    @property
    def porosity(self) -> float | None:
        """That of a grain-shearing sediment; else None."""
        return self._porosity

    def at_frequency(self, frequency: float) -> "Layer":
        """The layer without dispersion that matches this one at `frequency` (Hz)."""
        if not self._dispersion:
            return self
        (row,) = _core.at_frequency(np.array([self._row()]), quantity(frequency, "frequency"))
        return Layer(
            thickness=self.thickness, cp=row[CP], density=self.density, alpha_p=row[ALPHA_P]
        )

    def _to_dict(self) -> dict[str, float]:
        if self._dispersion:
            raise InputError("a grain-shearing layer has no one speed. Take it at_frequency first")
        return {
            name: value
            for name in _MEMBERS
            if (value := getattr(self, name)) != (math.inf if name == "thickness" else 0)
        }

    def _row(self) -> tuple[float, ...]:
        thickness = 0.0 if self.thickness == math.inf else self.thickness
        row = (thickness, *(getattr(self, name) for name in _MEMBERS[1:]), *self._dispersion)
        return row + (0.0,) * (_core.MEDIUM_COLUMNS - len(row))


@dataclass(frozen=True)
class Seabed:
    """Layers from the seafloor down, over a half-space."""

    layers: Sequence[Layer]
    halfspace: Layer

    def __post_init__(self) -> None:
        object.__setattr__(self, "layers", tuple(self.layers))
        if not all(isinstance(layer, Layer) for layer in (*self.layers, self.halfspace)):
            raise InputError("a Seabed is made of Layer objects; Environment.from_dict reads dicts")
        if len(self.layers) > MAX_LAYERS:
            raise InputError(f"a seabed may have at most {MAX_LAYERS:,} layers")
        for index, layer in enumerate(self.layers):
            if layer.thickness == math.inf:
                raise InputError(f"layers[{index}] needs a thickness")
        if self.halfspace.thickness != math.inf or self.halfspace.cp_gradient:
            raise InputError("the half-space has no thickness and no gradient; leave them out")

    def profile(self, name: str, depths: Sequence[float] | Floats) -> Floats:
        """A property, such as "cp", at depths below the seafloor."""
        feet = np.cumsum([layer.thickness for layer in self.layers])
        values = [getattr(layer, name) for layer in (*self.layers, self.halfspace)]
        index = np.searchsorted(feet, depths, side="right")
        found: Floats = np.array(values, dtype=float)[index]
        if name == "cp":
            found += self._rows()[index, CP_GRADIENT] * (depths - np.r_[0, feet][index])
        return found

    def _rows(self) -> Floats:
        return np.array([layer._row() for layer in (*self.layers, self.halfspace)])


@dataclass(frozen=True)
class Envelope:
    """The seabeds that a plan must serve."""

    depth: float = 10.0
    fastest: float = 2500.0
    slowest: float = 1400.0  # of any body wave
    shear: bool = False


class SeabedBatch:
    """Many seabeds, of any layer counts, packed for one call. Indexing gives a Seabed."""

    def __init__(self, _media: Floats, _offsets: NDArray[np.int64]) -> None:
        self._media, self._offsets = _media, _offsets
        starts = _offsets[:-1]
        self._depths = np.add.reduceat(_media[:, THICKNESS], starts)
        rise = _media[:, CP_GRADIENT] * _media[:, THICKNESS]
        self._speeds = np.maximum.reduceat(_media[:, CP] + np.maximum(rise, 0), starts)
        slowest = np.where(_media[:, CS] > 0, _media[:, CS], _media[:, CP] + np.minimum(rise, 0))
        self._slowest = np.minimum.reduceat(slowest, starts)
        self._shear = np.maximum.reduceat(_media[:, CS], starts) > 0

    @classmethod
    def from_seabeds(cls, seabeds: Iterable[Seabed]) -> Self:
        blocks = [np.empty((0, _core.MEDIUM_COLUMNS))]
        for seabed in seabeds:
            if not isinstance(seabed, Seabed):
                raise InputError(
                    f"a batch is made of Seabed objects, such as env.seabed, "
                    f"not {type(seabed).__name__}"
                )
            blocks.append(seabed._rows())
        return cls(np.concatenate(blocks), np.cumsum([len(block) for block in blocks]))

    def __len__(self) -> int:
        return len(self._offsets) - 1

    @classmethod
    def _checked(cls, batch: object) -> Self:
        if not isinstance(batch, cls):
            raise InputError("pass a SeabedBatch: SeabedBatch.from_seabeds([seabed, ...])")
        return batch

    def _envelope(self) -> Envelope:
        return Envelope(
            self._depths.max(), self._speeds.max(), self._slowest.min(), bool(self._shear.any())
        )

    def _physical(self) -> NDArray[np.bool_]:
        solid = 4 * self._media[:, CS] ** 2 < 3 * self._media[:, CP] ** 2
        return np.logical_and.reduceat(solid, self._offsets[:-1])

    def layers(self, name: str) -> Floats:
        """A property, such as "cp", by seabed and medium. NaN pads below each half-space."""
        if name not in _MEMBERS:
            raise InputError(f"unknown property {name!r}. {suggestion(name, _MEMBERS)}")
        counts = np.diff(self._offsets)
        values = np.full((len(counts), counts.max(initial=0)), np.nan)
        values[np.arange(values.shape[1]) < counts[:, None]] = self._media[:, _MEMBERS.index(name)]
        return values

    def __getitem__(self, index: int) -> Seabed:
        first = range(len(self))[index]
        rows = self._media[self._offsets[first] : self._offsets[first + 1]].tolist()
        rows[-1][THICKNESS], rows[-1][CP_GRADIENT] = math.inf, 0.0
        media = [Layer._from_row(row) for row in rows]
        return Seabed(media[:-1], media[-1])

    def __iter__(self) -> Iterator[Seabed]:
        return (self[index] for index in range(len(self)))

    def _where(self, chosen: NDArray[np.bool_]) -> "SeabedBatch":
        counts = np.diff(self._offsets)
        return SeabedBatch(
            self._media[np.repeat(chosen, counts)], np.r_[0, np.cumsum(counts[chosen])]
        )
