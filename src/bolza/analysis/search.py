"""Equilibria by Newton's method from a fixed number of starts. Some may be missed."""

from __future__ import annotations

import dataclasses

import numpy as np
import sympy as sp

from bolza.analysis.balance import Balance, Root
from bolza.analysis.field import Field
from bolza.problem.compile import Array

MAX_ROOTS = 100
_PROBE = 0.01  # a step along a null direction, relative to the states' size
_SINGULAR = 1e-7  # a singular value of the equilibrated Jacobian; a double root is only known to √ε
_SATURATED = 18.0  # beyond this argument tanh is 1 in double precision, and exp may be lost in a sum


def search_roots(balance: Balance, hints: Array, effort: float = 1.0) -> list[Root]:
    """Distinct equilibria, and one point of each continuum. `hints` are good places to start."""
    field = balance.field
    starts = np.vstack([hints, _starts(field, int(effort * np.clip(6000 / field.n, 40, 600)))])
    both = [*balance.solve(starts[: len(starts) // 2]), *balance.solve(starts, field.faces)]
    roots: list[Root] = []
    found = [root for root in both if root is not None]
    # Those that the hints led to come first, and then those nearest the start, negative ones last.
    hinted = {id(root) for root in both[: len(hints)]}
    found.sort(key=lambda root: (id(root) not in hinted, _remoteness(field, root.point)))
    distinct: list[Root] = []
    for root in found:
        if len(distinct) < MAX_ROOTS and not any(map(root.matches, distinct)):
            distinct.append(root)
    for root in sorted(distinct, key=lambda root: _remoteness(field, root.point)):
        if not _underflows(field, root.point):
            root = with_family(balance, root)
            if not (root.dimension and any(root.family == other.family for other in roots)):
                roots.append(root)
    return roots


def with_family(balance: Balance, root: Root) -> Root:
    """The root, marked as part of a continuum if other equilibria lie along its Jacobian's null space."""
    point = root.point[None]
    _, slopes, size = balance.equations(point)
    scaled, _, (units,) = balance.equilibrated(point, slopes, size)
    _, singular, vectors = np.linalg.svd(scaled[0])
    null = vectors[singular < _SINGULAR]
    if not len(null):
        return root
    neighbours = balance.solve(point + _PROBE * np.vstack([null, -null]) * units)
    moves = np.array([(other.point - root.point) / units for other in neighbours if other], ndmin=2)
    dimension = min(len(null), int(np.linalg.matrix_rank(moves, _PROBE / 4))) if moves.size else 0
    if not dimension:
        return root
    fixed = np.abs(moves).max(axis=0) < 1e-9
    parts = zip(balance.field.named(root.point).items(), fixed, strict=True)
    family = ", ".join(f"{name} = {value:.6g}" for (name, value), same in parts if same)
    if fixed.sum() + len(balance.laws) + dimension < len(fixed):
        family += (
            f"{', on ' if family else ''}a {'curve' if dimension == 1 else 'surface'} through this point"
        )
    return dataclasses.replace(root, dimension=dimension, family=family or "every point")


def _remoteness(field: Field, point: Array) -> tuple[bool, float]:
    negative = bool(((point < 0) & (field.start >= 0)).any() and field.faces.any())
    return negative, float(np.log1p(np.abs(point - field.start) / field.scale).sum())


def _starts(field: Field, count: int) -> Array:
    """The origin, each state alone, each left out, and random points, near and far, of either sign."""
    random = np.random.default_rng(0)
    alone = np.eye(field.n)[: count // 2]
    decades = random.choice([0.5, 1.5, 3, 7], (count, 1))
    points = field.scale * 10 ** (decades * random.uniform(-1, 1, (count, field.n)))
    points[random.random(points.shape) < random.choice([0, 0.3, 0.7], (count, 1))] = 0.0
    points[random.random(points.shape) < random.choice([0, 0, 0.5], (count, 1))] *= -1
    plain = np.vstack([np.zeros(field.n), np.ones(field.n), alone, 1 - alone]) * field.scale
    return np.vstack([field.start, plain, points])


def _underflows(field: Field, point: Array) -> bool:
    """Whether a rate is flat at zero only in double precision, as x·exp(−x) is at x = 1000."""
    flat = ~field.linearise(point)[1][0].any(axis=1)
    tails = [node.args[0] for i in np.flatnonzero(flat) for node in field.rates[i].atoms(sp.exp, sp.tanh)]
    return bool(tails) and bool((np.abs(field.evaluate(tails, point)) > _SATURATED).any())
