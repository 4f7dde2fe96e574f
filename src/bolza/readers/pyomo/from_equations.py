"""The Pyomo DAE model of a TOML file: what its author would have written in Python."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core as pyo
import sympy as sp
from pyomo.core.expr import Expr_if
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from bolza.errors import InputError
from bolza.problem.equations import TIME, Relation, Variable, initial_symbol
from bolza.problem.overflow import without_overflow
from bolza.problem.problem import Problem

Leaf = Callable[[sp.Symbol], Any]


def _choose(test: Any, yes: Any, no: Any) -> Any:
    """At a given time most tests are already decided."""
    return (yes if test else no) if isinstance(test, bool | np.bool_) else Expr_if(test, yes, no)


def _folded(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *parts: functools.reduce(operation, parts)


_SAME_NAME = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor"
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(pyo, name) for name in _SAME_NAME.split()},
    sp.Abs: abs,
    sp.sign: lambda x: _choose(x >= 0, _choose(x <= 0, 0, 1), -1),
    sp.Pow: lambda a, b: math.pow(a, b) if isinstance(a, Real) and isinstance(b, Real) else a**b,
    sp.LessThan: operator.le,
    sp.GreaterThan: operator.ge,
    sp.StrictLessThan: operator.lt,
    sp.StrictGreaterThan: operator.gt,
    sp.Add: _folded(operator.add),
    sp.Mul: _folded(operator.mul),
    sp.Min: _folded(lambda a, b: _choose(a <= b, a, b)),
    sp.Max: _folded(lambda a, b: _choose(a >= b, a, b)),
    sp.And: _folded(lambda a, b: _choose(a, b, False)),
    sp.Or: _folded(lambda a, b: _choose(a, True, b)),
}


@functools.lru_cache(maxsize=4096)
def translated(expression: sp.Basic) -> Callable[[Leaf], Any]:
    """A function that builds the Pyomo expression, given what each symbol stands for.

    Rules run at every point of a mesh, so SymPy's tree is walked only once.
    """
    if expression.is_Symbol:
        return lambda leaf: leaf(expression)
    if expression in (sp.true, sp.false) or expression.is_number:
        kind = int if expression.is_Integer else float if expression.is_number else bool
        number = kind(expression)
        return lambda _: number
    if expression.func is sp.Piecewise:
        return functools.partial(
            _first_that_holds, [tuple(map(translated, pair)) for pair in expression.args]
        )
    parts = list(map(translated, expression.args))
    if expression.is_Pow and expression.exp == sp.S.Half:
        return lambda leaf: pyo.sqrt(parts[0](leaf))
    operation = _OPERATIONS[expression.func]
    return lambda leaf: operation(*[part(leaf) for part in parts])


def _first_that_holds(cases: list[tuple[Callable[[Leaf], Any], ...]], leaf: Leaf) -> Any:
    undecided = []
    for piece, condition in cases:
        if (test := condition(leaf)) is not False:
            undecided.append((test, piece(leaf)))
        if test is True:
            break
    return functools.reduce(
        lambda rest, case: _choose(case[0], case[1], rest), undecided[-2::-1], undecided[-1][1]
    )


def build_model(problem: Problem) -> Any:
    """An undiscretised model of the problem's equations. A free final time scales time to [0, 1].

    Variables are declared in the order states, controls, static variables, final time. Holds and
    events need a mesh, and are not in it. One unit of time stands in for an infinite horizon.
    """
    return Builder(problem).model


class Builder:
    """Its rules look components up by name in the model that they are given, so they serve a clone too."""

    def __init__(self, problem: Problem) -> None:
        self.equations = equations = problem.equations
        self.model = model = pyo.ConcreteModel(name=problem.name)
        self.names: dict[str, str] = {}
        self.starts = {initial_symbol(state.name): state.name for state in equations.states}

        end = equations.end
        self.free = isinstance(end, Variable)
        start = problem.number(equations.start)
        span = (0, 1) if self.free else (start, start + 1 if equations.endless else problem.number(end))
        model.t = ContinuousSet(bounds=span)
        for name, value in problem.values.items():
            self.names[name] = self.add(name, pyo.Param(initialize=value, mutable=True))
        for variable in (*equations.states, *equations.controls):
            self.names[variable.name] = self.add(variable.name, self.variable(variable, model.t))
        for variable in equations.statics:
            self.names[variable.name] = self.add(variable.name, self.variable(variable))
        if isinstance(end, Variable):
            lower = equations.start if end.lower is None else end.lower
            free = Variable(name=end.name, lower=lower, upper=end.upper, guess=end.guess)
            self.final_time = self.add(end.name, self.variable(free))
        self.add_dynamics()
        self.add_constraints()
        self.add_objective()

    def add(self, name: str, component: Any) -> str:
        """Add a component under this name, or with _ appended where the name is taken or is Pyomo's."""
        while hasattr(self.model, name):
            name += "_"
        self.model.add_component(name, component)
        return name

    def variable(self, variable: Variable, *index: Any) -> Any:
        return pyo.Var(*index, bounds=self.bounds(variable), initialize=variable.guess)

    def bounds(self, variable: Variable) -> tuple[Any, ...]:
        return tuple(
            b if b is None else self.at(b, self.model, None) for b in (variable.lower, variable.upper)
        )

    def duration(self, model: Any) -> Any:
        """Real time for each unit of the model's time."""
        if not self.free:
            return 1
        return model.component(self.final_time) - self.at(self.equations.start, model, None)

    def at(self, expression: sp.Expr, model: Any, t: Any, given: Mapping[str, Any] | None = None) -> Any:
        """`given` has what some names stand for instead of the model's components."""

        def leaf(atom: sp.Symbol) -> Any:
            if given and atom.name in given:
                return given[atom.name]
            if (name := self.names.get(atom.name)) is not None:
                component = getattr(model, name)
                return component[t] if component.is_indexed() else component
            if atom != TIME:
                return getattr(model, self.names[self.starts[atom]])[model.t.first()]
            return self.at(self.equations.start, model, None) + self.duration(model) * t if self.free else t

        try:
            return translated(without_overflow(expression))(leaf)
        except (ArithmeticError, ValueError):  # as 1/t at the start, where nothing is collocated
            return math.nan

    def holds(self, relation: Relation, model: Any, t: Any, given: Mapping[str, Any] | None = None) -> Any:
        body = self.at(relation.expression, model, t, given)
        if not isinstance(body, Real):
            return body == 0 if relation.equality else body <= 0
        if (abs(float(body)) if relation.equality else float(body)) > 0:
            raise InputError(f"{relation.label} cannot hold at t = {t:g}, whatever the variables are")
        return pyo.Constraint.Skip

    def add_dynamics(self) -> None:
        model = self.model
        for state in self.equations.states:
            values = model.component(self.names[state.name])
            derivative = self.add(f"d{state.name}dt", DerivativeVar(values, wrt=model.t))
            self.add(
                f"{state.name}_rate", pyo.Constraint(model.t, rule=self.rate_rule(derivative, state.rate))
            )
            for end, t, value in (
                ("initial", model.t.first(), state.initial),
                ("final", model.t.last(), state.final),
            ):
                if value is not None:
                    self.add(
                        f"{state.name}_{end}", pyo.Constraint(expr=values[t] == self.at(value, model, t))
                    )

    def rate_rule(self, derivative: str, rate: sp.Expr) -> Callable[[Any, Any], Any]:
        return lambda m, t: m.component(derivative)[t] == self.duration(m) * self.at(rate, m, t)

    def path_rule(self, relation: Relation) -> Callable[[Any, Any], Any]:
        return lambda m, t: self.holds(relation, m, t)

    def add_constraints(self) -> None:
        model = self.model
        for number, relation in enumerate(self.equations.path, 1):
            self.add(
                f"path_{number}", pyo.Constraint(model.t, rule=self.path_rule(relation), doc=relation.label)
            )
        for number, relation in enumerate(self.equations.boundary, 1):
            holds = self.holds(relation, model, model.t.last())
            self.add(f"final_{number}", pyo.Constraint(expr=holds, doc=relation.label))

    def add_objective(self) -> None:
        model, equations = self.model, self.equations
        if equations.sense is None:
            return
        integral = None
        if equations.running != 0:
            running = Integral(
                model.t, wrt=model.t, rule=lambda m, t: self.duration(m) * self.at(equations.running, m, t)
            )
            integral = self.add("running_cost", running)

        def objective(m: Any) -> Any:
            return self.at(equations.terminal, m, m.t.last()) + (m.component(integral) if integral else 0)

        self.add("objective", pyo.Objective(rule=objective, sense=getattr(pyo, equations.sense)))
