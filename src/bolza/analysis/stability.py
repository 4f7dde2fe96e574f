"""The kind of an equilibrium, from its eigenvalues."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bolza.analysis.balance import Root
from bolza.analysis.field import Field
from bolza.analysis.results import Kind, Stability
from bolza.problem.compile import Array

Spectrum = NDArray[np.complex128]

MAX_HURWITZ = 12  # states; beyond, the determinants overflow and nobody reads them
_SHAKE = 1e-14  # some tens of roundings
_SHAKES = 3
_MARGIN = 10.0  # a part of an eigenvalue counts only if it is this much larger than its response to shaking


def jacobians(field: Field, points: Array, p: Array | None = None) -> Array:
    """∂f/∂x, with its limit where the formula gives 0·∞, as that of x·√x does at 0. NaN if it has none."""
    slopes = field.linearise(points, p=p)[1]
    if np.isfinite(slopes).all():
        return slopes
    near, nearer = (field.linearise(np.where(points == 0, x, points), p=p)[1] for x in (1e-75, 1e-150))
    limit = np.where(np.abs(nearer) < 1e-3 * np.abs(near), 0.0, nearer)
    return np.where(
        np.isfinite(slopes), slopes, np.where(np.abs(nearer) <= 1.01 * np.abs(near), limit, np.nan)
    )


def spectrum(field: Field, root: Root) -> tuple[Array, Spectrum]:
    """The Jacobian and its eigenvalues, with every part that rounding could account for set to zero.

    No fixed threshold can tell a slow rate from rounding. So the point, the parameters and the matrix are
    shaken by their uncertainty, and each eigenvalue is judged against its own response.
    """
    random = np.random.default_rng(0)

    def noise(*shape: int) -> Array:
        return np.concatenate([np.zeros((1, *shape)), random.normal(size=(_SHAKES, *shape))])

    points = root.point + (root.error + _SHAKE * np.abs(root.point)) * noise(field.n)
    slopes = jacobians(field, points, field.p * (1 + _SHAKE * noise(len(field.p))))
    slopes = (slopes * (1 + _SHAKE * noise(field.n, field.n))) + 0.0
    if not np.isfinite(slopes[0]).all():
        return slopes[0], np.empty(0, dtype=complex)
    values = np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, slopes[0])).astype(complex)
    gaps = values[0][None, :, None] - values[1:, None, :]
    moves = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=2)[:, :, None], axis=2)[:, :, 0]
    limit = _MARGIN * np.abs(moves).max(axis=0)
    real, imaginary = (
        np.where(np.abs(part) <= limit, 0.0, part) for part in (values[0].real, values[0].imag)
    )
    return slopes[0], by_real_part(real + 1j * imaginary)


def by_real_part(values: Spectrum) -> Spectrum:
    return values[np.lexsort((-values.imag, -values.real))]


def transverse(values: Spectrum, zeros: int) -> Spectrum:
    """The eigenvalues, less so many zeros that conserved totals or a continuum account for."""
    return np.delete(values, np.argsort(np.abs(values), kind="stable")[:zeros])


def classify(values: Spectrum) -> tuple[Kind, Stability]:
    """A focus is a sink or source about which solutions spiral in at least one plane."""
    rising, falling = (values.real > 0).any(), (values.real < 0).any()
    if (values.real == 0).any():
        return "non-hyperbolic", "unstable" if rising else "undecided"
    if rising and falling:
        return "saddle", "unstable"
    if rising:
        return "unstable focus" if values.imag.any() else "unstable node", "unstable"
    return "stable focus" if values.imag.any() else "stable node", "stable"


def hurwitz_determinants(values: Sequence[complex] | Spectrum) -> tuple[float, ...]:
    """The leading minors of the matrix (a[2i − j]), where Π(s − λ) = sⁿ + a[1]·sⁿ⁻¹ + … + a[n]."""
    n = len(values)
    if not 0 < n <= MAX_HURWITZ:
        return ()
    coefficients = np.concatenate([np.poly(values).real, np.zeros(2 * n)])
    index = np.arange(1, n + 1)
    matrix = coefficients[2 * index[:, None] - index]  # negative indices reach the padding
    return tuple(float(np.linalg.det(matrix[:k, :k])) + 0.0 for k in index)
