"""What a direct solution says about the problem, for a user who wonders why it is not verified.

A diagnosis is named only after a test of its own. Otherwise the reason gives what was seen.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import product

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import OutOfWork
from bolza.formulations.chattering import signs_of_chattering
from bolza.formulations.direct.collocation import Collocation, NoSolution
from bolza.problem.solution import Solution
from bolza.solving.search import Search
from bolza.verification.necessary import Conditions

_NEGLIGIBLE = 1e-6  # of the cost's scale
_ABNORMAL = 1e4  # times the cost's scale: what it is worth to ease an end condition
_SPIKE = 10.0  # times a control's mean magnitude
_FURTHER = 1e-3  # of an end condition's scale
_TESTING = 2.0  # units of work


def obstacle(search: Search, direct: Solution) -> str:
    """A clause that names a known obstacle to the indirect route, or nothing."""
    system = search.system
    conditions, scales = Conditions(system, direct), direct.scales
    stake = (np.abs(conditions.lam) * scales.x).max(axis=1) + np.abs(conditions.running) * scales.span
    if not (stake > _NEGLIGIBLE * scales.cost).any():
        return "the costates are zero, so the conditions single out no control"

    collocation = search.collocation.within(search.budget.share(search.sized(_TESTING)))
    # A plainer control has smaller multipliers and lower spikes than the last one that was refined.
    solutions = dict.fromkeys((collocation.memory.latest or direct, direct))
    for test, solution in product((_edge_of_reach, _impulse), solutions):
        with suppress(NoSolution, OutOfWork, OutOfTime):
            if cause := test(collocation, solution):
                return cause
    return signs_of_chattering(system, direct, conditions.mu)


def _edge_of_reach(collocation: Collocation, direct: Solution) -> str:
    """An end condition with a huge multiplier is moved a little further, where it must be out of reach."""
    system, scales = collocation.system, direct.scales
    worth = np.abs(direct.nu) * scales.psi * system.graphs.goals
    if worth.max(initial=0.0) <= _ABNORMAL * scales.cost:
        return ""
    row = int(worth.argmax())
    past = _FURTHER * scales.psi * np.sign(direct.nu) * (np.arange(len(worth)) == row)
    nearest = collocation.nearest_feasible(direct, 1e-8, past=past)
    psi = system.ends(nearest.x(system.start), nearest.x(nearest.end), nearest.end)[1] + past
    if (system.graphs.end_excess(psi) / scales.psi).max() < _FURTHER / 2:
        return ""
    label = system.graphs.conditions[row].label
    return f"{label} lies on the very edge of what can be reached, where the costate has no finite value"


def _impulse(collocation: Collocation, direct: Solution) -> str:
    """A spike in a control must go on growing in proportion as the elements under it shrink."""
    system, u = collocation.system, np.abs(direct.u(direct.times))
    unbounded = (np.isinf(system.u_lower) | np.isinf(system.u_upper)) & ~system.graphs.slack
    for j in np.flatnonzero(unbounded & (u.max(axis=0) > _SPIKE * (direct.weights @ u) / direct.scales.span)):
        solution, spike = direct, u[:, j]
        for _ in range(2):
            solution = collocation.zoomed(solution, time := solution.times[spike.argmax()])
            before, spike = spike, np.abs(solution.u(solution.times)[:, j])
            if spike.max() < 2 * before.max():
                break
        else:
            name = system.graphs.equations.controls[j].name
            return f"{name} tends to an impulse at t = {time:.3g}, which no control can be: give it bounds"
    return ""
