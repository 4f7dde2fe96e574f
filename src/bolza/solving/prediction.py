"""A start for one problem, from the extremals of two on either side of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bolza.problem.curve import Curve, element_times
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution


def between(near: Solution, far: Solution, share: float) -> Solution:
    """So far along the secant from one to the other, arc by arc. Unless their arcs match, it is `near`.

    Its error is of second order in their distance, also in the times of the junctions.
    """
    own, other = near.structure, far.structure
    if not (own and other and own.pattern == other.pattern and own.pinned == other.pinned):
        return near
    there = np.interp(near.knots, own.times, other.times)
    knots = near.knots + share * (there - near.knots)
    tau = scheme("legendre", near.x.degree + 1).tau

    def blended(a: Curve, b: Curve) -> Curve:
        values = a.within(tau)
        return Curve.through(knots, tau, values + share * (b(element_times(there, tau)) - values))

    return replace(
        near,
        x=blended(near.x, far.x),
        u=blended(near.u, far.u),
        lam=blended(near.lam, far.lam),
        mu=blended(near.mu, far.mu),
        nu=near.nu + share * (far.nu - near.nu),
        structure=own.moved(a + share * (b - a) for a, b in zip(own.times, other.times, strict=True)),
    )
