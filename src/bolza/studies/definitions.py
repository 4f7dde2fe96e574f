"""Trajectories with the values of their model's named expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bolza.problem.definitions import defined
from bolza.problem.problem import Problem
from bolza.solving.result_data import ResultData, Series, Trajectory
from bolza.studies.chains import Row
from bolza.studies.points import Points

Path = TypeVar("Path", bound=Trajectory)


def with_definitions(path: Path, problem: Problem, statics: Mapping[str, float]) -> Path:
    found = defined(problem, path.time, path.variables, statics)
    return replace(path, definitions=found) if found else path


def along_profiles(problem: Problem, points: Points, rows: Sequence[Row]) -> dict[int, Series]:
    """By the index of each row of a sweep that kept its trajectory."""
    found: dict[int, Series] = {}
    for row in rows if problem.definitions else ():
        if row.profile:
            series = {n: np.array(v) for n, v in {**row.profile.states, **row.profile.controls}.items()}
            own = problem.with_values(points[row.index])
            found[row.index] = defined(own, np.array(row.profile.time), series, row.statics)
    return found


def in_every_route(result: ResultData, problem: Problem) -> ResultData:
    statics = result.best.statics if result.best else {}
    routes = {name: getattr(result, name) for name in ("direct", "indirect", "replay", "indirect_replay")}
    return replace(
        result,
        **{n: with_definitions(r, problem, getattr(r, "statics", statics)) for n, r in routes.items() if r},
    )
