"""The equations of rest, f(x) = 0 with each conserved total at its initial value, and Newton's method.

Every test here is relative to the terms of the equation itself, so the units of the states do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bolza.analysis.field import Field, Mask
from bolza.problem.compile import Array

BALANCED = 1e-12  # a rate this small beside its gross flow is zero
SAME = 1e-7  # points that agree this closely are one
_ITERATIONS = 80  # a triple root gains only a third of a digit in two
_HALVINGS = 12
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Root:
    """An equilibrium and how far off it may be. With a `dimension`, it is one point of a continuum."""

    point: Array
    error: Array
    closed_forms: tuple[str, ...] = ()
    dimension: int = 0
    family: str = ""

    def matches(self, other: Root) -> bool:
        allowed = SAME * np.abs(self.point) + 10 * (self.error + other.error)
        return bool((np.abs(self.point - other.point) <= allowed).all())


class Balance:
    def __init__(self, field: Field, laws: Array) -> None:
        self.field, self.laws = field, laws

    def equations(self, points: Array, per_capita: Mask | None = None) -> tuple[Array, Array, Array]:
        """Residuals, their Jacobians, and the size of their terms.

        Where `per_capita` is set, x·g(x) = 0 is replaced by g(x) = 0, or by x = 0 if x is zero already.
        That keeps Newton's method on one face of the orthant, and lets branches cross without a singularity.
        """
        f, slopes, gross = self.field.linearise(points)
        slopes[~np.isfinite(slopes) & (points == 0)[:, None, :]] = 0.0  # such as √x at 0
        if per_capita is not None:
            divisor = np.where(per_capita & (points != 0), points, 1.0)
            f, gross = f / divisor, gross / np.abs(divisor)
            diagonal = np.arange(self.field.n)
            slopes[:, diagonal, diagonal] -= np.where(per_capita, f, 0.0)
            slopes /= divisor[:, :, None]
            slopes = np.where((per_capita & (points == 0))[:, :, None], np.eye(self.field.n), slopes)
        laws = np.broadcast_to(self.laws, (len(points), *self.laws.shape))
        residual = np.hstack([f, (points - self.field.start) @ self.laws.T])
        slopes = np.concatenate([slopes, laws], axis=1)
        gross = np.hstack([gross, np.abs(points) @ np.abs(self.laws).T])
        return residual, slopes, gross + np.einsum("kij,kj->ki", np.abs(slopes), np.abs(points))

    def holds(self, points: Array) -> Mask:
        residual, _, size = self.equations(points)
        return np.asarray((np.isfinite(size) & (np.abs(residual) <= BALANCED * size)).all(axis=1))

    def equilibrated(self, points: Array, slopes: Array, size: Array) -> tuple[Array, Array, Array]:
        """The Jacobians with rows and columns of order 1; the row divisors; the column factors."""
        columns = np.abs(points) + self.field.scale
        scaled = slopes * columns[:, None, :]
        rows = np.abs(scaled).sum(axis=2) + size
        rows[rows == 0] = 1.0
        return np.nan_to_num(scaled / rows[:, :, None], posinf=0.0, neginf=0.0), rows, columns

    def _inverse(self, points: Array, slopes: Array, size: Array) -> Array:
        scaled, rows, columns = self.equilibrated(points, slopes, size)
        inverse: Array = np.linalg.pinv(scaled, 1e-15) * columns[:, :, None] / rows[:, None, :]
        return inverse

    def solve(self, starts: Array, per_capita: Mask | None = None) -> list[Root | None]:
        """Damped Newton's method from every start at once; None where it finds no equilibrium."""
        points = starts.copy()
        deflate = np.broadcast_to(False if per_capita is None else per_capita, points.shape)
        active = np.arange(len(points))
        for _ in range(_ITERATIONS):
            if active.size:
                points[active], moving = self._step(points[active], deflate[active])
                active = active[moving]
        residual, slopes, size = self.equations(points)
        noise = np.abs(residual) + _EPSILON * size
        error = np.einsum("kij,kj->ki", np.abs(self._inverse(points, slopes, size)), noise)
        # A coordinate that tends to zero balances nothing until it is exactly zero.
        cleaned = np.where(np.abs(points) <= 10 * error + 1e-24 * self.field.scale, 0.0, points)
        points = np.where(self.holds(cleaned)[:, None], cleaned, points)
        error = np.where(points == 0, 0.0, np.minimum(error, 1e-3 * np.abs(points)))
        return [
            Root(x, e) if good else None for x, e, good in zip(points, error, self.holds(points), strict=True)
        ]

    def _step(self, points: Array, per_capita: Mask) -> tuple[Array, Mask]:
        """One step, halved until the next would be shorter (Deuflhard's natural monotonicity)."""
        residual, slopes, size = self.equations(points, per_capita)
        inverse = self._inverse(points, slopes, size)
        step = -np.einsum("kij,kj->ki", inverse, residual)
        step[per_capita & (points == 0)] = 0.0
        units = np.abs(points) + self.field.scale
        length = np.linalg.norm(step / units, axis=1)
        waiting = np.flatnonzero(np.isfinite(length) & (length > 0))
        moved, moving = points.copy(), np.zeros(len(points), dtype=bool)
        for halving in range(_HALVINGS):
            trial = points[waiting] + step[waiting] / 2**halving
            after = np.einsum("kij,kj->ki", inverse[waiting], self.equations(trial, per_capita[waiting])[0])
            better = np.linalg.norm(after / units[waiting], axis=1) < length[waiting]
            moved[waiting[better]], moving[waiting[better]] = trial[better], True
            waiting = waiting[~better & (length[waiting] > 1e-14)]
            if not waiting.size:
                break
        unsettled = (np.abs(step) > 1e-14 * np.abs(moved) + 1e-26 * self.field.scale).any(axis=1)
        return moved, moving & unsettled & (np.abs(moved) < 1e30 * self.field.scale).all(axis=1)
