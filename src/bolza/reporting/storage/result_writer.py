"""Format 1, as it is written. docs/results.md defines it, and `result_reader` reads it.

A later release may add keys. It may not remove one or change its meaning without a new format number.
"""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bolza.problem.steady_state import ValueFunction
from bolza.reporting.markup import to_json
from bolza.reporting.records import as_document
from bolza.reporting.tables.events import levels, share_of_holding
from bolza.solving.result_data import Bounds, Replay, ResultData, Route, Trajectory

FORMAT = 1
GROUP = "solve"  # of files that are replaced together
SUMMARY_FILE = "result.json"
DATA_FILE = "result-data.json"
ROUTES = ("direct", "indirect", "replay", "indirect_replay")


def files(result: ResultData) -> dict[str, str]:
    samples = json.dumps(data(result), allow_nan=False, separators=(",", ":"))
    return {SUMMARY_FILE: to_json(summary(result)), DATA_FILE: samples + "\n"}


def summary(result: ResultData) -> dict[str, Any]:
    """Everything but the samples. A number that JSON lacks is null, and `non_finite` has its value."""
    value = result.value_function
    document = {
        "format": FORMAT,
        "name": result.name,
        "verdict": result.verdict,
        "reason": result.reason,
        "optimality": result.optimality,
        "sense": result.sense,
        "objective": result.objective,
        "final_time": result.final_time,
        "infinite_horizon": result.infinite_horizon,
        "discount": result.discount,
        "steady_state": as_document(result.steady_state),
        "other_steady_states": as_document(result.other_steady_states),
        "value_function": value and {"state": value.state, "thresholds": list(value.thresholds)},
        "turnpike": as_document(result.turnpike),
        "solver": result.solver,
        "direct": _route(result.direct, result.infinite_horizon),
        "indirect": _route(result.indirect, result.infinite_horizon),
        "replay": _replay(result.replay),
        "indirect_replay": _replay(result.indirect_replay),
        "arcs": {name: list(map(asdict, arcs)) for name, arcs in result.arcs.items()},
        "events": list(map(as_document, result.events)),
        "holds": as_document(result.holds),
        "held_levels": levels(result.best, result.holds),
        "holding": result.holding and asdict(result.holding) | {"share": share_of_holding(result)},
        "checks": list(map(asdict, result.checks)),
        "control_bounds": _bounds(result.control_bounds),
        "state_bounds": _bounds(result._context.state_bounds),
        "parameters": result.parameters,
        "labels": [asdict(own) for own in result._context.labels if own.label or own.unit],
        "sensitivities": list(map(asdict, result.sensitivities)),
        "local_optima": list(map(asdict, result.local_optima)),
        "notes": list(result.notes),
        "options": result.options,
        "versions": result.versions,
        "seconds": result.seconds,
        "id": _identity(result),
    }
    non_finite: list[dict[str, Any]] = []
    return {**_finite(document, [], non_finite), "non_finite": non_finite}


def data(result: ResultData) -> dict[str, Any]:
    """The samples of every trajectory, to the last bit, and the problem in LaTeX."""
    return {
        "format": FORMAT,
        "id": _identity(result),
        **{name: _trajectory(getattr(result, name)) for name in (*ROUTES, "uncontrolled")},
        "value_function": _value_function(result.value_function),
        "mesh": list(result.mesh),
        "mathematics": list(map(asdict, result._context.mathematics)),
    }


def _bounds(bounds: Bounds) -> dict[str, list[float | None]]:
    return {name: [end if math.isfinite(end) else None for end in pair] for name, pair in bounds.items()}


def _route(route: Route | None, endless: bool) -> dict[str, Any] | None:
    if route is None:
        return None
    keys = "objective running_cost final_state initial_costate statics method elements error_estimate"
    return {key: getattr(route, key) for key in keys.split()} | ({"final_state": {}} if endless else {})


def _replay(replay: Replay | None) -> dict[str, Any] | None:
    keys = "objective running_cost max_state_error max_violation restarts"
    return {key: getattr(replay, key) for key in keys.split()} if replay else None


def _finite(value: Any, path: list[str | int], found: list[dict[str, Any]]) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item, [*path, key], found) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item, [*path, index], found) for index, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        found.append({"path": path, "value": str(value)})
        return None
    return value


def _trajectory(trajectory: Trajectory | None) -> dict[str, Any] | None:
    if trajectory is None:
        return None
    document: dict[str, Any] = {"time": _samples(trajectory.time)}
    groups = {kind: getattr(trajectory, kind) for kind in ("states", "controls", "outputs", "definitions")}
    if isinstance(trajectory, Route):
        groups |= {"costates": trajectory.costates, "current_costates": trajectory.current_costates}
        document["hamiltonian"] = None if trajectory.hamiltonian is None else _samples(trajectory.hamiltonian)
    return document | {key: {n: _samples(v) for n, v in series.items()} for key, series in groups.items()}


def _value_function(found: ValueFunction | None) -> dict[str, Any] | None:
    if found is None:
        return None
    controls = {name: _samples(values) for name, values in found.controls.items()}
    return {"points": _samples(found.points), "values": _samples(found.values), "controls": controls}


def _samples(values: NDArray[np.float64]) -> list[float | str]:
    numbers = values.tolist()
    return numbers if np.isfinite(values).all() else [v if math.isfinite(v) else str(v) for v in numbers]


def _identity(result: ResultData) -> str:
    """A tag that both files carry, so that the halves of two results are never read as one."""
    digest = hashlib.sha256(ascii((result.name, result.reason, result.parameters)).encode())
    for route in filter(None, (getattr(result, name) for name in ROUTES)):
        for values in (route.time, *route.states.values(), *route.controls.values()):
            digest.update(np.nan_to_num(values).astype("<f8").tobytes())
    return digest.hexdigest()[:16]
