"""Properties of a model, mostly found by sampling it. They steer the solvers; no verdict rests on them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from bolza.problem.compile import Array
from bolza.problem.graphs import Constraint
from bolza.problem.scales import Scales, finite_max
from bolza.problem.solution import Solution
from bolza.problem.system import System

_SAMPLES = 48
_OUTGROWN = 300.0  # a current value that grows by more would set scales that are too coarse for the start


def _samples(system: System, scales: Scales) -> tuple[Array, Array, Array]:
    """Times, positive states over four orders of magnitude, and controls within their bounds."""
    generator = np.random.default_rng(0)
    t = system.start + scales.span * generator.uniform(size=_SAMPLES)
    x = scales.x * 10 ** generator.uniform(-3.5, 0.5, (_SAMPLES, system.n))
    u = np.clip(scales.u * generator.uniform(-2, 2, (_SAMPLES, system.m)), system.u_lower, system.u_upper)
    return t, x, u


def positive_states(system: System, scales: Scales, first: Array | None = None) -> Any:
    """The states that cannot turn negative, as populations and concentrations cannot: x' >= 0 at x = 0.

    A `first` state stands for what is left free, and its signs are taken to last through any jump.
    """
    t, x, u = _samples(system, scales)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], x.shape)
    usual = np.minimum(scales.x / scales.span, finite_max(system.point(t, x, u)[0]))  # a guess may be at rest
    positive = ((system.initial >= 0) & ~system.graphs.jumps.moves.any(axis=0)) | (system.x_lower >= 0)
    positive = positive if first is None else first >= 0
    while True:
        falls = np.zeros(system.n, dtype=bool)
        for i in np.flatnonzero(positive & ~(system.x_lower >= 0)):
            face = np.where(positive, x, signs * x)
            face[:, i] = 1e-14 * scales.x[i]  # not zero itself, where x·log(x) has no value
            falls[i] = (system.point(t, face, u)[0][:, i] < -1e-6 * usual[i]).any()
        if not falls.any():
            return positive
        positive &= ~falls


def holds_by_itself(system: System, scales: Scales, row: Constraint) -> bool:
    """Whether a row is a floor of zero that no control could break, as on a substrate that runs out."""
    if row.kind != "state" or row.side > 0 or system.bound(row) != 0:
        return False
    t, x, u = _samples(system, scales)
    x = np.where(
        positive_states(system, scales), x, x * np.random.default_rng(1).choice([-1.0, 1.0], x.shape)
    )
    x[:, row.index] = 1e-14 * scales.x[row.index]
    return bool((system.point(t, x, u)[0][:, row.index] >= -1e-6 * scales.x[row.index] / scales.span).all())


def safe_margin(system: System, guess: Solution, column: int, bound: float, wanted: float) -> float:
    """How far a state or control may pass a bound before the model has a pole or no value, up to `wanted`.

    `column` counts the states and then the controls. S/(K + S) has its pole just past S = 0.
    """
    t = np.linspace(system.start, guess.end, 9)[1:-1]
    both = np.hstack([guess.x(t), guess.u(t)])

    def values(at: Any) -> Array:
        moved = both.copy()
        moved[:, column] = at
        return np.column_stack(system.point(t, moved[:, : system.n], moved[:, system.n :]))

    scales = guess.scales
    usual = np.concatenate([scales.x / scales.span, [scales.cost / scales.span], scales.g])
    usual += finite_max(values(both[:, column]))
    for margin in wanted * np.logspace(0, -6, 7):
        if (np.abs(values(bound - margin) - 2 * values(bound) + values(bound + margin)) < 1e-3 * usual).all():
            return float(margin)
    return 0.0


def resting(system: System, knots: Array) -> Any:
    """[element, control]: the side, -1 or 1, of the bound on which a control is left because nothing is to
    be chosen, or else 0. Its bounds are equal, or it has no effect then, as in a closed season.
    """
    graphs, idle = system.graphs, system.idle_control()
    sides = np.where(idle == system.u_lower, -1, 1 * (idle == system.u_upper)) * ~graphs.algebraic
    edges = np.array([system.start, *system.breakpoints(knots[-1]), knots[-1]])
    cells = system.resolving_pulses(edges)
    t = cells[:-1] + np.diff(cells) / np.pi  # where a smooth factor is unlikely to pass through zero
    f, running, g = graphs.slopes(t[:, None], np.full(system.n, 0.61), idle + 0.37, system.p)
    path = [c for c, row in enumerate(graphs.constraints) if row.kind == "path"]
    rests: Any = ~np.concatenate([f, running, g[:, path]], axis=1)[..., system.n :].any(axis=1)
    for k, j in np.argwhere(rests & (sides != 0)).tolist():  # a zero may be an underflow: ask the graph
        terms = ca.vertcat(graphs.f, graphs.L, *(graphs.g[c] for c in path))
        then = ca.substitute(terms, ca.vertcat(graphs.t, graphs.p), ca.DM([t[k], *system.p]))
        rests[k, j] = not ca.depends_on(then, graphs.u[j])
    rests = np.logical_and.reduceat(rests, np.searchsorted(cells, edges[:-1]))
    stretch = np.searchsorted(edges[1:-1], (knots[:-1] + knots[1:]) / 2)
    return ((rests | system.fixed) * sides)[stretch]


def dormant_rows(system: System, solution: Solution) -> frozenset[int]:
    """The mixed constraints that a solution stays clear of, if without them H is linear in more controls."""
    graphs = system.graphs
    t, x, u, _, _ = solution.sample(solution.scheme.tau)
    clear = (system.point(t, x, u)[2] < -1e-3 * solution.scales.g).all(axis=0) & graphs.mixed
    rows = frozenset(c for c, row in enumerate(graphs.constraints) if clear[c] and row.kind == "path")
    straightened = bool(rows) and (np.diag(graphs.coupling) & ~np.diag(graphs.coupling_without(rows))).any()
    return rows if straightened else frozenset()


def outgrows_discount(system: System, solution: Solution) -> bool:
    """Whether current values grow, as the price of a resource that runs out does. Present ones then serve."""
    t, x, u, lam, _ = solution.sample(solution.scheme.tau)
    # On a limit of the states, a barrier may leave the costate any size.
    clear = (system.point(t, x, u)[2] < -1e-3 * solution.scales.g)[:, ~system.graphs.mixed].all(axis=1)
    stake = (np.abs(lam) * solution.scales.x).max(axis=1) * clear
    early = max(
        stake[system.discount * (t - t[0]) <= 1].max(initial=0.0), solution.scales.cost, abs(solution.running)
    )
    return bool(stake.max() > _OUTGROWN * early)


def no_minimum_in_controls(system: System) -> bool:
    """Whether H is quadratic in the unconstrained controls with a fixed direction of negative curvature."""
    graphs = system.graphs
    free = np.flatnonzero(~graphs.reach[graphs.mixed].any(axis=0))
    if not graphs.coupling[np.ix_(free, free)].any():
        return False
    generator = np.random.default_rng(0)
    x, u, lam = (generator.uniform(0.1, 1, (6, size)) for size in (system.n, system.m, system.n))
    t = generator.uniform(system.start, system.end, (6, 1))
    spread = np.array([1, -1, 100, -100, 1e4, -1e4])[:, None]
    second = graphs.hamiltonian(
        t, x, u * np.abs(spread), lam * spread, np.zeros(len(graphs.constraints)), system.p
    )[-1][:, free][:, :, free]
    return bool(
        np.isfinite(second).all()
        and (np.linalg.eigvalsh(second)[:, 0] < -1e-9 * np.abs(second).max(axis=(1, 2))).all()
    )
