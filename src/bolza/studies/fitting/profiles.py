"""Profile intervals: how far one unknown can move, with the others fitted again, before the data object.

An end is where √(SSR − least) reaches its threshold. That root is nearly linear in the unknown, so secants
find it in a few steps. Only a converged descent may place a point beyond the threshold, since any other
would make the interval too narrow.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bolza.formulations.budget import Budget, OutOfWork
from bolza.studies.fitting.descent import Goal, Linearised, NoDescent, Step
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.precision import Precision
from bolza.studies.fitting.programme import Point

FAR = 1e4  # times the size of an estimate: data that allow so much set no limit
_NARROW = 1e-4  # relative: an interval so short, of data without noise, is linear; rounding would blur it
_LEASH = 100.0
_STEPS = 60
_NEAR = 3e-3  # of the threshold's root: the last secant then leaves about its square
_LOWER = 1e-4  # relative: a sum of squares that is so much less belongs to another optimum

Ending = Literal["data", "bound", "open", "lost"]


class LowerFound(Exception):
    def __init__(self, point: Point, converged: bool) -> None:
        super().__init__()
        self.point, self.converged = point, converged


@dataclass(frozen=True)
class End:
    """What ends an interval on one side. `path` has the values tried, each with its sum of squares."""

    value: float | None
    by: Ending
    path: list[tuple[float, float]] = field(default_factory=list)
    leaning: frozenset[int] = frozenset()  # the unknowns that are on a bound there


def profile_end(
    fitter: Fitter, precision: Precision, goal: Goal, start: Point, index: int, side: int, budget: Budget
) -> End:
    """From a point within the threshold. Raises LowerFound."""
    least, target = precision.squares, math.sqrt(precision.threshold - precision.squares)
    origin, bound = float(start.theta[index]), float((goal.upper if side > 0 else goal.lower)[index])
    size, width = max(abs(origin), goal.typical[index]), precision.quantile * precision.errors[index]
    exact = least < _NARROW**3 * fitter.squares.magnitude and width < _NARROW * size
    if exact and not precision.flat[index] and side * (bound - origin) > width:
        return End(origin + side * width, "data")

    def root(squares: float) -> float:
        return math.sqrt(max(squares - least, 0.0))

    lowest = min(least, start.squares()) * (1 - _LOWER) - 1e-14 * fitter.squares.magnitude
    inside, tried, outside = start, [(origin, start.squares())], math.inf * side
    wanted, caution = origin + side * (size if precision.flat[index] else width), 1.0
    for _ in range(_STEPS):
        here = float(inside.theta[index])
        if side * (bound - here) <= 1e-7 * size:
            return End(bound, "bound", tried)
        if side * here > FAR * size:
            return End(None, "open", tried)
        # By factors, unless it is small enough to pass through zero.
        stride = abs(here) * (3.0 if side * here > 0 else 0.75)
        stride = stride if abs(here) > 1e-2 * goal.typical[index] else max(stride, 0.1 * goal.typical[index])
        value = here + side * min(side * (wanted - here), caution * stride, side * (bound - here))
        if precision.flat[index] and value * origin <= 0:  # a partner in a product would have to be infinite
            return End(bound, "bound", tried) if bound == 0 else End(None, "lost", tried)
        try:
            point, converged = _held_at(
                fitter, _leashed(goal, precision, start, index, value), inside, index, value, budget
            )
        except NoDescent:
            point, converged = None, False
        except OutOfWork:
            break
        if point is None or not (converged or point.squares() < precision.threshold):
            if (caution := abs(value - here) / stride / 3) < 1e-3:
                break
            continue
        if (squares := point.squares()) < lowest:
            with suppress(NoDescent, OutOfWork):
                if (lower := LowerFound(*fitter.optimum(point, budget))).point.squares() < lowest:
                    raise lower
            break
        tried.append((value, squares))
        if root(squares) < target:
            # Another value that shrinks along the way keeps its weight, as an initial one does beside a rate.
            shrunk = np.abs(point.theta / inside.theta)
            shrunk = np.where((shrunk > 1e-6) & (shrunk < 1) & (np.arange(len(shrunk)) != index), shrunk, 1.0)
            inside, goal = point, replace(goal, typical=goal.typical * shrunk)
        else:
            outside = value
        (a, before), here, caution = tried[-2], float(inside.theta[index]), min(1.0, 2 * caution)
        slope = (root(squares) - root(before)) / (value - a) if value != a else 0.0
        wanted = value + (target - root(squares)) / slope if side * slope > 0 else side * math.inf
        if abs(root(squares) - target) < _NEAR * target and abs(wanted - value) < 0.1 * min(
            abs(value - origin), stride
        ):
            leaning = frozenset(
                np.flatnonzero((point.theta <= goal.lower) | (point.theta >= goal.upper)).tolist()
            )
            return End(float(np.clip(wanted, goal.lower[index], goal.upper[index])), "data", tried, leaning)
        if abs(outside - here) < 1e-4 * min(abs(here - origin), max(abs(here), goal.typical[index])):
            # Only an event's time can make a profile jump. Elsewhere the descent has lost the valley.
            return (
                End(outside, "data", tried)
                if fitter.timed[index]
                else End(None, "lost", [p for p in tried if root(p[1]) < target])
            )
        if math.isfinite(outside) and not (side * here < side * wanted < side * outside and len(tried) % 4):
            wanted = (here + outside) / 2
    return End(None, "lost", tried)


def _leashed(goal: Goal, precision: Precision, start: Point, index: int, value: float) -> Goal:
    """A value that no longer matters would grow without end. It may outgrow the held one only so far."""
    ratio = np.abs(value / start.theta[index]) ** np.array([-2.0, 2.0])
    far = np.where(
        precision.flat, _LEASH * ratio.max() * np.maximum(np.abs(start.theta), goal.typical), np.inf
    )
    return replace(goal, lower=np.fmax(goal.lower, -far), upper=np.fmin(goal.upper, far))


def _held_at(
    fitter: Fitter, goal: Goal, near: Point, index: int, value: float, budget: Budget
) -> tuple[Point, bool]:
    """The first step is forced, and takes the other unknowns along as the linearised model would."""
    held = replace(goal.holding(np.full(len(near.theta), value), index), tol=1e-7)
    moved = Step(Linearised(near, held), 1e-6).taken()
    if moved is near:
        raise NoDescent
    return fitter.settle(
        replace(moved, theta=np.clip(moved.theta, held.lower, held.upper)), held, budget, 1e-6
    )
