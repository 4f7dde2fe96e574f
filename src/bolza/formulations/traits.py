"""Properties of a model that are found by sampling it. They steer the solvers; no verdict rests on them."""

from __future__ import annotations

from typing import Any

import numpy as np

from bolza.formulations.scales import Scales
from bolza.problem.compile import Array
from bolza.problem.system import System

_SAMPLES = 48


def _samples(system: System, scales: Scales) -> tuple[Array, Array, Array]:
    """Times, positive states over four orders of magnitude, and controls within their bounds."""
    generator = np.random.default_rng(0)
    t = system.start + scales.span * generator.uniform(size=_SAMPLES)
    x = scales.x * 10 ** generator.uniform(-3.5, 0.5, (_SAMPLES, system.n))
    u = np.clip(scales.u * generator.uniform(-2, 2, (_SAMPLES, system.m)), system.u_lower, system.u_upper)
    return t, x, u


def positive_states(system: System, scales: Scales) -> Any:
    """The states that cannot turn negative, as populations and concentrations cannot: x' >= 0 at x = 0."""
    t, x, u = _samples(system, scales)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], x.shape)
    positive = (system.initial >= 0) | (system.x_lower >= 0)
    while True:
        falls = np.zeros(system.n, dtype=bool)
        for i in np.flatnonzero(positive & ~(system.x_lower >= 0)):
            face = np.where(positive, x, signs * x)
            face[:, i] = 1e-14 * scales.x[i]  # not zero itself, where x·log(x) has no value
            falls[i] = (system.point(t, face, u)[0][:, i] < -1e-6 * scales.x[i] / scales.span).any()
        if not falls.any():
            return positive
        positive &= ~falls


def angles(system: System, scales: Scales) -> Any:
    """The unbounded controls to which a full turn makes no difference."""
    found = np.isinf(system.u_lower) & np.isinf(system.u_upper) & ~system.graphs.linear
    if found.any():
        t, x, u = _samples(system, scales)
        values = np.column_stack(system.point(t, x, u))
        for j in np.flatnonzero(found):
            turned = np.column_stack(system.point(t, x, u + 2 * np.pi * (np.arange(system.m) == j)))
            found[j] = np.isfinite(values).all(axis=1).any() and np.allclose(
                turned, values, rtol=1e-9, atol=0, equal_nan=True
            )
    return found
