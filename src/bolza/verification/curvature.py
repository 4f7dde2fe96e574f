"""Proofs that an expression is convex on a box: by the rules of composition, or by bounds on its Hessian.

Throughout, `sign` is +1 to ask for a convex expression and −1 for a concave one. False means "not proved".
Where an expression has no real value, as log x for x < 0, nothing is admissible; a proof then also shows
that what is left of the box is convex.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from bolza.verification.box import ROUNDING, Box

MOST_COUPLED = 8  # decisions in a Hessian that varies; bounds on a larger one are slow, and too wide to use
MOST_OPERATIONS = 40  # of an expression that SymPy is to differentiate and tidy
_SMOOTH = (sp.Add, sp.Mul, sp.Symbol, sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.erf)


class Curvature:
    def __init__(self, box: Box) -> None:
        self.box = box
        self._degrees: dict[sp.Expr, float] = box.system.derive((Curvature, box.decisions), dict)
        self._proved: dict[tuple[sp.Expr, int], bool] = {}

    def convex(self, expression: sp.Expr, sign: int = 1) -> bool:
        if self._degree(expression) <= 1:
            return True
        if (expression, sign) not in self._proved:
            self._proved[expression, sign] = self._by_rule(expression, sign)
        return self._proved[expression, sign]

    def affine(self, expression: sp.Expr) -> bool:
        return self.convex(expression, 1) and self.convex(expression, -1)

    def _by_rule(self, expression: sp.Expr, sign: int) -> bool:
        if expression.is_Add:
            return all(self._sum(terms, sign) for terms in self._coupled(expression.args))
        if self._is_switched_in_time(expression):
            return all(self.convex(piece, sign) for piece, _ in expression.args)
        weight, core = self._split(expression)
        if weight != 1:
            return all(self.convex(core, sign * side) for side in self._signs(weight))
        inner = expression.args[0]
        if expression.func is sp.exp and sign > 0 and self.convex(inner):
            return True
        if expression.func is sp.log and sign < 0 and self.convex(inner, -1):
            return True
        if expression.is_Pow and expression.exp == sp.S.Half and sign > 0 and self._is_sum_of_squares(inner):
            return True  # a Euclidean norm
        return self._product_of_powers(expression, sign) or self._by_hessian(expression, sign)

    def _sum(self, terms: Sequence[sp.Expr], sign: int) -> bool:
        """Every term is convex, or some make up for the others."""
        if len(terms) == 1:
            return self.convex(terms[0], sign)
        if all(self.convex(term, sign) for term in terms) or self._together(terms, sign):
            return True
        if len(frozenset().union(*map(self._curved, terms))) > MOST_COUPLED:
            return False
        needed = [term for term in terms if self._degree(term) == 2 or not self.convex(term, sign)]
        return len(needed) < len(terms) and self._together(needed, sign)

    def _together(self, terms: Sequence[sp.Expr], sign: int) -> bool:
        """A factor that all share, such as a discount, is taken out: its spread would blur the bounds."""
        factors = [sp.Mul.make_args(term) for term in terms]
        shared = [f for f in factors[0] if not self.box.moves(f) and all(f in other for other in factors)]
        if shared:
            terms = [sp.Mul(*(f for f in own if f not in shared)) for own in factors]
        return all(self._by_hessian(sp.Add(*terms), sign * side) for side in self._signs(sp.Mul(*shared)))

    def _product_of_powers(self, expression: sp.Expr, sign: int) -> bool:
        """Π aᵢ^pᵢ with all aᵢ ≥ 0.

        It is concave if no power is negative and Σp ≤ 1. It is convex if no power is positive, or one is
        and Σp ≥ 1; the base of that one must be convex. Every other base must be concave.
        """
        factors = []
        for factor in sp.Mul.make_args(expression):
            base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
            power, most = self.box.range(exponent)
            if base == expression or power != most or not math.isfinite(power):
                return False
            side = -1 if power % 1 == 0 and self.box.range(base)[1] <= 0 else 1
            sign *= side if power % 2 == 1 else 1
            factors.append((base, power, side))
        powers = [power for _, power, _ in factors]
        if sign < 0 and not (min(powers) >= 0 and sum(powers) <= 1 + ROUNDING):
            return False
        rising = sum(power > 0 for power in powers)
        if sign > 0 and rising and not (rising == 1 and sum(powers) >= 1 - ROUNDING):
            return False
        for base, power, side in factors:
            outward = sign > 0 and power > 0
            if side < 0 or self.box.range(base)[0] >= 0:
                fits = self.convex(base, side if outward else -side)
            elif outward:  # an even power is that of |a|, and a fractional one has no value for a < 0
                fits = power % 2 != 1 and self.affine(base)
            else:
                fits = power % 1 != 0 and self.convex(base, -1)
            if not fits:
                return False
        return True

    def _by_hessian(self, expression: sp.Expr, sign: int) -> bool:
        box, moving = self.box, self.box.moves(expression)
        if len(moving) > MOST_COUPLED and not self._has_constant_hessian(expression):
            return False
        if not self._is_smooth(expression):
            return False
        if box.has_semidefinite_hessian(expression, sign):
            return True
        if len(moving) > 1 or self._degree(expression) == 2 or sp.count_ops(expression) > MOST_OPERATIONS:
            return False
        # Intervals cannot see terms cancel. Over one denominator, (x/(1 + x))'' is −2/(1 + x)³.
        second = box.system.derive(
            (Curvature, expression, moving), lambda: sp.together(expression.diff(*moving, 2))
        )
        return self._signs(second) <= {sign}

    def _has_constant_hessian(self, expression: sp.Expr) -> bool:
        box = self.box
        varying = {name for name in box.symbols(expression) if np.ndim(box.ranges[name].lower)}
        return self._degree(expression) == 2 and len(varying) <= 1  # but for time, or one costate

    def _is_smooth(self, expression: sp.Expr) -> bool:
        """No pole, kink or gap lies inside the box. 1/x² curves upwards everywhere, and is not convex."""
        if self._degree(expression) < math.inf:
            return True
        if expression.is_Pow or expression.func is sp.log:
            power, most = self.box.range(expression.exp) if expression.is_Pow else (0.5, 0.5)
            whole = power == most and power % 1 == 0
            base = expression.args[0]
            if not (whole and power >= 0) and not self._keeps_off_zero(base):
                return False
            if not whole and self.box.range(base)[0] < 0:
                return False
        elif expression.func not in _SMOOTH:
            return False
        return all(map(self._is_smooth, expression.args))

    def _keeps_off_zero(self, expression: sp.Expr) -> bool:
        """Inside the box. An affine function of one sign can be zero only on its faces."""
        lower, upper = self.box.range(expression)
        if lower > 0 or upper < 0 or (self._degree(expression) <= 1 and (lower >= 0 or upper <= 0)):
            return True
        if expression.is_Mul:
            return all(map(self._keeps_off_zero, expression.args))
        return expression.func is sp.exp or (expression.is_Pow and self._keeps_off_zero(expression.base))

    def _is_sum_of_squares(self, expression: sp.Expr) -> bool:
        """Of affine functions, with weights that are not negative."""
        return all(
            self._signs(weight) <= {1}
            and (core == 1 or (core.is_Pow and core.exp == 2 and self._degree(core) == 2))
            for weight, core in map(self._split, sp.Add.make_args(expression))
        )

    def _is_switched_in_time(self, expression: sp.Expr) -> bool:
        return expression.func is sp.Piecewise and not any(
            self.box.moves(test) for _, test in expression.args
        )

    def _signs(self, expression: sp.Expr) -> set[int]:
        """The signs that an expression may take. Zero has none."""
        lower, upper = self.box.range(expression)
        return {side for side, possible in ((-1, lower < 0), (1, upper > 0)) if possible}

    def _split(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The factors without decisions, and those with them."""
        factors = sp.Mul.make_args(expression)
        weights = [factor for factor in factors if not self.box.moves(factor)]
        return sp.Mul(*weights), sp.Mul(*(factor for factor in factors if self.box.moves(factor)))

    def _degree(self, expression: sp.Expr) -> float:
        """As a polynomial in the decisions; infinite for anything else."""
        if expression not in self._degrees:
            found: float = math.inf
            if expression.is_Symbol or not self.box.moves(expression):
                found = len(self.box.moves(expression))
            elif expression.is_Add or expression.is_Mul:
                degrees = [self._degree(argument) for argument in expression.args]
                found = max(degrees) if expression.is_Add else sum(degrees)
            elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
                found = int(expression.exp) * self._degree(expression.base)
            elif self._is_switched_in_time(expression):
                found = max(self._degree(piece) for piece, _ in expression.args)
            self._degrees[expression] = found
        return self._degrees[expression]

    def _curved(self, expression: sp.Expr) -> frozenset[sp.Symbol]:
        """The decisions in which an expression may have second derivatives."""
        if self._degree(expression) <= 1:
            return frozenset()
        moving = [argument for argument in expression.args if self.box.moves(argument)]
        if expression.is_Add or (expression.is_Mul and len(moving) == 1):
            return frozenset().union(*map(self._curved, moving))
        return self.box.moves(expression)

    def _coupled(self, terms: Iterable[sp.Expr]) -> list[list[sp.Expr]]:
        """The terms that are not affine, in groups that share no decision."""
        groups: dict[frozenset[sp.Symbol], list[sp.Expr]] = {}
        for term in terms:
            if curved := self._curved(term):
                met = [names for names in groups if names & curved]
                joined = [other for names in met for other in groups.pop(names)]
                groups[curved.union(*met)] = [*joined, term]
        return list(groups.values())
