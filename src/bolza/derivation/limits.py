"""The transversality conditions of an infinite horizon."""

from __future__ import annotations

import sympy as sp

from bolza.derivation.current_value import in_current_value
from bolza.derivation.pontryagin import Conditions
from bolza.problem.discounting import counters
from bolza.problem.equations import symbol


def limit_symbol(name: str) -> sp.Symbol:
    """The limit of a state."""
    return symbol(f"{name}(inf)")


def vanishing_in_the_limit(present: Conditions) -> dict[str, sp.Expr | None]:
    """What tends to 0, by state; None where the state's own limit is given.

    With discounting that is λ·x. Without, λ need not tend to 0 (Halkin), and it is λ·(x − x(∞)).
    """
    current = in_current_value(present)
    discounted = current is not None and present.problem.number(current.discount) > 0
    counting = counters(present.equations)

    def product(name: str, value: sp.Expr) -> sp.Expr:
        costate, x = present.costates[name], symbol(name)
        if name in counting or (discounted and value != 0):
            return costate - value
        return costate * (x if discounted else x - limit_symbol(name))

    return {x: None if value is None else product(x, value) for x, value in present.final_costates.items()}
