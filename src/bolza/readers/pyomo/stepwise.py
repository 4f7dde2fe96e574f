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
from bolza.readers.pyomo.script_mesh import named_at_every_point
from bolza.readers.pyomo.statement import Statement


def is_stepwise(problem: Problem, layout: Layout, statement: Statement) -> bool:
    """Whether a model with no reading is written point by point, on its script's mesh or on its own set."""
    if (mesh := layout.mesh) and (
        mesh.reduced
        or statement.asks_for_points
        or named_at_every_point(mesh.edges, statement.samples)
        or any(sample.series not in layout.states for sample in statement.samples.values())
    ):
        return True
    if any(
        s.series not in layout.states and s.time in statement.from_the_right
        for s in statement.samples.values()
    ):
        return True  # on a finer mesh the point would end an element, and take the value before the jump
    populated = len(time_set(problem.model)) > 2
    if not (mesh or populated):
        return False
    try:
        Discretized.of(problem, layout.events, 2, "radau")
    except InputError:  # a rule looks its data up by the point, or asks for a point's neighbour
        return True
    return populated and _steered_point_by_point(problem.model, layout)


def _steered_point_by_point(model: Any, layout: Layout) -> bool:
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
