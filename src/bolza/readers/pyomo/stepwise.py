"""Whether a model means something only on a grid of its own."""

from __future__ import annotations

from typing import Any

from pyomo.core import Constraint, Objective, Var
from pyomo.dae import Integral

from bolza.errors import InputError
from bolza.problem.layout import Layout
from bolza.problem.problem import Problem
from bolza.readers.pyomo.discretize import Discretized
from bolza.readers.pyomo.internals import stored
from bolza.readers.pyomo.layout import components, time_position, time_set
from bolza.readers.pyomo.rows import constraint_rows, variables_in
from bolza.readers.pyomo.rules import copy_model


def is_stepwise(problem: Problem, layout: Layout) -> bool:
    """Whether a model has a grid of its own, and is written point by point on it."""
    if len(time_set(problem.model)) == 2:
        return False
    try:
        Discretized.of(problem, layout.events, 2, "radau")
    except InputError:  # a rule looks its data up by the point, or asks for a point's neighbour
        return True
    return _named_at_every_point(problem.model, layout)


def _named_at_every_point(model: Any, layout: Layout) -> bool:
    """Whether a control or derivative is fixed at each point, or stands in a sum or a loop over them."""
    model = copy_model(model)
    for integral in model.component_data_objects(Integral):
        integral.set_value(0)
    timeless = (
        c for c in model.component_objects((Constraint, Objective), active=True) if time_position(c) is None
    )
    named = {
        id(v)
        for component in timeless
        for row in component.values()
        if row.active
        for v in variables_in(row.expr)
    }
    named |= {id(variable) for variable in model.component_data_objects(Var) if variable.fixed}
    found, inside = components(model), list(time_set(model))[1:-1]
    others = (series for name, series in layout.series.items() if name not in layout.states)
    return any(
        all(id(stored(found[series.component]).get(series.at(time))) in named for time in inside)
        and not _has_equation(model, found[series.component][series.at(inside[0])])
        for series in others
    )


def _has_equation(model: Any, variable: Any) -> bool:
    """Whether a constraint indexed by time defines this variable outright, which makes it an output."""
    return any(
        row.series is not None and row.side.equality and row.side.left is variable
        for row in constraint_rows(model)
    )
