"""From SymPy expressions to CasADi graphs, and fast calls of those graphs from NumPy."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from bolza.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_BATCH = 20_000  # results in one call; setting up a map costs time and memory in proportion
_MOST_POINTS = 128  # in one call
_THIN = 200  # zeros, beyond which only the other entries of a result are computed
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
    """

    def __init__(self, inputs: list[ca.SX], outputs: list[ca.SX | Matrix]) -> None:
        self._results: list[tuple[tuple[int, ...], int, Any]] = []  # shape, size, and the places of nonzeros
        parts = []
        for out in outputs:
            plain = out.entries if isinstance(out, Matrix) else out
            shape, size = plain.shape, plain.numel()
            shape = shape if isinstance(out, Matrix) or shape[1] != 1 else shape[:1]
            thin = size > _THIN + 2 * plain.nnz()
            rows = plain.T if thin else ca.densify(plain.T)
            self._results.append((shape, size, np.array(rows.sparsity().find(), dtype=int) if thin else None))
            parts.append(nonzeros(rows))
        self._columns = (
            _slices([argument.numel() for argument in inputs]),
            _slices([p.numel() for p in parts]),
        )
        self._function = ca.Function("kernel", [ca.vertcat(*inputs)], [ca.vertcat(*parts)])
        self._batch = _rounded(min(_MOST_POINTS, max(1, _BATCH // (1 + self._function.nnz_out()))))
        self._bound: dict[int, tuple[Any, ...]] = {}

    def _bind(self, count: int) -> tuple[Any, ...]:
        """The call on so many points, the arrays that it reads and writes, and what must outlive it."""
        function = self._function.map(count)
        buffer, run = function.buffer()
        packed = [np.ones((count, size)) for size in (self._function.nnz_in(), self._function.nnz_out())]
        buffer.set_arg(0, packed[0].reshape(-1).data)
        buffer.set_res(0, packed[1].reshape(-1).data)
        views = (
            [array[:, part] for part in parts] for array, parts in zip(packed, self._columns, strict=True)
        )
        self._bound[count] = found = run, *views, (function, buffer)
        return found

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays, count = [np.asarray(a, dtype=float) for a in arguments], None
        for array in arrays:
            if array.ndim == 2:
                count = len(array)
                break
        count = 1 if count is None else count
        results = [(np.empty if at is None else np.zeros)((count, size)) for _, size, at in self._results]
        for first in range(0, count, self._batch):
            last = min(first + self._batch, count)
            own = last - first
            run, ins, outs, _ = self._bound.get(room := _rounded(own)) or self._bind(room)
            for array, target in zip(arrays, ins, strict=True):
                target[:own] = array[first:last] if array.ndim == 2 and len(array) > 1 else array
            run()
            for result, source, (_, _, at) in zip(results, outs, self._results, strict=True):
                result[first:last, slice(None) if at is None else at] = source[:own]
        return [result.reshape(count, *own[0]) for result, own in zip(results, self._results, strict=True)]


def nonzeros(matrix: ca.SX) -> ca.SX:
    """As a column."""
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))


def _slices(widths: list[int]) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(widths, initial=0))]


def _rounded(count: int) -> int:
    """Up to 2 or 3 times a power of two, since setting up a call costs more than a few idle points."""
    step = 1 << max(count.bit_length() - 2, 0)
    return -(-count // step) * step
