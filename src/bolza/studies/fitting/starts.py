"""The search for the least sum of squares: several starts, most of them along the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bolza.clock import OutOfTime
from bolza.formulations.budget import Budget, OutOfWork
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.studies.fitting.descent import NoDescent
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.programme import Point
from bolza.studies.fitting.statement import pooled

_TIGHTEN = 30.0  # the factor on ρ from one stage to the next
_LATE = 30.0  # the first ρ of a start that follows its simulation
_NEARLY_EXACT = 1e5
_LEASH = 100.0  # times its first guess
_HOPELESS = 4.0  # times the best sum of squares
_INSIDE = 1e-4  # of its size: a positive state begins no lower, so that its logarithm has a value
_SAME = 1e-2  # relative: a stage that comes so near a known optimum would end there


@dataclass(frozen=True)
class Start:
    """Hidden states are `simulated`, or stay at their initial values."""

    theta: Array
    along_data: bool = True
    simulated: bool = True


@dataclass(frozen=True, eq=False)
class Found:
    point: Point
    converged: bool
    starts: int = 1  # that led to it


def starts(fitter: Fitter, seed: int) -> Iterator[Start]:
    """From the guesses in three ways, and then from guesses that are out by up to a factor of ten."""
    guesses, (lower, upper), generator = (
        fitter.squares.guesses,
        fitter.squares.limits,
        np.random.default_rng(seed),
    )
    yield from (Start(guesses), Start(guesses, along_data=False), Start(guesses, simulated=False))
    typical, span = fitter.goal.typical, fitter.span
    while True:
        chance = generator.uniform(-1, 1, len(guesses))
        theta = np.where(guesses == 0, typical * chance, guesses * 10**chance)
        theta = np.where(fitter.timed, guesses + span * chance / 3, theta)
        within = np.where(np.isfinite(upper - lower), lower + (upper - lower) * (1 + chance) / 2, guesses)
        theta = np.where((lower < theta) & (theta < upper), theta, within)
        yield Start(theta, along_data=generator.uniform() < 0.8, simulated=generator.uniform() < 0.5)


def search(
    fitter: Fitter, count: int, seed: int, budget: Callable[[], Budget], progress: Callable[[str], None]
) -> list[Found]:
    """The different ends of `count` starts, the best first. Each start has a `budget` of its own."""
    found: list[Found] = []
    for number, start in zip(range(1, count + 1), starts(fitter, seed), strict=False):
        progress(f"start {number} of {count}")
        try:
            with suppress(NoDescent, OutOfWork):
                new = _from(fitter, start, budget(), found)
                same = [old for old in found if is_same(fitter, old.point, new.point)]
                best = min([*same, new], key=lambda own: (not own.converged, own.point.squares()))
                found = [old for old in found if old not in same]
                found.append(replace(best, starts=1 + sum(old.starts for old in same)))
        except OutOfTime:
            break
    return sorted(found, key=lambda own: own.point.squares())


def is_same(fitter: Fitter, one: Point, other: Point) -> bool:
    near = _SAME * np.maximum(np.abs(one.theta), _SAME * fitter.goal.typical)
    return bool((np.abs(one.theta - other.theta) <= near).all())


def _from(fitter: Fitter, start: Start, budget: Budget, known: list[Found]) -> Found:
    """F at a stage is less than the sum of squares that it leads to, so a poor start can be left early."""
    point, goal, squares = _first_point(fitter, start), fitter.goal, fitter.squares
    rho = float(np.clip(len(np.unique(squares.times)) ** -2.0, 1e-5, 1e-2)) if start.along_data else _LATE
    best = min((old.point.squares() for old in known if old.converged), default=np.inf)
    # Where the equations are loose, a fast enough model follows any data.
    far = np.where(start.theta == 0, np.inf, _LEASH * np.abs(start.theta))
    lower, upper = (np.clip(side * far, goal.lower, goal.upper) for side in (-1, 1))
    while rho < _NEARLY_EXACT:
        stage = replace(goal, rho=rho, signed=rho < 1, tol=1e-3, iterations=30)
        point, least = fitter.settle(
            point, replace(stage, lower=lower, upper=upper) if rho < 1 else stage, budget
        )
        for old in (old for old in known if old.converged and rho > 1 and is_same(fitter, old.point, point)):
            return old
        if (
            (least and rho >= 1) or rho > 10 * _LATE
        ) and point.squares() > _HOPELESS * best + 1e-8 * squares.magnitude:
            raise NoDescent
        rho *= _TIGHTEN
    return Found(*fitter.settle(point, goal, budget))


def _first_point(fitter: Fitter, start: Start) -> Point:
    squares, measurement = fitter.squares, fitter.measurement(start.theta)
    system, guesses = measurement.system, fitter.guesses(measurement)
    times, first, idle = guesses.times, guesses.first.copy(), system.idle_control()
    first[measurement.unknowns] = start.theta
    first = system.first_state(first)
    states = guesses.simulate(Curve.constant(system.start, system.end, idle), first)
    if states is None and not start.along_data:
        raise NoDescent
    if states is None or (start.along_data and not start.simulated):
        states = np.tile(first, (len(times), 1))
    for series, values in zip(squares.series, squares.by_series(squares.observed), strict=True):
        if start.along_data and str(series.expression) in measurement.names:
            when, _, means, _ = pooled(series.column, values)
            column, line = measurement.names.index(str(series.expression)), np.interp(times, when, means)
            if column not in measurement.unknowns:
                states[:, column] = (np.exp(line) if squares.lognormal else line) - system.datum[column]
    guess = guesses.along(times, states, np.tile(idle, (len(times), 1)))
    inside = np.where(fitter.positive & (states <= 0), _INSIDE * guess.scales.x, states)
    return fitter.point(measurement, replace(guess, x=Curve.linear(times, inside)), start.theta)
