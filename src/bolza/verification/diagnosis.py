"""What a direct solution says about the problem, for a user who wonders why it is not verified."""

from __future__ import annotations

import numpy as np

from bolza.formulations.indirect.necessary import Conditions
from bolza.formulations.solution import Solution
from bolza.problem.system import System

_NEGLIGIBLE = 1e-6  # of the cost's scale
_SPIKE = 20.0  # times a control's mean magnitude


def likely_cause(system: System, direct: Solution) -> str:
    """A clause that names a known obstacle to the indirect route, or nothing."""
    conditions, scales = Conditions(system, direct), direct.scales
    t, n = conditions.t, system.n
    effects = np.abs(conditions.f_slopes[..., n:]).max(axis=(0, 1), initial=0.0)
    effects += np.abs(conditions.running_slopes[:, 0, n:]).max(axis=0)
    for j in np.flatnonzero((effects == 0) & system.graphs.linear):
        return (
            f"{conditions.controls[j]} has no effect on the states or the cost, so any value of it is optimal"
        )

    stake = (np.abs(conditions.lam) * scales.x).max(axis=1) + np.abs(conditions.running) * scales.span
    matters = np.flatnonzero(stake > _NEGLIGIBLE * scales.cost)
    if not len(matters):
        return "the costates are zero, so the conditions single out no control: many are probably optimal"

    u = np.abs(direct.u(direct.times))
    mean = direct.weights @ u / scales.span
    unbounded = np.isinf(system.u_lower) | np.isinf(system.u_upper)
    for j in np.flatnonzero(unbounded & system.graphs.linear & (u.max(axis=0) > _SPIKE * mean)):
        name, time = conditions.controls[j], direct.times[u[:, j].argmax()]
        return f"{name} tends to an impulse at t = {time:.3g}, which no control can be: give it bounds"

    if t[-1] - t[matters[-1]] > 0.05 * scales.span:
        return (
            f"after t = {t[matters[-1]]:.3g} the objective hardly depends on the control, as under heavy "
            "discounting, and a shorter horizon is likely to verify"
        )
    return ""
