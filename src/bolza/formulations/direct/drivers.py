"""IPOPT through cyipopt or through CasADi, over the same programme. Only the one in use is loaded."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

import casadi as ca
import numpy as np

from bolza.clock import time_left
from bolza.errors import InputError
from bolza.formulations.budget import Budget
from bolza.formulations.direct.nlp import Nlp
from bolza.problem.compile import Array

Status = Literal["solved", "infeasible", "diverging", "undefined", "time", "stalled"]

OLDEST_IPOPT = (3, 13)
_CORRECTION_WORK = 0.6  # of an iteration: a correction of the inertia factorises again

# IPOPT's return codes, by the number that cyipopt gives and the name that CasADi gives.
_STATUSES: list[tuple[int, str, Status]] = [
    (0, "Solve_Succeeded", "solved"),
    (1, "Solved_To_Acceptable_Level", "solved"),
    (6, "Feasible_Point_Found", "solved"),
    (2, "Infeasible_Problem_Detected", "infeasible"),
    (4, "Diverging_Iterates", "diverging"),
    (-13, "Invalid_Number_Detected", "undefined"),
    (5, "User_Requested_Stop", "time"),
    (-5, "Maximum_WallTime_Exceeded", "time"),
]


@dataclass(frozen=True, eq=False)
class NlpSolution:
    """IPOPT's last iterate. ∇objective + Jacobianᵀ·multipliers + bound_multipliers = 0 at a solution."""

    status: Status
    z: Array
    objective: float
    multipliers: Array
    bound_multipliers: Array
    corrections: list[float]  # of the Hessian's inertia: at the start, and in each iteration


def choose_driver(name: str) -> str:
    """Resolve `auto`: cyipopt where it imports and its IPOPT is recent, else the one inside CasADi."""
    if name == "casadi":
        return name
    try:
        import cyipopt
    except ImportError as error:
        trouble = f"cannot be imported ({error})"
    else:
        version = tuple(getattr(cyipopt, "IPOPT_VERSION", OLDEST_IPOPT))
        if version >= OLDEST_IPOPT:
            return "cyipopt"
        found, needed = (".".join(map(str, numbers)) for numbers in (version, OLDEST_IPOPT))
        trouble = f"was built with IPOPT {found}, and bolza needs {needed} or later"
    if name == "auto":
        return "casadi"
    raise InputError(f"the solver cyipopt {trouble}; install bolza's `cyipopt` extra, or choose casadi")


def load_driver(name: str) -> None:
    """Load IPOPT's libraries now, and not in the first solve."""
    if choose_driver(name) == "casadi":
        ca.has_nlpsol("ipopt")


def run_ipopt(
    nlp: Nlp,
    guess: Array,
    *,
    driver: str,
    tol: float,
    budget: Budget,
    multipliers: Array | None = None,
    options: dict[str, Any] | None = None,
) -> NlpSolution:
    """Solve from `guess`. With `multipliers` the start is warm, and `options` should lower `mu_init`.

    The run stalls where the budget ends.
    """
    settings: dict[str, Any] = {
        "print_level": 0,
        "sb": "yes",
        "option_file_name": "",  # or an ipopt.opt in the working directory would overrule all of these
        "tol": tol,
        "acceptable_tol": 1e3 * tol,
        "acceptable_iter": 5,
        "max_iter": 500,
        "nlp_scaling_method": "none",
        "mu_strategy": "monotone",
        # IPOPT's default relaxation of 1e-8 would bias the objective by as much.
        "bound_relax_factor": 1e-2 * tol,
        "honor_original_bounds": "yes",
        "diverging_iterates_tol": 1e13,
        "min_refinement_steps": 0,
        "mumps_pivot_order": 0,
        "mumps_permuting_scaling": 0,
        "mumps_mem_percent": 100,
    }
    bound_multipliers = np.zeros_like(guess)
    if multipliers is None:
        multipliers = np.zeros_like(nlp.row_lower)
    else:
        push = 1e-2 * np.sqrt((options or {}).get("mu_init", tol))
        settings["warm_start_init_point"] = "yes"
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"):
            settings[f"warm_start_{name}"] = float(push)
        bound_multipliers = _implied_bound_multipliers(nlp, guess, multipliers)
    settings |= options or {}
    price = _iteration_work(nlp)
    settings["max_iter"] = int(np.clip(np.ceil(budget.left / price), 0, settings["max_iter"]))
    run = _run_cyipopt if driver == "cyipopt" else _run_casadi
    found = run(nlp, guess, multipliers, bound_multipliers, settings)
    corrected = sum(size > 0 for size in found.corrections)
    budget.spend(price * (max(len(found.corrections), 1) + _CORRECTION_WORK * corrected))
    return found


def _iteration_work(nlp: Nlp) -> float:
    """The price of one iteration, by the rows and the nonzeros of its linear system."""
    nonzeros = len(nlp.assembly.jacobian.rows) + len(nlp.assembly.hessian.rows)
    return 5e-4 + 2.1e-6 * (len(nlp.lower) + len(nlp.row_lower)) + 1.2e-7 * nonzeros


def _implied_bound_multipliers(nlp: Nlp, z: Array, multipliers: Array) -> Array:
    """What stationarity leaves for the bounds to carry, where the variable is near that bound."""
    own = nlp.assembly
    pull = np.bincount(own.jacobian.columns, own.slopes(z) * multipliers[own.jacobian.rows], len(z))
    left = -(own.gradient(z) + pull)
    slack = np.where(left > 0, nlp.upper - z, z - nlp.lower)
    return np.where(slack < 1e-3, np.nan_to_num(left), 0.0)


def _status(code: int | str) -> Status:
    return next((status for number, name, status in _STATUSES if code in (number, name)), "stalled")


def _run_casadi(nlp: Nlp, guess: Array, rows: Array, bounds: Array, settings: dict[str, Any]) -> NlpSolution:
    derivatives = {name: function for name, function in nlp.assembly.graphs.items() if name != "nlp"}
    quiet = dict.fromkeys(
        ("print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail", "inputs_check"), False
    )
    if np.isfinite(seconds := time_left()):  # the IPOPT inside CasADi is recent enough to know this option
        settings = settings | {"max_wall_time": max(seconds, 1e-3)}
    solver = ca.nlpsol(
        "ipopt",
        "ipopt",
        nlp.assembly.graphs["nlp"],
        {"ipopt": settings, "no_nlp_grad": True, **derivatives, **quiet},
    )
    found = solver(
        x0=guess,
        lam_g0=rows,
        lam_x0=bounds,
        lbx=nlp.lower,
        ubx=nlp.upper,
        lbg=nlp.row_lower,
        ubg=nlp.row_upper,
    )
    stats = solver.stats()
    name, corrections = stats["return_status"], stats.get("iterations", {}).get("regularization_size", [])
    if name == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    z, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
    return NlpSolution(_status(name), z, float(found["f"]), rows, bounds, corrections)


def _run_cyipopt(nlp: Nlp, guess: Array, rows: Array, bounds: Array, settings: dict[str, Any]) -> NlpSolution:
    import cyipopt

    own = nlp.assembly
    corrections: list[float] = []

    def goes_on(*progress: Any) -> bool:
        corrections.append(progress[7])
        return time_left() > 0

    callbacks = SimpleNamespace(
        intermediate=goes_on,
        objective=lambda z: own.values(z)[0],
        constraints=lambda z: own.values(z)[1:],
        gradient=own.gradient,
        jacobian=own.slopes,
        jacobianstructure=lambda: (own.jacobian.rows, own.jacobian.columns),
        hessian=own.curvatures,
        hessianstructure=lambda: (own.hessian.columns, own.hessian.rows),  # IPOPT wants the lower triangle
    )
    if not len(own.hessian.rows):  # cyipopt refuses an empty Hessian
        callbacks.hessian = lambda *_: np.zeros(1)
        callbacks.hessianstructure = lambda: (np.zeros(1, dtype=int),) * 2
    problem = cyipopt.Problem(
        len(guess), len(rows), callbacks, nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper
    )
    # CasADi makes this check itself. There the option would crash IPOPT 3.14.11 after a failed evaluation.
    problem.add_option("check_derivatives_for_naninf", "yes")
    for name, value in settings.items():
        problem.add_option(name, value)
    z, info = problem.solve(guess, lagrange=rows, zl=np.maximum(-bounds, 0), zu=np.maximum(bounds, 0))
    bounds = info["mult_x_U"] - info["mult_x_L"]
    return NlpSolution(
        _status(info["status"]), z, float(info["obj_val"]), info["mult_g"], bounds, corrections
    )
