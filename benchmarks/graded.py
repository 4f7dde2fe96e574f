"""Collocation on any mesh, in plain CasADi, for reference values.

The states have four Radau points in an element. Each control is a parabola there, with its bounds on the
Bernstein coefficients. So it keeps them throughout, and has too little freedom to exploit the scheme.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.statement import Statement

DEGREE = 4
_TAU: Any = np.append(0.0, ca.collocation_points(DEGREE, "radau"))
_POWERS = np.linalg.inv(
    np.vander(_TAU, increasing=True)
)  # from values at _TAU to a polynomial's coefficients
_MIDDLES = np.array([0.0, 0.5, 1.0])  # where each Bernstein coefficient has most weight
_WEIGHT = 1e4  # of the objective, so that the last barrier leaves under 1e-14 of it for each active bound
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-10,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "nlp_scaling_max_gradient": 1e6,
    "max_iter": 300,
}
_WARM = {"mu_init": 1e-4, "bound_push": 1e-7, "bound_frac": 1e-7}


def _bernstein(tau: Any) -> Any:
    return np.array([(1 - tau) ** 2, 2 * tau * (1 - tau), tau**2])


@dataclass(frozen=True)
class Solution:
    objective: float
    mesh: Any  # the knots, as fractions of the horizon
    states: Any  # by state, element and point of _TAU
    controls: Any  # by control, element and Bernstein coefficient
    end: float

    def _within(self, mesh: Any, tau: Any) -> tuple[Any, Any]:
        """For each element of a refinement, its element here and the places of its points `tau` in that."""
        k = np.searchsorted(self.mesh, (mesh[:-1] + mesh[1:]) / 2) - 1
        points = mesh[:-1, None] + np.diff(mesh)[:, None] * tau
        return k, (points - self.mesh[k, None]) / np.diff(self.mesh)[k, None]

    def refined(self, mesh: Any) -> tuple[Any, Any]:
        """The same states and controls on a mesh that has all these knots."""
        k, places = self._within(mesh, _TAU)
        powers = places[..., None] ** np.arange(DEGREE + 1)
        states = np.einsum("ikp,kjp->ikj", self.states[:, k] @ _POWERS.T, powers)
        k, places = self._within(mesh, _MIDDLES)
        values = np.einsum("ikp,pkj->ikj", self.controls[:, k], _bernstein(places))
        return states, values @ np.linalg.inv(_bernstein(_MIDDLES))

    def roughness(self) -> Any:
        """For each element, the greatest effect on a state, over its width, of a jump at one of its knots in
        the first three derivatives. It is large where a control jumps or meets a constraint.
        """
        widths, found = np.diff(self.mesh), 0.0
        polynomials = np.moveaxis(self.states @ _POWERS.T, 2, 0)
        for order in (1, 2, 3):
            polynomials = np.polynomial.polynomial.polyder(polynomials) / order
            first, last = polynomials[0] / widths**order, polynomials.sum(axis=0) / widths**order
            jumps = np.pad(np.abs(first[:, 1:] - last[:, :-1]).max(axis=0), 1)
            found = np.maximum(found, np.maximum(jumps[:-1], jumps[1:]) * widths**order)
        return found


def _element(problem: Statement) -> ca.Function:
    """An element's defects, path constraints and running cost."""
    n = len(problem.states)
    x, u = ca.SX.sym("x", n, DEGREE + 1), ca.SX.sym("u", len(problem.controls), 3)
    start, width = ca.SX.sym("start"), ca.SX.sym("width")
    slopes, _, weights = ca.collocation_coeff(_TAU[1:].tolist())
    texts = [*problem.rates, problem.running or "0", *problem.path]
    defects, path, cost = [], [], 0
    for j, tau in enumerate(_TAU.tolist()):
        controls = ca.vertsplit(u @ ca.DM(_bernstein(tau)))
        values = problem.evaluate(texts, ca, start + tau * width, ca.vertsplit(x[:, j]), controls)
        path += [value for value in values[n + 1 :] if j or ca.depends_on(value, ca.vec(u))]
        if j:
            defects.append(x @ slopes[:, j - 1] - width * ca.vertcat(*values[:n]))
            cost += width * weights[j - 1] * values[n]
    inputs = [x[:, 0], x[:, 1:], u, start, width]
    return ca.Function("element", inputs, [ca.vertcat(*defects), ca.vertcat(*path), cost])


def solve(problem: Statement, mesh: Any, coarser: Solution | None = None) -> Solution:
    """Raises RuntimeError if IPOPT fails."""
    count, opti = len(mesh) - 1, ca.Opti()
    x = opti.variable(len(problem.states), count * DEGREE + 1)
    u, end = opti.variable(len(problem.controls), count * 3), opti.variable()
    if coarser:
        states, controls = coarser.refined(mesh)
    else:
        points = mesh[:-1, None] + np.diff(mesh)[:, None] * _TAU
        states = np.array([v.line(points) for v in problem.states])
        controls = np.array([np.full((count, 3), v.guess) for v in problem.controls])
    opti.set_initial(x, np.hstack([states[:, 0, :1], states[:, :, 1:].reshape(len(states), -1)]))
    opti.set_initial(u, controls.reshape(len(controls), -1))
    opti.set_initial(end, coarser.end if coarser else problem.end.guess)
    opti.subject_to(opti.bounded(problem.end.lower, end, problem.end.upper))
    for rows, variables in ((x, problem.states), (u, problem.controls)):
        for i, v in enumerate(variables):
            lower, upper = np.full((2, rows.shape[1]), [[v.lower], [v.upper]])
            for place, value in ((0, v.initial), (-1, v.final)):
                if value is not None:
                    lower[place] = upper[place] = value
            opti.subject_to(opti.bounded(lower, rows[i, :].T, upper))

    starts, widths = (end * ca.DM(values).T for values in (mesh[:-1], np.diff(mesh)))
    defects, path, costs = _element(problem).map(count)(x[:, :-1:DEGREE], x[:, 1:], u, starts, widths)
    opti.subject_to(ca.vec(defects) == 0)
    if problem.path:
        opti.subject_to(ca.vec(path) <= 0)
    last, first = ca.vertsplit(x[:, -1]), ca.vertsplit(x[:, 0])
    terminal, *goals = problem.evaluate([problem.terminal, *problem.final], ca, end, last, first=first)
    for goal, exact in zip(goals, problem.exact, strict=True):
        opti.subject_to(goal == 0 if exact else goal <= 0)
    objective = problem.unit * (terminal + ca.sum2(costs))
    opti.minimize(problem.sign * objective * (_WEIGHT / abs(coarser.objective) if coarser else 1))
    settings = {"detect_simple_bounds": True, "print_time": False, "show_eval_warnings": False}
    opti.solver("ipopt", settings, _IPOPT | (_WARM if coarser else {}))
    found = opti.solve()
    columns = DEGREE * np.arange(count)[:, None] + np.arange(DEGREE + 1)
    return Solution(
        float(found.value(objective)),
        mesh,
        np.atleast_2d(found.value(x))[:, columns],
        found.value(u).reshape(-1, count, 3),
        float(found.value(end)),
    )
