"""The fields of a trace's header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic.base.checks import Floats, InputError, suggestion

Samples = NDArray[np.float32]
Integers = NDArray[np.int64]
Fields = Mapping[str, tuple[int, str]]  # each field's first byte, and its type

TRACE_HEADER = 240
FIELDS: Fields = {
    "sequence": (1, "i4"),
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "kind": (29, "i2"),
    "offset": (37, "i4"),
    "source_depth": (49, "i4"),
    "depth_scalar": (69, "i2"),
    "scalar": (71, "i2"),
    "x": (73, "i4"),
    "y": (77, "i4"),
    "group_x": (81, "i4"),
    "group_y": (85, "i4"),
    "units": (89, "i2"),
    "delay": (109, "i2"),
    "count": (115, "u2"),
    "interval": (117, "u2"),
    "year": (157, "i2"),
    "hour": (161, "i2"),
    "minute": (163, "i2"),
    "second": (165, "i2"),
    "weight": (169, "i2"),
    # Revision 0 leaves bytes 181 to 240 to the recorder.
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "time_scalar": (215, "i2"),
    "window_length": (213, "<f4"),  # StrataBox's, in m
    "window_start": (217, "<f4"),
}
# Revision 2's first extension header. A value that is not zero overrides, and takes no scalar.
EXTENSION: Fields = {
    "record": (17, "i8"),
    "source_depth": (57, "f8"),
    "x": (97, "f8"),
    "y": (105, "f8"),
    "group_x": (113, "f8"),
    "group_y": (121, "f8"),
    "offset": (129, "f8"),
    "interval": (145, "f8"),
    "cdp_x": (161, "f8"),
    "cdp_y": (169, "f8"),
}
_MOVABLE = ("record", "channel", "kind", "source_depth", "depth_scalar", "scalar", "x", "y")
_MOVABLE_TIMES = ("delay", "time_scalar", "interval")
_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4", "ieee": "f4"}
_TYPES |= {"ieee64": "f8", "int8": "i1", "uint8": "u1"}


@dataclass(frozen=True)
class Headers:
    """One value for each trace, in s and m. `x` and `y` are in degrees if the file's are angles."""

    record: Integers  # the field record: the ping
    channel: Integers  # the trace's number in its record
    offset: Floats
    count: Integers  # of samples
    interval: Floats
    delay: Floats  # from transmission to the first sample
    x: Floats
    y: Floats
    source_depth: Floats
    clock: Floats  # s since midnight

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Headers":
        return Headers(**{name: values[which] for name, values in vars(self).items()})

    @classmethod
    def of(cls, traces: int, **given: ArrayLike) -> Self:
        """Headers for writing. Numbers are repeated, and a field that is not given is zero."""
        values: dict[str, Any] = dict.fromkeys(cls.__annotations__, 0) | given
        return cls(**{name: np.broadcast_to(value, traces) for name, value in values.items()})


@dataclass(frozen=True)
class Block:
    headers: Headers
    samples: Samples  # (trace, sample); zeros follow the end of a shorter trace


def header_type(order: str, fields: Fields) -> np.dtype[Any]:
    return np.dtype(
        {
            "names": list(fields),
            "formats": [kind if kind[0] == "<" else order + kind for _, kind in fields.values()],
            "offsets": [byte - 1 for byte, _ in fields.values()],
            "itemsize": TRACE_HEADER,
        }
    )


def moved_fields(text: str | None) -> Fields:
    """Those that a user has placed, as in "x=181,y=185,delay=233:ieee"."""
    moved, names = {}, (*_MOVABLE, *_MOVABLE_TIMES)
    for part in [] if text is None else str(text).lower().replace(" ", "").split(","):
        match = re.fullmatch(r"(\w+)=(\d{1,4})(?::(\w+))?", part)
        if not match:
            raise InputError(
                f"the header bytes hold '{part:.40}'. Write them like x=181,y=185,delay=233:ieee"
            )
        name, byte, kind = match[1], int(match[2]), match[3]
        if name not in names:
            raise InputError(f"unknown header field '{name}'. {suggestion(name, names)}")
        if kind and kind not in _TYPES:
            raise InputError(f"unknown type '{kind}' for {name}. {suggestion(kind, _TYPES)}")
        kind = _TYPES[kind] if kind else FIELDS[name][1]
        last = TRACE_HEADER + 1 - int(kind[1])
        if not 1 <= byte <= last:
            raise InputError(f"the header field {name} must start at a byte from 1 to {last}")
        moved[name] = byte, kind
    return moved


def scaled(values: NDArray[Any], scalar: NDArray[Any]) -> Floats:
    """A positive scalar multiplies, and a negative one divides."""
    size = np.maximum(np.abs(scalar.astype(float)), 1)
    return np.asarray(np.where(scalar < 0, values / size, values * size))
