"""Changing a problem's values, and checking that they make sense together."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH, breakpoints, switches
from bolza.problem.equations import TIME, Equations, State, Variable, initial_symbol, symbol
from bolza.problem.problem import END, Problem, initial_parameter
from bolza.problem.text import suggestion

_FAMILY = "derived work, by equations"
_ROUNDING = 1e-12  # relative: an end value may miss the bound that it lies on by this much


def with_values(problem: Problem, given: Mapping[str, Any]) -> Problem:
    """See `Problem.with_values`."""
    changes = {_resolve(problem, name): finite(name, value) for name, value in given.items()}
    origin = problem.origin
    changes = {
        n: value for n, value in changes.items() if origin.settings.get(n, problem.values.get(n)) != value
    }
    if not changes:
        return problem
    settings = {**origin.settings, **changes}
    keywords = {name: value for name, value in settings.items() if _is_keyword(problem, name)}
    others = {name: value for name, value in settings.items() if name not in keywords}
    changed = problem
    # A parameter that a TOML file computes needs the file only once: after that it is like any other.
    if rebuilt := (keywords.keys() & changes.keys()) - (
        problem.values.keys() if origin.open_ended else set()
    ):
        if origin.rebuild is None:
            raise InputError(
                f"{problem.name} must be built again to change {min(rebuilt)}, and its code is not here"
            )
        changed, changes = origin.rebuild(keywords), others
    if changed.origin.reread & changes.keys():
        from bolza.problem.pyomo.reader import read_again

        changed, changes = read_again(changed, others), others
    changed = _revalued(changed, changes)
    derived = problem.derived
    if changed.reading is not problem.reading:
        family = problem.derive(_FAMILY, lambda: {problem.reading: problem.derived})
        derived = family.setdefault(changed.reading, {_FAMILY: family})
    return replace(changed, origin=replace(changed.origin, settings=settings), derived=derived)


def finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def _is_keyword(problem: Problem, name: str) -> bool:
    keywords = problem.origin.keywords
    return name in keywords or (problem.origin.open_ended and name not in problem.values and "." not in name)


def _resolve(problem: Problem, name: str) -> str:
    """The name under which a setting is kept."""
    origin = problem.origin
    if name in origin.keywords or (name in problem.values and name not in origin.refusals):
        return name
    states = problem.state_names
    state = name if name in states else re.sub(r"(\(0\)|\[0\]|\.initial)$", "", str(name))
    if reason := origin.refusals.get(name) or origin.refusals.get(state):
        raise InputError(f"{name} cannot be set: it {reason}")
    if state in states:
        return initial_parameter(state)
    if name == END:
        if origin.layout is not None:
            raise InputError(
                f"{END} is for TOML models; in Python, make the horizon a keyword argument of build()"
            )
        return name
    if _is_keyword(problem, name):
        return name
    known = [other for other in problem.settable if not other.endswith("(0)")]
    if entries := [other for other in known if other.startswith(f"{name}[")]:
        raise InputError(f"{name} is indexed; set one entry at a time, as in {entries[0]}")
    raise InputError(f"{problem.name} has no parameter {name!r}{suggestion(str(name), known)}")


def _revalued(problem: Problem, changes: Mapping[str, float]) -> Problem:
    """New values for symbols. An initial value or a horizon becomes a parameter when it is first set."""
    equations = problem.reading
    values = {**problem.values, **changes}
    if equations is None:
        return replace(problem, values=values)
    for name in changes:
        if name not in problem.values:
            equations = _with_parameter(equations, name)
    in_use, periodic = problem.derive((_usage, equations), lambda: _usage(equations))
    for name in changes.keys() - in_use - problem.origin.reread:
        raise InputError(
            f"setting {name} would have no effect: it is in no equation, bound or cost"
            + ("" if problem.origin.layout is None else " (fix() and value() keep only its number)")
        )
    problem = replace(problem, reading=equations, values=values)
    validate(problem, changes)
    return replace(problem, reading=with_breakpoints(equations, values)) if periodic else problem


def _with_parameter(equations: Equations, name: str) -> Equations:
    own = symbol(name)
    equations = replace(equations, parameters=(*equations.parameters, name))
    if name == END:
        return replace(equations, end=own)
    state = next(state for state in equations.states if initial_parameter(state.name) == name)
    for relation in equations.boundary if state.initial is None else ():
        if relation.equality and relation.expression.has(initial_symbol(state.name)):
            raise InputError(
                f"the initial value of {state.name} cannot be set: it follows from {relation.label}"
            )
    return replace(
        equations, states=tuple(replace(s, initial=own) if s is state else s for s in equations.states)
    )


def _variables(equations: Equations) -> list[Variable]:
    free_end = [equations.end] if isinstance(equations.end, Variable) else []
    return [*equations.states, *equations.controls, *equations.statics, *free_end]


def _along_the_path(equations: Equations) -> list[sp.Expr]:
    rates = (state.rate for state in equations.states)
    return [
        *rates,
        equations.running,
        *(r.expression for r in equations.path),
        *(v for _, v in equations.outputs),
    ]


def _limits(variable: Variable) -> dict[str, sp.Expr]:
    fields = ("lower", "upper", "initial", "final")
    return {name: value for name in fields if (value := getattr(variable, name, None)) is not None}


def _usage(equations: Equations) -> tuple[frozenset[str], bool]:
    """The names that the equations use, and whether the list of their breakpoints depends on the values."""
    along = _along_the_path(equations)
    rest = [equations.start, equations.terminal, *(relation.expression for relation in equations.boundary)]
    rest += [equations.end] if isinstance(equations.end, sp.Expr) else []
    rest += [limit for variable in _variables(equations) for limit in _limits(variable).values()]
    names = frozenset(s.name for expression in (*along, *rest) for s in expression.free_symbols)
    kinks = [node for expression in along for node in expression.atoms(*NONSMOOTH) if node.has(TIME)]
    return names, any(not _switches_once(node) for node in kinks)


def _switches_once(node: sp.Expr) -> bool:
    return node.func is not sp.floor and not any(
        switch.diff(TIME).has(TIME) or switch.has(sp.floor) for switch in switches(node)
    )


def with_breakpoints(equations: Equations, values: Mapping[str, float]) -> Equations:
    """List the times at which the equations jump or kink. A repeating pattern is followed at these values."""
    number = Problem(name="", values=values).number
    last = equations.end.upper if isinstance(equations.end, Variable) else equations.end
    span = None if last is None else (number(equations.start), number(last))
    found = tuple(breakpoints(_along_the_path(equations), values, span))
    return equations if set(found) == set(equations.breakpoints) else replace(equations, breakpoints=found)


def validate(problem: Problem, changed: Collection[str] | None = None) -> None:
    """Refuse crossed bounds, an end outside them and an empty horizon: all, or where `changed` acts."""
    for complaint in _complaints(problem, None if changed is None else set(map(symbol, changed))):
        raise InputError(f"{problem.name}: {complaint}")


def _complaints(problem: Problem, changed: set[sp.Symbol] | None) -> Iterator[str]:
    equations = problem.equations
    start = problem.number(equations.start)
    last = equations.end.upper if isinstance(equations.end, Variable) else equations.end
    if last is not None and not start < problem.number(last) < math.inf:
        yield f"the end, {problem.number(last):g}, must come after the start, {start:g}"
    for variable in _variables(equations):
        limits = _limits(variable)
        if changed is not None and not any(limit.free_symbols & changed for limit in limits.values()):
            continue
        numbers = {role: problem.number(limit) for role, limit in limits.items()}
        for role, number in numbers.items():
            if not math.isfinite(number):
                kind = "bound" if role in ("lower", "upper") else "value"
                yield f"the {role} {kind} of {variable.name}, {limits[role]}, is not a finite number"
        lower, upper = numbers.pop("lower", -math.inf), numbers.pop("upper", math.inf)
        if lower > upper:
            yield f"the min of {variable.name} ({lower:g}) is above its max ({upper:g})"
        for role, number in numbers.items() if isinstance(variable, State) else ():
            if not lower - _ROUNDING * abs(number) <= number <= upper + _ROUNDING * abs(number):
                side, bound = ("below its min", lower) if number < lower else ("above its max", upper)
                yield f"the {role} value of {variable.name}, {number:g}, is {side} ({bound:g})"
