"""What the optimum of a long finite horizon does, when no tail tells it where to go.

It may find a steady state that Newton's method missed, a better way to a known one, or a path that never
settles. Only its first part counts: towards the end it spends what it has.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.problem.compile import Array
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.problem.tail import Steady
from bolza.solving.endless.paths import Paths
from bolza.solving.first_solution import Unsolved, first_in_budget
from bolza.solving.guesses import Given, Starts
from bolza.solving.orders import Answer
from bolza.solving.other_starts import at_random
from bolza.solving.search import INDIRECT_WORK, Search
from bolza.solving.survey import ELSEWHERE, survey, with_rival
from bolza.verification.at_infinity import NEAR

TRUSTED = 0.7  # of the horizon
_DEEP = 16.0  # e-foldings of the weight: what follows cannot change a comparison
_LENGTHS = 3
_LONGER = 3.0
_PATIENT = 8.0  # times the answer's own horizon
_SETTLING = 30.0  # times the slowest time of a steady state
_ROUGH = 1e-3  # the relative error in the cost of a rough solve, at least
_FOLLOWS = 0.03  # of a state's size

Standing = Literal["better", "worse", "undecided"]


@dataclass(frozen=True, eq=False)
class Rival:
    """A rough optimum, or why there is none. It may `stay` near a steady state around some time."""

    system: System
    solution: Solution | None
    failure: str = ""
    steady: Steady | None = None
    stay: float = np.nan
    dismissed: bool = False  # it follows the answer, or was steered to its steady state by a tail
    cut_short: bool = False  # the look for better ones was

    def trusted(self, settled: float) -> Array:
        """Even times over the later half of the part that counts."""
        end = self.system.end
        return np.asarray(settled + (end - settled) * TRUSTED * np.linspace(0.5, 1, 600))

    def forecast(self, paths: Paths) -> tuple[float, float]:
        """The least and the greatest cost, if the mean running cost stays as it has lately been."""
        system, solution, trusted = self.system, self.solution, self.trusted(paths.settled)
        assert solution is not None
        k = max(int(np.abs(solution.knots - trusted[-1]).argmin()), 1) * solution.scheme.degree
        t, x, u, _, _ = (rows[:k] for rows in solution.sample(solution.scheme.tau))
        running, weights, late = system.point(t, x, u)[1], solution.weights[:k], t > trusted[0]
        if late.sum() < 3:
            return -np.inf, np.inf
        terms = weights * system.weight(t) * running
        spent = terms.sum() + solution.objective - solution.running  # with what events and choices cost
        doubt = (10 * solution.error + _ROUGH) * np.abs(terms).sum()
        clock, total = np.cumsum(weights[late]), np.cumsum((weights * running)[late])
        line = np.polyfit(clock, total, 1)
        means = line[0] + np.array([-4, 4]) * np.abs(total - np.polyval(line, clock)).max() / clock[-1]
        if paths.discount:
            rest = means * system.weight(t[-1]) / paths.discount
        else:  # a running cost that has all but died away will do so
            rest = means * (t[-1] - paths.start)
            rest = np.where(np.abs(rest) > doubt, np.sign(rest) * np.inf, rest)
        return float(spent - doubt + rest[0]), float(spent + doubt + rest[1])

    def beside(self, paths: Paths, answer: Answer) -> Standing:
        """It counts as worse where it could gain no more than the error of a rough solve."""
        if self.dismissed:
            return "worse"
        assert answer.evidence.best is not None
        (least, most), own = self.forecast(paths), answer.evidence.best.solution
        if most < own.objective:
            return "better"
        return (
            "worse"
            if least > own.objective - 10 * _ROUGH * max(abs(own.objective), own.scales.cost)
            else "undecided"
        )


def scouted(
    paths: Paths, best: tuple[Steady, Answer] | None, found: list[Steady], guess: Given | None
) -> Iterator[Rival]:
    """Optima of ever longer horizons, until one follows the best answer. All share one budget."""
    longest = _DEEP / paths.discount if paths.discount else np.inf
    cheapest = min((steady for steady in found if steady.rates.any()), key=lambda s: s.running, default=None)
    rates = [abs(rate) for rate in cheapest.rates if rate] if cheapest else []
    span = _SETTLING / min(rates) if rates else 10 * (paths.system.end - paths.settled)
    if best and (route := best[1].evidence.best):  # long enough for a slow plan to pay
        own = route.solution.end - paths.settled
        span = max(1.5 * own, min(0.49 * longest, _PATIENT * own) if paths.discount else 0.0)
    goal = None
    span, factor, spent, earlier = min(span, longest), _LONGER, 0.0, None
    for _ in range(_LENGTHS):
        search = paths.search(paths.cut_off(paths.settled + span, goal))
        with search.budget.capped(search.sized(INDIRECT_WORK) - spent):
            rival = _rival(paths, search, guess, best, earlier)
        if best and rival.solution and _follows(paths, rival.solution, best[1]):
            yield replace(rival, steady=None, dismissed=True)
            return
        # One that breaks a final condition is no rival. Then other ways to the same end are sought.
        broken = rival.solution and paths.unmet(rival.solution.x(rival.trusted(paths.settled)[-1]), NEAR)
        if best and broken and not goal:
            goal = best[0]
            continue
        yield replace(rival, dismissed=goal is not None)
        # Growth may overflow a long horizon, and show on a shorter one.
        factor, earlier = factor if rival.solution else 1 / _LONGER, rival.solution
        spent += min(search.budget.spent, search.sized(INDIRECT_WORK) / 2)
        if (span >= longest and factor > 1) or (earlier and factor < 1):
            return
        span = min(span * factor, longest)


def _follows(paths: Paths, rival: Solution, answer: Answer) -> bool:
    """Whether it stays beside the answer, and then at its steady state, for half of its horizon."""
    assert answer.evidence.best is not None
    own, t = answer.evidence.best.solution, np.linspace(paths.start, (rival.end + paths.settled) / 2, 200)
    gaps = np.abs(rival.x(t) - own.x(t) - answer.system.datum) / own.scales.movable_x
    return bool((gaps <= _FOLLOWS)[:, paths.steady_states.settling].all())


def _rival(
    paths: Paths,
    search: Search,
    guess: Given | None,
    best: tuple[Steady, Answer] | None,
    earlier: Solution | None,
) -> Rival:
    """It starts from the answer's own path, so that other starts need only be followed if they beat that.

    With no answer, there is nothing to defend, and one optimum will do.
    """
    system, starts, first = search.system, Starts(search.system, guess), None
    if best and (own := best[1].evidence.best):
        solution = replace(own.solution, x=own.solution.x.shifted(best[1].system.datum))
        first = paths.rough(system, paths.guess(system, best[0], solution, solution.end))
    try:
        optima = [first or first_in_budget(search, starts)]
    except Unsolved as failure:
        return Rival(system, None, str(failure))
    if first:
        optima = with_rival(search, optima, starts.simulated, next(iter(starts)), sure=False)
    if best and earlier:
        optima = with_rival(
            search, optima, starts.simulated, earlier.stretched(system.start, system.end), sure=False
        )
    if best or not earlier:
        optima += survey(search, optima[0], starts.simulated)
    generator = np.random.default_rng(paths.options.seed)
    for _ in range(paths.options.starts - 1):
        with suppress(NoSolution, OutOfWork):
            collocation = paths.search(system).collocation
            optima.append(collocation.explore(at_random(starts.simulated, generator), near=True))
    solution = min(optima, key=lambda optimum: optimum.objective)
    steady = paths.resting_place(solution)
    stay = paths.stays_at(solution, steady) if steady else None
    rival = Rival(system, solution, cut_short=ELSEWHERE in search.budget.exhausted)
    return rival if stay is None else replace(rival, steady=steady, stay=stay)
