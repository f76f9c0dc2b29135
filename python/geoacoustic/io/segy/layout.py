"""The file's own header, and where its traces lie."""

import struct
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.io.segy.formats import NAMES, Format
from geoacoustic.io.segy.headers import FIELDS, TRACE_HEADER, Integers, header_type

MAX_TRACES = 2_000_000
MAX_SAMPLES = 262_144
FILE_HEADER = 3600

_TEXT, _TAPE_LABEL = 3200, 128
_MOST_TEXTS = 10_000  # extended textual headers that are searched for the last
_STEADY = ("kind", "scalar", "units", "interval", "year")  # these seldom change along a line
_PAIRS_SWAPPED = bytes([2, 1, 4, 3])


def swap_pairs(data: bytes) -> bytes:
    return np.frombuffer(data, np.uint16).byteswap().tobytes()


class FileHeader:
    """The textual and binary headers, after any tape label."""

    def __init__(self, path: Path, file: BinaryIO, given: Format | None) -> None:
        head = file.read(_TAPE_LABEL + FILE_HEADER)
        if len(head) < FILE_HEADER:
            raise InputError(f"{path} is too short to be SEG-Y. Check that it is whole")
        labelled = head[4:6] in (b"SY", "SY".encode("cp037")) and head[7:8] in (b".", b"K")
        self.label = _TAPE_LABEL * (labelled and len(head) == _TAPE_LABEL + FILE_HEADER)
        self._bytes = head = head[self.label :][:FILE_HEADER]
        self.text = head[:_TEXT].decode("latin-1") + head[:_TEXT].decode("cp037")
        # Writers put the revision in either of its two bytes.
        self.revision = max(head[3500:3502]) if max(head[3500:3502]) <= 2 else 0
        self.pairs_swapped = head[3296:3300] == _PAIRS_SWAPPED
        if self.pairs_swapped:
            self._bytes = swap_pairs(head)
        codes = {order: struct.unpack_from(order + "H", self._bytes, 3224)[0] for order in "><"}
        orders = [order for order, code in codes.items() if code in NAMES]
        self.order = orders[0] if orders else "<" if 0 < codes["<"] < codes[">"] else ">"
        if not orders and given is None:
            raise InputError(
                f"{path}, bytes 3225–3226: unknown sample format {codes[self.order]}, so this may "
                "not be SEG-Y. If it is, name the format with --sample-format"
            )
        self.format = given or Format(NAMES[codes[self.order]])

    def value(self, byte: int, kind: str, since: int = 0) -> Any:
        """Zero if the bytes were first assigned in a later revision than the file's."""
        found = struct.unpack_from(self.order + kind, self._bytes, byte - 1)[0]
        return found if self.revision >= since else 0


@dataclass(frozen=True)
class _Layout:
    start: int
    count: int  # of samples, unless
    varies: bool  # each trace's header gives its own
    extensions: int  # further headers of each trace, at most
    width: int  # bytes for each sample that is counted


@dataclass(frozen=True)
class Traces:
    """Those found under one guess at the file's layout."""

    layout: _Layout
    starts: Integers  # of the samples
    sizes: Integers  # in bytes
    headers: bytes
    extensions: bytes  # the first of each trace's, if there are any
    fields: NDArray[Any]
    left: int  # bytes after the last whole trace, less any trailer

    @property
    def agreement(self) -> Floats:
        """How much each header looks like the one before it, from 0 to 1."""
        same = [self.fields[name][1:] == self.fields[name][:-1] for name in _STEADY]
        return np.asarray(np.mean(same, axis=0))

    @property
    def merit(self) -> tuple[float, bool, int]:
        if len(self.sizes) < 2:
            return (0.9 * (self.left == 0) if len(self.sizes) else -1), self.left == 0, 1
        blank = np.all([self.fields[name] == 0 for name in _STEADY], axis=0)  # as silence looks
        # Channels that take turns may differ in their code and interval.
        turns = [np.isin(self.fields[name][1:], self.fields[name][:1]) for name in _STEADY]
        alike = np.maximum(self.agreement, np.mean(turns, axis=0)) * (blank[1:] == blank[0])
        return round(float(alike.mean()), 1), self.left == 0, len(self.sizes)


class _Search:
    """Tries each layout that the headers might mean, since their flags are often wrong."""

    def __init__(self, path: Path, file: BinaryIO, head: FileHeader) -> None:
        self._path, self._file, self._head = path, file, head
        self._size, self._type = file.seek(0, 2), header_type(head.order, FIELDS)

    def _stanza(self, start: int) -> str:
        """The name of the stanza that opens a textual record there, if one does."""
        self._file.seek(start)
        opening = self._file.read(80)
        texts = (opening.decode(code).replace(" ", "").lower() for code in ("latin-1", "cp037"))
        return next((text for text in texts if text.startswith("((") and "))" in text), "")

    def _starts(self) -> list[int]:
        first, texts = self._head.label + FILE_HEADER, self._head.value(3505, "h")
        counts = [texts, 0]
        if texts < 0:
            records = range(min((self._size - first) // _TEXT, _MOST_TEXTS))
            last = (n + 1 for n in records if "seg:endtext" in self._stanza(first + n * _TEXT))
            counts = [next(last, 0), *range(33)]
        stated = self._head.value(3521, "Q", since=2)
        starts = [stated] * (first <= stated < self._size) + [first + _TEXT * n for n in counts]
        return list(dict.fromkeys(starts))

    def _layouts(self, widths: list[int]) -> list[_Layout]:
        head = self._head
        count, extended = head.value(3221, "H"), head.value(3269, "i")
        if extended > MAX_SAMPLES and count and extended % 2**16 == count:
            raise InputError(
                f"{self._path} has {extended:,} samples a trace, and the limit is "
                f"{MAX_SAMPLES:,}. Cut or decimate the traces"
            )
        lengths = [(count, True), (count, False)]
        if 0 < extended <= MAX_SAMPLES:
            lengths.insert(2 * (head.revision < 2), (extended, False))
        lengths += [(wrapped, False) for wrapped in range(count + 2**16, MAX_SAMPLES + 1, 2**16)]
        # Revision 2.0 counts the extension headers in four bytes, and 2.1 in the first two.
        stated = (head.value(3507, kind, since=2) for kind in "HI")
        extensions = dict.fromkeys([*(n for n in stated if 0 < n < 2**16), 0])
        choices = product(widths, self._starts(), extensions, lengths)
        return [_Layout(start, n, own, more, width) for width, start, more, (n, own) in choices]

    def _trailer_at(self, start: int) -> bool:
        records, rest = divmod(self._size - start, _TEXT)
        stated = self._head.value(3529, "i", since=2)
        return not rest and (records == stated or bool(self._stanza(start)))

    def walk(self, layout: _Layout, most: int, start: int | None = None) -> Traces:
        file, order, start = self._file, self._head.order, start or layout.start
        own_count = struct.Struct(order + "H").unpack_from
        extended = struct.Struct(order + "I16xH").unpack_from
        wanted = TRACE_HEADER * (1 + bool(layout.extensions))
        starts: list[int] = []
        sizes: list[int] = []
        headers, extensions = bytearray(), bytearray()
        while start + wanted <= self._size and len(starts) < most:
            file.seek(start)
            header = (
                swap_pairs(file.read(wanted)) if self._head.pairs_swapped else file.read(wanted)
            )
            if (self._size - start) % _TEXT == 0 and self._trailer_at(start):
                start = self._size
                break
            count, more = extended(header, TRACE_HEADER + 136) if layout.extensions else (0, 0)
            count = (layout.varies and (count or own_count(header, 114)[0])) or layout.count
            first = start + TRACE_HEADER * (1 + (min(more, layout.extensions) or layout.extensions))
            if first + count * layout.width > self._size or not 0 < count <= MAX_SAMPLES:
                break
            starts.append(first)
            sizes.append(count * layout.width)
            headers += header[:TRACE_HEADER]
            extensions += header[TRACE_HEADER:]
            start = first + sizes[-1]
        fields = np.frombuffer(data := bytes(headers), self._type)
        places = np.array(starts, np.int64), np.array(sizes, np.int64)
        return Traces(layout, *places, data, bytes(extensions), fields, self._size - start)

    def _too_long(self) -> InputError:
        return InputError(f"{self._path} has more than {MAX_TRACES:,} traces. Split it")

    def _check_length(self, layout: _Layout) -> None:
        """Looks where the first trace too many would be, since walking there takes seconds."""
        first = self.walk(layout, 2)
        if len(first.starts) == 2:
            beyond = layout.start + MAX_TRACES * int(first.starts[1] - first.starts[0])
            found = self.walk(layout, 1, beyond).fields
            if any(all(f[k] == first.fields[k][0] for k in ("count", *_STEADY)) for f in found):
                raise self._too_long()

    def best(self, widths: list[int]) -> Traces:
        layouts = self._layouts(widths)
        merits = [self.walk(layout, 16).merit[0] for layout in layouts]
        best = None
        for layout, merit in zip(layouts, merits, strict=True):
            if merit == max(merits) and (best is None or best.merit[:2] < (1, True)):
                self._check_length(layout)
                found = self.walk(layout, MAX_TRACES + 1)
                best = found if best is None or found.merit > best.merit else best
        assert best is not None
        if len(best.sizes) > MAX_TRACES:
            raise self._too_long()
        return best


def find_traces(path: Path, file: BinaryIO, head: FileHeader) -> Traces:
    search, width = _Search(path, file, head), head.format.width
    # The headers may count complex pairs, or the numbers in them.
    best = search.best([width, 2 * width] if head.format.pairs else [width])
    if best.merit[0] < 0.9 or (best.left and len(best.sizes) < 3):
        other = search.best([n for n in (1, 2, 3, 4, 8) if n != width])
        if other.merit[:2] == (1, True):
            fitting = [n for n in NAMES.values() if Format(n).width == other.layout.width]
            fitting += [f"complex-{head.format.name}"] * (other.layout.width == 2 * width)
            raise InputError(
                f"{path}: the samples take {other.layout.width} bytes each, so they are not "
                f"{head.format}. Name their format with --sample-format: {', '.join(fitting)}"
            )
    if not len(best.sizes):
        raise InputError(
            f"{path} holds no whole trace. Check that the file is whole, and its "
            "sample count in bytes 3221–3222"
        )
    strange = np.flatnonzero(best.agreement < 0.3)
    stated = head.value(3513, "Q", since=2)
    if strange.size and stated == strange[0] + 1:  # what follows the traces is not ours to read
        return replace(search.walk(best.layout, stated), left=0)
    if strange.size and best.left:
        raise InputError(
            f"{path}, trace {strange[0] + 2}: no trace header is where it should be. "
            "The file is damaged there, or its sample counts are wrong. Export it again"
        )
    return replace(best, left=0) if stated == len(best.sizes) else best
