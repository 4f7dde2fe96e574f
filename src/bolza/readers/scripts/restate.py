"""Restatements of a script's model that mean the same on its mesh, and keep their sense without it."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Expression, Objective
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.dae import DerivativeVar

from bolza.problem.layout import Series
from bolza.readers.pyomo import internals
from bolza.readers.pyomo.layout import VARIABLES, components, split, time_position, time_set, timed
from bolza.readers.pyomo.rules import copy_model

_Terms = list[tuple[Any, Series]]  # the entries in a row that are indexed by time


def _derivatives(meshed: Any) -> list[Any]:
    return [found for found in meshed.component_objects(VARIABLES) if isinstance(found, DerivativeVar)]


def spare_derivatives(meshed: Any) -> tuple[str, ...]:
    """The DerivativeVars that stand only in the scheme's own equations, and so restrict nothing."""
    derivatives = _derivatives(meshed)
    of = Counter(id(derivative.get_state_var()) for derivative in derivatives)
    spare = {
        id(derivative): derivative.name
        for derivative in derivatives
        if id(derivative) not in of
        and of[id(derivative.get_state_var())] == 1
        and all(entry.bounds == (None, None) and not entry.fixed for entry in derivative.values())
    }
    for component in meshed.component_objects((Constraint, Objective, Expression)):
        for row in () if internals.is_generated(component) else component.values():
            for variable in identify_variables(row.expr) if spare and row.expr is not None else ():
                spare.pop(id(variable.parent_component()), None)
    return tuple(spare.values())


def without_derivatives(model: Any, names: Collection[str]) -> tuple[Any, list[str]]:
    """The model less these DerivativeVars, and a note on each."""
    model, notes = copy_model(model) if names else model, []
    for name in names:
        derivative = components(model)[name]
        state = derivative.get_state_var()
        internals.forget_derivatives(state)
        derivative.parent_block().del_component(derivative)
        notes.append(f"{name} is in no equation, so {state.name} is not a state, and may jump")
    return model, notes


def fixed_at_ends(meshed: Any, spare: Collection[str]) -> Iterator[Series]:
    """What is fixed at both ends of the mesh and nowhere between them, and is no state."""
    states = {id(d.get_state_var()) for d in _derivatives(meshed) if d.name not in spare}
    first, *inside, last = time_set(meshed)
    for variable, series in timed(meshed, VARIABLES) if inside else ():
        entries = internals.stored(variable)
        ends = [entries.get(series.at(time)) for time in (first, last)]
        if (
            id(variable) not in states
            and all(end is not None and end.fixed and end.value is not None for end in ends)
            and not any(getattr(entries.get(series.at(time)), "fixed", False) for time in inside)
        ):
            yield series


def with_end_conditions(model: Any, fixed: Collection[Series]) -> Any:
    """The model with equations for the fixed ends of these series, so that none is taken for an input."""
    model = copy_model(model) if fixed else model
    time = time_set(model)
    for series in fixed:
        variable = components(model)[series.component]
        for word, point in (("first", time.first()), ("last", time.last())):
            end = variable[series.at(point)]
            _add(variable, f"{word}_{variable.local_name}", Constraint(expr=end == end.value))
            end.unfix()
            internals.put(end, None)
    return model


def _add(neighbour: Any, name: str, component: Any) -> None:
    block = neighbour.parent_block()
    block.add_component(
        name if block.component(name) is None else unique_component_name(block, name), component
    )


def with_loops_as_rules(meshed: Any) -> Any:
    """A copy in which a row that a loop repeats at every point, or all but the first, is one rule in time."""
    model = copy_model(meshed)
    time = time_set(model)
    later = set(time) - {time.first()}
    for listed in list(model.component_objects(Constraint, active=True)):
        if time_position(listed) is not None or len(listed) < len(later) or len(later) < 2:
            continue
        alike: dict[str, list[tuple[float, Any, Any, _Terms]]] = defaultdict(list)
        for index, row in listed.items():
            terms, times = _in_time(row.expr)
            if row.active and len(times) == 1:
                form = _moved(row.expr, terms, time.last())
                alike[str(form)].append((times.pop(), index, form, _in_time(form)[0]))
        for number, rows in enumerate(alike.values(), 1):
            if later <= (points := {point for point, *_ in rows}):
                skipped = None if time.first() in points else time.first()
                rule = functools.partial(_repeated, *rows[0][2:], skipped)
                _add(listed, f"{listed.local_name}_{number}", Constraint(time, rule=rule))
                for _, index, *_ in rows:
                    del listed[index]
    return model


def _in_time(expression: Any) -> tuple[_Terms, set[float]]:
    leaves: Iterable[Any] = (*identify_variables(expression), *identify_mutable_parameters(expression))
    terms, times = [], set()
    for leaf in (leaf for leaf in leaves if hasattr(leaf, "parent_component")):
        if (position := time_position(leaf.parent_component())) is not None:
            series, time = split("", leaf.index(), position)
            terms.append((leaf, series))
            times.add(time)
    return terms, times


def _moved(expression: Any, terms: _Terms, time: Any) -> Any:
    """The same expression at another time."""
    moved = {id(leaf): leaf.parent_component()[series.at(time)] for leaf, series in terms}
    return replace_expressions(expression, moved)


def _repeated(form: Any, terms: _Terms, skipped: float | None, _: Any, time: Any) -> Any:
    return Constraint.Skip if skipped is not None and time == skipped else _moved(form, terms, time)
