"""All the times at which something happens, in one order, and the solvers' clock that holds them still.

Let s_k be the times under a placing, and t_k(v) the same times as functions of the static variables v. The
solvers' time s has the s_k as fixed breakpoints, and between two of them real time is

    t(s, v) = t_k(v) + (s − s_k)·(t_{k+1}(v) − t_k(v))/(s_{k+1} − s_k).

So a free time is an ordinary static variable, for as long as the times keep their order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from bolza.problem.breakpoints import NONSMOOTH
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Relation
from bolza.problem.events import SAME_TIME, hold_times, is_free
from bolza.problem.free_times import FreeTimes, Gap, Placing

LEAST_GAP = 1e-4  # times that differ keep this share of the distance that the placing gives them


@dataclass(frozen=True)
class Instant:
    """Times that coincide. The first stands for them all, and is fixed if any is."""

    times: tuple[sp.Expr, ...]
    still: sp.Expr  # on the solvers' clock
    value: float

    @property
    def real(self) -> sp.Expr:
        return self.times[0]


class Timeline:
    """`instants` run from the start to the end. Times beyond those are `outside`."""

    def __init__(self, free: FreeTimes, placing: Placing) -> None:
        self.free, self.placing, equations, number = free, placing, free.equations, free.problem.number
        start, end = number(equations.start), free.value(free.end, placing)
        self.span = end - start
        self.holds = {}
        for control in equations.held:  # a free end may move on as far as the next period
            periodic = isinstance(control.hold, sp.Expr) and is_free(equations, free.end)
            reach = end + (1 + 1e-6) * number(control.hold) if periodic else end
            self.holds[control.name] = hold_times(control, equations.start, reach, number)
        times = [equations.start, free.end, *equations.breakpoints, *equations.boundaries]
        times += [time for event in equations.events for time in event.at]
        times += [time for own in self.holds.values() for time in own]
        times = sorted(dict.fromkeys(times), key=lambda time: is_free(equations, time))
        values = np.array([free.value(time, placing) for time in times])
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        groups = np.split(order, 1 + np.flatnonzero(np.diff(values[order]) > SAME_TIME * self.span))
        every = [
            Instant(
                tuple(times[k] for k in sorted(group)),
                free.at(times[min(group)], placing),
                values[min(group)],
            )
            for group in groups
        ]
        self._of = {time: instant for instant in every for time in instant.times}
        first, last = (every.index(self._of[time]) for time in (equations.start, free.end))
        self.instants, self._outside = every[first : last + 1], (every[:first], every[last + 1 :])

    def instant(self, time: sp.Expr) -> Instant:
        return self._of[time]

    def inside(self, times: tuple[sp.Expr, ...]) -> list[Instant]:
        """Those of the times' instants that lie strictly within the horizon."""
        start, end = self.instants[0].value, self.instants[-1].value
        return [self._of[time] for time in times if start < self._of[time].value < end]

    @property
    def order(self) -> tuple[frozenset[sp.Expr], ...]:
        """What placings that lead to the same problem have in common."""
        return tuple(frozenset(i.times) for i in (*self.instants, *self._outside[1]))

    def _moves(self, one: sp.Expr, other: sp.Expr) -> bool:
        return bool(self.free.names) and is_free(self.free.equations, one - other)

    @cached_property
    def gaps(self) -> list[Gap]:
        """The least that is kept between neighbours of which one can move."""
        first, last = self.instants[0], self.instants[-1]
        pairs = [*pairwise(self.instants), *((early, first) for early in self._outside[0])]
        late = self._outside[1]
        fixed = [instant for instant in late if not is_free(self.free.equations, instant.real)]
        pairs += [(last, instant) for instant in late if instant not in fixed[1:]]
        return [
            (a.real, b.real, LEAST_GAP * (b.value - a.value)) for a, b in pairs if self._moves(a.real, b.real)
        ]

    @cached_property
    def ties(self) -> list[Gap]:
        """The free times that are made to coincide with another."""
        return [
            (i.real, time, 0.0) for i in self.instants for time in i.times[1:] if self._moves(i.real, time)
        ]

    @cached_property
    def parting(self) -> set[str]:
        """The parameters that would part times which happen to coincide. The optimum has a kink in them."""
        apart = (
            i.real - time for i in self.instants for time in i.times[1:] if not self._moves(i.real, time)
        )
        return {parameter.name for gap in apart for parameter in gap.free_symbols}

    def relations(self) -> Iterator[Relation]:
        for gaps, word, equality in ((self.gaps, "comes before", False), (self.ties, "is", True)):
            for a, b, gap in gaps:
                label = f"the time {sp.sstr(a, full_prec=False)} {word} {sp.sstr(b, full_prec=False)}"
                yield Relation(label, a - b + gap, equality)

    def pressed(self, found: Placing, factor: float = 2.0) -> list[Gap]:
        """The gaps that these values close as far as they may, to within a factor."""
        return [(a, b, gap) for a, b, gap in self.gaps if self.free.value(b - a, found) < factor * gap]

    def within(self, wanted: Placing) -> Placing:
        """The nearest values that keep this order, well clear of its limits."""
        room = [(a, b, max(gap, 0.05 * self.free.value(b - a, self.placing))) for a, b, gap in self.gaps]
        return self.free.nearest(wanted, self.ties, room) or self.placing

    def real_times(self, still: Array, found: Placing) -> Array:
        """Times on the solvers' clock, in real time."""
        if not self.free.names:
            return still
        real = np.maximum.accumulate([self.free.value(instant.real, found) for instant in self.instants])
        return np.interp(still, [instant.value for instant in self.instants], real)

    @cached_property
    def _clock(self) -> tuple[sp.Expr, sp.Expr]:
        """t and dt/ds, with `TIME` for s."""
        times: list[tuple[sp.Expr, sp.Basic]] = []
        rates: list[tuple[sp.Expr, sp.Basic]] = []
        for a, b in pairwise(self.instants):
            moves = is_free(self.free.equations, a.real) or is_free(self.free.equations, b.real)
            rate = (b.real - a.real) / (b.still - a.still) if moves else sp.S.One
            until = sp.true if b is self.instants[-1] else sp.Lt(TIME, b.still)
            if not moves and times and times[-1][0] == TIME:
                del times[-1], rates[-1]
            times.append((a.real + (TIME - a.still) * rate if moves else TIME, until))
            rates.append((rate, until))
        return _pieced(times), _pieced(rates)

    @property
    def stretch(self) -> sp.Expr:
        """dt/ds"""
        return self._clock[1] if self.free.names else sp.S.One

    def on_clock(self, expression: sp.Expr) -> sp.Expr:
        """An expression in real time, in the solvers' time, which alone chooses among its branches."""
        if not self.free.names or not expression.has(TIME):
            return expression
        if expression == TIME:
            return self._clock[0]
        if expression.func in (sp.floor, sp.sign):
            return self.free.at(expression, self.placing)
        if isinstance(expression, NONSMOOTH):
            cases = _cases(expression)
            return _pieced(
                [(self.on_clock(piece), self.free.at(test, self.placing)) for piece, test in cases]
            )
        return expression.func(*map(self.on_clock, expression.args))


def _pieced(cases: list[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    return cases[0][0] if len(cases) == 1 else sp.Piecewise(*cases, evaluate=False)


def _cases(node: sp.Expr) -> list[tuple[sp.Expr, sp.Basic]]:
    """The branches of a Piecewise, Abs, Min or Max, each with its condition."""
    if node.func is sp.Piecewise:
        return [(piece, test) for piece, test in node.args]
    parts = (node.args[0], -node.args[0]) if node.func is sp.Abs else node.args
    wins = sp.Le if node.func is sp.Min else sp.Ge
    return [
        (part, sp.And(*(wins(part, other, evaluate=False) for other in parts[k + 1 :])))
        for k, part in enumerate(parts)
    ]
