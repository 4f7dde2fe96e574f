"""The control law of one arc, derived symbolically from the constraints that are active on it.

With y = (x, λ) and w = (u, μ), Pontryagin's conditions on an arc are

    y' = (f, ρ·λ − ∂(H + μ·g)/∂x),   E(t, y, w) = (∂(H + μ·g)/∂u, g_active) = 0.

On a bang or interior arc, E determines w. On a singular or boundary arc it does not: some of its rows
hold no control or multiplier. Those rows are differentiated along the flow until they do, and what they
said before becomes a condition at the arc's entry. This one rule yields singular controls, boundary
controls and their multipliers, for any order and any mixture of them. A row e is replaced by e' + a·e rather
than e', so that a drift from e = 0 dies away (Baumgarte's stabilisation).

A `soft` constraint clips a smooth control. It is not part of the structure: its row of E is
max(g, −μ) = 0, and the solution decides where it binds.

Where no derivative determines a control, it is `chosen`: its row becomes ∂(H + μ·g)/∂u + σ·(u − ū) = 0, with
a small σ and a given polynomial ū(t). If the control is truly open, u = ū and the true row holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import casadi as ca
import numpy as np

from bolza.problem.coinciding_limits import TIE
from bolza.problem.compile import Array, Kernel, Matrix, finite_or_zero, jacobian
from bolza.problem.graphs import Graphs

MAX_DIFFERENTIATIONS = 4  # a second-order state constraint under a smooth control needs them all
SHAPE_DEGREE = 8  # of ū


class NoExtremal(Exception):
    """The indirect route has no solution with this structure. The message says why."""


class Undetermined(NoExtremal):
    """Some rows of E never come to determine an unknown. `controls` are those whose rows they are."""

    def __init__(self, controls: frozenset[int]) -> None:
        super().__init__("the conditions do not determine the control on one arc")
        self.controls = controls


@dataclass(frozen=True, eq=False)
class Reference:
    """A point on the arc, and the sizes of (t, y, w), at which ranks are judged."""

    point: Array
    sizes: Array
    constants: Array


class Law:
    """The graphs of one kind of arc. Its kernels take (t, y, w, constants).

    The constants are the parameters; the scales of g and of μ for `rows`; the rate a; for each chosen
    control, σ, two times and ū's Bernstein coefficients between them; and the smoothing ε. Where `smoothed`,
    max(g, −μ) = 0 is replaced by the barrier's −g·μ = ε.
    """

    def __init__(
        self,
        graphs: Graphs,
        hard: frozenset[int],
        soft: frozenset[int],
        smoothed: bool,
        chosen: frozenset[int],
    ) -> None:
        self.graphs, self.hard, self.rows, self.chosen = graphs, hard, sorted(hard | soft), sorted(chosen)
        self.soft = np.array([c in soft for c in self.rows], dtype=bool)
        mu, g_size, mu_size = (ca.SX.sym(name, len(self.rows)) for name in ("mu", "g_size", "mu_size"))
        smoothing, self._decay = ca.SX.sym("smoothing"), ca.SX.sym("decay")
        g = ca.vertcat(ca.SX(0, 1), *(graphs.g[c] for c in self.rows))
        self.t, self.y, self.w = graphs.t, ca.vertcat(graphs.x, graphs.lam), ca.vertcat(graphs.u, mu)
        choices = [ca.SX.sym("choice", SHAPE_DEGREE + 4) for _ in chosen]
        self.constants = ca.vertcat(graphs.p, g_size, mu_size, self._decay, *choices, smoothing)
        self.inputs = [self.t, self.y, self.w, self.constants]
        self.point = ca.vertcat(self.t, self.y, self.w)
        augmented = graphs.H + ca.dot(mu, g)
        self.F = ca.vertcat(graphs.f, graphs.discount * graphs.lam - ca.gradient(augmented, graphs.x))
        ties = [
            TIE * (1 + i) * (c in soft and graphs.constraints[c].kind == "path")
            for i, c in enumerate(self.rows)
        ]
        a, b = g / g_size - ca.DM(ties), -mu / mu_size
        self.binding = a - b  # positive where a soft constraint binds
        held = ca.SX(a)
        for i in np.flatnonzero(self.soft).tolist():
            # A state cannot move at once, so its constraint gives a little, as a penalty would.
            c = a[i] if graphs.mixed[self.rows[i]] else a[i] + smoothing * b[i]
            barrier = (c + b[i] + ca.sqrt((c - b[i]) ** 2 + 4 * smoothing)) / 2
            held[i] = barrier if smoothed else ca.if_else(a[i] >= b[i], a[i], b[i])
        self.E = ca.densify(ca.vertcat(ca.gradient(augmented, graphs.u), held))
        for j, choice in zip(self.chosen, choices, strict=True):
            pull, start, end, *shape = ca.vertsplit(choice)
            s, top = (self.t - start) / (end - start), SHAPE_DEGREE
            wanted = sum(c * comb(top, k) * s**k * (1 - s) ** (top - k) for k, c in enumerate(shape))
            self.E[j] += pull * (graphs.u[j] - wanted)
        self.entry = ca.SX(0, 1)
        self.differentiations = np.zeros(self.E.numel(), dtype=int)

    def reduce(self, reference: Reference, *, on_arc: bool) -> None:
        """Differentiate rows of E until ∂E/∂w is regular: near the reference, or even `on_arc`."""
        for _ in range(MAX_DIFFERENTIATIONS + 1):
            # A soft row only ever determines its own multiplier, so it has the first choice.
            order = np.argsort(
                self.differentiations - np.append(np.zeros(self.graphs.m), self.soft), kind="stable"
            )
            rows, columns = _pivots(self._significant_slopes(reference, on_arc=on_arc), order)
            rest = [i for i in range(self.E.numel()) if i not in rows]
            if not rest:
                return
            self.entry = ca.vertcat(self.entry, self.E[rest])
            rate = ca.jtimes(self.E, ca.vertcat(self.t, self.y), ca.vertcat(1, self.F))
            derivative = rate[rest] + self._decay * self.E[rest]
            if rows:  # the rows that do determine their unknowns give those unknowns' rates
                slopes = ca.jacobian(self.E, self.w)
                if slopes[rest, columns].nnz():
                    derivative -= ca.mtimes(
                        slopes[rest, columns], ca.solve(slopes[rows, columns], rate[rows])
                    )
            self.E[rest] = ca.densify(derivative)
            self.differentiations[rest] += 1
            for stale in ("_slopes", "_entry"):
                self.__dict__.pop(stale, None)
        raise Undetermined(frozenset(j for j in rest if j < self.graphs.m))

    def regular_on_arc(self, reference: Reference) -> bool:
        """Whether the law still determines every unknown where its entry conditions hold."""
        rows, _ = _pivots(self._significant_slopes(reference, on_arc=True), np.arange(self.E.numel()))
        return len(rows) == self.E.numel()

    @cached_property
    def _slopes(self) -> Kernel:
        return Kernel([self.point, self.constants], [jacobian(self.E, self.point)])

    @cached_property
    def _entry(self) -> Kernel:
        return Kernel([self.point, self.constants], [self.entry, jacobian(self.entry, self.y)])

    def _significant_slopes(self, reference: Reference, *, on_arc: bool) -> Array:
        """Scaled ∂E/∂w near the reference, with zero for entries that are only rounding.

        Terms that cancel leave noise, which changes wholly when the point moves by a millionth.
        """
        generator = np.random.default_rng(0)
        point, count = reference.point, len(reference.point)
        nearby = point * (1 + 1e-3 * generator.uniform(-1, 1, count))
        nearby += 1e-6 * reference.sizes * generator.uniform(0.5, 1, count)
        nearby[0] = point[0]
        soft = count - len(self.rows) + np.flatnonzero(self.soft)
        nearby[soft] = -10 * reference.sizes[soft]  # judge with soft constraints released
        centre = self._on_arc(nearby, reference) if on_arc and self.entry.numel() else nearby
        points = centre + 1e-7 * nearby * generator.uniform(-1, 1, (4, count))
        slopes = self._slopes(points, reference.constants)[0] * reference.sizes
        if not np.isfinite(slopes).all():
            raise NoExtremal("the control law is not defined along the direct solution")
        mean = np.abs(slopes.mean(axis=0))
        steady = (np.ptp(slopes, axis=0) < 1e-2 * mean) & (mean > 1e-14 * mean.max(axis=1, keepdims=True))
        return np.where(steady, slopes[0], 0.0)[:, count - self.w.numel() :]

    def _on_arc(self, point: Array, reference: Reference) -> Array:
        """The nearest point that meets the entry conditions so far, if Gauss–Newton finds one.

        A control's coefficient may vanish on the arc alone. Two singular controls meet so in each other's
        first derivative, through the bracket of their fields (Goh).
        """
        moved, y = point.copy(), slice(1, 1 + self.y.numel())
        sizes = np.maximum(np.abs(point), 1e-3 * reference.sizes)[y]
        for _ in range(10):
            values, slopes = (finite_or_zero(rows[0]) for rows in self._entry(moved, reference.constants))
            norms = np.linalg.norm(slopes * sizes, axis=1) + 1e-300
            step = np.linalg.lstsq(slopes * sizes / norms[:, None], values / norms, rcond=1e-8)[0]
            moved[y] -= sizes * step
            if np.abs(step).max() < 1e-12:
                return moved
        return point

    @cached_property
    def algebra(self) -> Kernel:
        """→ E, ∂E/∂w"""
        return Kernel(self.inputs, [self.E, jacobian(self.E, self.w)])

    @cached_property
    def flow(self) -> Kernel:
        """→ y', L in present value, and g − (−μ) in scaled terms"""
        return Kernel(self.inputs, [self.F, self.graphs.weight * self.graphs.L, self.binding])

    @cached_property
    def linearised(self) -> Kernel:
        """→ ∂y'/∂(t, y, w), ∂E/∂(t, y, w)"""
        both = ca.jacobian(ca.vertcat(self.F, self.E), self.point)
        return Kernel(self.inputs, [Matrix(both[: self.y.numel(), :]), Matrix(both[self.y.numel() :, :])])

    @cached_property
    def at_edge(self) -> ca.Function:
        """((t, y, w), constants) → H and the entry conditions, for use within other graphs."""
        return ca.Function("edge", [self.point, self.constants], [self.graphs.H, self.entry])


def _pivots(matrix: Array, order: Any) -> tuple[list[int], list[int]]:
    """Rows and columns of a largest regular submatrix, by elimination that takes rows in the given order."""
    work, rows, columns = matrix.copy(), [], []
    for i in order.tolist():
        if not work[i].any():
            continue
        j = int(np.argmax(np.abs(work[i])))
        rows.append(i)
        columns.append(j)
        update = np.outer(work[:, j] / work[i, j], work[i])
        work = np.where(np.abs(work - update) <= 1e-9 * np.abs(update), 0.0, work - update)
    return rows, columns
