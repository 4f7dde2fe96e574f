"""The problem and its conditions in LaTeX, at a size that a saved result can carry and a page can show."""

from __future__ import annotations

from bolza.derivation.joint_arcs import Arcs
from bolza.problem.problem import Problem
from bolza.problem.symbolic import size
from bolza.reporting.formulas.conditions import derivation
from bolza.reporting.formulas.layout import Part
from bolza.solving.result_data import Formula, ResultData, Section

MAX_NODES = 20_000  # in the model's expressions; deriving takes seconds beyond this
MAX_CHARACTERS = 20_000  # of LaTeX in one section, which is some pages
_ELSEWHERE = "`bolza derive` prints everything."


def arcs_of(result: ResultData) -> Arcs:
    return {name: [(arc.kind, arc.start, arc.end) for arc in arcs] for name, arcs in result.arcs.items()}


def typeset(problem: Problem, solution: Arcs | None = None) -> tuple[Section, ...]:
    """Never raises: a result is worth saving even where its mathematics cannot be shown."""
    if problem.reading is None:
        return (Section("Problem", note=f"The model cannot be read symbolically: {problem.unreadable}"),)
    equations = problem.reading
    relations = (relation.expression for relation in (*equations.path, *equations.boundary))
    expressions = [equations.running, equations.terminal, *(s.rate for s in equations.states), *relations]
    if sum(map(size, expressions)) > MAX_NODES:
        return (Section("Problem", note=f"The model is too large to typeset here. {_ELSEWHERE}"),)
    try:
        return tuple(map(section, derivation(problem, solution)))
    except Exception as error:  # SymPy's errors have no common base
        return (Section("Problem", note=f"The conditions could not be derived: {error}"),)


def section(part: Part) -> Section:
    formulas, room = [], MAX_CHARACTERS
    for label, written in part.rows:
        if len(written.latex) <= room:
            formulas.append(Formula(label, written.latex))
            room -= len(written.latex)
    left_out = len(part.rows) - len(formulas)
    note = f"{part.note} For length, {left_out} of {len(part.rows)} formulas are left out. {_ELSEWHERE}"
    return Section(part.title, tuple(formulas), note.strip() if left_out else part.note)
