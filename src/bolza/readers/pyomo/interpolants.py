"""SciPy's interpolants, as functions that a symbolic time can pass through."""

from __future__ import annotations

import bisect
from typing import Any

import numpy as np

from bolza.readers.pyomo.probe import Traced


def traceable(thing: Any) -> Any:
    """A stand-in for a piecewise polynomial in one variable. Anything else is returned as it is."""
    polynomials = _polynomials(thing) if type(thing).__module__.startswith("scipy.interpolate") else None
    if polynomials is None:
        return thing
    knots, coefficients = polynomials

    def either(x: Any, *more: Any, **options: Any) -> Any:
        if more or options or not isinstance(x, Traced) or not knots[0] <= x <= knots[-1]:
            return thing(x, *more, **options)
        piece = bisect.bisect(knots, x, 1, len(knots) - 1) - 1
        return np.polyval(coefficients[:, piece], x - knots[piece])

    return either


def _polynomials(interpolant: Any) -> tuple[list[float], Any] | None:
    """The knots, and a column of coefficients in x - knot for each piece, highest power first."""
    from scipy.interpolate import BSpline, PPoly, interp1d

    if isinstance(interpolant, interp1d) and interpolant.y.ndim == 1:
        x, y = interpolant.x.astype(float), interpolant.y
        steps = {"previous": [y[:-1]], "next": [y[1:]], "linear": [np.diff(y) / np.diff(x), y[:-1]]}
        if interpolant._kind in steps:
            return x.tolist(), np.array(steps[interpolant._kind])
        spline = getattr(interpolant, "_spline", None)
        interpolant = spline and BSpline(spline.t, spline.c.ravel(), spline.k)
    if isinstance(interpolant, BSpline) and interpolant.c.ndim == 1:
        interpolant = PPoly.from_spline(interpolant)
    if not (isinstance(interpolant, PPoly) and interpolant.c.ndim == 2):
        return None
    wide = np.diff(interpolant.x) > 0
    return np.unique(interpolant.x).tolist(), interpolant.c[:, wide]
