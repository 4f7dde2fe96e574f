"""Holds, events and phases, restated so that the solvers know only one new thing: an event at a fixed time
inside the horizon.

    a held control      a static variable that an event renews at the start of each period
    a choice            the same; it is carried through the stretch before the event that uses it
    an event at an end  part of the initial values, or of the terminal cost and the final conditions
    a free time         a static variable, under the clock of a `Timeline`
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import slopes_in_time
from bolza.problem.equations import TIME, Equations, Event, Relation, Variable, initial_symbol, symbol
from bolza.problem.event_families import families
from bolza.problem.events import is_free
from bolza.problem.free_times import FreeTimes, Placing, as_guesses
from bolza.problem.limits import MAX_EVENTS
from bolza.problem.problem import Problem
from bolza.problem.roots import in_roots, root_powers
from bolza.problem.symbolic import magnitude
from bolza.problem.timeline import Instant, Timeline
from bolza.problem.values import timed_expressions

Probes = Mapping[sp.Symbol, sp.Symbol]

FINAL_TIME = "the final time"
_BROKEN = 1e-12  # of its terms: a condition on given values that is out by more is broken


@dataclass(frozen=True, eq=False)
class StandardForm:
    equations: Equations
    timeline: Timeline
    stated: Equations  # with a free final time as a static variable
    steering: frozenset[str]  # the static variables that stand for held controls and choices
    powers: Mapping[str, sp.Rational]  # of those, the ones that stand for a root of theirs


def has_timeline(equations: Equations) -> bool:
    return bool(equations.held or equations.events or equations.boundaries)


def carried(choice: str, event: Event, *, at_start: bool = False) -> str:
    """The name of the static variable that carries a choice."""
    return f"{choice} ({event.label}{', at the start' * at_start})"


def before_start(state: str) -> str:
    """The name of the static variable for a free initial value, where the state jumps at the start."""
    return f"{state} before the start"


def standard_form(problem: Problem, placing: Placing, *, exact: bool = False) -> StandardForm:
    """The placing need only be near a possible one, or may be empty, unless it is said to be `exact`."""
    stated = _with_static_end(problem.equations)
    _check_slopes(problem, stated)
    free = FreeTimes(problem, stated)
    timeline = Timeline(free, placing if exact or not free.names else free.first(placing))
    equations = _Restater(problem, stated, timeline).equations()
    others = {v.name for v in stated.statics} | {before_start(state.name) for state in stated.states}
    steering = frozenset(variable.name for variable in equations.statics) - others
    powers = root_powers(equations, steering)
    return StandardForm(
        in_roots(equations, powers) if powers else equations, timeline, stated, steering, powers
    )


def probed(problem: Problem, form: StandardForm) -> Equations:
    """The same form, with two more parameters for each state, which are zero.

    The first is added to the state as the events at the start see it. The second is added to a state that
    jumps at the end, after that; and is taken from any other, as the events at the end see it. The slopes of
    φ + ν·ψ in them are the costates outside the horizon, or for a state that does not jump, their jumps.
    """
    early, late = ({s.symbol: symbol(f"{s.name} ({end})") for s in form.stated.states} for end in "-+")
    names = tuple(probe.name for probe in (*early.values(), *late.values()))
    problem = replace(problem, values={**problem.values, **dict.fromkeys(names, 0.0)})
    stated = replace(form.stated, parameters=(*form.stated.parameters, *names))
    return in_roots(_Restater(problem, stated, form.timeline, (early, late)).equations(), form.powers)


def _check_slopes(problem: Problem, stated: Equations) -> None:
    """Which phase comes first must not depend on what is chosen."""
    positive = {v.symbol for v in stated.statics if v.symbol == stated.end or problem.bounds(v)[0] >= 0}
    for slope in slopes_in_time(timed_expressions(stated)) if stated.boundaries else ():
        factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(slope))
        if any(is_free(stated, factor) and factor not in positive for factor in factors):
            raise InputError(
                f"{problem.name}: a phase ends where a term with the slope {slope} in t passes zero, and "
                "that slope could change sign; give its variable a min of 0, or write step(t - tau)"
            )


def _with_static_end(equations: Equations) -> Equations:
    end = equations.end
    if not isinstance(end, Variable):
        return replace(equations, boundary=tuple(_substituted(equations.boundary, {TIME: end})))
    end = replace(end, name=equations.end_name or FINAL_TIME)
    boundary = _substituted(equations.boundary, {TIME: end.symbol})
    return replace(
        equations,
        end=end.symbol,
        statics=(*(v for v in equations.statics if v.name != end.name), end),
        terminal=equations.terminal.xreplace({TIME: end.symbol}),
        boundary=tuple(relation for relation in boundary if relation.expression != 0),
    )


def _substituted(relations: Iterable[Relation], values: Mapping[sp.Symbol, sp.Expr]) -> list[Relation]:
    return [replace(r, expression=r.expression.xreplace(values)) for r in relations]


def _as_static(variable: Variable, name: str) -> Variable:
    return Variable(
        name=name, lower=variable.lower, upper=variable.upper, guess=variable.guess, formula=variable.formula
    )


class _Restater:
    def __init__(
        self,
        problem: Problem,
        stated: Equations,
        timeline: Timeline,
        probes: tuple[Probes, Probes] = ({}, {}),
    ) -> None:
        self.probes = probes
        self.problem, self.stated, self.timeline = problem, stated, timeline
        self.states, self.statics = list(stated.states), list(as_guesses(stated.statics, timeline.placing))
        self.terminal, self.boundary, self.path = stated.terminal, list(stated.boundary), list(stated.path)
        self.events: list[Event] = []
        self.parts = parts(stated.events, timeline)

    def equations(self) -> Equations:
        stated, timeline = self.stated, self.timeline
        self._add_events()
        self._add_holds()
        self._add_corners()
        self._jump_at_the_end()
        self._jump_at_the_start()
        self._unbound_the_tied()
        stated_ties = {side * r.expression for r in self.boundary if r.equality for side in (1, -1)}
        clocked, stretch = timeline.on_clock, timeline.stretch
        return replace(
            stated,
            states=tuple(replace(s, rate=stretch * clocked(s.rate)) for s in self.states),
            controls=tuple(control for control in stated.controls if control.hold is None),
            statics=tuple(self.statics),
            end=timeline.instants[-1].still,
            running=stretch * clocked(stated.running),
            terminal=self.terminal,
            path=tuple(replace(r, expression=clocked(r.expression)) for r in self.path),
            boundary=(*self.boundary, *(r for r in timeline.relations() if r.expression not in stated_ties)),
            outputs=tuple((name, clocked(value)) for name, value in stated.outputs),
            breakpoints=tuple(instant.still for instant in timeline.instants[1:-1]),
            boundaries=(),
            events=tuple(_in_families(stated, self.events)),
            end_name="",
        )

    def _add(self, event: Event, instants: Iterable[Instant]) -> None:
        if times := tuple(dict.fromkeys(instant.still for instant in instants)):
            self.events.append(replace(event, at=times))

    def _at(self, instant: Instant) -> list[Event]:
        own = self.timeline.instant
        return [
            event.only_at([time]) for event, times in self.parts for time in times if own(time) is instant
        ]

    def _add_events(self) -> None:
        """Times of one event that have run together are events of their own, each with its own choices."""
        timeline = self.timeline
        for event, times in self.parts:
            later = [time for time in times if timeline.instant(time) is not timeline.instants[0]]
            names = {choice.symbol: symbol(carried(choice.name, event)) for choice in event.choose}
            self.statics += [
                _as_static(choice, carried(choice.name, event)) for choice in event.choose if later
            ]

            def own(expression: sp.Expr, names: dict[sp.Symbol, sp.Expr] = names) -> sp.Expr:
                return timeline.on_clock(expression.xreplace(names))

            inner = Event(
                label=event.label,
                at=(),
                require=tuple(replace(r, expression=own(r.expression)) for r in event.require),
                jump=tuple((name, own(value)) for name, value in event.jump),
                cost=own(event.cost),
                data=event.only_at(t for t in later if timeline.instant(t) is not timeline.instants[-1]).data,
            )
            self._add(inner, timeline.inside(times))
            if names:
                renewed = tuple(name.name for name in names.values())
                self._add(Event(label=event.label, at=(), renew=renewed), timeline.inside(tuple(later[:-1])))

    def _add_holds(self) -> None:
        """A limit on held controls alone is required once in each period, at its end."""
        stated, timeline = self.stated, self.timeline
        edges = {c.symbol: timeline.inside(timeline.holds[c.name]) for c in stated.held}
        for control in stated.held:
            self.statics.append(_as_static(control, control.name))
            self._add(
                Event(label=f"the hold of {control.name}", at=(), renew=(control.name,)),
                edges[control.symbol],
            )
        steady = {*edges, *map(symbol, stated.parameters), *(v.symbol for v in stated.statics)}
        for relation in stated.path:
            if (used := relation.expression.free_symbols) <= steady and used & edges.keys():
                self.path.remove(relation)
                self.boundary.append(relation)
                instants = sorted(
                    (i for name in used & edges.keys() for i in edges[name]), key=lambda i: i.value
                )
                self._add(Event(label="the holds", at=(), require=(relation,)), instants)

    def _add_corners(self) -> None:
        """A state may peak where its rate jumps. An event at which nothing happens holds its limits there."""
        bounded = any(state.lower is not None or state.upper is not None for state in self.states)
        corners = self.timeline.instants[1:-1]
        if (bounded or self._on_states()) and len(corners) <= MAX_EVENTS:
            self._add(Event(label="a breakpoint", at=()), corners)

    def _composed(
        self, instant: Instant, values: dict[sp.Symbol, sp.Expr], *, at_start: bool
    ) -> tuple[dict[sp.Symbol, sp.Expr], sp.Expr, list[Relation]]:
        """The states that jump at an instant, its cost and its requirements, from the `values` before it."""
        jumped: dict[sp.Symbol, sp.Expr] = {}
        cost, required = sp.S.Zero, []
        for event in self._at(instant):
            names = {choice.symbol: carried(choice.name, event, at_start=at_start) for choice in event.choose}
            self.statics += [_as_static(choice, names[choice.symbol]) for choice in event.choose if at_start]
            own = initial_symbol if at_start else symbol
            known = values | jumped | {TIME: instant.real} | {old: own(new) for old, new in names.items()}
            known |= {datum: sp.Float(value, 17) for datum, (value,) in event.data}
            cost += event.cost.xreplace(known)
            when = f" at the {'start' if at_start else 'end'}"
            required += [replace(r, label=r.label + when) for r in _substituted(event.require, known)]
            jumped |= {symbol(name): value.xreplace(known) for name, value in event.jump}
        return jumped, cost, required

    def _jump_at_the_end(self) -> None:
        last = self.timeline.instants[-1]
        moved = {symbol(name) for event in self._at(last) for name, _ in event.jump}
        seen = {name: name - probe for name, probe in self.probes[1].items() if name not in moved}
        jumped, cost, required = self._composed(last, seen, at_start=False)
        jumped = {name: value + self.probes[1].get(name, 0) for name, value in jumped.items()}
        after = list(self.boundary)
        for index, state in enumerate(self.states):
            if state.symbol in jumped:
                after += _limits(state, " after the last jump")
                if state.final is not None:
                    label = f"the final condition {state.name} = {sp.sstr(state.final, full_prec=False)}"
                    after.append(Relation(label, state.symbol - state.final, True))
                self.states[index] = replace(state, final=None)
        after += [
            replace(
                r, label=f"{r.label} after the last jump", expression=r.expression.xreplace({TIME: last.real})
            )
            for r in self._on_states()
            if r.expression.free_symbols & jumped.keys()
        ]
        self.terminal = cost + self.terminal.xreplace(jumped)
        self.boundary = [*required, *_substituted(after, jumped)]

    def _on_states(self) -> list[Relation]:
        controls = {control.symbol for control in self.stated.controls if control.hold is None}
        return [r for r in self.path if not r.equality and not r.expression.free_symbols & controls]

    def _jump_at_the_start(self) -> None:
        """The initial value of a state that jumps is an expression in the other initial values."""
        first = self.timeline.instants[0]
        moved = {name for event in self._at(first) for name, _ in event.jump}
        values = {variable.symbol: initial_symbol(variable.name) for variable in self.statics}
        for state in self.states:
            if state.initial is not None:
                values[state.symbol] = state.initial
            elif state.name in moved:
                self.statics.append(replace(_as_static(state, before_start(state.name)), formula=None))
                values[state.symbol] = initial_symbol(before_start(state.name))
            else:
                values[state.symbol] = initial_symbol(state.name)
        seen = {name: value + self.probes[0].get(name, 0) for name, value in values.items()}
        jumped, cost, required = self._composed(first, seen, at_start=True)
        earlier = {initial_symbol(name): values[symbol(name)] for name in moved}
        required += [
            Relation(f"{r.label} before the first jump", r.expression.xreplace(values | {TIME: first.real}))
            for r in self._on_states()
            if r.expression.has(*map(symbol, moved))
        ]
        self.states = [replace(s, initial=jumped.get(s.symbol, s.initial)) for s in self.states]
        self.terminal = cost + self.terminal.xreplace(earlier)
        self.boundary = [r for r in (*required, *_substituted(self.boundary, earlier)) if self._is_open(r)]

    def _is_open(self, relation: Relation) -> bool:
        """Whether anything is left to choose in a condition. If not, it must hold as it is."""
        if not relation.expression.free_symbols <= set(map(symbol, self.stated.parameters)):
            return True
        value = self.problem.number(relation.expression)
        if (abs(value) if relation.equality else value) <= _BROKEN * self.problem.number(
            magnitude(relation.expression)
        ):
            return False
        if any(self.timeline.ties):
            return True  # these times cannot coincide, which is for the search to find
        raise InputError(f"{self.problem.name}: {relation.label} cannot hold, whatever is chosen")

    def _unbound_the_tied(self) -> None:
        """A tie to a fixed time determines its variable, and a bound there would share its multiplier."""
        own = {variable.symbol for variable in self.timeline.free.variables}
        used = [b.free_symbols & own for a, b, _ in self.timeline.ties if not is_free(self.stated, a)]
        self.statics = [replace(v, lower=None, upper=None) if {v.symbol} in used else v for v in self.statics]


def parts(events: Iterable[Event], timeline: Timeline) -> list[tuple[Event, tuple[sp.Expr, ...]]]:
    """Each event with its times. Where some of those coincide, it is split so that none do within a part."""
    found = []
    for event in events:
        layers: dict[int, list[sp.Expr]] = {}
        depth = 0
        for earlier, time in zip((None, *event.at), event.at, strict=False):
            together = earlier is not None and timeline.instant(earlier) is timeline.instant(time)
            depth = (depth + 1) * together
            layers.setdefault(depth, []).append(time)
        found += [(replace(event, label=event.label + "'" * k), tuple(times)) for k, times in layers.items()]
    return found


def _in_families(stated: Equations, events: list[Event]) -> Iterator[Event]:
    """Neighbours with only a cost, which differ in their numbers as in a fit, become one event with data."""
    taken = {s.name for event in events for s in event.cost.free_symbols} | set(stated.parameters)
    taken |= {variable.name for variable in (*stated.states, *stated.controls, *stated.statics)}
    for costs_only, run in groupby(events, lambda e: not (e.jump or e.require or e.renew or e.data)):
        layers: dict[int, list[Event]] = {}  # within one, no two events share a time
        depth: Counter[sp.Expr] = Counter()
        for event in run:
            own = max(depth[time] for time in event.at) * costs_only
            depth.update({time: own + 1 - depth[time] for time in event.at})
            layers.setdefault(own, []).append(event)
        for layer in layers.values():
            if not costs_only:
                yield from layer
                continue
            for family in families(replace(stated, parameters=(), events=tuple(layer)), taken):
                taken |= {datum.name for datum in family.data}
                yield replace(
                    family.event, data=tuple((s, tuple(map(float, v))) for s, v in family.data.items())
                )


def _limits(variable: Variable, when: str) -> list[Relation]:
    limits = ((">=", variable.lower, -1), ("<=", variable.upper, 1))
    return [
        Relation(
            f"{variable.name} {word} {sp.sstr(bound, full_prec=False)}{when}",
            side * (variable.symbol - bound),
        )
        for word, bound, side in limits
        if bound is not None
    ]
