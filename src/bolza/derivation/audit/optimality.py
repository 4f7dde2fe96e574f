"""Claims about the Hamiltonian, the adjoint equations and transversality."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import sympy as sp

from bolza.derivation.audit.claims import Claims
from bolza.derivation.audit.convention import Convention
from bolza.derivation.audit.findings import Judgement
from bolza.derivation.audit.trials import Trials
from bolza.derivation.pontryagin import Conditions
from bolza.problem.equations import TIME, Variable, initial_symbol, symbol
from bolza.problem.symbolic import is_zero, partial, symbols_in, tidy


class Optimality:
    def __init__(
        self, conditions: Conditions, claims: Claims, trials: Trials, convention: Convention
    ) -> None:
        self.found, self.equations = conditions, conditions.equations
        self.claims, self.trials = claims, trials
        self.convention, self.weight = convention, convention.weight
        self.side = -1 if convention.subtracted else 1  # of the costate terms in H
        self.costates = list(conditions.costates.values())
        self.weighted = functools.partial(convention.weighted, conditions)
        others = dict.fromkeys(self.costates, sp.S.Zero)
        self.running = conditions.hamiltonian.xreplace(others | dict(convention.known)) + convention.offset
        # Constraints count as active where the claims use their multipliers.
        active = {mu: r for mu, r in conditions.path.items() if mu in claims.mentioned and not r.equality}
        self.active = conditions.adjoined(active)

    def judgements(self) -> Iterator[Judgement]:
        claims, compare = self.claims, self.trials.compare
        if claims.running is not None:
            yield compare("running cost", claims.running, self.running)
        if claims.hamiltonian is not None:
            yield self.hamiltonian(claims.hamiltonian)
        yield from (self.adjoint(name, claimed) for name, claimed in claims.adjoints.items())
        yield from self.transversality()

    def hamiltonian(self, claimed: sp.Expr) -> Judgement:
        adjoined = symbols_in(claimed) & self.found.path.keys()
        whole = self.found.augmented + self.active if adjoined else self.found.hamiltonian
        expected = self.convention.hamiltonian(self.found, whole + self.convention.offset)
        judgement = self.trials.compare("Hamiltonian", claimed, expected)
        if judgement.status == "wrong" and all(
            is_zero(partial(claimed - expected, p)) for p in self.costates
        ):
            cost = tidy(claimed.xreplace(dict.fromkeys(self.found.own, sp.S.Zero)) / self.weight * self.side)
            remark = "This Hamiltonian belongs to the running cost {}, but the model's is {}."
            return judgement.remarking(remark, cost, self.running)
        return judgement

    def adjoint(self, name: str, claimed: sp.Expr) -> Judgement:
        x, growth = symbol(name), self.convention.discount * self.found.costates[name]
        expected = self.weighted(self.found.adjoints[name] - partial(sp.S(self.active), x)) + growth
        judgement = self.trials.compare(f"adjoint equation of {name}", claimed, expected)
        if judgement.status != "wrong":
            return judgement
        if is_zero(claimed + expected):
            rule = "minus ∂H/∂{}" if self.side > 0 else "∂H/∂{}, for this H"
            return judgement.remarking(f"The whole sign is wrong: the rate of a costate is {rule}.", x)
        if self.claims.hamiltonian is not None and is_zero(
            claimed - growth + self.side * partial(self.claims.hamiltonian, x)
        ):
            return judgement.remarking("It does follow from the claimed Hamiltonian.")
        return judgement

    def transversality(self) -> Iterator[Judgement]:
        found, end = self.found, self.equations.end
        given = {s.symbol: s.final for s in self.equations.states if s.final is not None}
        given |= {initial_symbol(s.name): s.initial for s in self.equations.states if s.initial is not None}
        at = given if isinstance(end, Variable) else given | {TIME: end}
        for side, claims, values in (
            ("final", self.claims.final, found.final_costates),
            ("initial", self.claims.initial, found.initial_costates),
        ):
            for name, claimed in claims.items():
                claim, value = f"{side} costate of {name}", values.get(name)
                expected = None if value is None else self.weighted(value)
                if claimed is None or expected is None:
                    yield _freedom(claim, side, name, claimed is None, expected)
                    continue
                if side == "initial":  # people write x for x(0) here
                    claimed = (
                        claimed.xreplace({symbol(name): initial_symbol(name)})
                        if symbol(name) not in symbols_in(expected)
                        else claimed
                    )
                slack = {
                    nu: sp.S.Zero
                    for nu, relation in found.boundary.items()
                    if not relation.equality and nu in symbols_in(expected) - self.claims.mentioned
                }
                expected = expected.xreplace(slack)
                judgement = self.trials.compare(claim, claimed.xreplace(at), expected.xreplace(at))
                for nu in slack:
                    judgement = judgement.remarking(
                        "This is for a solution with {} < 0; on that limit there is a multiplier too.",
                        found.boundary[nu].expression,
                    )
                slope = (claimed - expected).xreplace(at)
                if (
                    judgement.status == "wrong"
                    and side == "final"
                    and symbols_in(slope) <= self.trials.values.keys()
                ):
                    missing = (slope * symbol(name) / self.weight).xreplace(at)
                    judgement = judgement.remarking(
                        "It would hold if the terminal cost had the further term {}.", missing
                    )
                yield judgement
        if (claimed := self.claims.final_hamiltonian) is not None:
            if found.final_hamiltonian is None:
                yield Judgement(
                    "final Hamiltonian", "wrong", remark="The final time is fixed, so nothing fixes H there."
                )
            else:
                yield self.trials.compare(
                    "final Hamiltonian",
                    claimed.xreplace(at),
                    self.convention.hamiltonian(
                        found, found.final_hamiltonian + self.convention.offset
                    ).xreplace(at),
                )


def _freedom(claim: str, side: str, name: str, claimed_free: bool, expected: sp.Expr | None) -> Judgement:
    """The judgement where either the claim or the model leaves a costate free."""
    if claimed_free and expected is None:
        return Judgement(claim, "holds")
    fact = "is given, so its costate is free there" if expected is None else "is free, so its costate is not"
    return Judgement(claim, "wrong", expected=expected).remarking(
        f"The {side} value of {{}} {fact}.", symbol(name)
    )
