"""Other local optima: a brief look for a better one, and many starts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.errors import InputError
from bolza.formulations.direct.collocation import COARSE_ERROR, NoSolution
from bolza.problem.solution import Solution
from bolza.solving.finish import finish
from bolza.solving.first_solution import Unsolved, first_in_budget
from bolza.solving.guesses import Guesses, Starts
from bolza.solving.result_data import LocalOptimum
from bolza.solving.search import INDIRECT_WORK, Search, optional, uncertainty
from bolza.verification.judge import Evidence
from bolza.verification.verdict import ACCEPTED

ELSEWHERE = "the look for other optima"
DISTINCT = 1e-2  # coarse solutions whose objectives are closer than this may be one optimum
MOST_FINISHED = 10  # only so many of the best coarse optima are refined and listed
_SAME_OBJECTIVE = 1e-3
_SAME_STATE = 2e-2


def look_elsewhere(search: Search, first: Solution, guesses: Guesses) -> Solution | None:
    """A clearly better local optimum, if a quick look from other starts finds one.

    A system with several stable states has an optimum that ends near each, and a simulation leads to one.
    """
    if search.options.elements or search.system.graphs.quadratic:
        return None
    best, collocation = first, search.collocation.within(search.allow(INDIRECT_WORK, ELSEWHERE, 0.5))

    def beats(solution: Solution) -> bool:
        margin = uncertainty(search.system, solution) + DISTINCT * best.scales.objective(best.objective)
        return solution.objective < best.objective - margin

    for guess in guesses.unlike(first):
        with optional():
            if beats(rough := collocation.scout(guess)) and beats(
                new := collocation.explore(rough, near=True)
            ):
                best = new
        collocation.memory.latest = best
    return None if best is first else best


def finish_either(search: Search, first: Solution, better: Solution) -> Evidence:
    """The better optimum if it is sound, and a word about the other."""
    evidence, sign = finish(search, better), search.system.graphs.sign
    if evidence.verdict == "disagree":
        other = f"a better solution near {sign * evidence.objective:.4g} did not pass the checks"
        evidence = finish(search, first)
    elif first.error <= COARSE_ERROR and evidence.objective < first.objective:
        other = f"a worse local optimum lies near {sign * first.objective:.4g}"
    else:
        return evidence
    return evidence.noting(f"{other}, and more starts may find others")


def _same(a: Solution, b: Solution, objective: float) -> bool:
    """Optima of equal value can differ, as mirror images do, so the states are compared as well."""
    along = np.linspace(0, 1, 101)
    x = [s.x(np.interp(along, [0, 1], s.knots[[0, -1]])) for s in (a, b)]
    close = abs(a.objective - b.objective) <= objective * a.scales.objective(a.objective)
    return close and bool((np.abs(x[0] - x[1]) <= _SAME_STATE * a.scales.x).all())


def multistart(search: Search, usual: Starts) -> tuple[Evidence, tuple[LocalOptimum, ...]]:
    """The usual start, and then seeded random controls. The best sound result wins."""
    options, collocation, guesses = search.options, search.collocation, usual.simulated
    if options.method not in ("both", "direct"):
        raise InputError("several starts need the direct route: use the method both or direct")
    generator = np.random.default_rng(options.seed)
    groups: list[list[Solution]] = []
    failure = Evidence("failed", "")
    exploring = options.time_limit / 2 if options.time_limit else 0.0  # leave time to finish the best
    start, cut = 0, True
    with suppress(OutOfTime):
        for start in range(options.starts):
            if groups and time_left() < exploring:
                break
            search.progress(f"start {start + 1} of {options.starts}")
            try:
                if start == 0:
                    found = first_in_budget(search, usual)
                elif start == 1 and groups and (better := look_elsewhere(search, groups[0][0], guesses)):
                    found = better
                elif options.elements:
                    found = collocation.on_fixed_mesh(guesses.random(generator), options.elements)
                else:
                    found = collocation.explore(guesses.random(generator), near=True)
            except (Unsolved, NoSolution) as error:
                failure = failure if start else Evidence("failed", str(error))
                continue
            group = next((g for g in groups if _same(g[0], found, _SAME_OBJECTIVE)), [])
            groups += [group] * (not group)
            group.append(found)
        else:
            cut = False
    said = f"the time limit left room for only {start} of the {options.starts} starts" * cut
    if not groups:
        return (failure.noting(said) if failure.reason else search.at_time_limit()), ()

    groups.sort(key=lambda group: group[0].objective)
    finished: list[tuple[Evidence, Solution, int]] = []
    for group in groups[:MOST_FINISHED]:
        collocation.memory.latest = group[0]
        try:
            evidence = finish(search, group[0])
        except OutOfTime:
            if not finished:
                return search.at_time_limit(), ()
            said += "; " * cut + f"{options.out_of_time} before every local optimum was refined"
            break
        assert evidence.best is not None
        same = (_same(other, evidence.best.solution, search.tolerances.replay) for _, other, _ in finished)
        twin = next((index for index, is_same in enumerate(same) if is_same), None)
        if twin is None:
            finished.append((evidence, evidence.best.solution, len(group)))
        else:
            finished[twin] = (*finished[twin][:2], finished[twin][2] + len(group))
    finished.sort(key=lambda entry: entry[1].objective)
    sound = [entry for entry in finished if entry[0].verdict in ACCEPTED]
    sign = search.system.graphs.sign
    optima = tuple(LocalOptimum(sign * solution.objective, count) for _, solution, count in sound)
    return (sound or finished)[0][0].noting(said), optima
