"""The one reader of tables of numbers with named columns."""

import csv
import math
import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import Floats, InputError, quantity
from geoacoustic.base.units import HERTZ
from geoacoustic.io.files import atomic
from geoacoustic.io.text import count_lines, read_lines

MAX_ROWS = 5_000_000
_MISSING = {"", "na", "n/a", "#n/a", "null"}
_HEADER = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?")
_GROUPING = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
_LABEL = re.compile(
    r"(?:(?:\|r\||r|bl|loss)[ _]*)?(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
    r"[ _]*[(\[]?(k?hz|deg|°|rad)?[)\]]? *(?:[(\[]db[)\]])?"
)
# A spreadsheet's error, such as #DIV/0!, is a bad value and not a comment.
_COMMENT = re.compile(r'[ "]*#(?!N/A\b|[A-Z/0]{3,8}[!?])')
_DELIMITERS = (",", ";", "\t", None)
_MOST_TITLES = 200  # lines above the header
_BLOCK = 4096  # lines


@dataclass(frozen=True)
class Column:
    required: bool = False
    aliases: Sequence[str] = ()
    units: Mapping[str, float] = field(default_factory=dict)  # as in headers, and their factors
    replaces: str = ""  # a required column that this one may stand in for


FREQUENCY = Column(True, ("freq", "f"), HERTZ)


@dataclass(frozen=True)
class Wide:
    """A table may instead have one axis down its first column, and the other along its header."""

    axes: Mapping[str, str]  # what the header holds, for each name of the first column
    value: str
    decibels: str  # what the cells hold if the header speaks of loss or dB


@dataclass(frozen=True)
class Rows:
    path: Path
    columns: dict[str, Floats]  # an empty cell is NaN
    lines: NDArray[np.uint32]
    units: dict[str, str]  # as the header gives them, in lower case

    def place(self, row: int | np.integer) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def forbid_repeats(self, cells: Any, what: str, remedy: str, rows: Any = None) -> None:
        """`cells` says where each of `rows` belongs."""
        repeats = np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1])
        if repeats.size:
            place = self.place(repeats[0] if rows is None else rows[repeats[0]])
            raise InputError(f"{place}: this {what} came before. Remove the repeat, or {remedy}")

    def check(self, name: str, kind: str, optional: bool = False) -> None:
        """Requires each value of a column to be a plausible `kind` of quantity."""
        values = self.columns[name]
        if optional and np.isnan(values).all():
            return
        least, most = (np.nanargmin, np.nanargmax) if optional else (np.argmin, np.argmax)
        for row in (least(values), most(values)):
            if np.isnan(values[row]):
                raise InputError(f"{self.place(row)}: {name} is empty. Fill it, or remove the row")
            quantity(values[row], kind, f"{self.place(row)}: {name}")


def _splitter(delimiter: str | None) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if delimiter is None:
            return re.split(r"\s+(?![(\[\s])", line.replace('"', "").strip())
        if '"' not in line or len(line) > 100_000:
            return line.split(delimiter)
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    return split


def _heading(cell: str) -> tuple[str, str]:
    match = _HEADER.fullmatch(cell.strip("# \t\"'\xa0\ufeff").lower())
    name, unit = match.groups("") if match else ("", "")
    return re.sub(r"[\s-]+", "_", name), unit.strip()


def _find_header(
    path: Path, lines: Iterator[tuple[int, str]], wanted: Mapping[str, Column], tolerant: bool
) -> tuple[int, str | None, list[tuple[str, str]]]:
    """The header's line, the delimiter, and each column's name and unit. Titles are skipped."""
    names = {alias: name for name, column in wanted.items() for alias in (name, *column.aliases)}
    required = {name for name, column in wanted.items() if column.required}
    closest: tuple[int, set[str]] = (1, set())
    for number, line in lines:
        for delimiter in _DELIMITERS:
            headings = [_heading(cell) for cell in _splitter(delimiter)(line)]
            headings = [(names.get(name, name), unit) for name, unit in headings]
            found = {name for name, _ in headings} & wanted.keys()
            found |= {wanted[name].replaces for name in found} - {""}
            if (
                found >= required
                and (len(found) > 1 or tolerant)
                and not (line[0] == "#" and delimiter is None and len(found) < len(headings) - 1)
            ):
                return number, delimiter, headings
            closest = max(closest, (number, found), key=lambda candidate: len(candidate[1]))
        if number >= _MOST_TITLES:
            break
    raise InputError(
        f"{path}, line {closest[0]}: expected a header row, but it lacks "
        f"{', '.join(sorted(required - closest[1])) or 'a column of values'}. "
        f"The columns are: {', '.join(wanted)}"
    )


def _units_row(cells: list[str], headings: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The headings with the units that a row of words gives them; or nothing, for any other row."""
    units = [cell.strip(" \t\"'()[]").lower() for cell in cells[: len(headings)]]
    words = [unit for unit in units if unit not in ("", "1")]
    if len(units) < len(headings) or not words or "#" in cells[0]:
        return []
    if not all(math.isinf(_number(word, set())) for word in words):
        return []
    pairs = zip(headings, units, strict=True)
    return [(name, own or ("" if unit == "1" else unit)) for (name, own), unit in pairs]


def _number(cell: str, marks: set[str]) -> float:
    """Infinity for what is no number. Adds the decimal marks that it meets to `marks`."""
    if "." in cell:
        marks.add(".")
    try:
        return float(cell)
    except ValueError:
        text = cell.strip().strip("\"'").strip().replace("−", "-")
    if "," in text:
        marks.add(",")
    try:
        return (
            math.nan
            if text.lower() in _MISSING
            else float(_GROUPING.sub("", text).replace(",", "."))
        )
    except ValueError:
        return math.inf


def _at_once(
    lines: Sequence[str], delimiter: str | None, width: int, marks: set[str]
) -> Floats | None:
    """The rows, if all are plain numbers. Others need more care, and ten times as long."""
    text = "\n".join(lines)
    found = {mark for mark in ".," if mark != delimiter and mark in text}
    if len(marks | found) > 1 or not lines[0].strip():
        return None
    plain = text.replace(",", ".").split("\n") if "," in found else lines
    try:
        rows = np.loadtxt(plain, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if rows.shape != (len(lines), width) or np.isinf(rows).any():
        return None
    marks |= found
    return rows


def _value(cell: str, marks: set[str], place: str) -> float:
    value = _number(cell, marks)
    if len(marks) > 1:
        raise InputError(
            f"{place} is '{cell:.30}', but the file has both points and commas in its numbers. "
            "Use one decimal mark, and no thousands separator"
        )
    if math.isinf(value):
        raise InputError(
            f"{place} is '{cell:.30}', which is not a finite number. Correct it, or leave it empty"
        )
    return value


def _unfolded(path: Path, wanted: Mapping[str, Column], wide: Wide) -> Iterator[tuple[int, str]]:
    """A wide table's lines, as those of a table with a row for each value. Others' as they are."""
    lines = read_lines(path)
    axes = {alias: name for name in wide.axes for alias in (name, *wanted[name].aliases)}
    for number, line in islice(lines, _MOST_TITLES):
        for delimiter in _DELIMITERS:
            corner, *cells = _splitter(delimiter)(line.rstrip(" \t,;") or " ")
            texts = (_GROUPING.sub("", cell.strip(" \"'")).lower() for cell in cells)
            labels = [_LABEL.fullmatch(text) for text in texts]
            name, unit = _heading(re.split(r"[\\]|\s/\s", corner)[0])
            if name in axes and labels and all(labels):
                break
        else:
            yield number, line
            continue
        across, named = wide.axes[axes[name]], [label for label in labels if label]
        units = {label[2] or "" for label in named}
        factors = {"": 1.0, **wanted[across].units}
        if not units <= factors.keys() or ("" in units and len(units) > 1):
            raise InputError(
                f"{path}, line {number}: each heading must be a {across}. Give all a unit, or none"
            )
        value = wide.decibels if re.search("db|loss|bl", line.lower()) else wide.value
        places = [repr(_number(label[1], set()) * factors[label[2] or ""]) for label in named]
        # A heading keeps its own mark, so that 1,100 among decimal points is noticed.
        marks = [next((mark for mark in ",." if mark in label[1]), "") for label in named]
        yield number, f"{axes[name]} ({unit.replace('db', '')})\t{across}\t{value}"
        for number, line in lines:
            if _blank(line):
                continue
            first, *cells = _splitter(delimiter)(line)
            _check_width(path, number, [first, *cells], 1 + len(places))
            mark = "," if any("," in cell for cell in (first, *cells)) else "."
            for place, own, cell in zip(places, marks, cells, strict=False):
                text = (
                    place.replace(".", own) if own else place.removesuffix(".0").replace(".", mark)
                )
                yield number, f"{first}\t{text}\t{cell}"
    yield from lines


def _blank(line: str) -> bool:
    return bool(_COMMENT.match(line)) or not line.strip(' \t,;"\x1a\xa0')


def _check_width(path: Path, number: int, cells: list[str], width: int) -> None:
    if len(cells) != width and (len(cells) < width or any(cell.strip() for cell in cells[width:])):
        raise InputError(
            f"{path}, line {number}: {len(cells)} values under {width} headings. "
            "Give each column one value; leave a missing one empty, or write nan"
        )


def read_table(
    path: Path, wanted: Mapping[str, Column], tolerant: bool = False, wide: Wide | None = None
) -> Rows:
    """Reads the wanted columns, in SI units, and passes over any others.

    Unless `tolerant`, another that is named nearly as a wanted one is taken for a slip.
    """
    if count_lines(path) > MAX_ROWS + _MOST_TITLES:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows. Split it")
    lines = _unfolded(path, wanted, wide) if wide else read_lines(path)
    first, delimiter, headings = _find_header(path, lines, wanted, tolerant)
    while not headings[-1][0]:
        headings.pop()
    for below in islice(lines, 1):
        if units_row := _units_row(_splitter(delimiter)(below[1]), headings):
            headings = units_row
        else:
            lines = chain([below], lines)
    used: dict[str, tuple[int, float]] = {}
    absent = wanted.keys() - {name for name, _ in headings}
    for index, (name, unit) in enumerate(headings):
        if name in used:
            raise InputError(f"{path}, line {first}: there are two columns for {name}. Remove one")
        if name in wanted:
            units = {"": 1.0, "-": 1.0, **wanted[name].units}
            if unit not in units:
                raise InputError(
                    f"{path}, line {first}: {name} is in '{unit}'. "
                    f"Convert it to {next(iter(wanted[name].units), 'a plain number')}"
                    + "".join(
                        f", or name the column {other}"
                        for other, column in wanted.items()
                        if column.replaces == name
                    )
                )
            used[name] = (index, units[unit])
        elif not tolerant and (close := get_close_matches(name, absent, n=1, cutoff=0.8)):
            raise InputError(
                f"{path}, line {first}: unknown column '{name}'. Did you mean '{close[0]}'?"
            )

    split = _splitter(delimiter)
    values, numbers = array("d"), array("I")
    marks: set[str] = set()
    indices, factors = zip(*used.values(), strict=True)
    while block := [*islice(lines, _BLOCK)]:
        counted, texts = zip(*block, strict=True)
        if (rows := _at_once(texts, delimiter, len(headings), marks)) is not None:
            values.frombytes(rows[:, indices].tobytes())
            numbers.extend(counted)
        else:
            for number, line in ((n, text) for n, text in block if not _blank(text)):
                _check_width(path, number, cells := split(line), len(headings))
                place = f"{path}, line {number}"
                values.extend(
                    _value(cells[i], marks, f"{place}: {k}") for k, (i, _) in used.items()
                )
                numbers.append(number)
        if len(numbers) > MAX_ROWS:
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows of one value each. Split it")
    if not numbers:
        raise InputError(f"{path} has no rows below its header on line {first}. Add the data")
    matrix = np.frombuffer(values).reshape(len(numbers), -1)
    with np.errstate(over="ignore"):  # the readers check each column's range
        matrix *= factors
    columns = dict(zip(used, matrix.T, strict=True))
    return Rows(path, columns, np.frombuffer(numbers, np.uint32), dict(headings))


def stacked(parts: list[dict[str, Any]]) -> dict[str, Floats]:
    """One table from several, whose columns are broadcast. A column that a part lacks is NaN."""
    rows = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    names = dict.fromkeys(name for part in rows for name in part)
    return {
        name: np.concatenate(
            [part.get(name, np.nan * next(iter(part.values()))).ravel() for part in rows]
        )
        for name in names
    }


def write_table(
    path: Path, columns: Mapping[str, Floats], force: bool, title: str | None = None
) -> None:
    """NaN is left empty. A `title` fills a last column, in a form that no spreadsheet runs."""
    rows, ending = np.column_stack(list(columns.values())), "\n"
    if title is not None:
        text = " ".join(title.split())
        guard = "'" * text.startswith(("=", "+", "-", "@"))
        ending = ',"' + guard + text.replace('"', '""') + '"\n'
    form = ",".join(["%.8g"] * len(columns))
    with atomic(path, force) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write(",".join([*columns, *["title"] * (title is not None)]) + "\n")
        file.writelines((form % tuple(row)).replace("nan", "") + ending for row in rows)
