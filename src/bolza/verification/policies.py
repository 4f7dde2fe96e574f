"""Simple policies, which no answer may lose to: constant controls, one switch, and stopping early."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from bolza.errors import SimulationError
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.occurrences import by_name
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.simulation.integrate import Run, integrate
from bolza.verification.checks import check
from bolza.verification.judge import Replayable
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import Check
from bolza.verification.worst import Worst

SIMPLE_POLICIES = "simple policies"
_ROUGH, _SHARP = 1e-6, 1e-11  # the integrator's tolerances: to rank the policies, and to convict an answer
_SAMPLES = 60  # a rough run is tested for feasibility at so many times, and a sharp one at 30 times as many


@dataclass(frozen=True, eq=False)
class Policy:
    """A feasible control, its simulation up to the best time to stop, and its cost."""

    description: str
    control: Curve
    run: Run
    objective: float


def better_policy(system: System, solution: Solution, tolerances: Tolerances) -> Policy | None:
    """The best simple policy, if it is feasible and beats the solution."""
    rough = (
        _tried(system, solution, description + also, control, first, _ROUGH)
        for description, control in _policies(system, solution)
        for also, first in _held_levels(system, solution)
    )
    allowed = tolerances.objective * solution.scales.objective(solution.objective)
    better = [policy for policy in rough if policy and policy.objective < solution.objective - allowed]
    for policy in sorted(better, key=lambda policy: policy.objective)[:3]:
        sharp = _tried(system, solution, policy.description, policy.control, policy.run.x[0], _SHARP)
        if sharp and sharp.objective < solution.objective - allowed:
            return sharp
    return None


def policy_check(system: System, route: Replayable, policy: Policy, tolerances: Tolerances) -> Check:
    """The answer has the benefit of the doubt where its mesh and its replay give different costs."""
    solution = route.solution
    gain = (
        float(np.fmin(solution.objective, route.replayed.objective)) - policy.objective
    ) / solution.scales.objective(solution.objective)
    claim = f"{policy.description} gives {system.graphs.sign * policy.objective:.8g}"
    return check(SIMPLE_POLICIES, Worst(max(gain, 0.0), claim), tolerances.objective)


def _policies(system: System, solution: Solution) -> Iterator[tuple[str, Curve]]:
    """Where a control has no bound, the solution's own extreme stands in for it."""
    own, start, end = solution.u(solution.times), system.start, solution.end
    low = np.where(np.isfinite(system.u_lower), system.u_lower, own.min(axis=0))
    high = np.where(np.isfinite(system.u_upper), system.u_upper, own.max(axis=0))
    chosen = ~system.graphs.algebraic
    low, high = np.where(chosen, low, own[0]), np.where(chosen, high, own[0])
    names = np.array([control.name for control in system.graphs.equations.controls])[chosen]

    def said(level: Array) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, level[chosen], strict=True))

    if system.free_end:
        yield "the same control, stopped early,", solution.u
    corners = product(*zip(low, high, strict=True)) if chosen.sum() <= 3 else (low, high)
    if system.jumps.renewed.any() and not chosen.any():
        yield "the policy", solution.u
    for level in np.unique([*corners, (low + high) / 2], axis=0) if chosen.any() else ():
        yield f"the constant control {said(level)}", Curve.constant(start, end, level)
    middle = (start + end) / 2
    for before, after in ((low, high), (high, low)) if (low != high).any() else ():
        steps = Curve(np.array([start, middle, end]), np.array([before, after])[:, None])
        yield f"{said(before)} until t = {middle:.4g} and then {said(after)}", steps


def _held_levels(system: System, solution: Solution) -> Iterator[tuple[str, Array]]:
    """First states, with all that events renew at its least, its greatest and between. It stays there."""
    first, renewed = solution.x(system.start), system.jumps.renewed.any(axis=0)
    if not renewed.any():
        yield "", system.first_state(first)
        return
    own = solution.x(solution.times)
    low = np.where(np.isfinite(system.x_lower), system.x_lower, own.min(axis=0))
    high = np.where(np.isfinite(system.x_upper), system.x_upper, own.max(axis=0))
    for level in (low, high, (low + high) / 2):
        named = zip(by_name(system, solution, level).items(), np.ravel(renewed), strict=True)
        said = ", ".join(f"{name} = {value:.4g}" for (name, value), shown in named if shown)
        yield f" with {said} throughout", system.first_state(np.where(renewed, level, first))


def _tried(
    system: System, solution: Solution, description: str, control: Curve, first: Array, rtol: float
) -> Policy | None:
    """With a free final time, the run may stop at any of its samples."""
    graphs, scales = system.graphs, solution.scales
    times = np.linspace(system.start, solution.end, _SAMPLES * (30 if rtol < _ROUGH else 1) + 1)
    times = system.resolving_pulses(np.union1d(times, system.breakpoints(solution.end)), 2)
    least = scales.local(solution.x(times), solution.lam(times)).min(axis=0)
    least = np.where(first == 0, least, np.minimum(least, np.abs(first)))  # a seed may grow
    size = 1e-3 * np.append(least, scales.objective(solution.objective))
    try:
        run = integrate(system, times, first, control, rtol=rtol, size=size, max_steps=2000, explain=False)
    except SimulationError:
        return None
    # A policy gets no more room than the error of its own simulation.
    excess = graphs.excess(system.point(times, run.x, run.u)[2]) / scales.g
    feasible = np.logical_and.accumulate((excess <= 10 * rtol).all(axis=1))
    terminal, psi = graphs.ends(first, run.x, times[:, None], system.p)[:2]
    feasible &= (graphs.end_excess(psi) <= 10 * rtol * scales.psi).all(axis=1)
    charged, rows = run.at_events(system)
    terminal += charged
    feasible &= (system.jumps.excess(rows) <= 10 * rtol * scales.r).all()
    feasible[: 1 if system.free_end else -1] = False
    cost = np.where(feasible & np.isfinite(terminal[:, 0] + run.cost), terminal[:, 0] + run.cost, np.inf)
    if np.isinf(cost[stop := int(cost.argmin())]):
        return None
    kept = slice(stop + 1)
    return Policy(
        description, control, Run(times[kept], run.x[kept], run.u[kept], run.cost[kept]), float(cost[stop])
    )
