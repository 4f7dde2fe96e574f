"""A mesh: where the elements end, and what form each control takes on each."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from bolza.formulations.scheme import Scheme
from bolza.formulations.structure import Structure, kinds
from bolza.problem.compile import Array
from bolza.problem.system import System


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
    widened: Any  # [element, row of g]: state constraints that are expected not to bind there
    junctions: Any  # indices of the knots at which a control may jump or kink
    moving: Any = ()  # indices of the knots that are variables of the programme

    @property
    def elements(self) -> int:
        return len(self.knots) - 1


def plain_mesh(system: System, knots: Array, scheme: Scheme, *, widen: bool) -> Mesh:
    """A mesh for an unknown structure: linear controls move in steps."""
    graphs, count = system.graphs, len(knots) - 1
    forms = np.tile(np.where(graphs.linear, Form.STEP, Form.POINTS), (count, 1))
    widened = np.tile(widen & ~graphs.mixed & ~graphs.equality, (count, 1))
    return Mesh(knots, scheme, forms, widened, np.flatnonzero(np.isin(knots, system.breakpoints(knots[-1]))))


def structured_mesh(
    system: System, knots: Array, scheme: Scheme, structure: Structure, *, locate: bool = False
) -> Mesh:
    """A mesh with a knot on every junction. The solve is still free to leave the structure.

    With `locate` it is not: bang arcs are fixed at their bounds, and the switches move instead.
    """
    graphs = system.graphs
    bang = {"lower": Form.LOWER, "upper": Form.UPPER} if locate else {"lower": Form.STEP, "upper": Form.STEP}
    linear_form = {**bang, "singular": Form.SPLINE, "boundary": Form.POINTS}
    borders = np.searchsorted(knots, structure.times)
    forms = np.full((len(knots) - 1, system.m), Form.POINTS)
    widened = np.tile(~graphs.mixed & ~graphs.equality, (len(knots) - 1, 1))
    for first, last, active in zip(borders, borders[1:], structure.active, strict=False):
        for j, kind in enumerate(kinds(graphs, active)):
            if graphs.linear[j]:
                forms[first:last, j] = linear_form[kind]
        widened[max(first - 1, 0) : last + 1, list(active)] = False
    for row, time in structure.touches:
        knot = np.searchsorted(knots, time)
        widened[knot - 1 : knot + 1, row] = False
    inner = borders[1:-1]
    moving = [
        k for k in inner if locate and (forms[k - 1] != forms[k]).any() and knots[k] not in structure.pinned
    ]
    return Mesh(knots, scheme, forms, widened, inner, moving)
