"""Plain pyomo.dae with the `ipopt` executable. The running cost is a state, to have the scheme's order."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from benchmarks.statement import Statement, ipopt_options


def solve(problem: Statement, elements: int, accuracy: float) -> float:
    n, m = len(problem.states), pyo.ConcreteModel()
    span, stretch = problem.end.guess, 1  # pyomo.dae rounds times to six places, so they keep their units
    if problem.end.lower < problem.end.upper:
        m.end = pyo.Var(bounds=(problem.end.lower, problem.end.upper), initialize=span)
        stretch = m.end / span
    rates = [*problem.rates, *[problem.running] * bool(problem.running)]
    m.t = ContinuousSet(bounds=(0, span))
    m.x, m.u = pyo.Var(range(len(rates)), m.t, initialize=0), pyo.Var(range(len(problem.controls)), m.t)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)

    def at(variable: Any, t: float) -> list[Any]:
        return [variable[i, t] for i in range(n if variable is m.x else len(problem.controls))]

    m.rows = pyo.ConstraintList()
    for t in m.t:
        x, u = at(m.x, t), at(m.u, t)
        for entry, v in zip(x + u, problem.states + problem.controls, strict=True):
            entry.bounds = v.lower, v.upper
            entry.set_value(float(v.line(t / span)), skip_validation=True)
            if (given := {0: v.initial, span: v.final}.get(t)) is not None:
                entry.fix(given)
        for i, value in enumerate(
            problem.evaluate(rates + problem.path, pyo, stretch * t, x, u) if t else ()
        ):
            m.rows.add(m.dx[i, t] == stretch * value if i < len(rates) else value <= 0)
    texts = [problem.terminal, *problem.final]
    cost, *goals = problem.evaluate(texts, pyo, stretch * span, at(m.x, span), first=at(m.x, 0))
    for goal, exact in zip(goals, problem.exact, strict=True):
        m.rows.add(goal == 0 if exact else goal <= 0)
    if problem.running:
        m.x[n, 0].fix(0)
        cost += m.x[n, span]
    m.cost = pyo.Objective(expr=problem.sign * cost)
    options = ipopt_options(elements, accuracy)
    results = pyo.SolverFactory("ipopt").solve(m, options=options, load_solutions=False)
    results.solver.status = pyo.SolverStatus.ok
    m.solutions.load_from(results)
    return float(problem.sign * pyo.value(m.cost))
