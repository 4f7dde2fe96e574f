"""Replay: a route's control is handed to an ODE integrator, which knows nothing of collocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from bolza.errors import SimulationError
from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.simulation.integrate import RTOL, Run, integrate
from bolza.verification.tolerances import Tolerances
from bolza.verification.worst import Worst, worst, worst_of

# No open-loop control can hold an unstable system: it magnifies the last digit. Where errors grow by more
# than this, the replay is judged piece by piece, each piece starting from the route's own state.
MOST_GROWTH = 100.0


@dataclass(frozen=True, eq=False)
class Replayed:
    """`run` is None where the integration failed; the errors are then infinite and say why."""

    run: Run | None
    objective: float
    objective_error: Worst
    state_error: Worst
    violation: Worst
    restarts: int = 0

    def confirms(self, tolerances: Tolerances) -> bool:
        return (
            self.objective_error.value <= tolerances.objective
            and self.state_error.value <= tolerances.replay
            and self.violation.value <= tolerances.condition
        )


def replay(system: System, solution: Solution, times: Array, tolerances: Tolerances) -> Replayed:
    """Integrate under the solution's control, clipped to its bounds, and compare at the given times."""
    whole = _replay(system, solution, times, tolerances, [])
    if whole.confirms(tolerances) or not (restarts := _restart_times(system, solution)):
        return whole
    return _replay(
        system, solution, np.sort(np.append(times, np.setdiff1d(restarts, times))), tolerances, restarts
    )


def _replay(
    system: System, solution: Solution, times: Array, tolerances: Tolerances, restarts: list[float]
) -> Replayed:
    graphs, scales = system.graphs, solution.scales
    claimed = solution.x.sampled(times)
    size = np.append(
        0.1 * scales.local(claimed, solution.lam(times)).min(axis=0),
        0.1 * scales.objective(solution.objective),
    )
    first = system.first_state(claimed[0])
    try:
        run = integrate(
            system,
            times,
            first,
            solution.u,
            rtol=float(np.clip(1e-3 * tolerances.tol, 1e-13, 100 * RTOL)),
            size=size,
            restarts={t: solution.x(t) for t in restarts},
            max_steps=20_000,
            control_size=scales.u,
            renewed=solution.x,
        )
    except SimulationError as error:
        lost = Worst(np.inf, str(error))
        return Replayed(None, np.nan, lost, lost, lost)
    terminal, psi = system.ends(run.x[0], run.x[-1], solution.end)
    jumps, (charged, rows) = system.jumps, run.at_events(system)
    objective = terminal + float(run.cost[-1]) + charged
    g = system.point(one_sided(system, times), run.x, run.u)[2]
    along = worst(graphs.excess(g) / scales.g, times, [row.label for row in graphs.constraints])
    missed = graphs.end_excess(psi) / scales.psi
    at_ends = [
        Worst(float(np.nan_to_num(v, nan=np.inf)), c.label)
        for v, c in zip(missed, graphs.conditions, strict=True)
    ]
    # At the edge of what can be reached, a miss that is too small to see is worth a great deal.
    mended = objective + float(solution.nu @ (psi * graphs.goals * system.end_weights(solution.end)))
    mended += float(system.weight(jumps.times) @ (jumps.multipliers(solution.kappa) * rows).sum(axis=1))
    at_events = worst(jumps.excess(rows) / scales.r, jumps.times, [row.label for row in jumps.graphs.rows])
    resets = np.searchsorted(times, restarts)
    mended += float(
        system.weight(restarts) @ (solution.lam(times[resets]) * (run.x - claimed)[resets]).sum(axis=1)
    )
    found = max(objective, mended, key=lambda value: abs(value - solution.objective))
    gap = abs(found - solution.objective) / scales.objective(solution.objective)
    claims = f"{graphs.sign * objective:.10g} against {graphs.sign * solution.objective:.10g}"
    if gap > tolerances.objective and found != objective:
        claims += f", or {graphs.sign * mended:.10g} with its misses mended"
    return Replayed(
        run,
        objective,
        Worst(float(np.nan_to_num(gap, nan=np.inf)), claims),
        worst(np.abs(run.x - claimed) / scales.x, times, [v.name for v in graphs.variables]),
        worst_of(along, at_events, *at_ends),
        len(restarts),
    )


def one_sided(system: System, times: Array) -> Array:
    """Times moved off any breakpoint: to the left, or to the right for the second of a pair."""
    rightwards = np.append(True, np.diff(times) == 0)
    return times + system.nudge(times[-1]) * np.where(rightwards, 1.0, -1.0)


def _restart_times(system: System, solution: Solution) -> list[float]:
    """The knots at which the linearised flow has magnified a scaled error by MOST_GROWTH since the last."""
    n, knots = system.n, solution.knots
    t, x, u, _, _ = solution.sample(np.array([0.5]))
    slopes = np.nan_to_num(
        system.graphs.slopes(t[:, None], x, u, system.p)[0][..., :n], posinf=0.0, neginf=0.0
    )
    size = solution.scales.local(solution.x(knots), solution.lam(knots))
    steps = expm(slopes * np.diff(knots)[:, None, None]) * size[:-1, None, :] / size[1:, :, None]
    if jumps := system.jumps:
        after = np.searchsorted(knots, jumps.times)
        across = finite_or_zero(jumps.graphs.slopes(*jumps.arguments(*jumps.sides(solution.x)))[0][..., :n])
        steps[after] = steps[after] @ (across * size[after, None, :] / size[after, :, None])
    times, flows = [], np.eye(n)[None]
    for k, step in enumerate(steps[:-1]):
        flows = step @ flows
        if not np.abs(flows).max() <= MOST_GROWTH:
            times.append(float(knots[k + 1]))
            flows = np.eye(n)[None]
        elif np.abs(flows[-1]).max() < 0.5:  # after a stable stretch, growth counts from here as well
            flows = np.stack([flows[np.argmax(np.abs(flows).max(axis=(1, 2)))], np.eye(n)])
    return times
