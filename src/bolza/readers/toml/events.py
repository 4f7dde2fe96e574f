"""The [[events]] of a TOML file, and the `hold` of a control."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass

import sympy as sp

from bolza.problem.equations import Equations, Event, Relation, Variable, symbol
from bolza.problem.events import SAME_TIME, faults_of_period, faults_of_times
from bolza.problem.limits import MAX_EVENTS
from bolza.problem.text import suggestion
from bolza.readers.toml.document import Entry
from bolza.readers.toml.scope import Scope, check_names
from bolza.readers.toml.smoothness import refuse_kinks, smooth_sides

_KEYS = ("at", "require", "jump", "cost", "choose")
_ADVICE = {
    **dict.fromkeys(("time", "times", "t"), "write at = 2, or at = [2, 4]"),
    **dict.fromkeys(("every", "period"), "list the times, as in at = [2, 4, 6]"),
    "when": 'for a time that the state decides, write at = "tau" with tau in [variables], and put the '
    "condition under require",
    "name": "write it as a comment, after #",
}


@dataclass(frozen=True)
class EventReader:
    """`times` holds the parameters and variables, and `instant` all that has a value at an event."""

    times: Scope
    instant: Scope
    declared: Sequence[Entry]
    states: Sequence[str]
    decisions: Set[sp.Symbol]
    variable: Callable[[Entry], Variable]  # reads min, max and guess

    def listed(self, entry: Entry) -> tuple[sp.Expr, ...]:
        items = entry.items()
        if not items:
            entry.fail("the list is empty; give a time, or several")
        if len(items) > MAX_EVENTS:
            entry.fail(f"there are {len(items)} times, and the limit is {MAX_EVENTS}")
        times = tuple(self.times.expression(item) for item in items)
        for item, time in zip(items, times, strict=True):
            refuse_kinks(item, time, self.decisions)
        return times

    def hold(
        self, entry: Entry, start: sp.Expr, end: sp.Symbol | None
    ) -> sp.Expr | tuple[sp.Expr, ...] | None:
        """A period that is a share of a horizon with a free `end` becomes a list of free times."""
        if not entry or isinstance(entry.value, list):
            return self.listed(entry) if entry else None
        period = self.times.expression(entry)
        if not period.free_symbols & self.decisions:
            return period
        count = sp.cancel((end - start) / period) if end else sp.nan
        if not (count.is_Number and count.is_positive and count <= MAX_EVENTS):
            entry.fail(
                f'a period that is chosen must be a share of the horizon, as in "T/5", and at least '
                f'1/{MAX_EVENTS} of it; or list its times, as in ["p", "2*p", "3*p"]'
            )
        return tuple(start + k * period for k in range(1, math.ceil(count - SAME_TIME)))

    def events(self, tables: Entry) -> tuple[Event, ...]:
        if len(tables.items()) > MAX_EVENTS:
            tables.fail(f"there are {len(tables.items())} events, and the limit is {MAX_EVENTS}")
        if tables and not all(isinstance(table.value, dict) for table in tables.items()):
            tables.fail("each event is a table that begins with the line [[events]]")
        return tuple(self.event(table, number) for number, table in enumerate(tables.items(), 1))

    def event(self, table: Entry, number: int) -> Event:
        table.only(_KEYS, _ADVICE)
        choices = list(table["choose"].entries())
        check_names([*self.declared, *choices])
        chosen = {entry.name: symbol(entry.name) for entry in choices}
        scope = Scope({**self.instant.names, **chosen}, self.instant.barred)
        decisions = {*self.decisions, *chosen.values()}

        def read(entry: Entry) -> sp.Expr:
            refuse_kinks(entry, expression := scope.expression(entry), decisions)
            return expression

        for entry in table["jump"].entries():
            if entry.name not in self.states:
                entry.fail(f"only a state can jump{suggestion(entry.name, self.states)}")
        event = Event(
            label=f"event {number}",
            at=self.listed(table.required("at", "2, or at = [2, 4, 6]")),
            require=tuple(
                r for entry in table["require"].items() for r in _required(entry, scope, decisions)
            ),
            jump=tuple((entry.name, read(entry)) for entry in table["jump"].entries()),
            cost=read(table["cost"]) if table["cost"] else sp.S.Zero,
            choose=tuple(map(self.variable, choices)),
        )
        if not (event.require or event.jump or table["cost"]):
            table.fail("nothing happens at this event; add require, jump or cost")
        _refuse_idle_choices(event, dict(zip(chosen.values(), choices, strict=True)))
        return event


def _required(entry: Entry, scope: Scope, decisions: Set[sp.Symbol]) -> list[Relation]:
    relations = [side for whole in scope.relations(entry) for side in smooth_sides(whole, decisions)]
    for relation in relations:
        refuse_kinks(entry, relation.expression, decisions)
        if not relation.expression.free_symbols & decisions:
            entry.fail(f"{relation.label} holds no state, choice or variable, so it constrains nothing")
    return relations


def _refuse_idle_choices(event: Event, choices: Mapping[sp.Symbol, Entry]) -> None:
    parts = sp.Tuple(event.cost, *(v for _, v in event.jump), *(r.expression for r in event.require))
    for name, entry in choices.items():
        if not parts.has(name):
            entry.fail(f"{entry.name} is in no jump, cost or requirement of its event")


def check_times(document: Entry, equations: Equations, number: Callable[[Entry, sp.Expr], float]) -> None:
    """Refuse bad times where they stand in the file."""

    def at(entry: Entry) -> Callable[[sp.Expr], float]:
        return lambda time: number(entry, time)

    for control in equations.controls:
        entry = document["controls"][control.name]["hold"]
        if isinstance(control.hold, tuple):
            for fault in faults_of_times(equations, control.hold, at(entry)):
                entry.fail(fault)
        elif control.hold is not None:
            for fault in faults_of_period(equations, control, at(entry)):
                entry.fail(fault)
    count = 0
    for table, event in zip(document["events"].items(), equations.events, strict=True):
        for fault in faults_of_times(equations, event.at, at(table["at"])):
            table["at"].fail(fault)
        if (count := count + len(event.at)) > MAX_EVENTS:
            table["at"].fail(f"this makes {count} events, and the limit is {MAX_EVENTS}")
