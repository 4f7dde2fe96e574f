"""Notes on what a model says, and its author probably did not mean."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sympy as sp
from pyomo.core import Suffix

from bolza.problem.equations import Equations, initial_symbol, symbol
from bolza.problem.layout import Layout, Sample
from bolza.problem.symbolic import symbols_in
from bolza.problem.text import shorten
from bolza.readers.pyomo.layout import time_set
from bolza.readers.pyomo.script_mesh import named_at_every_point
from bolza.readers.pyomo.statement import Statement, final_symbol

_NO_MESH = "a loop over the ContinuousSet reaches no others before a mesh is chosen"
_FOR_ALL_TIMES = "for all times, write Constraint(m.t, rule=...)"


def likely_slips(model: Any, layout: Layout, statement: Statement, equations: Equations) -> Iterator[str]:
    if (free := free_starts(equations)) and equations.sense:  # m.x[0] = 1 only gives a guess
        yield (
            f"no initial value is given for {shorten(', '.join(free))}, so the optimiser chooses it; "
            "to give one, use fix() or a Constraint"
        )
    if not statement.samples:
        yield from _loops_over_the_ends(layout, statement)
    elif any(not control.algebraic and control.hold is None for control in equations.controls):
        yield from _loops_over_the_points(model, statement)
    for suffix in model.component_objects(Suffix):
        if any(isinstance(profile, dict) for profile in suffix.values()):
            yield (
                f"the profiles in the Suffix {suffix.name} are for Pyomo's Simulator, and are not applied; "
                "write them into the rules, or prescribe the controls when you simulate"
            )


def free_starts(equations: Equations) -> list[str]:
    """The states of whose initial values nothing is said."""
    tied = symbols_in(sp.Tuple(equations.terminal, *(r.expression for r in equations.boundary)))
    return [s.name for s in equations.states if s.initial is None and initial_symbol(s.name) not in tied]


def _loops_over_the_points(model: Any, statement: Statement) -> Iterator[str]:
    """A limit that was written for each point of the set, which a control may break between them."""
    times, limited = list(time_set(model)), defaultdict[str, dict[sp.Symbol, Sample]](dict)
    for limit in (c for c in statement.points if not c.equality and c.key[1] in ("below", "above")):
        inside = symbols_in(limit.expression) & statement.samples.keys()
        limited[limit.key[0].component] |= {atom: statement.samples[atom] for atom in inside}
    for name in (name for name, samples in limited.items() if named_at_every_point(times, samples)):
        yield f"{name} holds at {len(times)} points only: {_NO_MESH}; {_FOR_ALL_TIMES}"


def _loops_over_the_ends(layout: Layout, statement: Statement) -> Iterator[str]:
    """The same limit or cost, written once for each end."""
    to_the_end = {initial_symbol(name): final_symbol(name) for name in layout.series}
    finals = set(to_the_end.values())

    def repeated(term: sp.Expr, among: set[sp.Expr]) -> bool:
        held = symbols_in(term)
        return bool(held & to_the_end.keys()) and not held & finals and term.xreplace(to_the_end) in among

    limits = [c for c in statement.points if not c.equality and c.key[0].component not in layout.series]
    written = {c.expression for c in limits}
    for name in dict.fromkeys(c.key[0].component for c in limits if repeated(c.expression, written)):
        yield f"{name} holds at the two ends only: {_NO_MESH}; {_FOR_ALL_TIMES}"
    constants = set(map(symbol, layout.parameters))
    for factor in sp.Mul.make_args(statement.objective):
        terms = {term for term in sp.Add.make_args(factor) if symbols_in(term) - constants}
        if any(repeated(term, terms) for term in terms):
            yield f"the objective counts the two ends only: {_NO_MESH}; for a running cost, use an Integral"
