"""Any discretised Pyomo model as an `Nlp`.

Each row is taken apart into its terms. Linear terms go into a matrix. The others are grouped by their form,
which is the expression with its variables and numbers left out, and each form is translated once.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Objective, Var, expr as nodes, value
from scipy import sparse

from bolza.errors import InputError
from bolza.formulations.direct.nlp import Nlp
from bolza.formulations.direct.shapes import Block, Shape
from bolza.problem.compile import Array
from bolza.readers.pyomo.internals import called_function
from bolza.readers.pyomo.residuals import magnitude
from bolza.readers.pyomo.rows import constraint_rows, evaluate
from bolza.solving.unreadable.external import ExternalShape

Form = tuple[Any, ...]  # (operation, *operands), ("variable", position) or ("number", position)

# A longer sum inside a nonlinear term, such as an Integral that is squared, gets a variable of its own,
# since the Hessian would otherwise be dense.
_LONG_SUM = 32

_UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ca, name) for name in _UNARY.split()},
    "sum": lambda *terms: functools.reduce(operator.add, terms),
    "product": operator.mul,
    "negation": operator.neg,
    "division": operator.truediv,
    "power": ca.power,
}
_NAMES: list[tuple[type, str]] = [
    (nodes.SumExpression, "sum"),
    (nodes.ProductExpression, "product"),
    (nodes.NegationExpression, "negation"),
    (nodes.DivisionExpression, "division"),
    (nodes.PowExpression, "power"),
]


def _is_constant(node: Any) -> bool:
    if type(node) in native_types or not node.is_potentially_variable():
        return True
    return all(map(_is_constant, node.args)) if node.is_expression_type() else bool(node.fixed)


@functools.cache
def _shape(form: Form, variables: int, numbers: int) -> Shape:
    """The last constant is the width ε over which kinks are rounded, |c| ≈ √(c² + ε²); 0 is exact."""
    inputs, constants = ca.SX.sym("v", variables), ca.SX.sym("c", numbers + 1)
    leaves = {"variable": inputs.elements(), "number": constants.elements()}

    def build(part: Form) -> Any:
        name, *operands = part
        if name in leaves:
            return leaves[name][operands[0]]
        if name == "literal":
            return ca.SX(operands[0])
        if name not in ("abs", "if"):
            return _OPERATIONS[name](*map(build, operands))
        size, switch, *branches = map(build, operands)
        width = size * constants[-1]
        rounded = ca.sqrt(switch**2 + width**2)
        if name == "abs":
            return ca.if_else(width == 0, ca.fabs(switch), rounded)
        blend = branches[1] + (branches[0] - branches[1]) * (1 + switch / rounded) / 2
        return ca.if_else(width == 0, ca.if_else(switch >= 0, *branches), blend)

    return Shape(inputs, constants, build(form))


@dataclass
class _Terms:
    """The terms of one form: each has a row, a factor, and its own variables and numbers."""

    rows: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    columns: list[list[int]] = field(default_factory=list)
    numbers: list[list[float]] = field(default_factory=list)


class Programme:
    """A model's free variables and active rows, scaled by `size`, which gives a variable's typical value.

    The values in the model are the first guess. `points` weighs the objective, so that the share of each
    collocation point in it is of order one.
    """

    def __init__(self, model: Any, size: Callable[[Any], float], points: int) -> None:
        self.variables: list[Any] = []
        self.kinked = False
        self.externals: list[ExternalShape] = []
        self._size = size
        self._own_sizes: dict[int, float] = {}
        self._columns: dict[int, int] = {}
        self._lifted: dict[int, tuple[Any, Any]] = {}
        self._linear: list[tuple[int, int, float]] = []
        self._terms: dict[Any, _Terms] = {}
        self._offsets, self._scales, self._equalities = [0.0], [1.0], [False]
        for objective in model.component_data_objects(Objective, active=True):
            self._scales[0] = self._magnitude(objective.expr) / points
            self._add(0, objective.expr, float(objective.sense))
        for row in constraint_rows(model):
            if not (_is_constant(row.side.left) and _is_constant(row.side.right)):
                self._add_row(row.side.left, row.side.right, equality=row.side.equality)
        self.sizes = np.array([self._size_of(variable) for variable in self.variables])
        self.start = np.array([variable.value for variable in self.variables], dtype=float) / self.sizes

    def _size_of(self, variable: Any) -> float:
        if variable.fixed:
            return abs(variable.value)
        return self._own_sizes.get(id(variable)) or self._size(variable)

    def _magnitude(self, *expressions: Any) -> float:
        total = sum(magnitude(expression, self._size_of) for expression in expressions)
        return total if 0 < total < np.inf else 1.0

    def _new_row(self, scale: float, *, equality: bool) -> int:
        self._offsets.append(0.0)
        self._scales.append(scale)
        self._equalities.append(equality)
        return len(self._scales) - 1

    def _add_row(self, left: Any, right: Any, *, equality: bool) -> None:
        row = self._new_row(self._magnitude(left, right), equality=equality)
        self._add(row, left, 1.0)
        self._add(row, right, -1.0)

    def _column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._columns[id(variable)]

    def _add(self, row: int, node: Any, factor: float) -> None:
        if _is_constant(node):
            self._offsets[row] += factor * evaluate(node)
        elif not node.is_expression_type():
            self._linear.append((row, self._column(node), factor))
        elif isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            for term in node.args:
                self._add(row, term, factor)
        elif isinstance(node, nodes.NegationExpression):
            self._add(row, node.args[0], -factor)
        elif isinstance(node, nodes.ProductExpression) and any(fixed := list(map(_is_constant, node.args))):
            number, rest = node.args if fixed[0] else node.args[::-1]
            self._add(row, rest, factor * evaluate(number))
        else:
            columns: list[int] = []
            numbers: list[float] = []
            self._record(self._form(node, columns, numbers), row, factor, columns, numbers)

    def _record(self, form: Any, row: int, factor: float, columns: list[int], numbers: list[float]) -> None:
        if not columns:  # an Expr_if chose a constant branch
            columns.append(0)
        terms = self._terms.setdefault(form, _Terms())
        terms.rows.append(row)
        terms.factors.append(factor)
        terms.columns.append(columns)
        terms.numbers.append(numbers)

    def _lift(self, node: Any) -> Any:
        """A new variable that a new row sets equal to the expression."""
        if id(node) not in self._lifted:
            variable = Var(initialize=np.nan_to_num(evaluate(node)))
            variable.construct()
            self._lifted[id(node)] = node, variable
            self._own_sizes[id(variable)] = size = self._magnitude(node)
            row = self._new_row(size, equality=True)
            self._linear.append((row, self._column(variable), -1.0))
            if isinstance(node, nodes.ExternalFunctionExpression):
                self._call(row, node)
            else:
                self._add(row, node, 1.0)
        return self._lifted[id(node)][1]

    def _call(self, row: int, node: Any) -> None:
        """An ExternalFunction is a shape of its own, whose arguments are plain variables."""
        inputs = [self._column(self._lift(argument)) for argument in node.args if not _is_constant(argument)]
        given = [value(argument) if _is_constant(argument) else None for argument in node.args]
        kinds = tuple("variable" if a is None else "word" if isinstance(a, str) else "number" for a in given)
        words = tuple(a for a in given if isinstance(a, str))
        numbers = [a for a in given if a is not None and not isinstance(a, str)]
        self._record((called_function(node), kinds, words), row, 1.0, inputs, numbers)

    def _form(self, node: Any, columns: list[int], numbers: list[float]) -> Form:
        def form(part: Any) -> Form:
            return self._form(part, columns, numbers)

        if _is_constant(node):
            numbers.append(evaluate(node))
            return "number", len(numbers) - 1
        if not node.is_expression_type():
            if (column := self._column(node)) not in columns:
                columns.append(column)
            return "variable", columns.index(column)
        if node.is_named_expression_type():
            return form(node.expr)
        if isinstance(node, nodes.ExternalFunctionExpression) or node.nargs() > _LONG_SUM:
            return form(self._lift(node))
        if (
            isinstance(node, nodes.PowExpression)
            and _is_constant(node.args[1])
            and evaluate(node.args[1]).is_integer()
        ):
            return "power", form(node.args[0]), ("literal", evaluate(node.args[1]))
        if isinstance(node, nodes.AbsExpression):
            self.kinked = True
            return "abs", form(self._magnitude(node.args[0])), form(node.args[0])
        if isinstance(node, nodes.Expr_ifExpression):
            test, yes, no = node.args
            if _is_constant(test):
                return form(yes if evaluate(test) else no)
            self.kinked, chosen = True, form(yes)
            for switch in _switches(test):
                chosen = "if", form(self._magnitude(switch)), form(switch), chosen, form(no)
            return chosen
        name = next((name for kind, name in _NAMES if isinstance(node, kind)), None) or node.getname()
        if name not in _OPERATIONS:
            raise InputError(f"the model uses {name} on a variable, which IPOPT cannot be given")
        return name, *map(form, node.args)

    def nlp(self, rounding: float = 0.0) -> Nlp:
        """`rounding` is the width over which kinks are rounded, relative to what switches them."""
        scales, count = np.array(self._scales), len(self.variables)
        rows, columns, factors = (np.array(part) for part in zip(*self._linear, strict=True))
        linear = sparse.coo_array(
            (factors * self.sizes[columns] / scales[rows], (rows, columns)), (len(scales), count)
        )
        bounds = np.array([variable.bounds for variable in self.variables], dtype=float) / self.sizes[:, None]
        limits = -np.array(self._offsets[1:]) / scales[1:]
        return Nlp(
            blocks=[self._block(form, terms, scales, rounding) for form, terms in self._terms.items()],
            linear=linear,
            lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            row_lower=np.where(self._equalities[1:], limits, -np.inf),
            row_upper=limits,
        )

    def _block(self, form: Any, terms: _Terms, scales: Array, rounding: float) -> Block:
        columns, rows = np.ravel(terms.columns), np.array(terms.rows)
        inputs, numbers = len(terms.columns[0]), len(terms.numbers[0])
        if type(form[0]) is str:
            shape: Any = _shape(form, inputs, numbers)
        else:
            self.externals.append(shape := ExternalShape(*form))
        gather = self.sizes[columns], (np.arange(len(columns)), columns)
        scatter = terms.factors / scales[rows], (rows, np.arange(len(rows)))
        return Block(
            shape=shape,
            gather=sparse.coo_array(gather, (len(columns), len(self.variables))),
            offset=np.zeros(len(columns)),
            constants=np.array([[*own, rounding] for own in terms.numbers]),
            scatter=sparse.coo_array(scatter, (len(scales), len(rows))),
        )

    def store(self, z: Array) -> None:
        """Write a point of the programme into the model."""
        for variable, number in zip(self.variables, (z * self.sizes).tolist(), strict=True):
            variable.set_value(number, skip_validation=True)


def _switches(test: Any) -> Iterator[Any]:
    """Expressions that are all zero or more where the test of an Expr_if holds."""
    if not isinstance(test, nodes.InequalityExpression | nodes.RangedExpression):
        raise InputError(f"Expr_if tests {test}; on variables it can only test an inequality")
    return (larger - smaller for smaller, larger in zip(test.args, test.args[1:], strict=False))
