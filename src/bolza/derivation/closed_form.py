"""Steady states in closed form: one unknown after another, by `isolate` or the quadratic formula."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from bolza.derivation.pontryagin import Conditions
from bolza.problem.compile import Array
from bolza.problem.equations import symbol
from bolza.problem.symbolic import (
    evaluate,
    factored,
    is_zero,
    isolate,
    magnitude,
    partial,
    size,
    symbols_in,
    tidy,
)

MAX_SIZE = 250  # nodes in a closed form, and in an equation that it comes from
MAX_STEPS = 24  # unknowns solved for, over all the branches
_BRIEF = 25  # nodes, up to which a formula is written in the parameters alone
_DENOMINATOR = 10_000  # the largest of a fraction that is recovered from its decimals
_MISS = 1e-6  # of a condition at a closed form, relative to its terms
_SLACK = 1e-9  # by which rounding may carry a value past a bound, relative to its size

Steps = list[tuple[sp.Symbol, sp.Expr]]


@dataclass(frozen=True)
class Solved:
    """Each formula is in the parameters and the quantities before it. `values` are at the present ones."""

    formulas: Mapping[sp.Symbol, sp.Expr]
    values: Mapping[sp.Symbol, float]


class _NoClosedForm(Exception):
    pass


def neat(expression: sp.Expr) -> sp.Expr:
    """`tidy`, with 1/0.7 as 10/7 and 1.0 as 1."""

    def exact(node: sp.Expr) -> sp.Expr:
        numbers = {}
        for number in node.atoms(sp.Float):
            value = float(number)
            near = Fraction(value).limit_denominator(_DENOMINATOR)
            recurring = float(f"{value:.14g}") != float(f"{value:.9g}")
            if abs(value) == 1 or (recurring and math.isclose(near, value, rel_tol=1e-13)):
                numbers[number] = sp.Rational(near.numerator, near.denominator)
        return node.xreplace(numbers)

    return exact(tidy(exact(expression)))


def closed_forms(
    found: Conditions,
    system: Sequence[sp.Expr],
    following: Mapping[sp.Symbol, sp.Expr],
    conditions: Sequence[sp.Expr],
) -> tuple[Solved, ...] | None:
    """The zeros of a system in the states and controls that are real, within bounds and not extinct.

    `following` are further quantities, in terms of those. The `conditions` must then vanish, since
    clearing denominators adds false zeros. None unless every branch has a closed form.
    """
    unknowns = [v for v in (*found.rates, *found.gradients) if v not in following]
    unpriced = {*found.costates.values(), *found.equalities} - following.keys()
    idle = dict.fromkeys(found.gradients, sp.S.Zero)
    populations = {
        x
        for x, rate in found.rates.items()
        if x in symbols_in(rate) and rate.xreplace(idle | {x: 0}) in (0, sp.nan)
        if x in symbols_in(partial(rate, x)) or symbols_in(partial(rate, x)) & {*found.rates, *idle}
    }
    if found.equations.statics or not symbols_in(sp.Tuple(*conditions)).isdisjoint(unpriced):
        return None
    try:
        branches = list(_branches(list(system), unknowns, populations, iter(range(MAX_STEPS))))
    except _NoClosedForm:
        return None
    distinct = {}
    for steps in branches:
        values = _values(found, steps := [*steps, *following.items()])
        if all(values[x] > 0 for x in populations) and _admissible(found, values, conditions):
            distinct[tuple(f"{values[x]:.9g}" for x in unknowns)] = Solved(_formulas(steps), values)
    return tuple(distinct.values())


def _factors(equation: sp.Expr, unknowns: Sequence[sp.Symbol], nonzero: set[sp.Symbol]) -> list[sp.Expr]:
    """Those that can vanish."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(factored(equation)))
    bases = (base for base, power in powers if power.is_positive)
    return [base for base in bases if symbols_in(base) & set(unknowns) and base not in nonzero]


def _roots(factor: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    slope = partial(factor, x)
    bend = partial(slope, x)
    if is_zero(bend) or not is_zero(partial(bend, x)):
        return isolate(factor, x)
    a, b, c = (tidy(e.xreplace({x: sp.S.Zero})) for e in (bend / 2, slope, factor))
    if a.could_extract_minus_sign():
        a, b, c = -a, -b, -c
    return [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]


def _branches(
    system: list[sp.Expr], unknowns: list[sp.Symbol], nonzero: set[sp.Symbol], budget: Iterator[int]
) -> Iterator[Steps]:
    """Each way to make one factor of every equation vanish, with the last unknown to be solved for first."""
    system = [equation for equation in system if not is_zero(equation)]
    if not system and not unknowns:
        yield []
        return
    if len(system) != len(unknowns) or max(map(size, system)) > MAX_SIZE or next(budget, None) is None:
        raise _NoClosedForm

    def best(factor: sp.Expr) -> tuple[float, sp.Symbol, list[sp.Expr]]:
        """The cost of the simplest step, its unknown and the roots. A root in other unknowns costs most."""
        present = [x for x in unknowns if x in symbols_in(factor)]
        steps = []
        for x in present:
            roots = _roots(factor, x)
            # Dividing by a coefficient that holds other unknowns would lose the points where it vanishes.
            risky = any(_factors(1 / root, unknowns, nonzero) for root in roots if root != 0)
            cost = len(roots) ** 2 * sum(map(size, roots)) * (len(present) + 10 * risky)
            steps.append((cost if roots and size(roots[0]) <= MAX_SIZE else math.inf, x, roots))
        return min(steps, key=lambda step: step[0])

    plans = [[*map(best, _factors(equation, unknowns, nonzero))] for equation in system]
    costs = [sum(cost for cost, _, _ in plan) for plan in plans]
    if min(costs) == math.inf:
        raise _NoClosedForm
    chosen = costs.index(min(costs))
    for _, x, roots in plans[chosen]:
        for root in roots:
            root = neat(root)
            others = [e.xreplace({x: root}) for k, e in enumerate(system) if k != chosen]
            if not any(e.has(sp.nan, sp.zoo, sp.I) for e in (root, *others)):
                for steps in _branches(others, [v for v in unknowns if v != x], nonzero, budget):
                    yield [*steps, (x, root)]


def _at(found: Conditions, expressions: Sequence[sp.Expr], values: Mapping[sp.Symbol, float]) -> Array:
    parameters = {symbol(name): value for name, value in found.problem.values.items()}
    return evaluate(expressions, parameters | dict(values))[:, 0]


def _values(found: Conditions, steps: Steps) -> dict[sp.Symbol, float]:
    values: dict[sp.Symbol, float] = {}
    for x, formula in steps:
        values[x] = float(_at(found, [formula], values)[0]) + 0.0
    return values


def _admissible(found: Conditions, values: Mapping[sp.Symbol, float], conditions: Sequence[sp.Expr]) -> bool:
    equations = found.equations
    for variable in (*equations.states, *equations.controls):
        value, (lower, upper) = values[variable.symbol], found.problem.bounds(variable)
        if not lower - _SLACK * abs(value) <= value <= upper + _SLACK * abs(value):
            return False
    limits = _at(found, [r.expression for r in equations.path if not r.equality], values)
    misses, sizes = (_at(found, each, values) for each in (conditions, list(map(magnitude, conditions))))
    return bool(
        (limits <= _SLACK).all() and np.isfinite(sizes).all() and (np.abs(misses) <= _MISS * sizes).all()
    )


def _formulas(steps: Steps) -> dict[sp.Symbol, sp.Expr]:
    formulas: dict[sp.Symbol, sp.Expr] = {}
    for x, formula in steps:
        whole = formula.xreplace(formulas)
        whole = neat(whole) if size(whole) <= MAX_SIZE else whole
        formulas[x] = whole if size(whole) <= _BRIEF else formula
    return formulas
