"""Limits on controls, restated so that they admit the same rates and mislead no solver.

An angle whose bounds span a whole turn is not limited at all, yet an optimiser sticks at the seam. A limit
such as u² <= 1 is a pair of bounds, yet it hides that H is linear in u.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from bolza.problem.compile import Array
from bolza.problem.equations import Control, Equations, Relation, symbol
from bolza.problem.problem import Problem

_SEAM = 1e-6  # of a turn: how well people round π


@dataclass(frozen=True)
class Angle:
    """A control to which a `turn` makes no difference. Its stated bounds hold at least one."""

    index: int
    turn: float
    lower: float
    upper: float

    @property
    def middle(self) -> float:
        return float(np.clip(0.0, self.lower + self.turn / 2, self.upper - self.turn / 2))

    def turns(self, values: Array) -> Array:
        """The fewest that bring each value within the bounds."""
        room = _SEAM * self.turn
        below, above = self.lower - room - values, values - self.upper - room
        turns: Array = np.ceil(np.maximum(below, 0) / self.turn) - np.ceil(np.maximum(above, 0) / self.turn)
        return turns

    def wound(self, values: Array) -> Array:
        return np.clip(values + self.turn * self.turns(values), self.lower, self.upper)


def restated(problem: Problem, stated: Equations) -> tuple[Equations, tuple[Angle, ...]]:
    """The equations as the solvers take them, and the angles, which have no bounds there."""
    equations = stated
    values = {symbol(name): value for name, value in problem.values.items()}
    for relation, index, coefficients in problem.derive((_quadratic, stated), lambda: _quadratic(stated)):
        a, b, c = coefficients
        if _number(a, values) > 0 and _number(b**2 - 4 * a * c, values) > 0:
            roots = [(-b + side * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for side in (-1, 1)]
            equations = _with_bounds(equations, relation, index, roots, values)
    angles = []
    for index, rates in problem.derive((_phases, stated), lambda: _phases(stated)):
        control, speeds = equations.controls[index], np.abs([_number(rate, values) for rate in rates])
        lower, upper = _limits(control, values)
        multiples = speeds / speeds.min()
        turn = 2 * np.pi / speeds.min()
        if np.allclose(multiples, np.round(multiples), 1e-12, 0) and upper - lower >= (1 - _SEAM) * turn:
            angles.append(Angle(index, float(turn), lower, upper))
            equations = _with_control(equations, index, replace(control, lower=None, upper=None))
    return equations, tuple(angles)


def as_mixture(equations: Equations) -> Equations:
    """With controls (u, v, w), and w·f(u) + (1 − w)·f(v) for each rate and for the running cost."""
    others = tuple(replace(control, name=f"{control.name}'") for control in equations.controls)
    share = Control(name="(share)", lower=sp.S.Zero, upper=sp.S.One)
    swap = {own.symbol: other.symbol for own, other in zip(equations.controls, others, strict=True)}

    def mixed(rate: sp.Expr) -> sp.Expr:
        return share.symbol * rate + (1 - share.symbol) * rate.xreplace(swap) if rate.has(*swap) else rate

    limits = (
        replace(r, expression=r.expression.xreplace(swap)) for r in equations.path if r.expression.has(*swap)
    )
    return replace(
        equations,
        states=tuple(replace(state, rate=mixed(sp.S(state.rate))) for state in equations.states),
        controls=(*equations.controls, *others, share),
        running=mixed(sp.S(equations.running)),
        path=(*equations.path, *limits),
    )


def _number(expression: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    return float(sp.S(expression).xreplace(values))


def _limits(control: Control, values: Mapping[sp.Symbol, float]) -> tuple[float, float]:
    lower = -np.inf if control.lower is None else _number(control.lower, values)
    return lower, np.inf if control.upper is None else _number(control.upper, values)


def _with_control(equations: Equations, index: int, control: Control) -> Equations:
    controls = equations.controls
    return replace(equations, controls=(*controls[:index], control, *controls[index + 1 :]))


def _with_bounds(
    equations: Equations,
    relation: Relation,
    index: int,
    roots: list[sp.Expr],
    values: Mapping[sp.Symbol, float],
) -> Equations:
    control = equations.controls[index]
    (lower, upper), (low, high) = _limits(control, values), (_number(root, values) for root in roots)
    if low >= upper or high <= lower:  # a contradiction is reported in the user's terms
        return equations
    control = replace(
        control,
        lower=roots[0] if low > lower else control.lower,
        upper=roots[1] if high < upper else control.upper,
    )
    path = tuple(other for other in equations.path if other != relation)
    return _with_control(replace(equations, path=path), index, control)


def _dynamics_and_cost(equations: Equations) -> list[sp.Expr]:
    return [*(state.rate for state in equations.states), equations.running]


def _quadratic(equations: Equations) -> list[tuple[Relation, int, list[sp.Expr]]]:
    """Each inequality a·u² + b·u + c <= 0 on one control in which H is linear, with a, b and c."""
    found, parameters = [], set(map(symbol, equations.parameters))
    for relation in (relation for relation in equations.path if not relation.equality):
        variables = relation.expression.free_symbols - parameters
        for index, u in enumerate(control.symbol for control in equations.controls):
            if variables == {u} and (polynomial := relation.expression.as_poly(u)) is not None:
                linear = not any(term.diff(u).has(u) for term in _dynamics_and_cost(equations))
                found += [(relation, index, polynomial.all_coeffs())] * (linear and polynomial.degree() == 2)
    return found


def _phases(equations: Equations) -> list[tuple[int, list[sp.Expr]]]:
    """Each control that enters only as k·u + … inside sines, cosines and tangents, with every such k."""
    terms = sp.Tuple(*_dynamics_and_cost(equations), *(relation.expression for relation in equations.path))
    waves, parameters = terms.atoms(sp.sin, sp.cos, sp.tan), set(map(symbol, equations.parameters))
    found = []
    for index, u in enumerate(control.symbol for control in equations.controls):
        rates = {wave: wave.args[0].diff(u) for wave in waves if wave.has(u)}
        steady = {wave: rate for wave, rate in rates.items() if rate.free_symbols <= parameters}
        if steady and not terms.xreplace({wave: sp.Dummy() for wave in steady}).has(u):
            found.append((index, list(steady.values())))
    return found
