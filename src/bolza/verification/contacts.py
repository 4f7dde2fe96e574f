"""What a variation of a solution may not change: a mesh, the constraints held on it, and the knots that move.

A constraint is `firm` where its multiplier is positive, so that leaving it costs in the first order. It is
`met` wherever it holds as an equality. The critical cone lies between the two subspaces that these define.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bolza.problem.compile import Array, Mask
from bolza.problem.curve import element_times
from bolza.problem.grading import subdivide
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.structure import kinds, runs
from bolza.problem.system import System

RULE = scheme("radau", 4)  # damps the stiff modes that a variation excites and the solution does not
_ELEMENTS = 32  # at least so many across the horizon
_MOST_ADDED = 400  # elements, for a linearised flow that grows or turns faster than the solution
_JUMP = 1e-3  # of a control's size
_ZERO = 1e-8  # a relative multiplier or slack below this cannot be told from none


@dataclass(frozen=True, eq=False)
class Contacts:
    """Elements may have no length: controls that switch together are parted by one, to move separately."""

    knots: Array
    t: Array  # like x, u, lam and mu: [element, point of RULE, ...]
    x: Array
    u: Array
    lam: Array
    mu: Array
    firm: Mask  # [element, row of g]
    met: Mask
    firm_ends: Mask  # [row of ψ]
    met_ends: Mask
    moves: Mask  # [knot]
    jumps: Mask  # [knot, control]
    impulses: Array  # [knot, row of g]: the jumps of the costate
    touches: Mask  # [knot, row of g]
    grazes: Mask  # [knot, row of g]: where a state meets its limit tangentially, whatever the multiplier
    instants: Any  # [element]: the instant of `System.jumps` that an element of no length stands for, or -1
    firm_events: Mask  # [instant, row of r]
    met_events: Mask
    whole: bool = True  # false where simultaneous switches could not be parted

    def holding_all(self) -> Contacts | None:
        """With every constraint that is met held too; None if that changes nothing."""
        same = (self.met == self.firm).all() and (self.met_ends == self.firm_ends).all()
        same &= (self.met_events == self.firm_events).all()
        if same and not (self.grazes & ~self.touches).any():
            return None
        held = replace(self, firm=self.met, firm_ends=self.met_ends, firm_events=self.met_events)
        return replace(held, touches=self.touches | self.grazes)


def contacts(system: System, solution: Solution) -> Contacts:
    graphs, scales, structure = system.graphs, solution.scales, solution.structure
    assert structure is not None
    knots = _knots(system, solution)
    t = element_times(knots, RULE.tau)
    x, u, lam, mu = (curve(t) for curve in (solution.x, solution.u, solution.lam, solution.mu))
    t[:, -1] -= system.nudge(solution.end)
    u = np.clip(u, system.u_lower, system.u_upper)

    g = system.point(t.ravel(), x.reshape(t.size, -1), u.reshape(t.size, -1))[2].reshape(mu.shape)
    listed = np.zeros((len(t), len(graphs.constraints)), dtype=bool)
    for k, middle in enumerate((knots[:-1] + knots[1:]) / 2):
        listed[k, list(structure.at(middle))] = True
    fixed = np.array([r.kind == "control" and system.fixed[r.index] for r in graphs.constraints], dtype=bool)
    always = graphs.equality | fixed
    firm = _firm(listed, mu.max(axis=1) > _ZERO * scales.mu, np.diff(knots)) | always
    met = listed | always | (g > -_ZERO * scales.g).all(axis=1)
    psi = system.ends(solution.x(knots[0]), solution.x(knots[-1]), solution.end)[1]
    firm_ends = graphs.end_equality | (solution.nu * scales.psi > _ZERO * scales.cost)

    def knot(time: float) -> int:
        return int(np.abs(knots - time).argmin())

    jumps = np.zeros((len(knots), system.m), dtype=bool)
    singular = np.array(
        [[kind == "singular" for kind in kinds(graphs, rows)] for rows in structure.active], dtype=bool
    )
    for time, before, after in zip(structure.times[1:-1], singular, singular[1:], strict=False):
        step = np.abs(solution.u(knots[knot(time)], "right") - solution.u(knots[knot(time)]))
        # A pulse in a singular control does what moving the end of its arc would, so that end stays.
        jumps[knot(time)] |= (step > _JUMP * scales.u) & ~before & ~after & (time not in structure.pinned)
    impulses = np.zeros((len(knots), len(graphs.constraints)))
    for row, time, size in solution.impulses:
        impulses[knot(time), row] += size * (abs(size) * scales.g[row] > _ZERO * scales.cost)
    touches = np.zeros(impulses.shape, dtype=bool)
    for row, time in structure.touches:
        touches[knot(time), row] = time not in structure.pinned and impulses[knot(time), row] > 0
    moves: Mask = np.hstack([jumps, touches]).sum(axis=1) > 0
    moves[0], moves[-1] = False, system.free_end
    jumps[[0, -1]] = False
    met_ends = firm_ends | (psi > -_ZERO * scales.psi)
    at_knots = moves, jumps, impulses, touches, _grazes(system, solution, knots, met)
    found = Contacts(
        knots,
        t,
        x,
        u,
        lam,
        mu,
        firm,
        met,
        firm_ends,
        met_ends,
        *at_knots,
        np.full(len(t), -1),
        *_rows_of_events(system, solution),
    )
    for k in np.flatnonzero(jumps.sum(axis=1) > 1)[::-1]:
        found = _parted(system, solution, found, int(k))
    return _with_events(system, solution, found) if system.jumps else found


def _rows_of_events(system: System, solution: Solution) -> tuple[Mask, Mask]:
    """Those that are firm, and those that are met."""
    jumps, scales = system.jumps, solution.scales
    pulls = jumps.multipliers(solution.kappa) * scales.r > _ZERO * scales.cost
    firm = jumps.applies & (jumps.graphs.equality | pulls)
    rows = jumps.values(*jumps.sides(solution.x))[2]
    return firm, firm | (jumps.applies & (rows > -_ZERO * scales.r))


def _with_events(system: System, solution: Solution, found: Contacts) -> Contacts:
    """With an element of no length for each event. It has the values just after, and holds no constraint."""
    times = system.jumps.times
    k, curves = np.searchsorted(found.knots, times), {"x": solution.x, "u": solution.u, "lam": solution.lam}
    new: dict[str, Any] = {name: curve(times, "right")[:, None] for name, curve in curves.items()}
    new |= {"t": times[:, None] + system.nudge(solution.end), "knots": times, "instants": np.arange(len(k))}
    new |= dict.fromkeys(("mu", "firm", "met", "moves", "jumps", "impulses", "touches", "grazes"), 0)
    changes: dict[str, Any] = {name: np.insert(getattr(found, name), k, v, axis=0) for name, v in new.items()}
    return replace(found, **changes)


def _knots(system: System, solution: Solution) -> Array:
    """The solution's own, and more: a solution at rest needs none, but its variations may grow or swing."""
    assert solution.structure is not None
    t, x, u, _, _ = solution.sample(np.array([0.5]))
    slopes = system.graphs.slopes(t[:, None], x, u, system.p)[0][..., : system.n]
    rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))
    h, junctions = np.diff(solution.knots), np.array(solution.structure.times)
    turns = np.maximum(rates.real, np.abs(rates.imag)).max(axis=1, initial=system.discount) * h
    arcs = np.diff(junctions)[np.searchsorted(junctions[1:-1], t)]
    wanted = [h / solution.scales.span * _ELEMENTS, turns * _MOST_ADDED / max(turns.sum(), _MOST_ADDED)]
    return subdivide(solution.knots, np.max([*wanted, np.clip(2 * h / arcs, 1, 2)], axis=0) - 1e-6)


def _grazes(system: System, solution: Solution, knots: Array, met: Mask) -> Mask:
    """A loop that starts and ends on the ground has its multiplier in ν, yet may not dip below it there."""
    x, u, size = solution.x(knots), solution.u(knots), solution.scales.g
    f, _, g = system.point(knots, x, u)
    slopes = system.graphs.slopes(knots[:, None], x, u, system.p)[2][..., : system.n]
    level = np.abs(slopes @ f[..., None])[..., 0] * solution.scales.span < np.sqrt(_ZERO) * size
    on_arc = np.vstack([met, met[-1:]]) | np.vstack([met[:1], met])
    grazes: Mask = (g > -_ZERO * size) & level & ~on_arc & (system.graphs.order > 1)
    return grazes


def _firm(listed: Mask, pulls: Mask, h: Array) -> Mask:
    """A multiplier may pass through zero at the ends of its arc, but not stay there for a tenth of it."""
    firm = listed.copy()
    for c in np.flatnonzero((listed & ~pulls).any(axis=0)):
        for active, a, b in runs(listed[:, c]):
            if active and h[a:b] @ ~pulls[a:b, c] > 0.1 * h[a:b].sum():
                firm[a:b, c] = pulls[a:b, c]
    return firm


def _parted(system: System, solution: Solution, found: Contacts, k: int) -> Contacts:
    """With the independent switches at knot k made one after another, between elements of no length."""
    reach = system.graphs.reach
    groups: list[Mask] = []  # of controls
    for c in np.flatnonzero(found.met[k - 1] | found.met[k]):
        joined = [group for group in groups if (group & reach[c]).any()]
        groups = [
            *(group for group in groups if not (group & reach[c]).any()),
            np.any([reach[c], *joined], 0),
        ]
    groups = [group for group in groups if (group & found.jumps[k]).any()]
    if len(groups) < 2:
        return found
    if (found.jumps[k] & ~np.any(groups, axis=0)).any():  # one follows the others, and has no value between
        return replace(found, whole=False)
    time, count = found.knots[k], len(groups) - 1
    switched = np.logical_or.accumulate(groups)[:-1]
    rows = (switched[:, None] & reach).any(axis=2)
    own = (np.array(groups)[:, None] & reach).any(axis=2)
    own &= np.cumsum(own, axis=0) == 1
    own[0] |= ~own.any(axis=0)

    def inserted(old: Array | Mask, new: Array | Mask) -> Array:
        return np.concatenate([old[:k], np.broadcast_to(new, (count, *old.shape[1:])), old[k:]])

    def shared(old: Array | Mask, owners: Array | Mask) -> Array:
        return np.concatenate([old[:k], old[k] * owners, old[k + 1 :]])

    changes = {
        name: inserted(getattr(found, name), getattr(found, name)[k - 1, -1]) for name in ("t", "x", "lam")
    }
    for name, curve, done in (("u", solution.u, switched), ("mu", solution.mu, rows)):
        changes[name] = inserted(
            getattr(found, name), np.where(done, curve(time, "right"), curve(time))[:, None]
        )
    for name in ("firm", "met"):
        old = getattr(found, name)
        changes[name] = inserted(old, np.where(rows, old[k], old[k - 1]))
    changes |= {name: inserted(getattr(found, name), getattr(found, name)[k]) for name in ("knots", "moves")}
    changes["instants"] = inserted(found.instants, np.array(-1))
    changes |= {name: shared(getattr(found, name), own) for name in ("impulses", "touches", "grazes")}
    return replace(found, jumps=shared(found.jumps, np.array(groups)), **changes)  # type: ignore[arg-type]
