"""The direct route for a model with no symbolic reading: its discretised Pyomo model, solved as it is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Expression, Objective

from bolza.clock import OutOfTime, check_time
from bolza.formulations.budget import Budget
from bolza.formulations.direct.drivers import NlpSolution, Status, run_ipopt
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.equations import Variable
from bolza.problem.grading import regrade, subdivide
from bolza.problem.problem import Problem
from bolza.readers.pyomo.discretize import Discretized
from bolza.readers.pyomo.internals import put, stored
from bolza.readers.pyomo.kept_mesh import on_kept_mesh
from bolza.readers.pyomo.layout import sense_of, timed
from bolza.readers.pyomo.residuals import residuals
from bolza.readers.pyomo.rows import evaluate, within_bounds
from bolza.solving.result_data import Route
from bolza.solving.unreadable.roles import Roles, first_guess, roles_of
from bolza.solving.unreadable.translation import Programme

FIRST_ELEMENTS = 16
MAX_VARIABLES = 12_000  # refinement stops here: every pass builds the Pyomo model anew
MAX_PASSES = 16
_LOCAL = 0.2  # if no more than this share of the elements holds the error, only those are split
_ROUNDINGS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_FEASIBLE = 1e-6  # relative: IPOPT's "acceptable" solutions pass, and a false success does not

_COLD: list[dict[str, Any]] = [{"mu_strategy": "adaptive", "max_iter": 300}, {"bound_relax_factor": 0.0}]
_NEAR: dict[str, Any] = {"mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4, "max_iter": 200}
_KINKED_ITERATIONS = 60  # at a kink IPOPT cycles for ever; across one it needs no more steps than usual

_FAILURES: dict[Status, str] = {
    "infeasible": "no feasible solution was found; {where} is furthest from holding",
    "diverging": "IPOPT does not converge: its iterates grow by many powers of ten; a bound may be missing",
    "undefined": "{where} is undefined at the first guess; give its variables bounds or values",
    "time": "the time limit was reached",
    "stalled": "IPOPT did not converge; {where} is furthest from holding",
}


@dataclass(frozen=True, eq=False)
class Solved:
    """Without `success`, the route is where IPOPT stopped, and `message` gives the likely cause.

    The route's error estimate is the relative change of the objective in the last doubling of the mesh.
    """

    success: bool
    message: str
    route: Route
    knots: Array
    control_bounds: Mapping[str, tuple[float, float]]  # where they are the same at all times


def solve_in_passes(
    problem: Problem, *, elements: int | None, degree: int, scheme: str, tol: float, driver: str
) -> Solved:
    """Solve on `elements` elements, or refine until the objective changes by no more than `tol`.

    A model that is written point by point on its own grid is solved on that grid: by its script's scheme, or
    by backward differences.
    """
    edges = _edges(problem)
    discrete = problem.origin.layout is not None and problem.origin.layout.stepwise
    kept = problem.origin.layout.kept_mesh if problem.origin.layout else None
    count = 1 if discrete else elements or FIRST_ELEMENTS
    knots = regrade(np.array([edges[0], edges[-1]]), np.array([float(count)]), edges)
    if discrete:
        degree, scheme = 1, "radau"

    def solve(knots: Array, previous: _Pass | None) -> _Pass:
        check_time()
        discretized = on_kept_mesh(problem) if kept else Discretized.of(problem, knots, degree, scheme)
        return _Pass(discretized, previous, tol, driver)

    best = solve(knots, None)
    if best.status not in ("diverging", "time") and (best.status != "solved" or best.rescaled):
        again = best.status == "solved" or discrete or elements
        with suppress(OutOfTime):
            retry = solve(knots, best) if again else solve(_halved(knots, 4), None)
            best = retry if retry.status == "solved" else best
    if discrete:
        return best.solution(
            None, kept.description if kept else "backward differences on the model's own grid"
        )
    if elements or best.status != "solved":
        return best.solution(None)

    change, settled = None, False
    for _ in range(MAX_PASSES):
        errors = best.errors()
        rough = errors > 0.02 * errors.max()
        local = not settled and not best.roles.remembers and errors.max() > tol and rough.mean() <= _LOCAL
        if change is not None and best.size * (1 + rough.mean() * 3 if local else 2) > MAX_VARIABLES:
            break
        try:
            finer = solve(
                subdivide(best.knots, np.where(rough, 4, 1)) if local else _halved(best.knots), best
            )
        except OutOfTime:
            return replace(best.solution(change), message=_FAILURES["time"])
        if finer.status != "solved":
            return replace(best.solution(change), message=f"a finer mesh was not solved: {finer.message}")
        change, best = finer.distance(best), finer
        settled = change <= tol
        if settled and not local:
            break
    return best.solution(change)


def _halved(knots: Array, parts: int = 2) -> Array:
    return subdivide(knots, np.full(len(knots) - 1, parts))


def _edges(problem: Problem) -> list[float]:
    """The ends of the horizon, and the times inside it that must be knots."""
    equations, layout = problem.reading, problem.origin.layout
    if equations is None:
        assert layout is not None
        return list(layout.events)
    start = problem.number(equations.start)
    if isinstance(equations.end, Variable):
        return [start, start + 1]
    end = problem.number(equations.end)
    return [start, *sorted(t for t in map(problem.number, equations.breakpoints) if start < t < end), end]


class _Pass:
    """One mesh, solved."""

    def __init__(self, discretized: Discretized, previous: _Pass | None, tol: float, driver: str) -> None:
        self.discretized, self.grid = discretized, discretized.grid
        self.knots = np.interp(self.grid.knots, self.grid.points, discretized.times)
        self.entries, self.scalars = discretized.entries(), discretized.statics()
        self.roles: Roles = previous.roles if previous else roles_of(discretized)
        self.driver = driver
        self.tol = max(1e-2 * tol, 1e-12)
        self.rounding: float = previous.rounding if previous else 0.0
        if previous is None:
            first_guess(discretized)
        else:
            self.start_from(previous)
        sizes = self.sizes(solved=previous is not None)
        by_id = {id(entry): sizes[name] for name, entries in self.entries.items() for entry in entries}
        by_id |= {id(entry): sizes[name] for name, entry in self.scalars.items()}
        programme = Programme(
            discretized.model, lambda variable: by_id[id(variable)], len(self.grid.collocation)
        )
        self.size = len(programme.variables)
        self.used = set(map(id, programme.variables))
        found = self.run(programme, near=previous is not None)
        programme.store(found.z)
        self.objective, violation, where = residuals(discretized.model)
        self.status: Status = found.status
        if found.status == "solved" and violation > max(_FEASIBLE, 10 * self.rounding):
            self.status = "infeasible"
        self.message = _FAILURES.get(self.status, "").format(where=where or "the objective")
        refusals = [shape.refusal for shape in programme.externals if shape.refusal]
        if self.message and refusals:
            self.message += f"; {refusals[-1]}"
        self.rescaled = any(
            abs(math.log10(new / sizes[name])) > 2 for name, new in self.sizes(solved=True).items()
        )

    def run(self, programme: Programme, *, near: bool) -> NlpSolution:
        """Where a solution sits on a kink, IPOPT cannot end there. The kinks are then rounded, ever less."""

        def attempt(
            rounding: float, start: Array, options: dict[str, Any], multipliers: Any = None
        ) -> NlpSolution:
            return run_ipopt(
                programme.nlp(rounding),
                start,
                driver=self.driver,
                tol=self.tol,
                budget=Budget(),
                multipliers=multipliers,
                options=options,
            )

        def from_afar(rounding: float, limit: dict[str, Any]) -> NlpSolution:
            for options in [_NEAR, *_COLD] if near else _COLD:
                found = attempt(rounding, programme.start, options | limit)
                if found.status in ("solved", "time"):
                    break
            return found

        if not self.rounding:
            found = from_afar(0.0, {"max_iter": _KINKED_ITERATIONS} if programme.kinked else {})
            if not programme.kinked or found.status in ("solved", "time"):
                return found
        widest, *narrower = _ROUNDINGS[near:]
        found, self.rounding = from_afar(widest, {}), widest
        for rounding in narrower if found.status == "solved" else ():
            sharper = attempt(
                rounding, found.z, {"mu_init": 1e-2 * rounding, "max_iter": 200}, found.multipliers
            )
            if sharper.status != "solved":
                break
            found, self.rounding = sharper, rounding
        return found

    def values(self, name: str) -> Array:
        return np.array([entry.value for entry in self.entries[name]], dtype=float)

    def curve(self, name: str) -> Curve:
        """The polynomials through a series' values at the points where the collocation gives it one."""
        first = 0 if name in self.discretized.layout.states else 1
        places = np.searchsorted(self.grid.points, np.array(self.grid.table)[:, first:])
        return Curve.through(self.knots, self.grid.element.nodes[first:], self.values(name)[places, None])

    def start_from(self, previous: _Pass) -> None:
        for name, entries in self.entries.items():
            for entry, value in zip(entries, previous.curve(name)(self.discretized.times)[:, 0], strict=True):
                if not entry.fixed:
                    entry.set_value(within_bounds(entry, value), skip_validation=True)
        for name, entry in self.scalars.items():
            entry.set_value(previous.scalars[name].value, skip_validation=True)

    def sizes(self, *, solved: bool) -> dict[str, float]:
        """A typical value of each variable. What vanishes in a solution may be large on the way to it."""
        layout, sizes = self.discretized.layout, {}
        for name, entries in (self.entries | {name: [entry] for name, entry in self.scalars.items()}).items():
            peak = max(abs(entry.value) for entry in entries)
            bound = max(abs(limit or 0.0) for limit in entries[-1].bounds)
            usual = min(bound, 1.0) or 1.0
            sizes[name] = peak if peak > 1e-6 * usual else usual if solved or not bound else min(bound, 1e3)
        for derivative, state in layout.derivatives.items():
            if derivative not in layout.states:
                sizes[derivative] = max(
                    sizes[state] / np.ptp(self.grid.knots), abs(self.values(derivative)).mean()
                )
        return sizes

    def errors(self) -> Array:
        """For each element, the highest Legendre coefficient of a state, relative to that state's size."""
        sizes = self.sizes(solved=True)
        tails = [
            abs(self.curve(name).coefficients[:, -1, 0]) / sizes[name]
            for name in self.discretized.layout.states
        ]
        errors: Array = np.max(tails, axis=0)
        return errors

    def distance(self, other: _Pass) -> float:
        """The relative change in the objective or, where there is none, in the final state."""
        if sense_of(self.discretized.model):
            scale = max(abs(self.objective), self.integrals(absolute=True)) or 1.0
            return abs(self.objective - other.objective) / scale
        sizes = self.sizes(solved=True)
        states = self.discretized.layout.states
        return max(abs(self.values(name)[-1] - other.values(name)[-1]) / sizes[name] for name in states)

    def integrals(self, *, absolute: bool = False) -> float:
        """The part of the objective that vanishes with the Integrals."""
        integrals = {id(integral): (integral, integral.expr) for integral in self.discretized.integrals}
        for integral, _ in integrals.values():
            integral.set_value(0)
        objective = next(self.discretized.model.component_data_objects(Objective, active=True), 0)
        part = float(np.nan_to_num(self.objective - evaluate(objective)))
        for integral, quadrature in integrals.values():
            integral.set_value(quadrature)
        return abs(part) if absolute else part

    def reported(self, name: str) -> Array:
        """A series with its polynomial's value, within its bounds, wherever it is in no equation."""
        values, entries, curve = self.values(name), self.entries[name], self.curve(name)
        for place in np.searchsorted(self.grid.points, self.grid.idle):
            if self.discretized.layout.stepwise and (entries[place].fixed or id(entries[place]) in self.used):
                continue
            values[place] = within_bounds(entries[place], curve(self.discretized.times[place], "right")[0])
        return values

    def expressions(self) -> dict[str, Array]:
        """The Expressions in time, with the values that are reported for the variables."""
        model, names = self.discretized.model, (*self.roles.controls, *self.roles.outputs)
        entries = [entry for name in names for entry in self.entries[name]]
        solved = [entry.value for entry in entries]
        for entry, value in zip(entries, [v for name in names for v in self.reported(name)], strict=True):
            put(entry, float(value))
        found = {}
        for component, series in timed(model, Expression):
            parts = (stored(component).get(series.at(time), math.nan) for time in self.grid.points)
            found[series.name] = np.array(list(map(evaluate, parts)))
        for entry, value in zip(entries, solved, strict=True):
            put(entry, value)
        return found

    def bounds(self, name: str) -> tuple[float, float]:
        lowers, uppers = (set(side) for side in zip(*(e.bounds for e in self.entries[name]), strict=True))
        lower, upper = (side.pop() if len(side) == 1 else None for side in (lowers, uppers))
        return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)

    def solution(self, change: float | None, method: str = "") -> Solved:
        roles, times = self.roles, self.discretized.times
        statics = {name: float(entry.value) for name, entry in self.scalars.items() if id(entry) in self.used}
        stretch = statics.pop(roles.final_time) - times[0] if roles.final_time else np.ptp(times)
        real = [times[0], times[0] + stretch]
        route = Route(
            method=method or f"{self.grid.scheme} collocation",
            objective=self.objective,
            running_cost=self.integrals(),
            time=np.interp(times, times[[0, -1]], real),
            states={name: self.values(name) for name in self.discretized.layout.states},
            controls={name: self.reported(name) for name in roles.controls},
            outputs={name: self.reported(name) for name in roles.outputs},
            definitions=self.expressions(),
            statics=statics,
            costates={},
            hamiltonian=None,
            elements=len(self.knots) - 1,
            error_estimate=max(change, self.rounding) if change is not None else None,
        )
        knots = np.interp(self.knots, times[[0, -1]], real)
        bounds = {name: self.bounds(name) for name in roles.controls}
        return Solved(self.status == "solved", self.message, route, knots, bounds)
