"""The feedback law that a claimed value function implies: the control that optimises H at λ = ∂V/∂x."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
import sympy as sp
from scipy.optimize import minimize

from bolza.derivation.audit.laws import closed_forms
from bolza.derivation.pontryagin import Conditions
from bolza.problem.compile import Array, Kernel, to_casadi
from bolza.problem.equations import symbol
from bolza.problem.symbolic import magnitude, partial, symbols_in


class ImpliedLaw:
    """`value` is V in present value. `formulas` give every control, or are None where there are none.

    A point is a row with a number for each of the `atoms`: time, states, static variables and parameters.
    """

    def __init__(self, found: Conditions, value: sp.Expr, atoms: Sequence[sp.Symbol]) -> None:
        self.found, self.value = found, value
        self.atoms = [atom for atom in atoms if atom not in found.gradients and atom not in found.own]
        slopes = {costate: partial(value, symbol(name)) for name, costate in found.costates.items()}
        self.hamiltonian = found.hamiltonian.xreplace(slopes)
        best = _best_controls(found)
        self.formulas = None if best is None else {u: _plain(law.xreplace(slopes)) for u, law in best.items()}

        controls = found.equations.controls
        self.u, self.point = ca.SX.sym("u", len(controls)), ca.SX.sym("point", len(self.atoms))
        self._graphs = {c.symbol: self.u[j] for j, c in enumerate(controls)}
        self._graphs |= {atom: self.point[i] for i, atom in enumerate(self.atoms)}
        lower = self.graph([-sp.oo if c.lower is None else c.lower for c in controls])
        upper = self.graph([sp.oo if c.upper is None else c.upper for c in controls])
        self._bounds = Kernel([self.point], [lower, upper])
        if self.formulas is None:
            level, size = (
                self.graph([found.sign * self.hamiltonian]),
                self.graph([magnitude(self.hamiltonian)]),
            )
            self._kernel = Kernel([self.u, self.point], [level, ca.gradient(level, self.u), size])
        else:
            self._kernel = Kernel(
                [self.u, self.point], [self.graph([self.formulas[c.symbol] for c in controls])]
            )

    def graph(self, expressions: Sequence[sp.Expr]) -> ca.SX:
        return to_casadi(expressions, self._graphs)

    def bounds(self, point: Array) -> Array:
        """The controls' lower bounds, above their upper ones."""
        return np.vstack(self._bounds(point))

    def __call__(self, point: Array, guess: Array) -> Array:
        if self.formulas is not None:
            return self._kernel(guess, point)[0][0]
        # H and the controls may both be tiny, late in a run or near a state of rest.
        units = np.where(np.abs(guess) > 1e-150, np.abs(guess), 1.0)
        size = float(self._kernel(guess, point)[2][0, 0])
        size = size if 0 < size < np.inf else 1.0

        def objective(trial: Array) -> tuple[float, Array]:
            level, slope, _ = self._kernel(trial * units, point)
            exists = np.isfinite(slope).all() and np.isfinite(level).all()
            return (float(level[0, 0]) / size, slope[0] * units / size) if exists else (1e100, 0 * trial)

        bounds = (self.bounds(point) / units).T
        best: Array = minimize(objective, guess / units, (), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-14).x
        return best * units


def _plain(law: sp.Expr) -> sp.Expr:
    """SymPy writes a test on a V that has cases as if-then-else, which cannot be evaluated."""
    return law.replace(sp.ITE, lambda test, yes, no: (test & yes) | (~test & no))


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
