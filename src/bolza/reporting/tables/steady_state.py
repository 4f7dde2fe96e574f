"""The tables of steady states, of a turnpike and of the value function."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bolza.problem.steady_state import SteadyState
from bolza.reporting.markup import Cell, Table, unique_names
from bolza.solving.result_data import ResultData, Route, Series

_NOISE = 1e-9  # of the greatest value on the path: a level below this is shown as 0
_THERE = 1e-6  # of the same: a state this near its level has reached it


def level(result: ResultData) -> SteadyState | None:
    """The steady state that the solution tends to, or that of its turnpike."""
    return result.turnpike.steady_state if result.turnpike else result.steady_state


def steady_state(result: ResultData, most: int | None = None) -> Table:
    """The solution's own, with at `most` so many quantities of each kind."""
    steady, path, turnpike = level(result), result.best, result.turnpike
    rows: list[tuple[Cell, Cell]] = [("from t", turnpike.start), ("to t", turnpike.end)] if turnpike else []
    if steady and path:
        costate = "current costate of" if result.discount else "costate of"
        for title, values, series in (
            ("state", steady.states, path.states),
            ("control", steady.controls, path.controls),
            ("algebraic", steady.outputs, path.outputs),
            (costate, steady.costates, path.current_costates or path.costates),
        ):
            shown = _shown(values, series)
            rows += [(f"{title} {name}", value) for name, value in shown.items()][:most]
            if most and len(shown) > most:
                rows.append((f"… and {len(shown) - most} more", None))
        rows += [("kind", steady.kind), *_approach(result, steady, path)]
    return Table(("quantity", "value"), rows, "Turnpike" if turnpike else "Steady state", digits=8, printed=5)


def _shown(values: Mapping[str, float], series: Series) -> dict[str, float]:
    sizes = {name: _size(series, name) for name in values}
    return {name: 0.0 if abs(values[name]) < _NOISE * size else values[name] for name, size in sizes.items()}


def _size(series: Series, name: str) -> float:
    return float(np.abs(series[name]).max())


def _approach(result: ResultData, steady: SteadyState, path: Route) -> Iterator[tuple[Cell, Cell]]:
    """The distance falls as exp(s·t), for the slowest eigenvalue s. With none, it may end at a junction."""
    rates = [rate for rate in steady.eigenvalues if rate]  # what is conserved adds a 0
    if rates and (slowest := rates[0]).real < 0:
        yield "half-life of the approach", math.log(2) / -slowest.real
        if slowest.imag:
            yield "period of the approach", 2 * math.pi / abs(slowest.imag)
    elif result.infinite_horizon and result.arcs:
        junction = max(arcs[-1].start for arcs in result.arcs.values())
        if all(
            abs(np.interp(junction, path.time, path.states[name]) - value)
            <= _THERE * _size(path.states, name)
            for name, value in _shown(steady.states, path.states).items()
        ):
            yield "reached at t", junction


def other_steady_states(result: ResultData, most: int | None = None) -> Table:
    """One row for each, with at `most` so many states and as many controls."""
    others = result.other_steady_states
    levels = [dict([*s.states.items()][:most] + [*s.controls.items()][:most]) for s in others]
    names = list(dict.fromkeys(name for found in levels for name in found))
    rows = [
        (*map(found.get, names), s.kind, s.stability, s.objective)
        for s, found in zip(others, levels, strict=True)
    ]
    columns = (*names, *unique_names(("kind", "stability", "best objective"), names))
    return Table(columns, rows, "Other steady states" if level(result) else "Steady states", 8).filled()


def thresholds(result: ResultData) -> Table:
    """The starts from which two steady states are equally good, and the first control on each side."""
    if (found := result.value_function) is None:
        return Table((), [], "Thresholds")
    rows = []
    for threshold in found.thresholds:
        below, *_, above = np.sort(np.argsort(np.abs(found.points - threshold), kind="stable")[:2])
        sides = (float(values[side]) for values in found.controls.values() for side in (below, above))
        rows.append((threshold, float(found.values[below]), *sides))
    controls = (f"{name} {side}" for name in found.controls for side in ("below", "above"))
    return Table((f"initial {found.state}", "objective", *controls), rows, "Thresholds", digits=8)


def value_function(result: ResultData) -> Table:
    if (found := result.value_function) is None:
        return Table((), [], "Value function")
    names = (found.state, *found.controls)
    rows = np.column_stack([found.points, *found.controls.values(), found.values]).tolist()
    return Table((*names, *unique_names(["objective"], names)), rows, "Value function")


def long_run(result: ResultData) -> list[Table]:
    """The steady states and the thresholds, as far as there are any."""
    found = (steady_state(result), other_steady_states(result), thresholds(result))
    return [table for table in found if table.rows]
