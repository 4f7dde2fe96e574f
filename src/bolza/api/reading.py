"""How every verb reads its model: the readers, the IPOPT that they lend to a script, and a saved fit."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bolza.errors import InputError
from bolza.problem.infinite import infinite
from bolza.problem.problem import Problem, unused
from bolza.readers.load import load_problem
from bolza.reporting.storage.saved_fit import SavedFit, read_fit

if TYPE_CHECKING:
    from bolza.readers.pyomo.answers import Answer


def read_problem(
    model: Any, *, solver: str = "auto", infinite_horizon: bool = False, fit: Any = None, **arguments: Any
) -> Problem:
    """`solver` is the driver of IPOPT, since a process should load only one. The rest is for the readers."""
    saved = None if fit is None else read_fit(fit)
    problem = load_problem(model, ipopt=functools.partial(_ipopt, solver), **arguments)
    if saved:
        problem = _with_fit(problem, saved, arguments.get("set") or (), arguments.get("observed", ()))
    return infinite(problem) if infinite_horizon else problem


def _with_fit(problem: Problem, fit: SavedFit, fixed: Collection[str], observed: Collection[str]) -> Problem:
    """What the user has `fixed` stays. The model need not be the one that was fitted."""
    if not fit.values:
        why = (
            f"its verdict is {fit.verdict}"
            if fit.verdict not in ("verified", "direct-only")
            else "it has none"
        )
        raise InputError(f"{fit.source} gives no values for a model: {why}")
    values = {n: value for n, value in fit.values.items() if not {n, n.removesuffix("(0)")} & set(fixed)}
    idle = unused(problem, values, observed)
    if len(idle) == len(fit.values):
        raise InputError(f"{problem.name} uses none of the values in {fit.source}: {', '.join(idle)}")
    problem = problem.with_values(
        {n: value for n, value in values.items() if n not in idle}, observed=observed
    )
    notes = [f"{problem.name} does not use these values of the fit: {', '.join(idle)}"] * bool(idle)
    if arbitrary := [name for name in fit.unidentifiable if name in values and name not in idle]:
        notes.append(f"the data did not determine {', '.join(arbitrary)}, so the answer is one of many")
    if other := [
        f"{name} = {value:g}"
        for name, value in fit.parameters.items()
        if name not in fixed and not math.isclose(problem.values.get(name, value), value, rel_tol=1e-12)
    ]:
        notes.append(f"unlike {problem.name}, the fit was made with {', '.join(other)}")
    return replace(problem, notes=(*problem.notes, *notes))


def _ipopt(solver: str, model: Any, options: Mapping[str, Any]) -> Answer:
    from bolza.solving.algebraic import solve_algebraic

    return solve_algebraic(model, options, solver=solver)
