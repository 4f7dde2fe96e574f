"""Seeded draws of the unknowns, as uncertain as the data leave them.

Each is the fit to the data with fresh errors added, whose size is drawn too: σ² = SSR/χ²(n − p). For a linear
model that is the posterior under flat priors, Student's t. For any other it keeps to the bounds and follows a
curved valley, where draws from the covariance would leave it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bolza.formulations.budget import Budget, OutOfWork
from bolza.studies.fitting.descent import Goal, NoDescent
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.precision import Precision
from bolza.studies.fitting.programme import Point

_TRIALS = 10  # fits that must agree with the linearised model, before that stands in for the rest
_AGREE = 0.1  # standard errors, in any direction


def draws(
    fitter: Fitter, precision: Precision, goal: Goal, seed: int, budget: Callable[[], Budget]
) -> Iterator[Point | None]:
    """Without end. None stands for a fit that failed."""
    generator, squares, best = np.random.default_rng(seed), fitter.squares, precision.rough
    agreed, spread = 0, np.sqrt(precision.variance)
    while True:
        noise = generator.standard_normal(len(squares.observed))
        noise *= np.sqrt(precision.squares / generator.chisquare(precision.freedom))
        linear = precision.moved(z := precision.coordinates(noise))
        if agreed >= _TRIALS and ((goal.lower <= linear.theta) & (linear.theta <= goal.upper)).all():
            yield linear
            continue
        own = replace(goal, observed=squares.observed + squares.sigma * noise, tol=1e-6)
        try:
            point = fitter.settle(best, own, budget(), 1e-6)[0]
        except (NoDescent, OutOfWork):
            point = None
        off = (
            np.inf
            if point is None
            else np.linalg.norm(np.linalg.solve(precision.root, point.theta - best.theta) - z)
        )
        agreed = agreed + 1 if agreed >= _TRIALS or (agreed >= 0 and off <= _AGREE * spread) else -1
        yield point
