"""From Pyomo expressions to SymPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp
from pyomo.core import expr as nodes

from bolza.errors import InputError
from bolza.problem.overflow import exponential
from bolza.readers.expressions import to_number
from bolza.readers.pyomo.layout import Unreadable


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    return sp.sqrt(base) if exponent.is_Float and float(exponent) == 0.5 else base**exponent


_SAME_NAME = "log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor"
FUNCTIONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    "exp": exponential,
    "log10": lambda x: sp.log(x) / sp.log(10),
    "log2": lambda x: sp.log(x) / sp.log(2),
    "log1p": lambda x: sp.log(1 + x),
    "expm1": lambda x: exponential(x) - 1,
    "ceil": lambda x: -sp.floor(-x),
    "abs": sp.Abs,
}


def _less(left: sp.Expr, right: sp.Expr, strict: bool) -> Any:
    return left < right if strict else left <= right


def _choice(test: Any, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
    return sp.Piecewise((yes, sp.Ne(test, 0) if isinstance(test, sp.Expr) else test), (no, True))


# In the order in which they are tried: a subclass comes before its base.
_OPERATIONS: list[tuple[type, Callable[[Any, list[Any]], Any]]] = [
    (nodes.SumExpression, lambda _, parts: sp.Add(*parts)),
    (nodes.ProductExpression, lambda _, parts: parts[0] * parts[1]),
    (nodes.NegationExpression, lambda _, parts: -parts[0]),
    (nodes.DivisionExpression, lambda _, parts: parts[0] / parts[1]),
    (nodes.PowExpression, lambda _, parts: power(*parts)),
    (nodes.UnaryFunctionExpression, lambda node, parts: FUNCTIONS[node.getname()](*parts)),
    (nodes.Expr_ifExpression, lambda _, parts: _choice(*parts)),
    (nodes.numeric_expr.MaxExpression, lambda _, parts: sp.Max(*parts)),
    (nodes.numeric_expr.MinExpression, lambda _, parts: sp.Min(*parts)),
    (nodes.EqualityExpression, lambda _, parts: sp.Eq(*parts)),
    (nodes.InequalityExpression, lambda node, parts: _less(parts[0], parts[1], node.strict)),
    (nodes.RangedExpression, lambda node, parts: sp.And(*map(_less, parts, parts[1:], node.strict))),
]


def number(value: Any) -> sp.Expr:
    if math.isnan(value):
        raise InputError("it holds a number that is NaN")
    return to_number(float(value)) if math.isfinite(value) else sp.S(float(value))


class Translator:
    """`meanings` says what the variables, parameters and integrals stand for, by their ids."""

    def __init__(self, meanings: dict[int, sp.Expr]) -> None:
        self.meanings = meanings
        self.named: dict[int, tuple[Any, sp.Expr]] = {}  # holding the node keeps its id

    def __call__(self, node: Any) -> sp.Expr:
        if (meaning := self.meanings.get(id(node))) is not None:
            return meaning
        if isinstance(node, Real | np.ndarray | np.bool_):
            return number(node)
        if hasattr(node, "symbolic"):
            return node.symbolic
        if not hasattr(node, "is_expression_type"):
            raise InputError(f"it holds {node!r}, which is not a number")
        if node.is_named_expression_type():
            if id(node) not in self.named:
                self.named[id(node)] = node, self(node.expr)
            return self.named[id(node)][1]
        if not node.is_expression_type():
            return self.constant(node)
        for kind, operation in _OPERATIONS:
            if issubclass(type(node), kind):
                return operation(node, [self(argument) for argument in node.args])
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise Unreadable(f"calls the ExternalFunction {node.getname()}, which has no formula")
        raise Unreadable(f"holds a {type(node).__name__}")

    def constant(self, leaf: Any) -> sp.Expr:
        """An immutable Param or a unit."""
        if leaf.is_variable_type() and not leaf.fixed:
            raise InputError(f"it uses {leaf.name}, a variable of another model")
        value = leaf(exception=False)
        if value is None:
            raise InputError(f"{leaf.name} has no value; give it one with initialize=")
        return self(value)
