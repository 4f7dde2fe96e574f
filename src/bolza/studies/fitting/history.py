"""A model as it ran while it was observed: its dynamics under known inputs, with nothing left to choose.

The objective, the constraints and the final time belong to a policy, and are left out.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH
from bolza.problem.equations import TIME, Equations, Event, Relation, State, initial_symbol, symbol
from bolza.problem.events import SAME_TIME
from bolza.problem.problem import Problem
from bolza.readers.observations import Observations
from bolza.simulation.schedule import choices, idle_level
from bolza.simulation.simulate import ROUNDING
from bolza.studies.fitting.records import Record, exact, record, with_recorded_choice


@dataclass(frozen=True, eq=False)
class History:
    """`known` has what stands in for each control and static variable that is not in the `equations`."""

    equations: Equations
    records: tuple[Record, ...]
    known: Mapping[sp.Symbol, sp.Expr]
    notes: tuple[str, ...]


def history(
    problem: Problem,
    data: Observations,
    laws: Mapping[str, sp.Expr],
    interpolation: str | None,
    end: float,
    needed: sp.Tuple,
) -> History:
    """Up to `end`, and with all that is `needed`: the observed expressions and the unknowns."""
    stated, start = problem.equations, problem.number(problem.equations.start)
    states = _without_tallies(problem, needed)
    events = [event for event in (_past(problem, e, states, end) for e in stated.events) if event]
    path = [relation for relation in stated.path if relation.equality]
    parts = [*(s.rate for s in states), *(r.expression for r in path), *(t for e in events for t in e.at)]
    used = sp.Tuple(needed, *parts, *(value for event in events for _, value in event.jump)).free_symbols
    used |= sp.Tuple(*(law for name, law in laws.items() if symbol(name) in used)).free_symbols
    known, records, notes = {}, [], []
    for control in (*stated.controls, *choices(stated).values()):
        name, is_choice = control.name, control not in stated.controls
        if control.symbol not in used or getattr(control, "algebraic", False):
            continue
        if name in laws:
            known[control.symbol] = laws[name]
        elif name not in data.recorded:
            known[control.symbol] = exact(level := idle_level(problem, control))
            notes.append(f"the data have no column for {name}, so it is taken to have been {level:g}")
        elif is_choice:
            events = [_recorded(problem, event, data, name, ROUNDING * (end - start)) for event in events]
        else:
            how = interpolation or ("linear" if getattr(control, "hold", None) is None else "hold")
            records.append(record(data, name, how, start, end))
    initial = _initial_conditions(stated, states)
    used |= sp.Tuple(*(relation.expression for relation in initial)).free_symbols
    for static in (v for v in stated.statics if {v.symbol, initial_symbol(v.name)} & used):
        value = laws.get(static.name)
        if value is None:
            value = _guessed(static.name, problem.guess(static), notes)
        known |= dict.fromkeys((static.symbol, initial_symbol(static.name)), value)
    settled = {name: value.xreplace(known) for name, value in known.items()}
    states = [
        replace(s, rate=s.rate.xreplace(settled)) for s in _with_starts(problem, states, initial, notes)
    ]
    equations = Equations(
        states=(*states, *(state for own in records for state in own.states(start))),
        controls=tuple(replace(c, lower=None, upper=None) for c in stated.controls if c.algebraic),
        parameters=stated.parameters,
        start=stated.start,
        end=exact(end),
        path=_settled(path, settled),
        boundary=_settled(initial, settled),
        events=(
            *(_settled_event(event, settled) for event in events),
            *(event for own in records for event in own.events(start, end)),
        ),
    )
    return History(_with_observed_algebraics(equations, needed), tuple(records), settled, tuple(notes))


def _guessed(name: str, guess: float | None, notes: list[str]) -> sp.Expr:
    if guess is None:
        raise InputError(f'the model leaves {name} free; add "{name}" to --estimate, or give it with --set')
    notes.append(
        f"the model leaves {name} free, and it is not estimated, so it is held at its guess, {guess:g}"
    )
    return exact(guess)


def _without_tallies(problem: Problem, needed: sp.Tuple) -> list[State]:
    """A state that starts at zero and on which nothing depends only keeps count, as of a cost or a budget."""
    stated = problem.equations
    others = [needed, stated.running, *(relation.expression for relation in stated.path if relation.equality)]
    others += [relation.expression for relation in _initial_conditions(stated, stated.states)]

    def is_tally(state: State) -> bool:
        rates = (s.rate for s in stated.states if s is not state)
        jumps = (value for event in stated.events for name, value in event.jump if name != state.name)
        own = (state.symbol, initial_symbol(state.name))
        return state.initial == 0 and not sp.Tuple(*others, *rates, *jumps).has(*own)

    return [replace(s, lower=None, upper=None, final=None) for s in stated.states if not is_tally(s)]


def _past(problem: Problem, event: Event, states: Sequence[State], end: float) -> Event | None:
    """Its jumps, at the times before the last observation."""
    kept, start = {state.name for state in states}, problem.number(problem.equations.start)
    guesses = {v.symbol: exact(problem.guess(v) or start) for v in problem.equations.statics}
    last = end - SAME_TIME * (end - start)
    at = tuple(time for time in event.at if problem.number(time.xreplace(guesses)) < last)
    jump = tuple((name, value) for name, value in event.jump if name in kept)
    return Event(label=event.label, at=at, jump=jump) if at and jump else None


def _recorded(problem: Problem, event: Event, data: Observations, name: str, slack: float) -> Event:
    if not any(value.has(symbol(name)) for _, value in event.jump):
        return event
    for variable in (v for v in problem.equations.statics if sp.Tuple(*event.at).has(v.symbol)):
        raise InputError(f"{name} is recorded at times that depend on {variable.name}; give that with --set")
    return with_recorded_choice(event, data, name, np.array(list(map(problem.number, event.at))), slack)


def _initial_conditions(stated: Equations, states: Collection[State]) -> list[Relation]:
    """The equations that tie a free initial value to others, as S(0) = N − I(0) does."""
    free = {initial_symbol(state.name) for state in states if state.initial is None}
    final = {TIME, *(v.symbol for v in (*stated.states, *stated.controls))}
    relations = ((relation, relation.expression.free_symbols) for relation in stated.boundary)
    return [relation for relation, own in relations if relation.equality and own & free and not own & final]


def _with_starts(
    problem: Problem, states: Sequence[State], relations: Sequence[Relation], notes: list[str]
) -> Iterator[State]:
    tied = sp.Tuple(*(relation.expression for relation in relations)).free_symbols
    free = [state.name for state in states if state.initial is None and initial_symbol(state.name) in tied]
    if len(free) > len(relations):
        raise InputError(
            f"the initial values of {', '.join(free)} are free but for {len(relations)} of their equations; "
            "write them in terms of parameters, and estimate those"
        )
    for state in states:
        if state.initial is None and state.name not in free:
            state = replace(state, initial=_guessed(f"{state.name}(0)", problem.guess(state), notes))
        yield replace(state, guess=problem.guess(state), formula=None)


def _settled(relations: Sequence[Relation], known: Mapping[sp.Symbol, sp.Expr]) -> tuple[Relation, ...]:
    return tuple(replace(r, expression=r.expression.xreplace(known)) for r in relations)


def _settled_event(event: Event, known: Mapping[sp.Symbol, sp.Expr]) -> Event:
    jump = tuple((name, value.xreplace(known)) for name, value in event.jump)
    return replace(event, at=tuple(time.xreplace(known) for time in event.at), jump=jump)


def _with_observed_algebraics(equations: Equations, needed: sp.Tuple) -> Equations:
    """Only a state has a value at an instant. With g(t, x, z) = 0 at the start, z' = −g_z⁻¹·(g_t + g_x·f)."""
    implicit = [control.symbol for control in equations.controls]
    if not needed.has(*implicit):
        return equations
    g = sp.Matrix([relation.expression for relation in equations.path])
    moved = {symbol(name) for event in equations.events for name, _ in event.jump}
    if g.has(*NONSMOOTH, *moved):
        raise InputError(
            f"{next(z for z in implicit if needed.has(z))} has no formula, and what determines it jumps or "
            "kinks, so it cannot be observed; make it a state with a fast rate towards its equation"
        )
    drift = g.diff(TIME) + sum((g.diff(s.symbol) * s.rate for s in equations.states), sp.zeros(len(g), 1))
    rates = g.jacobian(implicit).LUsolve(-drift)
    new = [State(name=c.name, guess=c.guess, rate=f) for c, f in zip(equations.controls, rates, strict=True)]
    states = (*equations.states, *new)
    first = {TIME: equations.start, **{state.symbol: initial_symbol(state.name) for state in states}}
    boundary = (*equations.boundary, *_settled(equations.path, first))
    return replace(equations, states=states, controls=(), path=(), boundary=boundary)
