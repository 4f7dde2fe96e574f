"""Transversality and junction conditions for a sequence of arcs, as one graph.

With Λ = φ + ν·ψ, and S the state constraints that are active on either side of a junction or touch it:

    start       λ = −∂Λ/∂x(0)
    end         λ = ∂Λ/∂x(T);   H = −∂Λ/∂T if T is free;   ψ = 0, or max(ψ, −ν) = 0
    junction    x⁺ = x⁻,   λ⁻ = λ⁺ + η·∂S/∂x,   H⁻ = H⁺ − η·∂S/∂t;   smooth controls are continuous
    event       x⁺ = J(x⁻), or ∂G/∂v = 0 where renewed;   λ⁻ = ∂G/∂x⁻;   r = 0, or max(r, −κ) = 0
    switch      where controls switch together, each one's switching function is zero
    entry       the conditions that the arc's law set aside; at a touch point, S = 0
    peak        of a constraint that no control reaches: dS/dt = 0 and max(S, −η) = 0

Every condition that must hold is imposed, though some follow from others. The solver takes them in the
least-squares sense and then demands a zero residual, so nobody has to count them for each structure.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from bolza.formulations.indirect.law import Law
from bolza.problem.compile import Array, Kernel
from bolza.problem.graphs import Graphs


@dataclass(frozen=True)
class Junction:
    pinned: bool  # at a breakpoint of the model, where H may jump
    impulses: tuple[int, ...] = ()  # the rows of g in S
    touches: tuple[int, ...] = ()
    continuous: tuple[int, ...] = ()  # controls
    released: tuple[int, ...] = ()  # the bounds that several controls leave at once for their others
    steady: tuple[int, ...] = ()  # the states whose rates are continuous
    on: tuple[float, ...] = ()  # at an event, its row of `Jumps.on`
    rows: tuple[int, ...] = ()  # those of r that apply; they stand in for S
    met: tuple[int, ...] = ()  # those of them that are equalities, or lie on a boundary arc


class JunctionConditions:
    """(edges, multipliers, constants) → residuals, and their derivatives in (edges, multipliers) at `places`.

    The edges are (t, y, w) at the start and at the end of each arc in turn. The multipliers are ν and then
    each junction's η or κ. The constants are those of each law, then the scale of the row that each
    multiplier belongs to, and then that of each multiplier.
    """

    def __init__(
        self, graphs: Graphs, laws: tuple[Law, ...], junctions: tuple[Junction, ...], free_end: bool
    ) -> None:
        edges = [[ca.SX.sym("edge", law.point.numel()) for _ in range(2)] for law in laws]
        constants = [ca.SX.sym("constants", law.constants.numel()) for law in laws]
        counts = [len(graphs.conditions), *(len(j.impulses) + len(j.rows) for j in junctions)]
        sized = [ca.SX.sym("sized", count, 3) for count in counts]  # multipliers, and the two scales
        rows = [_at_the_ends(graphs, laws[-1], edges[0][0], edges[-1][1], constants[-1], sized[0], free_end)]
        rows += [law.at_edge(edge[0], own)[1] for law, edge, own in zip(laws, edges, constants, strict=True)]
        compiled = cache(_at_a_junction)
        for k, junction in enumerate(junctions):
            function = compiled(graphs, laws[k], laws[k + 1], junction)
            rows.append(function(edges[k][1], edges[k + 1][0], constants[k], constants[k + 1], sized[k + 1]))
        residual, every = ca.vertcat(*rows), ca.vertcat(*sized)
        points = ca.vertcat(*(edge for pair in edges for edge in pair))
        slopes = ca.jacobian(residual, ca.vertcat(points, every[:, 0]))
        self.shape: tuple[int, int] = slopes.shape
        self.places: Any = tuple(np.array(slopes.sparsity().get_triplet(), dtype=int))
        inputs = [points, every[:, 0], ca.vertcat(*constants, every[:, 1], every[:, 2])]
        self._kernel = Kernel(
            inputs, [residual, ca.sparsity_cast(slopes, ca.Sparsity.dense(slopes.nnz(), 1))]
        )

    def __call__(self, edges: Array, multipliers: Array, constants: Array) -> list[Array]:
        return [rows[0] for rows in self._kernel(edges, multipliers, constants)]


def _complementary(value: ca.SX, sized: ca.SX, equality: Any) -> ca.SX:
    """A row is zero, or else it is negative and its multiplier is zero."""
    a, b = value / sized[1], -sized[0] / sized[2]
    return a if equality else ca.if_else(a > b, a, b)


def _parts(graphs: Graphs, edge: ca.SX) -> list[ca.SX]:
    """t, x, λ, u and μ"""
    n = graphs.n
    return list(ca.vertsplit(edge, [0, 1, 1 + n, 1 + 2 * n, 1 + 2 * n + graphs.m, edge.numel()]))


def _at_the_ends(
    graphs: Graphs, law: Law, first: ca.SX, last: ca.SX, constants: ca.SX, sized: ca.SX, free_end: bool
) -> ca.SX:
    (_, x0, lam0, _, _), (t, x, lam, _, _) = _parts(graphs, first), _parts(graphs, last)
    slopes = [ca.gradient(graphs.end_lagrangian, v) for v in (graphs.x0, graphs.x, graphs.t)]
    slopes[1] /= graphs.weight
    ends = ca.Function("ends", [graphs.x0, graphs.x, graphs.t, graphs.nu, graphs.p], [*slopes, graphs.psi])
    at_start, at_end, in_time, psi = ends(x0, x, t, sized[:, 0], constants[: graphs.p.numel(), 0])
    rows = [lam0 + at_start, lam - at_end, *[law.at_edge(last, constants)[0] + in_time] * free_end]
    rows += [_complementary(psi[i], sized[i, :], equality) for i, equality in enumerate(graphs.end_equality)]
    return ca.vertcat(*rows)


def _at_a_junction(graphs: Graphs, early: Law, late: Law, junction: Junction) -> ca.Function:
    """(edge before, edge after, the two laws' constants, multipliers with their scales) → residuals"""
    edges = [ca.SX.sym("edge", law.point.numel()) for law in (early, late)]
    constants = [ca.SX.sym("constants", law.constants.numel()) for law in (early, late)]
    sized = ca.SX.sym("sized", len(junction.impulses) + len(junction.rows), 3)
    before, after = (_parts(graphs, edge) for edge in edges)
    p = constants[0][: graphs.p.numel(), 0]
    if junction.on:
        rows = _at_an_event(graphs, junction, before, after, p, sized)
    else:
        leap = early.at_edge(edges[0], constants[0])[0] - late.at_edge(edges[1], constants[1])[0]
        rows = _between_arcs(graphs, junction, before, after, p, sized, leap)
        rows += [before[4][early.rows.index(c)] for c in junction.released]
    return ca.Function("junction", [*edges, *constants, sized], [ca.vertcat(*rows)])


def _between_arcs(
    graphs: Graphs,
    junction: Junction,
    before: list[ca.SX],
    after: list[ca.SX],
    p: ca.SX,
    sized: ca.SX,
    leap: ca.SX,
) -> list[ca.SX]:
    """`leap` is H⁻ − H⁺."""
    (t, x, lam, u, _), (t_after, x_after, lam_after, u_after, _) = before, after
    weighted = ca.dot(sized[:, 0], ca.vertcat(ca.SX(0, 1), *(graphs.g[c] for c in junction.impulses)))
    touching = [
        _complementary(graphs.g[c], sized[junction.impulses.index(c), :], False)
        if graphs.out_of_reach[c]
        else graphs.g[c]
        for c in junction.touches
    ]
    touching += [
        graphs.rate_of(graphs.g[c])
        for c in junction.touches
        if (graphs.order[c] > 1 or graphs.out_of_reach[c]) and not junction.pinned
    ]
    outputs = [
        ca.gradient(weighted, graphs.x),
        ca.gradient(weighted, graphs.t),
        ca.vertcat(ca.SX(0, 1), *touching),
    ]
    contact = ca.Function("contact", [graphs.t, graphs.x, graphs.u, sized, graphs.p], outputs)
    in_state, in_time, tangent = contact(t, x, u, sized, p)
    rows = [x_after - x, lam - lam_after - in_state, tangent, *[leap + in_time] * (not junction.pinned)]
    rows += [u_after[j] - u[j] for j in junction.continuous]
    if junction.steady:
        rates = ca.Function(
            "rates", [graphs.t, graphs.x, graphs.u, graphs.p], [graphs.f[list(junction.steady)]]
        )
        rows.append(rates(t_after, x_after, u_after, p) - rates(t, x, u, p))
    return rows


def _at_an_event(
    graphs: Graphs, junction: Junction, before: list[ca.SX], after: list[ca.SX], p: ca.SX, sized: ca.SX
) -> list[ca.SX]:
    jumps, (t, x, lam, _, _), (_, x_after, lam_after, _, _) = graphs.jumps, before, after
    kappa = ca.SX.zeros(len(jumps.rows))
    kappa[list(junction.rows)] = sized[:, 0]
    # An arc's last point lies a nudge before its end.
    jumped, r, in_before, in_after = jumps.conditions(
        x, x_after, t + junction.on[-1], ca.DM(junction.on), p, lam_after, kappa
    )
    renewed = np.array(junction.on[: len(jumps.renews)], dtype=bool) @ jumps.renews
    rows = [in_after[i] if free else x_after[i] - jumped[i] for i, free in enumerate(renewed)]
    rows += [_complementary(r[c], sized[i, :], c in junction.met) for i, c in enumerate(junction.rows)]
    return [*rows, lam - in_before]
