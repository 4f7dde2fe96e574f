"""Reading the switching structure from a solution on a mesh that knows nothing of it."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from bolza.formulations.traits import holds_by_itself
from bolza.problem.compile import Array
from bolza.problem.solution import Solution
from bolza.problem.structure import Structure, runs
from bolza.problem.system import System

# A switch leaves one or two elements between the bounds; a longer stretch is taken for an arc.
SWITCH_ELEMENTS = 2
# A touch point shows as a short contact, since the exploring solve widens state constraints.
TOUCH_ELEMENTS = 3
_LEAP = 0.3  # of a control's travel
SIMULTANEOUS = 1e-7  # of the horizon
_PEAK_SAMPLES = 17  # of each element
_NEAR_PEAK = 1e-3  # of a constraint's scale: a peak further from its limit gets no junction
_LEVEL = 1e-10  # the same: a peak that rises less above the events beside it is held by them

_LOWER, _FREE, _UPPER, _HELD = -1, 0, 1, 2


def curvature(system: System, solution: Solution) -> Array:
    """∂²H/∂u_j² at the collocation points."""
    t, x, u, lam, mu = solution.sample(solution.scheme.tau, system.nudge(solution.end))
    second = system.graphs.hamiltonian(t[:, None], x, u, lam, mu, system.p)[-1]
    return np.nan_to_num(np.diagonal(second, axis1=1, axis2=2))


def jumping_controls(system: System, solution: Solution) -> Any:
    """The controls that can jump: those in which H is linear, or somewhere concave.

    Fixed ones and pinched slacks count too, since their limits must be part of the structure.
    """
    second = curvature(system, solution)
    convex = (second.min(axis=0) >= -1e-6 * second.max(axis=0)) & (second.max(axis=0) > 0)
    return (
        ~convex | system.fixed | system.graphs.linear | _pinched(system, solution)
    ) & ~system.graphs.implicit


def _pinched(system: System, solution: Solution) -> Any:
    """The slacks that two limits press on at once for a while, so that together they limit the states."""
    graphs = system.graphs
    if not (graphs.slack & ~graphs.linear).any():
        return False
    pressed = (solution.mu(solution.times) > 1e-3 * solution.scales.mu) & graphs.mixed
    return graphs.slack & (((1 * pressed) @ graphs.reach > 1).sum(axis=0) > solution.scheme.degree)


def leaps(system: System, solution: Solution) -> int:
    """How often, at most, a control in which H is not linear leaps from one collocation point to the next."""
    u, graphs = solution.u(solution.times), system.graphs
    far = np.abs(np.diff(u, axis=0)) > _LEAP * np.maximum(np.ptp(u, axis=0), 1e-2 * solution.scales.movable_u)
    return int(far[:, ~graphs.linear & ~graphs.implicit].sum(axis=0).max(initial=0))


def soft_rows(system: System, guess: Solution) -> frozenset[int]:
    """The inequalities that only clip controls in which H is convex."""
    graphs, jumping = system.graphs, jumping_controls(system, guess)
    clips = graphs.mixed & ~graphs.equality & ~graphs.veiled
    return frozenset(np.flatnonzero(clips & ~graphs.reach[:, jumping].any(axis=1)).tolist())


def handing_over(system: System, guess: Solution, soft: frozenset[int]) -> frozenset[int]:
    """The soft rows that pass a control straight to one another. Their multipliers jump there."""
    graphs, rows = system.graphs, sorted(soft)
    pressed = (guess.mu(guess.times) > 1e-3 * guess.scales.mu)[:, rows]
    meet = (pressed[:-2] & ~pressed[2:]).T @ (pressed[2:] & ~pressed[:-2])
    meet &= graphs.reach[rows] @ graphs.reach[rows].T
    return frozenset(rows[k] for k in np.argwhere(meet).ravel())


class _Reader:
    """Each collocation point stands for a cell as wide as its quadrature weight."""

    def __init__(self, system: System, solution: Solution) -> None:
        self.system, self.graphs, self.solution = system, system.graphs, solution
        self.per = solution.scheme.degree
        self.t, x, self.u, _, self.mu = solution.sample(solution.scheme.tau, system.nudge(solution.end))
        self.g = system.point(self.t, x, self.u)[2]
        self.g_u = self.graphs.slopes(self.t[:, None], x, self.u, system.p)[2][:, :, system.n :]
        self.edges = np.append(system.start, system.start + np.cumsum(solution.weights))
        self.edges[:: self.per] = solution.knots
        self.active = solution.active.reshape(len(self.t), -1).copy()
        self.jumping = jumping_controls(system, solution)
        self.reach = np.where(
            self.graphs.veiled[:, None], self.graphs.reach_through_states, self.graphs.reach
        )
        self.labels = np.full(self.u.shape, _FREE)
        self.structure = Structure.blank(system.start, solution.end, system.breakpoints(solution.end))

    def read(self) -> Structure:
        graphs = self.graphs
        for c, row in enumerate(graphs.constraints):
            if row.kind == "control":
                self.labels[self.active[:, c], row.index] = row.side
        self.labels[:, self.system.fixed] = _LOWER
        for c, row in enumerate(graphs.constraints):
            if row.equality:
                self._paint(0, len(self.t), c)
            elif graphs.out_of_reach[c]:
                self.structure = with_peaks(self.system, self.solution, self.structure, c)
            elif not self.active[:, c].any() or holds_by_itself(self.system, self.solution.scales, row):
                continue
            elif graphs.veiled[c]:
                self._read_contacts(c)
            elif graphs.mixed[c] and not self.jumping[graphs.reach[c]].any():
                self._read_kinks(c)
            elif row.kind != "control":
                self._read_contacts(c)
        for c, row in enumerate(graphs.constraints):
            if row.kind == "control" and (self.jumping & graphs.slack & ~self.system.fixed)[row.index]:
                self._read_contacts(c)
        for j in np.flatnonzero(self.jumping & (~graphs.slack | self.system.fixed)):
            self._read_switches(int(j))
        return self.structure

    def _paint(self, first: int, last: int, row: int) -> None:
        self.structure = self.structure.painted(self.edges[first], self.edges[last], on=[row])

    def _read_kinks(self, c: int) -> None:
        """A constraint that clips smooth controls. g + μ·Σ g_u²/H_uu is what g would be without it."""
        second = curvature(self.system, self.solution)
        give = np.divide(self.g_u[:, c] ** 2, second, out=np.zeros_like(second), where=second > 0).sum(axis=1)
        excess = self.g[:, c] + self.mu[:, c] * give

        def crossing(cell: int) -> float:
            if self.edges[cell] in (*self.structure.pinned, *self.edges[[0, -1]]):
                return float(self.edges[cell])
            before, after = excess[cell - 1 : cell + 1]
            if not before * after < 0:
                return float(self.edges[cell])
            return float(self.t[cell - 1] + (self.t[cell] - self.t[cell - 1]) * before / (before - after))

        for on, first, last in runs(self.active[:, c]):
            # Where the control only grazes its bound, as when the costate ends at zero, no arc begins.
            if on and excess[first:last].max() > 1e-6 * self.solution.scales.g[c]:
                self.structure = self.structure.painted(crossing(first), crossing(last), on=[c])

    def _read_contacts(self, c: int) -> None:
        """Boundary arcs and touch points. A boundary arc needs a control that is free to hold it."""
        reach, cells = self.reach[c], len(self.t)
        contact = self.active[:, c]
        # A stepwise control meets the constraint once in each element.
        if (self.graphs.linear & ~self.graphs.slack)[reach].any():
            contact = np.repeat(contact.reshape(-1, self.per).any(axis=1), self.per)
        # A slack follows its limits point by point.
        if self.graphs.slack[reach].all() and self.graphs.mixed[c]:
            for _, first, last in (run for run in runs(contact) if run[0]):
                self._paint(first, last, c)
            return
        free = ((self.labels == _FREE) | (self.labels == _HELD))[:, reach].any(axis=1)
        for on, first, last in runs(contact):
            if not on and first > 0 and last < cells and last - first <= self.per and free[first:last].all():
                contact[first:last] = True
        for on, first, last in runs(contact):
            if not on:
                continue
            held = [(first + a, first + b) for holds, a, b in runs(free[first:last]) if holds]
            short = last - first <= TOUCH_ELEMENTS * self.per
            if (
                short
                and first > 0
                and last < cells
                and not self.graphs.mixed[c]
                and (self.graphs.order[c] > 1 or not held)
            ):
                peak = first + int(np.argmax(self.g[first:last, c]))
                if not np.isin(
                    self.edges[peak : peak + 2], self.system.jumps.times
                ).any():  # r holds it there
                    self.structure = self.structure.touching(c, self.t[peak])
                continue
            for a, b in held:
                self._hold(c, a, b)

    def _hold(self, c: int, first: int, last: int) -> None:
        """Mark a boundary arc, with the element or two in which its control comes off a bound."""
        for j in np.flatnonzero(self.reach[c] & self.jumping):
            labels = self.labels[:, j]
            if (labels[first:last] != _FREE).all():
                continue
            for label, a, b in runs(labels):
                if label == _FREE and a < first < b and first - a <= self.per:
                    first = a
                if label == _FREE and a < last < b and b - last <= self.per:
                    last = b
            labels[first:last][labels[first:last] == _FREE] = _HELD
            break
        self._paint(first, last, c)

    def _mass(self, j: int, first: int, last: int, base: float) -> float:
        """∫ (u_j − base) over some cells."""
        return float(np.diff(self.edges)[first:last] @ (self.u[first:last, j] - base))

    def _switch_time(self, j: int, first: int, last: int, before: float, after: float) -> float:
        """When a jump from `before` to `after` would give the same ∫u over the cells."""
        start, end = self.edges[first], self.edges[last]
        if before == after:
            return float(start + end) / 2
        return float(np.clip(start + self._mass(j, first, last, after) / (before - after), start, end))

    def _read_switches(self, j: int) -> None:
        """A control that jumps: bang arcs, with each switch placed so as to keep ∫u."""
        per, labels = self.per, self.labels[:, j]
        level = {_LOWER: self.system.u_lower[j], _UPPER: self.system.u_upper[j]}
        found = runs(labels)
        for (left, begins, _), (label, a, b), (right, _, ends) in zip(
            found, found[1:], found[2:], strict=False
        ):
            ringing = left == right == _FREE and max(a - begins, ends - b) > SWITCH_ELEMENTS * per
            if label in level and b - a <= per and ringing:
                labels[a:b] = _FREE
        found = runs(labels)

        def bang(side: int, start: float, end: float) -> None:
            rows = {s: c for s in level if (c := self.graphs.bound_row(j, s)) is not None}
            if side in rows and end > start:
                self.structure = self.structure.painted(start, end, on=[rows[side]], off=rows.values())

        for label, a, b in found:
            if label in level:
                bang(label, self.edges[a], self.edges[b])
        for index, (label, a, b) in enumerate(found):
            if label != _FREE:
                continue
            before: Any = found[index - 1][0] if index else None
            after: Any = found[index + 1][0] if index + 1 < len(found) else None
            start, end = self.edges[a], self.edges[b]
            if (
                b - a > SWITCH_ELEMENTS * per
                or not {before, after} <= {_LOWER, _UPPER, None}
                or before is after is None
            ):
                if b - a > 2 * per and self.graphs.linear[j]:  # the first and last elements are partly bang
                    if before in level:
                        bang(
                            before, start, self._switch_time(j, a, a + per, level[before], self.u[a + per, j])
                        )
                    if after in level:
                        bang(
                            after, self._switch_time(j, b - per, b, self.u[b - per - 1, j], level[after]), end
                        )
                continue
            before, after = before or -after, after or -before
            if not np.isfinite([level[before], level[-before]]).all():
                continue
            if before != after:
                switch = self._switch_time(j, a, b, level[before], level[after])
                bang(before, start, switch)
                bang(after, switch, end)
            else:  # a pulse shorter than an element
                width = self._mass(j, a, b, level[before]) / (level[-before] - level[before])
                bang(before, start, end)
                bang(-before, (start + end - width) / 2, (start + end + width) / 2)


def with_peaks(system: System, solution: Solution, structure: Structure, row: int) -> Structure:
    """With a touch at each peak of a constraint that comes near its limit, in place of the row's others.

    Whether such a touch binds is left to the boundary-value problem.
    """
    t, x, u, _, _ = solution.sample(np.linspace(0, 1, _PEAK_SAMPLES), system.nudge(solution.end))
    g = system.point(t, x, u)[2][:, row] / solution.scales.g[row]
    edges = np.union1d(system.jumps.times, solution.knots[[0, -1]])
    marks = _PEAK_SAMPLES * np.searchsorted(solution.knots, edges)
    structure = structure.painted(system.start, solution.end, off=[row])
    for first, last in pairwise(marks):
        for near, a, b in runs(g[first:last] > -_NEAR_PEAK):
            peak = first + a + int(np.argmax(g[first + a : first + b]))
            beside = [g[k] for k in (first, last - 1) if first + a <= k < first + b]
            if near and g[peak] > max(beside, default=-np.inf) + _LEVEL:
                structure = structure.touching(row, t[peak])
    return structure


def read_structure(system: System, solution: Solution) -> Structure:
    """The most likely arcs, from where constraints are active and controls lie on their bounds."""
    structure = _Reader(system, solution).read()
    return structure.merged(structure.times, SIMULTANEOUS * solution.scales.span)


def past_overshoots(system: System, solution: Solution, structure: Structure, tol: float) -> Structure:
    """A boundary arc that ends too soon is followed by a small overshoot. It should end at that peak."""
    graphs = system.graphs
    t, x, u, _, _ = solution.sample(np.linspace(0, 1, 41), system.nudge(solution.end))
    excess = system.point(t, x, u)[2] / solution.scales.g
    for start, end, active in list(structure.arcs()):
        for c in (c for c in active if graphs.order[c] == 1 and not graphs.equality[c]):
            for over, a, b in runs((excess[:, c] > tol) & (t > end)):
                if (
                    over
                    and c not in structure.at(t[a])
                    and t[a] - end < 0.1 * min(t[b - 1] - t[a], end - start)
                ):
                    alone = (graphs.reach == graphs.reach[c]).all(axis=1) & graphs.mixed & ~graphs.equality
                    peak = t[a + np.argmax(excess[a:b, c])]
                    structure = structure.painted(end, peak, on=[c], off=np.flatnonzero(alone).tolist())
    return structure
