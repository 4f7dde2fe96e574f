"""The typical size of every quantity. Solvers and checks work relative to these, so units do not matter."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.constraint_scales import constraint_scales, event_scales
from bolza.problem.curve import Curve, element_times
from bolza.problem.scheme import Scheme
from bolza.problem.system import System

# A quantity that comes out as zero has no size of its own. It keeps this share of its size in the guess.
STATE_FLOOR = 1e-4
CONTROL_FLOOR = 1e-2
# A state whose travel is this share of its size gets a datum. Any less is the noise of a state at rest.
_FAR_FROM_ZERO = (1e-11, 1e-2)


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
    r: Array = field(default_factory=lambda: np.zeros(0))  # of the events' rows

    @property
    def mu(self) -> Array:
        """The size of a path multiplier that matters to the cost."""
        return self.cost / self.span / self.g

    @property
    def movable_x(self) -> Array:
        """How far each state can be varied. One that rests at zero has its size in the first guess."""
        return np.where(self.x <= self.least_x, self.least_x / STATE_FLOOR, self.x)

    @property
    def movable_u(self) -> Array:
        """The same for each control."""
        return np.where(self.u <= self.least_u, self.least_u / CONTROL_FLOOR, self.u)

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
    return np.abs(finite_or_zero(values)).max(axis=0, initial=0.0)


def with_datum(system: System, states: Array) -> System | None:
    """The system with a datum for each state that moves little beside its size; None if none does."""
    travel, size = np.ptp(states, axis=0), finite_max(states)
    far = (travel > _FAR_FROM_ZERO[0] * size) & (travel < _FAR_FROM_ZERO[1] * size)
    far[len(system.graphs.equations.states) :] = False
    if not far.any():
        return None
    first = system.first_state(states[0])
    return system.remade(datum=tuple((system.datum + first * far).tolist()))


def measure(
    system: System,
    x: Curve,
    u: Curve,
    scheme: Scheme,
    least_x: Array,
    least_u: Array,
    *,
    guessed: bool = False,
) -> Scales:
    """Scales from a trajectory. Where that is only `guessed`, the least sizes are whole ones."""
    graphs, knots = system.graphs, x.knots
    t = element_times(knots, scheme.tau).ravel()
    weights = np.outer(np.diff(knots), scheme.weights).ravel()
    states, controls = x(t), u(t)
    first, last, end = x(knots[0]), x(knots[-1]), float(knots[-1])
    size_x = np.maximum(finite_max(np.vstack([states, first, system.final])), least_x)
    if (
        system.standard and not guessed
    ):  # a choice that is always zero must be told from one that is nearly so
        idle = (size_x <= least_x) & (np.arange(system.n) >= len(graphs.equations.states))
        size_x = np.where(idle, least_x / STATE_FLOOR, size_x)
    size_u = np.maximum(finite_max(controls), least_u)
    span = end - system.start

    running_slope = graphs.slopes(t[:, None], states, controls, system.p)[1]
    terminal_slope = graphs.ends(first, last, end, system.p)[2]
    along = np.concatenate([knots[:1], t, knots[-1:]])
    path = along, np.vstack([first, states, last]), np.vstack([controls[:1], controls, controls[-1:]])
    g, psi = constraint_scales(system, *path, size_x, size_u, least_u / CONTROL_FLOOR)

    jumps = system.jumps
    sides = jumps.sides(x)
    usual_u = np.clip(10 * weights @ np.abs(controls) / span, least_u, size_u)  # a spike sets no scale
    weights = weights * system.weight(t)

    def cost_terms(shift: float) -> Array:
        _, running, _ = system.point(t, states + shift * size_x, controls + shift * usual_u)
        terminal = system.ends(first + shift * size_x, last + shift * size_x, end)[0]
        at_events = jumps.values(*(side + shift * size_x for side in sides))[1] if jumps else np.zeros(0)
        return np.concatenate([weights * running, at_events, [terminal]])

    def present(values: Array) -> Array:
        return np.maximum(np.abs(values), 1e-6 * size_x)

    moved = np.hstack([present(states), np.maximum(usual_u, np.abs(controls))])
    moved_ends = np.concatenate([present(first), present(last), [span * system.free_end]])
    first_order = weights @ finite_max((running_slope[:, 0] * moved).T) + finite_max(
        terminal_slope[0] * moved_ends
    )
    r = np.ones(len(graphs.jumps.rows))
    if jumps:
        _, cost_slopes, row_slopes = graphs.jumps.slopes(*jumps.arguments(*sides))
        first_order += finite_max((cost_slopes[:, 0, : system.n] * present(sides[0])).T).sum()
        r = event_scales(system, sides, row_slopes, size_x, g)
    terms = cost_terms(0.0)
    bent = cost_terms(1e-2) - 2 * terms + cost_terms(-1e-2)
    second_order = np.abs(bent[np.isfinite(bent)]).sum()
    # Curvature only stands in where the optimum leaves no slope, as in perfect tracking.
    cost = (
        float(max(first_order, min(second_order, 1e4 * first_order) or second_order, 1e-6 * second_order))
        or 1.0
    )
    cost = max(cost, float(np.nansum(np.abs(bent[len(t) : -1]))))  # an event's cost may rest at its own least
    # Where the costate is zero, the running cost has no slope at the optimum, yet the control changes it.
    without = weights * system.point(t, states, np.broadcast_to(system.idle_control(), controls.shape))[1]
    running = terms[: len(t)]
    cost = max(cost, 0.1 * float(np.fmin(np.abs(running - without), np.abs(running)).sum()))
    if first_order < (1e-2 if np.abs(terms).sum() < 1e-10 * second_order else 1e-3) * second_order:
        cost = 100 * second_order  # nothing varies but rounding, which no tolerance should be relative to
    return Scales(size_x, size_u, g, psi, cost, span, least_x, least_u, r)
