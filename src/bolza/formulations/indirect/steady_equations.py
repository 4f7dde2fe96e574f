"""The equations of a steady state, and Newton's method on them from many starts at once.

With 𝓗 = H + μ·g in current value, and some rows of g held active, z = (x, u, λ, μ) must meet

    ∂𝓗/∂x = ρ·λ,      ∂𝓗/∂u = 0,      f = 0,      g = 0 where active and μ = 0 elsewhere.

These are the same equations for an interior control, a singular one and one on a bound. A sum of states that
is conserved keeps its initial value.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from bolza.formulations.traits import positive_states
from bolza.problem.compile import Array, Kernel, Mask, finite_or_zero, jacobian
from bolza.problem.graphs import Graphs
from bolza.problem.scales import Scales
from bolza.problem.system import System
from bolza.problem.tail import Steady

_ITERATIONS = 60
_SOLVED = 1e-11  # of the terms of an equation
_ZERO = 1e-12  # of a variable's size: so near to zero or to a bound, it is put there
SIGN = 1e-8  # of its terms: by so much a multiplier may be negative, or a constraint broken
_BEYOND, _FAR = 10.0, 1e9  # times a variable's size: where a root may be false, and where it is
_UNDERFLOW = 1e-30


def _kernel(graphs: Graphs) -> Kernel:
    z = ca.vertcat(graphs.x, graphs.u, graphs.lam, graphs.mu)
    slopes = ca.gradient(graphs.augmented, z)
    return Kernel([graphs.t, z, graphs.p], [slopes, jacobian(slopes, z), graphs.H])


class SteadyEquations:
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

    def _at_rest(self, z: Array, active: Mask) -> Array:
        """With the controls that come nearest to holding each state still."""
        z = z.copy()
        for _ in range(3):
            values, slopes = map(finite_or_zero, self._equations(z, active, 0.0))
            own = np.zeros_like(slopes)
            for rows in (self.lam, self.mu):
                own[:, rows, self.u] = slopes[:, rows, self.u]
            z[:, self.primal] = self._towards(z[:, self.primal], self._step(z, values, own)[:, self.primal])
        return z

    def _towards(self, v: Array, step: Array) -> Array:
        """A variable goes at most 99 % of the way to a bound."""
        return np.clip(v + step, v - 0.99 * (v - self.lower), v + 0.99 * (self.upper - v))

    def _terms(self, z: Array, slopes: Array) -> Array:
        """The size of each equation's terms."""
        return np.asarray((np.abs(slopes) @ (np.abs(z) + 1e-4 * self.size)[..., None])[..., 0])

    def _met(self, z: Array, values: Array, slopes: Array) -> Mask:
        terms = self._terms(z, slopes)
        return np.asarray(np.isfinite(terms).all(axis=1) & (np.abs(values) <= _SOLVED * terms).all(axis=1))

    def _newton(self, z: Array, active: Mask, discount: float) -> tuple[Array, Mask]:
        """The last iterates, and which are roots."""
        z, before, todo, size = z.copy(), z.copy(), np.arange(len(z)), self.size[self.primal]
        for _ in range(_ITERATIONS):
            values, slopes = self._equations(z[todo], active[todo], discount)
            defined = np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
            lost, met = todo[~defined], self._met(z[todo], values, slopes)[defined]
            z[lost] = (z[lost] + before[lost]) / 2
            lost, todo = lost[(z[lost] != before[lost]).any(axis=1)], todo[defined]
            step = self._step(z[todo], values[defined], slopes[defined])
            before[todo], v = z[todo], z[todo, self.primal]
            step /= np.abs(step[:, self.primal] / (np.abs(v) + size)).max(axis=1, keepdims=True, initial=1.0)
            z[todo] += step
            z[todo, self.primal] = v = self._towards(v, step[:, self.primal])
            # A root is polished until it is exact, or until what tends to zero has got there.
            least = np.where(met[:, None], 1e-3, 1e-13) * np.abs(z[todo]) + 1e-14 * self.size
            moved = (np.abs(z[todo] - before[todo]) > least).any(axis=1)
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
            terms = self._terms(z, slopes)
            broken = ~active & (values[:, self.mu] > SIGN * terms[:, self.mu])
            pulls = z[:, self.mu, None] * np.abs(slopes[:, self.mu, self.primal])
            wrong = active & ~equality & (pulls < -SIGN * terms[:, None, self.primal]).any(axis=2)
            # Far out, a term such as exp(x) is flat at zero only in double precision.
            flat = (np.abs(slopes[:, self.x]).max(axis=2) < _UNDERFLOW) & self.settling
            solved &= ~(flat & (np.abs(z[:, self.x]) > _BEYOND * self.scales.x)).any(axis=1)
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


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)
