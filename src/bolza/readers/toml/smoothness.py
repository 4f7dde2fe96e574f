"""Why a kink in a state or a control is refused, and what to write instead."""

from __future__ import annotations

from collections.abc import Set

import sympy as sp

from bolza.problem.breakpoints import NONSMOOTH, ends_a_phase, switches
from bolza.problem.equations import Relation
from bolza.problem.text import shorten
from bolza.readers.toml.document import Entry


def smooth_sides(relation: Relation, decisions: Set[sp.Symbol]) -> list[Relation]:
    """|g| <= c is g <= c and -g <= c, and max(a, b) <= c is a <= c and b <= c. Likewise min(a, b) >= c."""
    for term in () if relation.equality else sp.Add.make_args(relation.expression):
        factor, node = term.as_coeff_Mul()
        convex = node.func in ((sp.Abs, sp.Max) if factor > 0 else (sp.Min,))
        if convex and node.free_symbols & decisions:
            parts = (node.args[0], -node.args[0]) if node.func is sp.Abs else node.args
            return [
                Relation(f"{relation.label} (side {index})", relation.expression - term + factor * part)
                for index, part in enumerate(parts, 1)
            ]
    return [relation]


def refuse_kinks(
    entry: Entry, expression: sp.Expr, decisions: Set[sp.Symbol], statics: Set[sp.Symbol] = frozenset()
) -> None:
    """Newton's method and Pontryagin's conditions need derivatives in every decision variable.

    The `statics` may say when a phase ends.
    """
    if expression.has(sp.I, sp.zoo, sp.nan):
        entry.fail("this has no real value")
    for node in sorted(expression.atoms(*NONSMOOTH), key=sp.count_ops):
        for switch in switches(node):
            moving = switch.free_symbols & decisions
            if moving and not (moving <= statics and ends_a_phase(node, switch)):
                name, advice = _advice(node, switch)
                entry.fail(
                    f"{name} is not smooth in {min(map(str, moving))}, "
                    f"so it may hold only t and parameters. {advice}"
                )


def _advice(node: sp.Expr, switch: sp.Expr) -> tuple[str, str]:
    def typed(expression: sp.Expr) -> str:
        return shorten(sp.sstr(expression, full_prec=False).replace("**", "^"))

    rounded = f"sqrt({typed(sp.Pow(switch, 2, evaluate=False))} + eps^2)"
    if node.func is sp.Abs:
        inner = typed(switch)
        return "abs", (
            "In a cost to be minimised, use a new control s with "
            f'path = ["s >= {inner}", "s >= -({inner})"], '
            f"which is exact. Elsewhere write {rounded} with a small parameter eps."
        )
    if node.func in (sp.Max, sp.Min):
        name, sign, side, sense = (
            ("max", "+", ">=", "minimised") if node.func is sp.Max else ("min", "-", "<=", "maximised")
        )
        limits = ", ".join(f'"s {side} {typed(argument)}"' for argument in node.args)
        return name, (
            f"To limit a control, give it min and max. In an objective to be {sense}, "
            f"use a new control s with path = [{limits}], which is exact. Elsewhere write "
            f"({typed(node.args[0] + node.args[1])} {sign} {rounded})/2 with a small parameter eps."
        )
    if node.func is sp.floor:
        return "mod", "Write a periodic dependence with sin and cos."
    if node.func is sp.sign:
        return "sign", f"Write tanh(({typed(switch)})/eps) with a small parameter eps."
    return "step", f"Write (1 + tanh(({typed(switch)})/eps))/2 with a small parameter eps."
