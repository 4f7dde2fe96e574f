"""A programme's values and exact sparse derivatives, from those of its shapes.

By the chain rule, each is a constant linear map of what the shapes give at their points. The maps are worked
out once, so that an evaluation is one call of each shape and one weighted sum.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from bolza.formulations.direct.shapes import Block
from bolza.problem.compile import Array


class Terms(NamedTuple):
    """A sparse matrix, whose entries add up where they share a place."""

    rows: Any
    columns: Any
    values: Array

    @classmethod
    def of(cls, matrix: Any, row: int = 0, column: int = 0) -> Terms:
        """With its corner at this row and column."""
        own = matrix.tocoo()
        kept = own.data != 0
        return cls(own.row[kept].astype(int) + row, own.col[kept].astype(int) + column, own.data[kept])

    @classmethod
    def joined(cls, parts: Iterable[Terms]) -> Terms:
        none = np.zeros(0, dtype=int)
        return cls(*map(np.concatenate, zip((none, none, np.zeros(0)), *parts, strict=True)))

    @property
    def transposed(self) -> Terms:
        return Terms(self.columns, self.rows, self.values)

    def times(self, vector: Array, height: int) -> Array:
        return np.bincount(self.rows, self.values * vector[self.columns], height).astype(float, copy=False)

    def in_rows(self, wanted: Any) -> tuple[Any, Any]:
        """Every entry of the wanted rows: its row's place among those, and its own place here."""
        order = np.argsort(self.rows, kind="stable")
        sizes = np.bincount(self.rows, minlength=int(np.max(wanted, initial=0)) + 1)
        counts = sizes[wanted]
        which = np.repeat(np.arange(len(wanted)), counts)
        return which, order[np.arange(len(which)) + (sizes.cumsum()[wanted] - counts.cumsum())[which]]

    def as_casadi(self, height: int, width: int) -> ca.DM:
        packed = sparse.csc_matrix((self.values, (self.rows, self.columns)), (height, width))
        packed.sum_duplicates()  # SciPy 1.13.0 leaves the rows unsorted otherwise
        pattern = ca.Sparsity(height, width, packed.indptr.tolist(), packed.indices.tolist())
        return ca.DM(pattern, ca.DM(packed.data.tolist())) if packed.nnz else ca.DM(pattern)


def _sandwich(left: Terms, middle: Terms, right: Terms) -> tuple[Terms, Any]:
    """The terms of leftᵀ·middle·right, and the entry of `middle` from which each comes."""
    source, a = left.in_rows(middle.rows)
    which, b = right.in_rows(middle.columns[source])
    source, a = source[which], a[which]
    return Terms(left.columns[a], right.columns[b], left.values[a] * right.values[b]), source


class Derivative:
    """A sparse matrix whose nonzeros, column by column, are a linear map of the shapes' derivatives."""

    def __init__(self, terms: Terms, source: Any, shape: tuple[int, int]) -> None:
        height = max(shape[0], 1)
        keys, places = np.unique(terms.columns * height + terms.rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, height)
        self.map, self.shape = Terms(places, source, terms.values), shape

    def __call__(self, sources: Array) -> Array:
        return self.map.times(sources, len(self.rows))

    def symbolic(self, sources: ca.MX) -> ca.MX:
        if not len(self.rows):
            return ca.MX(*self.shape)
        starts = np.searchsorted(self.columns, np.arange(self.shape[1] + 1))
        pattern = ca.Sparsity(*self.shape, starts.tolist(), self.rows.tolist())
        return ca.sparsity_cast(_mapped(self.map, len(self.rows), sources), pattern)


def _mapped(terms: Terms, height: int, vector: ca.MX) -> ca.MX:
    return ca.densify(ca.mtimes(terms.as_casadi(height, vector.numel()), vector))


def _starts(first: int, sizes: Iterable[int]) -> list[int]:
    return [int(start) for start in np.cumsum([first, *sizes])]


class Assembly:
    """`jacobian` is of the constraints, and `hessian` is the upper triangle of the Lagrangian's."""

    def __init__(self, blocks: list[Block], linear: Any) -> None:
        self._blocks, (self._height, self._width) = blocks, linear.shape
        # Where each block begins in the stacked inputs, values and derivatives of the shapes.
        # The variables themselves go before the values, and the number 1 before the first derivatives.
        self._in = _starts(0, (b.count * b.shape.inputs for b in blocks))
        self._out = _starts(self._width, (b.count * b.shape.outputs for b in blocks))
        self._first = _starts(1, (b.count * b.shape.jacobian_pattern.nnz() for b in blocks))
        self._second = _starts(0, (b.count * b.shape.hessian_pattern.nnz() for b in blocks))
        own, placed = Terms.of(linear), list(zip(blocks, self._in, self._out, strict=False))
        self._offset = np.concatenate([np.zeros(0), *(block.offset for block in blocks)])
        self._gather = gather = Terms.joined(Terms.of(block.gather, row) for block, row, _ in placed)
        scatter = Terms.joined(Terms.of(block.scatter, 0, column) for block, _, column in placed)
        self._values, self._weights = Terms.joined([own, scatter]), scatter.transposed

        first = Terms.joined(_repeated(b.shape.jacobian_pattern, b.count, o, i) for b, i, o in placed)
        slopes, source = _sandwich(self._weights, first, gather)
        slopes, source = Terms.joined([own, slopes]), np.append(0 * own.rows, 1 + source)
        top = slopes.rows == 0
        self._gradient = Terms(slopes.columns[top], source[top], slopes.values[top])
        rest = Terms(slopes.rows[~top] - 1, slopes.columns[~top], slopes.values[~top])
        self.jacobian = Derivative(rest, source[~top], (self._height - 1, self._width))

    @cached_property
    def hessian(self) -> Derivative:
        placed = zip(self._blocks, self._in, strict=False)
        second = Terms.joined(_repeated(b.shape.hessian_pattern, b.count, i, i) for b, i in placed)
        terms, source = _sandwich(self._gather, second, self._gather)
        upper = terms.rows <= terms.columns
        return Derivative(Terms(*(part[upper] for part in terms)), source[upper], (self._width,) * 2)

    @property
    def stages(self) -> Array:
        """For each variable, the first point of the first block at which it is an input, or NaN."""
        stages, own = np.full(self._width, np.nan), self._gather.rows < self._in[1]
        np.fmin.at(stages, self._gather.columns[own], self._gather.rows[own] // self._blocks[0].shape.inputs)
        return stages

    def values(self, z: Array) -> Array:
        """The objective, and then the constraints."""
        return self._values.times(self._calls.at(z, 0), self._height)

    def gradient(self, z: Array) -> Array:
        return self._gradient.times(self._calls.at(z, 1), self._width)

    def slopes(self, z: Array) -> Array:
        """The nonzeros of `jacobian`."""
        return self.jacobian(self._calls.at(z, 1))

    def curvatures(self, z: Array, multipliers: Array, factor: float = 1.0) -> Array:
        """The nonzeros of `hessian`. `factor` is the objective's multiplier."""
        self._calls.weights[:] = self._weights.times(np.concatenate([[factor], multipliers]), self._out[-1])
        return self.hessian(self._calls.at(z, 2))

    @cached_property
    def _calls(self) -> _Calls:
        starts = [self._out, self._first, self._second]
        return _Calls(self._blocks, self._gather, self._offset, self._in, starts)

    @cached_property
    def graphs(self) -> dict[str, ca.Function]:
        """The same as CasADi functions, with the signatures that its IPOPT interface asks for."""
        z, none = ca.MX.sym("z", self._width), ca.MX.sym("p", 0)
        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", self._height - 1)
        inputs = _mapped(self._gather, self._in[-1], z) + ca.DM(self._offset.tolist())
        weights = _mapped(self._weights, self._out[-1], ca.vertcat(factor, multipliers))
        stacks: list[list[ca.MX]] = [[z], [ca.MX(1)], [ca.MX(0, 1)]]
        for k, block in enumerate(self._blocks):
            arguments = [
                ca.reshape(inputs[self._in[k] : self._in[k + 1]], -1, block.count),
                ca.DM(np.atleast_2d(block.constants).T),
                ca.reshape(weights[self._out[k] : self._out[k + 1]], -1, block.count),
            ]
            for stack, function in zip(stacks, block.functions, strict=True):
                stack.append(ca.vec(function(*arguments[: function.n_in()])))
        outputs, first, second = (ca.vertcat(*stack) for stack in stacks)
        values = _mapped(self._values, self._height, outputs)
        objective, constraints = ca.vertsplit(values, [0, 1, self._height])
        gradient = _mapped(self._gradient, self._width, first)
        return {
            "nlp": ca.Function("nlp", [z, none], [objective, constraints], ["x", "p"], ["f", "g"]),
            "grad_f": ca.Function("grad_f", [z, none], [objective, gradient]),
            "jac_g": ca.Function("jac_g", [z, none], [constraints, self.jacobian.symbolic(first)]),
            "hess_lag": ca.Function(
                "hess_lag", [z, none, factor, multipliers], [self.hessian.symbolic(second)]
            ),
        }


def _repeated(pattern: ca.Sparsity, count: int, row: int, column: int) -> Terms:
    """The places of a block-diagonal matrix with its corner at this row and column."""
    rows, columns = (
        (corner + size * np.arange(count)[:, None] + np.array(own, dtype=int)).ravel()
        for corner, size, own in zip((row, column), pattern.shape, pattern.get_triplet(), strict=True)
    )
    return Terms(rows, columns, np.ones(len(rows)))


class _Calls:
    """The shapes, evaluated in place. Solvers ask for several things at one point, so that is remembered."""

    def __init__(
        self, blocks: list[Block], gather: Terms, offset: Array, inputs: list[int], starts: list[list[int]]
    ) -> None:
        self._gather, self._offset, self._inputs = gather, offset, np.zeros(inputs[-1])
        self._stacks = [np.ones(own[-1]) for own in starts]
        self.weights, self._point, self._known = np.zeros(starts[0][-1]), b"", [False] * 3
        self._runs: list[list[Callable[[], None]]] = [[], [], []]
        self._kept: list[object] = []  # a buffer holds no reference to what it reads
        for k, block in enumerate(blocks):
            constants = np.atleast_2d(np.asarray(block.constants, dtype=float))
            arguments = [
                self._inputs[inputs[k] : inputs[k + 1]],
                np.broadcast_to(constants, (block.count, constants.shape[1])).flatten(),
                self.weights[starts[0][k] : starts[0][k + 1]],
            ]
            for function, stack, own, runs in zip(
                block.functions, self._stacks, starts, self._runs, strict=True
            ):
                if own[k] < own[k + 1]:
                    buffer, run = function.buffer()
                    for index in range(function.n_in()):
                        buffer.set_arg(index, arguments[index].data)
                    buffer.set_res(0, stack[own[k] : own[k + 1]].data)
                    runs.append(run)
                    self._kept += [buffer, arguments]

    def at(self, z: Array, order: int) -> Array:
        """The stacked derivatives of this order. They last until the next call."""
        if (point := z.tobytes()) != self._point:
            self._point, self._known = point, [False] * 3
            self._stacks[0][: len(z)] = z
            np.add(self._gather.times(z, len(self._offset)), self._offset, out=self._inputs)
        if not self._known[order]:
            for run in self._runs[order]:
                run()
            self._known[order] = order < 2  # the weights may change
        return self._stacks[order]
