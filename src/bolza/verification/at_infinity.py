"""What makes the solution of a cut horizon one of the infinite horizon.

The tail is the cost of resting at a steady state, and of the distance d from it. Four things are checked:

    the point is a steady state of the canonical system, and H has its minimum there;
    the solution has arrived at it by the cut;
    the objective does not depend on the cut: dJ/dT = w·(H − ρ·V) is zero, for the tail's value V;
    the limiting transversality condition holds: in present value, H and λ·(x − x*) tend to zero.

The third is the HJB equation at the cut. It finds a tail with a wrong slope or curvature.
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
ANY_CUT = "dependence on the cut"
LIMITING = "limiting transversality"
_STEP = 1e-4  # of a variable
NEAR = 1e-2  # a path that ends no further away has been seen to arrive


def distances(system: System, solution: Solution, steady: Steady, times: Array) -> Array:
    """[time, state]: how far the solution is from the steady state, relative to the state's size there."""
    rest = steady.x - system.datum
    size = np.maximum(solution.scales.local(rest, steady.lam), 1e-6 * solution.scales.x)
    return np.asarray(np.abs(solution.x(times) - rest) / size * steady.settling)


def holds_everywhere(system: System, steady: Steady) -> bool:
    """Whether the tail is exact at any distance, and the optimal motion may swing or grow for ever.

    That is so for a linear-quadratic problem with no limits, if the discount outpaces the motion's square.
    """
    graphs, outpaced = system.graphs, (steady.rates.real < system.discount / 2).all()
    riccati = steady.stability == "unstable" and len(steady.rates) == steady.settling.sum() and outpaced
    return bool(riccati and graphs.quadratic and not graphs.constraints)


def judge_tail(system: System, evidence: Evidence, steady: Steady, tolerances: Tolerances) -> Evidence:
    """The objective's error is of order w·d², so discounting excuses a distance d, if it is still falling."""
    assert evidence.best is not None
    solution, names = evidence.best.solution, [variable.name for variable in system.graphs.variables]
    conditions, times = Conditions(system, solution), np.linspace(system.start, solution.end, 101)
    away = np.nan_to_num(distances(system, solution, steady, times), nan=np.inf)
    i = int(away[-1].argmax())
    last, worst = away[-1, i], f"{names[i]} at t = {solution.end:.6g}"
    excused = last <= NEAR or away[70:90].max() < away[50:70].max()
    arrival = Worst(last * np.sqrt(system.weight(solution.end)) if excused else last, worst)
    evidence = evidence.with_check(check("steady state", _at_rest(conditions, steady), tolerances.condition))
    evidence = evidence.with_check(check(ANY_CUT, _with_the_cut(conditions), tolerances.objective))
    evidence = evidence.with_check(check(LIMITING, _limit(conditions, steady), tolerances.at_rest))
    if holds_everywhere(system, steady):
        return evidence.noting("the states do not settle, but the discount outweighs their growth")
    evidence = evidence.with_check(check(ARRIVAL, arrival, tolerances.state))
    if last > NEAR and arrival.value <= tolerances.state:
        reached = solution.x(solution.end)[i] + system.datum[i]
        return evidence.noting(
            f"the approach is so slow beside the discount that it is followed only to t = {times[-1]:.6g}, "
            f"where {names[i]} is {reached:.4g} and not yet {steady.x[i]:.4g}; that steady state is the "
            "nearest that it is heading for, and the last samples are rough"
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


def _with_the_cut(conditions: Conditions) -> Worst:
    """What J would change by, at its present rate, over one more horizon or until discounting ends that."""
    system, solution, tail = conditions.system, conditions.solution, conditions.system.problem.tail
    assert tail is not None
    x, n = conditions.x[-1] + system.datum, len(tail.x)
    slope = tail.slope + tail.curvature @ (x[:n] - tail.x)
    rate = system.weight(solution.end) * (conditions.running[-1] + slope @ conditions.f[-1, :n])
    rate -= system.discount * tail.cost(system.start, x[:n])
    change = abs(float(rate)) / max(system.discount, 1 / solution.scales.span)
    return Worst(float(np.nan_to_num(change, nan=np.inf)) / solution.scales.objective(solution.objective))


def _limit(conditions: Conditions, steady: Steady) -> Worst:
    """Beyond the cut, x − x* decays as fast as the slowest rate s, and λ tends to λ*. So in present value
    λ·(x − x*) vanishes if Re s < ρ, and H does if ρ > 0 or the running cost is zero at the steady state.
    """
    system, scales = conditions.system, conditions.scales
    if steady.stability != "saddle" and not holds_everywhere(system, steady):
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
