"""The second variation of the cost, as a quadratic form in finitely many unknowns with linear constraints.

Time is varied like a state, so that switches, junctions and the final time need no formulas of their own.
With z = (t, x, u) and an element of width h whose ends move by δt, over τ from 0 to 1,

    dδx/dτ = h·f_z·δz + f·δh,      Q = ∫ h·δz·H_zz·δz + 2·δh·H_z·δz dτ

where H includes μ·g. To this are added the curvature of φ + ν·ψ at the ends and of η·g at each jump of the
costate. The control varies along a straight line in each element, in the directions that the constraints
leave free, and otherwise follows them. The unknowns are (δt, δx) at each knot, and each line's two ends.
An event is an element of no length, with the linearised jump for its dynamics and the curvature of G.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from bolza.problem.compile import Array, Kernel, finite_or_zero, jacobian
from bolza.problem.graphs import MAX_CONSTRAINT_ORDER, Graphs
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.verification.contacts import RULE, Contacts

_MOST_FREE = 400  # beyond so many values of the controls, neighbouring elements share theirs
_NO_REACH = 1e-8  # a constraint's relative slope in a direction that cannot move it


@dataclass(frozen=True, eq=False)
class SecondVariation:
    """`form` on the null space of `constraints`. The unknowns are in units of `sizes`."""

    form: Any
    constraints: Any
    stake: Array  # what a unit of each unknown could be worth, whatever the form says
    sizes: Array
    freedom: int  # at least the dimension of the null space
    finite: bool  # whether every derivative had a value


def _kernels(graphs: Graphs) -> tuple[Kernel, Kernel, Kernel]:
    z, chain = ca.vertcat(graphs.t, graphs.x, graphs.u), [graphs.g]
    for _ in range(min(graphs.order.max(initial=0), MAX_CONSTRAINT_ORDER)):
        chain.append(graphs.rate_of(chain[-1]))
    held = ca.vertcat(ca.SX(0, 1), *(chain[order][c] for c, order in enumerate(graphs.order)))
    present = graphs.weight * graphs.L + ca.dot(graphs.lam, graphs.f) + ca.dot(graphs.mu, graphs.g)
    slope, ends = ca.gradient(present, z), ca.vertcat(graphs.x0, graphs.t, graphs.x)
    along = [graphs.f, jacobian(graphs.f, z), slope, jacobian(slope, z), jacobian(held, z)]
    contact = [jacobian(ca.gradient(ca.dot(graphs.mu, graphs.g), z), z), *(jacobian(g, z) for g in chain)]
    at_ends = [jacobian(ca.gradient(graphs.end_lagrangian, ends), ends), jacobian(graphs.psi, ends)]
    return (
        Kernel([z, graphs.lam, graphs.mu, graphs.p], along),
        Kernel([z, graphs.mu, graphs.p], contact),
        Kernel([ends, graphs.nu, graphs.p], at_ends),
    )


class _Sparse:
    """A matrix that is collected from stacks of dense blocks."""

    def __init__(self, sizes: Array) -> None:
        self.sizes, self.count = sizes, 0
        self._parts: list[list[Any]] = [[], [], []]

    def _add(self, rows: Any, columns: Any, values: Array) -> None:
        for part, array in zip(self._parts, np.broadcast_arrays(rows, columns, values), strict=True):
            part.append(array[values != 0])

    def add_forms(self, columns: Any, blocks: Array) -> None:
        size = self.sizes[columns]
        self._add(columns[..., :, None], columns[..., None, :], blocks * size[..., None] * size[..., None, :])
        self.count = len(self.sizes)

    def add_rows(self, columns: Any, values: Array) -> None:
        """Each row gets unit length. One of no length is left out."""
        values = (values * self.sizes[columns]).reshape(-1, values.shape[-1]) if values.size else values
        if values.size:
            length = np.linalg.norm(values, axis=1)
            columns = np.reshape(columns, values.shape)[length > 0]
            self._add(
                self.count + np.arange(len(columns))[:, None], columns, (values.T / length).T[length > 0]
            )
            self.count += len(columns)

    def matrix(self) -> Any:
        rows, columns, values = map(np.concatenate, self._parts)
        return sparse.csc_matrix((values, (rows, columns)), shape=(self.count, len(self.sizes)))


class Linearisation:
    """The derivatives along a solution, from which `holding` builds the form for any held constraints."""

    def __init__(self, system: System, solution: Solution, at: Contacts) -> None:
        self.system, self.solution, n, m = system, solution, system.n, system.m
        along, self._contact, self._ends = system.derive(Linearisation, lambda: _kernels(system.graphs))
        self.z, self.h = np.concatenate([at.t[..., None], at.x, at.u], axis=2), np.diff(at.knots)
        weight = system.weight(at.t)[..., None]
        found = along(
            *(v.reshape(at.t.size, -1) for v in (self.z, weight * at.lam, weight * at.mu)), system.p
        )
        found = [v.reshape(*at.t.shape, *v.shape[1:]) for v in found]
        # A control on its bound does not vary, so that a slope such as that of √u at 0 is of no account.
        bounds = np.array([row.kind == "control" for row in system.graphs.constraints], dtype=bool)
        varies = np.ones((len(self.h), 1, 1 + n + m), dtype=bool)
        varies[:, 0, 0] = at.moves[:-1] | at.moves[1:]
        varies[:, 0, 1 + n :] = ~((at.firm & bounds) @ system.graphs.reach)
        wanted = [True, varies[:, :, None], varies, varies[..., None] & varies[:, :, None]]
        wanted.append(varies[:, :, None] & at.met[:, None, :, None])
        self.finite = all((np.isfinite(v) | ~np.array(w)).all() for v, w in zip(found, wanted, strict=True))
        self.f, self.f_z, self.H_z, self.H_zz, self.g_z = map(finite_or_zero, found)

        # The unknowns of element k are (δt, δx) at its start, the two ends of δu, and δt at its end.
        self.stride = 1 + n + 2 * m
        self.own = self.stride * np.arange(len(self.h))[:, None] + np.arange(self.stride + 1)
        self.at_knots = self.stride * np.arange(len(at.knots))[:, None] + np.arange(1 + n)
        self._measure(at)

    def _measure(self, at: Contacts) -> None:
        """A unit of δu moves some state by about its own size within the element, as in Goh's norm."""
        scales, n = self.solution.scales, self.system.n
        x, lam = self.solution.x.sampled(at.knots), self.solution.lam.sampled(at.knots)
        still = scales.x <= scales.least_x  # the solution says nothing of its size
        size_x = np.where(still, scales.movable_x, scales.local(x, lam))
        self.size_u = scales.movable_u
        self.size_y = np.column_stack([np.full(len(x), scales.span), size_x])
        effect = (np.abs(self.f_z[..., 1 + n :]).max(axis=1) * self.size_u / size_x[1:, :, None]).max(axis=1)
        h = np.maximum(self.h, 1e-12 * scales.span)[:, None]
        line = np.tile(self.size_u / (h * np.maximum(effect, 1 / scales.span)), 2)
        self.sizes = np.append(np.hstack([self.size_y[:-1], line]), self.size_y[-1])
        # Under discounting a late variation counts as much as an early one.
        self.sizes /= np.repeat(np.sqrt(self.system.weight(at.knots)), self.stride)[: len(self.sizes)]
        worth = (np.abs(lam) * np.where(still, 0.0, size_x)).max(axis=1)[1:] + 1e-2 * scales.cost
        self.stake = np.zeros(len(self.sizes))
        self.stake[: -1 - n] = np.repeat(worth * h[:, 0] / scales.span, self.stride)
        self.stake[-1 - n :] = self.stake[-2 - n]

    def holding(self, at: Contacts) -> SecondVariation:
        system, n = self.system, self.system.n
        form, rows = _Sparse(self.sizes), _Sparse(self.sizes)
        freedom = self._add_elements(at, form, rows) + int(at.moves.sum()) + np.isnan(system.initial).sum()
        still = self.at_knots[~at.moves, :1]
        rows.add_rows(still, np.ones(still.shape))
        self._add_contacts(at, form, rows)
        at_events = not system.jumps or self._add_events(at, form, rows)
        freedom += int(system.jumps.renewed.sum())
        end = np.concatenate([self.solution.x(at.knots[0]), at.knots[-1:], at.x[-1, -1]])
        (curvature,), (slopes,) = self._ends(end, self.solution.nu, system.p)
        columns, varies = np.append(self.at_knots[0, 1:], self.at_knots[-1]), np.ones(2 * n + 1, dtype=bool)
        varies[:n], varies[n] = np.isnan(system.initial), system.free_end
        finite = np.isfinite(curvature[varies][:, varies]).all() and np.isfinite(slopes[at.firm_ends]).all()
        curvature, slopes = finite_or_zero(curvature), finite_or_zero(slopes[at.firm_ends])
        form.add_forms(columns, curvature * varies * varies[:, None])
        rows.add_rows(np.broadcast_to(columns, slopes.shape), slopes)
        return SecondVariation(
            form.matrix(),
            rows.matrix(),
            self.stake,
            self.sizes,
            freedom,
            self.finite and at_events and bool(finite),
        )

    def _add_elements(self, at: Contacts, form: _Sparse, rows: _Sparse) -> int:
        """The dynamics and the form of each element, by collocation. Returns the number of free values."""
        n, m, s, count, width = self.system.n, self.system.m, RULE.degree, len(self.h), self.stride + 1
        y, u = slice(0, 1 + n), slice(1 + n, None)
        # The held constraints, G·δz = 0, give δu = follow·(δt, δx) + free·(the line).
        size = np.hstack([self.size_y[1:], np.tile(self.size_u, (count, 1))])[:, None, None]
        size[..., 0] *= (at.moves[:-1] | at.moves[1:])[:, None, None]
        held = self.g_z * size * (at.firm & (self.h > 0)[:, None])[:, None, :, None]
        held = held[:, :, at.firm.any(axis=0)]
        held /= np.maximum(np.linalg.norm(held, axis=3, keepdims=True), 1e-300)
        reach = np.linalg.norm(held[..., u], axis=3, keepdims=True)
        held /= np.where(reach > _NO_REACH, reach, 1.0)
        held[..., u] *= reach > _NO_REACH
        inverse = np.linalg.pinv(held[..., u], rcond=_NO_REACH)
        follow = -inverse @ held[..., y] * self.size_u[:, None] / self.size_y[1:, None, None]
        taken = inverse @ held[..., u]
        free = (np.eye(m) - taken) * self.size_u[:, None] / self.size_u
        # What the controls cannot hold is a constraint on the states alone.
        left = (held[..., y] - held[..., u] @ inverse @ held[..., y])[:, -1]
        k, c = np.nonzero(np.linalg.norm(left, axis=2) > 1e-6)
        rows.add_rows(self.at_knots[k + 1], left[k, c] / self.size_y[k + 1])

        # δz = known·(unknowns) + lift·δx at each point.
        known, stretch = np.zeros((count, s, 1 + n + m, width)), np.zeros((count, width))
        stretch[:, 0], stretch[:, -1] = -1.0 * at.moves[:-1], at.moves[1:]
        known[:, :, 0, 0] = np.outer(at.moves[:-1], 1 - RULE.tau)
        known[:, :, 0, -1] = np.outer(at.moves[1:], RULE.tau)
        known[:, :, u] = follow[..., :1] * known[:, :, :1]
        tau = RULE.tau[:, None, None]
        known[:, :, u, 1 + n : -1] = np.concatenate([(1 - tau) * free, tau * free], axis=3)
        lift = np.zeros((count, s, 1 + n + m, n))
        lift[:, :, 1 : 1 + n], lift[:, :, u] = np.eye(n), follow[..., 1:]
        h = self.h[:, None, None, None]
        drive = h * self.f_z @ known + self.f[..., None] * stretch[:, None, None]
        drive = np.einsum("ji,kiaq->kjaq", RULE.integration, drive) + np.eye(n, width, 1)
        flow = np.einsum("ji,kiab->kjaib", RULE.integration, h * self.f_z @ lift).reshape(count, s * n, -1)
        dx = np.linalg.solve(np.eye(s * n) - flow, drive.reshape(count, s * n, -1)).reshape(drive.shape)
        dz = known + lift @ dx
        weighted = dz.swapaxes(2, 3) * RULE.weights[:, None, None]
        cross = (weighted @ self.H_z[..., None]).sum(axis=1) * stretch[:, None]
        form.add_forms(self.own, (h * weighted @ self.H_zz @ dz).sum(axis=1) + cross + cross.swapaxes(1, 2))
        columns = np.concatenate([np.repeat(self.own[:, None], n, 1), self.at_knots[1:, 1:, None]], axis=2)
        links = np.concatenate([dx[:, -1], -np.ones((count, n, 1))], axis=2)
        rows.add_rows(columns, links * (at.instants < 0)[:, None, None])
        return self._add_lines(at, np.where(h[:, 0] > 0, taken[:, s // 2], np.eye(m)), rows)

    def _add_lines(self, at: Contacts, taken: Array, rows: _Sparse) -> int:
        """A line has no part in the directions that are taken. Where lines are many, they become steps."""
        n, m = self.system.n, self.system.m
        lines = self.own[:, 1 + n : -1].reshape(len(taken), 2, m)
        k, j = np.nonzero(np.linalg.norm(taken, axis=2) > 1e-6)
        rows.add_rows(lines[k], np.repeat((taken[k, j] / self.size_u)[:, None], 2, axis=1))
        free = np.round(m - np.trace(taken, axis1=1, axis2=2)).astype(int)
        if 2 * free.sum() <= _MOST_FREE:
            return int(2 * free.sum())
        together = int(np.ceil(free.sum() / _MOST_FREE))
        k = np.flatnonzero((at.firm[1:] == at.firm[:-1]).all(axis=1) & (free[1:] == free[:-1])) + 1
        k = k[k % together > 0]
        for pairs in (lines.swapaxes(1, 2), np.stack([lines[k - 1, 1], lines[k, 0]], axis=2)):
            rows.add_rows(pairs, np.broadcast_to([1.0, -1.0], pairs.shape))
        return int(free.sum() - free[k].sum())

    def _add_events(self, at: Contacts, form: _Sparse, rows: _Sparse) -> bool:
        """Returns whether every derivative had a value."""
        jumps, solution, n = self.system.jumps, self.solution, self.system.n
        k = np.flatnonzero(at.instants >= 0)
        columns = np.hstack([self.at_knots[k, 1:], self.at_knots[k + 1, 1:]])
        arguments = jumps.arguments(*jumps.sides(solution.x))
        multipliers = solution.lam(jumps.times, "right"), jumps.multipliers(solution.kappa)
        (curvature,) = jumps.graphs.curvature(*arguments, *multipliers)
        jumped, _, slopes = jumps.graphs.slopes(*arguments)
        held = np.concatenate(
            [jumped - np.eye(n, 2 * n, n), np.where(at.firm_events[..., None], slopes, 0)], axis=1
        )
        form.add_forms(columns, finite_or_zero(curvature) * self.system.weight(jumps.times)[:, None, None])
        rows.add_rows(np.broadcast_to(columns[:, None], held.shape), finite_or_zero(held))
        return bool(np.isfinite(curvature).all() and np.isfinite(held).all())

    def _add_contacts(self, at: Contacts, form: _Sparse, rows: _Sparse) -> None:
        """A state constraint of order q is met at its entry by q equations. At a touch it stays a peak."""
        graphs, y = self.system.graphs, slice(0, 1 + self.system.n)
        entries = at.firm & ~np.vstack([np.zeros_like(at.firm[:1]), at.firm[:-1]])
        depth = np.vstack([entries * graphs.order, np.zeros_like(graphs.order)])
        corner = (at.jumps @ graphs.reach.T) & (graphs.order == 1)  # its rate jumps with the control
        depth = np.max([depth, at.impulses != 0, at.touches * (2 - corner)], axis=0)
        for k in np.flatnonzero(depth.any(axis=1)):
            z = (
                self.z[k - 1, -1]
                if k
                else np.concatenate([at.knots[:1], self.solution.x(at.knots[0]), at.u[0, 0]])
            )
            curvature, *chain = (
                finite_or_zero(v[0]) for v in self._contact(z, at.impulses[k], self.system.p)
            )
            form.add_forms(self.at_knots[k], curvature[y, y] * self.system.weight(at.knots[k]))
            for derivative, slopes in enumerate(chain):
                slopes = slopes[depth[k] > derivative, y]
                rows.add_rows(np.broadcast_to(self.at_knots[k], slopes.shape), slopes)
