"""Giving a model an infinite horizon, and a finite one to a verb that must stop somewhere."""

from __future__ import annotations

import math
from dataclasses import replace

import sympy as sp

from bolza.errors import InputError
from bolza.problem.discounting import counted
from bolza.problem.endless import on_final_states, without_limits
from bolza.problem.equations import Equations, State, Variable
from bolza.problem.horizon import at_the_end
from bolza.problem.problem import END, Problem, with_end
from bolza.problem.text import shorten
from bolza.problem.values import validate, with_breakpoints

_PLAIN_SPAN = 10.0  # stands in for an infinite horizon where no discount rate gives a scale of time


def infinite(problem: Problem) -> Problem:
    """The same model for ever, also after `with_values`. Its notes say what had to change."""
    if problem.reading is None:
        raise InputError(
            f"an infinite horizon needs a symbolic reading, and {problem.name} has none: {problem.unreadable}"
        )
    stated, layout = problem.reading, problem.origin.layout
    if stated.endless:
        return problem
    try:
        reading, notes = problem.derive((_endless, stated), lambda: _endless(problem))
    except InputError as error:
        raise InputError(f"{problem.name} cannot have an infinite horizon: {error}") from None
    values = {name: value for name, value in problem.values.items() if name != END}
    validate(problem.name, reading, values)
    if layout and stated.breakpoints:
        notes += (f"beyond t = {problem.number(stated.end):g}, the data keep the form that they have there",)
    refusals = {**problem.origin.refusals, END: "is infinite, as was asked"}
    return replace(
        problem,
        reading=reading,
        values=values,
        notes=(*problem.notes, *(note for note in notes if note not in problem.notes)),
        origin=replace(problem.origin, refusals=refusals, restate=infinite),
        derived=problem.derive((infinite, stated), dict),
    )


def _endless(problem: Problem) -> tuple[Equations, tuple[str, ...]]:
    equations, layout, notes = problem.equations, problem.origin.layout, []
    if isinstance(equations.end, Variable):
        raise InputError("its final time is free; fix it, at any value")
    if layout and (layout.switches_later or (layout.jumps_at_end and equations.breakpoints)):
        raise InputError(
            "its data switch at the end of its horizon or beyond, where they are not read; "
            "let its horizon reach past their last switch. If they never stop, keep it long and finite"
        )
    if layout and layout.defined:
        raise InputError(
            f"{layout.defined[0][0].name} names a value at a point; write it out where it is used"
        )
    equations = with_end(equations, sp.oo)
    if layout:  # the answer is put into the user's model, which has these bounds still
        states = tuple(map(_unsigned, equations.states))
        totals = counted(replace(equations, states=states))
        states = tuple(n if n.name in totals else o for o, n in zip(equations.states, states, strict=True))
        equations = replace(equations, states=states)
    if (dropped := at_the_end(equations)) != 0:
        equations = replace(equations, terminal=_rest(equations, dropped))
        shown = shorten(sp.sstr(problem.equations.terminal - equations.terminal, full_prec=False))
        if equations.running == 0 and not counted(equations) and all(e.cost == 0 for e in equations.events):
            raise InputError(
                f"its whole objective, {shown}, is paid at the end; write it as a running cost, or as a "
                "state that adds it up and is in no bound, condition or rate"
            )
        notes.append(f"the horizon is infinite, so the terminal cost {shown} is left out")
    limits = [
        f"{s.name} = {sp.sstr(s.final, full_prec=False)}" for s in equations.states if s.final is not None
    ]
    limits += [relation.label for relation in on_final_states(equations)]
    if limits:
        asked = shorten(", ".join(limits), 200)
        notes.append(f"the horizon is infinite, so what is asked at the end holds in the limit: {asked}")
    return equations if layout else with_breakpoints(equations, problem.values), tuple(notes)


def _unsigned(state: State) -> State:
    """Without the bound that `within=NonNegativeReals` gives a total."""
    return replace(state, lower=None) if state.lower == state.initial == 0 else state


def _rest(equations: Equations, dropped: sp.Expr) -> sp.Expr:
    """What is left of the terminal cost. A constant goes with the terms that go, as in p·(x − 1)."""
    rest = sp.expand_mul(equations.terminal, deep=False) - dropped
    varying = (atom for atom in rest.free_symbols if atom.name not in equations.parameters)
    return rest.as_independent(*varying, as_Add=True)[1]


def until(problem: Problem, end: float, *, limits: bool = False) -> Problem:
    """The first part of an infinite horizon. Its `limits` are asked of that end, or else left out."""

    def finite() -> tuple[Equations, dict[object, object]]:
        equations = with_end(problem.equations, None)
        return equations if limits else without_limits(equations), {}

    reading, derived = problem.derive((until, problem.equations, limits), finite)
    values, origin = {**problem.values, END: end}, replace(problem.origin, restate=None)
    return replace(problem, model=None, reading=reading, values=values, origin=origin, derived=derived)


def last_change(problem: Problem) -> float:
    """The time of the last event or switch in the data, or else the start."""
    equations = problem.equations
    times = [equations.start, *equations.breakpoints, *(t for event in equations.events for t in event.at)]
    return max(filter(math.isfinite, map(problem.number, times)))


def well_beyond(problem: Problem, lifetimes: float = 1.0) -> float:
    """The time that follows the last change by so many times 1/δ."""
    rate = problem.discount_rate
    return last_change(problem) + (lifetimes / rate if rate > 0 else _PLAIN_SPAN)
