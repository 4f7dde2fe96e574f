"""Turn a copy of a user's model into one that means the same on every mesh.

`m.u.setub(1)`, `m.u.fix(0)` and a table of values all act on the points that the ContinuousSet has at
that moment. Pyomo forgets them at the points that a discretisation adds.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Expression, Objective, Param, Var
from pyomo.core.base.initializer import InitializerBase
from pyomo.core.expr import (
    AbsExpression,
    ExpressionBase,
    InequalityExpression,
    RangedExpression,
    SumExpression,
    is_potentially_variable,
)
from pyomo.core.expr.compare import compare_expressions
from pyomo.dae import DerivativeVar, Integral

from bolza.problem.layout import Layout, ScriptMesh, Series
from bolza.readers.pyomo import internals
from bolza.readers.pyomo.internals import AroundRule, fallback, own_bounds, stored, var_rules
from bolza.readers.pyomo.layout import VARIABLES, set_parameters, split, time_position, time_set, timed
from bolza.readers.pyomo.rows import evaluate


class _Table(InitializerBase):
    """The default of a Param that has values only at the points of the set: straight lines between them."""

    __slots__ = ("columns", "position", "times")

    def __init__(self, position: int, times: list[float], columns: dict[Series, list[float]]) -> None:
        self.position, self.times, self.columns = position, times, columns

    def __call__(self, parent: Any, index: Any) -> Any:
        series, time = split("", index, self.position)
        value = np.interp(time, self.times, self.columns[series])
        return float(value) if isinstance(value, np.floating) else value


class _Bounds(AroundRule):
    """The bounds of some series of a Var; the others keep their rule."""

    __slots__ = ("bounds", "position")

    def __init__(self, rule: Any, position: int, bounds: dict[Series, tuple[Any, Any]]) -> None:
        super().__init__(rule)
        self.position, self.bounds = position, bounds

    def __call__(self, parent: Any, index: Any) -> Any:
        given = self.bounds.get(split("", index, self.position)[0])
        return given or (self.inner(parent, index) if self.inner else (None, None))


class _Ranges(AroundRule):
    """A constraint's rule, with each limit on an absolute value written as a range."""

    __slots__ = ()

    def __call__(self, parent: Any, index: Any) -> Any:
        return _as_range(self.inner(parent, index))


def _as_range(relation: Any) -> Any:
    """|g| <= c is -c <= g <= c, which is smooth."""
    if isinstance(relation, InequalityExpression):
        size, limit = relation.args
        if isinstance(size, AbsExpression) and is_potentially_variable(size) > is_potentially_variable(limit):
            return RangedExpression((-limit, size.args[0], limit), False)
    return relation


def _limits_on_absolute_values(model: Any) -> None:
    for constraint in model.component_objects(Constraint, active=True):
        rows = [row for row in constraint.values() if _as_range(row.expr) is not row.expr]
        for row in rows:
            row.set_value(_as_range(row.expr))
        if rows and time_position(constraint) is not None and (rule := internals.open_rule(constraint)):
            internals.set_rule(constraint, _Ranges(rule))


def prepare(model: Any, mesh: ScriptMesh | None) -> list[str]:
    """Change the model in place, and return a note on each assumption that was made."""
    _lower_derivatives(model)
    _restore_integrals(model)
    _limits_on_absolute_values(model)
    notes = list(_interpolate_tables(model))
    states = {id(d.get_state_var()) for d in model.component_objects(DerivativeVar, active=True)}
    for variable, series in timed(model, VARIABLES):
        entries = [stored(variable).get(series.at(time)) for time in time_set(model)]
        if any(entry is None for entry in entries):
            continue
        bounds = _bounds_set_by_hand(variable, series, entries)
        if id(variable) in states:
            if bounds or _domain_set_by_hand(variable, entries):
                notes.append(
                    f"the bounds set on {series.name} hold only at the points of the ContinuousSet; "
                    "give them as Var(..., bounds=) if they should hold at all times"
                )
            continue
        if len({id(entry.domain) for entry in variable.values()}) == 1:
            internals.set_domain_rule(variable, entries[0].domain)
        if bounds:
            column = series._replace(component="")
            rule = _Bounds(var_rules(variable).bounds, len(series.before), {column: bounds})
            internals.set_bounds_rule(variable, rule)
            if mesh and (mesh.points > 1 or len(mesh.edges) > len(entries)):
                notes.append(
                    f"the bounds set on {series.name} are taken to hold at all times; in the script they "
                    "miss the points that its mesh adds"
                )
        if variable.ctype is Var and all(e.fixed for e in entries) and _hold_fixed(model, series, entries):
            notes.append(f"{series.name} is fixed at every point of the ContinuousSet, and taken to stay so")
    return notes


def _lower_derivatives(model: Any) -> None:
    """Make x'' the derivative of x'. Pyomo's own second derivative lets x' jump between elements."""
    derivatives = list(model.component_objects(DerivativeVar))
    by_order = {(id(d.get_state_var()), len(d.get_continuousset_list())): d for d in derivatives}
    for derivative in derivatives:
        internals.forget_derivatives(
            derivative.get_state_var()
        )  # a clone's weak references lead to the original
    for derivative in derivatives:
        state, (time, *more) = derivative.get_state_var(), derivative.get_continuousset_list()
        below = state
        for order in range(1, len(more) + 1):
            if (id(state), order) not in by_order:
                block, between = derivative.parent_block(), DerivativeVar(below, wrt=time)
                block.add_component(unique_component_name(block, f"d{below.local_name}dt"), between)
                by_order[id(state), order] = between
            internals.forget_derivatives(below)
            below = by_order[id(state), order]
            internals.vary_like(below, state)
        internals.set_first_derivative(derivative, below, time)


def _restore_integrals(model: Any) -> None:
    """`cost = m.J; cost += ...` takes the trapezoid rule out of the Integral. Put the Integral back."""
    integrals = list(model.component_data_objects(Integral))

    def restored(node: Any) -> Any:
        if not isinstance(node, ExpressionBase):
            return node
        for integral in integrals:
            body = integral.expr
            if node is body:
                return integral
            summed = isinstance(node, SumExpression) and isinstance(body, SumExpression)
            if summed and list(map(id, node.args[: body.nargs()])) == list(map(id, body.args)):
                return SumExpression([integral, *map(restored, node.args[body.nargs() :])])
        parts = [restored(part) for part in node.args]
        return node if all(map(operator.is_, parts, node.args)) else node.create_node_with_local_data(parts)

    for component in model.component_objects((Objective, Constraint, Expression)) if integrals else ():
        for entry in component.values() if time_position(component) is None else ():
            if (whole := restored(entry.expr)) is not entry.expr:
                entry.set_value(whole)


def _interpolate_tables(model: Any) -> Iterator[str]:
    times = list(time_set(model))
    for parameter in model.component_objects(Param):
        position, rule = time_position(parameter), fallback(parameter)
        if position is None or (rule is not None and not rule.constant()):
            continue
        constant = None if rule is None else evaluate(rule(parameter.parent_block(), None))
        given = {index: evaluate(entry) for index, entry in stored(parameter).items()}
        if len(given) == len(parameter.index_set()) and any(value != constant for value in given.values()):
            columns = {split("", index, position)[0] for index in given}
            values = {column: [given[column.at(time)] for time in times] for column in columns}
            internals.set_fallback(parameter, _Table(position, times, values))
            yield table_note(parameter.name)


def table_note(name: str) -> str:
    return f"the table {name} has no values between its times, so lines join them"


def _bounds_set_by_hand(variable: Any, series: Series, entries: list[Any]) -> tuple[Any, Any] | None:
    """The bounds that all entries share, unless they come from the Var's rule."""
    rule, block, first = var_rules(variable).bounds, variable.parent_block(), entries[0]
    shared = own_bounds(first)
    if not all(all(map(compare_expressions, shared, own_bounds(entry))) for entry in entries):
        return None
    ruled = rule(block, first.index()) if rule else (None, None)
    return None if all(map(compare_expressions, shared, ruled)) else shared


def _domain_set_by_hand(variable: Any, entries: list[Any]) -> bool:
    ruled = var_rules(variable).domain(variable.parent_block(), entries[0].index(), variable).bounds()
    return all(entry.domain.bounds() != ruled for entry in entries)


def _stays(series: Series, name: str, value: float | None, block: Any, time: Any) -> Any:
    variable, index = block.component(name), series.at(time)
    return variable[index] == (var_rules(variable).initial(block, index) if value is None else value)


def _hold_fixed(model: Any, series: Series, entries: list[Any]) -> bool:
    """Keep a Var at the values of the function that initialised it, or at its one value, if it has either."""
    variable = entries[0].parent_component()
    block, first = variable.parent_block(), var_rules(variable).initial
    ruled = first is not None and not first.constant() and not first.contains_indices()
    if ruled and all(entry.value == evaluate(first(block, entry.index())) for entry in entries):
        value = None
    elif all(entry.value == entries[0].value for entry in entries):
        value = entries[0].value
    else:
        return False
    rule = functools.partial(_stays, series, variable.local_name, value)
    for entry in entries:
        entry.unfix()
    name = unique_component_name(block, f"{variable.local_name}_fixed")
    block.add_component(name, Constraint(time_set(model), rule=rule))
    return True


def _ruled_entries(model: Any) -> list[tuple[Any, Any, Any, Any]]:
    """Each time-indexed entry that has a rule: how to get it, set it and compute it anew."""
    found = []
    get: Callable[[Any], Any]
    for component in model.component_objects((Param, Expression, Constraint, *VARIABLES), active=True):
        if time_position(component) is None:
            continue
        block = component.parent_block()
        for index, entry in stored(component).items():
            if component.ctype is Param:
                rule, get, put = fallback(component), evaluate, functools.partial(_store, component, index)
            elif component.ctype in VARIABLES:
                rule, get, put = (
                    var_rules(component).bounds,
                    own_bounds,
                    functools.partial(setattr, entry, "bounds"),
                )
            else:
                rule, get, put = internals.rule_of(component), lambda entry: entry.expr, entry.set_value
            if rule is not None and not rule.contains_indices():
                found.append((component, get(entry), functools.partial(rule, block, index), put))
    return found


def _store(parameter: Any, index: Any, value: Any) -> None:
    if parameter.mutable:
        parameter[index] = value
    else:
        stored(parameter)[index] = evaluate(value)


def _follows_rule(component: Any, present: Any, ruled: Any) -> bool:
    if component.ctype is Param:
        return bool(present == evaluate(ruled))
    if component.ctype is Constraint and isinstance(ruled, tuple):
        return True
    pairs = zip(present, ruled, strict=True) if component.ctype in VARIABLES else [(present, ruled)]
    return all(compare_expressions(*pair) for pair in pairs)


def change_parameters(model: Any, layout: Layout, values: Mapping[str, float]) -> None:
    """Set parameters, and run the rules again at the points where they took the old values."""
    ruled = [
        (rule, put)
        for kind, present, rule, put in _ruled_entries(model)
        if _follows_rule(kind, present, rule())
    ]
    set_parameters(model, layout, values)
    for rule, put in ruled:
        put(rule())
