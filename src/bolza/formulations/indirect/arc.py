"""Gauss collocation of state and costate on one arc, whose two end times are unknowns.

    Y_j = y_k + h·Σ_i A_ji·F(Y_i),      y_{k+1} = y_k + h·Σ_i b_i·F(Y_i)

The scheme is symmetric, so it treats the growing and the decaying half of a Hamiltonian flow alike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bolza.formulations.indirect.chain import Chain
from bolza.formulations.indirect.pointwise import Pointwise
from bolza.formulations.indirect.stages import LARGE, DenseStages, SparseStages
from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.curve import Curve, element_times
from bolza.problem.grading import rounded_size
from bolza.problem.scales import Scales, beyond_rounding
from bolza.problem.scheme import Scheme
from bolza.problem.structure import runs

_AT_ONCE = 200_000  # entries of the slopes
_GRAZE = 1e-9  # a soft constraint that binds or releases by less than this has not changed


@dataclass(frozen=True, eq=False)
class Arc:
    """An iterate. Rows of `y` and `w` hold the knots first, then the collocation points.

    `fractions` are the knots as shares of the way from `start` to `end`. An arc whose ends cannot move may
    pass breakpoints of the model, at the fractions `breaks`. Their rows hold the limit from the right.
    """

    rule: Pointwise
    scheme: Scheme
    start: float
    end: float
    fractions: Array
    y: Array
    near: Array  # where the search for w begins
    breaks: tuple[float, ...] = ()

    @staticmethod
    def positions(fractions: Array, scheme: Scheme) -> Array:
        return np.append(fractions, element_times(fractions, scheme.tau))

    @property
    def count(self) -> int:
        return len(self.fractions) - 1

    def time_at(self, positions: Array) -> Array:
        nudge = self.rule.system.nudge(self.end)
        return self.start + (self.end - self.start) * positions + np.where(positions < 1, nudge, -nudge)

    @cached_property
    def t(self) -> Array:
        return self.time_at(self.positions(self.fractions, self.scheme))

    @cached_property
    def h(self) -> Array:
        return np.diff(self.fractions) * (self.end - self.start)

    def inner(self, rows: Array) -> Array:
        """The rows that belong to collocation points, as [element, point, …]."""
        return rows[self.count + 1 :].reshape(self.count, self.scheme.degree, *rows.shape[1:])

    @cached_property
    def _solved(self) -> tuple[Array, bool]:
        w, settled = self.rule.solve(self.t, self.y, self.near)
        if not settled[: self.count + 1].all():  # the law can degenerate at an end, where a costate is zero
            nearest = Curve.through(self.fractions, self.scheme.tau, self.inner(w))(self.fractions)
            lost = np.flatnonzero(~settled[: self.count + 1])
            w[lost] = np.clip(nearest[lost], self.rule.lower, self.rule.upper)
        return w, bool(settled[self.count + 1 :].all())

    @property
    def w(self) -> Array:
        return self._solved[0]

    @property
    def settled(self) -> bool:
        return self._solved[1]

    @cached_property
    def flow(self) -> list[Array]:
        """y', L and the binding of each constraint."""
        return self.rule.flow(self.t, self.y, self.w)

    @cached_property
    def closing(self) -> tuple[Array, Array]:
        """w, and (y', L), at the end of each element."""
        ends = slice(1, self.count + 1)
        w, rates = self.w[ends].copy(), np.hstack(self.flow[:2])[ends]
        if self.breaks:
            k = np.searchsorted(self.fractions, self.breaks)
            t = self.t[k] - 2 * self.rule.system.nudge(self.end)
            w[k - 1] = self.rule.solve(t, self.y[k], self.inner(self.w)[k - 1, -1])[0]
            rates[k - 1] = np.hstack(self.rule.flow(t, self.y[k], w[k - 1])[:2])
        return w, rates

    @cached_property
    def residuals(self) -> tuple[Array, Array]:
        """Of the two collocation equations, scaled."""
        knots, moves = self.y[: self.count + 1], self.h[:, None, None] * self.inner(self.flow[0])
        stages = self.inner(self.y) - knots[:-1, None] - self.scheme.integration @ moves
        return stages / self.rule.y_size, (
            np.diff(knots, axis=0) - self.scheme.weights @ moves
        ) / self.rule.y_size

    @property
    def edges(self) -> Array:
        """(t, y, w) at the start and then at the end."""
        ends = [0, self.count]
        return np.hstack([self.t[ends, None], self.y[ends], self.w[ends]]).ravel()

    @property
    def running_cost(self) -> float:
        return float(self.h @ (self.inner(self.flow[1])[..., 0] @ self.scheme.weights))

    @cached_property
    def curve(self) -> Curve:
        """(y, w) as a function of the fraction."""
        rows = np.hstack([self.y, self.w])
        last = np.hstack([self.y[1 : self.count + 1], self.closing[0]])
        values = np.concatenate([rows[: self.count, None], self.inner(rows), last[:, None]], axis=1)
        return Curve.through(self.fractions, np.append(self.scheme.nodes, 1.0), values)

    def between(self, positions: Array) -> tuple[Array, Array]:
        """y, and a start for the search for w, anywhere on the arc."""
        y, w = np.hsplit(self.curve(positions, "right"), [self.y.shape[1]])
        return y, np.clip(w, self.rule.lower, self.rule.upper)

    def remeshed(self, fractions: Array) -> Arc:
        y, near = self.between(self.positions(fractions, self.scheme))
        return replace(self, fractions=fractions, y=y, near=near)

    def errors(self, scales: Scales) -> Array:
        """Each element's error, from the defect F(y) − y' at its ends, where nothing forces it to 0."""
        n, degree = self.rule.system.n, self.scheme.degree
        rates = np.hstack(self.flow[:2])
        at_knots = np.stack([rates[: self.count], self.closing[1]], axis=1)
        extrapolated = Curve.through(self.fractions, self.scheme.tau, self.inner(rates)).within(
            np.array([0.0, 1.0])
        )
        defect = np.nan_to_num(np.abs(extrapolated - at_knots), nan=0.0, posinf=0.0).max(axis=1)
        terms = rounded_size(self.inner(self.t), self.inner(self.flow[1])[..., 0])
        defect[:, -1] = beyond_rounding(defect[:, -1], terms)
        y = self.inner(self.y)
        size = np.tile(np.append(self.rule.y_size, scales.cost), (self.count, 1))
        size[:, :n] = scales.local(y[..., :n], y[..., n:]).max(axis=1)
        middle = [self.inner(rows)[:, degree // 2] for rows in (self.t, self.y, self.w)]
        stiffness = np.abs(np.diagonal(self.rule.slopes(*middle)[0][..., 1:], axis1=1, axis2=2))
        share = 0.3 / (2 * degree + 1) * np.abs(self.h)[:, None]  # max |∫P_s| over an element
        defect[:, :-1] /= 1 + share * stiffness
        errors: Array = (share * defect / size).max(axis=1)
        return errors

    def bindings(self) -> list[tuple[int, float, float]]:
        """(row of g, from, to), in fractions, for each stretch on which a soft constraint binds."""
        positions = self.positions(self.fractions, self.scheme)
        order = np.argsort(positions)
        rows: list[int] = []
        brackets = []  # (column, left, right) about the start and about the end of each stretch
        for column in np.flatnonzero(self.rule.law.soft):
            binding = self.flow[2][order, column]
            clear = np.abs(binding) > _GRAZE
            places, signs = positions[order][clear], binding[clear] > 0
            lefts, rights = np.concatenate([[0], places[:-1], [1]]), np.concatenate([[0], places[1:], [1]])
            for binds, first, last in runs(signs) if signs.any() else []:
                if binds:
                    rows.append(self.rule.rows[column])
                    brackets += [(column, lefts[index], rights[index]) for index in (first, last)]
        if not rows:
            return []
        ends = self._crossings(np.array(brackets)).tolist()
        return list(zip(rows, ends[::2], ends[1::2], strict=True))

    def _crossings(self, brackets: Array) -> Array:
        """The root in each (column, left, right). The function has a kink or a jump there, so the bracket
        is divided twice, and then a secant is drawn through two points on one side.
        """
        roots, wide = brackets[:, 1].copy(), brackets[:, 1] < brackets[:, 2]
        if not wide.any():
            return roots
        columns, left, right = brackets[wide, 0].astype(int), brackets[wide, 1], brackets[wide, 2]
        each = np.arange(len(columns))
        for _ in range(2):
            grid = np.linspace(left, right, 25, axis=1)
            t, (y, near) = self.time_at(grid.ravel()), self.between(grid.ravel())
            values = self.rule.flow(t, y, self.rule.solve(t, y, near)[0])[2]
            values = values.reshape(*grid.shape, -1)[each, :, columns]
            changed = (values > 0) != (values[:, :1] > 0)
            changed[:, -1] = True
            after = np.argmax(changed, axis=1)
            left, right = grid[each, after - 1], grid[each, after]
        first = np.where(after > 1, after - 2, after)
        a, b = values[each, first], values[each, first + 1]
        secant = grid[each, first] + (right - left) * np.divide(a, a - b, out=np.ones_like(a), where=a != b)
        roots[wide] = np.where(np.isin(right, self.breaks), right, np.clip(secant, left, right))
        return roots


class Linearisation:
    """Newton's equations on an arc, in scaled terms, with everything inside the arc eliminated.

    What is left is `chain.relation` between the steps of y at the two ends and of θ = (start, end)/span.
    """

    def __init__(self, arc: Arc, span: float) -> None:
        scheme, size, count = arc.scheme, arc.rule.y_size, arc.count
        s, d = scheme.degree, len(size)
        # d(t, y, w)/d(t, y) at each end
        follows = arc.rule.slopes(*(rows[[0, count]] for rows in (arc.t, arc.y, arc.w)))[1]
        self.edges = [np.vstack([np.eye(1 + d), finite_or_zero(own)]) for own in follows]
        in_time = np.empty((count, s, d, 1))

        def in_y(some: slice) -> Array:
            t, y, w = (rows[count + 1 :][s * some.start : s * some.stop] for rows in (arc.t, arc.y, arc.w))
            slopes = arc.rule.slopes(t, y, w)[0].reshape(-1, s, d, 1 + d)
            slopes *= arc.h[some, None, None, None] * (np.append(span, size) / size[:, None])
            in_time[some] = slopes[..., :1]
            return slopes[..., 1:]

        step = max(1, _AT_ONCE // (s * d * d))
        parts = (in_y(slice(first, first + step)) for first in range(0, count, step))
        self._stages = (SparseStages if d > LARGE else DenseStages)(scheme, parts)
        position = element_times(arc.fractions, scheme.tau)[..., None, None]
        stretch = (arc.inner(arc.flow[0]) / size * np.diff(arc.fractions)[:, None, None] * span)[..., None]
        in_theta = np.concatenate([in_time * (1 - position) - stretch, in_time * position + stretch], axis=3)
        self._by_theta = (scheme.integration @ in_theta.reshape(count, s, -1)).reshape(in_theta.shape)
        forcing = np.tensordot(scheme.weights, in_theta, (0, 1)) + self._stages.solve(self._by_theta)[1]
        self.chain = Chain(self._stages.transition, forcing)

    def reduce(self, arc: Arc) -> tuple[Array, tuple[Array, list[Array]]]:
        """The relation's right-hand side for an iterate's residuals, and what `expand` needs."""
        stages, knots = arc.residuals
        right, kept = self.chain.reduce(self._stages.solve(-stages[..., None])[1][..., 0] - knots)
        return right, (stages, kept)

    def expand(self, saved: tuple[Array, list[Array]], first: Array, last: Array, theta: Array) -> Array:
        """The step of every row of y."""
        knots = self.chain.expand(saved[1], first, last, theta)
        stages = self._stages.solve((knots[:-1, None] + self._by_theta @ theta - saved[0])[..., None])[0]
        return np.vstack([knots, stages.reshape(-1, len(first))])
