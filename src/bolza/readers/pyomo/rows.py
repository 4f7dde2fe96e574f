"""Every condition that a Pyomo model imposes, in one form: left <= right, or left == right."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Constraint
from pyomo.core.expr import EqualityExpression, identify_variables

from bolza.problem.compile import Array
from bolza.problem.layout import Entry, Series
from bolza.readers.pyomo.internals import own_bounds, put, stored, value_of
from bolza.readers.pyomo.layout import VARIABLES, split, time_position


class Side(NamedTuple):
    """One comparison. A ranged constraint has two, and a variable up to five; `slot` tells them apart."""

    slot: str
    left: Any
    right: Any

    @property
    def equality(self) -> bool:
        return self.slot in ("equal", "fixed")


class Row(NamedTuple):
    """A side, and the constraint or variable that it belongs to. Outside time, `series` is None."""

    side: Side
    data: Any
    entry: Entry
    series: Series | None
    time: float | None


def _is_limit(limit: Any) -> bool:
    return limit is not None and not (type(limit) in native_numeric_types and math.isinf(limit))


def constraint_sides(relation: Any) -> list[Side]:
    if relation is None:
        return []
    parts = relation.args
    if isinstance(relation, EqualityExpression):
        return [Side("equal", *parts)]
    if len(parts) == 3 and {type(parts[0]), type(parts[2])} <= native_numeric_types and parts[0] == parts[2]:
        return [Side("equal", parts[1], parts[0])]
    sides = (Side(slot, *pair) for slot, pair in zip(("below", "above"), pairwise(parts), strict=False))
    return [side for side in sides if _is_limit(side.left) and _is_limit(side.right)]


def bound_sides(variable: Any, lower: Any, upper: Any) -> list[Side]:
    """The given bounds of a variable, and those of its domain."""
    least, most = variable.domain.bounds()
    sides = [
        Side(slot, limit, variable)
        for slot, limit in (("lower", lower), ("least", least))
        if _is_limit(limit)
    ]
    return sides + [
        Side(slot, variable, limit) for slot, limit in (("upper", upper), ("most", most)) if _is_limit(limit)
    ]


def _variable_sides(variable: Any) -> list[Side]:
    sides = bound_sides(variable, *own_bounds(variable))
    return [Side("fixed", variable, variable.value), *sides] if variable.fixed else sides


def _rows(component: Any, sides: Any) -> Iterator[Row]:
    name, position = component.name, time_position(component)
    for key, data in stored(component).items():
        series, time = (None, None) if position is None else split(name, key, position)
        for side in sides(data):
            yield Row(side, data, Entry(name, key), series, time)


def constraint_rows(model: Any) -> Iterator[Row]:
    for component in model.component_objects(Constraint, active=True):
        if not component.is_reference():
            yield from _rows(component, lambda data: constraint_sides(data.expr) if data.active else [])


def variable_rows(model: Any) -> Iterator[Row]:
    """Bounds, domains and fixed values. A fixed variable outside time is a parameter, and has none."""
    for component in model.component_objects(VARIABLES):
        if not component.is_reference():
            rows = _rows(component, _variable_sides)
            yield from (row for row in rows if row.series is not None or not row.data.fixed)


def within_bounds(variable: Any, value: float) -> float:
    lower, upper = variable.bounds
    return float(min(max(value, -math.inf if lower is None else lower), math.inf if upper is None else upper))


def near(random: np.random.Generator, typical: float | None, spread: ArrayLike) -> Array:
    """Random values of the size of a typical one. Without one, or for zero, they lie between 0 and 1."""
    return (typical or 0.4) * (1 + np.multiply(spread, random.uniform(-1, 1, np.shape(spread))))


def variables_in(expression: Any) -> list[Any]:
    return list(identify_variables(expression))


def satisfy(equation: Any, variable: Any) -> None:
    """Give a variable the value that an equation asks for, by two secant steps: it stands there linearly."""
    (side,) = constraint_sides(equation.expr)

    def gap(value: float) -> float:
        put(variable, value)
        return evaluate(side.left) - evaluate(side.right)

    step = abs(first := gap(0.0)) or 1.0
    slope = (gap(step) - first) / step or math.nan
    put(variable, -first / slope - gap(-first / slope) / slope)


def evaluate(expression: Any) -> float:
    """The value by Pyomo's own operations. NaN where undefined."""
    try:
        return float(value_of(expression))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
