"""Steady states of the canonical system, and the value function of one state, in the user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

SteadyKind = Literal["interior", "singular", "bound"]
Stability = Literal["saddle", "unstable", "not-a-minimum"]


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """Where states, controls and current-value costates all rest. A state that only keeps count is left out.

    It is `singular` if a control in which H is linear lies between its bounds, and else on a `bound` if any
    bound or constraint binds. Optimal paths can tend to a `saddle`, and lead away from an `unstable` one.
    """

    states: Mapping[str, float]
    controls: Mapping[str, float]
    costates: Mapping[str, float]
    outputs: Mapping[str, float] = field(default_factory=dict)  # algebraic variables
    running: float  # the running cost there, in current value
    kind: SteadyKind
    stability: Stability
    eigenvalues: tuple[complex, ...] = ()  # of the motion near it under the optimal control, slowest first
    objective: float | None = None  # of the best path to it that was found, on an infinite horizon


@dataclass(frozen=True)
class Turnpike:
    """The stretch of a finite horizon that the states spend within 1 % of their travel of a steady state."""

    steady_state: SteadyState
    start: float
    end: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ValueFunction:
    """The optimum and the optimal controls against the initial value of a problem's only state.

    `points` never decrease. A threshold stands twice, with the limit from each side.
    """

    state: str
    points: NDArray[np.float64]
    values: NDArray[np.float64]
    controls: Mapping[str, NDArray[np.float64]]
    thresholds: tuple[float, ...] = ()  # at which the best steady state changes
