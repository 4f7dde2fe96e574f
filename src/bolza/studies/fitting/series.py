"""One observed column, and what it measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from bolza.problem.compile import Array
from bolza.readers.observations import Column

_NARROW = 1e-2  # of its size: a column that varies by less is measured from where it starts


@dataclass(frozen=True, eq=False)
class Series:
    """A column, and what it measures. `opening` is the same at the start, before any jump there."""

    name: str
    text: str
    expression: sp.Expr
    opening: sp.Expr
    column: Column

    @property
    def both_forms(self) -> tuple[sp.Expr, sp.Expr]:
        return self.opening, self.expression


def is_narrow(values: Array) -> bool:
    return bool(0 < np.ptp(values) < _NARROW * np.abs(values).max())


def pooled(column: Column, values: Array) -> tuple[Any, Any, Any, Any]:
    """The distinct times, and w, ȳ and the rest at each."""
    times, group = np.unique(column.time, return_inverse=True)
    weights = np.bincount(group, column.sigma**-2.0)
    means = np.bincount(group, values * column.sigma**-2.0) / weights
    return times, weights, means, np.bincount(group, ((values - means[group]) / column.sigma) ** 2)
