"""The search for the least sum of squares: several starts, most of them along the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, cycle, islice

import numpy as np

from bolza.clock import OutOfTime, time_left
from bolza.formulations.budget import Budget, OutOfWork
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.solving.options import Options
from bolza.studies.fitting.descent import Goal, NoDescent
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.frequencies import phases, scanned
from bolza.studies.fitting.programme import Point
from bolza.studies.fitting.series import pooled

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


def _starts(fitter: Fitter, seed: int, found: list[Found]) -> Iterator[Start]:
    """From the guesses in three ways, and then from guesses that are out by up to a factor of ten.

    The first of those lies opposite the best that is `found` by then, where a twin often is, as when
    absorption and elimination change places. The rest come in opposite pairs, so that no side is left out.
    """
    guesses, generator = fitter.squares.guesses, np.random.default_rng(seed)
    yield from (Start(guesses), Start(guesses, along_data=False), Start(guesses, simulated=False))
    for best in sorted(found, key=lambda own: own.point.squares())[:1]:
        opposite = np.nan_to_num(np.log10(np.abs(guesses / best.point.theta)))
        yield Start(_moved(fitter, np.clip(opposite, -1, 1)))
    for along_data in cycle([True, True, False]):
        chance = generator.uniform(-1, 1, len(guesses))
        yield Start(_moved(fitter, chance), simulated=False)
        yield Start(_moved(fitter, -chance), along_data)


def _moved(fitter: Fitter, decades: Array) -> Array:
    """The guesses times these powers of ten. A time, or a guess of zero, is shifted in proportion."""
    guesses, (lower, upper) = fitter.squares.guesses, fitter.squares.limits
    theta = np.where(guesses == 0, fitter.goal.typical * decades, guesses * 10**decades)
    theta = np.where(fitter.timed, guesses + fitter.span * decades / 3, theta)
    within = np.where(np.isfinite(upper - lower), lower + (upper - lower) * (1 + decades) / 2, guesses)
    return np.where((lower < theta) & (theta < upper), theta, within)


def _in_step(fitter: Fitter, budget: Callable[[], Budget]) -> Iterator[Start]:
    """Further starts, where a forcing has an unknown frequency."""
    with suppress(NoDescent, OutOfWork):
        if phases(fitter):
            point = _first_point(fitter, Start(fitter.squares.guesses, simulated=False))
            loose = _stage(fitter, point.theta, _first_rho(fitter))
            point = fitter.settle(point, loose.holding(point.theta), budget())[0]
            yield from (Start(theta, simulated=False) for theta in scanned(fitter, point, loose, budget()))


def search(
    fitter: Fitter, options: Options, budget: Callable[[], Budget], progress: Callable[[str], None]
) -> list[Found]:
    """The different ends of the starts. Each has a `budget` of its own, and all have half of a time limit."""
    found: list[Found] = []
    starts = chain(_in_step(fitter, budget), islice(_starts(fitter, options.seed, found), options.starts))
    with suppress(OutOfTime):
        for number, start in enumerate(starts, 1):
            if found and time_left() < (options.time_limit or 0.0) / 2:
                break
            progress(f"start {number}")
            with suppress(NoDescent, OutOfWork):
                new = _from(fitter, start, budget(), found)
                same = [old for old in found if is_same(fitter, old.point, new.point)]
                best = min([*same, new], key=lambda own: (not own.converged, own.point.squares()))
                found[:] = [old for old in found if old not in same]
                found.append(replace(best, starts=1 + sum(old.starts for old in same)))
    return found


def is_same(fitter: Fitter, one: Point, other: Point) -> bool:
    near = _SAME * np.maximum(np.abs(one.theta), _SAME * fitter.goal.typical)
    return bool((np.abs(one.theta - other.theta) <= near).all())


def _first_rho(fitter: Fitter) -> float:
    """At which the equations hold from about one observed time to the next."""
    return float(np.clip(len(np.unique(fitter.squares.times)) ** -2.0, 1e-5, 1e-2))


def _stage(fitter: Fitter, first: Array, rho: float) -> Goal:
    """While the equations are loose, a fast enough model follows any data. So the unknowns are on a leash."""
    goal = replace(fitter.goal, rho=rho, tol=1e-3, iterations=30)
    far = np.where(first == 0, np.inf, _LEASH * np.abs(first))
    lower, upper = (np.clip(side * far, goal.lower, goal.upper) for side in (-1, 1))
    return replace(goal, lower=lower, upper=upper, signed=True) if rho < 1 else goal


def _from(fitter: Fitter, start: Start, budget: Budget, known: list[Found]) -> Found:
    """A stage's sum of squares is less than the one that it leads to, so a poor start can be left early."""
    point, rho = _first_point(fitter, start), _first_rho(fitter) if start.along_data else _LATE
    known = [old for old in known if old.converged]
    best = min((old.point.squares() for old in known), default=np.inf) + 1e-9 * fitter.squares.magnitude
    while rho < _NEARLY_EXACT:
        point, least = fitter.settle(point, _stage(fitter, start.theta, rho), budget)
        for old in (old for old in known if rho > 1 and is_same(fitter, old.point, point)):
            return old
        if rho > (1 if least else 10 * _LATE) and point.squares() > _HOPELESS * best:
            raise NoDescent
        rho *= _TIGHTEN
    return Found(*fitter.optimum(point, budget))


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
