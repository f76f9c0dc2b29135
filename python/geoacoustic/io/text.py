"""Opening text files as users save them."""

import codecs
import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from geoacoustic.base.checks import InputError

_MAX_BYTES = 5 * 10**8
_MAX_SETTINGS_BYTES = 10**7
_MAX_LINE = 10**6


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # only names and comments can differ between code pages; numbers cannot
    return "utf-8-sig"


def read_lines(path: Path, most_bytes: int = _MAX_BYTES) -> Iterator[tuple[int, str]]:
    """Each line and its number, without its ending."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name a file")
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path} is larger than the limit of {most_bytes:.0e} bytes. Split it")
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(65536))
        with path.open(encoding=encoding, errors="replace") as text:
            for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE), ""), 1):
                if len(line) == _MAX_LINE or "\0" in line:
                    raise InputError(
                        f"{path}, line {number}: this is not text. Save it as plain text"
                    )
                yield number, line.rstrip("\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path") from None


def count_lines(path: Path) -> int:
    """Quickly, so that a file past its limit is refused before it is parsed."""
    next(read_lines(path), None)
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 22), b""))


def read_settings(path: Path) -> dict[str, Any]:
    """A TOML file, or JSON if its name says so."""
    text = "\n".join(line for _, line in read_lines(path, _MAX_SETTINGS_BYTES))
    form = "JSON" if path.suffix.lower() == ".json" else "TOML"
    try:
        tables = json.loads(text) if form == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ". Write Windows paths with / or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path} is not valid {form}: {error}{hint}") from None
    if not isinstance(tables, dict):
        raise InputError(f"{path} must hold a table of keys and values")
    return tables
