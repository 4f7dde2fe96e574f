"""From solved dynamics to `Equations`: real time, running and terminal cost, bounds and end values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH, ends_a_phase, switches
from bolza.problem.equations import (
    HORIZON,
    TIME,
    Control,
    Equations,
    Event,
    Relation,
    State,
    Variable,
    initial_symbol,
    symbol,
)
from bolza.problem.events import event_expressions
from bolza.problem.layout import Layout
from bolza.problem.limits import MAX_EVENTS
from bolza.problem.text import shorten
from bolza.readers.algebra import linear
from bolza.readers.pyomo.instants import Instant, timeline
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.roles import Dynamics
from bolza.readers.pyomo.statement import Condition, Key, Statement
from bolza.readers.pyomo.time_scaling import Clock
from bolza.readers.pyomo.translate import number

_SAME_VALUE = 1e-9  # relative: two statements of one end value, apart from rounding
_EVEN = 1e-14  # of the horizon: elements of one length, apart from rounding


class NotThisClock(Exception):
    """Something along the path depends on the free final time, other than through real time."""


@dataclass(frozen=True)
class Reading:
    """Equations, and what it takes to hold them against the model.

    `claims` gives, for each row of the model, the expression that left - right must equal. `instants`
    has the model's time of each event, and the same for the rows that it requires.
    """

    equations: Equations
    fills: dict[str, sp.Expr]
    claims: dict[Key, sp.Expr]
    remembered: set[str]  # the initial values that were written into expressions along the path, or tested
    instants: dict[float, dict[Key, sp.Expr]]
    definitions: dict[str, sp.Expr]


def assemble(
    statement: Statement, dynamics: Dynamics, layout: Layout, clock: Clock, span: tuple[sp.Expr, sp.Expr]
) -> Reading:
    return _Assembler(statement, dynamics, layout, clock).reading(span)


class _Assembler:
    def __init__(self, statement: Statement, dynamics: Dynamics, layout: Layout, clock: Clock) -> None:
        self.statement, self.dynamics, self.layout, self.clock = statement, dynamics, layout, clock
        self.claims = {key: self.real(row, 0) for key, row in dynamics.used_up.items()}
        self.parameters = {symbol(name) for name in layout.parameters}
        self.statics = {symbol(name) for name in layout.statics}
        self.firsts = {
            first.name: name
            for name, first in dynamics.firsts.items()
            if first.free_symbols - self.parameters
        }
        self.statics |= set(map(symbol, self.firsts))
        self.instants: dict[float, dict[Key, sp.Expr]] = {}
        for condition in statement.along:
            self.check_smooth(layout.described(condition.key[0]), condition.expression)
        for integral, integrand in statement.integrals.items():
            self.check_smooth(f"the Integral {integral}", integrand)
        self.rates = {state: self.real(dynamics.rates[state], 1) for state in layout.states}
        self.end_values: dict[sp.Symbol, sp.Expr] = {}  # of states, by their initial or final symbols
        self.limits: dict[tuple[sp.Symbol, bool], sp.Expr] = {}  # by variable, and whether it is the upper
        self.remembered: set[str] = set()
        self.at_end: dict[sp.Symbol, sp.Expr] = {clock.end: TIME} if clock.free else {}

    def real(self, expression: sp.Expr, power: int) -> sp.Expr:
        found = self.clock.real(expression, power)
        if found is None:
            raise NotThisClock
        return found

    def reading(self, span: tuple[sp.Expr, sp.Expr]) -> Reading:
        dynamics, clock = self.dynamics, self.clock
        ends = float(span[0]), float(span[1])
        times = timeline(
            dynamics.objective,
            dynamics.points,
            dynamics.samples,
            self.layout.series,
            dynamics.integrals,
            ends,
        )
        events = tuple(self.event(time, instant) for time, instant in times.instants.items())
        self.rates |= dict.fromkeys(times.memories, sp.S.Zero)
        self.end_values |= dict.fromkeys(map(initial_symbol, times.memories), sp.S.Zero)
        running, terminal = self.split_objective(times.objective)
        points = [replace(c, expression=self.at_ends(c.expression)) for c in times.conditions]
        terminal = self.at_ends(terminal)
        boundary = [relation for condition in points for relation in self.boundary_relation(condition)]
        boundary += [relation for law in dynamics.conserved for relation in self.conserved(law, span[0])]
        path = [replace(c, expression=self.along(c.name, self.real(c.expression, 0))) for c in dynamics.path]
        fixed_in_time = self.statics | self.parameters
        boundary += [
            r for c in path if c.expression.free_symbols <= fixed_in_time for r in self.boundary_relation(c)
        ]
        relations = [
            r for c in path if not c.expression.free_symbols <= fixed_in_time for r in self.path_relation(c)
        ]
        fills = {
            name: clock.length * self.real(value, 1)
            if name in self.layout.derivatives
            else self.real(value, 0)
            for name, value in dynamics.solved.items()
        }
        outputs = [(name, value) for name, value in fills.items() if name not in self.layout.derivatives]
        states = tuple(map(self.state, self.rates))
        running = self.along("the running cost", running)
        self.check_smooth("the objective", terminal, at_ends=True)
        everything = [
            running,
            terminal,
            *(s.rate for s in states),
            *(r.expression for r in (*relations, *boundary)),
        ]
        self.limit_firsts(relations)
        hold = self.hold() if dynamics.held else None
        timed = [part for event in events for part in (*event.at, *event_expressions(event))]
        everything += [*timed, sp.Tuple(*(hold if isinstance(hold, tuple) else [hold or 0]))]
        used = set().union(*(e.free_symbols for e in (*everything, *(value for _, value in outputs))))
        end = span[1] if clock.end is None else clock.end
        tied = end.name if clock.free and end in used else ""  # the times of events or holds scale with it
        if tied:
            boundary.append(Relation(f"{tied} is the final time", end - TIME, True))
            end = replace(self.variable(tied, TIME), name="final_time" + "_" * (symbol("final_time") in used))
        elif clock.free:
            end = self.variable(end.name, TIME)
        statics = [name for name in (*self.layout.statics, *self.firsts) if symbol(name) in used]
        equations = Equations(
            states=states,
            controls=tuple(
                Control(
                    **vars(self.variable(name)),
                    algebraic=algebraic,
                    hold=hold if name in dynamics.held else None,
                )
                for name, algebraic in dynamics.controls.items()
            ),
            statics=tuple(map(self.variable, statics)),
            start=span[0] if clock.end is None else clock.start,
            end=end,
            sense=self.statement.sense,
            running=running,
            terminal=terminal,
            path=tuple(relations),
            boundary=tuple(boundary),
            outputs=tuple((name, self.along(name, value)) for name, value in outputs),
            events=events,
            end_name=tied,
        )
        return Reading(
            equations, fills, self.claims, self.remembered, self.instants, self.definitions(equations)
        )

    def definitions(self, equations: Equations) -> dict[str, sp.Expr]:
        """The named Expressions that have a value at each time of the path."""
        solved = {symbol(name): value for name, value in self.dynamics.solved.items()}
        variables = (*equations.states, *equations.controls, *equations.statics)
        known = {TIME, *self.parameters, *(variable.symbol for variable in variables)}
        found = {n: self.clock.real(e.xreplace(solved), 0) for n, e in self.statement.definitions.items()}
        return {
            name: real
            for name, real in found.items()
            if real is not None and real.free_symbols <= known and not real.has(sp.nan, sp.zoo, sp.I)
        }

    def real_time(self, time: float) -> sp.Expr:
        return self.clock.start + self.clock.length * number(time)

    def event(self, time: float, instant: Instant) -> Event:
        cost, required = sp.Add(*instant.costs), []
        label = f"t = {sp.sstr(self.real_time(time), full_prec=False)}"
        self.check_smooth("the objective", cost, at_ends=True)
        for value in instant.jumps.values():
            self.check_smooth(f"a cost or condition that uses {label}", value, at_ends=True)
        for condition in instant.conditions:
            self.check_smooth(condition.name, condition.expression, at_ends=True)
            required += self.relation(condition)
        self.instants[time] = {c.key: self.claims.pop(c.key) for c in instant.conditions}
        jump = tuple((memory.name, value) for memory, value in instant.jumps.items())
        return Event(label=label, at=(self.real_time(time),), require=tuple(required), jump=jump, cost=cost)

    def hold(self) -> sp.Expr | tuple[sp.Expr, ...]:
        """The edges of the script's elements, as a period if they are evenly spaced."""
        assert self.layout.mesh is not None
        edges = self.layout.mesh.edges
        if len(edges) - 1 > MAX_EVENTS:
            raise Unreadable(f"a control is held on {len(edges) - 1} elements, and the limit is {MAX_EVENTS}")
        period = (edges[-1] - edges[0]) / (len(edges) - 1)
        even = all(abs(b - a - period) <= _EVEN * (edges[-1] - edges[0]) for a, b in pairwise(edges))
        if even and not self.clock.free:
            return self.clock.length * number(period)
        return tuple(map(self.real_time, edges[1:-1]))

    def limit_firsts(self, path: list[Relation]) -> None:
        """A held control's own variable at the first point has the control's bounds."""
        for first, name in self.firsts.items():
            if others := [relation for relation in path if relation.expression.has(symbol(name))]:
                raise Unreadable(
                    f"{first} lies in no element of the hold, and is subject to {others[0].label}"
                )
            for upper in (False, True):
                if (limit := self.limits.get((symbol(name), upper))) is not None:
                    other = self.limits.get((symbol(first), upper), limit)
                    self.limits[symbol(first), upper] = (sp.Min if upper else sp.Max)(other, limit)

    def split_objective(self, objective: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """An Integral with a constant weight is running cost. Any other is left to become a state."""
        running, terminal = sp.S.Zero, objective
        constrained = set().union(*(condition.expression.free_symbols for condition in self.dynamics.points))
        for integral, integrand in self.dynamics.integrals.items():
            parts = None if integral in constrained else linear(terminal, integral)
            if parts is not None and parts[0].free_symbols <= self.parameters | self.statics:
                cost = self.clock.real(parts[0] * integrand, 1)
                if cost is not None:
                    running, terminal = running + cost, parts[1]
        return running, terminal

    def at_ends(self, expression: sp.Expr) -> sp.Expr:
        """Each Integral becomes the final value of a state that accumulates it in real time."""
        for integral, integrand in self.dynamics.integrals.items():
            if integral.name not in self.rates and expression.has(integral):
                rate = self.clock.cancelled(integrand, 1)
                if rate is None:
                    rate = self.real(integrand, 0)
                    self.at_end[integral] = integral / self.clock.length.xreplace(self.at_end)
                self.rates[integral.name] = rate
                self.end_values[initial_symbol(integral.name)] = sp.S.Zero
        return expression.xreplace(self.at_end)

    def along(self, name: str, expression: sp.Expr) -> sp.Expr:
        """Check an expression that holds at all times. It may use a state's given initial value."""
        symbols = expression.free_symbols
        starts = {initial_symbol(state) for state in self.layout.states} & symbols & self.end_values.keys()
        known = {symbol(other) for other in self.layout.series} | self.parameters | self.statics | {TIME}
        if foreign := symbols - known - starts:
            raise Unreadable(
                f"{name} uses {min(map(str, foreign))} at every time; only present values can be read"
            )
        self.check_smooth(name, expression)
        self.remembered.update(start.name for start in starts)
        return expression.xreplace({start: self.end_values[start] for start in starts})

    def check_smooth(self, name: str, expression: sp.Expr, *, at_ends: bool = False) -> None:
        if expression.has(sp.nan, sp.zoo, sp.I):
            raise InputError(
                f"{name} is undefined: it divides by zero, or takes a root or logarithm below zero"
            )
        for node in expression.atoms(*NONSMOOTH):
            choosing: set[sp.Symbol] = set()
            for switch in switches(node):
                phase = not at_ends and switch.free_symbols & self.statics and ends_a_phase(node, switch)
                choosing |= switch.free_symbols - (self.statics if phase else set())
            if variables := choosing - self.parameters - (set() if at_ends else {TIME}):
                raise Unreadable(
                    f"{name} is not smooth in {min(map(str, variables))} (it has abs, min, max or Expr_if); "
                    "use a smooth form such as sqrt(x**2 + 1e-8), or split the variable into two signed parts"
                )

    def as_limit(self, condition: Condition, variables: Iterable[sp.Symbol]) -> bool:
        """Take an inequality on one variable as its bound, if that is what it is."""
        unknowns = condition.expression.free_symbols - self.parameters
        if condition.equality or len(unknowns) != 1 or (variable := unknowns.pop()) not in variables:
            return False
        parts = linear(condition.expression, variable)
        if parts is None or not parts[0].is_number:
            return False
        slope, limit = parts[0], -parts[1] / parts[0]
        self.claims[condition.key] = slope * (variable - limit)
        upper = bool(slope > 0)
        other = self.limits.setdefault((variable, upper), limit)
        if other != limit:
            self.limits[variable, upper] = (sp.Min if upper else sp.Max)(other, limit)
        return True

    def relation(self, condition: Condition) -> list[Relation]:
        expression, sign = condition.expression, "==" if condition.equality else "<="
        self.claims[condition.key] = expression
        if expression.is_number:
            if expression == 0 or (expression < 0 and not condition.equality):
                return []
            raise InputError(f"{condition.name} can never hold: it says {float(expression):g} {sign} 0")
        if expression.has(sp.Piecewise):
            return [Relation(condition.name, expression, condition.equality)]
        shown = shorten(sp.sstr(expression, full_prec=False, order="none"))
        return [Relation(f"{condition.name}: {shown} {sign} 0", expression, condition.equality)]

    def path_relation(self, condition: Condition) -> list[Relation]:
        variables = {symbol(name) for name in (*self.rates, *self.dynamics.controls)}
        return [] if self.as_limit(condition, variables) else self.relation(condition)

    def boundary_relation(self, condition: Condition) -> list[Relation]:
        self.check_smooth(condition.name, condition.expression, at_ends=True)
        if self.as_limit(condition, self.statics | {TIME}):
            return []
        unknowns = condition.expression.free_symbols - self.parameters
        ends = {end(state) for state in self.rates for end in (initial_symbol, symbol)}
        if condition.equality and len(unknowns) == 1 and (end := unknowns.pop()) in ends:
            parts = linear(condition.expression, end)
            if parts is not None:
                value = -parts[1] / parts[0]
                if self.end_values.setdefault(end, value) == value:
                    self.claims[condition.key] = parts[0] * (end - value)
                    return []
                if (self.end_values[end] - value).is_number:
                    return self.repeated(condition, self.end_values[end], value)
        return self.relation(condition)

    def conserved(self, law: Condition, start: sp.Expr) -> list[Relation]:
        """A conservation law only says something of the start, and nothing if that is given."""
        starts = {symbol(state): initial_symbol(state) for state in self.layout.states}
        at_start = law.expression.xreplace(starts | {TIME: start})
        terms = [term.xreplace(self.end_values) for term in sp.Add.make_args(at_start)]
        relations = []
        if not sp.Tuple(*terms).free_symbols <= self.parameters:
            relations = self.boundary_relation(replace(law, expression=sp.Add(*terms)))
        else:
            values = [float(term.xreplace(self.statement.values)) for term in terms]
            if abs(sum(values)) > _SAME_VALUE * sum(map(abs, values)):
                raise InputError(
                    f"the initial values break the constraint {law.name}, by {abs(sum(values)):g}"
                )
            self.remembered.update(s.name for s in at_start.free_symbols)
        self.claims[law.key] = self.real(law.expression, 0)
        return relations

    def repeated(self, condition: Condition, first: sp.Expr, second: sp.Expr) -> list[Relation]:
        if abs(first - second) > _SAME_VALUE * abs(first):
            raise InputError(
                f"{condition.name} contradicts another condition: {float(second):g} against {float(first):g}"
            )
        self.claims[condition.key] = condition.expression
        return []

    def variable(self, name: str, stands_as: sp.Symbol | None = None) -> Variable:
        own, guess = stands_as or symbol(name), self.statement.guesses.get(name)
        lower, upper = (self.limits.get((own, side)) for side in (False, True))
        formula, clock = self.statement.profiles.get(name), self.clock
        if formula is not None and clock.end is not None:
            formula = formula.xreplace({TIME: (TIME - clock.start) / (HORIZON - clock.start)})
        guess = None if guess is None else float(guess)
        return Variable(name=name, lower=lower, upper=upper, guess=guess, formula=formula)

    def state(self, name: str) -> State:
        return State(
            **vars(self.variable(name)),
            rate=self.along(f"the rate of {name}", self.rates[name]),
            initial=self.end_values.get(initial_symbol(name)),
            final=self.end_values.get(symbol(name)),
        )
