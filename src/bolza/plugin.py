"""Importing this module registers `SolverFactory("bolza")` with Pyomo.

A model in continuous time is solved and verified as by `bolza.solve`, and is left discretised and holding the
solution. A static or discretised model gets a plain IPOPT solve, which needs no executable.
"""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

from pyomo.dae import ContinuousSet
from pyomo.opt import SolverFactory

from bolza.api.result import Result
from bolza.api.solve import solve_problem
from bolza.errors import InputError
from bolza.host import in_turn
from bolza.readers.load import load_problem
from bolza.readers.pyomo.answers import Answer, Ending, Solver
from bolza.readers.pyomo.in_place import discretize_like
from bolza.readers.pyomo.layout import is_discretized
from bolza.solving.algebraic import solve_algebraic
from bolza.solving.no_solution import NONE_FEASIBLE
from bolza.solving.options import Options

__all__: list[str] = []

_OWN = frozenset(field.name for field in dataclasses.fields(Options))
_SHARED = ("tol", "time_limit")  # of those, what a plain solve takes too


@SolverFactory.register("bolza", doc="Verified optimal control, and IPOPT with no executable")
class _Bolza(Solver):
    """Its results have the attribute `bolza`: the `Result`, or None after a plain solve."""

    def __init__(self, **settings: Any) -> None:
        super().__init__("bolza", _plain, **settings)

    @in_turn
    def solve(self, model: Any, **settings: Any) -> Any:
        if not hasattr(model, "component_objects") or not model.is_constructed():
            raise InputError("the solver bolza takes a ConcreteModel, or an instance of an AbstractModel")
        result = None
        if is_discretized(model) or not any(True for _ in model.component_objects(ContinuousSet)):
            results = super().solve(model, **settings)
        else:
            result, answer = _verified(model, self.options_with(settings), settings)
            results = self.results_of(model, answer, settings)
        vars(results)["bolza"] = result  # outside the tree of values that Pyomo prints and saves
        return results


def _plain(model: Any, options: dict[str, Any], tee: bool) -> Answer:
    for_ipopt = {name: value for name, value in options.items() if name in _SHARED or name not in _OWN}
    driver = Options(solver=options.get("solver", Options.solver)).solver
    answer = solve_algebraic(model, for_ipopt, tee=tee, solver=driver)
    return dataclasses.replace(answer, message=f"{answer.message} (a plain solve, which is not verified)")


def _verified(model: Any, options: dict[str, Any], settings: dict[str, Any]) -> tuple[Result, Answer]:
    checked = Options(**{name: value for name, value in options.items() if name in _OWN})
    if checked.method not in ("both", "direct"):
        raise InputError(
            "the model is discretised on the direct route's mesh, so method must be both or direct"
        )
    if unused := sorted(options.keys() - _OWN):
        warnings.warn(f"a verified solve does not use the options {', '.join(unused)}", stacklevel=4)
    problem = load_problem(model)
    result = solve_problem(problem, checked)
    if settings.get("tee"):
        print(result)
    values = []
    if result.verdict != "failed" and result.direct is not None:
        values = discretize_like(model, result.discretized(), problem, result.mesh)
    ending: Ending = "optimal" if result.ok else "infeasible" if NONE_FEASIBLE in result.reason else "other"
    message = f"{result.verdict}: {result.reason}"
    return result, Answer(
        ending=ending, message=message, objective=result.objective, values=values, seconds=result.seconds
    )
