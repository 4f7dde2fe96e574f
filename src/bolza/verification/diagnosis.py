"""What a direct solution says about the problem, for a user who wonders why it is not verified."""

from __future__ import annotations

import numpy as np

from bolza.formulations.detection import jumping_controls
from bolza.formulations.indirect.necessary import Conditions
from bolza.formulations.solution import Solution
from bolza.formulations.structure import control_arcs
from bolza.problem.system import System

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

    if cause := _chatter(system, direct, conditions):
        return cause
    weights = [np.abs(system.point(t[[k]], conditions.x[:1], scales.u[None] / 2)[1][0]) for k in (0, -1)]
    if weights[1] < _NEGLIGIBLE * weights[0]:
        last = t[matters[-1]]
        return f"discounting leaves the time after t = {last:.3g} almost no weight: shorten the horizon"
    return ""


def _chatter(system: System, direct: Solution, conditions: Conditions) -> str:
    graphs, structure = system.graphs, direct.structure
    assert structure is not None
    for c in np.flatnonzero(~graphs.equality & (conditions.mu > 1e-3 * direct.scales.mu).any(axis=0)):
        if graphs.order[c] + graphs.linear[graphs.reach[c]].all() > 2:
            return (
                f"the control reaches {conditions.labels[c]} only through {graphs.order[c]} derivatives, "
                "and an optimum usually touches such a constraint infinitely often before it stays on it"
            )
    for j, name in enumerate(conditions.controls):
        arcs = control_arcs(graphs, structure, j)
        for ordered in (arcs, arcs[::-1]):
            for *bangs, (kind, _, _) in zip(ordered, ordered[1:], ordered[2:], strict=False):
                lengths = [end - start for law, start, end in bangs if law in ("lower", "upper")]
                if kind == "singular" and len(lengths) == 2 and lengths[1] < 0.9 * lengths[0]:
                    return f"{name} switches ever faster beside its singular arc, so it probably chatters"
        if len(arcs) > 6 and jumping_controls(system, direct)[j] and not graphs.linear[j]:
            return f"H is not convex in {name}, and faster switching does better, so it probably chatters"
    return ""
