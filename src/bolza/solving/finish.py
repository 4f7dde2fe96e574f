"""From a first direct solution to a verdict: finer meshes, the indirect route from each, and the judge."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from bolza.clock import OutOfTime
from bolza.formulations.budget import OutOfWork
from bolza.formulations.chattering import CHATTERS, MOST_FITTED_ARCS, MayChatter, TooManyArcs, has_more_arcs
from bolza.formulations.detection import soft_rows
from bolza.formulations.direct.collocation import NoSolution
from bolza.formulations.direct.refinement import Refiner
from bolza.formulations.indirect.bvp import BoundaryValueProblem
from bolza.formulations.indirect.law import NoExtremal
from bolza.problem.graphs import Graphs
from bolza.problem.solution import Extremal, Solution
from bolza.problem.structure import count_peaks
from bolza.solving.arc_search import find_extremal
from bolza.solving.diagnosis import obstacle
from bolza.solving.first_solution import Unsolved, first_solution
from bolza.solving.guesses import Guesses
from bolza.solving.last_resort import last_resort
from bolza.solving.saddles import starts_below
from bolza.solving.search import INDIRECT_WORK, REFINING_WORK, Search, improves, optional, uncertainty
from bolza.verification.checks import MINIMUM_PRINCIPLE, describe, optimality_checks
from bolza.verification.judge import Evidence, judge_both, judge_direct, saddle_reason
from bolza.verification.necessary import Conditions
from bolza.verification.ties import is_tie, judge_tie
from bolza.verification.verdict import Check

DESCENTS = 4  # from one saddle to the next
RESTARTS = 3  # from a control that gives a lower H
_CONFIRMATIONS = 2  # attempts to reproduce an extremal; one that IPOPT cannot finish counts double
_ATTEMPT = 0.4  # of the indirect route's budget, from one direct solution: a later one may be much better
_NEAR_MISS = 100.0
_FEW_PEAKS = 8
_STAGE = 0.2  # of the budget for refining, for each stage that only prepares a start
INDIRECT_ATTEMPTS = 6  # direct solutions, each finer than the last, that the indirect route may start from


def finish(search: Search, first: Solution) -> Evidence:
    """The verdict on what a first solution leads to. From a saddle, it steps downhill and solves again."""
    evidence = _finish_once(search, first)
    for _ in range(DESCENTS):
        lower = (_finish_once(search, start) for start in starts_below(search, evidence))
        try:
            found = next((other for other in lower if improves(search, other, evidence)), None)
        except OutOfTime:
            return evidence.noting(f"{search.options.out_of_time} in the search for a better solution nearby")
        if not found:
            break
        evidence = found
    return evidence


def _finish_once(search: Search, first: Solution) -> Evidence:
    system, options = search.system, search.options
    refiner = search.collocation.within(search.allow(REFINING_WORK, "refining"))
    search.at_first = search.at_first or search.budget.spent
    refiner.budget.raise_to(5 * search.at_first)
    if options.method == "direct" and options.elements:
        evidence = judge_direct(system, first, search.tolerances, None)
    elif options.method == "direct":
        evidence = last_resort(search, refiner, _sharpest(refiner, _ever_finer(refiner, first)), None)
    elif options.elements:
        evidence = _on_fixed_mesh(search, first)
    else:
        evidence = _on_adaptive_mesh(search, refiner, first, RESTARTS)
    unexplained = evidence.verdict in ("direct-only", "disagree") and CHATTERS not in evidence.reason
    if unexplained and evidence.direct:
        search.hold(evidence := evidence.noting(obstacle(search, evidence.direct.solution)))
    return evidence


def _on_adaptive_mesh(search: Search, refiner: Refiner, first: Solution, restarts: int) -> Evidence:
    evidence = _from_directs(search, refiner, first, restarts)
    # The last direct solution may be the first good one, so it is offered too, whatever was spent before.
    last = evidence.verdict == "direct-only" and evidence.direct and evidence.direct.solution
    if last and last not in (*search.offered, *search.extremals) and CHATTERS not in evidence.reason:
        search.indirect.raise_to(search.sized(INDIRECT_WORK) / 5)
        with suppress(NoExtremal, NoSolution, OutOfWork):
            extremal, optimality = _checked(search, _extremal_near(search, last))
            good = extremal.solution.objective <= last.objective + search.doubt(last)
            if good and all(check.passed for check in optimality):
                late = _confirmed(search, refiner, extremal, optimality)
                return late if late.verdict == "verified" or late.descent else evidence
    return evidence


def _from_directs(search: Search, refiner: Refiner, first: Solution, restarts: int) -> Evidence:
    system, tolerances = search.system, search.tolerances
    why, unconfirmed, directs, chattering, nearest, confirmations = "", None, [], 0, None, 0
    explained = False
    for direct in _ever_finer(refiner, first, outlined=True):
        directs.append(direct)
        if chattering > 1 or (len(directs) > INDIRECT_ATTEMPTS and direct.error > tolerances.tol):
            continue
        # 1. An extremal that is as good as the direct solution.
        try:
            extremal = _extremal_near(search, direct)
        except NoExtremal as failure:
            endless = isinstance(failure, TooManyArcs)  # believed when a finer mesh shows it again
            telling = endless or isinstance(failure, MayChatter)
            why = str(failure) if CHATTERS not in why and (telling or not explained) else why
            explained |= telling
            chattering += endless and len(direct.knots) >= len(directs[0].knots)
            continue
        found = extremal.solution
        if found.objective > direct.objective + uncertainty(system, direct):
            why = f"the only extremal found is worse, at {system.graphs.sign * found.objective:.8g}"
            continue
        # 2. The necessary conditions. IPOPT stops at any local minimum of H, so start again from a lower one.
        extremal, optimality = _checked(search, extremal)
        unconfirmed, found = extremal, extremal.solution
        if failed := [check for check in optimality if not check.passed]:
            lower_h = restarts and any(check.name == MINIMUM_PRINCIPLE for check in failed)
            if lower_h and (better := _from_lowest_hamiltonian(refiner, found)):
                return _on_adaptive_mesh(search, refiner, better, restarts - 1)
            why = saddle_reason(system, failed) or f"for the extremal that was found, {describe(failed)}"
            continue
        # 3. The direct route on a mesh made for the extremal, and the judge.
        why = ""
        try:
            nearest = _confirmed(search, refiner, extremal, optimality)
        except (NoSolution, OutOfWork):
            nearest = None
        if nearest and (nearest.verdict == "verified" or nearest.descent):
            return nearest
        if (confirmations := confirmations + 1 + (not nearest)) >= _CONFIRMATIONS:
            break
    # 4. Nothing was confirmed: judge the best that there is.
    direct = _sharpest(refiner, directs)
    if unconfirmed:
        evidence = judge_both(system, direct, unconfirmed, tolerances)
        if evidence.verdict != "disagree":
            return evidence
        if not why and nearest and nearest.direct and nearest.direct.replayed.confirms(tolerances):
            return nearest
        why = why or "collocation could not reproduce the one that was found"
    evidence = last_resort(search, refiner, direct, why)
    lower_h = restarts and evidence.verdict == "not-a-minimum" and not unconfirmed
    if lower_h and (better := _from_lowest_hamiltonian(refiner, direct)):
        return _on_adaptive_mesh(search, refiner, better, restarts - 1)
    return evidence


def _checked(search: Search, extremal: Extremal) -> tuple[Extremal, list[Check]]:
    """With its checks. A stiff law magnifies the mesh's error, so a near miss is solved more finely."""
    system, tolerances, found = search.system, search.tolerances, extremal.solution
    checks = optimality_checks(system, extremal, tolerances)
    if 1 < max(check.value / check.tolerance for check in checks) < _NEAR_MISS and found.structure:
        with suppress(NoExtremal, OutOfWork):
            budget = search.budget.share(search.sized(INDIRECT_WORK) * _ATTEMPT)
            soft = soft_rows(system, found)
            hard = found.structure.only(set(range(len(system.graphs.constraints))) - soft)
            finer = BoundaryValueProblem(system, found, hard, soft, exact=True).solve(
                tolerances.tol / _NEAR_MISS, budget
            )
            return finer, optimality_checks(system, finer, tolerances)
    return extremal, checks


def _confirmed(search: Search, refiner: Refiner, extremal: Extremal, optimality: list[Check]) -> Evidence:
    system, tolerances, found = search.system, search.tolerances, extremal.solution
    confirmer = refiner.within(search.budget.share(search.sized(REFINING_WORK) / 3))
    free = judge_both(system, confirmer.confirm(found), extremal, tolerances, optimality)
    if not is_tie(free):
        return free
    confirmer.budget.raise_to(search.sized(REFINING_WORK) / 3)
    drawn = confirmer.confirm(found, pull=tolerances.tie_break)
    return judge_tie(system, free, judge_both(system, drawn, extremal, tolerances, optimality), tolerances)


def _on_fixed_mesh(search: Search, direct: Solution) -> Evidence:
    """The user's mesh is judged as it is, but may be too coarse to start the indirect route from."""
    system, own = search.system, search.collocation

    def explored() -> Iterator[Solution]:
        with suppress(Unsolved):
            helper = Refiner(system, own.coarse, own.tol, own.driver, search.budget, search.progress)
            yield (first := first_solution(helper, Guesses(system), None))
            with suppress(NoSolution):
                yield helper.sharpen(first)

    why = "the mesh is too coarse to start from"
    for start in chain([direct] if direct.error < 1e-2 else [], explored()):
        try:
            evidence = judge_both(system, direct, _extremal_near(search, start), search.tolerances)
            break
        except NoExtremal as failure:
            why = str(failure)
    else:
        evidence = judge_direct(system, direct, search.tolerances, why)
    fixed = f"the mesh was fixed at {search.options.elements} elements"
    advice = f"{fixed}: take more, ask for a looser tol, or let it adapt"
    return evidence.noting(advice) if evidence.verdict == "disagree" else evidence


def _ever_finer(refiner: Refiner, first: Solution, *, outlined: bool = False) -> Iterator[Solution]:
    """The direct route by itself, as far as it gets."""
    if _has_many_peaks(refiner.system.graphs, first):
        with optional():
            yield from refiner.refine(first)
    yield first
    with optional():
        if outlined and first.structure and not has_more_arcs(first.structure, MOST_FITTED_ARCS):
            yield from refiner.within(refiner.budget.share(_STAGE * refiner.budget.left)).outlines(first)
    with optional():
        if refiner.system.graphs.constraints:
            yield (first := refiner.within(refiner.budget.share(_STAGE * refiner.budget.left)).sharpen(first))
    with optional():
        yield from refiner.refine(first)


def _has_many_peaks(graphs: Graphs, direct: Solution) -> bool:
    """Peaks in a row determine each other weakly: Newton needs them sharp, and binds only a few a step."""
    return direct.structure is not None and count_peaks(graphs, direct.structure) > _FEW_PEAKS


def _sharpest(refiner: Refiner, directs: Iterable[Solution]) -> Solution:
    """An exploring solution's estimate leaves out its widened constraints, so it counts for less."""
    return min(directs, key=lambda s: s.error + 1e-3 * (s.scheme is not refiner.target))


def _extremal_near(search: Search, direct: Solution) -> Extremal:
    assert direct.structure is not None
    work = search.indirect.left
    best_start = direct.error <= search.tolerances.tol and _has_many_peaks(search.system.graphs, direct)
    budget = search.indirect.share(work if best_start else min(work, search.sized(INDIRECT_WORK) * _ATTEMPT))
    try:
        search.indirect.check()
        search.offered.append(direct)
        search.progress(f"indirect: {len(direct.structure.active)} arcs")
        system, structure = search.system, direct.structure
        return find_extremal(
            system, direct, structure, search.tolerances, budget, keep=search.extremals.append
        )
    except OutOfWork:
        search.indirect.lasts()
        raise NoExtremal("the search for one did not finish") from None


def _from_lowest_hamiltonian(refiner: Refiner, extremal: Solution) -> Solution | None:
    with optional():
        guess = replace(extremal, u=Conditions(refiner.system, extremal).improved_control())
        found = refiner.explore(guess, near=True)
        if found.objective < extremal.objective - uncertainty(refiner.system, found):
            return found
    return None
