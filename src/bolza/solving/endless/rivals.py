"""What the optimum of a long finite horizon does, when no tail tells it where to go.

It may find a steady state that Newton's method missed, a better way to a known one, or a path that never
settles. Only its first part counts: towards the end it spends what it has.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.problem.compile import Array
from bolza.problem.endless import has_limits
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.problem.tail import Steady
from bolza.solving.endless.paths import Paths
from bolza.solving.first_solution import Unsolved, first_in_budget
from bolza.solving.guesses import Given, Starts
from bolza.solving.orders import Answer
from bolza.solving.other_starts import at_random
from bolza.solving.search import uncertainty
from bolza.solving.survey import survey

TRUSTED = 0.7  # of the horizon
_DEEP = 16.0  # e-foldings of the weight: what follows cannot change a comparison
_LENGTHS = 3
_LONGER = 3.0
_FOLLOWS = 0.03  # of a state's size


@dataclass(frozen=True, eq=False)
class Rival:
    """A rough optimum, or why there is none. It may `stay` near a steady state around some time."""

    system: System
    solution: Solution | None
    failure: str = ""
    steady: Steady | None = None
    stay: float = np.nan

    def trusted(self, settled: float) -> Array:
        """Even times over the later half of the part that counts."""
        end = self.system.end
        return np.asarray(settled + (end - settled) * TRUSTED * np.linspace(0.5, 1, 600))

    def forecast(self, settled: float) -> tuple[float, float, float, float]:
        """The cost so far and its doubt; then the mean running cost from there on, and its doubt."""
        system, solution, t = self.system, self.solution, self.trusted(settled)
        assert solution is not None
        k = int(np.abs(solution.knots - t[-1]).argmin()) * solution.scheme.degree
        own = solution.times
        running = system.point(own, solution.x(own), solution.u(own))[1]
        spent = float((solution.weights * system.weight(own) * running)[:k].sum()) + system.jumps.cost(
            solution.x
        )
        late = (own > t[0]) & (np.arange(len(own)) < k)
        if late.sum() < 3:
            return spent, np.inf, 0.0, np.inf
        clock, total = np.cumsum(solution.weights[late]), np.cumsum((solution.weights * running)[late])
        line = np.polyfit(clock, total, 1)
        wander = 4 * float(np.abs(total - np.polyval(line, clock)).max()) / clock[-1]
        return spent, uncertainty(system, solution), float(line[0]), wander


def scouted(
    paths: Paths, best: tuple[Steady, Answer] | None, found: list[Steady], guess: Given | None
) -> Iterator[Rival]:
    """Optima of ever longer horizons, until one follows the best answer. Only those that differ come out."""
    route = best[1].evidence.best if best else None
    rates = [abs(rate) for steady in found for rate in steady.rates if rate]
    natural = 30 / min(rates) if rates else 10 * (paths.system.end - paths.settled)
    span = 1.5 * (route.solution.end - paths.settled) if route else natural
    longest = _DEEP / paths.discount if paths.discount else np.inf
    # A path that must end somewhere has no rival that goes elsewhere.
    goal = best[0] if best and has_limits(paths.problem.equations) else None
    for _ in range(_LENGTHS):
        system = paths.cut_off(paths.settled + min(span, longest), goal)
        rival = _rival(paths, system, guess)
        if best and route and rival.solution:
            t = np.linspace(
                paths.start, min(route.solution.end, system.end - 0.5 * (system.end - paths.settled)), 100
            )
            gaps = np.abs(rival.solution.x(t) - route.solution.x(t) - best[1].system.datum)
            if (gaps <= _FOLLOWS * np.maximum(route.solution.scales.x, rival.solution.scales.x)).all():
                return
        yield rival
        if span >= longest or not rival.solution:
            return
        span *= _LONGER


def _rival(paths: Paths, system: System, guess: Given | None) -> Rival:
    search, starts = paths.search(system), Starts(system, guess)
    try:
        optima = survey(search, first_in_budget(search, starts), starts.simulated)
    except Unsolved as failure:
        return Rival(system, None, str(failure))
    generator = np.random.default_rng(paths.options.seed)
    for _ in range(paths.options.starts - 1):
        with suppress(NoSolution, OutOfWork):
            optima.append(search.collocation.explore(at_random(starts.simulated, generator), near=True))
    solution = min(optima, key=lambda optimum: optimum.objective)
    steady = paths.resting_place(solution)
    stay = paths.stays_at(solution, steady) if steady else None
    return Rival(system, solution) if stay is None else Rival(system, solution, "", steady, stay)
