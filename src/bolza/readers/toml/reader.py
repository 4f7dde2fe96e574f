"""From a TOML model file to a Problem."""

from __future__ import annotations

import functools
import math
import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import sympy as sp

from bolza.errors import InputError
from bolza.host import quiet
from bolza.problem.breakpoints import breakpoints, fixed_and_free
from bolza.problem.discounting import factored
from bolza.problem.equations import (
    TIME,
    Control,
    Equations,
    Relation,
    State,
    Variable,
    initial_symbol,
    symbol,
)
from bolza.problem.events import event_expressions
from bolza.problem.horizon import horizon_faults
from bolza.problem.limits import MAX_STATES
from bolza.problem.problem import END, Problem
from bolza.problem.symbolic import ROUNDOFF
from bolza.problem.text import INFINITY, plain, shorten, suggestion
from bolza.problem.values import not_finite_at
from bolza.readers.pyomo.from_equations import build_model
from bolza.readers.pyomo.likely_mistakes import free_starts
from bolza.readers.toml.document import Entry, load_document
from bolza.readers.toml.events import EventReader, check_times
from bolza.readers.toml.labels import without_labels
from bolza.readers.toml.scope import Scope, check_names, in_order_of_use, in_use
from bolza.readers.toml.smoothness import refuse_kinks, smooth_sides

_TABLES = (
    "parameters",
    "time",
    "states",
    "controls",
    "variables",
    "definitions",
    "objective",
    "constraints",
    "events",
)
_RANGE = ("min", "max", "guess")
_LABELS = dict.fromkeys(("title", "name", "description", "author"), "write it as a comment, after #")
_AT_THE_START = {"initial": 'write a condition on the start under final, as in "x(0) == y(0)"'}
_CONTROL_ENDS = dict.fromkeys(
    ("initial", "final"),
    "a control may jump, so it has no end values; write guess, or make it a state whose rate is a control",
)
_DISCOUNT = dict.fromkeys(("rate", "delta", "rho", "interest"), "for a discount rate, write discount = 0.05")
_FREE_END = "write end = { min = 1, max = 20 } for a free final time"
_SENSES: dict[str, Literal["minimize", "maximize"]] = {
    **dict.fromkeys(("minimize", "minimise", "min"), "minimize"),
    **dict.fromkeys(("maximize", "maximise", "max"), "maximize"),
}


def read_toml(path: str | os.PathLike[str], set: Mapping[str, float] | None = None) -> Problem:
    """Read a model file. `set` replaces parameters, even those that the file computes from others."""
    document, labels = without_labels(load_document(path).only(_TABLES, _LABELS))
    reader = _Reader(document, set or {})
    equations = reader.equations()
    problem = Problem(
        name=Path(path).stem,
        reading=equations,
        values=reader.values,
        definitions=reader.definitions(),
        written_with=reader.written_with(),
        exact=reader.exact,
        labels=labels,
        notes=tuple(reader.notes(equations)),
    )
    with quiet():
        return replace(problem, model=build_model(problem))


def _with_named_end(equations: Equations, name: str) -> Equations:
    """The variable of this name has given the final time its bounds. At the ends it is that time."""
    own, end = symbol(name), equations.end
    assert isinstance(end, Variable)
    along = [equations.running, *(s.rate for s in equations.states), *(r.expression for r in equations.path)]
    along += [part for event in equations.events for part in (*event.at, *event_expressions(event))]
    needed = sp.Tuple(*along, *(control.hold for control in equations.held)).has(own)
    boundary = [replace(r, expression=r.expression.xreplace({own: TIME})) for r in equations.boundary]
    return replace(
        equations,
        statics=tuple(
            replace(v, lower=None, upper=None) if v.name == name else v
            for v in equations.statics
            if needed or v.name != name
        ),
        terminal=equations.terminal.xreplace({own: TIME}),
        boundary=(*boundary, *[Relation(f"{name} is the final time", own - TIME, True)] * needed),
        end_name=name,
    )


def _discounted(equations: Equations, rate: sp.Expr) -> Equations:
    """With every cost in present value."""
    exponent = -rate * (TIME - equations.start)
    if equations.start != 0:  # SymPy would split a decimal exp(δ·start) off, and that may overflow
        exponent = -sp.nsimplify(rate, rational=True) * (TIME - sp.nsimplify(equations.start, rational=True))
    weight = sp.exp(exponent)
    return replace(
        equations,
        discount=rate,
        running=weight * equations.running,
        terminal=weight * equations.terminal,
        events=tuple(replace(event, cost=weight * event.cost) for event in equations.events),
    )


def _is_infinite(value: object) -> bool:
    return str(value).strip().lower() in INFINITY


class _Reader:
    def __init__(self, document: Entry, overrides: Mapping[str, float]) -> None:
        self.document = document
        self.states, self.controls, self.statics, parameters, definitions = (
            list(document[table].entries())
            for table in ("states", "controls", "variables", "parameters", "definitions")
        )
        if not self.states:
            document.fail('there are no states; add a table such as [states.x] with rate = "x*(1 - x)"')
        for entries in (self.states, self.controls, self.statics):
            if len(entries) > MAX_STATES:
                entries[MAX_STATES].fail(f"the limit is {MAX_STATES} {entries[0].keys[0]}")
        for entry in (*self.states, *self.controls, *self.statics):
            if entry.name in ("rate", "initial", *_RANGE) and not isinstance(entry.value, dict):
                entry.fail(f"each has a table under its own name, as in [{entry.keys[0]}.x]")
        self.declared = [*parameters, *self.states, *self.controls, *self.statics, *definitions]
        check_names(self.declared)
        parameters = self.overridden(parameters, overrides)
        # A parameter that is the infinite horizon has no other use, and no place among the values.
        end = str(document["time"]["end"].value).strip()
        self.never = {entry.name for entry in parameters if entry.name == end and _is_infinite(entry.value)}
        parameters = [entry for entry in parameters if entry.name not in self.never]

        self.barred = dict.fromkeys(self.never, "is infinite, so it can only be the end of [time]")
        self.values: dict[str, float] = {}
        self.exact: dict[str, sp.Expr] = {}
        self.path: list[Relation] = []
        self.boundary: list[Relation] = []
        self.timed: list[tuple[Entry, sp.Expr]] = []  # what is evaluated along the path
        self.decisions = {symbol(entry.name) for entry in (*self.states, *self.controls, *self.statics)}
        self.decisions |= {initial_symbol(entry.name) for entry in self.states}
        self.chosen = {symbol(entry.name) for entry in self.statics}
        self.define(self.declare(parameters, definitions))

    def overridden(self, parameters: list[Entry], overrides: Mapping[str, float]) -> list[Entry]:
        names = [entry.name for entry in parameters]
        for name in overrides.keys() - names:
            settable = [*names, *(entry.name for entry in self.states), END]
            self.document.fail(f"there is no parameter {name!r}{suggestion(str(name), settable)}")
        return [replace(entry, value=overrides.get(entry.name, entry.value)) for entry in parameters]

    def declare(self, parameters: list[Entry], definitions: list[Entry]) -> dict[str, sp.Expr]:
        """What every name stands for. A parameter that is computed from others stands for its formula."""
        names = {entry.name: symbol(entry.name) for entry in (*self.states, *self.controls, *self.statics)}
        names |= {f"{entry.name}(t)": names[entry.name] for entry in (*self.states, *self.controls)}
        names |= {f"{entry.name}(0)": initial_symbol(entry.name) for entry in self.states}
        names["t"] = TIME
        for entry in in_order_of_use([*parameters, *definitions], names):
            meaning = entry.expression(names, self.barred)
            refuse_kinks(entry, meaning, self.decisions, self.chosen)
            if entry.keys[0] == "parameters":
                if varying := meaning.free_symbols & {TIME, *self.decisions}:
                    entry.fail(
                        f"a parameter cannot depend on {min(map(str, varying))}; move it to [definitions]"
                    )
                if meaning.is_number:
                    self.exact[entry.name] = meaning
                    self.values[entry.name], meaning = float(meaning), symbol(entry.name)
            names[entry.name] = meaning
        self.values = {
            entry.name: self.values[entry.name] for entry in parameters if entry.name in self.values
        }
        return names

    def define(self, names: dict[str, sp.Expr]) -> None:
        """Sort the names into those that may stand in a constant, along the path, and at the ends."""
        self.parameters = {symbol(name) for name in self.values}
        starts = {initial_symbol(entry.name) for entry in self.states}
        controls = {symbol(entry.name) for entry in self.controls if not entry["hold"]}
        everything = {TIME, *self.parameters, *self.decisions}
        scope = functools.partial(Scope.of, barred=self.barred)
        self.constant = scope(names, self.parameters, "only parameters can")
        self.in_time = scope(names, {TIME, *self.parameters}, "a guess may hold only t and parameters")
        self.along = scope(names, everything - starts, "initial values belong in final conditions and costs")
        self.event_reader = EventReader(
            scope(names, self.parameters | self.chosen, "a time may hold only parameters and variables"),
            scope(
                names,
                everything - starts - controls,
                "an event knows the states just before it, its choices and the controls that have a hold",
            ),
            self.declared,
            [entry.name for entry in self.states],
            self.decisions,
            lambda entry: self.variable(entry.only(_RANGE), self.constant),
        )
        # Papers write a final value as x(T).
        ends = [
            name
            for name in ("T", "tf", "end", "inf", self.document["time"]["end"].value)
            if type(name) is not dict
        ]
        finals = {f"{entry.name}({end})": symbol(entry.name) for entry in self.states for end in ends}
        self.at_ends = scope(finals | names, everything - controls, "a control has no value at an end point")

    def definitions(self) -> dict[str, sp.Expr]:
        """The named expressions that have a value along the path."""
        names = self.along.names
        declared = (entry.name for entry in self.declared)
        return {name: names[name] for name in declared if names.get(name, symbol(name)) != symbol(name)}

    def written_with(self) -> frozenset[str]:
        named = [entry for entry in self.declared if entry.keys[0] in ("parameters", "definitions")]
        users = [
            table for table in self.document.entries() if table.name not in ("parameters", "definitions")
        ]
        return in_use(users, named, [entry.name for entry in (*self.states, *self.controls, *self.statics)])

    def equations(self) -> Equations:
        start, end = self.horizon()
        states = tuple(map(self.state, self.states))
        controls = tuple(self.control(entry, start) for entry in self.controls)
        statics = tuple(self.variable(entry.only(_RANGE), self.constant) for entry in self.statics)
        self.check_guesses((*states, *controls), start, end)
        objective = self.document["objective"].only(("sense", "running", "terminal", "discount"), _DISCOUNT)
        running = self.read(objective["running"], self.along)
        terminal = self.read(objective["terminal"], self.at_ends)
        constraints = self.document["constraints"].only(("path", "final"), _AT_THE_START)
        self.constrain(constraints["path"], self.along, self.path)
        self.constrain(constraints["final"], self.at_ends, self.boundary)
        events = self.event_reader.events(self.document["events"])
        for table, event in zip(self.document["events"].items(), events, strict=True):
            if sp.Tuple(*event.at).has(*self.chosen):
                self.timed += [(table, part) for part in event_expressions(event)]
        fixed, free = fixed_and_free(self.breakpoints(start, end), self.chosen)
        equations = Equations(
            states=states,
            controls=controls,
            statics=statics,
            parameters=tuple(self.values),
            start=start,
            end=end,
            sense=self.sense(objective),
            running=sp.S.Zero if running is None else running,
            terminal=sp.S.Zero if terminal is None else terminal,
            path=tuple(self.path),
            boundary=tuple(self.boundary),
            breakpoints=fixed,
            boundaries=free,
            events=events,
        )
        if objective["discount"]:
            equations = _discounted(equations, self.constant.expression(objective["discount"]))
        for keys, fault in horizon_faults(equations, functools.partial(self.number, objective["discount"])):
            functools.reduce(operator.getitem, keys, self.document).fail(fault)
        check_times(self.document, equations, self.number)
        named = self.named_end()
        return _with_named_end(equations, named.name) if named else equations

    def control(self, entry: Entry, start: sp.Expr) -> Control:
        variable = self.variable(entry.only((*_RANGE, "hold"), _CONTROL_ENDS), self.along)
        named = self.named_end()
        hold = self.event_reader.hold(entry["hold"], start, symbol(named.name) if named else None)
        return Control(**vars(variable), hold=hold)

    def named_end(self) -> Entry | None:
        """The entry of [variables] that is the final time."""
        end = self.document["time"]["end"].value
        return next((entry for entry in self.statics if entry.name == str(end).strip()), None)

    def notes(self, equations: Equations) -> Iterator[str]:
        """What the file leaves out, and its author may have forgotten."""
        if equations.sense and not self.document["objective"]["sense"]:
            yield "[objective] gives no sense, so it is minimised"
        stated = equations.discount
        if stated != 0 and equations.running != 0:
            whole, _ = factored(equations, equations.running)
            if whole != 0 and self.number(self.document, whole - stated) > ROUNDOFF:
                yield "the running cost has a discount factor of its own, and discount applies on top of it"
        free = [name for name in free_starts(equations) if not self.document["states"][name]["initial"]]
        if free and equations.sense:
            yield (
                f"no initial value is given for {shorten(', '.join(free))}, so the optimiser chooses it; "
                'if that is meant, write initial = "free"'
            )

    def read(self, entry: Entry, scope: Scope) -> sp.Expr | None:
        return self.accept(entry, scope.expression(entry), scope) if entry else None

    def accept(self, entry: Entry, expression: sp.Expr, scope: Scope) -> sp.Expr:
        refuse_kinks(entry, expression, self.decisions, self.chosen if scope is self.along else set())
        if scope is self.along:
            self.timed.append((entry, expression))
        return expression

    def says(self, entry: Entry, *words: str) -> bool:
        """Whether the entry is one of these words, and no name of the model."""
        text = entry.value
        return isinstance(text, str) and text.strip().lower() in words and text not in self.along.names

    def is_constant(self, expression: sp.Expr) -> bool:
        return bool(expression.free_symbols <= self.parameters)

    def number(self, entry: Entry, expression: sp.Expr) -> float:
        value = expression.xreplace({s: sp.Float(self.values[s.name]) for s in expression.free_symbols})
        if not (value.is_real and math.isfinite(value)):
            entry.fail(f"{expression} has no finite real value with these parameters")
        return float(value)

    def horizon(self) -> tuple[sp.Expr, sp.Expr | Variable]:
        time = self.document["time"].only(("start", "end"), {"discount": "it belongs in [objective]"})
        entry = time["end"]
        if not entry and (self.document["objective"] or self.document["events"]):
            time.required("end", "10, or end = { min = 1, max = 20 } for a free final time")
        if self.says(entry, "free"):
            entry.fail(_FREE_END)
        start = self.constant.expression(time["start"]) if time["start"] else sp.S.Zero
        first = self.number(time["start"], start)
        if self.never or entry.value == math.inf or self.says(entry, *INFINITY):
            return start, sp.oo
        end: sp.Expr | Variable
        entry = self.named_end() or entry
        if isinstance(entry.value, dict):
            end = replace(self.variable(entry.only(_RANGE), self.constant), name="final_time")
            if end.lower is not None and self.number(entry, end.lower) < first:
                entry["min"].fail(f"the final time cannot come before the start, {first:g}")
            given = [(entry["max"], end.upper), (entry["guess"], end.guess)]
        else:
            end = self.constant.expression(entry) if entry else start + 1
            given = [(entry, end)]
        for place, last in given:
            if last is not None and self.number(place, sp.S(last)) <= first:
                place.fail(
                    f"the end, {self.number(place, sp.S(last)):g}, must come after the start, {first:g}"
                )
        return start, end

    def variable(self, entry: Entry, scope: Scope) -> Variable:
        lower, upper = self.bound(entry, "min", scope), self.bound(entry, "max", scope)
        if lower is not None and upper is not None:
            least, most = self.number(entry["min"], lower), self.number(entry["max"], upper)
            if least > most:
                entry["min"].fail(f"min ({least:g}) is above max ({most:g})")
        variable = Variable(name=entry.name, lower=lower, upper=upper)
        if not entry["guess"]:
            return variable
        guess = (self.in_time if scope is self.along else scope).expression(entry["guess"])
        return replace(
            variable,
            guess=None if guess.has(TIME) else self.number(entry["guess"], guess),
            formula=guess if guess.free_symbols else None,
        )

    def check_guesses(self, variables: Sequence[Variable], start: sp.Expr, end: sp.Expr | Variable) -> None:
        """Over as much of the horizon as the file states. A solve checks them over the one that it takes."""
        time = self.document["time"]
        stated = (end.guess, end.lower, start) if isinstance(end, Variable) else (end, start)
        first, last = (
            self.number(time, start),
            self.number(time, sp.S(next(e for e in stated if e not in (None, sp.oo)))),
        )
        for entry, variable in zip((*self.states, *self.controls), variables, strict=True):
            if (
                variable.guess_varies
                and (when := not_finite_at(variable.formula, self.values, first, last)) is not None
            ):
                entry["guess"].fail(
                    f"{shorten(entry['guess'].text())} is not a finite number at t = {when:g}"
                )

    def bound(self, variable: Entry, key: str, scope: Scope) -> sp.Expr | None:
        """A constant bound. One that varies is a path constraint."""
        entry, sign = variable[key], 1 if key == "max" else -1
        if str(entry.value).lstrip("+") == str(sign * math.inf) and "inf" not in scope.names:
            return None
        bound = self.read(entry, scope)
        if bound is None:
            return None
        if self.is_constant(bound):
            self.number(entry, bound)
            return bound
        label = f"{variable.name} {'<=' if key == 'max' else '>='} {entry.value}"
        self.path.append(Relation(label, sign * (symbol(variable.name) - bound)))
        return None

    def state(self, entry: Entry) -> State:
        variable = self.variable(entry.only(("rate", "initial", "final", *_RANGE)), self.along)
        rate = self.read(entry.required("rate", f'"…", the derivative of {entry.name}'), self.along)
        initial = self.end_value(entry["initial"], variable)
        return State(
            **vars(variable), rate=rate, initial=initial, final=self.end_value(entry["final"], variable)
        )

    def end_value(self, entry: Entry, state: Variable) -> sp.Expr | None:
        """A state's given initial or final value. One that depends on unknowns is a boundary relation."""
        if isinstance(entry.value, str) and entry.value.lstrip().startswith((*"<>≤≥",)):
            own = f"{state.name}(0)" if entry.name == "initial" else state.name
            entry.fail(f'an inequality goes in [constraints], as final = ["{own} {shorten(entry.value)}"]')
        value = None if self.says(entry, "free") else self.read(entry, self.at_ends)
        if value is None:
            return None
        if not self.is_constant(value):
            if entry.name == "initial" and value.has(TIME, *(symbol(other.name) for other in self.states)):
                entry.fail(
                    "write y(0) for the initial value of a state y; a final value belongs in [constraints]"
                )
            own = initial_symbol(state.name) if entry.name == "initial" else state.symbol
            self.boundary.append(Relation(f"{own} == {entry.value}", own - value, equality=True))
            return None
        number = self.number(entry, value)
        for bound, side, beyond in ((state.lower, -1, "below min"), (state.upper, 1, "above max")):
            limit = number if bound is None else self.number(entry, bound)
            if side * (number - limit) > 0 and not math.isclose(number, limit, rel_tol=ROUNDOFF):
                entry.fail(f"the {entry.name} value, {number:g}, is {beyond} ({limit:g})")
        return value

    def constrain(self, listed: Entry, scope: Scope, relations: list[Relation]) -> None:
        for entry in listed.items():
            for relation in (
                side for whole in scope.relations(entry) for side in smooth_sides(whole, self.decisions)
            ):
                expression = self.accept(entry, relation.expression, scope)
                if not expression.free_symbols & (
                    self.decisions if scope is self.along else {TIME, *self.decisions}
                ):
                    entry.fail(
                        f"{relation.label} holds no state, control or variable, so it constrains nothing"
                    )
                relations.append(relation)

    def sense(self, objective: Entry) -> Literal["minimize", "maximize"] | None:
        at_events = any(table["cost"] for table in self.document["events"].items())
        if not (objective or at_events):
            return None
        if not (objective["running"] or objective["terminal"] or at_events):
            objective.fail('there is nothing to optimise; add running = "…", terminal = "…" or both')
        word = plain(objective["sense"].text()).strip(" .").lower() if objective["sense"] else "minimize"
        if word not in _SENSES:
            objective["sense"].fail(f"unknown sense {word!r}{suggestion(word, ('minimize', 'maximize'))}")
        return _SENSES[word]

    def breakpoints(self, start: sp.Expr, end: sp.Expr | Variable) -> tuple[sp.Expr, ...]:
        time = self.document["time"]
        latest = end.upper if isinstance(end, Variable) else end
        first = self.number(time, start)
        last = None if latest is None else math.inf if latest is sp.oo else self.number(time, latest)
        span = None if last is None else (first, last)
        found: dict[sp.Expr, None] = {}
        for entry, expression in self.timed:
            try:
                found |= dict.fromkeys(breakpoints([expression], self.values, span))
            except InputError as error:
                entry.fail(str(error))
        return tuple(found)
