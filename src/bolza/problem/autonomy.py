"""Whether a problem is autonomous in the long run: in current value, and after its last breakpoint."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from bolza.problem.discounting import counters, current_value
from bolza.problem.equations import TIME, Equations, symbol


def still_in_time(equations: Equations, values: Mapping[str, float], time: float) -> dict[str, sp.Expr]:
    """By what a message calls it, each expression that holds t on the stretch around this time."""
    counting = counters(equations)
    terms = {f"the rate of {s.name}": s.rate for s in equations.states if s.name not in counting}
    terms["the running cost"] = current_value(equations)[1]
    terms |= {f"the constraint {relation.label}": relation.expression for relation in equations.path}
    known = {symbol(name): sp.Float(value) for name, value in values.items()}
    late = {
        name: _around(term, known | {TIME: sp.Float(time)}) for name, term in terms.items() if term.has(TIME)
    }
    # A parameter of zero switches a term off.
    zeros = {name: value for name, value in known.items() if value.is_zero}
    return {name: term for name, term in late.items() if term.xreplace(zeros).has(TIME)}


def _around(term: sp.Expr, known: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """With each choice that time and the parameters decide made."""

    def decided(node: sp.Expr) -> sp.Expr:
        if node.func is sp.Piecewise:
            return sp.Piecewise(*((piece, condition.xreplace(known)) for piece, condition in node.args))
        if not node.free_symbols <= known.keys():
            return node
        if node.func is sp.sign:
            return node.xreplace(known)
        return (max if node.func is sp.Max else min)(node.args, key=lambda part: part.xreplace(known))

    return term.replace(lambda node: node.func in (sp.Piecewise, sp.Max, sp.Min, sp.sign), decided)
