"""Which way the endemic equilibria leave the state without infection at R₀ = 1."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from scipy.optimize import brentq, minimize_scalar

from bolza.analysis.integrals import conservation_laws
from bolza.analysis.reproduction.generation import Generation
from bolza.analysis.results import Threshold
from bolza.problem.compile import Array, Matrix, jacobian
from bolza.problem.equations import symbol

_DOUBLINGS = 50  # of a parameter, within which R₀ must reach 1
_DEGENERATE = 1e-8  # a coefficient this small beside its terms has no sign
_FIRST = 1e-7  # of the states' size: where the branch is first met
_LONGEST, _SHORTEST, _STEPS = 0.3, 1e-3, 400  # relative steps along it, and how many
_CONVERGED = 1e-9


def threshold(generation: Generation, point: Array, name: str, rising: bool) -> Threshold | None:
    """Along a parameter that does not move the point, and with which R₀ is `rising` or falling.

    By the centre manifold (Castillo-Chavez and Song): the bifurcation is backward if w·f″(v, v) > 0, where w
    and v are the null vectors of the Jacobian. None where R₀ does not reach 1, or no branch leaves there.
    """
    value = _critical_value(generation, point, name, rising)
    if value is None:
        return None
    critical = generation.at(name, value)
    field, rows = critical.field, generation.rows
    if (vectors := critical.vectors(point)) is None:
        return None
    laws, units = conservation_laws(field), np.abs(point) + field.scale
    matrix = np.vstack([np.delete(field.linearise(point)[1][0], rows, axis=0), laws])
    others = np.delete(np.arange(field.n), rows)
    w, v = np.zeros(field.n), np.zeros(field.n)
    w[rows], v[rows] = vectors
    if others.size:
        scaled = matrix * units
        sizes = np.maximum(np.abs(scaled[:, others]).sum(axis=1), 1e-300)[:, None]
        moved = np.abs(scaled[:, others]).any(axis=1)
        if (
            np.linalg.matrix_rank(scaled[moved][:, others] / sizes[moved], 1e-11) < others.size
            or (matrix[~moved] @ v).any()
        ):
            return None  # the uninfected never come to rest beside the infected, as in a closed epidemic
        right = -(matrix[moved] @ v) / sizes[moved, 0]
        v[others] = (
            np.linalg.lstsq(scaled[moved][:, others] / sizes[moved], right, rcond=1e-13)[0] * units[others]
        )
        if (np.abs(matrix @ v) > 1e-7 * np.abs(matrix) @ np.abs(v)).any():
            return None
    curvature = ca.hessian(ca.dot(ca.DM(w[rows]), field.f[rows]), field.x)[0]
    terms = field.call(field.kernel([Matrix(curvature)]), point)[0][0] * np.outer(v, v)
    if not abs(terms.sum()) > _DEGENERATE * np.abs(terms).sum():
        return Threshold(direction="degenerate", parameter=name, value=value)
    if terms.sum() < 0:
        return Threshold(direction="forward", parameter=name, value=value)
    v /= np.abs(v / units).max()
    fold = _fold(critical, point, name, v, laws, 1 if rising else -1)
    least = None if fold is None else generation.at(name, fold).number(point)
    return Threshold(direction="backward", parameter=name, value=value, fold=fold, least=least)


def _critical_value(generation: Generation, point: Array, name: str, rising: bool) -> float | None:
    stated = float(generation.field.values[symbol(name)])

    def excess(logarithm: float) -> float:
        moved = generation.at(name, stated * math.exp(logarithm))
        return math.nan if moved.fault(point) else moved.number(point) - 1

    first = excess(0.0)
    step, last = math.log(2) * (1 if (first < 0) == rising else -1), 0.0
    for _ in range(_DOUBLINGS if first else 0):
        if math.isnan(now := excess(last + step)):
            step /= 2
        elif now * first <= 0:
            return stated * math.exp(brentq(excess, last, last + step, xtol=1e-14))
        else:
            last += step
    return None if first else stated


def _fold(critical: Generation, point: Array, name: str, v: Array, laws: Array, sign: int) -> float | None:
    """The value at which the branch turns back, by arclength continuation in (x, log parameter)."""
    field, k = critical.field, critical.field.parameters.index(name)
    kernel = field.kernel(
        [field.f, jacobian(field.f, field.x), ca.jacobian(field.f, field.graph([symbol(name)]))]
    )

    def units(y: Array) -> Array:
        """Changes are relative, so that no step falls back on the state without infection."""
        return np.append(np.abs(y[:-1]) + _FIRST**2 * field.scale, 1.0)

    def corrected(y: Array, direction: Array) -> Array | None:
        """The equilibrium in the plane through y that is normal to the direction."""
        sizes, p = units(y), field.p.copy()
        for _ in range(12):
            p[k] = field.p[k] * np.exp(y[-1])
            f, slopes, pushed = (part[0] for part in field.call(kernel, y[:-1], p=p))
            matrix = np.block([[slopes, (pushed * p[k])[:, None]], [laws, np.zeros((len(laws), 1))]]) * sizes
            matrix = np.vstack([matrix, direction / sizes])
            rows = np.maximum(np.abs(matrix).sum(axis=1), 1e-300)
            residual = np.concatenate([f, laws @ (y[:-1] - point), [0.0]]) / rows
            if not np.isfinite([*residual, *rows]).all():
                return None
            step = np.linalg.lstsq(matrix / rows[:, None], -residual, rcond=1e-14)[0]
            y = y + step * sizes
            if max(np.abs(step).max(), np.abs(residual).max()) < _CONVERGED:
                return y if (y[critical.rows] >= -_CONVERGED * sizes[critical.rows]).all() else None
        return None

    direction, length = np.append(v, 0.0), _LONGEST
    first = corrected(np.append(point, 0.0) + _FIRST * direction, direction)
    path = [] if first is None else [first]
    while path and len(path) < _STEPS and length > _SHORTEST:
        last = path[-1]
        ahead = corrected(last + length * direction / np.abs(direction / units(last)).max(), direction)
        if ahead is None:
            length /= 2
        elif sign * (ahead[-1] - last[-1]) > _CONVERGED / 100 and len(path) > 1:
            break
        else:
            direction, length = ahead - last, min(2 * length, _LONGEST)
            path.append(ahead)
    else:
        return None
    chord = ahead - path[-2]

    def height(share: float) -> float:
        near = corrected(path[-2] + share * chord, chord)
        return math.inf if near is None else sign * float(near[-1])

    lowest = minimize_scalar(height, bounds=(0, 1), options={"xatol": 1e-6}).fun
    return float(field.p[k]) * math.exp(sign * lowest) if math.isfinite(lowest) else None
