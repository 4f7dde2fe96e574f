"""Collocation: the programme that pyomo.dae would write out, built from one point's equations.

On an element of width h, with the state X at its nodes and the control U at its collocation points,

    h·f(t_j, X_j, U_j) − Σ_i D_ji X_i = 0,      cost = φ + Σ h·w_j·L(t_j, X_j, U_j).

The multiplier of the first is w_j·λ(t_j), which is how the costate is recovered. The element after an event
opens with a state of its own, which the event's jump ties to the one before. The programme is in present
value; where that fades, it has `windows`.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from bolza.formulations.direct.drivers import NlpSolution
from bolza.formulations.direct.mesh import Form, Mesh
from bolza.formulations.direct.nlp import Nlp
from bolza.formulations.direct.shapes import Block, Shape
from bolza.formulations.direct.windows import Window, block_edges, windows
from bolza.formulations.traits import safe_margin
from bolza.problem.compile import Array
from bolza.problem.curve import Curve, element_times
from bolza.problem.graphs import Graphs
from bolza.problem.scales import measure
from bolza.problem.solution import Solution
from bolza.problem.structure import runs
from bolza.problem.system import System

# A state that merely decays towards its bound, or rests on it, would draw a large and meaningless
# multiplier from IPOPT's barrier. Such constraints are widened by this much of their scale.
WIDENING = 1e-4


def _shapes(graphs: Graphs, rows: list[int]) -> tuple[Shape, Shape]:
    h = ca.SX.sym("h")
    values = ca.vertcat(h * graphs.f, h * graphs.weight * graphs.L, *(graphs.g[c] for c in rows))
    point = Shape(ca.vertcat(graphs.x, graphs.u, graphs.t, h), graphs.p, values)
    return point, Shape(
        ca.vertcat(graphs.x0, graphs.x, graphs.t), graphs.p, ca.vertcat(graphs.phi, graphs.psi)
    )


def _event_shape(graphs: Graphs) -> Shape:
    jumps = graphs.jumps
    values = ca.vertcat(jumps.after - graphs.x0, jumps.cost, jumps.r)
    return Shape(jumps.sides, ca.vertcat(*jumps.inputs[2:]), values)


class _Entries:
    """A sparse matrix, collected as broadcast (rows, columns, values)."""

    def __init__(self) -> None:
        self._parts: list[list[Any]] = [[np.zeros(0, dtype=int)] for _ in range(3)]

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        for part, array in zip(self._parts, np.broadcast_arrays(rows, columns, values), strict=True):
            part.append(array.ravel())

    def matrix(self, row_factor: Array, column_factor: Array) -> Any:
        rows, columns, values = (np.concatenate(part) for part in self._parts)
        scaled = values * row_factor[rows] * column_factor[columns]
        return sparse.coo_matrix((scaled, (rows, columns)), shape=(len(row_factor), len(column_factor)))


class _Vector:
    """Variables or constraint rows, handed out in groups, with their bounds, scales and starting values."""

    def __init__(self) -> None:
        self._groups: list[Array] = []
        self.count = 0

    def add(self, lower: Any, upper: Any, scale: Any, start: Any) -> Any:
        group = np.array(np.broadcast_arrays(lower, upper, scale, start), dtype=float)
        self._groups.append(group.reshape(4, -1))
        self.count += group[0].size
        return np.arange(self.count - group[0].size, self.count).reshape(group.shape[1:])

    def columns(self) -> Array:
        return np.hstack(self._groups)


class Transcription:
    """The scaled programme on one mesh, its starting point, and the way back to a `Solution`.

    With `elastic`, goals and path constraints may be violated, and the programme minimises the scaled
    violation plus that multiple of the scaled cost.
    """

    def __init__(self, system: System, mesh: Mesh, guess: Solution, *, elastic: float | None = None) -> None:
        self.system, self.mesh, self.guess, self.scales = system, mesh, guess, guess.scales
        graphs = system.graphs
        self.times = element_times(mesh.knots, mesh.scheme.tau)
        self.points = np.arange(self.times.size).reshape(self.times.shape)
        kinds = ("path",) if elastic is None else ("path", "state")
        self.path = [c for c, row in enumerate(graphs.constraints) if row.kind in kinds]
        self.held = np.broadcast_to(mesh.held | graphs.equality, (*self.times.shape, len(graphs.constraints)))
        self.at_events = np.searchsorted(mesh.knots, system.jumps.times)  # the elements that follow them
        self.limits = self._limits()
        self.weight = system.weight if elastic is None else np.ones_like  # a violation is not discounted
        efoldings = -np.log(self.weight(mesh.knots))
        self.edges = block_edges(efoldings, np.array(mesh.moving, dtype=int))
        self.variables, self.rows = _Vector(), _Vector()
        self.linear, self.gather, self.scatter = _Entries(), _Entries(), _Entries()
        self.offset = np.zeros((*self.times.shape, system.n + system.m + 2))
        self.inputs = np.arange(self.offset.size).reshape(self.offset.shape)

        # One unit of cost for each element keeps the barrier's bias the same on any mesh.
        self.unit = self.scales.cost / mesh.elements
        self.rows.add(0, 0, self.unit, [0.0])
        self._add_states(bounded=elastic is None)
        self._add_controls()
        self._add_knots()
        self._add_rows(1.0 if elastic is None else elastic)
        ends = self._add_ends(1.0 if elastic is None else elastic)
        events = self._add_events(1.0 if elastic is None else elastic)
        if elastic is not None:
            self._add_slacks()

        lower, upper, self.size, start = self.variables.columns()
        row_lower, row_upper, self.row_size, multipliers = self.rows.columns()
        self.start, self.multipliers = start / self.size, (multipliers * self.row_size / self.unit)[1:]
        shapes = system.derive((Shape, tuple(self.path)), lambda: _shapes(graphs, self.path))
        parts = [
            (shapes[0], self.gather, self.offset.ravel(), self.scatter, system.p),
            (shapes[1], *ends, system.p),
        ]
        if jumps := system.jumps:
            constants = np.column_stack([jumps.times, jumps.on, np.tile(system.p, (len(jumps), 1))])
            parts.append((system.derive(_event_shape, lambda: _event_shape(graphs)), *events, constants))
        blocks = [
            Block(
                shape,
                gather.matrix(np.ones(len(offset)), self.size),
                offset,
                constants,
                scatter.matrix(1 / self.row_size, np.ones(len(offset) // shape.inputs * shape.outputs)),
            )
            for shape, gather, offset, scatter, constants in parts
        ]
        linear = self.linear.matrix(1 / self.row_size, self.size)
        row_lower, row_upper = ((bound / self.row_size)[1:] for bound in (row_lower, row_upper))
        bounds = lower / self.size, upper / self.size, row_lower, row_upper
        self.nlp = Nlp(blocks, linear, *bounds, anchor=self.start, pull=mesh.pull)

    @property
    def tied(self) -> Any:
        """The rows whose multipliers are to stay nearest to the guess's, where there is a choice."""
        return np.isin(np.arange(1, self.rows.count), self.defects) & self.mesh.tied

    @property
    def windows(self) -> list[Window]:
        if not self.edges:
            return []
        gather, linear = abs(self.nlp.blocks[0].gather), abs(self.nlp.linear)
        before = [
            (np.arange(gather.shape[0]) < self.inputs[:k].size) @ gather
            + np.isin(np.arange(linear.shape[0]), self.defects[:k]) @ linear
            > 0
            for k in self.edges
        ]
        return list(windows(before, self.weight(self.mesh.knots[self.edges])))

    def _limits(self) -> Array:
        """The upper limit of each row of g at each point."""
        system, graphs = self.system, self.system.graphs
        widened = np.tile(self.mesh.widened, (*self.times.shape, 1))
        for c, row in enumerate(graphs.constraints):
            # Where a constraint dictates a linear control, a bound that it grazes would make λ ambiguous.
            if row.kind == "control" and graphs.linear[row.index]:
                widened[self.mesh.forms[:, row.index] == Form.POINTS, :, c] = True
        width = WIDENING * self.scales.g * ~graphs.equality * (widened.any(axis=(0, 1)) | ~graphs.mixed)
        for c, row in enumerate(graphs.constraints):
            if row.side and width[c]:
                column = row.index + system.n * (row.kind == "control")
                width[c] = safe_margin(system, self.guess, column, system.bound(row), width[c])
        if self.mesh.scheme.name == "radau":
            # ψ holds state constraints at the final time, and r at each event.
            widened[np.append(self.at_events, 0) - 1, -1] |= ~graphs.mixed
        limits: Array = width * widened * ~self.held
        return limits

    def _bounds(self, kind: str, count: int) -> tuple[Array, Array]:
        """Of the states or the controls, at each point."""
        bounds = {side: np.full((*self.times.shape, count), side * np.inf) for side in (-1, 1)}
        rows = [(c, row) for c, row in enumerate(self.system.graphs.constraints) if row.kind == kind]
        for c, row in rows:
            bounds[row.side][..., row.index] = self.system.bound(row) + row.side * self.limits[..., c]
        for c, row in rows:
            for side in bounds.values():
                side[self.held[..., c], row.index] = self.system.bound(row)
        return bounds[-1], bounds[1]

    def _add_states(self, *, bounded: bool) -> None:
        system, guess, knots = self.system, self.guess, self.mesh.knots
        lower, upper = self._bounds("state", system.n) if bounded else (-np.inf, np.inf)
        floors = np.full(system.n, -np.inf)
        for i in np.flatnonzero(self.mesh.floored & np.isinf(system.x_lower)).tolist():
            floors[i] = -safe_margin(system, guess, i, 0.0, WIDENING * self.scales.x[i])
        lower, upper = np.maximum(lower, floors), upper + np.zeros(system.n)
        # The events hold these to their bounds. Wider ones keep IPOPT's iterates where the model is defined.
        for i in np.flatnonzero(system.graphs.jumps.renewable).tolist():
            for side, limit, bound in ((-1, lower, system.x_lower[i]), (1, upper, system.x_upper[i])):
                if np.isfinite(bound):
                    limit[..., i] = bound + side * safe_margin(
                        system, guess, i, bound, self.scales.movable_x[i]
                    )
        x, self.lam = guess.x(self.times), guess.lam(self.times)
        self.local = self.scales.local(x, self.lam)
        inner = self.variables.add(lower, upper, self.local, x)
        if self.mesh.scheme.name == "radau":
            first = self.variables.add(-np.inf, np.inf, self.local[:1, 0], guess.x(knots[:1]))
            self.at_knots = np.vstack([first, inner[:, -1]])
        else:
            self.at_knots = self.variables.add(
                -np.inf, np.inf, np.vstack([self.local[:1, 0], self.local[:, -1]]), guess.x(knots)
            )
        self.nodes = np.concatenate([self.at_knots[:-1, None], inner], axis=1)
        after = guess.x(system.jumps.times, "right")
        self.nodes[self.at_events, 0] = self.variables.add(
            -np.inf, np.inf, self.local[self.at_events, 0], after
        )
        self.gather.add(self.inputs[..., : system.n], inner, 1.0)

    def _add_controls(self) -> None:
        system, mesh = self.system, self.mesh
        wanted, at_points = self.guess.u(self.times), self._bounds("control", system.m)
        arc = np.searchsorted(mesh.junctions, np.arange(mesh.elements), "right")
        pieces = np.arange(mesh.elements) if mesh.pieces is None else mesh.pieces
        for j in range(system.m):
            lower, upper, size = system.u_lower[j], system.u_upper[j], self.scales.u[j]
            for label, a, b in runs(mesh.forms[:, j] + len(Form) * arc):
                form, inputs, values = (
                    Form(label % len(Form)),
                    self.inputs[a:b, :, system.n + j],
                    wanted[a:b, :, j],
                )
                if form in (Form.LOWER, Form.UPPER):
                    self.offset[a:b, :, system.n + j] = lower if form is Form.LOWER else upper
                elif form is Form.SPLINE:  # its coefficients bound a B-spline everywhere
                    joints = a + np.flatnonzero(np.diff(pieces[a:b], prepend=-1, append=-1))
                    basis = _spline_basis(mesh.knots[joints], self.times[a:b].ravel(), mesh.scheme.degree)
                    normal = basis.T @ basis + 1e-14 * sparse.identity(basis.shape[1])
                    fitted = sparse.linalg.spsolve(normal.tocsc(), basis.T @ values.ravel())
                    columns = self.variables.add(
                        lower, upper, size, np.clip(np.atleast_1d(fitted), lower, upper)
                    )
                    self.gather.add(inputs.ravel()[basis.row], columns[basis.col], basis.data)
                elif form is Form.STEP:
                    steps = pieces[a:b] - pieces[a]
                    means = np.bincount(steps, values @ mesh.scheme.weights) / np.bincount(steps)
                    means, room = np.clip(means, lower, upper), mesh.leash * size
                    columns = self.variables.add(
                        np.maximum(lower, means - room), np.minimum(upper, means + room), size, means
                    )
                    self.gather.add(inputs, columns[steps, None], 1.0)
                else:
                    limits = at_points[0][a:b, :, j], at_points[1][a:b, :, j]
                    self.gather.add(
                        inputs, self.variables.add(limits[0], limits[1], size, np.clip(values, *limits)), 1.0
                    )

    def _add_knots(self) -> None:
        """Knots keep their proportions between anchors: the ends, breakpoints and moving switches."""
        system, knots, tau = self.system, self.mesh.knots, self.mesh.scheme.tau
        last = len(knots) - 1
        pinned = np.flatnonzero(np.isin(knots, system.breakpoints(knots[-1])))
        anchors = sorted({0, last, *self.edges, *pinned.tolist(), *map(int, self.mesh.moving)})
        self.knot_shifts: list[tuple[int, Array]] = []
        self.offset[..., -2] = self.times - system.nudge(knots[-1]) * (tau == 1)
        self.offset[..., -1] = np.diff(knots)[:, None]
        columns = {}
        for index, k in enumerate(anchors):
            if k not in self.mesh.moving and not (k == last and system.free_end and not self.mesh.held_end):
                continue
            columns[k] = int(self.variables.add(-np.inf, np.inf, self.scales.span, 0.0))
            share = np.interp(knots, knots[anchors], np.eye(len(anchors))[index])
            self.knot_shifts.append((columns[k], share))
            self.gather.add(self.inputs[..., -2], columns[k], element_times(share, tau))
            self.gather.add(self.inputs[..., -1], columns[k], np.diff(share)[:, None])
        self.end_column = columns.get(last)
        for a, b in pairwise(anchors):  # an arc may shrink to almost nothing, but not turn over
            if a in columns or b in columns:
                row = self.rows.add(-(1 - 1e-6) * (knots[b] - knots[a]), np.inf, self.scales.span, 0.0)
                for k, sign in ((a, -1.0), (b, 1.0)):
                    if k in columns:
                        self.linear.add(row, columns[k], sign)

    def _add_rows(self, cost_weight: float) -> None:
        scheme, n = self.mesh.scheme, self.system.n
        outputs = self.points[..., None] * (n + 1 + len(self.path)) + np.arange(n + 1 + len(self.path))
        present = self.weight(self.times)[..., None]
        self.defects = self.rows.add(0, 0, self.local, self.lam * present * scheme.weights[:, None])
        self.scatter.add(self.defects, outputs[..., :n], 1.0)
        self.linear.add(self.defects[:, :, None], self.nodes[:, None], -scheme.differentiation[:, :, None])
        self.scatter.add(0, outputs[..., n], cost_weight * scheme.weights)
        if scheme.name == "legendre":
            self.joins = self.rows.add(0, 0, self.local[:, -1], self._present(self.mesh.knots[1:]))
            self.linear.add(self.joins[:, None], self.nodes, scheme.extrapolation[:, None])
            self.linear.add(self.joins, self.at_knots[1:], -1.0)
        weights = np.outer(np.diff(self.mesh.knots), scheme.weights)[..., None]
        lower = np.where(self.held, 0.0, -np.inf)[..., self.path]
        masses = (self.guess.mu(self.times) * present * weights)[..., self.path]
        self.path_rows = self.rows.add(lower, self.limits[..., self.path], self.scales.g[self.path], masses)
        self.scatter.add(self.path_rows, outputs[..., n + 1 :], 1.0)

    def _add_ends(self, cost_weight: float) -> tuple[_Entries, Array, _Entries]:
        n, gather, scatter = self.system.n, _Entries(), _Entries()
        gather.add(np.arange(2 * n), self.at_knots[[0, -1]].ravel(), 1.0)
        if self.end_column is not None:
            gather.add(2 * n, self.end_column, 1.0)
        lower = np.where(self.system.graphs.end_equality, 0.0, -np.inf)
        self.end_weights = np.where(self.system.graphs.at_the_end, self.weight(self.mesh.knots[-1]), 1.0)
        nu = self.guess.nu * self.end_weights
        # What an early window has taken from a widened limit, the last may be unable to give back.
        gives = self.limits[-1, -1] * self.mesh.widened * (bool(self.edges) and not np.any(self.mesh.held))
        room = np.append(gives, 0.0)[[condition.constraint for condition in self.system.graphs.conditions]]
        self.end_rows = self.rows.add(lower - self.mesh.past, room - self.mesh.past, self.scales.psi, nu)
        scatter.add(0, 0, cost_weight)
        scatter.add(self.end_rows, 1 + np.arange(len(lower)), 1.0)
        return gather, np.append(np.zeros(2 * n), self.mesh.knots[-1]), scatter

    def _add_events(self, cost_weight: float) -> tuple[_Entries, Array, _Entries]:
        n, jumps, k, gather, scatter = (
            self.system.n,
            self.system.jumps,
            self.at_events,
            _Entries(),
            _Entries(),
        )
        sides = np.hstack([self.at_knots[k], self.nodes[k, 0]])
        gather.add(np.arange(sides.size), sides.ravel(), 1.0)
        width, tied = n + 1 + len(jumps.graphs.rows), ~jumps.renewed
        outputs = np.arange(len(k) * width).reshape(len(k), width)
        links = self.rows.add(0, 0, self.local[k, 0][tied], self._present(jumps.times, "right")[tied])
        scatter.add(links, outputs[:, :n][tied], 1.0)
        scatter.add(0, outputs[:, n], cost_weight)
        self.event_kinds = row = np.nonzero(jumps.applies)[1]
        lower = np.where(jumps.graphs.equality, 0.0, -np.inf)
        kappa = jumps.multipliers(self.guess.kappa) * self.weight(jumps.times)[:, None]
        self.event_rows = self.rows.add(lower[row], 0, self.scales.r[row], kappa[jumps.applies])
        scatter.add(self.event_rows, outputs[:, n + 1 :][jumps.applies], 1.0)
        return gather, np.zeros(sides.size), scatter

    def _present(self, times: Array, side: str = "left") -> Array:
        """The guess's costate in present value."""
        return np.asarray(self.guess.lam(times, side) * self.weight(times)[:, None])

    def _add_slacks(self) -> None:
        graphs = self.system.graphs
        goals = [
            (self.end_rows[i], self.scales.psi[i], c.equality)
            for i, c in enumerate(graphs.conditions)
            if not c.given
        ]
        goals += [
            (self.path_rows[..., i], self.scales.g[c], False)
            for i, c in enumerate(self.path)
            if not graphs.equality[c]
        ]
        goals += [
            (self.event_rows[self.event_kinds == i], self.scales.r[i], row.equality)
            for i, row in enumerate(graphs.jumps.rows)
            if not row.given
        ]
        for rows, size, equality in goals:
            for sign in (-1.0, 1.0) if equality else (-1.0,):
                slack = self.variables.add(0, np.inf, 1.0, 1.0)
                self.linear.add(rows, slack, sign * size)
                self.linear.add(0, slack, self.scales.cost)

    def solution(self, found: NlpSolution) -> Solution:
        """Unscale IPOPT's answer, and recover the costate and the multipliers per unit of time."""
        system, graphs, scheme, n = self.system, self.system.graphs, self.mesh.scheme, self.system.n
        z = found.z * self.size
        y = np.append(0.0, found.multipliers) * self.unit / self.row_size
        pulls = found.bound_multipliers * self.unit / self.size
        knots = self.mesh.knots + sum(z[column] * share for column, share in self.knot_shifts)
        block = self.nlp.blocks[0]
        inputs = (block.gather @ found.z + block.offset).reshape(self.offset.shape)
        present = self.weight(inputs[..., -2:-1])
        weights = np.outer(np.diff(knots), scheme.weights)[..., None] * present

        lam = y[self.defects] / scheme.weights[:, None] / present
        opening = -scheme.differentiation[:, 0] @ y[self.defects]
        if scheme.name == "legendre":
            opening += scheme.extrapolation[0] * y[self.joins]
        opening /= self.weight(knots[:-1, None])
        mu = np.zeros(self.limits.shape)
        for c, row in enumerate(graphs.constraints):
            if row.kind == "state":
                mu[..., c] = row.side * pulls[self.nodes[:, 1:, row.index]] / weights[..., 0]
        mu = np.where(self.held, mu, np.maximum(mu, 0))
        mu[..., self.path] = y[self.path_rows] / weights

        flat = inputs.reshape(self.times.size, -1)
        t, states, controls = flat[:, -2], flat[:, :n], flat[:, n:-2]
        multipliers = (lam.reshape(len(t), -1), mu.reshape(len(t), -1))
        in_u = graphs.hamiltonian(t[:, None], states, controls, *multipliers, system.p)[3].reshape(
            *self.times.shape, -1
        )
        in_u = np.where((self.mesh.forms == Form.STEP)[:, None], (scheme.weights @ in_u)[:, None], in_u)
        for c, row in enumerate(graphs.constraints):
            if row.kind == "control":
                mu[..., c] = -row.side * in_u[..., row.index]
        mu = np.where(self.held, mu, np.maximum(mu, 0))
        _, running, g = system.point(t, states, controls)

        x = Curve.through(knots, scheme.nodes, z[self.nodes])
        for angle in system.angles:  # IPOPT leaves each point on any branch
            smooth = np.unwrap(controls[:, angle.index], period=angle.turn)
            centre = (smooth.min() + smooth.max()) / 2
            controls[:, angle.index] = smooth - angle.turn * np.round((centre - angle.middle) / angle.turn)
        u = Curve.through(knots, scheme.tau, controls.reshape(*self.times.shape, -1))
        cost = float((np.outer(np.diff(knots), scheme.weights).ravel() * system.weight(t)) @ running)
        terminal = system.ends(z[self.at_knots[0]], z[self.at_knots[-1]], knots[-1])[0]
        kappa = np.zeros(system.jumps.applies.shape)
        kappa[system.jumps.applies] = y[self.event_rows]
        return Solution(
            x=x,
            u=u,
            lam=Curve.through(knots, scheme.nodes, np.concatenate([opening[:, None], lam], axis=1)),
            mu=Curve.through(knots, scheme.tau, mu),
            nu=y[self.end_rows] / self.end_weights,
            scheme=scheme,
            scales=measure(system, x, u, scheme, self.scales.least_x, self.scales.least_u),
            running=cost,
            objective=cost + terminal + system.jumps.cost(x),
            kappa=kappa / self.weight(system.jumps.times)[:, None],
            active=self._active(g.reshape(mu.shape), mu),
        )

    def _active(self, g: Array, mu: Array) -> Any:
        """A barrier leaves slack × multiplier small everywhere; the smaller factor is the zero one."""
        slack = (self.limits - g) / self.scales.g
        complementary = (slack < 1e-6) | ((slack < mu / self.scales.mu) & (slack < 1e-3))
        crossed = g > np.where(self.system.graphs.mixed | np.any(self.mesh.held), 1e-3, 0.3) * self.limits
        return np.where(
            self.held, mu > -1e-6 * self.scales.mu, np.where(self.limits > 0, crossed, complementary)
        )


def _spline_basis(knots: Array, times: Array, degree: int) -> Any:
    """B-splines that are at least two degrees below the state's polynomials, and at most cubic."""
    order = int(np.clip(degree - 2, 0, 3))
    padded = np.concatenate([np.repeat(knots[0], order), knots, np.repeat(knots[-1], order)])
    inside = np.clip(np.nextafter(times, -np.inf), knots[0], knots[-1])  # a Radau point belongs to its left
    from scipy.interpolate import BSpline  # slow to import, and only singular arcs need it

    return BSpline.design_matrix(inside, padded, order).tocoo()
