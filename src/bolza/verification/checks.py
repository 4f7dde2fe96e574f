"""The checks behind a verdict, each a measured value beside its tolerance."""

from __future__ import annotations

import numpy as np

from bolza.problem.curve import element_times
from bolza.problem.scheme import scheme
from bolza.problem.solution import Extremal, Solution
from bolza.problem.system import System
from bolza.verification.necessary import Conditions
from bolza.verification.replay import Replayed
from bolza.verification.tolerances import Tolerances
from bolza.verification.verdict import Check
from bolza.verification.worst import Worst, worst

SECOND_ORDER = ("legendre-clebsch", "kelley")
SECOND_VARIATION = "second variation"
MINIMUM_PRINCIPLE = "minimum principle"


def check(name: str, found: Worst, tolerance: float) -> Check:
    return Check(name, float(found.value), tolerance, bool(found.value <= tolerance), found.where)


def describe(failed: list[Check]) -> str:
    """The first few failed checks, with how much and where."""
    parts = [
        f"{c.name} is {c.value:.2g} against a tolerance of {c.tolerance:.0e}"
        + f" ({c.where})" * bool(c.where)
        for c in failed[:3]
    ]
    return "; ".join(parts) + f"; and {len(failed) - 3} more checks fail" * (len(failed) > 3)


def replay_checks(route: str, replayed: Replayed, tolerances: Tolerances) -> list[Check]:
    return [
        check(f"{route} replay objective gap", replayed.objective_error, tolerances.objective),
        check(f"{route} replay state gap", replayed.state_error, tolerances.replay),
        check(f"{route} replay violation", replayed.violation, tolerances.condition),
    ]


def optimality_checks(system: System, extremal: Extremal, tolerances: Tolerances) -> list[Check]:
    """Pontryagin's conditions, and the second-order conditions that a minimum must meet."""
    conditions = Conditions(system, extremal.solution)
    measured = {
        "adjoint equations": conditions.adjoint(),
        "stationarity": conditions.stationarity(),
        "transversality": conditions.transversality(),
        "junction conditions": Worst(extremal.misfit),
        "hamiltonian drift": conditions.hamiltonian_drift(),
        "bound violation": conditions.feasibility(),
        "multiplier signs": conditions.signs(),
        SECOND_ORDER[0]: conditions.legendre_clebsch(),
        SECOND_ORDER[1]: Worst(
            extremal.kelley[0], f"at t = {extremal.kelley[1]:.6g}" * bool(extremal.kelley[0])
        ),
        MINIMUM_PRINCIPLE: conditions.minimum_principle(),
    }
    if system.jumps:
        measured["jump conditions"] = conditions.events.jumps()
    if system.jumps.renewed.any():
        measured["stationarity of holds and choices"] = conditions.events.stationarity()
    return [check(name, found, tolerances.condition) for name, found in measured.items()]


def _significance(system: System, solution: Solution, tolerances: Tolerances) -> np.ndarray:
    """1 for each element, or less where it is too brief for any control to move the objective by tol."""
    scales, (t, x, u, _, _) = solution.scales, solution.sample(np.array([0.5]))
    slopes = system.graphs.slopes(t[:, None], x, u, system.p)[0] * np.append(scales.x, scales.u)
    rates = np.nanmax(np.abs(slopes) / scales.x[:, None], axis=(1, 2), initial=1 / scales.span)
    return np.asarray(np.minimum(rates * np.diff(solution.knots) / tolerances.state, 1.0) ** 2)


def gap_checks(system: System, direct: Solution, indirect: Solution, tolerances: Tolerances) -> list[Check]:
    """How far apart the two routes are.

    States are compared at their worst. Controls and costates may jump, and a switch that is a moment
    late is no error of order one, so they are compared in the mean over the elements of both meshes.
    """
    graphs, scales = system.graphs, indirect.scales
    aligned = direct.stretched(system.start, indirect.end)
    knots, rule = np.union1d(aligned.knots, indirect.knots), scheme("legendre", 3)
    t = element_times(knots, rule.tau).ravel()
    # Each of the indirect route's elements counts alike, so that a thin boundary layer is not averaged away.
    counts = np.append(0.0, np.cumsum(_significance(system, indirect, tolerances)))
    share = np.diff(np.interp(knots, indirect.knots, counts / counts[-1]))
    weights = np.outer(share, rule.weights).ravel()
    states = [v.name for v in graphs.variables]

    def mean_gap(gaps: np.ndarray, names: list[str]) -> Worst:
        if not names:
            return Worst(0.0)
        column = int(np.argmax(weights @ gaps))
        return Worst(
            float(np.nan_to_num(weights @ gaps[:, column], nan=np.inf)),
            worst(gaps[:, [column]], t, [names[column]]).where,
        )

    objective = abs(direct.objective - indirect.objective) / scales.objective(indirect.objective)
    claims = f"direct {graphs.sign * direct.objective:.10g}, indirect {graphs.sign * indirect.objective:.10g}"
    lam = indirect.lam(t)
    control_gaps = np.abs(np.clip(aligned.u(t), system.u_lower, system.u_upper) - indirect.u(t)) / scales.u
    checks = [
        check("objective gap", Worst(objective, claims), tolerances.objective),
        check(
            "state gap", worst(np.abs(aligned.x(t) - indirect.x(t)) / scales.x, t, states), tolerances.state
        ),
        check(
            "control gap",
            mean_gap(control_gaps, [c.name for c in graphs.equations.controls]),
            tolerances.control,
        ),
        check(
            "costate gap",
            mean_gap(np.abs(aligned.lam(t) - lam) / scales.costate(lam), states),
            tolerances.control,
        ),
    ]
    if system.free_end:
        checks.append(
            check("final time gap", Worst(abs(direct.end - indirect.end) / scales.span), tolerances.state)
        )
    return checks
