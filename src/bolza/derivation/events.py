"""The conditions at events, for held controls, and for variables that decide a time.

With s as in `pontryagin`, an event has G = cost + s·ν·require + λ(t+)·jump, where a state that does not jump
counts as jumping to itself. The costates in G, and in its derivatives, are those just after the event.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from bolza.problem.equations import TIME, Equations, Event, Relation, symbol
from bolza.problem.event_families import Family
from bolza.problem.events import event_expressions
from bolza.problem.symbolic import partial, symbols_in, tidy, times


@dataclass(frozen=True, eq=False)
class EventConditions:
    """G is the sum of the products in `terms`. It leaves out the states that the event does not touch."""

    event: Event
    data: Mapping[sp.Symbol, tuple[sp.Expr, ...]]
    multipliers: Mapping[sp.Symbol, Relation]
    touched: tuple[str, ...]
    terms: tuple[tuple[sp.Expr, sp.Expr], ...]

    @classmethod
    def of(
        cls, family: Family, costates: Mapping[str, sp.Symbol], multipliers: Sequence[sp.Symbol], sign: int
    ) -> EventConditions:
        event, jump = family.event, dict(family.event.jump)
        used = symbols_in(sp.Tuple(*event_expressions(event)))
        touched = tuple(name for name in costates if name in jump or symbol(name) in used)
        required = dict(zip(multipliers, event.require, strict=True))
        terms = [(sp.S.One, event.cost), *((sign * nu, r.expression) for nu, r in required.items())]
        terms += [(costates[name], jump.get(name, symbol(name))) for name in touched]
        return cls(event, family.data, required, touched, tuple(terms))

    @property
    def function(self) -> sp.Expr:
        return sp.Add(*(weight * part for weight, part in self.terms))

    def slope(self, variable: sp.Symbol) -> sp.Expr:
        """∂G/∂variable, with one term for each costate and multiplier."""
        return sp.Add(*(times(weight, tidy(partial(part, variable))) for weight, part in self.terms))

    @property
    def costates_before(self) -> dict[str, sp.Expr]:
        """λ(t−) = ∂G/∂x, by state."""
        return {name: self.slope(symbol(name)) for name in self.touched}

    @property
    def choices(self) -> dict[str, sp.Expr]:
        """∂G/∂choice, which is zero between the choice's bounds."""
        return {choice.name: self.slope(choice.symbol) for choice in self.event.choose}


@dataclass(frozen=True)
class Shift:
    """A time that moves with a variable, at this `speed`. It adds speed·(H(t−) − H(t+) + Σ ∂G/∂t) to dJ/dv.

    The sum is over its `events`, of which those with no ∂G/∂t are left out. The `last` time has no H(t+).
    """

    time: sp.Expr
    speed: sp.Expr
    last: bool
    events: tuple[tuple[EventConditions, sp.Expr], ...]


def slopes_at_events(
    events: Iterable[EventConditions], variable: sp.Symbol
) -> list[tuple[EventConditions, sp.Expr]]:
    """∂G/∂variable of each event in which it is not zero."""
    return [(event, slope) for event in events if (slope := event.slope(variable)) != 0]


def shifts(equations: Equations, events: Sequence[EventConditions], variable: sp.Symbol) -> list[Shift]:
    """Each time of an event, a phase or a hold that depends on the variable, once."""
    end = symbol(equations.end_name) if equations.end_name else None
    every = [*(time for event in events for time in event.event.at), *equations.boundaries]
    every += [time for control in equations.held if isinstance(control.hold, tuple) for time in control.hold]
    every = [*(time for time in every if time != end), *([end] if end else [])]
    timed = slopes_at_events(events, TIME)
    return [
        Shift(time, partial(time, variable), time == end, tuple(e for e in timed if time in e[0].event.at))
        for time in dict.fromkeys(every)
        if variable in symbols_in(time)
    ]
