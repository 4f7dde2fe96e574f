"""A model run forward under prescribed controls, with every limit that the run breaks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import breakpoints
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.definitions import defined
from bolza.problem.equations import Variable
from bolza.problem.events import Occurrence
from bolza.problem.infinite import until
from bolza.problem.problem import Problem
from bolza.problem.pulses import PULSE_SAMPLES
from bolza.problem.system import System
from bolza.problem.text import shorten
from bolza.simulation.controls import (
    INTERPOLATIONS,
    ControlSpec,
    ControlTable,
    control_laws,
    read_control_table,
)
from bolza.simulation.events import Course
from bolza.simulation.integrate import Run
from bolza.simulation.schedule import Schedule, choices, idle_level, with_kinks

POINTS = 1001
MAX_POINTS = 1_000_000
LAYER = 0.004  # of the horizon: half of a state's range crossed this near an end looks like a vertical line
_IN_A_LAYER = np.geomspace(1e-8, 0.03, 150)  # of the horizon: the further samples of such a start
# Relative to the size of the quantities involved. A table saved with six digits is this far off.
ROUNDING = 1e-5


@dataclass(frozen=True)
class Violation:
    """A bound or constraint that a run breaks: when it first does, and when and by how much at worst."""

    constraint: str
    amount: float
    first: float
    worst: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulated:
    """Samples in time, keyed by name. Where a control jumps or an event happens, a time stands twice."""

    name: str
    time: Array
    states: Mapping[str, Array]
    controls: Mapping[str, Array]
    outputs: Mapping[str, Array]  # algebraic variables
    statics: Mapping[str, float]
    sense: Literal["minimize", "maximize"] | None
    objective: float | None  # None for a model without one
    running_cost: float | None
    applied: Mapping[str, str]  # in words, what each control was
    control_bounds: Mapping[str, tuple[float, float]]
    violations: tuple[Violation, ...]
    parameters: Mapping[str, float]
    events: tuple[Occurrence, ...] = ()
    holds: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # the edges of each one's periods
    definitions: Mapping[str, Array] = field(default_factory=dict)  # the named expressions that vary in time

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than a field."""
        vars(self).update(vars(type(self)(**state)))

    @property
    def final_time(self) -> float:
        return float(self.time[-1])

    @property
    def final_state(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in self.states.items()}


def simulate_problem(
    problem: Problem,
    control: ControlSpec = None,
    *,
    table: Any = None,
    interpolation: str = "linear",
    starts: Mapping[str, float] | None = None,
    end: float | None = None,
    points: int = POINTS,
) -> Simulated:
    """Integrate the model. A control that is not prescribed is zero, or at its bound nearest to zero.

    Prescribed controls are applied as they are, even outside their bounds. `starts` gives values to the
    static variables and initial states that the model leaves free. A held control keeps the value that it
    has at the start of each period.
    """
    _check_options(interpolation, end, points)
    laws = control_laws(problem, control, timed=True)
    data = None if table is None else read_control_table(problem, table, laws)
    parameters = dict(problem.values)
    if problem.equations.endless:
        if end is None and data is None:
            raise InputError(f"the horizon of {problem.name} is infinite; say where to stop with --end")
        problem = until(problem, float(data.time[-1] if data and end is None else end or 0.0))
    system = System(problem)
    equations = problem.equations
    end = _final_time(
        system, data, interpolation, _named_end(problem, laws.pop(equations.end_name, None), end)
    )
    starts = {**(data.starts if data else {}), **(starts or {}), equations.end_name: end}
    initial = _initial_values(system, laws, starts)
    statics = {v.name: float(initial[i]) for i, v in enumerate(equations.statics, len(equations.states))}
    schedule = Schedule(problem, statics, end)
    feedback = {
        j: laws[c.name]
        for j, c in enumerate(equations.controls)
        if c.name in laws and c.hold is None and not laws[c.name].is_number
    }
    kinks = breakpoints(feedback.values(), problem.values, (system.start, end))
    system = System(with_kinks(problem, statics, kinks), tuple(feedback.values()))
    curve = _curve(system, laws, data, interpolation, end)
    turns, times = (
        _in_turn(problem, schedule, laws, data, interpolation),
        _sample_times(system, curve, end, points),
    )
    course = Course(system, schedule, turns)
    run = course.run(schedule.clear_of(times), initial, curve, feedback)
    if points >= POINTS and _starts_in_a_layer(run):
        closer = np.setdiff1d(system.start + (end - system.start) * _IN_A_LAYER, times)
        course = Course(system, schedule, turns)
        run = course.run(schedule.clear_of(np.sort(np.append(times, closer))), initial, curve, feedback)

    def applied(name: str, idle: float) -> str:
        if isinstance(laws.get(name), sp.Tuple):
            return shorten(", ".join(f"{float(value):g}" for value in laws[name]))
        if name in laws:
            return str(control[name] if isinstance(control, Mapping) else control)
        how = interpolation if name not in choices(equations) else "at the events"
        return f"{data.source} ({how})" if data else f"{idle:g} (no control)"

    idle = {
        c.name: u for c, u in zip(equations.controls, system.idle_control(), strict=True) if not c.algebraic
    }
    idle |= {name: idle_level(problem, choice) for name, choice in choices(equations).items()}
    collected = _collect(course, run, {name: applied(name, level) for name, level in idle.items()})
    series = {**collected.states, **collected.controls, **collected.outputs}
    definitions = defined(problem, collected.time, series, collected.statics)
    return replace(collected, parameters=parameters, definitions=definitions)


def _starts_in_a_layer(run: Run) -> bool:
    """Whether a state flows through half of its range in so few samples that they cannot show its shape."""
    elapsed = run.time - run.time[0]
    early = np.diff(run.x, axis=0)[(np.diff(elapsed) > 0) & (elapsed[1:] <= LAYER * elapsed[-1])]
    ranges = np.ptp(run.x, axis=0)
    return bool(
        ((np.abs(early).sum(axis=0) > ranges / 2) & (ranges > ROUNDING * np.abs(run.x).max(axis=0))).any()
    )


def _named_end(problem: Problem, law: sp.Expr | None, end: float | None) -> float | None:
    """A final time that has a name may be given by that name."""
    if law is None:
        return end
    value = _constant(problem, name := problem.equations.end_name, law)
    if not math.isfinite(value):
        raise InputError(f"{name} must be a finite number")
    if end is not None and end != value:
        raise InputError(f"{name} is the final time, so it cannot be {value:g} when the end is {end:g}")
    return value


def _constant(problem: Problem, name: str, law: sp.Expr) -> float:
    if not {atom.name for atom in law.free_symbols} <= set(problem.values):
        raise InputError(f"{name} does not vary in time, so its value may hold only parameters")
    return problem.number(law)


def _in_turn(
    problem: Problem,
    schedule: Schedule,
    laws: Mapping[str, sp.Expr],
    data: ControlTable | None,
    interpolation: str,
) -> dict[str, sp.Expr]:
    """What decides each held control and each choice. A table gives a tuple of values."""
    found = {}
    for name in (*schedule.holds, *choices(problem.equations)):
        times, held = schedule.times_of(name), name in schedule.holds
        if name in laws:
            found[name] = law = laws[name]
            late = sum(choice.name == name for event, _ in schedule.missed for choice in event.choose)
            if isinstance(law, sp.Tuple) and len(law) != len(times) + late:
                each = "period" if held else "of its times"
                raise InputError(
                    f"{name} needs {len(times) + late} values, one for each {each}, not {len(law)}"
                )
        elif data is not None:
            slack = ROUNDING * np.ptp(schedule.instants)
            values = data.sampled(name, times, slack, interpolation if held else None)
            found[name] = sp.Tuple(*map(sp.Float, values))
    return found


def _check_options(interpolation: str, end: float | None, points: int) -> None:
    if interpolation not in INTERPOLATIONS:
        raise InputError(f"interpolation must be one of {', '.join(INTERPOLATIONS)}, not {interpolation!r}")
    if not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise InputError(f"points must be a whole number from 2 to {MAX_POINTS}, not {points!r}")
    if end is not None and not (isinstance(end, Real) and math.isfinite(end)):
        raise InputError(f"end must be a finite number, not {end!r}")


def _final_time(system: System, data: ControlTable | None, interpolation: str, end: float | None) -> float:
    declared = system.problem.equations.end
    if end is None and isinstance(declared, Variable):
        if data is None and declared.guess is None:
            raise InputError(f"the final time of {system.problem.name} is free; choose one with --end")
        end = data.time[-1] if data else system.end
    end = float(system.end if end is None else end)
    if end <= system.start:
        raise InputError(f"the end, {end:g}, must come after the start, {system.start:g}")
    if data is not None and (data.columns.keys() - choices(system.problem.equations) or not data.columns):
        first, last, slack = data.time[0], data.time[-1], ROUNDING * (end - system.start)
        if first > system.start + slack:
            raise InputError(
                f"{data.source} starts at t = {first:g}, but the model starts at {system.start:g}"
            )
        if last < end - slack and interpolation != "hold":
            raise InputError(
                f"{data.source} ends at t = {last:g}, but the model runs to {end:g}; "
                f"add rows, or give --interpolation hold or --end {last:g}"
            )
    return end


def _initial_values(system: System, laws: Mapping[str, sp.Expr], starts: Mapping[str, float]) -> Array:
    problem, values = system.problem, system.initial.copy()
    for index in np.flatnonzero(np.isnan(values)):
        variable = system.graphs.variables[index]
        name, static = variable.name, variable in problem.equations.statics
        value = _constant(problem, name, laws[name]) if name in laws else starts.get(name)
        if value is None and (value := problem.guess(variable)) is None:
            what, option = (name, "--control") if static else (f"the initial value of {name}", "--set")
            raise InputError(f"{what} is free in {problem.name}; choose it with {option} {name}=VALUE")
        values[index] = value
    return values


def _curve(
    system: System, laws: Mapping[str, sp.Expr], data: ControlTable | None, interpolation: str, end: float
) -> Curve:
    """The controls that are constant or tabulated."""
    names = [control.name for control in system.problem.equations.controls]
    levels = system.idle_control()
    for index, name in enumerate(names):
        if name in laws and laws[name].is_number:
            levels[index] = float(laws[name])
    data = data and data.only([c.name for c in system.problem.equations.controls if c.hold is None])
    if data is None or not data.columns:
        return Curve.constant(system.start, end, levels)
    tabulated = data.curve(interpolation, end)
    coefficients = np.zeros((*tabulated.coefficients.shape[:2], len(names)))
    coefficients[:, 0] = levels
    coefficients[..., [names.index(name) for name in data.columns]] = tabulated.coefficients
    return Curve(tabulated.knots, coefficients)


def _sample_times(system: System, curve: Curve, end: float, points: int) -> Array:
    """An even grid, the knots of the control and points in each pulse, with each jump or kink twice."""
    knots = curve.knots[(curve.knots > system.start) & (curve.knots < end)]
    left, right = curve(knots, "left"), curve(knots, "right")
    jumps = knots[(np.abs(left - right) > 1e-12 * np.abs(curve.coefficients).max(axis=(0, 1))).any(axis=1)]
    twice = np.union1d(jumps, system.kinks(end))
    marked = np.union1d(knots, twice)
    grid = np.linspace(system.start, end, points)
    fences = np.concatenate([[-np.inf], marked, [np.inf]])
    after = np.searchsorted(fences, grid)
    clear = np.minimum(fences[after] - grid, grid - fences[after - 1]) > 1e-6 * (grid[1] - grid[0])
    clear[[0, -1]] = True
    once = system.resolving_pulses(np.union1d(grid[clear], marked), PULSE_SAMPLES)
    return np.sort(np.append(once, twice))


def _violations(system: System, run: Run, inside: Array) -> Iterator[Violation]:
    """A row g counts as broken beyond ROUNDING · Σ |∂g/∂v| max|v|, over the variables v."""
    graphs, end = system.graphs, float(run.time[-1])
    x_size, u_size = np.abs(run.x).max(axis=0), np.abs(run.u).max(axis=0)
    g = system.point(inside, run.x, run.u)[2]
    for row, neighbour in (
        (0, 1),
        (-1, -2),
    ):  # no control acts before an event at the start, or after the end
        if run.time[row] == run.time[neighbour]:
            g[row, graphs.mixed] = 0
    for row, constraint in enumerate(graphs.constraints):
        excess = np.abs(g[:, row]) if constraint.equality else g[:, row]
        worst = int(np.argmax(np.nan_to_num(excess, nan=-np.inf)))
        if excess[worst] > 0:
            slope = graphs.slopes(inside[worst], run.x[worst], run.u[worst], system.p)[2][0]
            broken = excess > ROUNDING * np.abs(slope[row]) @ np.concatenate([x_size, u_size])
            if broken.any():
                first = run.time[np.argmax(broken)]
                yield Violation(constraint.label, float(excess[worst]), float(first), float(run.time[worst]))
    _, psi, _, slopes = (rows[0] for rows in graphs.ends(run.x[0], run.x[-1], end, system.p))
    sizes = np.concatenate([x_size, x_size, [end - system.start]])
    repeated = {f"{c.label} at the {side}" for c in graphs.constraints for side in ("start", "end")}
    for condition, value, slope in zip(graphs.conditions, psi, slopes, strict=True):
        amount = float(abs(value) if condition.equality else value)
        if amount > ROUNDING * np.abs(slope) @ sizes and condition.label not in repeated:
            yield Violation(condition.label, amount, end, end)


def _violations_at_events(course: Course, run: Run) -> Iterator[Violation]:
    """By the same measure as along the path. An event beyond the end is broken by how late it is."""
    sizes = np.abs(np.hstack([run.x, run.u])).max(axis=0)
    broken: dict[str, list[tuple[float, float]]] = {}
    for demand in course.demands:
        if demand.excess > ROUNDING * (demand.own + (0 if demand.slopes is None else demand.slopes @ sizes)):
            broken.setdefault(demand.label, []).append((demand.time, demand.excess))
    for event, time in course.schedule.missed:
        broken.setdefault(f"{event.label} within the horizon", []).append((time, time - float(run.time[-1])))
    for label, found in broken.items():
        worst, amount = max(found, key=lambda pair: pair[1])
        yield Violation(label, amount, found[0][0], worst)


def _with_last_levels(system: System, run: Run) -> System:
    """With the last value of each held control in the terminal cost and the final conditions."""
    equations = system.problem.equations
    last = {c.symbol: sp.Float(u, 17) for c, u in zip(equations.controls, run.u[-1], strict=True)}
    if not sp.Tuple(equations.terminal, *(r.expression for r in equations.boundary)).has(*last):
        return system
    boundary = tuple(replace(r, expression=r.expression.xreplace(last)) for r in equations.boundary)
    reading = replace(equations, terminal=equations.terminal.xreplace(last), boundary=boundary)
    return System(replace(system.problem, reading=reading, derived={}))


def _collect(course: Course, run: Run, applied: Mapping[str, str]) -> Simulated:
    system = _with_last_levels(course.system, run)
    problem, graphs, equations = system.problem, system.graphs, system.problem.equations
    end = float(run.time[-1])
    # The first of two equal times is the limit from the left, and the second that from the right.
    side = np.diff(run.time, append=np.inf) == 0
    inside = run.time + system.nudge(end) * (np.roll(side, 1).astype(float) - side)
    inside = np.clip(inside, system.start, end)
    solved = graphs.outputs(inside[:, None], run.x, run.u, system.p)[0]
    values = {control.name: run.u[:, index] for index, control in enumerate(equations.controls)}
    values |= {name: solved[:, index] for index, (name, _) in enumerate(equations.outputs)}
    running, terminal = float(run.cost[-1]), system.ends(run.x[0], run.x[-1], end)[0]
    events = math.fsum(occurrence.cost for occurrence in course.occurrences)
    bounds = zip(equations.controls, system.u_lower.tolist(), system.u_upper.tolist(), strict=True)
    return Simulated(
        name=problem.name,
        time=run.time,
        states={state.name: run.x[:, index] for index, state in enumerate(equations.states)},
        controls={name: values[name] for name in applied if name in values},
        outputs={name: series for name, series in values.items() if name not in applied},
        statics={
            v.name: float(run.x[0, index]) for index, v in enumerate(equations.statics, len(equations.states))
        }
        | ({equations.end_name: end} if equations.end_name else {}),
        sense=equations.sense,
        objective=graphs.sign * (running + terminal) + events if equations.sense else None,
        running_cost=graphs.sign * running + 0.0 if equations.sense else None,
        applied=applied,
        control_bounds={c.name: (lower, upper) for c, lower, upper in bounds if c.name in applied},
        violations=(*_violations(system, run, inside), *_violations_at_events(course, run)),
        parameters=dict(problem.values),
        events=tuple(course.occurrences),
        holds=course.schedule.holds,
    )
