"""SEG-Y as profilers write it, read in blocks.

segyio refuses a file whose traces differ in length or whose last trace is cut off, so the traces
are found here by walking their headers.
"""

import struct
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoacoustic.io.files import atomic
from geoacoustic.model.checks import Floats, InputError

MAX_TRACES = 2_000_000
MAX_SAMPLES = 262_144
Samples = NDArray[np.float32]
Integers = NDArray[np.int64]

_TEXT, _FILE_HEADER, _TRACE_HEADER = 3200, 3600, 240
_IBM = 1
_FORMATS = {_IBM: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_FORMATS |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
# Each field's first byte, counted from 1 as in the standard, and its type.
_FIELDS = {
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
    "weight": (169, "i2"),
    "time_scalar": (215, "i2"),
}
_STEADY = ("kind", "scalar", "units", "interval", "year")  # these seldom change along a line
_ARC_SECONDS, _DEGREES, _SEXAGESIMAL = 2, 3, 4
_FOOT = 0.3048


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


def _header_type(order: str) -> np.dtype[Any]:
    return np.dtype(
        {
            "names": list(_FIELDS),
            "formats": [order + kind for _, kind in _FIELDS.values()],
            "offsets": [byte - 1 for byte, _ in _FIELDS.values()],
            "itemsize": _TRACE_HEADER,
        }
    )


def _scaled(values: NDArray[Any], scalar: NDArray[Any]) -> Floats:
    """A positive scalar multiplies, and a negative one divides."""
    size = np.maximum(np.abs(scalar.astype(float)), 1)
    return np.asarray(np.where(scalar < 0, values / size, values * size))


def _from_ibm(words: NDArray[Any]) -> Samples:
    top = np.arange(256)
    scale = np.where(top < 128, 1.0, -1.0) * 16.0 ** (top % 128 - 70)
    return np.asarray(scale[words >> 24] * (words & 0xFFFFFF), np.float32)


@dataclass(frozen=True)
class _Walk:
    """The traces found under one guess at the file's layout."""

    starts: Integers
    counts: Integers
    fields: NDArray[Any]
    left: int  # bytes after the last whole trace

    @property
    def agreement(self) -> Floats:
        """How much each header looks like the one before it, from 0 to 1."""
        same = [self.fields[name][1:] == self.fields[name][:-1] for name in _STEADY]
        return np.asarray(np.mean(same, axis=0))

    @property
    def merit(self) -> tuple[float, bool, int]:
        if len(self.counts) < 2:
            return (0.9 * (self.left == 0) if len(self.counts) else -1), self.left == 0, 1
        blank = np.all([self.fields[name] == 0 for name in _STEADY], axis=0)  # as silence looks
        alike = self.agreement * (blank[1:] == blank[0])
        return round(float(alike.mean()), 1), self.left == 0, len(self.counts)


class SegyFile:
    """An index of a file's traces. `interval` and `delay` (s) replace those of the headers."""

    def __init__(
        self, path: str | PathLike[str], interval: float | None = None, delay: float | None = None
    ) -> None:
        self.path = Path(path)
        if interval is not None and not 1e-7 <= interval <= 0.02:
            raise InputError(
                f"the sample interval is {interval:g}, but must lie between 1e-07 and 0.02 s. "
                "If it is in µs or ms, convert it"
            )
        if delay is not None and not -1 <= delay <= 16:
            raise InputError(
                f"the delay is {delay:g}, but must lie between -1 and 16 s. "
                "If it is in ms, convert it"
            )
        try:
            if not self.path.is_file():
                raise InputError(f"{path}: no such file. Check the path")
            with self.path.open("rb", buffering=0) as file:
                self._head = file.read(_FILE_HEADER)
                self._find_format()
                walk = self._find_traces(file)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the file") from None
        fields = walk.fields
        self._starts = walk.starts
        weight = np.where(np.abs(fields["weight"].astype(int)) <= 64, fields["weight"], 0)
        self._weights = (0.5**weight).astype(np.float32)
        length = _FOOT if self._binary(3255, "h") == 2 else 1.0
        x, y, self.geographic = self._positions(fields, length)
        traces = len(walk.counts)
        self.headers = Headers(
            record=fields["record"].astype(np.int64),
            channel=fields["channel"].astype(np.int64),
            offset=fields["offset"] * length,
            count=walk.counts,
            interval=self._intervals(fields) if interval is None else np.full(traces, interval),
            delay=self._delays(fields) if delay is None else np.full(traces, float(delay)),
            x=x,
            y=y,
            source_depth=_scaled(fields["source_depth"], fields["depth_scalar"]) * length,
        )

    def __len__(self) -> int:
        return len(self.headers)

    def _binary(self, byte: int, kind: str) -> Any:
        return struct.unpack_from(self._order + kind, self._head, byte - 1)[0]

    def _find_format(self) -> None:
        if len(self._head) < _FILE_HEADER:
            raise InputError(f"{self.path} is too short to be SEG-Y. Check that it is whole")
        for self._order in "><":
            self._format = self._binary(3225, "H")
            if self._format in _FORMATS:
                self._type = np.dtype(self._order + _FORMATS[self._format])
                return
        raise InputError(
            f"{self.path}, bytes 3225–3226: unknown sample format "
            f"{int.from_bytes(self._head[3224:3226])}, so this may not be SEG-Y. "
            "Export it as SEG-Y with floats, or integers of 1, 2 or 4 bytes"
        )

    def _walk(self, file: BinaryIO, start: int, count: int, varies: bool, most: int) -> _Walk:
        size, width = file.seek(0, 2), self._type.itemsize
        own_count = struct.Struct(self._order + "H").unpack_from
        starts: list[int] = []
        counts: list[int] = []
        headers = bytearray()
        while start + _TRACE_HEADER <= size and len(starts) < most:
            file.seek(start)
            header = file.read(_TRACE_HEADER)
            samples = (varies and own_count(header, 114)[0]) or count
            end = start + _TRACE_HEADER + samples * width
            if end > size or not samples:
                break
            starts.append(start)
            counts.append(samples)
            headers += header
            start = end
        fields = np.frombuffer(headers, _header_type(self._order))
        return _Walk(np.array(starts, np.int64), np.array(counts, np.int64), fields, size - start)

    def _too_long(self) -> InputError:
        return InputError(f"{self.path} has more than {MAX_TRACES:,} traces. Split it")

    def _check_length(self, file: BinaryIO, start: int, count: int, varies: bool) -> None:
        """Looks where the first trace too many would be, since walking there takes seconds."""
        first = self._walk(file, start, count, varies, 2)
        if len(first.starts) == 2:
            beyond = start + MAX_TRACES * int(first.starts[1] - start)
            found = self._walk(file, beyond, count, varies, 1).fields
            if any(all(f[k] == first.fields[k][0] for k in ("count", *_STEADY)) for f in found):
                raise self._too_long()

    def _find_traces(self, file: BinaryIO) -> _Walk:
        """Tries each layout that the headers might mean, since their flags are often wrong."""
        count, extended = self._binary(3221, "H"), self._binary(3269, "i")
        if extended > MAX_SAMPLES and count and extended % 2**16 == count:
            raise InputError(
                f"{self.path} has {extended:,} samples a trace, and the limit is {MAX_SAMPLES:,}. "
                "Cut or decimate the traces"
            )
        lengths = [(count, True), (count, False)]
        lengths += [(extended, False)] * (0 < extended <= MAX_SAMPLES)
        lengths += [(wrapped, False) for wrapped in range(count + 2**16, MAX_SAMPLES + 1, 2**16)]
        texts = self._binary(3505, "h")
        extras = dict.fromkeys([texts, 0] if texts >= 0 else range(33))
        layouts = [
            (_FILE_HEADER + _TEXT * n, size, own) for n, (size, own) in product(extras, lengths)
        ]
        merits = [self._walk(file, *layout, 16).merit[0] for layout in layouts]
        best = None
        for layout, merit in zip(layouts, merits, strict=True):
            if merit == max(merits) and (best is None or best.merit[:2] < (1, True)):
                self._check_length(file, *layout)
                walk = self._walk(file, *layout, MAX_TRACES + 1)
                best = walk if best is None or walk.merit > best.merit else best
        if best is None or not len(best.counts):
            raise InputError(
                f"{self.path} holds no whole trace. Check that the file is whole, and its "
                "sample count in bytes 3221–3222"
            )
        if len(best.counts) > MAX_TRACES:
            raise self._too_long()
        strange = np.flatnonzero(best.agreement < 0.3)
        if strange.size and best.left:
            raise InputError(
                f"{self.path}, trace {strange[0] + 2}: no trace header is where it should be. "
                "The file is damaged there, or its sample counts are wrong. Export it again"
            )
        if best.left:
            warnings.warn(
                f"{self.path}: trace {len(best.counts) + 1:,} is cut off, and is left out",
                stacklevel=3,
            )
        return best

    def _intervals(self, fields: NDArray[Any]) -> Floats:
        micro = np.where(fields["interval"], fields["interval"], self._binary(3217, "H")) * 1.0
        exact = self._binary(3273, "d")  # revision 2; other files hold anything here
        if 0.1 <= exact <= 1e5:
            micro[(np.abs(micro - exact) < 1) | (micro == 0)] = exact
        if not micro.all():
            raise InputError(
                f"{self.path}, trace {np.argmin(micro) + 1}: the headers give no sample interval. "
                "Give it in s, with --sample-interval"
            )
        return np.asarray(micro / 1e6)

    def _delays(self, fields: NDArray[Any]) -> Floats:
        # Before revision 1 these bytes were free, and recorders put their own numbers there.
        scalar = fields["time_scalar"]
        lawful = np.isin(np.abs(scalar), (0, 1, 10, 100, 1000, 10_000))
        return _scaled(fields["delay"], np.where(lawful, scalar, 1)) / 1e3

    @staticmethod
    def _positions(fields: NDArray[Any], length: float) -> tuple[Floats, Floats, bool]:
        names = ("x", "y") if fields["x"].any() or fields["y"].any() else ("group_x", "group_y")
        place = np.array([_scaled(fields[name], fields["scalar"]) for name in names])
        units = int(np.median(fields["units"]))
        angles = place / 3600 if units == _ARC_SECONDS else place
        if units == _SEXAGESIMAL:
            size = np.abs(place)
            angles = np.sign(place) * (size // 1e4 + size // 100 % 100 / 60 + size % 100 / 3600)
        geographic = units in (_ARC_SECONDS, _DEGREES, _SEXAGESIMAL) and bool(
            np.all(np.median(np.abs(angles), axis=1) <= [360, 90])
        )
        x, y = angles if geographic else place * length
        return x, y, geographic

    def read(self, start: int, stop: int) -> Block:
        """The traces from `start` up to `stop`, counted from 0. NaN and infinity are passed on."""
        headers, starts = self.headers[start:stop], self._starts[start:stop]
        counts, width = headers.count, self._type.itemsize
        size = starts[-1] - starts[0] + _TRACE_HEADER + counts[-1] * width
        try:
            data = np.fromfile(self.path, np.uint8, size, offset=starts[0])
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}. Check it") from None
        if len(data) < size:
            raise InputError(f"{self.path} shrank while it was being read. Run again")
        if counts.min() == counts.max():
            words = data.reshape(len(counts), -1)[:, _TRACE_HEADER:].view(self._type)
        else:
            words = np.zeros((len(counts), counts.max()), self._type)
            for row, at, count in zip(words, starts - starts[0], counts, strict=True):
                row[:count] = np.frombuffer(data, self._type, count, at + _TRACE_HEADER)
        with np.errstate(over="ignore", invalid="ignore"):
            samples = _from_ibm(words) if self._format == _IBM else words.astype(np.float32)
            if np.any(self._weights[start:stop] != 1):
                samples *= self._weights[start:stop, None]
        return Block(headers, samples)

    def blocks(self, samples: int = 4_000_000) -> Iterator[Block]:
        """The whole file, in blocks of about that many samples."""
        step = max(1, samples // int(self.headers.count.max()))
        for start in range(0, len(self), step):
            yield self.read(start, start + step)


def _file_header(first: Block, text: str) -> bytes:
    cards = [*(text.splitlines() + [""] * 39)[:39], "END TEXTUAL HEADER"]
    page = "".join(f"C{n:2} {card}"[:80].ljust(80) for n, card in enumerate(cards, 1))
    head = bytearray(page.encode("cp037", "replace").ljust(_FILE_HEADER, b"\0"))
    micro, count = float(first.headers.interval[0]) * 1e6, first.samples.shape[1]
    short = {3217: round(micro), 3221: count % 2**16, 3225: 5, 3255: 1, 3501: 0x100, 3503: 1}
    if count >= 2**16 or abs(micro - round(micro)) > 1e-6:
        short[3501] = 0x200
        struct.pack_into(">id", head, 3268, count, micro)
    for byte, value in short.items():
        struct.pack_into(">H", head, byte - 1, value)
    return bytes(head)


def _trace_headers(block: Block, written: int) -> NDArray[Any]:
    headers = block.headers
    fields = np.zeros(len(headers), _header_type(">"))
    # Delays take the finest scalar that fits in two bytes.
    divisor = 10 ** np.floor(np.log10(32.767 / np.maximum(np.abs(headers.delay), 0.03)))
    divisor[np.abs(headers.delay * 1e3 - np.round(headers.delay * 1e3)) < 1e-6] = 1
    values = {
        "sequence": written + 1 + np.arange(len(headers)),
        "record": headers.record,
        "channel": headers.channel,
        "kind": 1,
        "offset": headers.offset,
        "source_depth": headers.source_depth * 100,
        "depth_scalar": -100,
        "scalar": -100,
        "x": headers.x * 100,
        "y": headers.y * 100,
        "group_x": (headers.x + headers.offset) * 100,
        "group_y": headers.y * 100,
        "units": 1,
        "delay": headers.delay * 1e3 * divisor,
        "time_scalar": np.where(divisor > 1, -divisor, 1),
        "count": block.samples.shape[1] % 2**16,
        "interval": headers.interval * 1e6,
    }
    for name, value in values.items():
        limits, rounded = np.iinfo(fields.dtype[name]), np.round(np.asarray(value))
        if not np.all((rounded >= limits.min) & (rounded <= limits.max)):
            raise InputError(f"a trace's {name} is too large for SEG-Y. Check its unit")
        fields[name] = rounded
    return fields


def write_segy(path: Path, blocks: Iterable[Block], force: bool, text: str = "") -> None:
    """Writes traces of one length as big-endian IEEE floats.

    Positions are kept to 1 cm and offsets to 1 m. The receiver lies `offset` along x.
    """
    with atomic(path, force) as scratch, scratch.open("wb") as file:
        written = 0
        for block in blocks:
            fields = _trace_headers(block, written)
            if not written:
                file.write(_file_header(block, text))
            parts = (fields, np.ascontiguousarray(block.samples, ">f4"))
            file.write(np.hstack([p.view(np.uint8).reshape(len(fields), -1) for p in parts]).data)
            written += len(fields)
