"""Finding the structure: solve with the one that was read, and amend it until every sign is right."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bolza.formulations.budget import Budget
from bolza.formulations.chattering import (
    CHATTERS,
    MOST_SOLVED_ARCS,
    SINGULAR_ARC,
    MayChatter,
    TooManyArcs,
    has_more_arcs,
    second_order_arc,
    switches_ever_faster,
)
from bolza.formulations.detection import handing_over, soft_rows
from bolza.formulations.indirect.bvp import BoundaryValueProblem, WrongOrder
from bolza.formulations.indirect.law import NoExtremal
from bolza.formulations.switch_order import fanned, reordered
from bolza.problem.coinciding_limits import without_redundancy
from bolza.problem.solution import Extremal, Solution
from bolza.problem.structure import Structure
from bolza.problem.system import System
from bolza.solving.amendments import amendments, neighbours
from bolza.verification.necessary import Conditions
from bolza.verification.tolerances import Tolerances

MAX_STRUCTURES = 10  # tried from one direct solution
_SLIVER = 1e-5  # of the horizon
_EXACT = (
    0.1  # of tol. A greater misfit is within the tolerance, but hints at a structure that is not quite right
)


def find_extremal(
    system: System,
    guess: Solution,
    structure: Structure,
    tolerances: Tolerances,
    budget: Budget,
    tries: int = MAX_STRUCTURES,
    keep: Callable[[Solution], None] = lambda _: None,
) -> Extremal:
    """An extremal near the guess that is feasible and whose multipliers have the right signs.

    Each feasible solution on the way is handed to `keep`.
    """
    soft = soft_rows(system, guess)
    try:
        return _among_neighbours(system, guess, structure, soft, tolerances, budget, tries, keep)
    except NoExtremal:
        if not (firm := handing_over(system, guess, soft)):
            raise
    # Where one limit takes over from another, the costate's rate jumps, and that needs a junction.
    joined = structure.merged(structure.times, float(np.diff(guess.knots).max()) / 2)
    return _among_neighbours(system, guess, joined, soft - firm, tolerances, budget, tries, keep)


def _among_neighbours(
    system: System,
    guess: Solution,
    structure: Structure,
    soft: frozenset[int],
    tolerances: Tolerances,
    budget: Budget,
    tries: int,
    keep: Callable[[Solution], None],
) -> Extremal:
    hard = frozenset(range(len(system.graphs.constraints))) - soft
    structure = structure.only(hard)
    if has_more_arcs(structure, MOST_SOLVED_ARCS):
        raise TooManyArcs(
            f"the direct solution has {len(structure.active)} arcs, which are too many to solve for"
        )
    structure = without_redundancy(system, guess, structure, hard)
    queue = deque([(structure, guess), *((other, guess) for other in neighbours(system, guess, structure))])
    seen: list[tuple[Structure, Solution]] = []
    reasons: list[str] = []
    chatter, near = "", None
    while queue and len(seen) < (3 if chatter else tries):
        structure, start = queue.popleft()
        alike = [(other, begun) for other, begun in seen if other.pattern == structure.pattern]
        if len(alike) > 1 or any(
            begun is start and (start is guess or other == structure) for other, begun in alike
        ):
            continue
        seen.append((structure, start))
        try:
            problem = BoundaryValueProblem(system, start, structure, soft)
            if not reasons:
                chatter = second_order_arc(system.graphs, (arc.rule.law for arc in problem.first.arcs))
            if start is not guess and any(arc.rule.breaks_goh for arc in problem.first.arcs):
                continue
            extremal = problem.solve(tolerances.tol, budget)
        except WrongOrder as wrong:
            reasons.append(str(wrong))
            if (other := reordered(system.graphs, structure, wrong.structure)) is not None:
                queue.insert(0 if wrong.converged or start is guess else len(queue), (other, start))
            continue
        except NoExtremal as failure:
            reasons.append(str(failure))
            continue
        conditions = Conditions(system, extremal.solution)
        feasibility, signs = conditions.feasibility(), conditions.signs()
        if feasibility.value <= tolerances.condition:
            keep(extremal.solution)
        exact = extremal.misfit <= _EXACT * tolerances.tol
        if max(feasibility.value, signs.value) <= tolerances.condition:
            plainer = _without_slivers(extremal.solution, hard)
            if exact and (near or not plainer):
                return _with_boundary_arcs(extremal, conditions, tolerances.tol)
            near = near or _with_boundary_arcs(extremal, conditions, tolerances.tol)
            queue = deque(entry for entry in queue if entry[1] is not guess)
            if (apart := fanned(system.graphs, structure)).pattern != structure.pattern:
                queue.appendleft((apart, start))
            if plainer:
                queue = deque([(plainer, extremal.solution)])
            continue
        reasons.append(
            f"the extremal violates {feasibility.where}"
            if feasibility.value > signs.value
            else f"the multiplier has the wrong sign for {signs.where}"
        )
        amended = [other.only(hard) for other in amendments(conditions, tolerances.condition)]
        if exact:  # so the same arcs would give the same again
            amended = [other for other in amended if other.pattern != structure.pattern]
            queue.extendleft((other, extremal.solution) for other in reversed(amended))
        else:  # the other cures for the same fault come first
            siblings = sum(entry[1] is start for entry in queue) * (start is not guess)
            for other in reversed(amended):
                queue.insert(siblings, (other, extremal.solution))
    if near:
        return near
    if chatter:
        if chatter == SINGULAR_ARC and switches_ever_faster(system.graphs, guess):
            raise TooManyArcs(
                f"{CHATTERS}: {chatter} is of second order, and is met by ever faster switching"
            )
        kind = TooManyArcs if chatter == SINGULAR_ARC else MayChatter
        raise kind(f"{chatter} is of second or higher order, and no sequence of arcs that was tried fits it")
    raise NoExtremal(
        reasons[0]
        + (f", and {len(reasons) - 1} neighbouring structures failed too" if len(reasons) > 1 else "")
    )


def _without_slivers(solution: Solution, hard: frozenset[int]) -> Structure | None:
    """Without the inner arcs that Newton's method was shrinking to nothing, if there are any."""
    assert solution.structure is not None
    structure = solution.structure.only(hard)
    merged = structure.merged(structure.times, _SLIVER * solution.scales.span)
    for start, end, active in list(merged.arcs()):  # a touch at the end of a boundary arc is part of it
        merged = merged.painted(start, end, on=active) if active else merged
    return merged if len(merged.active) < len(structure.active) else None


def _with_boundary_arcs(extremal: Extremal, conditions: Conditions, tol: float) -> Extremal:
    """Two touches with the constraint met all the way between are one arc, whose multiplier is zero."""
    structure = extremal.solution.structure
    assert structure is not None
    for (row, start), (other, end) in pairwise(sorted(structure.touches)):
        between = (conditions.t >= start) & (conditions.t <= end)
        if row == other and conditions.excess[between, row].min(initial=0.0) >= -tol:
            structure = structure.painted(start, end, on=[row])
    return replace(extremal, solution=replace(extremal.solution, structure=structure))
