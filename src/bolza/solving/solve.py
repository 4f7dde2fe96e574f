"""A whole solve: from a problem and options to a result."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bolza.clock import time_limit
from bolza.errors import InputError
from bolza.formulations.direct.drivers import choose_driver
from bolza.problem.infinite import infinite
from bolza.problem.problem import Problem
from bolza.problem.solution import Solution
from bolza.problem.standard_form import FINAL_TIME, has_timeline, standard_form
from bolza.problem.system import System
from bolza.solving.answer import Neighbour, answer_to
from bolza.solving.endless.result import endless_result
from bolza.solving.endless.solve import solve_endless
from bolza.solving.first_solution import rough_solution, roughly_feasible
from bolza.solving.guesses import Given, Starts
from bolza.solving.holding import continuous_optimum, lifted, with_price
from bolza.solving.options import Options
from bolza.solving.orders import Answer, Solvers, best_order
from bolza.solving.prediction import between
from bolza.solving.result_data import ResultData
from bolza.solving.search import Search
from bolza.solving.steady_terms import turnpike
from bolza.solving.user_terms import as_result
from bolza.verification.in_pyomo import in_pyomo_model
from bolza.verification.judge import Evidence
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import ACCEPTED

_OTHER_ORDERS = 0.3  # of the budgets, for each order of free times after the first

Toward = tuple[ResultData, float]  # a second result, and the share of the way to it from the guess

# The polynomials behind a result of this process, which are sharper than its samples.
_evidence: WeakKeyDictionary[Any, tuple[System, Evidence]] = WeakKeyDictionary()


def solve(
    problem: Problem,
    options: Options | None = None,
    *,
    guess: Given | None = None,
    toward: Toward | None = None,
    progress: Callable[[str], None] | None = None,
    priced: bool = True,
    with_turnpike: bool = True,
) -> ResultData:
    """Solve, replay, compare and judge. Bad input raises InputError; a failed solve is a verdict.

    Unless it is not to be `priced`, a problem with held controls is also solved without its holds.
    """
    began, options = time.perf_counter(), options or Options()
    problem = infinite(problem) if options.infinite_horizon else problem
    if options.lift_holds and problem.reading and problem.reading.held:
        problem = lifted(problem)
    direct = options.method in ("both", "direct")
    driver = choose_driver(options.solver) if direct else ""
    with np.errstate(all="ignore"), time_limit(options.time_limit):
        if problem.reading is None and direct:
            from bolza.solving.unreadable.solve import solve_unreadable

            result = solve_unreadable(problem, options, driver)
        else:
            result = _priced(problem, options, driver, guess, progress or (lambda _: None), priced, toward)
            result = _with_turnpike(result) if with_turnpike and not problem.equations.endless else result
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
    toward: Toward | None,
) -> ResultData:
    """The continuous optimum comes first, since it is a good start for the held one."""
    if not (priced and problem.equations.held and options.method == "both"):
        return _solve(problem, options, driver, guess, progress, toward=toward)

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
    toward: Toward | None = None,
) -> ResultData:
    if problem.equations.sense is None:
        raise InputError(
            f"{problem.name} has no objective, so there is nothing to optimise; simulate or analyze it"
        )
    if problem.equations.endless:
        outcome = solve_endless(problem, options, driver, guess, progress)
        return _kept_with(endless_result(problem, outcome, driver, options.method), outcome.answer)
    standard = standard_form(problem, _times_of(guess or hint)) if has_timeline(problem.equations) else None
    system = System(problem, solving=True, standard=standard, current=options.method != "sweep")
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
        return answer_to(other, brief, driver, start, progress)

    answer = answer_to(system, options, driver, guess, progress, hint, _neighbour(options, guess, toward))
    if system.has_free_times:
        answer = best_order(
            answer, Solvers(roughly, wholly, nearest_feasible), Tolerances(options.tol), widely=guess is None
        )
    return _kept_with(replace(result_of(answer), local_optima=answer.optima), answer)


def _with_turnpike(result: ResultData) -> ResultData:
    kept = _kept(result)
    if result.verdict not in ACCEPTED or not kept or not kept[1].best:
        return result
    return replace(result, turnpike=turnpike(kept[0], kept[1].best.solution, result.discount))


def _kept_with(result: ResultData, answer: Answer) -> ResultData:
    if route := result.direct or result.indirect:
        _evidence[route] = answer.system, answer.evidence
    return result


def _times_of(earlier: Given | None) -> dict[str, float]:
    """The values in a result that may place free times."""
    if not isinstance(earlier, ResultData) or earlier.best is None:
        return {}
    return {**earlier.best.statics, FINAL_TIME: float(earlier.best.time[-1])}


def _neighbour(options: Options, guess: Given | None, toward: Toward | None) -> Neighbour | None:
    """The verified extremal behind the guess, if it may start this solve."""

    def extremal(result: Given | None) -> Neighbour | None:
        kept = _kept(result) if isinstance(result, ResultData) and result.verdict == "verified" else None
        return Neighbour(kept[0].graphs, kept[1].indirect.solution) if kept and kept[1].indirect else None

    near = extremal(guess) if options.method == "both" and options.starts == 1 else None
    if near and toward and (far := extremal(toward[0])) and far.graphs is near.graphs:
        return Neighbour(near.graphs, between(near.solution, far.solution, toward[1]))
    return near
