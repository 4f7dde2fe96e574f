"""Rates as sums of flows, each a coefficient times a function of the states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Set
from dataclasses import dataclass

import sympy as sp

from bolza.analysis.field import Field
from bolza.errors import InputError
from bolza.problem.symbolic import symbols_in

MAX_TERMS = 5000  # of one rate, multiplied out
_ROUNDING = 1e-9  # relative, between coefficients that are meant to be equal


@dataclass(frozen=True)
class Term:
    """`coefficient` holds no state, and has this `value`. The `shape` is taken to be positive."""

    coefficient: sp.Expr
    shape: sp.Expr
    value: float
    room: bool = False  # it has a factor such as N − I, which stands for susceptibles that are no state

    @property
    def expression(self) -> sp.Expr:
        return self.coefficient * self.shape

    @property
    def gain(self) -> bool:
        """Whether it adds to its state. At a value of 0, the way it is written decides."""
        return self.value > 0 if self.value else not self.coefficient.could_extract_minus_sign()

    @property
    def parameters(self) -> frozenset[sp.Symbol]:
        return symbols_in(self.coefficient)


class Flows:
    """The terms of each rate of a field."""

    def __init__(self, field: Field) -> None:
        self.field, self.values = field, field.values
        self.moving = {*field.symbols, *field.algebraic.symbols}
        self.of = {x: self.terms(rate) for x, rate in zip(field.symbols, field.rates, strict=True)}

    def terms(self, rate: sp.Expr, infected: Set[sp.Symbol] = frozenset()) -> list[Term]:
        """Multiplied out over the sums that hold states, but for the room that is left for the `infected`."""
        found = []
        for product in self._products(rate, infected):
            coefficient, shape = product.as_independent(*self.moving, as_Add=False)
            room = any(self._is_room(factor, infected) for factor in sp.Mul.make_args(shape))
            found.append(Term(coefficient, shape, self._number(coefficient), room))
        return found

    def _products(self, node: sp.Expr, infected: Set[sp.Symbol]) -> list[sp.Expr]:
        if node.is_Add and symbols_in(node) & self.moving:
            return [product for term in node.args for product in self._products(term, infected)]
        if not node.is_Mul:
            return [node] if node != 0 else []
        products = [sp.S.One]
        for factor in node.args:
            parts = [factor] if self._is_room(factor, infected) else self._products(factor, infected)
            if len(products) * len(parts) > MAX_TERMS:
                raise InputError(f"a rate has over {MAX_TERMS} terms, so its new cases cannot be picked out")
            products = [sp.Mul(*sp.Mul.make_args(a), b) for a in products for b in parts]
        return products

    def _is_room(self, factor: sp.Expr, infected: Set[sp.Symbol]) -> bool:
        """Whether it is a constant less some states, each counted alike: N − I − R, or 1 − I/N."""
        if not (factor.is_Add and symbols_in(factor) & infected):
            return False
        terms = self.terms(factor)
        fixed, states = ([term for term in terms if (term.shape == 1) == flag] for flag in (True, False))
        alike = len({term.coefficient for term in states}) == 1 and all(t.shape.is_Symbol for t in states)
        return bool(fixed) and all(term.gain for term in fixed) and alike and not states[0].gain

    def _number(self, expression: sp.Expr) -> float:
        value = expression.xreplace({atom: sp.Float(self.values[atom]) for atom in symbols_in(expression)})
        return float(value) if value.is_extended_real else math.nan

    def sources(self, term: Term, into: sp.Symbol) -> Iterator[sp.Symbol]:
        """The states that lose at least this gain, by a term of the same shape and a parameter in common."""
        for state in self.field.symbols:
            if state != into and state in symbols_in(term.shape):
                losses = [own for own in self.of[state] if own.shape == term.shape and not own.gain]
                named = frozenset().union(*(own.parameters for own in losses))
                enough = -sum(own.value for own in losses) >= term.value * (1 - _ROUNDING)
                if losses and enough and (not term.parameters or named & term.parameters):
                    yield state
