"""What a solve found, as plain data. Signs and names are the user's; trajectories are keyed by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Series = Mapping[str, NDArray[np.float64]]
Verdict = Literal["verified", "direct-only", "unchecked", "not-a-minimum", "disagree", "failed"]
ArcKind = Literal["lower", "upper", "interior", "singular", "boundary"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory:
    """Samples in time. `time` never decreases; where a control or costate jumps, a time stands twice."""

    time: NDArray[np.float64]
    states: Series
    controls: Series
    outputs: Series = field(default_factory=dict)  # algebraic variables


@dataclass(frozen=True, kw_only=True, eq=False)
class Route(Trajectory):
    """The solution of the direct or the indirect route. When both ran, they share one `time`."""

    method: str
    objective: float
    running_cost: float
    costates: Series  # empty where the model has no symbolic reading
    hamiltonian: NDArray[np.float64] | None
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
class Check:
    """One test behind the verdict: it passes when value <= tolerance. `where` places the worst value."""

    name: str
    value: float
    tolerance: float
    passed: bool
    where: str = ""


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


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """The verdict and its evidence. A route that did not run, or found nothing, is None."""

    name: str
    verdict: Verdict
    reason: str
    sense: Literal["minimize", "maximize"]
    objective: float | None = None
    final_time: float | None = None
    solver: str | None = None  # the IPOPT driver that ran
    direct: Route | None = None
    indirect: Route | None = None
    replay: Replay | None = None  # of the direct control; of the indirect one where that is the only one
    indirect_replay: Replay | None = None  # of the indirect control, when both routes ran
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    control_bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # ±inf for no bound
    parameters: Mapping[str, float] = field(default_factory=dict)
    sensitivities: tuple[Sensitivity, ...] = ()
    local_optima: tuple[LocalOptimum, ...] = ()  # best first; only from a multistart
    mesh: tuple[float, ...] = ()  # the element boundaries of the direct route
    options: Mapping[str, str | int | float | None] = field(default_factory=dict)  # as resolved
    seconds: float = 0.0

    @property
    def best(self) -> Route | None:
        """The route whose numbers are reported: the indirect one, unless the direct one contradicts it."""
        return (
            self.indirect if self.verdict in ("verified", "not-a-minimum") else self.direct or self.indirect
        )
