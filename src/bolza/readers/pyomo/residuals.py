"""How well the values in a discretised Pyomo model satisfy it, by Pyomo's own expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Constraint, Objective, expr as nodes

from bolza.clock import check_grace
from bolza.readers.pyomo.internals import is_generated, own_bounds, stored
from bolza.readers.pyomo.layout import VARIABLES, split, time_position
from bolza.readers.pyomo.rows import Side, constraint_sides, evaluate

# Relative to the largest variable. One that never exceeds this is taken for zero, and has no size of its own.
_NOISE = 1e-10


def magnitude(node: Any, size: Callable[[Any], float]) -> float:
    """What an expression would come to if no terms cancelled and each variable had its `size`."""
    if type(node) in native_numeric_types:
        return abs(node)
    if not node.is_expression_type():
        return size(node) if node.is_variable_type() else abs(evaluate(node))
    if isinstance(node, nodes.ProductExpression):
        return magnitude(node.args[0], size) * magnitude(node.args[1], size)
    if isinstance(node, nodes.SumExpression | nodes.NegationExpression) or node.is_named_expression_type():
        return sum(magnitude(part, size) for part in node.args)
    if isinstance(node, nodes.DivisionExpression):
        return magnitude(node.args[0], size) / (abs(evaluate(node.args[1])) or math.inf)
    if (
        isinstance(node, nodes.PowExpression)
        and type(node.args[1]) in native_numeric_types
        and node.args[1] > 0
    ):
        return float(np.power(magnitude(node.args[0], size), node.args[1]))
    if isinstance(node, nodes.Expr_ifExpression):
        return magnitude(node.args[1 if evaluate(node.args[0]) else 2], size)
    value = abs(evaluate(node))
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() != "exp":
        # sin, log and their kin pass through zero, where their argument is a better guide.
        return max(value, min(1.0, magnitude(node.args[0], size)))
    return value


def _violation(side: Side) -> float:
    gap = evaluate(side.left) - evaluate(side.right)
    return math.inf if math.isnan(gap) else abs(gap) if side.equality else gap


def _steepness(side: Side) -> float:
    """The sum of the coefficients of a difference formula, in absolute value."""
    terms = side.right.args if isinstance(side.right, nodes.LinearExpression) else ()
    return sum(abs(term.args[0]) for term in terms if type(term) is nodes.MonomialTermExpression) or 1.0


def residuals(model: Any) -> tuple[float, float, str]:
    """The objective, the worst relative violation of a constraint or bound, and the name of that entry.

    A violation is divided by the size that the terms of its constraint have when each variable is as large
    as it gets on the horizon. So it depends neither on units nor on how close to zero the solution passes.
    """
    sizes, series = horizon_sizes(model)
    worst, where = 0.0, None

    def consider(violation: float, side: Side, entry: Any) -> None:
        nonlocal worst, where
        scale = sum(magnitude(part, lambda v: sizes[id(v)]) for part in (side.left, side.right))
        relative = violation / scale if 0 < scale < math.inf else violation
        if relative > worst:
            worst, where = relative, entry

    for constraint in model.component_objects(Constraint, active=True):
        position, generated = time_position(constraint), is_generated(constraint)
        several = position is not None and constraint.dim() > 1
        largest: dict[Any, tuple[Any, ...]] = {}
        for index, row in stored(constraint).items():
            check_grace()
            for side in constraint_sides(row.expr) if row.active else ():
                group = split("", index, position or 0)[0] if several else index if position is None else None
                violation = _violation(side)
                # The terms of a collocation equation grow as its element shrinks, and its residual with them.
                rank = violation / _steepness(side) if generated else violation
                if rank > largest.get(group, (0.0,))[0]:
                    largest[group] = rank, violation, side, row
        for _, *found in largest.values():
            consider(*found)
    for entries in series:
        limits: dict[tuple[int, ...], tuple[Any, Any]] = {}  # entries mostly share their bounds
        for entry in entries:
            key = *map(id, own_bounds(entry)), id(entry.domain)
            lower, upper = limits.get(key) or limits.setdefault(key, entry.bounds)
            if entry.fixed or (value := entry.value) is None:
                continue
            if lower is not None and value < lower:
                consider(lower - value, Side("lower", lower, entry), entry)
            if upper is not None and value > upper:
                consider(value - upper, Side("upper", entry, upper), entry)
    objective = next(model.component_data_objects(Objective, active=True), None)
    return 0.0 if objective is None else evaluate(objective), worst, "" if where is None else where.name


def horizon_sizes(model: Any) -> tuple[dict[int, float], list[list[Any]]]:
    """Each variable's largest absolute value over the horizon, by id, and the variables by series."""
    groups: dict[Any, list[Any]] = {}
    for variable in model.component_objects(VARIABLES):
        position = time_position(variable)
        if position is not None and variable.dim() == 1:
            groups[id(variable)] = list(stored(variable).values())
            continue
        for index, entry in stored(variable).items():
            group = index if position is None else split("", index, position)[0]
            groups.setdefault((id(variable), group), []).append(entry)
    series = list(groups.values())
    peaks = [
        np.fmax.reduce(np.abs([entry.value or 0.0 for entry in entries]), initial=0.0) for entries in series
    ]
    largest = max(peaks) if max(peaks) > _NOISE**2 else 1.0  # a solution that is zero throughout
    own = (float(peak if peak > _NOISE * largest else largest) for peak in peaks)
    return {id(entry): size for entries, size in zip(series, own, strict=True) for entry in entries}, series
