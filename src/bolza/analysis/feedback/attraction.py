"""Whether the target attracts every start near it. One run cannot show that: it may lie on an invariant line.

Where the closed loop is smooth, the same at all times and hyperbolic, its eigenvalues decide (Lyapunov's
first method). Otherwise it is disturbed: along the modes that neither grow nor decay, which alone matter by
the centre manifold theorem, or in every direction where it has no linearisation. Distances are in units of
each state's scale.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.linalg import schur

from bolza.analysis.feedback.disturbance import ROUNDING, Disturbed, Fate
from bolza.analysis.feedback.riccati import eigenvalues
from bolza.analysis.feedback.system import Controlled
from bolza.problem.compile import Array

# The least that shows a clear trend decides. Rounding hides a weak term from the small ones.
RADII = (1e-7, 1e-5, 1e-3, 1e-2, 1e-1)
_MARGINAL = 1e-4  # beside the fastest mode, one this slow is disturbed with those that do not decay
_TARGET_ERROR = 1e-5  # rounding moves a triple root this far, and with it an eigenvalue off zero
_MIXTURES = 6  # seeded directions between the modes, each taken both ways


@dataclass(frozen=True)
class Stray:
    """A start near the target that was not seen to return, and what became of it."""

    start: Array
    fate: Fate


class Attraction:
    """The closed loop about its target. `laws` has an expression for each control, before clipping."""

    def __init__(self, system: Controlled, laws: Sequence[sp.Expr], target: Array, patience: float) -> None:
        self.system, self.target = system, target
        self._loop = Disturbed(system, laws, target, patience)
        self._slope = self._loop.linearise(None, 0 * target)[1][0]
        self._mixtures = np.random.default_rng(0).normal(size=(_MIXTURES, len(target)))

    @functools.cached_property
    def smooth(self) -> bool:
        """Whether F(t, z) − F(t, 0) = J·z + o(z) with one J. A kink or a clipped control breaks that."""
        horizon, ways = self.system.field.horizon, np.vstack([self._mixtures, -self._mixtures])
        shares = np.append(np.linspace(0, 1, 17) ** 1.1, np.geomspace(2, 1000, 7))
        for t in horizon.start + horizon.length * (shares[:1] if self._loop.autonomous else shares):
            here = self._loop.linearise(t, 0 * self.target)[0]
            (far, _, _), (near, _, gross) = (self._loop.linearise(t, r * ways) for r in (1e-6, 1e-8))
            wide, narrow = (
                np.abs(rates - here - r * ways @ self._slope.T).max(axis=0)
                for rates, r in ((far, 1e-6), (near, 1e-8))
            )
            if not (narrow <= 3e-3 * wide + 100 * ROUNDING * gross.max(axis=0)).all():
                return False
        return True

    @functools.cached_property
    def growth(self) -> float:
        """The greatest real part of an eigenvalue. It is 0 where that decides nothing, or may be rounding."""
        if not self.smooth:
            return 0.0
        lead = float(eigenvalues(self._slope)[0].real)
        moved = self._loop.linearise(None, _TARGET_ERROR * (lead < 0) * self._mixtures)[1]
        shaken = moved * (1 + 100 * ROUNDING * np.random.default_rng(0).normal(size=moved.shape))
        leads = np.linalg.eigvals(shaken[np.isfinite(shaken).all(axis=(1, 2))]).real.max(axis=1)
        return lead if (np.abs(leads - lead) < abs(lead) / 2).all() else 0.0

    @functools.cached_property
    def stray(self) -> Stray | None:
        """The first disturbance that does not die out. None if all do."""
        for direction in self._directions():
            for radius in RADII:
                if (offset := self._loop.admissible(radius * direction)) is None:
                    break
                found = Stray(self._loop.point(offset), self._loop.follow(offset))
                if found.fate.trend == "away":
                    return found
                if found.fate.trend == "nearer":
                    break
            else:
                return found
        return None

    def draws_in(self, x: Array) -> bool:
        """Whether the loop brings this point nearer, and those between it and the target."""
        offset = self._loop.offset(x)
        size = float(np.abs(offset).max())
        if not RADII[0] < size <= 1:
            return size <= RADII[0]
        halvings = np.arange(max(1.0, np.log2(size / RADII[2] + 1)))
        trends = [self._loop.follow(offset / 2**k).trend for k in halvings]
        return (
            trends[0] == "nearer" and trends == sorted(trends, key="nearer".__ne__) and "away" not in trends
        )

    def _directions(self) -> Array:
        basis = span = np.eye(len(self.target))
        if self.smooth:
            values, vectors = np.linalg.eig(self._slope)
            least = min(-_MARGINAL * np.abs(values).max(), -2 * abs(values.real.max()))
            slow = values.real >= least
            basis = np.vstack([vectors.T[slow].real, vectors.T[slow & (values.imag > 0)].imag])
            # Eigenvectors do not span a Jordan block.
            _, whole, count = schur(self._slope, sort=lambda real, _: real >= least)
            span = whole[:, :count]
        ways = np.vstack([basis, self._mixtures @ span @ span.T])
        ways = ways[np.abs(ways).max(axis=1) > 0]
        ways = ways / np.abs(ways).max(axis=1, keepdims=True)
        ways = np.vstack([ways, -ways])
        return ways[np.sort(np.unique(ways.round(6) + 0.0, axis=0, return_index=True)[1])]
