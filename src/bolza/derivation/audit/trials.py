"""Deciding whether two expressions are equal, by trying them at many points.

Unlike simplification this always ends, and a failure comes with its counterexample. Two different analytic
expressions agree at a random point with probability zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
import sympy as sp

from bolza.derivation.audit.findings import Judgement, Witness, differing_terms
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, initial_symbol, symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import evaluate, magnitude, symbols_in
from bolza.problem.system import System

Points = dict[sp.Symbol, Array]
Test = Callable[[Points], tuple[Array, Array, Array]]  # what is claimed, what is right, the gap allowed

POINTS = 1000
AGREEMENT = 1e-10  # relative to the sum of the sizes of the terms: far above rounding, far below a slip
_SPREAD = 1.25  # parameters vary by this factor: enough to tell equal ones apart, and to keep their regime
_NEAR = 0.005  # every other point stays this close to the start, where steep exponentials are of order 1
_DECADES = 8  # costates range this far on each side of 1, so that a clipped control meets every branch
PLAIN = 60  # the first and last points have costates near 1, and so give readable counterexamples


class Trials:
    """Seeded points. In the first half the parameters have the model's values, and in the second they vary.

    Parameters that the claims never mention keep their values: the user may have put in the numbers.
    """

    def __init__(
        self, problem: Problem, multipliers: Iterable[sp.Symbol], mentioned: Collection[sp.Symbol]
    ) -> None:
        random, system = np.random.default_rng(0), System(problem)
        self.values = {symbol(name): value for name, value in problem.values.items()}
        self.points: Points = {TIME: random.uniform(system.start, system.end, POINTS)}

        def around(centre: float, factor: float | Array) -> Array:
            return (centre or 1.0) * factor ** random.uniform(-1, 1, POINTS)

        self.unmentioned: Points = {}
        for atom, value in self.values.items():
            varied = np.where(np.arange(POINTS) >= POINTS // 2, around(value, _SPREAD), value)
            self.points[atom] = varied if atom in mentioned else np.full(POINTS, value)
            if atom not in mentioned:
                self.unmentioned[atom] = varied
        variables = [*system.graphs.variables, *problem.equations.controls]
        lowers, uppers = np.append(system.x_lower, system.u_lower), np.append(system.x_upper, system.u_upper)
        starts = np.nan_to_num(np.append(system.initial, np.zeros(system.m)))
        reach = np.where(np.arange(POINTS) % 2, _NEAR, 1.0)
        for variable, lower, upper, start in zip(variables, lowers, uppers, starts, strict=True):
            for atom in (variable.symbol, initial_symbol(variable.name)):
                near = around(start or variable.guess or 1.0, 3.0**reach)
                if math.isfinite(upper - lower):
                    near = np.where(
                        (lower < near) & (near < upper), near, random.uniform(lower, upper, POINTS)
                    )
                self.points[atom] = np.where(
                    near < lower, 2 * lower - near, np.where(near > upper, 2 * upper - near, near)
                )
        scale = 10 ** random.uniform(-_DECADES, _DECADES, POINTS)
        scale[:PLAIN] = scale[-PLAIN:] = 1
        for atom in multipliers:
            self.points[atom] = scale * around(1.0, 4.0) * random.choice([-1, 1], POINTS)

    def compare(
        self,
        claim: str,
        claimed: sp.Expr,
        expected: sp.Expr,
        *,
        at: Mapping[sp.Symbol, sp.Expr] | None = None,
        points: Points | None = None,
        agreement: float = AGREEMENT,
        digits: int = 3,
        domain: sp.Expr = sp.S.Zero,
    ) -> Judgement:
        """Whether two expressions are equal, once the symbols in `at` are given those values.

        A decimal of so many `digits` in the claim or in `at` may be rounded: off by one in its last place.
        A shorter one is meant exactly. Points at which `domain` has no real value are passed over.
        """
        given = dict(at or {})
        atoms = symbols_in(sp.Tuple(claimed, expected, *given.values())) - given.keys()
        sides = [claimed, expected, magnitude(claimed), magnitude(expected)]

        def test(points: Points) -> tuple[Array, Array, Array]:
            inside, left, right, *sizes = evaluate([domain, *sides], placed(points, given))
            return left, right, np.where(np.isfinite(inside), agreement * sum(sizes), np.nan)

        judgement = self.judge(claim, test, atoms, points)
        fixed = [a for a in self.unmentioned if a in atoms and judgement.status == "holds" and points is None]
        if fixed and self.judge(claim, test, atoms, self.points | self.unmentioned).status == "wrong":
            listed = ", ".join("{}" for _ in fixed)
            return judgement.remarking(f"It holds only for the model's values of {listed}.", *fixed)
        if judgement.status != "wrong":
            return judgement
        if decimals := last_digits(sp.Tuple(claimed, *given.values()), digits):

            def rounded_test(points: Points) -> tuple[Array, Array, Array]:
                left, right, gap = test(points)
                for number, unit in decimals.items():
                    change = {number: number + unit}
                    moved = placed(points, {atom: value.xreplace(change) for atom, value in given.items()})
                    gap = gap + np.abs(
                        evaluate([claimed.xreplace(change) - expected], moved)[0] - (left - right)
                    )
                return left, right, gap

            held = self.holding(self.values.keys() - symbols_in(sp.Tuple(claimed, *given.values())), points)
            if (again := self.judge(claim, rounded_test, atoms, held)).status == "holds":
                return again.remarking("It holds to the digits given.")
        claimed, expected = claimed.xreplace(given), expected.xreplace(given)
        has, right = differing_terms(claimed, expected)
        return replace(judgement, has=has, right=right, expected=expected)

    def holding(self, parameters: Collection[sp.Symbol], points: Points | None = None) -> Points:
        """The points, with these parameters at the model's values throughout."""
        points = self.points if points is None else points
        return points | {atom: np.full(len(points[TIME]), self.values[atom]) for atom in parameters}

    def judge(
        self, claim: str, test: Test, atoms: Collection[sp.Symbol], points: Points | None = None
    ) -> Judgement:
        """Run a test at every point where it has a value. `atoms` are what a counterexample must show."""
        points = self.points if points is None else points
        claimed, expected, gap = test(points)
        exists = np.isfinite(claimed) & np.isfinite(expected) & np.isfinite(gap)
        if not exists.any():
            return Judgement(claim, "undecided", remark="It has no real value at any of the points tried.")
        with np.errstate(invalid="ignore"):
            failures = np.flatnonzero(exists & (np.abs(claimed - expected) > gap))
        if not failures.size:
            return Judgement(claim, "holds")
        # The first failure that is plain to see, or failing that the first.
        clear = np.abs(claimed - expected)[failures] > 1e-3 * np.abs(expected[failures])
        first = failures[np.argmax(clear)]
        point = {atom: values[first : first + 1] for atom, values in points.items()}
        moved = [atom for atom, value in self.values.items() if atom in atoms and point[atom][0] != value]
        for digits in (2, 4, 17) if points is self.points else (17,):
            fixed = self.values.keys() - moved
            short = {
                a: v if a in fixed else np.array([float(f"{v[0]:.{digits}g}")]) for a, v in point.items()
            }
            left, right, allowed = (values[0] for values in test(short))
            if abs(left - right) > max(allowed, abs(claimed[first] - expected[first]) / 10):
                break
        shown = {
            atom: float(short[atom][0])
            for atom in points
            if atom in atoms and (atom in moved or atom not in self.values)
        }
        judgement = Judgement(claim, "wrong", witness=Witness(shown, left.item(), right.item()))
        if moved and failures[0] >= len(claimed) // 2 and points is self.points:
            return judgement.remarking("The model's present parameter values happen to hide this.")
        return judgement


def placed(points: Points, given: Mapping[sp.Symbol, sp.Expr]) -> Points:
    """The points, with some symbols computed from the others."""
    return points | dict(zip(given, evaluate(list(given.values()), points), strict=True)) if given else points


def last_digits(expression: sp.Basic, fewest: int) -> dict[sp.Float, float]:
    """For each decimal with at least so many significant digits, the unit of its last one."""
    parts = {number: Decimal(f"{float(number):.15g}").as_tuple() for number in expression.atoms(sp.Float)}
    return {
        number: 10.0 ** int(part.exponent) for number, part in parts.items() if len(part.digits) >= fewest
    }
