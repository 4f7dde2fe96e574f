"""What follows the cut of an infinite horizon, in numbers and in the minimising form of `System`."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bolza.problem.compile import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Tail:
    """From the time `cut`, the cost to go in current value is `value` + `slope`·d + d·`curvature`·d/2.

    d is the distance of the states and static variables from `x`.
    """

    cut: float
    discount: float
    x: Array
    value: float
    slope: Array
    curvature: Array

    def weight(self, start: float) -> float:
        return math.exp(-self.discount * (self.cut - start))

    def cost(self, start: float, x: Array) -> float:
        """The present value of all that follows the state x at the cut."""
        away = x - self.x
        return self.weight(start) * float(self.value + self.slope @ away + away @ self.curvature @ away / 2)
