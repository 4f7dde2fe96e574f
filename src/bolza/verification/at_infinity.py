"""What makes the solution of a cut horizon one of the infinite horizon.

The tail is the cost of resting at a steady state, to first order in the distance d from it. So three things
are checked, and none of them trusts the tail's curvature, whose share of the cost is of order d²:

    the point is a steady state of the canonical system, and H has its minimum there;
    the solution has arrived at it by the cut;
    the limiting transversality condition holds: in present value, H and λ·(x − x*) tend to zero.
"""

from __future__ import annotations

import numpy as np

from bolza.problem.compile import Array, finite_or_zero
from bolza.problem.hamiltonian import lowest_anywhere
from bolza.problem.scales import Scales
from bolza.problem.solution import Solution
from bolza.problem.system import System
from bolza.problem.tail import Steady
from bolza.verification.checks import check
from bolza.verification.judge import Evidence
from bolza.verification.necessary import Conditions
from bolza.verification.tolerances import Tolerances
from bolza.verification.worst import Worst, worst_of

ARRIVAL = "arrival at the steady state"
LIMITING = "limiting transversality"
_STEP = 1e-4  # of a variable
NEAR = 1e-2  # a path that ends no further away has been seen to arrive


def distances(system: System, solution: Solution, steady: Steady, times: Array) -> Array:
    """[time, state]: how far the solution is from the steady state, relative to the state's size there."""
    rest = steady.x - system.datum
    size = np.maximum(solution.scales.local(rest, steady.lam), 1e-6 * solution.scales.x)
    return np.asarray(np.abs(solution.x(times) - rest) / size * steady.settling)


def judge_tail(system: System, evidence: Evidence, steady: Steady, tolerances: Tolerances) -> Evidence:
    """The objective's error is of order w·d², so discounting excuses a distance d, if it is still falling."""
    assert evidence.best is not None
    solution, names = evidence.best.solution, [variable.name for variable in system.graphs.variables]
    conditions, times = Conditions(system, solution), np.linspace(system.start, solution.end, 101)
    away = np.nan_to_num(distances(system, solution, steady, times), nan=np.inf)
    last, worst = away[-1].max(), f"{names[away[-1].argmax()]} at t = {solution.end:.6g}"
    excused = last <= NEAR or away[70:90].max() < away[50:70].max()
    arrival = Worst(last * np.sqrt(system.weight(solution.end)) if excused else last, worst)
    evidence = evidence.with_check(check("steady state", _at_rest(conditions, steady), tolerances.condition))
    evidence = evidence.with_check(check(ARRIVAL, arrival, tolerances.state))
    evidence = evidence.with_check(check(LIMITING, _limit(conditions, steady), tolerances.at_rest))
    if last > NEAR and arrival.value <= tolerances.state:
        return evidence.noting(
            f"the approach is so slow beside the discount that it was followed only until {worst}, "
            f"with {last:.0%} to go; the steady state is the nearest that it is heading for, "
            "and the last samples are rough"
        )
    return evidence


def _at_rest(conditions: Conditions, steady: Steady) -> Worst:
    """f = 0, ∂(H + μ·g)/∂x = ρ·λ, ∂(H + μ·g)/∂u = 0, and complementarity."""
    system, scales, size = conditions.system, conditions.scales, conditions.size
    t, x, u, lam = conditions.t[-1:], steady.x[None] - system.datum, steady.u[None], steady.lam[None]
    f, _, g = (rows[0] for rows in system.point(t, x, u))
    _, _, in_x, in_u, _ = system.graphs.hamiltonian(t[:, None], x, u, lam, steady.mu, system.p)
    pulls, slack = steady.mu * scales.g / size, -g / scales.g
    found = {
        "the rates": np.abs(f) * scales.span / scales.x * steady.settling,
        "the costates' rates": np.abs(in_x - system.discount * lam) * scales.x / size,
        "stationarity": np.abs(in_u) * scales.u / size,
        "the constraints": np.abs(np.where(system.graphs.equality, slack, np.minimum(pulls, slack))),
        "the minimum of H": lowest_anywhere(system, t, x, lam, u, scales)[1] / size
        if system.m
        else np.zeros(0),
    }
    return worst_of(
        *(Worst(float(np.nan_to_num(v.max(initial=0.0), nan=np.inf)), name) for name, v in found.items())
    )


def _limit(conditions: Conditions, steady: Steady) -> Worst:
    """Beyond the cut, x − x* decays as fast as the slowest rate s, and λ tends to λ*. So in present value
    λ·(x − x*) vanishes if Re s < ρ, and H does if ρ > 0 or the running cost is zero at the steady state.
    """
    system, scales = conditions.system, conditions.scales
    if steady.stability != "saddle" or not np.array_equal(finite_or_zero(steady.lam), steady.lam):
        return Worst(np.inf, "the steady state is no saddle")
    left = 0.0 if system.discount else abs(cost_at_rest(system, steady, scales))
    return Worst(left, "the running cost at rest" * bool(left))


def cost_at_rest(system: System, steady: Steady, scales: Scales) -> float:
    """The running cost at a steady state, relative to its own terms: to how it changes with each variable."""
    z, n = np.append(steady.x, steady.u), system.n
    steps = np.diag(_STEP * np.maximum(np.abs(z), 1e-3 * np.append(scales.x, scales.u)))
    points = z + np.vstack([0 * z, steps, -steps])
    running = system.point(np.full(len(points), system.end), points[:, :n] - system.datum, points[:, n:])[1]
    terms = finite_or_zero(np.abs(running - running[0])).sum() / _STEP
    return float(running[0] / max(terms, abs(running[0]), 1e-300))
