"""The fitted model beside the data, with its bands, and what the residuals say of the errors' law."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc, ndtr

from bolza.problem.compile import Array
from bolza.solving.result_data import Trajectory
from bolza.studies.fitting.precision import Precision
from bolza.studies.fitting.programme import Point
from bolza.studies.fitting.result import FittedSeries
from bolza.studies.fitting.series import pooled
from bolza.studies.fitting.statement import LeastSquares
from bolza.verification.samples import sample_times

_UNLIKELY = 1e-3  # the chance of a pattern in the residuals, below which it is worth a note
_ROUNDED = 1e-4  # of the data: residuals that are smaller are their rounding, which has patterns of its own
_BROKEN = 1e-6


def fitted(point: Point, precision: Precision | None) -> tuple[Trajectory, dict[str, FittedSeries]]:
    """The bands are those of the linearised model: m ± t·√(∇m·covariance·∇m), and the same with s² added."""
    measurement, squares, solution = point.programme.measurement, point.programme.squares, point.solution
    times = sample_times(measurement.system, solution)
    states, real = solution.x.sampled(times), np.exp if squares.lognormal else np.asarray
    variations = [curve.sampled(times) for curve in precision.variations()] if precision else []
    series = {}
    parts = zip(
        squares.series, squares.by_series(point.model), squares.by_series(squares.observed), strict=True
    )
    for index, (own, model, observed) in enumerate(parts):
        curve, slopes = measurement.of_series(index, times, states)
        bands: dict[str, Array] = {}
        if precision:
            variance = sum((np.sum(slopes * change, axis=1) ** 2 for change in variations), 0 * curve)
            noise = precision.variance * np.interp(times, own.column.time, own.column.sigma) ** 2
            for name, total in (("band", variance), ("scatter", variance + noise)):
                bands[name] = real(curve + np.outer([-1, 1], precision.quantile * np.sqrt(total)))
        series[own.name] = FittedSeries(
            expression=own.text,
            time=own.column.time,
            observed=own.column.values,
            fitted=real(model),
            residuals=observed - model,
            curve=real(curve),
            **bands,
        )
    columns = dict(zip(measurement.names, (states + measurement.system.datum).T, strict=True))
    trajectory = Trajectory(
        time=times,
        states={name: columns[name] for name in squares.model.state_names if name in columns},
        controls={record.name: columns[record.name] for record in squares.records},
    )
    return trajectory, series


def aic(squares: LeastSquares, least: float, freedom: int) -> float:
    """−2·ln(likelihood of the data as they were given) + 2·(values that were determined, and σ)."""
    n = len(squares.observed)
    scales = np.log(squares.sigma).sum() + squares.lognormal * squares.observed.sum()
    return float(n * (np.log(2 * math.pi * least / n) + 1) + 2 * scales + 2 * (n - freedom + 1))


def streaks(squares: LeastSquares, series: Mapping[str, FittedSeries]) -> Iterator[str]:
    """By the residuals' autocorrelation, whose standard error is 1/√n if they are independent."""
    found = {}
    for own in squares.series:
        _, weights, means, _ = pooled(own.column, series[own.name].residuals)
        r = means * np.sqrt(weights)
        if (
            r @ r > _ROUNDED**2 * squares.magnitude
            and ndtr(-(lag := r[1:] @ r[:-1] / (r @ r)) * len(r) ** 0.5) < _UNLIKELY
        ):
            found[own.name] = lag
    if found:
        yield (
            f"but the residuals of {', '.join(found)} run in streaks "
            f"(autocorrelation {max(found.values()):.2f}), so the model misses something, a better optimum "
            "was missed or the errors are not independent, and the intervals are too narrow"
        )


def remarks(point: Point, path: Trajectory, series: Mapping[str, FittedSeries]) -> Iterator[str]:
    """Where the fit belies what its intervals assume, or what the model says of its states."""
    squares = point.programme.squares
    scaled = {own.name: series[own.name].residuals / own.column.sigma for own in squares.series}
    if sum(r @ r for r in scaled.values()) > _ROUNDED**2 * squares.magnitude:
        (least, small), *_, (most, large) = 2 * sorted((float(np.mean(r**2)), n) for n, r in scaled.items())
        if (
            least
            and most > 4 * least
            and fdtrc(len(scaled[large]), len(scaled[small]), most / least) < _UNLIKELY
        ):
            yield (
                f"the residuals of {large} are {math.sqrt(most / least):.2g} times those of {small}, but the "
                "intervals take them to be alike; give each column's size of error with --sigma"
            )
    estimates = {u.parameter: value for u, value in zip(squares.unknowns, point.theta.tolist(), strict=True)}
    stated = replace(squares.stated, values={**squares.stated.values, **estimates})
    for state in (state for state in stated.equations.states if state.name in path.states):
        values, (lower, upper) = path.states[state.name], stated.bounds(state)
        if (excess := np.maximum(lower - values, values - upper)).max() > _BROKEN * np.abs(values).max():
            worst = excess.argmax()
            yield (
                f"the fitted {state.name} is {values[worst]:.4g} at t = {path.time[worst]:.6g}, outside its "
                "bounds; they limit a policy, and a fit does not impose them"
            )
