"""A problem's own Pyomo model, discretised by pyomo.dae collocation on a given mesh."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from pyomo.core import Var

from bolza.clock import check_grace
from bolza.errors import InputError
from bolza.host import quiet, uncollected
from bolza.problem import symbolic
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Equations, Variable, initial_symbol, symbol
from bolza.problem.events import Occurrence
from bolza.problem.layout import Entry, Layout
from bolza.problem.overflow import without_overflow
from bolza.problem.problem import Problem, initial_parameter
from bolza.problem.values import number
from bolza.readers.pyomo.blame import between_points
from bolza.readers.pyomo.collocation import Grid, between_grid_points, collocate, quadrature
from bolza.readers.pyomo.cut_model import CutModel
from bolza.readers.pyomo.edges import Edges, nudge
from bolza.readers.pyomo.from_equations import Builder
from bolza.readers.pyomo.internals import put, stored
from bolza.readers.pyomo.layout import components, set_parameters, survey, time_set
from bolza.readers.pyomo.mesh_events import Happening, add_events, add_holds
from bolza.readers.pyomo.residuals import residuals
from bolza.readers.pyomo.rows import constraint_rows, satisfy, variables_in, within_bounds
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.slices import slices_at_any_time
from bolza.readers.pyomo.timetable import CHOSEN_TIME, Timetable

__all__ = ["discretize", "discretize_at", "residuals"]

Sample = Callable[[Array], Mapping[str, ArrayLike]]

_SAME_KNOT = 1e-9  # relative to the horizon: a knot this close to a breakpoint was put there for it


def discretize(problem: Problem, knots: ArrayLike, *, degree: int = 3, scheme: str = "radau") -> Any:
    """A copy of the model with the problem's values, collocated on elements with these boundaries.

    `knots` are in real time, also for a model whose time is scaled. The result is ready for any NLP solver:
    an Integral has the order of the collocation, and a variable that is in no equation is fixed.
    """
    return Discretized.of(problem, knots, degree, scheme).model


def discretize_at(
    problem: Problem,
    knots: ArrayLike,
    degree: int,
    scheme: str,
    sample: Sample,
    statics: Mapping[str, float],
    occurrences: Sequence[Occurrence] = (),
) -> Any:
    """The discretised model, loaded with a solution.

    `sample` gives the states and controls at real times, taking the left limit at a knot. Derivatives,
    outputs and a free final time, which is the last knot, are filled in from the reading.

    The knots include the times of holds, events and phases. Variables that would move those are fixed.
    """
    discretized = Discretized.of(problem, knots, degree, scheme, statics, occurrences)
    discretized.load(sample, statics)
    for happening, occurrence in zip(discretized.happenings, occurrences, strict=False):
        happening.load(occurrence)
    return discretized.model


@dataclass(frozen=True, eq=False)
class Discretized:
    problem: Problem
    model: Any
    layout: Layout
    grid: Grid
    times: Array  # the real time of each of the grid's points
    jumps: Mapping[float, float]  # the knots at which data were taken from the left, and from which time
    idle: list[Any]  # the variables that are in no equation
    integrals: list[Any]
    happenings: Sequence[Happening] = ()

    @classmethod
    def of(
        cls,
        problem: Problem,
        knots: ArrayLike,
        degree: int,
        scheme: str,
        statics: Mapping[str, float] | None = None,
        occurrences: Sequence[Occurrence] = (),
        into: Any = None,
    ) -> Discretized:
        """`into` is a prepared model to discretise in place of a copy of the problem's."""
        real = np.asarray(knots, dtype=float)
        if real.ndim != 1 or len(real) < 2 or not np.all(np.diff(real) > 0) or not np.isfinite(real).all():
            raise InputError("the knots must be at least two finite times, in increasing order")
        if problem.reading and problem.reading.endless:
            raise InputError(f"the horizon of {problem.name} is infinite, so no mesh covers it")
        if scheme not in ("radau", "legendre") or degree < 1:
            raise InputError("the scheme must be radau or legendre, and the degree at least 1")
        users_rules = problem.origin.layout is not None  # those of a TOML model are bolza's own
        timetable = None if problem.reading is None else Timetable(problem, real, statics or {})
        with quiet(), uncollected(), between_points(problem.name) if users_rules else nullcontext():
            model, layout, builder = fresh_model(problem, into)
            cut = CutModel(problem, model, layout) if problem.tail and not builder else None
            grid = Grid(_own_knots(problem, layout, time_set(model), real), degree, scheme)
            anywhere = between_grid_points(model, layout, grid) if problem.reading is None else nullcontext()
            with anywhere, slices_at_any_time(model):
                integrals = collocate(model, grid)
                check_grace()
                edges = Edges(model, layout, grid, exact=problem.reading is not None)
                jumps = {} if layout.stepwise else _jumps(grid, timetable)
                jumps |= cut.close(grid) if cut else {}
                limits = edges.take_left_limits(jumps, [function for _, function in integrals])
                idle = edges.release_idle_points(*_valued_when_idle(problem.reading, layout))
                for (integral, function), left in zip(integrals, limits, strict=True):
                    values = [left[time] if time in left else function(time) for time in grid.collocation]
                    integral.set_value(quadrature(values, grid))
            happenings = []
            if timetable:
                if builder:
                    happenings = add_events(builder, layout, grid, timetable.events(occurrences))
                add_holds(model, layout, grid, timetable, idle)
                _fix_chosen_times(model, layout, timetable)
        times = np.interp(grid.points, grid.knots, real)
        return cls(problem, model, layout, grid, times, jumps, idle, [i for i, _ in integrals], happenings)

    def entries(self) -> dict[str, list[Any]]:
        """Each series at the grid's points."""
        found = components(self.model)
        return {
            name: list(map(stored(found[series.component]).__getitem__, map(series.at, self.grid.points)))
            for name, series in self.layout.series.items()
        }

    def statics(self) -> dict[str, Any]:
        found = components(self.model)
        return {name: found[at.component][at.key] for name, at in self.layout.statics.items()}

    def load(
        self, sample: Sample, statics: Mapping[str, float], *, over_fixed: bool = False
    ) -> dict[sp.Symbol, Any]:
        """Give every variable a value, and return what each symbol of the reading then stands for.

        A value that the user fixed stays, so that a solution which misses it leaves a residual.
        """
        problem, equations, times = self.problem, self.problem.equations, self.times
        numbers = dict(statics) | (
            {equations.end.name: times[-1]} if isinstance(equations.end, Variable) else {}
        )
        series = {name: np.broadcast_to(values, times.shape) for name, values in sample(times).items()}
        for name, first in self.layout.firsts:
            series[name] = np.append(number(first, {**problem.values, **numbers}), series[name][1:])
        point: dict[sp.Symbol, Any] = {symbol(n): v for n, v in (*problem.values.items(), *numbers.items())}
        point |= {symbol(name): values for name, values in series.items()}
        point |= {initial_symbol(state.name): series[state.name][0] for state in equations.states}
        early = np.array([time - self.jumps.get(time, time) for time in self.grid.points])
        early *= np.ptp(times) / np.ptp(self.grid.knots)
        point[TIME] = times - np.maximum(early, (early > 0) * nudge(times[0], times[-1]))
        series |= zip(
            self.layout.fills,
            symbolic.evaluate(list(map(without_overflow, self.layout.fills.values())), point),
            strict=True,
        )
        self.hold(series, numbers, over_fixed=over_fixed)
        found = components(self.model)
        for variable, row in self.layout.defined:
            satisfy(found[row.component][row.key], found[variable.component][variable.key])
        return point

    def hold(
        self, series: Mapping[str, Array], statics: Mapping[str, float], *, over_fixed: bool = False
    ) -> None:
        """Store values at the grid's points. A derivative that is not given is the slope of its state."""
        idle = set(map(id, self.idle))
        series = dict(series)
        for derivative, state in self.layout.derivatives.items():
            if derivative not in series:
                series[derivative] = self.grid.slopes(series[state])
        for name, entries in self.entries().items():
            values = series[name].tolist() if name in series else [_any_value(entry) for entry in entries]
            for entry, value in zip(entries, values, strict=True):
                if over_fixed or not entry.fixed or id(entry) in idle:
                    put(entry, value)
        for name, static in self.statics().items():
            put(static, float(statics[name]) if name in statics else _any_value(static))


def _any_value(unused: Any) -> float:
    return within_bounds(unused, unused.value or 0.0)


def controlled(
    equations: Equations, fills: Mapping[str, sp.Expr], but: Collection[str] = ()
) -> frozenset[str]:
    """The controls, `but` for some, and the derivatives and outputs that depend on them."""
    controls = {control.symbol for control in equations.controls if control.name not in but}
    return frozenset(
        {s.name for s in controls} | {name for name, f in fills.items() if f.free_symbols & controls}
    )


def _valued_when_idle(equations: Equations | None, layout: Layout) -> tuple[frozenset[str], frozenset[str]]:
    """What depends on a control and yet has a value where nothing is collocated: at the start, and later."""
    if equations is None:
        return frozenset(), frozenset()
    at_first = layout.controlled - controlled(equations, layout.fills, but=dict(layout.firsts))
    return at_first, frozenset(control.name for control in equations.held)


def _fix_chosen_times(model: Any, layout: Layout, timetable: Timetable) -> None:
    found = components(model)
    for name in timetable.chosen() & layout.statics.keys():
        at = layout.statics[name]
        value = timetable.values.get(name, timetable.knots[-1])
        found[at.component][at.key].fix(float(value), skip_validation=True)


def fresh_model(problem: Problem, into: Any = None) -> tuple[Any, Layout, Builder | None]:
    """An undiscretised model with the problem's values and, unless it is the user's, what built it."""
    layout = problem.origin.layout
    if layout is None or problem.model is None:
        builder = Builder(problem)
        key = Layout, problem.equations
        return (
            builder.model,
            problem.derive(key, lambda: _layout_of(problem.equations, builder.model)),
            builder,
        )
    model = copy_model(problem.model) if into is None else into
    set_parameters(model, layout, problem.values)
    for name in layout.statics.keys() & problem.values.keys():
        at = layout.statics[name]
        components(model)[at.component][at.key].fix(problem.values[name], skip_validation=True)
    for state in layout.states:
        if initial_parameter(state) in problem.values:
            _start_at(model, layout, state, problem.values[initial_parameter(state)])
    return model, layout, None


def _layout_of(equations: Equations, model: Any) -> Layout:
    """The layout of a model that was built from equations. It declares its Vars in their order."""
    surveyed = survey(model)
    varying = [variable.name for variable in (*equations.states, *equations.controls)]
    free = isinstance(equations.end, Variable)
    constant = [variable.name for variable in (*equations.statics, *([equations.end] if free else []))]
    declared = [component.name for component in model.component_objects(Var)]
    by_component = {series.component: series for series in surveyed.series.values()}
    series = {name: by_component[component] for name, component in zip(varying, declared, strict=False)}
    derivatives = {f"{state.name}'": state.name for state in equations.states}
    series |= {
        name: surveyed.series[own] for name, own in zip(derivatives, surveyed.derivatives, strict=True)
    }
    length = equations.end.symbol - equations.start if free else 1
    fills = {name: length * state.rate for name, state in zip(derivatives, equations.states, strict=True)}
    return Layout(
        series=series,
        derivatives=derivatives,
        statics={name: Entry(own) for name, own in zip(constant, declared[len(varying) :], strict=True)},
        parameters={},
        fills=fills,
        controlled=controlled(equations, fills),
    )


def _start_at(model: Any, layout: Layout, state: str, value: float) -> None:
    series = layout.series[state]
    first = components(model)[series.component][series.at(time_set(model).first())]
    for row in list(constraint_rows(model)):
        unknowns = (
            [v for v in variables_in(row.data.expr) if v is first or not v.fixed] if row.side.equality else []
        )
        if len(unknowns) == 1 and unknowns[0] is first:
            row.data.deactivate()
    first.fix(value, skip_validation=True)


def _own_knots(problem: Problem, layout: Layout, time: Any, real: Array) -> list[float]:
    """The knots in the model's time, as the very numbers that it already has where it has them."""
    first, last = time.first(), time.last()
    equations, margin = problem.reading, _SAME_KNOT * (real[-1] - real[0])
    start = first if equations is None else problem.number(equations.start)
    end = (
        last
        if equations is None
        else real[-1]
        if isinstance(equations.end, Variable)
        else problem.number(equations.end)
    )
    if abs(real[0] - start) > margin or abs(real[-1] - end) > margin:
        raise InputError(
            f"the knots must run from {start:g} to {end:g}, not from {real[0]:g} to {real[-1]:g}"
        )
    own = real if (start, end) == (first, last) else first + (real - start) * ((last - first) / (end - start))
    existing = {point: point for point in time}
    if equations is None and not existing.keys() <= {first, *own.tolist(), last}:
        raise InputError(
            f"the knots must include every point of {time.name}, since the model may refer to them"
        )
    knots = [first, *(existing.get(knot, knot) for knot in own[1:-1].tolist()), last]
    for instant in layout.instants:
        index = int(np.abs(own - instant).argmin())
        if abs(own[index] - instant) > CHOSEN_TIME * (last - first):
            raise InputError(f"the knots must include {time.name} = {instant:g}, to which the model refers")
        knots[index] = instant
    return knots


def _jumps(grid: Grid, timetable: Timetable | None) -> dict[float, float]:
    """The Radau points at which data may jump, each with a time just before. Without a reading: any knot."""
    if grid.scheme != "radau":
        return {}
    knots, step = grid.knots, nudge(grid.knots[0], grid.knots[-1])
    if timetable is None:
        return {knot: knot - step for knot in knots[1:]}
    late, scale = {len(knots) - 1: 0.0} | timetable.switches(), np.ptp(knots) / np.ptp(timetable.knots)
    return {knots[k]: knots[k] - step - float(scale * late[k]) for k in sorted(late) if k}
