"""What a solution of the standard form says about the model's own events and holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Variable, symbol
from bolza.problem.events import Occurrence
from bolza.problem.solution import Solution
from bolza.problem.standard_form import before_start, carried, parts
from bolza.problem.structure import Kind, runs
from bolza.problem.symbolic import evaluate
from bolza.problem.system import System

_ON_BOUND = 1e-6  # of a held control's size


def real_times(system: System, solution: Solution, times: Array) -> Array:
    """Times on the solvers' clock, as the model means them."""
    if system.standard is None:
        return times
    return system.standard.timeline.real_times(times, system.placing(solution.x(system.start)))


def stretch(system: System, solution: Solution, times: Array) -> Array | float:
    """Real time for each unit of the solvers' time, at times that are off the knots."""
    if not system.placing(system.initial):
        return 1.0
    knots = solution.knots
    rates = np.diff(real_times(system, solution, knots)) / np.diff(knots)
    return np.asarray(rates[np.searchsorted(knots[1:-1], times)])


def by_name(system: System, x: Array) -> dict[str, Array]:
    """States and static variables along the last axis."""
    return {v.name: values for v, values in zip(system.graphs.variables, (x + system.datum).T, strict=True)}


def occurrences(system: System, solution: Solution) -> tuple[Occurrence, ...]:
    """Each event is applied as the model states it, to the state that the solution has before its instant."""
    if system.standard is None or not system.standard.stated.events:
        return ()
    stated, timeline, problem = system.standard.stated, system.standard.timeline, system.problem
    still = np.array([instant.value for instant in timeline.instants])
    times, x = real_times(system, solution, still), solution.x(_on_knots(solution, still))
    x[0] = system.first_state(x[0])
    values = by_name(system, x)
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
            found.append(
                (i, replace(occurrence, chosen=_within_bounds(system, event.choose, occurrence.chosen)))
            )
    return tuple(occurrence for _, occurrence in sorted(found, key=lambda entry: entry[0]))


def _on_knots(solution: Solution, times: Array) -> Array:
    """The knots that these times stand for, but for rounding."""
    knots = solution.knots
    return knots[np.searchsorted((knots[1:] + knots[:-1]) / 2, times)]


def _within_bounds(
    system: System, variables: tuple[Variable, ...], chosen: Mapping[str, float]
) -> dict[str, float]:
    return {v.name: float(np.clip(chosen[v.name], *system.problem.bounds(v))) + 0.0 for v in variables}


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
