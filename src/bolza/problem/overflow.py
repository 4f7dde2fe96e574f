"""Steep functions of time in forms that stay finite.

Far from its centre, 1/(1 + e^a) or 1/cosh a is 1/∞, and its derivative is ∞/∞.
"""

from __future__ import annotations

from functools import lru_cache

import sympy as sp

from bolza.problem.equations import TIME

_LARGE_EXPONENT = 30  # beyond it, e^c·e^x can overflow where e^(c + x) does not


def exponential(argument: sp.Expr) -> sp.Expr:
    """SymPy takes a decimal term out of an exponent, but leaves a fraction in it."""
    constant, rest = argument.as_coeff_Add()
    if constant.is_Float and abs(constant) > _LARGE_EXPONENT:
        argument = sp.Rational(float(constant)) + rest
    return sp.exp(argument)


@lru_cache(maxsize=4096)
def without_overflow(expression: sp.Expr) -> sp.Expr:
    """The same function, with each (Σ cᵢ·e^aᵢ)⁻ⁿ written as e^(−n·m)·(Σ cᵢ·e^(aᵢ − m))⁻ⁿ, for m = max aᵢ.

    This holds for any m, so the kink in m shows in no derivative.
    """
    if not (expression.has(TIME) and expression.has(sp.exp, sp.cosh)):
        return expression
    factors, shifts = [], []
    for factor in sp.Mul.make_args(expression):
        divides = factor.is_Pow and factor.exp.is_negative
        terms = _exponential_terms(factor.base) if divides else []
        if len(exponents := {exponent for _, exponent in terms}) > 1:
            most = sp.Max(*exponents, evaluate=False)
            shifts.append(factor.exp * most)
            factors.append(sp.Add(*(c * exponential(a - most) for c, a in terms)) ** factor.exp)
        else:
            parts = tuple(map(without_overflow, factor.args))
            factors.append(factor if parts == factor.args else factor.func(*parts))
    if shifts:
        others, exponent = _split(sp.Mul(*factors))
        return others * exponential(sp.Add(exponent, *shifts))
    return expression if tuple(factors) == sp.Mul.make_args(expression) else sp.Mul(*factors)


def _exponential_terms(total: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """(c, a) for each term c·e^a of a sum."""
    terms = []
    for c, a in map(_split, sp.Add.make_args(total)):
        cosh = next((f for f in sp.Mul.make_args(c) if f.func is sp.cosh and f.has(TIME)), None)
        terms += [(c, a)] if cosh is None else [(c / cosh / 2, a + side * cosh.args[0]) for side in (1, -1)]
    return terms


def _split(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """(c, a) of c·e^a, where a varies in time or is 0."""
    factors = sp.Mul.make_args(product)
    steep = [factor for factor in factors if factor.func is sp.exp and factor.has(TIME)]
    return sp.Mul(*(f for f in factors if f not in steep)), sp.Add(*(f.args[0] for f in steep))
