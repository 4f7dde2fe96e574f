"""What a fit found, as plain data in the user's names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from bolza.problem.compile import Array
from bolza.solving.result_data import Trajectory
from bolza.verification.verdict import Check, Optimality, Verdict

Interval = tuple[float | None, float | None]


@dataclass(frozen=True)
class Estimate:
    """An end of the 95 % profile interval is None where the data set no limit, or none was found.

    There is no standard error where it would mislead, and the `remark` then says why.
    """

    value: float
    standard_error: float | None = None
    interval: Interval | None = None
    remark: str = ""
    profile: tuple[tuple[float, float], ...] = field(default=(), repr=False)  # values, and sums of squares


@dataclass(frozen=True)
class Optimum:
    """Where some of the starts ended."""

    objective: float
    starts: int
    values: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedSeries:
    """A column of the data beside the model. Residuals are of logarithms where the errors are lognormal."""

    expression: str
    time: Array
    observed: Array
    fitted: Array
    residuals: Array
    curve: Array  # at the times of `FitData.trajectory`
    band: Array | None = None  # [lower or upper, time]: 95 %, of the curve
    scatter: Array | None = None  # the same, of a new observation


@dataclass(frozen=True, kw_only=True, eq=False)
class FitData:
    """Every field of `bolza.Fit`, which adds only methods."""

    name: str
    verdict: Verdict
    reason: str
    source: str  # of the data
    errors: str
    observations: int
    optimality: Optimality | None = None
    objective: float | None = None  # the sum of squared residuals
    degrees_of_freedom: int | None = None
    residual_error: float | None = None  # s
    aic: float | None = None
    threshold: float | None = None  # the sum of squares at the ends of the intervals
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    correlations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    unidentifiable: tuple[tuple[str, ...], ...] = ()  # each group can move without changing the fit
    optima: tuple[Optimum, ...] = ()  # the best first
    values: Mapping[str, float] = field(default_factory=dict)  # for `set`, in any other function
    draws: tuple[Mapping[str, float], ...] = ()  # of `values`
    series: Mapping[str, FittedSeries] = field(default_factory=dict)
    trajectory: Trajectory | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)  # those that were not estimated
    options: Mapping[str, str | int | float | None] = field(default_factory=dict)
    seconds: float = 0.0
    versions: Mapping[str, str] = field(default_factory=dict)
