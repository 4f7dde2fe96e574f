"""The parts of a model that depend on time alone, and the stretches of time in which one hides detail."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from functools import cache

import casadi as ca
import numpy as np
import sympy as sp

from bolza.problem.breakpoints import NONSMOOTH
from bolza.problem.compile import Array, Kernel, to_casadi
from bolza.problem.curve import legendre_basis
from bolza.problem.equations import TIME
from bolza.problem.intervals import Enclosure, Interval

DEGREE = 8  # samples show all of a polynomial up to this degree
ROUGH = 0.01  # of a cell's range: with more than this in its last two Legendre terms, it is not resolved
NEGLIGIBLE = 1e-6  # of a signal's greatest value; the tail of a pulse is followed down to here
OVERESTIMATE = 4.0  # by this factor an interval bound may exceed the range of the samples, and hide nothing
SLACK = 1e-3  # of a signal's greatest value, for the same at a crest, where the samples have no range
QUIET = 0.05  # for half of the time, a signal with pulses moves at less than this share of its top speed
NARROWEST = 1e-12  # of the time itself; a narrower cell holds too few doubles to sample
MOST_CELLS = 50_000  # at one depth

_TAU = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_LAST_TERMS = np.linalg.inv(legendre_basis(_TAU, DEGREE))[-2:].T


def signals(expressions: Iterable[sp.Expr], known: Set[sp.Symbol]) -> list[sp.Expr]:
    """Every function, power and product of time and the `known` symbols that could hold a pulse.

    Each is taken alone, and the terms of a sum apart, so that no pulse is lost against its background.
    """

    @cache
    def is_known(node: sp.Basic) -> bool:
        return node in known or node == TIME if node.is_Symbol else all(map(is_known, node.args))

    @cache
    def degree(node: sp.Basic) -> float:
        """In time, between breakpoints."""
        degrees = [degree(argument) for argument in node.args]
        if not any(degrees):
            return float(node == TIME)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return int(node.exp) * degrees[0]
        if node.is_Add or isinstance(node, NONSMOOTH) or not isinstance(node, sp.Expr):
            return max(degrees)
        return sum(degrees) if node.is_Mul else math.inf

    def candidates(node: sp.Basic) -> Iterator[sp.Expr]:
        if node.is_Mul:
            factors = [factor for factor in node.args if degree(factor) and is_known(factor)]
            if len(factors) > 1:
                yield sp.Mul(*factors)
        elif node.func is sp.exp:
            yield sp.exp(sp.Add(*filter(is_known, sp.Add.make_args(node.args[0]))))
        elif (node.is_Pow or node.is_Function) and not isinstance(node, (sp.sin, sp.cos, *NONSMOOTH)):
            yield from filter(is_known, [node])

    found: dict[sp.Expr, None] = {}
    waiting, seen = list(expressions), set()
    while waiting:
        node = waiting.pop()
        if node not in seen and degree(node) > DEGREE:
            seen.add(node)
            found |= dict.fromkeys(signal for signal in candidates(node) if degree(signal) > DEGREE)
            waiting += node.args
    return list(found)


class Signal:
    """One such part, compiled."""

    def __init__(self, expression: sp.Expr) -> None:
        self._parameters = sorted(expression.free_symbols - {TIME}, key=str)
        t, p = ca.SX.sym("t"), ca.SX.sym("p", len(self._parameters))
        value = to_casadi([expression], {TIME: t, **{name: p[k] for k, name in enumerate(self._parameters)}})
        self._sample, self._enclose = Kernel([t, p], [value]), Enclosure(ca.vertcat(t, p), value)

    def brief_cells(self, edges: Array, values: Mapping[sp.Symbol, float]) -> Array:
        """(from, to) of each cell, got by halving those between `edges`, that is too wide for a pulse in it.

        A cell is halved until its samples lie on a polynomial, and interval arithmetic shows that nothing
        lies between them. So no pulse is too narrow to be found. A steady oscillation, however fast, shows
        in any samples, and is left to the error estimates.
        """
        p = [values[name] for name in self._parameters]
        left, right, origin = edges[:-1], edges[1:], np.arange(len(edges) - 1)
        least, size = NARROWEST * np.abs(edges).max(), 0.0
        rough_cells, speeds = [], []
        while 0 < len(left) <= MOST_CELLS:
            width = right - left
            a, b = left + 0.01 * least, right - 0.01 * least  # inside, since an edge may be a breakpoint
            samples = self._sample((a[:, None] + (b - a)[:, None] * _TAU).reshape(-1, 1), p)[0]
            samples = samples.reshape(len(left), -1)
            lower, upper = self._enclose([Interval(a, b), *map(Interval, p, p)])[0]
            size = max(size, np.nanmax(np.abs(samples), initial=0.0))
            travel, misfit = np.ptp(samples, axis=1), np.abs(samples @ _LAST_TERMS).sum(axis=1)
            rough = misfit > ROUGH * travel + NEGLIGIBLE * size
            halve = (rough | (upper - lower > OVERESTIMATE * travel + SLACK * size)) & (width > least)
            rough_cells.append(np.column_stack([left, right, misfit, origin])[rough])
            steps = np.abs(np.diff(samples)).sum(axis=1)
            speeds.append(np.column_stack([steps / width, width, origin])[~halve])
            middle = (left + right)[halve] / 2
            left, right = np.append(left[halve], middle), np.append(middle, right[halve])
            origin = np.tile(origin[halve], 2)
        cells, leaves = np.concatenate(rough_cells), np.concatenate(speeds)
        cells = cells[cells[:, 2] > NEGLIGIBLE * size]
        pulsed = [k for k in np.unique(cells[:, 3]) if _mostly_quiet(*leaves[leaves[:, 2] == k, :2].T)]
        return cells[np.isin(cells[:, 3], pulsed), :2]


def _mostly_quiet(speed: Array, width: Array) -> bool:
    return bool(2 * width[speed < QUIET * np.nanmax(speed, initial=0.0)].sum() > width.sum())
