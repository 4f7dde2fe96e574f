"""Equations at given values of their parameters: their numbers, guesses, breakpoints and sense."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH, breakpoints, fixed_and_free, switches
from bolza.problem.compile import Array
from bolza.problem.equations import HORIZON, TIME, Equations, State, Variable, symbol
from bolza.problem.events import complaints, event_expressions, is_free
from bolza.problem.horizon import horizon_faults
from bolza.problem.symbolic import evaluate

_ROUNDING = 1e-12  # relative: an end value may miss the bound that it lies on by this much
_POLE = 1e4  # a function whose peak grows by this factor as one looks ever closer has no bound


def number(expression: sp.Expr, values: Mapping[str, float]) -> float:
    if expression.is_Symbol:
        return float(values[expression.name])
    value = expression.xreplace({s: sp.Float(values[s.name], 17) for s in expression.free_symbols})
    return float(value) if value.is_Number or value.is_extended_real else math.nan


def sampled(formula: sp.Expr, values: Mapping[str, float], times: Array, end: float) -> Array:
    """A guess at these times of a horizon that runs to `end`; NaN where it is not real."""
    known = {symbol(name): value for name, value in values.items()}
    found: Array = evaluate([formula], known | {TIME: times, HORIZON: end})[0]
    return found


def not_finite_at(formula: sp.Expr, values: Mapping[str, float], start: float, end: float) -> float | None:
    """A time at which a guess has no finite value, if one is found. Its peak is searched for a pole."""
    times, peaks = np.linspace(start, end, 1001), []
    for _ in range(4):
        sizes = np.abs(sampled(formula, values, times, end))
        if not np.isfinite(sizes).all():
            return float(times[np.isfinite(sizes).argmin()])
        top = int(sizes.argmax())
        peaks.append(sizes[top])
        times = np.linspace(times[max(top - 1, 0)], times[min(top + 1, 1000)], 1001)
    unbounded = peaks[-1] > _POLE * peaks[0] and peaks[-1] > 2 * peaks[1]
    return float(times[500]) if unbounded else None


def in_guesses(equations: Equations) -> set[str]:
    """The names that the guesses use."""
    return {s.name for v in _variables(equations) if v.formula is not None for s in v.formula.free_symbols}


def _variables(equations: Equations) -> list[Variable]:
    free_end = [equations.end] if isinstance(equations.end, Variable) else []
    choices = (variable for event in equations.events for variable in event.choose)
    return [*equations.states, *equations.controls, *equations.statics, *free_end, *choices]


def timed_expressions(equations: Equations) -> list[sp.Expr]:
    """Those along the path, and those of the events whose times are chosen."""
    rates = (state.rate for state in equations.states)
    moving = (e for e in equations.events if any(is_free(equations, time) for time in e.at))
    return [
        *rates,
        equations.running,
        *(r.expression for r in equations.path),
        *(v for _, v in equations.outputs),
        *(part for event in moving for part in event_expressions(event)),
    ]


def _limits(variable: Variable) -> dict[str, sp.Expr]:
    fields = ("lower", "upper", "initial", "final")
    return {name: value for name in fields if (value := getattr(variable, name, None)) is not None}


def usage(equations: Equations) -> tuple[frozenset[str], bool]:
    """The names that the equations use, and whether the list of their breakpoints depends on the values."""
    along = timed_expressions(equations)
    rest = [equations.start, equations.terminal, *(relation.expression for relation in equations.boundary)]
    rest += [equations.end] if isinstance(equations.end, sp.Expr) else []
    rest += [limit for variable in _variables(equations) for limit in _limits(variable).values()]
    rest += [part for event in equations.events for part in (*event.at, *event_expressions(event))]
    rest += [sp.Tuple(control.hold) for control in equations.held]
    names = frozenset(s.name for expression in (*along, *rest) for s in expression.free_symbols)
    kinks = [node for expression in along for node in expression.atoms(*NONSMOOTH) if node.has(TIME)]
    return names, any(not _switches_once(node) for node in kinks)


def _switches_once(node: sp.Expr) -> bool:
    return node.func is not sp.floor and not any(
        switch.diff(TIME).has(TIME) or switch.has(sp.floor) for switch in switches(node)
    )


def _span(equations: Equations, values: Mapping[str, float]) -> tuple[float, float] | None:
    """The start and the latest end; None where a free end has no upper bound."""
    last = equations.end.upper if isinstance(equations.end, Variable) else equations.end
    return None if last is None else (number(equations.start, values), number(last, values))


def with_breakpoints(equations: Equations, values: Mapping[str, float]) -> Equations:
    """List the times at which the equations jump or kink. A repeating pattern is followed at these values."""
    found = breakpoints(timed_expressions(equations), values, _span(equations, values))
    if set(found) == {*equations.breakpoints, *equations.boundaries}:
        return equations
    fixed, free = fixed_and_free(found, (variable.symbol for variable in equations.statics))
    return replace(equations, breakpoints=fixed, boundaries=free)


def validate(
    name: str, equations: Equations, values: Mapping[str, float], changed: Collection[str] | None = None
) -> None:
    """Refuse crossed bounds, an end outside them and bad times: all, or where `changed` acts."""
    for complaint in _complaints(equations, values, None if changed is None else set(map(symbol, changed))):
        raise InputError(f"{name}: {complaint}")


def _complaints(
    equations: Equations, values: Mapping[str, float], changed: set[sp.Symbol] | None
) -> Iterator[str]:
    if span := _span(equations, values):
        start, end = span
        if not (start < end and (end < math.inf or equations.endless)):
            yield f"the end, {end:g}, must come after the start, {start:g}"
    yield from (fault for _, fault in horizon_faults(equations, lambda rate: number(rate, values)))
    yield from complaints(equations, lambda time: number(time, values))
    for variable in _variables(equations):
        limits = _limits(variable)
        if changed is not None and not any(limit.free_symbols & changed for limit in limits.values()):
            continue
        numbers = {role: number(limit, values) for role, limit in limits.items()}
        for role, value in numbers.items():
            if not math.isfinite(value):
                kind = "bound" if role in ("lower", "upper") else "value"
                yield f"the {role} {kind} of {variable.name}, {limits[role]}, is not a finite number"
        lower, upper = numbers.pop("lower", -math.inf), numbers.pop("upper", math.inf)
        if lower > upper:
            yield f"the min of {variable.name} ({lower:g}) is above its max ({upper:g})"
        for role, value in numbers.items() if isinstance(variable, State) else ():
            if not lower - _ROUNDING * abs(value) <= value <= upper + _ROUNDING * abs(value):
                side, bound = ("below its min", lower) if value < lower else ("above its max", upper)
                yield f"the {role} value of {variable.name}, {value:g}, is {side} ({bound:g})"
