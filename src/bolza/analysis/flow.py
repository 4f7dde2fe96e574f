"""Long simulations with a bound on their work.

A population is integrated as its logarithm. It then keeps its relative accuracy however rare it becomes,
and cannot cross zero by rounding.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import LSODA, OdeSolution, OdeSolver, Radau

from bolza.analysis.field import Field
from bolza.host import without_warnings
from bolza.problem.compile import Array

ROUGH, FINE = 1e-7, 1e-12  # tolerances: to see where a solution goes, and to measure it
SURVEY_STEPS, MEASURE_STEPS = 3_000, 60_000
_FILLING_STEPS = 500
_STALLED_STEPS, _STALLED = 100, 1e-6  # so many steps that move no coordinate this far are wasted
_NUDGE = 1e-8
UNBOUNDED = 1e9  # a run that stops at this many times a state's scale has blown up
_RAREST, _LARGEST = -200.0, 46.0  # logarithms; products of a few such populations are still doubles
_FELT, _LEAP = -25.0, 3.0  # logarithms: a population that others may feel, and too great a rise in one step

# Three-stage Radau IIA, of order 5 and L-stable (Hairer and Wanner).
_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(1, 4)
RADAU = (_NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))

Steer = Callable[[ArrayLike, Array], Array]
Ending = Literal["done", "out of steps", "unbounded", "undefined"]


@dataclass(frozen=True, eq=False)
class Path:
    """A solution at the integrator's own steps, in the states x and in the flow's coordinates z."""

    flow: Flow
    time: Array
    z: Array
    ending: Ending
    _dense: Callable[[Any], Array] | None

    @property
    def x(self) -> Array:
        return self.flow.states(self.z)

    def z_at(self, times: ArrayLike) -> Array:
        if self._dense is None:
            return np.broadcast_to(self.z[0], (*np.shape(times), self.z.shape[1]))
        found: Array = self._dense(times).T
        return found

    def at(self, times: ArrayLike) -> Array:
        return self.flow.states(self.z_at(times))

    @property
    def filled(self) -> int:
        """The first step at which each compartment that ever fills has begun to, so that logarithms serve."""
        field = self.flow.field
        waiting = field.positive and not self.x[0].all()
        return int(np.argmax((self.x > 1e-9 * field.scale).sum(axis=1))) if waiting else 0

    def quadrature(self, at_least: int = 400) -> tuple[Array, Array]:
        """Radau nodes and weights, one row for each of `at_least` intervals that respect the steps."""
        edges = np.union1d(self.time, np.linspace(self.time[0], self.time[-1], at_least))
        edges = edges if self.time[0] <= self.time[-1] else edges[::-1]
        edges = edges if len(edges) > 1 else np.repeat(edges, 2)  # a run that could take no step
        widths = np.diff(edges)[:, None]
        return edges[:-1, None] + widths * _NODES, widths * RADAU[-1]


class Flow:
    """The field in coordinates z: log(x/scale) for the populations present at `origin`, else x/scale.

    With no `origin`, no state counts as a population. `steer` maps (t, x) to the parameter vector, for a
    system under feedback; `jacobian` does not see it.
    """

    def __init__(self, field: Field, origin: Array | None = None, steer: Steer | None = None) -> None:
        self.field, self._steer = field, steer
        self.logs = self.absent = np.zeros(field.n, dtype=bool)
        if origin is not None:
            self.logs = (field.faces | (field.positive and bool((origin >= 0).all()))) & (origin > 0)
            self.absent = field.faces & (origin == 0)

    def coordinates(self, x: Array) -> Array:
        scaled = x / self.field.scale
        return np.where(self.logs, np.log(np.where(self.logs, scaled, 1.0)), scaled)

    def states(self, z: Array) -> Array:
        x: Array = np.where(self.logs, np.exp(np.minimum(np.maximum(z, _RAREST), 2 * _LARGEST)), z)
        x[..., self.absent] = 0.0
        return x * self.field.scale

    def stretch(self, x: Array) -> Array:
        """dx/dz."""
        return np.where(self.logs, x, self.field.scale)

    def rate(self, t: ArrayLike, z: Array) -> Array:
        x = self.states(z)
        p = self._steer(t, x) if self._steer else None
        rates: Array = self.field.rate(x, t, p).reshape(z.shape) / self.stretch(x)
        return rates

    def _compiled_rate(self) -> Callable[[float, Array], Array]:
        """`rate` at one point as a single CasADi call, which is ten times quicker."""
        field = self.field
        packed = ca.SX.sym("tz", 1 + field.n)
        z, logs, present = packed[1:], ca.DM(self.logs * 1.0), ca.DM(~self.absent * 1.0)
        x = ca.if_else(logs, ca.exp(ca.fmin(ca.fmax(z, _RAREST), 2 * _LARGEST)), z) * present * field.scale
        rates = field.function(packed[0], x, field.p) / ca.if_else(logs, x, field.scale)
        buffer, run = ca.Function("flow", [packed], [ca.densify(rates)]).buffer()
        argument, result = np.zeros(1 + field.n), np.zeros(field.n)
        buffer.set_arg(0, argument.data)
        buffer.set_res(0, result.data)

        def rate(t: float, z: Array, _keep_alive: object = buffer) -> Array:
            argument[0], argument[1:] = t, z
            run()
            return result.copy()

        return rate

    def jacobian(self, t: ArrayLike, z: Array) -> Array:
        """∂z'/∂z = D⁻¹·J·D − diag(f/x), with D = dx/dz, and the last term for logarithms only."""
        x = np.atleast_2d(self.states(z))
        f, slopes, _ = self.field.linearise(x, t)
        stretch = self.stretch(x)
        slopes *= stretch[:, None, :] / stretch[:, :, None]
        diagonal = np.arange(self.field.n)
        slopes[:, diagonal, diagonal] -= np.where(self.logs, f / stretch, 0.0)
        return slopes if z.ndim == 2 else slopes[0]

    def _differences(self, t: float, z: Array) -> Array:
        """∂z'/∂z under feedback. LSODA's own increments shrink with z, and drown in rounding near z = 0."""
        nudges = _NUDGE * np.where(self.logs, 1.0, np.abs(z) + 1e-3)
        rates = self.rate(t, np.vstack([z, z + np.diag(nudges)]))
        return np.nan_to_num((rates[1:] - rates[0]).T / nudges, posinf=0.0, neginf=0.0)

    def rest(self, x: Array, start: float, end: float) -> Path:
        """The solution that stays at an equilibrium, which an integrator would leave if it is unstable."""
        return Path(self, np.array([start, end]), np.tile(self.coordinates(x), (2, 1)), "done", None)

    def run(
        self, x: Array, start: float, end: float, tolerance: float = ROUGH, steps: int = SURVEY_STEPS
    ) -> Path:
        """Integrate towards `end`, forward or backward, for at most so many steps."""
        field = self.field
        edges = [start, *(b for b in field.horizon.breakpoints if start < b < end), end]
        # Forcing can act while the state rests, when the error control alone would step over it.
        longest = np.inf if field.autonomous else (field.period or field.horizon.length / 10) / 16
        atol = np.where(self.logs, tolerance, 1e-3 * tolerance)
        rate = self.rate if self._steer else self._compiled_rate()
        slopes = self._differences if self._steer else None
        ceiling = np.where(self.logs, _LARGEST, np.exp(_LARGEST))
        floor = np.where(self.logs, -np.inf, -ceiling)
        times, points, pieces = [start], [self.coordinates(x)], []
        ending: Ending = "done"
        with without_warnings(), np.errstate(all="ignore"):
            for edge in edges[1:]:
                options = {
                    "t_bound": edge,
                    "rtol": tolerance,
                    "atol": atol,
                    "max_step": longest,
                    "jac": slopes,
                }
                begin = partial(LSODA, rate, **options)
                solver, first = begin(times[-1], points[-1]), len(times)
                while solver.status == "running" and ending == "done":
                    solver.step()
                    # Rates begin to depend on a population where it leaves the floor, and where it is felt.
                    threshold = np.where(points[-1] < _RAREST, _RAREST, _FELT)
                    leaps = self.logs & (solver.y > np.maximum(points[-1] + _LEAP, threshold))
                    if leaps.any() and len(times) > first:
                        # A rare population recovers along a straight line, and the steps grow until one
                        # overshoots its return unnoticed. Start afresh from before that step.
                        solver, first = begin(times[-1], points[-1]), len(times)
                        continue
                    inside = ((floor < solver.y) & (solver.y < ceiling)).all()
                    if (
                        solver.status == "failed"
                        or solver.t == times[-1]
                        or not (inside or np.isfinite(solver.y).all())
                    ):
                        ending = "undefined"
                        break
                    times.append(solver.t)
                    points.append(solver.y)
                    pieces.append(solver.dense_output())
                    if len(pieces) >= steps or not inside:
                        ending = "out of steps"
                    elif slopes and field.autonomous and _stalled(solver, points):
                        # Its Newton iteration works to a thousandth of atol, which must clear the rounding.
                        solver = Radau(rate, times[-1], points[-1], **options | {"atol": tolerance})
        if ending != "done" and (np.abs(self.states(points[-1])) > UNBOUNDED * field.scale).any():
            ending = "unbounded"
        return Path(
            self, np.array(times), np.array(points), ending, OdeSolution(times, pieces) if pieces else None
        )


def _stalled(solver: OdeSolver, points: list[Array]) -> bool:
    """At rest, LSODA can miss that a loop is stiff, and keep its short explicit steps for ever."""
    due = isinstance(solver, LSODA) and solver.status == "running" and not len(points) % _STALLED_STEPS
    return due and bool(np.ptp(points[-_STALLED_STEPS:], axis=0).max() < _STALLED)


def measure(field: Field, x: Array, end: float, steps: int, steer: Steer | None = None) -> Path:
    """An accurate run from the start of the horizon. Empty compartments take logarithms once they fill.

    Otherwise their rounding would swamp the populations that they feed, whenever those became rare.
    """
    start, first = field.horizon.start, None
    if field.positive and not x.all():
        first = Flow(field, steer=steer).run(x, start, end, FINE, _FILLING_STEPS)
        peak = first.x.max(axis=0)
        if (traces := (x == 0) & (peak > 0) & (peak < 1e-6 * field.scale)).any():  # lost in the tolerance
            field = copy.copy(field)
            field.scale = np.where(traces, peak, field.scale)
            first = Flow(field, steer=steer).run(x, start, end, FINE, _FILLING_STEPS)
    if first is None or not (k := first.filled) or first.time[k] == end:
        return Flow(field, x, steer).run(x, start, end, FINE, steps)
    change, plain = first.time[k], first.flow
    rest = Flow(field, first.x[k], steer).run(first.x[k], change, end, FINE, steps)

    def dense(t: ArrayLike) -> Array:
        early, late = first.at(np.minimum(t, change)).T, rest.at(np.maximum(t, change)).T
        return plain.coordinates(np.where(np.less(t, change), early, late).T).T

    points = plain.coordinates(np.vstack([first.x[:k], rest.x]))
    return Path(plain, np.append(first.time[:k], rest.time), points, rest.ending, dense)
