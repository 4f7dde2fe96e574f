"""Format 1, as it is read. Unknown keys are ignored, and a key that is added must have a default."""

from __future__ import annotations

import copy
import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Strict,
    ValidationError,
    model_validator,
)

from bolza import __version__
from bolza.errors import InputError
from bolza.problem.events import Occurrence
from bolza.problem.labels import Label
from bolza.problem.steady_state import Stability, SteadyKind, SteadyState, Turnpike, ValueFunction
from bolza.reporting.frozen import freeze
from bolza.reporting.storage.files import PathLike, reading
from bolza.reporting.storage.result_writer import DATA_FILE, FORMAT, ROUTES, SUMMARY_FILE
from bolza.solving.result_data import (
    Arc,
    Context,
    Holding,
    LocalOptimum,
    Replay,
    ResultData,
    Route,
    Section,
    Sensitivity,
    Trajectory,
)
from bolza.verification.verdict import Check, Optimality, Verdict

_NON_FINITE = ("nan", "inf", "-inf")


def _numbers(samples: Any) -> Any:
    return [float(v) if v in _NON_FINITE else v for v in samples] if isinstance(samples, list) else samples


_Number = Annotated[float, Strict()]
_Samples = Annotated[list[_Number], BeforeValidator(_numbers), AfterValidator(np.array)]


class _Document(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Route(_Document):
    objective: _Number
    running_cost: _Number
    statics: dict[str, _Number]
    method: str
    elements: int
    error_estimate: _Number | None


class _Replay(_Document):
    objective: _Number
    running_cost: _Number
    max_state_error: _Number
    max_violation: _Number
    restarts: int


class _SteadyState(_Document):
    states: dict[str, _Number]
    controls: dict[str, _Number]
    costates: dict[str, _Number]
    outputs: dict[str, _Number]
    running: _Number
    kind: SteadyKind
    stability: Stability
    eigenvalues: tuple[Annotated[tuple[_Number, _Number], AfterValidator(lambda pair: complex(*pair))], ...]
    objective: _Number | None


_Steady = Annotated[_SteadyState, AfterValidator(lambda found: SteadyState(**dict(found)))]


class _Turnpike(_Document):
    steady_state: _Steady
    start: _Number
    end: _Number


class _Thresholds(_Document):
    state: str
    thresholds: tuple[_Number, ...]


class _Summary(_Document):
    name: str
    verdict: Verdict
    reason: str
    optimality: Optimality | None = None
    sense: Literal["minimize", "maximize"]
    objective: _Number | None
    final_time: _Number | None
    infinite_horizon: bool = False
    discount: _Number = 0.0
    steady_state: _Steady | None = None
    other_steady_states: tuple[_Steady, ...] = ()
    value_function: _Thresholds | None = None
    turnpike: Annotated[_Turnpike, AfterValidator(lambda found: Turnpike(**dict(found)))] | None = None
    solver: str | None
    direct: _Route | None
    indirect: _Route | None
    replay: _Replay | None
    indirect_replay: _Replay | None
    arcs: dict[str, tuple[Arc, ...]]
    events: tuple[Occurrence, ...] = ()
    holds: dict[str, tuple[_Number, ...]] = {}
    holding: Holding | None = None
    checks: tuple[Check, ...]
    control_bounds: dict[str, tuple[_Number | None, _Number | None]]
    state_bounds: dict[str, tuple[_Number | None, _Number | None]]
    parameters: dict[str, _Number]
    labels: tuple[Label, ...] = ()
    sensitivities: tuple[Sensitivity, ...]
    local_optima: tuple[LocalOptimum, ...]
    notes: tuple[str, ...]
    options: dict[str, str | bool | int | float | None]
    versions: dict[str, str]
    seconds: _Number
    id: str

    @model_validator(mode="after")
    def _has_whole_events(self) -> Self:
        if len({frozenset(side) for event in self.events for side in (event.before, event.after)}) > 1:
            raise ValueError("the events do not all name the same states")
        return self


class _Sampled(_Document):
    """Series over the values of the first field."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        (axis, places), *rest = self
        if not len(places) or not np.isfinite(places).all() or (np.diff(places) < 0).any():
            raise ValueError(f"{axis} must hold finite numbers that never decrease")
        for key, field in rest:
            for name, samples in field.items() if isinstance(field, dict) else [(key, field)]:
                if samples is not None and len(samples) != len(places):
                    raise ValueError(
                        f"{name} has {len(samples)} samples for {len(places)} {axis.rstrip('s')}s"
                    )
        return self


class _Trajectory(_Sampled):
    time: _Samples
    states: dict[str, _Samples]
    controls: dict[str, _Samples]
    outputs: dict[str, _Samples]
    definitions: dict[str, _Samples] = {}


class _RouteTrajectory(_Trajectory):
    costates: dict[str, _Samples]
    current_costates: dict[str, _Samples] = {}
    hamiltonian: _Samples | None


class _ValueFunction(_Sampled):
    points: _Samples
    values: _Samples
    controls: dict[str, _Samples]


class _Data(_Document):
    id: str
    direct: _RouteTrajectory | None
    indirect: _RouteTrajectory | None
    replay: _Trajectory | None
    indirect_replay: _Trajectory | None
    uncontrolled: _Trajectory | None
    value_function: _ValueFunction | None = None
    mesh: tuple[_Number, ...]
    mathematics: tuple[Section, ...]


Document = TypeVar("Document", bound=_Document)


def read_result(directory: PathLike) -> ResultData:
    folder = result_folder(directory)
    with reading(folder):
        summary, data = (_read(folder / name) for name in (SUMMARY_FILE, DATA_FILE))
    return from_documents(summary, data, folder)


def result_folder(directory: PathLike) -> Path:
    """The folder, which may also be named by its result.json."""
    folder = Path(directory).expanduser()
    if folder.name == SUMMARY_FILE and not folder.is_dir():
        folder = folder.parent
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name the one that `bolza solve --out` wrote")
    return folder


def from_documents(
    summary_document: dict[str, Any], data_document: dict[str, Any], folder: Path = Path()
) -> ResultData:
    summary = _validate(_Summary, _with_non_finite(summary_document, folder), folder / SUMMARY_FILE)
    data = _validate(_Data, data_document, folder / DATA_FILE)
    if summary.id != data.id:
        raise InputError(f"{folder / SUMMARY_FILE} and {DATA_FILE} beside it come from different results")
    fields = dict(summary)
    del fields["id"]
    kinds = dict(zip(ROUTES, (Route, Route, Replay, Replay), strict=True), value_function=ValueFunction)
    for name, kind in kinds.items():
        totals, samples = fields[name], getattr(data, name)
        if (totals is None) != (samples is None):
            part = f"{name} route" if name in ROUTES else name
            raise InputError(f"{folder}: only one of {SUMMARY_FILE} and {DATA_FILE} has the {part}")
        fields[name] = totals and kind(**dict(totals), **dict(samples))
    for route in filter(None, (fields["direct"], fields["indirect"])):
        if unknown := summary.holds.keys() - route.controls.keys():
            raise InputError(f"{folder / SUMMARY_FILE} is damaged at holds: {min(unknown)} is no control")
        if unknown := _state_names(fields) - {*route.states, *route.statics}:
            raise InputError(f"{folder / SUMMARY_FILE} is damaged: {min(unknown)} is no state")
    for key in ("control_bounds", "state_bounds"):
        fields[key] = {
            name: (-math.inf if lower is None else lower, math.inf if upper is None else upper)
            for name, (lower, upper) in fields[key].items()
        }
    uncontrolled = freeze(Trajectory(**dict(data.uncontrolled))) if data.uncontrolled else None
    context = Context(
        uncontrolled, data.mathematics, freeze(fields.pop("state_bounds")), fields.pop("labels")
    )
    return ResultData(**fields, mesh=data.mesh, _context=context)


def _state_names(fields: dict[str, Any]) -> set[str]:
    """Those that the steady state and the value function speak of."""
    steady, value = fields["steady_state"], fields["value_function"]
    return {*(steady.states if steady else ()), *([value.state] if value else ())}


def _read(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path.parent} holds no whole saved result: {path.name} is missing") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not JSON ({error})") from None
    number = document.get("format") if isinstance(document, dict) else None
    if type(number) is not int or number < 1:
        raise InputError(f"{path} is not a result of bolza: it has no format number")
    if number > FORMAT:
        raise InputError(
            f"{path} has format {number}, and bolza {__version__} reads formats up to {FORMAT}; "
            "install a newer bolza"
        )
    return dict(document)


def _with_non_finite(summary: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The summary with its NaNs and infinities put back."""
    summary = copy.deepcopy(summary)
    try:
        for entry in summary.get("non_finite", []):
            holder = summary
            for key in entry["path"][:-1]:
                holder = holder[key]
            holder[entry["path"][-1]] = float(entry["value"])
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{folder / SUMMARY_FILE} is damaged: non_finite does not fit the rest") from None
    return summary


def _validate(schema: type[Document], document: dict[str, Any], path: Path) -> Document:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place, cause = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path} is damaged{place and ' at '}{place}: {cause[0].lower()}{cause[1:]}"
        ) from None
