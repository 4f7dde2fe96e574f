"""Running a script that discretises and solves: the problems that it gives to a solver, in their order.

bolza's IPOPT answers each solve that another may follow. The script is stopped at its last one.
"""

from __future__ import annotations

import contextlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Model, Objective
from pyomo.core.expr import identify_variables
from pyomo.dae import ContinuousSet
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation as Collocation

from bolza.errors import InputError
from bolza.problem.layout import Series
from bolza.readers.pyomo.answers import Answer, Ipopt
from bolza.readers.pyomo.blame import for_user
from bolza.readers.pyomo.internals import APPLY
from bolza.readers.pyomo.layout import is_discretized, time_set
from bolza.readers.pyomo.rules import copy_model
from bolza.readers.pyomo.script_mesh import ScriptMesh
from bolza.readers.scripts.lookahead import Lookahead, Place
from bolza.readers.scripts.notebook import Cell
from bolza.readers.scripts.restate import fixed_at_ends, spare_derivatives
from bolza.readers.scripts.served import REDIRECTIONS, answering_to, called_by_user
from bolza.readers.scripts.surroundings import opened, replaced
from bolza.readers.scripts.unmesh import Contents, contents, differences

MAX_SOLVES = 200  # before the wanted problem
# After it the script runs only for the list of the others, so it gets little: problems, solves and work.
MAX_LISTED, _MORE_SOLVES, _MORE_WORK, _MORE_ITERATIONS = 10, 30, 10.0, 200

_COLLOCATION = f"{Collocation.__module__}:{Collocation.__name__}"
_DIFFERENCES = "pyomo.dae.plugins.finitedifference:Finite_Difference_Transformation"
_OURS = Path(__file__).parents[2]
_SCALED = "component_scaling_factor_map"  # what core.scale_model leaves on its copy
_NUMBER, _REDUCED = "bolza: number", "bolza: reduced"  # kept in a set's information, which its clones share


class _Stop(BaseException):
    """Ends a script at a solver. It is no Exception, so that the script's own handlers let it pass."""


@dataclass(frozen=True, eq=False)
class _Discretisation:
    model: Any
    before: Any  # a copy without the mesh
    contents: Contents  # just after the mesh was made
    collocated: bool
    scheme: str
    place: Place
    stack: list[Place]


@dataclass(frozen=True, eq=False, kw_only=True)
class Stated:
    """A model in time, as the script gave it to a solver or left it."""

    place: Place
    names: tuple[str, ...]
    optimises: bool  # it has an objective, and something to choose
    solved: bool
    before: Any  # without a mesh
    mesh: ScriptMesh | None = None
    meshed_at: Place | None = None
    changed: Any = None  # a copy with the mesh, if the problem is not that of `before`
    spare: tuple[str, ...] = ()  # the derivatives that restrict nothing
    ends: tuple[Series, ...] = ()  # what is fixed at the two ends, and meant to be free between them
    contents: Contents = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)  # the script's own, at that moment
    served: int = 0  # how many solves came before


class Script:
    """`wanted` is the number or name of a problem. With `whole`, the code runs on to what it returns."""

    def __init__(
        self,
        cells: Iterable[Cell],
        folder: Path | None,
        ipopt: Ipopt | None,
        *,
        wanted: str | None = None,
        whole: bool = False,
    ) -> None:
        self.cells, self.folder, self.ipopt = list(cells), folder, ipopt
        self.wanted, self.whole = wanted, whole
        self.variables: dict[str, Any] = {}
        self.stated: list[Stated] = []
        self.served: list[tuple[Place, Answer]] = []
        self.static: Any = None  # the last model without time that was solved
        self.failure = ""  # an error that came when a model was complete
        self.cut_short = False
        self._solves = 0
        self._seen: list[_Discretisation] = []
        self._fixed_by: dict[str, list[tuple[types.CodeType, int]]] = {}  # the calls that led to fix()
        self._found: Stated | None = None
        self._stopped = self._inside = False
        self._modules = set(sys.modules)
        self._ahead = Lookahead(self.cells)

    def run(self, code: Callable[[], Any]) -> Any:
        """What the code returns, or None if it was stopped."""
        replacements: dict[str, Callable[..., Any]] = {
            f"{_COLLOCATION}.{APPLY}": self._discretise,
            f"{_DIFFERENCES}.{APPLY}": self._discretise,
            f"{_COLLOCATION}.reduce_collocation_points": self._reduce,
            "pyomo.core.base.var:VarData.fix": self._fix,
            **dict.fromkeys(("builtins:open", "io:open"), self._open),
            "builtins:input": self._input,
            **REDIRECTIONS,
        }
        returned = None
        try:
            with replaced(replacements), answering_to(self), contextlib.suppress(_Stop):
                returned = code()
        except InputError as error:
            if not self._stopped and not self._outlived(error):
                raise
        else:
            if not self._stopped:
                self._add_unsolved()
        return returned

    def default(self, needs_objective: bool) -> Stated | None:
        """The first control problem that is solved or, with none solved, the last that is discretised.

        Where no objective is needed, a simulation is as good as a control problem.
        """
        if self.stated and not needs_objective:
            return next((stated for stated in self.stated if stated.solved), self.stated[-1])
        for optimises in (True, False):
            found = [stated for stated in self.stated if stated.optimises == optimises]
            if found:
                return next((stated for stated in found if stated.solved), found[-1])
        return None

    # What the script calls

    def _discretise(self, usual: Any, transformation: Any, model: Any, **options: Any) -> None:
        self._stay_stopped()
        if self._inside or not called_by_user("pyomo") or is_discretized(model) or not _times(model):
            return for_user(usual, transformation, model, **options)
        stack, before = self._stack(), copy_model(model)
        for_user(usual, transformation, model, **options)
        collocated, scheme = isinstance(transformation, Collocation), options.get("scheme")
        scheme = str(scheme or ("LAGRANGE-RADAU" if collocated else "BACKWARD")).upper()
        after = contents(model) if len(_times(model)) == 1 else {}
        time_set(model).get_discretization_info()[_NUMBER] = len(self._seen)
        return self._seen.append(_Discretisation(model, before, after, collocated, scheme, stack[-1], stack))

    def _reduce(
        self, usual: Any, own: Any, instance: Any, var: Any = None, ncp: Any = None, contset: Any = None
    ) -> Any:
        returned = for_user(usual, own, instance, var, ncp, contset)
        information = contset.get_discretization_info()
        information[_REDUCED] = (*information.get(_REDUCED, ()), (var.name, int(ncp)))
        return returned

    def _fix(self, usual: Any, entry: Any, *arguments: Any, **options: Any) -> Any:
        variable = entry.parent_component()
        if not self._inside and variable is not None and variable.is_indexed():
            times = [factor for factor in variable.index_set().subsets() if factor.ctype is ContinuousSet]
            if [len(time) for time in times] == [2]:
                frames = traceback.walk_stack(inspect.currentframe())
                self._fixed_by[entry.name] = [(frame.f_code, frame.f_lasti) for frame, _ in frames]
        return for_user(usual, entry, *arguments, **options)

    def _open(self, usual: Any, *arguments: Any, **options: Any) -> Any:
        drop = bool(self._found or self._stopped) and not self._inside
        return opened(self.folder, drop, usual, *arguments, **options)

    def _input(self, usual: Any, *prompt: Any) -> Any:
        return "" if self.stated else for_user(usual, *prompt)

    def serve(self, model: Any, options: Mapping[str, Any]) -> Answer:
        if not hasattr(model, "component_objects") or not model.is_constructed():
            raise InputError(f"{self._shown_here()}: the solver needs a ConcreteModel or an instance")
        self._notice(model)
        if self.ipopt is None or (_times(model) and not is_discretized(model)):
            if self.stated:
                self._stop()
            raise InputError(f"{self._shown_here()}: there is no solver for this model")
        if self._found:
            options = {**options, "max_iter": _MORE_ITERATIONS}
        with self._at_work():
            try:
                answer = self._answer(self.ipopt, model, options)
            except InputError as error:
                raise InputError(
                    f"{self._shown_here()}: bolza's IPOPT cannot make this solve: {error}"
                ) from error
        self.served.append((self._stack()[0], answer))
        return answer

    def hand_over(self, model: Any) -> None:
        """Another solver may take any time, and a list of further problems is not worth that."""
        self._notice(model)
        if self._found:
            self.cut_short = called_by_user()
            self._stop()

    @staticmethod
    def _answer(ipopt: Ipopt, model: Any, options: Mapping[str, Any]) -> Answer:
        """The script's options may be for another release of IPOPT, or need more than it has here."""
        with contextlib.suppress(InputError):
            if options:
                return ipopt(model, options)
        return ipopt(model, {})

    def _notice(self, model: Any) -> None:
        """Note what the script gives to a solver, and stop it there unless more is to be learnt."""
        self._stay_stopped()
        if self._inside:
            return
        stack, seen = self._stack(), self._discretisation(model)
        self._ahead.learn(self._imported())
        if not _times(model):
            self.static = model
            if not (self.whole or self._may_have_time() or self._ahead.may_solve(stack, or_state=True)):
                self._stop()
        elif seen or not is_discretized(model):
            if seen and (not called_by_user() or hasattr(model, _SCALED)):
                model = seen.model  # a toolbox's copy of a model stands for that model
            with self._at_work():
                self._add(model, seen, stack, solved=True)
            if len(_times(model)) > 1 and not self._found:
                self._stop()
        if self.stated and not self._goes_on(stack):
            self._stop()
        if self._is_spent():
            self.cut_short = True
            self._stop()

    # When to stop

    def _goes_on(self, stack: list[Place]) -> bool:
        if self.whole:
            return self._found is None
        if self._found:
            return self._ahead.may_solve(stack)
        hope = self.wanted is not None or self._ahead.has("Objective")
        return hope and self._ahead.may_solve(stack, or_state=True)

    def _may_have_time(self) -> bool:
        return bool(self._seen) or self._ahead.has("ContinuousSet", "apply_to")

    def _is_spent(self) -> bool:
        if self._found is None:
            self._solves += 1
            return self._solves > MAX_SOLVES
        more = [answer.work for _, answer in self.served[self._found.served :]]
        later = sum(stated.optimises for stated in self.stated[self.stated.index(self._found) :])
        return later >= MAX_LISTED or len(more) >= _MORE_SOLVES or sum(more) >= _MORE_WORK

    def _stop(self) -> None:
        self._stopped = True
        raise _Stop

    def _stay_stopped(self) -> None:
        if self._stopped:  # the script caught the exception that was to end it
            raise _Stop

    @contextlib.contextmanager
    def _at_work(self) -> Iterator[None]:
        self._inside = True
        try:
            yield
        finally:
            self._inside = False

    def _outlived(self, error: InputError) -> bool:
        """Whether a model was complete when this error came."""
        traces = (traceback.walk_tb(raised.__traceback__) for raised in (error, error.__cause__) if raised)
        frames = [step for trace in traces for step in trace]
        stack = [Place(f.f_code.co_filename, line) for f, line in frames if self._is_own(f)]
        scopes = [self.variables, *(frame.f_locals for frame, _ in frames if self._is_own(frame))]
        models = {
            name: thing for scope in scopes for name, thing in scope.items() if isinstance(thing, Model)
        }
        self._ahead.learn(place.where for place in stack)
        complete = bool(stack) and not self._ahead.may_change(
            stack, {name for name, m in models.items() if _times(m)}
        )
        if complete:
            self._add_unsolved()
        waiting = complete and any(
            m.is_constructed() and _times(m) and _has_cost(m) for m in self._own_models()
        )
        if self.stated or waiting or (self.static is not None and not self._may_have_time()):
            self.failure = str(error)
        return bool(self.failure)

    def _own_models(self) -> list[Any]:
        return [thing for thing in self.variables.values() if isinstance(thing, Model)]

    # What is recorded

    def _discretisation(self, model: Any) -> _Discretisation | None:
        number = time_set(model).get_discretization_info().get(_NUMBER) if _times(model) else None
        return self._seen[number] if number is not None and number < len(self._seen) else None

    def _add_unsolved(self) -> None:
        """A script that optimises nothing may still leave a model ready for it."""
        if not any(stated.optimises for stated in self.stated):
            with self._at_work():
                for seen in self._seen:
                    if not any(stated.before is seen.before for stated in self.stated) or _optimises(
                        seen.model
                    ):
                        self._add(seen.model, seen, seen.stack, solved=False)

    def _add(self, model: Any, seen: _Discretisation | None, stack: list[Place], *, solved: bool) -> None:
        in_time = len(_times(model)) == 1
        now = contents(model) if in_time else {}
        mesh = _mesh(model, seen) if seen and in_time else None
        reduced = mesh.reduced if mesh else ()
        if any(s.contents == now and (s.mesh.reduced if s.mesh else ()) == reduced for s in self.stated):
            return
        optimises, changed = _optimises(model), None
        rivals = [stated for stated in self.stated if stated.optimises == optimises]
        may_be_chosen = self._found is None and (self.wanted is not None or not rivals or not solved)
        if may_be_chosen and seen and in_time and differences(seen.contents, now):
            changed = copy_model(model)
        spare = spare_derivatives(model) if may_be_chosen and optimises and mesh else ()
        ends = self._end_values(model, seen, spare) if may_be_chosen and optimises and seen and mesh else ()
        variables = dict(self.variables)
        if may_be_chosen and isinstance(named := variables.get("model"), Model) and not is_discretized(named):
            variables["model"] = copy_model(named) if named.is_constructed() else named
        stated = Stated(
            place=stack[0],
            names=self._names(model),
            optimises=optimises,
            solved=solved,
            before=seen.before if seen else copy_model(model),
            mesh=mesh,
            meshed_at=seen.place if seen else None,
            changed=changed,
            spare=spare,
            ends=ends,
            contents=now,
            variables=variables,
            served=len(self.served),
        )
        self.stated.append(stated)
        if (
            solved
            and optimises
            and not self._found
            and self.wanted in (None, str(len(rivals) + 1), *stated.names)
        ):
            self._found = stated

    def _end_values(self, model: Any, seen: _Discretisation, spare: tuple[str, ...]) -> tuple[Series, ...]:
        """One statement that fixed the whole of a two-point set, such as `m.w.fix(1)`, means all times."""
        time, reduced = time_set(seen.before), dict(_mesh(model, seen).reduced)

        def is_input(series: Series) -> bool:
            variable = seen.before.find_component(series.component)
            if variable is None or len(time) > 2 or series.component in reduced:
                return False
            first, last = (variable[series.at(point)] for point in time)
            return (
                first.fixed and last.fixed and self._fixed_by.get(first.name) == self._fixed_by.get(last.name)
            )

        return tuple(series for series in fixed_at_ends(model, spare) if not is_input(series))

    def _names(self, model: Any) -> tuple[str, ...]:
        """The model's own name, those of the variables that hold it, and those of the functions around."""
        frames = self._frames()
        scopes = [self.variables, *(frame.f_locals for frame in frames)]
        held = [name for scope in scopes for name, thing in list(scope.items()) if thing is model]
        names = [model.local_name, *held, *(frame.f_code.co_name for frame in frames)]
        return tuple(dict.fromkeys(name for name in names if name != "unknown" and name[:1] not in "<_"))

    # Where the script is

    def _is_own(self, frame: types.FrameType) -> bool:
        file = frame.f_code.co_filename
        if file == "<string>":
            return frame.f_globals is self.variables
        return any(cell.where == file for cell in self.cells) or self._is_beside(file)

    def _is_beside(self, file: str | None) -> bool:
        inside = bool(file and self.folder and Path(file).is_relative_to(self.folder))
        return inside and "site-packages" not in str(file) and not Path(str(file)).is_relative_to(_OURS)

    def _imported(self) -> list[str]:
        files = (getattr(sys.modules[name], "__file__", None) for name in sys.modules.keys() - self._modules)
        return [
            file for file in files if isinstance(file, str) and file.endswith(".py") and self._is_beside(file)
        ]

    def _frames(self) -> list[types.FrameType]:
        frames, frame = [], inspect.currentframe()
        while frame is not None and frame.f_code is not Script.run.__code__:
            if self._is_own(frame):
                frames.append(frame)
            frame = frame.f_back
        return frames[::-1]

    def _stack(self) -> list[Place]:
        places = [Place(frame.f_code.co_filename, frame.f_lineno) for frame in self._frames()]
        return places or [Place(self.cells[0].where, 1)]

    def _shown_here(self) -> str:
        return "{}, line {}".format(*self._stack()[-1])


def _times(model: Any) -> list[Any]:
    return list(model.component_objects(ContinuousSet))


def _has_cost(model: Any) -> bool:
    objectives = model.component_data_objects(Objective, active=True)
    return any(True for o in objectives for _ in identify_variables(o.expr, include_fixed=False))


def _optimises(model: Any) -> bool:
    """Whether the objective can vary, and there are more unknowns than equations."""
    if not _has_cost(model) or not is_discretized(model):
        return _has_cost(model)
    unknowns: set[int] = set()
    equations = 0
    for row in model.component_data_objects((Constraint, Objective), active=True):
        free = set(map(id, identify_variables(row.expr, include_fixed=False)))
        unknowns |= free
        equations += bool(free) and getattr(row, "equality", False)
    return len(unknowns) > equations


def _mesh(model: Any, seen: _Discretisation) -> ScriptMesh:
    time = time_set(model)
    information = time.get_discretization_info()
    return ScriptMesh(
        method="collocation" if seen.collocated else "finite_difference",
        scheme=seen.scheme,
        points=int(information.get("ncp", 1)),
        edges=tuple(map(float, time.get_finite_elements())),
        reduced=information.get(_REDUCED, ()),
        line=seen.place.line,
    )
