"""What a direct solution says about the problem, for a user who wonders why it is not verified."""

from __future__ import annotations

import numpy as np

from bolza.formulations.chattering import signs_of_chattering
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.necessary import Conditions

_NEGLIGIBLE = 1e-6  # of the cost's scale
_ABNORMAL = 1e4  # times the cost's scale: what it is worth to ease an end condition
_SPIKE = 10.0  # times a control's mean magnitude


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

    worth = np.abs(direct.nu) * scales.psi * [not c.given for c in system.graphs.conditions]
    if worth.max(initial=0.0) > _ABNORMAL * scales.cost:
        label = system.graphs.conditions[int(worth.argmax())].label
        return f"{label} lies on the very edge of what can be reached, where the costate has no finite value"

    u = np.abs(direct.u(direct.times))
    unbounded = np.isinf(system.u_lower) | np.isinf(system.u_upper)
    for j in np.flatnonzero(unbounded & (u.max(axis=0) > _SPIKE * (direct.weights @ u) / scales.span)):
        name, time = conditions.controls[j], direct.times[u[:, j].argmax()]
        return f"{name} tends to an impulse at t = {time:.3g}, which no control can be: give it bounds"

    if cause := signs_of_chattering(system, direct, conditions.mu):
        return cause
    weights = [np.abs(system.point(t[[k]], conditions.x[:1], scales.u[None] / 2)[1][0]) for k in (0, -1)]
    if weights[1] < _NEGLIGIBLE * weights[0]:
        last = t[matters[-1]]
        return f"discounting leaves the time after t = {last:.3g} almost no weight: shorten the horizon"
    return ""
