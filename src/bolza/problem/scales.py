"""The typical size of every quantity. Solvers and checks work relative to these, so units do not matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bolza.problem.compile import Array
from bolza.problem.curve import Curve, element_times
from bolza.problem.scheme import Scheme
from bolza.problem.system import MAX_CONSTRAINT_ORDER, System

# A quantity that comes out as zero has no size of its own. It keeps this share of its size in the guess.
STATE_FLOOR = 1e-4
CONTROL_FLOOR = 1e-2
# A state whose travel is this share of its size gets a datum. Any less is the noise of a state at rest.
_FAR_FROM_ZERO = (1e-11, 1e-2)
_ROOM = 10.0  # a constraint's scale is at most this many times its travel


@dataclass(frozen=True, eq=False)
class Scales:
    x: Array
    u: Array
    g: Array
    psi: Array
    cost: float
    span: float
    least_x: Array
    least_u: Array

    @property
    def mu(self) -> Array:
        """The size of a path multiplier that matters to the cost."""
        return self.cost / self.span / self.g

    def costate(self, lam: Array) -> Array:
        """The size of each costate, from samples along the last axis."""
        return np.maximum(np.abs(lam).reshape(-1, len(self.x)).max(axis=0), 1e-3 * self.cost / self.x)

    def local(self, x: Array, lam: Array) -> Array:
        """The state's size at each time, reduced to cost/|λ| where a small state weighs on the cost.

        The first few cases of an epidemic are such a state: an error that is small beside the peak is not.
        """
        with np.errstate(divide="ignore"):
            return np.minimum(
                np.maximum(self.cost / np.abs(lam), np.maximum(np.abs(x), 1e-20 * self.x)), self.x
            )

    def objective(self, value: float) -> float:
        """What an error in the objective is relative to: its value, unless that is nearly zero."""
        return max(abs(value), 1e-2 * self.cost)

    def differs(self, other: Scales) -> float:
        """The greatest factor between two sets of scales."""
        mine, theirs = (np.concatenate([s.x, s.u, s.psi, [s.cost, s.span]]) for s in (self, other))
        return float(np.exp(np.abs(np.log(mine / theirs)).max()))


def beyond_rounding(difference: Array, terms: Array) -> Array:
    """The part of a difference that rounding in terms of this size cannot explain, and a finer mesh cures."""
    return np.maximum(np.abs(difference) - 100 * np.finfo(float).eps * terms, 0.0)


def finite_max(values: Array) -> Array:
    """The greatest finite magnitude along the first axis, or zero."""
    return np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=0, initial=0.0)


def with_datum(system: System, states: Array) -> System | None:
    """The system with a datum for each state that moves little beside its size; None if none does."""
    travel, size = np.ptp(states, axis=0), finite_max(states)
    far = (travel > _FAR_FROM_ZERO[0] * size) & (travel < _FAR_FROM_ZERO[1] * size)
    if not far.any():
        return None
    first = np.where(np.isnan(system.initial), states[0], system.initial)
    return System(system.problem, datum=tuple((system.datum + first * far).tolist()))


def _nearby(system: System, t: Array, x: Array, u: Array, size_x: Array, size_u: Array) -> Array:
    """[time, state]: a state's size there, or how far it could move in a tenth of the horizon.

    A stock that is harvested in proportion to itself cannot move far once it is small. One that is fed can.
    """
    n, window = system.n, (t[-1] - t[0]) / 10
    slopes = np.nan_to_num(np.abs(system.graphs.slopes(t[:, None], x, u, system.p)[0]), nan=np.inf)
    driven = np.abs(system.point(t, x, u)[0]) + slopes[..., n:] @ size_u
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
    return np.asarray(np.where(local < 1e-2 * whole, local, whole))


def measure(system: System, x: Curve, u: Curve, scheme: Scheme, least_x: Array, least_u: Array) -> Scales:
    """Scales from a trajectory.

    A constraint's is its change when a variable changes by its own scale. That is cut down where the
    constrained quantity moves much less, and where the limit lies far below the state's greatest size.
    """
    graphs, knots = system.graphs, x.knots
    t = element_times(knots, scheme.tau).ravel()
    weights = np.outer(np.diff(knots), scheme.weights).ravel()
    states, controls = x(t), u(t)
    first, last, end = x(knots[0]), x(knots[-1]), float(knots[-1])
    size_x = np.maximum(finite_max(np.vstack([states, first, system.final])), least_x)
    size_u = np.maximum(finite_max(controls), least_u)
    span = end - system.start
    sizes, end_sizes = np.append(size_x, size_u), np.concatenate([size_x, size_x, [span * system.free_end]])

    _, running_slope, g_slope = graphs.slopes(t[:, None], states, controls, system.p)
    _, _, terminal_slope, psi_slope = graphs.ends(first, last, end, system.p)
    g = finite_max(finite_max(g_slope * sizes).T)
    psi = finite_max((psi_slope[0] * end_sizes).T)
    pure, goals = ~graphs.mixed & ~graphs.equality, [not c.given for c in graphs.conditions]
    if pure.any() or any(goals):
        along = np.concatenate([knots[:1], t, knots[-1:]])
        path, applied = (
            np.vstack([first, states, last]),
            controls[np.clip(np.arange(-1, len(t) + 1), 0, len(t) - 1)],
        )
        near = _nearby(system, along, path, applied, size_x, size_u)
        values = system.point(along, path, applied)[2]
        travel = np.ptp(values, axis=0)
        moved_g = np.where(travel > 1e-7 * g, np.clip(_ROOM * travel, 1e-4 * g, g), g)
        g = np.where(pure, _locally(moved_g, values[1:-1], g_slope[..., : system.n], states, near[1:-1]), g)
        at, near_ends = np.append([first, last], end), np.append(near[[0, -1]], end_sizes[-1])
        psi = np.where(
            goals,
            _locally(psi, system.ends(first, last, end)[1][None], psi_slope, at[None], near_ends[None]),
            psi,
        )

    usual_u = np.clip(10 * weights @ np.abs(controls) / span, least_u, size_u)  # a spike sets no scale

    def cost_terms(shift: float) -> Array:
        _, running, _ = system.point(t, states + shift * size_x, controls + shift * usual_u)
        return np.append(
            weights * running, system.ends(first + shift * size_x, last + shift * size_x, end)[0]
        )

    def present(values: Array) -> Array:
        return np.maximum(np.abs(values), 1e-6 * size_x)

    moved = np.hstack([present(states), np.maximum(usual_u, np.abs(controls))])
    moved_ends = np.concatenate([present(first), present(last), end_sizes[-1:]])
    first_order = weights @ finite_max((running_slope[:, 0] * moved).T) + finite_max(
        terminal_slope[0] * moved_ends
    )
    terms = cost_terms(0.0)
    bent = cost_terms(1e-2) - 2 * terms + cost_terms(-1e-2)
    second_order = np.abs(bent[np.isfinite(bent)]).sum()
    # Curvature only stands in where the optimum leaves no slope, as in perfect tracking.
    cost = (
        float(max(first_order, min(second_order, 1e4 * first_order) or second_order, 1e-6 * second_order))
        or 1.0
    )
    # Where the costate is zero, the running cost has no slope at the optimum, yet the control changes it.
    idle = weights * system.point(t, states, np.broadcast_to(system.idle_control(), controls.shape))[1]
    cost = max(cost, 0.1 * float(np.fmin(np.abs(terms[:-1] - idle), np.abs(terms[:-1])).sum()))
    if np.abs(terms).sum() < 1e-10 * second_order and first_order < 1e-2 * second_order:
        cost = 100 * second_order  # nothing is left but rounding, which no tolerance should be relative to
    return Scales(
        size_x, size_u, np.where(g > 0, g, 1.0), np.where(psi > 0, psi, 1.0), cost, span, least_x, least_u
    )
