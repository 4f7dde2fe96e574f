"""Floquet theory: how small departures from a periodic solution grow over one period."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from bolza.analysis.flow import RADAU, Path
from bolza.analysis.stability import Spectrum, by_real_part
from bolza.problem.compile import Array

NEUTRAL = 1e-6  # a multiplier whose modulus is this near to 1 neither attracts nor repels
_STEP = 0.1  # an interval times the fastest rate; Radau then errs by a billionth of an exponent
_MOST_ENTRIES = 400_000  # of all the intervals' matrices together
_MOST_FACTORS = 400
_SWEEPS = 10  # multipliers a decade apart have then parted
_PARTED = 1e-10


def _transitions(path: Path, intervals: int) -> tuple[Array, Array]:
    """Φ across each interval, where Φ' = (∂z'/∂z)·Φ; and the integral of the trace over each.

    The equation is linear, so each step of Radau collocation is one linear solve.
    """
    n = path.z.shape[1]
    nodes, weights = path.quadrature(intervals)
    steps, traces = [], []
    chunk = max(1, 200_000 // n**2)  # intervals whose stage matrices fit in a few megabytes
    for first in range(0, len(nodes), chunk):
        times, widths = nodes[first : first + chunk].ravel(), weights[first : first + chunk]
        slopes = path.flow.jacobian(times, path.z_at(times)).reshape(-1, 3, n, n)
        traces.append(np.einsum("kj,kjaa->k", widths, slopes))
        stages = np.einsum("k,ij,kjab->kiajb", widths.sum(axis=1), RADAU, slopes)
        matrices = np.eye(3 * n) - stages.reshape(-1, 3 * n, 3 * n)
        steps.append(np.linalg.solve(matrices, np.tile(np.eye(n), (3, 1)))[:, 2 * n :])
    return np.concatenate(steps), np.concatenate(traces)


def _product(steps: Array) -> Array:
    return functools.reduce(lambda so_far, step: step @ so_far, steps, np.eye(steps.shape[1]))


def monodromy(path: Path) -> Array:
    """∂z(end)/∂z(start)."""
    return _product(_transitions(path, 400)[0])


def log_multipliers(path: Path) -> Spectrum:
    """Logarithms of the eigenvalues of the monodromy matrix, by falling real part; empty if it has none.

    Multipliers can differ by hundreds of decades, and the small ones would drown in the matrix's rounding.
    So the matrix is kept as a product of many factors.
    """
    n = path.z.shape[1]
    times = np.linspace(path.time[0], path.time[-1], 200)
    slopes = path.flow.jacobian(times, path.z_at(times))
    if not np.isfinite(slopes).all():
        return np.empty(0, dtype=complex)
    e_foldings = np.abs(np.linalg.eigvals(slopes)).max(axis=1).mean() * np.ptp(times)
    intervals = np.clip(e_foldings / _STEP, 400, np.clip(_MOST_ENTRIES // n**2, 400, 20_000))
    steps, traces = _transitions(path, int(intervals))
    factors = np.array_split(steps, int(np.clip(e_foldings, 1, min(_MOST_FACTORS, len(steps)))))
    logs = _product_spectrum(np.array([*map(_product, factors)]))
    if logs.size and e_foldings > _STEP * intervals and (n == 1 or logs[-1].real < logs[-2].real - 1):
        # Too stiff to follow the fastest decay, which Liouville's formula gives: log det Φ = ∫ trace.
        logs.real[-1] = traces.sum() - logs[:-1].real.sum()
    return logs


def _product_spectrum(factors: Array) -> Spectrum:
    """Logarithms of the eigenvalues of a product, first factor rightmost, by periodic QR iteration.

    A sweep gives product·Q = Q'·R, with R a product of triangles. QᵀQ' tends to a block diagonal, with one
    block for each cluster of eigenvalues of like modulus, and each block can be multiplied out safely.
    """
    n = factors.shape[1]
    if not np.isfinite(factors).all():
        return np.empty(0, dtype=complex)
    q, triangles = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0], np.empty_like(factors)
    for _ in range(_SWEEPS):
        first = q
        for k, factor in enumerate(factors):
            q, triangles[k] = np.linalg.qr(factor @ q)
    turn = first.T @ q
    cuts = [k for k in range(1, n) if np.abs(turn[k:, :k]).max() < _PARTED]
    logs = []
    for block in itertools.starmap(slice, itertools.pairwise([0, *cuts, n])):
        product, log_size = np.eye(block.stop - block.start), 0.0
        for triangle in triangles[:, block, block]:
            product = triangle @ product
            size = np.abs(product).max() or 1.0
            product, log_size = product / size, log_size + np.log(size)
        values = np.linalg.eigvals(turn[block, block] @ product).astype(complex)
        logs.append(np.log(np.where(values == 0, 1e-300, values)) + log_size)
    return by_real_part(np.concatenate(logs))


def multipliers(logs: Spectrum) -> tuple[complex, ...]:
    """exp(logs), within the range of a double, and exactly real where they are negative."""
    values = np.exp(np.minimum(logs.real, 700) + 1j * logs.imag)
    return tuple(np.where(np.abs(values.imag) < 1e-9 * np.abs(values), values.real + 0j, values).tolist())
