"""Placing knots so that every element has about the same error."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bolza.problem.compile import Array

MOST_SPLITS = 6  # an error estimate from an element that is far too wide is not worth more
SAFETY = 0.3  # aim below the tolerance, so that one pass is usually enough
NEAR = 0.5  # of the spacing that is wanted; a knot so near stands in, and no sliver is made
_SLIVER = 1e-9  # of the horizon. One solve can shrink an element a millionfold, to the edge of rounding


def splits_for(errors: Array, tol: float, order: int, least: float = 1.0) -> Array:
    """Into how many parts each element should go, if its error falls as h^order."""
    wanted = (np.nan_to_num(errors, nan=np.inf, posinf=1e300) / (SAFETY * tol)) ** (1 / order)
    return np.clip(wanted, least, MOST_SPLITS)


def rounded_size(t: Array, values: Array) -> Array:
    """|v| + |t·v'| in each element, from rows of samples: what the rounding error in v is a share of.

    In a brief pulse, the rounding of the time itself is much the greater part.
    """
    width = np.maximum(np.ptp(t, axis=1), np.finfo(float).tiny)
    size: Array = np.abs(values).max(axis=1) + np.abs(t).max(axis=1) * np.ptp(values, axis=1) / width
    return size


def regrade(knots: Array, splits: Array, edges: Iterable[float]) -> Array:
    """New knots that include `edges`, with about splits[k] elements where element k was."""
    count = np.append(0.0, np.cumsum(splits))
    borders = sorted(set(edges))
    pieces = [np.array(borders[:1])]
    for a, b in pairwise(borders):
        first, last = np.interp([a, b], knots, count)
        inner = np.linspace(first, last, max(1, int(np.ceil(last - first - 1e-6))) + 1)[1:-1]
        pieces.append(np.append(np.interp(inner, count, knots), b))
    return np.concatenate(pieces)


def refit(knots: Array, edges: Iterable[float]) -> Array:
    """As many knots, which include `edges`. A collapsed arc's elements go, or they could shrink again."""
    return regrade(knots, 1.0 * (np.diff(knots) > _SLIVER * (knots[-1] - knots[0])), edges)


def subdivide(knots: Array, splits: Array) -> Array:
    """The same knots, with element k cut into ceil(splits[k]) equal parts."""
    parts = np.ceil(splits).astype(int)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots)


def nearest_of(marks: Array, times: Array) -> NDArray[np.intp]:
    """For each time, the index of the nearest of the sorted `marks`."""
    return np.searchsorted((marks[1:] + marks[:-1]) / 2, times)


def with_knots(knots: Array, wanted: Array) -> Array:
    """The same knots, and those of the sorted `wanted` between them for which no knot is near enough."""
    gaps = np.diff(wanted, prepend=-np.inf, append=np.inf)
    after = np.clip(np.searchsorted(knots, wanted), 1, len(knots) - 1)
    clearance = np.minimum(wanted - knots[after - 1], knots[after] - wanted)
    return np.union1d(knots, wanted[clearance > NEAR * np.minimum(gaps[:-1], gaps[1:])])
