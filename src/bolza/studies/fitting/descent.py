"""Levenberg and Marquardt's method on a programme whose differential equations may give way.

It minimises      F = |r|² + ρ·T·∫ |(x' − f)/size|² dt,

where r are the residuals, scaled so that |r| = 1 if each is as large as its value, and T is the time span.
The states then follow the data, and heed the equations only over spans of about T·√ρ. So a model whose
oscillation is out of step is still drawn towards the right values, as in Ramsay, Hooker, Campbell and Cao,
"Parameter estimation for differential equations: a generalized smoothing approach". At ρ = EXACT it is the
least-squares problem itself. Each step eliminates v by one sparse factorisation, so its work is linear in the
number of observations.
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
_CORRECTIONS = 8
_DAMPING = (1e-12, 1e8)  # the least and the most, relative to F
_ROUNDING = 1e-24  # in F


class NoDescent(Exception):
    """The model or its derivatives have no value at a point, or its equations are singular there."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    """`typical` is the size of each unknown. One that is `signed` keeps its sign."""

    observed: Array
    lower: Array
    upper: Array
    typical: Array
    signed: Mask | bool = False
    rho: float = EXACT
    tol: float = 1e-9  # of F, for what the next step would gain
    iterations: int = 100

    def holding(self, index: int | Mask, theta: Array) -> Goal:
        """With some unknowns fixed at their values in theta."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = theta[index]
        return replace(self, lower=lower, upper=upper)


class Linearised:
    """F near a point, with the best change of v for each change of θ. Both are relative to their sizes."""

    def __init__(self, point: Point, goal: Goal) -> None:
        programme, squares, count = point.programme, point.programme.squares, len(point.v)
        self.point, self.goal, theta = point, goal, point.theta
        # Rates and capacities are wrong by factors, and trade against each other as products.
        self.by_factors = (np.abs(theta) > _SMALL * goal.typical) | (goal.signed & (theta != 0))
        self.unit = np.where(self.by_factors, theta, goal.typical)
        of_model, of_equations = programme.slopes(point)
        sizes = sparse.diags(np.append(point.sizes, self.unit))
        self._per_residual = 1 / (squares.sigma * np.sqrt(squares.magnitude))
        of_equations = of_equations @ sizes
        self._per_row = 1 / np.asarray(abs(of_equations[:, :count]).sum(axis=1)).ravel()
        scheme, h = programme.transcription.mesh.scheme, np.diff(programme.knots)
        stiffness = np.outer(h.sum() / h, scheme.weights * np.abs(scheme.differentiation).sum(axis=1) ** 2)
        self._give = np.full(len(self._per_row), 1 / (max(goal.rho, EXACT) * len(h)))
        self._give[programme.defects] = 1 / (goal.rho * np.minimum(stiffness, 1e4 * len(h))[..., None])
        residuals = (sparse.diags(self._per_residual) @ of_model @ sizes).tocsc()
        equations = (sparse.diags(self._per_row) @ of_equations).tocsc()
        self._r_v, self._r_theta = residuals[:, :count], residuals[:, count:].toarray()
        self._c_v, self._c_theta = equations[:, :count], equations[:, count:].toarray()
        self.value = self.merit(point)
        if not np.isfinite([self.value, residuals.data.sum(), equations.data.sum()]).all():
            raise NoDescent

    def _parts(self, point: Point) -> tuple[Array, Array]:
        return (point.model - self.goal.observed) * self._per_residual, point.equations * self._per_row

    def merit(self, point: Point) -> float:
        r, c = self._parts(point)
        return float(r @ r + c**2 @ (1 / self._give))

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
        r_v, give, drag = near._r_v, near._give, self.damping / count
        blocks = [
            [r_v.T @ r_v + drag * sparse.identity(count), near._c_v.T],
            [near._c_v, sparse.diags(-give)],
        ]
        try:
            self._factors = splu(sparse.bmat(blocks, format="csc"))
        except RuntimeError:
            raise NoDescent from None
        r, c = near._parts(near.point)
        r, c = np.column_stack([r, near._r_theta]), np.column_stack([c, near._c_theta])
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

    @property
    def gain(self) -> float:
        """What F should fall by."""
        return self.near.value - float(np.sum((self.left @ np.append(1.0, self.change)) ** 2))

    def taken(self) -> Point:
        """The equations curve, so the same factors bring them back to what the step expected of them."""
        near, point, both = self.near, self.near.point, np.append(1.0, self.change)
        v, expected = point.v + point.sizes * (self.moves @ both), near._give * (self._pulls @ both)
        positive = np.append(point.programme.positive, False)[point.programme.kinds] & (near.goal.rho < EXACT)
        floor = np.where(
            positive, np.minimum(0.1 * point.v, point.v) - 1e-3 * (point.sizes - np.abs(point.v)), -np.inf
        )
        best, least = point, np.inf
        for _ in range(_CORRECTIONS):
            trial = Point(point.programme, v := np.maximum(v, floor), near.after(self.change))
            astray = trial.equations * near._per_row - expected
            if not (miss := astray**2 @ (1 / near._give)) < 0.8 * least:
                break
            best, least = trial, miss
            if miss < 1e-3 * abs(self.gain):
                break
            v = v - point.sizes * self._factors.solve(np.append(0 * v, astray))[: len(v)]
        return best


def descend(point: Point, goal: Goal, budget: Budget, damping: float = 1e-2) -> tuple[Point, bool]:
    """Where the steps end, and whether that is a least of F."""
    near = Linearised(point, goal)
    for _ in range(goal.iterations):
        budget.pay(price(len(point.v), point.programme.system.n))
        step = Step(near, damping)
        settled = step.gain < goal.tol * near.value + _ROUNDING
        if settled and damping < 1e-5:
            return point, True
        trial = step.taken()
        ratio = (near.value - near.merit(trial)) / max(step.gain, _ROUNDING)
        try:
            if ratio > 0:
                near, point = Linearised(trial, goal), trial
        except NoDescent:
            ratio = 0.0
        if settled and not ratio > 0.25:
            return point, damping < 1e3
        damping *= 0.1 if ratio > 0.75 else 1.0 if ratio > 0.25 else 3.0 if ratio > 0 else 10.0
        if (damping := max(damping, _DAMPING[0] if ratio > 0 else 1e-5)) > _DAMPING[1]:
            break
    return point, False


def price(variables: int, states: int) -> float:
    """Of one step, in the units of `Budget`. The unknowns count among the states."""
    return 4e-3 + 2e-7 * variables * (20 + states)
