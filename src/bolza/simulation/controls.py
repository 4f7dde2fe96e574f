"""Controls that a user prescribes: constants, expressions and tables."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.equations import Equations
from bolza.problem.problem import Problem
from bolza.problem.text import shorten, suggestion
from bolza.readers.expressions import parse_expression
from bolza.readers.names import names_of
from bolza.readers.tables import sheet_of
from bolza.simulation.schedule import choices

ControlSpec = float | str | Mapping[str, float | str | Sequence[float]] | None
INTERPOLATIONS = ("linear", "hold", "cubic")
_NUMBER = r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*"


@dataclass(frozen=True, eq=False)
class ControlTable:
    """Values at sorted times. `starts` holds the first row's states and static variables."""

    source: str
    time: Array
    columns: Mapping[str, Array]
    starts: Mapping[str, float] = field(default_factory=dict)

    def curve(self, interpolation: str, end: float) -> Curve:
        """The columns as one curve. A time that stands twice is a jump."""
        values = np.column_stack([*self.columns.values(), np.empty((len(self.time), 0))])
        if interpolation == "hold":
            times = np.append(self.time, max(end, self.time[-1]))
            return Curve(np.unique(times), values[np.diff(times) > 0, None, :])
        if interpolation == "linear":
            return Curve.linear(self.time, values)
        from scipy.interpolate import CubicSpline

        tau = np.linspace(0, 1, 4)
        pieces = []
        for rows in np.split(np.arange(len(self.time)), np.flatnonzero(np.diff(self.time) == 0) + 1):
            if len(rows) > 1:
                times = self.time[rows]
                pieces.append(
                    CubicSpline(times, values[rows])(times[:-1, None] + np.diff(times)[:, None] * tau)
                )
        return Curve.through(np.unique(self.time), tau, np.concatenate(pieces))

    def only(self, names: Sequence[str]) -> ControlTable:
        return replace(self, columns={name: self.columns[name] for name in names if name in self.columns})

    def sampled(
        self, name: str, times: Sequence[float], slack: float, interpolation: str | None
    ) -> list[float]:
        """A column just after each time. A row within `slack` counts; with no interpolation, only that."""
        curve, values = None, []
        for time in times:
            nearest = self.time[np.abs(self.time - time).argmin()]
            if abs(nearest - time) <= slack:
                values.append(float(self.columns[name][self.time == nearest][-1]))
            elif interpolation is None:
                raise InputError(f"{self.source} has no row for t = {time:g}, when {name} is chosen")
            else:
                curve = curve or self.only([name]).curve(interpolation, times[-1] + slack)
                values.append(float(curve(time, "right")[0]))
        return values


def control_laws(problem: Problem, control: ControlSpec, *, timed: bool = False) -> dict[str, sp.Expr]:
    """Each prescribed control as an expression in t, states and parameters; static variables likewise.

    A bare number or expression stands for the model's only control. For a run that is `timed`, choices count
    as controls and a named final time as a variable, and a choice or a held control may be a tuple.
    """
    equations = problem.equations
    chosen, statics = _chosen(equations), [static.name for static in equations.statics]
    in_turn = [*(c.name for c in equations.held), *choices(equations)] if timed else []
    chosen += [name for name in in_turn if name not in chosen]
    statics += [equations.end_name] if timed and equations.end_name else []
    if control is None:
        return {}
    if not (chosen or statics):
        raise InputError(f"{problem.name} has no controls")
    if not isinstance(control, Mapping):
        if len(chosen) != 1:
            raise InputError(f"say which control is meant, as in {[*chosen, *statics][0]}={control}")
        control = {chosen[0]: control}
    everything = names_of(problem)
    unknowns = {c.symbol for c in equations.controls}
    names = {name: meaning for name, meaning in everything.items() if not meaning.free_symbols & unknowns}
    barred = dict.fromkeys(everything.keys() - names, "depends on a control; use t, states and parameters")
    laws = {}
    for name, given in control.items():
        if name not in chosen and name not in statics:
            other = name in problem.values or name in (state.name for state in equations.states)
            hint = "; change it with --set" if other else suggestion(str(name), [*chosen, *statics])
            raise InputError(f"{shorten(str(name))!r} is not a control of {problem.name}{hint}")
        if isinstance(given, str) and given.lower().endswith(".csv"):
            raise InputError(f"a control is a number or an expression; for a table, give --controls {given}")
        if name in in_turn and (listed := _listed(name, given)) is not None:
            laws[name] = listed
        elif isinstance(given, str):
            laws[name] = parse_expression(given, names, f"the control {name}", barred=barred)
        elif isinstance(given, Real) and math.isfinite(given):
            laws[name] = sp.Float(float(given))
        else:
            raise InputError(
                f"the control {name} must be a finite number or an expression in text, not {given!r}"
            )
    return laws


def _listed(name: str, given: Any) -> sp.Tuple | None:
    """Several numbers, in a sequence or between commas."""
    if isinstance(given, str) and re.fullmatch(f"{_NUMBER}(?:,{_NUMBER})+", given):
        given = list(map(float, given.split(",")))
    if not isinstance(given, list | tuple | np.ndarray) or getattr(given, "ndim", 1) == 0:
        return None
    if not all(isinstance(value, Real) and math.isfinite(value) for value in given):
        raise InputError(f"the values of {name} must be finite numbers, not {shorten(repr(given))}")
    return sp.Tuple(*(sp.Float(float(value)) for value in given))


def read_control_table(problem: Problem, table: Any, given: Mapping[str, Any]) -> ControlTable:
    """Read a CSV file, a DataFrame or a mapping of columns. The controls `given` otherwise need no column."""
    if isinstance(table, ControlTable):
        return table
    equations = problem.equations
    needed = [name for name in (*_chosen(equations), *choices(equations)) if name not in given]
    unknown = [s.name for s in equations.states if s.initial is None] + [s.name for s in equations.statics]
    names = [v.name for v in (*equations.controls, *equations.states, *equations.statics)]
    names += choices(equations)
    sheet = sheet_of(table, ["t", "time", *names])
    found = {name: sheet.find(name, [*names, "t"]) for name in (*needed, *unknown)}
    clock = sheet.time_column(names)
    for name in needed:
        if found[name] is None:
            raise InputError(
                f"{sheet.source} has no column for the control {name}; its columns are {sheet.titles}. "
                f"Add one, or give --control {name}=0"
            )
    present = {name: column for name, column in found.items() if column is not None}
    time, *columns = map(np.array, sheet.in_time(clock, present.values()))
    values = dict(zip(present, columns, strict=True))
    starts = {name: float(values[name][0]) for name in unknown if name in values}
    return ControlTable(sheet.source, time, {name: values[name] for name in needed}, starts)


def _chosen(equations: Equations) -> list[str]:
    return [control.name for control in equations.controls if not control.algebraic]
