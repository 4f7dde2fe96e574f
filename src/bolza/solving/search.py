"""What the attempts of one solve share: the system, the options, the solvers' memory and the budgets."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.formulations.direct.refinement import Refiner
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.solving.options import Options
from bolza.verification.judge import Evidence, judge_direct
from bolza.verification.policies import Policy
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import ACCEPTED

# Budgets at an effort of 1:
FIRST_WORK = 40.0  # to a first direct solution, unless the user fixed the mesh
INDIRECT_WORK = 15.0  # all attempts from direct solutions together
REFINING_WORK = 20.0  # direct solves after the first; or five times what that took
WORK_PER_STATE = 2.0  # added to each, since a large system's steps are dear
WORK_PER_EVENT = 0.1  # and each event ends an arc


class Search:
    """`budget` is the whole solve's, and has no end. An attempt that needs one takes a part with `allow`."""

    def __init__(
        self, system: System, options: Options, driver: str, progress: Callable[[str], None]
    ) -> None:
        self.system, self.options, self.progress = system, options, progress
        self.tolerances, self.budget = Tolerances(options.tol), Budget()
        target = scheme(options.scheme, options.collocation_degree)
        self.collocation = Refiner(system, target, options.tol, driver, self.budget, progress)
        self.indirect = self.allow(INDIRECT_WORK, "the indirect route")
        self.offered: list[Solution] = []  # the direct solutions that the indirect route has started from
        self.extremals: list[Solution] = []  # the feasible solutions of boundary-value problems
        self.held: Evidence | None = None  # the best `direct-only` answer so far
        self.at_first = 0.0  # the work that went before the first refinement
        self.policy: Policy | None = None  # a simple one that beat a first solution

    def sized(self, work: float) -> float:
        return self.options.budget_factor * (
            work + WORK_PER_STATE * self.system.n + WORK_PER_EVENT * len(self.system.jumps)
        )

    def allow(self, work: float, purpose: str, times: float = 1.0) -> Budget:
        return self.budget.part(times * self.sized(work), purpose)

    def doubt(self, *directs: Solution) -> float:
        return sum(uncertainty(self.system, direct) for direct in directs)

    @property
    def feasible(self) -> Solution | None:
        return min(self.extremals, key=lambda solution: solution.objective, default=None)

    def hold(self, evidence: Evidence) -> None:
        if evidence.verdict == "direct-only" and (not self.held or evidence.objective <= self.held.objective):
            self.held = evidence

    def at_time_limit(self) -> Evidence:
        """The best that there is: what was held, or a later solution that stands up to its replay."""
        why = self.options.out_of_time
        if self.held:
            self.held = self.held.noting(why)
        latest = self._in_a_hurry(self.feasible or self.collocation.memory.latest)
        self.hold(latest)
        return self.held or latest

    def _in_a_hurry(self, latest: Solution | None) -> Evidence:
        why = self.options.out_of_time
        if latest is None:
            return Evidence("failed", f"{why} before any solution was found")
        rough = f"the objective was about {self.system.graphs.sign * latest.objective:.4g}"
        try:
            evidence = judge_direct(self.system, latest, self.tolerances, why)
        except OutOfTime:
            return Evidence("failed", f"{why} before the solution was replayed; {rough}")
        if evidence.verdict == "direct-only":
            return evidence
        return Evidence("failed", f"{why} before the solution was accurate; {rough}")


def optional() -> suppress:
    """Direct solves that may fail, or use up their budget, without ending the whole solve."""
    return suppress(NoSolution, OutOfWork)


def uncertainty(system: System, direct: Solution) -> float:
    """How much better than the optimum a direct solution can look, by its error and widened bounds."""
    t, x, u, _, mu = direct.sample(direct.scheme.tau, system.nudge(direct.end))
    gained = (direct.weights * system.weight(t)) @ (np.abs(mu) * np.maximum(system.point(t, x, u)[2], 0)).sum(
        axis=1
    )
    return float(3 * gained + (10 * direct.error + 1e-6) * direct.scales.cost)


def improves(search: Search, new: Evidence, old: Evidence) -> bool:
    """Whether the new control is sound, and costs less than the old by more than their errors."""
    if not new.best or not (new.verdict in ACCEPTED or new.descent):
        return False
    return new.objective < old.objective - margin(search.tolerances, new, old)


def ranked(search: Search, a: Evidence, b: Evidence) -> tuple[Evidence, Evidence]:
    """The one to hand over, and the other. An optimum gives way to any control that is shown to beat it."""

    def attained(evidence: Evidence) -> float:
        if evidence.verdict in ACCEPTED or not evidence.best:
            return evidence.objective
        replayed = evidence.best.replayed
        feasible = replayed.violation.value <= search.tolerances.condition and not replayed.restarts
        return replayed.objective + 1e3 * margin(search.tolerances, evidence) if feasible else np.inf

    if abs(attained(a) - attained(b)) > margin(search.tolerances, a, b):
        return (a, b) if attained(a) < attained(b) else (b, a)
    return (b, a) if b.verdict == "verified" != a.verdict else (a, b)


def margin(tolerances: Tolerances, *judged: Evidence) -> float:
    """The least difference between objectives that is not put down to their errors."""
    solutions = [evidence.best.solution for evidence in judged if evidence.best]
    return tolerances.objective * max(s.scales.objective(s.objective) for s in solutions)
