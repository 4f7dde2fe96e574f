"""Tests of a candidate V: as a Lyapunov function of the closed loop, and as the optimal cost to go.

With V' = ∂V/∂t + ∇V·f, the Hamilton-Jacobi-Bellman equation is  min over u of (L + V') = 0.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from bolza.analysis.feedback.results import Certificate
from bolza.analysis.feedback.system import Controlled, Law
from bolza.problem.compile import Array

POINTS = 4000
HJB_POINTS = 100  # each takes a minimisation over the controls
SOLVES = 1e-6  # a relative residual; near the target, rounding in V and f is magnified this far
_ROUNDING = 1e-9
_SMALLEST = 0.01  # share of the box; nearer to the target, differences of V are mostly rounding


def certify(
    system: Controlled, law: Law, value: ca.SX, running: ca.SX, target: Array, visited: Array
) -> Certificate:
    """Test V on a box about the target that holds the `visited` points. V at the target counts as zero."""
    field = system.field
    slope = ca.gradient(value, system.x)
    drift = ca.gradient(value, field.t)
    change = drift + ca.dot(slope, system.f)
    gross = ca.fabs(drift) + ca.dot(ca.fabs(slope), ca.fabs(system.f))
    rounding = _ROUNDING * gross + 1e-14 * ca.dot(ca.fabs(slope), field.gross[system.kept])
    outputs = [value, change, rounding, running + change, ca.fabs(running) + gross]
    kernel = field.kernel([ca.vertcat(*outputs), ca.gradient(running + change, system.u)])

    points, reach, times = _sample(system, target, visited)
    controls = system.clip(law(times, points))
    at_target = system.call(kernel, times, target, controls)[0][:, 0]
    heights, changes, roundings, sums, sizes = system.call(kernel, times, points, controls)[0].T
    heights -= at_target
    # A point outside the model's own domain is no counterexample.
    defined = np.isfinite(system.linearise(times, points, controls)[0]).all(axis=1)
    low, rising = defined & ~(heights > 0), defined & ~(changes <= roundings)
    failed = np.flatnonzero(low | rising)
    nearest = failed[np.argmin(reach[failed])] if failed.size else None

    tried = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))[:HJB_POINTS]
    units = np.abs(controls[tried]).max(axis=0, initial=0.0)
    units[units == 0] = 1.0

    def least(k: int) -> float:
        def hamiltonian(v: Array) -> tuple[float, Array]:
            values, gradient = system.call(kernel, times[k], points[k], v * units)
            return values[0, 3] / sizes[k], gradient[0] * units / sizes[k]

        bounds = np.column_stack([system.lower, system.upper]) / units[:, None]
        options = {"ftol": 1e-14, "gtol": 1e-12, "maxfun": 200}
        found = minimize(
            hamiltonian, controls[k] / units, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return float(np.fmin(found.fun, sums[k] / sizes[k]))

    residuals = np.abs([least(k) for k in tried] or [np.inf])
    under_law = float(np.abs(sums[tried] / sizes[tried]).max(initial=0.0))

    def named(k: int) -> dict[str, float]:
        return dict(zip(system.states, points[k].tolist(), strict=True))

    return Certificate(
        points=int(defined.sum()),
        value=float(heights[0]) if reach[0] > 0 and (points[0] == visited[0]).all() else 0.0,
        positive=not low.any(),
        trend="rises"
        if rising.any()
        else "falls"
        if (changes < -roundings)[defined].all()
        else "does not rise",
        radius=1.0 if nearest is None else float(reach[nearest]) * bool(reach[nearest] > 2 * _SMALLEST),
        counterexample=None if nearest is None else named(nearest),
        hjb_residual=float(residuals.max()),
        hjb_worst=named(tried[np.argmax(residuals)] if tried.size else 0),
        law_residual=under_law,
        solves_hjb=bool(residuals.max() <= SOLVES),
        optimal=bool(max(residuals.max(), under_law) <= SOLVES),
    )


def _sample(system: Controlled, target: Array, visited: Array) -> tuple[Array, Array, Array]:
    """Points, the start first; the share of the box at which each lies; and a time for each."""
    field, random, n = system.field, np.random.default_rng(0), len(target)
    half = np.abs(visited - target).max(axis=0)
    half = np.where(half > 1e-6 * field.scale[system.kept], half, 0.1 * field.scale[system.kept])
    lower, upper = np.array([system.plant.bounds[name] for name in system.states]).T
    # A population under feedback that leaves zero invariant is not tested at or below zero.
    least = np.minimum(target, visited.min(axis=0))
    populations = (system.populations | field.positive) & (least >= -_ROUNDING * half)
    lower = np.where(populations, np.maximum(lower, 0.01 * np.maximum(least, 0.0)), lower)
    offsets = random.uniform(-1, 1, (POINTS, n))
    offsets[1::2] *= _SMALLEST ** random.random((POINTS // 2, 1))
    offsets[::5][random.random(offsets[::5].shape) < 0.5] = 0.0  # on the axes, where V' may only just vanish
    along = visited[:: 1 + len(visited) // 200]
    points = np.vstack([along[:1], np.clip(target + offsets * half, lower, upper), along[1:]])
    reach = np.abs((points - target) / half).max(axis=1)
    times = np.append(
        field.horizon.start, random.uniform(field.horizon.start, field.horizon.end, len(points) - 1)
    )
    away = reach >= _SMALLEST / 2
    return points[away], reach[away], times[away]
