"""What a solution of the standard form says about the model's own events and holds."""

from __future__ import annotations

import casadi as ca
import numpy as np

from bolza.problem.compile import Array, Kernel
from bolza.problem.equations import TIME, symbol
from bolza.problem.events import Occurrence
from bolza.problem.grading import nearest_of
from bolza.problem.graphs import Graphs
from bolza.problem.solution import Solution
from bolza.problem.standard_form import before_start, carried, parts, probed
from bolza.problem.structure import Kind, runs
from bolza.problem.symbolic import evaluate
from bolza.problem.system import System

_ON_BOUND = 1e-6  # of a held control's size: so near, a period counts as on the bound
_ROUNDING = 1e-10  # and so near, the value is the bound's


def real_times(system: System, solution: Solution, times: Array) -> Array:
    """Times on the solvers' clock, as the model means them."""
    if system.standard is None:
        return times
    return system.standard.timeline.real_times(times, system.placing(solution.x(system.start)))


def stretch(system: System, solution: Solution, times: Array) -> Array | float:
    """Real time for each unit of the solvers' time, at times that are off the knots."""
    if not system.has_free_times:
        return 1.0
    knots = solution.knots
    rates = np.diff(real_times(system, solution, knots)) / np.diff(knots)
    return np.asarray(rates[np.searchsorted(knots[1:-1], times)])


def by_name(system: System, solution: Solution, x: Array) -> dict[str, Array]:
    """States and static variables along the last axis. A decision that is on its bound is so exactly."""
    found = dict(zip((v.name for v in system.graphs.variables), (x + system.datum).T, strict=True))
    if system.standard:
        statics = system.graphs.equations.statics
        stated = {variable.name: variable for variable in system.standard.stated.statics}
        for variable, size in zip(statics, solution.scales.movable_x[system.n - len(statics) :], strict=True):
            bounds = system.problem.bounds(stated.get(variable.name, variable))
            values = np.clip(found[variable.name], *bounds)
            for bound in bounds:
                values = np.where(np.abs(values - bound) < _ROUNDING * size, bound, values)
            found[variable.name] = values ** float(1 / system.standard.powers.get(variable.name, 1))
    return found


def has_end_events(system: System) -> bool:
    if system.standard is None:
        return False
    timeline = system.standard.timeline
    return any(len(timeline.inside(event.at)) < len(event.at) for event in system.standard.stated.events)


def outer_costates(system: System, solution: Solution) -> tuple[Array, Array]:
    """Of the states, before the events at the start and after those at the end, in the model's own sign."""
    assert system.standard is not None
    stated, timeline = system.standard.stated, system.standard.timeline
    stated_p = system.p[: len(system.graphs.equations.parameters)]
    graphs = Graphs(probed(system.problem, system.standard), tuple(system.datum.tolist()))
    slopes = ca.gradient(graphs.end_lagrangian, graphs.p)[len(stated_p) :]
    kernel = Kernel([graphs.x0, graphs.x, graphs.t, graphs.nu, graphs.p], [slopes])
    ends, count = solution.knots[[0, -1]], len(stated.states)
    nu = solution.nu * system.end_weights(solution.end)
    own = kernel(*solution.x(ends), solution.end, nu, np.append(stated_p, np.zeros(2 * count)))[0]
    outer, inner = graphs.sign * own.reshape(2, count), system.stated_costates(ends, solution.lam(ends))
    for side, (lam, instant) in enumerate(
        zip(inner, (timeline.instants[0], timeline.instants[-1]), strict=True)
    ):
        moved = {name for e in stated.events if instant in map(timeline.instant, e.at) for name, _ in e.jump}
        outer[side] += lam[:count] * [state.name not in moved for state in stated.states]
    return outer[0], outer[1]


def occurrences(system: System, solution: Solution) -> tuple[Occurrence, ...]:
    """Each event is applied as the model states it, to the state that the solution has before its instant."""
    if system.standard is None or not system.standard.stated.events:
        return ()
    stated, timeline, problem = system.standard.stated, system.standard.timeline, system.problem
    still = np.array([instant.value for instant in timeline.instants])
    knots = solution.knots[nearest_of(solution.knots, still)]  # the same times, but for rounding
    times, x = real_times(system, solution, still), solution.x(knots)
    x[0] = system.first_state(x[0])
    values = by_name(system, solution, x)
    for state in stated.states:
        if state.initial is not None or before_start(state.name) in values:
            first = (
                values[before_start(state.name)][0]
                if state.initial is None
                else problem.number(state.initial)
            )
            values[state.name][0] = first
    found = []
    for event, own in parts(stated.events, timeline):
        k = np.searchsorted(still, [timeline.instant(time).value for time in own])
        chosen = {
            choice.name: np.array([values[carried(choice.name, event, at_start=not i)][i] for i in k])
            for choice in event.choose
        }
        before = {name: series[k] for name, series in values.items()}
        known = {symbol(name): v for name, v in {**problem.values, **before, **chosen}.items()}
        cost, *new = evaluate([event.cost, *(value for _, value in event.jump)], known | {TIME: times[k]})
        for (name, _), value in zip(event.jump, new, strict=True):
            values[name][k] = value
        names = [state.name for state in stated.states]
        for row, i in enumerate(k):
            occurrence = Occurrence(
                label=event.label.rstrip("'"),
                time=float(times[i]),
                chosen={name: float(series[row]) for name, series in chosen.items()},
                before={name: float(before[name][row]) for name in names},
                after={name: float(values[name][i]) for name in names},
                cost=float(cost[row]) + 0.0,
            )
            found.append((i, occurrence))
    return tuple(occurrence for _, occurrence in sorted(found, key=lambda entry: entry[0]))


def hold_edges(system: System) -> dict[str, Array]:
    """Of each held control's periods, on the solvers' clock."""
    if system.standard is None:
        return {}
    jumps = system.jumps
    index = {variable.name: i for i, variable in enumerate(system.graphs.variables)}
    return {
        control.name: np.array(
            [system.start, *jumps.times[jumps.renewed[:, index[control.name]]], system.end]
        )
        for control in system.standard.stated.held
    }


def held_arcs(system: System, solution: Solution) -> dict[str, list[tuple[Kind, float, float]]]:
    """The runs of periods in which each held control lies on one bound, or between them."""
    names, found = [variable.name for variable in system.graphs.variables], {}
    kinds: tuple[Kind, ...] = ("interior", "lower", "upper")
    for name, edges in hold_edges(system).items():
        i = names.index(name)
        levels, near = solution.x(edges[1:])[:, i], _ON_BOUND * solution.scales.movable_x[i]
        labels = np.select([levels < system.x_lower[i] + near, levels > system.x_upper[i] - near], [1, 2])
        found[name] = [(kinds[label], float(edges[a]), float(edges[b])) for label, a, b in runs(labels)]
    return found
