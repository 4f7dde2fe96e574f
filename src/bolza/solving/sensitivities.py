"""The derivative of the optimum with respect to each parameter, from the multipliers alone.

By the envelope theorem, with Λ = φ + ν·ψ and the impulses η of the state constraints,

    dJ/dp = ∫ ∂(H + μ·g)/∂p dt + ∂Λ/∂p + Σ η·∂g/∂p
            − H(t₀)·dt₀/dp + (H(T) + ∂Λ/∂T)·dT/dp + Σ_breakpoints (H⁻ − H⁺)·dτ/dp.

An event at τ adds ∂G/∂p + ∂G/∂t·dτ/dp.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from bolza.formulations.indirect.steady_equations import SteadyEquations
from bolza.problem.coinciding_limits import onto_opposites
from bolza.problem.compile import Array, Kernel, finite_or_zero, jacobian
from bolza.problem.equations import Variable
from bolza.problem.graphs import Graphs
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.problem.tail import Steady
from bolza.solving.result_data import Sensitivity


def _kernels(graphs: Graphs) -> tuple[Kernel, Kernel, Kernel]:
    equations, p = graphs.equations, graphs.p
    end = equations.start if isinstance(equations.end, Variable) else equations.end
    times = graphs.convert([equations.start, end, *equations.breakpoints])
    along = [graphs.H, ca.gradient(graphs.augmented, p), ca.gradient(ca.dot(graphs.mu, graphs.g), p)]
    at_ends = [ca.gradient(graphs.end_lagrangian, v) for v in (p, graphs.t)]
    return (
        Kernel([graphs.t, graphs.x, graphs.u, graphs.lam, graphs.mu, p], along),
        Kernel([graphs.x0, graphs.x, graphs.t, graphs.nu, p], at_ends),
        Kernel([p], [times, jacobian(times, p)]),
    )


def _in_the_tail(system: System, solution: Solution, steady: Steady, along: Kernel) -> Array:
    """∫ w·∂H/∂p dt from the cut on: at rest, where ∂H/∂p is at most linear in t, and on the way there.

    With no discount it is infinite for a parameter that would move the running cost at rest from zero.
    """
    end, steady = solution.end, replace(steady, x=steady.x - system.datum)
    way = SteadyEquations(system, solution.scales, end, steady.settling).lingering(
        steady, solution.x(end), solution.lam(end)
    )
    z = np.concatenate([steady.x, steady.u, steady.lam, steady.mu]) + np.outer(
        [0, 1], way / solution.scales.span
    )
    parts = np.split(z, np.cumsum([system.n, system.m, system.n]), axis=1)
    at_rest, moved = along(end + (1 / system.discount if system.discount else 0.0), *parts, system.p)[1]
    on_the_way = finite_or_zero(moved - at_rest) * solution.scales.span
    if system.discount:
        return np.asarray((at_rest / system.discount + on_the_way) * system.weight(end))
    noise = 1e-9 * solution.scales.cost / solution.scales.span / np.maximum(np.abs(system.p), 1e-3)
    return np.where(np.abs(at_rest) <= noise, on_the_way, np.inf)


def sensitivities(system: System, solution: Solution) -> tuple[Sensitivity, ...]:
    graphs, p, end = system.graphs, system.p, solution.end
    if not len(p):
        return ()
    along, at_ends, horizon = system.derive(_kernels, lambda: _kernels(graphs))
    nudge = system.nudge(end)

    def at(time: float, side: str, mu: Array | None = None) -> list[Array]:
        x, u, lam, own = (curve(time, side) for curve in (solution.x, solution.u, solution.lam, solution.mu))
        shifted = time + (nudge if side == "right" else -nudge)
        return [
            rows[0] * system.weight(time) for rows in along(shifted, x, u, lam, own if mu is None else mu, p)
        ]

    t, x, u, lam, mu = solution.sample(solution.scheme.tau, nudge)
    mu = onto_opposites(system, solution.scales, t, x, u, mu)
    total = (solution.weights * system.weight(t)) @ along(t[:, None], x, u, lam, mu, p)[1]
    in_p, in_time = (
        rows[0] for rows in at_ends(solution.x(system.start), solution.x(end), end, solution.nu, p)
    )
    total += in_p
    for row, time, size in solution.impulses:
        total += at(time, "left", size * np.eye(len(graphs.constraints))[row])[2]
    times, shifts = (rows[0] for rows in horizon(p))
    total -= at(system.start, "right")[0] * shifts[0]
    if not system.free_end:
        total += (at(end, "left")[0] + in_time) * shifts[1]
    at_events = {}
    if jumps := system.jumps:
        multipliers = solution.lam(jumps.times, "right"), jumps.multipliers(solution.kappa)
        _, in_t, in_p = jumps.graphs.gradient(*jumps.arguments(*jumps.sides(solution.x)), *multipliers)
        at_events = dict(zip(jumps.times, in_t[:, 0] * system.weight(jumps.times), strict=True))
        total += system.weight(jumps.times) @ in_p
    for time, shift in zip(times[2:], shifts[2:], strict=True):
        if shift.any() and time in system.breakpoints(end):
            total += (at(time, "left")[0] - at(time, "right")[0] + at_events.get(time, 0.0)) * shift
    if (tail := system.problem.tail) and tail.steady:
        total += _in_the_tail(system, solution, tail.steady, along)
    vanishes = abs(solution.objective) <= 1e-6 * solution.scales.objective(0.0)
    return tuple(
        Sensitivity(
            name,
            float(value),
            float(graphs.sign * slope),
            None if vanishes else float(slope * value / solution.objective) + 0.0,
        )
        for name, value, slope in zip(graphs.equations.parameters, p, total, strict=False)
        if not (system.standard and name in system.standard.timeline.parting) and not np.isinf(slope)
    )
