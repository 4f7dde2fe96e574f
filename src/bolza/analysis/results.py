"""What an analysis found, as plain data keyed by the user's names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import sympy as sp
from numpy.typing import NDArray

Point = Mapping[str, float]
Series = Mapping[str, NDArray[np.float64]]
Stability = Literal["stable", "unstable", "neutral", "undecided"]
Kind = Literal[
    "stable node",
    "stable focus",
    "unstable node",
    "unstable focus",
    "saddle",
    "non-hyperbolic",
    "non-hyperbolic centre",
    "not differentiable",
    "time-varying",
]
LandmarkKind = Literal["maximum yield", "maximum rent", "zero rent", "change of stability", "collapse"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Equilibrium:
    """A point at rest. Eigenvalues come by falling real part; a part lost in rounding is exactly 0.

    Where `dimension` is above 0, the point stands for a continuum, whose equations are `family`. Under
    periodic forcing the eigenvalues are Floquet exponents, log(multiplier)/period.
    """

    state: Point
    kind: Kind
    stability: Stability
    feasible: bool
    eigenvalues: tuple[complex, ...] = ()
    jacobian: NDArray[np.float64] | None = None
    hurwitz: tuple[float, ...] = ()  # the Routh-Hurwitz determinants; all are positive at a sink
    multipliers: tuple[complex, ...] = ()
    detail: str = ""
    exact: Mapping[str, str] = field(default_factory=dict)  # coordinates that have a short closed form
    dimension: int = 0
    family: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbit:
    """Samples of one solution."""

    time: NDArray[np.float64]
    states: Series


@dataclass(frozen=True, kw_only=True, eq=False)
class Cycle(Orbit):
    """A periodic orbit over one period. Floquet multipliers come by falling modulus."""

    period: float
    stability: Stability
    multipliers: tuple[complex, ...]
    averages: Point
    minima: Point
    maxima: Point


@dataclass(frozen=True, kw_only=True)
class FirstIntegral:
    """A conserved quantity. `drift` is its largest change along the simulation, relative to its terms."""

    expression: str
    value: float
    drift: float
    linear: bool


@dataclass(frozen=True, kw_only=True)
class Persistence:
    """Numerical evidence, never proof, that no population dies out. `persistent` is None if it is unclear.

    `floors` holds each state's least value late in the runs.
    """

    persistent: bool | None
    evidence: str
    starts: int
    floors: Point
    lost: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Branch:
    """A curve of equilibria. `unstable` counts the eigenvalues with positive real part at each point."""

    values: NDArray[np.float64]
    states: Series
    unstable: tuple[int, ...]
    stable: tuple[bool, ...]
    feasible: tuple[bool, ...]


@dataclass(frozen=True, kw_only=True)
class Bifurcation:
    """A value at which eigenvalues cross the imaginary axis. A Hopf point has a period and a criticality."""

    kind: Literal["Hopf", "fold", "exchange of stability"]
    value: float
    state: Point
    feasible: bool
    period: float | None = None
    criticality: Literal["supercritical", "subcritical", "degenerate"] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagram:
    """The equilibria along one parameter."""

    parameter: str
    span: tuple[float, float]
    geometric: bool  # the span covers decades, and is stepped through in ratios
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class YieldBranch:
    """Equilibria along the `values` of a control, with the yield of each harvested state and the rent."""

    values: NDArray[np.float64]
    states: Series
    yields: Series
    rent: NDArray[np.float64] | None
    stable: tuple[bool, ...]


@dataclass(frozen=True, kw_only=True)
class Landmark:
    """A point at this `value` of the control. A maximum yield or a collapse is `of` a state."""

    kind: LandmarkKind
    of: str
    value: float
    state: Point
    yields: Point
    rent: float | None
    stable: bool
    remark: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class YieldCurve:
    """What one control sustains when it is constant. `yields` and `rent` are the formulas that were used."""

    control: str
    span: tuple[float, float]
    yields: Mapping[str, str]
    rent: str | None
    branches: tuple[YieldBranch, ...]
    landmarks: tuple[Landmark, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Portrait:
    """The rates of a planar system on a grid; `rates[row, column]` belongs to (x[column], y[row])."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    rates: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """The bifurcation at R₀ = 1, where the `parameter` has this `value`.

    Beyond a backward one, endemic equilibria exist as far as the parameter's `fold`, where R₀ is `least`.
    """

    direction: Literal["forward", "backward", "degenerate"]
    parameter: str
    value: float
    fold: float | None = None
    least: float | None = None


@dataclass(frozen=True, eq=False)
class Expressions:
    """A reproduction number in SymPy, by the symbols of states. An uninfected one means its value at rest."""

    new: Mapping[sp.Symbol, sp.Expr]
    transfers: Mapping[sp.Symbol, sp.Expr]
    disease_free: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    F: sp.ImmutableMatrix | None = None
    V: sp.ImmutableMatrix | None = None
    formula: sp.Expr | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ReproductionNumber:
    """The spectral radius of K = F·V⁻¹ at the `disease_free` state. Each rate is `new` − `transfers`.

    `value` is None where the infected would not die out without new cases. They grow at `growth_rate`.
    """

    infected: tuple[str, ...]
    value: float | None
    formula: str | None = None  # where it is short
    definitions: Mapping[str, str] = field(default_factory=dict)  # those that the texts hold
    elasticities: Point
    growth_rate: float
    disease_free: Point
    new: Mapping[str, str] = field(default_factory=dict)
    transfers: Mapping[str, str] = field(default_factory=dict)
    F: NDArray[np.float64]
    V: NDArray[np.float64]
    K: NDArray[np.float64] | None
    F_formula: tuple[tuple[str, ...], ...] = ()
    V_formula: tuple[tuple[str, ...], ...] = ()
    bifurcation: Threshold | None
    notes: tuple[str, ...]
    _expressions: Expressions | None = field(default=None, repr=False)  # until they are written as text


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """The behaviour of a model whose controls are held. `complete`: no equilibrium can have been missed."""

    name: str
    states: tuple[str, ...]
    parameters: Point
    controls: Mapping[str, float | str]
    left_out: tuple[str, ...]  # states that only accumulate, such as a cost
    jacobian: tuple[tuple[str, ...], ...]  # in symbols; empty where algebraic variables have no closed form
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    cycles: tuple[Cycle, ...]
    first_integrals: tuple[FirstIntegral, ...]
    persistence: Persistence | None  # None where the states are not populations, or the model is linear
    fate: str  # of the solution from the model's own start
    orbits: tuple[Orbit, ...]  # from the model's own start, and then from any others that were asked for
    diagram: Diagram | None
    portrait: Portrait | None
    notes: tuple[str, ...]
    sustainable: tuple[YieldCurve, ...] = ()  # for each control that harvests a stock
    reproduction_number: ReproductionNumber | None = None
