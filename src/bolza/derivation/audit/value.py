"""A claimed value function, put into the Hamilton-Jacobi-Bellman equation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import casadi as ca
import numpy as np
import sympy as sp
from scipy.optimize import minimize

from bolza.derivation.audit.findings import Judgement
from bolza.derivation.audit.laws import closed_forms
from bolza.derivation.audit.trials import Points, Trials
from bolza.derivation.pontryagin import Conditions
from bolza.problem.compile import Array, Kernel, to_casadi
from bolza.problem.equations import TIME, Variable, symbol
from bolza.problem.symbolic import evaluate, magnitude, partial, symbols_in, tidy

_CLAIM = "value function"
_NUMERICAL = 1e-7  # agreement when H is optimised numerically
_STRIDE = 40  # that is done at every so many points


def judge_value_function(
    found: Conditions, value: sp.Expr, discount: sp.Expr, trials: Trials
) -> Iterator[Judgement]:
    """∂V/∂t + opt_u H(t, x, u, ∂V/∂x) = 0, and V(T, x) equals the terminal cost.

    A V without t is taken for an infinite horizon, in current value where the cost is discounted, or for
    the cost still to come when the final time is free.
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
    slopes = {costate: partial(value, symbol(name)) for name, costate in found.costates.items()}
    residual = partial(value, TIME) + found.hamiltonian.xreplace(slopes)
    if (best := _best_controls(found)) is None:
        judgement = _numerically(found, residual, trials)
    else:
        judgement = trials.compare(
            _CLAIM, residual, sp.S.Zero, at={u: law.xreplace(slopes) for u, law in best.items()}
        )
    if judgement.status == "wrong":
        left = judgement.has
        judgement = replace(judgement, has=None, right=None, expected=None).remarking(
            "It does not solve the Hamilton-Jacobi-Bellman equation."
        )
        judgement = (
            judgement if left is None else judgement.remarking("What should be 0 there is {}.", tidy(left))
        )
    if steady and not free_end:
        judgement = judgement.remarking("It has no t, so it is taken for an infinite horizon.")
    yield judgement
    if not (
        steady or free_end or equations.boundary or any(state.final is not None for state in equations.states)
    ):
        at_end = {TIME: equations.end}
        yield trials.compare(
            f"{_CLAIM} at the final time", value.xreplace(at_end), equations.terminal.xreplace(at_end)
        )


def _best_controls(found: Conditions) -> Mapping[sp.Symbol, sp.Expr] | None:
    """Every control in terms of the costates, if there are such formulas."""
    best = {}
    for law in found.laws:
        free = all(control.lower is None and control.upper is None for control in found.equations.controls)
        forms = (
            [law.joint]
            if law.joint is not None and free and not law.saddle
            else closed_forms(law, found.sign)
        )
        if not forms or symbols_in(forms[0]) & found.gradients.keys():
            return None
        best[law.control.symbol] = forms[0]
    return best


def _numerically(found: Conditions, residual: sp.Expr, trials: Trials) -> Judgement:
    controls = found.equations.controls
    others = [atom for atom in trials.points if atom not in found.gradients]
    u, rest = ca.SX.sym("u", len(controls)), ca.SX.sym("rest", len(others))
    symbols = {c.symbol: u[j] for j, c in enumerate(controls)} | {
        atom: rest[i] for i, atom in enumerate(others)
    }
    cost = to_casadi([found.sign * residual], symbols)
    kernel = Kernel([u, rest], [cost, ca.gradient(cost, u)])

    def objective(trial: Array, point: Array) -> tuple[float, Array]:
        level, slope = kernel(trial, point)
        return (
            (float(level[0, 0]), slope[0])
            if np.isfinite(slope).all() and np.isfinite(level).all()
            else (1e100, 0 * trial)
        )

    def test(points: Points) -> tuple[Array, Array, Array]:
        limits = [
            [None] * len(points[TIME]) if b is None else evaluate([b], points)[0]
            for c in controls
            for b in (c.lower, c.upper)
        ]
        best = []
        for row, point in enumerate(np.column_stack([points[atom] for atom in others])):
            bounds = [
                (lower[row], upper[row]) for lower, upper in zip(limits[::2], limits[1::2], strict=True)
            ]
            start = [points[control.symbol][row] for control in controls]
            best.append(
                minimize(objective, start, (point,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-14).x
            )
        optimal = points | dict(zip(found.gradients, np.transpose(best), strict=True))
        level, scale = evaluate([residual, magnitude(residual)], optimal)
        return level, np.zeros_like(level), _NUMERICAL * scale

    sparse = {atom: values[::_STRIDE] for atom, values in trials.points.items()}
    return trials.judge(_CLAIM, test, symbols_in(residual) - found.gradients.keys(), sparse)
