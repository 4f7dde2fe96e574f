"""A discounted programme, solved one window of time after another.

IPOPT's tolerance and barrier are absolute, so they drown whatever has a weight of 1e-9. By Bellman's
principle, the rest of an optimal path is optimal from where it starts. So each window starts where the last
left off, with its own start as the present. It looks two blocks of time beyond the one that it keeps, and
the state at its end has the price that the guess's multipliers give it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bolza.formulations.direct.drivers import NlpSolution
from bolza.formulations.direct.multipliers import nearest_multipliers
from bolza.formulations.direct.nlp import Nlp
from bolza.formulations.direct.shapes import Block
from bolza.problem.compile import Array, Mask

BLOCK = 4.0  # e-foldings of the weight. Three blocks leave 6e-6, which is far above IPOPT's tolerance

Run = Callable[..., NlpSolution]  # of a programme, a start, and `multipliers` if it is warm


@dataclass(frozen=True, eq=False)
class Window:
    free: Mask  # the variables that it solves for
    beyond: Mask  # those that come after it
    weight: float  # of its start


def block_edges(efoldings: Array, moving: Any) -> list[int]:
    """The knots between blocks, as far as may be from the knots that move. None where one window will do."""
    count = int(np.ceil(efoldings[-1] / BLOCK))
    edges = set()
    for target in np.linspace(0, efoldings[-1], count + 1)[1:-1] if count > 2 else ():
        room = np.abs(efoldings[:, None] - efoldings[moving]).min(axis=1, initial=BLOCK / 4)
        edges.add(int(np.argmax(2 * room - np.abs(efoldings - target))))
    return sorted(edges - {0, len(efoldings) - 1, *moving.tolist()})


def windows(before: list[Mask], weights: Array) -> Iterator[Window]:
    """`before` holds, for each edge, the variables that act before it, and `weights` the edges' weights."""
    none = np.zeros_like(before[0])
    for k, (past, weight) in enumerate(zip([none, *before[:-1]], [1.0, *weights], strict=False)):
        beyond = ~before[k + 2] if k + 2 < len(before) else none
        yield Window(~past & ~beyond, beyond, weight)


def in_windows(
    nlp: Nlp, parts: list[Window], start: Array, given: Array, tied: Mask, run: Run, *, warm: bool
) -> NlpSolution:
    """`given` are the guess's multipliers, which the `tied` rows keep as far as they can.

    Unless the start is `warm`, each window starts from what the last one found.
    """

    def solve(part: Nlp, first: Array, wanted: Array, own: Mask) -> NlpSolution:
        found = run(part, first, multipliers=wanted if warm else None)
        return (
            nearest_multipliers(part, found, own, wanted) if own.any() and found.status == "solved" else found
        )

    if not parts:
        return solve(nlp, start, given, tied)
    pattern = _pattern(nlp)
    z, multipliers, pulls = start.copy(), given.copy(), np.zeros_like(start)
    corrections: list[float] = []
    for window in parts:
        free, weight = window.free, window.weight
        own, later = (pattern @ columns > 0 for columns in (free, window.beyond))
        rows = own & ~later
        z[free] = start[free] if warm else z[free]
        part = _restricted(nlp, z, window, rows, given * (own & later))
        found = solve(part, z[free], given[rows] / weight, tied[rows])
        z[free], multipliers[rows] = found.z, found.multipliers * weight
        pulls[free] = found.bound_multipliers * weight
        corrections = max(corrections, found.corrections, key=len)
        if found.status != "solved":
            break
    return NlpSolution(found.status, z, np.nan, multipliers, pulls, corrections)


def _pattern(nlp: Nlp) -> sparse.csr_matrix:
    """[constraint, variable]: positive where the one holds the other."""
    found = abs(nlp.linear)
    for block in nlp.blocks:
        own = block.shape.jacobian_pattern
        one = sparse.coo_matrix((np.ones(own.nnz()), own.get_triplet()), shape=own.shape)
        found = found + abs(block.scatter) @ sparse.kron(sparse.identity(block.count), one) @ abs(
            block.gather
        )
    return sparse.csr_matrix(found)[1:]


def _restricted(nlp: Nlp, z: Array, window: Window, rows: Mask, prices: Array) -> Nlp:
    """In the window's variables alone. The rows that reach beyond it join the objective, at their prices."""
    free, held = window.free, z * ~window.free
    objective = sparse.csr_matrix(np.append(1.0, prices) / window.weight)
    kept = sparse.vstack([objective, sparse.identity(1 + len(rows), format="csr")[1:][rows]])
    blocks = []
    for block in nlp.blocks:
        shape, gather = block.shape, block.gather.tocsr()
        points = (abs(gather) @ free).reshape(block.count, -1).any(axis=1)
        if points.any():
            inputs, outputs = (np.repeat(points, count) for count in (shape.inputs, shape.outputs))
            scatter = (kept @ block.scatter).tocsc()[:, outputs]
            blocks.append(
                Block(
                    shape,
                    gather[inputs][:, free],
                    (block.offset + gather @ held)[inputs],
                    block.constants[points] if block.constants.ndim > 1 else block.constants,
                    scatter,
                )
            )
    known = (nlp.linear @ held)[1:]
    return replace(
        nlp,
        blocks=blocks,
        linear=(kept @ nlp.linear).tocsc()[:, free],
        lower=nlp.lower[free],
        upper=nlp.upper[free],
        row_lower=(nlp.row_lower - known)[rows],
        row_upper=(nlp.row_upper - known)[rows],
        anchor=nlp.anchor[free],
    )
