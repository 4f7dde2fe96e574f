"""The indirect route by itself, from simulated guesses."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from bolza.clock import time_left
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.indirect.bvp import Extremal
from bolza.formulations.indirect.law import NoExtremal
from bolza.formulations.indirect.necessary import Conditions
from bolza.formulations.indirect.sweep import check_sweepable, solve_by_sweeps
from bolza.formulations.indirect.unaided import solve_unaided
from bolza.formulations.solution import Solution
from bolza.formulations.tolerances import Tolerances
from bolza.formulations.traits import no_minimum_in_controls
from bolza.problem.system import System
from bolza.verification.finding import Finding, judge_indirect
from bolza.verification.options import Options

Progress = Callable[[str], None]


def by_sweeps(
    system: System, guesses: Iterable[Solution], options: Options, budget: Budget, progress: Progress
) -> Finding:
    check_sweepable(system)
    tolerances = Tolerances(options.tol)
    solution = solve_by_sweeps(system, next(iter(guesses)), options.elements, options.tol, budget, progress)
    if Conditions(system, solution).excess[:, ~system.graphs.mixed].max(initial=0.0) > tolerances.condition:
        raise NoExtremal("the sweep cannot enforce bounds on the states, and its solution breaks one")
    cut = time_left() <= 0
    finding = judge_indirect(system, Extremal(solution, 0.0, (0.0, 0.0)), tolerances, "sweep")
    return replace(finding, reason=finding.reason + f"; {options.out_of_time} while refining" * cut)


def unaided(
    system: System, guesses: Iterable[Solution], options: Options, budget: Budget, progress: Progress
) -> Finding:
    progress("indirect: from a simulated guess")
    tolerances = Tolerances(options.tol)
    extremal = solve_unaided(system, islice(guesses, 6), tolerances, budget)
    return judge_indirect(system, extremal, tolerances, "indirect")


def saddle(
    system: System, guesses: Iterable[Solution], options: Options, budget: Budget, progress: Progress
) -> Finding | None:
    """Where H has no minimum in the unconstrained controls, IPOPT can only diverge: find the extremal."""
    if no_minimum_in_controls(system):
        with suppress(NoExtremal, OutOfWork):
            if (finding := unaided(system, guesses, options, budget, progress)).verdict == "not-a-minimum":
                return finding
    return None
