"""The steady state of an autonomous problem, with the costates eliminated.

At rest f = 0, δ·μ = ∂H/∂x and, off the bounds, ∂H/∂u = 0. The last two are linear in μ. Each ∂H/∂u = 0 prices
one state, whose adjoint equation then becomes a golden rule: its own rate of return equals δ,

    F'(x) + (∂H/∂x − μ·F'(x))/μ = δ,      F(x) = f(x, 0).

The control is replaced by the one that holds the state still. For a fishery this is Clark's equation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from bolza.derivation.closed_form import Solved, closed_forms, neat
from bolza.derivation.current_value import CurrentValue
from bolza.problem.equations import TIME, symbol
from bolza.problem.symbolic import factored, is_zero, isolate, partial, size, symbols_in, tidy, times

MAX_STATES = 4  # among which the costates are eliminated
MAX_SIZE = 300  # nodes in a formula; a longer one tells a reader nothing
_LONGER = 15  # nodes that a rule may gain by the loss of its controls
_BRIEF = 80  # nodes in a rule that is worth putting in a second form
_UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)

Formulas = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Growth:
    """A state's natural growth F = f(x, 0), and the symbols that stand for F and ∂F/∂x in a rule."""

    state: sp.Symbol
    formula: sp.Expr
    symbol: sp.Symbol
    slope: sp.Symbol


@dataclass(frozen=True)
class Rule:
    """own + rest = right, where `own` is ∂F/∂x or 0. `brief` is the left side in the symbols of `Growth`."""

    own: sp.Expr
    rest: sp.Expr
    right: sp.Expr
    brief: sp.Expr | None = None

    @property
    def left(self) -> sp.Expr:
        return self.own + self.rest


@dataclass(frozen=True)
class GoldenRule:
    """There are no `rules` where the elimination grew too long."""

    stationary: tuple[sp.Symbol, ...]  # the controls for which ∂H/∂u = 0
    costates: Mapping[sp.Symbol, sp.Expr]
    controls: Mapping[sp.Symbol, sp.Expr]  # that hold the priced states still
    rules: tuple[Rule, ...] = ()
    growths: tuple[Growth, ...] = ()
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
        except (_TooLong, ValueError):  # SymPy raises the second at a hidden division by zero
            return GoldenRule(free, {}, {})

    return found.problem.derive((GoldenRule, found), make)


def steady_conditions(found: CurrentValue, stationary: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """What is zero at rest: the rates of the states and of the costates, ∂H/∂u, and any path equality."""
    gradients, equalities = map(found.gradients.get, stationary), found.equalities.values()
    return [*found.rates.values(), *found.adjoints.values(), *gradients, *(r.expression for r in equalities)]


def _short(expression: sp.Expr) -> sp.Expr:
    if size(expression) > 2 * MAX_SIZE:
        raise _TooLong
    if size(expression := neat(expression)) > MAX_SIZE or expression.has(*_UNDEFINED):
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


def _prices(
    found: CurrentValue, free: tuple[sp.Symbol, ...]
) -> tuple[Formulas, dict[str, sp.Symbol], list[sp.Expr]]:
    """The costates; the control that prices a state whose adjoint equation is left; other equations left."""
    state_of = {mu: name for name, mu in found.costates.items()}
    unknowns = [*found.equalities, *state_of]
    prices: Formulas = {}
    priced, balances = {}, []
    for u in free:
        if (mu := _solve(found.gradients[u], unknowns, prices)) is None:
            balances.append(found.gradients[u])
        elif mu in state_of:
            priced[state_of[mu]] = u
    for mu, x in state_of.items():
        if x not in priced and _solve(found.adjoints[x], [mu, *unknowns], prices) is None:
            balances.append(found.adjoints[x])
    # Without discounting, an adjoint equation may lack its own costate, and another must give that.
    priced = {x: u for x, u in priced.items() if _solve(found.adjoints[x], unknowns, prices) is None}
    return prices, priced, balances


def _upright(term: sp.Expr) -> sp.Expr:
    """c/(p − q) in place of −c/(q − p)."""
    if term.is_Mul and term.as_coeff_Mul()[0].is_negative:
        for factor in term.args:
            base, power = factor.as_base_exp()
            if power == -1 and base.is_Add and any(part.could_extract_minus_sign() for part in base.args):
                return sp.Mul(-1, *(f for f in term.args if f != factor), 1 / -base)
    return term


def _eliminated(found: CurrentValue, free: tuple[sp.Symbol, ...]) -> GoldenRule:
    if found.large or len(found.costates) > MAX_STATES:
        raise _TooLong
    prices, priced, balances = _prices(found, free)
    idle, variables = dict.fromkeys(free, sp.S.Zero), {*found.rates, *found.gradients}
    growths: dict[str, Growth] = {}
    holding: Formulas = {}
    rest = {**found.rates, **{mu: relation.expression for mu, relation in found.equalities.items()}}
    for name, u in priced.items():
        rate = found.rates[x := symbol(name)]
        natural = sp.S.Zero if rate.xreplace(idle).has(*_UNDEFINED) else rate.xreplace(idle)
        growths[name] = growth = Growth(x, natural, sp.Dummy(), sp.Dummy())
        # F stays one symbol until the end, so that it can be recognised in the rule.
        whole = growth.symbol if symbols_in(partial(natural, x)) & variables else natural
        if len(roots := isolate((whole + tidy(rate - natural)).xreplace(holding), u)) == 1:
            holding = {v: e.xreplace({u: roots[0]}) for v, e in holding.items()} | {u: roots[0]}
            del rest[x]
    written_out = {growth.symbol: growth.formula for growth in growths.values()}

    def at_rest(expression: sp.Expr) -> sp.Expr:
        """Without costates, and without the controls too unless that makes it much longer."""
        plain = _short(expression.xreplace(prices))
        held = neat(plain.xreplace(holding)) if size(plain) <= _BRIEF else plain
        return _upright(_short(held) if size(held) <= size(plain) + _LONGER else plain)

    def vanishing(expression: sp.Expr) -> Rule:
        left = _short(at_rest(expression).xreplace(written_out))
        return Rule(sp.S.Zero, left if left.is_Number else left.as_coeff_Mul()[1], sp.S.Zero)

    controls = {u: _short(value.xreplace(written_out)) for u, value in holding.items()}
    rules, divisors = list(map(vanishing, balances)), []
    for name, growth in growths.items():
        price = prices[mu := found.costates[name]]
        # Where the first unit of control is free, as under a quadratic cost, a price of zero is no exception.
        if not is_zero(price) and price.xreplace(idle) != 0:
            own = _short(partial(growth.formula, growth.state))
            returns, others = found.returns[name], [other for other in prices if other != mu]
            more = at_rest((returns.xreplace(dict.fromkeys(others, sp.S.Zero)) - mu * own) / mu)
            # What the state does to each other stock is a term of its own, at the ratio of their prices.
            more += sp.Add(*(at_rest(partial(returns, other) * other / mu) for other in others))
            brief = growth.slope + more if symbols_in(own) & variables and size(more) <= _BRIEF else None
            rule = Rule(own, more.xreplace(written_out), found.discount, brief)
            if not all(is_zero(partial(rule.left.xreplace(controls), v)) for v in variables):
                rules.append(rule)
                top = sp.Mul.make_args(sp.numer(factored(price)))
                divisors += [mu] * any(f.is_Add and symbols_in(f) & variables for f in top)
                continue
        rules.append(vanishing(found.adjoints[name]))
    rules = [rule for rule in rules if not is_zero((rule.left - rule.right).xreplace(controls))]

    system = [e.xreplace(controls) for e in (*(rule.left - rule.right for rule in rules), *rest.values())]
    costates = {mu: prices[mu] for mu in found.costates.values() if mu in prices}
    multipliers = {mu: prices[mu] for mu in found.equalities if mu in prices}
    conditions = steady_conditions(found, free)
    solutions = closed_forms(found, system, controls | costates | multipliers, conditions) if rules else None
    used = symbols_in(sp.Tuple(*(rule.brief for rule in rules if rule.brief is not None)))
    named = tuple(g for g in growths.values() if used & {g.symbol, g.slope})
    return GoldenRule(free, costates, controls, tuple(rules), named, tuple(divisors), solutions)
