"""What a script expects around it: an `ipopt` on the path, IPython, a screen, and the files beside it."""

from __future__ import annotations

import builtins
import contextlib
import dis
import functools
import inspect
import os
import shlex
import sys
import types
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bolza.host import Scope
from bolza.readers.pyomo.blame import NoModule, for_user, is_users
from bolza.readers.scripts.notebook import TIMERS, read_cells

# By "module:attribute". A replacement takes the usual function as its first argument.
Replacements = Mapping[str, Callable[..., Any]]

_PROGRAMS = ("ipopt", "pyomo")
_FOR_DISPLAY = {"IPython", "ipywidgets", "plotly", "scienceplots", "seaborn", "tikzplotlib"}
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


class _Progress(_Blank):
    """The same for tqdm, whose bars also hand on what they are given."""

    def __call__(self, iterable: Any = None, *_: Any, **__: Any) -> Any:
        return self if iterable is None else iterable

    trange = range


class Missing:
    """Stands for any other missing library, whose error waits until the library is used."""

    _error: ImportError
    _place: str

    def __init__(self, error: ImportError, place: str, names: Iterable[str] = ()) -> None:
        vars(self).update({name: Missing(error, place) for name in names}, _error=error, _place=place)

    def __repr__(self) -> str:
        return f"{self._place}: ModuleNotFoundError: {self._error}"

    def _fail(self, *_: Any, **__: Any) -> Any:
        raise NoModule(*self._error.args, name=self._error.name)

    __getattr__ = __setattr__ = __call__ = __getitem__ = __iter__ = __bool__ = __float__ = __index__ = _fail
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _fail
    __neg__ = __pow__ = __eq__ = __lt__ = __le__ = __gt__ = __ge__ = __format__ = _fail


def _stand_in(error: ModuleNotFoundError, name: str, names: Collection[str], frame: Any) -> Any:
    """For an import that would end the script. None where the script is ready for the error, or may be."""
    handlers = dis.Bytecode(frame.f_code).exception_entries  # type: ignore[attr-defined]
    if any(handler.start <= frame.f_lasti < handler.end for handler in handlers):
        return None
    if error.name in _FOR_DISPLAY:
        return _Blank()
    if error.name == "tqdm":
        return _Progress()
    in_a_cell = frame.f_back is not None and frame.f_back.f_code is for_user.__code__
    if in_a_cell and "*" not in names and (names or "." not in name):
        return Missing(error, f"{frame.f_code.co_filename}, line {frame.f_lineno}", names)
    return None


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

    def importing(
        usual: Any, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        if not (globals and is_users(globals.get("__name__"))):
            return usual(name, globals, locals, fromlist, level)
        try:
            module = for_user(usual, name, globals, locals, fromlist, level)
        except ModuleNotFoundError as error:
            frame = inspect.currentframe()
            while frame is not None and frame.f_globals is not globals:
                frame = frame.f_back
            if frame is None or (stand_in := _stand_in(error, name, fromlist or (), frame)) is None:
                raise
            return stand_in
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
        # A library that keeps a built-in function in a class counts on its not becoming a method.
        setattr(owner, name, functools.partial(either) if inspect.isbuiltin(usual) else either)
        try:
            yield
        finally:
            setattr(owner, name, usual) if own else delattr(owner, name)


def _which(usual: Any, cmd: Any, *arguments: Any, **options: Any) -> Any:
    return for_user(usual, cmd, *arguments, **options) or (cmd if Path(cmd).stem in _PROGRAMS else None)


def _nothing(*_: Any, **__: Any) -> None:
    pass


def opened(
    folder: Path | None, drop: bool, usual: Any, file: Any, mode: str = "r", *arguments: Any, **options: Any
) -> Any:
    """In place of `open`. A file to read is also sought in the folder; with `drop`, nothing is written."""
    if isinstance(file, str | Path) and not options.get("opener"):
        if not set(str(mode)).isdisjoint("wax+"):
            file = os.devnull if drop and "x" not in mode and "r" not in mode else file
        elif folder and not os.path.exists(file) and os.path.exists(folder / file):
            file = folder / file
    return for_user(usual, file, mode, *arguments, **options)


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
