"""From whatever names a model to a Problem. Importing this module loads no numerical library."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.util
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bolza.errors import InputError
from bolza.problem.text import nearest, read_text

if TYPE_CHECKING:
    from bolza.problem.problem import Problem
    from bolza.readers.pyomo.answers import Ipopt

_CATALOGUE = "bolza.models"
_SCRIPTS = (".py", ".ipynb")


def _catalogue_files() -> dict[str, Path]:
    package = importlib.util.find_spec(_CATALOGUE)
    folders = package.submodule_search_locations if package else None
    files = (file for folder in folders or () for file in Path(folder).glob("[!_]*.py"))
    return dict(sorted((file.stem.replace("_", "-"), file) for file in files))


def catalogue() -> dict[str, str]:
    """The names of the models that come with bolza, each with the first line of its description."""
    return {
        name: (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]
        for name, file in _catalogue_files().items()
    }


def load_problem(
    source: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Any = None,
    problem: int | str | None = None,
    ipopt: Ipopt | None = None,
    needs_objective: bool = True,
    observed: Collection[str] = (),
) -> Problem:
    """Read a catalogue name, a path to a .py, .ipynb or .toml file, a Pyomo model or a Problem.

    `set` and `observed` are for `Problem.with_values`. `controls` lists variables, by name or as Pyomo
    components, that are to be controls where an algebraic equation leaves a choice. `problem` is the number
    or name of one of a script's problems, and `ipopt` makes the solves that come before it. A verb that
    needs no objective gets a script's first model by default, and not its first control problem.
    """
    from bolza.problem.problem import Problem, finite, is_infinite

    if not isinstance(set, Mapping | None):
        raise InputError(f"set must map names to numbers, as in set={{'M': 0.3}}, not be {set!r}")
    names, source = _control_names(controls), getattr(source, "_read", source)  # what a bolza.Model holds
    built = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() != ".toml"
    given = {n: v if is_infinite(v) and not built else finite(n, v) for n, v in (set or {}).items()}
    if isinstance(problem, bool) or not (isinstance(problem, str | None) or hasattr(problem, "__index__")):
        raise InputError(f"problem must be a number or a name, not {problem!r}")
    wanted = None if problem is None else str(problem).strip()
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _SCRIPTS:
        from bolza.readers.python_file import read_python

        path = Path(source).expanduser()
        return read_python(path, given, names, wanted, ipopt, needs_objective).with_values(
            given, observed=observed
        )
    if wanted not in (None, "1"):
        raise InputError(
            f"there is no problem {wanted} to choose: only a .py or .ipynb file can hold several"
        )
    if isinstance(source, Problem):
        if names and names != source.origin.controls:
            raise InputError(f"the controls of {source.name} were settled when it was loaded; load it again")
        found = source
    elif isinstance(source, str | os.PathLike):
        found = _read_named(os.fspath(source), given, names)
    else:
        found = _read_object(source, names)
    return found.with_values(given, observed=observed)


def _control_names(controls: Any) -> tuple[str, ...]:
    if controls is None:
        return ()
    single = (
        isinstance(controls, str)
        or hasattr(controls, "parent_component")
        or not isinstance(controls, Iterable)
    )
    names = []
    for control in [controls] if single else controls:
        if not (isinstance(control, str) or hasattr(control, "parent_component")):
            raise InputError(f"controls must be names or Pyomo variables, not {control!r}")
        names.append(control if isinstance(control, str) else control.parent_component().name)
    return tuple(names)


def _read_object(model: Any, controls: tuple[str, ...]) -> Problem:
    from bolza.readers.python_file import Source

    if not hasattr(model, "component_objects"):
        raise InputError(
            f"a model is a catalogue name, a .py or .toml file or a Pyomo model, not a {type(model).__name__}"
        )
    name = "model" if model.name == "unknown" else model.local_name
    return Source(name, name, "", None, controls).read(model)


def _read_named(name: str, given: Mapping[str, float], controls: tuple[str, ...]) -> Problem:
    path, files = Path(name).expanduser(), _catalogue_files()
    if path.suffix.lower() == ".toml":
        return _read_toml(path, controls, {})
    from bolza.readers.python_file import Source, read_module

    if (listed := name.replace("_", "-")) in files:
        module = importlib.import_module(f"{_CATALOGUE}.{files[listed].stem}")
        return read_module(module, Source(listed, listed, read_text(files[listed]), None, controls), given)
    if os.path.isfile(path):
        raise InputError(f"{name} is not a model file: its name must end in .py, .ipynb or .toml")
    close = next(
        (name + end for end in (".toml", *_SCRIPTS) if os.path.isfile(name + end)), nearest(name, files)
    )
    advice = f"did you mean {close!r}?" if close else "`bolza list` shows the catalogue"
    raise InputError(f"{name!r} is neither a model of the catalogue nor a .py or .toml file; {advice}")


def _read_toml(path: Path, controls: tuple[str, ...], overrides: Mapping[str, float]) -> Problem:
    """`overrides` are for parameters that the file computes from others; the rest need no new reading."""
    from bolza.problem.problem import Origin
    from bolza.readers.algebra import with_algebraic_variables
    from bolza.readers.toml.reader import read_toml

    problem = read_toml(path, overrides)
    origin = Origin(
        controls=controls,
        text=read_text(path),
        rebuild=functools.partial(_read_toml, path.absolute(), controls),
        keywords=frozenset(overrides),
        open_ended=True,
    )
    return replace(problem, reading=with_algebraic_variables(problem.equations, controls), origin=origin)
