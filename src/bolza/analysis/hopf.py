"""Whether the cycles born at a Hopf point attract or repel."""

from __future__ import annotations

from typing import Literal

import casadi as ca
import numpy as np
from scipy.linalg import eig

from bolza.analysis.field import Field
from bolza.analysis.stability import Spectrum
from bolza.problem.compile import Array, Matrix

_DEGENERATE = 1e-7  # a Lyapunov coefficient this small beside its terms has no sign


def criticality(
    field: Field, point: Array, frequency: float
) -> Literal["supercritical", "subcritical", "degenerate"]:
    """By the sign of the first Lyapunov coefficient, which is that of

        Re[ ⟨p, C(q, q, q̄)⟩ − 2⟨p, B(q, A⁻¹·B(q, q̄))⟩ + ⟨p, B(q̄, (2iω − A)⁻¹·B(q, q))⟩ ],

    where A, B and C are the first three derivatives of f, A·q = iω·q, Aᵀ·p = −iω·p and ⟨p, q⟩ = 1.
    """
    units = np.abs(point) + field.scale
    direction = ca.SX.sym("v", field.n)
    slopes = ca.jacobian(field.f, field.x)
    second = ca.jacobian(ca.mtimes(slopes, direction), field.x)
    third = ca.jacobian(ca.mtimes(second, direction), field.x)
    derivatives = field.kernel([Matrix(second), Matrix(third)], direction)

    def along(v: Array) -> list[Array]:
        """The matrices B(v, ·) and C(v, v, ·), in scaled states."""
        return [m[0] * units / units[:, None] for m in derivatives(field.time, point, field.p, v * units)]

    a = field.linearise(point)[1][0] * units / units[:, None]
    values, left, right = eig(a, left=True)
    k = np.argmin(np.abs(values - 1j * frequency))
    q: Spectrum = right[:, k]
    p = left[:, k].conj() / (left[:, k].conj() @ q)
    (b_real, c_real), (b_imaginary, c_imaginary) = along(q.real), along(q.imag)
    b_q = b_real + 1j * b_imaginary
    terms = np.array(
        [
            p @ (c_real + c_imaginary) @ q,  # C(q, q̄, ·) = C(Re q, Re q, ·) + C(Im q, Im q, ·)
            -2 * p @ b_q @ np.linalg.lstsq(a, b_q @ q.conj(), rcond=1e-12)[0],
            p @ b_q.conj() @ np.linalg.lstsq(2j * frequency * np.eye(field.n) - a, b_q @ q)[0],
        ]
    )
    if not abs(terms.sum().real) > _DEGENERATE * np.abs(terms).sum():
        return "degenerate"
    return "supercritical" if terms.sum().real < 0 else "subcritical"
