"""The small functions of which a programme is made. Each is differentiated once, whatever the mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca

from bolza.problem.compile import Array, nonzeros


class Shape:
    """A function of one point's variables and constants, with the nonzeros of its derivatives."""

    def __init__(self, variables: ca.SX, constants: ca.SX, values: ca.SX) -> None:
        self.inputs, self.outputs = variables.numel(), values.numel()
        weights = ca.SX.sym("weights", self.outputs)
        jacobian = ca.jacobian(values, variables)
        hessian, _ = ca.hessian(ca.dot(weights, values), variables)
        self.jacobian_pattern, self.hessian_pattern = jacobian.sparsity(), hessian.sparsity()
        self.value = ca.Function("value", [variables, constants], [ca.densify(values)])
        self.jacobian = ca.Function("jacobian", [variables, constants], [nonzeros(jacobian)])
        self.hessian = ca.Function("hessian", [variables, constants, weights], [nonzeros(hessian)])
        self.mapped: dict[int, list[ca.Function]] = {}  # these three, by the number of points


@dataclass(frozen=True, eq=False)
class Block:
    """A shape at `count` points. Inputs and outputs are stacked point by point.

    `gather` is (count · inputs, variables) and `scatter` (1 + constraints, count · outputs); row 0 of
    `scatter` feeds the objective. `constants` has one row for each point, or one row for all.
    """

    shape: Shape
    gather: Any
    offset: Array
    constants: Array
    scatter: Any

    @property
    def count(self) -> int:
        return int(self.gather.shape[0]) // self.shape.inputs

    @property
    def functions(self) -> list[ca.Function]:
        """The shape's value, Jacobian and Hessian at all the points."""
        shape, count = self.shape, self.count
        if count not in shape.mapped:
            shape.mapped[count] = [f.map(count) for f in (shape.value, shape.jacobian, shape.hessian)]
        return shape.mapped[count]
