"""Steady states in the user's names and signs, and the turnpike of a finite horizon."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bolza.formulations.indirect.steady import SteadyStates
from bolza.problem.autonomy import still_in_time
from bolza.problem.compile import Array
from bolza.problem.endless import settling_among
from bolza.problem.solution import Solution
from bolza.problem.steady_state import SteadyKind, SteadyState, Turnpike
from bolza.problem.structure import kinds, runs
from bolza.problem.system import System
from bolza.problem.tail import Steady

_NEAR = 1e-2  # of a state's travel
_LEAST_STAY = 0.1  # of the horizon


def in_user_terms(system: System, steady: Steady, time: float, cost: float | None = None) -> SteadyState:
    graphs, stated = system.graphs, system.problem.equations
    own = [(i, state.name) for i, state in enumerate(stated.states) if steady.settling[i]]
    controls = list(zip(graphs.equations.controls, system.as_stated(steady.u.copy()).tolist(), strict=True))
    solved = graphs.outputs(time, steady.x, steady.u, system.p)[0][0].tolist()
    outputs = {name: value for (name, _), value in zip(graphs.equations.outputs, solved, strict=True)}
    active = frozenset(np.flatnonzero(steady.active).tolist())
    kind: SteadyKind = "bound" if (steady.active & ~graphs.equality).any() else "interior"
    return SteadyState(
        states={name: float(steady.x[i] + system.datum[i]) + 0.0 for i, name in own},
        controls={control.name: value + 0.0 for control, value in controls if not control.algebraic},
        costates={name: graphs.sign * float(steady.lam[i]) + 0.0 for i, name in own},
        outputs=outputs | {control.name: value for control, value in controls if control.algebraic},
        running=graphs.sign * steady.running + 0.0,
        kind="singular" if "singular" in kinds(graphs, active) else kind,
        stability=steady.stability,
        eigenvalues=tuple(steady.rates.tolist()),
        objective=None if cost is None else graphs.sign * cost + 0.0,
    )


def turnpike(system: System, solution: Solution, discount: float) -> Turnpike | None:
    """The saddle that a solution stays near for a tenth of its horizon, where the problem is autonomous."""
    equations = system.problem.equations
    settling = settling_among(system.graphs.variables, equations)
    if system.standard or discount != system.discount or not settling.any():
        return None
    t = np.linspace(system.start, solution.end, 401)
    x = solution.x(t)
    travel = np.maximum(np.ptp(x, axis=0), 1e-3 * solution.scales.x)
    reach = int(_LEAST_STAY * len(t))
    moved = (np.abs(x[reach:] - x[:-reach]) / travel)[:, settling].max(axis=1)
    middle = int(moved.argmin()) + reach // 2
    if moved.min() > 2 * _NEAR or still_in_time(equations, system.problem.values, t[middle]):
        return None
    point = (curve(t[middle]) for curve in (solution.x, solution.u, solution.lam, solution.mu))
    steady = SteadyStates(system, solution.scales, t[middle], settling).near(*point)
    if not steady or steady.stability != "saddle" or steady.neutral:
        return None
    from scipy.optimize import brentq

    def beyond(times: ArrayLike) -> Array:
        return np.asarray((np.abs(solution.x(times) - steady.x) / travel)[..., settling].max(axis=-1) - _NEAR)

    for near, first, last in runs(beyond(t) <= 0):
        if near and first <= middle < last and last - first >= reach:
            start = brentq(beyond, t[first - 1], t[first]) if first else t[0]
            end = brentq(beyond, t[last - 1], t[last]) if last < len(t) else t[-1]
            return Turnpike(in_user_terms(system, steady, t[middle]), float(start), float(end))
    return None
