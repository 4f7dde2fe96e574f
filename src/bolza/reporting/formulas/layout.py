"""What every part of a derivation is written with: labelled rows, and the notation of one problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from bolza.derivation.pontryagin import Conditions
from bolza.problem.equations import TIME, Relation, Variable, initial_symbol, symbol
from bolza.problem.problem import Problem
from bolza.readers.names import settings
from bolza.reporting.formulas.notation import Notation, Written, bracketed
from bolza.reporting.formulas.phrasing import Phrasing
from bolza.reporting.latex import as_written, name_in_latex

Row = tuple[str, Written]  # a label in plain text, and its formula


@dataclass(frozen=True)
class Part:
    """Labelled formulas under a title, and a note in plain text."""

    title: str
    rows: Sequence[Row]
    note: str = ""


def labelled(label: str, formulas: Sequence[Written]) -> list[Row]:
    """Rows of which only the first has the label."""
    return [("" if index else label, formula) for index, formula in enumerate(formulas)]


def applied(quantity: Written, time: Written) -> Written:
    return Written(f"{quantity.text}({time.text})", f"{quantity.latex}({time.latex})")


def primed(quantity: Written, order: int = 1) -> Written:
    primes = "'" * order
    return Written(quantity.text + primes, quantity.latex + primes)


def stated_value(problem: Problem, name: str, notation: Notation) -> Written:
    """A parameter's value as its author would write it: 1/70, 1/365.25 or log(2)/5."""
    value, exact = problem.values[name], problem.exact.get(name)
    if exact is not None and not exact.is_Number and float(exact) == value:
        return notation.write(exact)
    if "." in (text := as_written(value) or ""):
        return Written(text, rf"\frac{{1}}{{{text[2:]}}}")
    stated = exact is not None and exact.is_Rational and float(exact) == value
    return notation.write(exact if stated else sp.Float(value))


class Layout:
    def __init__(self, conditions: Conditions, phrasing: Phrasing | None = None) -> None:
        self.found, self.problem, self.equations = conditions, conditions.problem, conditions.equations
        self.phrasing = phrasing or Phrasing(self.problem, conditions.reserved)
        notation, values = Notation(self.equations, conditions.own, self.phrasing), self.problem.values
        self.notation = notation.renamed(
            {
                symbol(name): notation.write(sp.Float(values[name]))
                for name in settings(self.equations) & values.keys()
            }
        )
        self.write, self.line = self.notation.write, self.notation.line
        self.least = "least" if conditions.sign > 0 else "greatest"
        end = self.equations.end
        self.start = self.write(self.equations.start)
        self.end = self.letter("T", "t_f", "t_end") if isinstance(end, Variable) else self.write(end)
        if self.equations.end_name:
            self.end = self.write(symbol(self.equations.end_name))
        self.H = self.letter("H", "Ham", "H_0")
        ends = {TIME: self.end}
        for state in self.equations.states:
            ends[state.symbol] = applied(self.write(state.symbol), self.end)
            ends[initial_symbol(state.name)] = applied(self.write(state.symbol), self.start)
        ends |= {c.symbol: applied(self.write(c.symbol), self.end) for c in self.equations.held}
        self.at_ends = self.notation.renamed(ends)

    def shortest(self, *forms: sp.Expr | None) -> Written:
        """Of several forms of one expression. The first wins a tie."""
        return min((self.write(form) for form in forms if form is not None), key=lambda own: len(own.text))

    def letter(self, *choices: str) -> Written:
        """The first of these that is not one of the user's names."""
        name = next((name for name in choices if symbol(name) not in self.notation.rank), choices[-1])
        return Written(name, name_in_latex(name))

    def slope(self, variable: sp.Symbol, order: int = 1, of: Written | None = None) -> Written:
        of = of or self.H
        v, (text, latex) = self.write(variable), (("²", "^2") if order == 2 else ("", ""))
        fraction = rf"\frac{{\partial{latex} {of.latex}}}{{\partial {v.latex}{latex}}}"
        return Written(f"∂{text}{of.text}/∂{v.text}{text}", fraction)

    def integral(self, integrand: sp.Expr, over: Written | None = None) -> Written:
        inner = bracketed(self.write(integrand)) if integrand.is_Add else self.write(integrand)
        if over:
            return Written(f"∫[{over.text}] {inner.text} dt", rf"\int_{{{over.latex}}} {inner.latex}\,dt")
        limits = rf"_{{{self.start.latex}}}^{{{self.end.latex}}}"
        return Written(f"∫ {inner.text} dt", rf"\int{limits} {inner.latex}\,dt")

    def total(self, running: sp.Expr, terminal: sp.Expr) -> Written:
        if running == 0:
            return self.at_ends.write(terminal)
        return (
            self.integral(running)
            if terminal == 0
            else self.at_ends.line(terminal, "+", self.integral(running))
        )

    def added(self, terms: Sequence[Written]) -> Written:
        parts: list[Written | str] = [terms[0]]
        for term in terms[1:]:
            negative = term.text.startswith("-") and term.latex.startswith("-")
            parts += ["-", Written(term.text[1:], term.latex[1:])] if negative else ["+", term]
        return self.line(*parts)

    def limits(self, name: Written, lower: sp.Expr | None, upper: sp.Expr | None) -> Written:
        if lower is None:
            return self.line(name, "is free") if upper is None else self.line(name, "<=", upper)
        return self.line(name, ">=", lower) if upper is None else self.line(lower, "<=", name, "<=", upper)

    def relation(self, relation: Relation, notation: Notation) -> Written:
        constant, rest = relation.expression.as_coeff_Add()
        if relation.equality or not rest.could_extract_minus_sign():
            return notation.line(rest, "=" if relation.equality else "<=", -constant)
        return notation.line(-rest, ">=", constant)

    @staticmethod
    def complementarity(nu: sp.Symbol, relation: Relation, notation: Notation) -> Row:
        if relation.equality:
            return relation.label, notation.line(nu, "has either sign")
        return relation.label, notation.line(nu, ">=", 0, "and", nu * relation.expression, "=", 0)
