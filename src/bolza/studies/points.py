"""The points of a sweep: a grid, or a table of scenarios."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from bolza.errors import InputError
from bolza.problem.problem import END, Problem, unused
from bolza.problem.text import suggestion
from bolza.readers.tables import Sheet, read_sheet

MAX_POINTS = 100_000  # hours of solving; more is almost surely a slip of the finger
_PROBES = 8  # points tried before the sweep starts
_NUMERAL = re.compile(r"'?[-+]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)? ?%?")
DRAW, NOMINAL = "draw", "estimate"  # the title of the labels of a sample, and the label of its centre
_LABEL_TITLES = (DRAW, f"{DRAW}_", "scenario", "name", "label", "case", "id")


@dataclass(frozen=True)
class Points:
    """One row of `values` for each point, in the order of `names`. None leaves the model's own value."""

    names: tuple[str, ...]
    values: tuple[tuple[float | None, ...], ...]
    labels: tuple[str, ...] = ()  # only scenarios have these
    sample: bool = False  # they are draws, all equally likely
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> dict[str, float]:
        return {
            n: value for n, value in zip(self.names, self.values[index], strict=True) if value is not None
        }


def points_for(
    problem: Problem, vary: Mapping[str, Iterable[float]] | None, scenarios: Any, fixed: Collection[str] = ()
) -> Points:
    """The points of a sweep. What the model would refuse in every row is refused now.

    What the user has `fixed` overrules a column of draws.
    """
    states = problem.state_names
    known = [*problem.values, *problem.origin.keywords, *states, *(f"{name}(0)" for name in states), END]
    known = list(dict.fromkeys([*known, *problem.static_names]))
    table = None if scenarios is None else _scenarios(scenarios, known)
    if table and table.sample:
        table = _in_use(problem, table, {*fixed, *(vary if isinstance(vary, Mapping) else ())})
    points = combine(vary, table, known)
    for name in points.names:
        if f"{name}(0)" in points.names:
            raise InputError(f"{name} and {name}(0) are the same value; vary one of them")
        if name not in known:  # it may be a value that the model computes; if not, the model says why
            problem.with_values(next(points[i] for i in range(len(points)) if name in points[i]))
    complaints = {
        _complaint(problem, points[i]) for i in range(0, len(points), math.ceil(len(points) / _PROBES))
    }
    if len(complaints) == 1 and (complaint := complaints.pop()):
        raise InputError(complaint)
    return points


def _in_use(problem: Problem, draws: Points, fixed: Collection[str]) -> Points:
    """A fit also estimates values that only its observations need, and may be of another model."""
    last = {name: value for k in range(len(draws)) for name, value in draws[k].items()}
    overruled = [name for name in draws.names if name in fixed or name.removesuffix("(0)") in fixed]
    idle = unused(problem, {name: value for name, value in last.items() if name not in overruled})
    kept = [k for k, name in enumerate(draws.names) if name not in (*idle, *overruled)]
    if not kept:
        raise InputError(
            f"none of the drawn values is left to vary in {problem.name}: {', '.join(draws.names)}"
        )
    notes = [f"{problem.name} does not use these drawn values: {', '.join(idle)}"] * bool(idle)
    notes += [f"the draws of {', '.join(overruled)} give way to what was set"] * bool(overruled)
    values = tuple(tuple(row[k] for k in kept) for row in draws.values)
    return replace(draws, names=tuple(draws.names[k] for k in kept), values=values, notes=tuple(notes))


def _complaint(problem: Problem, values: Mapping[str, float]) -> str:
    try:
        problem.with_values(values)
    except InputError as error:
        return str(error)
    return ""


def combine(vary: Mapping[str, Iterable[float]] | None, scenarios: Any, known: Collection[str]) -> Points:
    """Every scenario with every combination of the varied values. The last name varies fastest."""
    if not vary and scenarios is None:
        raise InputError(
            "a sweep needs something to vary: give --vary NAME=FIRST:LAST:COUNT or --scenarios FILE"
        )
    if vary and not isinstance(vary, Mapping):
        raise InputError(f"vary must map names to their values, as in {{'M': [0.1, 0.2]}}, not {vary!r}")
    table = Points((), ((),)) if scenarios is None else _scenarios(scenarios, known)
    axes = {name: _axis(name, values) for name, values in (vary or {}).items()}
    if both := set(axes) & set(table.names):
        raise InputError(f"{both.pop()} is both varied and a column of the scenarios")
    repeats = math.prod(map(len, axes.values()))
    if repeats * len(table) > MAX_POINTS:
        raise InputError(f"the sweep has {repeats * len(table)} points; the limit is {MAX_POINTS}")
    rows = tuple((*row, *rest) for row in table.values for rest in itertools.product(*axes.values()))
    labels = tuple(label for label in table.labels for _ in range(repeats))
    return Points((*table.names, *axes), rows, labels, table.sample and repeats == 1, table.notes)


def _axis(name: str, values: Any) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {name} must be a list or an array of numbers, not {values!r}")
    numbers = list(itertools.islice(values, MAX_POINTS + 1))
    if not numbers:
        raise InputError(f"there are no values for {name}")
    for number in numbers:
        if not (isinstance(number, Real) and math.isfinite(number)):
            raise InputError(f"the values of {name} must be finite numbers, not {number!r}")
    return [float(number) for number in numbers]


def _scenarios(source: Any, known: Collection[str]) -> Points:
    if isinstance(source, Points):
        return source
    sheet = read_sheet(source, known) if isinstance(source, str | os.PathLike) else _as_sheet(source)
    columns: dict[int, str] = {}
    for name in sorted(known, key=lambda name: name not in sheet.header):  # exact titles first
        if (column := sheet.find(name, known)) is not None:
            columns.setdefault(column, name)
    others = [column for column in range(len(sheet.header)) if column not in columns]
    label = next((c for c in others if sheet.header[c].casefold() in (*_LABEL_TITLES, "")), None)
    # A column of words is a remark. One of numbers is meant as a value, even if its name is misspelt.
    columns |= {c: sheet.header[c] for c in others if c != label and _holds_numbers(sheet, c)}
    columns = dict(sorted(columns.items()))
    if not columns:
        raise InputError(
            f"{sheet.source} has no column named after a value of the model{suggestion('', known)}"
        )
    if label is None:
        label = next((column for column in others if column not in columns), None)
    cells = [[None if math.isnan(v) else v for v in column] for column in sheet.numbers(list(columns), [""])]
    labels = () if label is None else tuple(_text(row, label) for _, row in sheet.rows)
    sample = label is not None and sheet.header[label].casefold().rstrip("_") == DRAW
    return Points(tuple(columns.values()), tuple(zip(*cells, strict=True)), labels, sample)


def _text(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    """Whether most of its cells look like numbers. One slip must not turn values into a remark."""
    cells = [text for _, row in sheet.rows if (text := _text(row, column))]
    return bool(cells) and 2 * sum(bool(_NUMERAL.fullmatch(text)) for text in cells) >= len(cells)


def _as_sheet(source: Any) -> Sheet:
    """A DataFrame, or a list of mappings."""
    if hasattr(source, "to_dict") and hasattr(source, "columns"):
        named = source.index.name is not None or source.index.dtype.kind not in "iu"
        source = (source.reset_index(names=source.index.name or "scenario") if named else source).to_dict(
            "records"
        )
    records = list(source) if isinstance(source, Iterable) else []
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise InputError(
            "scenarios must be a CSV file, a DataFrame or a list of mappings, with at least one row"
        )
    titles = list(dict.fromkeys(title for record in records for title in record))
    cells = ([record.get(title) for title in titles] for record in records)
    rows = [["" if str(cell) in ("None", "nan", "<NA>") else str(cell) for cell in row] for row in cells]
    return Sheet("the scenarios", list(map(str, titles)), list(enumerate(rows, 1)))
