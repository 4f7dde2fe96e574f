"""A model with no symbolic reading. Only the direct route can solve it, so its answer stays unchecked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bolza.clock import OutOfTime
from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.events import Occurrence
from bolza.problem.problem import Problem
from bolza.readers.pyomo.discretize import Discretized, discretize_at
from bolza.readers.pyomo.kept_mesh import hold_on_kept_mesh, on_kept_mesh
from bolza.readers.pyomo.layout import sense_of
from bolza.readers.pyomo.script_mesh import held_series
from bolza.solving.options import Options
from bolza.solving.result_data import ResultData, Route
from bolza.solving.unreadable.passes import Solved, solve_in_passes
from bolza.solving.unreadable.roles import roles_of


def solve_unreadable(problem: Problem, options: Options, driver: str) -> ResultData:
    """The verdict is `unchecked` or `failed`, and its reason names the component that could not be read."""
    if problem.model is None:
        raise InputError(f"{problem.name} came without its Pyomo model, and {problem.unreadable}")
    sense = sense_of(problem.model)
    if sense is None:
        raise InputError(f"{problem.name} has no objective, so there is nothing to optimise")
    if options.starts > 1:
        raise InputError(f"several starts need a symbolic reading, but {problem.unreadable}")
    unread = f"only the direct route ran, because {problem.unreadable}"
    layout = problem.origin.layout
    if options.lift_holds and layout and held_series(layout):
        raise InputError(f"holds can be lifted only in a symbolic reading, but {problem.unreadable}")
    if layout and (mesh := layout.kept_mesh):
        unread += (
            f". The mesh from line {mesh.line} is part of the script's problem, so it was kept, with no "
            f"refinement: {mesh.description}"
        )
    elif layout and layout.stepwise:
        unread += (
            ". The model is written point by point, so it was solved on its own grid, with no refinement"
        )
    try:
        found = solve_in_passes(
            problem,
            elements=options.elements,
            degree=options.collocation_degree,
            scheme=options.scheme,
            tol=options.tol,
            driver=driver,
        )
    except OutOfTime:
        reason = f"{options.out_of_time} before any solution was found ({unread})"
        return ResultData(name=problem.name, verdict="failed", reason=reason, sense=sense, solver=driver)
    if not found.success:
        reason = f"{found.message} ({unread})"
        return ResultData(name=problem.name, verdict="failed", reason=reason, sense=sense, solver=driver)
    return ResultData(
        name=problem.name,
        verdict="unchecked",
        reason=". ".join([unread, *_shortfalls(found, options.tol)]),
        sense=sense,
        optimality="necessary",
        objective=found.route.objective,
        final_time=float(found.route.time[-1]),
        solver=driver,
        direct=found.route,
        control_bounds=found.control_bounds,
        mesh=tuple(found.knots.tolist()),
    )


def _shortfalls(found: Solved, tol: float) -> list[str]:
    said = [f"Refinement stopped early: {found.message}"] if found.message else []
    if (error := found.route.error_estimate or 0.0) > tol:
        said.append(f"The objective is good to about {error:.0e}, not to the tolerance {tol:g}")
    return said


def from_samples(
    problem: Problem, route: Route, mesh: Array, degree: int, scheme: str, events: Sequence[Occurrence] = ()
) -> Any:
    """The Pyomo model, discretised on this mesh and holding the route's samples."""
    series = {**route.states, **route.controls, **route.outputs}

    def sample(times: Array) -> dict[str, Array]:
        return dict(
            zip(series, _between(route.time, np.column_stack([*series.values()]), times).T, strict=True)
        )

    if problem.reading is not None:
        return discretize_at(problem, mesh, degree, scheme, sample, route.statics, events)
    layout = problem.origin.layout
    assert layout is not None
    if layout.stepwise:
        degree, scheme = 1, "radau"
    own = np.interp(mesh, mesh[[0, -1]], (layout.events[0], layout.events[-1]))  # time may be scaled
    own[[np.abs(own - event).argmin() for event in layout.events]] = layout.events
    discretized = on_kept_mesh(problem) if layout.kept_mesh else Discretized.of(problem, own, degree, scheme)
    statics = dict(route.statics)
    if final_time := roles_of(discretized).final_time:
        statics[final_time] = float(mesh[-1])
    (hold_on_kept_mesh if layout.stepwise else Discretized.hold)(discretized, series, statics)
    return discretized.model


def _between(known: Array, values: Array, times: Array) -> Array:
    """Cubic splines through the samples, one for each stretch between jumps. A jump has its left limit."""
    from scipy.interpolate import CubicSpline

    found = np.empty((len(times), values.shape[1]))
    margin = 1e-13 * np.abs(known).max()  # a time that rounding put just past a jump is at it
    stretches = np.split(np.arange(len(known)), np.flatnonzero(np.diff(known) == 0) + 1)
    for number, rows in enumerate(rows for rows in stretches if len(rows) > 1):  # not beyond a jump at an end
        later = times > known[rows[0]] + margin if number else slice(None)
        found[later] = CubicSpline(known[rows], values[rows])(times[later])
    return found
