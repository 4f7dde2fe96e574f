"""Tables of numbers, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import itertools
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolza.errors import InputError
from bolza.problem.limits import MAX_TABLE_BYTES
from bolza.problem.text import INVISIBLE, MINUS_SIGNS, plain, read_text, shorten, spelled

_DELIMITERS = (";", "\t", ",", "|", " ")
_TITLE_LINES = 100  # how far down the header may stand
TIME_TITLES = (
    "t",
    "time",
    "day",
    "days",
    "week",
    "weeks",
    "month",
    "months",
    "year",
    "years",
    "hour",
    "hours",
)
_UNIT = re.compile(r"\s*\*?\s*(?:\([^()]*\)|\[[^\[\]]*\])?$")  # the end of u*(t), or of time [days]
_TIDY = str.maketrans({**dict.fromkeys(MINUS_SIGNS, "-"), **dict.fromkeys(INVISIBLE)})
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)? ?%?"
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Sheet:
    """The header of a table and its rows of text, each with its line in the file."""

    source: str
    header: Sequence[str]
    rows: Sequence[tuple[int, Sequence[str]]]
    delimiter: str = ","

    def find(self, name: str, others: Collection[str] = ()) -> int | None:
        """The column with this name. Case, a unit and Greek spelling may differ, unless that gives one of
        the `others`."""
        for spelling in (str, _bare, _folded):
            rivals = {other for other in others if other != name}
            found = [
                index
                for index, title in enumerate(self.header)
                if spelling(title) == spelling(name) and title not in rivals and _bare(title) not in rivals
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both {name!r}"
                )
            if found:
                return found[0]
        return None

    def variable(self, name: str, others: Collection[str]) -> int | None:
        """The same for a variable. A title may end in a unit, as x[m] does, but x[3] is not x[2]."""
        if "[" not in name:
            return self.find(name, others)
        own = [
            title if spelled(name).casefold() in spelled(title).casefold() else "" for title in self.header
        ]
        return replace(self, header=own).find(name, others)

    def time_column(self, names: Collection[str]) -> int:
        """The column of times, whose title is none of the model's `names`."""
        for title in TIME_TITLES:
            if title not in names and (column := self.find(title, names)) is not None:
                return column
        raise InputError(f"{self.source} has no column named t or time; its columns are {self.titles}")

    @property
    def titles(self) -> str:
        return shorten(", ".join(self.header), 200)

    def in_time(self, clock: int, columns: Iterable[int]) -> list[list[float]]:
        """The times, which may not go back, and then these columns."""
        found = self.numbers([clock, *columns])
        for (line, _), (before, time) in zip(self.rows[1:], itertools.pairwise(found[0]), strict=True):
            if time < before:
                raise InputError(
                    f"{self.source}, line {line}: time goes back from {before:g} to {time:g}; "
                    "sort the rows by time"
                )
        return found

    def texts(self, column: int) -> list[str]:
        return [_cell(row, column) for _, row in self.rows]

    def place(self, line: int, column: int) -> str:
        """How a message about a cell begins."""
        return f"{self.source}, line {line}, column {shorten(self.header[column])!r}"

    def numbers(self, columns: Sequence[int], gaps: Collection[str] = ()) -> list[list[float]]:
        """These columns as numbers, all with one decimal mark. The `gaps`, in lower case, are NaN."""
        cells = [(line, column, _cell(row, column)) for column in columns for line, row in self.rows]
        point, comma = (
            [math.nan if text.lower() in gaps else _number(text, mark) for _, _, text in cells]
            for mark in ".,"
        )
        values = min(point, comma, key=lambda reading: reading.count(None))
        for (line, column, text), value, other in zip(cells, values, comma, strict=True):
            if value is None:
                raise InputError(f"{self.place(line, column)}: {_complaint(text)}")
            if math.isnan(value):
                continue
            # Nothing in the file says whether 1,234 is near one or a thousand. Nor 1.234, beside semicolons.
            if value != other and ("," in text or self.delimiter == ";") and None not in comma:
                raise InputError(
                    f"{self.place(line, column)}: {text!r} may be {value:g} or {other:g}; "
                    "save the file with commas between columns, decimal points and no thousands separators"
                )
        numbers = iter(value for value in values if value is not None)
        return [list(itertools.islice(numbers, len(self.rows))) for _ in columns]


def sheet_of(table: Any, names: Collection[str]) -> Sheet:
    """A CSV file whose header holds some of these names, a DataFrame, or a mapping of columns."""
    if isinstance(table, str | os.PathLike):
        return read_sheet(table, names)
    if not hasattr(table, "items"):
        raise InputError(
            f"table must be a path, a DataFrame or a mapping of columns, not {type(table).__name__}"
        )
    if getattr(getattr(table, "index", None), "name", None) is not None:
        table = table.reset_index()
    columns = {str(title): [str(cell) for cell in np.ravel(cells)] for title, cells in table.items()}
    if len({len(cells) for cells in columns.values()} - {0}) != 1 or not all(columns.values()):
        raise InputError("the table's columns must all have the same number of rows, and at least one")
    return Sheet("the table", list(columns), list(enumerate(zip(*columns.values(), strict=True), 1)))


def read_sheet(path: str | os.PathLike[str], names: Collection[str]) -> Sheet:
    """Read a CSV file whose header holds some of these names.

    The header and the delimiter are those that show the most names. Title rows above the header, a row of
    units under it, empty rows and rows that start with # are passed over.
    """
    lines = read_text(path, limit=MAX_TABLE_BYTES, names=names).split("\n")
    wanted = {_folded(name) for name in names}
    best, delimiter, first = (0, False), ",", 0
    for candidate in _DELIMITERS:
        for index, line in enumerate(lines[:_TITLE_LINES]):
            for _, titles in _split(str(path), [line.lstrip("# ")], candidate, index):
                found = wanted.intersection(map(_folded, titles))
                # Split at spaces, a sentence in a title may show names too: real delimiters count for more.
                below = next((text for text in lines[index + 1 : index + 4] if text.strip()), "")
                fits = len(titles) == sum(len(row) for _, row in _split(str(path), [below], candidate, index))
                score = (len(found) * (fits or candidate != " "), fits)
                if score > best:
                    best, delimiter, first = score, candidate, index
    if not best[0]:
        opening = next((line for line in lines if line.strip()), None)
        seen = "it is empty" if opening is None else f"it begins with {shorten(opening)!r}"
        raise InputError(f"{path}: no header row names any of {shorten(', '.join(names), 200)}; {seen}")
    lines[first] = lines[first].lstrip("# ")
    (_, header), *rows = _split(str(path), lines[first:], delimiter, first)
    rows = [(line, row) for line, row in rows if any(row) and not re.match(r"#(?![A-Z/0]+[!?]?$)", row[0])]
    if rows and all(not cell or re.fullmatch(r"[\[(].*[\])]|[-: ]+", cell) for cell in rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError(f"{path}: there are no rows under the header on line {first + 1}")
    width = max(index for index, title in enumerate(header) if title) + 1
    for number, row in rows:
        if any(row[width:]):
            advice = "; with decimal commas, put semicolons between the columns" if delimiter == "," else ""
            raise InputError(f"{path}, line {number}: more values than the header's {width} columns{advice}")
    return Sheet(str(path), header[:width], rows, delimiter)


def _split(
    source: str, lines: Iterable[str], delimiter: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    tidy = (" ".join(line.split()) if delimiter == " " else f"{line}\n" for line in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield skipped + reader.line_num, [cell.translate(_TIDY).strip() for cell in row]
    except csv.Error:
        raise InputError(
            f"{source}, line {skipped + reader.line_num}: a cell is too long; is a quote open?"
        ) from None


def _bare(title: str) -> str:
    """A title without its unit, and without the apostrophe that keeps a spreadsheet from running it."""
    title = plain(title[:200]).lstrip("'")
    return title if title.endswith("(0)") else _UNIT.sub("", title)


def _folded(title: str) -> str:
    return spelled(_bare(title)).casefold()


def _cell(row: Sequence[str], column: int) -> str:
    text = row[column] if column < len(row) else ""
    return (text if text.isascii() else plain(text)).lstrip("'")


def _number(text: str, mark: str) -> float | None:
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, "."))
    return (value / 100 if text.endswith("%") else value) if math.isfinite(value) else None


def _complaint(text: str) -> str:
    if not text:
        return "the cell is empty"
    if _number(text, ".") is None and _number(text, ",") is None:
        return f"{shorten(text)!r} is not a finite number"
    return f"{text!r} has another decimal mark than the rest of the table"
