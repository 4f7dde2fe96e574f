"""The boundary-value solve with no direct solution to start from.

With every inequality smoothed by a barrier, the conditions are one smooth arc. Following its solution
as the barrier shrinks reveals the structure, which is then solved exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bolza.formulations.budget import Budget
from bolza.formulations.detection import read_structure
from bolza.formulations.indirect.bvp import BoundaryValueProblem
from bolza.formulations.indirect.law import NoExtremal
from bolza.problem.coinciding_limits import equalities
from bolza.problem.curve import Curve, element_times
from bolza.problem.grading import regrade
from bolza.problem.scheme import scheme
from bolza.problem.solution import Extremal, Solution
from bolza.problem.structure import Structure
from bolza.problem.system import System
from bolza.solving.arc_search import find_extremal
from bolza.verification.tolerances import Tolerances

_FIRST_BARRIERS = (0.1, 10.0)
_READ_BELOW = 2e-3
_LAST_BARRIER = 1e-8
_PATH_ERROR = 1e-5
_ITERATIONS = 80  # from a poor guess, most Newton steps are damped


def solve_unaided(
    system: System, guesses: Iterable[Solution], tolerances: Tolerances, budget: Budget
) -> Extremal:
    """An extremal from the first guess that leads to one."""
    reason = None
    for guess in guesses:
        try:
            for smoothed in _barrier_path(system, guess, budget):
                try:
                    return find_extremal(
                        system, smoothed, _structure(system, smoothed), tolerances, budget, tries=4
                    )
                except NoExtremal as failure:
                    reason = failure
        except NoExtremal as failure:
            reason = reason or failure
    raise NoExtremal(f"from a simulated guess, {reason}")


def _barrier_path(system: System, guess: Solution, budget: Budget) -> Iterator[Solution]:
    """Solutions for ever smaller barriers, once these are small enough to show the arcs."""
    equal, soft = equalities(system)

    def solve(start: Solution, barrier: float, iterations: int) -> Solution:
        whole = Structure.blank(system.start, start.end, system.breakpoints(start.end))
        problem = BoundaryValueProblem(
            system, start, whole.painted(system.start, start.end, on=equal), soft, barrier
        )
        return replace(problem.solve(_PATH_ERROR, budget, iterations).solution, scales=start.scales)

    if not soft:
        yield solve(guess, 0.0, _ITERATIONS)
        return
    for barrier in _FIRST_BARRIERS:
        try:
            solution = solve(guess, barrier, _ITERATIONS)
            break
        except NoExtremal:
            if barrier == _FIRST_BARRIERS[-1]:
                raise
    factor, read = 5.0, 10 * _READ_BELOW
    while barrier > _LAST_BARRIER:
        try:
            solution = solve(solution, barrier / factor, 25)
        except NoExtremal:
            if factor < 1.3:
                raise
            factor = np.sqrt(factor)
            continue
        barrier, factor = barrier / factor, min(factor**1.5, 10.0)
        if barrier <= read / 9:
            read = barrier
            yield solution


def _structure(system: System, smoothed: Solution) -> Structure:
    """Read the arcs on an even mesh, on which a switch is as sharp as in a direct solution."""
    edges = [system.start, *system.breakpoints(smoothed.end), smoothed.end]
    knots, rule = regrade(smoothed.knots[[0, -1]], np.array([40.0]), edges), scheme("legendre", 2)
    knots = system.resolving_pulses(knots)
    times = element_times(knots, rule.tau)
    x, u, lam, mu = (curve(times) for curve in (smoothed.x, smoothed.u, smoothed.lam, smoothed.mu))
    g = system.point(times.ravel(), x.reshape(times.size, -1), u.reshape(times.size, -1))[2].reshape(mu.shape)
    curves: dict[str, Any] = {
        name: Curve.through(knots, rule.tau, values)
        for name, values in {"x": x, "u": u, "lam": lam, "mu": mu}.items()
    }
    active = -g / smoothed.scales.g < np.minimum(mu / smoothed.scales.mu, 0.05)
    return read_structure(system, replace(smoothed, **curves, scheme=rule, active=active))
