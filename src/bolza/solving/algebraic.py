"""A plain IPOPT solve of a static or discretised Pyomo model, as the `ipopt` executable would make it."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective
from pyomo.core.expr import identify_variables

from bolza.clock import time_limit
from bolza.errors import InputError
from bolza.formulations.budget import Budget
from bolza.formulations.direct.drivers import NlpSolution, Status, choose_driver, run_ipopt
from bolza.readers.pyomo.answers import Answer, Ending, Values
from bolza.readers.pyomo.layout import check_continuous
from bolza.readers.pyomo.rows import Side, constraint_sides, evaluate, within_bounds
from bolza.solving.unreadable.translation import Programme

# IPOPT's own defaults, where bolza's routes run it with others.
_DEFAULTS: dict[str, Any] = {
    "tol": 1e-8,
    "max_iter": 3000,
    "nlp_scaling_method": "gradient-based",
    "bound_relax_factor": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 15,
    "diverging_iterates_tol": 1e20,
    "min_refinement_steps": 1,
    "mumps_permuting_scaling": 7,
    "mumps_mem_percent": 1000,
}
# Options for the executable, its files, and linear solvers other than the MUMPS that comes with it.
_WITHOUT_EFFECT = re.compile(
    r"halt_on_ampl_error|wantsol|outlev|solver|linear_solver|linear_system_scaling|hsllib|option_file_name"
    r"|output_file|file_print_level|print_\w+|(ma\d\d|pardiso|wsmp|spral)\w*"
)
_WHOLE = re.compile(r"\w*(iter|iters|iter_trigger|max_soc|steps|history|percent|order|permuting_scaling)")
_TIME_LIMITS = ("time_limit", "max_wall_time", "max_cpu_time")
_FEASIBLE = 1e-8  # of a constraint in which every variable is fixed; the tolerance of Pyomo's own writer

_ENDINGS: dict[Status, tuple[Ending, str]] = {
    "solved": ("optimal", "IPOPT found a locally optimal solution"),
    "infeasible": ("infeasible", "IPOPT converged to a point of local infeasibility"),
    "diverging": ("unbounded", "IPOPT's iterates diverge"),
    "undefined": ("error", "an expression or its derivative is undefined at the variables' values"),
    "time": ("maxTimeLimit", "the time limit was reached"),
    "stalled": ("other", "IPOPT did not converge"),
}


class _Row(NamedTuple):
    constraint: Any
    side: Side


class _Unscaled(Programme):
    """These rows as they are written. IPOPT scales them, so its tolerances mean what the user expects."""

    def __init__(self, objectives: list[Any], rows: list[_Row]) -> None:
        super().__init__(ConcreteModel(), lambda _: 1.0, 1)
        self._linear.append((0, 0, 0.0))  # a model need have no linear term
        for objective in objectives:
            self._add(0, objective.expr, float(objective.sense))
        self.row_places: list[int] = []  # among the programme's constraints, of which it adds some
        for _, side in rows:
            self.row_places.append(len(self._scales) - 1)
            self._add_row(side.left, side.right, equality=side.equality)
        self.sizes = np.ones(len(self.variables))
        self.start = np.array([variable.value for variable in self.variables], dtype=float)

    def _magnitude(self, *expressions: Any) -> float:
        return 1.0


def solve_algebraic(
    model: Any, options: Mapping[str, Any], *, tee: bool = False, solver: str = "auto"
) -> Answer:
    """`options` are IPOPT's. The model keeps its values, but for a start given to variables that had none."""
    began = time.perf_counter()
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model has several active objectives ({', '.join(o.name for o in objectives)})")
    rows, constant = _rows(model, objectives)
    if broken := next((row for row in constant if not _holds(row)), None):
        message = f"{broken.constraint.name} does not hold, and all its variables are fixed"
        return Answer(ending="infeasible", message=message)
    programme = _Unscaled(objectives, rows)
    if not programme.variables:
        return Answer(ending="optimal", message="the model has no free variable")
    settings, seconds = _settings(options)
    nlp, budget = programme.nlp(), Budget()
    with np.errstate(all="ignore"), time_limit(seconds):
        try:
            found = run_ipopt(
                nlp,
                programme.start,
                driver=choose_driver(solver),
                tol=_DEFAULTS["tol"],
                budget=budget,
                options=_DEFAULTS | settings | ({"print_level": 5} if tee else {}),
            )
        except (RuntimeError, TypeError, ValueError) as error:
            if not settings:
                raise
            given = ", ".join(f"{name}={value!r}" for name, value in settings.items())
            raise InputError(f"IPOPT does not accept one of the options {given}") from error
    ending, message = _ENDINGS[found.status]
    iterations = max(len(found.corrections) - 1, 0)
    if found.status == "stalled" and iterations >= (_DEFAULTS | settings)["max_iter"]:
        ending, message = "maxIterations", "IPOPT reached its limit of iterations"
    sign = float(objectives[0].sense) if objectives else 1.0
    return Answer(
        ending=ending,
        message=message,
        objective=_objective(programme, found, objectives[0]) if objectives else None,
        values=_of_model(programme, found.z),
        suffixes=_multipliers(programme, found, rows, sign),
        constraints=len({id(row.constraint) for row in rows}),
        iterations=iterations,
        seconds=time.perf_counter() - began,
        work=budget.spent,
    )


def _rows(model: Any, objectives: list[Any]) -> tuple[list[_Row], list[_Row]]:
    """The rows that have a free variable, and those that have none. Each such variable gets a value."""

    def started(*expressions: Any) -> bool:
        variables = [v for expression in expressions for v in identify_variables(expression)]
        for variable in variables:
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value")
            if not variable.fixed:
                check_continuous(variable)
            if variable.value is None:
                variable.set_value(within_bounds(variable, 0.0), skip_validation=True)
        return not all(variable.fixed for variable in variables)

    started(*(objective.expr for objective in objectives))
    free: list[_Row] = []
    constant: list[_Row] = []
    for constraint in model.component_data_objects(Constraint, active=True):
        for side in constraint_sides(constraint.expr):
            (free if started(side.left, side.right) else constant).append(_Row(constraint, side))
    return free, constant


def _holds(row: _Row) -> bool:
    left, right = evaluate(row.side.left), evaluate(row.side.right)
    return (abs(left - right) if row.side.equality else left - right) <= _FEASIBLE * max(1.0, abs(right))


def _settings(options: Mapping[str, Any]) -> tuple[dict[str, Any], float | None]:
    """The options with the types that IPOPT insists on, and the time limit among them."""
    settings = {}
    for given, value in options.items():
        name = given.removeprefix("OF_")
        if value is None or _WITHOUT_EFFECT.fullmatch(name):
            continue
        try:
            settings[name] = int(float(value)) if _WHOLE.fullmatch(name) else float(value)
        except (TypeError, ValueError, OverflowError):
            settings[name] = value
    limits = [settings.pop(name) for name in _TIME_LIMITS if isinstance(settings.get(name), float)]
    return settings, min(limits, default=None)


def _of_model(programme: Programme, numbers: Any) -> Values:
    """Numbers by variable, less those of the variables that the translation added."""
    pairs = zip(programme.variables, numbers.tolist(), strict=True)
    return [(variable, number) for variable, number in pairs if variable.parent_block() is not None]


def _objective(programme: Programme, found: NlpSolution, objective: Any) -> float | None:
    programme.store(found.z)
    value = evaluate(objective.expr)
    programme.store(programme.start)
    return value if math.isfinite(value) else None


def _multipliers(
    programme: _Unscaled, found: NlpSolution, rows: list[_Row], sign: float
) -> dict[str, Values]:
    """A dual belongs to the constraint in Pyomo's form, lower <= body <= upper, however it was written."""
    duals: dict[int, tuple[Any, float]] = {}
    for row, place in zip(rows, programme.row_places, strict=True):
        turned = row.constraint.to_bounded_expression()[1] is row.side.right
        share = (sign if turned else -sign) * float(found.multipliers[place])
        duals[id(row.constraint)] = row.constraint, share + duals.get(id(row.constraint), (None, 0.0))[1]
    lower, upper = (
        _of_model(programme, -sign * cut(found.bound_multipliers, 0)) for cut in (np.minimum, np.maximum)
    )
    return {
        "dual": list(duals.values()),
        "ipopt_zL_out": [(variable, value) for variable, value in lower if variable.has_lb()],
        "ipopt_zU_out": [(variable, value) for variable, value in upper if variable.has_ub()],
    }
