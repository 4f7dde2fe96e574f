"""Pyomo's ways to a solver, redirected while a script runs.

A solver that a script keeps may be used again by its `build()`, or be pickled with it. So it holds no
reference to the run that made it, and answers to the one that is under way.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any, Protocol

from bolza.errors import InputError
from bolza.readers.pyomo.answers import IPOPT_VERSION, Answer, Solver, appsi_results, contrib_results
from bolza.readers.pyomo.blame import for_user, is_users

_IPOPT = ("ipopt", "ipopt_v2", "appsi_ipopt", "asl:ipopt", "cyipopt")
_CONTRIB = ("pyomo.contrib.solver.solvers.ipopt", "pyomo.contrib.solver.ipopt")  # in newer and older releases
_APPSI = "pyomo.contrib.appsi.solvers.ipopt"
_REDIRECTING = ("bolza.readers.scripts", for_user.__module__, Solver.__module__)


class Run(Protocol):
    def serve(self, model: Any, options: Mapping[str, Any]) -> Answer:
        """Solve with these options of IPOPT's."""

    def hand_over(self, model: Any) -> None:
        """The model is about to go to another solver."""


_run: ContextVar[Run | None] = ContextVar("run", default=None)


@contextlib.contextmanager
def answering_to(run: Run) -> Iterator[None]:
    token = _run.set(run)
    try:
        yield
    finally:
        _run.reset(token)


def called_by_user(*through: str) -> bool:
    """Whether a script called Pyomo, through these packages alone: by default, through no toolbox."""
    passed = (*_REDIRECTING, *(through or ("pyomo.core", "pyomo.common", "pyomo.dae")))
    frame = inspect.currentframe()
    while frame is not None:
        if not (module := frame.f_globals.get("__name__", "")).startswith(passed):
            return is_users(module)
        frame = frame.f_back
    return False


def _serve(model: Any, options: Mapping[str, Any], tee: bool = False) -> Answer:
    if (run := _run.get()) is None:
        raise InputError("a rule or a thread of the script calls a solver; solve before the model is stated")
    return run.serve(model, options)


def _serve_instead(model: Any, options: Mapping[str, Any], tee: bool) -> Answer:
    """For another solver, whose options would mean nothing to IPOPT."""
    return _serve(model, {})


def _handing_over(solve: Any, *given: Any, **named: Any) -> Any:
    for model in (*given, *named.values()):
        if hasattr(model, "component_objects") and (run := _run.get()):
            run.hand_over(model)
    return for_user(solve, *given, **named)


def _classic(usual: Any, factory: Any, _name: Any = None, **settings: Any) -> Any:
    if _name is None:
        return factory
    if _name in _IPOPT:
        return Solver(_name, _serve, **settings)
    solver = for_user(usual, factory, _name, **settings)
    if called_by_user() and not for_user(solver.available, False):
        return Solver(str(_name), _serve_instead)
    solver.solve = functools.partial(_handing_over, solver.solve)
    return solver


def _manager(usual: Any, factory: Any, name: Any, **settings: Any) -> Any:
    return Solver(name, _serve_instead) if name == "neos" else for_user(usual, factory, name, **settings)


def _contrib(usual: Any, solver: Any, model: Any, **settings: Any) -> Any:
    answer = _serve(model, {**solver.config.solver_options.value(), **(settings.get("solver_options") or {})})
    if settings.get("load_solutions", solver.config.load_solutions):
        answer.load(model)
    return contrib_results(next(filter(None, map(sys.modules.get, _CONTRIB))), model, answer)


def _appsi(usual: Any, solver: Any, model: Any, timer: Any = None) -> Any:
    answer = _serve(model, solver.ipopt_options)
    if solver.config.load_solution:
        answer.load(model)
    return appsi_results(sys.modules[_APPSI], model, answer)


def _available(usual: Any, solver: Any, *_: Any, **__: Any) -> Any:
    owner = solver if hasattr(solver, "Availability") else sys.modules[usual.__module__]
    return owner.Availability.FullLicense


REDIRECTIONS: dict[str, Any] = {
    "pyomo.opt.base.solvers:SolverFactoryClass.__call__": _classic,
    "pyomo.common.factory:Factory.__call__": _manager,
    **{f"{module}:Ipopt.solve": _contrib for module in _CONTRIB},
    f"{_APPSI}:Ipopt.solve": _appsi,
    f"{_APPSI}:NLWriter": lambda *_, **__: None,  # it needs a compiled extension
    **{f"{module}:Ipopt.available": _available for module in (*_CONTRIB, _APPSI)},
    **{f"{module}:Ipopt.version": lambda *_, **__: IPOPT_VERSION for module in (*_CONTRIB, _APPSI)},
}
