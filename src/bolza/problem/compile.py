"""From SymPy expressions to CasADi graphs, and fast calls of those graphs from NumPy."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from bolza.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_BATCH = 20_000  # results in one call; setting up a map costs time and memory in proportion
_SAME_NAME = "exp log sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf sign floor"
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(ca, name) for name in _SAME_NAME.split()},
    sp.ceiling: ca.ceil,
    sp.Abs: ca.fabs,
    sp.StrictLessThan: operator.lt,
    sp.LessThan: operator.le,
    sp.StrictGreaterThan: operator.gt,
    sp.GreaterThan: operator.ge,
    sp.Equality: ca.eq,
    sp.Unequality: ca.ne,
    sp.Not: ca.logic_not,
}
_FOLDS: dict[Any, Callable[[Any, Any], Any]] = {
    sp.Add: ca.plus,
    sp.Mul: ca.times,
    sp.Min: ca.fmin,
    sp.Max: ca.fmax,
    sp.And: ca.logic_and,
    sp.Or: ca.logic_or,
}


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def to_casadi(expressions: Iterable[sp.Expr], symbols: Mapping[sp.Symbol, ca.SX]) -> ca.SX:
    """A column of CasADi expressions. Shared subexpressions stay shared."""
    known: dict[Any, ca.SX] = {**symbols, sp.true: ca.SX(1), sp.false: ca.SX(0)}

    def convert(node: sp.Basic) -> ca.SX:
        found = known.get(node)
        if found is None:
            found = known[node] = build(node)
        return found

    def build(node: sp.Basic) -> ca.SX:
        if node.is_Atom and node.is_number:
            if not node.is_extended_real:
                raise InputError(f"the model contains {node}, which is not a real number")
            return ca.SX(float(node))
        if node.func in _FOLDS:
            return functools.reduce(_FOLDS[node.func], map(convert, node.args))
        if node.is_Pow:
            return (
                ca.sqrt(convert(node.base)) if node.exp == sp.S.Half else ca.power(*map(convert, node.args))
            )
        if node.func in _FUNCTIONS:
            return _FUNCTIONS[node.func](*map(convert, node.args))
        if node.func is sp.Piecewise:
            value = ca.SX(np.nan)
            for piece, condition in reversed(node.args):
                value = ca.if_else(convert(condition), convert(piece), value)
            return value
        raise InputError(f"cannot evaluate {node} numerically")

    return ca.vertcat(ca.SX(0, 1), *(convert(sp.S(e)) for e in expressions))


class Matrix(NamedTuple):
    """Marks a result of a `Kernel` as a matrix."""

    entries: ca.SX


def jacobian(values: ca.SX, variables: ca.SX) -> Matrix:
    """∂values/∂variables, as a result of a `Kernel`."""
    return Matrix(ca.jacobian(values, variables))


class Kernel:
    """A CasADi function of column vectors, called on many points at once.

    Each argument has one row for each point, or is a single vector that all points share. Each result
    has one row for each point; a `Matrix` keeps both its axes even where it has one column.
    Calls go through CasADi's buffers, which copy nothing.
    """

    def __init__(self, inputs: list[ca.SX], outputs: list[ca.SX | Matrix]) -> None:
        entries: list[Any] = [out.entries if isinstance(out, Matrix) else out for out in outputs]
        self._shapes = [
            plain.shape if isinstance(out, Matrix) or plain.size2() != 1 else (plain.size1(),)
            for out, plain in zip(outputs, entries, strict=True)
        ]
        self._widths = [argument.numel() for argument in inputs]
        self._function = ca.Function("kernel", inputs, [ca.densify(out.T) for out in entries])
        self._batch = max(1, _BATCH // (1 + self._function.nnz_out()))
        self._mapped: dict[int, tuple[Any, ...]] = {}

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays = [np.asarray(a, dtype=float) for a in arguments]
        count = next((len(a) for a in arrays if a.ndim == 2), 1)
        results = [np.empty((count, *shape)) for shape in self._shapes]
        packed = [np.empty((count, width)) for width in self._widths]
        for array, target in zip(arrays, packed, strict=True):
            target[...] = array
        for first in range(0, count, self._batch):
            rows = slice(first, min(first + self._batch, count))
            key = rows.stop - first
            if key not in self._mapped:
                function = self._function.map(key)
                self._mapped[key] = (function, *function.buffer())
            _, buffer, run = self._mapped[key]
            for index, target in enumerate(packed):
                buffer.set_arg(index, target[rows].ravel().data)
            for index, result in enumerate(results):
                buffer.set_res(index, result[rows].ravel().data)
            run()
        return results
