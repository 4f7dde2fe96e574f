"""First integrals: the combinations H = Σ c·φ(x) of a library of functions φ for which ∇H·f = 0.

The condition is linear in c. Imposed at random points, it leaves the integrals as a null space. Each is
then tested at fresh points over a wider range.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
import sympy as sp

from bolza.analysis.field import Field, formula
from bolza.analysis.results import FirstIntegral
from bolza.problem.compile import Array, jacobian
from bolza.problem.equations import TIME

CANCELS = 1e-11  # a sum this small beside its terms is zero but for rounding
MAX_LIBRARY = 160  # functions; states and their logarithms always go in
_NEGLIGIBLE = 1e-8  # in a null vector of columns of unit length


@dataclass(frozen=True, eq=False)
class Integral:
    """Σ coefficients·terms, in numbers and states only."""

    terms: tuple[sp.Expr, ...]
    coefficients: Array

    @property
    def expression(self) -> sp.Expr:
        return sp.Add(*(c * term for c, term in zip(self.coefficients.tolist(), self.terms, strict=True)))

    @property
    def linear(self) -> bool:
        return all(term.is_Symbol for term in self.terms)

    def __str__(self) -> str:
        parts = []
        for c, term in zip(self.coefficients, self.terms, strict=True):
            factor = f"{abs(c):.10g}*"
            parts.append(f"{'-' if c < 0 else '+'} {'' if factor == '1*' else factor}{formula(term)}")
        return " ".join(parts).removeprefix("+ ")

    def along(self, field: Field, points: Array) -> FirstIntegral:
        """Its value at the first of the points, and its drift over the rest."""
        terms = field.evaluate(self.terms, points) * self.coefficients
        values = terms.sum(axis=1)
        drift = np.abs(values - values[0]).max() / (np.abs(terms).sum(axis=1).max() or 1.0)
        return FirstIntegral(
            expression=str(self), value=float(values[0]), drift=float(drift), linear=self.linear
        )


def conservation_laws(field: Field) -> Array:
    """Rows c with c·f = 0 everywhere. Each has a last nonzero entry, in a column where the rest have 0."""
    return _null_rows(field, None)


def first_integrals(field: Field, laws: Array) -> list[Integral]:
    """Functionally independent integrals, the simplest first. The conservation laws are among them."""
    found = [_integral(field.symbols, row) for row in laws]
    points = field.samples(64, 0.5)[0]
    point = points[np.argmax(np.isfinite(field.rate(points)).all(axis=1))]
    for library in _libraries(field):
        slopes = field.call(field.kernel([jacobian(field.graph(library), field.x)]), point)[0][0]
        for row in _null_rows(field, library):
            candidate = _integral(library, row)
            normals = gradients(field, [*found, candidate], point)[0] * field.scale
            normals[:-1] /= np.linalg.norm(normals[:-1], axis=1, keepdims=True)
            # Against its own terms, so that an identity such as log(x) + log(1/x) does not count.
            normals[-1] /= np.linalg.norm((slopes * row[:, None] * field.scale)[row != 0])
            if np.isfinite(normals).all() and np.linalg.matrix_rank(normals, _NEGLIGIBLE) > len(found):
                found.append(candidate)
    return found


def gradients(field: Field, integrals: Sequence[Integral], points: Array) -> Array:
    graph = field.graph(integral.expression for integral in integrals)
    return field.call(field.kernel([jacobian(graph, field.x)]), points)[0]


def has_extremum(field: Field, integrals: Sequence[Integral], point: Array) -> bool:
    """Whether some integral is definite about the point, which keeps nearby solutions near (Dirichlet)."""
    for integral in integrals:
        slope = ca.gradient(field.graph([integral.expression]), field.x)
        gradient, hessian = field.call(field.kernel([slope, jacobian(slope, field.x)]), point)
        sizes = np.where(point == 0, field.scale, np.abs(point))
        scaled = hessian[0] * np.outer(sizes, sizes)
        if np.isfinite(scaled).all():
            curvatures = np.linalg.eigvalsh(scaled)
            least = max(curvatures[0], -curvatures[-1])
            if least > 0 and np.abs(gradient * sizes).max() < 1e-6 * least:
                return True
    return False


def _integral(library: Sequence[sp.Expr], row: Array) -> Integral:
    (used,) = np.nonzero(row)
    return Integral(tuple(library[k] for k in used.tolist()), row[used] / row[used[0]])


def _libraries(field: Field) -> list[list[sp.Expr]]:
    """A small library, which serves at any size, and a wider one that also draws on the model's own terms."""
    states = field.symbols
    small = [*states, *map(sp.log, states)]
    borrowed = []
    for node in dict.fromkeys(n for rate in field.rates for n in sp.preorder_traversal(rate)):
        if node.has(TIME) or not (node.is_Pow or node.is_Function) or node.has(sp.Piecewise):
            continue
        node = field.with_numbers(node)
        if not node.free_symbols or not node.free_symbols <= {*states}:
            continue
        if node.func in (sp.sin, sp.cos):
            borrowed += [sp.sin(node.args[0]), sp.cos(node.args[0])]
        elif not node.is_Pow:
            borrowed.append(node)
        elif node.exp.is_number and not (node.exp.is_Integer and node.exp > 0):
            inverse = float(node.exp) == -1
            borrowed += [sp.log(node.base)] if inverse else [node, node.base ** (node.exp + 1)]
    products = [a * b for a, b in itertools.combinations_with_replacement(states, 2)]
    wide = [*small]
    for group in (products, borrowed, [s**k for k in (-1, 3, 4) for s in states]):
        if len(wide) + len(group) <= MAX_LIBRARY:
            wide += [term for term in dict.fromkeys(group) if term not in wide and not term.is_Add]
    return [small, wide] if len(wide) > len(small) else [small]


def _null_rows(field: Field, library: Sequence[sp.Expr] | None) -> Array:
    """The combinations of the library (by default the states) whose rate of change vanishes."""
    graph = field.x if library is None else field.graph(library)
    size = graph.numel()
    slopes = ca.jacobian(graph, field.x)
    kernel = field.kernel([ca.mtimes(slopes, field.f), ca.mtimes(ca.fabs(slopes), field.gross)])

    def sample(count: int, decades: float, seed: int) -> list[Array]:
        changes, gross = field.call(kernel, *field.samples(count, decades, seed))
        usable = np.isfinite(changes).all(axis=1) & (gross < 1e100).all(axis=1)
        return [changes[usable], gross[usable]]

    changes, gross = sample(4 * size + 40, 0.7, 1)
    if len(changes) < size + 10:  # the rates are defined only near the states' scale, or below it
        changes, gross = sample(100 * size + 400, 0.7, 1)
    if len(changes) < size + 10:
        return np.empty((0, size))
    typical = np.median(gross, axis=0)
    weights = np.where(typical > 0, typical, gross.max(axis=0))
    weights = np.where(weights == 0, 1.0, np.maximum(weights, 1e-100))
    matrix = changes / weights
    matrix /= np.maximum((gross / weights).max(axis=1, keepdims=True), 1e-100)
    _, singular, vectors = np.linalg.svd(matrix, full_matrices=False)
    rows = _reduced(vectors[singular < CANCELS]) / weights
    changes, gross = sample(200, 4, 2)
    holds = (np.abs(changes @ rows.T) <= CANCELS * (gross @ np.abs(rows).T)).all(axis=0)
    return rows[holds]


def _reduced(rows: Array) -> Array:
    """The same span in echelon form from the right, so that each row is as simple as it can be."""
    rows, done = rows.copy(), 0
    for column in reversed(range(rows.shape[1])):
        if done == len(rows):
            break
        pivot = done + int(np.argmax(np.abs(rows[done:, column])))
        if abs(rows[pivot, column]) > _NEGLIGIBLE:
            rows[[done, pivot]] = rows[[pivot, done]]
            rows[done] /= rows[done, column]
            others = np.arange(len(rows)) != done
            rows[others] -= np.outer(rows[others, column], rows[done])
            done += 1
    rows[np.abs(rows) < _NEGLIGIBLE] = 0.0
    return rows[:done][::-1]
