"""The price of holding controls constant: the same problem with its holds lifted, solved for comparison."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from bolza.clock import time_left, time_limit
from bolza.errors import InputError
from bolza.problem.events import without_holds
from bolza.problem.problem import Problem
from bolza.solving.options import Options
from bolza.solving.result_data import Holding, ResultData
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import ACCEPTED

_SHARE = 1 / 3  # of the budgets and of a time limit, for a solve that is only for comparison

Solver = Callable[[Problem, Options, ResultData | None], ResultData]


def lifted(problem: Problem) -> Problem:
    return replace(problem, reading=without_holds(problem.equations))


def continuous_optimum(
    problem: Problem, options: Options, solve: Solver, guess: ResultData | None = None
) -> ResultData | None:
    """None where it has no meaning, or no accepted answer."""
    seconds = None if options.time_limit is None else _SHARE * time_left()
    own = replace(options, effort=_SHARE * options.budget_factor, starts=1, elements=None, degree=None)
    try:
        with time_limit(seconds):
            found = solve(lifted(problem), own, guess)
    except InputError:
        return None
    return found if found.verdict in ACCEPTED else None


def with_price(
    held: ResultData, continuous: ResultData | None, problem: Problem, options: Options, solve: Solver
) -> ResultData:
    """A held control is one of the continuous ones. So an optimum that it beats is only local."""
    if held.verdict not in ACCEPTED or held.objective is None:
        return held
    sign, noise = 1 - 2 * (held.sense == "maximize"), Tolerances(options.tol).objective * abs(held.objective)

    def holding(other: ResultData | None) -> Holding | None:
        if other is None or other.objective is None or held.objective is None:
            return None
        price = sign * (held.objective - other.objective)
        return Holding(max(0.0, price), other.objective, other.verdict) if price >= -noise else None

    found = holding(continuous) or (continuous and holding(continuous_optimum(problem, options, solve, held)))
    return replace(held, holding=found or None)
