"""Newton's equations of a programme in time, by a banded Cholesky factorisation.

    (H + D)·dw + Jᵀ·dy = −stationary,      J·dw − δ·dy = −residuals

With dy eliminated, the matrix is H + D + JᵀJ/δ. For a small δ, it is positive definite just where H + D is so
along the constraints, so the factorisation also tests the inertia. It is banded but for the few variables
that act at all times, such as a free horizon. Those form a border.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dposv

from bolza.formulations.direct.assembly import Assembly, Terms
from bolza.problem.compile import Array

_GIVE = 1e-7  # δ. Its inverse magnifies rounding, so this serves rough solves alone
_MOST_TERMS = 4_000_000  # of JᵀJ; five times as many may lie in the band
_BORDER = 20  # variables that it may have beyond twice the width of the band
_EVERYWHERE = 6  # times the usual rows or reach, and a tenth of all, put a variable in the border


class TooDense(Exception):
    """A general sparse solver would do better."""


def _in_time(stages: Array, i: Any, j: Any, wide: Any) -> Any:
    """The variables in order. One with no stage of its own goes before the first that it is linked to."""
    own = np.where(wide, np.nan, stages)
    for _ in range(3):  # a slack of an event's row is linked only to others that have no stage
        first = np.full(len(own), np.nan)
        for a, b in ((i, j), (j, i)):
            unplaced = np.isnan(own[a]) & ~wide[a]
            np.fmin.at(first, a[unplaced], own[b[unplaced]])
        own = np.where(np.isnan(own), first - 0.25, own)
    return np.argsort(own, kind="stable")


class BandedSystem:
    """For the Hessian of a programme, and J with entries at (rows, columns). Slacks follow its variables."""

    def __init__(self, programme: Assembly, rows: Any, columns: Any, height: int, size: int) -> None:
        hessian = programme.hessian
        if (np.bincount(rows) ** 2).sum() > 2 * _MOST_TERMS:
            raise TooDense
        a, b = Terms(rows, columns, rows).in_rows(rows)
        once = columns[a] <= columns[b]
        self._a, self._b, self._height, self._size = a[once], b[once], height, size
        i, j = np.append(hessian.rows, columns[self._a]), np.append(hessian.columns, columns[self._b])

        counts = np.bincount(columns, minlength=size)
        wide = counts > max(_EVERYWHERE * np.median(counts), 0.1 * height)
        order = _in_time(np.append(programme.stages, np.full(size - hessian.shape[0], np.nan)), i, j, wide)
        place = np.argsort(order)
        later, apart = (
            np.where(place[i] > place[j], i, j),
            np.abs(place[i] - place[j]) * (~wide[i] & ~wide[j]),
        )
        reach = np.zeros(size, dtype=int)
        np.maximum.at(reach, later, apart)
        wide |= reach > max(
            _EVERYWHERE * np.median(reach), 0.1 * size
        )  # as where the end is tied to the start
        inner = ~wide[i] & ~wide[j]
        self._order = np.append(order[~wide[order]], np.flatnonzero(wide))
        self._place = place = np.argsort(self._order)
        low, high = np.minimum(place[i], place[j]), np.maximum(place[i], place[j])

        # One vector holds the band, column by column from the diagonal down, and then the border's rows.
        self._n = n = size - int(wide.sum())
        self._width = width = int((high - low)[inner].max(initial=0)) + 1
        self._length = n * width + (size - n) * size
        if self._length > 5 * _MOST_TERMS or not n or size - n > 2 * width + _BORDER:
            raise TooDense
        self._places = np.where(inner, low * width + high - low, n * width + (high - n) * size + low)
        self._diagonal = np.where(wide, n * width + (place - n) * size + place, place * width)
        self.work = 3e-4 + 1e-8 * (len(i) + self._length) + 1e-10 * n * width**2  # the price of an iteration

    def assemble(self, curvatures: Array, jacobian: Terms) -> None:
        terms = np.concatenate([curvatures, jacobian.values[self._a] * jacobian.values[self._b] / _GIVE])
        self._matrix, self._jacobian = np.bincount(self._places, terms, self._length), jacobian

    def factorise(self, diagonal: Array) -> bool:
        """With this D. False unless the matrix is positive definite."""
        n, matrix = self._n, self._matrix.astype(float)
        matrix[self._diagonal] += diagonal
        band = matrix[: n * self._width].reshape(n, -1).T
        self._factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if n < self._size and not failed:
            border = matrix[n * self._width :].reshape(-1, self._size)
            self._reach = dpbtrs(self._factor, border[:, :n].T, lower=1)[0]
            rest = border[:, n:] - border[:, :n] @ self._reach
            _, self._corner, failed = dposv(rest, np.eye(len(rest)), lower=1)
        return not failed

    def solve(self, stationary: Array, residuals: Array) -> tuple[Array, Array]:
        """dw and dy."""
        n = self._n
        right = (-stationary - self._jacobian.transposed.times(residuals / _GIVE, self._size))[self._order]
        step = dpbtrs(self._factor, right[:n], lower=1)[0]
        if n < self._size:
            last = self._corner @ (right[n:] - right[:n] @ self._reach)
            step = np.concatenate([step - self._reach @ last, last])
        step = step[self._place]
        return step, (self._jacobian.times(step, self._height) + residuals) / _GIVE
