"""The order in which the routes are tried, and what each may learn from the other."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from bolza.clock import OutOfTime
from bolza.effort import how_to_raise
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.direct.recovery import Unsolved, first_solution
from bolza.formulations.direct.route import COARSE_ERROR, Collocation, NoSolution
from bolza.formulations.guess import Guesses
from bolza.formulations.indirect.bvp import Extremal
from bolza.formulations.indirect.law import Chatters, NoExtremal
from bolza.formulations.indirect.necessary import Conditions
from bolza.formulations.indirect.search import find_extremal
from bolza.formulations.scheme import scheme
from bolza.formulations.solution import Solution
from bolza.formulations.tolerances import Tolerances
from bolza.problem.system import System
from bolza.verification.alone import by_sweeps, saddle, unaided
from bolza.verification.checks import MINIMUM_PRINCIPLE, describe, optimality_checks
from bolza.verification.diagnosis import likely_cause
from bolza.verification.finding import Finding, judge_both, judge_direct, saddle_reason
from bolza.verification.options import Options
from bolza.verification.outcome import Check

# Budgets at an effort of 1:
FIRST_WORK = 40.0  # to a first direct solution, unless the user fixed the mesh
INDIRECT_WORK = 15.0  # all attempts from direct solutions together
REFINING_WORK = 20.0  # direct solves after the first; or five times what that took
WORK_PER_STATE = 2.0  # added to each, since a large system's steps are dear
ELSEWHERE = "the look for other optima"
DISTINCT = 1e-2  # coarse solutions whose objectives are closer than this may be one optimum
RESTARTS = 3
INDIRECT_ATTEMPTS = 4  # direct solutions, each finer than the last, that the indirect route may start from


class Strategy:
    """One solve of one system."""

    def __init__(
        self, system: System, options: Options, driver: str, progress: Callable[[str], None]
    ) -> None:
        self.system, self.options, self.progress = system, options, progress
        self.tolerances, self.budget = Tolerances(options.tol), Budget()
        target = scheme(options.scheme, options.collocation_degree)
        self.collocation = Collocation(system, target, options.tol, driver, self.budget, progress)
        self.indirect = self._allow(INDIRECT_WORK, "the indirect route")

    def _allow(self, work: float, purpose: str, times: float = 1.0) -> Budget:
        sized = work + WORK_PER_STATE * self.system.n
        return self.budget.part(times * self.options.budget_factor * sized, purpose)

    def with_budgets_named(self, finding: Finding) -> Finding:
        """Say which searches a budget ended. Of a verified solution, only a rival is still in question."""
        cut = [p for p in self.budget.exhausted if finding.verdict != "verified" or p == ELSEWHERE]
        advice = how_to_raise(self.options.budget_factor)
        said = f"; the budget of work ran out in {' and in '.join(cut)} ({advice})"
        return replace(finding, reason=finding.reason + said) if cut else finding

    def run(self, guesses: Iterable[Solution], others: Guesses | None = None) -> Finding:
        """Solve by the method of the options. `others` supplies starts that may lead to a better optimum."""
        system, options = self.system, self.options
        try:
            if options.method in ("sweep", "indirect"):
                budget = self._allow(INDIRECT_WORK, "the indirect route", 3)
                route = by_sweeps if options.method == "sweep" else unaided
                return route(system, guesses, options, budget, self.progress)
            budget = self._allow(INDIRECT_WORK, "the search for a saddle")
            if options.method == "both" and (
                found := saddle(system, guesses, options, budget, self.progress)
            ):
                return found
            first = self.first(guesses)
            better = self.elsewhere(first, others) if others else None
            return self._finish_either(first, better) if better else self.finish(first)
        except (Unsolved, NoExtremal) as failure:
            return Finding("failed", str(failure))
        except OutOfWork:
            return Finding("failed", "no extremal was found")
        except OutOfTime:
            return self.out_of_time()

    def first(self, guesses: Iterable[Solution]) -> Solution:
        if not self.options.elements:
            self.collocation.budget = self._allow(FIRST_WORK, "the search for a first solution")
        try:
            return first_solution(self.collocation, guesses, self.options.elements)
        except OutOfWork:
            raise Unsolved(
                "IPOPT found no accurate solution; it may help to start from that of a shorter horizon"
            ) from None
        finally:
            self.collocation.budget = self.budget

    def elsewhere(self, first: Solution, guesses: Guesses) -> Solution | None:
        """A clearly better local optimum, if a quick look from other starts finds one.

        A system with several stable states has an optimum that ends near each, and a simulation leads to one.
        """
        if self.options.elements or self.system.graphs.quadratic:
            return None
        best, collocation = first, self.collocation

        def beats(solution: Solution) -> bool:
            margin = _uncertainty(self.system, solution) + DISTINCT * best.scales.objective(best.objective)
            return solution.objective < best.objective - margin

        collocation.budget = self._allow(INDIRECT_WORK, ELSEWHERE, 0.5)
        for guess in guesses.unlike(first):
            with self._optional():
                if beats(rough := collocation.scout(guess)) and beats(
                    found := collocation.explore(rough, near=True)
                ):
                    best = found
            collocation.latest = best
        collocation.budget = self.budget
        return None if best is first else best

    def _finish_either(self, first: Solution, better: Solution) -> Finding:
        """The better optimum if it is sound, and a word about the other."""
        finding, sign = self.finish(better), self.system.graphs.sign
        if finding.verdict == "disagree":
            other = f"a better solution near {sign * finding.objective:.4g} did not pass the checks"
            finding = self.finish(first)
        elif first.error <= COARSE_ERROR and finding.objective < first.objective:
            other = f"a worse local optimum lies near {sign * first.objective:.4g}"
        else:
            return finding
        return replace(finding, reason=f"{finding.reason}; {other}, and more starts may find others")

    def out_of_time(self) -> Finding:
        """The latest direct solution, if it stands up to its replay."""
        latest, why = self.collocation.latest, self.options.out_of_time
        if latest is None:
            return Finding("failed", f"{why} before any solution was found")
        rough = f"the objective was about {self.system.graphs.sign * latest.objective:.4g}"
        try:
            finding = judge_direct(self.system, latest, self.tolerances, why)
        except OutOfTime:
            return Finding("failed", f"{why} before the solution was replayed; {rough}")
        if finding.verdict == "direct-only":
            return finding
        return Finding("failed", f"{why} before the solution was accurate; {rough}")

    def from_neighbour(self, neighbour: Solution) -> Finding | None:
        """Start the indirect solve from the answer to a similar problem. None unless that verifies."""
        system, structure = self.system, neighbour.structure
        assert structure is not None
        end = neighbour.end if system.free_end else system.end
        if (
            self.options.elements
            or structure.pinned != set(system.breakpoints(end))
            or (structure.pinned and end != neighbour.end)
        ):
            return None
        structure = structure.moved(np.interp(structure.times, neighbour.knots[[0, -1]], [system.start, end]))
        guess = neighbour.stretched(system.start, end)
        # A shortcut: the usual search follows if it fails, so its budget is not worth a word.
        budget = Budget(self.indirect.left / 4)
        with suppress(NoExtremal, NoSolution, OutOfWork, OutOfTime):
            extremal = find_extremal(system, guess, structure, self.tolerances, budget, tries=3)
            direct = self.collocation.confirm(extremal.solution)
            # No descent led here, so only IPOPT's test of curvature rules out a saddle.
            if (
                direct.convex
                and (finding := judge_both(system, direct, extremal, self.tolerances)).verdict == "verified"
            ):
                return finding
        return None

    def _directs(self, first: Solution) -> Iterator[Solution]:
        """The direct route by itself: ever finer solutions, as far as they can be had."""
        yield first
        with self._optional():
            if self.system.graphs.constraints:
                first = self.collocation.sharpen(first)
                yield first
        with self._optional():
            yield from self.collocation.refine(first)

    def _optional(self) -> suppress:
        """Direct solves that may fail, or use up their budget, without ending the whole solve."""
        return suppress(NoSolution, OutOfWork)

    def _extremal_near(self, direct: Solution) -> Extremal:
        assert direct.structure is not None
        try:
            self.indirect.check()
            self.progress(f"indirect: {len(direct.structure.active)} arcs")
            return find_extremal(self.system, direct, direct.structure, self.tolerances, self.indirect)
        except OutOfWork:
            raise NoExtremal("the search for one did not finish") from None

    def finish(self, first: Solution) -> Finding:
        """From a first direct solution to a verdict."""
        system, options = self.system, self.options
        self.collocation.budget = refining = self._allow(REFINING_WORK, "refining")
        refining.left = max(refining.left, 5 * self.budget.spent)
        if options.method == "direct" and options.elements:
            finding = judge_direct(system, first, self.tolerances, None)
        elif options.method == "direct":
            finding = self._by_itself(self._sharpest(self._directs(first)), None)
        else:
            finding = self._finish_fixed(first) if options.elements else self._finish_adaptive(first)
        self.collocation.budget = self.budget
        if finding.verdict in ("direct-only", "disagree") and finding.direct:
            cause = "" if "chatters" in finding.reason else likely_cause(system, finding.direct.solution)
            return replace(finding, reason=finding.reason + f"; {cause}" * bool(cause))
        return finding

    def _sharpest(self, directs: Iterable[Solution]) -> Solution:
        """An exploring solution's estimate leaves out its widened constraints, so it counts for less."""
        return min(directs, key=lambda s: s.error + 1e-3 * (s.scheme is not self.collocation.target))

    def _finish_adaptive(self, first: Solution, restarts: int = RESTARTS) -> Finding:
        system, tolerances = self.system, self.tolerances
        why, unconfirmed, directs, obstacles, nearest = "", None, [], 0, None
        for direct in self._directs(first):
            directs.append(direct)
            if obstacles > 1 or (len(directs) > INDIRECT_ATTEMPTS and direct.error > tolerances.tol):
                continue
            try:
                extremal = self._extremal_near(direct)
            except NoExtremal as failure:
                why = why if obstacles else str(failure)
                obstacles += isinstance(failure, Chatters)  # believed when a finer mesh shows it again
                continue
            optimality = optimality_checks(system, extremal, tolerances)
            failed = [check for check in optimality if not check.passed]
            if extremal.solution.objective > direct.objective + _uncertainty(system, direct):
                value = system.graphs.sign * extremal.solution.objective
                why = f"the only extremal found is worse, at {value:.8g}"
                continue
            unconfirmed = extremal
            if restarts and failed and (better := self._better_than(extremal.solution, failed)):
                return self._finish_adaptive(better, restarts - 1)
            if failed:
                why = saddle_reason(system, failed) or f"for the extremal that was found, {describe(failed)}"
                continue
            self._extend()
            with self._optional():
                confirmed = self.collocation.confirm(extremal.solution)
                finding = judge_both(system, confirmed, extremal, tolerances, optimality)
                if finding.verdict == "verified":
                    return finding
                nearest = finding
            why = ""
        direct = self._sharpest(directs)
        if unconfirmed:
            finding = judge_both(system, direct, unconfirmed, tolerances)
            if finding.verdict != "disagree":
                return finding
            if not why:
                return nearest or finding
        return self._by_itself(direct, why)

    def _by_itself(self, direct: Solution, why: str | None) -> Finding:
        """Judge a direct solution. If it does not stand up to its replay, try a plainer control."""
        finding = judge_direct(self.system, direct, self.tolerances, why)
        if all(check.passed for check in finding.checks):
            return finding
        self._extend()
        with self._optional():
            plainer = judge_direct(self.system, self.collocation.settle(direct), self.tolerances, why)
            if all(check.passed for check in plainer.checks):
                return plainer
        return finding

    def _extend(self) -> None:
        """Leave room for a last step, however much refining took."""
        last = self._allow(REFINING_WORK / 2, "refining")
        self.collocation.budget = max(self.collocation.budget, last, key=lambda budget: budget.left)

    def _better_than(self, extremal: Solution, failed: list[Check]) -> Solution | None:
        """IPOPT stops at any local minimum of H. Where there is a lower one, start again from that."""
        if any(check.name == MINIMUM_PRINCIPLE for check in failed):
            with self._optional():
                guess = replace(extremal, u=Conditions(self.system, extremal).improved_control())
                found = self.collocation.explore(guess, near=True)
                if found.objective < extremal.objective - _uncertainty(self.system, found):
                    return found
        return None

    def _finish_fixed(self, direct: Solution) -> Finding:
        """The user's mesh is judged as it is, but may be too coarse to start the indirect route from."""

        def explored() -> Iterator[Solution]:
            with suppress(Unsolved):
                helper = Collocation(
                    self.system,
                    self.collocation.coarse,
                    self.options.tol,
                    self.collocation.driver,
                    self.budget,
                    self.progress,
                )
                yield (first := first_solution(helper, Guesses(self.system), None))
                with suppress(NoSolution):
                    yield helper.sharpen(first)

        why = ""
        for start in chain([direct] if direct.error < 1e-2 else [], explored()):
            try:
                finding = judge_both(self.system, direct, self._extremal_near(start), self.tolerances)
                break
            except NoExtremal as failure:
                why = str(failure)
        else:
            finding = judge_direct(
                self.system, direct, self.tolerances, why or "the mesh is too coarse to start from"
            )
        if finding.verdict == "disagree":
            advice = (
                f"; the mesh was fixed at {self.options.elements} elements: "
                "take more, ask for a looser tol, or let it adapt"
            )
            return replace(finding, reason=finding.reason + advice)
        return finding


def _uncertainty(system: System, direct: Solution) -> float:
    """How much better than the optimum a direct solution can look, by its error and widened bounds."""
    t, x, u, _, mu = direct.sample(direct.scheme.tau, system.nudge(direct.end))
    gained = direct.weights @ (np.abs(mu) * np.maximum(system.point(t, x, u)[2], 0)).sum(axis=1)
    return float(3 * gained + (10 * direct.error + 1e-6) * direct.scales.cost)
