"""A user's model on the cut of an infinite horizon: another end, no final conditions, and the tail's cost."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import sympy as sp
from pyomo.core import Constraint, Objective, expr as nodes, quicksum
from pyomo.dae import Integral

from bolza.problem.equations import initial_symbol
from bolza.problem.layout import Entry, Layout
from bolza.problem.problem import Problem
from bolza.problem.tail import Tail
from bolza.readers.pyomo.collocation import Grid, remove_points
from bolza.readers.pyomo.edges import nudge
from bolza.readers.pyomo.from_equations import translated
from bolza.readers.pyomo.internals import is_generated, lift_bounds, stored, var_rules
from bolza.readers.pyomo.layout import VARIABLES, components, time_set, timed

_TAIL = "_bolza_tail"


def tail_of(model: Any) -> Tail | None:
    """What follows the end of a model that was cut."""
    tail: Tail | None = vars(model).get(_TAIL)
    return tail


class CutModel:
    """Moves the end of an undiscretised model. `close` completes the work once the model has its mesh."""

    def __init__(self, problem: Problem, model: Any, layout: Layout) -> None:
        assert problem.tail is not None and layout.end is not None
        self.problem, self.model, self.layout, self.tail = problem, model, layout, problem.tail
        self.found, time = components(model), time_set(model)
        first, self.old_end = time.first(), time.last()
        start, end = problem.number(problem.equations.start), problem.number(layout.end)
        self.end = self.tail.cut
        if (start, end) != (first, self.old_end):  # the model scales its time
            self.end = first + (self.end - start) * (self.old_end - first) / (end - start)

        self.integrals = {
            Entry(integral.name, key).name: entry
            for integral in model.component_objects(Integral)
            for key, entry in integral.items()
        }
        self.totals = set(map(id, self.integrals.values()))
        as_states = {id(self.integrals[s.name]) for s in problem.equations.states if s.name in self.integrals}
        self.finals = self.variables_at([self.old_end]) | as_states
        self.earlier = self.variables_at(layout.instants) | (self.totals - as_states)
        self.objective = next(model.component_data_objects(Objective, active=True))
        self.on_the_way = self.before_the_end(self.objective.expr)

        for row in list(model.component_data_objects(Constraint, active=True)):
            if self.leaves(row.expr) & self.finals:
                row.deactivate()
        lift_bounds(time)
        remove_points(model, {point for point in time if point == self.old_end or point >= self.end})
        time.add(self.end)
        vars(model)[_TAIL] = self.tail

    def variables_at(self, times: Collection[float]) -> set[int]:
        entries = (stored(v).get(series.at(t)) for v, series in timed(self.model, VARIABLES) for t in times)
        return {id(entry) for entry in entries if entry is not None}

    def leaves(self, node: Any) -> set[int]:
        """The ids of the variables and Integrals in an expression."""
        if not nodes.is_potentially_variable(node):
            return set()
        if id(node) in self.totals or not node.is_expression_type():
            return {id(node)}
        return set().union(*map(self.leaves, node.args))

    def before_the_end(self, node: Any) -> Any:
        """The terms of the objective that are running costs, or are paid at times inside the horizon."""
        leaves = self.leaves(node)
        if not leaves & self.earlier:
            return 0
        if id(node) in self.earlier:
            return node
        if isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            return quicksum(map(self.before_the_end, node.args))
        inner, *others = (part for part in node.args if self.leaves(part) & (self.earlier | self.finals))
        scaled = (
            isinstance(node, nodes.NegationExpression | nodes.DivisionExpression) and inner is node.args[0]
        )
        if not others and (scaled or isinstance(node, nodes.ProductExpression)):
            return node.create_node_with_local_data(
                tuple(self.before_the_end(part) if part is inner else part for part in node.args)
            )
        return 0 if leaves & self.finals else node

    def close(self, grid: Grid) -> dict[float, float]:
        """Set the objective, and take out what rules make of an end.

        Returns the Radau knots that thereby need the rows of a time just before, each with that time.
        """
        ends = {self.old_end, self.end}.intersection(grid.knots)
        for time in ends:
            for constraint, series in timed(self.model, Constraint):
                if not is_generated(constraint):
                    stored(constraint).pop(series.at(time), None)
            for name in self.layout.states:
                entry = self.at(name, time)
                if (rule := var_rules(entry.parent_component()).bounds) and not rule.constant():
                    entry.bounds = None, None
        self.objective.set_value(self.on_the_way + translated(self.problem.equations.terminal)(self.leaf))
        step = nudge(grid.knots[0], grid.knots[-1])
        return {time: time - step for time in ends if grid.scheme == "radau"}

    def at(self, name: str, time: float) -> Any:
        series = self.layout.series[name]
        return self.found[series.component][series.at(time)]

    def leaf(self, atom: sp.Symbol) -> Any:
        """What a symbol of the terminal cost stands for."""
        name, layout, states = atom.name, self.layout, self.problem.equations.states
        if name in layout.series:
            return self.at(name, self.end)
        if name in layout.statics:
            return self.found[layout.statics[name].component][layout.statics[name].key]
        if name in self.integrals:
            return self.integrals[name]
        for index, state in enumerate(states):
            if atom == initial_symbol(state.name):
                return self.at(state.name, time_set(self.model).first())
            if name == state.name:  # it remembers an earlier value, and has long been at rest
                return float(self.tail.x[index])
        return self.problem.values[name]
