"""The stable manifold of a steady state, to first order.

Linearised, the canonical system in y = (x, λ) and w = (u, active μ) is

    y' = A·y + B·w,      0 = C·y + D·w.

Where D is singular, on a singular or a boundary arc, some rows constrain y alone. They are differentiated
until w is determined, which leaves a motion on a subspace. Its eigenvalues come in pairs s and ρ − s. Those
with Re s < ρ/2 belong to the optimal control, and span the manifold dλ = P·dx. P is the Hessian of the value
function, and for a linear-quadratic problem the solution of the algebraic Riccati equation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bolza.problem.compile import Array
from bolza.problem.steady_state import Stability

_RANK = 1e-10  # a singular value of rows of unit length
_NEUTRAL = 1e-7  # of the largest eigenvalue: a smaller one is zero, which as a double root is known to √ε
_CHEAP = 1e-6  # a cost on singular controls, under which Kelley's condition shows in the eigenvalues
_FIRM = 5.0  # times the value's own curvature, across the manifold of a singular or a boundary arc


@dataclass(frozen=True, eq=False)
class Manifold:
    curvature: Array
    rates: Any
    lasting: Array  # takes a displacement of the states to the part of it that does not decay
    stability: Stability


@dataclass(frozen=True, eq=False)
class _Motion:
    """On the subspace of y that `basis` spans, the coordinates obey c' = `matrix`·c."""

    basis: Array
    matrix: Array
    rates: Any
    paired: bool  # whether exactly half of the eigenvalues have Re s < ρ/2
    steered: bool  # whether the states tell its points apart. An unstable mode out of all reach spoils that


def stable_manifold(second: Array, size: Array, lam: Array, discount: float) -> Manifold:
    """`second` is the Hessian of H + μ·g in (x, u, λ, active μ), and `size` that of (x, u)."""
    n, primal = len(lam), len(size)
    x, u, costates = slice(n), slice(n, primal), slice(primal, primal + n)
    flow = np.abs(second[costates, :primal]) * size / size[x, None]
    pace = max(discount, float(np.exp(np.log(flow[flow > 0]).mean())) if flow.any() else 0.0) or 1.0
    bends = np.abs(second[:primal, :primal]) * np.outer(size, size)
    cost = max(bends.max() / pace, (np.abs(lam) * size[x]).max(initial=0.0)) or 1.0
    normals = (np.abs(second[primal + n :, :primal]) * size).max(axis=1, initial=0.0)
    units = np.concatenate([size, cost / size[x], cost * pace / np.where(normals > 0, normals, 1.0)])
    scaled, rho = second * np.outer(units, units) / (cost * pace), discount / pace

    singular = _singular_controls(np.vstack([scaled[u], scaled[primal + n :]]), u)
    motion, cheap = _optimal_motion(scaled, n, primal, rho), scaled.copy()
    cheap[u, u] += _CHEAP * singular @ singular.T
    minimum = motion.paired and (not singular.size or _optimal_motion(cheap, n, primal, rho).paired)
    along, slopes, rates = motion.basis[:n], motion.basis[n:], pace * motion.rates
    if not (minimum and motion.steered):
        shown = rates if motion.steered or not motion.paired else rates[rates == 0]
        # With a discount, a pair on the line Re s = ρ/2 is the unstable focus beside a Skiba point.
        repels = minimum or bool(discount and not singular.size)
        return Manifold(np.zeros((n, n)), shown, np.zeros((n, n)), "unstable" if repels else "not-a-minimum")
    coordinates, still = np.linalg.pinv(along, rcond=1e-14), int((rates == 0).sum())
    left, _, right = np.linalg.svd(motion.matrix)
    left, right = left[:, len(left) - still :].T, right[len(left) - still :].T
    lasting = along @ right @ np.linalg.pinv(left @ right) @ left @ coordinates

    # Off a singular arc the value is still smooth, with P·∂f/∂u = −∂²H/∂x∂u (Goh). It is then made steeper
    # across the manifold, so that a path which is cut there has nothing to gain from leaving it.
    known = np.hstack([along, scaled[costates, u] @ singular])
    wanted = np.hstack([slopes, -scaled[x, u] @ singular])
    lengths = np.linalg.norm(known, axis=0) + 1e-300
    known, wanted = known / lengths, wanted / lengths
    inverse = np.linalg.pinv(known, rcond=1e-13)
    half = (wanted - inverse.T @ known.T @ wanted / 2) @ inverse
    across = (np.eye(n) - along @ coordinates) * (along.shape[1] < n)
    curvature = half + half.T + _FIRM * max(np.abs(half).max(), 1.0) * across
    stability: Stability = "saddle" if ((rates.real < 0) | (rates == 0)).all() else "unstable"
    return Manifold(
        curvature * cost / np.outer(size[x], size[x]), rates, lasting * size[x, None] / size[x], stability
    )


def _singular_controls(rows: Array, u: slice) -> Array:
    """A basis of the changes in u that show neither in ∂H/∂u nor in an active constraint."""
    rows = rows[rows.any(axis=1)]
    _, values, vectors = np.linalg.svd((rows / np.linalg.norm(rows, axis=1, keepdims=True))[:, u])
    return np.asarray(vectors[(values > _RANK).sum() :].T)


def _optimal_motion(scaled: Array, n: int, primal: int, rho: float) -> _Motion:
    y, w = np.r_[:n, primal : primal + n], np.r_[n:primal, primal + n : len(scaled)]
    flow = np.vstack([scaled[y[n:]], rho * np.eye(len(scaled))[y[n:]] - scaled[:n]])
    rows, limits = scaled[w], np.zeros((0, 2 * n))
    for _ in range(2 * n + 1):
        rows = rows[rows.any(axis=1)]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        left, values, _ = np.linalg.svd(rows[:, w])
        rank = (values > _RANK).sum()
        hidden = left[:, rank:].T @ rows[:, y]
        _, values, vectors = np.linalg.svd(hidden - hidden @ limits.T @ limits)
        new = vectors[: (values > 1e2 * _RANK).sum()]
        rows = left[:, :rank].T @ rows
        if not len(new):
            break
        rates = new @ flow
        limits = np.vstack([limits, new])
        rows = np.vstack([rows, np.where(np.abs(rates) > 1e-14 * np.abs(flow).max(), rates, 0.0)])
    space = linalg.null_space(limits) if len(limits) else np.eye(2 * n)
    if not space.size:
        return _Motion(space, space.T @ space, np.zeros(0, dtype=complex), True, True)
    motion = space.T @ (flow[:, y] - flow[:, w] @ np.linalg.pinv(rows[:, w]) @ rows[:, y]) @ space
    motion, (balance, _) = linalg.matrix_balance(motion, permute=False, separate=True)
    every = np.linalg.eigvals(motion).astype(complex)
    zero = min(_NEUTRAL * np.abs(every).max(), 0.1 * rho or np.inf)
    try:
        form, vectors, count = linalg.schur(motion, sort=lambda real, _: real < rho / 2 - zero)
    except linalg.LinAlgError:  # rounding moved an eigenvalue across the line
        form, vectors, count = motion, motion, 0
    paired, form = 2 * count == len(motion), form[:count, :count]
    rates = np.linalg.eigvals(form).astype(complex) if paired else every
    rates.real *= np.abs(rates.real) > zero
    rates.imag *= np.abs(rates.imag) > _NEUTRAL * np.abs(every).max()
    basis = space * balance @ vectors[:, :count]
    along = basis[:n] / (np.linalg.norm(space[:n] * balance, axis=1, keepdims=True) + 1e-300)
    steered = paired and linalg.svdvals(along)[-1] > _RANK
    return _Motion(basis, form, rates[np.lexsort((-rates.imag, -rates.real))], paired, bool(steered))
