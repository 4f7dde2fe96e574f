"""Leaving a saddle: steps along a direction of negative curvature, as starts for another solve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bolza.problem.curve import Curve
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.solving.search import INDIRECT_WORK, Search, optional
from bolza.verification.judge import Evidence
from bolza.verification.second_order import Direction, curvature

# The greatest relative change of a state, a control or a switching time. A long step gets clear of the
# saddle on a coarse mesh, and a short one finds a minimum that lies close by.
_STEPS = (0.5, -0.5, 0.05, -0.05)
_CLEARLY = 1e-3  # the negative curvature that the rough multipliers of a direct solution cannot explain


def starts_below(search: Search, evidence: Evidence) -> Iterator[Solution]:
    """First solutions from steps downhill. There are none where the second variation shows no such way."""
    system, direction = search.system, evidence.descent
    if not evidence.best:
        return
    solution = evidence.best.solution
    if not evidence.indirect and solution.structure:
        rough = curvature(system, solution, search.tolerances)
        direction = rough.direction if rough.least < -_CLEARLY else None
    if direction is None:
        return
    collocation = search.collocation.within(search.allow(INDIRECT_WORK, "the descent from a saddle", 0.5))
    # Short of a proven saddle, a step is followed up only if it plainly pays.
    proven = bool(evidence.descent) and evidence.verdict == "not-a-minimum"
    for step in _STEPS[: 4 if proven else 2]:
        search.progress("leaving a saddle")
        with optional():
            found = collocation.near(_displaced(system, solution, direction, step), search.options.elements)
            if proven or found.objective < solution.objective - search.doubt(solution, found):
                search.indirect.raise_to(search.sized(INDIRECT_WORK / 2))
                yield found


def _displaced(system: System, solution: Solution, direction: Direction, step: float) -> Solution:
    scales, knots = solution.scales, direction.x.knots
    size_x, size_u = scales.movable_x, scales.movable_u
    t = np.union1d(knots, np.linspace(knots[0], knots[-1], 401))
    dx, du = direction.x(t), direction.u(t)
    changes = [np.abs(dx / size_x).max(), np.abs(du / size_u).mean(axis=0).max(initial=0.0)]
    step /= max(*changes, np.abs(direction.delays).max() / scales.span)
    end = solution.end + step * direction.delays[-1]
    new = np.interp(t, knots[[0, -1]], [system.start, end])
    u = step * du
    for j, switches in enumerate(direction.switches.T):
        old = np.array([system.start, *direction.knots[switches], solution.end])
        moved = np.array([system.start, *(direction.knots + step * direction.delays)[switches], end])
        u[:, j] += solution.u(np.interp(new, np.maximum.accumulate(np.clip(moved, old[0], end)), old))[:, j]
    x = np.clip(solution.x(t) + step * dx, system.x_lower, system.x_upper)
    return replace(
        solution.stretched(system.start, end),
        x=Curve.linear(new, x),
        u=Curve.linear(new, np.clip(u, system.u_lower, system.u_upper)),
        scales=replace(scales, x=size_x, u=size_u),
    )
