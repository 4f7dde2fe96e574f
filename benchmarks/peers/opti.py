"""Plain CasADi Opti: three Radau points in each element, vectorised and expanded."""

from __future__ import annotations

from contextlib import suppress

import casadi as ca
import numpy as np

from benchmarks.statement import Statement, ipopt_options

DEGREE = 3


def solve(problem: Statement, elements: int, accuracy: float, *, steps: bool = False) -> float:
    """With `steps`, each control has one value in each element, which keeps it from ringing."""
    n, m, count = len(problem.states), len(problem.controls), elements * DEGREE
    tau = ca.collocation_points(DEGREE, "radau")
    slopes, _, weights = ca.collocation_coeff(tau)
    fractions: np.ndarray = np.append(0.0, (np.arange(elements)[:, None] + tau) / elements)

    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", n), ca.SX.sym("u", m)
    texts = [*problem.rates, problem.running or "0", *problem.path]
    values = problem.evaluate(texts, ca, t, ca.vertsplit(x), ca.vertsplit(u))
    point = ca.Function(
        "point", [t, x, u], [ca.vertcat(*values[:n]), values[n], ca.vertcat(*values[n + 1 :])]
    )

    opti = ca.Opti()
    states, controls = opti.variable(n, count + 1), opti.variable(m, elements if steps else count)
    end = problem.end.upper
    if problem.end.lower < problem.end.upper:
        end = opti.variable()
        opti.subject_to(opti.bounded(problem.end.lower, end, problem.end.upper))
        opti.set_initial(end, problem.end.guess)
    for rows, variables in ((states, problem.states), (controls, problem.controls)):
        for i, v in enumerate(variables):
            opti.set_initial(rows[i, :], v.line(fractions[: rows.shape[1]]))
            if v.initial is not None:
                opti.subject_to(rows[i, 0] == v.initial)
            if v.final is not None:
                opti.subject_to(rows[i, -1] == v.final)
            if np.isfinite([v.lower, v.upper]).any():
                free = rows[i, int(v.initial is not None) : rows.shape[1] - (v.final is not None)]
                opti.subject_to(opti.bounded(v.lower, free, v.upper))

    applied = controls[:, (np.arange(count) // DEGREE).tolist()] if steps else controls
    rates, running, path = point.map(count)(end * ca.DM(fractions[1:]).T, states[:, 1:], applied)
    nodes = [states[:, j : j + count : DEGREE] if j < 2 else states[:, j::DEGREE] for j in range(DEGREE + 1)]
    for j in range(DEGREE):
        slope = sum(slopes[i, j] * node for i, node in enumerate(nodes))
        opti.subject_to(ca.vec(slope - end / elements * rates[:, j::DEGREE]) == 0)
    if problem.path:
        opti.subject_to(ca.vec(path) <= 0)
    last, first = ca.vertsplit(states[:, -1]), ca.vertsplit(states[:, 0])
    terminal, *goals = problem.evaluate([problem.terminal, *problem.final], ca, end, last, first=first)
    for goal, exact in zip(goals, problem.exact, strict=True):
        opti.subject_to(goal == 0 if exact else goal <= 0)
    objective = terminal + end / elements * ca.mtimes(running, ca.repmat(weights, elements))
    opti.minimize(problem.sign * objective)
    settings = {
        "expand": True,
        "detect_simple_bounds": True,
        "print_time": False,
        "show_eval_warnings": False,
    }
    opti.solver("ipopt", settings, ipopt_options(elements, accuracy))
    with suppress(RuntimeError):
        opti.solve()
    return float(opti.debug.value(objective))
