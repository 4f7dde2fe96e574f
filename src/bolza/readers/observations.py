"""A table of observations: which columns a model can be held against, and which supply its controls."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.limits import MAX_OBSERVED_TIMES
from bolza.problem.text import nearest, shorten, suggestion
from bolza.readers.dates import holds_dates, times_of_dates
from bolza.readers.tables import TIME_TITLES, Sheet, sheet_of

GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#n/v", "#nv", "<na>", "nan", "nat", "null", "none", "missing"}
    | {"nd", "n.d.", "-", "--", ".", "..", "...", "?"}
)
_CODES = (-99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99, 999, 9999, 99999)  # often stand for a gap
_CLOCKS = (*TIME_TITLES, "yr", "minute", "minutes", "second", "seconds")
_DATES = ("date", "datetime", "timestamp")


@dataclass(frozen=True, eq=False)
class Column:
    """The cells that hold a value, in the order of time. Rows of one time keep the order of the file."""

    title: str
    time: Array
    values: Array
    lines: Any  # in the file
    sigma: Array  # the size of each value's error, up to a factor that all columns share


@dataclass(frozen=True, eq=False)
class Observations:
    source: str
    observed: Mapping[str, Column]  # by the name that was asked for
    recorded: Mapping[str, Column]  # by the control or the choice
    notes: tuple[str, ...]

    def place(self, column: Column, row: Any) -> str:
        return f"{self.source}, line {column.lines[row]}, column {shorten(column.title)!r}"


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What to look for. Columns that are `named` must be there; without any, all `observable` ones count."""

    observable: Sequence[str]
    named: Sequence[str]
    controls: Mapping[str, str]  # the title of each one's column, which need not be there
    others: Collection[str]  # the model's other names, which no title may be mistaken for
    time: str | None = None
    dates: str | None = None
    sigma: Mapping[str, float | str]


def read_observations(table: Any, wanted: Wanted) -> Observations:
    """Read a CSV file, a DataFrame or a mapping of columns."""
    names = [*wanted.named, *wanted.observable, *wanted.controls.values()]
    sheet = sheet_of(table, [*([wanted.time] if wanted.time else []), *names, *_CLOCKS, *_DATES])
    every = {*names, *wanted.others, "t"}
    clock = _time_column(sheet, wanted.time, every - {"t"})
    recorded = _present(sheet, wanted.controls, every, [clock])
    if wanted.named:
        observed = {name: _named(sheet, name, "to observe") for name in wanted.named}
    else:
        observed = _present(sheet, {n: n for n in wanted.observable}, every, [clock, *recorded.values()])
    if not observed:
        raise InputError(
            f"{sheet.source} has no column named after a state or a definition; its columns are "
            f"{sheet.titles}. Say what a column measures with --observe COLUMN=EXPRESSION"
        )
    for name in wanted.sigma.keys() - observed.keys():
        raise InputError(f"sigma is given for {name!r}, which is not observed{suggestion(name, observed)}")
    spreads = {n: _named(sheet, s, "for sigma") for n, s in wanted.sigma.items() if isinstance(s, str)}
    used = list(dict.fromkeys([*observed.values(), *recorded.values(), *spreads.values()]))
    sheet = _with_values(sheet, used, clock)
    time, numbers = _numbers(sheet, clock, used, wanted.dates)

    def column(index: int, sigma: Any = 1.0) -> Column:
        rows = np.flatnonzero(np.isfinite(numbers[index]))
        rows = rows[np.argsort(time[rows], kind="stable")]
        lines = np.array([line for line, _ in sheet.rows])[rows]
        return Column(sheet.header[index], time[rows], numbers[index][rows], lines, (0 * time + sigma)[rows])

    sigmas = {name: numbers[spreads[name]] if name in spreads else s for name, s in wanted.sigma.items()}
    columns = {name: column(index, sigmas.get(name, 1.0)) for name, index in observed.items()}
    found = Observations(
        sheet.source,
        {name: own for name, own in columns.items() if len(own.time)},
        {name: column(index) for name, index in recorded.items()},
        (*_passed_over(sheet, [clock, *used], wanted, observed), *_remarks(sheet, columns)),
    )
    _check(found, [columns[name] for name in wanted.named or ()] or list(found.observed.values()))
    return found


def _present(
    sheet: Sheet, titles: Mapping[str, str], every: Collection[str], taken: Collection[int]
) -> dict[str, int]:
    """Of the names whose columns are there. A column that matches several serves the one that it spells."""
    found: dict[int, str] = {}
    for name, title in sorted(titles.items(), key=lambda pair: pair[1] not in sheet.header):
        column = sheet.variable(title, every)
        if column is not None and column not in taken:
            found.setdefault(column, name)
    return {name: column for column, name in sorted(found.items())}


def _named(sheet: Sheet, title: str, purpose: str) -> int:
    if (column := sheet.find(title)) is None:
        raise InputError(f"{sheet.source} has no column {title!r} {purpose}; its columns are {sheet.titles}")
    return column


def _time_column(sheet: Sheet, title: str | None, names: Collection[str]) -> int:
    """Beside a column of years, one of months or days is a part of the time, and cannot stand for it."""
    if title is not None:
        return _named(sheet, title, "of times")
    clocks, dates = (
        [
            column
            for title in titles
            if title not in names and (column := sheet.find(title, names)) is not None
        ]
        for titles in (_CLOCKS, _DATES)
    )
    found = list(dict.fromkeys(clocks or dates))
    if not found:
        raise InputError(
            f"{sheet.source} has no column named t, time, day, year or date; its columns are {sheet.titles}. "
            "Name the column of times with --time"
        )
    if len(found) > 1 and sheet.header[found[0]].lower() != "t":
        first, second = (repr(sheet.header[column]) for column in found[:2])
        raise InputError(
            f"{sheet.source}: both {first} and {second} may be the time; choose one with --time, "
            "or join them in one column if each holds a part of it"
        )
    for other in dates if clocks else ():
        pairs = set(zip(sheet.texts(found[0]), sheet.texts(other), strict=True))
        pairs = {pair for pair in pairs if not GAPS & {text.lower() for text in pair}}
        if len({time for time, _ in pairs}) < len(pairs):
            raise InputError(
                f"{sheet.source}: rows with one {sheet.header[found[0]]!r} differ in "
                f"{sheet.header[other]!r}; choose the column of times with --time"
            )
    return found[0]


def _with_values(sheet: Sheet, used: Sequence[int], clock: int) -> Sheet:
    """Without the rows that have nothing in these columns, such as a footnote, and without a row of units."""
    cells = list(zip(*map(sheet.texts, used), strict=True))
    kept = [any(text.lower() not in GAPS for text in texts) for texts in cells]
    kept[0] &= any(text.lstrip("+-<>.,")[:1].isdigit() for text in (sheet.texts(clock)[0], *cells[0]))
    rows = [row for row, keep in zip(sheet.rows, kept, strict=True) if keep]
    if not rows:
        titles = shorten(", ".join(sheet.header[column] for column in used), 200)
        raise InputError(f"{sheet.source} has no values under {titles}")
    return replace(sheet, rows=rows)


def _numbers(
    sheet: Sheet, clock: int, used: Sequence[int], dates: str | None
) -> tuple[Array, dict[int, Array]]:
    """The times, and each column with NaN for its gaps."""
    for (line, _), text in zip(sheet.rows, sheet.texts(clock), strict=True):
        if text.lower() in GAPS:
            raise InputError(f"{sheet.place(line, clock)}: the row has values, but no time")
        if not any(character.isdigit() for character in text):
            raise InputError(
                f"{sheet.place(line, clock)}: {shorten(text)!r} is not a time; remove any row of totals"
            )
        if dates is None and re.fullmatch(r"(\d+ days? )?\d+(:\d\d){1,2}(\.\d*)?", text):
            raise InputError(
                f"{sheet.place(line, clock)}: write {text!r} as one number, in the model's unit of time"
            )
    dated = dates is not None or holds_dates(sheet, clock)
    time = times_of_dates(sheet, clock, dates) if dated else None
    columns = list(used) if dated else [*used, clock]
    numbers = dict(zip(columns, map(np.array, sheet.numbers(columns, GAPS)), strict=True))
    return np.array(time or numbers[clock]), numbers


def _passed_over(
    sheet: Sheet, used: Collection[int], wanted: Wanted, observed: Collection[str]
) -> Iterator[str]:
    titles = [title for column, title in enumerate(sheet.header) if title and column not in used]
    absent = [*wanted.controls, *(() if wanted.named else wanted.observable)]
    absent = [name for name in absent if name not in observed]
    hints = (f" (is it {name}?)" if (name := nearest(title, absent)) else "" for title in titles)
    if titles:
        listed = shorten(", ".join(map(str.__add__, titles, hints)), 200)
        yield f"{sheet.source}: these columns are not used: {listed}"


def _remarks(sheet: Sheet, columns: Mapping[str, Column]) -> Iterator[str]:
    for column in columns.values():
        if not len(column.time):
            yield f"{sheet.source}: the column {column.title!r} has no values"
    if copies := len(sheet.rows) - len({tuple(row) for _, row in sheet.rows}):
        yield f"{sheet.source}: {copies} of the rows repeat another exactly, and count as replicates"


def _check(found: Observations, needed: Sequence[Column]) -> None:
    """The `needed` columns must have values."""
    for column in (*needed, *found.recorded.values()):
        if not len(column.time):
            raise InputError(f"{found.source}: the column {column.title!r} has no values")
        codes = np.isin(column.values, _CODES)
        others, tenths = column.values[~codes], column.values / 10
        for row in np.flatnonzero(
            codes & ((tenths < others.min(initial=0)) | (tenths > others.max(initial=0))) & (len(others) > 0)
        ):
            raise InputError(
                f"{found.place(column, row)}: {column.values[row]:g} looks like a code for a missing value; "
                "leave the cell empty, or write NA"
            )
        for row in np.flatnonzero(~((column.sigma > 0) & (column.sigma < math.inf))):
            raise InputError(f"{found.place(column, row)}: the sigma of this value must be a positive number")
    if not found.observed:
        raise InputError(f"{found.source}: every cell of the observed columns is empty")
    every = [column.time for column in (*found.observed.values(), *found.recorded.values())]
    if (count := len(np.unique(np.concatenate(every)))) > MAX_OBSERVED_TIMES:
        raise InputError(
            f"{found.source} has {count} different times, and the limit is {MAX_OBSERVED_TIMES}; "
            "keep every few rows, or their means"
        )
