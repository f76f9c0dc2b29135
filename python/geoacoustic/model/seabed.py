"""The one seabed type: layers over a half-space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, quantity, suggestion
from geoacoustic.model.sediments import LAWS, PROPERTIES, SedimentLaw

MAX_LAYERS = 10_000
# Columns of the core's rows of media.
THICKNESS, CP, DENSITY, ALPHA_P, CS, ALPHA_S, CP_GRADIENT, _DISPERSION = range(8)
DENSITY_GRADIENT, DENSITY_SHAPE = 12, 13
_COLUMNS = {
    "thickness": THICKNESS,
    "cp": CP,
    "density": DENSITY,
    "alpha_p": ALPHA_P,
    "cs": CS,
    "alpha_s": ALPHA_S,
    "cp_gradient": CP_GRADIENT,
    "density_gradient": DENSITY_GRADIENT,
    "density_shape": DENSITY_SHAPE,
}


@dataclass(frozen=True, kw_only=True)
class Constituents:
    """The grains and the pore fluid of a grain-shearing sediment.

    Args:
        grain_modulus: The grains' bulk modulus (Pa).
        grain_density: In kg/m³.
        fluid_modulus: The pore fluid's bulk modulus (Pa).
        fluid_density: In kg/m³.
    """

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
    """A fluid or elastic medium. The half-space is a layer without a thickness or a gradient.

    Args:
        thickness: In m.
        cp: The compressional speed at the top (m/s).
        density: At the top (kg/m³).
        alpha_p: The compressional attenuation (dB per wavelength).
        cs: The shear speed (m/s), which is zero in a fluid.
        alpha_s: The shear attenuation (dB per wavelength).
        cp_gradient: How much `cp` rises for each metre of depth (1/s).
        density_gradient: How much `density` rises for each metre, on average (kg/m⁴).
        density_shape: Zero makes that rise a straight line. Any other number s makes it follow
            1 - exp(-s × depth / thickness).
    """

    thickness: float = math.inf
    cp: float
    density: float
    alpha_p: float = 0.0
    cs: float = 0.0
    alpha_s: float = 0.0
    cp_gradient: float = 0.0
    density_gradient: float = 0.0
    density_shape: float = 0.0
    _porosity: float | None = field(default=None, repr=False)
    _porosity_by_density: float = field(default=0.0, repr=False, compare=False)
    _dispersion: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in _COLUMNS:
            if (name, self.thickness) != ("thickness", math.inf):
                # A thin transition layer is steep. The check of its foot bounds it.
                kind = "any" if name == "cp_gradient" and self.density_gradient else name
                object.__setattr__(self, name, quantity(getattr(self, name), kind, name))
        foot = self.cp
        if self.cp_gradient and self.thickness != math.inf:
            foot = quantity(self.cp + self.cp_gradient * self.thickness, "cp", "cp at the foot")
        if self.density_gradient and self.thickness != math.inf:
            heaviest = self.density + self.density_gradient * self.thickness
            quantity(heaviest, "density", "the density at the foot")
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
        foot_porosity: float | None = None,
        density_shape: float = 0.0,
    ) -> Self:
        """Buckingham's causal sediment, whose speed and attenuation change with frequency.

        Args:
            thickness: In m.
            porosity: The share of the volume that is pore fluid, at the top.
            gamma_p: The compressional modulus of the grains' contacts (Pa).
            material_index: The exponent of strain hardening, which sets the attenuation.
            viscous_time: The viscous time constant (s). Giving it chooses the viscous model.
            constituents: The grains and the pore fluid. By default they are `Constituents()`.
            foot_porosity: If given, the porosity passes smoothly to this at the layer's foot. The
                attenuation in a wavelength stays that of the top.
            density_shape: The shape of that passage, as for `Layer`.

        Returns:
            A layer whose `cp` and `alpha_p` are the values at 1 kHz. `at_frequency` gives others.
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
        made_of = constituents or Constituents()
        top = cls._from_law(law, values, made_of, thickness)
        if foot_porosity is None:
            return top
        if not 0 < top.thickness < math.inf:
            raise InputError("foot_porosity needs a layer with a thickness")
        values["porosity"] = quantity(foot_porosity, PROPERTIES["porosity"].limits, "foot_porosity")
        foot = cls._from_law(law, values, made_of, thickness)
        return replace(
            top,
            cp_gradient=(foot.cp - top.cp) / thickness,
            density_gradient=(foot.density - top.density) / thickness,
            density_shape=density_shape,
        )

    @classmethod
    def _from_law(
        cls, law: SedimentLaw, values: Mapping[str, float], made_of: Constituents, thickness: float
    ) -> Self:
        row = law.row(values, made_of._to_core())
        for name in ("cp_gradient", "density_gradient", "density_shape"):
            row[_COLUMNS[name]] = values.get(name, 0.0)
        return cls._from_row(
            row.tolist(),
            thickness=thickness,
            _porosity=values.get("porosity"),
            _porosity_by_density=1 / ((made_of.fluid_density - made_of.grain_density) or math.inf),
        )

    @classmethod
    def _from_row(cls, row: Sequence[float], **others: Any) -> Self:
        members = {name: row[column] for name, column in _COLUMNS.items()}
        dispersion = tuple(row[_DISPERSION:DENSITY_GRADIENT]) if row[_DISPERSION] else ()
        return cls(**members | others, _dispersion=dispersion)

    @property
    def porosity(self) -> float | None:
        """That of a grain-shearing sediment; else None."""
        return self._porosity

    def at_frequency(self, frequency: float) -> Layer:
        """The layer without dispersion that matches this one at one frequency.

        Args:
            frequency: In Hz.
        """
        if not self._dispersion:
            return self
        (row,) = _core.at_frequency(np.array([self._row()]), quantity(frequency, "frequency"))
        return Layer._from_row(row.tolist(), thickness=self.thickness)

    def _within(self, depth: float) -> Layer:
        """The homogeneous medium at a depth below its top."""
        (row,) = _core.medium_within(np.array([self._row()]), np.array([depth]))
        porosity = self._porosity
        if porosity is not None:
            porosity += self._porosity_by_density * (row[DENSITY] - self.density)
        return Layer._from_row(row.tolist(), thickness=self.thickness, _porosity=porosity)

    def _to_dict(self) -> dict[str, float]:
        if self._dispersion:
            raise InputError("a grain-shearing layer has no one speed. Take it at_frequency first")
        return {
            name: value
            for name in _COLUMNS
            if (value := getattr(self, name)) != (math.inf if name == "thickness" else 0)
        }

    def _row(self) -> tuple[float, ...]:
        row = [0.0] * _core.MEDIUM_COLUMNS
        row[_DISPERSION : _DISPERSION + len(self._dispersion)] = self._dispersion
        for name, column in _COLUMNS.items():
            row[column] = getattr(self, name)
        return (0.0 if self.thickness == math.inf else self.thickness, *row[1:])


@dataclass(frozen=True)
class Seabed:
    """Layers from the seafloor down, over a half-space.

    Args:
        layers: The layers, each with a thickness. There may be none.
        halfspace: The medium below them.
    """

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
        base = self.halfspace
        if base.thickness != math.inf or base.cp_gradient or base.density_gradient:
            raise InputError("the half-space has no thickness and no gradient; leave them out")

    def profile(self, name: str, depths: Sequence[float] | Floats) -> Floats:
        """One property of the seabed against depth.

        Args:
            name: The property, such as "cp" or "density".
            depths: In m below the seafloor.

        Returns:
            Its value at each depth.
        """
        feet = np.cumsum([layer.thickness for layer in self.layers])
        index = np.searchsorted(feet, depths, side="right")
        media = (*self.layers, self.halfspace)
        found: Floats = np.array([getattr(medium, name) for medium in media], dtype=float)[index]
        if name not in ("cp", "density", "porosity"):
            return found
        rows = self._rows()[index].reshape(-1, _core.MEDIUM_COLUMNS)
        local = _core.medium_within(rows, np.ravel(depths - np.r_[0, feet][index]))
        if name != "porosity":
            return local[:, _COLUMNS[name]].reshape(np.shape(found))[()]
        slopes = np.array([medium._porosity_by_density for medium in media])[index]
        return np.asarray(found + slopes * (local - rows)[:, DENSITY].reshape(np.shape(found)))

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
        """Packs seabeds into a batch.

        Args:
            seabeds: Their layer counts may differ.
        """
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
        """One property of every medium in the batch.

        Args:
            name: The property, such as "cp" or "thickness".

        Returns:
            An array by seabed and medium. NaN pads it below each half-space.
        """
        if name not in _COLUMNS:
            raise InputError(f"unknown property {name!r}. {suggestion(name, _COLUMNS)}")
        counts = np.diff(self._offsets)
        values = np.full((len(counts), counts.max(initial=0)), np.nan)
        values[np.arange(values.shape[1]) < counts[:, None]] = self._media[:, _COLUMNS[name]]
        return values

    def __getitem__(self, index: int) -> Seabed:
        first = range(len(self))[index]
        rows = self._media[self._offsets[first] : self._offsets[first + 1]].tolist()
        rows[-1][THICKNESS], rows[-1][CP_GRADIENT], rows[-1][DENSITY_GRADIENT] = math.inf, 0.0, 0.0
        media = [Layer._from_row(row) for row in rows]
        return Seabed(media[:-1], media[-1])

    def __iter__(self) -> Iterator[Seabed]:
        return (self[index] for index in range(len(self)))

    def _where(self, chosen: NDArray[np.bool_]) -> SeabedBatch:
        counts = np.diff(self._offsets)
        return SeabedBatch(
            self._media[np.repeat(chosen, counts)], np.r_[0, np.cumsum(counts[chosen])]
        )
