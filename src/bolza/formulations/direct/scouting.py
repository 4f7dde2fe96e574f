"""A solve on a coarse mesh, to see which optimum a start leads to. IPOPT finishes what it begins.

This is IPOPT's method (Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming"), with its constants, but with another linear solver. That
is three to eight times faster than IPOPT's general sparse one, and less exact. There is no
restoration phase: a start that needs it, or stalls, is left to IPOPT.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from bolza.clock import time_left
from bolza.formulations.budget import Budget
from bolza.formulations.direct.assembly import Terms
from bolza.formulations.direct.banded import BandedSystem, TooDense
from bolza.formulations.direct.drivers import NlpSolution, Status, run_ipopt
from bolza.formulations.direct.nlp import Nlp
from bolza.problem.compile import Array

_PUSH = 1e-2  # how far inside its bounds a variable starts
_RELAXED = 1e-11  # each bound gives way by so much
_HELD = 1e30  # the curvature of a fixed variable
_ITERATIONS = 60
_DIVERGED = 1e13
_CORRECTIONS = 4  # of second order, for a first trial step that strays from the constraints


class _Lost(Exception):
    """No step is acceptable."""


@dataclass(frozen=True, eq=False)
class _Point:
    w: Array  # the variables, and a slack for each inequality
    gaps: Array  # to each bound
    objective: float
    residuals: Array
    violation: float
    barrier: float  # per unit of μ


def run_roughly(
    nlp: Nlp,
    guess: Array,
    *,
    driver: str,
    tol: float,
    budget: Budget,
    multipliers: Array | None,
    options: dict[str, Any],
) -> NlpSolution:
    """In place of `run_ipopt`, which it calls unless it succeeds: where it stalls, IPOPT may find an optimum.

    Of the options, it reads `mu_init`, `mu_strategy`, `tol` and `max_iter`.
    """
    with suppress(TooDense, _Lost):
        run = _Run(nlp, guess, multipliers, options.get("mu_init", 0.1), options.get("tol", tol))
        if options.get("mu_strategy") == "adaptive":
            run.adapt()
        try:
            affordable = np.ceil(budget.left / run.system.work)
            status = run.iterate(int(np.clip(affordable, 0, min(options.get("max_iter", 500), _ITERATIONS))))
        finally:
            budget.spend(run.system.work * len(run.corrections))
        if status in ("solved", "time"):
            return run.solution(status)
    return run_ipopt(
        nlp, guess, driver=driver, tol=tol, budget=budget, multipliers=multipliers, options=options
    )


class _Run:
    """`y` are the multipliers of the rows, and `v` those of the bounds, which lie on the variables `at`."""

    def __init__(self, nlp: Nlp, start: Array, multipliers: Array | None, mu: float, tol: float) -> None:
        self.nlp, self.own, self.n, self.mu, self.tol = nlp, nlp.assembly, len(start), mu, tol
        self.loose = np.flatnonzero(nlp.row_lower < nlp.row_upper)
        self.targets = np.where(nlp.row_lower < nlp.row_upper, 0.0, nlp.row_lower)
        lower = np.append(nlp.lower, nlp.row_lower[self.loose])
        upper = np.append(nlp.upper, nlp.row_upper[self.loose])
        self.size, self.free = len(lower), lower < upper
        bounds = np.append(lower, upper)
        finite = np.flatnonzero(np.isfinite(bounds) & np.tile(self.free, 2))
        self.at, self.side = finite % self.size, np.where(finite < self.size, 1.0, -1.0)
        self.limit = bounds[finite] - _RELAXED * self.side * np.maximum(np.abs(bounds[finite]), 1)
        self.damping = 1e-5 * np.isinf(upper - lower)[self.at]  # or the barrier would push for ever

        self.rows = np.append(self.own.jacobian.rows, self.loose)
        self.columns = np.append(self.own.jacobian.columns, self.n + np.arange(len(self.loose)))
        self.system = BandedSystem(self.own, self.rows, self.columns, len(self.targets), self.size)
        self.warm = multipliers is not None
        push = _PUSH * mu**0.5 if self.warm else _PUSH
        z = _inside(start, nlp.lower, nlp.upper, push)
        slacks = _inside(self.own.values(z)[1:][self.loose], lower[self.n :], upper[self.n :], push)
        self.point = self._point(np.append(z, slacks))
        if not np.isfinite(self.point.violation + self.point.objective):
            raise _Lost
        self.y = np.zeros(len(self.targets)) if multipliers is None else multipliers
        self.v = mu / self.point.gaps
        self.usual = max(1.0, self.point.violation)
        self.filter: list[tuple[float, float]] = []
        self.corrections, self.shift = [0.0], 0.0
        # The objective and violation of each iterate that an adaptive barrier must beat.
        self.passed: list[tuple[float, float]] | None = None
        self.probing, self.most_mu = False, np.inf
        self.reach = 0.99  # the share of its way to a bound that a step may go

    def adapt(self) -> None:
        """Let Mehrotra's rule choose each barrier, for as long as the iterates keep improving."""
        self.v, self.passed = np.ones(len(self.v)), [] if len(self.v) else None
        self.most_mu = 1e3 * float(self.point.gaps.sum()) / max(len(self.v), 1)

    def _point(self, w: Array) -> _Point:
        values, gaps = self.own.values(w[: self.n]), self.side * (w[self.at] - self.limit)
        residuals = values[1:] - self.targets
        residuals[self.loose] -= w[self.n :]
        barrier = float(self.damping @ gaps - np.log(gaps).sum())
        return _Point(w, gaps, float(values[0]), residuals, float(np.abs(residuals).sum()), barrier)

    def _pulls(self, of_bounds: Array) -> Array:
        return np.bincount(self.at, self.side * of_bounds, self.size).astype(float, copy=False)

    def iterate(self, iterations: int) -> Status:
        gradient, slopes = np.zeros(self.size), -np.ones(len(self.rows))
        jacobian, held = Terms(self.rows, self.columns, slopes), np.where(self.free, 0.0, _HELD)
        for done in range(iterations + 1):
            point = self.point
            z = point.w[: self.n]
            gradient[: self.n] = self.own.gradient(z)
            slopes[: len(slopes) - len(self.loose)] = self.own.slopes(z)
            if not done and not self.warm:
                self._first_multipliers(jacobian, gradient, held)
            stationary = gradient + jacobian.transposed.times(self.y, self.size)
            if self._converged(stationary):
                return "solved"
            if np.abs(z).max() > _DIVERGED:
                return "diverging"
            if done == iterations or time_left() <= 0:
                break
            diagonal: Any = held + np.bincount(self.at, self.v / point.gaps, self.size)
            self._factorise(self.own.curvatures(z, self.y), jacobian, diagonal)
            if self.probing:
                self._probe(stationary)
            barrier = self.mu * self._pulls(self.damping - 1 / point.gaps)
            self._step(stationary + barrier, gradient + barrier)
        return "stalled" if time_left() > 0 else "time"

    def _first_multipliers(self, jacobian: Terms, gradient: Array, held: Array) -> None:
        """By least squares, unless that makes them large."""
        self.system.assemble(np.zeros(len(self.own.hessian.rows)), jacobian)
        if self.system.factorise(1 + held):
            y = self.system.solve(gradient - self._pulls(self.v), 0 * self.y)[1]
            self.y = y if np.abs(y).max(initial=0.0) <= 1e3 else self.y

    def _converged(self, stationary: Array) -> bool:
        """If only the barrier's problem is solved, the barrier is lowered."""
        point, total = self.point, float(self.v.sum())
        dual = float(np.abs((stationary - self._pulls(self.v)) * self.free).max())
        if not np.isfinite(dual):
            raise _Lost
        size = max(1.0, (total + float(np.abs(self.y).sum())) / max(len(self.y) + len(self.v), 1) / 100)
        error = max(dual / size, float(np.abs(point.residuals).max(initial=0.0)))
        products = point.gaps * self.v
        least, most = float(products.min(initial=self.mu)), float(products.max(initial=0.0))
        if max(error, most) <= self.tol and dual <= 1:
            return True
        size = max(1.0, total / max(len(self.v), 1) / 100)
        self._choose_rule(max(error, most / size), products)
        while not self.probing and self.mu > self.tol / 11:
            if not max(error, (most - self.mu) / size, (self.mu - least) / size) <= 10 * self.mu:
                break
            self.mu, self.filter = max(self.tol / 11, min(0.2 * self.mu, self.mu**1.5)), []
        self.reach = max(0.99, 1 - (max(error, most / size) if self.probing else self.mu))
        return False

    def _choose_rule(self, error: float, products: Array) -> None:
        if self.passed is None:
            return
        margin, point, before = 1e-5 * min(1.0, error), self.point, self.probing
        self.probing = all(
            point.objective + margin <= f or point.violation + margin <= v for f, v in self.passed
        )
        if self.probing:
            self.passed.append((point.objective, point.violation))
        elif before:
            self._set_barrier(0.8 * float(products.mean()))

    def _probe(self, stationary: Array) -> None:
        """The barrier falls by the cube of what a step with none would achieve."""
        gaps, v = self.point.gaps, self.v
        moves = self.side * self.system.solve(stationary, self.point.residuals)[0][self.at]
        dv = -v - v * moves / gaps
        reached = (gaps + _longest(gaps, moves, 1.0) * moves) @ (v + _longest(v, dv, 1.0) * dv)
        now = float(gaps @ v)
        self._set_barrier(float(np.minimum((reached / now) ** 3, 100)) * now / len(v))

    def _set_barrier(self, mu: float) -> None:
        self.mu, self.filter = min(max(mu, 1e-11), self.most_mu), []

    def _factorise(self, curvatures: Array, jacobian: Terms, diagonal: Array) -> None:
        """With the least shift of the Hessian that makes it positive along the constraints."""
        self.system.assemble(curvatures, jacobian)
        shift = 0.0
        while not self.system.factorise(diagonal + shift):
            if shift:
                shift *= 8 if self.shift and shift < 1e5 * self.shift else 100
            else:
                shift = max(self.shift / 3, 1e-20) if self.shift else 1e-4
            if shift > 1e20:
                raise _Lost
        self.shift = shift or self.shift
        self.corrections.append(shift)

    def _step(self, stationary: Array, gradient: Array) -> None:
        """A line search, in which a trial must lower the violation or the barrier's objective."""
        point, mu = self.point, self.mu
        dw, dy = self.system.solve(stationary, point.residuals)
        slope, violation = float(gradient @ dw), point.violation
        merit = point.objective + mu * point.barrier
        if not np.isfinite(slope):
            raise _Lost
        fall, level = np.float64(max(-slope, 0.0)) ** 2.3, np.float64(violation) ** 1.1
        feasible, shortest = violation <= 1e-4 * self.usual, 1e-5
        if slope < 0:
            shortest = min(shortest, 1e-8 * violation / -slope, level / fall if feasible else 1.0)

        def accepts(trial: _Point, share: float) -> bool:
            own = trial.objective + mu * trial.barrier - 2e-15 * abs(merit)
            if not (np.isfinite(own) and trial.violation <= 1e4 * self.usual):
                return False
            if any(trial.violation > v and own > m for v, m in self.filter):
                return False
            descends, armijo = share * fall > level, own <= merit + 1e-8 * share * slope
            corner = (1 - 1e-5) * violation, merit - 1e-8 * violation
            good = armijo if feasible and descends else trial.violation <= corner[0] or own <= corner[1]
            if good and not (descends and armijo):
                self.filter.append(corner)
            return bool(good)

        share = longest = _longest(point.gaps, self.side * dw[self.at], self.reach)
        while not accepts(trial := self._point(point.w + share * dw), share):
            residuals, part, before = point.residuals, share, np.inf
            for _ in range(_CORRECTIONS * (share == longest and trial.violation >= violation)):
                if not trial.violation <= 0.99 * before:
                    break
                residuals, before = part * residuals + trial.residuals, trial.violation
                cw, cy = self.system.solve(stationary, residuals)
                part = _longest(point.gaps, self.side * cw[self.at], self.reach)
                if accepts(trial := self._point(point.w + part * cw), share):
                    return self._move(trial, cw, part * cy)
            if (share := share / 2) < max(0.05 * shortest, 1e-12):
                raise _Lost
        return self._move(trial, dw, share * dy)

    def _move(self, point: _Point, dw: Array, dy: Array) -> None:
        dv = (self.mu - self.v * self.side * dw[self.at]) / self.point.gaps - self.v
        central = self.mu / point.gaps
        self.v = np.minimum(
            np.maximum(self.v + _longest(self.v, dv, self.reach) * dv, 1e-10 * central), 1e10 * central
        )
        self.point, self.y = point, self.y + dy

    def solution(self, status: Status) -> NlpSolution:
        z = np.clip(self.point.w[: self.n], self.nlp.lower, self.nlp.upper)
        pulls = -self._pulls(self.v)[: self.n]
        return NlpSolution(status, z, self.point.objective, self.y, pulls, self.corrections)


def _longest(values: Array, changes: Array, reach: float) -> float:
    """The share of a step that takes none of these values more than `reach` of its way to zero."""
    return 1 / max(1.0, -float((changes / values).min(initial=0.0)) / reach)


def _inside(values: Array, lower: Array, upper: Array, push: float) -> Any:
    low, high = (
        np.where(np.isfinite(bound), push * np.minimum(np.maximum(np.abs(bound), 1), upper - lower), 0.0)
        for bound in (lower, upper)
    )
    return np.clip(values, lower + low, upper - high)
