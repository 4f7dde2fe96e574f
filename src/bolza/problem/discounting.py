"""Discounting: a factor exp(−δ·(t − start)) in a cost, however it was written.

`Equations` always hold present values. The current value of a cost is what is left without the factor.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from bolza.problem.equations import TIME, Equations, initial_symbol, symbol
from bolza.problem.events import event_expressions


def factored(equations: Equations, cost: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """δ, in the parameters, and the rest of the cost. Where its terms share no such factor, δ is zero."""
    return _factored(cost, equations.start, set(map(symbol, equations.parameters)))


def _factored(cost: sp.Expr, start: sp.Expr, known: Collection[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    plain = sp.S.Zero, cost
    if not cost.has(TIME):
        return plain
    if cost.func is sp.exp or (cost.is_Pow and cost.exp.has(TIME)):
        base, exponent = (sp.E, cost.args[0]) if cost.func is sp.exp else cost.args
        rate = -exponent.diff(TIME) * sp.log(base)
        return (rate, cost.xreplace({TIME: start})) if rate.free_symbols <= set(known) else plain
    if cost.is_Pow and cost.exp.free_symbols <= set(known):
        rate, base = _factored(cost.base, start, known)
        return rate * cost.exp, base**cost.exp
    if not (cost.is_Mul or cost.is_Add or cost.func is sp.Piecewise):
        return plain
    parts = [piece for piece, _ in cost.args] if cost.func is sp.Piecewise else cost.args
    rates, rests = zip(*(_factored(part, start, known) for part in parts), strict=True)
    if cost.is_Mul:
        return sp.Add(*rates), sp.Mul(*rests)
    first, *others = [rate for rate, rest in zip(rates, rests, strict=True) if rest != 0] or [sp.S.Zero]
    if first == 0 or any(sp.expand(rate - first) != 0 for rate in others):
        return plain
    if cost.is_Add:
        return first, sp.Add(*rests)
    return first, sp.Piecewise(*zip(rests, (condition for _, condition in cost.args), strict=True))


def counters(equations: Equations) -> frozenset[str]:
    """The states that only keep count, as a total catch does: no rate, running cost or limit holds them."""
    relations = (relation.expression for relation in (*equations.path, *equations.boundary))
    events = (part for event in equations.events for part in event_expressions(event))
    used = sp.Tuple(equations.running, *(s.rate for s in equations.states), *relations, *events).free_symbols
    moved = {name for event in equations.events for name, _ in event.jump}
    return frozenset(
        s.name
        for s in equations.states
        if s.symbol not in used and s.name not in moved and (s.lower, s.upper, s.final) == (None,) * 3
    )


def counted(equations: Equations) -> dict[str, sp.Expr]:
    """The counters that stand in the terminal cost with a constant weight, and those weights."""
    known, names = set(map(symbol, equations.parameters)), counters(equations)
    weights = {s.name: equations.terminal.diff(s.symbol) for s in equations.states if s.name in names}
    return {name: weight for name, weight in weights.items() if weight != 0 and weight.free_symbols <= known}


def as_running(equations: Equations) -> Equations:
    """With a cost that a state adds up, c·J(T), as c·J(0) + ∫ c·J' dt."""
    weights = counted(equations)
    if not weights:
        return equations
    rates = (weights[s.name] * s.rate for s in equations.states if s.name in weights)
    return replace(
        equations,
        running=sp.Add(equations.running, *rates),
        terminal=equations.terminal.xreplace({symbol(name): initial_symbol(name) for name in weights}),
    )


def current_value(equations: Equations) -> tuple[sp.Expr, sp.Expr]:
    """The problem's rate δ, and its running cost in current value, with what any counter adds up."""
    running = as_running(equations).running
    return factored(equations, running) if running != 0 else (equations.discount, running)
