"""The steady state of an autonomous problem, with the costates eliminated.

At rest f = 0, δ·μ = ∂H/∂x and, off the bounds, ∂H/∂u = 0. The last two are linear in μ. Each ∂H/∂u = 0 prices
one state, whose adjoint equation then becomes a golden rule: its own rate of return equals δ,

    F'(x) + (∂H/∂x − μ·F'(x))/μ = δ,      F(x) = f(x, 0).

The control is replaced by the one that holds the state still. For a fishery this is Clark's equation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from bolza.derivation.closed_form import Solved, closed_forms
from bolza.derivation.current_value import CurrentValue
from bolza.problem.equations import TIME, symbol
from bolza.problem.symbolic import factored, is_zero, isolate, partial, size, symbols_in, tidy, times

MAX_STATES = 4  # among which the costates are eliminated
MAX_SIZE = 400  # nodes in a formula; a longer one tells a reader nothing

Formulas = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class GoldenRule:
    """`rules` are pairs of equal sides. They are empty where the elimination grew too long."""

    stationary: tuple[sp.Symbol, ...]  # the controls for which ∂H/∂u = 0
    costates: Mapping[sp.Symbol, sp.Expr]
    controls: Mapping[sp.Symbol, sp.Expr]  # that hold the priced states still
    rules: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    divisors: tuple[sp.Symbol, ...] = ()  # costates that a rule was divided by, and that could be zero
    solutions: tuple[Solved, ...] | None = None  # within the bounds; None: there is no closed form


class _TooLong(Exception):
    pass


def golden_rule(found: CurrentValue) -> GoldenRule | None:
    """None where the problem changes with time, and so has no steady state."""
    equations = found.equations
    varying = sp.Tuple(found.augmented, *(relation.expression for relation in equations.path))
    if TIME in symbols_in(varying) or equations.events or equations.held or not equations.controls:
        return None

    def make() -> GoldenRule:
        free = tuple(law.control.symbol for law in found.laws if law.kind not in ("absent", "at a bound"))
        try:
            return _eliminated(found, free)
        except _TooLong:
            return GoldenRule(free, {}, {})

    return found.problem.derive((GoldenRule, found), make)


def _short(expression: sp.Expr) -> sp.Expr:
    if size(expression := tidy(expression)) > MAX_SIZE or expression.has(sp.nan, sp.zoo):
        raise _TooLong
    return expression


def _solve(equation: sp.Expr, unknowns: list[sp.Symbol], known: Formulas) -> sp.Symbol | None:
    """One step of Gauss-Jordan elimination: `known` gains the first unknown that the equation holds."""
    equation = equation.xreplace(known)
    for unknown in unknowns:
        if not is_zero(gain := partial(equation, unknown)):
            value = _short(times(-1 / gain, equation.xreplace({unknown: sp.S.Zero})))
            known |= {v: _short(e.xreplace({unknown: value})) for v, e in known.items()} | {unknown: value}
            return unknown
    return None


def _eliminated(found: CurrentValue, free: tuple[sp.Symbol, ...]) -> GoldenRule:
    if found.large or len(found.costates) > MAX_STATES:
        raise _TooLong
    state_of = {mu: symbol(name) for name, mu in found.costates.items()}
    unknowns = [*found.equalities, *state_of]
    prices: Formulas = {}
    priced: dict[sp.Symbol, sp.Symbol] = {}  # costate: the control that gives it
    balances = []
    for u in free:
        if (mu := _solve(found.gradients[u], unknowns, prices)) is None:
            balances.append(found.gradients[u])
        elif mu in state_of:
            priced[mu] = u
    for mu, x in state_of.items():
        if mu not in priced and _solve(found.adjoints[x.name], [mu, *unknowns], prices) is None:
            balances.append(found.adjoints[x.name])
    for mu in list(priced):  # without discounting, an adjoint equation may lack its own costate
        if _solve(found.adjoints[state_of[mu].name], unknowns, prices) is not None:
            del priced[mu]

    # The natural growth F stays one symbol until the end, so that it can be recognised in the rule.
    idle = dict.fromkeys(free, sp.S.Zero)
    natural: Formulas = {}
    holding: Formulas = {}
    growths = {}
    for mu, u in priced.items():
        rate, whole = found.rates[state_of[mu]], sp.Dummy()
        growths[mu] = growth = rate.xreplace(idle)
        if growth.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            growths[mu] = growth = sp.S.Zero
        natural[whole] = growth
        roots = isolate((whole + tidy(rate - growth)).xreplace(holding), u)
        if len(roots) == 1:
            holding = {v: e.xreplace({u: roots[0]}) for v, e in holding.items()} | {u: roots[0]}

    def at_rest(expression: sp.Expr) -> sp.Expr:
        held = _short(expression.xreplace(prices)).xreplace(holding)
        return _short(tidy(held).xreplace(natural))

    rules, divisors = [(at_rest(balance), sp.S.Zero) for balance in balances], []
    variables = {*found.rates, *found.gradients}
    for mu in priced:
        x, price = state_of[mu], prices[mu]
        own = _short(partial(growths[mu], x))
        # Where the first unit of control is free, as under a quadratic cost, a price of zero is no exception.
        if not is_zero(price) and price.xreplace(idle) != 0:
            side = own + at_rest((found.returns[x.name] - mu * own) / mu)
            if any(not is_zero(partial(side, v)) for v in variables):
                rules.append((side, found.discount))
                top = sp.Mul.make_args(sp.numer(factored(price)))
                divisors += [mu] * any(f.is_Add and symbols_in(f) & variables for f in top)
                continue
        rules.append((at_rest(found.adjoints[x.name]), sp.S.Zero))
    rules = [(left, right) for left, right in rules if not is_zero(left - right)]

    controls = {u: _short(value.xreplace(natural)) for u, value in holding.items()}
    held = {state_of[mu] for mu, u in priced.items() if u in holding}
    rest = [rate for x, rate in found.rates.items() if x not in held]
    rest += [relation.expression for relation in found.equalities.values()]
    system = [*(left - right for left, right in rules), *(e.xreplace(controls) for e in rest)]
    costates = {mu: prices[mu] for mu in state_of if mu in prices}
    solutions = closed_forms(found, system, controls | costates) if rules else None
    return GoldenRule(free, costates, controls, tuple(rules), tuple(divisors), solutions)
