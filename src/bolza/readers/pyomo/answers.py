"""An answer of IPOPT's, in the forms that Pyomo's three interfaces to solvers give it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.core import Suffix, SymbolMap
from pyomo.opt import Solution, SolverResults, SolverStatus, TerminationCondition

Ending = Literal["optimal", "infeasible", "unbounded", "maxIterations", "maxTimeLimit", "other", "error"]
Values = Sequence[tuple[Any, float]]  # of variables or constraints, which cannot be the keys of a dict

IPOPT_VERSION = (3, 14, 0)  # for scripts that ask; the true one depends on the driver

# Each ending as pyomo.contrib.solver names it, and as appsi does.
_NEWER_NAMES: dict[Ending, tuple[str, str]] = {
    "optimal": ("convergenceCriteriaSatisfied", "optimal"),
    "infeasible": ("locallyInfeasible", "infeasible"),
    "unbounded": ("unbounded", "unbounded"),
    "maxIterations": ("iterationLimit", "maxIterations"),
    "maxTimeLimit": ("maxTimeLimit", "maxTimeLimit"),
    "other": ("unknown", "unknown"),
    "error": ("error", "error"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    """Where a solve ended. A multiplier is the derivative of the objective with respect to its limit."""

    ending: Ending
    message: str
    objective: float | None = None
    values: Values = ()
    suffixes: Mapping[str, Values] = field(default_factory=dict)  # dual, ipopt_zL_out and ipopt_zU_out
    constraints: int = 0
    iterations: int = 0
    seconds: float = 0.0
    work: float = 0.0

    def load(self, model: Any) -> None:
        """Write the values into the model, and the multipliers into the Suffixes that ask for them."""
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)
        for name, values in self.suffixes.items():
            if isinstance(suffix := model.component(name), Suffix) and suffix.import_enabled():
                suffix.clear_all_values()
                suffix.update(values)


Ipopt = Callable[[Any, Mapping[str, Any]], Answer]  # solves an algebraic model with these options


class Solver:
    """What Pyomo's classic SolverFactory gives. `answer` takes the model, the options and `tee`."""

    def __init__(
        self, name: str, answer: Callable[[Any, dict[str, Any], bool], Answer], **settings: Any
    ) -> None:
        self.name, self._answer = name, answer
        self.options = self.ipopt_options = Bunch()
        self.config = Bunch(solver_options=self.options)
        self.set_options(settings.get("options") or settings.get("solver_options") or {})

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return IPOPT_VERSION

    def executable(self) -> str:
        return self.name

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """None is needed."""

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        for name, value in _pairs(options).items():
            self.options[name] = value

    def solve(self, model: Any, **settings: Any) -> Any:
        """Settings that concern an executable and its files have no effect."""
        answer = self._answer(model, self.options_with(settings), bool(settings.get("tee")))
        return self.results_of(model, answer, settings)

    def options_with(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The solver's options, and over them those of one call."""
        options = _pairs(self.options) | _pairs(self.ipopt_options)
        for name in ("options", "solver_options", "options_string"):
            options |= _pairs(settings.get(name) or {})
        return options | ({"time_limit": settings["timelimit"]} if settings.get("timelimit") else {})

    def results_of(self, model: Any, answer: Answer, settings: Mapping[str, Any]) -> Any:
        results = _classic_results(self.name, answer)
        if settings.get("load_solutions", True):
            answer.load(model)
        elif answer.values:
            _attach_solution(results, answer)
        return results


def _pairs(options: str | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(options, str):
        return dict(word.partition("=")[::2] for word in options.split())
    return dict(options.items())


def _classic_results(name: str, answer: Answer) -> Any:
    results = SolverResults()
    statuses = {"optimal": SolverStatus.ok, "error": SolverStatus.error}
    results.solver.name, results.solver.message = name, answer.message
    results.solver.status = statuses.get(answer.ending, SolverStatus.warning)
    results.solver.termination_condition = TerminationCondition(answer.ending)
    results.solver.time = results.solver.wallclock_time = answer.seconds
    results.solver.iterations, results.solver.error_rc = answer.iterations, 0
    results.problem.number_of_variables = len(answer.values)
    results.problem.number_of_constraints = answer.constraints
    results.problem.number_of_objectives = int(answer.objective is not None)
    return results


def _attach_solution(results: Any, answer: Answer) -> None:
    """For `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap(lambda entry: entry.name)
    for name, values in {"Value": answer.values, **answer.suffixes}.items():
        table = solution.constraint if name == "dual" else solution.variable
        for entry, value in values:
            table.setdefault(symbols.getSymbol(entry), {})[name[0].upper() + name[1:]] = value
    results.solution.insert(solution)
    vars(results)["_smap"] = symbols


class _Loader:
    """The `solution_loader` of the two newer interfaces."""

    def __init__(self, model: Any, answer: Answer) -> None:
        self._model, self._answer = model, answer

    def load_solution(self, *_: Any, **__: Any) -> None:
        self._answer.load(self._model)

    load_vars = load_import_suffixes = load_solution

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _among(self._answer.values, vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> Any:
        return _among(self._answer.suffixes.get("dual", ()), cons_to_load)


def _among(values: Values, wanted: Iterable[Any] | None) -> Any:
    known = ComponentMap(values)
    return known if wanted is None else ComponentMap((entry, known[entry]) for entry in wanted)


def contrib_results(module: Any, model: Any, answer: Answer) -> Any:
    """The results of pyomo.contrib.solver, whose classes `module` has imported."""
    results, solved = module.Results(), answer.ending == "optimal"
    results.termination_condition = module.TerminationCondition[_NEWER_NAMES[answer.ending][0]]
    results.solution_status = module.SolutionStatus["optimal" if solved else "noSolution"]
    results.incumbent_objective, results.solver_name = answer.objective, "ipopt"
    results.timing_info.wall_time = answer.seconds
    results.solution_loader = _Loader(model, answer)
    return results


def appsi_results(module: Any, model: Any, answer: Answer) -> Any:
    """The same for appsi."""
    results = module.Results()
    results.termination_condition = module.TerminationCondition[_NEWER_NAMES[answer.ending][1]]
    results.best_feasible_objective = answer.objective if answer.ending == "optimal" else None
    results.solution_loader = _Loader(model, answer)
    return results
