"""Scripts that go on to discretise and solve their model: the model as it stood before it had a mesh."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Param
from pyomo.dae import Integral
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation as Collocation
from pyomo.dae.plugins.finitedifference import Finite_Difference_Transformation as Differences
from pyomo.opt.base.solvers import SolverFactoryClass

from bolza.errors import InputError
from bolza.host import Scope, quiet
from bolza.readers.pyomo.blame import for_user, is_users, rule_may_fail
from bolza.readers.pyomo.internals import APPLY, stored
from bolza.readers.pyomo.layout import VARIABLES, is_discretized, time_set
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.script_mesh import ScriptMesh


class _Solving(BaseException):
    """Ends a script at its solver. It is no Exception, so that the script's own handlers let it pass."""


@dataclass
class _Discretisation:
    model: Any
    before: Any  # a copy without the mesh
    contents: dict[str, Any]  # just after the mesh was made
    apply: Callable[[], None]
    line: int
    mesh: ScriptMesh | None


class Script:
    """Runs a user's code as far as the first solve of a model that it has discretised."""

    def __init__(self, code: Callable[[], Any], *, meshless: bool = False) -> None:
        self.code, self.meshless = code, meshless
        self.seen: list[_Discretisation] = []
        self.solved: dict[str, Any] | None = None  # the model's contents when a solver was first given it
        self.solved_at: int | None = None

    def run(self) -> Any:
        """What the code returns, or None if it got to a solver."""
        with (
            _patched(Collocation, APPLY, self._discretise),
            _patched(Differences, APPLY, self._discretise),
            _patched(Collocation, "reduce_collocation_points", self._reduce),
            _patched(SolverFactoryClass, "__call__", self._solver),
            contextlib.suppress(_Solving),
        ):
            return self.code()
        return None

    def _discretise(self, usual: Any, transformation: Any, model: Any, **options: Any) -> None:
        def apply() -> None:
            for_user(usual, transformation, model, **options)

        if self.solved is not None:  # the script caught the exception that was to end it
            raise _Solving
        if (line := _users_line()) is None or is_discretized(model):
            return apply()
        before = copy_model(model)
        if not self.meshless:
            apply()
        mesh = None if self.meshless else _mesh(transformation, model, options, line)
        return self.seen.append(_Discretisation(model, before, _contents(model), apply, line, mesh))

    def _reduce(
        self, usual: Any, own: Any, instance: Any, var: Any = None, ncp: Any = None, contset: Any = None
    ) -> Any:
        for seen in self.seen:
            if seen.model is instance and seen.mesh and var is not None and ncp is not None:
                seen.mesh = replace(seen.mesh, reduced=(*seen.mesh.reduced, (var.name, int(ncp))))
        return instance

    def _solver(self, usual: Any, *arguments: Any, **options: Any) -> Any:
        solver = for_user(usual, *arguments, **options)
        own = solver.solve

        def solve(*given: Any, **settings: Any) -> Any:
            ours = [seen for seen in self.seen if id(seen.model) in map(id, (*given, *settings.values()))]
            if ours and self.solved is None:
                self.seen, self.solved, self.solved_at = ours, _contents(ours[-1].model), _users_line()
            if ours:
                raise _Solving
            return for_user(own, *given, **settings)

        solver.solve = solve
        return solver

    def stated(self, where: str) -> tuple[Any, str]:
        """The model that the code discretised, without the mesh, and a note that says so."""
        seen = self.seen[-1]
        solved = self.solved or _contents(seen.model)
        model, changed = seen.before, _differences(seen.contents, solved)
        if changed:
            model, changed = self._without_mesh(solved) or (model, changed)
        if changed:
            raise InputError(
                f"{where} discretises its model at line {seen.line}, and then sets {changed[0]} on that "
                "mesh, but bolza chooses its own; state it before that line for all times, with "
                "Constraint(m.t, rule=...), Var(..., bounds=) or Integral(m.t, wrt=m.t, rule=...)"
            )
        rest = f", nor anything after its first solve, at line {self.solved_at}" if self.solved_at else ""
        return model, f"the script's own mesh, from line {seen.line}, is not used{rest}"

    def _without_mesh(self, solved: dict[str, Any]) -> tuple[Any, list[str]] | None:
        """Run again with no mesh. That states the same problem if the mesh, made last, gives the same."""
        again = Script(self.code, meshless=True)
        with rule_may_fail(), quiet():
            again.run()
            for seen in again.seen[-1:]:
                model = copy_model(seen.model)
                seen.apply()
                return model, _differences(_contents(seen.model), solved)
        return None


@contextlib.contextmanager
def _patched(kind: type, name: str, replacement: Callable[..., Any]) -> Iterator[None]:
    """Have a method call `replacement`, with the usual method as its first argument, in this thread alone."""
    usual = getattr(kind, name)

    def either(*arguments: Any, **options: Any) -> Any:
        return replacement(usual, *arguments, **options) if ours else usual(*arguments, **options)

    with Scope() as ours:
        setattr(kind, name, either)
        try:
            yield
        finally:
            setattr(kind, name, usual)


def _mesh(transformation: Any, model: Any, options: dict[str, Any], line: int) -> ScriptMesh | None:
    if not is_discretized(model):
        return None
    time, collocated = time_set(model), isinstance(transformation, Collocation)
    return ScriptMesh(
        method="collocation" if collocated else "finite_difference",
        scheme=str(options.get("scheme", "LAGRANGE-RADAU" if collocated else "BACKWARD")).upper(),
        points=int(time.get_discretization_info().get("ncp", 1)),
        edges=tuple(map(float, time.get_finite_elements())),
        line=line,
    )


def _users_line() -> int | None:
    """The line that called Pyomo, unless bolza did."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module not in (__name__, for_user.__module__) and module.partition(".")[0] != "pyomo":
            return frame.f_lineno if is_users(module) else None
        frame = frame.f_back
    return None


def _contents(model: Any) -> dict[str, Any]:
    """All that decides the optimum, by component. Guesses do not."""
    readers: dict[Any, Callable[[Any], Any]] = {
        Constraint: lambda entry: entry.active and str(entry.expr),
        Objective: lambda entry: entry.active and (entry.sense, str(entry.expr)),
        **dict.fromkeys((Expression, Integral), lambda entry: str(entry.expr)),
        Param: lambda entry: str(entry(exception=False) if callable(entry) else entry),
        **dict.fromkeys(VARIABLES, lambda v: (v.bounds, v.is_continuous(), [v.value] if v.fixed else [])),
    }
    return {
        component.name: {key: read(entry) for key, entry in stored(component).items()}
        for kind, read in readers.items()
        for component in model.component_objects(kind, active=True)
    }


def _differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    return [name for name in first | second if first.get(name) != second.get(name)]
