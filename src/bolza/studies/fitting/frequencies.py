"""First guesses for an unknown that sets the frequency of a forcing, as w does in cos(w·t).

No smoothing helps there: the forcing is out of step unless w is right to about one radian over the data's
span. So w is scanned in such steps, as in a periodogram, with the other unknowns fitted to first order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from bolza.formulations.budget import Budget, OutOfWork
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, symbol
from bolza.problem.values import number
from bolza.studies.fitting.descent import Goal, Linearised, NoDescent, Step, price
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.programme import Point

_RANGE = 5.0  # the factor by which the scan departs from the guess
_MOST = 600  # values on each side of it
_BEST = 2  # dips of the scan that become starts


def phases(fitter: Fitter) -> dict[int, list[sp.Expr]]:
    """For each such unknown: the slope in it of what each phase gains over the span."""
    squares, system = fitter.squares, fitter.system
    equations = squares.dynamics.equations
    parts = [*(s.rate for s in equations.states), *(r.expression for r in equations.path)]
    waves = sp.Tuple(*parts, *(series.expression for series in squares.series)).atoms(sp.sin, sp.cos)
    constants = {TIME, *map(symbol, squares.model.values)}
    angles = sorted((wave.args[0] for wave in waves if wave.free_symbols <= constants), key=str)
    gains = [angle.xreplace({TIME: system.end}) - angle.xreplace({TIME: system.start}) for angle in angles]
    slopes = ([gain.diff(symbol(unknown.parameter)) for gain in gains] for unknown in squares.unknowns)
    return {k: own for k, own in enumerate(slopes) if any(slope != 0 for slope in own) and squares.guesses[k]}


def scanned(fitter: Fitter, point: Point, loose: Goal, budget: Budget) -> Iterator[Array]:
    """The guesses, with each frequency in turn at the best dips of F. `point` follows the data."""
    squares, theta = fitter.squares, fitter.squares.guesses.copy()
    free = np.full(len(theta), np.inf)
    linear = replace(loose, lower=-free, upper=free, typical=1e3 * loose.typical, signed=False)
    for index, slopes in phases(fitter).items():

        def turning(value: float, index: int = index, slopes: list[sp.Expr] = slopes) -> float:
            values = {**squares.model.values, squares.unknowns[index].parameter: value}
            return max(abs(number(slope, values)) for slope in slopes)

        tried: dict[float, float] = {}
        with suppress(OutOfWork):
            for value in _grid(theta[index], loose.lower[index], loose.upper[index], turning):
                budget.pay(price(len(point.v), fitter.system.n))
                at = np.where(np.arange(len(theta)) == index, value, theta)
                with suppress(NoDescent):
                    near = Linearised(Point(point.programme, point.v, at), linear.holding(at, index))
                    tried[value] = near.value - Step(near, 1e-6).gain
        values = np.array(sorted(tried))
        merits = np.array([np.inf, *(tried[value] for value in values), np.inf])
        dips = values[(merits[1:-1] <= merits[:-2]) & (merits[1:-1] <= merits[2:])]
        for value in sorted(dips, key=tried.__getitem__)[:_BEST][::-1]:  # the best stays, for the next scan
            theta[index] = value
            yield theta.copy()


def _grid(guess: float, lower: float, upper: float, turning: Callable[[float], float]) -> Iterator[float]:
    """Outwards from the guess, on both sides in turn."""
    least, most = np.clip(sorted([guess / _RANGE, guess * _RANGE]), lower, upper)
    ends = {-1: guess, 1: guess}
    yield guess
    for side in (-1, 1) * _MOST:
        if least <= ends[side] <= most:
            ends[side] += side / max(turning(ends[side]), 4 / abs(ends[side]))
            if least <= ends[side] <= most:
                yield ends[side]
