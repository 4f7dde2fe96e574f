"""Values that a Pyomo model takes as plain numbers, such as the keywords of its build(), made symbols.

build() is called with a Param for each. Initial values and other parameters that it computes from them keep
only a number, and are recovered where they are linear. The result counts only if, at other values, it is the
model that `--set` gives.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import TIME, Equations, symbol
from bolza.problem.problem import Problem
from bolza.problem.values import number

_SAME = 1e-9
_TRIALS = 7


def with_symbols(problem: Problem, guesses: Mapping[str, float]) -> Problem:
    """In which each of these names stands as a symbol wherever it acts."""
    origin = problem.origin
    names = [name for name in guesses if origin.layout and name in origin.keywords | origin.reread]
    if not names:
        return problem
    steps = {name: (0.1 + 0.03 * np.sin(k)) * (guesses[name] or 1.0) for k, name in enumerate(names)}
    problem = problem.with_values(own := {name: guesses[name] for name in names}, observed=names)
    found, plain = problem, sorted({*names} & origin.keywords - {*problem.equations.parameters})
    if plain and hasattr(origin.rebuild, "with_params"):
        with suppress(InputError):  # it may do with them what only a number allows
            found = _built_with_params(problem, plain)
    formulas: dict[str, sp.Expr] = {}
    before = _numbers(problem, names)
    for name in names:
        after = _numbers(problem.with_values({name: own[name] + steps[name]}, observed=names), names)
        for key in (key for key in before if after.get(key, before[key]) != before[key]):
            slope = sp.Float((after[key] - before[key]) / steps[name], 17)
            formulas[key] = formulas.get(key, sp.Float(before[key], 17)) + slope * (symbol(name) - own[name])
    reading = _with_formulas(found.equations, formulas)
    reading = replace(reading, parameters=tuple(dict.fromkeys([*reading.parameters, *names])))
    found = replace(found, reading=reading, values={**found.values, **own}, derived={})
    for moved in (*({name} for name in names), set(names)):
        values = {name: own[name] - 0.7 * steps[name] * (name in moved) for name in names}
        if not _alike(
            replace(found, values={**found.values, **values}), problem.with_values(values, observed=names)
        ):
            raise InputError(
                f"{', '.join(sorted(moved))} cannot be estimated: the model takes it as a plain number. "
                "Make it a Param with mutable=True, and use that in the rules and in a Constraint for any "
                "initial value, without value(), fix() or if"
            )
    return found


def copied(stated: Problem, fitted: Problem, names: Collection[str]) -> Iterator[str]:
    """Notes on initial values that look as if fix() had taken them from a Param that is estimated."""
    numbers = _numbers(fitted, []) if stated.origin.layout else {}
    for state in stated.state_names:
        value = numbers.get(f"{state}(0)", 0.0)
        for name in (name for name in names if value not in (0, 1) and stated.values.get(name) == value):
            yield (
                f"{state}(0) stays at {value:g}, the first guess of {name}; if it should follow that, "
                "state it in a Constraint, since fix() keeps only a number"
            )


def _built_with_params(problem: Problem, names: list[str]) -> Problem:
    origin = problem.origin
    keywords = {n: problem.values[n] for n in origin.keywords & {*origin.settings, *names}}
    built = origin.rebuild.with_params(keywords, names)  # type: ignore[union-attr]
    others = {name: value for name, value in origin.settings.items() if name not in origin.keywords}
    rebuilt: Problem = built.with_values(
        {n.replace(".initial", "(0)"): v for n, v in others.items()}, observed=others
    )
    return rebuilt if rebuilt.reading else problem


def _numbers(problem: Problem, names: list[str]) -> dict[str, float]:
    """The other parameters, and the initial values that are plain numbers."""
    equations = problem.equations
    initial = {
        f"{s.name}(0)": float(s.initial)
        for s in equations.states
        if s.initial is not None and s.initial.is_number
    }
    return initial | {name: problem.values[name] for name in equations.parameters if name not in names}


def _with_formulas(equations: Equations, formulas: Mapping[str, sp.Expr]) -> Equations:
    own = {symbol(name): formula for name, formula in formulas.items() if name in equations.parameters}
    states = (
        replace(
            s,
            rate=s.rate.xreplace(own),
            initial=formulas.get(f"{s.name}(0)", s.initial and s.initial.xreplace(own)),
        )
        for s in equations.states
    )
    path, boundary = (
        tuple(replace(r, expression=r.expression.xreplace(own)) for r in relations)
        for relations in (equations.path, equations.boundary)
    )
    outputs = tuple((name, value.xreplace(own)) for name, value in equations.outputs)
    return replace(equations, states=tuple(states), path=path, boundary=boundary, outputs=outputs)


def _dynamics(equations: Equations) -> Iterator[sp.Expr]:
    """All of a model that a fit uses."""
    yield from (part for s in equations.states for part in (s.rate, s.initial) if part is not None)
    yield from (r.expression for r in (*equations.path, *equations.boundary) if r.equality)
    yield from (value for _, value in equations.outputs)
    yield from (
        part for event in equations.events for part in (*event.at, *(value for _, value in event.jump))
    )
    yield from (equations.start, *equations.breakpoints)


def _alike(one: Problem, other: Problem) -> bool:
    """At seeded states, and times all through the horizon."""
    if other.reading is None:
        return False
    parts = [list(_dynamics(problem.equations)) for problem in (one, other)]
    free = sorted(
        {s.name for s in sp.Tuple(*parts[0], *parts[1]).free_symbols} - {*one.values, *other.values}
    )
    equations, generator = other.equations, np.random.default_rng(0)
    start = other.number(equations.start)
    span = (
        other.number(equations.end - start)
        if isinstance(equations.end, sp.Expr) and not equations.endless
        else 1.0
    )
    for share in (np.arange(_TRIALS) + 0.43) / _TRIALS:
        at = dict(zip(free, generator.uniform(0.2, 0.8, len(free)), strict=True)) | {
            TIME.name: start + share * span
        }
        first, second = (
            [number(e, {**p.values, **at}) for e in own] for p, own in zip((one, other), parts, strict=True)
        )
        if len(first) != len(second) or not np.allclose(first, second, rtol=_SAME, atol=0.0, equal_nan=True):
            return False
    return True
