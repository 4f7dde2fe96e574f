"""Exact polynomial algebra that gives up when its budget of work is spent.

Gröbner bases can take for ever. So the work is counted in the monomial order, which SymPy consults for every
term in every step of a division, at a price that follows the length of the numbers being divided. The steps
that do not consult it (factoring, root isolation) are only given input below a fixed size.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.polys.domains import RationalField
from sympy.polys.groebnertools import groebner
from sympy.polys.orderings import MonomialOrder
from sympy.polys.rings import PolyElement, PolyRing

MAX_DEGREE = 64  # of a power, and of the polynomial whose roots are the equilibria
MAX_PRODUCT = 20_000  # pairs of terms in one multiplication
MAX_BITS = 4_000  # of a coefficient, in a multiplication or where roots are isolated
_TERM_WORK = 2e-6
_DEAR_BITS = 1500  # the length at which the arithmetic on a term costs as much as the rest
_FACTORING_TERMS = 5000  # what one attempt to factor costs
_FACTORABLE = {"terms": 40, "variables": 6, "degree": 8, "bits": 200}


class NotExact(Exception):
    """Exact algebra cannot do this. The message completes "because ..."."""


class TooLong(NotExact):
    """More work might do it."""


class _Meter:
    """Work, in the units of `formulations.budget`."""

    def __init__(self, work: float) -> None:
        self.left, self.bits = work, 0

    def pay(self, terms: int, bits: int) -> None:
        """For arithmetic on fractions, whose greatest common divisors take time as the square of the bits."""
        self.left -= terms * _TERM_WORK * (1 + (bits / _DEAR_BITS) ** 2)
        if self.left < 0:
            raise TooLong("the exact algebra used up its budget of work")


class _MeteredOrder(MonomialOrder):
    """Eliminates the first variable, and is graded reverse lexicographic in the rest."""

    alias = "metered"
    is_global = True
    __hash__ = object.__hash__

    def __init__(self, meter: _Meter) -> None:
        self._meter = meter

    def __eq__(self, other: object) -> bool:
        return self is other

    def __call__(self, monomial: tuple[int, ...]) -> tuple[Any, ...]:
        self._meter.pay(1, self._meter.bits)
        return monomial[0], sum(monomial), [-power for power in reversed(monomial)]


class _MeteredRationals(RationalField):
    """Tells the meter how long the numbers have become."""

    def __init__(self, meter: _Meter) -> None:
        self._meter = meter

    def quo(self, a: Any, b: Any) -> Any:
        quotient = super().quo(a, b)
        self._meter.bits = bits([quotient])
        return quotient


def rational(value: float) -> Any:
    """The fraction that a double stands for: 1/3 for 0.333…, and 3/10 for 0.1 + 0.2."""
    if not math.isfinite(value):
        raise NotExact("a coefficient is not a finite number")
    simple = Fraction(value).limit_denominator(10_000)
    fraction = simple if math.isclose(simple, value, rel_tol=1e-15) else Fraction(f"{value:.15g}")
    return sp.QQ(fraction.numerator, fraction.denominator)


def bits(coefficients: Iterable[Any]) -> int:
    return max((max(abs(c.numerator), c.denominator).bit_length() for c in coefficients), default=0)


class Algebra:
    """Polynomials over the rationals in the states and one `spare` variable."""

    def __init__(self, symbols: Sequence[sp.Symbol], values: Mapping[sp.Symbol, float], work: float) -> None:
        meter = _Meter(work)
        self.pay = meter.pay
        self.ring = PolyRing([sp.Dummy("w"), *symbols], _MeteredRationals(meter), _MeteredOrder(meter))
        self.spare, *self.variables = self.ring.gens
        self.denominators: dict[PolyElement, None] = {}  # every divisor met, in order
        self._symbols = dict(zip(symbols, self.variables, strict=True))
        self._values = {name: sp.QQ.to_sympy(rational(value)) for name, value in values.items()}

    def numerator(self, expression: sp.Expr) -> PolyElement:
        """A polynomial with the expression's zeros, wherever none of the `denominators` vanishes."""
        return self._fraction(expression)[0]

    def _fraction(self, node: sp.Expr) -> tuple[PolyElement, Counter[PolyElement]]:
        """A numerator, and a denominator as powers of factors. Nothing is cancelled, so no pole is lost."""
        self.pay(10, 0)
        if node in self._symbols:
            return self._symbols[node], Counter()
        if node.is_Add or node.is_Mul:
            parts = [self._fraction(argument) for argument in node.args]
            below: Counter[PolyElement] = Counter()
            for _, own in parts:
                below = below | own if node.is_Add else below + own
            if node.is_Mul:
                return self._product(above for above, _ in parts), below
            return sum(
                (self._product([a, *(below - own).elements()]) for a, own in parts), self.ring.zero
            ), below
        if not node.free_symbols & self._symbols.keys():
            return self.ring(self._constant(node)), Counter()
        if node.is_Pow and not node.exp.free_symbols & self._symbols.keys():
            power = self._constant(node.exp)
            if power.denominator == 1:
                return self._power(*self._fraction(node.base), int(power.numerator))
        raise NotExact("the rates are not rational functions of the states")

    def _power(
        self, above: PolyElement, below: Counter[PolyElement], power: int
    ) -> tuple[PolyElement, Counter[PolyElement]]:
        if abs(power) > MAX_DEGREE:
            raise NotExact("the system is too large")
        if power < 0:
            if not above:
                raise NotExact("a rate divides by zero")
            divisor = above.monic()
            above, below = self._product(below.elements()).quo_ground(above.LC), Counter([divisor])
            self.denominators[divisor] = None
        return self._product([above] * abs(power)), Counter({d: k * abs(power) for d, k in below.items()})

    def _constant(self, node: sp.Expr) -> Any:
        if node.is_Rational:
            return sp.QQ.from_sympy(node)
        if node in self._values:
            return sp.QQ.from_sympy(self._values[node])
        value = node.xreplace({name: sp.Float(self._values[name], 30) for name in node.free_symbols})
        return rational(float(value) if value.is_extended_real else math.nan)

    def _product(self, factors: Iterable[PolyElement]) -> PolyElement:
        result = self.ring.one
        for factor in factors:
            pairs, length = len(result) * len(factor), bits(result.values())
            if pairs > MAX_PRODUCT or length > MAX_BITS:
                raise NotExact("the system is too large")
            self.pay(pairs, length)
            result *= factor
        return result

    def basis(self, polynomials: Iterable[PolyElement]) -> list[PolyElement]:
        """A reduced Gröbner basis of the common zeros, less those that lie on a pole.

        The equation w·denominator = 1 rules out the pole, and w is then eliminated (Rabinowitsch).
        """
        basis = [p for p in polynomials if p]
        for equation in [[self.spare * d - 1] for d in self.denominators if not d.is_ground] or [[]]:
            basis = [p for p in groebner(basis + equation, self.ring) if p.degree(0) == 0]
        return basis

    def monomial_factors(self, polynomial: PolyElement) -> list[PolyElement]:
        """The variables that divide the polynomial, and what is left of it."""
        common = tuple(map(min, zip(*polynomial.itermonoms(), strict=True)))
        if not any(common):
            return [polynomial]
        rest = polynomial.quo_term((common, sp.QQ.one))
        variables = [variable for variable, power in zip(self.ring.gens, common, strict=True) if power]
        return variables if rest.is_ground else [*variables, rest]

    def factors(self, polynomial: PolyElement) -> list[PolyElement]:
        """Distinct factors: the irreducible ones if the polynomial is small, else the obvious ones."""
        size = {
            "terms": len(polynomial),
            "variables": sum(degree > 0 for degree in polynomial.degrees()),
            "degree": max(map(sum, polynomial.itermonoms())),
            "bits": bits(polynomial.values()),
        }
        if size["degree"] < 2 or any(size[key] > most for key, most in _FACTORABLE.items()):
            return self.monomial_factors(polynomial)
        self.pay(_FACTORING_TERMS, 0)
        return [self.ring(factor.as_expr()) for factor, _ in sp.Poly(polynomial.as_expr()).factor_list()[1]]

    def univariate(self, polynomial: PolyElement) -> sp.Poly:
        """A polynomial in the spare variable alone."""
        terms = {monomial[:1]: coefficient for monomial, coefficient in polynomial.items()}
        return sp.Poly.from_dict(terms, self.ring.symbols[0], domain=sp.QQ)


class Powers:
    """The span of 1, θ, θ², … modulo a zero-dimensional basis. The spare variable stands for θ."""

    def __init__(self, algebra: Algebra, basis: list[PolyElement], theta: PolyElement) -> None:
        self._ring, self._basis = algebra.ring, basis
        self._rows: dict[tuple[int, ...], tuple[PolyElement, PolyElement]] = {}
        power = algebra.ring.one
        for degree in range(MAX_DEGREE + 1):
            rest, combination = self._reduce(power)
            relation = algebra.spare**degree - combination
            if not rest:
                if bits(relation.values()) > MAX_BITS:
                    break
                self.minimal = relation  # vanishes at θ
                return
            self._rows[rest.LM] = rest.monic(), relation.quo_ground(rest.LC)
            power = (power * theta).rem(basis)
        raise NotExact("the system is too large")

    def _reduce(self, rest: PolyElement) -> tuple[PolyElement, PolyElement]:
        combination = self._ring.zero
        while rest and rest.LM in self._rows:
            (row, meaning), factor = self._rows[rest.LM], rest.LC
            rest, combination = rest - row.mul_ground(factor), combination + meaning.mul_ground(factor)
        return rest, combination

    def express(self, polynomial: PolyElement) -> PolyElement | None:
        """The polynomial as one in θ, if it is one."""
        rest, combination = self._reduce(polynomial.rem(self._basis))
        return None if rest else combination
