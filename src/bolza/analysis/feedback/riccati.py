"""The linear-quadratic regulator about a target."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA, DenseOutput, OdeSolution
from scipy.linalg import null_space, solve_continuous_are

from bolza.analysis.feedback.results import Linearization, Weights
from bolza.analysis.flow import FINE, MEASURE_STEPS
from bolza.analysis.stability import Spectrum, by_real_part
from bolza.errors import SimulationError
from bolza.host import without_warnings
from bolza.problem.compile import Array

NEGLIGIBLE = 1e-11  # a direction or a real part this small, beside the norm of the scaled A, is rounding


def eigenvalues(matrix: Array, size: float | None = None) -> Spectrum:
    """By falling real part, with real parts that are rounding beside `size` set to zero."""
    values = np.linalg.eigvals(matrix).astype(complex)
    size = np.abs(values).max(initial=0.0) if size is None else size
    return by_real_part(np.where(np.abs(values.real) <= 1e-3 * NEGLIGIBLE * size, 1j * values.imag, values))


def linearization(a: Array, b: Array, scale: Array) -> Linearization:
    """The fixed modes are the eigenvalues of A beyond the span of B, A·B, A²·B, … (Kalman)."""
    scaled, inputs = a * scale / scale[:, None], b / scale[:, None]
    size = float(np.linalg.norm(scaled, 2)) or 1.0
    fresh = inputs / np.maximum(np.linalg.norm(inputs, axis=0), 1e-300)
    span = np.empty((len(a), 0))
    while fresh.size and span.shape[1] < len(a):
        for _ in range(2):  # once more, for what rounding leaves
            fresh = fresh - span @ (span.T @ fresh)
        directions, lengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, lengths > NEGLIGIBLE]
        span, fresh = np.hstack([span, directions]), scaled @ directions / size
    rest = null_space(span.T) if span.size else np.eye(len(a))
    fixed = eigenvalues(rest.T @ scaled @ rest, size)
    return Linearization(
        A=a,
        B=b,
        eigenvalues=tuple(eigenvalues(a).tolist()),
        fixed_modes=tuple(fixed.tolist()),
        controllable=not fixed.size,
        stabilizable=bool((fixed.real < 0).all()),
    )


def gain(b: Array, p: Array, weights: Weights) -> Array:
    """K = R⁻¹·(Bᵀ·P + Nᵀ), for one time or a stack of them."""
    return np.linalg.inv(weights.R) @ (np.swapaxes(b, -1, -2) @ p + weights.N.T)


def steady_riccati(a: Array, b: Array, weights: Weights, scale: Array) -> Array | None:
    """The stabilising P of Aᵀ·P + P·A − Kᵀ·R·K + Q = 0, if there is one."""
    inputs, square = 1 / np.sqrt(np.diag(weights.R)), np.outer(scale, scale)
    try:
        p: Array = solve_continuous_are(
            a * scale / scale[:, None],
            b * inputs / scale[:, None],
            weights.Q * square,
            weights.R * np.outer(inputs, inputs),
            s=weights.N * np.outer(scale, inputs),
        )
        if eigenvalues(a - b @ gain(b, p / square, weights))[0].real < 0:
            p[np.abs(p) < 1e-14 * np.sqrt(np.abs(np.outer(np.diag(p), np.diag(p))))] = 0.0
            return p / square
    except (np.linalg.LinAlgError, ValueError):
        pass
    return None


def riccati(
    slopes: Callable[[float], tuple[Array, Array]],
    weights: Weights,
    scale: Array,
    start: float,
    end: float,
    longest: float,
) -> tuple[Array, Callable[[ArrayLike], Array]]:
    """P(t) from −P' = Aᵀ·P + P·A − Kᵀ·R·K + Q with P(end) = F, where `slopes` gives A(t) and B(t).

    Returns the integrator's times, no more than `longest` apart, and P as a function of time.
    """
    n, square = len(scale), np.outer(scale, scale)
    upper = np.triu_indices(n)
    place = np.zeros((n, n), dtype=int)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))

    def rate(t: float, packed: Array) -> Array:
        (a, b), p = slopes(t), packed[place]
        k = gain(b, p, weights)
        change: Array = (k.T @ weights.R @ k - a.T @ p - p @ a - weights.Q)[upper]
        return change

    size = (
        max(np.abs(weights.F * square).max(), np.abs(weights.Q * square).max() * min(end - start, 1.0)) or 1.0
    )
    solver = LSODA(
        rate,
        end,
        weights.F[upper],
        start,
        rtol=FINE,
        atol=1e-3 * FINE * size / square[upper],
        max_step=longest,
    )
    times = [end]
    pieces: list[DenseOutput] = []
    with without_warnings():
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all() or len(pieces) == MEASURE_STEPS:
                raise SimulationError(
                    f"the Riccati equation cannot be integrated back past t = {solver.t:.6g}"
                )
            times.append(solver.t)
            pieces.append(solver.dense_output())
    dense = OdeSolution(times, pieces)
    return np.array(times[::-1]), lambda t: dense(t).T[..., place]
