"""The plan of a solve: its attempts, in the order in which they are made."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.effort import how_to_raise
from bolza.errors import SimulationError
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.formulations.direct.windows import BLOCK
from bolza.formulations.indirect.law import NoExtremal
from bolza.formulations.indirect.sweep import check_sweepable, solve_by_sweeps
from bolza.formulations.traits import dormant_rows, no_minimum_in_controls, outgrows_discount
from bolza.problem.solution import Extremal, Solution
from bolza.solving.arc_search import find_extremal
from bolza.solving.barrier_path import solve_unaided
from bolza.solving.finish import finish
from bolza.solving.first_solution import Unsolved, first_in_budget, rough_solution
from bolza.solving.guesses import Starts
from bolza.solving.other_optima import finish_best, multistart
from bolza.solving.relaxation import chattering, relaxed, switched
from bolza.solving.result_data import LocalOptimum
from bolza.solving.search import INDIRECT_WORK, Search, ranked
from bolza.solving.shooting import by_simulation
from bolza.solving.survey import ELSEWHERE, survey, with_rival
from bolza.verification.convexity import proves_global
from bolza.verification.in_pyomo import pyomo_check
from bolza.verification.judge import Evidence, judge_both, judge_direct, judge_indirect
from bolza.verification.necessary import Conditions
from bolza.verification.policies import better_policy, policy_check


class Remake(Exception):
    """The system should be made with these changes, and the plan begun again."""

    def __init__(self, **changes: Any) -> None:
        super().__init__()
        self.changes = changes


def follow_plan(
    search: Search, starts: Starts, neighbour: Solution | None
) -> tuple[Evidence, tuple[LocalOptimum, ...]]:
    if neighbour and (evidence := _from_neighbour(search, neighbour)):
        return evidence, ()  # the reading was checked against Pyomo for the neighbour
    optima: tuple[LocalOptimum, ...] = ()
    try:
        if search.options.starts > 1:
            evidence, optima = multistart(search, starts)
            evidence = (evidence.best and _from_policy(search, evidence.best.solution)) or evidence
        else:
            evidence = _from_one_start(search, starts)
    except (Unsolved, NoExtremal) as failure:
        evidence = Evidence("failed", str(failure))
    except OutOfWork:
        evidence = Evidence("failed", "no extremal was found")
    except OutOfTime:
        evidence = search.at_time_limit()
    if search.held and evidence.verdict != "not-a-minimum":
        evidence = ranked(search, evidence, search.held)[0]
    if search.policy and evidence.best:
        evidence = evidence.with_check(
            policy_check(search.system, evidence.best, search.policy, search.tolerances)
        )
    return _with_budgets_named(search, _checked_in_pyomo(search, evidence)), optima


def _from_one_start(search: Search, starts: Starts) -> Evidence:
    # 1. The indirect route by itself, if that was asked for.
    if search.options.method in ("sweep", "indirect"):
        route = _by_sweeps if search.options.method == "sweep" else _unaided
        return route(search, starts, search.allow(INDIRECT_WORK, "the indirect route", 3))
    # 2. Where H has no minimum in the unconstrained controls, IPOPT can only diverge: find the saddle.
    if search.options.method == "both" and no_minimum_in_controls(search.system):
        with suppress(NoExtremal, OutOfWork):
            evidence = _unaided(search, starts, search.allow(INDIRECT_WORK, "the search for a saddle"))
            if evidence.verdict == "not-a-minimum":
                return evidence
    # 3. A first direct solution.
    first = _first(search, starts)
    if not search.system.graphs.dormant and (rows := dormant_rows(search.system, first)):
        raise Remake(dormant=rows)
    # 4. A look for other optima, unless the problem is convex. The proof must also hold once it is refined.
    # Where the user chose the start, only a simple policy may overrule it.
    done = finish(search, first) if proves_global(search.system, first) else None
    if done and (done.verdict != "verified" or done.shown == "global"):
        return done
    # A tail is true only near its steady state, so there the rivals are sought by whoever made the cut.
    optima = (
        [first]
        if search.system.problem.tail
        else survey(search, first, starts.simulated, widely=not starts.given)
    )
    if done and optima == [first]:
        return done
    # 5. Where a simple policy beats all that collocation found, it is improved by simulation instead.
    if stepped := _from_policy(search, optima[0]):
        return stepped
    # 6. Where H is not convex in a control, mixtures of two values show chattering, or give a start.
    if (
        search.options.method == "both"
        and not search.options.elements
        and (mixture := relaxed(search, optima[0]))
    ):
        if pulsed := chattering(search, mixture, optima[0]):
            return pulsed
        if not starts.given:
            optima = with_rival(search, optima, starts.simulated, switched(search.system, mixture, optima[0]))
    # 7. Finer meshes, the indirect route and the verdict.
    return finish_best(search, optima)


def _first(search: Search, starts: Starts) -> Solution:
    """Present values serve better where current ones grow, or early windows must see a final goal."""
    system = search.system
    if system.problem.tail or not system.discount:
        return first_in_budget(search, starts)
    blind = system.graphs.goals.any() and system.discount * (system.end - system.start) > 3 * BLOCK
    brief = blind and not search.options.elements
    first = rough_solution(search, starts) if brief else first_in_budget(search, starts)
    if first is None or outgrows_discount(system, first):
        raise Remake(current=False)
    return first


def _from_policy(search: Search, best: Solution) -> Evidence | None:
    policy, options = search.policy, search.options
    if not policy or policy.objective >= best.objective - search.doubt(best):
        return None
    why = (
        f"collocation did no better than {policy.description}, "
        "so the control is the best of a few steps that simulation found"
    )
    if options.method == "both" and not options.elements and not search.system.standard:
        with suppress(NoSolution, OutOfWork, SimulationError):
            evidence = judge_direct(
                search.system, by_simulation(search, policy, best), search.tolerances, why
            )
            return evidence if evidence.verdict == "direct-only" else None
    return None


def _from_neighbour(search: Search, neighbour: Solution) -> Evidence | None:
    """Start the indirect solve from the answer to a similar problem. None unless that verifies."""
    system, tolerances, structure = search.system, search.tolerances, neighbour.structure
    assert structure is not None
    end = neighbour.end if system.free_end else system.end
    moves_a_breakpoint = structure.pinned and end != neighbour.end
    if search.options.elements or structure.pinned != set(system.breakpoints(end)) or moves_a_breakpoint:
        return None
    structure = structure.moved(np.interp(structure.times, neighbour.knots[[0, -1]], [system.start, end]))
    guess = neighbour.stretched(system.start, end)
    budget = Budget(search.indirect.left / 4)  # the usual attempts follow if it runs out, so it has no name
    with suppress(NoExtremal, NoSolution, OutOfWork, OutOfTime):
        extremal = find_extremal(system, guess, structure, tolerances, budget, tries=3)
        direct = search.collocation.confirm(extremal.solution)
        evidence = judge_both(system, direct, extremal, tolerances)
        if evidence.verdict == "verified" and not evidence.descent:
            beaten = evidence.shown != "global" and better_policy(system, extremal.solution, tolerances)
            return None if beaten else evidence
    return None


def _by_sweeps(search: Search, starts: Starts, budget: Budget) -> Evidence:
    system, options, tolerances = search.system, search.options, search.tolerances
    check_sweepable(system)
    found = solve_by_sweeps(
        system, next(iter(starts)), options.elements, options.tol, budget, search.progress
    )
    if Conditions(system, found).excess[:, ~system.graphs.mixed].max(initial=0.0) > tolerances.condition:
        raise NoExtremal("the sweep cannot enforce bounds on the states, and its solution breaks one")
    remark = f"{options.out_of_time} while refining" * (time_left() <= 0)
    return judge_indirect(system, Extremal(found, 0.0, (0.0, 0.0)), tolerances, "sweep").noting(remark)


def _unaided(search: Search, starts: Starts, budget: Budget) -> Evidence:
    search.progress("indirect: from a simulated guess")
    extremal = solve_unaided(search.system, islice(starts, 6), search.tolerances, budget)
    return judge_indirect(search.system, extremal, search.tolerances, "indirect")


def _checked_in_pyomo(search: Search, evidence: Evidence) -> Evidence:
    if search.options.method != "both" or not evidence.direct or search.system.problem.model is None:
        return evidence
    search.progress("checking against the Pyomo model")
    try:
        return evidence.with_check(pyomo_check(search.system, evidence.direct.solution, search.tolerances))
    except OutOfTime:
        return evidence.without_check(
            f"{search.options.out_of_time} before the check against the Pyomo model"
        )


def _with_budgets_named(search: Search, evidence: Evidence) -> Evidence:
    """Say which searches a budget ended. Of a verified solution, only a rival is still in question."""
    cut = " and in ".join(
        p for p in search.budget.exhausted if evidence.verdict != "verified" or p == ELSEWHERE
    )
    advice = how_to_raise(search.options.budget_factor)
    return evidence.noting(cut and f"the budget of work ran out in {cut} ({advice})")
