"""An arc's law in numbers: controls and multipliers as functions of time, state and costate."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bolza.formulations.indirect.law import Law, Reference, Undetermined
from bolza.formulations.indirect.ties import chosen_shape, without_stake
from bolza.problem.coinciding_limits import TIE
from bolza.problem.compile import Array, Mask
from bolza.problem.graphs import Graphs
from bolza.problem.solution import Solution
from bolza.problem.structure import kinds, veiled_rows
from bolza.problem.system import System

_ITERATIONS = 40
_PULL = 1e-4  # σ, in scaled terms: a chosen control may move by 1 % and still be stationary
_DECAY = 0.5  # e-foldings of a drift from a state constraint, in a typical element
_SETTLED = 1e-7  # Newton's last step, which leaves an error of its square


def solve_each(matrices: Array, right: Array) -> Array:
    """Solve a stack of linear systems. One that is singular gets its least-squares solution."""
    if matrices.shape[-1] == 1 and matrices.all():
        return right / matrices
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(matrices, posinf=0.0, neginf=0.0)) @ right


def _limits_states(graphs: Graphs, hard: frozenset[int]) -> bool:
    """Whether one of the rows is a limit on the states, or hides one."""
    return bool(not graphs.mixed[list(hard)].all() or veiled_rows(graphs, hard))


def _plainly_regular(graphs: Graphs, hard: frozenset[int], clipped: bool) -> bool:
    """Whether each control is held by a constraint on it, or by a curvature of H that is its alone.

    Controls that share one, as in (buy − sell)², are told apart if one of them is always `clipped`.
    """
    shared = not clipped and (graphs.coupling & ~np.eye(graphs.m, dtype=bool)).any()
    return not (shared or _limits_states(graphs, hard) or "singular" in kinds(graphs, hard))


class Pointwise:
    """Solves E(t, y, w) = 0 at many points at once, by Newton's method from a nearby w.

    Where the law has a closed form, E is linear in w and the first step lands on it. An `exact` guess is an
    extremal with the same arcs.
    """

    def __init__(
        self,
        system: System,
        guess: Solution,
        hard: frozenset[int],
        soft: frozenset[int],
        window: tuple[float, float],
        smoothing: float = 0.0,
        *,
        exact: bool = False,
    ) -> None:
        graphs, scales = system.graphs, guess.scales
        self.system = system
        self.rows = rows = sorted(hard | soft)
        self.y_size = np.append(scales.x, scales.costate(guess.lam.within(guess.scheme.tau)))
        self.w_size = np.append(scales.u, scales.mu[rows])
        self.lower, self.upper = np.full(len(self.w_size), -np.inf), np.full(len(self.w_size), np.inf)
        for row in (graphs.constraints[c] for c in soft):
            if row.kind == "control":
                limit, bound = (self.upper, system.u_upper) if row.side > 0 else (self.lower, system.u_lower)
                limit[row.index] = bound[row.index]

        # Two constraints that claim one control get large multipliers of opposite signs, and one lets go.
        give = 1e-2 * TIE * np.isin(rows, list(soft)) / scales.mu[rows]
        self._give = np.diag(np.append(np.zeros(system.m), give))

        def constants(law: Law) -> Array:
            pulls = _PULL * scales.cost / scales.span / scales.u**2
            choices = [[pulls[j], *window, *chosen_shape(system, guess, j, *window)] for j in law.chosen]
            # A direct solution is too far from a singular arc, whose law would magnify that.
            near = not graphs.mixed[list(hard)].all() or exact
            decay = [_DECAY / np.diff(guess.knots).mean() * near]
            return np.concatenate([system.p, scales.g[rows], scales.mu[rows], decay, *choices, [smoothing]])

        def reference(law: Law) -> Reference:
            middle = np.mean(window)
            point = np.concatenate([[middle], *self.sample(guess, np.array(middle))])
            return Reference(point, np.concatenate([[scales.span], self.y_size, self.w_size]), constants(law))

        def derive(chosen: frozenset[int], on_arc: bool) -> Law:
            law = Law(graphs, hard, soft, smoothing > 0, chosen)
            try:
                if not smoothing and not _plainly_regular(graphs, hard, clipped):
                    law.reduce(reference(law), on_arc=on_arc)
            except Undetermined as left:
                if left.controls <= chosen:
                    raise
                return derive(chosen | left.controls, on_arc)
            return law

        # The law that holds in general serves every arc on which it does not degenerate.
        idle = frozenset() if smoothing else without_stake(system, guess, hard, *window)
        pressed = guess.mu(np.linspace(*window, 12)[1:-1])[:, sorted(soft)] > 1e-5 * scales.mu[sorted(soft)]
        clipped = bool(pressed.any(axis=1).all()) and graphs.m > 1
        key = Law, hard, soft, smoothing > 0, idle, clipped
        self.law: Law = system.derive((*key, False), lambda: derive(idle, False))
        if self.law.entry.numel() and not self.law.regular_on_arc(reference(self.law)):
            self.law = system.derive((*key, True), lambda: derive(idle, True))
        self.constants = constants(self.law)

    def sample(self, guess: Solution, times: Array) -> tuple[Array, Array]:
        """y and w of a guess."""
        u = np.clip(guess.u(times), self.system.u_lower, self.system.u_upper)
        w = np.concatenate([u, guess.mu(times)[..., self.rows]], axis=-1)
        return np.concatenate([guess.x(times), guess.lam(times)], axis=-1), w

    def solve(self, t: Array, y: Array, w: Array) -> tuple[Array, Mask]:
        """w at each point, and whether it settled there."""
        w = w.copy()
        todo = np.arange(len(t) if w.shape[1] else 0)
        before = w.copy()
        for _ in range(_ITERATIONS):
            if not len(todo):
                break
            here = w[todo]
            residual, slopes = self.law.algebra(t[todo, None], y[todo], here, self.constants)
            step = solve_each(slopes - self._give, residual[..., None])[..., 0]
            defined = np.isfinite(step).all(axis=1)
            moved = np.clip(here - step, self.lower, self.upper)
            if not defined.all():  # outside the model's domain: go half way back
                moved[~defined] = (here + before[todo])[~defined] / 2
            before[todo[defined]] = here[defined]
            w[todo] = moved
            todo = todo[~(np.abs(step) <= _SETTLED * (1e-2 * self.w_size + np.abs(here))).all(axis=1)]
        settled = np.ones(len(t), dtype=bool)
        settled[todo] = False
        return w, settled

    def flow(self, t: Array, y: Array, w: Array) -> list[Array]:
        return self.law.flow(t[:, None], y, w, self.constants)

    def slopes(self, t: Array, y: Array, w: Array) -> tuple[Array, Array]:
        """dy'/d(t, y) and dw/d(t, y), with w following the law."""
        flow, algebra = self.law.linearised(t[:, None], y, w, self.constants)
        known = 1 + y.shape[1]
        follows = -solve_each(algebra[..., known:], algebra[..., :known])
        return flow[..., :known] + flow[..., known:] @ follows, follows

    @cached_property
    def _singular(self) -> list[int]:
        """The controls to which Kelley's and Goh's conditions apply."""
        graphs, law = self.system.graphs, self.law
        found = [j for j, kind in enumerate(kinds(graphs, law.hard)) if kind == "singular"]
        on_states = _limits_states(graphs, law.hard)
        return [j for j in found if law.differentiations[j] and not on_states]

    @property
    def breaks_goh(self) -> bool:
        """A singular control that appears in an odd derivative is not optimal."""
        return bool((self.law.differentiations[self._singular] % 2).any())

    def kelley(self, t: Array, y: Array, w: Array) -> Array:
        """How far each point is from Kelley's (−1)^q ∂/∂u d^(2q)/dt^(2q) ∂H/∂u >= 0, from 0 to 1."""
        singular, counts = self._singular, self.law.differentiations
        if not singular or self.breaks_goh:
            return np.full(len(t), float(self.breaks_goh))
        slopes = self.law.algebra(t[:, None], y, w, self.constants)[1]
        inverse = solve_each(slopes, np.broadcast_to(np.eye(w.shape[1]), slopes.shape))[:, singular][
            :, :, singular
        ]
        size = self.w_size[singular]
        signed = inverse * (-1.0) ** (counts[singular] // 2) / np.outer(size, size)
        values = np.linalg.eigvalsh(signed + signed.transpose(0, 2, 1))
        return np.maximum(-values[:, 0] / np.abs(values).max(axis=1), 0)
