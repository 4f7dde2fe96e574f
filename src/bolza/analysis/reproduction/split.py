"""Which terms of the infected states' rates are new cases. All others are transfers.

The threshold R₀ = 1 is the same for every valid split, but the value is not. These rules give the usual one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from bolza.analysis.reproduction.terms import Flows, Term
from bolza.problem.symbolic import symbols_in


def splits(flows: Flows, infected: Sequence[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """The new cases of each state: the usual choice, and then ones that count more as new.

    The later ones serve where a population breeds with no susceptibles, as a stage-structured invader does.
    """
    rules = _Rules(flows, infected)
    for counted in (rules.is_new, rules.is_born, lambda term, _: term.gain):
        yield {x: rules.added([term for term in rules.terms[x] if counted(term, x)], x) for x in infected}


class _Rules:
    def __init__(self, flows: Flows, infected: Sequence[sp.Symbol]) -> None:
        self.flows, self.infected = flows, set(infected)
        self.others = flows.moving - self.infected
        self.rates = dict(zip(flows.field.symbols, flows.field.rates, strict=True))
        self.terms = {x: self._terms(x) for x in infected}
        # The parameters of births: of gains of the uninfected that nobody infected or uninfected loses.
        self.births = frozenset().union(
            *(
                term.parameters
                for x in flows.field.symbols
                for term in flows.of[x]
                if x in self.others and term.gain and not symbols_in(term.shape) & self.infected
                if not any(flows.sources(term, x))
            )
        )

    def _terms(self, x: sp.Symbol) -> list[Term]:
        """β·I·(N − I) stays whole beside a loss. Logistic growth alone holds its own deaths."""
        whole = self.flows.terms(self.rates[x], self.infected)
        lost = any(not term.gain and not term.room and self._is_linear(term) for term in whole)
        return whole if lost else self.flows.of[x]

    def _is_linear(self, term: Term) -> bool:
        """Whether it matters while the infected are rare, as a product of two of them does not."""
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(term.shape))
        return bool(sum(power for base, power in powers if base in self.infected and power.is_Number) <= 1)

    def is_contact(self, term: Term, x: sp.Symbol) -> bool:
        """A gain that needs susceptibles or prey, or a loss that only lessens one, as in βSI − uβSI."""
        if not term.gain:
            same = [own for own in self.terms[x] if own.shape == term.shape]
            gains = [own for own in same if own.gain and own.parameters <= term.parameters]
            return sum(own.value for own in same) >= 0 and any(self.is_contact(own, x) for own in gains)
        sources = set(self.flows.sources(term, x))
        if sources & self.others or term.room:
            return True
        if sources:
            return False
        lessened = any(not own.gain and own.shape == term.shape * x for own in self.terms[x])  # βJ − βJI
        return bool(symbols_in(term.shape) & self.others) or (lessened and term.shape != x)

    def is_new(self, term: Term, x: sp.Symbol) -> bool:
        """Contacts and births. Shedding into a reservoir is neither, nor is growth within a latent state."""
        if self.is_contact(term, x):
            return True
        if not term.gain:
            return False
        lost_by_others = any(
            own.expression == -term.expression
            for y in self.others & self.flows.of.keys()
            for own in self.flows.of[y]
        )
        if lost_by_others:  # offspring that would else be uninfected
            return True
        born = not any(self.flows.sources(term, x)) and bool(term.parameters & self.births)
        return born or len(self.infected) == 1

    def is_born(self, term: Term, x: sp.Symbol) -> bool:
        return self.is_new(term, x) or (term.gain and not any(self.flows.sources(term, x)))

    def added(self, chosen: Sequence[Term], x: sp.Symbol) -> sp.Expr:
        """Their sum, in the user's own products wherever all of a product is among them."""
        rest, whole = list(chosen), []
        for stated in sp.Add.make_args(self.rates[x]):
            parts = self.flows.terms(stated, self.infected)
            if all(part in rest for part in parts):
                whole.append(stated)
                rest = [term for term in rest if term not in parts]
        return sp.Add(*whole, *(term.expression for term in rest))


def transfers(flows: Flows, x: sp.Symbol, new: sp.Expr) -> sp.Expr:
    """What leaves a state, less what enters it other than as new cases."""
    rate = flows.field.rates[flows.field.symbols.index(x)]
    spread = sp.Add(*(t.expression for t in flows.terms(new)), *(-t.expression for t in flows.of[x]))
    return min(new - rate, spread, key=sp.count_ops)
