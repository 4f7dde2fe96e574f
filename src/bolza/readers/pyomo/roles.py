"""Which variables of a statement are states, controls and outputs, and what each state's rate is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.problem.layout import Entry, Layout, Sample
from bolza.problem.symbolic import is_zero, rate_along
from bolza.readers.algebra import algebraic_first, eliminate, named_controls, root
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.phases import as_limits, whole_equations
from bolza.readers.pyomo.point_values import PointValues, without_defined, without_unused
from bolza.readers.pyomo.script_mesh import held_series
from bolza.readers.pyomo.statement import Condition, Key, Statement, final_symbol, with_slack


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """A statement with its equations solved, still in the model's own time.

    At the ends, a state's symbol is its final value and `TIME` is absent.
    """

    rates: dict[str, sp.Expr]
    controls: dict[str, bool]  # whether it is algebraic
    solved: dict[str, sp.Expr]  # derivatives and outputs
    used_up: dict[Key, sp.Expr]  # the equations that were solved or rewritten, and what is left of each
    path: list[Condition]
    conserved: list[Condition]  # equations that hold for ever if they hold at the start
    points: list[Condition]
    integrals: dict[sp.Symbol, sp.Expr]
    objective: sp.Expr
    notes: list[str]
    idle: list[Key]  # the conditions on a control at the last instant
    samples: dict[sp.Symbol, Sample]
    held: list[str]
    firsts: dict[str, sp.Expr]  # these two as in `Layout`
    defined: tuple[tuple[Entry, Entry], ...]


def missing_equation(derivative: str, state: str) -> InputError:
    return InputError(
        f"no equation gives {derivative}, the derivative of {state}; add Constraint(m.t, rule=...) for it "
        "(a loop over m.t reaches only the points that exist before discretisation), or remove it"
    )


def assign_roles(
    statement: Statement, layout: Layout, span: tuple[sp.Expr, sp.Expr], chosen: Iterable[str]
) -> Dynamics:
    statement, defined = without_defined(statement, layout)
    states = layout.states
    others = [name for name in layout.series if name not in states]
    named = named_controls(chosen, others, states)
    equalities, phases, seasons = whole_equations(
        [condition for condition in statement.along if condition.equality],
        set(map(symbol, layout.derivatives)),
    )
    inequalities = [condition for condition in statement.along if not condition.equality]
    expressions = [condition.expression for condition in equalities]
    subjects = {condition.subject for condition in equalities}

    bounds = Counter(c.subject for c in inequalities)
    free = [symbol(name) for name in others if name not in named]
    derivatives = sorted(
        (s for s in free if s.name in layout.derivatives), key=lambda s: (s not in subjects, bounds[s])
    )
    algebraic = algebraic_first([s for s in free if s not in derivatives], expressions, subjects, bounds)
    held = held_series(layout)
    found = eliminate(expressions, derivatives + sorted(algebraic, key=lambda s: s.name in held))
    if bound := [name for name in held if name in states or symbol(name) in found.rows]:
        raise Unreadable(f"reduce_collocation_points acts on {bound[0]}, which is not a control")

    steered = set(map(symbol, others)).difference(found.rows, derivatives)
    inequalities += list(as_limits(seasons, steered, inequalities))

    # A derivative that no equation gives is a control, if the model bounds it or puts a cost on it.
    constraining = [
        c for c in inequalities if c.key[0].name not in layout.series or c.key[0].name in layout.derivatives
    ]
    steering = _symbols([*statement.integrals.values(), *(c.expression for c in constraining)])
    for derivative in derivatives:
        if derivative not in found.rows and derivative not in steering:
            if any(sample.series == derivative.name for sample in statement.samples.values()):
                raise Unreadable(f"{derivative} is given only at single points inside the horizon")
            raise missing_equation(derivative.name, layout.derivatives[derivative.name])
    solved, conserved = found.solved, []
    rates = {state: solved.get(symbol(d), symbol(d)) for d, state in layout.derivatives.items()}
    for row in sorted(set(range(len(equalities))) - set(found.rows.values())):
        if _is_conserved(law := expressions[row].xreplace(solved), rates, others):
            conserved.append(replace(equalities[row], expression=law))
            continue
        if taken := [name for name in named if expressions[row].has(symbol(name))]:
            raise InputError(f"{taken[0]} cannot be a control, because {equalities[row].name} determines it")
        raise Unreadable(
            f"the constraint {equalities[row].name} leaves no variable for it to determine (its index is "
            "above 1, or it is redundant); use it to remove a state, or impose its derivative in time"
        )

    in_use = steering | _symbols(expressions)
    at_ends = _symbols(
        [statement.objective, *(c.expression for c in statement.points if c.key[1] == "equal")]
    )
    if statement.samples:  # a Var that is fixed at the times of some samples holds their data
        at_ends -= {c.subject for c in statement.points if c.key[1] == "fixed"}
    kept = [
        name
        for name in others
        if symbol(name) not in solved
        and (name in named or symbol(name) in in_use or at_ends & {initial_symbol(name), final_symbol(name)})
    ]
    unused = set(others) - set(kept) - {s.name for s in solved}
    path = [
        replace(c, expression=c.expression.xreplace(solved)) for c in inequalities if c.name not in unused
    ]
    path += [replace(equalities[found.rows[s]], expression=own) for s, own in found.implicit.items()]
    controls = {name: symbol(name) in found.implicit for name in kept}
    held = [name for name in held if name in controls]
    objective, points = without_unused(statement, unused)
    ends = PointValues(layout, solved, controls, span, statement, held)
    ends.find_firsts(objective, points)
    points, objective = ends.conditions(points), ends.objective(objective)
    used_up = dict.fromkeys((equalities[found.rows[variable]].key for variable in solved), sp.S.Zero)
    used_up |= {part.key: with_slack(part.stretches, 0) for part in phases}
    used_up |= {part.key: part.expression.xreplace(solved) for part in seasons}
    used_up |= dict.fromkeys((*ends.settled, *defined), sp.S.Zero)
    named_inside = _symbols([objective, *(c.expression for c in points)])
    return Dynamics(
        rates=rates,
        controls=controls,
        solved={variable.name: value for variable, value in solved.items()},
        used_up=used_up,
        path=path,
        conserved=conserved,
        points=points,
        integrals={name: integrand.xreplace(solved) for name, integrand in statement.integrals.items()},
        objective=objective,
        notes=ends.notes,
        idle=ends.idle,
        samples={atom: sample for atom, sample in ends.samples.items() if atom in named_inside},
        held=held,
        firsts=ends.firsts,
        defined=tuple((variable, Entry(*key[0])) for key, variable in defined.items()),
    )


def _is_conserved(law: sp.Expr, rates: dict[str, sp.Expr], others: list[str]) -> bool:
    """Whether the rates keep law = 0 by themselves, as those of an epidemic keep S + I + R = N."""
    flow = {symbol(state): rate for state, rate in rates.items()}
    if law.free_symbols & set(map(symbol, others)):
        return False
    drift = rate_along(law, flow | {TIME: sp.S.One})
    on_it = ({x: level} for x in flow if law.has(x) and (level := root(law, x)) is not None)
    return is_zero(drift.xreplace(next(on_it, {})))


def _symbols(expressions: Iterable[sp.Expr]) -> set[sp.Symbol]:
    return set().union(*(expression.free_symbols for expression in expressions))
