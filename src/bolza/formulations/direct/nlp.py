"""A sparse nonlinear programme made of a few small functions, each applied at many points.

(objective, constraints) = linear · z + Σ_blocks scatter · shape(gather · z + offset; constants)
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from bolza.formulations.direct.assembly import Assembly
from bolza.formulations.direct.shapes import Block, Shape
from bolza.problem.compile import Array


@dataclass(frozen=True, eq=False)
class Nlp:
    """Minimise the objective subject to lower <= z <= upper and row_lower <= constraints <= row_upper.

    The objective gains pull/2 · |z − anchor|². The drivers scale nothing, so variables, rows and objective
    should all be of order one.
    """

    blocks: list[Block]
    linear: Any  # (1 + constraints, variables)
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    anchor: Any = 0.0
    pull: float = 0.0

    @cached_property
    def assembly(self) -> Assembly:
        blocks, count = list(self.blocks), len(self.lower)
        if self.pull:
            each = np.arange(count)
            scatter = sparse.coo_array((np.full(count, self.pull), (0 * each, each)), self.linear.shape)
            offset = np.zeros(count) - self.anchor
            blocks.append(Block(_half_square(), sparse.identity(count), offset, np.zeros(0), scatter))
        return Assembly(blocks, self.linear)


@cache
def _half_square() -> Shape:
    x = ca.SX.sym("x")
    return Shape(x, ca.SX(0, 1), x**2 / 2)
