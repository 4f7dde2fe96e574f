"""The ways in which books and papers scale their costates."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from bolza.derivation.pontryagin import Conditions
from bolza.problem.equations import TIME, Equations, Variable
from bolza.problem.symbolic import expanded, is_zero, partial, symbols_in


@dataclass(frozen=True)
class Convention:
    """The user's costates and Hamiltonian are bolza's times sign·exp(discount·t).

    Their Hamiltonian may have a further constant, the `offset`, since c·T at the end is also ∫ c dt.
    With a `subtracted` costate term it is L - λ·f, which has the sign opposite to its costates'.
    It may have the `known` values in place of costates that never change, as that of a cost state.
    """

    sign: int = 1
    discount: sp.Expr = sp.S.Zero
    multiplier_sign: int = 1  # books differ on this one independently
    offset: sp.Expr = sp.S.Zero
    known: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    subtracted: bool = False

    @property
    def weight(self) -> sp.Expr:
        return self.sign * sp.exp(self.discount * TIME)

    def unweighted(self, found: Conditions, expression: sp.Expr) -> sp.Expr:
        """A quantity such as a control, in the user's costates and multipliers."""
        theirs = {atom: self.multiplier_sign * atom / self.weight for atom in (*found.path, *found.boundary)}
        theirs |= {atom: atom / self.weight for atom in found.costates.values()}
        return expression.xreplace(theirs | dict(self.known))

    def weighted(self, found: Conditions, expression: sp.Expr) -> sp.Expr:
        """A quantity that scales with the costates, in the user's convention."""
        terms = sp.Add.make_args(self.unweighted(found, expression))
        weighted = sp.Add(*(self.weight * term for term in terms))
        return expanded(weighted) if self.discount != 0 and weighted.has(sp.exp) else weighted

    def hamiltonian(self, found: Conditions, expression: sp.Expr) -> sp.Expr:
        """H, or a derivative of it, in the user's convention."""
        weighted = self.weighted(found, expression)
        return -weighted if self.subtracted else weighted


def constant_costates(found: Conditions, parameters: frozenset[sp.Symbol]) -> dict[str, sp.Expr]:
    """By state, the costates that keep the final value which the terminal cost gives them."""
    touched = {name for event in found.events for name in event.touched}
    return {
        name: value
        for name, value in found.final_costates.items()
        if value is not None
        and name not in touched
        and found.adjoints[name] == 0
        and symbols_in(value) <= parameters
    }


def offsets(equations: Equations, parameters: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """0, and what H gains when a price on the free final time moves into the running cost or out of it."""
    if not isinstance(equations.end, Variable):
        return [sp.S.Zero]
    steady = sp.Add(*(term for term in sp.Add.make_args(equations.running) if symbols_in(term) <= parameters))
    prices = (sp.S.Zero, partial(equations.terminal, TIME), -steady)
    return list(dict.fromkeys(price for price in prices if symbols_in(price) <= parameters))


def discount_rate(running: sp.Expr, parameters: frozenset[sp.Symbol]) -> sp.Expr:
    """δ, where the running cost has a factor exp(-δ·t); otherwise 0."""
    for exponential in sorted(running.atoms(sp.exp), key=sp.default_sort_key):
        rate = -partial(exponential.exp, TIME)
        if rate != 0 and symbols_in(rate) <= parameters and is_zero(partial(running, TIME) + rate * running):
            return rate
    return sp.S.Zero
