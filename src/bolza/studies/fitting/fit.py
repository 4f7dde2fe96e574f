"""A whole fit: the search, the verdict, the uncertainty and the draws."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from bolza.clock import OutOfTime, time_left, time_limit
from bolza.effort import how_to_raise
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.direct.drivers import choose_driver
from bolza.problem.problem import END, Problem
from bolza.solving.options import Options
from bolza.studies.fitting import curves
from bolza.studies.fitting.descent import NoDescent, price
from bolza.studies.fitting.draws import draws
from bolza.studies.fitting.estimates import assess, listed, nearby_goal, running_off
from bolza.studies.fitting.evidence import judged
from bolza.studies.fitting.fitter import Fitter
from bolza.studies.fitting.frequencies import phases
from bolza.studies.fitting.keywords import copied
from bolza.studies.fitting.precision import Precision
from bolza.studies.fitting.profiles import LowerFound
from bolza.studies.fitting.programme import Point
from bolza.studies.fitting.request import Request
from bolza.studies.fitting.result import Estimate, FitData, Optimum
from bolza.studies.fitting.starts import Found, search
from bolza.studies.fitting.statement import least_squares
from bolza.verification.verdict import ACCEPTED

# Budgets at an effort of 1, or so many steps if that is more:
_START = (8.0, 300)
_PROFILE = (6.0, 300)  # on one side
_DRAW = (1.0, 60)
_RESTARTS = 3  # from a lower sum of squares that a profile has met
_EQUAL = 1e-6  # relative: optima that differ by less are equally good


def fit(
    problem: Problem, table: Any, request: Request, options: Options, progress: Callable[[str], None]
) -> FitData:
    """Bad input raises InputError; a failed fit is a verdict."""
    began, driver = time.perf_counter(), choose_driver(options.solver)
    with np.errstate(all="ignore"), time_limit(options.time_limit):
        fitter = Fitter(least_squares(problem, table, request))
        result = _Fit(fitter, request, options, driver, progress).run()
    return replace(result, seconds=time.perf_counter() - began)


class _Fit:
    def __init__(
        self, fitter: Fitter, request: Request, options: Options, driver: str, progress: Callable[[str], None]
    ) -> None:
        self.fitter, self.request, self.options, self.driver = fitter, request, options, driver
        self.squares, self.progress, self.budget = fitter.squares, progress, Budget()
        self.names = [unknown.name for unknown in self.squares.unknowns]
        self._step = price(4 * len(fitter.system.jumps) * fitter.system.n, fitter.system.n)

    def _allowing(self, work: float, steps: int, purpose: str = "") -> Callable[[], Budget]:
        return lambda: self.budget.part(self.options.budget_factor * max(work, steps * self._step), purpose)

    def run(self) -> FitData:
        options, squares = self.options, self.squares
        kept = {key: getattr(options, key) for key in ("tol", "starts", "seed", "time_limit", "effort")}
        result = FitData(
            name=squares.model.name,
            verdict="failed",
            reason="",
            source=squares.source,
            errors=self.request.errors,
            observations=len(squares.observed),
            notes=(*squares.model.notes, *squares.notes),
            parameters=dict(squares.dynamics.values),
            options=kept | {"solver": self.driver, "from_end": self.request.from_end},
        )
        found = search(self.fitter, options, self._allowing(*_START, "a start"), self.progress)
        if time_left() < (options.time_limit or 0.0) / 2:
            result = replace(result, notes=(*result.notes, "the starts ended at half of the time limit"))
        for _ in range(_RESTARTS if found else 0):
            try:
                return self._concluded(result, self._ranked(found))
            except LowerFound as lower:
                found = [Found(lower.point, lower.converged, starts=0), *found]
            except NoDescent:
                return replace(result, reason="the residuals have no derivatives at the best values found")
        return replace(result, reason=self._why_not(bool(found)))

    def _why_not(self, found: bool) -> str:
        if time_left() <= 0:
            return f"{self.options.out_of_time} before a fit was found"
        if found:
            return (
                "the profiles keep finding lower sums of squares; give better first guesses, or more --starts"
            )
        if self.budget.exhausted:
            advice = how_to_raise(self.options.budget_factor)
            return f"the budget of work ran out before a fit was found ({advice})"
        return (
            "no start led to a fit: the model, or an observed expression or its logarithm, has no value "
            "along the way; try other first guesses, or --bounds"
        )

    def _ranked(self, found: Sequence[Found]) -> list[Found]:
        """The best first. Of those that are equally good, the one that is most like the guesses."""
        least, guesses = min(own.point.squares() for own in found), self.squares.guesses

        def rank(own: Found) -> tuple[float, bool, float]:
            theta, size = own.point.theta, 1e-3 * self.fitter.goal.typical
            unlike = np.sum((np.arcsinh(theta / size) - np.arcsinh(guesses / size)) ** 2)
            equal = least * (1 + _EQUAL) + 1e-16 * self.squares.magnitude
            return max(own.point.squares(), equal), not own.converged, float(unlike)

        return sorted(found, key=rank)

    def _concluded(self, result: FitData, found: list[Found]) -> FitData:
        """Raises LowerFound."""
        fitter, point = self.fitter, self.fitter.placed(found[0].point)
        with suppress(OutOfWork, OutOfTime):
            held = fitter.goal.holding(point.theta, fitter.timed)
            point = fitter.settle(point, held, self._allowing(*_START)(), 1e-6)[0]
        evidence = judged(point, self.options, self.driver, self.progress)
        objective, rough = point.squares(), point
        if evidence.best and evidence.verdict in ACCEPTED:
            objective = max(evidence.objective, 0.0)
            solution, measurement = evidence.best.solution, point.programme.measurement
            rough = fitter.exactly(measurement, solution, point.programme.knots)
            point = fitter.exactly(measurement, solution)
        result = replace(
            result,
            verdict=evidence.verdict,
            reason=evidence.reason,
            checks=evidence.checks,
            objective=objective,
            estimates={
                name: Estimate(float(value)) for name, value in zip(self.names, point.theta, strict=True)
            },
        )
        precision = Precision(point, fitter.goal, rough) if evidence.verdict in ACCEPTED else None
        trajectory, series = curves.fitted(point, precision)
        result = replace(result, trajectory=trajectory, series=series, optima=self._optima(found, precision))
        if precision is None:
            return result
        notes = (
            *result.notes,
            *curves.remarks(point, trajectory, series),
            *self._remarks(point, result.optima),
        )
        reason = "; ".join([result.reason, *curves.streaks(self.squares, series)])
        result = replace(
            result, reason=reason, optimality=evidence.shown, notes=notes, values=self._values(point)
        )
        return self._with_draws(self._with_uncertainty(result, precision, found), precision)

    def _optima(self, found: Sequence[Found], precision: Precision | None) -> tuple[Optimum, ...]:
        """Along a flat valley, all ends are one optimum."""
        optima: list[Optimum] = []
        flat = precision and precision.groups
        for own in (own for own in found if own.converged or own is found[0]):
            values, squares = (
                dict(zip(self.names, own.point.theta.tolist(), strict=True)),
                own.point.squares(),
            )
            if optima and flat and math.isclose(squares, optima[-1].objective, rel_tol=1e-4):
                optima[-1] = replace(optima[-1], starts=optima[-1].starts + own.starts)
            else:
                optima.append(Optimum(squares, own.starts, values))
        return tuple(optima)

    def _with_uncertainty(self, result: FitData, precision: Precision, found: Sequence[Found]) -> FitData:
        """A rival with the signs of neither the estimate nor the guess is seldom what the model means."""
        theta, budget = precision.point.theta, self._allowing(*_PROFILE, "a profile")
        rivals = [own.point for own in found[1:] if own.point.squares() < precision.threshold]
        signs = np.array([theta, self.squares.guesses])
        rivals = [point for point in rivals if (point.theta * signs >= 0).any(axis=0).all()]
        assessed = assess(self.fitter, precision, rivals, budget, self.progress)
        doubts = list(assessed.doubts)
        if "a profile" in self.budget.exhausted:
            doubts.append(
                f"the budget of work ran out in a profile ({how_to_raise(self.options.budget_factor)})"
            )
        if time_left() <= 0 and self.options.out_of_time not in result.reason:
            doubts.append(self.options.out_of_time)
        if (far := running_off(self.fitter, precision)).any():
            growing = listed([name for name, own in zip(self.names, far, strict=True) if own])
            reason = (
                "a replay confirms the residuals, but they have no least: they go on falling, ever more "
                f"slowly, with the growth of {growing}; a simpler model fits as well"
            )
            reason = "; ".join([reason, *curves.streaks(self.squares, result.series)])
            result = replace(result, verdict="direct-only", reason=reason)
        sound = [k for k, name in enumerate(self.names) if not precision.flat[k]]
        correlations = precision.correlations
        return replace(
            result,
            reason="; ".join([result.reason, *doubts]),
            optimality="necessary" if precision.groups else result.optimality,
            estimates=assessed.estimates,
            unidentifiable=assessed.unidentifiable,
            correlations={
                self.names[i]: {self.names[j]: float(correlations[i, j]) for j in sound} for i in sound
            },
            degrees_of_freedom=precision.freedom,
            residual_error=math.sqrt(precision.variance),
            aic=curves.aic(self.squares, precision.squares, precision.freedom),
            threshold=precision.threshold,
        )

    def _remarks(self, point: Point, optima: Sequence[Optimum]) -> Iterator[str]:
        yield from copied(self.squares.stated, self.squares.model, self.names)
        for unknown, value in zip(self.squares.unknowns, point.theta, strict=True):
            if value * unknown.guess < 0 and not unknown.lower < 0 < unknown.upper < math.inf:
                side = "0:" if unknown.guess > 0 else ":0"
                yield (
                    f"{unknown.name} = {value:.4g} has the other sign than its guess; "
                    f"if that cannot be, give --bounds {unknown.name}={side}"
                )
        starts = sum(own.starts for own in optima if own.objective <= 1.001 * optima[0].objective)
        if starts <= 1 < self.options.starts and not phases(self.fitter):
            yield "only one start led to this optimum, so more --starts may find a better one"

    def _values(self, point: Point) -> dict[str, float]:
        """What a policy takes over: the estimates, and what was set beside them."""
        squares, programme = self.squares, point.programme
        values = {name: value for name, value in squares.settings.items() if name != END and value < math.inf}
        values |= {
            u.name: float(value) for u, value in zip(squares.unknowns, point.theta, strict=True) if u.in_model
        }
        if self.request.from_end:
            states = point.both[programme.nodes[-1, -1]] + programme.system.datum
            last = dict(zip(programme.measurement.names, states.tolist(), strict=True))
            values |= {f"{name}(0)": last[name] for name in squares.model.state_names if name in last}
        return values

    def _with_draws(self, result: FitData, precision: Precision) -> FitData:
        count, found = self.request.draws, []
        if not count:
            return result
        if precision.groups:
            flat = listed([name for name, own in zip(self.names, precision.flat, strict=True) if own])
            note = f"there are no draws, since the fit is flat in {flat}; fix one with --set"
            return replace(result, notes=(*result.notes, note))
        goal, budget = nearby_goal(self.fitter, precision), self._allowing(*_DRAW)
        with suppress(OutOfTime):
            drawn = draws(self.fitter, precision, goal, self.options.seed, budget)
            for number, point in enumerate(islice(drawn, count)):
                self.progress(f"draw {number + 1} of {count}")
                found += [self._values(point)] if point else []
        why = self.options.out_of_time if time_left() <= 0 else "the others could not be fitted"
        notes = [f"there are only {len(found)} of {count} draws: {why}"] * (len(found) < count)
        return replace(result, draws=tuple(found), notes=(*result.notes, *notes))
