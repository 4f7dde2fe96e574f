"""What the system does when nobody acts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bolza.errors import BolzaError
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.definitions import defined
from bolza.problem.infinite import until, well_beyond
from bolza.problem.problem import Problem
from bolza.problem.system import System
from bolza.simulation.events import Course
from bolza.simulation.integrate import Run, integrate
from bolza.simulation.schedule import Schedule, choices, with_kinks
from bolza.solving.result_data import Route, Trajectory

# This trajectory is only drawn, so it gets modest accuracy and little patience.
_RTOL = 1e-9
_MAX_EVALUATIONS = 1_000_000
_MAX_STEPS = 5_000
_SAMPLES = 400
_STRETCHES = 40


def uncontrolled(problem: Problem, route: Route | None) -> Trajectory | None:
    """The states under idle controls and choices, from the route's start and over its horizon.

    The trajectory stops early where the states blow up. It is None where there is no control to leave out,
    no symbolic reading, or no known start.
    """
    reading = problem.reading
    if reading is None or (all(control.algebraic for control in reading.controls) and not choices(reading)):
        return None
    if reading.endless:
        problem = until(problem, float(route.time[-1]) if route else well_beyond(problem))
    system = System(problem)
    names = [variable.name for variable in system.graphs.variables]
    state, times = system.initial, np.linspace(system.start, system.end, _SAMPLES + 1)
    if route is not None:
        first = {**route.statics, **{name: values[0] for name, values in route.states.items()}}
        state = np.array([first.get(name, np.nan) for name in names])
        graded = route.time[:: max(1, len(route.time) // _SAMPLES)]  # dense in any boundary layer
        times = np.union1d(np.linspace(route.time[0], route.time[-1], _SAMPLES + 1), graded)
    if not np.isfinite(state).all() or len(times) < _STRETCHES:
        return None

    statics = {v.name: float(state[i]) for i, v in enumerate(reading.statics, len(reading.states))}
    runs: list[Run] = []
    with suppress(BolzaError):
        schedule = Schedule(problem, statics, float(times[-1]))
        course = Course(System(with_kinks(problem, statics)), schedule, {})
        for run in _stretches(course, times, state):
            runs.append(run)
    if not any(len(run.time) > 1 for run in runs):
        return None
    time, x, u = (np.concatenate([getattr(run, key) for run in runs]) for key in ("time", "x", "u"))
    path = Trajectory(
        time=time,
        states={state.name: values for state, values in zip(reading.states, x.T, strict=False)},
        controls={c.name: values for c, values in zip(reading.controls, u.T, strict=True) if not c.algebraic},
    )
    series = {**path.states, **{c.name: values for c, values in zip(reading.controls, u.T, strict=True)}}
    return replace(
        path, definitions=defined(problem, time, series, {**(route.statics if route else {}), **statics})
    )


def _stretches(course: Course, times: Array, state: Array) -> Iterator[Run]:
    """The run in pieces, so that those before a blow-up are kept. A time stands twice only at an event."""
    system, due = course.system, course.schedule.due
    start, end = times[[0, -1]].tolist()
    times = np.union1d(course.schedule.clear_of(times), [start, *due, end])
    cuts = np.union1d([rows[-1] for rows in np.array_split(times, _STRETCHES)], [start, *due]).tolist()
    u, size, evaluations = system.idle_control(), None, 0
    if start in due:
        yield Run(times[:1], state[None], u[None], np.zeros(1))
    for left, right in pairwise(cuts):
        stretch, control = times[(times >= left) & (times <= right)], Curve.constant(start, end, u)
        state = course.passed(left, state, u)
        run = integrate(system, stretch, state, control, rtol=_RTOL, size=size, max_steps=_MAX_STEPS)
        new = slice(0 if left == start or left in due else 1, None)
        yield Run(run.time[new], run.x[new], run.u[new], run.cost[new])
        state, u = run.x[-1], run.u[-1]  # u carries the algebraic variables on
        if size is None:
            peak = np.append(np.abs(run.x).max(axis=0), np.abs(run.cost).max())
            size = 1e-3 * np.where(peak > 0, peak, 1.0)
        if (evaluations := evaluations + run.evaluations) > _MAX_EVALUATIONS:
            return
    if end in due:
        yield Run(times[-1:], course.passed(end, state, u)[None], u[None], np.zeros(1))
