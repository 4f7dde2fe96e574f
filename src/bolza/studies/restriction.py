"""A problem with some of its controls and choices fixed, and others made constant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import Event, Relation, Variable, symbol
from bolza.problem.problem import Problem
from bolza.simulation.schedule import choices

_SLACK = 1e-12  # for a relation that is left with numbers alone


def decisions(problem: Problem) -> list[Variable]:
    """The controls and the choices."""
    equations = problem.equations
    return [
        *(control for control in equations.controls if not control.algebraic),
        *choices(equations).values(),
    ]


def with_distinct_choices(problem: Problem) -> Problem:
    """Choices of one name count as one decision. Where their bounds differ, they get their events' labels."""
    equations = problem.equations
    first = choices(equations)
    every = (choice for event in equations.events for choice in event.choose)
    unlike = {c.name for c in every if (c.lower, c.upper) != (first[c.name].lower, first[c.name].upper)}
    if not unlike:
        return problem

    def renamed(event: Event) -> Event:
        own = tuple(
            replace(c, name=f"{c.name} at {event.label}") if c.name in unlike else c for c in event.choose
        )
        names = {old.symbol: new.symbol for old, new in zip(event.choose, own, strict=True)}
        return replace(
            event,
            choose=own,
            cost=event.cost.xreplace(names),
            jump=tuple((state, value.xreplace(names)) for state, value in event.jump),
            require=tuple(replace(r, expression=r.expression.xreplace(names)) for r in event.require),
        )

    reading = replace(equations, events=tuple(map(renamed, equations.events)))
    return replace(problem, model=None, reading=reading, derived={})


def restricted(problem: Problem, fixed: Mapping[str, float], constant: Mapping[str, float]) -> Problem:
    """What is fixed becomes a parameter, and what is constant a static variable with that guess."""
    equations, gone = problem.equations, {*fixed, *constant}
    statics = [
        Variable(name=c.name, lower=c.lower, upper=c.upper, guess=constant[c.name])
        for c in decisions(problem)
        if c.name in constant
    ]
    variant = replace(problem, model=None, values={**problem.values, **fixed}, derived={})
    known = {symbol(name) for name in variant.values}
    timeless = known | {static.symbol for static in (*equations.statics, *statics)}
    boundary: list[Relation] = []

    def remaining(relations: tuple[Relation, ...]) -> tuple[Relation, ...]:
        """Those with numbers alone are checked, and those that no longer vary move to the boundary."""
        for relation in relations:
            if relation.expression.free_symbols <= known:
                value = sp.S(relation.expression).subs({symbol(n): v for n, v in variant.values.items()})
                if not value.is_real or (abs(value) if relation.equality else value) > _SLACK:
                    raise InputError(f"it breaks {relation.label}")
            elif relation.expression.free_symbols <= timeless:
                boundary.append(relation)
        return tuple(relation for relation in relations if not relation.expression.free_symbols <= timeless)

    # A condition at the end may hold no more than a held control.
    ends = tuple(r for r in equations.boundary if not r.expression.free_symbols <= known)
    remaining(tuple(r for r in equations.boundary if r not in ends))
    path = remaining(equations.path)
    events = tuple(
        replace(e, choose=tuple(c for c in e.choose if c.name not in gone), require=remaining(e.require))
        for e in equations.events
    )
    reading = replace(
        equations,
        controls=tuple(c for c in equations.controls if c.name not in gone),
        statics=(*equations.statics, *statics),
        parameters=(*equations.parameters, *fixed),
        path=path,
        boundary=(*ends, *dict.fromkeys(boundary)),
        events=events,
    )
    return replace(variant, reading=reading)
