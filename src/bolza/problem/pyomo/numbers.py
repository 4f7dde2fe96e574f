"""Numbers for comparing a reading with its model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from bolza.problem.compile import Array, Kernel, to_casadi


def values_of(expressions: Sequence[sp.Expr], point: Mapping[sp.Symbol, ArrayLike]) -> Array:
    """One row for each expression. A symbol's value is a number, or has an entry for each column."""
    table = np.empty((max(map(np.size, point.values()), default=1), len(point)))
    for column, values in enumerate(point.values()):
        table[:, column] = values
    if not expressions:
        return np.empty((0, len(table)))
    inputs = ca.SX.sym("point", len(point))
    outputs = to_casadi(expressions, dict(zip(point, inputs.elements(), strict=True)))
    return Kernel([inputs], [outputs])(table)[0].T


def near(random: np.random.Generator, typical: float | None, spread: ArrayLike) -> Array:
    """Random values of the size of a typical one. Without one, or for zero, they lie between 0 and 1."""
    return (typical or 0.4) * (1 + np.multiply(spread, random.uniform(-1, 1, np.shape(spread))))
