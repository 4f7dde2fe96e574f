"""A policy on an infinite horizon: runs of doubling length, until the objective settles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bolza.errors import SimulationError
from bolza.problem.infinite import until, well_beyond
from bolza.problem.problem import Problem
from bolza.simulation.controls import ControlSpec, ControlTable
from bolza.simulation.simulate import Simulated, simulate_problem

_LIFETIMES = 20  # in units of 1/δ: the first run leaves out e^-20 of a steady cost
_DOUBLINGS = 8
_SETTLED = 1e-8  # relative change of the objective over a doubling; the integrator's error is below that
_GROWING = 0.99  # the ratio of two successive changes from which an integral diverges, as ∫ dt/t does
_AT_REST = 1e-5  # relative to its largest value: the range of a state over the last quarter of a run


@dataclass(frozen=True, kw_only=True, eq=False)
class Settled(Simulated):
    """The longest run. If its objective did not settle, it has none, and `doubt` says so."""

    limit: Mapping[str, float]  # of the states that came to rest
    doubt: str = ""
    diverges: bool = False


def for_ever(
    problem: Problem,
    control: ControlSpec,
    points: int,
    at_least: float | None = None,
    table: ControlTable | None = None,
    size: float = 0.0,
) -> Settled:
    """The first run goes `at_least` to that time. Final conditions are limits, so they may take longer.

    An objective near zero settles relative to `size`.
    """
    start = problem.number(problem.equations.start)
    end = max(well_beyond(problem, _LIFETIMES), start if at_least is None else at_least)
    runs = [simulate_problem(until(problem, end, limits=True), control, table=table, end=end, points=points)]
    changes, settled = list[float](), False
    while len(runs) <= _DOUBLINGS and not (settled and not runs[-1].violations):
        end = start + 2 * (end - start)
        try:
            runs.append(
                run := simulate_problem(
                    until(problem, end, limits=True), control, table=table, end=end, points=points
                )
            )
        except SimulationError:
            if not changes:
                raise
            break  # a state has overflowed, and the runs so far show why
        changes.append(abs((run.objective or 0.0) - (runs[-2].objective or 0.0)))
        settled = changes[-1] <= _SETTLED * max(abs(run.objective or 0.0), size)
        if any(violation.first < end for violation in run.violations):
            break
    before, run = runs[-2:]
    late = run.time >= start + 0.75 * (run.final_time - start)
    resting = (name for name, x in run.states.items() if np.ptp(x[late]) <= _AT_REST * np.abs(x).max())
    found = Settled(**vars(run), limit={name: run.final_state[name] for name in resting})
    if settled:
        return found
    doubt = (
        f"its objective does not settle: it is {before.objective:.8g} at t = {before.final_time:g}, "
        f"and {run.objective:.8g} at t = {run.final_time:g}"
    )
    diverges = len(changes) > 1 and changes[-1] >= _GROWING * changes[-2]
    return replace(found, objective=None, doubt=doubt, diverges=diverges)
