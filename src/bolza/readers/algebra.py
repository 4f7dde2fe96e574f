"""Solve equations along the path for derivatives and algebraic variables. What is left is a control."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import sympy as sp

from bolza.errors import InputError
from bolza.problem.breakpoints import NONSMOOTH, switches
from bolza.problem.equations import Equations, Relation, symbol
from bolza.problem.symbolic import partial, symbols_in
from bolza.problem.text import suggestion

T = TypeVar("T", bound=Hashable)

_LARGEST_SYMBOLIC_SYSTEM = 4  # Cramer's rule has n! terms
_CONTROL_NAME = re.compile(r"(u|control)(_?\d+|_\w+)?(\[.*\])?")


def match(equations: Sequence[Collection[T]], unknowns: Iterable[T]) -> dict[T, int]:
    """Pair unknowns with equations that hold them (Kuhn's algorithm). Earlier unknowns have priority."""
    holding: dict[T, list[int]] = {}
    for row, held in enumerate(equations):
        for unknown in held:
            holding.setdefault(unknown, []).append(row)
    owner: dict[int, T] = {}

    def place(unknown: T, tried: set[int]) -> bool:
        for row in sorted(holding.get(unknown, ()), key=owner.__contains__):
            if row not in tried:
                tried.add(row)
                if row not in owner or place(owner[row], tried):
                    owner[row] = unknown
                    return True
        return False

    for unknown in unknowns:
        place(unknown, set())
    return {unknown: row for row, unknown in owner.items()}


def linear(expression: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """(a, b) if the expression is a·variable + b, with a not zero."""
    slope = partial(expression, variable)
    choices = (switch for node in expression.atoms(*NONSMOOTH) for switch in switches(node))
    if slope == 0 or any(variable in symbols_in(part) for part in (slope, *choices)):
        return None
    return slope, expression.xreplace({variable: sp.S.Zero})


def root(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr | None:
    """The value of the variable that makes a linear expression zero."""
    parts = linear(expression, variable)
    if parts is None:
        return None
    slope, rest = parts
    if rest.func is sp.Piecewise:  # keeps the sign out of -(-a if …; -b otherwise)
        return sp.Piecewise(*((-piece / slope, test) for piece, test in rest.args), evaluate=False)
    return -rest / slope


def algebraic_first(
    candidates: Sequence[sp.Symbol],
    equations: Sequence[sp.Expr],
    subjects: Collection[sp.Expr | None],
    bounds: Mapping[sp.Symbol, int],
) -> list[sp.Symbol]:
    """Variables, from the likeliest to be defined by an equation to the likeliest to be a control.

    Every order describes the same problem; this one gives the roles that a modeller would.
    """
    alone = {term.as_coeff_Mul()[1] for equation in equations for term in sp.Add.make_args(equation)}

    def likeness_to_a_control(variable: sp.Symbol) -> tuple[int, ...]:
        named = bool(_CONTROL_NAME.fullmatch(variable.name))
        return named, variable not in subjects, variable not in alone, bounds.get(variable, 0)

    last_first = candidates[::-1]  # among equals, the variable that was declared first is the control
    return sorted(last_first, key=likeness_to_a_control)


@dataclass(frozen=True)
class Elimination:
    """Each unknown that has an equation is either `solved`, or stays `implicit` with that equation."""

    rows: dict[sp.Symbol, int]
    solved: dict[sp.Symbol, sp.Expr]
    implicit: dict[sp.Symbol, sp.Expr]


def eliminate(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Elimination:
    """Solve expression == 0 for as many unknowns as there are equations, in block-triangular order."""
    holds = [equation.free_symbols.intersection(unknowns) for equation in equations]
    rows = match(holds, unknowns)
    waiting = {unknown: holds[rows[unknown]] & rows.keys() for unknown in unknowns if unknown in rows}
    found = Elimination(rows, {}, {})
    while waiting:
        block = _first_block(waiting)
        own = []
        for unknown in block:
            known = {other: found.solved[other] for other in holds[rows[unknown]] & found.solved.keys()}
            own.append(equations[rows[unknown]].xreplace(known))
        solution = _solve_linear(own, block)
        target = found.implicit if solution is None else found.solved
        target.update(zip(block, solution or own, strict=True))
        waiting = {
            unknown: needs.difference(block) for unknown, needs in waiting.items() if unknown not in block
        }
    return found


def _first_block(needs: dict[sp.Symbol, set[sp.Symbol]]) -> list[sp.Symbol]:
    """A smallest set of unknowns whose equations hold no other."""

    def closure(unknown: sp.Symbol) -> set[sp.Symbol]:
        reached = {unknown}
        while more := set().union(*(needs[other] for other in reached)) - reached:
            reached |= more
        return reached

    smallest = next((own for own in needs.values() if len(own) == 1), None) or min(
        map(closure, needs), key=len
    )
    return [unknown for unknown in needs if unknown in smallest]


def _solve_linear(equations: list[sp.Expr], block: list[sp.Symbol]) -> list[sp.Expr] | None:
    if len(block) == 1:
        solution = root(equations[0], block[0])
        return None if solution is None else [solution]
    matrix = sp.Matrix(equations).jacobian(block)
    if matrix.has(*block) or (matrix.free_symbols and len(block) > _LARGEST_SYMBOLIC_SYSTEM):
        return None
    right = -sp.Matrix(equations).xreplace(dict.fromkeys(block, sp.S.Zero))
    # Unlike Gaussian elimination, Cramer's rule divides by nothing that could vanish in a regular system.
    method = "laplace" if matrix.free_symbols else "bareiss"
    determinant = matrix.det(method=method)
    if determinant == 0:
        return None
    inverse = matrix.adjugate(method=method) if matrix.free_symbols else matrix.inv() * determinant
    return [entry / determinant for entry in inverse * right]


def named_controls(names: Iterable[str], candidates: Collection[str], states: Collection[str]) -> list[str]:
    """The variables that `controls=` means: `u` stands for every `u[i]`."""
    chosen = []
    for name in names:
        entries = [other for other in (*candidates, *states) if other == name or other.startswith(f"{name}[")]
        if not entries:
            raise InputError(f"no variable {name!r} could be a control{suggestion(name, candidates)}")
        if entries[0] in states:
            raise InputError(f"{name} cannot be a control, because it has a derivative and so is a state")
        chosen += entries
    return chosen


def with_algebraic_variables(equations: Equations, controls: Iterable[str] = ()) -> Equations:
    """Let each equality among the path relations determine one of the variables listed as controls."""
    candidates = {control.symbol: control for control in equations.controls}
    named = named_controls(controls, [c.name for c in equations.controls], [s.name for s in equations.states])
    held = {control.symbol for control in equations.held}
    steady = held | {symbol(name) for name in (*equations.parameters, *(v.name for v in equations.statics))}
    among_held = [
        r for r in equations.path if r.expression.has(*held) and r.expression.free_symbols <= steady
    ]
    equalities = [relation for relation in equations.path if relation.equality and relation not in among_held]
    if not equalities:
        return equations
    expressions = [relation.expression for relation in equalities]
    bounds = {s: (c.lower is not None) + (c.upper is not None) for s, c in candidates.items()}
    free = [s for s in candidates if s.name not in named and s not in held]
    found = eliminate(expressions, algebraic_first(free, expressions, (), bounds))
    for row, relation in enumerate(equalities):
        if row not in found.rows.values():
            raise InputError(
                f"{relation.label} leaves no control for it to determine; use it to remove a state, "
                "or impose its derivative in time instead"
            )
    solved = found.solved
    path = [
        replace(r, expression=r.expression.xreplace(solved)) for r in equations.path if r not in equalities
    ]
    path += [replace(equalities[found.rows[s]], expression=own) for s, own in found.implicit.items()]
    for variable, value in solved.items():
        lower, upper = candidates[variable].lower, candidates[variable].upper
        path += [] if lower is None else [Relation(f"{variable} >= {lower}", lower - value)]
        path += [] if upper is None else [Relation(f"{variable} <= {upper}", value - upper)]
    return replace(
        equations,
        states=tuple(replace(state, rate=state.rate.xreplace(solved)) for state in equations.states),
        controls=tuple(
            replace(c, algebraic=s in found.implicit) for s, c in candidates.items() if s not in solved
        ),
        running=equations.running.xreplace(solved),
        path=tuple(path),
        outputs=tuple((variable.name, value) for variable, value in solved.items()),
    )
