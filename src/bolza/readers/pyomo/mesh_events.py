"""Holds and events as constraints of a collocated model. pyomo.dae has no way to state them before."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import sympy as sp
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, ConstraintList, Expression, Objective, Var, quicksum
from pyomo.core.expr import replace_expressions

from bolza.problem.equations import Event, Variable
from bolza.problem.events import Occurrence
from bolza.problem.layout import Layout
from bolza.readers.pyomo.collocation import Grid
from bolza.readers.pyomo.from_equations import Builder
from bolza.readers.pyomo.internals import put
from bolza.readers.pyomo.layout import components, time_position
from bolza.readers.pyomo.timetable import Timetable


def add_holds(model: Any, layout: Layout, grid: Grid, timetable: Timetable, idle: Sequence[Any]) -> None:
    """Tie a held control, at each point of a period but its start, to its value at the first."""
    found, unused = components(model), set(map(id, idle))
    place = {time: index for index, time in enumerate(grid.points)}
    for control in timetable.equations.held:
        series = layout.series[control.name]
        variable, ties = found[series.component], ConstraintList()
        block = variable.parent_block()
        block.add_component(unique_component_name(block, f"{variable.local_name}_hold"), ties)
        for low, high in pairwise(place[grid.knots[knot]] for knot in timetable.periods(control)):
            first, *others = (variable[series.at(time)] for time in grid.points[low + 1 : high + 1])
            for entry in others:
                if id(entry) not in unused:
                    ties.add(entry == first)


@dataclass(frozen=True)
class Happening:
    """The variables of one time of an event, by the names of its choices and of the states."""

    chosen: Mapping[str, Any]
    before: Mapping[str, Any]  # only where they are not on the path, which is at the start
    after: Mapping[str, Any]

    def load(self, occurrence: Occurrence) -> None:
        for variables, values in (
            (self.chosen, occurrence.chosen),
            (self.before, occurrence.before),
            (self.after, occurrence.after),
        ):
            for name, variable in variables.items():
                put(variable, float(values[name]))


def add_events(
    builder: Builder, layout: Layout, grid: Grid, schedule: Sequence[tuple[int, Event, int]]
) -> list[Happening]:
    """State the events of a model that was built from equations.

    x[t] stays on the path: it is the value before the events at t, and at the start the value after them.
    Any other value has a Var of its own, from which the next element or the final conditions go on.
    """
    return _Events(builder, layout, grid).add(schedule) if schedule else []


class _Events:
    def __init__(self, builder: Builder, layout: Layout, grid: Grid) -> None:
        self.builder, self.model, self.layout, self.grid = builder, builder.model, layout, grid
        self.states = {state.name: state for state in builder.equations.states}
        self.at_ends = [
            row
            for component in self.model.component_objects((Constraint, Objective), active=True)
            if time_position(component) is None
            for row in component.values()
        ]
        self.found = components(self.model)
        self.made: dict[tuple[str, str], Any] = {}
        self.costs: list[Any] = []

    def component(self, event: Event, name: str, kind: type) -> Any:
        """One for each event and name, indexed by the number of the time."""
        if (event.label, name) not in self.made:
            times = range(len(event.at))
            made = self.made[event.label, name] = Var(times, dense=False) if kind is Var else kind(times)
            self.builder.add(f"{event.label.replace(' ', '_')}_{name}", made)
        return self.made[event.label, name]

    def entry(self, name: str, time: float) -> Any:
        return self.found[self.layout.series[name].component][time]

    def limited(self, entry: Any, variable: Variable) -> Any:
        entry.bounds, entry.value = self.builder.bounds(variable), variable.guess
        return entry

    def add(self, schedule: Sequence[tuple[int, Event, int]]) -> list[Happening]:
        happenings = []
        for knot, rows in groupby(schedule, key=lambda row: row[0]):
            happenings += self.instant(knot, [row[1:] for row in rows])
        for objective in self.model.component_data_objects(Objective):
            total = Expression(expr=quicksum(self.costs))
            self.builder.add("event_cost", total)
            objective.set_value(objective.expr + total)
        return happenings

    def instant(self, knot: int, events: list[tuple[Event, int]]) -> list[Happening]:
        time, element = self.grid.knots[knot], self.grid.table[max(knot - 1, 0)]
        now = {c.name: self.entry(c.name, element[-1]) for c in self.builder.equations.held}
        last = {name: place for place, (event, _) in enumerate(events) for name, _ in event.jump}
        first, number = events[0]
        early = {name: self.component(first, f"{name}_before", Var)[number] for name in last if knot == 0}
        now |= early
        happenings = []
        for place, (event, k) in enumerate(events):
            chosen = {v.name: self.limited(self.component(event, v.name, Var)[k], v) for v in event.choose}
            after = {
                name: self.entry(name, time)
                if knot == 0 and last[name] == place
                else self.component(event, f"{name}_after", Var)[k]
                for name, _ in event.jump
            }
            self.happen(event, k, time, now | chosen, after)
            happenings.append(Happening(chosen, {} if place else early, after))
            now |= after
        if knot in (0, len(self.grid.table)):
            ends = now if knot else early
            _substitute(self.at_ends, {id(self.entry(name, time)): ends[name] for name in last})
        elif last:
            self.go_on_from(knot, {name: now[name] for name in last}, *events[-1])
        return happenings

    def happen(self, event: Event, k: int, time: float, now: dict[str, Any], after: dict[str, Any]) -> None:
        def value(expression: sp.Expr) -> Any:
            return self.builder.at(expression, self.model, time, now)

        for number, relation in enumerate(event.require, 1):
            holds = self.builder.holds(relation, self.model, time, now)
            self.component(event, f"require_{number}", Constraint)[k] = holds
        for name, new in event.jump:
            self.component(event, f"{name}_jump", Constraint)[k] = after[name] == value(new)
        self.costs.append(value(event.cost))

    def go_on_from(self, knot: int, after: dict[str, Any], event: Event, k: int) -> None:
        """Start the next element from the new values, which are within the limits on the states."""
        time, equations = self.grid.knots[knot], self.builder.equations
        points = {*self.grid.table[knot][1:], self.grid.knots[knot + 1]}
        for name, variable in after.items():
            self.limited(variable, self.states[name])
            own = (
                self.found[self.layout.series[series].component].local_name for series in (f"{name}'", name)
            )
            formulas = map(self.model.component, map(str.format, ("{}_disc_eq", "{}_t_cont_eq"), own))
            rows = [rows[t] for rows in formulas if rows is not None for t in points if t in rows]
            _substitute(rows, {id(self.entry(name, time)): variable})
        controls = {control.name for control in equations.controls}
        for number, relation in enumerate(equations.path, 1):
            names = {s.name for s in relation.expression.free_symbols}
            if names & after.keys() and not names & controls and not relation.expression.has(sp.Piecewise):
                holds = self.builder.holds(relation, self.model, time, after)
                self.component(event, f"path_{number}", Constraint)[k] = holds


def _substitute(rows: Sequence[Any], variables: dict[int, Any]) -> None:
    """The running cost is a named expression, and so keeps the values on the path."""
    for row in rows if variables else ():
        row.set_value(
            replace_expressions(
                row.expr, variables, descend_into_named_expressions=False, remove_named_expressions=False
            )
        )
