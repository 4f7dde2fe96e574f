"""A script's model on the script's own mesh, discretised by Pyomo's own transformation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Expression, Objective
from pyomo.dae import Integral
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation as Collocation
from pyomo.dae.plugins.finitedifference import Finite_Difference_Transformation as Differences

from bolza.host import quiet, uncollected
from bolza.problem.compile import Array
from bolza.problem.layout import ScriptMesh
from bolza.problem.problem import Problem
from bolza.readers.pyomo.blame import between_points, for_user
from bolza.readers.pyomo.collocation import Grid, remove_points
from bolza.readers.pyomo.discretize import Discretized, fresh_model
from bolza.readers.pyomo.internals import SCHEMES, is_function, is_generated, put, rule_of, set_elements
from bolza.readers.pyomo.layout import components, is_discretized, time_set
from bolza.readers.pyomo.rows import constraint_rows, evaluate, satisfy, variables_in


def on_kept_mesh(problem: Problem) -> Discretized:
    """The programme that the script gives its solver: an Integral is Pyomo's trapezoid rule here."""
    with quiet(), uncollected(), between_points(problem.name):
        model, layout, _ = fresh_model(problem)
        mesh, time = layout.mesh, time_set(model)
        assert mesh is not None
        integrals = list(model.component_objects(Integral))
        if not is_discretized(model):  # as it is where the script went on to change it on its mesh
            _apply(mesh, model, integrals)
    knots = list(time.get_finite_elements())
    scheme = "legendre" if mesh.scheme == SCHEMES["legendre"] else "radau"
    grid = Grid(knots, mesh.points, scheme, points=list(time))
    entries = [entry for integral in integrals for entry in integral.values()]
    return Discretized(problem, model, layout, grid, np.array(grid.points, dtype=float), {}, [], entries)


def _apply(mesh: ScriptMesh, model: Any, integrals: list[Any]) -> None:
    time = time_set(model)
    known = {point: point for point in time}  # Pyomo makes the collocation points among them again
    knots = [known.get(edge, edge) for edge in mesh.edges]
    time.clear()
    time.update(knots)
    set_elements(time, knots)
    for integral in integrals:
        integral.parent_block().reclassify_component_type(integral, Expression)
    if mesh.method == "collocation":
        collocation = Collocation()
        for_user(collocation.apply_to, model, nfe=len(knots) - 1, ncp=mesh.points, scheme=mesh.scheme)
        for name, points in mesh.reduced:
            variable = components(model)[name]
            for_user(collocation.reduce_collocation_points, model, variable, points, time)
    else:
        for_user(Differences().apply_to, model, nfe=len(knots) - 1, scheme=mesh.scheme)
    remove_points(model, known.keys() - set(time))
    if integrals:
        _run_again([*integrals, *model.component_objects(Objective, active=True)])


def _run_again(components: list[Any]) -> None:
    """Pyomo builds these anew on the mesh. Here they stay the same objects, and keep what has no rule."""
    for component in components:
        if is_function(rule := rule_of(component)):
            for key, entry in component.items():
                entry.set_value(for_user(rule, component.parent_block(), key))


def hold_on_kept_mesh(
    discretized: Discretized, series: Mapping[str, Array], statics: Mapping[str, float]
) -> None:
    """Store a solution. A derivative is what the scheme makes it or, at an end, what its equation does."""
    discretized.hold(series, statics)
    entries, rows = discretized.entries(), list(constraint_rows(discretized.model))
    unset = {id(e) for name in discretized.layout.derivatives if name not in series for e in entries[name]}
    for row in rows:
        if is_generated(row.data.parent_component()) and id(row.side.left) in unset:
            put(row.side.left, evaluate(row.side.right))
            unset.remove(id(row.side.left))
    for row in rows:
        unknown = [v for v in variables_in(row.data.expr) if id(v) in unset] if row.side.equality else []
        if len(unknown) == 1 and not unknown[0].fixed:
            satisfy(row.data, unknown[0])
            unset.remove(id(unknown[0]))
