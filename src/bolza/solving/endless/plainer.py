"""Restatements that change no path, but keep a state that plays no part from hiding the steady state."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from bolza.formulations.traits import holds_by_itself
from bolza.problem.discounting import counters
from bolza.problem.equations import Equations, State
from bolza.problem.problem import Problem
from bolza.solving.endless.paths import Paths


def absent_states(problem: Problem) -> frozenset[str]:
    """Those that start at zero and stay there whatever is done, as a species does that is not present.

    Their rates vanish together, and have finite slopes, so that zero is their only solution.
    """
    equations = problem.equations
    moved = {name for event in equations.events for name, _ in event.jump}
    absent = [s for s in equations.states if s.initial is not None and problem.number(s.initial) == 0]
    absent = [s for s in absent if s.name not in moved and s.final is None]
    while True:
        zero = {state.symbol: sp.S.Zero for state in absent}
        kept = [s for s in absent if s.rate.xreplace(zero) == 0 and _has_slopes(s, zero)]
        if len(kept) == len(absent):
            return frozenset(state.name for state in kept)
        absent = kept


def _has_slopes(state: State, zero: dict[sp.Symbol, sp.Expr]) -> bool:
    return not sp.Tuple(*(state.rate.diff(name).xreplace(zero) for name in zero)).has(sp.zoo, sp.nan, sp.oo)


def without(problem: Problem, absent: frozenset[str]) -> Problem:
    """With zero for these states wherever they act. Else rounding would seed one that can invade."""
    equations = problem.equations
    zero = {state.symbol: sp.S.Zero for state in equations.states if state.name in absent}
    if not zero:
        return problem
    states = tuple(
        replace(s, rate=sp.S.Zero, lower=None, upper=None, final=sp.S.Zero)
        if s.name in absent
        else replace(s, rate=s.rate.xreplace(zero))
        for s in equations.states
    )
    return _reading(problem, replace(equations, states=states, running=equations.running.xreplace(zero)))


def without_idle_floors(paths: Paths) -> Problem:
    """A running total need not come to rest for having a floor of zero that no control could break."""
    system, equations = paths.system, paths.problem.equations
    states = list(equations.states)
    for row in (row for row in system.graphs.constraints if row.kind == "state" and row.side < 0):
        freed = [*states[: row.index], replace(states[row.index], lower=None), *states[row.index + 1 :]]
        counts = freed[row.index].name in counters(replace(equations, states=tuple(freed)))
        if counts and holds_by_itself(system, paths.guesses.on_lines.scales, row):
            states = freed
    return _reading(paths.problem, replace(equations, states=tuple(states)))


def _reading(problem: Problem, equations: Equations) -> Problem:
    if equations == problem.equations:
        return problem
    return replace(problem, reading=equations, derived=problem.derive((_reading, equations), dict))
