"""Numerical minimisation of H over the controls, for the forward-backward sweep."""

from __future__ import annotations

import numpy as np

from bolza.formulations.indirect.pointwise import solve_each
from bolza.problem.compile import Array
from bolza.problem.hamiltonian import hamiltonian_at, lowest_on_grid
from bolza.problem.system import System


def minimise(system: System, t: Array, x: Array, lam: Array, u: Array, size: Array) -> Array:
    """argmin H within the controls' bounds: the grid search, then projected Newton steps that descend."""
    open_limits = np.full(len(system.graphs.constraints), np.inf)
    u = lowest_on_grid(system, t, x, lam, u, size, open_limits)[0]
    lengths = np.array([1.0, 0.5, 0.1, 0.01, 0.0])[:, None]
    for _ in range(30):
        gradient, second = system.graphs.hamiltonian(
            t[:, None], x, u, lam, np.zeros(len(open_limits)), system.p
        )[-2:]
        blocked = ((u <= system.u_lower) & (gradient > 0)) | ((u >= system.u_upper) & (gradient < 0))
        free = ~blocked & (np.diagonal(second, axis1=1, axis2=2) > 0)
        matrix = np.where(free[:, :, None] & free[:, None, :], second, np.eye(system.m))
        step = np.nan_to_num(solve_each(matrix, np.where(free, gradient, 0.0)[..., None])[..., 0])
        if (np.abs(step) <= 1e-6 * size).all():  # too short for values of H to rank, and safe without
            return np.clip(u - step, system.u_lower, system.u_upper)
        trials = np.clip(u[:, None] - lengths * step[:, None], system.u_lower, system.u_upper)
        u = trials[
            np.arange(len(t)), np.argmin(hamiltonian_at(system, t, x, lam, trials, open_limits), axis=1)
        ]
    return u
