"""Hold a reading against the really discretised model, row by row, at random values."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from pyomo.core import Objective

from bolza.problem import symbolic
from bolza.problem.compile import Array
from bolza.problem.equations import Variable, symbol
from bolza.problem.layout import Entry
from bolza.problem.problem import Problem
from bolza.problem.values import number
from bolza.readers.pyomo.assemble import Reading
from bolza.readers.pyomo.discretize import Discretized
from bolza.readers.pyomo.internals import is_generated
from bolza.readers.pyomo.layout import Unreadable
from bolza.readers.pyomo.probe import GENERIC
from bolza.readers.pyomo.residuals import horizon_sizes, magnitude
from bolza.readers.pyomo.rows import Row, constraint_rows, evaluate, near, variable_rows
from bolza.readers.pyomo.statement import SLACK, Key

_DEGREE = 2
_AGREE = 1e-9  # relative to a row's terms: rounding, magnified by exponents of some hundreds
_FLOOR = 1e-3  # of its largest value: the least size of a variable, where it passes through zero
# Points lie at all these relative distances from typical values, so that some of them are inside any domain.
_SPREADS = (0.5, 1e-3, 0.2, 0.03)
_PARAMETER_SPREAD = 0.05


def check(problem: Problem, reading: Reading) -> None:
    """Raise `Unreadable` unless every constraint, bound and fixed value, and the objective, is as read."""
    random = np.random.default_rng(0)
    equations = problem.equations
    horizon = {
        s.name for t in (equations.start, equations.end) if isinstance(t, sp.Expr) for s in t.free_symbols
    }
    shaken = {
        name: float(near(random, problem.values[name], _PARAMETER_SPREAD))
        for name in equations.parameters
        if name not in horizon
    }
    free = tuple(replace(control, hold=None) for control in equations.controls)  # no row states a hold
    problem = replace(problem, values={**problem.values, **shaken}, reading=replace(equations, controls=free))
    statics = {
        v.name: float(near(random, _typical(problem, v), _PARAMETER_SPREAD)) for v in equations.statics
    }
    knots = _knots(problem, statics)
    statics |= {equations.end_name: knots[-1]} if equations.end_name else {}
    discretized = Discretized.of(problem, knots, _DEGREE, "radau", statics)
    idle = set(map(id, discretized.idle))
    rows = [
        row for row in constraint_rows(discretized.model) if not is_generated(row.data.parent_component())
    ]
    rows += [row for row in variable_rows(discretized.model) if id(row.data) not in idle]
    weights = (
        np.array([0.0, *discretized.grid.weights])
        * np.ptp(discretized.times)
        / np.ptp(discretized.grid.knots)
    )

    def sample(times: Array) -> dict[str, Array]:
        spreads = np.resize(_SPREADS, len(times))
        series = {c.name: near(random, _typical(problem, c), spreads) for c in equations.controls}
        for state in equations.states:
            given = None if state.initial is None else problem.number(state.initial)
            series[state.name] = near(random, given or _typical(problem, state), spreads)
            if given is not None:
                series[state.name][0] = given
        return series

    point = discretized.load(sample, statics, over_fixed=True)
    accumulated = [state for state in equations.states if state.name not in discretized.layout.series]
    running, *rates = symbolic.evaluate([equations.running, *(state.rate for state in accumulated)], point)
    point |= {state.symbol: weights[1:] @ rate[1:] for state, rate in zip(accumulated, rates, strict=True)}
    costs, claims = _through_events(discretized, reading, point)
    terminal, *claimed = symbolic.evaluate([equations.terminal, *reading.claims.values()], point)
    claims |= zip(reading.claims, claimed, strict=True)

    sizes, _ = horizon_sizes(discretized.model)
    _check_rows(discretized, rows, claims, sizes)
    for objective in discretized.model.component_data_objects(Objective, active=True):
        _compare(
            f"the objective {objective.name}",
            objective.expr,
            0,
            costs + terminal[-1] + weights[1:] @ running[1:],
            sizes,
        )


def _through_events(
    discretized: Discretized, reading: Reading, point: dict[sp.Symbol, Any]
) -> tuple[float, dict[Key, Array]]:
    """The events' cost, and the values of their rows. The memories in `point` gain their final values."""
    place = {time: index for index, time in enumerate(discretized.grid.points)}
    total, claims = 0.0, dict[Key, Array]()
    for event, (time, rows) in zip(reading.equations.events, reading.instants.items(), strict=True):
        parts = [event.cost, *(value for _, value in event.jump), *rows.values()]
        used = frozenset[sp.Symbol]().union(*map(symbolic.symbols_in, parts))
        now = {atom: point[atom][place[time]] if np.ndim(point[atom]) else point[atom] for atom in used}
        cost, *values = symbolic.evaluate(parts, now)
        total += cost[0]
        point |= {symbol(name): value[0] for (name, _), value in zip(event.jump, values, strict=False)}
        claims |= dict(zip(rows, values[len(event.jump) :], strict=True))
    return total, claims


def _knots(problem: Problem, statics: dict[str, float]) -> list[float]:
    equations = problem.equations
    start = problem.number(equations.start)
    if isinstance(equations.end, Variable):
        end = start + (1 + GENERIC) * abs(_typical(problem, equations.end) or 1.0)
    else:
        end = problem.number(equations.end)
    values = {**problem.values, **statics, equations.end_name: end}
    times = [*equations.breakpoints, *equations.boundaries, *(event.at[0] for event in equations.events)]
    inside = {start + (1 - GENERIC) * (end - start), *(number(time, values) for time in times)}
    knots = np.array([start, *sorted(time for time in inside if start < time < end), end])
    apart = np.diff(knots, append=np.inf) > _AGREE * (end - start)
    return [start, *knots[apart][knots[apart] > start + _AGREE * (end - start)]]


def _typical(problem: Problem, variable: Variable) -> float | None:
    bounds = [problem.number(bound) for bound in (variable.lower, variable.upper) if bound is not None]
    return variable.guess or (float(np.mean(bounds)) * (1 if len(bounds) == 2 else 1.5) if bounds else None)


def _check_rows(
    discretized: Discretized, rows: list[Row], claims: dict[Key, Array], sizes: dict[int, float]
) -> None:
    equations, layout = discretized.problem.equations, discretized.layout
    place = {time: index for index, time in enumerate(discretized.grid.points)}
    known = {*layout.fills, *(v.name for v in (*equations.states, *equations.controls, *equations.statics))}
    known |= {equations.end.name} if isinstance(equations.end, Variable) else set()
    seen: set[tuple[Key, int]] = set()
    for row in rows:
        key: Key = (row.entry, row.side.slot)
        column = -1
        if key in claims and row.series is not None and not row.side.equality:
            seen.add(((row.series, row.side.slot), place[row.time]))  # a limit of its own at this point
        if key not in claims and row.series is not None:
            key, column = (row.series, row.side.slot), place[row.time]
        if row.data.is_variable_type() and (row.series or row.entry).name not in known:
            continue  # nothing but its own bounds mentions this variable
        seen.add((key, column))
        if _differs_from_the_left(discretized, row, column):
            continue
        if key in claims:
            _compare(row.entry.name, row.side.left, row.side.right, claims[key][column], sizes)
        elif row.side.equality or evaluate(row.side.left) - evaluate(row.side.right) != -math.inf:
            raise Unreadable(f"{row.entry.name} appears only once the model is discretised")
    for key, values in claims.items():
        columns = () if isinstance(key[0], Entry) else range(1, len(place) - 1)
        if any((key, column) not in seen and values[column] != float(SLACK) for column in columns):
            raise Unreadable(f"{key[0].name} does not hold at every point of a mesh")


def _differs_from_the_left(discretized: Discretized, row: Row, column: int) -> bool:
    """A limit on states holds on both sides of a jump; the model keeps the side that its rule chose."""
    inside = column > 0 and row.time != discretized.grid.knots[-1]
    return not row.side.equality and inside and row.time in discretized.jumps


def _compare(name: str, left: Any, right: Any, read: float, sizes: dict[int, float]) -> None:
    written = evaluate(left) - evaluate(right)
    if written == read or not (math.isfinite(written) or math.isfinite(read)):
        return
    scale = sum(magnitude(side, lambda v: abs(v.value) + _FLOOR * sizes[id(v)]) for side in (left, right))
    if not abs(written - read) <= _AGREE * scale:
        raise Unreadable(
            f"{name} does not agree with its symbolic reading ({written:.6g} against {read:.6g} at a random "
            "point); its rule may depend on the mesh, or on something that changes between calls"
        )
