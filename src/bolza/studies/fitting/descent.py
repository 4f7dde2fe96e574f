"""Levenberg and Marquardt's method on a programme whose differential equations may give way.

It minimises      F = |r|² + ρ·T·∫ |(x' − f)/size|² dt,

where r are the residuals, scaled so that |r| = 1 if each is as large as its value, and T is the time span.
The states then follow the data, and heed the equations only over spans of about T·√ρ. So a model whose
oscillation is out of step is still drawn towards the right values. At ρ = EXACT it is the least-squares
problem itself. Each step eliminates v by one sparse factorisation, so its work is linear in the number of
observations.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

from bolza.formulations.budget import Budget
from bolza.problem.compile import Array, Mask
from bolza.studies.fitting.programme import Point

EXACT = 1e10  # the equations then give way by about 1e-10 of the residuals, and rounding is still unseen
_STRIDE = 1.5  # of a logarithm, in one step
_SMALL = 1e-2  # of its typical size: below this, a value may pass through zero
_STIFFEST = 1e4  # times an even element's: the weight of a very short one would magnify its rounding
_CORRECTIONS, _RESTORATIONS = 14, 3  # of one step: with its own factors, and with fresh ones
_LEAST, _SLIGHT, _STUCK = 1e-12, 1e-6, 1e3  # dampings, relative to F
_ROUNDING = 1e-12  # in a residual


class NoDescent(Exception):
    """The model or its derivatives have no value at a point, or its equations are singular there."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    """`typical` is the size of each unknown. Where they are `signed`, they keep their signs."""

    observed: Array
    lower: Array
    upper: Array
    typical: Array
    signed: bool = False
    rho: float = EXACT
    tol: float = 1e-9  # of F, for what the next step would gain
    iterations: int = 100

    def holding(self, theta: Array, index: int | Mask | slice = slice(None)) -> Goal:
        """With these unknowns, or all, fixed at their values in theta."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = theta[index]
        return replace(self, lower=lower, upper=upper)


class Penalty:
    """How each equation is measured, and how far it may give way. It stays the same through a descent.

    An equation is relative to the sizes of its terms. One that gives way is relative to its state alone,
    or a descent could shrink its defect by making a hidden state small, or two opposite rates large.
    """

    def __init__(self, point: Point, rho: float, of_equations: Any) -> None:
        programme, self.floors = point.programme, point.floors
        scheme, h = programme.transcription.mesh.scheme, np.diff(programme.knots)
        self._norms = np.asarray(abs(of_equations[:, : len(point.v)]) @ point.sizes)
        self.give = np.full(len(self._norms), 1 / (max(rho, EXACT) * len(h)))
        rows, own = programme.defects, programme.defect_states
        terms = np.abs(scheme.differentiation).sum(axis=1)
        stiffness = np.minimum(np.outer(h.sum() / h, scheme.weights * terms**2), _STIFFEST * len(h))
        self.give[rows] = 1 / (rho * stiffness[..., None])
        self.relative = programme.is_positive & (rho < EXACT)
        if rho < EXACT:
            decay = -np.asarray(of_equations[rows.ravel(), own.ravel()]).reshape(rows.shape)
            sizes = np.where(self.relative[own], 1.0, point.sizes[own])
            self._norms[rows] = np.maximum(decay, terms[:, None]) * sizes
        self.rows, self.own = rows[self.relative[own]], own[self.relative[own]]

    def weights(self, point: Point) -> Array:
        weights = 1 / self._norms
        weights[self.rows] /= np.abs(point.v[self.own]) + self.floors[self.own]
        return weights


class Linearised:
    """F near a point. Changes of v and of θ are relative to their `sizes` and their `unit`."""

    def __init__(self, point: Point, goal: Goal, penalty: Penalty | None = None) -> None:
        programme, squares, count = point.programme, point.programme.squares, len(point.v)
        self.point, self.goal, theta = point, goal, point.theta
        # Rates and capacities are wrong by factors, and trade against each other as products.
        self.by_factors = (np.abs(theta) > _SMALL * goal.typical) | ((theta != 0) & goal.signed)
        self.unit = np.where(self.by_factors, theta, goal.typical)
        of_model, of_equations = programme.slopes(point)
        self.penalty = penalty = penalty or Penalty(point, goal.rho, of_equations)
        self.sizes = np.abs(point.v) + penalty.floors
        if len(rows := penalty.rows):
            shrinking = (np.sign(point.v) / self.sizes)[penalty.own] * point.equations[rows]
            of_equations -= sparse.csr_matrix((shrinking, (rows, penalty.own)), shape=of_equations.shape)
        self._per_residual = 1 / (squares.sigma * np.sqrt(squares.magnitude))
        sizes = np.append(self.sizes, self.unit)
        residuals = _scaled(of_model, self._per_residual, sizes)
        equations = _scaled(of_equations, penalty.weights(point), sizes)
        self.r_v, self.r_theta = residuals[:, :count], residuals[:, count:].toarray()
        self.c_v, self.c_theta = equations[:, :count], equations[:, count:].toarray()
        self.value = self.merit(point)
        if not np.isfinite([self.value, residuals.data.sum(), equations.data.sum()]).all():
            raise NoDescent

    def residuals(self, point: Point) -> Array:
        return np.asarray((point.model - self.goal.observed) * self._per_residual)

    def equations(self, point: Point) -> Array:
        return point.equations * self.penalty.weights(point)

    def merit(self, point: Point) -> float:
        return float(
            np.sum(self.residuals(point) ** 2) + np.sum(self.equations(point) ** 2 / self.penalty.give)
        )

    def states_after(self, change: Array) -> Array:
        """A positive state moves by factors too, until it is near its floor."""
        by_factors = self.point.programme.is_positive & (self.point.v > 0)
        return self.point.v + self.sizes * np.where(by_factors, np.expm1(np.minimum(change, 10.0)), change)

    def step_to(self, theta: Array) -> Array:
        """The relative change that gives these values. One that would take a factor of zero has no end."""
        ratio = np.maximum(theta / np.where(self.by_factors, self.unit, 1.0), 0.0)
        ratio = np.where(self.by_factors, np.log(ratio), (theta - self.point.theta) / self.unit)
        return np.asarray(ratio)

    def after(self, step: Array) -> Array:
        theta = np.where(self.by_factors, self.unit * np.exp(step), self.point.theta + self.unit * step)
        return np.clip(theta, self.goal.lower, self.goal.upper)


class Step:
    """The step of a linearised F at one damping."""

    def __init__(self, near: Linearised, damping: float) -> None:
        self.near, self.damping, count = near, damping * near.value, len(near.point.v)
        r_v, give, drag = near.r_v, near.penalty.give, self.damping / count
        blocks = [
            [r_v.T @ r_v + drag * sparse.identity(count), near.c_v.T],
            [near.c_v, sparse.diags(-give)],
        ]
        try:
            self._factors = splu(sparse.bmat(blocks, format="csc"))
        except RuntimeError:
            raise NoDescent from None
        r, c = near.residuals(near.point), near.equations(near.point)
        r, c = np.column_stack([r, near.r_theta]), np.column_stack([c, near.c_theta])
        # The first column is for θ as it is, and each other for the change of one unknown.
        self.moves, self._pulls = np.split(self._factors.solve(-np.vstack([r_v.T @ r, c])), [count])
        self.residuals = r + r_v @ self.moves
        self.left = np.vstack([self.residuals, np.sqrt(give)[:, None] * self._pulls])
        self._terms = np.vstack([self.left, np.sqrt(drag) * self.moves])
        if not np.isfinite(self._terms).all():
            raise NoDescent

    @cached_property
    def change(self) -> Array:
        """Of θ, within its bounds."""
        near, p = self.near, len(self.near.unit)
        low, high = np.sort([near.step_to(near.goal.lower), near.step_to(near.goal.upper)], axis=0)
        reach = np.where(near.by_factors, _STRIDE, np.inf)
        low, high = np.minimum(np.maximum(low, -reach), high), np.maximum(np.minimum(high, reach), low)
        change, free = np.clip(0.0, low, high), high - low > 1e-14
        damped = np.vstack([self._terms, np.sqrt(self.damping) * np.eye(p, p + 1, 1)])
        if free.any():
            rest = damped[:, 0] + damped[:, 1:][:, ~free] @ change[~free]
            small: Any = np.linalg.qr(np.column_stack([damped[:, 1:][:, free], rest]), mode="r")
            small /= np.abs(small[:, -1]).max() or 1.0
            found = lsq_linear(
                small[:, :-1], -small[:, -1], (low[free], high[free]), method="bvls", tol=1e-14
            )
            change[free] = found.x
        return np.asarray(change)

    @cached_property
    def gain(self) -> float:
        """What F should fall by."""
        return self.near.value - float(np.sum((self.left @ np.append(1.0, self.change)) ** 2))

    def taken(self) -> Point:
        """The equations curve, so the same factors bring them back to what the step expected of them."""
        near, both, give = self.near, np.append(1.0, self.change), self.near.penalty.give
        move, expected, theta = self.moves @ both, give * (self._pulls @ both), near.after(self.change)
        best, least = near.point, np.inf
        for _ in range(_CORRECTIONS):
            trial = Point(best.programme, near.states_after(move), theta)
            astray = near.equations(trial) - expected
            if not (miss := np.sum(astray**2 / give)) < 0.8 * least:
                break
            best, least = trial, miss
            if miss < 1e-3 * abs(self.gain):
                break
            move = move - self._factors.solve(np.append(0 * move, astray))[: len(move)]
        return best


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    scaled = matrix.tocsc()
    scaled.data = scaled.data * rows[scaled.indices] * np.repeat(columns, np.diff(scaled.indptr))
    return scaled


def descend(point: Point, goal: Goal, budget: Budget, damping: float = 1e-2) -> tuple[Point, bool]:
    """Where the steps end, and whether that is a least of F."""
    near, growth, checked = Linearised(point, goal), 3.0, False
    for _ in range(goal.iterations):
        budget.pay(price(len(point.v), point.programme.system.n))
        step = Step(near, damping)
        unseen = _ROUNDING * (near.value**0.5 + 1e3 * _ROUNDING)
        if step.gain < goal.tol * near.value + unseen:  # unless it is the damping that holds it back
            if damping <= _SLIGHT or checked:
                return point, damping < _STUCK
            damping, checked = _SLIGHT, True
            continue
        trial = _restored(step, damping, budget)
        ratio = (near.value - near.merit(trial)) / step.gain
        try:
            if ratio > 0:
                near, point = Linearised(trial, goal, near.penalty), trial
                checked &= damping > _SLIGHT
        except NoDescent:
            ratio = 0.0
        if ratio > 0:
            damping, growth = max(damping * max(0.15, 1 - (2 * ratio - 1) ** 3), _LEAST), 3.0
        else:
            damping, growth = max(damping * growth, 10 * _SLIGHT), min(2 * growth, 30.0)
    return point, False


def _restored(step: Step, damping: float, budget: Budget) -> Point:
    """Where a step fits the data better but its corrections fell short, fresh factors mend the equations."""
    near, trial = step.near, step.taken()
    for _ in range(_RESTORATIONS):
        wanted = near.value - step.gain / 2
        if (
            trial is near.point
            or near.merit(trial) < wanted
            or not np.sum(near.residuals(trial) ** 2) < near.value
        ):
            break
        budget.pay(price(len(trial.v), trial.programme.system.n))
        held = near.goal.holding(trial.theta)
        try:
            mended = Step(
                Linearised(trial, held, near.penalty), damping * near.value / near.merit(trial)
            ).taken()
        except NoDescent:
            break
        if not near.merit(mended) < 0.99 * near.merit(trial):
            return min(mended, trial, key=near.merit)
        trial = mended
    return trial


def price(variables: int, states: int) -> float:
    """Of one step, in the units of `Budget`. The unknowns count among the states."""
    return 4e-3 + 2e-7 * variables * (20 + states)
