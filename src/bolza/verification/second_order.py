"""The second-order test: the least eigenvalue of the second variation on the critical cone.

One eigenvalue covers conjugate points, the Hessian in the switching times, singular arcs, state constraints,
static variables and a free final time. It is relative to the sum of the magnitudes of the form's terms, so
it lies between −1 and 1, and its sign is believed only where errors in those terms cannot explain it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.solution import Solution
from bolza.problem.structure import veiled_rows
from bolza.problem.system import System
from bolza.verification.contacts import Contacts, contacts
from bolza.verification.second_variation import Linearisation, SecondVariation
from bolza.verification.tolerances import Tolerances

_AT_ONCE = 32  # vectors that are projected together
_REDUNDANT = 1e-14  # the square of the singular value below which a constraint only repeats others


@dataclass(frozen=True, eq=False)
class Direction:
    """A variation. `x` and `u` are changes at a fixed time, and `delays` moves the `switches`."""

    x: Curve
    u: Curve
    knots: Array
    switches: Any  # [knot, control]
    delays: Array  # [knot]; the last is the change of the final time


@dataclass(frozen=True, eq=False)
class Curvature:
    """`undecided` where the form is flat, or falls only along a direction that may break a constraint."""

    sign: Literal["positive", "negative", "undecided"]
    least: float
    direction: Direction | None = None  # along which the cost falls


def curvature(system: System, solution: Solution, tolerances: Tolerances) -> Curvature:
    """Positive with the firm constraints held is sufficient. Negative with all of them held is a saddle."""
    assert solution.structure is not None
    if any(veiled_rows(system.graphs, active) for active in solution.structure.active):
        return Curvature("undecided", np.nan)  # the form would hold such a limit only at the knots
    graphs = system.graphs
    if any(graphs.out_of_reach[c] and graphs.reach[c].any() and size for c, _, size in solution.impulses):
        return Curvature("undecided", np.nan)  # the time of such a peak follows an algebraic variable
    at = contacts(system, solution)
    try:
        linear = Linearisation(system, solution, at)
        variation = linear.holding(at)
        least, vector = _least(variation)
        if least >= -tolerances.curvature:
            sure = least > tolerances.curvature and variation.finite and at.whole
            return Curvature("positive" if sure else "undecided", least)
        found = Curvature(
            "negative" if variation.finite else "undecided", least, _direction(linear, at, vector)
        )
        if narrow := at.holding_all():
            least, vector = _least(linear.holding(narrow))
            if least >= -tolerances.curvature:
                return replace(found, sign="undecided")
            return replace(found, least=least, direction=_direction(linear, at, vector))
        return found
    except (np.linalg.LinAlgError, RuntimeError, ValueError):  # a factorisation broke down
        return Curvature("undecided", np.nan)


def _least(variation: SecondVariation) -> tuple[float, Array]:
    """Random vectors, projected onto the null space, span it without a simulation that could blow up."""
    form, rows = variation.form, variation.constraints
    count, size = rows.shape
    blocks = [[sparse.identity(size), rows.T], [rows, -_REDUNDANT * sparse.identity(count)]]
    factors = splu(sparse.bmat(blocks, format="csc"))

    generator, span = np.random.default_rng(0), np.empty((size, variation.freedom + 8), order="F")
    for first in range(0, span.shape[1], _AT_ONCE):
        some = span[:, first : first + _AT_ONCE]
        right = np.zeros((size + count, some.shape[1]), order="F")
        right[:size] = generator.standard_normal(some.shape)
        some[:] = factors.solve(right)[:size]
    del factors
    lengths, axes = linalg.eigh(span.T @ span)
    kept = lengths > 1e-4
    if not kept.any():
        return 1.0, np.zeros(size)  # the constraints leave no variation at all
    basis = span @ (axes[:, kept] / np.sqrt(lengths[kept]))
    del span
    terms = np.asarray(abs(form).sum(axis=1)).ravel() + variation.stake
    values, vectors = linalg.eigh(basis.T @ (form @ basis), basis.T * terms @ basis, subset_by_index=[0, 0])
    return float(values[0]), basis @ vectors[:, 0] * variation.sizes


def _direction(linear: Linearisation, at: Contacts, vector: Array) -> Direction:
    n, wide = linear.system.n, linear.h > 0
    delays, states = vector[linear.at_knots[:, 0]], vector[linear.at_knots[:, 1:]]
    states[1:] -= linear.f[:, -1] * delays[1:, None]
    lines = vector[linear.own[wide, 1 + n : -1]].reshape(wide.sum(), 2, -1)
    u = Curve.through(np.unique(at.knots), np.array([0.0, 1.0]), lines)
    return Direction(Curve.linear(at.knots, states), u, at.knots, at.jumps, delays)
