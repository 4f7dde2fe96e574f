"""Holds, events and free times as formulas: in the statement of a problem, and among its conditions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import sympy as sp

from bolza.derivation.events import EventConditions, Shift, shifts, slopes_at_events
from bolza.derivation.pontryagin import ControlLaw
from bolza.problem.equations import TIME, Event, Variable, symbol
from bolza.reporting.formulas.layout import Layout, Part, Row, applied, labelled
from bolza.reporting.formulas.notation import Notation, Written, bracketed

MOST_EVENTS = 8  # that are written out
_MOST_LISTED = 6  # times, data, or terms of a sum over times
_DOTS = Written("…", r"\dots")
_K = Written("t_k", "t_k")


def _abridged(items: Sequence[Written]) -> list[Written]:
    return list(items) if len(items) <= _MOST_LISTED else [*items[:3], _DOTS, items[-1]]


def _name(event: Event) -> str:
    """A TOML file numbers its events, and a Pyomo model knows them by their times."""
    return event.label if event.label.startswith("event") else f"event at {event.label}"


def _enclosed(time: Written) -> Written:
    return time if re.fullmatch(r"[\w.]+", time.text) else bracketed(time)


def _side(time: Written, side: str) -> Written:
    inner = _enclosed(time)
    return Written(inner.text + side, f"{{{inner.latex}}}^{side}")


class EventLayout(Layout):
    """The parts of a layout that only a problem with holds, events or phases has."""

    def listed(self, values: Sequence[sp.Expr]) -> Written:
        ends = values if len(values) <= 2 * _MOST_LISTED else [*values[:_MOST_LISTED], values[-1]]
        texts, latexes = zip(*_abridged(list(map(self.write, ends))), strict=True)
        return Written(", ".join(texts), r",\; ".join(latexes))

    def during(self, event: EventConditions, time: Written | None = None) -> Notation:
        """With the costates marked as those just after. Given a `time`, all is marked with it."""
        t = time or self.write(TIME)
        names = {atom: applied(self.write(atom), _side(t, "+")) for atom in self.found.costates.values()}
        if time:
            names |= {x: applied(self.write(x), _side(t, "-")) for x in self.found.rates}
            names |= {c.symbol: applied(self.write(c.symbol), _side(t, "-")) for c in self.equations.held}
            names[TIME] = _enclosed(t)
            if len(event.event.at) > 1:
                anew = [*(choice.symbol for choice in event.event.choose), *event.multipliers]
                names |= {atom: applied(self.write(atom), t) for atom in anew}
        return self.notation.renamed(names)

    def timeline(self) -> list[Row]:
        """The rows of the statement."""
        line, events = self.line, self.found.events
        held = [
            line(c.symbol, "may change only at", TIME, "=", self.listed(c.hold))
            if isinstance(c.hold, tuple)
            else line(c.symbol, "is constant in each period of length", c.hold)
            for c in self.equations.held
        ]
        rows = labelled("held", held)
        if self.equations.boundaries:
            rows.append(("a phase ends", line(TIME, "=", self.listed(self.equations.boundaries))))
        for found in events[:MOST_EVENTS]:
            event, after = found.event, _side(self.write(TIME), "+")
            count = [f"({len(event.at)} times)"] if len(event.at) > _MOST_LISTED else []
            rows.append((_name(event), line(TIME, "=", self.listed(event.at), *count)))
            groups = {
                "data": [line(atom, "=", self.listed(values)) for atom, values in found.data.items()],
                "choose": [self.limits(self.write(c.symbol), c.lower, c.upper) for c in event.choose],
                "require": [self.relation(relation, self.notation) for relation in event.require],
                "jump": [line(applied(self.write(symbol(x)), after), "=", value) for x, value in event.jump],
                "cost": [self.write(event.cost)] * (event.cost != 0),
            }
            rows += [row for label, formulas in groups.items() for row in labelled(f"  {label}", formulas)]
        return rows

    def left_out(self) -> str:
        rest = len(self.found.events) - MOST_EVENTS
        return f"For length, {rest} more events are left out. `bolza derive --json` has all." * (rest > 0)

    def summed(
        self, pairs: Sequence[tuple[EventConditions, sp.Expr]], *, within: bool = False
    ) -> list[Written]:
        """An expression of each of these events, over all its times or over those `within` a period."""
        terms = []
        for found, expression in pairs if len(pairs) <= MOST_EVENTS else pairs[:3]:
            event = found.event
            once = len(event.at) == 1 and not within
            term = self.during(found, self.write(event.at[0]) if once else _K).write(expression)
            if not once:
                term = bracketed(term) if expression.is_Add or term.text.startswith("-") else term
                over = self.line(event.label).latex.replace(r"\quad", "")
                term = Written(f"Σ[{event.label}] {term.text}", rf"\sum_{{{over}}} {term.latex}")
            terms.append(term)
        return terms + [_DOTS] * (len(pairs) > MOST_EVENTS)

    def objective(self) -> Written:
        costs = [(found, found.event.cost) for found in self.found.events if found.event.cost != 0]
        return self.sum(self.equations.running, self.equations.terminal, self.summed(costs))

    def sum(self, running: sp.Expr, terminal: sp.Expr, more: Sequence[Written]) -> Written:
        """∫ running dt, the terminal term and some `more`."""
        return self.added(
            [self.total(running, terminal)] * (running != 0 or terminal != 0 or not more) + [*more]
        )

    def shifted(self, shift: Shift) -> Written:
        time, weight = self.write(shift.time), sp.Dummy()
        before, after = (applied(self.H, _side(time, side)) for side in "-+")
        terms = [self.line(before, "-", after)]
        if shift.last:
            terms = [before if self.ends_with_event() else applied(self.H, time)]
        whole = self.added(terms + [self.during(event, time).write(slope) for event, slope in shift.events])
        if shift.speed == 1:
            return whole
        notation = self.notation.renamed({weight: bracketed(whole)})
        return notation.write(shift.speed * weight)

    def ends_with_event(self) -> bool:
        end = self.equations.end
        last = symbol(self.equations.end_name) if isinstance(end, Variable) else end
        return any(last in found.event.at for found in self.found.events)

    def variable(self, variable: Variable, running: sp.Expr, terminal: sp.Expr) -> Written:
        """dJ/dv = 0, for a static variable v."""
        events = self.found.events
        moved = shifts(self.equations, events, variable.symbol)
        shown = moved if len(moved) <= 2 * _MOST_LISTED else [*moved[:_MOST_LISTED], moved[-1]]
        terms = _abridged(list(map(self.shifted, shown))) + self.summed(
            slopes_at_events(events, variable.symbol)
        )
        if terms and (running != 0 or terminal != 0):
            terms.append(self.total(running, terminal))
        return self.line(self.added(terms) if terms else self.total(running, terminal), "=", 0)

    def at_bounds(self, variable: Variable, gradient: Written) -> list[Row]:
        """The sign that a derivative has where its variable rests on a bound."""
        sides = (("lower", variable.lower, 1), ("upper", variable.upper, -1))
        return [
            (f"{label} bound", self.line(gradient, sign, 0, "where", variable.symbol, "=", bound))
            for label, bound, side in sides
            for sign in [">=" if side == self.found.sign else "<="]
            if bound is not None
        ]

    def held_law(self, law: ControlLaw) -> Part:
        """The averaged minimum principle."""
        control, line, u = law.control, self.line, law.control.symbol
        running, terminal = self.found.held[control.name]
        gradient, period = self.letter("D", "D_J", "dJ"), Written("period", r"\text{period}")
        gradient = Written(
            f"{gradient.text}_{control.name}", rf"{{{gradient.latex}}}_{{{self.write(u).latex}}}"
        )
        at_events = slopes_at_events(self.found.events, u)
        terms = [self.integral(running, period)] * (running != 0 or not at_events)
        rows = [
            ("in each period", line(gradient, "=", self.added(terms + self.summed(at_events, within=True))))
        ]
        if terminal != 0:
            rows.append(("the last period adds", self.at_ends.write(terminal)))
        rows.append(("stationarity", line(gradient, "=", 0)))
        note = f"{u} is held, so ∂{self.H.text}/∂{u} counts only by its integral over each period. "
        note += f"{u} need not make {self.H.text} {self.least} at any one time."
        if at_events:
            note += (
                " A sum takes the events in the period: one on an edge belongs to the period that it ends."
            )
        return Part(f"Control {control.name} (held)", rows + self.at_bounds(control, gradient), note)

    def event_parts(self) -> Iterator[Part]:
        for number, found in enumerate(self.found.events[:MOST_EVENTS]):
            note = ""
            if not number:
                note = "A state means its value just before. Choices and multipliers are new at each time."
            if len(found.touched) < len(self.found.costates):
                note += " The other costates do not jump." if found.touched else " No costate jumps."
            yield Part("E" + _name(found.event)[1:], self.event_rows(found), note.strip())

    def event_rows(self, found: EventConditions) -> list[Row]:
        line, G = self.during(found).line, self.letter("G", "G_e", "G_0")
        before = _side(self.write(TIME), "-")
        rows = [("", line(G, "=", found.function))]
        costates = [
            line(
                applied(self.write(self.found.costates[x]), before),
                "=",
                self.slope(symbol(x), of=G),
                "=",
                value,
            )
            for x, value in found.costates_before.items()
        ]
        rows += labelled("costates", costates)
        for choice in found.event.choose:
            gradient = self.slope(choice.symbol, of=G)
            rows.append((f"choice of {choice.name}", line(gradient, "=", found.choices[choice.name], "=", 0)))
            rows += self.at_bounds(choice, gradient)
        return rows + [self.complementarity(nu, r, self.notation) for nu, r in found.multipliers.items()]
