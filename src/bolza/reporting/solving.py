"""`bolza.solve`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from bolza.errors import InputError
from bolza.host import in_turn
from bolza.problem.load import load_problem
from bolza.problem.problem import Problem
from bolza.reporting.background import Live
from bolza.reporting.files import PathLike
from bolza.reporting.result import Result
from bolza.verification import solve as verification
from bolza.verification.options import Options


@in_turn
def solve(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    guess: Result | PathLike | None = None,
    method: Literal["both", "direct", "indirect", "sweep"] = "both",
    tol: float = Options.tol,
    elements: int | None = None,
    degree: int | None = None,
    scheme: Literal["radau", "legendre"] = "radau",
    solver: Literal["auto", "cyipopt", "casadi"] = "auto",
    starts: int = Options.starts,
    seed: int = Options.seed,
    time_limit: float | None = None,
    effort: float | None = None,
) -> Result:
    """Solve an optimal control problem by collocation and by Pontryagin's conditions, and compare the two.

    Bad input raises `InputError`. A problem with no solution does not raise: its verdict is "failed".

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml or .py file; or a name in the catalogue.
        set: new values of parameters or initial states, by name.
        controls: the controls of a Pyomo model whose roles are ambiguous.
        guess: a result to start from, or the folder in which one was saved.
        method: "both" compares the routes. One route alone cannot be "verified".
        tol: the relative accuracy to reach.
        elements: a fixed, even mesh in place of the adaptive one.
        degree: collocation points in each element.
        scheme: the family of collocation points.
        solver: how IPOPT is called; "auto" takes cyipopt where it is installed.
        starts: how many starting guesses to try, for a problem that may have several local optima.
        seed: of those guesses.
        time_limit: seconds after which the solve ends with what it has.
        effort: a factor on every budget of work, for a solve whose reason says that one ran out.
    """
    options = Options(
        method=method,
        tol=tol,
        elements=elements,
        degree=degree,
        scheme=scheme,
        solver=solver,
        starts=starts,
        seed=seed,
        time_limit=time_limit,
        effort=effort,
    )
    return solve_problem(load_problem(model, set=set, controls=controls), options, guess)


def solve_problem(
    problem: Problem,
    options: Options,
    guess: Result | PathLike | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    if isinstance(guess, str | os.PathLike):
        from bolza.reporting.loading import load

        guess = load(guess)
    if guess is not None and not isinstance(guess, Result):
        raise InputError(f"guess must be a result or the folder of a saved one, not {type(guess).__name__}")
    outcome = verification.solve(problem, options, guess=guess, progress=progress)
    return Result._of(outcome, Live(problem, outcome), problem.notes)
