"""Held controls and events as a model states them: their times, and what can be wrong with those."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import Control, Equations, Event, Variable
from bolza.problem.limits import MAX_EVENTS

Number = Callable[[sp.Expr], float]  # the value of an expression in the parameters

SAME_TIME = 1e-9  # of the horizon: times that differ by less, as 3·0.1 and 0.3 do, are one instant


@dataclass(frozen=True, kw_only=True)
class Occurrence:
    """One of an event's times, with what was chosen then. The states are all given, jump or not."""

    label: str
    time: float
    chosen: Mapping[str, float]
    before: Mapping[str, float]
    after: Mapping[str, float]
    cost: float


def event_expressions(event: Event) -> list[sp.Expr]:
    """All that is evaluated when an event happens."""
    return [event.cost, *(value for _, value in event.jump), *(r.expression for r in event.require)]


def is_free(equations: Equations, time: sp.Expr) -> bool:
    """Whether the optimiser chooses this time."""
    return not time.free_symbols.isdisjoint(variable.symbol for variable in equations.statics)


def hold_times(control: Control, start: sp.Expr, end: float, number: Number) -> tuple[sp.Expr, ...]:
    """The times at which a held control may change. A period is followed as far as `end`."""
    if not isinstance(control.hold, sp.Expr):
        return control.hold or ()
    count = math.ceil((1 - SAME_TIME) * (end - number(start)) / number(control.hold))
    if count > MAX_EVENTS:
        raise InputError(_too_many_periods(control, count))
    return tuple(start + k * control.hold for k in range(1, count))


def _too_many_periods(control: Control, count: float) -> str:
    return f"{control.name} would be held for {count:.0f} periods, and the limit is {MAX_EVENTS}"


def without_holds(equations: Equations) -> Equations:
    """With every control free to change at any time."""
    at_instants = [equations.terminal, *(relation.expression for relation in equations.boundary)]
    at_instants += [part for event in equations.events for part in event_expressions(event)]
    for control in equations.controls:
        if control.hold is not None and any(part.has(control.symbol) for part in at_instants):
            raise InputError(
                f"the hold on {control.name} cannot be lifted: a cost or a condition takes its value at an "
                "instant, and a control that is free to change has none"
            )
    return replace(equations, controls=tuple(replace(c, hold=None) for c in equations.controls))


def complaints(equations: Equations, number: Number) -> Iterator[str]:
    """What is wrong with the times of the holds and the events."""
    for control in equations.controls:
        if isinstance(control.hold, tuple):
            what = f"the hold of {control.name}"
            yield from (f"{what}: {fault}" for fault in faults_of_times(equations, control.hold, number))
        elif control.hold is not None:
            yield from faults_of_period(equations, control, number)
    for event in equations.events:
        yield from (f"{event.label}: {fault}" for fault in faults_of_times(equations, event.at, number))
    if (count := sum(len(event.at) for event in equations.events)) > MAX_EVENTS:
        yield f"there are {count} events, and the limit is {MAX_EVENTS}"


def _horizon(equations: Equations, number: Number) -> tuple[float, float]:
    last = equations.end.upper if isinstance(equations.end, Variable) else equations.end
    return number(equations.start), math.inf if last is None or equations.endless else number(last)


def faults_of_period(equations: Equations, control: Control, number: Number) -> Iterator[str]:
    assert isinstance(control.hold, sp.Expr)
    (start, end), period = _horizon(equations, number), number(control.hold)
    if not 0 < period < math.inf:
        yield f"the hold of {control.name} must be a positive length of time, not {period:g}"
    elif not isinstance(equations.end, Variable) and (1 - SAME_TIME) * (end - start) / period > MAX_EVENTS:
        yield _too_many_periods(control, (end - start) / period + 0.49)


def faults_of_times(equations: Equations, times: tuple[sp.Expr, ...], number: Number) -> Iterator[str]:
    """The times of a list increase, and lie within the horizon. Free ones are made to."""
    start, end = _horizon(equations, number)
    fixed = [number(time) for time in times if not is_free(equations, time)]
    margin = SAME_TIME * ((end if end < math.inf else max([*fixed, start])) - start)
    if len(times) > MAX_EVENTS:
        yield f"there are {len(times)} times, and the limit is {MAX_EVENTS}"
    for time in fixed:
        if not start - margin <= time <= end + margin:
            yield f"t = {time:g} lies outside the horizon, which runs from {start:g} to {end:g}"
    for earlier, later in pairwise(fixed):
        if later <= earlier + margin:
            yield f"the times must increase, but {later:g} follows {earlier:g}"
    for first, second in pairwise(times):
        if (
            is_free(equations, first)
            and not is_free(equations, second - first)
            and number(second - first) < 0
        ):
            yield f"the times must increase, but {second} follows {first}"
    if len(set(times)) < len(times):
        yield "the times must increase, but one stands twice"
