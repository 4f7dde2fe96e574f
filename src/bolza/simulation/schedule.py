"""When the events happen and the held controls may change, once the static variables have values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import Equations, Event, Variable
from bolza.problem.events import SAME_TIME, hold_times, is_free
from bolza.problem.problem import Problem
from bolza.problem.values import number


def choices(equations: Equations) -> dict[str, Variable]:
    """By name. Where several events use one name, the first stands for them all."""
    found: dict[str, Variable] = {}
    for choice in (choice for event in equations.events for choice in event.choose):
        found.setdefault(choice.name, choice)
    return found


def idle_level(problem: Problem, choice: Variable) -> float:
    """Zero, or the bound nearest to it."""
    return float(np.clip(0.0, *problem.bounds(choice)))


def with_kinks(problem: Problem, statics: Mapping[str, float], more: Iterable[sp.Expr] = ()) -> Problem:
    """With `more` breakpoints, and with the ends of the phases among them, at these values."""
    equations, values = problem.equations, {**problem.values, **statics}
    known = (t for t in (*equations.boundaries, *more) if {s.name for s in t.free_symbols} <= values.keys())
    kinks = [sp.Float(number(time, values), 17) if is_free(equations, time) else time for time in known]
    if not kinks:
        return problem
    kinks = [time for time in kinks if time is not sp.nan]
    return replace(problem, reading=replace(equations, breakpoints=(*equations.breakpoints, *kinks)))


class Schedule:
    """`instants` run from the start to the end, through each event and each edge of a hold.

    `due` has the events of an instant in their order, and `missed` those that lie beyond the end.
    `holds` has the edges of each held control's periods, the start and the end included.
    """

    def __init__(self, problem: Problem, statics: Mapping[str, float], end: float) -> None:
        self._values, equations = {**problem.values, **statics}, problem.equations
        self._start = start = problem.number(equations.start)
        self.margin = SAME_TIME * (end - start)
        timed = [(event, time) for event in equations.events for time in self._times(event.label, event.at)]
        self.missed = [(event, time) for event, time in timed if time > end + self.margin]
        timed = [(event, time) for event, time in timed if time <= end + self.margin]
        edges = {
            c.name: self._times(f"the hold of {c.name}", hold_times(c, equations.start, end, self._number))
            for c in equations.held
        }
        every = np.sort([*(time for _, time in timed), *(time for own in edges.values() for time in own)])
        inner = every[(np.diff(every, prepend=start) > self.margin) & (every < end - self.margin)]
        self.instants: Array = np.concatenate([[start], inner[inner > start + self.margin], [end]])
        self.due: dict[float, list[Event]] = {}
        for event, time in timed:
            self.due.setdefault(self.nearest(time), []).append(event)
        self.holds = {
            name: tuple(sorted({start, *map(self.nearest, own), end})) for name, own in edges.items()
        }

    def _number(self, time: sp.Expr) -> float:
        return number(time, self._values)

    def _times(self, what: str, times: Iterable[sp.Expr]) -> list[float]:
        """Free times are the user's to give here, so they can be wrong."""
        values, last = list(map(self._number, times)), self._start
        for index, time in enumerate(values):
            if not time >= last - self.margin:
                earlier = f"the time before it, {last:g}" if index else f"the start, {last:g}"
                raise InputError(f"{what}: t = {time:g} must not come before {earlier}")
            last = time
        return values

    def nearest(self, time: float) -> float:
        return float(self.instants[np.abs(self.instants - time).argmin()])

    def times_of(self, name: str) -> list[float]:
        """When a held control or a choice is decided."""
        if name in self.holds:
            return list(self.holds[name][:-1])
        events = ((time, event) for time in sorted(self.due) for event in self.due[time])
        return [time for time, event in events if any(choice.name == name for choice in event.choose)]

    def clear_of(self, times: Array) -> Array:
        """Those of the times that are not one of the instants."""
        after = np.clip(np.searchsorted(self.instants, times), 1, len(self.instants) - 1)
        gaps = np.minimum(np.abs(self.instants[after] - times), np.abs(times - self.instants[after - 1]))
        return times[gaps > self.margin] if len(self.instants) > 2 else times[gaps > 0]
