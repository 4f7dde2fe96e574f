"""Every real equilibrium of a rational system, by Gröbner bases.

The zeros are split into components by factoring. On a finite component every coordinate is a polynomial in
one linear form θ (the shape lemma), whose real values are isolated exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.rings import PolyElement

from bolza.analysis.balance import Balance, Root
from bolza.analysis.field import formula
from bolza.analysis.polynomials import Algebra, NotExact, Powers, bits, rational
from bolza.problem.compile import Array

WORK = 5.0  # at an effort of 1; the systems that people solve by hand take a hundredth of it
MAX_BRANCHES = 1024  # ten species, each present or absent
MAX_FACTORED = 12  # degree; above it, factoring can take exponential time
_SHORT = 40  # characters of a closed form worth showing

Basis = list[PolyElement]


def exact_roots(balance: Balance, work: float = WORK) -> list[Root]:
    """The isolated equilibria, and one point of each continuum. Raises NotExact."""
    field = balance.field
    if field.algebraic.symbols:
        raise NotExact("some algebraic variables have no closed form")
    algebra = Algebra(field.symbols, field.values, work)
    equations = [algebra.numerator(rate) for rate in field.rates]
    for law in balance.laws:  # the law makes one rate redundant, and takes its place
        last = np.flatnonzero(law)[-1]
        weights = [rational(float(f"{c:.13g}")) for c in law / law[last]]
        terms = zip(weights, algebra.variables, field.start.tolist(), strict=True)
        equations[last] = sum(((x - rational(start)) * c for c, x, start in terms), algebra.ring.zero)

    components = _components(algebra, [equation for equation in equations if equation])
    continua = [basis for basis in components if not _is_finite(basis, field.n)]
    continua = [a for a in continua if not any(a is not b and _lies_in(a, b) for b in continua)]
    roots = [_representative(algebra, basis, balance) for basis in continua]
    points: dict[tuple[float, ...], Root] = {}
    for basis in components:
        if _is_finite(basis, field.n):
            points |= {tuple(root.point): root for root in _solve(algebra, basis)}
    return roots + [r for r in points.values() if not any(_satisfies(r.point, basis) for basis in continua)]


def _components(algebra: Algebra, equations: Basis) -> list[Basis]:
    """Gröbner bases whose zeros together are those of the equations."""
    if math.prod(len(algebra.monomial_factors(equation)) for equation in equations) > MAX_BRANCHES:
        raise NotExact("the system is too large")
    waiting, seen, found = [equations], set(), []
    while waiting:
        system = waiting.pop()
        algebra.pay(10 * sum(map(len, system)), 0)
        branches = _split(system, algebra.monomial_factors)
        if not branches:
            basis = algebra.basis(system)
            if basis == [1] or frozenset(basis) in seen:
                continue
            seen.add(frozenset(basis))
            if not _is_finite(basis, len(algebra.variables)):
                branches = _split(basis, algebra.factors)
            if not branches:
                found.append(basis)
        waiting += branches
    return found


def _split(system: Basis, factorise: Callable[[PolyElement], Basis]) -> list[Basis]:
    """One system for each factor of the first polynomial that has simpler ones."""
    for index, polynomial in enumerate(system):
        factors = factorise(polynomial)
        if [factor.monic() for factor in factors] != [polynomial.monic()]:
            return [[*system[:index], factor, *system[index + 1 :]] for factor in factors]
    return []


def _leading_variables(basis: Basis) -> list[list[int]]:
    return [[i for i, power in enumerate(p.LM[1:]) if power] for p in basis]


def _is_finite(basis: Basis, n: int) -> bool:
    return len({leading[0] for leading in _leading_variables(basis) if len(leading) == 1}) == n


def _lies_in(inner: Basis, outer: Basis) -> bool:
    return not any(p.rem(inner) if inner else p for p in outer)


def _satisfies(point: Array, basis: Basis) -> bool:
    terms = [[float(c) * np.prod(point ** np.array(m[1:])) for m, c in p.items()] for p in basis]
    return all(abs(sum(row)) <= 1e-13 * sum(map(abs, row)) for row in terms)


def _representative(algebra: Algebra, basis: Basis, balance: Balance) -> Root:
    """A point of a continuum: the one that shares its free coordinates with the start, where that exists."""
    field, leading = balance.field, _leading_variables(basis)
    # With coprime leading terms the zeros have one dimension throughout, so they hide no isolated point.
    if sum(map(len, leading)) == len(set().union(*leading)):
        free = sorted({*range(field.n)} - {variables[0] for variables in leading})
        family = ", ".join(map(_equation, basis)) or "every point"
        for anchor in (field.start, field.scale, field.scale / 16, field.scale * 16, 0 * field.scale):
            cut = algebra.basis([*basis, *(algebra.variables[i] - rational(anchor[i]) for i in free)])
            roots = [*_solve(algebra, cut)] if _is_finite(cut, field.n) else []
            if roots:
                near = min(roots, key=lambda root: np.abs((root.point - field.start) / field.scale).sum())
                return Root(near.point, near.error, near.closed_forms, len(free), family)
    raise NotExact("the equilibria form a continuum of no simple shape")


def _equation(polynomial: PolyElement) -> str:
    constant = polynomial.get(polynomial.ring.zero_monom, 0)
    side = (polynomial - constant).as_expr()
    side = side.xreplace({n: sp.Float(n, 10) for n in side.atoms(sp.Rational) if n.q > 1})
    return f"{formula(side)} = {float(-constant):.10g}"


def _solve(algebra: Algebra, basis: Basis) -> Iterator[Root]:
    """The real points of a finite component."""
    if all(p.is_linear for p in basis):  # one rational point, as on each face of a Lotka-Volterra web
        values = [sp.QQ.to_sympy(x.rem(basis).LC) for x in algebra.variables]
        point = np.array(values, dtype=float)
        yield Root(point, np.abs(np.spacing(point)), tuple(map(_short, values)))
        return
    minimal, coordinates = _parametrise(algebra, basis)
    pieces = [minimal.sqf_part()]
    for coordinate in coordinates:  # so that a coordinate is zero at all the roots of a piece, or at none
        common = [piece.gcd(coordinate) for piece in pieces]
        parts = [*common, *(piece.quo(part) for piece, part in zip(pieces, common, strict=True))]
        pieces = [part for part in parts if part.degree() > 0]
    for piece in pieces:
        for factor, _ in piece.factor_list()[1] if piece.degree() <= MAX_FACTORED else [(piece, 1)]:
            algebra.pay(100 * factor.degree() ** 2, bits(factor.rep.to_list()))
            reduced = [coordinate.rem(factor) for coordinate in coordinates]
            for index, interval in enumerate(factor.intervals(fast=True, sqf=True)):
                point = _evaluate(algebra, factor, interval, reduced)
                yield Root(point, np.abs(np.spacing(point)), _closed_forms(factor, index, reduced))


def _parametrise(algebra: Algebra, basis: Basis) -> tuple[sp.Poly, list[sp.Poly]]:
    """A polynomial that θ satisfies, and each coordinate as a polynomial in θ."""
    for attempt in range(1, 8):
        theta = sum(
            (x * (k + 1) ** (attempt - 1) for k, x in enumerate(algebra.variables)), algebra.ring.zero
        )
        powers = Powers(algebra, basis, theta)
        coordinates = [powers.express(variable) for variable in algebra.variables]
        if all(coordinate is not None for coordinate in coordinates):
            return algebra.univariate(powers.minimal), [*map(algebra.univariate, coordinates)]
        if attempt == 2:  # a multiple root may be in the way: make every root simple (Seidenberg)
            simple = [
                algebra.univariate(Powers(algebra, basis, x).minimal).sqf_part() for x in algebra.variables
            ]
            extra = [
                algebra.ring(p.as_expr(x.as_expr())) for p, x in zip(simple, algebra.variables, strict=True)
            ]
            basis = algebra.basis([*basis, *extra])
    raise NotExact("the system is too large")


def _evaluate(
    algebra: Algebra, factor: sp.Poly, interval: Sequence[Any], coordinates: list[sp.Poly]
) -> Array:
    """The coordinates at the root of `factor` in the interval, bisected until they are right as doubles."""
    low, high = map(sp.QQ.from_sympy, interval)
    value = factor.rep.eval
    positive = (value(low) or factor.diff().rep.eval(low)) > 0  # just right of `low`
    while True:
        algebra.pay(100 * factor.degree(), factor.degree() * bits([low, high]))
        ends = [(c.rep.eval(low), c.rep.eval(high)) for c in coordinates]
        if all(abs(a - b) * 10**18 <= abs(a) for a, b in ends):
            try:
                return np.array([int(a.numerator) / int(a.denominator) for a, _ in ends])
            except OverflowError:
                raise NotExact("an equilibrium lies beyond the range of a double") from None
        for _ in range(35):
            middle = (low + high) / 2
            low, high = (middle, high) if (value(middle) > 0) == positive else (low, middle)


def _closed_forms(factor: sp.Poly, index: int, coordinates: list[sp.Poly]) -> tuple[str, ...]:
    """The coordinates as fractions or with one square root; "" for one that has no short form."""
    forms = [c.as_expr() if c.is_ground else None for c in coordinates]
    if factor.degree() == 2 and len(str(factor.all_coeffs())) < 2 * _SHORT:
        _, b, c = factor.monic().all_coeffs()
        theta = -b / 2 + (1 if index else -1) * sp.sqrt(b**2 / 4 - c)
        forms = [coordinate.as_expr(theta) for coordinate in coordinates]
    return tuple("" if form is None else _short(form) for form in forms)


def _short(form: sp.Expr) -> str:
    small = all(max(abs(n.p), n.q) < 10**_SHORT for n in form.atoms(sp.Rational))
    return text if small and len(text := str(form)) <= _SHORT else ""
