"""yapss, with exact second derivatives. Its default of ten points in a segment stands for three elements."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import yapss
import yapss.math

from benchmarks.statement import Statement, ipopt_options

POINTS = 10


def solve(problem: Statement, elements: int, accuracy: float) -> float:
    n, integrals = len(problem.states), int(bool(problem.running))
    texts = [*problem.rates, *problem.path, *[problem.running or ""] * integrals]
    made = yapss.Problem(
        name="peer",
        nx=[n],
        nu=[len(problem.controls)],
        nq=[integrals],
        nh=[len(problem.path)],
        nd=len(problem.final),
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

    def at_end(texts: list[str], phase: Any) -> list[Any]:
        return problem.evaluate(
            texts, yapss.math, phase.final_time, phase.final_state, first=phase.initial_state
        )

    def discrete(argument: Any) -> None:
        for i, goal in enumerate(at_end(problem.final, argument.phase[0])):
            argument.discrete[i] = goal

    def objective(argument: Any) -> None:
        phase = argument.phase[0]
        (terminal,) = at_end([problem.terminal], phase)
        argument.objective = problem.sign * (terminal + (phase.integral[0] if integrals else 0))

    made.functions.continuous, made.functions.objective = continuous, objective
    if problem.final:
        made.functions.discrete = discrete
        made.bounds.discrete.lower[:] = [0.0 if exact else -np.inf for exact in problem.exact]
        made.bounds.discrete.upper[:] = 0.0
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
    fractions = np.linspace(0, 1, 200)
    guess.time = problem.end.guess * fractions
    guess.state = [v.line(fractions) for v in problem.states]
    guess.control = [v.line(fractions) for v in problem.controls]

    segments = max(1, round(3 * elements / POINTS))
    made.mesh.phase[0].collocation_points = [POINTS] * segments
    made.mesh.phase[0].fraction = [1 / segments] * segments
    made.derivatives.method, made.derivatives.order = "auto", "second"
    for name, value in ipopt_options(elements, accuracy).items():
        setattr(made.ipopt_options, name, value)
    with warnings.catch_warnings(action="ignore"):  # a failure shows as a large error
        return float(problem.sign * made.solve().objective)
