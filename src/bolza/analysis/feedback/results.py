"""A feedback law and how it fared, as plain data. Matrices follow the order of `target` and `trim`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bolza.analysis.results import Point, Series

Matrix = NDArray[np.float64]
Verdict = Literal["stabilized", "finite-horizon", "local-only", "not-stabilized", "not-stabilizable"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearization:
    """δx' = A·δx + B·δu about the target, at the initial time. No control moves the `fixed_modes`."""

    A: Matrix
    B: Matrix
    eigenvalues: tuple[complex, ...]
    fixed_modes: tuple[complex, ...]
    controllable: bool
    stabilizable: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Weights:
    """The cost ∫ (δxᵀ·Q·δx + 2·δxᵀ·N·δu + δuᵀ·R·δu) dt, plus δxᵀ·F·δx at the end of a finite horizon."""

    Q: Matrix
    R: Matrix
    N: Matrix
    F: Matrix
    source: Literal["model", "given", "identity", "scaled"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Regulator:
    """The law δu = −gain·δx and its cost δxᵀ·P·δx, at the initial time.

    Over a finite horizon, `gains` and `Ps` hold them at each of `times`. Otherwise those are empty.
    """

    gain: Matrix
    P: Matrix
    predicted_cost: float
    horizon: float | None
    times: Matrix
    gains: Matrix
    Ps: Matrix


@dataclass(frozen=True, kw_only=True, eq=False)
class ClosedLoop:
    """The nonlinear model under the law, with each control clipped to its bounds.

    `cost` is what the whole run cost. `objective` is the model's own objective over its own horizon.
    """

    time: NDArray[np.float64]
    states: Series
    controls: Series
    eigenvalues: tuple[complex, ...]  # at the target; empty over a finite horizon
    reached: bool
    settling_time: float | None  # after which every state stays within 2 % of its largest deviation
    final_state: Point
    saturation: Point  # for how long each control was clipped
    cost: float | None
    objective: float | None


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """A candidate V, tested at sample points: evidence if it passes, and a counterexample if it fails.

    The points fill a box about the target that holds the start. V is positive and does not rise within
    `radius` times that box. Residuals are relative to the size of their terms.
    """

    points: int
    value: float  # at the start
    positive: bool
    trend: Literal["falls", "does not rise", "rises"]
    radius: float
    counterexample: Point | None
    hjb_residual: float  # the largest |min over u of (L + V')|
    hjb_worst: Point
    law_residual: float  # the largest |L + V'| under the law itself
    solves_hjb: bool
    optimal: bool  # V solves the equation, and the law attains its minimum and stabilises the target

    @property
    def lyapunov(self) -> bool:
        return self.positive and self.trend != "rises"


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The model's optimum by `bolza.solve`, and by how much the feedback falls short of it."""

    objective: float | None
    verdict: str
    reason: str
    excess: float | None
    optimality: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle that is older than `optimality` has the weakest, if it has an optimum."""
        vars(self).update({"optimality": None if state["objective"] is None else "necessary"} | state)


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """A law that holds `target` with the controls at `trim`. `regulator` is None for a given law."""

    name: str
    verdict: Verdict
    reason: str
    target: Point
    trim: Point
    law: Mapping[str, str]
    control_bounds: Mapping[str, tuple[float, float]]
    linearization: Linearization
    weights: Weights
    cost_function: Literal["model", "quadratic"]  # the running cost L behind `cost` and the HJB test
    regulator: Regulator | None = None
    closed_loop: ClosedLoop | None = None
    certificate: Certificate | None = None
    optimum: Optimum | None = None
    notes: tuple[str, ...] = ()
