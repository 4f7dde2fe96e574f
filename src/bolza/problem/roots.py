"""Held controls and choices under a root, as in √u, whose infinite slope at 0 leaves no multiplier.

The solvers take w = u^p instead, for the least such power p. Then u = w^(1/p), and every power has a slope.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import sympy as sp

from bolza.problem.equations import Equations, Relation, Variable, initial_symbol
from bolza.problem.events import event_expressions


def root_powers(equations: Equations, names: Collection[str]) -> dict[str, sp.Rational]:
    """p for each of these static variables that has a least value of 0, and stands under a root."""
    found: dict[str, sp.Rational] = {}
    floored = {
        own: v.name for v in equations.statics if v.name in names and v.lower == 0 for own in _symbols(v)
    }
    parts = [
        equations.running,
        equations.terminal,
        *(r.expression for r in (*equations.path, *equations.boundary)),
    ]
    parts += [part for state in equations.states for part in (state.rate, state.initial) if part is not None]
    parts += [part for event in equations.events for part in event_expressions(event)]
    for power in sp.Tuple(*parts).atoms(sp.Pow) if floored else ():
        if power.exp.is_Number and 0 < power.exp < 1:
            for name in (floored[factor] for factor in sp.Mul.make_args(power.base) if factor in floored):
                found[name] = min(found.get(name, 1), _exact(power.exp))
    return found


def _symbols(variable: Variable) -> tuple[sp.Symbol, sp.Symbol]:
    return variable.symbol, initial_symbol(variable.name)


def _exact(number: sp.Expr) -> sp.Rational:
    return sp.Rational(repr(float(number))) if number.is_Float else number


def in_roots(equations: Equations, powers: Mapping[str, sp.Rational]) -> Equations:
    """With each of these variables standing for its power."""
    inverse = {own: 1 / powers[v.name] for v in equations.statics if v.name in powers for own in _symbols(v)}

    def changed(node: sp.Expr) -> sp.Expr:
        if node is None or not node.has(*inverse):
            return node
        if node in inverse:
            return node ** inverse[node]
        factors = sp.Mul.make_args(node.base) if node.is_Pow and node.exp.is_Number else ()
        if own := [factor for factor in factors if factor in inverse]:
            rest = changed(sp.Mul(*(factor for factor in factors if factor not in own))) ** node.exp
            return sp.Mul(rest, *(factor ** (inverse[factor] * _exact(node.exp)) for factor in own))
        return node.func(*map(changed, node.args))

    def variable(v: Variable) -> Variable:
        if (p := powers.get(v.name)) is None:
            return v
        upper, formula = (None if value is None else sp.Max(value, 0) ** p for value in (v.upper, v.formula))
        return replace(v, upper=upper, formula=formula, guess=v.guess and max(v.guess, 0.0) ** float(p))

    return replace(_mapped(equations, changed), statics=tuple(map(variable, equations.statics)))


def _mapped(equations: Equations, changed: Callable[[sp.Expr], sp.Expr]) -> Equations:
    def relations(own: tuple[Relation, ...]) -> tuple[Relation, ...]:
        return tuple(replace(relation, expression=changed(relation.expression)) for relation in own)

    def named(own: tuple[tuple[str, sp.Expr], ...]) -> tuple[tuple[str, sp.Expr], ...]:
        return tuple((name, changed(value)) for name, value in own)

    return replace(
        equations,
        states=tuple(replace(s, rate=changed(s.rate), initial=changed(s.initial)) for s in equations.states),
        running=changed(equations.running),
        terminal=changed(equations.terminal),
        path=relations(equations.path),
        boundary=relations(equations.boundary),
        outputs=named(equations.outputs),
        events=tuple(
            replace(e, cost=changed(e.cost), jump=named(e.jump), require=relations(e.require))
            for e in equations.events
        ),
    )
