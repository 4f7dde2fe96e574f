"""The necessary conditions at events, measured on the two sides of each. `problem.jumps` states them."""

from __future__ import annotations

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.worst import Worst, worst, worst_of


class AtEvents:
    """`lam_size` is the size of each costate."""

    def __init__(self, system: System, solution: Solution, lam_size: Array) -> None:
        self._jumps, self._scales, self._lam_size = system.jumps, solution.scales, lam_size
        self._states = [variable.name for variable in system.graphs.variables]
        self._labels = [row.label for row in system.graphs.jumps.rows]
        self._x, self._lam = system.jumps.sides(solution.x), system.jumps.sides(solution.lam)
        self._kappa = system.jumps.multipliers(solution.kappa)
        self._jumped, _, rows = system.jumps.values(*self._x)
        self._rows = rows / self._scales.r

    def _worst(self, values: Array, names: list[str]) -> Worst:
        return worst(values, self._jumps.times, names)

    def _slopes(self) -> list[Array]:
        """∂G/∂x⁻ and ∂G/∂v"""
        jumps = self._jumps
        return np.hsplit(jumps.graphs.gradient(*jumps.arguments(*self._x), self._lam[1], self._kappa)[0], 2)

    def feasibility(self) -> Worst:
        return self._worst(self._jumps.excess(self._rows), self._labels)

    def signs(self) -> Worst:
        """An inequality's multiplier is not negative, and is zero unless the inequality binds."""
        pulls = self._kappa * self._scales.r / self._scales.cost * len(self._jumps)
        wrong = np.maximum(-pulls, np.minimum(pulls, -self._rows))
        return self._worst(np.where(self._jumps.graphs.equality, 0.0, wrong), self._labels)

    def jumps(self) -> Worst:
        """x⁺ = J(x⁻) and λ⁻ = ∂G/∂x⁻."""
        costates = np.abs(self._lam[0] - self._slopes()[0]) / self._lam_size
        return worst_of(
            self._worst(np.abs(self._x[1] - self._jumped) / self._scales.x, self._states),
            self._worst(costates, [f"the costate of {name}" for name in self._states]),
        )

    def stationarity(self) -> Worst:
        """∂G/∂v = 0. For a held control, that is the averaged minimum principle."""
        return self._worst(np.abs(self._slopes()[1]) / self._lam_size, self._states)
