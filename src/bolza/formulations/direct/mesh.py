"""A mesh: where the elements end, and what form each control takes on each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from bolza.formulations.detection import soft_rows
from bolza.formulations.traits import resting
from bolza.problem.compile import Array
from bolza.problem.scheme import Scheme
from bolza.problem.solution import Solution
from bolza.problem.structure import Structure, kinds, veiled_rows
from bolza.problem.system import System

# Of the horizon. The cost hardly depends on a singular control's shape over so short a time, as between
# the switches of two other controls, and the barrier would bend it.
BRIEF = 1e-4
_SLIVER = 1e-6  # of the horizon. So brief an arc at an end would grow, to profit from its one element's error
_FEW = 6  # pieces of a spline on one arc
_JUMP = 0.05  # of a control's size, between the middles of the two elements at a junction
_SHARP_JUMP = 1e-3  # the same, at the junction itself


class Form(IntEnum):
    """How a control varies within an element.

    Where H is linear in a control, a value at every collocation point lets the optimiser profit from
    the scheme's error by ringing. One coefficient for each element leaves it nothing to exploit.
    """

    POINTS = 0  # a value at every collocation point
    STEP = 1  # one value
    SPLINE = 2  # a smooth spline along the arc
    LOWER = 3  # fixed at the bound
    UPPER = 4


@dataclass(frozen=True, eq=False)
class Mesh:
    knots: Array
    scheme: Scheme
    forms: Any  # [element, control]
    widened: Any  # for each row of g: whether it gives way a little where it is not held
    junctions: Any  # indices of the knots at which a control may jump or kink
    moving: Any = ()  # indices of the knots that are variables of the programme
    pieces: Any = None  # each element's number of step or spline piece, where these span several
    held_end: bool = False  # a free final time stays where it is
    past: Any = 0.0  # added to each row of ψ
    leash: float = np.inf  # how far a step may move from its guess, relative to the control's size
    pull: float = 0.0  # the curvature of a cost on the distance from the guess
    tied: bool = False  # where there is a choice of multipliers, those nearest the guess's are taken
    floored: Any = False  # the states that are kept from going negative
    held: Any = False  # [element, point, row of g]: where an inequality is made an equality

    @property
    def elements(self) -> int:
        return len(self.knots) - 1


def plain_mesh(system: System, knots: Array, scheme: Scheme, *, widen: bool, steps: bool = False) -> Mesh:
    """A mesh for an unknown structure: linear controls move in steps, and with `steps` all that can."""
    graphs, count = system.graphs, len(knots) - 1
    forms = np.tile(
        np.where((graphs.linear | steps) & ~graphs.implicit & ~graphs.slack, Form.STEP, Form.POINTS),
        (count, 1),
    )
    widened = widen & ~graphs.mixed & ~graphs.equality
    junctions = np.flatnonzero(np.isin(knots, system.breakpoints(knots[-1])))
    return Mesh(knots, scheme, _at_rest(system, knots, forms), widened, junctions)


def _at_rest(system: System, knots: Array, forms: Any) -> Any:
    sides = resting(system, knots)
    return np.where(sides < 0, Form.LOWER, np.where(sides > 0, Form.UPPER, forms))


def in_few_pieces(mesh: Mesh, structure: Structure) -> Mesh:
    """With each singular control too stiff to imitate a jump, so that the junctions must move to them."""
    times, middles = np.array(structure.times), (mesh.knots[:-1] + mesh.knots[1:]) / 2
    labels = np.floor(_FEW * np.interp(middles, times, np.arange(len(times))))
    return replace(mesh, pieces=np.unique(labels, return_inverse=True)[1])


def structured_mesh(
    system: System,
    knots: Array,
    scheme: Scheme,
    structure: Structure,
    guess: Solution,
    purpose: Literal["locate", "refine", "confirm"],
) -> Mesh:
    """A mesh with a knot on every junction.

    A knot at which a control switches is a variable. On a fixed one, the switching function would only
    have to change sign somewhere near it, and the costate would be undetermined by as much.

    A constraint is held as an equality on its arcs and widened elsewhere: as an inequality it would let
    a linear control ring between the points, and the barrier would blur the junctions. The signs of its
    multipliers then say whether the arcs are right.

    To `locate` the junctions, bang arcs are fixed at their bounds, and the ends of singular arcs move too.
    To `confirm` a solution, whose junctions are exact, constraints on smooth states are held as well.
    """
    graphs, locate = system.graphs, purpose == "locate"
    bang = {"lower": Form.LOWER, "upper": Form.UPPER} if locate else {"lower": Form.STEP, "upper": Form.STEP}
    linear_form = {**bang, "singular": Form.SPLINE, "boundary": Form.POINTS}
    borders = np.searchsorted(knots, structure.times)
    forms = np.full((len(knots) - 1, system.m), Form.POINTS)
    held = np.zeros((len(knots) - 1, scheme.degree, len(graphs.constraints)), dtype=bool)
    widened = ~graphs.mixed & ~graphs.equality
    widened[list(soft_rows(system, guess))] = True
    widened[[row for row, _ in structure.touches]] = False
    laws = [kinds(graphs, active) for active in structure.active]
    for first, last, active, law in zip(borders, borders[1:], structure.active, laws, strict=False):
        for j in np.flatnonzero(graphs.linear):
            brief = law[j] == "singular" and knots[last] - knots[first] < BRIEF * guess.scales.span
            forms[first:last, j] = Form.STEP if brief and purpose == "confirm" else linear_form[law[j]]
            if law[j] == "boundary" and any(graphs.order[c] > 1 and graphs.reach[c, j] for c in active):
                forms[first:last, j] = Form.SPLINE  # no equality can hold it, so it would ring
        for c in active:
            row = graphs.constraints[c]
            # A slack is continuous, so the states must arrive where it changes from one limit to another.
            exactly = purpose == "confirm" and graphs.linear[graphs.reach[c]].all()
            of_slack = graphs.slack[graphs.reach[c]].all() and (exactly or veiled_rows(graphs, active))
            if first and scheme.name == "radau" and knots[first] not in structure.pinned:
                held[first - 1, -1, c] |= bool(graphs.mixed[c] and (graphs.veiled[c] or of_slack))
            if row.kind == "control" and (graphs.linear | system.fixed)[row.index]:
                continue
            exact = purpose == "confirm" or graphs.linear[graphs.reach[c]].any()
            if graphs.mixed[c] or (exact and graphs.order[c] == 1 and scheme.name == "radau"):
                held[first:last, :, c] = True
                held[first - 1, -1, c] |= first > 0 and not graphs.mixed[c]
            else:
                widened[c] = False
    # ψ holds state constraints at the final time, and r at each event.
    held[np.append(np.searchsorted(knots, system.jumps.times), 0) - 1, -1] &= graphs.mixed

    def moves(index: int) -> bool:
        k = borders[index]
        if (
            purpose == "confirm"
            and min(knots[k] - knots[0], knots[-1] - knots[k]) < _SLIVER * guess.scales.span
        ):
            return False
        before, after = guess.u((knots[k - 1 : k + 1] + knots[k : k + 2]) / 2)
        leap = guess.u(knots[k], "right") - guess.u(knots[k])
        changed = structure.active[index - 1] ^ structure.active[index]
        for j, pair in enumerate(zip(laws[index - 1], laws[index], strict=True)):
            size = guess.scales.u[j]
            # An extremal shows even a small jump, and beside a boundary arc that decides the costate.
            sharp = purpose == "confirm" and "boundary" in pair
            sharp &= bool(graphs.slack[j] or abs(leap[j]) > _SHARP_JUMP * size)
            jumps = (
                set(pair) == {"lower", "upper"}
                or (locate and len(set(pair)) > 1 and "singular" in pair)
                or (graphs.linear[j] and (sharp or abs(after[j] - before[j]) > _JUMP * size))
            )
            exploitable = any(graphs.reach[c, j] and not graphs.mixed[c] and not widened[c] for c in changed)
            if (
                jumps
                and graphs.reach[list(changed), j].any()
                and not exploitable
                and (locate or "singular" not in pair)
            ):
                return structure.times[index] not in structure.pinned
        return False

    return Mesh(
        knots,
        scheme,
        _at_rest(system, knots, forms),
        widened,
        borders[1:-1],
        [borders[i] for i in range(1, len(laws)) if moves(i)],
        held=held,
    )
