"""A user's model on the cut of an infinite horizon: another end, no final conditions, and the tail's cost."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp
from pyomo.core import Constraint, Objective, expr as nodes, quicksum
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.dae import Integral

from bolza.problem.equations import initial_symbol
from bolza.problem.layout import Entry, Layout
from bolza.problem.problem import Problem
from bolza.readers.pyomo.collocation import Grid, remove_points
from bolza.readers.pyomo.edges import nudge
from bolza.readers.pyomo.from_equations import translated
from bolza.readers.pyomo.internals import is_generated, lift_bounds, stored, var_rules
from bolza.readers.pyomo.layout import VARIABLES, components, time_set, timed
from bolza.readers.pyomo.rows import constraint_sides

_TAIL = "_bolza_tail"


def tail_of(model: Any) -> Any:
    """The `Tail` of a model that was cut, or None."""
    return vars(model).get(_TAIL)


class CutModel:
    """Moves the end of an undiscretised model. `close` completes the work once the model has its mesh."""

    def __init__(self, problem: Problem, model: Any, layout: Layout) -> None:
        assert problem.tail is not None and layout.end is not None
        self.problem, self.model, self.tail = problem, model, problem.tail
        self.found, time = components(model), time_set(model)
        first, self.old_end = time.first(), time.last()
        start, end = problem.number(problem.equations.start), problem.number(layout.end)
        stretch = (self.old_end - first) / (end - start)  # of a model that scales its time
        self.end = (
            self.tail.cut
            if (start, end) == (first, self.old_end)
            else first + (self.tail.cut - start) * stretch
        )

        self.integrals = {
            Entry(integral.name, key).name: entry
            for integral in model.component_objects(Integral)
            for key, entry in integral.items()
        }
        self.finals = {id(stored(v).get(series.at(self.old_end))) for v, series in timed(model, VARIABLES)}
        self.finals -= {id(None)}
        self.definitions = {id(self.entry(variable)): self.entry(row) for variable, row in layout.defined}
        states = {state.name for state in problem.equations.states}
        self.running = {id(entry) for name, entry in self.integrals.items() if name not in states}
        self.running |= {
            id(stored(variable).get(series.at(instant)))
            for variable, series in timed(model, VARIABLES)
            for instant in layout.instants
        } - {id(None)}
        self.finals |= {id(entry) for name, entry in self.integrals.items() if name in states}
        self.objective = next(model.component_data_objects(Objective, active=True))
        self.on_the_way = self.before_the_end(self.objective.expr, frozenset())

        late = self.finals | set(map(id, self.integrals.values()))
        rows = [
            row
            for row in model.component_data_objects(Constraint, active=True)
            if self.leaves(row.expr) & late
        ]
        for row in rows:
            row.deactivate()
        self.layout = replace(layout, defined=tuple(p for p in layout.defined if self.entry(p[1]).active))
        lift_bounds(time)
        remove_points(model, {point for point in time if point == self.old_end or point >= self.end})
        time.add(self.end)
        vars(model)[_TAIL] = self.tail

    def entry(self, at: Entry) -> Any:
        return self.found[at.component][at.key]

    def leaves(self, node: Any, seen: frozenset[int] = frozenset()) -> set[int]:
        """The ids of the variables and Integrals in an expression, and in the equations that define those."""
        if not nodes.is_potentially_variable(node):
            return set()
        if id(node) in self.definitions and id(node) not in seen:
            return {id(node)} | self.leaves(self.definitions[id(node)].expr, seen | {id(node)})
        if not node.is_expression_type() or any(node is entry for entry in self.integrals.values()):
            return {id(node)}
        return set().union(*(self.leaves(part, seen) for part in node.args))

    def before_the_end(self, node: Any, seen: frozenset[int]) -> Any:
        """The terms of the objective that are running costs, or are paid at times inside the horizon."""
        leaves = self.leaves(node, seen)
        if not leaves & self.running:
            return 0
        if id(node) in self.definitions and id(node) not in seen:
            (side,) = constraint_sides(self.definitions[id(node)].expr)
            gap = side.left - side.right
            slope = differentiate(gap, wrt=node, mode=Modes.reverse_symbolic)
            return -self.before_the_end(gap, seen | {id(node)}) / slope
        if id(node) in self.running:
            return node
        if isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            return quicksum(self.before_the_end(part, seen) for part in node.args)
        if isinstance(node, nodes.NegationExpression | nodes.ProductExpression | nodes.DivisionExpression):
            timed_parts = [
                part for part in node.args if self.leaves(part, seen) & (self.running | self.finals)
            ]
            if len(timed_parts) == 1 and (
                timed_parts[0] is node.args[0] or isinstance(node, nodes.ProductExpression)
            ):
                parts = (self.before_the_end(p, seen) if p is timed_parts[0] else p for p in node.args)
                return node.create_node_with_local_data(tuple(parts))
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
            return self.entry(layout.statics[name])
        if name in self.integrals:
            return self.integrals[name]
        for index, state in enumerate(states):
            if atom == initial_symbol(state.name):
                return self.at(state.name, time_set(self.model).first())
            if name == state.name:  # it remembers an earlier value, and has long been at rest
                return float(self.tail.x[index])
        return self.problem.values[name]
