"""What a script expects around it: an `ipopt` on the path, IPython, a screen, and the files beside it."""

from __future__ import annotations

import builtins
import contextlib
import os
import shlex
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bolza.host import Scope
from bolza.readers.pyomo.blame import for_user, is_users
from bolza.readers.scripts.notebook import TIMERS, read_cells

# By "module:attribute". A replacement takes the usual function as its first argument.
Replacements = Mapping[str, Callable[..., Any]]

_PROGRAMS = ("ipopt", "pyomo")
_FOR_DISPLAY = {"IPython", "ipywidgets", "plotly", "scienceplots", "seaborn", "tikzplotlib"}
_FOR_IPOPT = "idaes"  # importing it puts its `ipopt` on the path, and many scripts want no more of it
_ON_SCREEN = ("show", "ion", "pause", "ginput", "waitforbuttonpress")


class _Blank:
    """Stands for a missing library that only displays things, and for whatever comes of it."""

    __all__ = ()

    def __getattr__(self, name: str) -> _Blank:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> _Blank:
        return self


class Shell(_Blank):
    """What `get_ipython()` gives a notebook that was exported as a script. It runs Python, and no more."""

    def __init__(self, namespace: dict[str, Any], folder: Path | None) -> None:
        self._namespace, self._folder = namespace, folder or Path()

    def run_cell_magic(self, name: str, line: str, cell: str) -> None:
        if name in TIMERS:
            for_user(exec, cell, self._namespace)

    def run_line_magic(self, name: str, line: str) -> None:
        if name == "time":
            for_user(exec, line, self._namespace)
        elif name == "run":
            file = next((word for word in for_user(shlex.split, line) if word[0] != "-"), "")
            for cell in read_cells(self._folder / (file if Path(file).suffix else f"{file}.py")):
                for_user(exec, for_user(compile, cell.code, cell.where, "exec"), self._namespace)


@contextlib.contextmanager
def replaced(replacements: Replacements) -> Iterator[None]:
    """Replace functions of libraries, in this thread alone, as soon as each library has been imported."""
    waiting = {**_USUAL, **replacements}

    def install() -> None:
        for name in list(waiting):
            module, _, path = name.partition(":")
            *owners, attribute = path.split(".")
            owner: Any = sys.modules.get(module)
            for part in owners:
                owner = getattr(owner, part, None)
            if hasattr(owner, attribute):
                stack.enter_context(_patched(owner, attribute, waiting.pop(name)))

    def importing(usual: Any, name: str, scope: Any = None, *rest: Any, **named: Any) -> Any:
        if not (scope and is_users(scope.get("__name__"))):
            return usual(name, scope, *rest, **named)
        try:
            module = for_user(usual, name, scope, *rest, **named)
        except ModuleNotFoundError as error:
            if error.name in _FOR_DISPLAY:
                return _Blank()
            if name == error.name == _FOR_IPOPT:
                return types.ModuleType(name)
            raise
        install()
        return module

    figures = _figures()
    with contextlib.ExitStack() as stack:
        stack.enter_context(_patched(builtins, "__import__", importing))
        install()
        try:
            yield
        finally:
            for number in _figures() - figures:
                sys.modules["matplotlib.pyplot"].close(number)


def _figures() -> set[int]:
    return set(getattr(sys.modules.get("matplotlib.pyplot"), "get_fignums", list)())


@contextlib.contextmanager
def _patched(owner: Any, name: str, replacement: Callable[..., Any]) -> Iterator[None]:
    usual, own = getattr(owner, name), name in vars(owner)

    def either(*arguments: Any, **options: Any) -> Any:
        return replacement(usual, *arguments, **options) if ours else usual(*arguments, **options)

    with Scope() as ours:
        setattr(owner, name, either)
        try:
            yield
        finally:
            setattr(owner, name, usual) if own else delattr(owner, name)


def _which(usual: Any, cmd: Any, *arguments: Any, **options: Any) -> Any:
    return for_user(usual, cmd, *arguments, **options) or (cmd if Path(cmd).stem in _PROGRAMS else None)


def _nothing(*_: Any, **__: Any) -> None:
    pass


def opening_nothing_to_write(usual: Any, file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    """In place of `open`: what is written to a named file is dropped."""
    dropped = not isinstance(file, int) and not set(str(mode)).isdisjoint("wa") and "opener" not in options
    return for_user(usual, os.devnull if dropped else file, mode, *arguments, **options)


_USUAL: Replacements = {
    "shutil:which": _which,
    "matplotlib:use": _nothing,
    "matplotlib.figure:Figure.show": _nothing,
    **{f"{module}:{name}": _nothing for module in ("matplotlib.pyplot", "pylab") for name in _ON_SCREEN},
}


@contextlib.contextmanager
def in_folder(folder: Path | None, where: str) -> Iterator[None]:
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
