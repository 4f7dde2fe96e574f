"""A claimed value function, put into the Hamilton-Jacobi-Bellman equation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.derivation.audit.attained import Horizon, judge_attained
from bolza.derivation.audit.findings import Judgement
from bolza.derivation.audit.implied import ImpliedLaw
from bolza.derivation.audit.trials import Points, Trials
from bolza.derivation.pontryagin import Conditions
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Variable
from bolza.problem.symbolic import evaluate, magnitude, partial, symbols_in, tidy

_CLAIM = "value function"
_NUMERICAL = 1e-7  # agreement when H is optimised numerically
_STRIDE = 40  # that is done at every so many points


def judge_value_function(
    found: Conditions, value: sp.Expr, discount: sp.Expr, trials: Trials
) -> Iterator[Judgement]:
    """∂V/∂t + opt_u H(t, x, u, ∂V/∂x) = 0, V(T, x) equals the terminal cost, and V is what its law costs.

    A V without t is in current value where the cost is discounted. It is the cost still to come when the
    final time is free. Otherwise it is taken for an infinite horizon, unless it equals the terminal cost.
    """
    equations = found.equations
    if any(symbols_in(relation.expression) & found.gradients.keys() for relation in equations.path):
        yield Judgement(
            _CLAIM, "undecided", remark="H is not optimised here under path constraints on the controls."
        )
        return
    steady, free_end = TIME not in symbols_in(value), isinstance(equations.end, Variable)
    if steady:
        value = value * sp.exp(-discount * TIME) + (
            TIME * partial(equations.terminal, TIME) if free_end else 0
        )
    final = None
    if not (free_end or equations.boundary or any(state.final is not None for state in equations.states)):
        at_end = {TIME: equations.end}
        final = trials.compare(
            f"{_CLAIM} at the final time", value.xreplace(at_end), equations.terminal.xreplace(at_end)
        )
    ends = not steady or (final is not None and final.status == "holds")
    horizon: Horizon = "free" if free_end else "fixed" if ends else "infinite"

    law = ImpliedLaw(found, value, list(trials.points))
    judgement = _solves(law, trials)
    if horizon == "infinite":
        judgement = judgement.remarking("It has no t, so it is taken for an infinite horizon.")
    if judgement.status == "holds" and (steady or final is None or final.status == "holds"):
        rate = found.problem.number(discount) if steady else 0.0
        judgement = judge_attained(judgement, law, horizon, rate, trials)
    yield judgement
    if final is not None and not steady:
        yield final


def _solves(law: ImpliedLaw, trials: Trials) -> Judgement:
    residual = partial(law.value, TIME) + law.hamiltonian
    if law.formulas is None:
        judgement = _numerically(law, residual, trials)
    else:
        judgement = trials.compare(_CLAIM, residual, sp.S.Zero, at=law.formulas)
    if judgement.status != "wrong":
        return judgement
    left = judgement.has
    judgement = replace(judgement, has=None, right=None, expected=None).remarking(
        "It does not solve the Hamilton-Jacobi-Bellman equation."
    )
    return judgement if left is None else judgement.remarking("What should be 0 there is {}.", tidy(left))


def _numerically(law: ImpliedLaw, residual: sp.Expr, trials: Trials) -> Judgement:
    controls = [control.symbol for control in law.found.equations.controls]

    def test(points: Points) -> tuple[Array, Array, Array]:
        rows, guesses = (np.column_stack([points[atom] for atom in atoms]) for atoms in (law.atoms, controls))
        best = list(map(law, rows, guesses))
        optimal = points | dict(zip(controls, np.transpose(best), strict=True))
        level, scale = evaluate([residual, magnitude(residual)], optimal)
        return level, np.zeros_like(level), _NUMERICAL * scale

    sparse = {atom: values[::_STRIDE] for atom, values in trials.points.items()}
    return trials.judge(_CLAIM, test, symbols_in(residual) - {*controls}, sparse)
