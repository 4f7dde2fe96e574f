"""The catch h = u·x as a control in place of the effort u.

A product of effort and stock is never convex. But while x > 0 the change is smooth and can be undone, so an
extremal stays one, with the same costate, and bounds on u become the linear constraints a·x ≤ h ≤ b·x.
Where H is linear in u, convexity in (x, h) is Arrow's condition: H, minimised over u, is convex in x.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from bolza.problem.equations import Equations, State


def stocks(equations: Equations) -> dict[sp.Symbol, sp.Symbol]:
    """For each control, the first state that multiplies it in a rate, if any does."""
    found: dict[sp.Symbol, sp.Symbol] = {}
    states = {state.symbol for state in equations.states}
    controls = {control.symbol for control in equations.controls}
    for state in equations.states:
        for node in sp.preorder_traversal(state.rate):
            if node.is_Mul and (stock := next((f for f in node.args if f in states), None)) is not None:
                found = dict.fromkeys(node.free_symbols & controls, stock) | found
    return found


def in_catches(expression: sp.Expr, stock_of: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """With u/x for each u, whose symbol then stands for the catch. x·(1 − u) becomes x − u."""
    if expression in stock_of:
        return expression / stock_of[expression]
    if not expression.free_symbols & stock_of.keys():
        return expression
    for factor in expression.args if expression.is_Mul else ():
        if factor.is_Add and any(stock_of.get(name) in expression.args for name in factor.free_symbols):
            rest = expression / factor
            return sp.Add(*(in_catches(rest * term, stock_of) for term in factor.args))
    return expression.func(*(in_catches(argument, stock_of) for argument in expression.args))


def cannot_cross_zero(state: State) -> bool:
    """Its rate is x times a polynomial in x, so x = 0 is a solution, and no other can meet it."""
    return bool(state.rate.is_polynomial(state.symbol)) and state.rate.xreplace({state.symbol: 0}) == 0
