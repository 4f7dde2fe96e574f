"""Descents that keep their mesh fine enough, and any estimated time in its place among the observed ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bolza.formulations.budget import Budget
from bolza.formulations.direct.error import element_errors, first_knots
from bolza.formulations.traits import positive_states
from bolza.problem.compile import Array
from bolza.problem.events import SAME_TIME
from bolza.problem.free_times import Placing
from bolza.problem.grading import regrade, splits_for, subdivide
from bolza.problem.scales import with_datum
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.standard_form import standard_form
from bolza.problem.system import System
from bolza.problem.timeline import Timeline
from bolza.solving.guesses import Guesses
from bolza.studies.fitting.descent import EXACT, Goal, Linearised, NoDescent, Step, descend
from bolza.studies.fitting.measurement import Measurement
from bolza.studies.fitting.programme import Point, Programme
from bolza.studies.fitting.series import is_narrow
from bolza.studies.fitting.statement import LeastSquares

SCHEME = scheme("radau", 4)
_FINAL_SCHEME = scheme("radau", 6)
_ELEMENTS = 30  # the least on a first mesh
_MESH_ERROR = 1e-3  # of the residuals, between the knots. At the knots it is far less
_FINEST, _COARSEST = 1e-8, 1e-3
_MOST_ELEMENTS = 2000  # beyond one for each observed time
_PASSES = 16
_REACH = 0.1  # of the span: how far an estimated time may move before the times are put in order again
_SIMULATED = 1e-2  # of each state's size
_MET = 1e-5  # of its size: an equation that is out by more after a descent has no solution there


def timeline_of(system: System) -> Timeline:
    assert system.standard is not None  # every observation is an event
    return system.standard.timeline


def _from_datum(system: System, squares: LeastSquares) -> System:
    """With a datum for each state that moves little beside its size, in the data or else in a simulation.

    Under a poor guess any state may rest, so a simulation counts only beside such data.
    """
    if not any(is_narrow(series.column.values) for series in squares.series):
        return system
    names = [state.name for state in system.graphs.equations.states]
    datum = (with_datum(system, Guesses(system).reached) or system).datum.copy()
    datum[[names.index(name) for record in squares.records for name in record.curves]] = 0.0
    for series in (series for series in squares.series if str(series.expression) in names):
        values = series.column.values
        datum[names.index(str(series.expression))] = values[0] * is_narrow(values)
    return system.remade(datum=tuple(datum.tolist())) if datum.any() else system


class Fitter:
    """The meshes and systems of one fit. `timed` marks the unknowns that say when something happens."""

    def __init__(self, squares: LeastSquares) -> None:
        self.squares, self.problem = squares, squares.problem()
        self.system = _from_datum(System(self.problem, solving=True), squares)
        self.span, self._names = self.system.end - self.system.start, [u.parameter for u in squares.unknowns]
        self.timed = np.isin(self._names, timeline_of(self.system).free.names)
        self._first, self._guesses = Measurement(squares, self.system), Guesses(self.system)
        self.positive = positive_states(self.system, self._guesses.on_lines.scales, self._guesses.first)
        self.positive &= self.system.datum == 0
        lower, upper = squares.limits
        width = np.where(np.isfinite(upper - lower), upper - lower, 1.0)
        typical = np.where(self.timed, self.span, np.where(squares.guesses != 0, abs(squares.guesses), width))
        self.goal = Goal(observed=squares.observed, lower=lower, upper=upper, typical=typical)

    def _placing(self, theta: Array) -> Placing:
        return {name: float(value) for name, value in zip(self._names, theta, strict=True)}

    def measurement(self, theta: Array) -> Measurement:
        """On a system whose times are in the order that these values give them."""
        if not self.timed.any():
            return self._first
        shifts = 3 * SAME_TIME * self.span * np.cumsum(self.timed)  # times that coincide would be tied
        form = standard_form(self.problem, self._placing(theta + shifts), exact=True)
        return Measurement(self.squares, self.system.remade(standard=form))

    def guesses(self, measurement: Measurement) -> Guesses:
        return self._guesses if measurement is self._first else Guesses(measurement.system)

    def point(
        self, measurement: Measurement, guess: Solution, theta: Array, knots: Array | None = None
    ) -> Point:
        knots = first_knots(measurement.system, guess, _ELEMENTS) if knots is None else knots
        return Programme(measurement, knots, SCHEME, guess, self.positive).start(theta)

    def settle(self, point: Point, goal: Goal, budget: Budget, damping: float = 1e-2) -> tuple[Point, bool]:
        """Where the descent ends on a mesh that resolves it, and whether that is a least.

        Past its neighbour, an estimated time goes on smoothly but falsely. One that comes back to an order
        which it has left has its least at the kink between them.
        """
        orders, stalls, reach = [], 0, np.where(self.timed, _REACH * self.span, np.inf)
        for _ in range(_PASSES):
            lower, upper = (np.clip(point.theta + side * reach, goal.lower, goal.upper) for side in (-1, 1))
            before, timeline = point.theta, timeline_of(point.programme.system)
            point, least = descend(point, replace(goal, lower=lower, upper=upper), budget, damping)
            placing, stalls = self._placing(point.theta), stalls + (not least)
            if timeline.pressed(placing, 0.5) and timeline.order in orders:
                clear = [(a, b, 1e2 * SAME_TIME * self.span) for a, b, _ in timeline.gaps]
                placing = {**placing, **(timeline.free.nearest(placing, least=clear) or {})}
                point = self.placed(replace(point, theta=np.array(list(placing.values()))))
                goal = goal.holding(point.theta, self.timed)
            elif timeline.pressed(placing, 0.5) or (np.abs(point.theta - before) > 0.99 * reach).any():
                orders.append(timeline.order)
                point = self.placed(point)
            elif goal.rho >= EXACT and (finer := self._finer(point, goal, last=stalls > 1)) is not None:
                point = finer
            elif goal.rho >= EXACT and not point.astray < _MET:
                raise NoDescent
            else:
                return point, least
        return point, False

    def optimum(self, point: Point, budget: Budget) -> tuple[Point, bool]:
        """As `settle`, for the data. An end that is no least must be near its own simulation.

        With large enough rates, the last give of the equations fits any data, and the descent never ends.
        """
        point, least = self.settle(point, self.goal, budget)
        if not least:
            guesses, solution = self.guesses(point.programme.measurement), point.solution
            claimed = solution.x.sampled(guesses.times)
            states = guesses.simulate(solution.u, claimed[0])
            if states is None or not (np.abs(states - claimed) <= _SIMULATED * solution.scales.x).all():
                raise NoDescent
        return point, least

    def exactly(self, measurement: Measurement, solution: Solution, knots: Array | None = None) -> Point:
        """A solution of the one solver, with the states that solve a programme: on these knots, or finely."""
        theta = np.clip(solution.x(solution.knots[0])[measurement.unknowns], *self.squares.limits)
        mesh = (solution.knots, _FINAL_SCHEME) if knots is None else (knots, SCHEME)
        point = Programme(measurement, *mesh, solution, self.positive).start(theta)
        for _ in range(2):
            point = Step(Linearised(point, self.goal.holding(point.theta)), 0.0).taken()
        return point

    def placed(self, point: Point) -> Point:
        """On a system whose clock is real time at this point."""
        if not self.timed.any():
            return point
        measurement, old, knots = self.measurement(point.theta), point.solution, point.programme.knots
        system, times = measurement.system, subdivide(knots, np.full(len(knots) - 1, 2 * SCHEME.degree))
        times = np.sort(np.append(times, knots[1:-1]))
        states, controls = old.x.sampled(times), old.u.sampled(times)
        real = timeline_of(point.programme.system).real_times(times, self._placing(point.theta))
        guess = Guesses(system).along(np.clip(real, system.start, system.end), states, controls)
        edges = [system.start, *system.breakpoints(system.end), system.end]
        return self.point(
            measurement, guess, point.theta, regrade(knots, np.full(len(knots) - 1, 0.7), edges)
        )

    def _finer(self, point: Point, goal: Goal, *, last: bool) -> Point | None:
        """None if its mesh will do."""
        programme, knots = point.programme, point.programme.knots
        noise = np.sqrt(point.squares(goal.observed) / self.squares.magnitude)
        tol = float(np.clip(_MESH_ERROR * noise, _FINEST, _COARSEST))
        errors = element_errors(programme.system, point.solution, np.zeros((len(knots) - 2, 1), dtype=bool))
        if errors.max() <= tol:
            return None
        if last or len(knots) > _MOST_ELEMENTS + len(programme.system.jumps):
            if errors.max() > _COARSEST:  # it fits the data with the mesh's error
                raise NoDescent
            return None
        knots = subdivide(knots, np.where(errors > tol / 3, splits_for(errors, tol, SCHEME.degree + 1), 1))
        return self.point(programme.measurement, point.solution, point.theta, knots)
