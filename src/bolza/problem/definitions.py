"""The values of a model's named expressions, such as an incidence or a yield, along a path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from bolza.problem.compile import Array
from bolza.problem.equations import TIME, symbol
from bolza.problem.problem import Problem
from bolza.problem.symbolic import evaluate, symbols_in

_NUDGE = 1e-13  # of the largest time: far enough off a jump in the data to be on one side of it


def along(
    problem: Problem, expressions: Sequence[sp.Expr], time: Array, values: Mapping[str, Array | float]
) -> Array:
    """A row for each expression. Of two equal times, the first is the limit from the left."""
    rightwards = np.append(True, np.diff(time) == 0)
    sided = time + _NUDGE * np.abs(time).max() * np.where(rightwards, 1.0, -1.0)
    known = {symbol(name): value for name, value in {**problem.values, **values}.items()}
    smooth = evaluate(expressions, known | {TIME: time})
    jumpy = np.array([e.has(sp.Piecewise, sp.floor, sp.sign) for e in expressions], dtype=bool)
    return (
        np.where(jumpy[:, None], evaluate(expressions, known | {TIME: sided}), smooth)
        if jumpy.any()
        else smooth
    )


def defined(
    problem: Problem, time: Array, series: Mapping[str, Array], statics: Mapping[str, float]
) -> dict[str, Array]:
    """Each definition that varies in time, and that the `series` and `statics` determine."""
    solved = {symbol(name): value for name, value in (problem.reading.outputs if problem.reading else ())}
    varying = {TIME, *map(symbol, series)}
    known = varying | set(map(symbol, (*problem.values, *statics)))
    found = {
        name: formula
        for name, stated in problem.definitions.items()
        if symbols_in(formula := stated.xreplace(solved)) & varying and symbols_in(formula) <= known
    }
    if not found:
        return {}
    return dict(zip(found, along(problem, list(found.values()), time, {**statics, **series}), strict=True))
