"""Several local optima: finishing the best of those that a survey found, and listing those of many starts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.errors import InputError
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.direct.collocation import NoSolution
from bolza.formulations.indirect.law import NoExtremal
from bolza.problem.solution import Solution
from bolza.solving.arc_search import find_extremal
from bolza.solving.finish import finish
from bolza.solving.first_solution import Unsolved, first_in_budget
from bolza.solving.guesses import Starts
from bolza.solving.other_starts import at_random
from bolza.solving.result_data import LocalOptimum
from bolza.solving.search import INDIRECT_WORK, Search, margin, ranked
from bolza.solving.survey import ELSEWHERE, MIRROR, SAME_STATE, distance, survey
from bolza.verification.checks import optimality_checks
from bolza.verification.judge import Evidence
from bolza.verification.second_order import curvature
from bolza.verification.verdict import ACCEPTED

MOST_FINISHED = 10  # only so many of the best coarse optima are refined and listed
_MOST_RIVALS = 3  # the same, where the user asked for no list
_BRIEFLY = 1.0  # units of work
_SAME_OBJECTIVE = 1e-3


def finish_best(search: Search, optima: list[Solution]) -> Evidence:
    """The best of some coarse optima, and a word about the next. A close call is decided after refining."""
    before = search.budget.spent
    evidence, sign = finish(search, optima[0]), search.system.graphs.sign
    remark, tried = "", optima[:1]
    work = max(search.sized(INDIRECT_WORK) / 4, search.budget.spent - before)  # for all rivals together
    limit = search.budget.spent + work
    for rival in optima[1:]:
        sound = evidence.verdict in ACCEPTED
        if sound and any(abs(rival.objective - s.objective) < MIRROR * s.scales.cost for s in tried):
            continue
        if len(tried) == _MOST_RIVALS or (
            sound and rival.objective - search.doubt(rival) > evidence.objective
        ):
            if sound and not remark and rival.objective > evidence.objective:
                remark = _as_local_optimum(search, rival)
            break
        rivals = search.budget.part(limit - search.budget.spent, ELSEWHERE)
        if sound and not rivals.lasts():
            break
        tried.append(rival)
        search.indirect.raise_to(search.sized(INDIRECT_WORK / 2))
        try:
            evidence, other = ranked(search, evidence, _finish_rival(search, rival, evidence, rivals.left))
        except OutOfTime:
            return evidence.noting(
                f"{search.options.out_of_time} before a rival near {sign * rival.objective:.4g} was refined"
            )
        gap = other.objective - evidence.objective
        if abs(gap) > margin(search.tolerances, evidence, other):
            near = f"near {sign * other.objective:.{_digits(other.objective, gap)}g}"
            if gap > 0 and other.shown == "strict-local":
                remark = f"a worse local optimum lies {near}"
            elif gap < 0 and evidence.verdict in ACCEPTED:
                remark = f"a better solution {near} did not pass the checks"
    return evidence.noting(remark and f"{remark}, and more starts may find others")


def _finish_rival(search: Search, rival: Solution, best: Evidence, work: float) -> Evidence:
    """Beside a sound answer a rival gets only so much work, unless it then still promises more."""
    if best.verdict in ACCEPTED:
        before = search.budget.spent
        with search.budget.capped(work):
            brief = finish(search, rival)
        if search.budget.spent - before < work or not brief.best:
            return brief
        if brief.objective + search.doubt(brief.best.solution) / 3 > best.objective:
            return brief
    return finish(search, rival)


def _as_local_optimum(search: Search, rival: Solution) -> str:
    """A coarse solution may be a saddle, or a child of its mesh. A brief indirect solve tells."""
    system, tolerances = search.system, search.tolerances
    assert rival.structure is not None
    with suppress(NoExtremal, OutOfWork, OutOfTime):
        extremal = find_extremal(system, rival, rival.structure, tolerances, Budget(_BRIEFLY), tries=2)
        found = extremal.solution
        same = distance(found, rival) < SAME_STATE and all(
            c.passed for c in optimality_checks(system, extremal, tolerances)
        )
        if same and curvature(system, found, tolerances).sign == "positive":
            return f"a worse local optimum lies near {system.graphs.sign * found.objective:.4g}"
    return ""


def _digits(value: float, gap: float) -> int:
    return int(np.clip(2 + np.log10(abs(value / gap) + 1), 4, 10))


def _same(a: Solution, b: Solution, objective: float) -> bool:
    """Optima of equal value can differ, as mirror images do, so the states are compared as well."""
    close = abs(a.objective - b.objective) <= objective * a.scales.objective(a.objective)
    return close and distance(a, b) <= SAME_STATE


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
                elif (
                    start == 1
                    and groups
                    and (best := survey(search, groups[0][0], guesses)[0]) is not groups[0][0]
                ):
                    found = best
                elif options.elements:
                    found = collocation.on_fixed_mesh(at_random(guesses, generator), options.elements)
                else:
                    found = collocation.explore(at_random(guesses, generator), near=True)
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
