"""Getting a first solution out of IPOPT."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice, tee

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import OutOfWork
from bolza.formulations.direct.collocation import Collocation, NoSolution
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.solving.guesses import Guesses, Starts
from bolza.solving.no_solution import FEASIBLE, infeasible, misses, runs_away, unbounded, undefined
from bolza.solving.other_starts import at_random
from bolza.solving.search import FIRST_WORK, Search

_TOO_SMALL = 1e4  # IPOPT starts again, rescaled, where it left a state so many times larger than the guess
_BRIEF = 120  # iterations
_RANDOM_STARTS = 4  # for feasibility, before it is given up
_COST_WEIGHTS = (1e-3, 1e-1)  # the continuation from feasibility towards optimality


class Unsolved(Exception):
    """No solution was found. The message says what was seen."""


def first_in_budget(search: Search, guesses: Iterable[Solution]) -> Solution:
    elements = search.options.elements
    budget = search.budget if elements else search.allow(FIRST_WORK, "the search for a first solution")
    try:
        return first_solution(search.collocation.within(budget), guesses, elements)
    except OutOfWork:
        advice = "it may help to start from that of a shorter horizon"
        raise Unsolved(f"IPOPT found no accurate solution; {advice}") from None


def rough_solution(search: Search, starts: Starts) -> Solution | None:
    """A coarse solution from one of the first starts, for a problem that may well have none."""
    collocation = search.collocation.within(search.budget.share(search.sized(FIRST_WORK) / 4))
    for guess in islice(starts, 2):
        with suppress(NoSolution, OutOfWork, OutOfTime):
            return collocation.explore(guess, near=guess in starts.given, patience=_BRIEF)
    return None


def roughly_feasible(search: Search) -> Solution | None:
    """What comes nearest to meeting the constraints, from the first guess."""
    collocation = search.collocation.within(search.budget.share(search.sized(FIRST_WORK) / 4))
    with suppress(NoSolution, OutOfWork, OutOfTime):
        return collocation.nearest_feasible(next(iter(Guesses(search.system))), 1e-8)
    return None


def first_solution(collocation: Collocation, guesses: Iterable[Solution], elements: int | None) -> Solution:
    """Try the guesses and longer horizons; then feasibility first and the cost after; then more mesh."""
    system = collocation.system
    failures: list[NoSolution] = []

    def attempt(solve: Callable[..., Solution], *arguments: object, **options: object) -> Solution | None:
        try:
            return solve(*arguments, **options)
        except NoSolution as failure:
            failures.append(failure)
            return None

    def start_from(
        guess: Solution, finer: int = 1, cautious: bool = False, patience: int = 0
    ) -> Solution | None:
        if elements:
            return attempt(collocation.on_fixed_mesh, guess, elements, cautious=cautious)
        return attempt(collocation.explore, guess, finer, cautious=cautious, patience=patience)

    def with_more_time() -> Solution | None:
        for guess in _longer_horizons(system):
            if not (reached := attempt(collocation.nearest_feasible, guess, 1e-8, held_end=True)):
                break
            nearest.append(reached)
            if misses(system, reached)[0][0] <= FEASIBLE:
                return start_from(reached, cautious=True) or start_from(reached)
        return None

    tried: list[Solution] = []
    nearest: list[Solution] = []
    # A guess that suits is solved quickly, so each gets a brief turn before any gets a long one.
    chosen = isinstance(guesses, Starts) and guesses.given  # a start that the user chose waits for no other
    if (
        isinstance(guesses, Starts)
        and guesses.solved
        and (solution := attempt(collocation.near, guesses.given[0], elements))
    ):
        return solution
    brief, long = tee(islice(guesses, 4))
    ended: dict[int, NoSolution] = {}  # for another cause than the brevity
    for index, guess in enumerate(islice(brief, 0 if elements or chosen else 3)):
        if solution := start_from(guess, patience=_BRIEF):
            return solution
        if failures[-1].status != "stalled":
            ended[index] = failures[-1]
            break
    for index, guess in enumerate(long):
        tried.append(guess)
        if index in ended:
            failures.append(ended[index])
        elif solution := start_from(guess):
            return solution
        if index < 2 and (solution := start_from(guess, cautious=True)):
            return solution
        status, last = failures[-1].status, failures[-1].last
        if status == "diverging" and (reason := unbounded(system, guess, last)):
            raise Unsolved(reason)
        if len(tried) == 1 and status != "diverging" and (solution := with_more_time()):
            return solution
        if (
            len(tried) == 1
            and (last.scales.x > _TOO_SMALL * guess.scales.x).any()
            and (solution := start_from(last))
        ):
            return solution
    defined = [guess for guess in tried if not undefined(system, guess)]
    if not defined:
        raise Unsolved(f"{undefined(system, tried[0])}; give a guess or bounds that keep it defined")

    nearest += [
        found for guess in defined[:3] if (found := attempt(collocation.nearest_feasible, guess, 1e-8))
    ]
    generator = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS):
        if not nearest or any(misses(system, found)[0][0] <= FEASIBLE for found in nearest):
            break
        found = attempt(collocation.nearest_feasible, at_random(Guesses(system), generator), 1e-8)
        nearest += [found] if found else []
    nearest.sort(key=lambda found: misses(system, found)[0][0])
    if nearest and misses(system, nearest[0])[0][0] <= FEASIBLE:
        guess = nearest[0]
        for weight in (None, *_COST_WEIGHTS):
            guess = (weight and attempt(collocation.nearest_feasible, guess, weight)) or guess
            # A large barrier could lead away from the feasible path that was so hard to find.
            if solution := start_from(guess, cautious=True) or attempt(collocation.near, guess, elements):
                return solution
    if not elements and (solution := start_from(defined[0], finer=4)):
        return solution
    if nearest and misses(system, nearest[0])[0][0] > FEASIBLE:
        raise Unsolved(infeasible(collocation, nearest[0], len(nearest)))
    for last in (failure.last for failure in failures if failure.status == "diverging"):
        raise Unsolved(unbounded(system, (nearest or tried)[0], last) or runs_away(system, tried[0], last))
    for failure in failures:
        if trouble := undefined(system, failure.last):
            raise Unsolved(f"IPOPT stopped where {trouble}; bounds that keep it defined may help")
    if nearest:
        raise Unsolved("IPOPT found feasible controls but no optimum; a guess, or tighter bounds, may help")
    raise Unsolved(
        "IPOPT found no trajectory that satisfies the dynamics; "
        "a simulation shows whether the states last to the end of the horizon"
    )


def _longer_horizons(system: System) -> Iterator[Solution]:
    """A swinging system comes no nearer to its target in a little more time, but does in much more."""
    for _ in range(15 * system.free_end):
        shorter, system = system, system.stretched(1.6)
        if system.end > shorter.end:
            yield Guesses(system).straight()
