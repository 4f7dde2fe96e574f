"""Which variables of a statement are states, controls and outputs, and what each state's rate is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp

from bolza.errors import InputError
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.problem.layout import Layout
from bolza.problem.symbolic import is_zero, rate_along
from bolza.readers.algebra import algebraic_first, eliminate, named_controls, root
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.phases import as_limits, whole_equations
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


def missing_equation(derivative: str, state: str) -> InputError:
    return InputError(
        f"no equation gives {derivative}, the derivative of {state}; add Constraint(m.t, rule=...) for it "
        "(a loop over m.t reaches only the points that exist before discretisation), or remove it"
    )


def assign_roles(
    statement: Statement, layout: Layout, span: tuple[sp.Expr, sp.Expr], chosen: Iterable[str]
) -> Dynamics:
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
    found = eliminate(expressions, derivatives + algebraic)

    steered = set(map(symbol, others)).difference(found.rows, derivatives)
    inequalities += list(as_limits(seasons, steered, inequalities))

    # A derivative that no equation gives is a control, if the model bounds it or puts a cost on it.
    constraining = [
        c for c in inequalities if c.key[0].name not in layout.series or c.key[0].name in layout.derivatives
    ]
    steering = _symbols([*statement.integrals.values(), *(c.expression for c in constraining)])
    for derivative in derivatives:
        if derivative not in found.rows and derivative not in steering:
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
    ends = _Ends(layout, solved, controls, span)
    used_up = dict.fromkeys((equalities[found.rows[variable]].key for variable in solved), sp.S.Zero)
    used_up |= {part.key: with_slack(part.stretches, 0) for part in phases}
    used_up |= {part.key: part.expression.xreplace(solved) for part in seasons}
    points = [c for c in statement.points if not _belongs_to(c, layout, unused)]
    return Dynamics(
        rates=rates,
        controls=controls,
        solved={variable.name: value for variable, value in solved.items()},
        used_up=used_up,
        path=path,
        conserved=conserved,
        points=ends.conditions(points),
        integrals={name: integrand.xreplace(solved) for name, integrand in statement.integrals.items()},
        objective=ends.objective(statement.objective),
        notes=ends.notes,
        idle=ends.idle,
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


def _belongs_to(condition: Condition, layout: Layout, unused: set[str]) -> bool:
    """Whether this is a bound or fixed value of a variable that nothing else mentions."""
    ends = {end(name) for name in unused for end in (initial_symbol, final_symbol)}
    return bool(condition.expression.free_symbols & ends) and condition.subject in ends


class _Ends:
    """Expresses values at the two ends by states, and deals with those that depend on a control."""

    def __init__(
        self,
        layout: Layout,
        solved: dict[sp.Symbol, sp.Expr],
        controls: dict[str, bool],
        span: tuple[sp.Expr, sp.Expr],
    ) -> None:
        self.solved, self.notes = solved, list[str]()
        self.idle: list[Key] = []
        self.chosen = [name for name, algebraic in controls.items() if not algebraic]
        self.states = {initial_symbol(name) for name in layout.states}
        self.starts = {symbol(name): initial_symbol(name) for name in layout.series} | {TIME: span[0]}
        self.finals = {final_symbol(name): symbol(name) for name in layout.series}
        self.end = span[1]
        self.first_controls = {initial_symbol(name) for name in controls}
        self.last_controls = {symbol(name) for name in controls}
        self.outputs = {end(s.name): s for s in solved for end in (initial_symbol, final_symbol)}

    def substitute(self, expression: sp.Expr) -> sp.Expr:
        values = {
            name: self.solved[self.outputs[name]].xreplace(
                {TIME: self.end} if name in self.finals else self.starts
            )
            for name in expression.free_symbols & self.outputs.keys()
        }
        return expression.xreplace(self.finals | values)

    def objective(self, objective: sp.Expr) -> sp.Expr:
        found = self.substitute(objective)
        if early := found.free_symbols & self.first_controls:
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
        for condition in points:
            written = condition.expression.free_symbols
            found = self.substitute(condition.expression)
            early, late = found.free_symbols & self.first_controls, found.free_symbols & self.last_controls
            if condition.at_jump and (
                early or late or (condition.equality and written & self.outputs.keys())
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
                    written & self.finals.keys()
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
