"""The symbolic reading of a model: a Bolza problem in SymPy expressions.

    optimise    terminal(x(T), x(0), p, T) + ∫ running(t, x, u, p) dt
    subject to  x' = rate(t, x, u, p),  bounds,  path relations,  boundary relations

Events add costs, relations and jumps of the state at given or chosen times.

Everything here is immutable and hashable, and holds no parameter values, so work derived from one
`Equations` serves every point of a parameter study.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import sympy as sp


def symbol(name: str) -> sp.Symbol:
    """The symbol of a state, control, static variable or parameter."""
    return sp.Symbol(name, real=True)


def initial_symbol(name: str) -> sp.Symbol:
    """The symbol for a state's initial value in the terminal cost and the boundary relations."""
    return symbol(f"{name}(0)")


TIME = symbol("t")
HORIZON = symbol("time.end")  # in a guess, the end of the horizon that it is laid over


@dataclass(frozen=True, kw_only=True)
class Variable:
    """A decision variable. Its bounds are expressions in the parameters; None means no bound.

    `guess` is a typical value, as it was read. A guess that depends on time or on parameters has a `formula`
    in those and in `HORIZON`, which then counts instead: see `Problem.guess`.
    """

    name: str
    lower: sp.Expr | None = None
    upper: sp.Expr | None = None
    guess: float | None = None
    formula: sp.Expr | None = None

    @property
    def symbol(self) -> sp.Symbol:
        return symbol(self.name)

    @property
    def guess_varies(self) -> bool:
        """Whether the guess is a function of time."""
        return self.formula is not None and bool(self.formula.has(TIME))


@dataclass(frozen=True, kw_only=True)
class State(Variable):
    """A state. `initial` and `final` are expressions in the parameters; None means free."""

    rate: sp.Expr
    initial: sp.Expr | None = None
    final: sp.Expr | None = None


@dataclass(frozen=True, kw_only=True)
class Control(Variable):
    """A control, or an algebraic variable that has no closed form.

    There is one `algebraic` entry for each equality among the path relations. Together the equalities
    determine them (index 1), so nobody chooses them and a simulation solves for them.

    A control with a `hold` is constant for each such length of time from the start, or between the times of
    a tuple. It has a value at an instant, which is the one just before; at the start, the first.
    """

    algebraic: bool = False
    hold: sp.Expr | tuple[sp.Expr, ...] | None = None


@dataclass(frozen=True)
class Relation:
    """`expression <= 0`, or `expression == 0`. Messages quote the label, so it is in the user's terms."""

    label: str
    expression: sp.Expr
    equality: bool = False


@dataclass(frozen=True, kw_only=True)
class Event:
    """What happens at each of the increasing times `at`, which may hold parameters and static variables.

    A state's symbol means its value just before. Events at one instant happen in the order of their list,
    each after the jump of the last. One at the start follows the initial values, and one at the end
    precedes the terminal cost and the final conditions.
    """

    label: str
    at: tuple[sp.Expr, ...]
    require: tuple[Relation, ...] = ()
    jump: tuple[tuple[str, sp.Expr], ...] = ()  # new values of states, by name
    cost: sp.Expr = sp.S.Zero
    choose: tuple[Variable, ...] = ()  # decided anew at each time, and known to this event alone
    renew: tuple[str, ...] = ()  # in the standard form only: the static variables that are set free
    data: tuple[tuple[sp.Symbol, tuple[float, ...]], ...] = ()  # there and in a fit: a value for each time

    def only_at(self, times: Iterable[sp.Expr]) -> Event:
        """At some of its times, with their data."""
        index = {time: k for k, time in enumerate(self.at)}
        at = tuple(times)
        data = tuple((name, tuple(values[index[time]] for time in at)) for name, values in self.data)
        return replace(self, at=at, data=data)


@dataclass(frozen=True, kw_only=True)
class Equations:
    """A whole problem, in real time even where the Pyomo model scales time by a free final time.

    In `terminal` and `boundary`, a state's symbol means its final value, `initial_symbol` its initial
    value, and `TIME` the final time. Expressions are smooth in states, controls and static variables.
    In time they may jump or kink (Piecewise, Abs, Min, Max), but only at the `breakpoints` and at the
    free `boundaries` between phases.
    """

    states: tuple[State, ...]
    controls: tuple[Control, ...] = ()
    statics: tuple[Variable, ...] = ()  # decision variables that do not vary in time
    parameters: tuple[str, ...] = ()
    start: sp.Expr = sp.S.Zero
    end: sp.Expr | Variable = sp.S.One  # a Variable is a free final time; its symbol appears nowhere
    sense: Literal["minimize", "maximize"] | None = None  # None: the model has no objective
    running: sp.Expr = sp.S.Zero
    terminal: sp.Expr = sp.S.Zero
    path: tuple[Relation, ...] = ()
    boundary: tuple[Relation, ...] = ()
    outputs: tuple[tuple[str, sp.Expr], ...] = ()  # algebraic variables that were solved for and substituted
    breakpoints: tuple[sp.Expr, ...] = ()  # expressions in the parameters
    boundaries: tuple[sp.Expr, ...] = ()  # the same, in static variables too
    events: tuple[Event, ...] = ()
    # The user's name for a free final time. Where more than the ends depend on it, there is also a static
    # variable of that name, which a boundary relation ties to the final time.
    end_name: str = ""
    discount: sp.Expr = sp.S.Zero  # the rate that a file states. The costs above already hold its factor

    @property
    def endless(self) -> bool:
        """Whether the horizon is infinite. Final conditions then hold in the limit."""
        return self.end is sp.oo

    @property
    def held(self) -> tuple[Control, ...]:
        return tuple(control for control in self.controls if control.hold is not None)
