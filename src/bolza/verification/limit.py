"""The end of Mangasarian's proof on an infinite horizon.

With H convex, any admissible path has J − J* ≥ −w(T)·λ(T)·(x − x*)(T) up to each time T. That term must not
stay below zero, whatever x does. It does not in two cases:

    with a discount, if each state is bounded on the side to which its costate would charge it;
    in a linear-quadratic problem, if no motion that the weight does not damp is free of cost (detectability).
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bolza.problem.system import System
from bolza.problem.tail import Steady
from bolza.verification.box import Box
from bolza.verification.catch import cannot_cross_zero

_RANK = 1e-7


def holds_in_the_limit(system: System, steady: Steady, box: Box) -> bool:
    return (bool(system.discount) and _bounded(system, steady, box)) or _detectable(system, steady)


def _bounded(system: System, steady: Steady, box: Box) -> bool:
    graphs, states = system.graphs, system.graphs.equations.states
    for i in np.flatnonzero(steady.settling[: len(states)]).tolist():
        lower, upper = box.ranges[states[i].symbol]
        positive = system.initial[i] + system.datum[i] > 0 and not graphs.jumps.moves[:, i].any()
        below = np.isfinite(lower) or (positive and cannot_cross_zero(states[i]))
        if not ((below or steady.lam[i] > 0) and (np.isfinite(upper) or steady.lam[i] < 0)):
            return False
    return True


def _detectable(system: System, steady: Steady) -> bool:
    """Hautus's test, on the motions for which the cost's Hessian vanishes. It needs ∂²L/∂u² regular."""
    graphs, n, own = system.graphs, system.n, np.flatnonzero(steady.settling)
    if not graphs.quadratic or graphs.equality.any():
        return False
    # The slopes of a quadratic are affine, so their differences are its Hessian.
    steps = np.vstack([np.zeros(n + system.m), np.eye(n + system.m)])
    flows, slopes, _ = graphs.slopes(
        np.full((len(steps), 1), system.end), steps[:, :n], steps[:, n:], system.p
    )
    second, a, b = slopes[1:, 0] - slopes[0, 0], flows[0][np.ix_(own, own)], flows[0][own, n:]
    if not system.m or linalg.eigvalsh(second[n:, n:])[0] <= 0:
        return False
    free = -linalg.solve(second[n:, n:], second[n:, own])
    motion = a + b @ free - system.discount / 2 * np.eye(len(own))
    seen, whole = second[np.ix_(own, own)] + second[own, n:] @ free, np.abs(second[np.ix_(own, own)]).max()
    size = np.abs(motion).max() or 1.0
    return all(
        linalg.svdvals(np.vstack([(motion - rate * np.eye(len(own))) / size, seen / (whole or 1.0)]))[-1]
        > _RANK
        for rate in linalg.eigvals(motion)
        if rate.real > -_RANK * size
    )
