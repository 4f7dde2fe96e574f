"""The long run as formulas: conditions in the limit, current values, and the steady state."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from bolza.derivation.current_value import CurrentValue
from bolza.derivation.golden_rule import GoldenRule
from bolza.derivation.limits import limit_symbol, vanishing_in_the_limit
from bolza.derivation.pontryagin import Conditions
from bolza.problem.equations import symbol
from bolza.reporting.formulas.layout import Layout, Part, Row, applied, labelled, primed
from bolza.reporting.formulas.notation import Written, bracketed

_LIMIT = Written("lim", r"\lim_{t \to \infty}")


def in_the_limit(layout: Layout, present: Conditions, weight: sp.Expr = sp.S.One) -> list[Row]:
    """The transversality conditions of an infinite horizon. `weight` makes present values of the costates."""
    costates, H = layout.found.costates, sp.Dummy()
    limits = {limit_symbol(x): applied(layout.write(symbol(x)), layout.end) for x in costates}
    notation = layout.notation.renamed({H: layout.H, **limits})
    rows: list[Row] = []
    for name, product in vanishing_in_the_limit(present).items():
        if name in costates and product is None:
            rows.append((f"{name} has a given limit", notation.line(costates[name], "is free")))
        elif name in costates and product is not None:
            product = product.xreplace({present.costates[name]: weight * costates[name]})
            term = bracketed(notation.write(product)) if product.is_Add else product
            rows.append((f"{name} is free", notation.line(_LIMIT, term, "=", 0)))
    return [*rows, ("the horizon is infinite", notation.line(_LIMIT, weight * H, "=", 0))]


def current_value_parts(layout: Layout, found: CurrentValue, present: Layout) -> Iterator[Part]:
    line, H, plain = layout.line, layout.H, sp.Dummy()
    both = layout.notation.renamed({plain: present.H, **present.notation.names})
    rows = [("", line(H, "=", found.augmented))]
    first, mu = next(iter(found.costates.items()))
    grown = {H: plain, layout.write(mu): found.present.costates[first]}
    rows += labelled("that is", [line(own, "=", both.write(found.growth * v)) for own, v in grown.items()])
    note = "The other costates grow alike." * (len(found.costates) > 1)
    if counters := [name for name in found.present.costates if name not in found.costates]:
        note += f" Left out, since they only keep count: {', '.join(counters)}."
    yield Part("Current-value Hamiltonian", rows, note.strip())

    rows = [
        (
            "",
            line(
                primed(layout.write(mu)),
                "=",
                found.discount * mu,
                "-",
                layout.slope(symbol(x)),
                "=",
                found.adjoints[x],
            ),
        )
        for x, mu in found.costates.items()
    ]
    note = "Constraints and events add the terms given above, grown at the discount rate."
    yield Part("Current-value adjoint equations", rows, note * bool(found.present.arcs or found.events))


def _rules(layout: Layout, rule: GoldenRule) -> list[Row]:
    """With the natural growth as F, where it has a part in them, and then in full."""
    F = layout.letter("F", "G", "F_0")
    names: dict[sp.Symbol, Written] = {}
    for growth in rule.growths:
        x = layout.write(growth.state)
        if len(layout.found.costates) == 1:
            names |= {growth.symbol: applied(F, x), growth.slope: applied(primed(F), x)}
        else:
            own = Written(f"{F.text}_{x.text}", f"{{{F.latex}}}_{{{x.latex}}}")
            names |= {growth.symbol: own, growth.slope: layout.slope(growth.state, of=own)}
    notation = layout.notation.renamed(names)
    line = notation.line

    def equation(first: sp.Expr, rest: sp.Expr, right: sp.Expr) -> Written:
        terms = [notation.write(term) for term in (first, rest) if term != 0]
        return line(layout.added(terms), "=", right)

    rows = labelled("natural growth", [line(growth.symbol, "=", growth.formula) for growth in rule.growths])
    brief = []
    for each in rule.rules:
        if each.brief is not None:
            rest, slope = each.brief.as_independent(*(g.slope for g in rule.growths), as_Add=True)
            brief.append(equation(slope, rest, each.right))
    whole = [equation(each.own, each.rest, each.right) for each in rule.rules]
    return rows + labelled("golden rule", brief) + labelled("in full" if brief else "golden rule", whole)


def steady_state_parts(layout: Layout, found: CurrentValue, rule: GoldenRule) -> Iterator[Part]:
    line = layout.line
    rows = labelled("states", [line(rate, "=", 0) for rate in found.rates.values()])
    returns = [line(found.returns[x], "=", found.discount * mu) for x, mu in found.costates.items()]
    rows += labelled("costates", returns)
    rows += labelled("controls", [line(found.gradients[u], "=", 0) for u in rule.stationary])
    rows += labelled("path", [line(relation.expression, "=", 0) for relation in found.equalities.values()])
    note = (
        "These hold where no bound or constraint is active. A control on a bound has that as its condition."
    )
    if found.discount == 0:
        note += " Without discounting, the integral converges only if the running cost is 0 there."
    if not found.equations.endless:
        note += " On a long horizon, the optimal path can stay near such a point for most of the time."
    if not rule.rules:
        rows = rows * (not found.large)
        note = "Here the rates of all states and costates are 0. " * found.large + note
        note += " Eliminating the costates gives no rule that is short enough to be of use."
    yield Part("Steady state", rows, note)
    if not rule.rules:
        return

    rows = _rules(layout, rule)
    for label, formulas in (("controls", rule.controls), ("shadow prices", rule.costates)):
        rows += labelled(label, [line(v, "=", formula) for v, formula in formulas.items()])
    notes = []
    if found.discount != 0 and any(each.right == found.discount for each in rule.rules):
        notes.append("A stock's own rate of return equals the discount rate.")
    if rule.divisors:
        notes.append(
            f"This assumes that {' and '.join(f'{layout.write(mu).text} is not 0' for mu in rule.divisors)}."
        )
    if rule.solutions is None:
        notes.append("No closed form was found for the steady state.")
    elif not rule.solutions:
        notes.append(
            "With these parameters, no solution was found within the bounds with every stock present."
        )
    yield Part("Golden rule", rows, " ".join(notes))

    for number, solved in enumerate(rule.solutions or (), 1):
        rows = []
        for v, formula in solved.formulas.items():
            value = sp.Float(f"{solved.values[v]:.10g}")
            exact = [formula, "="] if formula.free_symbols else []
            rows.append(("", line(v, "=", *exact, value)))
        several = len(rule.solutions or ()) > 1
        note = "The conditions are only necessary: `bolza solve` finds which is the best." * several
        yield Part(f"Steady state{f' {number}' * several} in closed form", rows, note * (number == 1))
