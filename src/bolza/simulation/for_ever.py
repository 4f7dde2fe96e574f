"""A policy on an infinite horizon: runs of doubling length, until the objective settles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bolza.problem.infinite import until, well_beyond
from bolza.problem.problem import Problem
from bolza.simulation.controls import ControlSpec
from bolza.simulation.simulate import Simulated, simulate_problem

_LIFETIMES = 12  # in units of 1/δ: the first run leaves out e^-12 of a steady cost, and the second e^-24
_DOUBLINGS = 3, 14  # at most, with and without discounting
_SETTLED = 1e-8  # relative change of the objective over a doubling; the integrator's error is well below
_AT_REST = 1e-5  # relative to its largest value: the range of a state over the last quarter of a run


@dataclass(frozen=True, kw_only=True, eq=False)
class Settled(Simulated):
    """The longest run. If its objective did not settle, it has none, and `doubt` says so."""

    limit: Mapping[str, float]  # of the states that came to rest
    doubt: str = ""


def for_ever(problem: Problem, control: ControlSpec, *, points: int) -> Settled:
    """Final conditions are limits, so a run that misses only those is lengthened too."""
    start, end = problem.number(problem.equations.start), well_beyond(problem, _LIFETIMES)
    discounted = end != well_beyond(problem, 2 * _LIFETIMES)
    run = simulate_problem(until(problem, end, limits=True), control, points=points)
    for _ in range(_DOUBLINGS[not discounted]):
        earlier, end = run, start + 2 * (end - start)
        run = simulate_problem(until(problem, end, limits=True), control, points=points)
        before, now = earlier.objective or 0.0, run.objective or 0.0
        settled = math.isclose(before, now, rel_tol=_SETTLED)
        if any(v.first < end for v in run.violations) or (settled and not run.violations):
            break
    late = run.time >= start + 0.75 * (end - start)
    limit = {
        name: float(values[-1])
        for name, values in run.states.items()
        if np.ptp(values[late]) <= _AT_REST * np.abs(values).max()
    }
    if settled:
        return Settled(**vars(run), limit=limit)
    doubt = (
        f"its objective does not settle: it is {before:.8g} at t = {earlier.final_time:g}, "
        f"and {now:.8g} at t = {end:g}"
    )
    return Settled(**vars(run) | {"objective": None}, limit=limit, doubt=doubt)
