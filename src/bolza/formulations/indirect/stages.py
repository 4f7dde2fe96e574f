"""Newton's equations inside each element of an arc:  X_j − Σ_i A_ji·S_i·X_i = B_j,  with S = h·∂F/∂y.

Arrays are [element, point, component, column]. A small system has each element's matrix inverted. That costs
the cube of (points × components), so a large one uses the sparsity of S instead.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bolza.problem.compile import Array
from bolza.problem.scheme import Scheme

LARGE = 40  # components of y, beyond which the sparse form is faster
_CLOSE = 1e-6  # the accuracy of an iterated solution. It sets Newton's rate, and not its answer
_SWEEPS = 30
_GROWTH = 30.0  # a term of the series that is so much larger than the first shows a stiff element


class DenseStages:
    """`transition` takes a step of y from the start of each element to its end."""

    def __init__(self, scheme: Scheme, slopes: Iterable[Array]) -> None:
        by_row = np.concatenate(list(slopes)).transpose(0, 2, 1, 3)
        count, d, s, _ = by_row.shape
        matrix = np.multiply(-scheme.integration[:, None, :, None], by_row[:, None], order="C")
        matrix = matrix.reshape(count, s * d, s * d)
        matrix.reshape(count, -1)[:, :: s * d + 1] += 1
        self._inverse = np.linalg.inv(matrix)
        self._to_end = (by_row * scheme.weights[:, None]).reshape(count, d, s * d)
        self.transition = np.eye(d) + self._to_end @ self._inverse.reshape(count, s * d, s, d).sum(axis=2)

    def solve(self, right: Array) -> tuple[Array, Array]:
        """X, and the change Σ b_j·S_j·X_j that it makes across each element."""
        found = self._inverse @ right.reshape(len(right), -1, right.shape[-1])
        return found.reshape(right.shape), self._to_end @ found


class SparseStages:
    """The same. `slopes` come a few elements at a time, so that they are never all dense at once."""

    def __init__(self, scheme: Scheme, slopes: Iterable[Array]) -> None:
        self._elements = [_Element(scheme, own) for some in slopes for own in some]
        d = self._elements[0].d
        each = np.tile(np.eye(d), (scheme.degree, 1, 1))
        self.transition = np.array([np.eye(d) + element.solve(each)[1] for element in self._elements])

    def solve(self, right: Array) -> tuple[Array, Array]:
        found = [element.solve(own) for element, own in zip(self._elements, right, strict=True)]
        return np.array([inner for inner, _ in found]), np.array([change for _, change in found])


class _Element:
    """Picard's iteration needs only products with S. Where the element is too stiff for it, LU takes over."""

    def __init__(self, scheme: Scheme, slopes: Array) -> None:
        s, d, _ = slopes.shape
        places = np.flatnonzero(slopes)
        starts = np.searchsorted(places, d * np.arange(s * d + 1))
        parts = slopes.ravel()[places], places % d + places // d**2 * d, starts
        self.scheme, self.d, self._slopes = scheme, d, sparse.csr_matrix(parts, (s * d, s * d))
        self._factors: Any = None

    def solve(self, right: Array) -> tuple[Array, Array]:
        scheme, flat = self.scheme, right.reshape(-1, right.shape[-1])
        found = self._iterated(flat) if self._factors is None else None
        if found is None:
            found = self._factorised().solve(flat)
        change = scheme.weights @ (self._slopes @ found).reshape(scheme.degree, -1)
        return found.reshape(right.shape), change.reshape(right.shape[1:])

    def _iterated(self, right: Array) -> Array | None:
        found, term, first = right.copy(), right, np.linalg.norm(right)
        for _ in range(_SWEEPS):
            term = self.scheme.integration @ (self._slopes @ term).reshape(self.scheme.degree, -1)
            term = term.reshape(right.shape)
            found += term
            if (size := np.linalg.norm(term)) > _GROWTH * first:
                break
            if not size > _CLOSE * first:
                return found
        return None

    def _factorised(self) -> Any:
        if self._factors is None:
            mixed = sparse.kron(self.scheme.integration, sparse.identity(self.d)) @ self._slopes
            try:
                self._factors = splu(sparse.csc_matrix(sparse.identity(mixed.shape[0]) - mixed))
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
        return self._factors
