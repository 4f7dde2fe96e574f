"""The forward–backward sweep (Lenhart and Workman, "Optimal Control Applied to Biological Models").

RK4 carries the state forwards and the costate backwards; the control then moves part of the way to the
minimiser of H. Controls are kept at the ends and the middle of each step, so the order stays four.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from bolza.clock import OutOfTime
from bolza.errors import InputError
from bolza.formulations.budget import Budget, OutOfWork
from bolza.formulations.detection import read_structure
from bolza.formulations.indirect.law import NoExtremal
from bolza.formulations.indirect.minimiser import minimise
from bolza.problem.compile import Array, Mask
from bolza.problem.curve import Curve, element_times
from bolza.problem.grading import regrade
from bolza.problem.graphs import Graphs
from bolza.problem.pulses import CELLS
from bolza.problem.scales import measure
from bolza.problem.scheme import scheme
from bolza.problem.solution import Solution
from bolza.problem.system import System

FIRST_STEPS = 250
MOST_STEPS = 16_000
MAX_SWEEPS = 1000
_LEAST_WEIGHT = 2e-3
_STAGES = np.array([0.0, 0.5, 1.0])


def check_sweepable(system: System) -> None:
    """The sweep needs every state given at the start and free at the end, and only bounds on the controls."""
    equations = system.graphs.equations
    obstacles = {
        "holds, events or free phases": system.standard is not None,
        "a free final time": system.free_end,
        "free initial states or static variables": np.isnan(system.initial).any(),
        "final conditions": equations.boundary or np.isfinite(system.final).any(),
        "path constraints or implicit algebraic variables": equations.path,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InputError(f"the forward-backward sweep cannot handle {obstacle}; use the method indirect")


def _rk4_steps(graphs: Graphs) -> tuple[ca.Function, ca.Function]:
    """One step each way. Each also gives the value in the step's middle, by Hermite interpolation."""

    def step(value: ca.SX, rate: ca.SX, given: ca.SX, direction: int) -> ca.Function:
        rates = ca.Function("rate", [value, given, graphs.p], [ca.densify(rate)])
        h, stages = ca.SX.sym("h"), ca.SX.sym("stages", given.numel(), 3)
        first, middle, last = ca.horzsplit(stages)[::direction]
        k1 = rates(value, first, graphs.p)
        k2 = rates(value + h / 2 * k1, middle, graphs.p)
        k3 = rates(value + h / 2 * k2, middle, graphs.p)
        after = value + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(value + h * k3, last, graphs.p))
        halfway = (value + after) / 2 + h / 8 * (k1 - rates(after, last, graphs.p))
        values = ca.vertcat(*[value, halfway, after][::direction])
        return ca.Function("step", [value, h, ca.vec(stages), graphs.p], [after, values])

    forward = step(graphs.x, graphs.f, ca.vertcat(graphs.t, graphs.u), 1)
    return forward, step(
        graphs.lam, -ca.gradient(graphs.H, graphs.x), ca.vertcat(graphs.t, graphs.u, graphs.x), -1
    )


def _at_switches(system: System, controls: Array) -> Mask:
    """The stages of each step in which a bang-bang control switches, where it flips from sweep to sweep.

    A control that switches in many steps is ringing on a singular arc, and has none.
    """
    steps = controls.reshape(-1, len(_STAGES), system.m)
    switches = (np.ptp(steps, axis=1) > 0) & system.graphs.linear
    return np.repeat(switches & (switches.mean(axis=0) < 0.05), len(_STAGES), axis=0)


def _sweep(system: System, guess: Solution, steps: int, tol: float, budget: Budget) -> Solution:
    graphs, n = system.graphs, system.n
    knots = regrade(
        guess.knots[[0, -1]],
        np.array([float(steps)]),
        [system.start, *system.breakpoints(system.end), system.end],
    )
    knots = system.resolving_pulses(knots, max(1, steps // CELLS))
    h = np.diff(knots)
    t = (element_times(knots, _STAGES) + system.nudge(system.end) * (1 - 2 * _STAGES)).ravel()
    forward, backward = (
        step.mapaccum(len(h)) for step in system.derive(_rk4_steps, lambda: _rk4_steps(graphs))
    )

    def march(function: ca.Function, first: Array, given: list[Array], direction: int) -> Array:
        stages = np.column_stack([t, *given]).reshape(len(h), -1)[::direction]
        values: Array = function(first, direction * h[None, ::direction], stages.T, system.p)[1].full().T
        return values[::direction].reshape(-1, n)

    u, weight, previous = np.clip(guess.u(t), system.u_lower, system.u_upper), 0.5, np.inf
    for _ in range(MAX_SWEEPS):
        budget.pay(1e-3 + 1e-6 * (u.size + len(t) * n))
        x = march(forward, system.initial, [u], 1)
        terminal_slopes = graphs.ends(x[0], x[-1], system.end, system.p)[2][0]
        lam = march(backward, terminal_slopes[n : 2 * n], [u, x], -1)
        if not np.isfinite(lam).all():
            raise NoExtremal(f"the sweep's state or costate overflows with {len(h)} RK4 steps")
        best = minimise(system, t, x, lam, u, guess.scales.u)
        steady = np.where(_at_switches(system, best), u, best)
        change = float(
            (np.abs(steady - u) / np.maximum(np.abs(best).max(axis=0), guess.scales.least_u)).mean()
        )
        if change <= 0.1 * tol:
            best = steady
            break
        weight = weight / 2 if change > previous else min(1.05 * weight, 0.9)
        if weight < _LEAST_WEIGHT:
            raise NoExtremal("the sweep does not settle, as happens on singular arcs and long horizons")
        u, previous = u + weight * (best - u), change
    else:
        raise NoExtremal(f"the sweep has not settled after {MAX_SWEEPS} iterations")

    _, running, g = system.point(t, x, best)
    on_bound = g >= -1e-6 * guess.scales.g  # a damped update only tends to a bound
    slope = graphs.hamiltonian(t[:, None], x, best, lam, np.zeros(g.shape[1]), system.p)[3]
    mu = np.zeros_like(g)
    for c, row in enumerate(graphs.constraints):
        if row.kind == "control":
            mu[:, c] = np.maximum(-row.side * slope[:, row.index], 0) * on_bound[:, c]
    cost = float(h @ (running.reshape(-1, 3) @ [1 / 6, 2 / 3, 1 / 6]))
    curves: dict[str, Any] = {
        name: Curve.through(knots, _STAGES, values.reshape(len(h), 3, -1))
        for name, values in {"x": x, "u": best, "lam": lam, "mu": mu}.items()
    }
    middle, nu = scheme("legendre", 1), np.zeros(len(graphs.conditions))
    nu[:n] = -lam[0] - terminal_slopes[:n]  # ψ begins with the initial conditions
    return Solution(
        **curves,
        nu=nu,
        scheme=middle,
        scales=measure(system, curves["x"], curves["u"], middle, guess.scales.least_x, guess.scales.least_u),
        running=cost,
        objective=cost + system.ends(x[0], x[-1], system.end)[0],
        active=(on_bound & graphs.mixed)[1::3, None],
    )


def solve_by_sweeps(
    system: System,
    guess: Solution,
    steps: int | None,
    tol: float,
    budget: Budget,
    progress: Callable[[str], None],
) -> Solution:
    """Sweep with the given number of steps, or double it until the objective changes by less than tol."""
    count = steps or FIRST_STEPS
    while True:
        progress(f"sweep: {count} steps")
        try:
            solution = _sweep(system, guess, count, tol, budget)
        except (NoExtremal, OutOfWork, OutOfTime) as failure:
            if not np.isnan(guess.objective):  # a coarser grid did settle
                return guess
            if steps or count >= 4 * FIRST_STEPS or not isinstance(failure, NoExtremal):
                raise
            count *= 4
            continue
        change = abs(solution.objective - guess.objective) / solution.scales.objective(solution.objective)
        error = np.inf if np.isnan(change) else change
        guess = replace(solution, error=error, structure=read_structure(system, solution))
        if steps or change <= tol or 2 * count > MOST_STEPS:
            return guess
        count *= 2
