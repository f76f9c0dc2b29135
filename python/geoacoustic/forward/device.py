"""Where a likelihood's batches run. The CUDA path is compiled, not run on a device."""

import os
from collections.abc import Callable, Hashable
from typing import Any, Literal, get_args

from geoacoustic import _core
from geoacoustic.base.checks import InputError, from_core, suggestion

Device = Literal["auto", "cpu", "cuda"]
_LEAST_POPULATION = 256  # with fewer seabeds in a batch, most of a device would stand idle


def placed(
    likelihood: _core.Likelihood, device: str, population: int, rank: int = 0
) -> _core.Likelihood:
    """`population` is the size of its batches, and `rank` this process's number on its node."""
    if device not in get_args(Device):
        raise InputError(f"unknown device {device!r}. {suggestion(device, get_args(Device))}")
    required = device == "cuda"
    if not (required or (device == "auto" and population >= _LEAST_POPULATION)):
        return likelihood
    emulated = os.environ.get("GEOACOUSTIC_EMULATE_CUDA") == "1"
    count, reason = (1, "") if emulated else _core.cuda_devices()
    with from_core():
        moved = _core.on_device(likelihood, rank % count, emulated, required) if count else None
    if moved is None and required:
        reason = reason or "only reflection, dispersion and the fast field have CUDA kernels"
        raise InputError(f'device is "cuda", but {reason}. Use device = "auto" or "cpu"')
    return moved or likelihood


class LastPlaced:
    """Keeps a plan's latest likelihood, so that it stays on its device from call to call."""

    def __init__(self) -> None:
        self._kept: tuple[Hashable, _core.Likelihood] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LastPlaced, ()

    def get(
        self, data: Hashable, make: Callable[[], _core.Likelihood], device: str, population: int
    ) -> _core.Likelihood:
        key, kept = (data, device, population >= _LEAST_POPULATION), self._kept
        if kept is None or kept[0] != key:
            kept = self._kept = key, placed(make(), device, population)
        return kept[1]
