"""What an infinite horizon and a discount rate ask of the rest of a model."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from bolza.problem.discounting import counted
from bolza.problem.equations import TIME, Equations
from bolza.problem.events import Number, is_free
from bolza.problem.text import shorten

Fault = tuple[tuple[str, ...], str]  # the keys of a model file under which it lies, and what it is

_OR_FINITE = "or give a long finite horizon"


def at_the_end(equations: Equations) -> sp.Expr:
    """The terms of the terminal cost that need a final time. A cost that a state adds up needs none."""
    kept = counted(equations)
    finals = [TIME, *(state.symbol for state in equations.states if state.name not in kept)]
    terms = sp.Add.make_args(sp.expand_mul(equations.terminal, deep=False))
    return sp.Add(*(term for term in terms if term.has(*finals)))


def horizon_faults(equations: Equations, number: Number) -> Iterator[Fault]:
    if not (rate := number(equations.discount)) >= 0:
        yield ("objective", "discount"), f"the discount rate must be zero or more, not {rate:g}"
    if not equations.endless:
        return
    if at_the_end(equations) != 0:
        yield (
            ("objective", "terminal"),
            "an infinite horizon has no end at which to pay a terminal cost; leave it out, or write it as a "
            "running cost. A cost that is paid at the start is the cost of an event",
        )
    finals = {state.symbol for state in equations.states}
    paid = equations.terminal.free_symbols & {variable.symbol for variable in equations.statics}
    for relation in equations.boundary:
        if relation.expression.has(TIME):
            yield (
                ("constraints", "final"),
                f"{shorten(relation.label)} holds the final time, which is infinite; leave it out, "
                + _OR_FINITE,
            )
        held = relation.expression.free_symbols
        if held & finals and (named := held & paid):
            yield (
                ("constraints", "final"),
                f"the objective holds {min(map(str, named))}, which is tied to an end that never comes by "
                f"{shorten(relation.label)}; write the cost in the objective itself",
            )
    for control in equations.held:
        yield (
            ("controls", control.name, "hold"),
            f"{control.name} is held, and an infinite horizon cannot have a hold; let it vary continuously, "
            + _OR_FINITE,
        )
    for event in equations.events:
        if any(is_free(equations, time) for time in event.at):
            yield (
                ("events",),
                f"the time of {event.label} is chosen, and an infinite horizon takes only given times; "
                f"make it a parameter and sweep it, {_OR_FINITE}",
            )
    for boundary in equations.boundaries:
        yield (
            ("time", "end"),
            f"a phase ends at t = {shorten(str(boundary))}, which is chosen, and an infinite horizon takes "
            f"only given times; make it a parameter and sweep it, {_OR_FINITE}",
        )
