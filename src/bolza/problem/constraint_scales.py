"""What the violation of each constraint is measured against.

It is the constraint's change when a variable changes by its own size. That is cut down where the constrained
quantity moves much less than so, and where the limit lies far below the greatest size of its state.
"""

from __future__ import annotations

import numpy as np

from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.graphs import MAX_CONSTRAINT_ORDER
from bolza.problem.system import System

_ROOM = 10.0  # a scale is at most this many times the travel
_STILL = 1e-8  # a share of the whole; a constraint that moves less holds throughout, and has no travel
_ROUNDING = 1e-5  # a share of the whole; IPOPT cannot meet its tolerance on a smaller scale


def constraint_scales(
    system: System, t: Array, x: Array, u: Array, size_x: Array, size_u: Array, range_u: Array
) -> tuple[Array, Array]:
    """Of g and of ψ, from samples of a trajectory that include both its ends."""
    graphs, n = system.graphs, system.n
    f_slopes, _, g_slopes = graphs.slopes(t[:, None], x, u, system.p)
    g_slopes = finite_or_zero(g_slopes[1:-1])
    psi_slopes = finite_or_zero(graphs.ends(x[0], x[-1], t[-1], system.p)[3])
    span = (t[-1] - t[0]) * system.free_end
    g = _effect(g_slopes, np.append(size_x, size_u))
    psi = _effect(psi_slopes, np.concatenate([size_x, size_x, [span]]))
    rows = np.array([not row.equality and row.kind != "control" for row in graphs.constraints], dtype=bool)
    if rows.any() or graphs.goals.any():
        f, _, values = system.point(t, x, u)
        near = _nearby(system, t, x, f, f_slopes, size_x, size_u)
        # A constraint on a control may hold throughout, so its travel is that of its variables.
        moves = np.append(
            np.where(np.isnan(system.initial), size_x, np.ptp(x, axis=0)), np.ptp(u, axis=0) + range_u
        )
        cut = _by_travel(g, np.where(graphs.mixed, _effect(g_slopes, moves), np.ptp(values, axis=0)))
        local = _locally(cut, values[1:-1], g_slopes[..., :n], x[1:-1], near[1:-1])
        g = np.where(rows, np.where(graphs.mixed, cut, local), g)
        passed = graphs.ends(x[0], x, t[:, None], system.p)[1]
        ends, near = np.append(x[[0, -1]], t[-1]), np.append(near[[0, -1]], span)
        cut = _by_travel(psi, np.ptp(passed, axis=0))
        psi = np.where(graphs.goals, _locally(cut, passed[-1:], psi_slopes, ends[None], near[None]), psi)
    return np.where(g > 0, g, 1.0), np.where(psi > 0, psi, 1.0)


def event_scales(system: System, sides: tuple[Array, Array], slopes: Array, size_x: Array, g: Array) -> Array:
    """Of the rows of r, from the states on both sides of each event and the rows' slopes in those."""
    jumps = system.jumps
    slopes, at = finite_or_zero(slopes) * jumps.applies[..., None], np.hstack(sides)
    sizes = np.where(np.arange(system.n) < len(system.graphs.equations.states), 0.0, size_x)
    whole = _effect(slopes, np.tile(size_x, 2))
    own = _locally(whole, jumps.values(*sides)[2], slopes, at, np.maximum(np.abs(at), np.tile(sizes, 2)))
    rows = zip(jumps.graphs.rows, own, strict=True)
    return np.array([g[row.constraint] if row.constraint >= 0 else size or 1.0 for row, size in rows])


def _effect(slopes: Array, sizes: Array) -> Array:
    """Of the variable and at the time that change each row most."""
    return np.asarray(np.abs(slopes * sizes).max(axis=(0, 2), initial=0.0))


def _by_travel(whole: Array, travel: Array) -> Array:
    return np.where(travel > _STILL * whole, np.clip(_ROOM * travel, _ROUNDING * whole, whole), whole)


def _nearby(
    system: System, t: Array, x: Array, f: Array, f_slopes: Array, size_x: Array, size_u: Array
) -> Array:
    """[time, state]: a state's size there, or how far it could move in a tenth of the horizon.

    A stock that is harvested in proportion to itself cannot move far once it is small. One that is fed can.
    """
    n, window = system.n, (t[-1] - t[0]) / 10
    slopes = np.nan_to_num(np.abs(f_slopes), nan=np.inf)
    driven = np.abs(f) + slopes[..., n:] @ size_u
    others, size = slopes[..., :n] * (1 - np.eye(n)), np.abs(x)
    for _ in range(min(n, MAX_CONSTRAINT_ORDER)):
        size = np.fmin(np.maximum(size, window * (driven + (others @ size[..., None])[..., 0])), size_x)
    return np.where(np.arange(n) < len(system.graphs.equations.states), size, size_x)


def _locally(whole: Array, values: Array, slopes: Array, at: Array, sizes: Array) -> Array:
    """A limit such as N <= 1 is judged at its own level, however large N is at other times.

    `values` is [time, row] and `slopes` [time, row, variable]. A limit of zero has no level of its own.
    """
    level = np.abs(values - (slopes * at[:, None]).sum(axis=2))
    local = np.maximum(level, np.abs(slopes * sizes[:, None]).max(axis=2))
    local = np.where(level > 1e-9 * np.abs(values) + 1e-20 * whole, local, np.inf).min(axis=0)
    share = np.divide(local, whole, out=np.ones_like(whole), where=whole > 0)
    return np.asarray(whole * np.minimum(share * np.maximum(share / 1e-2, 1.0) ** 2, 1.0))
