"""The conditions of a discounted problem in current value: μ = exp(δ·(t − start))·λ, and H likewise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from bolza.derivation.pontryagin import Conditions, ControlLaw
from bolza.problem.discounting import as_running, counters, current_value
from bolza.problem.equations import TIME, Variable
from bolza.problem.symbolic import expanded, symbols_in, tidy

_LETTERS = ("mu", "psi", "chi", "phi")


def in_current_value(present: Conditions) -> CurrentValue | None:
    """None unless the horizon is infinite or the problem is discounted."""

    def make() -> CurrentValue | None:
        if current_value(present.equations)[0] == 0 and not present.equations.endless:
            return None
        found = CurrentValue(present)
        return found if found.costates else None

    return present.problem.derive((CurrentValue, present), make)


class CurrentValue(Conditions):
    """A state that only keeps count is left out, and what it adds to the objective joins the running cost.

    Without discounting, the costates are those of the present-value conditions.
    """

    def __init__(self, present: Conditions) -> None:
        self.present = present
        self.discount, running = current_value(present.equations)
        equations = as_running(present.equations)
        idle = counters(present.equations) - {atom.name for atom in symbols_in(equations.terminal)}
        states = tuple(state for state in equations.states if state.name not in idle)
        super().__init__(replace(present.problem, reading=replace(equations, states=states, running=running)))
        self.growth = sp.exp(self.discount * (TIME - equations.start))

    def _costates(self, names: Sequence[str]) -> list[sp.Symbol]:
        present = self.present
        if self.discount == 0:
            self.own |= present.own
            return [present.costates[name] for name in names]
        written = [*present.costates.values(), *present.equalities, *(a.multiplier for a in present.arcs)]
        used = self._taken | {present.own[atom][0] for atom in written}
        # The multipliers of the path are in current value too, so they need other names.
        self._taken |= {atom.name for atom in (*present.costates.values(), *present.path)}
        return self.family(sorted(_LETTERS, key=used.__contains__), names)

    @cached_property
    def returns(self) -> dict[str, sp.Expr]:
        """∂H/∂x, by state."""
        return {state.name: self._slope(state.symbol) for state in self.equations.states}

    @cached_property
    def adjoints(self) -> dict[str, sp.Expr]:
        """μ' = δ·μ − ∂H/∂x"""
        states = self.equations.states
        return {s.name: self.discount * self.costates[s.name] + self._slope(s.symbol, -1) for s in states}

    @cached_property
    def final_costates(self) -> dict[str, sp.Expr | None]:
        return {name: self._at_end(self.present.final_costates[name]) for name in self.costates}

    @cached_property
    def final_hamiltonian(self) -> sp.Expr | None:
        return self._at_end(self.present.final_hamiltonian)

    def _at_end(self, value: sp.Expr | None) -> sp.Expr | None:
        """The current value, at the final time, of a present value."""
        end = self.equations.end
        if value is None or self.equations.endless:
            return value
        when = {} if isinstance(end, Variable) else {TIME: end}

        def grown(term: sp.Expr) -> sp.Expr:
            rest, exponent = sp.S.One, self.discount * (TIME.xreplace(when) - self.equations.start)
            for factor in sp.Mul.make_args(term):
                if factor.func is sp.exp:
                    exponent += factor.exp
                else:
                    rest *= factor
            return rest * sp.exp(expanded(exponent))

        return tidy(sp.Add(*map(grown, sp.Add.make_args(value.xreplace(when)))))

    @cached_property
    def laws(self) -> list[ControlLaw]:
        return [self._law(control) for control in self._pointwise]

    def _singular(self, u: sp.Symbol, switching: sp.Expr) -> None:
        """The singular surface and control are those of the present-value conditions."""
