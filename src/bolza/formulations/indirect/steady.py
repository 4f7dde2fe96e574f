"""Finding the steady states of the canonical system, and telling what kind each is."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from itertools import combinations, zip_longest

import numpy as np

from bolza.formulations.indirect.manifold import Manifold, stable_manifold
from bolza.formulations.indirect.steady_equations import SIGN, SteadyEquations
from bolza.problem.compile import Array, Mask, finite_or_zero
from bolza.problem.hamiltonian import lowest_anywhere
from bolza.problem.tail import Steady

_SAME = 1e-6
_MOST = 48  # roots that are classified
_MOST_PAIRED = 5
_MOST_ALIKE = 3  # that are kept of those with the same states at zero, unless they are saddles
_FAINT = 1e-5  # of the motion's rate: a discount that only breaks the ties within a family of steady states
_RANKS = {"saddle": 0, "unstable": 1, "not-a-minimum": 2}


class SteadyStates(SteadyEquations):
    def search(self, hints: Array, effort: float = 1.0) -> list[Steady]:
        """From states that are given, and others at random. Some may be missed."""
        count = int(effort * np.clip(30_000 / len(self.size) ** 2, 8, 160))
        z, active = self._starts(hints, count)
        z[::2] = self._at_rest(z[::2], active[::2])
        roots = self._in_turn(self._roots(self._with_multipliers(z, active), active), hints[0])[:_MOST]
        # Between two that attract lies one that repels, with a narrow basin.
        pairs = list(combinations(roots[:_MOST_PAIRED], 2))
        between = [(a + s * (b - a), p & q) for (a, p), (b, q) in pairs for s in np.linspace(0.1, 0.9, 9)]
        if between := between[:count]:
            z, active = map(np.array, zip(*between, strict=True))
            roots += self._roots(self._with_multipliers(self._at_rest(z, active), active), active)
        found: list[Steady] = []
        for z, active in self._in_turn(roots, hints[0])[:_MOST]:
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
        lowest = not system.m or lowest_anywhere(system, t, x, lam, u, scales)[1][0] <= SIGN * terms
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
