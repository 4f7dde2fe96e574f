"""A whole solve: from a problem and options to a result."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bolza.clock import OutOfTime, time_limit
from bolza.errors import InputError
from bolza.formulations.direct.drivers import choose_driver
from bolza.problem.problem import Problem
from bolza.problem.scales import with_datum
from bolza.problem.solution import Solution
from bolza.problem.standard_form import FINAL_TIME, has_timeline, standard_form
from bolza.problem.system import System
from bolza.solving.first_solution import rough_solution, roughly_feasible
from bolza.solving.guesses import Given, Starts
from bolza.solving.holding import continuous_optimum, lifted, with_price
from bolza.solving.options import Options
from bolza.solving.orders import Answer, Solvers, best_order
from bolza.solving.plan import Dormant, follow_plan
from bolza.solving.result_data import ResultData
from bolza.solving.search import Search
from bolza.solving.user_terms import as_result
from bolza.verification.in_pyomo import in_pyomo_model
from bolza.verification.judge import Evidence
from bolza.verification.tolerances import Tolerances

_OTHER_ORDERS = 0.3  # of the budgets, for each order of free times after the first

# The polynomials behind a result of this process, which are sharper than its samples.
_evidence: WeakKeyDictionary[Any, tuple[System, Evidence]] = WeakKeyDictionary()


def solve(
    problem: Problem,
    options: Options | None = None,
    *,
    guess: Given | None = None,
    progress: Callable[[str], None] | None = None,
    priced: bool = True,
) -> ResultData:
    """Solve, replay, compare and judge. Bad input raises InputError; a failed solve is a verdict.

    Unless it is not to be `priced`, a problem with held controls is also solved without its holds.
    """
    began, options = time.perf_counter(), options or Options()
    if options.lift_holds and problem.reading and problem.reading.held:
        problem = lifted(problem)
    direct = options.method in ("both", "direct")
    driver = choose_driver(options.solver) if direct else ""
    with np.errstate(all="ignore"), time_limit(options.time_limit):
        if problem.reading is None and direct:
            from bolza.solving.unreadable.solve import solve_unreadable

            result = solve_unreadable(problem, options, driver)
        else:
            result = _priced(problem, options, driver, guess, progress or (lambda _: None), priced)
    resolved = asdict(options) | {"degree": options.collocation_degree}
    return replace(
        result, parameters=dict(problem.values), options=resolved, seconds=time.perf_counter() - began
    )


def discretized(problem: Problem, result: ResultData) -> Any:
    """The user's Pyomo model, discretised on the direct route's mesh and holding its solution."""
    if result.direct is None:
        raise InputError("there is no discretised model, because the direct route has no solution")
    degree, scheme = int(result.options["degree"] or 0), str(result.options["scheme"])
    kept = _kept(result)
    if kept and kept[1].direct:
        return in_pyomo_model(kept[0], kept[1].direct.solution)
    from bolza.solving.unreadable.solve import from_samples

    return from_samples(problem, result.direct, np.array(result.mesh), degree, scheme, result.events)


def _kept(result: ResultData) -> tuple[System, Evidence] | None:
    route = result.direct or result.indirect
    return _evidence.get(route) if route else None


def _priced(
    problem: Problem,
    options: Options,
    driver: str,
    guess: Given | None,
    progress: Callable[[str], None],
    priced: bool,
) -> ResultData:
    """The continuous optimum comes first, since it is a good start for the held one."""
    if not (priced and problem.equations.held and options.method == "both"):
        return _solve(problem, options, driver, guess, progress)

    def unheld(problem: Problem, options: Options, guess: ResultData | None) -> ResultData:
        bare = replace(problem, model=None)  # its reading is checked against Pyomo with the held solution
        return _solve(bare, options, driver, guess, lambda step: progress(f"without holds, {step}"))

    continuous = continuous_optimum(problem, options, unheld)
    held = _solve(problem, options, driver, guess, progress, continuous)
    return with_price(held, continuous, problem, options, unheld)


def _solve(
    problem: Problem,
    options: Options,
    driver: str,
    guess: Given | None,
    progress: Callable[[str], None],
    hint: ResultData | None = None,
) -> ResultData:
    if problem.equations.sense is None:
        raise InputError(
            f"{problem.name} has no objective, so there is nothing to optimise; simulate or analyze it"
        )
    standard = standard_form(problem, _times_of(guess or hint)) if has_timeline(problem.equations) else None
    system = System(problem, solving=True, standard=standard)
    if system.graphs.algebraic.all() and not system.free_end and not np.isnan(system.initial).any():
        raise InputError(f"{problem.name} has no control and nothing else to choose; simulate it instead")

    brief = replace(options, starts=1, effort=_OTHER_ORDERS * options.budget_factor)

    @cache  # the best answer starts the solve of each neighbouring order
    def result_of(answer: Answer) -> ResultData:
        return as_result(answer.system, answer.evidence, driver, options.method)

    def roughly(other: System, earlier: Answer | None) -> Solution | None:
        start = result_of(earlier) if earlier else None
        return (
            rough_solution(Search(other, brief, driver, progress), Starts(other, start)) if driver else None
        )

    def nearest_feasible(other: System) -> Solution | None:
        return roughly_feasible(Search(other, brief, driver, progress)) if driver else None

    def wholly(other: System, start: Solution | None) -> Answer:
        return _answer(other, brief, driver, start, progress)

    answer = _answer(system, options, driver, guess, progress, hint)
    if system.has_free_times:
        answer = best_order(
            answer, Solvers(roughly, wholly, nearest_feasible), Tolerances(options.tol), widely=guess is None
        )
    result = replace(result_of(answer), local_optima=answer.optima)
    if route := result.direct or result.indirect:
        _evidence[route] = answer.system, answer.evidence
    return result


def _times_of(earlier: Given | None) -> dict[str, float]:
    """The values in a result that may place free times."""
    if not isinstance(earlier, ResultData) or earlier.best is None:
        return {}
    return {**earlier.best.statics, FINAL_TIME: float(earlier.best.time[-1])}


def _answer(
    system: System,
    options: Options,
    driver: str,
    guess: Given | None,
    progress: Callable[[str], None],
    hint: ResultData | None = None,
) -> Answer:
    def attempt(starts: Starts) -> Answer:
        search = Search(starts.simulated.system, options, driver, progress)
        try:
            return Answer(
                search.system, *follow_plan(search, starts, _neighbour(search.system, options, guess))
            )
        except Dormant as idle:
            return attempt(Starts(search.system.remade(dormant=idle.rows), guess, hint))

    # A state that moves little beside its size is measured from where it starts. Simulations show that,
    # unless its control has no bounds; then the answer does, and is found again.
    starts = Starts(system, guess, hint)
    with suppress(OutOfTime):  # the attempt then says so
        if nearer := with_datum(system, starts.simulated.reached):
            starts = Starts(nearer, guess, hint)
    answer = attempt(starts)
    best, verdict = answer.evidence.best, answer.evidence.verdict
    if best and (nearer := with_datum(answer.system, best.solution.x(best.times))):
        again = attempt(Starts(nearer, guess, hint))
        if again.evidence.verdict == "verified" or (again.evidence.best and verdict != "verified"):
            return again
    return answer


def _neighbour(system: System, options: Options, guess: Given | None) -> Solution | None:
    """The extremal of a verified solve of the same equations, if the guess is one."""
    kept = _kept(guess) if isinstance(guess, ResultData) and guess.verdict == "verified" else None
    if kept and kept[1].indirect and kept[0].graphs is system.graphs and not system.has_free_times:
        return kept[1].indirect.solution if options.method == "both" and options.starts == 1 else None
    return None
