"""Numerical minimisation of H over the controls, which needs no closed form and no convexity."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from bolza.formulations.indirect.pointwise import solve_each
from bolza.problem.compile import Array
from bolza.problem.system import System

_REACH = 2.0  # an open side is searched this many times the control's size from where it is
_LEVELS = 13


@cache
def _trials(controls: int) -> Array:
    """Points of the unit box, with NaN for a control that keeps its value: lines, corners and a scatter."""
    lines = np.full((controls, _LEVELS, controls), np.nan)
    for j in range(controls):
        lines[j, :, j] = np.linspace(0, 1, _LEVELS)
    groups = [lines.reshape(-1, controls)]
    if controls > 1:
        generator = np.random.default_rng(0)
        corners = (
            np.array(list(product((0.0, 1.0), repeat=controls)))
            if controls <= 4
            else generator.integers(0, 2, (16, controls))
        )
        groups += [corners, generator.uniform(size=(16, controls))]
    return np.vstack(groups)


def _hamiltonian(system: System, t: Array, x: Array, lam: Array, trials: Array, slack: Array) -> Array:
    """H at trials[time, trial], or infinity where a mixed constraint is exceeded by more than `slack`."""
    times, count = trials.shape[:2]
    f, running, g = system.point(
        np.repeat(t, count), np.repeat(x, count, axis=0), trials.reshape(times * count, -1)
    )
    values = running + (f * np.repeat(lam, count, axis=0)).sum(axis=1)
    graphs = system.graphs
    allowed = (graphs.excess(g) <= slack)[:, graphs.mixed].all(axis=1) & np.isfinite(values)
    return np.where(allowed, values, np.inf).reshape(times, count)


def search(
    system: System, t: Array, x: Array, lam: Array, u: Array, size: Array, slack: Array
) -> tuple[Array, Array]:
    """The best of u and a grid of other controls at each time, and by how much it lowers H."""
    lower = np.where(np.isfinite(system.u_lower), system.u_lower, u - _REACH * size)[:, None]
    upper = np.where(np.isfinite(system.u_upper), system.u_upper, u + _REACH * size)[:, None]
    grid = lower + (upper - lower) * _trials(system.m)
    trials = np.concatenate([u[:, None], np.where(np.isnan(grid), u[:, None], grid)], axis=1)
    values = _hamiltonian(system, t, x, lam, trials, slack)
    best = np.argmin(values, axis=1)
    each = np.arange(len(t))
    return trials[each, best], np.where(np.isfinite(values[:, 0]), values[:, 0] - values[each, best], 0.0)


def minimise(system: System, t: Array, x: Array, lam: Array, u: Array, size: Array) -> Array:
    """argmin H within the controls' bounds: the grid search, then projected Newton steps that descend."""
    open_limits = np.full(len(system.graphs.constraints), np.inf)
    u = search(system, t, x, lam, u, size, open_limits)[0]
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
        u = trials[np.arange(len(t)), np.argmin(_hamiltonian(system, t, x, lam, trials, open_limits), axis=1)]
    return u
