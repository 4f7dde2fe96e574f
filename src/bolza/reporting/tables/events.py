"""The tables of events and of held controls, and the price of holding."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bolza.problem.events import Occurrence
from bolza.reporting.markup import Cell, Table, unique_names
from bolza.solving.result_data import ResultData, Trajectory

Edges = Mapping[str, Sequence[float]]  # of the periods of each held control
_NOISE = (
    1e-9  # of the greatest of its kind: in a table that need not be `exact`, what is smaller is shown as 0
)


def _shown(values: Sequence[float | None], exact: bool) -> list[Cell]:
    noise = 0.0 if exact else _NOISE * max((abs(value or 0) for value in values), default=0)
    return [0.0 if value and abs(value) < noise else value for value in values]


def events(occurrences: Sequence[Occurrence], most_states: int | None = None, *, exact: bool = True) -> Table:
    """What was chosen, the states and the cost. With `most_states`, those that jump push out the others."""
    states = list(occurrences[0].before) if occurrences else []
    jumping = [name for name in states if any(o.before[name] != o.after[name] for o in occurrences)]
    chosen = dict.fromkeys(name for occurrence in occurrences for name in occurrence.chosen)
    columns = {name: _shown([o.chosen.get(name) for o in occurrences], exact) for name in chosen}
    for name in (jumping or states)[:most_states] if most_states else states:
        for side in ("before", "after") if name in jumping else ("before",):
            title = f"{name} {side}" if name in jumping else name
            columns[title] = [getattr(occurrence, side)[name] for occurrence in occurrences]
    label, time, cost = unique_names(("event", "t", "cost"), columns)
    if any(occurrence.cost for occurrence in occurrences):
        columns[cost] = _shown([occurrence.cost for occurrence in occurrences], exact)
    columns = {label: [o.label for o in occurrences], time: [o.time for o in occurrences], **columns}
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "Events", digits=7, keys=2)


def levels(trajectory: Trajectory | None, holds: Edges) -> dict[str, list[float]]:
    """The value of each held control in each of its periods."""
    if trajectory is None:
        return {}
    middles = {name: np.add(edges[:-1], edges[1:]) / 2 for name, edges in holds.items()}
    return {n: np.interp(t, trajectory.time, trajectory.controls[n]).tolist() for n, t in middles.items()}


def held_controls(trajectory: Trajectory | None, holds: Edges, *, exact: bool = True) -> Table:
    rows = [
        (name, start, end, level)
        for name, values in levels(trajectory, holds).items()
        for start, end, level in zip(holds[name], holds[name][1:], _shown(values, exact), strict=False)
    ]
    return Table(("control", "start", "end", "level"), rows, "Held controls", digits=7, keys=2)


def share_of_holding(result: ResultData) -> float | None:
    """The price, over the size of the continuous optimum. None where that is zero."""
    holding = result.holding
    if holding is None or not holding.continuous_objective:
        return None
    return holding.price / abs(holding.continuous_objective)


def price_of_holding(result: ResultData) -> Table:
    holding, share = result.holding, share_of_holding(result)
    percent = None if share is None else 100 * share
    rows: list[Sequence[Cell]] = []
    if holding:
        rows.append((holding.continuous_objective, holding.verdict, holding.price, percent))
    elif result.holds:
        rows.append(("none found", None, "unknown", None))
    return Table(("continuous optimum", "its verdict", "price", "price in %"), rows, "Price of holding", 8)
