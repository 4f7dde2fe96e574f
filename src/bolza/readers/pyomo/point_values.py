"""Values at single times, in terms of the states and held controls. A free control has none."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.problem.layout import Entry, Layout, Sample
from bolza.problem.symbolic import symbols_in
from bolza.readers.algebra import linear, root
from bolza.readers.pyomo.internals import SCHEMES
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.statement import Condition, Key, Statement, final_symbol, sample_symbol
from bolza.readers.pyomo.translate import number

_FEW_STATICS = 10  # so many are kept and reported. Each is one more state of the standard form
_JUST_BEFORE = 4e-12  # of the largest time: beyond the rounding in the time of a jump


def without_unused(statement: Statement, unused: Collection[str]) -> tuple[sp.Expr, list[Condition]]:
    """The objective and the conditions at points, less the series that are in nothing along the path.

    Where such a series is fixed inside the horizon it is data. Its own bounds and end values say nothing.
    """
    inside = {atom for atom, sample in statement.samples.items() if sample.series in unused}
    idle = inside | {end(name) for name in unused for end in (initial_symbol, final_symbol)}
    own = [c for c in statement.points if c.subject in idle]
    data = {c.subject: c.subject - c.expression for c in own if c.key[1] == "fixed"}
    spare = idle - inside - data.keys()
    dropped = {c.key for c in own if c.subject in spare or c.key[1] not in ("equal", "below", "above")}
    points = [c for c in statement.points if c.key not in dropped]
    if not data:
        return statement.objective, points
    return statement.objective.xreplace(data), [
        replace(c, expression=c.expression.xreplace(data)) for c in points
    ]


def without_defined(statement: Statement, layout: Layout) -> tuple[Statement, dict[Key, Entry]]:
    """Solve for the variables that only name a value at a point, as the residuals of a fit do.

    Returns the statement without them, and the variable that each of their constraints gave.
    """
    if not statement.samples:
        return statement, {}
    along = [*(c.expression for c in statement.along), *statement.integrals.values()]
    on_path = {atom.name for part in along for atom in symbols_in(part)} | {
        *layout.states,
        *layout.derivatives,
    }
    samples = dict(statement.samples)
    for name in {sample.series for sample in statement.samples.values()}:
        samples[initial_symbol(name)] = Sample(name, layout.events[0])
        samples[final_symbol(name)] = Sample(name, layout.events[-1])
    data = {c.subject for c in statement.points if c.key[1] == "fixed"}
    spare = {
        atom: Entry(layout.series[name].component, layout.series[name].at(time))
        for atom, (name, time) in samples.items()
        if name not in on_path and atom not in data
    }
    statics = {symbol(name): entry for name, entry in layout.statics.items() if name not in on_path}
    spare |= statics if len(statics) > _FEW_STATICS else {}
    values, defined = {}, {}
    for condition in (c for c in statement.points if c.key[1] == "equal"):
        unknowns = set(symbols_in(condition.expression) & spare.keys())
        if len(unknowns) == 1 and (own := unknowns.pop()) not in values:
            parts = linear(condition.expression, own)
            if parts is not None and parts[0].is_number:
                values[own], defined[condition.key] = -parts[1] / parts[0], spare[own]
    points = [
        replace(
            c, expression=c.expression.xreplace(values), subject=None if c.subject in values else c.subject
        )
        for c in statement.points
        if c.key not in defined
    ]
    return replace(statement, objective=statement.objective.xreplace(values), points=points), defined


class PointValues:
    """At the end, a series' symbol is its final value."""

    def __init__(
        self,
        layout: Layout,
        solved: dict[sp.Symbol, sp.Expr],
        controls: dict[str, bool],
        span: tuple[sp.Expr, sp.Expr],
        statement: Statement,
        held: Collection[str],
    ) -> None:
        self.layout, self.held, self.samples = layout, held, dict(statement.samples)
        self.from_the_right = statement.from_the_right
        # Only Radau's last point lies on the edge of its element, and so shares the value that is held.
        radau = layout.mesh is not None and layout.mesh.scheme == SCHEMES["radau"]
        self.valued = {*layout.states, *(held if radau else ())}
        self.firsts: dict[str, sp.Expr] = {}
        self.settled: list[Key] = []  # the conditions that gave those
        self.solved, self.notes = solved, list[str]()
        self.idle: list[Key] = []
        self.chosen = [
            name for name, algebraic in controls.items() if not algebraic and name not in self.valued
        ]
        self.states = {initial_symbol(name) for name in layout.states}
        self.starts = {symbol(name): initial_symbol(name) for name in layout.series} | {TIME: span[0]}
        self.finals = {final_symbol(name): symbol(name) for name in layout.series}
        self.start, self.end = span
        self.first_controls = {initial_symbol(name) for name in controls}
        self.last_controls = {symbol(name) for name in controls if name not in self.valued}
        self.outputs = {end(s.name): s for s in solved for end in (initial_symbol, final_symbol)}

    def substitute(self, expression: sp.Expr) -> sp.Expr:
        values = {
            name: self.solved[self.outputs[name]].xreplace(
                {TIME: self.end} if name in self.finals else self.starts
            )
            for name in expression.free_symbols & self.outputs.keys()
        }
        values |= {
            atom: self.sample(*self.samples[atom])
            for atom in sorted(symbols_in(expression) & self.samples.keys(), key=self.samples.__getitem__)
        }
        firsts = {initial_symbol(name): first for name, first in self.firsts.items()}
        return expression.xreplace(self.finals | values).xreplace(firsts)

    def sample(self, name: str, time: float) -> sp.Expr:
        """A series at a time inside the horizon."""
        value = self.solved.get(symbol(name), symbol(name))
        needed = {atom.name for atom in symbols_in(value)} & self.layout.series.keys()
        if free := needed - self.valued:
            subject = "is" if name in free else f"depends on {min(free)}, and that is"
            raise Unreadable(
                f"the model uses {name}[{time}], a value inside the horizon, which {subject} "
                "neither a state nor a held control"
            )
        own = {symbol(other): sample_symbol(other, time) for other in needed}
        self.samples |= {sample_symbol(other, time): Sample(other, time) for other in needed}
        step = _JUST_BEFORE * float(max(abs(self.start), abs(self.end)))
        before, after = (
            value.xreplace(
                {test: test.xreplace({TIME: number(time + shift)}) for test in value.atoms(sp.Rel)}
            )
            for shift in (-step, step)
        )
        if before != after and time in self.from_the_right:
            raise Unreadable(f"the model uses {name}[{time}], the value after a jump inside the horizon")
        return before.xreplace(own | {TIME: number(time)})

    def find_firsts(self, objective: sp.Expr, points: list[Condition]) -> None:
        """The first point lies in no element, so a held control is a variable of its own there.

        That matters only where it is compared with other times, as in a cost on its moves.
        """
        if not self.held:
            return
        later = {*self.samples, *self.finals}
        linked = [objective, *(c.expression for c in points if symbols_in(c.expression) & later)]
        used = frozenset[sp.Symbol]().union(*(symbols_in(self.substitute(part)) for part in linked))
        parameters = set(map(symbol, self.layout.parameters))
        for name in (name for name in self.held if initial_symbol(name) in used):
            own, series = initial_symbol(name), self.layout.series[name]
            self.firsts[name] = symbol(
                Entry(
                    series.component, series.at(float(self.start) if self.start.is_Float else self.start)
                ).name
            )
            for given in (c for c in points if c.equality and symbols_in(c.expression) - parameters == {own}):
                if (value := root(given.expression, own)) is not None:
                    self.firsts[name] = value
                    self.settled.append(given.key)
                    break

    def objective(self, objective: sp.Expr) -> sp.Expr:
        found = self.substitute(objective)
        if early := found.free_symbols & self.first_controls:
            if self.samples:
                raise Unreadable(f"the objective uses {min(map(str, early))}, which is not a state")
            raise InputError(
                f"the objective uses {min(map(str, early))}, a control at a single instant, which may take "
                "any value; write a running cost as Integral(m.t, wrt=m.t, rule=...), not as a sum over m.t"
            )
        if late := found.free_symbols & self.last_controls:
            raise Unreadable(
                f"the objective uses the final value of {min(map(str, late))}, which is not a state"
            )
        return found

    def conditions(self, points: list[Condition]) -> list[Condition]:
        given = {
            c.subject for c in points if c.equality and not c.expression.free_symbols & self.outputs.keys()
        }
        # A control that is fixed at both ends may be data, set by a loop that reached no other point.
        fixed = {c.subject for c in points if c.key[1] == "fixed"}
        free_at_end = {
            final_symbol(name)
            for name in self.chosen
            if not {initial_symbol(name), final_symbol(name)} <= fixed
        }
        kept = []
        for condition in (c for c in points if c.key not in self.settled):
            written = condition.expression.free_symbols
            found = self.substitute(condition.expression)
            early, late = found.free_symbols & self.first_controls, found.free_symbols & self.last_controls
            inside = written & self.samples.keys()
            if (
                condition.at_jump
                and not inside
                and (early or late or (condition.equality and written & self.outputs.keys()))
            ):
                continue  # the branch that starts where the horizon ends, or ends where it starts
            if condition.equality and condition.subject in free_at_end and len(written) == 1:
                self.notes.append(
                    f"{condition.name} restricts a control at the last instant only, which has no effect"
                )
                self.idle.append(condition.key)
                continue
            if late or (
                early
                and (
                    inside
                    or written & self.finals.keys()
                    or (not self.states <= given and condition.subject not in early)
                )
            ):
                raise Unreadable(
                    f"{condition.name} holds at a single instant and involves {min(map(str, early | late))}, "
                    "which is not a state; write a condition for all times as Constraint(m.t, rule=...)"
                )
            if early:
                self.notes.append(
                    f"{condition.name} restricts a control at the first instant only, which has no effect"
                )
            else:
                kept.append(replace(condition, expression=found))
        return kept
