"""From solutions in the solvers' form to routes and replays in the user's names and signs."""

from __future__ import annotations

from typing import Any

import numpy as np

from bolza.formulations.direct.error import violations
from bolza.formulations.grading import subdivide
from bolza.formulations.solution import Solution
from bolza.formulations.structure import control_arcs
from bolza.problem.compile import Array
from bolza.problem.system import System
from bolza.simulation.curve import Curve
from bolza.verification.outcome import Arc, Replay, Route
from bolza.verification.replay import Replayed, one_sided

SAMPLES = 400  # at least so many across the horizon, so that straight lines between them draw well
_VISIBLE_JUMP = 1e-5
_VISIBLE_EXCESS = 1e-8


def sample_times(system: System, solution: Solution) -> Array:
    """The knots, points between them, and the peak of any violation of a constraint.

    A knot stands twice where the control or the costate jumps.
    """
    knots, scales = solution.knots, solution.scales
    times = subdivide(
        knots, np.maximum(np.diff(knots) / scales.span * SAMPLES, 3 if len(knots) < SAMPLES else 2)
    )
    u, lam = (curve.within(np.array([0.0, 1.0])) for curve in (solution.u, solution.lam))
    jumps = (np.abs(u[1:, 0] - u[:-1, 1]) > _VISIBLE_JUMP * scales.u).any(axis=1)
    jumps |= (np.abs(lam[1:, 0] - lam[:-1, 1]) > 100 * _VISIBLE_JUMP * scales.costate(lam)).any(axis=1)
    if system.graphs.constraints:
        excess, when = violations(system, solution)
        peaks = when[excess.argmax(axis=0), np.arange(excess.shape[1])][excess.max(axis=0) > _VISIBLE_EXCESS]
        times = np.union1d(times, peaks[np.abs(peaks[:, None] - times).min(axis=1) > 1e-9 * scales.span])
    return np.sort(np.append(times, np.union1d(knots[1:-1][jumps], system.breakpoints(solution.end))))


def matching_times(times: Array, source: Solution, target: Solution) -> Array:
    """The times of one solution, moved by the hair's breadth that puts its junctions on another's."""
    ends = [s.knots[[0, -1]] for s in (source, target)]
    if source.structure and target.structure and len(source.structure.times) == len(target.structure.times):
        junctions = [np.array(s.times) for s in (source.structure, target.structure)]
        if np.abs(junctions[0] - junctions[1]).max() < 1e-6 * source.scales.span:
            ends = junctions
    moved = np.clip(np.interp(times, ends[0], ends[1]), *target.knots[[0, -1]])
    return np.maximum.accumulate(moved)  # rounding can turn two neighbours round


def _sampled(curve: Curve, times: Array) -> Array:
    values, second = curve(times), np.append(False, np.diff(times) == 0)
    values[second] = curve(times[second], "right")
    return values


def _named(system: System, times: Array, x: Array, u: Array) -> dict[str, Any]:
    equations = system.graphs.equations
    controls = {c.name: (c.algebraic, values) for c, values in zip(equations.controls, u.T, strict=True)}
    solved = system.graphs.outputs(one_sided(system, times)[:, None], x, u, system.p)[0]
    outputs = {name: values for (name, _), values in zip(equations.outputs, solved.T, strict=True)}
    return {
        "states": {s.name: values for s, values in zip(equations.states, x.T, strict=False)},
        "controls": {name: values for name, (algebraic, values) in controls.items() if not algebraic},
        "outputs": outputs | {name: values for name, (algebraic, values) in controls.items() if algebraic},
    }


def as_route(system: System, solution: Solution, method: str, own_times: Array, shown_times: Array) -> Route:
    graphs, equations = system.graphs, system.graphs.equations
    x, u, lam = (_sampled(curve, own_times) for curve in (solution.x, solution.u, solution.lam))
    x[0] = np.where(np.isnan(system.initial), x[0], system.initial)
    u = np.clip(u, system.u_lower, system.u_upper)
    f, running, _ = system.point(one_sided(system, own_times), x, u)
    return Route(
        time=shown_times,
        **_named(system, own_times, x, u),
        method=method,
        objective=graphs.sign * solution.objective + 0.0,
        running_cost=graphs.sign * solution.running + 0.0,
        costates={s.name: graphs.sign * values for s, values in zip(equations.states, lam.T, strict=False)},
        hamiltonian=graphs.sign * (running + (lam * f).sum(axis=1)),
        statics={
            v.name: float(value)
            for v, value in zip(equations.statics, x[0, len(equations.states) :], strict=True)
        },
        elements=len(solution.knots) - 1,
        error_estimate=solution.error if np.isfinite(solution.error) else None,
    )


def as_replay(system: System, replayed: Replayed | None) -> Replay | None:
    if replayed is None or replayed.run is None:
        return None
    run, sign = replayed.run, system.graphs.sign
    return Replay(
        time=run.time,
        **_named(system, run.time, run.x, run.u),
        objective=sign * replayed.objective + 0.0,
        running_cost=sign * float(run.cost[-1]) + 0.0,
        max_state_error=replayed.state_error.value,
        max_violation=replayed.violation.value,
        restarts=replayed.restarts,
    )


def as_arcs(system: System, solution: Solution) -> dict[str, tuple[Arc, ...]]:
    assert solution.structure is not None
    return {
        control.name: tuple(Arc(*arc) for arc in control_arcs(system.graphs, solution.structure, j))
        for j, control in enumerate(system.graphs.equations.controls)
        if not control.algebraic
    }
