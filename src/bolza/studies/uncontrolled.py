"""What the system does when nobody acts."""

from __future__ import annotations

import numpy as np

from bolza.errors import BolzaError
from bolza.problem.curve import Curve
from bolza.problem.problem import Problem
from bolza.problem.system import System
from bolza.simulation.integrate import Run, integrate
from bolza.solving.result_data import Route, Trajectory

# This trajectory is only drawn, so it gets modest accuracy and little patience.
_RTOL = 1e-9
_MAX_EVALUATIONS = 1_000_000
_MAX_STEPS = 5_000
_SAMPLES = 400
_STRETCHES = 40


def uncontrolled(problem: Problem, route: Route | None) -> Trajectory | None:
    """The states under idle controls, from the route's start and over its horizon.

    The trajectory stops early where the states blow up. It is None where there is no control to leave out,
    no symbolic reading, or no known start.
    """
    if problem.reading is None or all(control.algebraic for control in problem.reading.controls):
        return None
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

    control = Curve.constant(times[0], times[-1], system.idle_control())
    size = None
    runs: list[Run] = []
    for rows in np.array_split(np.arange(1, len(times)), _STRETCHES):
        stretch = times[rows[0] - 1 : rows[-1] + 1]
        try:
            runs.append(
                integrate(system, stretch, state, control, rtol=_RTOL, size=size, max_steps=_MAX_STEPS)
            )
        except BolzaError:
            break
        state = runs[-1].x[-1]
        control = Curve.constant(times[0], times[-1], runs[-1].u[-1])  # carries the algebraic variables on
        peak = np.append(np.abs(runs[0].x).max(axis=0), np.abs(runs[0].cost).max())
        size = 1e-3 * np.where(peak > 0, peak, 1.0)
        if sum(run.evaluations for run in runs) > _MAX_EVALUATIONS:
            break
    if not runs:
        return None
    x, u = (np.vstack([getattr(runs[0], key)[:1], *(getattr(run, key)[1:] for run in runs)]) for key in "xu")
    controls = problem.reading.controls
    return Trajectory(
        time=times[: len(x)],
        states={state.name: values for state, values in zip(problem.reading.states, x.T, strict=False)},
        controls={c.name: values for c, values in zip(controls, u.T, strict=True) if not c.algebraic},
    )
