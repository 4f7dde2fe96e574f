"""Models written in Python: a module with a `model`, a `build()` that returns one, a script or a notebook."""

from __future__ import annotations

import contextlib
import functools
import inspect
import re
import sys
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from pyomo.core import Model, Param, Reals
from pyomo.dae import ContinuousSet

from bolza.errors import BolzaError, InputError
from bolza.host import quiet
from bolza.problem.problem import Problem
from bolza.readers.pyomo.answers import Ipopt
from bolza.readers.pyomo.blame import describe, for_user, is_models_fault
from bolza.readers.pyomo.layout import check_model, is_discretized, sense_of
from bolza.readers.pyomo.reader import read_model
from bolza.readers.scripts.choice import Candidate, chosen, listing, others_noted
from bolza.readers.scripts.notebook import Cell, read_cells
from bolza.readers.scripts.script import MAX_SOLVES, Script, Stated
from bolza.readers.scripts.stated import read_stated, script_notes, shown
from bolza.readers.scripts.surroundings import Missing, Shell, in_folder

_DISCRETISES = re.compile(r"dae\.(collocation|finite_difference)")
_BUILDERS = ("build", "build_model", "create_model")
_MAIN_FAILS = "the main block fails, so nothing that it would add to the model is used: {}"
_ON_NUMBERS_ONLY = "; functions of math and NumPy take only numbers, so write pyo.exp, pyo.sqrt and the like"
_ADVICE = {  # by a phrase of the error
    "loop of ufunc": _ON_NUMBERS_ONLY,
    "to float is disabled": _ON_NUMBERS_ONLY,
    **dict.fromkeys(
        ("filenotfounderror", "cannot find file"), "; does it expect to be run from another folder?"
    ),
    "at least two values indicating": "; give it finite bounds. To solve for ever, add --infinite-horizon",
    ") to bool": "; if, min and max cannot take a variable, so use bounds, a Constraint or a smooth form",
}


@contextlib.contextmanager
def _users_code(where: str) -> Iterator[None]:
    """Send prints to standard error, and report what goes wrong by file and line."""
    try:
        with quiet(sys.stderr):
            yield
    except SyntaxError as error:
        raise InputError(f"{error.filename or where}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not error.code:  # an ordinary end
            return
        if isinstance(error, BolzaError) or not is_models_fault(error):
            raise
        text = describe(error)
        hint = next((advice for phrase, advice in _ADVICE.items() if phrase in text.lower()), "")
        raise InputError(f"{text if ', line ' in text else f'{where}: {text}'}{hint}") from error


def read_python(
    path: Path,
    given: Mapping[str, Any],
    controls: tuple[str, ...],
    wanted: str | None = None,
    ipopt: Ipopt | None = None,
    needs_objective: bool = True,
) -> Problem:
    """Run a model file or a notebook. Of `given`, only the keywords of its `build()` are applied."""
    cells, notebook = read_cells(path), path.suffix.lower() == ".ipynb"
    text = "\n".join(cell.code for cell in cells)
    source = Source(
        path.stem, str(path), text, path.resolve().parent, controls, cells, ipopt, needs_objective
    )
    run = _Run(source, "__main__" if notebook else f"bolza_model_{path.stem}", given, wanted)
    has_main = not notebook and "__main__" in text and not (run.stated and run.stated.optimises)
    if wanted is not None:
        run = _Run(source, "__main__", given, wanted).or_else(run) if has_main else run
        return run.choose(wanted)
    builds = callable(getattr(run.module, "build", None)) and not (notebook and run.stated)
    declares = builds or _named_model(run.module) is not None or (not run.stated and _models(run.module))
    if not (has_main and (_DISCRETISES.search(text) or not (declares or run.stated or _builder(run.module)))):
        return _declared_or_solved(run, lambda: run) if declares else run.default()

    # The main block shows which arguments and additions make the model that the script solves.
    def main() -> _Run:
        return _Run(source, "__main__", given, None)

    if declares:
        return _declared_or_solved(run, main, unless_whole=builds and "reduce_collocation_points" not in text)
    try:
        run = main().or_else(run)
    except InputError as error:
        with contextlib.suppress(InputError):
            return _noted(run.default(), _MAIN_FAILS.format(error))
        raise
    return run.default()


def _declared_or_solved(run: _Run, solving: Callable[[], _Run], *, unless_whole: bool = False) -> Problem:
    """The file's `model` or `build()`, unless it is the script that makes a problem of that."""
    declared: Problem | InputError
    try:
        declared = run.declared()
    except InputError as error:
        declared = error
    needs_objective = run.source.needs_objective
    whole = isinstance(declared, Problem) and (not needs_objective or sense_of(declared.model) is not None)
    script = None
    if not (whole and unless_whole):
        try:
            script = solving()
        except InputError as error:
            if isinstance(declared, Problem):
                return _noted(declared, _MAIN_FAILS.format(error))
    stated = script.stated if script else None
    if script and stated and stated.optimises and not whole:
        return _noted(script.default(), "the model is as the script completes it for its solver")
    if isinstance(declared, InputError):
        raise declared
    if not (script and stated):
        return declared
    with contextlib.suppress(InputError):
        if stated.changed is None and _same(declared, run.source.read(stated.before)):
            solved = script.default()  # its mesh may be part of the problem
            return _noted(declared, *script.others) if _same(declared, solved) else solved
    what = (
        "what build() returns" if callable(getattr(run.module, "build", None)) else "as the file defines it"
    )
    return _noted(
        declared,
        f"the model is {what}, and not the one that the script discretises; "
        f"--problem chooses among those: {listing(script.candidates)}",
    )


class _Run:
    """A file that has been run, as a module of this name, and the problems that it states."""

    def __init__(self, source: Source, name: str, given: Mapping[str, Any], wanted: str | None) -> None:
        self.source, self.given, self.module = source, given, types.ModuleType(name)
        self.script = script = Script(source.cells, source.folder, source.ipopt, wanted=wanted)
        script.variables = variables = vars(self.module)
        variables["__file__"] = str(Path(source.where).resolve())
        variables["get_ipython"] = functools.partial(Shell, variables, source.folder)
        variables["display"] = Shell(variables, source.folder).display
        sys.modules.setdefault(name, self.module)  # dataclasses look their module up while it runs
        try:
            with in_folder(source.folder, source.where):
                script.run(self._execute)
        finally:
            if sys.modules[name] is self.module:
                del sys.modules[name]
        self.stated = script.default(source.needs_objective)
        final = self.stated and self.stated.solved and (self.stated.optimises or not source.needs_objective)
        if self.stated and final:  # undo what the script did later
            variables.clear()
            variables.update(self.stated.variables)
        self.candidates = [self._solved(stated) for stated in script.stated] or self._defined()

    def _execute(self) -> None:
        with _users_code(self.source.where):
            for where, code in self.source.cells:
                for_user(exec, for_user(compile, code, where, "exec", dont_inherit=True), vars(self.module))

    def or_else(self, other: _Run) -> _Run:
        return self if self.stated or not other.stated else other

    def _solved(self, stated: Stated) -> Candidate:
        def read() -> Problem:
            problem, build = self.source.read_script(self.script, stated), _builder(self.module)
            return problem if build is None else _with_keywords(problem, Builder(build, self.source))

        return Candidate(stated.names, shown(stated.place, self.source.where), stated.optimises, read)

    def _defined(self) -> list[Candidate]:
        """The models that the file holds or, with none, the functions that make one."""
        named = vars(self.module).items()
        if models := _in_time(_models(self.module)):
            return [
                Candidate(
                    tuple(name for name, thing in named if thing is model),
                    "",
                    not model.is_constructed() or sense_of(model) is not None,
                    functools.partial(self.source.read, model),
                )
                for model in models
            ]
        builders = (Builder(getattr(self.module, name), self.source) for name in _makers(self.module))
        return [Candidate((b.name,), "", True, functools.partial(b.given, self.given)) for b in builders]

    @property
    def others(self) -> list[str]:
        """A note on the problems that the script solves besides the default."""
        taken = self.candidates[self.script.stated.index(self.stated)] if self.stated else None
        return others_noted(self.candidates, taken, more=self.script.cut_short) if taken else []

    def choose(self, wanted: str) -> Problem:
        script = self.script
        unseen = f"the script was stopped after {MAX_SOLVES} solves" if script.cut_short else ""
        unseen = f"then it fails: {script.failure}" if script.failure else unseen
        taken = chosen(self.candidates, wanted, self.source.where, unseen)
        return _noted(taken.read(), *others_noted(self.candidates, taken, more=script.cut_short))

    def default(self) -> Problem:
        if self.stated is None:
            return self.declared()
        return _noted(self.candidates[self.script.stated.index(self.stated)].read(), *self.others)

    def declared(self) -> Problem:
        """What the file defines, whatever it goes on to solve."""
        module, static = self.module, self.script.static
        for name, thing in vars(module).items():
            if isinstance(thing, Missing) and (name in ("model", *_BUILDERS) or not self.candidates):
                raise InputError(repr(thing))
        if static is not None and not self.candidates and not callable(getattr(module, "build", None)):
            check_model(static)
        if not self.stated and len(self.candidates) > 1 and not _is_settled(module):
            raise InputError(
                f"{self.source.where} holds several models: {listing(self.candidates)}; choose one with "
                f"--problem, or add a line such as: model = {''.join(self.candidates[-1].names[:1]) or 'm'}"
                + ("" if _models(module) else "()")
            )
        problem, notes = (
            read_module(module, self.source, self.given),
            script_notes(self.script, None, self.source.where),
        )
        if not self.stated and len(self.candidates) > 1 and _models(module):
            notes.append(f"the file holds several models: {listing(self.candidates)}; --problem chooses one")
        return _noted(problem, *notes)


def _noted(problem: Problem, *notes: str) -> Problem:
    return replace(problem, notes=(*notes, *problem.notes))


def _same(first: Problem, second: Problem) -> bool:
    """Whether two problems are read alike. The first may also know the keywords that it was built with."""
    alike = (first.reading, first.unreadable) == (second.reading, second.unreadable)
    return alike and second.values.items() <= first.values.items()


@dataclass(frozen=True)
class Source:
    name: str
    where: str
    text: str
    folder: Path | None
    controls: tuple[str, ...]
    cells: tuple[Cell, ...] = ()
    ipopt: Ipopt | None = None  # for the solves that the code makes before it states its problem
    needs_objective: bool = True

    def read(self, model: Any) -> Problem:
        if not isinstance(model, Model):
            raise InputError(f"{self.where}: expected a Pyomo ConcreteModel, not {type(model).__name__}")
        model, notes = (model, ()) if model.is_constructed() else self.instance(model)
        problem = read_model(model, self.name, self.controls)
        return replace(
            problem, notes=(*notes, *problem.notes), origin=replace(problem.origin, text=self.text)
        )

    def read_script(self, script: Script, stated: Stated) -> Problem:
        problem = read_stated(stated, self.name, self.controls, self.where)
        problem = replace(problem, origin=replace(problem.origin, text=self.text))
        return replace(problem, notes=(*problem.notes, *script_notes(script, stated, self.where)))

    def instance(self, abstract: Any) -> tuple[Any, tuple[str, ...]]:
        """An AbstractModel with its own data, and those in a .dat file of the model file's name."""
        data = self.folder / f"{self.name}.dat" if self.folder else None
        found = [str(data)] if data and data.is_file() else []
        try:
            with _users_code(self.where):
                model = for_user(abstract.create_instance, *found)
        except InputError as error:
            beside = f"put its data in {data.name}, or " if data and not found else ""
            advice = f"this is an AbstractModel: {beside}give bolza model.create_instance(data)"
            raise InputError(f"{str(error).rstrip('.')}; {advice}") from error
        return model, (f"the data are those of {self.name}.dat",) if found else ()


def _models(module: types.ModuleType) -> list[Any]:
    """The models of a file: its own, or failing those the ones that instances of its classes hold."""
    things = list(vars(module).values())
    if not any(isinstance(thing, Model) for thing in things):
        owners = [thing for thing in things if type(thing).__module__ == module.__name__]
        things = [thing for owner in owners for thing in getattr(owner, "__dict__", {}).values()]
    return list({id(thing): thing for thing in things if isinstance(thing, Model)}.values())


def _named_model(module: types.ModuleType) -> Any:
    """`model`, if it can be read as it is."""
    named = getattr(module, "model", None)
    return (
        named if isinstance(named, Model) and named.is_constructed() and not is_discretized(named) else None
    )


def _in_time(models: list[Any]) -> list[Any]:
    """Those with a ContinuousSet. Instances take the place of AbstractModels."""
    models = [model for model in models if any(True for _ in model.component_objects(ContinuousSet))]
    return [model for model in models if model.is_constructed()] or models


def _stated_model(module: types.ModuleType) -> Any:
    """`model` or, failing that, the only model in time, or the only one of those with an objective."""
    named, models = getattr(module, "model", None), _models(module)
    found = _in_time(models) or [model for model in models if model.is_constructed()] or models
    if any(named is model for model in found):
        return named
    costed = [model for model in found if model.is_constructed() and sense_of(model)]
    return (
        found[0]
        if len(found) == 1 or (found and not _in_time(models))
        else costed[0]
        if len(costed) == 1
        else None
    )


def _is_settled(module: types.ModuleType) -> bool:
    return _builder(module) is not None or _stated_model(module) is not None


def _makers(module: types.ModuleType) -> list[str]:
    """The functions that are named or seen to make a model."""
    return [
        name
        for name, function in vars(module).items()
        if (name in _BUILDERS and callable(function) and not isinstance(function, Missing))
        or (inspect.isfunction(function) and "ConcreteModel" in function.__code__.co_names)
    ]


def _builder(module: types.ModuleType) -> Any:
    """`build` or, in a file that keeps no model, a function that is named or seen to make one."""
    makers = _makers(module)
    names = _BUILDERS[:1] if _models(module) else (*_BUILDERS, *(makers if len(makers) == 1 else ()))
    return next((getattr(module, name) for name in names if name in makers), None)


def read_module(module: types.ModuleType, source: Source, given: Mapping[str, Any]) -> Problem:
    build, model = _builder(module), getattr(module, "model", None)
    if build is None:
        if (model := _stated_model(module)) is None:
            raise InputError(
                f"{source.where} needs a Pyomo model named `model`, or a build() that returns one"
            )
        return source.read(model)
    builder = Builder(build, source)
    if not isinstance(model, Model) or is_discretized(model):
        problem = builder.given(given)
        named = build is getattr(module, "build", None)
        return (
            problem
            if named
            else _noted(problem, f"the model is the one that {builder.name}() makes by default")
        )
    return _with_keywords(source.read(model), builder)


def _with_keywords(problem: Problem, builder: Builder) -> Problem:
    """A file's model takes the keywords of its function only if it is what that gives by default."""
    if not builder.defaults:
        return problem
    with contextlib.suppress(InputError):
        default = builder({})
        if _same(default, problem) and (problem.reading is not None or builder.name == "build"):
            return replace(default, notes=problem.notes)
    reason = (
        f"is a keyword of {builder.name}(), but the file's model is not what that gives by default; "
        "keep only the function, and name it build"
    )
    refusals = {name: reason for name in builder.defaults if name not in problem.values}
    return replace(problem, origin=replace(problem.origin, refusals={**problem.origin.refusals, **refusals}))


@dataclass(frozen=True)
class Builder:
    """Calls a `build()` with some of its keywords set, and reads the result."""

    build: Callable[..., Any]
    source: Source

    @property
    def name(self) -> str:
        return getattr(self.build, "__name__", "build")

    @property
    def defaults(self) -> dict[str, Any]:
        """The keywords that can take a number."""
        return {
            name: keyword.default
            for name, keyword in inspect.signature(self.build).parameters.items()
            if keyword.kind in (keyword.POSITIONAL_OR_KEYWORD, keyword.KEYWORD_ONLY)
            and (
                isinstance(keyword.default, Real)
                or keyword.default is None
                or keyword.default is keyword.empty
            )
        }

    def given(self, values: Mapping[str, float]) -> Problem:
        """With those of these values that are its keywords."""
        return self({name: value for name, value in values.items() if name in self.defaults})

    def with_params(self, keywords: Mapping[str, float], names: Sequence[str]) -> Problem:
        """With a mutable Param in place of each of these keywords, so that the rules keep it as a symbol."""
        params = {name: Param(initialize=keywords[name], mutable=True, within=Reals) for name in names}
        for param in params.values():
            param.construct()

        def build(**arguments: Any) -> Any:
            model = for_user(self.build, **arguments | params)
            for name, param in params.items():
                if isinstance(model, Model) and param.parent_block() is None:
                    model.del_component(name)
                    model.add_component(name, param)
            return model

        return replace(self, build=functools.wraps(self.build)(build))(keywords)

    def __call__(self, keywords: Mapping[str, float]) -> Problem:
        source, defaults = self.source, self.defaults
        arguments = {name: _like(defaults[name], value) for name, value in keywords.items()}
        called = f"{source.where}: {self.name}()"
        for name, default in (defaults | arguments).items():
            if default is inspect.Parameter.empty:
                raise InputError(f"{called} needs {name}; give it a default, or set it")

        def call() -> Any:
            with _users_code(source.where):
                return for_user(self.build, **arguments)

        script = Script(
            source.cells or [Cell(source.where, source.text)], source.folder, source.ipopt, whole=True
        )
        with in_folder(source.folder, source.where):
            model = script.run(call)
        stated = script.default(source.needs_objective)
        if stated and (not isinstance(model, Model) or is_discretized(model)):
            problem = source.read_script(script, stated)
        elif model is None:
            raise InputError(f"{called} returned nothing; end it with `return m`")
        else:
            problem = source.read(model)
        numbers = {name: float(v) for name, v in (defaults | arguments).items() if isinstance(v, Real)}
        origin = replace(problem.origin, rebuild=self, keywords=frozenset(defaults), settings=dict(keywords))
        return replace(problem, values=numbers | dict(problem.values), origin=origin)


def _like(default: Any, value: float) -> float:
    """A whole number stays an int where the default is one, or is not given, so that it can be a count."""
    return int(value) if value == int(value) and not isinstance(default, float) else value
