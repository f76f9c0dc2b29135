"""From the sampler's rows to seabeds, layer properties and profiles on a depth grid."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.model.prior import Prior
from geoacoustic.model.seabed import (
    ALPHA_P,
    CP,
    CP_GRADIENT,
    DENSITY,
    DENSITY_GRADIENT,
    DENSITY_SHAPE,
    THICKNESS,
    SeabedBatch,
)

# Columns of a state's row.
INTERFACES, LOG_LIKELIHOOD, MEDIA = range(3)


def depth_grid(prior: Prior, cells: int) -> Floats:
    return (np.arange(cells) + 0.5) * (prior.max_depth / cells)


class Draws:
    """States by chain and draw."""

    def __init__(self, prior: Prior, rows: Floats) -> None:
        self.prior, self.rows = prior, rows
        self.shape = rows.shape[:2]
        self.interfaces = rows[..., INTERFACES].astype(np.int64)
        self.log_likelihood = rows[..., LOG_LIKELIHOOD]
        media = prior.interface_range[1] + 1
        end = MEDIA + media * (1 + prior.width)
        self._end, size = end, prior.core.transition_size
        self._transition, self.unknowns = rows[..., end : end + size], rows[..., end + size :]
        layers = rows[..., MEDIA:end].reshape(*self.shape, media, -1)
        below = self.interfaces[..., None] - np.arange(layers.shape[2])
        self._present = below >= 0
        self.thickness = np.where(below > 0, layers[..., 0], np.nan)
        self._media, self._values = prior.core.media(layers[self._present][:, 1:])
        self._media[:, THICKNESS] = layers[self._present][:, 0]
        self._offsets = np.r_[0, np.cumsum(self.interfaces + 1)]
        if size:
            tops = self._offsets[:-1]
            self._foot_values = self._values[tops]
            self._media[tops], self._values[tops] = prior.core.transition_layers(
                layers[:, :, 0].reshape(len(tops), -1), self._transition.reshape(len(tops), -1)
            )

    def batch(self) -> SeabedBatch:
        return SeabedBatch(self._media, self._offsets)

    def shares(self, count: int) -> Floats:
        """Rows of the likelihood's unknowns. With that switched off, they come from their prior."""
        rows = self.interfaces.size
        if self.unknowns.shape[2] == count:
            return self.unknowns.reshape(rows, count)
        return np.random.default_rng(0).random((rows, count))

    def with_unknowns(self, columns: slice) -> Self:
        part = copy(self)
        part.unknowns = self.unknowns[..., columns]
        end = self.rows.shape[2] - self.unknowns.shape[2]
        part.rows = np.concatenate([self.rows[..., :end], part.unknowns], axis=2)
        return part

    def thinned(self, most: int) -> tuple[Any, "Draws"]:
        """At most this many of each chain's draws, and which they are."""
        kept = np.linspace(0, self.shape[1] - 1, min(self.shape[1], most)).astype(int)
        return kept, self.at(kept)

    def nested(self, most: int) -> NDArray[np.intp]:
        """Which draws to take, about evenly. Any smaller choice lies within a larger one."""
        indices = np.arange(self.shape[1])
        bits = [indices >> bit & 1 for bit in reversed(range(self.shape[1].bit_length()))]
        return np.sort(np.lexsort(bits)[:most])  # van der Corput's order: by the lowest bit first

    def at(self, kept: NDArray[np.intp]) -> "Draws":
        return Draws(self.prior, self.rows[:, kept])

    def best(self) -> "Draws":
        chain, draw = np.unravel_index(np.argmax(self.log_likelihood), self.shape)
        return Draws(self.prior, self.rows[chain, draw][None, None])

    def best_by_chain(self) -> "Draws":
        chosen = np.argmax(self.log_likelihood, axis=1)[:, None, None]
        return Draws(self.prior, np.take_along_axis(self.rows, chosen, axis=1))

    def widened(self, prior: Prior) -> "Draws":
        """Under a prior that differs only in allowing more interfaces."""
        added = (prior.interface_range[1] - self.prior.interface_range[1]) * (1 + prior.width)
        return Draws(prior, np.insert(self.rows, np.full(added, self._end), 0, axis=2))

    def _by_layer(self, values: Floats) -> Floats:
        padded = np.full((*self._present.shape, *values.shape[1:]), np.nan)
        padded[self._present] = values
        return padded

    def _described(
        self, media: Floats, values: Floats, frequencies: Sequence[float]
    ) -> dict[str, Floats]:
        """The properties of some rows of media, whose law gave them those values."""
        found = {"cp": media[:, CP], "density": media[:, DENSITY], "alpha_p": media[:, ALPHA_P]}
        named = zip(self.prior.law.properties, values.T, strict=False)
        found |= {name: own for name, own in named if name not in found}
        found |= {name: derive(found) for name, derive in self.prior.law.derived.items()}
        if frequencies:
            spectrum = np.stack([_core.at_frequency(media, f) for f in frequencies], axis=-1)
            found |= {"cp_spectrum": spectrum[:, CP], "alpha_p_spectrum": spectrum[:, ALPHA_P]}
        return found

    @property
    def _graded(self) -> bool:
        return self.prior.transition_layer or "cp_gradient" in self.prior.properties

    def properties(self, frequencies: Sequence[float] = ()) -> dict[str, Floats]:
        """At the top of each layer, by chain, draw and layer, with NaN below the half-space."""
        media = self._media
        found = self._described(media, self._values, frequencies)
        if self._graded:  # the half-space has no gradient
            found["cp_gradient"] = media[:, CP_GRADIENT] * (media[:, THICKNESS] > 0)
        if self.prior.transition_layer:
            found["density_gradient"] = media[:, DENSITY_GRADIENT]
            found["density_shape"] = media[:, DENSITY_SHAPE]
        return {name: self._by_layer(values) for name, values in found.items()}

    def transition(self) -> dict[str, Floats]:
        """What describes any transition layer, by chain and draw."""
        if not self.prior.transition_layer:
            return {}
        top = self._media[self._offsets[:-1]].reshape(*self.shape, -1)
        thickness = top[..., THICKNESS]
        return {
            "transition_thickness": thickness,
            "transition_cp_rise": top[..., CP_GRADIENT] * thickness,
            "transition_density_rise": top[..., DENSITY_GRADIENT] * thickness,
            "transition_shape": top[..., DENSITY_SHAPE],
        }

    def _layer_at(self, depths: Floats) -> NDArray[np.int8]:
        layer = np.zeros((*self.shape, len(depths)), np.int8)
        for foot in np.moveaxis(np.cumsum(self.thickness, axis=2), 2, 0):
            layer += foot[..., None] <= depths
        return layer

    def at_depths(self, by_layer: Floats, depths: Floats) -> Floats:
        return np.take_along_axis(by_layer, self._layer_at(depths), axis=2)

    def profiles(self, depths: Floats, frequencies: Sequence[float] = ()) -> dict[str, Floats]:
        """By chain, draw and depth."""
        layer = self._layer_at(depths)
        rows = self._offsets[:-1].reshape(*self.shape, 1) + layer
        described = self._described(self._media, self._values, frequencies)
        found = {name: values[rows] for name, values in described.items()}
        if not self._graded:
            return found
        thickness = np.nan_to_num(self.thickness)
        below = depths - np.take_along_axis(np.cumsum(thickness, axis=2) - thickness, layer, axis=2)
        graded = np.any(self._media[:, [CP_GRADIENT, DENSITY_GRADIENT]], axis=1)
        for chain, inside in enumerate(graded[rows]):  # in turn, to spare memory
            own = rows[chain][inside]
            local, values = (
                _core.medium_within(self._media[own], below[chain][inside]),
                self._values[own],
            )
            if self.prior.transition_layer:  # the law's properties follow the density
                media = self._media[own]
                rise = media[:, DENSITY_GRADIENT] * media[:, THICKNESS]
                share = (local - media)[:, DENSITY] / np.where(rise == 0, np.inf, rise)
                feet = self._foot_values.reshape(*self.shape, -1)[chain, np.nonzero(inside)[0]]
                values = values + share[:, None] * (feet - values)
            for name, smooth in self._described(local, values, frequencies).items():
                found[name][chain][inside] = smooth
        return found

    def monitored(self, depths: Floats) -> Floats:
        """All that must converge, by variable, chain and draw, rounded as a result stores it."""
        profiles = [np.moveaxis(p.astype(np.float32), 2, 0) for p in self.profiles(depths).values()]
        log_likelihood = np.maximum(self.log_likelihood, -1e30)
        scalars = [log_likelihood, self.interfaces, *np.moveaxis(self.unknowns, 2, 0)]
        scalars += self.transition().values()
        return np.concatenate([scalars, *profiles])
