"""Steady states of the canonical system, by Newton's method from many starts at once.

With 𝓗 = H + μ·g in current value, and some rows of g held active, z = (x, u, λ, μ) must meet

    ∂𝓗/∂x = ρ·λ,      ∂𝓗/∂u = 0,      f = 0,      g = 0 where active and μ = 0 elsewhere.

These are the same equations for an interior control, a singular one and one on a bound. A sum of states that
is conserved keeps its initial value.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from itertools import zip_longest

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from bolza.formulations.indirect.manifold import Manifold, stable_manifold
from bolza.formulations.traits import positive_states
from bolza.problem.compile import Array, Kernel, Mask, finite_or_zero, jacobian
from bolza.problem.graphs import Graphs
from bolza.problem.hamiltonian import lowest_anywhere
from bolza.problem.scales import Scales
from bolza.problem.system import System
from bolza.problem.tail import Steady

_ITERATIONS = 60
_SOLVED = 1e-11  # of the terms of an equation
_ZERO = 1e-12  # of a variable's size: so near to zero or to a bound, it is put there
_SIGN = 1e-8  # of its terms: by so much a multiplier may be negative, or a constraint broken
_FAR = 1e9  # times a variable's size: a root out there is the underflow of some rate
_SAME = 1e-6
_MOST = 48  # roots that are classified
_MOST_ALIKE = 3  # that are kept of those with the same states at zero, unless they are saddles
_FAINT = 1e-5  # of the motion's rate: a discount that only breaks the ties within a family of steady states


def _kernel(graphs: Graphs) -> Kernel:
    z = ca.vertcat(graphs.x, graphs.u, graphs.lam, graphs.mu)
    slopes = ca.gradient(graphs.augmented, z)
    return Kernel([graphs.t, z, graphs.p], [slopes, jacobian(slopes, z), graphs.H])


class SteadyStates:
    """Of a system that is autonomous around `time`. States that are not `settling` have no part."""

    def __init__(self, system: System, scales: Scales, time: float, settling: Mask) -> None:
        self.system, self.scales, self.time, self.settling = system, scales, time, settling
        n, m, rows = system.n, system.m, len(system.graphs.constraints)
        self.x, self.u, self.lam = slice(n), slice(n, n + m), slice(n + m, 2 * n + m)
        self.mu, self.primal = slice(2 * n + m, None), slice(n + m)
        self.used = np.concatenate([settling, np.ones(m), settling, np.ones(rows)]).astype(bool)
        self.size = np.concatenate([scales.x, scales.u, scales.cost / scales.x, scales.mu])
        floors = np.where(positive_states(system, scales), -system.datum, -np.inf)
        self.lower = np.append(np.maximum(system.x_lower, floors), system.u_lower)
        self.upper = np.append(system.x_upper, system.u_upper)
        self._kernel = system.derive(_kernel, lambda: _kernel(system.graphs))
        self._conserved = self._conservation_laws(settling & np.isfinite(system.initial))
        self._kept = self._conserved, finite_or_zero(system.initial)  # rows c, and a state with the right c·x

    def _conservation_laws(self, among: Mask) -> Array:
        """The rows c, over some states, with c·f = 0 everywhere. Events and breakpoints may break them."""
        system, size, random = self.system, self.size[self.primal], np.random.default_rng(0)
        v = np.clip(size * random.uniform(0.1, 1, (2 * system.n + 4, len(size))), self.lower, self.upper)
        f = system.point(np.full(len(v), self.time), v[:, self.x], v[:, self.u])[0][:, among]
        if not (f.size and np.isfinite(f).all()) or system.jumps or len(system.kinks(self.time)):
            return np.zeros((0, system.n))
        units = _or_one(np.abs(f).max(axis=0))
        return np.asarray(null_space(f / units, rcond=1e-12).T / units @ np.eye(system.n)[among])

    def search(self, hints: Array, effort: float = 1.0) -> list[Steady]:
        """From states that are given, and others at random. Some may be missed."""
        count = int(effort * np.clip(30_000 / len(self.size) ** 2, 8, 160))
        z, active = self._starts(hints, count)
        roots = self._roots(self._with_multipliers(z, active), active)
        found: list[Steady] = []
        for z, active in self._in_turn(roots, self.system.first_state(hints[0]))[:_MOST]:
            twin = next((s for s in found if self.same_place(s.x, z[self.x])), None)
            if twin and self._rank(twin) <= (0, (active & ~self.system.graphs.mixed).sum()):
                continue
            steady = self._classified(z, active)
            kin = [s for s in found if s is not twin and ((s.x == 0) == (steady.x == 0)).all()]
            plenty = steady.stability != "saddle" and sum(s.stability != "saddle" for s in kin) >= _MOST_ALIKE
            new = not plenty and not any(self.alike(steady, other) for other in found if other is not twin)
            if new and (not twin or self._rank(steady) < self._rank(twin)):
                found = [*(other for other in found if other is not twin), steady]
        return found

    def _in_turn(self, roots: list[tuple[Array, Mask]], first: Array) -> list[tuple[Array, Mask]]:
        """Distinct roots, nearest the start first. Each pattern of zeros and active rows has its turn."""
        groups: dict[bytes, list[tuple[Array, Mask]]] = {}
        for z, active in sorted(
            roots, key=lambda root: np.abs((root[0][self.x] - first) / self.scales.x).sum()
        ):
            group = groups.setdefault(active.tobytes() + (z[self.x] == 0).tobytes(), [])
            if len(group) < _MOST and not any(self._same(z, other) for other, _ in group):
                group.append((z, active))
        ordered = sorted(groups.values(), key=lambda group: group[0][1].sum())
        return [root for turn in zip_longest(*ordered) for root in turn if root]

    def near(self, x: Array, u: Array, lam: Array, mu: Array) -> Steady | None:
        """The one that a point of a solution is close to."""
        g = self.system.point(np.array([self.time]), x, u)[2][0] / self.scales.g
        pressed = (g > -1e-3) & (mu > 1e-6 * self.scales.mu)
        active = np.unique([pressed, g > -1e-6, pressed & self.system.graphs.mixed], axis=0)
        active |= self.system.graphs.equality
        z = np.tile(np.concatenate([x, u, lam, mu]), (len(active), 1))
        z[:, self.primal] = np.clip(z[:, self.primal], self.lower, self.upper)
        found = [self._classified(*root) for root in self._roots(z, active)]
        return min(
            found,
            key=lambda s: (np.abs((s.x - x) / self.scales.x).max().round(4), self._rank(s)),
            default=None,
        )

    def limit_from(self, steady: Steady, x: Array) -> Steady:
        """The member of a steady state's family that the optimal path from a state near it tends to."""
        for _ in range(3 * steady.neutral):
            keeping, size = copy(self), self.scales.x
            _, lengths, rows = np.linalg.svd(steady.lasting * size / size[:, None])
            keeping._kept = rows[lengths > 0.5] / size, x
            found = keeping.near(steady.x + steady.lasting @ (x - steady.x), steady.u, steady.lam, steady.mu)
            steady = found if found and found.stability == "saddle" else steady
        return steady

    def lingering(self, steady: Steady, x: Array, lam: Array) -> Array:
        """∫ w·(z − z*) dt along the linearised path that starts at (x, λ) and tends to a steady state.

        It solves the steady state's own linear equations, with what the start leaves of ∫ w·x' and ∫ w·λ'.
        """
        z, n = np.concatenate([steady.x, steady.u, steady.lam, steady.mu]), self.system.n
        slopes = self._equations(z[None], steady.active[None], 0.0)[1]
        slopes[0, self.lam, self.x] -= self.system.discount * np.diag(self.settling)
        values = np.zeros(slopes.shape[1])
        values[:n], values[self.lam] = (steady.lam - lam) * self.settling, (x - steady.x) * self.settling
        return np.asarray(self._step(z[None], values[None], slopes)[0])

    def _rank(self, steady: Steady) -> tuple[int, int]:
        """Of several sets of multipliers at one place, the best needs no limit on the states to hold it."""
        return _RANKS[steady.stability], int((steady.active & ~self.system.graphs.mixed).sum())

    def same_place(self, a: Array, b: Array) -> bool:
        return bool((np.abs(a - b) <= _SAME * (np.abs(a) + 1e-2 * self.scales.x))[self.settling].all())

    def _same(self, a: Array, b: Array) -> bool:
        return bool((np.abs(a - b) <= _SAME * (np.abs(a) + 1e-2 * self.size))[self.used][: self.u.stop].all())

    def alike(self, a: Steady, b: Steady) -> bool:
        """The same, or members of one family, from either of which a path finds its own."""
        if self.same_place(a.x, b.x) or a.stability != b.stability:
            return self.same_place(a.x, b.x)
        if min((s.rates == 0).sum() for s in (a, b)) <= len(self._conserved):
            return False
        moves = (np.abs(a.lasting) * self.scales.x > _SAME * self.scales.x[:, None]).any(axis=1)
        return a.stability != "saddle" or self.same_place(a.x, np.where(moves, a.x, b.x))

    def _starts(self, hints: Array, count: int) -> tuple[Array, Mask]:
        """Each start has rows of its own that are active, and lies on the bounds among them."""
        system, random, n = self.system, np.random.default_rng(0), self.system.n
        shape, size = (count, len(self.lower)), self.size[self.primal]
        decades = random.choice([0.3, 0.3, 1.0, 1.0, 2.5, 2.5, 6.0], (count, 1))
        size = np.where(random.random((count, 1)) < 0.2, 1.0, size)  # a first state may be a mere seed
        v = size * 10 ** (decades * random.uniform(-1, 1, shape))
        v *= np.where((self.lower < 0) & (random.random(shape) < random.choice([0, 0.5], (count, 1))), -1, 1)
        v[:, :n] *= random.random((count, n)) > random.choice([0, 0, 0, 0.5], (count, 1))
        width = self.upper - self.lower
        beyond = (v <= self.lower) & (v != 0) | (v >= self.upper)
        inward = np.where(np.isfinite(width), width * random.random(shape), np.abs(v))
        v = np.where(beyond, np.where(np.isfinite(self.lower), self.lower + inward, self.upper - inward), v)
        own = min(count // 3, 4 * len(hints))
        v[:own, :n] = np.resize(hints, (own, n))
        v[:, :n] = np.where(self.settling, v[:, :n], hints[0])
        chance = np.where(system.graphs.mixed, 0.35, 0.2) * random.choice([0, 0.5, 1.5], (count, 1))
        active = (random.random(chance.shape) < chance) | system.graphs.equality
        for c, row in enumerate(system.graphs.constraints):
            if row.side:
                column = row.index + n * (row.kind == "control")
                if row.side > 0 and np.isfinite(np.append(system.x_lower, system.u_lower)[column]):
                    active[:, c] &= ~active[:, c - 1]
                elif width[column] == 0:
                    active[:, c] = True
                v[active[:, c], column] = system.bound(row)
        return np.hstack(
            [np.clip(v, self.lower, self.upper), np.zeros((count, len(self.size) - shape[1]))]
        ), active

    def _equations(self, z: Array, active: Mask, discount: float) -> tuple[Array, Array]:
        values, slopes, _ = self._kernel(self.time, z, self.system.p)
        unit = np.eye(len(self.size))
        values[:, self.x] -= discount * z[:, self.lam]
        slopes[:, self.x] -= discount * unit[self.lam]
        values[:, self.mu] = np.where(active, values[:, self.mu], z[:, self.mu])
        slopes[:, self.mu] = np.where(active[..., None], slopes[:, self.mu], unit[self.mu])
        values, slopes = (
            np.where(self.used, values, 0.0),
            np.where(self.used & self.used[:, None], slopes, 0.0),
        )
        laws, state = self._kept
        kept = np.broadcast_to(laws @ unit[self.x], (len(z), len(laws), len(unit)))
        return np.hstack([values, (z[:, self.x] - state) @ laws.T]), np.hstack([slopes, kept])

    def _step(self, z: Array, values: Array, slopes: Array) -> Array:
        """The shortest of Newton's steps, in units that give each row and column the same length."""
        size = np.abs(z) + 1e-2 * self.size
        scaled = finite_or_zero(slopes * size[:, None])
        rows = _or_one(np.abs(scaled).max(axis=2, keepdims=True))
        columns = _or_one(np.abs(scaled / rows).max(axis=1, keepdims=True))
        columns = np.maximum(columns, 1e-6)
        inverse = np.linalg.pinv(scaled / rows / columns, rcond=1e-12)
        return np.asarray(-(inverse @ (values[..., None] / rows))[..., 0] / columns[:, 0] * size)

    def _with_multipliers(self, z: Array, active: Mask) -> Array:
        """λ and μ enter linearly, so the best ones for a start cost one step."""
        values, slopes = map(finite_or_zero, self._equations(z, active, self.system.discount))
        slopes[:, :, self.primal] = 0
        return z + self._step(z, values, slopes)

    def _met(self, z: Array, values: Array, slopes: Array) -> Mask:
        terms = (np.abs(slopes) @ (np.abs(z) + 1e-4 * self.size)[..., None])[..., 0]
        return np.asarray(np.isfinite(terms).all(axis=1) & (np.abs(values) <= _SOLVED * terms).all(axis=1))

    def _newton(self, z: Array, active: Mask, discount: float) -> tuple[Array, Mask]:
        """The last iterates, and which are roots. A variable goes at most 99 % of the way to a bound."""
        z, before, todo, size = z.copy(), z.copy(), np.arange(len(z)), self.size[self.primal]
        for _ in range(_ITERATIONS):
            values, slopes = self._equations(z[todo], active[todo], discount)
            defined = np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
            lost, met = todo[~defined], self._met(z[todo], values, slopes)[defined]
            z[lost] = (z[lost] + before[lost]) / 2
            lost, todo = lost[(z[lost] != before[lost]).any(axis=1)], todo[defined]
            step = self._step(z[todo], values[defined], slopes[defined])
            before[todo], v = z[todo], z[todo, self.primal]
            step /= np.maximum(
                np.abs(step[:, self.primal] / (np.abs(v) + size)).max(axis=1, keepdims=True), 1
            )
            z[todo] += step
            room = [np.where(np.isfinite(b), b + 1e-2 * (v - b), b) for b in (self.lower, self.upper)]
            z[todo, self.primal] = v = np.clip(z[todo, self.primal], *room)
            moved = (np.abs(z[todo] - before[todo]) > 1e-13 * (np.abs(z[todo]) + 1e-2 * self.size)).any(
                axis=1
            )
            moved &= ~met | (np.abs(z[todo] - before[todo]) > 1e-3 * np.abs(z[todo]) + 1e-14 * self.size).any(
                axis=1
            )
            todo = np.append(todo[moved & (np.abs(v) < _FAR * size).all(axis=1)], lost)
            if not len(todo):
                break
        z = np.where(np.abs(z) < _ZERO * self.size, 0.0, z)
        for bound in (self.lower, self.upper):
            z[:, self.primal] = np.where(
                np.abs(z[:, self.primal] - bound) < _ZERO * size, bound, z[:, self.primal]
            )
        near = (np.abs(z[:, self.primal]) < _FAR * size).all(axis=1)
        return z, near & self._met(z, *self._equations(z, active, discount))

    def _roots(self, z: Array, active: Mask) -> list[tuple[Array, Mask]]:
        """Those that keep every constraint, with multipliers of the right sign. The rest try other rows."""
        roots: list[tuple[Array, Mask]] = []
        equality = self.system.graphs.equality
        for _ in range(3):
            z, solved = self._newton(z, active, self.system.discount)
            values, slopes, _ = self._kernel(self.time, z, self.system.p)
            terms = (np.abs(slopes) @ (np.abs(z) + 1e-4 * self.size)[..., None])[..., 0]
            broken = ~active & (values[:, self.mu] > _SIGN * terms[:, self.mu])
            pulls = z[:, self.mu, None] * np.abs(slopes[:, self.mu, self.primal])
            wrong = active & ~equality & (pulls < -_SIGN * terms[:, None, self.primal]).any(axis=2)
            right = solved & ~(broken | wrong).any(axis=1)
            roots += zip(z[right], active[right], strict=True)
            # An iterate that has run up against a bound wants it to be active.
            stuck = ~solved[:, None] & ~active & (values[:, self.mu] > -1e-9 * self.scales.g)
            changes = np.where(solved[:, None], broken | wrong, stuck)
            again = changes.any(axis=1) & np.isfinite(z).all(axis=1)
            z, active = z[again], (active ^ changes)[again]
            if not len(z):
                break
        return roots

    def _manifold(self, z: Array, active: Mask, discount: float) -> Manifold:
        second = self._kernel(self.time, z, self.system.p)[1][0]
        own = np.flatnonzero(self.used & np.append(np.ones(self.mu.start, dtype=bool), active))
        size = np.maximum(np.abs(z[self.primal]), self.size[self.primal])[self.used[self.primal]]
        lam = z[self.lam][self.settling]
        return stable_manifold(second[np.ix_(own, own)], size, lam, discount)

    def _classified(self, z: Array, active: Mask) -> Steady:
        system = self.system
        manifold = self._manifold(z, active, system.discount)
        if not system.discount and not (sizes := np.abs(manifold.rates)).all():
            faint = _FAINT * (sizes[sizes > 0].min() if sizes.any() else 1 / self.scales.span)
            moved = self._newton(self._newton(z[None], active[None], faint)[0], active[None], 0.0)
            z = moved[0][0] if moved[1][0] else z
            manifold = self._manifold(z, active, faint)
        x, u, lam, t = z[None, self.x], z[None, self.u], z[None, self.lam], np.array([self.time])
        running = float(self._kernel(self.time, z, system.p)[2][0, 0])
        slopes = system.graphs.slopes(self.time, x, u, system.p)
        moves = finite_or_zero(np.abs(slopes[1][0, 0]) + np.abs(lam[0]) @ np.abs(slopes[0][0]))
        terms = max(abs(running), float(moves @ self.size[self.primal]), self.scales.cost / self.scales.span)
        scales = replace(self.scales, u=np.maximum(self.scales.u, np.abs(u[0])))
        lowest = not system.m or lowest_anywhere(system, t, x, lam, u, scales)[1][0] <= _SIGN * terms
        curvature, lasting = np.zeros((2, system.n, system.n))
        own = np.ix_(self.settling, self.settling)
        curvature[own], lasting[own] = manifold.curvature, manifold.lasting
        return Steady(
            x=x[0],
            u=u[0],
            lam=lam[0],
            mu=z[self.mu],
            active=active,
            settling=self.settling,
            running=running,
            curvature=curvature,
            rates=manifold.rates,
            lasting=lasting,
            stability=manifold.stability if lowest else "not-a-minimum",
        )


_RANKS = {"saddle": 0, "unstable": 1, "not-a-minimum": 2}


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
