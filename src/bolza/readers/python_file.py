"""Models written in Python: a module with a `model`, or a `build()` that returns one."""

from __future__ import annotations

import contextlib
import inspect
import re
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from pyomo.core import Model

from bolza.errors import BolzaError, InputError
from bolza.host import quiet
from bolza.problem.problem import Problem
from bolza.problem.text import read_text
from bolza.readers.pyomo.blame import describe, for_user, is_models_fault
from bolza.readers.pyomo.layout import is_discretized
from bolza.readers.pyomo.reader import read_model
from bolza.readers.pyomo.script import Script
from bolza.readers.pyomo.script_mesh import ScriptMesh

_SOLVES_ITSELF = "; put what discretises, solves or plots under if __name__ == '__main__'"
_DISCRETISES = re.compile(r"dae\.(collocation|finite_difference)")
_NOTEBOOK = "; this line is for a notebook, so remove it"
_ON_NUMBERS_ONLY = "; functions of math and NumPy take only numbers, so write pyo.exp, pyo.sqrt and the like"
_ADVICE = {  # by a phrase of the error
    "'get_ipython'": _NOTEBOOK,
    "loop of ufunc": _ON_NUMBERS_ONLY,
    "to float is disabled": _ON_NUMBERS_ONLY,
    ") to bool": "; if, min and max cannot take a variable, so use bounds, a Constraint or a smooth form",
    "solver": _SOLVES_ITSELF,
    "systemexit": _SOLVES_ITSELF,
}


@contextlib.contextmanager
def _users_code(where: str) -> Iterator[None]:
    """Send prints to standard error, and report what goes wrong by file and line."""
    try:
        with quiet(sys.stderr):
            yield
    except SyntaxError as error:
        hint = _NOTEBOOK if (error.text or "").lstrip().startswith(("%", "!")) else ""
        raise InputError(f"{error.filename or where}, line {error.lineno}: {error.msg}{hint}") from error
    except (Exception, SystemExit) as error:
        if isinstance(error, BolzaError) or not is_models_fault(error):
            raise
        text = describe(error)
        hint = next((advice for phrase, advice in _ADVICE.items() if phrase in text.lower()), "")
        raise InputError(f"{text if ', line ' in text else f'{where}: {text}'}{hint}") from error


@contextlib.contextmanager
def _as_a_script(folder: Path | None, where: str) -> Iterator[None]:
    """Let the code import the files beside it, and forget them after, since the next model has its own."""
    if folder is None:
        yield
        return
    before, usual = set(sys.modules), (sys.argv, sys.dont_write_bytecode, sys.stdout, sys.stderr)
    sys.path.insert(0, str(folder))
    sys.argv, sys.dont_write_bytecode = [where], True
    try:
        yield
    finally:
        sys.argv, sys.dont_write_bytecode, sys.stdout, sys.stderr = usual
        new = sys.modules.keys() - before
        beside = {name for name in new if "." not in name and _lies_in(sys.modules[name], folder)}
        for name in new:
            if name.partition(".")[0] in beside:
                del sys.modules[name]
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        sys.path_importer_cache.pop(str(folder), None)


def _lies_in(module: types.ModuleType, folder: Path) -> bool:
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or "."]
    return any(Path(place).parent == folder for place in places)


def read_python(path: Path, given: Mapping[str, Any], controls: tuple[str, ...]) -> Problem:
    """Run a model file. Of `given`, only the keywords of its `build()` are applied."""
    source = Source(path.stem, str(path), read_text(path), path.resolve().parent, controls)
    module, script = _execute(source, f"bolza_model_{path.stem}")
    if callable(getattr(module, "build", None)):
        problem = read_module(module, source, given)
        if script.seen and _named_model(module) is None:
            return _noted(
                problem, "the model is what build() returns, and not the one that the script discretises"
            )
        return problem
    build = _builder(module)
    if not (script.seen or _models(module)) and "__main__" in source.text:
        # The main block shows which arguments and additions make the model that the script solves.
        if build is None:
            module, script = _execute(source, "__main__")
        elif _DISCRETISES.search(source.text):
            try:
                script = _execute(source, "__main__")[1]
            except InputError:
                with contextlib.suppress(InputError):
                    return read_module(module, source, given)
                raise
    if not script.seen or _named_model(module) is not None:
        return read_module(module, source, given)
    problem = source.read_script(script)
    return problem if build is None else _with_keywords(problem, Builder(build, source))


def _execute(source: Source, name: str) -> tuple[types.ModuleType, Script]:
    modules: list[types.ModuleType] = []

    def execute() -> None:
        module = types.ModuleType(name)
        module.__file__ = str(Path(source.where).resolve())
        modules.append(module)
        sys.modules.setdefault(name, module)  # dataclasses look their module up while it runs
        try:
            with _as_a_script(source.folder, source.where), _users_code(source.where):
                for_user(
                    exec,
                    for_user(compile, source.text, source.where, "exec", dont_inherit=True),
                    vars(module),
                )
        finally:
            if sys.modules[name] is module:
                del sys.modules[name]

    script = Script(execute)
    _run(script)
    return modules[0], script


def _run(script: Script) -> Any:
    try:
        return script.run()
    except InputError as error:
        # A script that fails for want of a solver has stated its model by then.
        if not (script.solved or (script.seen and str(error).endswith(_SOLVES_ITSELF))):
            raise
    return None


def _noted(problem: Problem, note: str) -> Problem:
    return replace(problem, notes=(note, *problem.notes))


@dataclass(frozen=True)
class Source:
    name: str
    where: str
    text: str
    folder: Path | None
    controls: tuple[str, ...]

    def read(self, model: Any, mesh: ScriptMesh | None = None) -> Problem:
        if not isinstance(model, Model):
            raise InputError(f"{self.where}: expected a Pyomo ConcreteModel, not {type(model).__name__}")
        model, notes = (model, ()) if model.is_constructed() else self.instance(model)
        problem = read_model(model, self.name, self.controls, mesh)
        return replace(
            problem, notes=(*notes, *problem.notes), origin=replace(problem.origin, text=self.text)
        )

    def read_script(self, script: Script) -> Problem:
        model, note = script.stated(self.where)
        return _noted(self.read(model, script.seen[-1].mesh), note)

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


def _stated_model(module: types.ModuleType, where: str) -> Any:
    """`model` or, failing that, the only model. An instance takes the place of its AbstractModel."""
    named, models = getattr(module, "model", None), _models(module)
    built = [model for model in models if model.is_constructed()]
    if isinstance(named, Model) and (named.is_constructed() or not built):
        return named
    if len(built or models) == 1:
        return (built or models)[0]
    names = [name for name, thing in vars(module).items() if any(thing is model for model in built or models)]
    if names:
        raise InputError(
            f"{where} holds several models ({', '.join(names)}); add a line: model = {names[-1]}"
        )
    raise InputError(f"{where} needs a Pyomo model named `model`, or a build() that returns one")


def _builder(module: types.ModuleType) -> Any:
    """`build` or, in a file that keeps no model, a function that is named or seen to make one."""
    names = ["build"]
    if not _models(module):
        makers = [
            name
            for name, function in vars(module).items()
            if inspect.isfunction(function) and "ConcreteModel" in function.__code__.co_names
        ]
        names += ["build_model", "create_model", *(makers if len(makers) == 1 else ())]
    return next((function for name in names if callable(function := getattr(module, name, None))), None)


def read_module(module: types.ModuleType, source: Source, given: Mapping[str, Any]) -> Problem:
    build, model = _builder(module), getattr(module, "model", None)
    if build is None:
        return source.read(_stated_model(module, source.where))
    builder = Builder(build, source)
    keywords = {name: value for name, value in given.items() if name in builder.defaults}
    if not isinstance(model, Model) or is_discretized(model):
        problem = builder(keywords)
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
        same = (default.reading, default.unreadable) == (problem.reading, problem.unreadable)
        if (
            same
            and (problem.reading is not None or builder.name == "build")
            and problem.values.items() <= default.values.items()
        ):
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

    def __call__(self, keywords: Mapping[str, float]) -> Problem:
        source, defaults = self.source, self.defaults
        arguments = {name: _like(defaults[name], value) for name, value in keywords.items()}
        called = f"{source.where}: {self.name}()"
        for name, default in (defaults | arguments).items():
            if default is inspect.Parameter.empty:
                raise InputError(f"{called} needs {name}; give it a default, or set it")

        def call() -> Any:
            with _as_a_script(source.folder, source.where), _users_code(source.where):
                return for_user(self.build, **arguments)

        script = Script(call)
        model = _run(script)
        if script.seen and (not isinstance(model, Model) or is_discretized(model)):
            problem = source.read_script(script)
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
