"""The values that a fit estimates: their names, first guesses and bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import Equations, State, symbol
from bolza.problem.problem import END, Problem, finite, initial_parameter
from bolza.problem.text import suggestion
from bolza.studies.fitting.keywords import with_symbols
from bolza.studies.fitting.request import Request


@dataclass(frozen=True)
class Unknown:
    """`name` is the user's, as in x(0), and `parameter` that of the symbol which stands for it."""

    name: str
    parameter: str
    guess: float
    lower: float = -math.inf
    upper: float = math.inf
    in_model: bool = True  # false for a name that only an observed expression has


def with_unknowns(problem: Problem, request: Request) -> tuple[Problem, tuple[Unknown, ...]]:
    """The problem in which each of them is a parameter, whatever the model made of it."""
    found: dict[str, Unknown] = {}
    for name in request.estimate:
        unknown = _unknown(problem, name, request)
        if unknown.name in found:
            raise InputError(f"{unknown.name} is named twice among the values to estimate")
        found[unknown.name] = unknown
    for name, limits in request.bounds.items():
        state = _state(problem, name)
        if (own := f"{state.name}(0)" if state else name) not in found:
            raise InputError(f"bounds are given for {name}, which is not estimated{suggestion(name, found)}")
        found[own] = _within(found[own], limits)
    unknowns = tuple(replace(u, guess=_inside(u)) for u in found.values())
    problem = with_symbols(problem, {u.parameter: u.guess for u in unknowns if u.in_model})
    known = problem.equations.parameters
    others = {u.parameter: u.guess for u in unknowns if u.in_model and u.parameter not in known}
    if others.keys() & {initial_parameter(name) for name in problem.state_names}:
        problem = replace(problem, reading=_unbounded(problem))
    problem = problem.with_values(others, observed=others)
    equations, values = problem.equations, {u.parameter: u.guess for u in unknowns}
    for unknown in (u for u in unknowns if u.in_model and u.parameter not in equations.parameters):
        raise InputError(
            f"{unknown.name} cannot be estimated: the model takes it as a plain number. "
            "Make it a Param with mutable=True, and use that in the rules without value()"
        )
    parameters = tuple(dict.fromkeys([*equations.parameters, *values]))
    reading = replace(equations, parameters=parameters)
    return replace(problem, model=None, reading=reading, values={**problem.values, **values}), unknowns


def _unbounded(problem: Problem) -> Equations:
    """A limit on a state binds the policy, and the past may have broken it."""
    equations = problem.equations
    states = (
        replace(s, upper=None, lower=sp.S.Zero if _positive(problem, s) else None) for s in equations.states
    )
    return replace(equations, states=tuple(states))


def _positive(problem: Problem, state: State) -> bool:
    return problem.bounds(state)[0] >= 0


def _state(problem: Problem, name: str) -> State | None:
    own = name if name in problem.state_names else re.sub(r"\(0\)$|\[0\]$", "", name)
    found = (state for state in problem.equations.states if state.name == own)
    return None if name in problem.values else next(found, None)


def _unknown(problem: Problem, name: str, request: Request) -> Unknown:
    equations, given = problem.equations, request.guesses.get(name)
    given = None if given is None else finite(name, given)
    if reason := problem.origin.refusals.get(name):
        raise InputError(f"{name} cannot be estimated: it {reason}")
    if state := _state(problem, name):
        stated = problem.guess(state) if state.initial is None else problem.number(state.initial)
        lower = 0.0 if _positive(problem, state) else -math.inf
        return Unknown(f"{state.name}(0)", initial_parameter(state.name), _first(given, stated), lower)
    for static in (v for v in equations.statics if v.name == name != equations.end_name):
        return Unknown(name, name, _first(given, problem.guess(static)), *problem.bounds(static))
    if name != END and (name in problem.values or name in problem.origin.keywords):
        return Unknown(name, name, _first(given, problem.values.get(name)))
    if (formula := problem.definitions.get(name)) is not None:
        if not formula.free_symbols <= set(map(symbol, problem.values)):
            raise InputError(f"{name} is a definition that varies in time; estimate the parameters in it")
        if problem.origin.layout is not None:
            raise InputError(f"{name} is an Expression; estimate the parameters in it")
        return Unknown(name, name, _first(given, problem.number(formula)))
    if name in [variable.name for variable in equations.controls] + [
        output for output, _ in equations.outputs
    ]:
        raise InputError(
            f"{name} varies in time, so it cannot be estimated. For a constant control, add a parameter "
            f"such as level, and give --estimate level --control {name}=level"
        )
    if name != "t" and name in request.mentioned:
        return Unknown(name, name, _first(given), in_model=False)
    known = [other for other in problem.settable if other != END and other not in problem.state_names]
    raise InputError(f"{problem.name} has no parameter {name!r} to estimate{suggestion(name, known)}")


def _first(*guesses: float | None) -> float:
    return next((guess for guess in guesses if guess is not None), 1.0)


def _within(unknown: Unknown, limits: Sequence[float | None]) -> Unknown:
    """A static variable keeps its own bounds too."""
    try:
        low, high = (
            side * math.inf if v is None else float(v) for side, v in zip((-1, 1), limits, strict=True)
        )
    except (TypeError, ValueError):
        raise InputError(
            f"the bounds of {unknown.name} must be two numbers or None, not {limits!r}"
        ) from None
    lower, upper = max(low, unknown.lower), min(high, unknown.upper)
    if not lower < upper:
        raise InputError(
            f"the bounds of {unknown.name}, {lower:g} to {upper:g}, leave nothing to estimate; "
            "to fix a value, give --set"
        )
    return replace(unknown, lower=lower, upper=upper)


def _inside(unknown: Unknown) -> float:
    """The guess, or a value just inside the bound that it passes."""
    if unknown.lower <= unknown.guess <= unknown.upper:
        return unknown.guess
    bound = float(np.clip(unknown.guess, unknown.lower, unknown.upper))
    step = 0.1 * min(unknown.upper - unknown.lower, abs(bound or unknown.guess))
    return bound + math.copysign(step, bound - unknown.guess)
