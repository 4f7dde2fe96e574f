"""The optimum beside simpler policies: no control, the best constant, and each control alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from bolza.errors import BolzaError, InputError
from bolza.problem.equations import Relation, Variable, symbol
from bolza.problem.problem import Problem
from bolza.problem.system import System
from bolza.simulation.simulate import Simulated, simulate_problem
from bolza.solving.no_solution import NONE_FEASIBLE
from bolza.solving.options import Options
from bolza.solving.result_data import ResultData, Route, Trajectory, optimality_of
from bolza.solving.solve import solve
from bolza.verification.verdict import Optimality

NO_CONTROL, CONSTANT, OPTIMUM = "no control", "best constant", "optimum"
_SCAN = 32  # constants that are simulated, so that the solve for the best starts in the right valley
_SCAN_SAMPLES = 201
TIE = 1e-6  # objectives this close, relative to their size, are the same
_SLACK = 1e-12  # for a relation that is left with numbers alone


@dataclass(frozen=True, kw_only=True, eq=False)
class Strategy:
    """A policy and what it achieves.

    `status` is a solve's verdict, "simulated" where there was nothing to choose, or "infeasible". An
    infeasible policy has no objective, but may have a trajectory that shows why.
    """

    name: str
    status: str
    reason: str = ""
    optimality: Optimality | None = None  # among the policies of its kind; None unless a solve accepted it
    objective: float | None = None
    constants: Mapping[str, float] = field(default_factory=dict)  # the controls that do not vary
    trajectory: Trajectory | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "optimality", optimality_of(self.status, self.optimality))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than a field."""
        vars(self).update(vars(Strategy(**state)))


def compare_strategies(problem: Problem, options: Options, progress: Callable[[str], None]) -> list[Strategy]:
    """In each strategy the free final time, initial states and static variables are still optimised."""
    controls = problem.equations.controls
    levels = System(problem).idle_control().tolist()
    idle = {
        control.name: level for control, level in zip(controls, levels, strict=True) if not control.algebraic
    }
    if not idle:
        raise InputError(f"{problem.name} has no controls, so there are no strategies to compare")
    progress(OPTIMUM)
    optimum = _solved(OPTIMUM, problem, options, {})
    progress(NO_CONTROL)
    if _is_determined(problem):
        strategies = [_simulated(NO_CONTROL, problem, idle)]
    else:
        strategies = [_restricted(NO_CONTROL, problem, options, idle)]
    progress(CONSTANT)
    strategies.append(_best_constant(problem, options, idle, optimum.trajectory))
    for name in idle if len(idle) > 1 else ():
        progress(f"{name} alone")
        others = {other: level for other, level in idle.items() if other != name}
        strategies.append(_restricted(f"{name} alone", problem, options, others))
    return [*strategies, _improved(optimum, strategies, problem, options, progress)]


def _improved(
    optimum: Strategy,
    rivals: list[Strategy],
    problem: Problem,
    options: Options,
    progress: Callable[[str], None],
) -> Strategy:
    """Where a simpler policy beats the optimum, that was only local. Solve again from that policy."""
    sign = -1 if problem.equations.sense == "maximize" else 1

    def cost(strategy: Strategy) -> float:
        usable = strategy.objective is not None and strategy.status not in ("disagree", "not-a-minimum")
        return sign * (strategy.objective or 0.0) if usable else math.inf

    best = min(rivals, key=cost)
    if best.trajectory is None or not cost(best) + TIE * abs(cost(best)) < cost(optimum):
        return optimum
    unknown: dict[str, Any] = {"objective": 0.0, "running_cost": 0.0, "costates": {}, "hamiltonian": None}
    route = Route(**vars(best.trajectory), method=best.name, elements=0, **unknown)
    guess = ResultData(name=problem.name, verdict="unchecked", reason="", sense="minimize", direct=route)
    progress(f"{OPTIMUM}, from {best.name}")
    return min(optimum, _solved(OPTIMUM, problem, options, {}, guess=guess), key=cost)


def _is_determined(problem: Problem) -> bool:
    """Whether the controls are all that there is to choose."""
    equations = problem.equations
    free = equations.statics or any(state.initial is None for state in equations.states)
    return not (free or isinstance(equations.end, Variable))


def _simulated(name: str, problem: Problem, constants: Mapping[str, float]) -> Strategy:
    try:
        run = simulate_problem(problem, constants)
    except BolzaError as error:
        return Strategy(name=name, status="failed", reason=str(error), constants=constants)
    path = Trajectory(time=run.time, states=run.states, controls=run.controls, outputs=run.outputs)
    found = Strategy(name=name, status="simulated", constants=constants, trajectory=path)
    if run.violations:
        return replace(found, status="infeasible", reason=f"it breaks {_broken(run)}")
    return replace(found, objective=run.objective)


def _broken(run: Simulated) -> str:
    return " and ".join(f"{v.constraint} by {v.amount:.3g}" for v in run.violations[:3])


def _best_constant(
    problem: Problem, options: Options, idle: Mapping[str, float], optimum: Trajectory | None
) -> Strategy:
    guess = dict(idle)
    if optimum is not None:
        span = np.ptp(optimum.time)
        guess = {name: float(np.trapezoid(optimum.controls[name], optimum.time) / span) for name in idle}
    scanned = None
    if _is_determined(problem):
        guess = _scan(problem, [guess, dict(idle)], optimum)
        scanned = _simulated(CONSTANT, problem, guess)
    found = _restricted(CONSTANT, problem, options, {}, guess)
    if found.objective is not None or scanned is None:
        return found
    if scanned.objective is not None:
        return replace(scanned, reason=f"only the best of a scan, because the solve failed: {found.reason}")
    return replace(scanned, reason=f"no constant was found to be feasible; at the nearest, {scanned.reason}")


def _scan(problem: Problem, trials: list[dict[str, float]], optimum: Trajectory | None) -> dict[str, float]:
    """The best of the trials and of an even spread of constants: the least infeasible, then the cheapest."""
    from scipy.stats import qmc

    system, names = System(problem), list(trials[0])
    chosen = ~system.graphs.algebraic
    reach = np.array([2 * np.abs(optimum.controls[name]).max() if optimum else 1.0 for name in names])
    centre = np.array(list(trials[0].values()))
    lower = np.where(np.isfinite(system.u_lower[chosen]), system.u_lower[chosen], centre - reach)
    upper = np.where(np.isfinite(system.u_upper[chosen]), system.u_upper[chosen], centre + reach)
    shares = np.vstack([qmc.Halton(len(names), scramble=False).random(_SCAN), np.ones(len(names))])
    spread = [dict(zip(names, row, strict=True)) for row in (lower + shares * (upper - lower)).tolist()]

    def merit(constants: dict[str, float]) -> tuple[float, float]:
        try:
            run = simulate_problem(problem, constants, points=_SCAN_SAMPLES)
        except BolzaError:
            return math.inf, math.inf
        return sum(violation.amount for violation in run.violations), system.graphs.sign * (
            run.objective or 0
        )

    return min([*trials, *spread], key=merit)


def _restricted(
    name: str,
    problem: Problem,
    options: Options,
    fixed: Mapping[str, float],
    constant: Mapping[str, float] | None = None,
) -> Strategy:
    """Solve with some controls `fixed`, and others `constant`, from those guesses."""
    try:
        variant = _variant(problem, fixed, constant or {})
    except InputError as error:
        return Strategy(name=name, status="infeasible", reason=str(error), constants=fixed)
    try:
        return _solved(name, variant, options, fixed, constant or ())
    except InputError as error:
        return Strategy(name=name, status="failed", reason=str(error), constants=fixed)


def _variant(problem: Problem, fixed: Mapping[str, float], constant: Mapping[str, float]) -> Problem:
    """The equations with fixed controls turned into parameters, and constant ones into static variables."""
    equations = problem.equations
    statics = [
        Variable(name=c.name, lower=c.lower, upper=c.upper, guess=constant[c.name])
        for c in equations.controls
        if c.name in constant
    ]
    variant = replace(problem, model=None, values={**problem.values, **fixed}, derived={})
    known = {symbol(name) for name in variant.values}
    timeless = known | {static.symbol for static in (*equations.statics, *statics)}
    path: list[Relation] = []
    boundary = list(equations.boundary)
    for relation in equations.path:
        if relation.expression.free_symbols <= known:
            value = sp.S(relation.expression).subs({symbol(n): v for n, v in variant.values.items()})
            if not value.is_real or (abs(value) if relation.equality else value) > _SLACK:
                raise InputError(f"it breaks {relation.label}")
        else:
            (boundary if relation.expression.free_symbols <= timeless else path).append(relation)
    reading = replace(
        equations,
        controls=tuple(c for c in equations.controls if c.name not in {*fixed, *constant}),
        statics=(*equations.statics, *statics),
        parameters=(*equations.parameters, *fixed),
        path=tuple(path),
        boundary=tuple(boundary),
    )
    return replace(variant, reading=reading)


def _solved(
    name: str,
    problem: Problem,
    options: Options,
    fixed: Mapping[str, float],
    constant: Collection[str] = (),
    guess: ResultData | None = None,
) -> Strategy:
    result = solve(problem, options, guess=guess)
    reason = "" if result.verdict == "verified" else result.reason
    found = Strategy(
        name=name, status=result.verdict, reason=reason, optimality=result.optimality, constants=fixed
    )
    if (route := result.best) is None or result.verdict == "failed":
        return replace(found, status="infeasible") if name != OPTIMUM and NONE_FEASIBLE in reason else found
    constants = {**fixed, **{control: route.statics[control] for control in constant}}
    controls = {**route.controls, **{n: np.full_like(route.time, level) for n, level in constants.items()}}
    path = Trajectory(time=route.time, states=route.states, controls=controls, outputs=route.outputs)
    return replace(found, objective=result.objective, constants=constants, trajectory=path)
