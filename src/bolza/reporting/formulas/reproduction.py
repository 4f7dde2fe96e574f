"""A reproduction number in the model's own terms: as text in its result, and as formulas for a page."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.analysis.results import Expressions, ReproductionNumber
from bolza.problem.equations import symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import symbols_in
from bolza.reporting.formulas.layout import Part, Row, labelled
from bolza.reporting.formulas.line_breaks import UNBROKEN, width
from bolza.reporting.formulas.notation import Notation, Written
from bolza.reporting.formulas.phrasing import Phrasing
from bolza.reporting.latex import name_in_latex, number_in_latex, rounded

_R0 = Written("R0", r"\mathcal{R}_0")
_DIGITS = 6


def written(problem: Problem, number: ReproductionNumber) -> tuple[ReproductionNumber, list[Part]]:
    """In the result's `formula` and matrices, a state stands for its value in `disease_free`."""
    found, phrasing = number._expressions, Phrasing(problem)
    assert found is not None
    equations = problem.equations
    notation = Notation(equations, phrasing=phrasing)
    varying = [v.symbol for v in (*equations.states, *equations.controls)]
    starred = {
        x: Written(f"{x}*", f"{{{name_in_latex(x.name)}}}^{{*}}") for x in varying[: len(equations.states)]
    }
    plain, used = notation.renamed({x: notation.write(x) for x in varying}), _used(phrasing, found)
    at_rest = plain.renamed(starred)

    def texts(matrix: sp.ImmutableMatrix | None) -> tuple[tuple[str, ...], ...]:
        return (
            ()
            if matrix is None
            else tuple(tuple(plain.write(e).text for e in row) for row in matrix.tolist())
        )

    stated = replace(
        number,
        formula=None if found.formula is None else plain.write(found.formula).text,
        definitions={name.name: notation.verbatim(meaning).text for name, meaning in used.items()},
        new={x.name: notation.write(cases).text for x, cases in found.new.items()},
        transfers={x.name: notation.write(flows).text for x, flows in found.transfers.items()},
        F_formula=texts(found.F),
        V_formula=texts(found.V),
        _expressions=None,
    )
    rows: list[Row] = []
    for label, letter, parts in (
        ("new cases", "F", found.new),
        ("transfers, out less in", "V", found.transfers),
    ):
        heads = (
            Written(f"{letter}_{x}", rf"\mathcal{{{letter}}}_{{{name_in_latex(x.name)}}}") for x in parts
        )
        rows += labelled(
            label, [notation.line(head, "=", own) for head, own in zip(heads, parts.values(), strict=True)]
        )
    rows += labelled(
        "where",
        [notation.line(name, "=", notation.verbatim(e)) for name, e in used.items()],
    )
    others = {
        symbol(name): value for name, value in number.disease_free.items() if name not in number.infected
    }
    levels = [
        _valued(at_rest, at_rest.write(x), found.disease_free.get(x), value) for x, value in others.items()
    ]
    rows += labelled("without infection", levels or [at_rest.line(symbol(number.infected[0]), "=", 0)])
    taken = {atom.name for atom in notation.rank}
    F, V, K = (next((c for c in own if c not in taken), own[0]) for own in ("FBJ", "VWZ", "KGMQ"))
    for label, letter, formula, values in (
        ("new cases there", F, found.F, number.F),
        ("transfers there", V, found.V, number.V),
    ):
        entries = (
            [[at_rest.write(e) for e in row] for row in formula.tolist()]
            if formula is not None
            else _numbers(values)
        )
        rows += labelled(label, _matrix(at_rest, letter, entries, number.infected))
    if number.K is not None:
        rows += labelled("next generation", _matrix(at_rest, K, _numbers(number.K), number.infected))
    if number.value is not None:
        rows.append(("reproduction number", _valued(at_rest, _R0, found.formula, number.value)))
    note = f"Rows and columns are in the order {', '.join(number.infected)}."
    note += f" {K} is {F} times the inverse of {V}, and the number is its spectral radius." * (
        number.K is not None
    )
    if number.value is None:
        note += f" The number is not defined. While rare, they grow at the rate {number.growth_rate:.6g}."
    return stated, [Part("Reproduction number", rows, note)]


def _used(phrasing: Phrasing, found: Expressions) -> dict[sp.Symbol, sp.Expr]:
    """The definitions that the formulas hold, and those that these hold."""
    parts = [
        *found.new.values(),
        *found.transfers.values(),
        *found.disease_free.values(),
        found.formula or sp.S.Zero,
    ]
    parts += [entry for matrix in (found.F, found.V) if matrix is not None for entry in matrix]
    needed = set().union(*(symbols_in(phrasing(part)) for part in parts))
    for name, meaning in reversed(phrasing.definitions.items()):
        needed |= symbols_in(meaning) if name in needed else set()
    return {name: meaning for name, meaning in phrasing.definitions.items() if name in needed}


def _number(value: float, digits: int = _DIGITS) -> Written:
    return Written(text := rounded(value, digits), number_in_latex(text))


def _numbers(matrix: np.ndarray) -> list[list[Written]]:
    cleaned = np.where(np.abs(matrix) > 1e-14 * np.abs(matrix).max(), matrix, 0.0)
    return [[_number(value, 4) for value in row] for row in cleaned.tolist()]


def _valued(notation: Notation, name: Written, formula: sp.Expr | None, value: float) -> Written:
    exact = [formula, "="] if formula is not None and symbols_in(formula) else []
    return notation.line(name, "=", *exact, _number(value))


def _matrix(
    notation: Notation, letter: str, entries: list[list[Written]], names: tuple[str, ...]
) -> list[Written]:
    """Whole where that fits on a line, and else each entry that is not 0."""
    head = Written(letter, letter)
    if len(entries) == 1:
        return [notation.line(head, "=", entries[0][0])]
    if (
        len(entries) <= 10
        and sum(max(width(e.latex) for e in column) + 2 for column in zip(*entries, strict=True))
        <= UNBROKEN + 6
    ):
        text = "[" + "; ".join(", ".join(entry.text for entry in row) for row in entries) + "]"
        latex = r" \\ ".join(" & ".join(entry.latex for entry in row) for row in entries)
        return [notation.line(head, "=", Written(text, rf"\begin{{pmatrix}} {latex} \end{{pmatrix}}"))]
    return [
        notation.line(
            Written(f"{letter}[{a},{b}]", f"{letter}_{{{name_in_latex(a)},{name_in_latex(b)}}}"), "=", entry
        )
        for a, row in zip(names, entries, strict=True)
        for b, entry in zip(names, row, strict=True)
        if entry.text != "0"
    ]
