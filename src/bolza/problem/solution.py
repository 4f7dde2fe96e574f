"""A candidate optimum, from either route, in the minimising form of `System`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.curve import Curve, element_times
from bolza.problem.scales import Scales
from bolza.problem.scheme import Scheme
from bolza.problem.structure import Structure
from bolza.problem.system import System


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
    active: Any = None  # [element, point, row of g]
    structure: Structure | None = None
    impulses: tuple[tuple[int, float, float], ...] = ()  # (row, time, size) of each jump of the costate
    kappa: Array | None = None  # [instant of `System.jumps`, row of r]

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


@dataclass(frozen=True, eq=False)
class Extremal:
    """A solution of the boundary-value problem. Whether it is an optimum remains to be checked."""

    solution: Solution  # its structure includes the stretches on which soft constraints bind
    misfit: float  # of the transversality and junction conditions
    kelley: tuple[float, float]  # the worst violation of Kelley's condition, and its time
    chosen: tuple[tuple[int, float, float], ...] = ()  # (control, from, to) where no condition fixes it


def violations(system: System, solution: Solution) -> tuple[Array, Array]:
    """[element, row of g]: the greatest relative violation, and its time.

    A state peaks between the points where it is held, so a parabola's vertex is tried beside even samples.
    """
    knots, graphs, tau = solution.knots, system.graphs, np.linspace(0, 1, 11)

    def excess(t: Array, x: Array, u: Array) -> Array:
        g = system.point(t, x, np.clip(u, system.u_lower, system.u_upper))[2]
        return graphs.excess(g) / solution.scales.g

    t, x, u, _, _ = solution.sample(tau, system.nudge(solution.end))
    values = excess(t, x, u).reshape(len(knots) - 1, len(tau), -1)
    best, each = values.argmax(axis=1), np.arange(len(knots) - 1)
    peaks, times = values.max(axis=1), t.reshape(-1, len(tau))[each[:, None], best]
    for c in np.flatnonzero(~graphs.mixed & (peaks.max(axis=0) > -1e-2)):
        middle = np.clip(best[:, c], 1, len(tau) - 2)
        a, b, d = (values[each, middle + shift, c] for shift in (-1, 0, 1))
        offset = np.divide(d - a, 2 * (2 * b - a - d), out=np.zeros_like(a), where=2 * b > a + d)
        vertex = knots[:-1] + np.diff(knots) * np.clip((middle + offset) * tau[1], 1e-6, 1 - 1e-6)
        there = excess(vertex, solution.x(vertex), solution.u(vertex))[:, c]
        times[:, c] = np.where(there > peaks[:, c], vertex, times[:, c])
        peaks[:, c] = np.maximum(there, peaks[:, c])
    return peaks, times
