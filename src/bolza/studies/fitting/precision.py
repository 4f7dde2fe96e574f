"""What the residuals' slopes J at the optimum say: standard errors, and the values that cannot be told apart.

    covariance = s²·(JᵀJ)⁺,      s² = (sum of squares)/(n − rank J).

J comes from the linearised programme, and not from a simulation of the variations, which an unstable system
would swamp.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.studies.fitting.descent import Goal, Linearised, Step
from bolza.studies.fitting.programme import Point

LEVEL = 0.95
# A singular value of J with columns of unit length. The mesh's error leaves about 1e-8 where it is zero.
_FLAT = 1e-6
_NO_EFFECT = 1e-3  # of the data's size, for a change by a value's own size: a column is magnified no further
_RIGID = 1e14  # ρ


class Precision:
    """`groups` are the sets of unknowns that can move together without changing the fit.

    `rough` is the same point on a mesh that is fine enough for further descents.
    """

    def __init__(self, point: Point, goal: Goal, rough: Point) -> None:
        squares = point.programme.squares
        self.point, self.rough, self.squares = point, rough, point.squares()
        near = Linearised(point, replace(goal, rho=_RIGID))
        self._step, self._unit = Step(near, 0.0), near.unit
        slopes = self._step.left[:, 1:]
        lengths = np.maximum(np.linalg.norm(slopes, axis=0), _NO_EFFECT)
        _, values, axes = np.linalg.svd(np.linalg.qr(slopes / lengths, mode="r"))
        flat = values < _FLAT
        # The error of a flat direction is about its own singular value over the next.
        blur = max(1e-4, 30 * values[flat].max(initial=0.0) / values[~flat].min(initial=1.0))
        share = np.abs(axes[flat].T @ axes[flat])
        self.flat = np.diag(share) > min(blur**2, 0.1 / len(values))
        count, labels = connected_components(np.outer(self.flat, self.flat) & (share > min(blur, 0.01) ** 2))
        self.groups = [
            own.tolist() for k in range(count) if (own := np.flatnonzero(self.flat & (labels == k))).size
        ]
        self.freedom = len(squares.observed) - int(np.sum(~flat))
        self.variance = self.squares / self.freedom
        # θ = estimate + root·z, for errors of unit size and z with a standard normal law.
        self.root: Array = (self._unit / lengths)[:, None] * axes[~flat].T / values[~flat]
        self.root /= np.sqrt(squares.magnitude)

    @cached_property
    def quantile(self) -> float:
        """Of Student's t, for a two-sided interval."""
        return float(stdtrit(self.freedom, (1 + LEVEL) / 2))

    @property
    def threshold(self) -> float:
        """The sum of squares at the ends of a profile interval: SSR·(1 + F(1, n − p)/(n − p))."""
        return self.squares + self.variance * self.quantile**2

    @property
    def errors(self) -> Array:
        """They mean nothing where an unknown is `flat`."""
        return np.asarray(np.sqrt(self.variance) * np.linalg.norm(self.root, axis=1))

    @property
    def correlations(self) -> Array:
        rows = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        return np.clip(rows @ rows.T, -1, 1)

    def moved(self, z: Array) -> Point:
        """The point that the linearised model gives for θ = estimate + root·z."""
        point, change = self.point, self.root @ z
        v = point.v + point.sizes * (self._step.moves[:, 1:] @ (change / self._unit))
        return Point(point.programme, v, point.theta + change)

    def variations(self) -> list[Curve]:
        """The change of all states for each entry of z, at the errors' estimated size."""
        point, axes = self.point, np.eye(self.root.shape[1])
        return [
            point.programme.as_curve(np.sqrt(self.variance) * (self.moved(z).both - point.both)) for z in axes
        ]

    def coordinates(self, residuals: Array) -> Array:
        """The z to which the linearised model is drawn by a change of the data, in units of each σ."""
        size = np.sqrt(self.point.programme.squares.magnitude)
        return np.asarray(size * residuals @ self._step.residuals[:, 1:] @ (self.root / self._unit[:, None]))
