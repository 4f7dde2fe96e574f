"""A fit as a problem for the one solver: each unknown is a static variable, and each observed time an event.

With m the observed expression, or its logarithm, and replicates y_i whose errors have the sizes σ_i,

    Σ (y_i − m)²/σ_i² = w·(m − ȳ)² + rest,      w = Σ 1/σ_i²,      ȳ = Σ y_i/σ_i² / w.

That is the cost of an event with the data w, ȳ and rest. One event serves all the times of a column.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from bolza.errors import InputError
from bolza.problem.compile import Array
from bolza.problem.equations import TIME, Equations, Event, Variable, initial_symbol, symbol
from bolza.problem.problem import Problem, initial_parameter
from bolza.problem.values import with_breakpoints
from bolza.readers.expressions import parse_expression
from bolza.readers.names import names_of
from bolza.readers.observations import Wanted, read_observations
from bolza.simulation.controls import control_laws
from bolza.simulation.schedule import choices
from bolza.studies.fitting import scope
from bolza.studies.fitting.history import history
from bolza.studies.fitting.records import Record, exact
from bolza.studies.fitting.request import Request
from bolza.studies.fitting.series import Series, is_narrow, pooled
from bolza.studies.fitting.unknowns import Unknown, with_unknowns


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """`dynamics` has the unknowns as its static variables, and no cost yet. Observations go by series."""

    stated: Problem
    model: Problem  # the same, with each unknown as a parameter
    dynamics: Problem
    unknowns: tuple[Unknown, ...]
    series: tuple[Series, ...]
    records: tuple[Record, ...]
    lognormal: bool
    source: str
    notes: tuple[str, ...]

    @cached_property
    def observed(self) -> Array:
        """The values, or their logarithms."""
        values = np.concatenate([series.column.values for series in self.series])
        return np.log(values) if self.lognormal else values

    @cached_property
    def sigma(self) -> Array:
        return np.concatenate([series.column.sigma for series in self.series])

    @cached_property
    def times(self) -> Array:
        return np.concatenate([series.column.time for series in self.series])

    @cached_property
    def magnitude(self) -> float:
        """The sum of squares if every value were out by its own size, or by the range of a narrow column."""
        sizes = [
            np.ones_like(own) if self.lognormal else np.abs(own) for own in self.by_series(self.observed)
        ]
        for series, size, own in zip(self.series, sizes, self.by_series(self.observed), strict=True):
            if is_narrow(series.column.values):
                size[:] = np.ptp(own)
        return float(np.sum((np.concatenate(sizes) / self.sigma) ** 2)) or 1.0

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        return np.array([u.lower for u in self.unknowns]), np.array([u.upper for u in self.unknowns])

    @cached_property
    def guesses(self) -> Array:
        return np.array([unknown.guess for unknown in self.unknowns])

    @property
    def settings(self) -> dict[str, float]:
        """What the user has set, by the names that a user gives."""
        initial = {initial_parameter(name): f"{name}(0)" for name in self.stated.state_names}
        return {initial.get(name, name): value for name, value in self.stated.origin.settings.items()}

    def by_series(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([len(series.column.time) for series in self.series])[:-1])

    def problem(self, observed: Array | None = None) -> Problem:
        """The least squares of these values, or else of the data."""
        parts = zip(self.series, self.by_series(self.observed if observed is None else observed), strict=True)
        equations, costs = self.dynamics.equations, [self._event(*part) for part in parts]
        return replace(self.dynamics, reading=replace(equations, events=(*costs, *equations.events)))

    def _event(self, series: Series, values: Array) -> Event:
        times, weights, means, rest = pooled(series.column, values)
        w, mean, spread = (symbol(f"{part} of {series.name}") for part in ("weight", "mean", "rest"))
        data, expression = {w: weights, mean: means, spread: rest}, series.expression
        for record in (own for own in self.records if expression.has(symbol(own.name))):
            data[datum := symbol(f"{record.name} beside {series.name}")] = record.at(times)
            expression = expression.xreplace({symbol(record.name): datum})
        return Event(
            label=f"the observations of {series.name}",
            at=tuple(map(exact, times)),
            cost=w * ((sp.log(expression) if self.lognormal else expression) - mean) ** 2 + spread,
            data=tuple((name, tuple(numbers.tolist())) for name, numbers in data.items()),
        )


def least_squares(problem: Problem, table: Any, request: Request) -> LeastSquares:
    if problem.reading is None:
        raise InputError(f"a fit needs a symbolic reading, and {problem.name} has none: {problem.unreadable}")
    model, unknowns = with_unknowns(problem, request)
    names, laws = names_of(model), _laws(model, request)
    data = read_observations(table, _wanted(model, request, names, laws))
    for name, title in request.control.items():
        if name not in laws and name not in data.recorded:
            control_laws(model, {name: title}, timed=True)  # it was no title, so this says what is wrong
    start, end = scope.span(model, data)
    texts = {name: request.observe.get(name, name) for name in data.observed}
    measured = {
        name: parse_expression(text, names, f"--observe {name}") if request.observe else names[name]
        for name, text in texts.items()
    }
    estimated = [symbol(unknown.parameter) for unknown in unknowns]
    needed = sp.Tuple(
        *measured.values(), *(s.symbol for s in model.equations.states if s.initial in estimated)
    )
    past = history(model, data, laws, request.interpolation, end, needed)
    equations = _with_statics(model, past.equations, unknowns)
    before = {s.symbol: s.initial for s in past.equations.states if s.initial is not None}
    series = tuple(
        Series(name, texts[name], own, own.xreplace(before), data.observed[name])
        for name, own in ((name, value.xreplace(past.known)) for name, value in measured.items())
    )
    scope.check_unknowns(equations, unknowns, series, past.notes)
    lognormal = request.errors == "lognormal"
    for own in series if lognormal else ():
        scope.check_positive(model, data, own, estimated, start)
    values = {name: model.values[name] for name in equations.parameters}
    dynamics = Problem(name=model.name, reading=with_breakpoints(equations, values), values=values)
    notes = (*data.notes, *past.notes, *scope.beyond_the_model(model, end))
    return LeastSquares(
        problem, model, dynamics, unknowns, series, past.records, lognormal, data.source, notes
    )


def _laws(model: Problem, request: Request) -> dict[str, sp.Expr]:
    """The controls that are given as expressions. Any other text may be the title of a column."""
    laws: dict[str, sp.Expr] = {}
    for name, given in request.control.items():
        try:
            laws |= control_laws(model, {name: given}, timed=True)
        except InputError:
            if not isinstance(given, str) or name not in _inputs(model):
                raise
    for name in (name for name, law in laws.items() if isinstance(law, sp.Tuple)):
        raise InputError(f"a fit takes the values of {name} from a column of the data, and not from a list")
    return laws


def _inputs(model: Problem) -> list[str]:
    return [*(c.name for c in model.equations.controls if not c.algebraic), *choices(model.equations)]


def _wanted(
    model: Problem, request: Request, names: Mapping[str, sp.Expr], laws: Mapping[str, Any]
) -> Wanted:
    equations = model.equations
    varying = {TIME, *(variable.symbol for variable in (*equations.states, *equations.controls))}
    observable = [*(s.name for s in equations.states), *(c.name for c in equations.controls if c.algebraic)]
    observable += [
        n for n in (*dict(equations.outputs), *model.definitions) if names[n].free_symbols & varying
    ]
    return Wanted(
        observable=[name for name in observable if name != "t"],
        named=list(request.observe),
        controls={n: str(request.control.get(n, n)) for n in _inputs(model) if n not in laws},
        others=[*model.values, *_inputs(model)],
        time=request.time,
        dates=request.dates,
        sigma=request.sigma,
    )


def _with_statics(model: Problem, equations: Equations, unknowns: Sequence[Unknown]) -> Equations:
    def bound(value: float) -> sp.Expr | None:
        return exact(value) if np.isfinite(value) else None

    statics = [
        Variable(name=u.parameter, lower=bound(u.lower), upper=bound(u.upper), guess=u.guess)
        for u in unknowns
    ]
    for unknown in (u for u in unknowns if equations.start.has(symbol(u.parameter))):
        raise InputError(f"{unknown.name} is the start of {model.name}, which a fit needs to know")
    first = {static.symbol: initial_symbol(static.name) for static in statics}
    return replace(
        equations,
        states=tuple(
            s if s.initial is None else replace(s, initial=s.initial.xreplace(first))
            for s in equations.states
        ),
        statics=tuple(statics),
        parameters=tuple(name for name in equations.parameters if symbol(name) not in first),
        boundary=tuple(replace(r, expression=r.expression.xreplace(first)) for r in equations.boundary),
        sense="minimize",
    )
