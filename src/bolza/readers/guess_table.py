"""A guess from a CSV file: some of a problem's states, controls and static variables, in time."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import Variable
from bolza.problem.problem import Problem
from bolza.problem.text import nearest, shorten
from bolza.readers.tables import Sheet, read_sheet

_ROUNDING = 1e-5  # relative: a table saved with six digits is this far off
_ADDED = re.compile(r"lambda_.+|hamiltonian_*", re.IGNORECASE)  # the other columns of bolza's own tables


@dataclass(frozen=True, eq=False)
class GuessTable:
    """Values at sorted times, by name. A time that stands twice is a jump."""

    time: Array
    columns: Mapping[str, Array]
    notes: tuple[str, ...]  # what had to be assumed


def read_guess_table(problem: Problem, path: str | os.PathLike[str]) -> GuessTable:
    equations = problem.equations
    names = [v.name for v in (*equations.states, *equations.controls, *equations.statics)]
    outputs = [name for name, _ in equations.outputs]
    sheet = read_sheet(path, ["t", "time", *names])
    clock = sheet.time_column([*names, *outputs])
    columns = {name: sheet.variable(name, [*names, *outputs, "t"]) for name in (*names, *outputs)}
    found = {name: column for name in names if (column := columns[name]) not in (None, clock)}
    strays = [
        title
        for column, title in enumerate(sheet.header)
        if title and column not in (clock, *columns.values()) and not _ADDED.fullmatch(title)
        if title not in problem.definitions
    ]
    for title in strays:
        if title not in problem.values and (meant := nearest(title, [n for n in names if n not in found])):
            raise InputError(
                f"{sheet.source}: the column {shorten(title)!r} is no variable of {problem.name}; "
                f"did you mean {meant!r}?"
            )
    if not found:
        raise InputError(
            f"{sheet.source} has no column for any of {shorten(', '.join(names), 200)}; "
            f"its columns are {sheet.titles}"
        )
    time, *numbers = map(np.array, sheet.in_time(clock, found.values()))
    values = dict(zip(found, numbers, strict=True))
    for static in equations.statics:
        if static.name in values:
            _check_constant(sheet, static.name, values[static.name])
    notes = list(_coverage(problem, sheet.source, time))
    if strays:
        notes.append(
            f"{sheet.source}: no variable is named {shorten(', '.join(strays), 200)}, so that is passed over"
        )
    return GuessTable(time, values, tuple(notes))


def _check_constant(sheet: Sheet, name: str, values: Array) -> None:
    if (changed := np.flatnonzero(np.abs(values - values[0]) > _ROUNDING * abs(values[0]))).size:
        raise InputError(
            f"{sheet.source}, line {sheet.rows[changed[0]][0]}: {name} does not vary in time, "
            f"but its column goes from {values[0]:g} to {values[changed[0]]:g}"
        )


def _coverage(problem: Problem, source: str, time: Array) -> Iterator[str]:
    """Refuse a table that misses the horizon, and remark on one that does not fit it."""
    declared, first, last = problem.equations.end, time[0], time[-1]
    start = problem.number(problem.equations.start)
    free = isinstance(declared, Variable) or problem.equations.endless
    end = max(last, start) if free else problem.number(declared)
    runs = f"{source} runs from t = {first:g} to {last:g}"
    horizon = f"the horizon starts at {start:g}" if free else f"the horizon runs from {start:g} to {end:g}"
    if last < start or first > end:
        raise InputError(f"{runs}, but {horizon}")
    slack = _ROUNDING * (end - start)
    if first > start + slack or last < end - slack:
        yield f"{runs}, and {horizon}; beyond the table, the guess keeps the values of the nearest row"
    elif first < start - slack or last > end + slack:
        yield f"{runs}, and {horizon}; the guess is only the part on the horizon"
