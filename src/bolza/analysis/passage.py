"""The cheapest control that moves a single state in a given direction: the HJB equation, solved for V'.

In the minimising form of `Graphs` and in current value, δV = min over u of L + V'·f. Where the state moves in
the direction s = ±1, at the speed s·f, each unit of distance therefore has the price

    q = −s·V' = min over the admissible u with s·f > 0 of (L − δV)/(s·f).

There is no such price if no control moves that way, or if staying put costs less than δV.
"""

from __future__ import annotations

from itertools import combinations, product

import casadi as ca
import numpy as np

from bolza.problem.compile import Array, Kernel, Mask
from bolza.problem.graphs import Graphs

MOST_CONTROLS, MOST_LIMITS = 3, 8  # every set of limits that can bind together is tried
_SAMPLES = 64  # about so many controls are spread over their whole range
_NEWTON_STEPS, _ROUNDS = 4, 40
_ROUNDING = 1e-14  # relative to the terms of H, or of a constraint
_UNBOUNDED = 1e9  # times a control's size
_STEPS = np.outer([-1, 1], np.geomspace(1e-16, 1e2, 28)).ravel()  # times a control's size
_CHANGES = np.outer([-1, 1], np.geomspace(1e-20, 1e20, 81)).ravel()


class NoOptimum(Exception):
    """The search for a control or a value did not settle, as when an impulse would be best."""


class PassageGraphs:
    """What `Passage` needs of the equations, whatever the values of their parameters."""

    def __init__(self, graphs: Graphs) -> None:
        self.graphs = graphs
        x, u, p = graphs.x, graphs.u, graphs.p
        rows = [c for c, row in enumerate(graphs.constraints) if row.kind == "path"]
        both = ca.vertcat(x, u)

        def terms(value: ca.SX) -> ca.SX:
            """The size of what is summed in it, to which its rounding is in proportion."""
            return ca.fabs(value) + ca.sum1(ca.fmax(ca.fabs(ca.gradient(value, both) * both), 0))

        broken = sum((graphs.g[c] > _ROUNDING * terms(graphs.g[c]) for c in rows), ca.SX(0))
        self.rates = Kernel([x, u, p], [ca.vertcat(graphs.f, ca.if_else(broken, np.nan, graphs.L))])
        limits = np.flatnonzero(graphs.mixed).tolist()
        faces = (face for count in range(graphs.m + 1) for face in combinations(limits, count))
        level = ca.SX.sym("level")
        iterates = [iterate for face in faces for iterate in self._newton(face, level)]
        outputs = [ca.vertcat(u, *iterates), ca.vertcat(terms(graphs.f), terms(graphs.L))]
        self.stationary = Kernel([x, u, graphs.lam, level, p], outputs)

    def _newton(self, face: tuple[int, ...], level: ca.SX) -> list[ca.SX]:
        """Newton's iterates for ∂(L + λ·f + μ·g)/∂u = 0 and g = 0 on these rows, with λ = (δV − L)/f."""
        graphs, mu = self.graphs, ca.SX.sym("mu", len(face))
        unknowns = ca.vertcat(graphs.u, mu)
        lagrangian = sum((mu[k] * graphs.g[c] for k, c in enumerate(face)), graphs.H)
        matrix, residual = ca.hessian(lagrangian, unknowns)
        if ca.sprank(matrix) < unknowns.numel():  # H is linear along this face, and least at its edge
            return []
        # Cofactors need no pivots, and do not mind the units.
        step = ca.Function(
            "step", [unknowns, graphs.lam, graphs.x, graphs.p], [unknowns - ca.inv_minor(matrix) @ residual]
        )
        z, lam, iterates = ca.vertcat(graphs.u, ca.SX.zeros(len(face))), graphs.lam, []
        for _ in range(_NEWTON_STEPS):
            z = step(z, lam, graphs.x, graphs.p)
            iterates.append(z[: graphs.m])
            lam = ca.substitute((level - graphs.L) / graphs.f, graphs.u, iterates[-1])
        return iterates


class Passage:
    """The search for the cheapest controls.

    A control's size is the largest of its `typical` values, one in each row, and of the change from the
    first row that gives the state `x` a further `speed`.
    """

    def __init__(self, compiled: PassageGraphs, p: Array, typical: Array, x: float, speed: float) -> None:
        self._compiled, self._p = compiled, p
        self._lower, self._upper = (column[0] for column in compiled.graphs.data(p)[2:4])
        self._size = np.abs(typical).max(axis=0)
        for j, unit in enumerate(np.eye(len(self._size))):
            rates = self.rates([x], self._clipped(typical[0] + np.outer(_CHANGES, unit)))[0]
            enough = np.abs(_CHANGES[np.abs(rates - self.rates([x], typical[0])[0]) >= speed])
            change = enough.min(initial=self._upper[j] - self._lower[j])
            self._size[j] = max(self._size[j], change if np.isfinite(change) else 0.0) or 1.0
        count = max(4, round(_SAMPLES ** (1 / len(self._size))))
        spread = np.outer([-1, 1], np.geomspace(1e-2, 1e2, count // 2)).ravel()
        axes = [
            np.linspace(lower, upper, count) if np.isfinite(upper - lower) else np.append(spread * size, 0)
            for lower, upper, size in zip(self._lower, self._upper, self._size, strict=True)
        ]
        self.samples = np.unique(self._clipped(np.vstack([typical, list(product(*axes))])), axis=0)
        self._steps = np.kron(np.diag(self._size), _STEPS[:, None])

    def _clipped(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self._lower), self._upper)

    def rates(self, x: Array | list[float], u: Array) -> Array:
        """f and L as two rows. L is NaN where a path constraint is broken."""
        return self._compiled.rates(x, u, self._p)[0].T

    def defined(self, points: Array) -> Mask:
        """Whether some sampled control is admissible at each of these states, with finite f and L."""
        return np.array([np.isfinite(self.rates([x], self.samples)).all(axis=0).any() for x in points])

    def cheapest(self, x: float, direction: int, level: float, guess: Array, atol: float) -> Array | None:
        """The controls of least price where δV = `level`; None if there is no price. `atol` is for H.

        Each round takes the best of the samples, of steps of all lengths along each control, and of Newton's
        iterates on each face of the limits. If a control that does not advance has L − δV < q·s·f, then its
        mixture with the best one stays put at a cost below δV.
        """
        u, price = guess, np.inf
        rate, cost = self.rates([x], u)[:, 0]
        for _ in range(_ROUNDS):
            iterates, terms = self._compiled.stationary([x], u, [(level - cost) / rate], [level], self._p)
            tried = self._clipped(np.vstack([iterates.reshape(-1, len(u)), u + self._steps, self.samples]))
            rates, costs = self.rates([x], tried)
            speeds, excess = direction * rates, costs - level
            prices = excess / speeds
            prices[~(np.isfinite(prices) & np.isfinite(speeds) & (speeds > 0))] = np.inf
            best = prices.argmin()
            if prices[best] == np.inf or np.any((speeds <= 0) & (excess < prices[best] * speeds)):
                return None
            gain = (price - prices[best]) * speeds[best]
            u, price, rate, cost = tried[best], prices[best], rates[best], costs[best]
            if gain <= atol + _ROUNDING * (terms[0] @ [abs(price), 1]):
                return u
            if np.any(np.abs(u) > _UNBOUNDED * self._size):
                break
        raise NoOptimum
