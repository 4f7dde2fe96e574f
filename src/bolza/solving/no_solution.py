"""Why there is no solution, in the model's terms. A diagnosis is given only where a test confirms it."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from bolza.errors import SimulationError
from bolza.formulations.direct.collocation import Collocation
from bolza.problem.compile import Array
from bolza.problem.curve import Curve
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.simulation.integrate import integrate
from bolza.solving.search import optional

FEASIBLE = 1e-5  # the relative violation that the elastic programme must get below
NONE_FEASIBLE = "no feasible control was found"
_ALONG_THE_RAY = (1e2, 1e4, 1e6, 1e8)  # multiples of the guess's sizes


def _growing(system: System, guess: Solution, last: Solution) -> str:
    graphs = system.graphs
    names = [v.name for v in (*graphs.variables, *graphs.equations.controls)]
    growth = np.append(last.scales.x / guess.scales.x, last.scales.u / guess.scales.u)
    grown = [name for name, factor in zip(names, growth, strict=True) if factor >= np.sqrt(growth.max())][:4]
    if last.scales.span / guess.scales.span > growth.max():
        grown = ["the final time"]
    return f"{' and '.join(grown)} grow{'s' * (len(grown) < 2)}"


def runs_away(system: System, guess: Solution, last: Solution) -> str:
    seen = f"{_growing(system, guess, last)} by many powers of ten"
    return f"IPOPT does not converge: {seen}; bounds or a guess may help"


def unbounded(system: System, guess: Solution, last: Solution) -> str:
    """Simulates ever further along the line from the guess to IPOPT's last iterate.

    Empty unless every run is feasible, and the objective gains no less with each step than with the last.
    """
    near, far = guess.stretched(system.start, last.end).u(last.times), last.u(last.times)
    first, shift = (
        guess.x(system.start),
        np.isnan(system.initial) * (last.x(system.start) - guess.x(system.start)),
    )
    sizes = [np.abs(far - near).max(axis=0) / guess.scales.u, np.abs(shift) / guess.scales.x]
    length = max(*np.concatenate(sizes), (last.end - guess.end) / guess.scales.span)
    costs = []
    for share in np.array(_ALONG_THE_RAY) / length:
        u = np.clip(near + share * (far - near), system.u_lower, system.u_upper)
        end = guess.end + share * (last.end - guess.end) * (last.end > 10 * guess.end)
        control = Curve.through(
            last.knots, last.scheme.tau, u.reshape(len(last.knots) - 1, last.scheme.degree, -1)
        )
        costs.append(_simulated_cost(system, first + share * shift, control.stretched(system.start, end)))
    gains = -np.diff(costs)
    if not (np.isfinite(gains).all() and gains[0] > 0 and (gains[1:] > 0.9 * gains[:-1]).all()):
        return ""
    return (
        f"the objective looks unbounded: simulations show that it keeps improving, to "
        f"{system.graphs.sign * costs[-1]:.3g}, as {_growing(system, guess, last)}; "
        "a bound or a final condition may be missing"
    )


def _simulated_cost(system: System, first: Array, control: Curve) -> float:
    """Not a number where a constraint is broken by more than the mesh that made the control explains."""
    graphs, times = system.graphs, control.knots
    try:
        run = integrate(system, times, first, control, rtol=1e-8, max_steps=2000)
    except SimulationError:
        return np.nan
    g = system.point(times, run.x, run.u)[2]
    terminal, psi = system.ends(first, run.x[-1], times[-1])
    passed = graphs.ends(first, run.x, times[:, None], system.p)[1]
    missed = graphs.end_excess(psi) > 1e-4 * np.abs(passed).max(axis=0)
    broken = graphs.excess(g) > 1e-4 * np.abs(g).max(axis=0) + 1e-9
    charged, rows = run.at_events(system)
    unmet = system.jumps.excess(rows) > 1e-4 * np.abs(rows).max(axis=0, initial=0.0) + 1e-9
    return np.nan if missed.any() or broken.any() or unmet.any() else terminal + float(run.cost[-1]) + charged


def infeasible(collocation: Collocation, nearest: Solution, starts: int) -> str:
    """A linear model has one nearest control, so a miss that a finer mesh does not cure is a proof."""
    system, graphs = collocation.system, collocation.system.graphs
    found = [entry for entry in misses(system, nearest) if entry[0] > FEASIBLE]
    said = (
        f"from {starts} start{'s' * (starts > 1)}, the nearest {'; it '.join(text for _, text in found[:3])}"
    )
    every = ca.vertcat(graphs.x0, graphs.x, graphs.u)
    if (
        not system.free_end
        and ca.is_linear(ca.vertcat(graphs.f, graphs.g, graphs.psi), every)
        and not system.standard
    ):
        with optional():
            finer = replace(collocation.nearest_feasible(nearest, 1e-8, finer=4), scales=nearest.scales)
            if sum(size for size, _ in misses(system, finer) if size > 0) > 0.8 * sum(
                size for size, _ in found
            ):
                return f"{NONE_FEASIBLE}, and the model is linear, so the problem is infeasible: {said}"
    return f"{NONE_FEASIBLE}: {said}"


def misses(system: System, nearest: Solution) -> list[tuple[float, str]]:
    """What the nearest solution still violates, worst first, with its relative size."""
    graphs, scales = system.graphs, nearest.scales
    t, x, u, _, _ = nearest.sample(nearest.scheme.tau)
    g = system.point(t, x, u)[2]
    psi = system.ends(nearest.x(system.start), nearest.x(nearest.end), nearest.end)[1]
    found = [(0.0, "")]
    for condition, value, size in zip(graphs.conditions, psi, scales.psi, strict=True):
        miss = abs(value) if condition.equality else value
        found.append((miss / size, f"misses {condition.label} by {miss:.3g}"))
    for row, values, size in zip(graphs.constraints, g.T, scales.g, strict=True):
        where = f"by {values.max():.3g} at t = {t[values.argmax()]:.4g}"
        found.append((values.max() / size, f"breaks the constraint {row.label} {where}"))
    if jumps := system.jumps:
        excess = jumps.excess(jumps.values(*jumps.sides(nearest.x))[2])
        for own, values, size in zip(jumps.graphs.rows, excess.T, scales.r, strict=True):
            where = f"by {values.max():.3g} at t = {jumps.times[values.argmax()]:.4g}"
            found.append((values.max() / size, f"misses {own.label} {where}"))
    return sorted(found, reverse=True)


def undefined(system: System, guess: Solution) -> str:
    """The first expression that, or whose derivative, is not a number along a trajectory."""
    graphs = system.graphs
    t, x, u, _, _ = guess.sample(guess.scheme.tau)
    names = [*(f"the rate of {v.name}" for v in graphs.variables), "the running cost"]
    names += [f"the constraint {row.label}" for row in graphs.constraints]
    values = np.column_stack(system.point(t, x, u))
    slopes = np.concatenate(graphs.slopes(t[:, None], x, u, system.p), axis=1).sum(axis=2)
    variables = [v.name for v in (*graphs.variables, *graphs.equations.controls)]
    for found, fault in ((values, "is not a number (NaN)"), (slopes, "has no finite derivative")):
        for first, column in np.argwhere(~np.isfinite(found))[:1]:
            soon = ~np.isfinite(found[:, column]) & (t <= t[first] + guess.scales.span / 100)
            row = np.flatnonzero(soon)[-1]  # clear of the edge, so that the rounded time is a true example
            at = ", ".join(
                f"{name} = {v:.4g}"
                for name, v in zip(variables[:6], [*(x[row] + system.datum), *u[row]], strict=False)
            )
            return f"{names[column]} {fault} at t = {t[row]:.4g} ({at})"
    if jumps := system.jumps:
        for k in np.flatnonzero(
            ~np.isfinite(np.column_stack(jumps.values(*jumps.sides(guess.x)))).all(axis=1)
        )[:1]:
            return f"the event at t = {jumps.times[k]:.4g} is not a number (NaN)"
    terminal, psi = system.ends(guess.x(system.start), guess.x(guess.end), guess.end)
    labels = ["the terminal cost", *(condition.label for condition in graphs.conditions)]
    for index in np.flatnonzero(~np.isfinite([terminal, *psi]))[:1]:
        return f"{labels[index]} is not a number (NaN) at t = {guess.end:.4g}"
    return ""
