"""A candidate optimum, from either route, in the minimising form of `System`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolza.formulations.scales import Scales
from bolza.formulations.scheme import Scheme
from bolza.formulations.structure import Structure
from bolza.problem.compile import Array
from bolza.simulation.curve import Curve, element_times


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """State, control, costate and path multipliers (per unit of time) on one mesh.

    Constraints are adjoined directly: λ' = −∂(H + μ·g)/∂x, and `nu` multiplies ψ. A first guess has
    zero multipliers.
    """

    x: Curve
    u: Curve
    lam: Curve
    mu: Curve
    nu: Array
    scheme: Scheme
    scales: Scales
    running: float = np.nan
    objective: float = np.nan
    error: float = np.inf  # the estimate of the greatest relative error in an element
    convex: bool = False  # IPOPT saw no direction of negative curvature
    active: Any = None  # [element, point, row of g]
    structure: Structure | None = None
    impulses: tuple[tuple[int, float, float], ...] = ()  # (row, time, size) of each jump of the costate

    @property
    def knots(self) -> Array:
        return self.x.knots

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    @property
    def times(self) -> Array:
        """The collocation points."""
        return element_times(self.knots, self.scheme.tau).ravel()

    @property
    def weights(self) -> Array:
        """The quadrature weights of `times`."""
        return np.outer(np.diff(self.knots), self.scheme.weights).ravel()

    def sample(self, tau: Array, nudge: float = 0.0) -> tuple[Array, Array, Array, Array, Array]:
        """t, x, u, λ and μ at fractions tau of every element, one row for each point.

        `nudge` moves the times at an element's ends into it.
        """
        t = (element_times(self.knots, tau) + nudge * ((tau == 0) * 1.0 - (tau == 1))).ravel()
        x, u, lam, mu = (c.within(tau).reshape(len(t), -1) for c in (self.x, self.u, self.lam, self.mu))
        return t, x, u, lam, mu

    def stretched(self, start: float, end: float) -> Solution:
        """The same shapes over another horizon, as a guess."""
        x, u, lam, mu = (c.stretched(start, end) for c in (self.x, self.u, self.lam, self.mu))
        return replace(self, x=x, u=u, lam=lam, mu=mu, structure=None)
