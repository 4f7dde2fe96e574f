"""The region on which convexity is to be proved, and what interval arithmetic can say there."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from bolza.problem.compile import Array, to_casadi
from bolza.problem.intervals import Enclosure, Interval
from bolza.problem.system import System

ROUNDING = 4 * np.finfo(float).eps  # of one term; x² + 2xu + u² has an eigenvalue of zero only to this


class Box:
    """An interval for every symbol. Convexity is meant in the `decisions`, for each value of the others.

    The ends for the other symbols may be arrays, with one entry for each piece of the horizon.
    """

    def __init__(
        self, system: System, given: Mapping[sp.Symbol, Interval], chosen: Mapping[sp.Symbol, Interval]
    ) -> None:
        self.system = system
        self.ranges = {**given, **chosen}
        self.decisions = frozenset(name for name, (lower, upper) in chosen.items() if lower != upper)
        self._symbols: dict[sp.Expr, frozenset[sp.Symbol]] = system.derive((Box, "symbols"), dict)

    def symbols(self, expression: sp.Basic) -> frozenset[sp.Symbol]:
        """The free symbols, which SymPy would collect anew at each call."""
        if expression not in self._symbols:
            own = [expression] if expression.is_Symbol else []
            self._symbols[expression] = frozenset(own).union(*map(self.symbols, expression.args))
        return self._symbols[expression]

    def moves(self, expression: sp.Basic) -> frozenset[sp.Symbol]:
        """The decisions in an expression."""
        return self.symbols(expression) & self.decisions

    def range(self, expression: sp.Expr) -> tuple[float, float]:
        """Bounds on an expression over the whole box."""
        if expression.is_Number:
            return float(expression), float(expression)
        lower, upper = self.ranges.get(expression) or self._enclose(expression, None, lambda e, _: e)[0]
        return float(np.min(lower)), float(np.max(upper))

    def has_semidefinite_hessian(self, expression: sp.Expr, sign: int) -> bool:
        """Whether sign·∂²(expression) is positive semidefinite everywhere."""
        moving = sorted(self.moves(expression), key=str)

        def hessian(value: ca.SX, graph: Mapping[sp.Symbol, ca.SX]) -> ca.SX:
            return ca.hessian(sign * value, ca.vertcat(*(graph[name] for name in moving)))[0]

        entries = self._enclose(expression, (sign, *moving), hessian)
        ends = np.array(np.broadcast_arrays(*(end for entry in entries for end in entry)))
        lower, upper = ends.reshape(len(moving), len(moving), 2, -1).transpose(2, 3, 0, 1)
        return _semidefinite(lower, upper)

    def _enclose(self, expression: sp.Expr, key: Any, derived: Callable[..., ca.SX]) -> list[Interval]:
        def compiled() -> tuple[list[sp.Symbol], Enclosure]:
            graph = {name: ca.SX.sym("s") for name in self.symbols(expression)}
            values = derived(to_casadi([expression], graph), graph)
            return list(graph), Enclosure(ca.vertcat(ca.SX(0, 1), *graph.values()), values)

        names, enclosure = self.system.derive((Box, expression, key), compiled)
        found: list[Interval] = enclosure([self.ranges[name] for name in names])
        return found


def _semidefinite(lower: Array, upper: Array) -> bool:
    """For every symmetric matrix between lower[k] and upper[k], and every k.

    The least diagonal is the worst. Scaled to a unit diagonal, so that units do not matter, a matrix within
    R of the centre C has no eigenvalue below λ_min(C) − λ_max(R).
    """
    size = lower.shape[-1]
    diagonal, off = np.diagonal(lower, axis1=1, axis2=2), ~np.eye(size, dtype=bool)
    lower, upper = np.where(off, lower, 0.0), np.where(off, upper, 0.0)
    coupled = ((lower != 0) | (upper != 0)).any(axis=2)
    if (diagonal < 0).any() or (coupled & (diagonal == 0)).any():
        return False
    root = np.sqrt(np.where(coupled, diagonal, 1.0))
    with np.errstate(all="ignore"):
        centre, radius = (m / 2 / root[:, :, None] / root[:, None] for m in (upper + lower, upper - lower))
    if not np.isfinite([centre, radius]).all():
        return False
    least = 1 + np.linalg.eigvalsh(centre)[:, 0] - np.linalg.eigvalsh(radius)[:, -1]
    return bool((least >= -size * ROUNDING).all())
