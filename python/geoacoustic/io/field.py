"""Pressure on an array, from CSV tables, SAGA's two layouts and arrays."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from geoacoustic.base.checks import Complexes, Floats, InputError, complexes, quantities, quantity
from geoacoustic.base.units import LENGTH
from geoacoustic.io.table import FREQUENCY, Column, read_table
from geoacoustic.io.text import read_lines

MAX_FREQUENCIES, MAX_RECEIVERS, MAX_VALUES = 1000, 10_000, 5_000_000
_MAX_MATRIX = 1000  # phones

_COLUMNS = {
    "frequency": FREQUENCY,
    "depth": Column(True, ("receiver_depth", "z"), LENGTH),
    "range": Column(False, (), LENGTH),
    "real": Column(True, ("re", "p_real"), {"pa": 1.0, "µpa": 1e-6, "upa": 1e-6}),
    "imag": Column(True, ("im", "imaginary", "p_imag"), {"pa": 1.0, "µpa": 1e-6, "upa": 1e-6}),
    "snapshot": Column(),
}
# SAGA writes the magnitude after each pair, and passes over it on reading.
_ENTRY = re.compile(
    r"\s*(\d{1,6})(?:[\s,]+(\d{1,6}))?[\s,]*\(([^,()]{1,40}),([^,()]{1,40})\)[-+.,\s\deEdD]*"
)


@dataclass(frozen=True)
class ArrayData:
    """For each frequency, vectors by receiver whose outer products sum to the cross-spectrum."""

    source: str
    frequencies: Floats
    depths: Floats
    ranges: Floats | None
    vectors: Sequence[Complexes]  # NaN where a receiver is missing

    def __post_init__(self) -> None:
        if len(self.frequencies) > MAX_FREQUENCIES or len(self.depths) > MAX_RECEIVERS:
            raise InputError(
                f"{self.source} has more than {MAX_FREQUENCIES:,} frequencies or "
                f"{MAX_RECEIVERS:,} receivers. Keep fewer"
            )
        if len({*self.frequencies}) < len(self.frequencies):
            raise InputError(f"{self.source} has a frequency twice. Average the two, or remove one")

    def at(self, wanted: Sequence[float] | None) -> Self:
        """The wanted frequencies, each taken as the file's if that is within 0.1%."""
        chosen = np.argsort(self.frequencies)
        if wanted is not None:
            gaps = np.abs(np.c_[wanted] / self.frequencies - 1)
            if gaps.min(axis=1).max() > 1e-3:
                listed = ", ".join(f"{f:g}" for f in self.frequencies[:20])
                absent = wanted[gaps.min(axis=1).argmax()]
                raise InputError(f"{self.source} has no data at {absent:g} Hz. It has {listed}")
            chosen = chosen[np.isin(chosen, gaps.argmin(axis=1))]
        for frequency, vectors in ((self.frequencies[i], self.vectors[i]) for i in chosen):
            present = ~np.isnan(vectors).any(axis=0)
            if present.sum() < 3 or not 0 < np.sum(np.abs(vectors[:, present]) ** 2) < np.inf:
                raise InputError(
                    f"{self.source} needs finite signal on three receivers at {frequency:g} Hz. "
                    "Leave it out with 'frequencies'"
                )
        vectors_kept = [self.vectors[i] for i in chosen]
        return replace(self, frequencies=self.frequencies[chosen], vectors=vectors_kept)


def _factors(matrix: Complexes, place: str) -> Complexes:
    """Strongest first. The rounding of printed values is left out."""
    size = np.abs(matrix).max()
    if not 0 < size < np.inf or np.abs(matrix - matrix.conj().T).max() > 1e-3 * size:
        raise InputError(f"{place}: a cross-spectral matrix must be finite, Hermitian and not zero")
    powers, vectors = np.linalg.eigh(matrix)
    if powers[0] < -0.01 * np.abs(powers).max():
        raise InputError(f"{place}: this matrix has negative power, so it is no cross-spectrum")
    kept = powers > max(1e-6 * powers[-1], -2 * powers[0])
    return np.asarray((vectors[:, kept] * np.sqrt(powers[kept])).T[::-1])


def _in_order_met(keys: Floats) -> tuple[Floats, Any]:
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return keys[np.sort(first)], np.argsort(np.argsort(first))[index.ravel()]


def read_pressure_table(path: Path) -> ArrayData:
    rows = read_table(path, _COLUMNS)
    columns, zeros = rows.columns, np.zeros(len(rows.lines))
    for name in sorted({"frequency", "depth", "range"} & columns.keys()):
        rows.check(name, name)
    frequencies, tone = np.unique(columns["frequency"].round(6), return_inverse=True)
    places, receiver = _in_order_met(np.c_[columns["depth"], columns.get("range", zeros)])
    snapshots, snapshot = np.unique(columns.get("snapshot", zeros), return_inverse=True)
    shape = (len(frequencies), len(snapshots), len(places))
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(f"{path}: frequencies by snapshots by receivers exceed {MAX_VALUES:,}")
    cells = np.ravel_multi_index((tone, snapshot, receiver), shape)
    rows.forbid_repeats(
        cells, "frequency, depth and range", "tell them apart by a column 'snapshot'"
    )
    grid = np.full(shape, np.nan + 0j)
    grid.flat[cells] = columns["real"] + 1j * columns["imag"]
    vectors = [block[~np.isnan(block).all(axis=1)] for block in grid]
    ranges = places[:, 1] if "range" in columns else None
    return ArrayData(str(path), frequencies, places[:, 0], ranges, vectors)


def _number(text: str, place: str) -> float:
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        raise InputError(f"{place}: expected a number, not '{text:.30}'. Check 'format'") from None


def _whole(entries: list[list[float]]) -> bool:
    return len(entries) == max(row[0] for row in entries) ** (1 + bool(entries[0][1]))


def _saga_blocks(path: Path) -> Iterator[tuple[list[tuple[str, str]], list[list[float]]]]:
    """Each frequency's lines before its values, with their places, and rows of those values."""
    header: list[tuple[str, str]] = []
    entries: list[list[float]] = []
    for number, line in read_lines(path):
        place = f"{path}, line {number}"
        if not line.strip(" \t\x1a") or line.lstrip().startswith("!"):
            continue
        if len(line) < 200 and (match := _ENTRY.fullmatch(line.partition("!")[0])):
            entry = [_number(text, place) for text in match.groups("0")]
            if len(entries) > 2 and entry[:2] == entries[0][:2] and _whole(entries):
                yield list(header), entries  # the next range follows under the same heading
                entries = []
            entries.append(entry)
            if entries[-1][1] and max(entries[-1][:2]) > _MAX_MATRIX:
                raise InputError(
                    f"{place}: a matrix has at most {_MAX_MATRIX:,} phones. Keep fewer"
                )
        elif entries:
            yield header, entries
            header, entries = [(place, line)], []
        else:
            header.append((place, line))
        if len(header) > MAX_RECEIVERS + 3 or len(entries) > _MAX_MATRIX**2:
            raise InputError(f"{place}: too many lines for one frequency. Check 'format'")
    yield header, entries


def _saga_block(
    header: list[tuple[str, str]], entries: list[list[float]], path: Path
) -> tuple[float, Floats, Complexes]:
    place = header[0][0] if header else str(path)
    if not entries:
        raise InputError(f"{place}: no lines of 'index (re,im)' follow. Check 'format'")
    rows, columns, real, imag = np.transpose(entries)
    count, square = int(rows.max()), bool(columns.any())
    cells = ((rows - 1) * count + columns - 1 if square else rows - 1).astype(int)
    if len(cells) != count ** (1 + square) or np.any(np.sort(cells) != np.arange(len(cells))):
        raise InputError(
            f"{place}: the block from here has {len(cells)} values, but its {count} phones need "
            f"{count ** (1 + square)}, each once. Check for a cut-off or damaged line"
        )
    # From the end, since a title may be empty or start with a number.
    depths: list[float] = []
    while header and len(depths) < count:
        where, line = header.pop()
        words = line.partition("!")[0].replace(",", " ").split()
        depths[:0] = [_number(word, where) for word in words]
    if len(header) < 2 or len(depths) != count or header[-1][1].split()[0] != str(count):
        raise InputError(
            f"{place}: expected a title, the frequency, the number of phones ({count}) and that "
            "many depths. Check these lines. If the values run on over several ranges, number each "
            "range's from 1"
        )
    where, line = header[-2]
    frequency = _number(line.split()[0].rstrip(","), where)
    values = np.empty(len(cells), complex)
    values[cells] = real + 1j * imag
    return (
        quantity(frequency, "frequency", f"{where}: the frequency"),
        np.array(depths),
        _factors(values.reshape(count, count), place) if square else values[None],
    )


def read_saga(path: Path, range_block: int | None = None) -> ArrayData:
    """A file of several ranges holds each frequency that often. `range_block` counts from 1."""
    by_frequency: dict[float, list[tuple[float, Floats, Complexes]]] = {}
    for lines in _saga_blocks(path):
        block = _saga_block(*lines, path)
        by_frequency.setdefault(block[0], []).append(block)
    count, *others = {len(each) for each in by_frequency.values()}
    if others:
        raise InputError(
            f"{path} has some frequencies more often than others. Each must come once for each "
            "range. Remove the repeats"
        )
    if range_block is None and count > 1:
        raise InputError(
            f"{path} holds each frequency {count} times, as SAGA does for {count} ranges, and no "
            f"phase ties them together. Choose one with range_block = 1 to {count}, or give each "
            "its own [[data]] table"
        )
    if (range_block or 1) > count:
        raise InputError(f"range_block is {range_block}, but {path} holds only {count}. Lower it")
    frequencies, depths, vectors = zip(
        *(each[(range_block or 1) - 1] for each in by_frequency.values()), strict=True
    )
    if any(not np.array_equal(each, depths[0]) for each in depths):
        raise InputError(f"{path}: the phones differ between frequencies. Split the file")
    return ArrayData(str(path), np.array(frequencies), depths[0], None, vectors)


def from_arrays(
    frequencies: Any, depths: Any, ranges: Any, pressure: Any, matrices: Any
) -> ArrayData:
    hertz = quantities(frequencies, "frequency", "frequencies")
    name = "pressure" if matrices is None else "cross_spectra"
    values = complexes(pressure if matrices is None else matrices, name)
    count = values.shape[-1] if values.ndim else 0
    shape = (len(hertz), count) if matrices is None else (len(hertz), count, count)
    places = [quantities(depths, "depth", "depths")]
    places += [] if ranges is None else [quantities(ranges, "range", "ranges")]
    if values.shape != shape or any(len(place) not in (1, count) for place in places):
        raise InputError(
            f"{name} has shape {values.shape}, for {len(hertz)} frequencies and "
            f"{max(map(len, places))} receivers. Give it by frequency and receiver"
        )
    down, *along = (np.broadcast_to(place, count) for place in places)
    vectors = [row[None] if matrices is None else _factors(row, name) for row in values]
    return ArrayData(name, hertz, down, along[0] if along else None, vectors)
