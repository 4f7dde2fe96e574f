"""yapss, with exact second derivatives. Its default of ten points in a segment stands for three elements."""

from __future__ import annotations

import warnings
from typing import Any

import yapss
import yapss.math

from benchmarks.statement import Statement, ipopt_options

POINTS = 10


def solve(problem: Statement, elements: int) -> float:
    n, integrals = len(problem.states), int(bool(problem.running))
    texts = [*problem.rates, *problem.path, *[problem.running or ""] * integrals]
    made = yapss.Problem(
        name="peer", nx=[n], nu=[len(problem.controls)], nq=[integrals], nh=[len(problem.path)]
    )

    def continuous(argument: Any) -> None:
        phase = argument.phase[0]
        values = iter(problem.evaluate(texts, yapss.math, phase.time, phase.state, phase.control))
        for rows, count in (
            (phase.dynamics, n),
            (phase.path, len(problem.path)),
            (phase.integrand, integrals),
        ):
            for i in range(count):
                rows[i] = next(values)

    def objective(argument: Any) -> None:
        phase = argument.phase[0]
        (terminal,) = problem.evaluate([problem.terminal], yapss.math, phase.final_time, phase.final_state)
        argument.objective = problem.sign * (terminal + (phase.integral[0] if integrals else 0))

    made.functions.continuous, made.functions.objective = continuous, objective
    bounds, guess = made.bounds.phase[0], made.guess.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0.0
    bounds.final_time.lower, bounds.final_time.upper = problem.end.lower, problem.end.upper
    bounds.path.upper[:] = 0.0
    for limits, variables in ((bounds.state, problem.states), (bounds.control, problem.controls)):
        limits.lower[:], limits.upper[:] = [v.lower for v in variables], [v.upper for v in variables]
    for i, v in enumerate(problem.states):
        for limits, value in ((bounds.initial_state, v.initial), (bounds.final_state, v.final)):
            if value is not None:
                limits.lower[i] = limits.upper[i] = value
    guess.time = [0.0, problem.end.guess]
    guess.state = [[v.line(0), v.line(1)] for v in problem.states]
    guess.control = [[v.guess, v.guess] for v in problem.controls]

    segments = max(1, round(3 * elements / POINTS))
    made.mesh.phase[0].collocation_points = [POINTS] * segments
    made.mesh.phase[0].fraction = [1 / segments] * segments
    made.derivatives.method, made.derivatives.order = "auto", "second"
    for name, value in ipopt_options(elements).items():
        setattr(made.ipopt_options, name, value)
    with warnings.catch_warnings(action="ignore"):  # a failure shows as a large error
        return float(problem.sign * made.solve().objective)
