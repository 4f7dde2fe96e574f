"""Plain pyomo.dae with the `ipopt` executable. The running cost is a state, to have the scheme's order."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from benchmarks.statement import Statement, ipopt_options


def solve(problem: Statement, elements: int) -> float:
    n, m = len(problem.states), pyo.ConcreteModel()
    m.s = ContinuousSet(bounds=(0, 1))
    m.end = pyo.Var(bounds=(problem.end.lower, problem.end.upper), initialize=problem.end.guess)
    m.end.fixed = problem.end.lower == problem.end.upper
    m.x, m.u = pyo.Var(range(n + 1), m.s, initialize=0), pyo.Var(range(len(problem.controls)), m.s)
    m.dx = DerivativeVar(m.x, wrt=m.s)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)

    def at(variable: Any, s: float) -> list[Any]:
        return [variable[i, s] for i in range(n if variable is m.x else len(problem.controls))]

    m.rows = pyo.ConstraintList()
    texts = [*problem.rates, problem.running or "0", *problem.path]
    for s in m.s:
        for entry, v in zip(at(m.x, s) + at(m.u, s), problem.states + problem.controls, strict=True):
            entry.bounds, entry.value = (v.lower, v.upper), v.line(s)
            if (given := {0: v.initial, 1: v.final}.get(s)) is not None:
                entry.fix(given)
        for i, value in enumerate(
            problem.evaluate(texts, pyo, m.end * s, at(m.x, s), at(m.u, s)) if s else ()
        ):
            m.rows.add(m.dx[i, s] == m.end * value if i <= n else value <= 0)
    m.x[n, 0].fix(0)
    (terminal,) = problem.evaluate([problem.terminal], pyo, m.end, at(m.x, 1))
    m.cost = pyo.Objective(expr=problem.sign * (terminal + m.x[n, 1]))
    pyo.SolverFactory("ipopt").solve(m, options=ipopt_options(elements))
    return float(problem.sign * pyo.value(m.cost))
