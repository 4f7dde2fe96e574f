"""A problem and its Pontryagin conditions, laid out as labelled formulas."""

from __future__ import annotations

import copy
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from bolza.derivation.current_value import in_current_value
from bolza.derivation.events import shifts
from bolza.derivation.golden_rule import golden_rule
from bolza.derivation.joint_arcs import Arcs, JointArc, joint_arcs
from bolza.derivation.pontryagin import (
    MAX_ORDER,
    BoundaryArc,
    ControlLaw,
    clipped,
    conditions_of,
    determinant,
)
from bolza.problem.equations import TIME, Variable, initial_symbol, symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import isolate, symbols_in
from bolza.readers.names import settings
from bolza.reporting.formulas.events import EventLayout
from bolza.reporting.formulas.layout import Part, Row, applied, labelled, primed, stated_value
from bolza.reporting.formulas.long_run import current_value_parts, in_the_limit, steady_state_parts
from bolza.reporting.formulas.notation import Written
from bolza.reporting.latex import name_in_latex

_ORDINALS = {0: "mixed", 1: "state, first order", 2: "state, second order", None: "state"}


def derivation(problem: Problem, solution: Arcs | None = None) -> list[Part]:
    """The statement of the problem and then, if it has an objective, its conditions.

    Of the arcs that controls share, it has those of the `solution`, or with none each that may occur.
    """
    layout = _Layout(conditions_of(problem))
    parts = [layout.statement(), *(layout.conditions(solution) if problem.equations.sense else ())]
    return [part for part in parts if part.rows or part.note]


class _Layout(EventLayout):
    def statement(self) -> Part:
        equations, end = self.equations, self.equations.end
        rows: list[Row] = [(equations.sense, self.objective())] if equations.sense else []
        rows.append(("time", self.line(self.start, "<=", TIME, "<" if equations.endless else "<=", self.end)))
        if isinstance(end, Variable):
            rows.append(("free final time", self.limits(self.end, end.lower, end.upper)))
        states = equations.states
        rows += labelled("dynamics", [self.line(primed(self.write(s.symbol)), "=", s.rate) for s in states])
        folded, verbatim = self.phrasing.definitions, self.notation.verbatim
        named = {name: folded[name] for name in self.phrasing.meanings if name in folded}
        rows += labelled("where", [self.line(name, "=", verbatim(value)) for name, value in named.items()])
        outputs = [(symbol(name), value) for name, value in equations.outputs if symbol(name) not in named]
        rows += labelled("algebraic", [self.line(name, "=", value) for name, value in outputs])
        given = [
            self.at_ends.line(initial_symbol(s.name), "=", s.initial) for s in states if s.initial is not None
        ]
        rows += labelled("initial", given)
        given = [self.at_ends.line(s.symbol, "=", s.final) for s in states if s.final is not None]
        rows += labelled(
            "in the limit" if equations.endless else "final",
            given + [self.relation(r, self.at_ends) for r in self.found.boundary.values()],
        )
        bounded = [s for s in states if s.lower is not None or s.upper is not None]
        for label, variables in (
            ("controls", [c for c in equations.controls if not c.algebraic]),
            ("implicit", [c for c in equations.controls if c.algebraic]),
            ("variables", [v for v in equations.statics if v.name != equations.end_name]),
            ("bounds", bounded),
        ):
            rows += labelled(label, [self.limits(self.write(v.symbol), v.lower, v.upper) for v in variables])
        rows += labelled("path", [self.relation(relation, self.notation) for relation in equations.path])
        rows += self.timeline()
        values = [
            self.line(symbol(name), "=", stated_value(self.problem, name, self.notation))
            for name in self.problem.values
            if name not in settings(self.equations)
        ]
        for first in range(0, len(values), 6):
            texts, latexes = zip(*values[first : first + 6], strict=True)
            rows.append(("" if first else "parameters", Written(", ".join(texts), r",\quad ".join(latexes))))
        return Part("Problem", rows, self.left_out())

    def conditions(self, solution: Arcs | None) -> Iterator[Part]:
        found = self.found
        note = f"The optimal control makes {self.H.text} {self.least}."
        if held := self.equations.held:
            note = f"A control that is not held makes {self.H.text} {self.least}. " * (
                len(held) < len(self.equations.controls)
            )
            note += f"The condition on a held control is about the integral of {self.H.text}."
        elif found.events and not self.equations.controls:
            note = "No control acts between the events."
        note += " A costate is the derivative of the optimal objective with respect to its state."
        if found.equalities:
            note += " The last terms adjoin the path equalities, with multipliers of either sign."
        if found.large:
            note += " This model is large, so nothing here is simplified."
        yield Part("Hamiltonian", [("", self.line(self.H, "=", found.augmented))], note)
        rows = [
            (
                "",
                self.line(
                    primed(self.write(found.costates[x])),
                    "=",
                    self.shortest(rate, found.by_flows(symbol(x), -1)),
                ),
            )
            for x, rate in found.adjoints.items()
        ]
        yield Part(
            "Adjoint equations",
            rows,
            "An active constraint adds the terms given with it below." if found.arcs else "",
        )
        yield from self.event_parts()
        yield self.transversality()
        for law in found.laws:
            own = self.held_law(law) if law.kind == "held" else self.law(law)
            yield from self.as_solved(law, own, solution) if solution else (own, self.singular(law))
        yield from map(self.joint, joint_arcs(found, solution))
        yield from map(self.boundary, found.arcs)
        yield Part(
            "Limits that the dynamics keep",
            [("", self.relation(relation, self.notation)) for relation in found.kept],
            "At zero the rate is never negative, so no multiplier is needed." if found.kept else "",
        )
        yield from self.long_run()

    def as_solved(self, law: ControlLaw, own: Part, solution: Arcs) -> Iterator[Part]:
        """The control's own part, and its singular arc with its times, unless the solution has none."""
        name, arc = law.control.name, law.singular
        spans = [(start, end) for kind, start, end in solution.get(name, ()) if kind == "singular"]
        if not spans and name in solution and arc and arc.control is not None and not arc.impossible:
            yield replace(own, note=f"{own.note} In the solution it is never singular.".strip())
            return
        singular = self.singular(law)
        yield from (own, replace(singular, note=f"{_times(spans)} {singular.note}".strip()))

    def long_run(self) -> Iterator[Part]:
        current = in_current_value(self.found)
        if current is None:
            return
        layout = _Layout(current, self.phrasing)
        if current.discount != 0:
            layout.H = self.letter("H_c", "H_cv", "H_current")
            yield from current_value_parts(layout, current, self)
            endless = self.equations.endless
            rows = in_the_limit(layout, self.found, 1 / current.growth) if endless else layout.at_the_end()
            yield Part("Current-value transversality", rows)
            for part in map(layout.law, current.laws):
                yield replace(part, title=f"{part.title} in current value")
        if rule := golden_rule(current):
            yield from steady_state_parts(layout, current, rule)

    def at_the_end(self) -> list[Row]:
        found, line = self.found, self.at_ends.line
        rows: list[Row] = []
        for name, value in found.final_costates.items():
            costate = applied(self.write(found.costates[name]), self.end)
            rows.append(
                (f"{name} is given at the end", line(costate, "is free"))
                if value is None
                else (f"{name} is free at the end", line(costate, "=", value))
            )
        if found.final_hamiltonian is not None:
            rows.append(
                ("the final time is free", line(applied(self.H, self.end), "=", found.final_hamiltonian))
            )
        return rows

    def transversality(self) -> Part:
        found, line, endless = self.found, self.at_ends.line, self.equations.endless
        rows = in_the_limit(self, found) if endless else self.at_the_end()
        for name, value in found.initial_costates.items():
            rows.append(
                (
                    f"{name} is free at the start",
                    line(applied(self.write(found.costates[name]), self.start), "=", value),
                )
            )
        rows += [
            (f"{v.name} is free", self.variable(v, *found.statics[v.name])) for v in self.equations.statics
        ]
        rows += [self.complementarity(nu, relation, self.at_ends) for nu, relation in found.boundary.items()]
        limited = found.final_hamiltonian is not None or found.statics
        free = "variable" if endless else "final time or variable"
        note = f"At one of its bounds, the condition on a free {free} is an inequality."
        note *= bool(limited)
        if any(
            shifts(self.equations, found.events, v.symbol)
            for v in self.equations.statics
            if v.name != self.equations.end_name
        ):
            note += " So it is where a free time meets another time or an end of the horizon."
        if self.ends_with_event():
            note += " The final states and costates are those after the event at the end."
        if found.initial_costates and any(self.equations.start in e.event.at for e in found.events):
            note += " The initial ones are those before the event at the start."
        return Part("Transversality", rows, note.strip())

    def law(self, law: ControlLaw) -> Part:
        control, line, H = law.control, self.line, self.H.text
        u, title = control.symbol, f"Control {control.name}"
        flows = self.found.by_flows(u)
        rows: list[Row] = [
            ("stationarity", line(self.slope(u), "=", self.shortest(law.gradient, flows), "=", 0))
        ]
        if law.kind == "absent":
            return Part(
                title, [], f"{control.name} does not appear in {H}, so only constraints can determine it."
            )
        if law.kind == "algebraic":
            return Part(
                f"Algebraic variable {control.name}",
                rows,
                "This determines the multipliers of the path equalities.",
            )
        if law.kind == "bang-bang":
            rows, note = self.bang_bang(law), f"{H} is linear in {u}."
        else:
            rows.append(("curvature", line(self.slope(u, 2), "=", law.curvature)))
            roots: Sequence[Any] = law.stationary
            if law.law is not None:
                others = [] if flows is None else isolate(flows, u)
                share, rest = others[0].as_content_primitive() if len(others) == 1 else (1, sp.S.Zero)
                others = [sp.Mul(share, rest, evaluate=False)] if share != 1 and rest.is_Add else others
                roots = [self.shortest(law.law, clipped(others[0], control) if len(others) == 1 else None)]
            rows += labelled(
                "stationary point" if law.law is None else "control law", [line(u, "=", r) for r in roots]
            )
            note = self.proviso(law)
        if law.joint is not None:
            rows.append(("joint stationary point", line(u, "=", law.joint)))
        if law.saddle:
            note += f" {H} is indefinite in the controls, so their stationary point is a saddle."
        return Part(title, rows, note.strip())

    def proviso(self, law: ControlLaw) -> str:
        optimum, sign = f"{self.H.text} is {self.least}", "positive" if self.found.sign > 0 else "negative"
        if law.kind == "at a bound":
            return f"The curvature is not {sign}, so {optimum} at a bound and never at a stationary point."
        if law.kind == "numerical":
            return (
                f"No closed form was found. The point within the bounds where {optimum} is found numerically."
            )
        if law.control.symbol in symbols_in(law.curvature):
            return (
                f"This holds where the curvature at the root is {sign} and {self.H.text} is real. "
                f"Elsewhere {optimum} at a bound."
            )
        return "" if law.curvature.is_number else f"This holds where the curvature is {sign}."

    def sigma(self, law: ControlLaw) -> Written:
        name = law.control.name
        return Written(f"σ_{name}", rf"\sigma_{{{name_in_latex(name)}}}")

    def bang_bang(self, law: ControlLaw) -> list[Row]:
        control, sigma = law.control, self.sigma(law)
        function = self.shortest(law.gradient, self.found.by_flows(control.symbol))
        rows: list[Row] = [
            ("switching function", self.line(sigma, "=", self.slope(control.symbol), "=", function))
        ]
        for label, bound, side in (("lower", control.lower, 1), ("upper", control.upper, -1)):
            sign = ">" if side == self.found.sign else "<"
            if bound is None:
                rows.append((f"no {label} bound", self.line(sigma, sign, 0, "cannot occur off a constraint")))
            else:
                rows.append(
                    (f"{label} bound", self.line(control.symbol, "=", bound, "where", sigma, sign, 0))
                )
        return rows

    def singular(self, law: ControlLaw) -> Part:
        arc, u, sigma, line = law.singular, law.control.symbol, self.sigma(law), self.line
        title = f"Singular arc of {u}"
        if arc is None:
            return Part(title, [])
        vanishing = [
            line(primed(sigma, k), "=", d, *(("=", 0) if symbols_in(d) else ()))
            for k, d in enumerate(arc.derivatives, 1)
        ]
        rows = labelled("on the arc", [line(sigma, "=", 0), *vanishing])
        if arc.too_large:
            return Part(title, rows, "The further derivatives are too long to be of use on paper.")
        if arc.impossible:
            note = "There is no singular control: these cannot all hold, unless the costates in them vanish."
            return Part(title, rows, note)
        if arc.control is None:
            return Part(
                title,
                rows,
                f"{u} appears in no derivative of {sigma.text}: "
                f"there is no singular control of order {MAX_ORDER} or less.",
            )
        rows.append((f"from {primed(sigma, len(vanishing) + 1).text} = 0", line(u, "=", arc.control)))
        rows.append(("Kelley condition", line(arc.kelley, ">=", 0)))
        rows += labelled("singular surface", [line(surface, "=", 0) for surface in arc.surfaces])
        if arc.feedback is not None:
            rows.append(("without costates", line(u, "=", arc.feedback)))
        return Part(title, rows, self.resting(arc.derivatives))

    def resting(self, derivatives: Iterable[sp.Expr]) -> str:
        """A control in a derivative that is differentiated again was taken to be constant."""
        present = symbols_in(sp.Tuple(*derivatives))
        others = [c.name for c in self.equations.controls if c.symbol in present and c.hold is None]
        return f"This takes {', '.join(others)} to stay at a bound." if others else ""

    def joint(self, arc: JointArc) -> Part:
        line, laws = self.line, {law.control.symbol: law for law in self.found.laws}
        title = f"Singular arc of {' and '.join(map(str, arc.singular))}" + " at once" * (
            len(arc.singular) > 1
        )
        title += f", with {' and '.join(map(str, arc.interior))} interior" * bool(arc.interior)
        rows = labelled("interior", [line(v, "=", law) for v, law in arc.interior.items()])
        vanishing = [line(self.sigma(laws[u]), "=", 0) for u in arc.singular]
        vanishing += [line(primed(self.sigma(laws[u])), "=", rate, "=", 0) for u, rate in arc.rates.items()]
        rows += labelled("on the arc", vanishing)
        rows += labelled("Goh condition", [line(bracket, "=", 0) for bracket in arc.goh])
        rows += self.second_derivatives(arc, [self.sigma(laws[u]) for u in arc.singular]) if arc.rests else []
        rows += labelled("singular surface", [line(surface, "=", 0) for surface in arc.surfaces])
        rows += labelled("without costates", [line(u, "=", law) for u, law in arc.feedback.items()])
        notes = [_times(arc.spans), self.resting(arc.rates.values())]
        notes.append(f"There is no formula for the singular control: {arc.obstacle}." * bool(arc.obstacle))
        return Part(title, rows, " ".join(filter(None, notes)))

    def second_derivatives(self, arc: JointArc, sigmas: Sequence[Written]) -> list[Row]:
        """The controls solve a linear system, which is shorter than its solution."""
        sign, count, notation = self.found.sign, len(arc.singular), copy.copy(self.notation)
        line = notation.line
        if count == 1:
            control = line(arc.singular[0], "=", arc.controls[arc.singular[0]])
            kelley = line(-sign * arc.gains[0][0], ">=", 0)
            return [(f"from {primed(sigmas[0], 2).text} = 0", control), ("Kelley condition", kelley)]
        taken = {atom.name[0] for atom in self.notation.rank if re.fullmatch(r"[A-Z]_?\d+", atom.name)}
        a, b = [letter for letter in "ABPQUVWXYZ" if letter not in taken][:2]
        rests = [symbol(f"{a}_{i + 1}") for i in range(count)]
        gains = sp.Matrix(count, count, lambda i, j: symbol(f"{b}_{i + 1}{j + 1}"))
        notation.rank = {**notation.rank, **dict.fromkeys((*rests, *gains), -1)}  # before the controls
        sums = (
            rests[i] + sum(g * u for g, u in zip(gains[i, :], arc.singular, strict=True))
            for i in range(count)
        )
        rows = labelled(
            "controls",
            [line(primed(sigma, 2), "=", total, "=", 0) for sigma, total in zip(sigmas, sums, strict=True)],
        )
        entries = zip(
            (*rests, *gains), (*arc.rests, *(gain for row in arc.gains for gain in row)), strict=True
        )
        rows += labelled("where", [line(name, "=", value) for name, value in entries])
        picks = (list(own) for size in range(count) for own in itertools.combinations(range(count), size + 1))
        minors = (sp.expand(determinant(-sign * gains.extract(own, own))) for own in picks)
        return rows + labelled("Kelley condition", [line(minor, ">=", 0) for minor in minors])

    def boundary(self, arc: BoundaryArc) -> Part:
        found, line, mu = self.found, self.line, arc.multiplier
        rows = labelled(
            "on the arc", [line(_signed(derivative)[1], "=", 0) for derivative in arc.derivatives]
        )
        if arc.control is not None:
            rows.append(("boundary control", line(arc.control.symbol, "=", arc.law)))
        if arc.order == 0:
            rows += labelled(
                "stationarity", [line(condition, "=", 0) for condition in arc.stationarity.values()]
            )
        rows += labelled(
            "multiplier", [*([] if arc.value is None else [line(mu, "=", arc.value)]), line(mu, ">=", 0)]
        )
        adjoints, jumps, eta = [], [], sp.Dummy()
        jump = self.notation.renamed({eta: Written("η", r"\eta")})
        for name, slope in arc.slopes.items():
            costate, gradient = self.write(found.costates[name]), self.slope(symbol(name))
            minus = Written(f"-{gradient.text}", f"-{gradient.latex}")
            adjoints.append(line(primed(costate), "=", minus, *_signed(-mu * slope)))
            sides = [applied(costate, Written(f"τ{side}", rf"\tau^{side}")) for side in "-+"]
            jumps.append(jump.line(sides[0], "=", sides[1], *_signed(eta * slope)))
        rows += labelled("adjoint", adjoints)
        note = "Off the arc the multiplier is zero."
        if arc.order != 0 and jumps:
            rows += labelled("junction", jumps)
            ends = "the start" if self.equations.endless else "either end"
            note += f" At a time τ where the path meets the limit, {ends} included,"
            note += " the costates may jump, with η ≥ 0."
        if arc.order is None:
            unheld = " that is not held" if self.equations.held else ""
            note += f" No control{unheld} appears in the derivatives that were tried."
        kind = f" ({_ORDINALS[arc.order]})" if arc.slopes or arc.order is not None else ""
        return Part(f"Constraint {arc.relation.label}{kind}", rows, note)


def _times(spans: Sequence[tuple[float, float]]) -> str:
    listed = " and ".join(f"from {start:.6g} to {end:.6g}" for start, end in spans)
    return f"The solution has this arc {listed}." * bool(spans)


def _signed(term: sp.Expr) -> tuple[str, sp.Expr]:
    return ("-", -term) if term.could_extract_minus_sign() else ("+", term)
