"""Every tolerance behind a verdict, as a function of the one that the user chooses.

All are relative to the `Scales` of the solution, so they do not depend on the model's units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    tol: float  # what each route's error estimate must meet

    @property
    def objective(self) -> float:
        """Between objectives. Each route meets tol by an estimate, which can be out by a small factor."""
        return 10 * self.tol

    @property
    def state(self) -> float:
        """Between states. The objective is stationary, so an error δ in the state costs only δ²."""
        return math.sqrt(self.tol)

    @property
    def control(self) -> float:
        """Between controls, or costates, in the mean. Both are a derivative rougher than the state."""
        return min(10 * math.sqrt(self.tol), 0.1)

    @property
    def condition(self) -> float:
        """For necessary conditions and constraints, sampled between the points where they were imposed."""
        return 100 * self.tol

    @property
    def tie_break(self) -> float:
        """The curvature that draws a direct solution to an extremal of the same cost. A slope that fails
        `condition` still moves it by more than `state`.
        """
        return self.condition / self.state

    @property
    def replay(self) -> float:
        """Between a route's states and their replay, in which the errors of all elements add up and grow."""
        return min(1000 * self.tol, 0.1)

    @property
    def curvature(self) -> float:
        """For the second variation, beside the magnitudes of its terms, which carry the costate's error."""
        return min(max(100 * self.tol, 1e-6), 1e-4)

    @property
    def at_rest(self) -> float:
        """For an undiscounted running cost at the steady state, which must be zero but for the last digits
        of a constant that was subtracted.
        """
        return 1e-9

    @property
    def loss(self) -> float:
        """For what a direct solution is known to lose. Steps on a mesh lose a little wherever they switch."""
        return max(1e-2, 100 * self.tol)
