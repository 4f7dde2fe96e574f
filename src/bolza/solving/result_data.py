"""What a solve found, as plain data. Signs and names are the user's; trajectories are keyed by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bolza.errors import InputError
from bolza.host import in_turn
from bolza.problem.events import Occurrence
from bolza.problem.labels import Labels
from bolza.problem.steady_state import SteadyState, Turnpike, ValueFunction
from bolza.verification.verdict import ACCEPTED, Check, Optimality, Verdict, best_route

Series = Mapping[str, NDArray[np.float64]]
Bounds = Mapping[str, tuple[float, float]]  # ±inf for no bound
ArcKind = Literal["lower", "upper", "interior", "singular", "boundary"]


def optimality_of(verdict: str, shown: Optimality | None) -> Optimality | None:
    """Only an accepted verdict has one. Where none was recorded, as in older files, it is the weakest."""
    return (shown or "necessary") if verdict in ACCEPTED else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory:
    """Samples in time. `time` never decreases; where a control or costate jumps, a time stands twice."""

    time: NDArray[np.float64]
    states: Series
    controls: Series
    outputs: Series = field(default_factory=dict)  # algebraic variables
    definitions: Series = field(default_factory=dict)  # the named expressions that vary in time

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than a field."""
        vars(self).update({"definitions": {}, **state})

    @property
    def variables(self) -> dict[str, NDArray[np.float64]]:
        """The states, the controls and the algebraic variables."""
        return {**self.states, **self.controls, **self.outputs}


@dataclass(frozen=True, kw_only=True, eq=False)
class Route(Trajectory):
    """The solution of the direct or the indirect route. When both ran, they share one `time`."""

    method: str
    objective: float
    running_cost: float
    costates: Series  # empty where the model has no symbolic reading
    hamiltonian: NDArray[np.float64] | None
    current_costates: Series = field(default_factory=dict)  # times exp(δ·(t − start)); empty with no discount
    statics: Mapping[str, float] = field(default_factory=dict)
    elements: int
    error_estimate: float | None = None

    @property
    def final_state(self) -> dict[str, float]:
        return {name: float(values[-1]) for name, values in self.states.items()}

    @property
    def initial_costate(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self.costates.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay(Trajectory):
    """A route's control, integrated through the model. Errors are relative to each quantity's size."""

    objective: float
    running_cost: float
    max_state_error: float
    max_violation: float
    restarts: int = 0  # how often an unstable system's replay was put back on the route's state


@dataclass(frozen=True)
class Arc:
    """A stretch of time on which a control follows one law."""

    kind: ArcKind
    start: float
    end: float


@dataclass(frozen=True)
class Holding:
    """The optimum with every hold lifted, its verdict, and by how much the held one is worse."""

    price: float
    continuous_objective: float
    verdict: Verdict


@dataclass(frozen=True)
class Sensitivity:
    """d(objective)/d(parameter) at the optimum, and the same in relative terms (None at objective 0)."""

    parameter: str
    value: float
    derivative: float
    elasticity: float | None


@dataclass(frozen=True)
class LocalOptimum:
    """One of the distinct optima of a multistart, and how many starts reached it."""

    objective: float
    starts: int


@dataclass(frozen=True)
class Formula:
    """One line of mathematics, and plain text that says what it is."""

    label: str
    latex: str


@dataclass(frozen=True)
class Section:
    """Formulas under a title. The note is plain text, and says what was left out, if anything."""

    title: str
    formulas: tuple[Formula, ...] = ()
    note: str = ""


@dataclass(frozen=True, eq=False)
class Context:
    """What is shown and saved beside a solution, though the solve does not need it."""

    uncontrolled: Trajectory | None = None
    mathematics: tuple[Section, ...] = ()
    state_bounds: Bounds = field(default_factory=dict)
    labels: Labels = ()

    def discretized(self) -> Any:
        raise InputError(
            "a saved result does not hold its model; use bolza.solve(model, guess=result).discretized()"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ResultData:
    """Every field of `bolza.Result`, which adds only methods. A route with no solution is None."""

    name: str
    verdict: Verdict
    reason: str
    sense: Literal["minimize", "maximize"]
    optimality: Optimality | None = None  # the strongest that was shown; None unless the verdict accepts
    objective: float | None = None
    final_time: float | None = None  # None on an infinite horizon, whose samples end near the steady state
    infinite_horizon: bool = False
    discount: float = 0.0  # the rate δ that was stated or recognised
    steady_state: SteadyState | None = None  # that the solution tends to; None on a finite horizon
    other_steady_states: tuple[SteadyState, ...] = ()  # the best first
    value_function: ValueFunction | None = None  # for one state with several optimal steady states
    turnpike: Turnpike | None = None  # on a finite horizon
    solver: str | None = None  # the IPOPT driver that ran
    direct: Route | None = None
    indirect: Route | None = None
    replay: Replay | None = None  # of the direct control; of the indirect one where that is the only one
    indirect_replay: Replay | None = None  # of the indirect control, when both routes ran
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    events: tuple[Occurrence, ...] = ()  # in the order in which they happen
    holds: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # the edges of each one's periods
    holding: Holding | None = None  # None without holds, or where the continuous problem has no answer
    checks: tuple[Check, ...] = ()
    control_bounds: Bounds = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    sensitivities: tuple[Sensitivity, ...] = ()
    local_optima: tuple[LocalOptimum, ...] = ()  # best first; only from a multistart
    mesh: tuple[float, ...] = ()  # the element boundaries of the direct route
    options: Mapping[str, str | int | float | None] = field(default_factory=dict)  # as resolved
    seconds: float = 0.0
    notes: tuple[str, ...] = ()  # what had to be assumed in reading the model
    versions: Mapping[str, str] = field(default_factory=dict)
    _context: Context = field(default_factory=Context, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "optimality", optimality_of(self.verdict, self.optimality))

    @property
    def best(self) -> Route | None:
        """The route whose numbers are reported."""
        return best_route(self.verdict, self.direct, self.indirect)

    @property
    @in_turn
    def uncontrolled(self) -> Trajectory | None:
        """The states with every control at 0, or at its bound nearest 0, for as long as they exist."""
        return self._context.uncontrolled
