"""An infinite horizon, restated as a finite one whose terminal cost is all that follows.

Beyond the cut T the path is near a steady state x*, where the cost to go has a closed form: with d = x − x*,

    exp(−δ·(T − start))·(V + λ·d + d·P·d/2),      V = L*/δ, or 0 without discounting.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from bolza.problem.compile import Array, Mask
from bolza.problem.discounting import counters
from bolza.problem.equations import Equations, Relation, Variable, initial_symbol, symbol
from bolza.problem.problem import Problem
from bolza.problem.tail import Tail
from bolza.problem.values import number

_CUT, _VALUE = "tail.cut", "tail.value"


def cut(problem: Problem, tail: Tail) -> Problem:
    """The finite problem. The tail's numbers are parameters, so that every cut shares what is derived."""
    equations = problem.derive((cut, problem.equations), lambda: _cut(problem.equations))
    sign = -1.0 if equations.sense == "maximize" else 1.0
    weight = sign * tail.weight(problem.number(equations.start))
    values = {_CUT: tail.cut, _VALUE: weight * tail.value}
    settling = _settling(problem.equations)
    for i in settling:
        values |= {f"tail.x{i}": tail.x[i], f"tail.slope{i}": weight * tail.slope[i]}
    for i, j in combinations_with_replacement(settling, 2):
        values[f"tail.bend{i},{j}"] = weight * tail.curvature[i, j] / (1 + (i == j))
    values = {**problem.values, **{name: float(value) for name, value in values.items()}}
    return replace(problem, reading=equations, values=values, tail=tail, derived=problem.derive(cut, dict))


def without_tail(terminal: sp.Expr) -> sp.Expr:
    """What a cut problem's terminal cost charges for static variables and initial values."""
    return terminal.xreplace({s: sp.S.Zero for s in terminal.free_symbols if s.name.startswith("tail.")})


def settling_among(variables: Iterable[Variable], equations: Equations) -> Mask:
    """Which of these are states or static variables of the equations that must come to rest."""
    names = {v.name for v in (*equations.states, *equations.statics)} - counters(equations)
    return np.array([variable.name in names for variable in variables], dtype=bool)


def _settling(equations: Equations) -> list[int]:
    return list(map(int, np.flatnonzero(settling_among((*equations.states, *equations.statics), equations))))


def on_final_states(equations: Equations) -> list[Relation]:
    """The boundary relations that speak of the end."""
    finals = [state.symbol for state in equations.states]
    return [relation for relation in equations.boundary if relation.expression.has(*finals)]


def without_limits(equations: Equations) -> Equations:
    """Without final values, and without those relations."""
    limits = on_final_states(equations)
    return replace(
        equations,
        states=tuple(replace(state, final=None) for state in equations.states),
        boundary=tuple(relation for relation in equations.boundary if relation not in limits),
    )


def _limits(equations: Equations) -> list[Relation]:
    """The final conditions, which hold in the limit."""
    given = (
        Relation(
            f"the final condition {s.name} = {sp.sstr(s.final, full_prec=False)}", s.symbol - s.final, True
        )
        for s in equations.states
        if s.final is not None
    )
    return [*given, *on_final_states(equations)]


def unmet_limit(problem: Problem, x: Array, size: Array) -> str:
    """The first final condition that these states miss by more than a change of `size` would mend."""
    equations = problem.equations
    names = [variable.name for variable in (*equations.states, *equations.statics)]
    starts = {initial_symbol(s.name): s.initial for s in equations.states if s.initial is not None}
    points = x[: len(names)] + np.vstack([np.zeros(len(names)), np.diag(size[: len(names)])])
    for relation in _limits(equations):
        expression = relation.expression.xreplace(starts)
        known = dict.fromkeys((s.name for s in expression.free_symbols), math.nan) | dict(problem.values)
        value, *moved = (number(expression, known | dict(zip(names, point, strict=True))) for point in points)
        if not (abs(value) if relation.equality else value) <= np.abs(np.array(moved) - value).sum():
            return relation.label
    return ""


def _cut(equations: Equations) -> Equations:
    """Final conditions hold in the limit, so they choose the steady state, and have no part here."""
    variables, settling = (*equations.states, *equations.statics), _settling(equations)
    away = {i: variables[i].symbol - symbol(f"tail.x{i}") for i in settling}
    terms = [symbol(_VALUE), *(symbol(f"tail.slope{i}") * away[i] for i in settling)]
    terms += [
        symbol(f"tail.bend{i},{j}") * away[i] * away[j] for i, j in combinations_with_replacement(settling, 2)
    ]
    own = sorted(s.name for s in sp.Tuple(*terms).free_symbols if s.name.startswith("tail."))
    return replace(
        without_limits(equations),
        parameters=(*equations.parameters, _CUT, *own),
        end=symbol(_CUT),
        terminal=sp.Add(equations.terminal, *terms),
    )
