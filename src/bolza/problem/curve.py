"""Piecewise polynomials in time, which may jump at their knots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bolza.problem.compile import Array


def legendre_basis(tau: Array, degree: int) -> Array:
    """P_0 … P_degree, shifted to [0, 1], along a new last axis."""
    z = 2 * tau - 1
    basis = np.empty((*z.shape, degree + 1))
    basis[..., 0] = 1
    if degree:
        basis[..., 1] = z
    for k in range(1, degree):
        basis[..., k + 1] = ((2 * k + 1) * z * basis[..., k] - k * basis[..., k - 1]) / (k + 1)
    return basis


@lru_cache(maxsize=256)
def _basis_at(tau: bytes, degree: int) -> Array:
    return legendre_basis(np.frombuffer(tau), degree)


@lru_cache(maxsize=256)
def _fit_at(tau: bytes) -> Array:
    points = np.frombuffer(tau)
    return np.asarray(np.linalg.inv(legendre_basis(points, len(points) - 1)), dtype=float)


def element_times(knots: Array, tau: Array) -> Array:
    """The times at fractions tau of each element: one row for each element."""
    return knots[:-1, None] * (1 - tau) + knots[1:, None] * tau


@dataclass(frozen=True, eq=False)
class Curve:
    """Vector values between increasing knots; `coefficients` is (element, Legendre order, component)."""

    knots: Array
    coefficients: Array

    @classmethod
    def through(cls, knots: Array, tau: Array, values: Array) -> Curve:
        """Interpolate values[element, point, component], given at fractions tau of each element."""
        return cls(knots, _fit_at(tau.astype(float).tobytes()) @ values)

    @classmethod
    def constant(cls, start: float, end: float, values: ArrayLike) -> Curve:
        return cls(np.array([start, end], dtype=float), np.array(values, dtype=float)[None, None, :])

    @classmethod
    def linear(cls, times: Array, values: Array) -> Curve:
        """Join values[time, component] by straight lines. A time that stands twice is a jump."""
        wide = np.diff(times) > 0
        ends = np.stack([values[:-1][wide], values[1:][wide]], axis=1)
        return cls.through(np.unique(times), np.array([0.0, 1.0]), ends)

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def __call__(self, times: ArrayLike, side: Any = "left") -> Array:
        """Values along a new last axis, held constant beyond the ends. At a knot, `side` picks the limit."""
        t = np.asarray(times, dtype=float)
        k = self.knots[1:-1].searchsorted(t, side)
        left = self.knots[k]
        tau = np.minimum(np.maximum((t - left) / (self.knots[k + 1] - left), 0.0), 1.0)
        values: Array = (legendre_basis(tau, self.degree)[..., None, :] @ self.coefficients[k])[..., 0, :]
        return values

    def sampled(self, times: Array) -> Array:
        """At sorted times. The second of two that are equal takes the limit from the right."""
        values, second = self(times), np.append(False, np.diff(times) == 0)
        values[second] = self(times[second], "right")
        return values

    def within(self, tau: Array) -> Array:
        """Values at fractions tau of every element: (element, point, component)."""
        return _basis_at(tau.astype(float).tobytes(), self.degree) @ self.coefficients

    def slope(self) -> Curve:
        """The derivative in time."""
        in_tau = np.polynomial.legendre.legder(self.coefficients, scl=2, axis=1)
        return Curve(self.knots, in_tau / np.diff(self.knots)[:, None, None])

    def shifted(self, by: Array) -> Curve:
        return Curve(self.knots, self.coefficients + np.eye(self.degree + 1, 1) * by)

    def stretched(self, start: float, end: float) -> Curve:
        """The same shape over another horizon."""
        if (start, end) == (self.knots[0], self.knots[-1]):
            return self  # rounding would move a jump off its knot
        return Curve(np.interp(self.knots, self.knots[[0, -1]], [start, end]), self.coefficients)
