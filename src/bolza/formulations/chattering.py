"""Chattering: an optimum with infinitely many arcs, and the signs by which it is known."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bolza.formulations.detection import jumping_controls
from bolza.formulations.indirect.law import Law, NoExtremal
from bolza.problem.compile import Array
from bolza.problem.graphs import Graphs
from bolza.problem.solution import Solution
from bolza.problem.structure import Structure, control_arcs
from bolza.problem.system import System

MOST_FITTED_ARCS = 40  # beyond this, no mesh is fitted to the switches
MOST_SOLVED_ARCS = 60  # beyond this, no boundary-value problem is tried
SINGULAR_ARC = "the singular arc"
CHATTERS = "the control chatters"


class TooManyArcs(NoExtremal):
    """The optimum seems to have more arcs than can be solved for, so no other structure will do either."""


class MayChatter(NoExtremal):
    """No arcs fitted beside a constraint of second order. Those of a finer solution still may."""


def has_more_arcs(structure: Structure, most: int) -> bool:
    """Each stretch between breakpoints may have a touch besides."""
    return (
        len(structure.active) - len(structure.pinned) - min(len(structure.touches), len(structure.pinned))
        > most
    )


def second_order_arc(graphs: Graphs, laws: Iterable[Law]) -> str:
    """Names an arc that a linear control often reaches only by infinitely many switches."""
    for law in laws:
        if graphs.mixed[list(law.hard)].all() and law.differentiations.max(initial=0) >= 4:
            return SINGULAR_ARC
        for c in law.hard:
            if graphs.order[c] > 1 and graphs.linear[graphs.reach[c]].all():
                return f"the constraint {graphs.constraints[c].label}"
    return ""


def signs_of_chattering(system: System, direct: Solution, mu: Array) -> str:
    """A clause on what a direct solution, with these samples of its multipliers, shows of it."""
    graphs, structure = system.graphs, direct.structure
    assert structure is not None
    for c in np.flatnonzero(
        ~graphs.equality & ~graphs.out_of_reach & (mu > 1e-3 * direct.scales.mu).any(axis=0)
    ):
        if graphs.order[c] + graphs.linear[graphs.reach[c]].all() > 2:
            return (
                f"the control reaches {graphs.constraints[c].label} only through {graphs.order[c]} "
                "derivatives, and an optimum can touch such a constraint infinitely often"
            )
    for j, name in enumerate(control.name for control in graphs.equations.controls):
        arcs = control_arcs(graphs, structure, j)
        if len(arcs) > 6 and jumping_controls(system, direct)[j] and not graphs.linear[j]:
            return f"H is not convex in {name}, which has {len(arcs)} arcs in the direct solution"
    return ""


def switches_ever_faster(graphs: Graphs, direct: Solution) -> bool:
    """Whether a control goes from bound to bound in arcs that shrink towards a singular arc.

    If that arc is of second order, no last switch can join it (McDanell and Powers).
    """
    assert direct.structure is not None
    for j in np.flatnonzero(graphs.linear):
        arcs = control_arcs(graphs, direct.structure, int(j))
        for ordered in (arcs, arcs[::-1]):
            for *bangs, (kind, _, _) in zip(ordered, ordered[1:], ordered[2:], strict=False):
                lengths = [end - start for law, start, end in bangs if law in ("lower", "upper")]
                if kind == "singular" and len(lengths) == 2 and lengths[1] < 0.9 * lengths[0]:
                    return True
    return False
