"""The matrix that joins the arcs is dense for a few and sparse for hundreds. These serve both."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bolza.problem.compile import Array

_RANK = 1e-12  # singular values below this share of the greatest belong to multipliers that are not unique
_DAMPED = 1e-9  # the same for a sparse matrix, whose factors cannot tell smaller ones from rounding


def assembled(values: Array, places: Any, shape: tuple[int, int], thin: bool) -> Any:
    """With these values at these (rows, columns)."""
    if thin:
        return sparse.csc_array((values, places), shape=shape)
    matrix = np.zeros(shape)
    matrix[places] = values
    return matrix


def diagonal_of(blocks: Sequence[Array] | Array, thin: bool) -> Any:
    """The blocks are equally wide."""
    stacked, heights = np.vstack(list(blocks)), [len(block) for block in blocks]
    rows, columns = np.indices(stacked.shape)
    columns += stacked.shape[1] * np.repeat(np.arange(len(heights)), heights)[:, None]
    shape = len(stacked), stacked.shape[1] * len(heights)
    return assembled(stacked.ravel(), (rows.ravel(), columns.ravel()), shape, thin)


def beside(parts: Sequence[Any]) -> Any:
    return sparse.hstack(parts, format="csc") if sparse.issparse(parts[0]) else np.hstack(parts)


def greatest(matrix: Any, axis: int) -> Array:
    """The greatest magnitude along an axis."""
    found = abs(matrix).max(axis=axis)
    return np.asarray(found.toarray() if sparse.issparse(found) else found).ravel()


def least_squares(matrix: Any) -> Callable[[Array], Array]:
    """A function that gives the shortest of the best solutions. Raises LinAlgError."""
    if not sparse.issparse(matrix):
        return np.linalg.pinv(matrix, rcond=_RANK).dot
    rows, columns = matrix.shape
    blocks = [[_DAMPED * sparse.identity(rows), matrix], [matrix.T, -_DAMPED * sparse.identity(columns)]]
    try:
        factors = splu(sparse.bmat(blocks, format="csc"))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return lambda right: factors.solve(np.append(right, np.zeros(columns)))[rows:]
