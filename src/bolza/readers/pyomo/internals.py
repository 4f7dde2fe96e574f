"""Every use of Pyomo's private names, so that a new release of Pyomo can break only this file.

Pyomo has no public way to run a rule at a new index, to collocate on given points or to read a value
quickly. The differences between the supported releases are evened out here too.
"""

from __future__ import annotations

import contextlib
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from pyomo.common import dependencies
from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, Param, Reals
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.base.initializer import Initializer, InitializerBase
from pyomo.core.base.set import SetInitializer
from pyomo.core.base.var import VarData
from pyomo.core.expr import Expr_ifExpression, ExternalFunctionExpression, MonomialTermExpression
from pyomo.dae import ContinuousSet
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation

APPLY = "_apply_to"  # the method in which a transformation does its work
# Pyomo's functions around a rule: an Integral's two, and an expanded Arc's.
WRAPPERS = ("wrapper_function", "_trap_rule", "rule")
SCHEMES = {"radau": "LAGRANGE-RADAU", "legendre": "LAGRANGE-LEGENDRE"}


def import_lightly() -> None:
    """Keep Pyomo from loading scipy.stats with any part of SciPy, and pyplot with any part of matplotlib.

    Pyomo still loads them when it needs them itself. If it changes its import hook, this does nothing.
    """
    for finder in sys.meta_path:
        if type(finder).__module__ == dependencies.__name__:
            for library in ("scipy", "matplotlib"):
                getattr(finder, "_callbacks", {}).pop(library, None)


# Entries and values


def stored(component: Any) -> Any:
    """The entries that exist, by index. Looking here makes none and validates nothing."""
    return component._data


def put(entry: Any, value: Any) -> None:
    """Set a variable or a mutable Param, whatever its domain and bounds."""
    entry._value = value


def own_bounds(entry: Any) -> tuple[Any, Any]:
    """A variable's bounds as they were written, without those of its domain."""
    return entry._lb, entry._ub


def make_entry(component: Any, index: Any) -> Any:
    """The entry that Pyomo makes for an index that has none."""
    return type(component)._getitem_when_not_present(component, index)


def copy_entry(variable: Any, original: Any, index: Any) -> None:
    entry = variable._data[index] = VarData.copy(original)
    entry._index = index


def answer_missing(component: Any, lookup: Callable[[Any], Any]) -> None:
    """Have `lookup` give the entry for an index that has none."""
    component._getitem_when_not_present = lookup


@contextlib.contextmanager
def any_index(component: Any, lookup: Callable[[Any], Any]) -> Iterator[None]:
    """The same for a while, even for an index that is not in the component's set."""
    component._validate_index = normalize_index
    answer_missing(component, lookup)
    try:
        yield
    finally:
        del component._validate_index, component._getitem_when_not_present


def value_of(node: Any) -> Any:
    """An expression's value by Pyomo's own operations, without the overhead of its visitor."""
    kind = type(node)
    if kind is VarData:
        return node._value
    if kind in native_types:
        return node
    if kind is MonomialTermExpression:
        factor, variable = node.args
        return (factor if type(factor) is float else value_of(factor)) * variable._value
    if not node.is_expression_type():
        return node()
    if isinstance(node, Expr_ifExpression):
        test, yes, no = node.args
        return value_of(yes if value_of(test) else no)
    arguments = list(map(value_of, node.args))
    try:
        return node._apply_operation(arguments)
    except Exception as error:
        if isinstance(node, ExternalFunctionExpression):  # it may refuse an argument with any exception
            raise ValueError(f"{node.getname()} is undefined here") from error
        raise


def called_function(node: Any) -> Any:
    """The ExternalFunction in a call of one."""
    return node._fcn


def takes_own_number(function: Any) -> bool:
    """Pyomo passes an ExternalFunction that is written in Python its own number, as the last argument."""
    return hasattr(function, "_fcn_id")


# Rules


class VarRules(NamedTuple):
    initial: Any
    bounds: Any
    domain: Any


class AroundRule(InitializerBase):
    """A rule that calls another, which it keeps where Pyomo's own wrappers do."""

    __slots__ = ("_initializer",)

    def __init__(self, inner: Any) -> None:
        self._initializer = inner

    @property
    def inner(self) -> Any:
        return self._initializer


def _rule_attribute(component: Any) -> str:
    return "rule" if "rule" in vars(component) else "_rule"  # the first for a Constraint in older releases


def rule_of(component: Any) -> Any:
    """What made the entries of a Constraint, Objective, Expression or Param, as rule(block, index)."""
    return getattr(component, _rule_attribute(component))


def open_rule(component: Any) -> Any:
    """That rule if it takes any index, as a function does and a table does not. Otherwise None."""
    rule = rule_of(component)
    return None if rule is None or rule.contains_indices() else rule


def is_function(rule: Any) -> bool:
    """Whether a rule computes its result at each call, and is not a given expression or table."""
    return hasattr(rule, "_fcn")


def set_rule(component: Any, rule: Any) -> None:
    setattr(component, _rule_attribute(component), rule)


def var_rules(variable: Any) -> VarRules:
    return VarRules(variable._rule_init, variable._rule_bounds, variable._rule_domain)


def set_bounds_rule(variable: Any, rule: Any) -> None:
    variable._rule_bounds = rule


def set_domain_rule(variable: Any, domain: Any) -> None:
    variable._rule_domain = SetInitializer(domain)


def fallback(parameter: Any) -> Any:
    """The rule that gives a Param of a `clone` its value at a new index, if there is one."""
    rule = open_rule(parameter)
    return parameter._default if rule is None else rule


def set_fallback(parameter: Any, rule: Any) -> None:
    parameter._rule, parameter._default = None, rule
    _follow_fallback(parameter)


def _follow_fallback(parameter: Any) -> None:
    """Before 6.11, a Param keeps its default as it was given, and never runs its rule at a new index."""
    if not hasattr(parameter, "_default_val"):
        return
    given, name = parameter._default_val, parameter.local_name
    if not hasattr(parameter, "_default"):
        parameter._default = Initializer(given, arg_not_specified=Param.NoValue)

    def default(block: Any, *index: Any) -> Any:
        return fallback(block.component(name))(block, index if len(index) != 1 else index[0])

    if parameter.is_indexed() and fallback(parameter) is not None:
        grows = any(isinstance(part, ContinuousSet) for part in parameter.index_set().subsets())
        if grows or isinstance(given, types.FunctionType):
            parameter._default_val = default


def integrand_rule(integral: Any) -> Callable[..., Any]:
    """The user's function under an Integral. Pyomo keeps it only inside its trapezoid rule."""
    rule: Callable[..., Any] = rule_of(integral)._fcn.__globals__["rule"]
    return rule


def clone(model: Any, memo: dict[Any, Any], rebind: Callable[[Any], Any]) -> Any:
    """A copy in which each function that Pyomo keeps as a rule is replaced by `rebind` of it."""
    # Pyomo would deep-copy the object behind a bound method, and drop the rule if that fails.
    memo |= {id(holder._fcn): holder._fcn for holder in _rule_holders(model)}
    twin = model.clone(memo)
    for parameter in twin.component_objects(Param):
        _follow_fallback(parameter)
    for holder in _rule_holders(twin):
        holder._fcn = rebind(holder._fcn)
    return twin


def _rule_holders(model: Any) -> Iterator[Any]:
    for component in model.component_objects():
        for holder in vars(component).values():
            while isinstance(holder, InitializerBase):
                if hasattr(holder, "_fcn"):
                    yield holder
                holder = getattr(holder, "_initializer", None)


# pyomo.dae


def declared_bounds(time: Any) -> tuple[Any, ...]:
    """The bounds of a ContinuousSet as they were given, before they became numbers."""
    bounds = getattr(getattr(getattr(time._init_domain, "_set", None), "_init", None), "val", None)
    return bounds if isinstance(bounds, tuple) else ()


def lift_bounds(time: Any) -> None:
    """Let a ContinuousSet take points beyond the bounds that it was declared with."""
    time._domain = Reals


def set_elements(time: Any, knots: Iterable[float]) -> None:
    time._fe = list(knots)
    time.set_changed(True)


@contextlib.contextmanager
def extra_member(time: Any, point: float) -> Iterator[None]:
    """Make a point a member of a ContinuousSet, but in no position: the order of the set stays as it is."""
    time._values[point] = None
    try:
        yield
    finally:
        del time._values[point]


def forget_mesh(time: Any) -> None:
    time.get_discretization_info().clear()
    time._fe = list(time)
    time.set_changed(False)


def forget_formulas(model: Any) -> None:
    """In a clone of a discretised model, the formulas of the derivatives still lead to the original."""
    for derivative in vars(model).pop("_pyomo_dae_reclassified_derivativevars", ()):
        vars(derivative).pop("_expr", None)
        forget_derivatives(derivative.get_state_var())
    for constraint in filter(is_generated, model.component_objects(Constraint)):
        set_rule(constraint, None)


def forget_derivatives(variable: Any) -> None:
    variable._derivative = {}


def vary_like(derivative: Any, state: Any) -> None:
    """Let a DerivativeVar have a derivative of its own."""
    derivative._contset = state._contset


def set_first_derivative(derivative: Any, of: Any, time: Any) -> None:
    derivative._sVar, derivative._wrt = of, [time]


def is_generated(constraint: Any) -> bool:
    """Whether a constraint is one of the collocation's own equations."""
    return bool(constraint.local_name.endswith(("_disc_eq", "_cont_eq", "_interpolation_constraints")))


class GivenCollocation(Collocation_Discretization_Transformation):
    """Collocation on points that the set already has, with a given difference `formula`.

    [i, j] of `slopes` is ℓ_j'(node i), and `end` is ℓ_j(1), in Lagrange's basis ℓ on one element.
    """

    def __init__(self, formula: Callable[..., Any], slopes: Any, end: Any) -> None:
        super().__init__()
        self.all_schemes = dict.fromkeys(SCHEMES.values(), (formula,))
        self.slopes, self.end = slopes, end

    def _get_radau_constants(self, time: Any) -> None:
        self._tau[time] = [0]  # so that Pyomo adds no points of its own
        self._adot[time] = self.slopes.T.tolist()
        self._adotdot[time] = (self.slopes @ self.slopes).T.tolist()
        self._afinal[time] = self.end.tolist()

    _get_legendre_constants = _get_radau_constants


def units_of(component: Any) -> str:
    """What a Var or Param was given as `units`. An indexed one has no method that tells."""
    units = getattr(component, "_units", None)
    return "" if units is None else str(units).replace("**", "^")
