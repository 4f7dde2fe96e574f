"""From solutions in the solvers' form to a result in the user's names and signs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.occurrences import (
    by_name,
    has_end_events,
    held_arcs,
    hold_edges,
    occurrences,
    outer_costates,
    real_times,
    stretch,
)
from bolza.problem.problem import Problem
from bolza.problem.solution import Solution
from bolza.problem.structure import control_arcs
from bolza.problem.system import MOST_EFOLDINGS, System
from bolza.solving.result_data import Arc, Replay, ResultData, Route
from bolza.solving.sensitivities import sensitivities
from bolza.verification.judge import Evidence, Replayable
from bolza.verification.replay import one_sided

Path = TypeVar("Path", Route, Replay)


def _named(system: System, solution: Solution, times: Array, x: Array, u: Array) -> dict[str, Any]:
    equations, values = system.graphs.equations, by_name(system, solution, x)
    values |= {control.name: own for control, own in zip(equations.controls, u.T, strict=True)}
    stated = system.problem.equations.controls
    solved = system.graphs.outputs(one_sided(system, times)[:, None], x, u, system.p)[0]
    outputs = {name: own for (name, _), own in zip(equations.outputs, solved.T, strict=True)}
    return {
        "states": {state.name: values[state.name] for state in equations.states},
        "controls": {control.name: values[control.name] for control in stated if not control.algebraic},
        "outputs": outputs | {control.name: values[control.name] for control in stated if control.algebraic},
    }


def _statics(system: System, solution: Solution, first: Array) -> dict[str, float]:
    stated, values = system.problem.equations, by_name(system, solution, first)
    end = float(real_times(system, solution, solution.knots)[-1])
    statics = {variable.name: float(values[variable.name]) for variable in stated.statics}
    return statics | ({stated.end_name: end} if stated.end_name else {})


def _counted(system: System, x: Array) -> float:
    """The part of the solvers' running cost that the model adds up in its states."""
    gained = dict(zip((variable.name for variable in system.graphs.variables), x[-1] - x[0], strict=True))
    return float(sum(weight * gained[name] for name, weight in system.counted.items()))


def _with_current_costates(route: Route, discount: float) -> Route:
    if not discount:
        return route
    growth = np.exp(np.minimum(discount * (route.time - route.time[0]), MOST_EFOLDINGS))
    return replace(route, current_costates={name: lam * growth for name, lam in route.costates.items()})


def discount_of(problem: Problem) -> float:
    return max(problem.discount_rate, 0.0)


def _route(system: System, solution: Solution, method: str, own_times: Array, shown_times: Array) -> Route:
    graphs, equations = system.graphs, system.graphs.equations
    x, u, lam = (curve.sampled(own_times) for curve in (solution.x, solution.u, solution.lam))
    x[0] = system.first_state(x[0])
    u, sided = system.as_stated(u), one_sided(system, own_times)
    f, running, _ = system.point(sided, x, u)
    costates, names = system.stated_costates(own_times, lam), [state.name for state in equations.states]
    hamiltonian = (running + (lam * f).sum(axis=1)) * system.weight(own_times)
    return Route(
        time=shown_times,
        **_named(system, solution, own_times, x, u),
        method=method,
        objective=graphs.sign * solution.objective + 0.0,
        running_cost=graphs.sign * solution.running - _counted(system, x) + 0.0,
        costates=dict(zip(names, costates.T, strict=False)),
        hamiltonian=graphs.sign * hamiltonian / stretch(system, solution, sided),
        statics=_statics(system, solution, x[0]),
        elements=len(solution.knots) - 1,
        error_estimate=solution.error if np.isfinite(solution.error) else None,
    )


def _replay(system: System, route: Replayable) -> Replay | None:
    replayed = route.replayed
    if replayed.run is None:
        return None
    run, sign = replayed.run, system.graphs.sign
    return Replay(
        time=real_times(system, route.solution, run.time),
        **_named(
            system, route.solution, run.time, run.x, system.as_stated(run.u) if system.angles else run.u
        ),
        objective=sign * replayed.objective + 0.0,
        running_cost=sign * float(run.cost[-1]) - _counted(system, run.x) + 0.0,
        max_state_error=replayed.state_error.value,
        max_violation=replayed.violation.value,
        restarts=replayed.restarts,
    )


def _with_end_jumps(path: Path, system: System, solution: Solution) -> Path:
    """With a row before the events at the start and one after those at the end, under the nearest control."""
    start, end = real_times(system, solution, solution.knots[[0, -1]])
    events = occurrences(system, solution) if has_end_events(system) else ()
    first: list[Mapping[str, float]] = [event.before for event in events[:1] if event.time == start]
    last: list[Mapping[str, float]] = [event.after for event in events[-1:] if event.time == end]
    if not (first or last):
        return path
    rows = np.array([*[0] * len(first), *range(len(path.time)), *[-1] * len(last)])
    changes: dict[str, Any] = {}
    for name, value in vars(path).items():
        if isinstance(value, np.ndarray):
            changes[name] = value[rows]
        elif name in ("states", "controls", "outputs", "costates"):
            changes[name] = {key: series[rows] for key, series in value.items()}
    for row, states in (*((0, own) for own in first), *((-1, own) for own in last)):
        for name, value in states.items():
            changes["states"][name][row] = value
    if "costates" in changes:
        for row, outer, new in zip((0, -1), outer_costates(system, solution), (first, last), strict=True):
            for series, value in zip(changes["costates"].values(), outer, strict=True) if new else ():
                series[row] = value
    return replace(path, **changes)


def _arcs(system: System, solution: Solution) -> dict[str, tuple[Arc, ...]]:
    assert solution.structure is not None
    found = {
        control.name: control_arcs(system.graphs, solution.structure, j)
        for j, control in enumerate(system.graphs.equations.controls)
        if not control.algebraic
    } | held_arcs(system, solution)
    return {
        name: tuple(
            Arc(kind, *real_times(system, solution, np.array(ends)).tolist()) for kind, *ends in found[name]
        )
        for name in (control.name for control in system.problem.equations.controls)
        if name in found
    }


def as_result(system: System, evidence: Evidence, driver: str, method: str) -> ResultData:
    equations = system.graphs.equations
    best, direct, indirect = evidence.best, evidence.direct, evidence.indirect
    bounds = list(zip(equations.controls, system.u_lower.tolist(), system.u_upper.tolist(), strict=True))
    for angle in system.angles:
        bounds[angle.index] = equations.controls[angle.index], angle.lower, angle.upper
    bounds += [(control, *system.problem.bounds(control)) for control in system.problem.equations.held]
    result = ResultData(
        name=system.problem.name,
        verdict=evidence.verdict,
        reason=evidence.reason,
        sense=equations.sense or "minimize",
        optimality=evidence.shown,
        solver=driver if driver and (direct or not indirect) else None,
        checks=evidence.checks,
        discount=discount_of(system.problem),
        control_bounds={c.name: (lower, upper) for c, lower, upper in bounds if not c.algebraic},
    )
    if best is None:
        return result
    how = "forward-backward sweep" if method == "sweep" else "boundary-value solve"
    first = direct or best
    collocation = f"{first.solution.scheme.name} collocation"
    times, knots = (real_times(system, best.solution, t) for t in (best.times, best.solution.knots))

    def route(own: Replayable | None, method: str) -> Route | None:
        if own is None:
            return None
        found = _with_end_jumps(_route(system, own.solution, method, own.times, times), system, own.solution)
        return _with_current_costates(found, result.discount)

    def replay(own: Replayable | None) -> Replay | None:
        path = _replay(system, own) if own else None
        return _with_end_jumps(path, system, own.solution) if own and path else None

    edges = {name: real_times(system, best.solution, own) for name, own in hold_edges(system).items()}
    return replace(
        result,
        objective=system.graphs.sign * best.solution.objective + 0.0,
        final_time=float(knots[-1]),
        direct=route(direct, collocation),
        indirect=route(indirect, how),
        replay=replay(first),
        indirect_replay=replay(indirect) if direct else None,
        arcs=_arcs(system, best.solution),
        events=occurrences(system, best.solution),
        holds={name: tuple(own.tolist()) for name, own in edges.items()},
        sensitivities=sensitivities(system, best.solution),
        mesh=tuple(real_times(system, direct.solution, direct.solution.knots).tolist()) if direct else (),
    )
