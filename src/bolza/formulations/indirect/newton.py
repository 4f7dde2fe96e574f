"""Damped Gauss–Newton on all the arcs at once, with the junction times among the unknowns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bolza.formulations.budget import Budget
from bolza.formulations.indirect.arc import Arc, Linearisation
from bolza.formulations.indirect.junctions import JunctionConditions
from bolza.formulations.indirect.matrices import assembled, beside, diagonal_of, greatest, least_squares
from bolza.problem.compile import Array, finite_or_zero

_LONGEST_TIME_STEP = 0.2  # of the horizon
_LEAST_DAMPING = 1e-3
_NEAR = 0.2  # a shorter step is taken whole where peaks may bind or let go
_TURNED = 3  # damped steps in a row with an arc of negative length, after which the arcs are given up


@dataclass(frozen=True, eq=False)
class Frame:
    """What stays the same through the iteration."""

    conditions: JunctionConditions
    constants: Array
    multiplier_size: Array
    span: float
    movable: Any  # for each arc boundary, whether its time is an unknown
    thin: bool = False  # the arcs are so many that their matrices are kept sparse
    peaks: int = 0  # junctions that may bind or not. Each change raises the residual for one step


@dataclass(frozen=True, eq=False)
class Iterate:
    frame: Frame
    arcs: list[Arc]
    multipliers: Array

    @property
    def times(self) -> Array:
        return np.array([self.arcs[0].start, *(arc.end for arc in self.arcs)])

    @cached_property
    def conditions(self) -> list[Array]:
        edges = np.concatenate([arc.edges for arc in self.arcs])
        return self.frame.conditions(edges, self.multipliers, self.frame.constants)

    @property
    def defined(self) -> bool:
        finite = all(np.isfinite(part).all() for arc in self.arcs for part in arc.residuals)
        return (
            finite and all(arc.settled for arc in self.arcs) and bool(np.isfinite(self.conditions[0]).all())
        )

    @property
    def evaluation_work(self) -> float:
        """The price of the controls, the residuals and one step from them."""
        return sum(1.2e-3 + 4e-7 * (arc.y.size + arc.near.size) for arc in self.arcs)

    @property
    def factorisation_work(self) -> float:
        """The price of the elements' blocks, and of the matrix that joins the arcs."""
        d = self.arcs[0].y.shape[1]
        joining = 0.0 if self.frame.thin else 1e-9 * (d * len(self.arcs)) ** 3
        return 2.5e-7 * d * sum(arc.y.size for arc in self.arcs) + joining

    def moved(self, step: Step, damping: float) -> Iterate:
        times = self.times + damping * self.frame.span * step.times
        arcs = [
            replace(arc, start=start, end=end, y=arc.y + damping * arc.rule.y_size * change, near=arc.w)
            for arc, start, end, change in zip(self.arcs, times, times[1:], step.y, strict=False)
        ]
        return Iterate(
            self.frame, arcs, self.multipliers + damping * self.frame.multiplier_size * step.multipliers
        )


@dataclass(frozen=True, eq=False)
class Step:
    """In scaled terms. `misfit` is what the step leaves of the conditions: zero if they are consistent."""

    y: list[Array]
    times: Array
    multipliers: Array
    misfit: float

    @cached_property
    def norm(self) -> float:
        y = np.concatenate(self.y)
        return float(np.sqrt((y**2).sum() / len(y) + (self.times**2).sum()))

    @property
    def largest(self) -> float:
        return float(max(np.abs(part).max() for part in (*self.y, self.times)))


class _Factors:
    """The Jacobian at one iterate, reduced to one matrix for the conditions.

    Each arc's relation is met exactly, which leaves d of the 2d values at its ends free. So where conditions
    repeat each other, and agree only to the mesh's error, the misfit never falls on the dynamics.
    """

    def __init__(self, iterate: Iterate) -> None:
        frame, arcs = iterate.frame, iterate.arcs
        self.parts = [Linearisation(arc, frame.span) for arc in arcs]
        d, count = arcs[0].y.shape[1], len(arcs)
        # The contraction below which further steps are cheaper than new factors, whose cost grows as d³.
        self.worth_keeping = min(0.3, 0.003 * d)
        conditions, thin, self.movable = frame.conditions, frame.thin, frame.movable
        slopes = assembled(finite_or_zero(iterate.conditions[1]), conditions.places, conditions.shape, thin)
        edges = [
            (edge, arc.rule.y_size) for arc, part in zip(arcs, self.parts, strict=True) for edge in part.edges
        ]
        column, sides = sum(len(edge) for edge, _ in edges), np.arange(2 * count)
        # Each arc's two times, from the unknown ones.
        own = assembled(
            1.0 * frame.movable[(sides + 1) // 2], (sides, (sides + 1) // 2), (2 * count, count + 1), thin
        )
        self.in_ends = slopes[:, :column] @ diagonal_of([edge[:, 1:] * size for edge, size in edges], thin)
        in_times = (
            slopes[:, :column] @ diagonal_of([edge[:, :1] * frame.span for edge, _ in edges], thin) @ own
        )
        in_multipliers = slopes[:, column:] * frame.multiplier_size
        norms = greatest(beside([self.in_ends, in_times, in_multipliers]), axis=1)
        self.norms = np.where(norms > 0, norms, 1.0)

        # The ends of an arc are  particular · (right-hand side − forcing · its two times) + free · unknowns.
        relations = np.array([part.chain.relation for part in self.parts])
        q, r = np.linalg.qr(relations[..., : 2 * d].transpose(0, 2, 1), mode="complete")
        self.particular = q[..., :d] @ np.linalg.inv(r[:, :d]).transpose(0, 2, 1)
        self.free, self.forcing = q[..., d:], relations[..., 2 * d :]
        in_times = in_times - self.in_ends @ diagonal_of(self.particular @ self.forcing, thin) @ own
        self.matrix = beside([self.in_ends @ diagonal_of(self.free, thin), in_times, in_multipliers])
        self.matrix = self.matrix * (1 / self.norms[:, None])
        self.widths = np.maximum(greatest(self.matrix, axis=0), 1.0)
        self.solve = least_squares(self.matrix * (1 / self.widths))

    def residual(self, iterate: Iterate) -> float:
        squares = sum((part**2).sum() for arc in iterate.arcs for part in arc.residuals)
        return float(np.sqrt(squares + ((iterate.conditions[0] / self.norms) ** 2).sum()))

    def step(self, iterate: Iterate) -> Step:
        reduced = [part.reduce(arc) for part, arc in zip(self.parts, iterate.arcs, strict=True)]
        count, _, d = self.free.shape
        ends = self.particular @ np.array([side for side, _ in reduced])[..., None]
        right = -(iterate.conditions[0] + self.in_ends @ ends.ravel()) / self.norms
        change = self.solve(right) / self.widths
        unknowns, times, multipliers = np.split(change, [d * count, (d + 1) * count + 1])
        times *= self.movable
        shifts = np.column_stack([times[:-1], times[1:]])
        ends += self.free @ unknowns.reshape(count, d, 1) - self.particular @ self.forcing @ shifts[..., None]
        y = [
            part.expand(saved, pair[0], pair[1], shift)
            for part, (_, saved), pair, shift in zip(
                self.parts, reduced, ends.reshape(-1, 2, d), shifts, strict=True
            )
        ]
        return Step(y, times, multipliers, float(np.abs(self.matrix @ change - right).max()))


def _chord(
    factors: _Factors, iterate: Iterate, step: Step, accuracy: float, budget: Budget
) -> tuple[Iterate, Step]:
    """Go on with the same Jacobian for as long as the steps shrink fast."""
    while step.largest > accuracy and (trial := iterate.moved(step, 1.0)).defined:
        budget.pay(trial.evaluation_work)
        following = factors.step(trial)
        if not following.norm < factors.worth_keeping * step.norm:
            return (trial, following) if following.norm < step.norm / 2 else (iterate, step)
        iterate, step = trial, following
    return iterate, step


def newton(iterate: Iterate, accuracy: float, iterations: int, budget: Budget) -> tuple[Iterate, float]:
    """The last iterate, and the misfit of its conditions, which is infinite if the iteration failed.

    A step is accepted when it lowers the residual, or when the next step with the same Jacobian would be
    shorter (Deuflhard's natural monotonicity test, which bad scaling of the equations cannot mislead).
    """
    if not iterate.defined:
        return iterate, np.inf
    turned = 0
    for _ in range(iterations + iterate.frame.peaks):
        budget.pay(iterate.evaluation_work + iterate.factorisation_work)
        try:
            factors = _Factors(iterate)
        except np.linalg.LinAlgError:
            break
        step, residual = factors.step(iterate), factors.residual(iterate)
        if not np.isfinite(step.norm):
            break
        if residual < 1e-14:  # what is left of the step is rounding, amplified
            return iterate, step.misfit
        damping = min(1.0, _LONGEST_TIME_STEP / max(np.abs(step.times).max(), 1e-300))
        while damping >= _LEAST_DAMPING:
            budget.pay(iterate.evaluation_work)
            trial = iterate.moved(step, damping)
            if trial.defined:
                following = factors.step(trial)
                if damping == 1 and following.norm < factors.worth_keeping * step.norm:
                    trial, following = _chord(factors, trial, following, accuracy, budget)
                if (
                    damping == 1
                    and following.largest <= accuracy
                    and (last := trial.moved(following, 1.0)).defined
                ):
                    return last, following.misfit
                if (
                    (iterate.frame.peaks and step.norm < _NEAR and np.diff(trial.times).min() > 0)
                    or following.norm <= (1 - damping / 4) * step.norm
                    or factors.residual(trial) <= (1 - damping / 4) * residual
                ):
                    break
            damping /= 3
        else:
            # Conditions that repeat each other agree only to the mesh's error, which stops the descent.
            return iterate, residual if residual < 10 * step.misfit + 1e-11 else np.inf
        iterate = trial
        turned = (turned + 1) * (damping < 1 and np.diff(iterate.times).min() < 0)
        if turned == _TURNED:
            break
    return iterate, np.inf
