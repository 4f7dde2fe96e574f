"""Pyomo's ways to a solver, redirected while a script runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from bolza.readers.pyomo.answers import IPOPT_VERSION, Answer, Solver, appsi_results, contrib_results
from bolza.readers.pyomo.blame import for_user

Serve = Callable[[Any, Mapping[str, Any]], Answer]  # takes a model and IPOPT's options
Notice = Callable[[Any], None]  # takes a model that goes to another solver

_IPOPT = ("ipopt", "ipopt_v2", "appsi_ipopt", "asl:ipopt", "cyipopt")
_CONTRIB = ("pyomo.contrib.solver.solvers.ipopt", "pyomo.contrib.solver.ipopt")  # since 6.9.1, and before
_APPSI = "pyomo.contrib.appsi.solvers.ipopt"


def redirections(
    serve: Serve, notice: Notice, by_script: Callable[[], bool]
) -> dict[str, Callable[..., Any]]:
    """`serve` answers for IPOPT, for NEOS, and for any solver that the script names and does not have."""

    def ours(name: str, **settings: Any) -> Solver:
        return Solver(name, lambda model, options, _: serve(model, options), **settings)

    def classic(usual: Any, factory: Any, _name: Any = None, **settings: Any) -> Any:
        if _name is None:
            return factory
        if _name in _IPOPT:
            return ours(_name, **settings)
        solver = for_user(usual, factory, _name, **settings)
        if by_script() and not for_user(solver.available, False):  # its options would mean nothing to IPOPT
            return Solver(str(_name), lambda model, *_: serve(model, {}))
        own = solver.solve

        def solve(*given: Any, **named: Any) -> Any:
            for model in (*given, *named.values()):
                if hasattr(model, "component_objects"):
                    notice(model)
            return for_user(own, *given, **named)

        solver.solve = solve
        return solver

    def manager(usual: Any, factory: Any, name: Any, **settings: Any) -> Any:
        return ours(name) if name == "neos" else for_user(usual, factory, name, **settings)

    def contrib(usual: Any, solver: Any, model: Any, **settings: Any) -> Any:
        options = {**solver.config.solver_options.value(), **(settings.get("solver_options") or {})}
        answer = serve(model, options)
        if settings.get("load_solutions", solver.config.load_solutions):
            answer.load(model)
        return contrib_results(next(filter(None, map(sys.modules.get, _CONTRIB))), model, answer)

    def appsi(usual: Any, solver: Any, model: Any, timer: Any = None) -> Any:
        answer = serve(model, solver.ipopt_options)
        if solver.config.load_solution:
            answer.load(model)
        return appsi_results(sys.modules[_APPSI], model, answer)

    def available(usual: Any, solver: Any, *_: Any, **__: Any) -> Any:
        owner = solver if hasattr(solver, "Availability") else sys.modules[usual.__module__]
        return owner.Availability.FullLicense

    found: dict[str, Any] = {
        "pyomo.opt.base.solvers:SolverFactoryClass.__call__": classic,
        "pyomo.common.factory:Factory.__call__": manager,
        f"{_APPSI}:NLWriter": lambda *_, **__: None,  # it needs a compiled extension
    }
    for module in (*_CONTRIB, _APPSI):
        found[f"{module}:Ipopt.solve"] = appsi if module == _APPSI else contrib
        found[f"{module}:Ipopt.available"] = available
        found[f"{module}:Ipopt.version"] = lambda *_, **__: IPOPT_VERSION
    return found
