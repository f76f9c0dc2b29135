"""A run's log-likelihood, for other people's samplers and optimisers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic import _core
from geoacoustic.base.checks import Floats, InputError, from_core, numbers, thread_count, whole
from geoacoustic.forward.device import Device, LastPlaced
from geoacoustic.model.seabed import THICKNESS, SeabedBatch
from geoacoustic.runs.run import Run, Source

_THINNEST = 1e-9  # m: a transition layer's gradients must be finite


class LogLikelihood:
    """The log-likelihood of a run at a fixed number of interfaces, for your own sampler.

    Call it with a vector of the parameters in `names`, or with rows of them. It is minus infinity
    outside `bounds` or below the prior's `max_depth`; the rest of the prior is yours to apply. It
    can be pickled, and then reads its data again.

    Args:
        run: A run file, or a dict of its tables.
        interfaces: How many lie below the seafloor. It is needed unless the prior fixes that.
        threads: How many threads to use. None uses every core.
        device: "cpu", "cuda" or "auto", in place of the run file's.
    """

    def __init__(
        self,
        run: Source,
        interfaces: int | None = None,
        *,
        threads: int | None = 1,
        device: Device | None = None,
    ) -> None:
        source = run if isinstance(run, Mapping) else Path(run).absolute()
        self._arguments = source, interfaces, threads, device
        loaded = Run.load(source, {"device": device})
        if len(loaded.data.stations) > 1:
            raise InputError("the data hold several pings. Give it one")
        self._prior, self._observations = loaded.prior, loaded.observations(0)
        self._device, self._threads, self._last = (
            loaded.sampler.device,
            thread_count(threads),
            LastPlaced(),
        )
        fewest, most = self._prior.interface_range
        self._count = whole(most if interfaces is None else interfaces, "interfaces", fewest, most)
        spans = {name: self._prior.span(name) for name in self._prior.properties}
        self._free = {name: span for name, span in spans.items() if span[0] < span[1]}
        bounds: dict[str, tuple[float, float]] = {}
        for index in range(self._count + 1):
            own = self._free | (
                {"thickness": (0.0, self._prior.max_depth)} if index < self._count else {}
            )
            bounds |= {f"{name}[{index}]": span for name, span in own.items()}
        self._seafloor = self._prior.properties[3 - self._prior.core.transition_size : 2]
        if self._prior.transition_layer:
            bounds |= {f"seafloor_{name}": spans[name] for name in self._seafloor}
            bounds["transition_shape"] = _core.TRANSITION_SHAPES
        bounds |= {unknown.name: unknown.bounds for unknown in self._observations.unknowns}
        self.names: tuple[str, ...] = tuple(bounds)
        self.bounds: Floats = np.reshape([*bounds.values()], (-1, 2))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._arguments

    def seabeds(self, parameters: ArrayLike) -> SeabedBatch:
        """The seabeds that parameters describe.

        Args:
            parameters: A vector in the order of `names`, or rows of them.

        Returns:
            One seabed for each row.
        """
        rows, width = self._rows(parameters), len(self._free) + 1
        size = (self._count + 1) * width
        media = np.pad(rows[:, : size - 1], ((0, 0), (0, 1))).reshape(-1, width)
        coordinates = np.zeros((len(media), self._prior.width))
        for name, values in zip(self._free, media.T, strict=False):
            coordinates[:, self._prior.properties.index(name)] = self._prior.coordinate(
                name, values
            )
        packed = self._prior.core.media(coordinates)[0]
        packed[:, THICKNESS] = media[:, -1]
        if self._prior.transition_layer:
            tops, given = slice(None, None, self._count + 1), rows[:, size - 1 :].T
            shares = [
                self._prior.coordinate(*pair) for pair in zip(self._seafloor, given, strict=False)
            ]
            shares.append(np.interp(given[len(shares)], _core.TRANSITION_SHAPES, (0, 1)))
            feet = np.c_[np.maximum(media[tops, -1], _THINNEST), coordinates[tops]]
            packed[tops] = self._prior.core.transition_layers(feet, np.transpose(shares))[0]
        return SeabedBatch(packed, np.arange(len(rows) + 1) * (self._count + 1))

    def _rows(self, parameters: ArrayLike) -> Floats:
        rows = np.atleast_2d(numbers(parameters, "parameters"))
        if rows.ndim != 2 or rows.shape[1] != len(self.names):
            raise InputError(f"give {len(self.names)} parameters, or rows of them: see `names`")
        return rows

    def __call__(self, parameters: ArrayLike) -> Any:
        rows = self._rows(parameters)
        values = np.full(len(rows), -np.inf)
        inside = np.flatnonzero(
            np.all((rows >= self.bounds[:, 0]) & (rows <= self.bounds[:, 1]), axis=1)
        )
        batch = self.seabeds(rows[inside])
        physical = batch._physical() & (batch._depths <= self._prior.max_depth)
        if (inside := inside[physical]).size:
            batch, observations = batch._where(physical), self._observations
            unknowns = rows[inside, len(self.names) - len(observations.unknowns) :]
            with from_core():
                likelihood = self._last.get(
                    0, lambda: observations.likelihood, self._device, len(batch)
                )
                shares = observations.shares(batch, unknowns)
                found = likelihood.evaluate(batch._media, batch._offsets, shares, self._threads)
            values[inside] = np.where(np.isnan(found), -np.inf, found)
        return values if np.ndim(parameters) == 2 else float(values[0])


def _rebuilt(
    run: Source, interfaces: int | None, threads: int | None, device: Device | None
) -> LogLikelihood:
    return LogLikelihood(run, interfaces, threads=threads, device=device)
