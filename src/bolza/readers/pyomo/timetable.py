"""Where the holds, the events and the ends of phases fall on a mesh."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import Control, Event, Variable
from bolza.problem.events import SAME_TIME, Occurrence, hold_times, is_free
from bolza.problem.problem import Problem
from bolza.problem.values import number

CHOSEN_TIME = 1e-6  # of the horizon: a solver ties a time that it chooses to its knot only to a tolerance


class Timetable:
    """`knots` are in real time. A static variable that is not given stands at its guess."""

    def __init__(self, problem: Problem, knots: Array, statics: Mapping[str, float]) -> None:
        self.equations, self.knots = problem.equations, knots
        self.values = {v.name: problem.guess(v) or 0.0 for v in self.equations.statics}
        self.values |= {self.equations.end_name: float(knots[-1]), **problem.values, **statics}
        self.placed: dict[sp.Expr, int] = {}  # the times that were asked for, and their knots

    def number(self, time: sp.Expr) -> float:
        return number(time, self.values)

    def knot(self, time: sp.Expr, what: str) -> int:
        value = float(np.clip(self.number(time), self.knots[0], self.knots[-1]))
        index = int(np.abs(self.knots - value).argmin())
        moves = is_free(self.equations, time) or isinstance(self.equations.end, Variable)
        if abs(self.knots[index] - value) > (CHOSEN_TIME if moves else 2 * SAME_TIME) * np.ptp(self.knots):
            raise InputError(f"the knots must include t = {value:g}, for {what}")
        if value == self.number(time):
            self.placed[time] = index
        return index

    def periods(self, control: Control) -> list[int]:
        """The knots between which a held control is constant, with both ends."""
        times = hold_times(control, self.equations.start, self.knots[-1], self.number)
        return sorted({0, *(self.knot(t, f"the hold of {control.name}") for t in times), len(self.knots) - 1})

    def events(self, occurrences: Sequence[Occurrence]) -> list[tuple[int, Event, int]]:
        """Each knot with an event and the number of its time, in the order in which they happen."""
        seen, rank = Counter[str](), {}
        for place, occurrence in enumerate(occurrences):
            rank[occurrence.label, seen[occurrence.label]] = place
            seen[occurrence.label] += 1
        found = [
            (self.knot(time, event.label), event, k)
            for event in self.equations.events
            for k, time in enumerate(event.at)
        ]
        return sorted(found, key=lambda row: (row[0], rank.get((row[1].label, row[2]), 0)))

    def switches(self) -> dict[int, float]:
        """The knots at which the equations may jump, and by how much each lies after that time."""
        found: dict[int, float] = {}
        for times, margin in (
            (self.equations.breakpoints, SAME_TIME),
            (self.equations.boundaries, CHOSEN_TIME),
        ):
            for time in times:
                late = self.knots - self.number(time)
                index = int(np.abs(late).argmin())
                if abs(late[index]) <= margin * np.ptp(self.knots):
                    found[index] = max(found.get(index, 0.0), float(late[index]))
        return found

    def chosen(self) -> set[str]:
        """The variables that cannot change unless knots move."""
        equations = self.equations
        times = [*self.placed, *equations.boundaries]
        if isinstance(equations.end, Variable):
            # A time that is a fraction of the horizon moves with the end, as the knots do.
            end = sp.Symbol(equations.end_name or "end", real=True)
            times = [
                t for t in times if not sp.cancel((t - equations.start) / (end - equations.start)).is_number
            ]
        names = {s.name for time in times for s in time.free_symbols} & {v.name for v in equations.statics}
        if times and isinstance(equations.end, Variable):
            names |= {equations.end.name, equations.end_name}
        return names
