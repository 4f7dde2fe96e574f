"""What the edges of elements need before a collocated model is a sound nonlinear programme."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Set
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import replace_expressions

from bolza.problem.layout import Layout
from bolza.readers.pyomo.collocation import Grid
from bolza.readers.pyomo.internals import extra_member, is_generated, open_rule, stored, var_rules
from bolza.readers.pyomo.layout import VARIABLES, components, time_position, time_set, timed
from bolza.readers.pyomo.rows import evaluate, variables_in, within_bounds

_NUDGE = 1e-14  # relative to the largest time: some fifty roundings, so that it survives a rule's arithmetic


def nudge(first: float, last: float) -> float:
    """How far before a jump its left limit is taken."""
    return _NUDGE * max(abs(first), abs(last))


class Edges:
    """`exact` says that the layout comes with a reading, and so knows what depends on a control."""

    def __init__(self, model: Any, layout: Layout, grid: Grid, *, exact: bool) -> None:
        self.model, self.layout, self.grid, self.exact = model, layout, grid, exact
        self.found = components(model)
        states = set(layout.states)
        self.others = {name: series for name, series in layout.series.items() if name not in states}
        self.families = [pair for pair in timed(model, Constraint, active=True) if not is_generated(pair[0])]

    def entries(self, time: float) -> dict[int, tuple[str, Any]]:
        """The variables other than states at one time, by id."""
        pairs = ((name, stored(self.found[s.component])[s.at(time)]) for name, s in self.others.items())
        return {id(pair[1]): pair for pair in pairs}

    @contextlib.contextmanager
    def just_before(self, knot: float, early: float) -> Iterator[Callable[[Any], Any]]:
        """Make the variables at a time just before a knot the knot's own.

        Params and Expressions gain an entry there only for the moment. The function that is given
        writes such entries out in an expression.
        """
        time = time_set(self.model)
        variables, data = list(timed(self.model, VARIABLES)), list(timed(self.model, (Param, Expression)))
        for variable, series in variables:
            stored(variable)[series.at(early)] = stored(variable)[series.at(knot)]

        def written_out(expression: Any) -> Any:
            made = [(c, stored(c)[s.at(early)]) for c, s in data if s.at(early) in stored(c)]
            numbers = {id(entry): evaluate(entry) for c, entry in made if c.ctype is Param and c.mutable}
            return replace_expressions(expression, numbers) if made else expression

        try:
            with extra_member(time, early):
                yield written_out
        finally:
            for component, series in (*variables, *data):
                stored(component).pop(series.at(early), None)

    def take_left_limits(
        self, knots: Mapping[float, float], integrands: list[Callable[[Any], Any]]
    ) -> list[dict[float, Any]]:
        """Radau's last point belongs to the element that it ends, so there data must come from the left.

        `knots` gives the time just before each. Returns the left limits of each integrand.
        """
        limits: list[dict[float, Any]] = [{} for _ in integrands]
        for knot, early in knots.items():
            last = knot == self.grid.knots[-1]
            entries = self.entries(knot)
            with self.just_before(knot, early) as written_out:
                for function, found in zip(integrands, limits, strict=True):
                    found[knot] = written_out(function(early))
                for constraint, series in self.families:
                    present = stored(constraint).get(series.at(knot))
                    settled = last and not self.layout.jumps_at_end and present is not None and present.active
                    if (rule := open_rule(constraint)) is None or settled:
                        continue
                    left = rule(constraint.parent_block(), series.at(early))
                    left = (
                        None
                        if left is Constraint.Skip
                        else ConstraintData(written_out(ConstraintData(left).expr))
                    )
                    self.replace_row(constraint, series.at(knot), left, entries, knot)
                for name, entry in entries.values():
                    rule = var_rules(entry.parent_component()).bounds
                    if rule and not rule.constant() and (not last or name in self.layout.controlled):
                        bounds = rule(entry.parent_block(), self.others[name].at(early))
                        entry.bounds = [bound if bound is None else written_out(bound) for bound in bounds]
        return limits

    def replace_row(
        self, constraint: Any, index: Any, left: Any, entries: dict[int, tuple[str, Any]], knot: float
    ) -> None:
        """Put a row's left limit in its place, unless what is there is a condition in its own right."""
        present = stored(constraint).get(index)
        last, at_event = knot == self.grid.knots[-1], knot in self.layout.instants
        was, now = (
            {entries[id(v)][0] for v in variables_in(row.expr) if id(v) in entries}
            if row is not None
            else set()
            for row in (present, left)
        )
        if left is None:
            if at_event and not was & {*self.layout.controlled, *self.layout.derivatives}:
                return
            if present is not None and (
                self.exact and not last if present.equality else was & self.layout.controlled
            ):
                present.deactivate()
        elif present is None or not present.active:
            if self.exact or now & self.layout.derivatives.keys():
                constraint[index] = left.expr
                constraint[index].activate()
        elif (
            was & now
            and present.equality == left.equality
            and (left.equality or not last or was & self.layout.controlled)
        ):
            present.set_value(left.expr)

    def release_idle_points(self, at_first: Set[str], later: Set[str]) -> list[Any]:
        """Take out what only defines a value at a point where nothing is collocated, and fix that value.

        The arguments name what has a value at such a point although it depends on a control, a held one.
        Returns the variables that are then in no equation.
        """
        ends = self.grid.knots[0], self.grid.knots[-1]
        timeless = [
            row
            for component in self.model.component_objects((Constraint, Objective), active=True)
            if time_position(component) is None
            for row in component.values()
            if row.active
        ]
        held = {id(row): {id(variable) for variable in variables_in(row.expr)} for row in timeless}
        idle, singled_out = [], set(self.layout.instants if self.exact else self.layout.events)
        for time in self.grid.idle:
            entries = self.entries(time)
            rows = [stored(c).get(series.at(time)) for c, series in self.families]
            rows = [row for row in rows if row is not None and row.active]
            uses = {id(row): entries.keys() & map(id, variables_in(row.expr)) for row in rows}
            uses |= {key: used & entries.keys() for key, used in held.items()}
            controlled = {key for key, (name, _) in entries.items() if name in self.layout.controlled}
            valued = at_first if time == ends[0] else later
            undefined = {key for key in controlled if entries[key][0] not in valued}
            inside = time not in ends and time not in singled_out
            for row in (*rows, *timeless):
                spare = inside and id(row) not in held and (uses[id(row)] or not row.equality)
                if spare or uses[id(row)] & (undefined if id(row) in held or row.equality else controlled):
                    row.deactivate()
                    del uses[id(row)]
            _peel([row for row in rows if row.active and row.equality], uses, entries)
            needed = set().union(*uses.values())
            idle += [entry for key, (_, entry) in entries.items() if key not in needed]
        for entry in idle:
            if not entry.fixed:
                entry.fix(within_bounds(entry, entry.value or 0.0), skip_validation=True)
        return idle


def _peel(rows: list[Any], uses: dict[int, set[int]], entries: dict[int, tuple[str, Any]]) -> None:
    """Deactivate each equation with a free variable of its own, since that can always satisfy it."""
    free = {key for key, (_, entry) in entries.items() if not entry.fixed and entry.bounds == (None, None)}
    while rows:
        count = Counter(key for used in uses.values() for key in used)
        spare = [row for row in rows if any(count[key] == 1 for key in uses[id(row)] & free)]
        if not spare:
            return
        for row in spare:
            row.deactivate()
            del uses[id(row)]
        rows = [row for row in rows if row.active]
