"""Symbolic algebra that always ends soon: each step looks at the size of its input first."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

from bolza.problem.compile import Array, Kernel, to_casadi

MAX_SIZE = 2000  # nodes of an expression that is rearranged at all
MAX_EXPANDED = 400  # terms that multiplying out may give
MAX_FACTORED = 60  # terms times symbols of a polynomial that is factored; the cost grows steeply
MAX_SYMBOLS = 20  # of a rational function that is cancelled
MAX_POWER = 12  # that is multiplied out; a higher one is kept whole
MAX_DEGREE = 40  # of a rational function that is cancelled
# Relative to the sum of the sizes of an expression's terms: some thousand roundings of a double.
ROUNDOFF = 1e-12
_TRIALS = 32  # random points at which an identity is tried
_CACHED = 2**16


@functools.lru_cache(maxsize=_CACHED)
def size(expression: sp.Basic) -> int:
    """The number of nodes in an expression, written out as a tree."""
    return 1 + sum(map(size, expression.args))


@functools.lru_cache(maxsize=_CACHED)
def symbols_in(expression: sp.Basic) -> frozenset[sp.Symbol]:
    """`free_symbols`, remembered: SymPy works them out afresh at every call."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(symbols_in, expression.args))


def partial(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative away from any kinks. It skips the terms that lack the variable, as `diff` does not."""
    if variable not in symbols_in(expression) or expression.func in (sp.floor, sp.ceiling, sp.sign):
        return sp.S.Zero
    parts = expression.args
    if expression.is_Symbol:
        return sp.S.One
    if expression.func is sp.Piecewise:
        return sp.Piecewise(*((partial(piece, variable), condition) for piece, condition in parts))
    if expression.func in (sp.Min, sp.Max):
        first, rest = parts[0], expression.func(*parts[1:])
        chosen = first <= rest if expression.func is sp.Min else first >= rest
        return sp.Piecewise((partial(first, variable), chosen), (partial(rest, variable), True))

    def outer(index: int) -> sp.Expr:
        if expression.is_Add:
            return sp.S.One
        if expression.is_Mul:
            return sp.Mul(*parts[:index], *parts[index + 1 :])
        if expression.is_Pow:
            return expression * sp.log(parts[0]) if index else parts[1] * parts[0] ** (parts[1] - 1)
        return sp.sign(parts[0]) if expression.func is sp.Abs else expression.fdiff(index + 1)

    varying = [index for index, part in enumerate(parts) if variable in symbols_in(part)]
    return sp.Add(*(outer(index) * partial(parts[index], variable) for index in varying))


def rate_along(expression: sp.Expr, rates: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Σ ∂expression/∂v · rate of v"""
    return sp.Add(*(partial(expression, v) * rates[v] for v in symbols_in(expression) & rates.keys()))


def _is_whole_power(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and abs(node.exp) <= MAX_POWER)


@functools.lru_cache(maxsize=_CACHED)
def _terms(node: sp.Expr) -> tuple[int, int]:
    """Bounds on the number of terms above and below the line, once all is multiplied out over one line."""
    if _is_whole_power(node):
        power = abs(int(node.exp))
        counts = [math.comb(count + power - 1, power) for count in _terms(node.base)]
        above, below = counts if node.exp > 0 else reversed(counts)
    elif node.is_Mul:
        above, below = map(math.prod, zip(*map(_terms, node.args), strict=True))
    elif node.is_Add:
        below = math.prod(_terms(term)[1] for term in node.args)
        above = sum(top * below // bottom for top, bottom in map(_terms, node.args))
    else:
        return 1, 1
    return min(above, MAX_EXPANDED + 1), min(below, MAX_EXPANDED + 1)


def _degree(node: sp.Expr) -> int:
    if node.is_Pow:
        return abs(int(node.exp)) * _degree(node.base)
    degrees = list(map(_degree, node.args))
    return sum(degrees) if node.is_Mul else max(degrees, default=int(node.is_Symbol))


class _Rational:
    """An expression as a rational function: exact numbers, and a placeholder for each other function."""

    def __init__(self, expression: sp.Expr) -> None:
        self.hidden: dict[sp.Expr, sp.Dummy] = {}
        self.decimals = expression.has(sp.Float)
        # SymPy merges exp(a)·exp(a) into exp(2a), so exp(a) must get its placeholder first.
        for exponential in sorted(expression.atoms(sp.exp), key=self.steepness):
            self.mask(exponential)
        self.expression = self.mask(expression)

    @staticmethod
    def steepness(exponential: sp.Expr) -> tuple[float, str]:
        return float(sum(map(abs, exponential.exp.as_coefficients_dict().values()))), str(exponential)

    def mask(self, node: sp.Expr) -> sp.Expr:
        if node.is_Float:
            return sp.Rational(f"{float(node):.14g}")
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul or _is_whole_power(node):
            return node.func(*map(self.mask, node.args))
        for other, placeholder in self.hidden.items() if node.func is sp.exp else ():
            for power in (-1, 2, -2, 3):
                if other.func is sp.exp and power * other.exp == node.exp:
                    return placeholder**power
        return self.hidden.setdefault(node, sp.Dummy())

    def restore(self, expression: sp.Expr) -> sp.Expr:
        if self.decimals:
            exponents = {power.exp for power in expression.atoms(sp.Pow)}
            long = (n for n in expression.atoms(sp.Rational) - exponents if n.q > 4 or abs(n.p) > 10**6)
            expression = expression.xreplace({number: sp.Float(number) for number in long})
        return expression.xreplace({placeholder: node for node, placeholder in self.hidden.items()})


def expanded(expression: sp.Expr) -> sp.Expr:
    """Multiplied out, term by term, where that stays small. Denominators are left as they are."""

    def spread(node: sp.Expr) -> sp.Expr:
        if _is_whole_power(node) and node.exp > 0:
            factors = [node.base] * int(node.exp)
        elif node.is_Mul:
            factors = list(node.args)
        else:
            return sp.Add(*map(spread, node.args)) if node.is_Add else node
        product, spreads = sp.S.One, {factor: spread(factor) for factor in set(factors)}
        for factor in factors:
            left, right = sp.Add.make_args(product), sp.Add.make_args(spreads[factor])
            if len(left) * len(right) > MAX_EXPANDED:
                return node
            product = sp.Add(*(a * b for a in left for b in right))
        return product

    if size(expression) > MAX_SIZE:
        return expression
    rational = _Rational(expression)
    return rational.restore(spread(rational.expression))


@functools.lru_cache(maxsize=_CACHED)
def factored(expression: sp.Expr) -> sp.Expr:
    """Over one line, cancelled and factored, as far as its size allows."""
    if size(expression) > MAX_SIZE or expression.has(sp.nan, sp.zoo):
        return expression
    rational = _Rational(expression)
    fraction = rational.expression
    if max(_terms(fraction)) > MAX_EXPANDED:
        fraction = sp.together(fraction)  # the bound counts a repeated denominator once for each term
    if fraction.is_Atom or max(_terms(fraction)) > MAX_EXPANDED or _degree(fraction) > MAX_DEGREE:
        return expression
    generators = sorted(symbols_in(fraction), key=sp.default_sort_key)
    if len(generators) > MAX_SYMBOLS:
        return expression
    try:
        element = sp.field(generators, sp.QQ)[0].from_expr(fraction)
    except (ZeroDivisionError, ValueError):  # a denominator that cancels to zero
        return expression
    top, bottom = (_factors(side.as_expr()) for side in (element.numer, element.denom))
    return rational.restore(top / bottom)


def _factors(polynomial: sp.Expr) -> sp.Expr:
    def factor(part: sp.Expr) -> sp.Expr:
        return (
            sp.factor(part)
            if part.is_Add and len(part.args) * len(symbols_in(part)) <= MAX_FACTORED
            else part
        )

    return sp.Mul(*map(factor, sp.Mul.make_args(sp.factor_terms(polynomial))))


def tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of an expression's forms: as it is, multiplied out, or factored."""
    if all(part.is_Atom for part in expression.args):
        return expression
    return min((expression, expanded(expression), factored(expression)), key=size)


def letters(expression: sp.Expr) -> int:
    """How many names and numbers an expression has. A sign is free, so 1 - u is as short as u - 1."""
    return sum(node.is_Atom and node != -1 and node != 1 for node in sp.preorder_traversal(expression))


def plainer(expression: sp.Expr) -> sp.Expr:
    """Tidied only where that saves letters, so that it stays as near as may be to how it was written."""
    return min(expression, tidy(expression), key=letters)


def times(weight: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """weight·factor, with the sign taken out of a sum that has only negative terms."""
    if factor.is_Add and all(term.could_extract_minus_sign() for term in factor.args):
        return -weight * -factor
    return weight * factor


def collected(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """An expression that is linear in the variables, as their sum with tidy coefficients or else factored."""
    present = [v for v in variables if v in symbols_in(expression)]
    slopes = [partial(expression, v) for v in present]
    if not present or any(symbols_in(slope) & set(present) for slope in slopes):
        return tidy(expression)
    rest = expression.xreplace(dict.fromkeys(present, sp.S.Zero))
    total = sp.Add(tidy(rest), *(times(v, tidy(slope)) for v, slope in zip(present, slopes, strict=True)))
    return min(total, factored(expression), key=size)


def isolate(difference: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr]:
    """The real roots of difference = 0, where undoing one operation at a time finds them; else none."""
    side, levels = difference, [sp.S.Zero]
    while unknown in symbols_in(slope := partial(side, unknown)):
        if side.is_Add:
            groups: dict[sp.Expr, sp.Expr] = {sp.S.One: sp.S.Zero}
            for term in side.args:
                coefficient, varying = term.as_independent(unknown, as_Add=False)
                groups[varying] = groups.get(varying, sp.S.Zero) + coefficient
            constant = groups.pop(sp.S.One)
            if len(groups) > 1:
                return []
            side, coefficient = groups.popitem()
            levels = [(level - constant) / coefficient for level in levels]
        elif side.is_Mul:
            coefficient, varying = side.as_independent(unknown, as_Add=False)
            side, levels = sp.powsimp(varying), [level / coefficient for level in levels]
            if side.is_Mul:
                return []
        elif side.func in (sp.exp, sp.log):
            inverse = sp.log if side.func is sp.exp else sp.exp
            side, levels = side.args[0], [inverse(level) for level in levels]
        elif side.is_Pow and unknown not in symbols_in(side.exp):
            side, levels = side.base, [root for level in levels for root in _roots(level, side.exp)]
        else:
            return []
    if is_zero(slope):
        return []
    roots = [(level - side.xreplace({unknown: sp.S.Zero})) / slope for level in levels]
    return [root for root in roots if not root.has(sp.zoo, sp.nan, sp.I)]


def _roots(level: sp.Expr, power: sp.Expr) -> list[sp.Expr]:
    if power.is_odd and abs(power) > 1:
        return [sp.sign(level, evaluate=False) * sp.Abs(level, evaluate=False) ** (1 / power)]
    return [level ** (1 / power), -(level ** (1 / power))] if power.is_even else [level ** (1 / power)]


def evaluate(expressions: Sequence[sp.Expr], points: Mapping[sp.Symbol, Any]) -> Array:
    """One row for each expression, one column for each point; NaN where it has no real value.

    A symbol's value is an array with an entry for each point, or one number for them all.
    """
    used = list(frozenset().union(*map(symbols_in, expressions)))
    if not expressions:
        return np.empty((0, max(map(np.size, points.values()), default=1)))
    inputs = ca.SX.sym("v", len(used))
    graph = to_casadi(expressions, {atom: inputs[index] for index, atom in enumerate(used)})
    arguments = np.empty((max(map(np.size, points.values()), default=1), len(used)))
    for column, atom in enumerate(used):
        arguments[:, column] = points[atom]
    return Kernel([inputs], [graph])(arguments)[0].T


@functools.lru_cache(maxsize=_CACHED)
def magnitude(expression: sp.Expr) -> sp.Expr:
    """The expression with every term counted as positive: the scale of its rounding error."""
    if expression.is_Mul:
        return sp.Mul(*map(magnitude, expression.args), evaluate=False)
    if expression.func in (sp.Add, sp.Min, sp.Max):
        return sp.Add(*map(magnitude, expression.args), evaluate=False)
    if _is_whole_power(expression) and expression.exp > 0:
        return sp.Pow(magnitude(expression.base), expression.exp, evaluate=False)
    if expression.func is sp.Piecewise:
        return sp.Piecewise(*((magnitude(piece), test) for piece, test in expression.args), evaluate=False)
    return sp.Abs(expression, evaluate=False)


def _random_points(atoms: Iterable[sp.Symbol]) -> dict[sp.Symbol, Array]:
    """Seeded positive values, over a range wide enough that most logarithms and roots exist somewhere."""
    random = np.random.default_rng(0)
    return {atom: 2 ** random.uniform(-2, 2, _TRIALS) for atom in sorted(atoms, key=lambda atom: atom.name)}


def is_zero(expression: sp.Expr) -> bool:
    """Whether an expression vanishes, to rounding, at each of many random points where it exists."""
    if expression.is_Atom:
        return bool(expression.is_zero)
    if expression.is_Mul:
        return any(map(is_zero, expression.args))
    if expression.func is sp.Piecewise:  # random times would not reach every season
        return all(is_zero(piece) for piece, _ in expression.args)
    if expression.has(sp.Piecewise, sp.Min, sp.Max, sp.floor):
        seasons = expression.atoms(sp.Piecewise, sp.Min, sp.Max, sp.floor)
        expression = expression.xreplace({node: sp.Dummy() for node in seasons})
    value, scale = evaluate([expression, magnitude(expression)], _random_points(symbols_in(expression)))
    exists = np.isfinite(scale)
    return bool(exists.any() and (np.abs(value[exists]) <= ROUNDOFF * scale[exists]).all())
