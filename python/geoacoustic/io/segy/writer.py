"""Writing SEG-Y, for simulated lines and pings."""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import InputError
from geoacoustic.io.files import atomic
from geoacoustic.io.segy.headers import FIELDS, Block, header_type
from geoacoustic.io.segy.layout import FILE_HEADER


def _file_header(first: Block, text: str) -> bytes:
    cards = [*(text.splitlines() + [""] * 39)[:39], "END TEXTUAL HEADER"]
    page = "".join(f"C{n:2} {card}"[:80].ljust(80) for n, card in enumerate(cards, 1))
    head = bytearray(page.encode("cp037", "replace").ljust(FILE_HEADER, b"\0"))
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
    fields = np.zeros(len(headers), header_type(">", FIELDS))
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
