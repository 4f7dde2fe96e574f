"""What a control that is not an extremal's may be losing: ∫ H(u) − min H dt, with its own costate.

That is the cost's first-order gain from changing the control at every time. Part of it may be only the
error of the costate, which is linear in the change v − u. What remains in Weierstrass's function

    E = H(v) − H(u) − H_u·(v − u)

does not depend on how well u is stationary: where E is negative, a brief change of the control does better.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bolza.problem.hamiltonian import lowest_anywhere
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.worst import Worst

WEIERSTRASS = "weierstrass condition"


@dataclass(frozen=True)
class Loss:
    estimate: float  # in the objective's units, with the mesh's error
    certain: Worst  # the part that lies in E, relative to the objective
    inflated: bool = False  # a state constraint is active, beside which the direct costate is rough


def loss(system: System, direct: Solution) -> Loss:
    graphs, scales, n = system.graphs, direct.scales, system.n
    of_mesh = (direct.error if np.isfinite(direct.error) else 0.0) * scales.objective(direct.objective)
    if not system.m:
        return Loss(of_mesh, Worst(0.0))
    t, x, u, lam, mu = direct.sample(direct.scheme.tau, system.nudge(direct.end))
    u, weights = np.clip(u, system.u_lower, system.u_upper), direct.weights * system.weight(t)
    best, gain = lowest_anywhere(system, t, x, lam, u, scales)
    f_slopes, running_slopes, _ = graphs.slopes(t[:, None], x, u, system.p)
    linear = ((running_slopes[:, 0, n:] + (lam[:, None] @ f_slopes[..., n:])[:, 0]) * (best - u)).sum(axis=1)
    certain = weights * np.nan_to_num(np.clip(gain + linear, 0.0, gain))
    k = int(certain.argmax())
    changed = zip(graphs.equations.controls, best[k], u[k], strict=True)
    better = ", ".join(f"{control.name} = {new:.4g}" for control, new, old in changed if new != old)
    where = f"{better} gives a better H at t = {t[k]:.4g}" * bool(certain[k])
    pressed = bool((mu > 1e-3 * scales.mu)[:, ~graphs.mixed].any())
    sure = Worst(certain.sum() / scales.objective(direct.objective), where)
    return Loss(float(weights @ gain) + of_mesh, sure, pressed)
