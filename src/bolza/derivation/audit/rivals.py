"""Laws that may cost less than a solution of the Hamilton-Jacobi-Bellman equation on an infinite horizon.

A solution that its own law attains is still too large if it pays to hold down a state that may grow for free.
For x' = x + u at the cost u², both 2·x² and 0 are such solutions, and the value function is 0.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np
from scipy.linalg import null_space, schur

from bolza.derivation.audit.implied import ImpliedLaw
from bolza.derivation.audit.runs import Policy, Runs, Stretch
from bolza.problem.compile import Array, Kernel, jacobian

_UNSEEN = 1e-9  # a direction whose cost is this share of the cost's terms has none


def rivals(runs: Runs, idle: Array, rest: Stretch, discount: float) -> Iterator[tuple[str, Policy]]:
    """Each with the words that name it. `rest` is the end of a run under the implied law."""
    law, controls = runs.law, runs.law.found.equations.controls
    for j, control in enumerate(controls if len(controls) > 1 else ()):
        alone = np.arange(len(controls)) == j
        yield f"its law with {control.name} = {idle[j]:g}", _partly(law, alone, idle)
    if controls:
        named = ", ".join(f"{c.name} = {level:g}" for c, level in zip(controls, idle, strict=True))
        yield f"the constant control {named}", lambda *_: idle
        if policy := _letting_grow(runs, rest.points[-1], rest.u, discount):
            yield "a linear law that lets a mode without cost grow", policy


def _partly(law: ImpliedLaw, which: Array, idle: Array) -> Policy:
    return lambda point, u: np.where(which, idle, law(point, u))


def _letting_grow(runs: Runs, point: Array, u: Array, discount: float) -> Policy | None:
    """The law of the least root of the Riccati equation about a state of rest, if V has another root.

    With A, B, Q, N and R the derivatives of f and H there, and P that of ∂V/∂x, let the columns of Z span the
    modes of A − B·R⁻¹·Nᵀ that outgrow the discount and that Q − N·R⁻¹·Nᵀ does not see. The least root is
    P − P·Z·(Zᵀ·P·Z)⁻¹·Zᵀ·P.
    """
    law, equations, n = runs.law, runs.law.found.equations, len(runs.states)
    x, costates = law.point[runs.states], ca.SX.sym("costates", n)
    f, both = law.graph([state.rate for state in equations.states]), ca.vertcat(x, law.u)
    slope = ca.gradient(law.graph([law.value]), x)
    curvature = ca.hessian(law.graph([equations.running]) + ca.dot(costates, f), both)[0]
    outputs = [jacobian(f, both), jacobian(slope, x), ca.vec(ca.substitute(curvature, costates, slope))]
    (ab,), (p,), (flat,) = Kernel([law.u, law.point], outputs)(u, point)
    h = flat.reshape(n + len(u), -1)
    if not all(np.isfinite(part).all() for part in (ab, p, h)):
        return None
    b, cross, inverse = ab[:, n:], h[:n, n:], np.linalg.pinv(h[n:, n:])
    a, q = ab[:, :n] - b @ inverse @ cross.T, h[:n, :n] - cross @ inverse @ cross.T
    form, vectors, count = schur(a, sort=lambda real, _: real > discount / 2)
    if not count:
        return None
    growing, within = vectors[:, :count], form[:count, :count] / np.linalg.norm(form[:count, :count], 2)
    seen = [q @ growing @ np.linalg.matrix_power(within, k) for k in range(count)]
    stack = np.vstack(seen) / (np.abs(h[:n, :n]).max() or 1.0)
    z = growing @ null_space(np.where(np.abs(stack) > _UNSEEN, stack, 0.0), _UNSEEN)
    if not z.size:
        return None
    least = p - p @ z @ np.linalg.pinv(z.T @ p @ z) @ z.T @ p
    gain, centre = inverse @ (b.T @ least + cross.T), point[runs.states]
    return lambda at, _: np.clip(u - gain @ (at[runs.states] - centre), *law.bounds(at))
