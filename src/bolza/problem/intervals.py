"""Interval arithmetic on CasADi graphs: bounds that hold on the whole of a box, where samples prove nothing.

A bound covers every point at which the expression has a real value. Ends are rounded to the nearest
double and not outwards, so that 1 − t/T is not negative at T: bounds are sure to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np


class Interval(NamedTuple):
    """Each end is a number, or an array with one entry for each box. An infinite end is no bound."""

    lower: Any
    upper: Any


EVERYTHING = Interval(np.float64(-np.inf), np.float64(np.inf))


def _between(a: Any, b: Any) -> Interval:
    return Interval(np.minimum(a, b), np.maximum(a, b))


def _negative(a: Interval) -> Interval:
    return Interval(-a.upper, -a.lower)


def _sum(a: Interval, b: Interval) -> Interval:
    return Interval(a.lower + b.lower, a.upper + b.upper)


def _product(a: Interval, b: Interval) -> Interval:
    """An infinite end is never attained, so its product with zero is zero."""
    p, q, r, s = (np.where(np.isnan(corner), 0.0, corner) for corner in (x * y for x in a for y in b))
    return Interval(
        np.minimum(np.minimum(p, q), np.minimum(r, s)), np.maximum(np.maximum(p, q), np.maximum(r, s))
    )


def _inverse(a: Interval) -> Interval:
    pole = (a.lower < 0) == (a.upper > 0)  # zero lies inside, or is all there is
    return Interval(
        np.where(pole | (a.upper == 0), -np.inf, 1 / a.upper),
        np.where(pole | (a.lower == 0), np.inf, 1 / a.lower),
    )


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lower, -a.upper), 0.0), np.maximum(-a.lower, a.upper))


def _monotone(function: Any, least: float = -np.inf, most: float = np.inf) -> Callable[[Interval], Interval]:
    """For a function that rises, or falls, on the whole of its domain."""
    return lambda a: _between(*(function(np.minimum(np.maximum(end, least), most)) for end in a))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.lower) or b.lower != b.upper:
        whole = (a.lower < 0) & (np.floor(b.upper) >= b.lower)  # where a negative base has a power
        found = _monotone(np.exp)(_product(b, _monotone(np.log, 0.0)(a)))
        return Interval(np.where(whole, -np.inf, found.lower), np.where(whole, np.inf, found.upper))
    base = _magnitude(a) if b.lower % 2 == 0 else a
    found = _monotone(lambda x: x ** abs(b.lower), 0.0 if b.lower % 1 else -np.inf)(base)
    return _inverse(found) if b.lower < 0 else found


def _passes(a: Interval, phase: float, period: float) -> Any:
    """Whether the interval holds phase + k·period for a whole k."""
    return np.floor((a.upper - phase) / period) >= np.ceil((a.lower - phase) / period)


def _wave(function: Any, crest: float) -> Callable[[Interval], Interval]:
    def bounds(a: Interval) -> Interval:
        ends = _between(function(a.lower), function(a.upper))
        return Interval(
            np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, ends.lower),
            np.where(_passes(a, crest, 2 * np.pi), 1.0, ends.upper),
        )

    return bounds


def _tangent(a: Interval) -> Interval:
    pole = _passes(a, np.pi / 2, np.pi)
    return Interval(np.where(pole, -np.inf, np.tan(a.lower)), np.where(pole, np.inf, np.tan(a.upper)))


def _least(a: Interval, b: Interval) -> Interval:
    return Interval(np.minimum(a.lower, b.lower), np.minimum(a.upper, b.upper))


def _greatest(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.lower, b.lower), np.maximum(a.upper, b.upper))


def _truth(surely: Any, possibly: Any) -> Interval:
    return Interval(np.float64(1) * surely, np.float64(1) * possibly)


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a.lower == b.upper) & (a.upper == b.lower), (a.lower <= b.upper) & (b.lower <= a.upper))


def _not(a: Interval) -> Interval:
    return _equal(a, Interval(0.0, 0.0))


_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_ADD: _sum,
    ca.OP_SUB: lambda a, b: _sum(a, _negative(b)),
    ca.OP_NEG: _negative,
    ca.OP_TWICE: lambda a: _sum(a, a),
    ca.OP_MUL: _product,
    ca.OP_DIV: lambda a, b: _product(a, _inverse(b)),
    ca.OP_INV: _inverse,
    ca.OP_SQ: lambda a: Interval(*map(np.square, _magnitude(a))),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _monotone(np.sqrt, 0.0),
    ca.OP_EXP: _monotone(np.exp),
    ca.OP_LOG: _monotone(np.log, 0.0),
    ca.OP_SIN: _wave(np.sin, np.pi / 2),
    ca.OP_COS: _wave(np.cos, 0.0),
    ca.OP_TAN: _tangent,
    ca.OP_ASIN: _monotone(np.arcsin, -1.0, 1.0),
    ca.OP_ACOS: _monotone(np.arccos, -1.0, 1.0),
    ca.OP_ATAN: _monotone(np.arctan),
    ca.OP_SINH: _monotone(np.sinh),
    ca.OP_COSH: lambda a: Interval(*map(np.cosh, _magnitude(a))),
    ca.OP_TANH: _monotone(np.tanh),
    ca.OP_ASINH: _monotone(np.arcsinh),
    ca.OP_ACOSH: _monotone(np.arccosh, 1.0),
    ca.OP_ATANH: _monotone(np.arctanh, -1.0, 1.0),
    ca.OP_ERF: _monotone(np.vectorize(math.erf, otypes=[float])),
    ca.OP_FLOOR: _monotone(np.floor),
    ca.OP_CEIL: _monotone(np.ceil),
    ca.OP_SIGN: _monotone(np.sign),
    ca.OP_FABS: _magnitude,
    ca.OP_FMIN: _least,
    ca.OP_FMAX: _greatest,
    ca.OP_LT: lambda a, b: _truth(a.upper < b.lower, a.lower < b.upper),
    ca.OP_LE: lambda a, b: _truth(a.upper <= b.lower, a.lower <= b.upper),
    ca.OP_EQ: _equal,
    ca.OP_NE: lambda a, b: _not(_equal(a, b)),
    ca.OP_NOT: _not,
    ca.OP_AND: _least,
    ca.OP_OR: _greatest,
    ca.OP_IF_ELSE_ZERO: _product,
}


class Enclosure:
    """Bounds on each entry of `values`, given bounds on each entry of `symbols`."""

    def __init__(self, symbols: ca.SX, values: ca.SX) -> None:
        function = ca.Function("enclosure", [symbols], [ca.densify(ca.vec(values))])
        self._steps = []
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            operands = (
                function.instruction_constant(k) if code == ca.OP_CONST else function.instruction_input(k)
            )
            self._steps.append((code, operands, function.instruction_output(k)[-1]))
        self._count = values.numel()

    def __call__(self, box: Sequence[Interval]) -> list[Interval]:
        work: dict[int, Interval] = {}
        results = [EVERYTHING] * self._count
        with np.errstate(all="ignore"):
            for code, operands, target in self._steps:
                if code == ca.OP_OUTPUT:
                    results[target] = work[operands[0]]
                elif code == ca.OP_INPUT:
                    work[target] = Interval(*map(np.float64, box[operands[1]]))
                elif code == ca.OP_CONST:
                    work[target] = _known(Interval(operands, operands))
                elif code in _RULES:
                    work[target] = _known(_RULES[code](*(work[i] for i in operands)))
                else:
                    work[target] = EVERYTHING
        return results


def _known(a: Interval) -> Interval:
    """An end that is not a number bounds nothing."""
    return Interval(np.fmax(a.lower, -np.inf), np.fmin(a.upper, np.inf))
