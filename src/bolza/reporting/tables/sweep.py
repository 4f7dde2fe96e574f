"""The tables of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bolza.reporting.markup import Cell, Table, unique_names
from bolza.solving.result_data import Series
from bolza.studies.chains import Row
from bolza.studies.nominal import Outcome
from bolza.studies.points import Points
from bolza.verification.verdict import ACCEPTED

MOST_SWITCHES = 8  # of one control, or values of one choice, that get a column; JSON has them all
_BRIEF_STATICS = 3
_BRIEF_LEVELS = 3  # states of a steady state, and as many controls
_SAME = 1e-7  # relative: values this close are one value and its error


def outcomes(points: Points, rows: Sequence[Row], *, brief: bool = False) -> Table:
    """One row for each point. The brief table has what changes, and reasons only where not verified."""
    columns: dict[str, Sequence[Cell]] = {
        key: [getattr(row, key) for row in rows]
        for key in ("verdict", "optimality", "objective", "running_cost")
    }
    columns["final_time"] = [row.final_time for row in rows]
    statics, arcs = _by_name(rows, "statics", "static_{}"), _by_name(rows, "arcs", "arcs_{}")
    states, controls = (_steady(rows, kind, "steady_{}") for kind in ("states", "controls"))
    if (brief and not is_free_time(points, rows)) or (states and set(columns["final_time"]) == {None}):
        del columns["final_time"]
    if brief:
        del columns["running_cost"]
        columns |= dict([*states.items()][:_BRIEF_LEVELS] + [*controls.items()][:_BRIEF_LEVELS])
        columns |= dict(list(statics.items())[:_BRIEF_STATICS])
        columns |= {title: kinds for title, kinds in arcs.items() if len(set(kinds) - {None}) > 1}
    else:
        columns |= _by_name(rows, "final_state", "{}(T)") | states | controls
        columns |= _steady(rows, "costates", "lambda_steady_{}") | statics
        columns |= _by_name(rows, "initial_costate", "lambda_{}(0)") | arcs
        columns |= _in_turn(rows, "switches", "switch") | _in_turn(rows, "chosen", "choice")
    if any(row.nominal for row in rows):
        replays = [row.nominal or Outcome() for row in rows]
        columns["nominal_objective"], columns["loss"] = (
            [r.objective for r in replays],
            [r.loss for r in replays],
        )
        columns["broken"] = ["; ".join(filter(None, [*own.broken, own.failure])) for own in replays]
    columns["reason"] = ["" if brief and row.verdict == "verified" else row.reason for row in rows]
    if not brief:  # last, so that the columns before it keep their places
        columns["optimality"] = columns.pop("optimality")
    keys = _key_titles(points)
    cells = [[*_keys(points, i), *(column[i] for column in columns.values())] for i in range(len(rows))]
    table = Table([*keys, *unique_names(columns, keys)], cells, keys=min(len(keys), 3), printed=5)
    return table.filled() if brief else table


def trajectories(points: Points, rows: Sequence[Row], definitions: Mapping[int, Series]) -> Table:
    """The samples of the points that were kept, one under another."""
    kept = [(row.index, row.profile) for row in rows if row.profile and row.verdict in ACCEPTED]
    names = list(dict.fromkeys(name for _, found in kept for name in (*found.states, *found.controls)))
    defined = list(dict.fromkeys(name for index, _ in kept for name in definitions.get(index, ())))
    cells: list[list[Cell]] = []
    for index, found in kept:
        series: dict[str, Sequence[Cell]] = {**found.states, **found.controls}
        series |= {name: values.tolist() for name, values in definitions.get(index, {}).items()}
        absent = [None] * len(found.time)
        samples = zip(found.time, *(series.get(name, absent) for name in (*names, *defined)), strict=True)
        cells += [[*_keys(points, index), *sample] for sample in samples]
    keys = [f"{key}(0)" if key in names else key for key in _key_titles(points)]
    titles = [*unique_names([*keys, "t"], names), *names]
    return Table([*titles, *unique_names(defined, titles)], cells)


def varies(values: Sequence[float | None]) -> bool:
    known = np.array([value for value in values if value is not None and np.isfinite(value)])
    return bool(known.size and np.ptp(known) > _SAME * np.abs(known).max())


def is_free_time(points: Points, rows: Sequence[Row]) -> bool:
    """Whether the final time changes, other than by being one of the values that are varied."""
    solved = [(row.final_time, points.values[row.index]) for row in rows if row.final_time is not None]
    given = any(all(end == values[k] for end, values in solved) for k in range(len(points.names)))
    return varies([end for end, _ in solved]) and not given


def _by_name(rows: Sequence[Row], field: str, title: str) -> dict[str, Sequence[Cell]]:
    return _columns([getattr(row, field) for row in rows], title)


def _steady(rows: Sequence[Row], kind: str, title: str) -> dict[str, Sequence[Cell]]:
    return _columns([row.steady_state[kind] if row.steady_state else {} for row in rows], title)


def _columns(found: Sequence[Mapping[str, Cell]], title: str) -> dict[str, Sequence[Cell]]:
    names = dict.fromkeys(name for mapping in found for name in mapping)
    return {title.format(name): [mapping.get(name) for mapping in found] for name in names}


def _in_turn(rows: Sequence[Row], field: str, title: str) -> dict[str, Sequence[Cell]]:
    """A column for each of the first few values that a name has."""
    columns: dict[str, Sequence[Cell]] = {}
    for name in dict.fromkeys(name for row in rows for name in getattr(row, field)):
        values = [getattr(row, field).get(name, ())[:MOST_SWITCHES] for row in rows]
        for k in range(max(map(len, values))):
            columns[f"{title}{k + 1}_{name}"] = [found[k] if k < len(found) else None for found in values]
    return columns


def _key_titles(points: Points) -> list[str]:
    return [*unique_names(["scenario"] * bool(points.labels), points.names), *points.names]


def _keys(points: Points, index: int) -> list[Cell]:
    return [*points.labels[index : index + 1], *points.values[index]]
