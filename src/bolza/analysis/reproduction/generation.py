"""The next-generation matrix K = F·V⁻¹ in numbers: its spectral radius, and the elasticities of that."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import casadi as ca
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import eig
from scipy.optimize import brentq

from bolza.analysis.field import Field
from bolza.problem.compile import Array, Matrix
from bolza.problem.equations import symbol

_ROUNDING = 1e-12  # relative to the greatest entry of a matrix
_TIE = 1e-7  # relative: eigenvalues this close are one
_STEP = 1e-4  # relative, of the central differences of a seasonal number
_SAMPLES = 64  # of a period, at which the split must be valid


class Generation:
    """F = ∂(new cases)/∂(infected), and V = F − ∂(rates)/∂(infected)."""

    def __init__(self, field: Field, infected: Sequence[sp.Symbol], new: Sequence[sp.Expr]) -> None:
        self.field, self.rows = field, [field.symbols.index(x) for x in infected]
        self._F = ca.jacobian(field.graph(new), field.x)[:, self.rows]
        self._V = self._F - ca.jacobian(field.f, field.x)[self.rows, self.rows]
        self._kernel = field.kernel([Matrix(self._F), Matrix(self._V)])
        self.times = field.time + (field.period or 0) * np.arange(_SAMPLES if field.period else 1) / _SAMPLES

    def matrices(self, point: Array, p: Array | None = None) -> tuple[Array, Array]:
        """F and V, or their means over a period."""
        F, V = self.field.call(self._kernel, point, self.times, p)
        return F.mean(axis=0), V.mean(axis=0)

    def fault(self, point: Array, p: Array | None = None) -> str:
        """Why this is no valid split: F must not be negative, and V must be a non-singular M-matrix."""
        F, V = self.field.call(self._kernel, point, self.times, p)
        names = [self.field.names[row] for row in self.rows]
        if not np.isfinite([F, V]).all():
            return "a rate has no finite slope at the state without them"
        noise = _ROUNDING * max(np.abs(F).max(), np.abs(V).max())
        for _, i, j in np.argwhere(-noise > F)[:1]:
            return f"the new cases of {names[i]} fall as {names[j]} rises"
        for _, i, j in np.argwhere(V * (1 - np.eye(len(names))) > noise)[:1]:
            return f"the transfer from {names[j]} to {names[i]} is negative"
        if np.linalg.eigvals(V.mean(axis=0)).real.min() <= noise:
            return "without new cases they would not die out"
        return ""

    def number(self, point: Array, p: Array | None = None) -> float:
        """ρ(F·V⁻¹). With seasons, the factor by which F must be divided for no growth over a period."""
        F, V = self.matrices(point, p)
        radius = float(np.abs(np.linalg.eigvals(np.linalg.solve(V, F))).max())
        if len(self.times) == 1 or radius == 0:
            return radius

        def growth(logarithm: float) -> float:
            return self.growth_rate(point, p, math.exp(logarithm))

        low, high = math.log(radius) - 0.05, math.log(radius) + 0.05
        while growth(low) < 0 and low > math.log(radius * _ROUNDING):
            low -= 0.5
        while growth(high) > 0:
            high += 0.5
        return math.exp(brentq(growth, low, high, xtol=1e-12)) if growth(low) > 0 else 0.0

    def growth_rate(self, point: Array, p: Array | None = None, divisor: float = 1.0) -> float:
        """Of the infected while rare: the leading eigenvalue or Floquet exponent of F/divisor − V."""
        field, count = self.field, len(self.rows)
        F, V = self.matrices(point, p)
        mean = float(np.linalg.eigvals(F / divisor - V).real.max())
        if not field.period:
            return mean

        def rate(
            time: float, flat: Array
        ) -> Array:  # the mean growth is taken out, so that nothing overflows
            F, V = (matrix[0] for matrix in field.call(self._kernel, point, time, p))
            now = flat.reshape(count, count)
            return np.asarray((F / divisor - V) @ now - mean * now).ravel()

        span = (field.time, field.time + field.period)
        last = solve_ivp(rate, span, np.eye(count).ravel(), "LSODA", rtol=1e-10, atol=1e-30).y[:, -1]
        return mean + math.log(np.abs(np.linalg.eigvals(last.reshape(count, count))).max()) / field.period

    def vectors(self, point: Array, p: Array | None = None) -> tuple[Array, Array] | None:
        """w and v, with w·F = R₀·w·V and F·v = R₀·V·v. None where two eigenvalues tie for R₀."""
        F, V = self.matrices(point, p)
        values, left, right = eig(np.linalg.solve(V, F), left=True)
        k = int(np.argmax(values.real))
        if np.count_nonzero(np.abs(values - values[k]) <= _TIE * abs(values[k])) > 1:
            return None
        return np.linalg.solve(V.T, np.abs(left[:, k])), np.abs(right[:, k])

    def elasticities(self, point: Array, slopes: Array, number: float) -> Array | None:
        """(p/R₀)·dR₀/dp, where dR₀ = w·(dF − R₀·dV)·v / w·V·v and the point moves by its `slopes`."""
        field = self.field
        if field.period:
            return np.array([self._by_differences(point, slopes, k) for k in range(len(field.p))]) / number
        if (vectors := self.vectors(point)) is None:
            return None
        w, v = vectors
        balance = ca.bilin(ca.densify(self._F - number * self._V), ca.DM(w), ca.DM(v))
        p = field.graph(map(symbol, field.parameters))
        gradients = field.kernel([ca.gradient(balance, field.x), ca.gradient(balance, p)])
        through, direct = (part[0] for part in field.call(gradients, point))
        moving = slopes.any(axis=1)
        scaled = field.p / (number * w @ self.matrices(point)[1] @ v)
        found: Array = np.where(field.p == 0, 0.0, (direct + through[moving] @ slopes[moving]) * scaled)
        return found

    def _by_differences(self, point: Array, slopes: Array, k: int) -> float:
        field = self.field
        step = _STEP * field.p[k] * (np.arange(len(field.p)) == k)
        sides = [(point + side * slopes @ step, field.p + side * step) for side in (1, -1)]
        up, down = (np.array(field.call(self._kernel, x, self.times, p)) for x, p in sides)
        if np.abs(up - down).max() <= _ROUNDING * np.abs(up).max():
            return 0.0
        above, below = (self.at(field.parameters[k], p[k]).number(x) for x, p in sides)
        return (above - below) / (2 * _STEP)

    def at(self, name: str, value: float) -> Generation:
        """With another value of a parameter, which may be the period."""
        other = copy.copy(self)
        other.field = self.field.with_value(name, value)
        vars(other.field).pop("period", None)
        return other
