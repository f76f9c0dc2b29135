"""An index of a file's traces, with their headers as the file's revision defines them."""

import copy
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError, blaming
from geoacoustic.io.segy.channels import Channels
from geoacoustic.io.segy.coordinates import ANGLES, FOOT, Coordinates, checked_units, interpret
from geoacoustic.io.segy.formats import Bytes, Format, likely_format
from geoacoustic.io.segy.headers import (
    EXTENSION,
    FIELDS,
    Block,
    Headers,
    Integers,
    header_type,
    moved_fields,
    scaled,
)
from geoacoustic.io.segy.layout import FileHeader, Traces, find_traces

_SCALARS = (1, 10, 100, 1000, 10_000)
_SAMPLED = 24  # traces that the sample format is judged by
_WINDOW_SPEED = 1500.0  # m/s: taken to be what turned StrataBox's times into metres
_STRATABOX_INTERVAL = 66  # µs: what it writes, whatever its window


class SegyFile:
    """`interval` and `delay` (s) replace those of the headers; the keywords are the options of
    `geoacoustic profiler`. Whatever is doubtful is warned of, and kept in `cautions`."""

    def __init__(
        self,
        path: str | PathLike[str],
        interval: float | None = None,
        delay: float | None = None,
        *,
        sample_format: str | int | None = None,
        coordinate_units: str | None = None,
        header_bytes: str | None = None,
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
        given = None if sample_format is None else Format.of(sample_format)
        units = None if coordinate_units is None else checked_units(coordinate_units)
        self._moved = moved_fields(header_bytes)
        self.cautions: list[str] = []
        try:
            if not self.path.is_file():
                raise InputError(f"{path}: no such file. Check the path")
            with self.path.open("rb", buffering=0) as file:
                self._head = head = FileHeader(self.path, file, given)
                traces = find_traces(self.path, file, head)
                self._starts, self._sizes = traces.starts, traces.sizes
                self.format = given or self._checked_format(file)
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}. Check the file") from None
        self.revision, self.channel = head.revision, ""
        self.numbers = np.arange(len(traces.sizes)) + 1
        with blaming(str(path)):
            self._read_headers(traces, interval, delay, units)
        for text in self.cautions:
            warnings.warn(f"{path}: {text}", stacklevel=2)

    def __len__(self) -> int:
        return len(self.headers)

    @property
    def geographic(self) -> bool:
        return self.coordinate_units in ANGLES.values()

    def _ordered(self, data: Bytes) -> Bytes:
        if not self._head.pairs_swapped or self._head.format.width == 1:
            return data
        if self._head.format.width == 3:
            raise InputError(f"{self.path} has 3-byte samples in swapped pairs. Export it again")
        return np.ascontiguousarray(data).view(np.uint16).byteswap().view(np.uint8)

    def _checked_format(self, file: BinaryIO) -> Format:
        named, parts = self._head.format, []
        for at in np.unique(np.linspace(0, len(self._starts) - 1, _SAMPLED).astype(int)):
            file.seek(int(self._starts[at]))
            parts.append(file.read(int(self._sizes[at])))
        data = self._ordered(np.frombuffer(b"".join(parts), np.uint8))
        likely = likely_format(named, data, self._head.order)
        if likely != named:
            self.cautions.append(
                f"the header calls the samples {named}, but they look like {likely}, and are read "
                f"so. If the header is right, pass --sample-format {named}"
            )
        return likely

    def _read_headers(
        self, traces: Traces, interval: float | None, delay: float | None, units: str | None
    ) -> None:
        head, count = self._head, len(traces.sizes)
        fields = np.frombuffer(traces.headers, header_type(head.order, {**FIELDS, **self._moved}))
        extension = np.frombuffer(traces.extensions, header_type(head.order, EXTENSION))

        def value(name: str, scalar: str | None = None) -> Floats:
            with np.errstate(invalid="ignore"):
                plain: Floats = np.nan_to_num(fields[name].astype(float), posinf=0, neginf=0)
            if scalar and fields.dtype[name].kind != "f":
                plain = scaled(plain, fields[scalar])
            if name not in EXTENSION or name in self._moved or not len(extension):
                return plain
            better = extension[name]
            return np.where(np.isfinite(better) & (better != 0), better, plain)

        if traces.left:
            self.cautions.append(f"trace {count + 1:,} is cut off, and is left out")
        elif (stated := head.value(3513, "Q", since=2)) > count:
            self.cautions.append(f"the header promises {stated:,} traces, but there are {count:,}")
        record, channel, kind = (value(n).astype(np.int64) for n in ("record", "channel", "kind"))
        self.channels = Channels(kind, channel, record, head.revision)
        self._dead = self.channels.dead
        if self.channels.codes_ignored:
            self.cautions.append(
                "bytes 29–30 mark every trace as dead or auxiliary, so they are passed over"
            )
        weight = np.where(np.abs(fields["weight"].astype(int)) <= 64, fields["weight"], 0)
        self._weights = (0.5**weight).astype(np.float32)

        numbers = traces.sizes // self.format.width
        if self.format.pairs and np.any(numbers % 2):
            raise InputError("a trace has an odd number of values, so they are not complex pairs")
        counts = numbers // (1 + self.format.pairs)
        window = self._window(fields, counts)
        self.windowed = window is not None and interval is None
        if interval is not None:
            intervals = np.full(count, float(interval))
        elif window is not None and "interval" not in self._moved:
            # The window's meaning is inferred, so it overrides only a header that is clearly off.
            intervals, stated = 2 * window[0] / _WINDOW_SPEED, value("interval") / 1e6
            intervals = np.where(np.abs(intervals - stated) < 1e-6, stated, intervals)
        else:
            intervals = self._intervals(value("interval"), counts)
        if delay is not None:
            delays = np.full(count, float(delay))
        elif window is not None and "delay" not in self._moved and window[1].any():
            delays = 2 * window[1] / _WINDOW_SPEED
        else:
            delays = self._delays(value("delay"), value("time_scalar"))

        length = "feet" if head.value(3255, "h") == 2 else "metres"
        places = {
            stem: np.array([value(stem + axis, "scalar") for axis in "xy"])
            for stem in ("", "group_", "cdp_")
        }
        place = self._coordinates(places, fields["units"], length, units)
        self.coordinate_units = place.units
        self.cautions += place.cautions
        metres = FOOT if length == "feet" else 1.0
        self.headers = Headers(
            record=record,
            channel=channel,
            offset=value("offset") * metres,
            count=counts,
            interval=intervals,
            delay=delays,
            x=place.x,
            y=place.y,
            source_depth=value("source_depth", "depth_scalar") * metres,
            clock=3600 * value("hour") + 60 * value("minute") + value("second"),
        )

    def _window(self, fields: NDArray[Any], counts: Integers) -> tuple[Floats, Floats] | None:
        """StrataBox's metres a sample, and the depth of its first. No lawful time scalar reads as
        such a length, so these bytes cannot mean both."""
        with np.errstate(invalid="ignore"):
            length, start = (fields[f"window_{name}"].astype(float) for name in ("length", "start"))
            sound = (length >= 1) & (length <= 12_000) & (start >= 0) & (start <= 12_000)
        if sound.mean() < 0.9:
            return None
        latest = np.maximum.accumulate(np.where(sound, np.arange(len(sound)), sound.argmax()))
        step, start = length[latest] / counts, start[latest]
        stated = fields["interval"]
        agrees = np.abs(2e6 * step / _WINDOW_SPEED - stated) <= 1
        named = re.search("stratabox|syqwest", self._head.text, re.IGNORECASE)
        return (step, start) if named or np.all(agrees | (stated == _STRATABOX_INTERVAL)) else None

    def _intervals(self, own: Floats, counts: Integers) -> Floats:
        head = self._head
        common, exact = float(head.value(3217, "H")), head.value(3273, "d")
        if 0.1 <= exact <= 1e5 and (head.revision == 2 or not common or abs(exact - common) < 1):
            common = exact
        rounded = (own == np.round(own)) & (np.abs(own - common) < 1)
        micro = np.where((own <= 0) | rounded, common, own)
        echoes = micro[~self.channels.auxiliary]
        if common and np.any(echoes != common) and "interval" not in self._moved:
            # The flag is false if the lengths differ, or the interval changes from the file's.
            flagged = head.value(3503, "h", since=1) == 1 and np.ptp(counts) == 0
            fixed = flagged and np.all(echoes != common)
            if flagged or np.all(echoes != common):
                self.cautions.append(
                    f"the sample interval is {common:g} µs in the file's header, but "
                    f"{echoes[echoes != common][0]:g} µs in a trace's. "
                    + ("The file's is used, as its fixed-length flag asks. " if fixed else "")
                    + ("" if fixed else "Each trace's own is used. ")
                    + "If that is wrong, give --sample-interval"
                )
            micro = np.full(len(micro), common) if fixed else micro
        if not micro.all():
            raise InputError(
                f"trace {np.argmin(micro) + 1}: the headers give no sample interval. "
                "Give it in s, with --sample-interval"
            )
        return np.asarray(micro / 1e6)

    def _delays(self, delay: Floats, scalar: Floats) -> Floats:
        scalar = np.where(np.isin(np.abs(scalar), _SCALARS), scalar, 1)
        if self._head.revision or "time_scalar" in self._moved:
            return scaled(delay, scalar) / 1e3
        if np.all(np.abs(scalar) > 1) and delay.any():
            self.cautions.append(
                f"bytes 215–216 hold {scalar[0]:g}, but revision 0 does not assign them, so the "
                "delay is not scaled. If it should be, pass --header-bytes time_scalar=215"
            )
        return delay / 1e3

    def _coordinates(
        self, places: dict[str, Floats], codes: NDArray[Any], length: str, units: str | None
    ) -> Coordinates:
        """The source's, or else the receiver's or the midpoint's: the first that moves."""
        midpoint = places["cdp_"] if self._head.revision else places.pop("cdp_")
        choices = [places[""]] if {"x", "y"} & self._moved.keys() else list(places.values())
        place = max(choices, key=lambda xy: (bool(np.ptp(xy, axis=1).any()), bool(xy.any())))
        if not place.any() and midpoint.all() and len(choices) > 1:
            self.cautions.append(
                "the traces have no positions where revision 0 puts them. If bytes 181–188 hold "
                "them, pass --header-bytes x=181,y=185"
            )
        return interpret(place, codes, length, units)

    def only(self, traces: Integers, numbers: Integers) -> Self:
        """Some of the traces, as a line in which they have those numbers."""
        line = copy.copy(self)
        line.headers, line.numbers = self.headers[traces], numbers
        line._starts, line._sizes = self._starts[traces], self._sizes[traces]
        line._weights, line._dead = self._weights[traces], self._dead[traces]
        return line

    def one_channel(self, channel: int | str | None) -> Self:
        with blaming(str(self.path)):
            traces = self.channels.choose(channel)
        line = self.only(traces, np.arange(len(traces)) + 1)
        line.channel = "" if channel is None else str(channel)
        return line

    def in_pairs(self) -> Self:
        """The same traces, with their values taken as complex pairs."""
        line = copy.copy(self)
        line.format = replace(self.format, pairs=True)
        line.headers = replace(self.headers, count=self.headers.count // 2)
        return line

    def read(self, start: int, stop: int) -> Block:
        """The traces from `start` up to `stop`, counted from 0. NaN and infinity are passed on."""
        starts, sizes = self._starts[start:stop], self._sizes[start:stop]
        data = np.zeros((len(starts), sizes.max()), np.uint8)
        try:
            with self.path.open("rb", buffering=0) as file:
                for row, at, size in zip(data, starts.tolist(), sizes.tolist(), strict=True):
                    file.seek(at)
                    if file.readinto(row[:size].data) != size:
                        raise InputError(f"{self.path} shrank while it was being read. Run again")
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}. Check it") from None
        data[self._dead[start:stop]] = 0
        samples = self.format.decode(self._ordered(data), self._head.order)
        if np.any(self._weights[start:stop] != 1):
            with np.errstate(over="ignore", invalid="ignore"):
                samples *= self._weights[start:stop, None]
        return Block(self.headers[start:stop], samples)

    def blocks(self, samples: int = 4_000_000) -> Iterator[Block]:
        """The whole file, in blocks of about that many samples."""
        step = max(1, samples // int(self.headers.count.max()))
        for start in range(0, len(self), step):
            yield self.read(start, start + step)
