"""The boundary-value problem of one switching structure, solved on a mesh of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bolza.formulations.budget import Budget
from bolza.formulations.indirect.arc import Arc
from bolza.formulations.indirect.junctions import Junction, JunctionConditions
from bolza.formulations.indirect.law import NoExtremal
from bolza.formulations.indirect.newton import Frame, Iterate, newton
from bolza.formulations.indirect.pointwise import Pointwise
from bolza.formulations.indirect.ties import at_rest_by_the_end
from bolza.formulations.traits import resting
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.grading import nearest_of, regrade, splits_for
from bolza.problem.scales import measure
from bolza.problem.scheme import scheme
from bolza.problem.solution import Extremal, Solution
from bolza.problem.structure import Structure, count_peaks, kinds, veiled_rows
from bolza.problem.system import System

MAX_PASSES = 14
MAX_UNKNOWNS = 400_000
_FEW_ELEMENTS = 8  # an arc with so few in the guess keeps them all
_FEW_STATES = 12  # with more, elements are dear, and are also joined where they are needlessly fine
_FEW_EVENTS = 8  # with more, the matrix that joins the arcs is sparse
_INCONSISTENT = 1e-3  # a misfit that no finer mesh will explain


class WrongOrder(NoExtremal):
    """An arc came out with a negative length. `structure` has the times as they came out."""

    def __init__(self, structure: Structure, converged: bool) -> None:
        super().__init__("an arc's length came out negative")
        self.structure, self.converged = structure, converged


class BoundaryValueProblem:
    """`structure` holds the hard constraints; the rows in `soft` bind wherever the solution says."""

    def __init__(
        self,
        system: System,
        guess: Solution,
        structure: Structure,
        soft: frozenset[int],
        smoothing: float = 0.0,
        *,
        exact: bool = False,
    ) -> None:
        self.system, self.guess, self.whole, self.soft = system, guess, structure, soft
        self.structure = structure = structure.unpinned(_passable(system, structure))
        self.scheme = scheme("legendre", 6)
        graphs, scales = system.graphs, guess.scales
        rules: list[Pointwise] = []
        for a, b, active in structure.arcs():
            same = rules and not system.m and not active and not rules[-1].rows  # nothing is solved for
            own = self._soft_on(active)
            rules.append(
                rules[-1] if same else Pointwise(system, guess, active, own, (a, b), smoothing, exact=exact)
            )
        if not smoothing:
            for rule, rests in zip(rules, resting(system, np.array(structure.times)), strict=True):
                j = np.flatnonzero(rests)
                rule.lower[j] = rule.upper[j] = system.idle_control()[j]
        self.junctions = tuple(self._junction(i, rules[i - 1 : i + 1]) for i in range(1, len(rules)))
        laws = tuple(rule.law for rule in rules)
        # Once nothing happens any more, any later end is as good, and the guess's is kept.
        free_end = system.free_end and not at_rest_by_the_end(system, guess)
        kernel = system.derive(
            (laws, self.junctions, free_end),
            lambda: JunctionConditions(graphs, laws, self.junctions, free_end),
        )
        multipliers, row_sizes, sizes = self._first_multipliers()
        frame = Frame(
            kernel,
            np.concatenate([*(rule.constants for rule in rules), row_sizes, sizes]),
            sizes,
            scales.span,
            np.array([False, *(not junction.pinned for junction in self.junctions), free_end]),
            len(system.jumps) > _FEW_EVENTS,
            count_peaks(graphs, structure),
        )
        arcs = [self._first_arc(rule, a, b) for rule, (a, b, _) in zip(rules, structure.arcs(), strict=True)]
        self.first = Iterate(frame, arcs, multipliers)

    def _soft_on(self, active: frozenset[int]) -> frozenset[int]:
        """A control that alone holds a constraint cannot be clipped as well."""
        graphs = self.system.graphs
        free = np.array([kind not in ("lower", "upper") for kind in kinds(graphs, active)], dtype=bool)
        holders = [graphs.reach[c] & free for c in active if not graphs.equality[c]]
        holders += [graphs.reach_through_states[c] & free for c in veiled_rows(graphs, active)]
        sole = [holder for holder in holders if holder.sum() == 1]
        return frozenset(
            c for c in self.soft if not any((graphs.reach[c] == holder).all() for holder in sole)
        )

    def _junction(self, index: int, rules: list[Pointwise]) -> Junction:
        graphs, structure = self.system.graphs, self.structure
        time, before, after = structure.times[index], structure.active[index - 1], structure.active[index]
        if time in self.system.jumps.index:
            return self._event(self.system.jumps.index[time], before, after)
        touches, pinned = structure.touched(time), time in structure.pinned
        impulses = [c for c in sorted(before | after | touches) if not graphs.mixed[c]]
        margin = 0.1 * min(np.diff(structure.times[index - 1 : index + 2]))
        size = np.minimum(self.guess.scales.u, self.system.u_upper - self.system.u_lower)
        step = np.abs(self.guess.u(time + margin) - self.guess.u(time - margin)) / size
        smooth = ~graphs.linear & ~graphs.coupling[:, graphs.linear].any(axis=1) & (not pinned)
        continuous = np.zeros(graphs.m, dtype=bool)
        for c in before ^ after:
            continuous |= graphs.reach[c] & smooth & (~graphs.mixed[c] | (step < 0.3))
        for c in set(veiled_rows(graphs, before)) ^ set(veiled_rows(graphs, after)):
            continuous |= graphs.reach_through_states[c] & smooth
        # A choice may jump, and the controls that make up for it with it. Their joint effect is continuous.
        loose = continuous & graphs.coupling[[j for rule in rules for j in rule.law.chosen]].any(axis=0)
        released = [
            c
            for j in np.flatnonzero(graphs.linear & ~graphs.coupling.any(axis=1)).tolist()
            for c in before - after
            if {d for d in before | after if graphs.reach[d, j]}
            == {graphs.bound_row(j, -1), graphs.bound_row(j, 1)}
            and graphs.reach[c, j]
        ]
        together = len(released) > 1 and not pinned and not impulses
        return Junction(
            pinned,
            tuple(impulses),
            tuple(sorted(touches)),
            tuple(np.flatnonzero(continuous & ~loose).tolist()),
            tuple(released) * together,
            tuple(np.flatnonzero(graphs.steers[:, loose].any(axis=1)).tolist()),
        )

    def _event(self, k: int, before: frozenset[int], after: frozenset[int]) -> Junction:
        """A limit with no row after the event has the same value there as before."""
        jumps, rows = self.system.jumps, self.system.graphs.jumps.rows
        own = np.flatnonzero(jumps.applies[k]).tolist()
        twice = {rows[i].constraint for i in own if rows[i].after}
        sides = before | (after - twice), after
        met = tuple(i for i in own if rows[i].equality or rows[i].constraint in sides[rows[i].after])
        return Junction(True, on=tuple(jumps.on[k].tolist()), rows=tuple(own), met=met)

    def _first_multipliers(self) -> Array:
        """For ν and for each η or κ: its first value, the scale of its row, and its own."""
        guess, scales, jumps, times = self.guess, self.guess.scales, self.system.jumps, self.structure.times
        found = [np.array([guess.nu, scales.psi, np.maximum(scales.cost / scales.psi, np.abs(guess.nu))])]
        kappa = jumps.multipliers(guess.kappa)
        peaks = self._peak_multipliers()
        for junction, time in zip(self.junctions, times[1:], strict=False):
            if junction.on:
                size = scales.r[list(junction.rows)]
                first = kappa[jumps.index[time], list(junction.rows)]
            else:
                size = scales.g[list(junction.impulses)]
                first = np.array([peaks.get((c, time), 0.0) for c in junction.impulses])
            found.append(np.array([first, size, scales.cost / size / max(len(jumps), 1)]))
        return np.hstack(found)

    def _peak_multipliers(self) -> dict[tuple[int, float], float]:
        """The guess's own, or its μ, gathered onto the nearest peak."""
        guess = self.guess
        found: dict[tuple[int, float], float] = {}
        for c in np.flatnonzero(self.system.graphs.out_of_reach).tolist():
            if len(peaks := np.sort([time for row, time in self.structure.touches if row == c])):
                known = [(time, size) for row, time, size in guess.impulses if row == c]
                times = np.append(guess.times, [time for time, _ in known])
                masses = np.append(guess.weights * guess.mu(guess.times)[:, c], [size for _, size in known])
                nearest = nearest_of(peaks, times)
                stretch = self.system.jumps.times.searchsorted
                masses *= stretch(times) == stretch(peaks)[nearest]
                sums = np.bincount(nearest, masses, len(peaks))
                found |= {(c, time): size for time, size in zip(peaks.tolist(), sums, strict=True)}
        return found

    def _first_arc(self, rule: Pointwise, start: float, end: float) -> Arc:
        guess = self.guess
        share = min(1.0, (guess.scheme.degree + (guess.scheme.name == "radau") * 0.5) / self.scheme.degree)
        if ((guess.knots > start) & (guess.knots < end)).sum() < _FEW_ELEMENTS:
            share = 1.0
        passed = sorted(t for t in self.whole.pinned if start < t < end)
        knots = regrade(guess.knots, np.full(len(guess.knots) - 1, max(share, 0.4)), [start, *passed, end])
        knots = self.system.resolving_pulses(knots)
        fractions = (knots - start) / (end - start) if len(knots) > 2 else np.linspace(0, 1, 3)
        inside = np.clip(
            Arc.positions(fractions, self.scheme), 1e-9, 1
        )  # a guess is continuous from the left
        y, near = rule.sample(guess, np.minimum(start + (end - start) * inside, end))
        breaks = tuple((t - start) / (end - start) for t in passed)
        return Arc(rule, self.scheme, start, end, fractions, y, near, breaks)

    def _moved(self, iterate: Iterate) -> Structure:
        new = dict(zip(self.structure.times, iterate.times, strict=True))
        return self.whole.moved(new.get(t, t) for t in self.whole.times)

    def solve(self, tol: float, budget: Budget, iterations: int = 25) -> Extremal:
        """Newton and mesh refinement in turn, until the error estimate meets tol."""
        iterate, scales, error, patience = self.first, self.guess.scales, np.inf, 2
        history = [(np.inf, np.inf)] * 3  # the error and the misfit of each pass
        for _ in range(MAX_PASSES):
            iterate, misfit = newton(iterate, 0.1 * tol, iterations, budget)
            if (np.diff(iterate.times) <= 1e-10 * scales.span).any():
                raise WrongOrder(self._moved(iterate), bool(np.isfinite(misfit)))
            if not np.isfinite(misfit):
                raise NoExtremal("Newton's method did not converge on the boundary-value problem")
            errors = [arc.errors(scales) for arc in iterate.arcs]
            bindings = [arc.bindings() if not arc.rule.constants[-1] else [] for arc in iterate.arcs]
            error = max(float(e.max()) for e in errors)
            stuck = error <= 1e-2 * tol or (history[-1][0] <= tol and misfit > history[-1][1] / 2)
            if misfit > max(_INCONSISTENT, 10 * error) or (stuck and misfit > 10 * tol):
                raise NoExtremal("the junction conditions cannot all be met")
            accurate = error <= tol and misfit <= 10 * tol
            # A kink just beside its knot hardly shows in the error, but the control overshoots its bound.
            astray = (len(_kinks(*pair, 10 * tol)[1]) for pair in zip(iterate.arcs, bindings, strict=True))
            if accurate and not (patience and any(astray)):
                return self._extremal(iterate, bindings, misfit, error)
            patience -= accurate
            target = tol if error > tol or accurate else error / 30
            arcs = [_refined(*parts, target) for parts in zip(iterate.arcs, errors, bindings, strict=True)]
            if sum(arc.y.size for arc in arcs) > MAX_UNKNOWNS or error > max(tol, history[-3][0]):
                break
            history.append((error, misfit))
            iterate = replace(iterate, arcs=arcs)
        raise NoExtremal(f"the boundary-value solve could not bring its error below {error:.1e}")

    def _extremal(
        self, iterate: Iterate, bindings: list[list[tuple[int, float, float]]], misfit: float, error: float
    ) -> Extremal:
        system, arcs, n, m = self.system, iterate.arcs, self.system.n, self.system.m
        structure, count = self._moved(iterate), len(system.graphs.conditions)
        impulses, kappa = [], np.zeros(system.jumps.applies.shape)
        multipliers = iter(iterate.multipliers[count:].tolist())
        for junction, time in zip(self.junctions, iterate.times[1:].tolist(), strict=False):
            impulses += [(c, time, next(multipliers)) for c in junction.impulses]
            for row in junction.rows:
                kappa[system.jumps.index[time], row] = next(multipliers)
        starts, parts, kelley = [], [], (0.0, system.start)
        for arc, stretches in zip(arcs, bindings, strict=True):
            # Breakpoints must come back to the last digit.
            scale = [0, *arc.breaks, 1]
            times = [arc.start, *sorted(t for t in structure.pinned if arc.start < t < arc.end), arc.end]
            starts.append(np.interp(arc.fractions[:-1], scale, times))
            own = arc.curve.coefficients
            mu = np.zeros((*own.shape[:2], len(system.graphs.constraints)))
            mu[..., arc.rule.rows] = own[..., 2 * n + m :]
            parts.append(np.concatenate([own[..., : 2 * n + m], mu], axis=2))
            inner = slice(arc.count + 1, None)
            wrong = arc.rule.kelley(arc.t[inner], arc.y[inner], arc.w[inner])
            kelley = max(kelley, (float(wrong.max()), float(arc.t[inner][np.argmax(wrong)])))
            for row, *fractions in stretches:
                start, end = np.interp(fractions, scale, times)
                structure = structure.painted(start, end, on=[row])
        knots = np.concatenate([*starts, [arcs[-1].end]])
        x, lam, u, mu_curve = (
            Curve(knots, part) for part in np.split(np.concatenate(parts), [n, 2 * n, 2 * n + m], axis=2)
        )
        running = sum(arc.running_cost for arc in arcs)
        solution = Solution(
            x=x,
            u=u,
            lam=lam,
            mu=mu_curve,
            nu=iterate.multipliers[:count],
            scheme=self.scheme,
            scales=measure(system, x, u, self.scheme, self.guess.scales.least_x, self.guess.scales.least_u),
            running=running,
            kappa=kappa,
            objective=running
            + system.ends(arcs[0].y[0, :n], arcs[-1].y[arcs[-1].count, :n], arcs[-1].end)[0]
            + system.jumps.cost(x),
            error=error,
            structure=structure,
            impulses=tuple(impulses),
        )
        chosen = tuple((j, arc.start, arc.end) for arc in arcs for j in arc.rule.law.chosen)
        return Extremal(solution, misfit, kelley, chosen)


def _passable(system: System, structure: Structure) -> list[float]:
    """Breakpoints that need no junction: nothing switches or moves there, and the law has no memory."""
    graphs, times, active = system.graphs, structure.times, structure.active
    if structure.pinned <= system.jumps.index.keys():
        return []
    fixed = structure.pinned | {times[0]} | (set() if system.free_end else {times[-1]})
    plain = {
        rows: graphs.mixed[list(rows)].all() and "singular" not in kinds(graphs, rows) for rows in set(active)
    }
    rests = resting(system, np.array(times))
    return [
        times[i]
        for i in range(1, len(active))
        if active[i - 1] == active[i]
        and plain[active[i]]
        and (rests[i - 1] == rests[i]).all()
        and fixed.issuperset(times[i - 1 : i + 2])
        and not structure.touched(times[i])
        and times[i] not in system.jumps.index
    ]


def _kinks(arc: Arc, bindings: list[tuple[int, float, float]], margin: float) -> tuple[Array, Array]:
    """The fractions at which soft constraints bind or release, and those of them that are on no knot."""
    kinks = np.unique([f for _, *ends in bindings for f in ends if 1e-9 < f < 1 - 1e-9])
    kinks = kinks[np.diff(kinks, prepend=0.0) > 1e-9]
    return kinks, kinks[np.abs(kinks[:, None] - arc.fractions).min(axis=1) > margin]


def _refined(arc: Arc, errors: Array, bindings: list[tuple[int, float, float]], tol: float) -> Arc:
    """Put a knot on each kink, and grade the rest. A kinked element needs the knot, not splitting."""
    kinks, astray = _kinks(arc, bindings, 1e-7)
    dear = arc.rule.system.n > _FEW_STATES
    splits = splits_for(errors, tol, arc.scheme.degree + 1, 0.4 if dear else 1.0)
    kinked = np.searchsorted(arc.fractions, astray) - 1
    splits[kinked] = np.minimum(splits[kinked], 1.0 if dear else 1.5)
    return arc.remeshed(regrade(arc.fractions, splits, [0.0, *kinks, *arc.breaks, 1.0]))
