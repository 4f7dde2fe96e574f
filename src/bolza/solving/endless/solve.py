"""An infinite horizon, from the steady states to the best path and a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bolza.clock import OutOfTime
from bolza.effort import how_to_raise
from bolza.errors import InputError
from bolza.problem.problem import Problem
from bolza.problem.steady_state import ValueFunction
from bolza.problem.tail import Steady
from bolza.solving.endless.diagnosis import beaten, behaviour, for_ever, no_path, not_autonomous
from bolza.solving.endless.one_state import against_value_function
from bolza.solving.endless.paths import Path, Paths
from bolza.solving.endless.plainer import absent_states, without, without_idle_floors
from bolza.solving.endless.rivals import scouted
from bolza.solving.guesses import Given
from bolza.solving.options import Options
from bolza.solving.orders import Answer
from bolza.solving.search import margin, uncertainty
from bolza.solving.survey import ELSEWHERE
from bolza.verification.at_infinity import holds_everywhere
from bolza.verification.judge import Evidence
from bolza.verification.verdict import ACCEPTED

_MOST_SADDLES = 6  # to which a path is sought, nearest first
_MOST_FINISHED = 3
_OTHERS = 0.3  # of the budgets, for a path that is not the best


@dataclass(frozen=True, eq=False)
class Outcome:
    """`steady` is where the answer goes. The `others` have the cost of the path to each, if it is known."""

    answer: Answer
    steady: Steady | None = None
    others: tuple[tuple[Steady, float | None], ...] = ()
    value_function: ValueFunction | None = None
    absent: frozenset[str] = frozenset()  # the states that are zero for ever


def solve_endless(
    problem: Problem, options: Options, driver: str, guess: Given | None, progress: Callable[[str], None]
) -> Outcome:
    if options.method == "sweep":
        raise InputError("the forward-backward sweep needs a finite horizon; use the method both")
    absent = absent_states(problem)
    paths = Paths(without(problem, absent), options, driver, progress)
    if reason := not_autonomous(paths):
        return Outcome(Answer(paths.system, Evidence("failed", reason)))
    if (plainer := without_idle_floors(paths)) is not paths.problem:
        paths = Paths(plainer, options, driver, progress)
    search, curve = _Search(paths, guess), None
    try:
        evidence = search.run()
        evidence, curve = against_value_function(paths, search.found, evidence)
    except OutOfTime:
        why = f"{options.out_of_time} before the other paths were compared"
        evidence = (
            search.best[1].evidence.without_check(why)
            if search.best
            else Evidence("failed", f"{options.out_of_time} before any solution was found")
        )
    steady, answer = search.best if search.best and evidence.best else (None, Answer(paths.system, evidence))
    steady = steady if steady and steady.stability == "saddle" else None
    return Outcome(replace(answer, evidence=evidence), steady, search.others(steady), curve, absent)


class _Search:
    def __init__(self, paths: Paths, guess: Given | None) -> None:
        self.paths, self.guess = paths, guess
        self.found: list[Steady] = []
        self.solved: list[tuple[Steady, Answer]] = []  # best first

    @property
    def best(self) -> tuple[Steady, Answer] | None:
        return self.solved[0] if self.solved else None

    def run(self) -> Evidence:
        paths = self.paths
        paths.progress("steady states")
        self.found = paths.steady_states.search(paths.hints(), paths.options.budget_factor)
        if (endless := self._diverges_at()) is not None:
            return Evidence("failed", for_ever(paths, endless))
        saddles = [steady for steady in self.found if self._may_end_at(steady)][:_MOST_SADDLES]
        self._finish([path for steady in saddles if (path := paths.approach(steady, saddles))])
        if self.best and self.best[1].evidence.shown == "global":
            return self._compared()
        if paths.driver:
            return self._against_rivals()
        if self.best:
            return self._compared().noting("paths that do not settle were not sought, and may be better")
        return Evidence("failed", no_path(paths, self.found, None))

    def _diverges_at(self) -> Steady | None:
        """With no discount, the cheapest saddle in reach decides, unless it costs nothing to stay there."""
        paths = self.paths
        saddles = [s for s in self.found if s.stability == "saddle" and not paths.unmet(s.x)]
        free = any(not paths.excess(steady) for steady in saddles)
        for steady in sorted(saddles, key=lambda steady: steady.running)[:_MOST_SADDLES]:
            if free and paths.excess(steady) >= 0:
                break
            if not paths.driver or paths.reaches(steady):
                return steady
        return None

    def _against_rivals(self) -> Evidence:
        paths, seen, standing, remark = self.paths, None, "", ""
        for rival in scouted(paths, self.best, self.found, self.guess):
            seen = rival if rival.solution or not (seen and seen.solution) else seen
            if rival.cut_short:
                remark = (
                    f"the budget of work ran out in {ELSEWHERE} ({how_to_raise(paths.options.budget_factor)})"
                )
            if rival.steady:
                self._note(rival.steady)
            path = None
            if rival.steady and self._may_end_at(rival.steady):
                path = paths.approach(rival.steady, [], rival.solution, rival.stay)
            self._finish([path] if path and self._is_new(path) else [])
            if self.best and rival.solution:
                if rival.steady and paths.excess(rival.steady) < 0 and not paths.unmet(rival.steady.x):
                    return Evidence("failed", for_ever(paths, rival.steady))
                standing = rival.beside(paths, self.best[1])
                if standing == "worse" or (path and standing == "undecided"):
                    return self._compared().noting(remark)
            if standing != "undecided" and behaviour(paths, rival):
                break
        if not self.best:
            return Evidence("failed", no_path(paths, self.found, seen))
        if seen and standing == "better":
            return Evidence("failed", beaten(paths, seen, *self.best))
        if self.best[1].evidence.verdict not in ACCEPTED:
            return self._compared()
        if standing == "undecided":
            return self._compared().without_check(
                "the optimum of a long finite horizon goes elsewhere, and may be better"
            )
        return self._compared().noting("no long finite horizon could be solved, to look for better paths")

    def _may_end_at(self, steady: Steady) -> bool:
        """Which member of a family a path ends at is not known before it is solved."""
        allowed = steady.neutral or not self.paths.unmet(steady.x)
        if holds_everywhere(self.paths.system, steady):
            return not self.paths.unmet(np.full(len(steady.x), np.nan))  # no final condition could hold
        return steady.stability == "saddle" and allowed and not self.paths.excess(steady)

    def _note(self, steady: Steady) -> None:
        if not any(self._same(steady, other) for other in self.found):
            self.found.append(steady)

    def _same(self, a: Steady, b: Steady) -> bool:
        return self.paths.steady_states.alike(a, b)

    def _is_new(self, path: Path) -> bool:
        doubt = uncertainty(self.paths.system, path.solution)
        return not any(
            self._same(steady, path.steady)
            and answer.evidence.verdict == "verified"
            and answer.evidence.objective < path.solution.objective + doubt
            for steady, answer in self.solved
        )

    def _finish(self, found: list[Path]) -> None:
        options = replace(self.paths.options, starts=1)
        for index, path in enumerate(sorted(found, key=lambda path: np.nan_to_num(path.solution.objective))):
            promise = path.solution.objective - uncertainty(self.paths.system, path.solution)
            worse = (
                self.best
                and self.best[1].evidence.verdict in ACCEPTED
                and promise > self.best[1].evidence.objective
            )
            if worse and index >= _MOST_FINISHED:
                break
            brief = replace(options, effort=_OTHERS * options.budget_factor)
            steady, answer = self.paths.finish(path, brief if worse else options)
            self.found = [other for other in self.found if not self._same(steady, other)] + [steady]
            if answer.evidence.best and not self.paths.unmet(steady.x):
                self.solved = sorted([*self.solved, (steady, answer)], key=self._rank)

    def _rank(self, entry: tuple[Steady, Answer]) -> tuple[bool, float]:
        """A verified answer wins a tie."""
        evidence = entry[1].evidence
        bonus = margin(self.paths.tolerances, evidence) * (evidence.verdict == "verified")
        return evidence.verdict not in ACCEPTED, evidence.objective - bonus

    def _compared(self) -> Evidence:
        """The best answer, unless one that did not pass the checks is shown by its replay to do better."""
        (steady, answer), *others = self.solved
        evidence, sign, tolerances = answer.evidence, self.paths.system.graphs.sign, self.paths.tolerances
        clearly = evidence.objective - 1e3 * margin(tolerances, evidence)
        for own, other in others:
            if other.evidence.objective < clearly and evidence.verdict in ACCEPTED:
                assert other.evidence.best is not None
                arrives = self.paths.arrival(
                    other.evidence.best.solution, replace(own, x=own.x - other.system.datum)
                )
                if arrives and other.evidence.best.replayed.violation.value <= tolerances.condition:
                    self.solved.insert(0, (own, other))
                    return other.evidence.noting(
                        f"a path to another steady state gives only {sign * evidence.objective:.8g}"
                    )
        rivals = [
            other.evidence
            for own, other in others
            if not self._same(own, steady) and other.evidence.verdict in ACCEPTED
        ]
        return evidence.noting(
            f"the best path to another steady state gives {sign * rivals[0].objective:.8g}" if rivals else ""
        )

    def others(self, chosen: Steady | None) -> tuple[tuple[Steady, float | None], ...]:
        found = []
        for steady in self.found:
            if not (chosen and self._same(steady, chosen)):
                sound = (entry for entry in self.solved if entry[1].evidence.verdict in ACCEPTED)
                paths = [(own, answer.evidence.objective) for own, answer in sound if self._same(own, steady)]
                found.append(paths[0] if paths else (steady, None))
        return tuple(
            sorted(
                found,
                key=lambda entry: (np.inf if entry[1] is None else entry[1], entry[0].stability != "saddle"),
            )
        )
