"""What can be told of a model with no symbolic reading, from which variables its rows hold."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Objective

from bolza.problem.equations import Variable, symbol
from bolza.readers.algebra import algebraic_first, match, named_controls
from bolza.readers.pyomo.discretize import Discretized
from bolza.readers.pyomo.internals import is_generated
from bolza.readers.pyomo.roles import missing_equation
from bolza.readers.pyomo.rows import constraint_rows, evaluate, variables_in, within_bounds
from bolza.readers.pyomo.time_scaling import TIME_NAME

_SMALL = 0.01  # the guess where nothing is known, since zero leaves ratios and logarithms undefined


@dataclass(frozen=True)
class Roles:
    controls: list[str]
    outputs: list[str]
    final_time: str | None  # the static variable that scales time
    remembers: bool  # some row joins different times, as a delay does


def roles_of(discretized: Discretized) -> Roles:
    """Roles, by matching the equations of one collocation point with their variables."""
    layout, grid, problem = discretized.layout, discretized.grid, discretized.problem
    # Forward and central differences need no equation at the last point.
    element = grid.table[(len(grid.table) - 1) // 2 if layout.kept_mesh else -1]
    place = grid.points.index(element[1])
    entries, statics = discretized.entries(), discretized.statics()
    here = {id(own[place]): name for name, own in entries.items() if name not in layout.states}
    elsewhere = {id(entry) for own in entries.values() for index, entry in enumerate(own) if index != place}
    owners = {id(entry): name for name, own in entries.items() for entry in own}
    equations, subjects, held, remembers = [], set(), Counter[int](), False
    for row in constraint_rows(discretized.model):
        if is_generated(row.data.parent_component()) or row.time not in (None, grid.points[place]):
            continue
        variables = set(map(id, variables_in(row.data.expr)))
        if row.time is None and not variables & here.keys():
            continue
        held.update(variables)
        remembers |= row.time is not None and bool(variables & elsewhere)
        if len(variables) > 1 and len({owners.get(key) for key in variables}) == 1:
            continue  # a control that keeps its value is still a control
        if row.side.equality and not (row.time is None and len(variables & elsewhere) > len(variables) / 2):
            equations.append({here[key] for key in variables & here.keys()})
            subjects |= {symbol(here[id(side)]) for side in row.side[1:] if id(side) in here}
    for objective in discretized.model.component_data_objects(Objective, active=True):
        held.update(set(map(id, variables_in(objective.expr))))

    bounds = {name: sum(limit is not None for limit in entries[name][place].bounds) for name in here.values()}
    named = (
        named_controls(problem.origin.controls, list(here.values()), layout.states)
        if problem.reading is None
        else []
    )
    derivatives = [name for name in here.values() if name in layout.derivatives and name not in named]
    others = [symbol(name) for key, name in here.items() if held[key] and name not in (*derivatives, *named)]
    algebraic = algebraic_first(others, [], subjects, {symbol(name): count for name, count in bounds.items()})
    defined = match(equations, [*derivatives, *(variable.name for variable in algebraic)])
    for name in derivatives:
        mentioned = bounds[name] or held[id(entries[name][place])]
        if name not in defined and not mentioned and not layout.kept_mesh:
            raise missing_equation(name, layout.derivatives[name])
    active = [name for key, name in here.items() if held[key] or (name in derivatives and bounds[name])]

    if problem.reading is not None:
        end = problem.reading.end
        final_time = end.name if isinstance(end, Variable) else None
    else:
        scaled = (grid.knots[0], grid.knots[-1]) == (0, 1)
        factors = (
            n for n, v in statics.items() if TIME_NAME.fullmatch(n) and held[id(v)] >= len(layout.derivatives)
        )
        final_time = next(factors, None) if scaled else None
    return Roles(
        controls=[name for name in active if name not in defined],
        outputs=[name for name in active if name in defined and name not in layout.derivatives],
        final_time=final_time,
        remembers=remembers,
    )


def first_guess(discretized: Discretized) -> None:
    """Give each variable its own value, else a line between a state's known ones, else one within bounds."""
    known = {}
    for row in constraint_rows(discretized.model):
        _, left, right = row.side
        if row.side.equality and row.series is None and hasattr(left, "fixed") and not variables_in(right):
            known[id(left)] = evaluate(right)
    states, points = discretized.layout.states, discretized.grid.points
    for name, entries in discretized.entries().items():
        given = {
            time: entry.value if entry.fixed else known[id(entry)]
            for time, entry in zip(points, entries, strict=True)
            if name in states and (entry.fixed or id(entry) in known)
        }
        line = (
            np.interp(points, list(given), list(given.values())).tolist() if given else [None] * len(points)
        )
        for entry, value in zip(entries, line, strict=True):
            if not entry.fixed:
                own = known.get(id(entry), entry.value)
                entry.set_value(_guess(entry, value if own is None else own), skip_validation=True)
    for name, entry in discretized.statics().items():
        value = known.get(id(entry), entry.value)
        entry.set_value(
            _guess(entry, 1.0 if value is None and TIME_NAME.fullmatch(name) else value), skip_validation=True
        )


def _guess(variable: Any, value: float | None) -> float:
    lower, upper = variable.bounds
    if value is None and lower is not None and upper is not None:
        value = (lower + upper) / 2
    return within_bounds(variable, _SMALL if value is None else value)
