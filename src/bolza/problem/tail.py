"""What follows the cut of an infinite horizon, in numbers and in the minimising form of `System`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bolza.problem.compile import Array, Mask
from bolza.problem.steady_state import Stability


@dataclass(frozen=True, kw_only=True, eq=False)
class Steady:
    """Of the canonical system, in current value. On its stable manifold dλ = `curvature`·dx."""

    x: Array
    u: Array
    lam: Array
    mu: Array
    active: Mask  # [row of g]
    settling: Mask  # the states that come to rest; the others only keep count
    running: float
    curvature: Array
    rates: Any  # the eigenvalues of the optimal motion near it, slowest first. Those of a family are zero
    lasting: Array  # takes a displacement of the states to the part of it that does not decay
    stability: Stability

    @property
    def neutral(self) -> bool:
        """Whether an eigenvalue is zero."""
        return not self.rates.all()

    @property
    def decay(self) -> float:
        """The slowest rate of approach; infinite where it is reached in finite time."""
        return float(-self.rates.real[self.rates.real < 0].max(initial=-math.inf))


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
    steady: Steady | None = None  # None where the horizon is simply cut off

    def weight(self, start: float) -> float:
        return math.exp(-self.discount * (self.cut - start))

    def cost(self, start: float, x: Array) -> float:
        """The present value of all that follows the state x at the cut."""
        away = x - self.x
        return self.weight(start) * float(self.value + self.slope @ away + away @ self.curvature @ away / 2)
