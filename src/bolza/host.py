"""Sharing a process with the program that calls bolza, and with that program's other threads.

IPOPT, LSODA, Pyomo and matplotlib keep state for the whole process, so threads take turns in them. What
bolza silences is silenced for its own thread alone, by a filter that is added and removed. To save a global
and put it back, as `redirect_stdout` and `catch_warnings` do, would undo what another thread did meanwhile.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import inspect
import io
import logging
import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TextIO, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_turn = threading.RLock()


def _renew_turn() -> None:
    """The thread whose turn it was does not exist in a forked child."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_turn)


def turn() -> contextlib.AbstractContextManager[Any]:
    """Wait until no other thread is at work in bolza, and keep the others waiting."""
    return _turn


def in_turn(function: Callable[P, T]) -> Callable[P, T]:
    """For every public function."""

    @functools.wraps(function)
    def waiting(*arguments: P.args, **keywords: P.kwargs) -> T:
        with turn():
            return function(*arguments, **keywords)

    return waiting


def methods_in_turn(kind: type[T]) -> type[T]:
    """For every public class: its methods draw, derive and import, though its fields are plain data."""
    for name, method in list(vars(kind).items()):
        if inspect.isfunction(method) and (name[0] != "_" or name in ("__reduce__", "_repr_html_")):
            setattr(kind, name, in_turn(method))
    return kind


class Scope:
    """True in the thread that entered it, until it is left. A filter that outlives it does nothing."""

    def __init__(self) -> None:
        self._thread: int | None = None

    def __enter__(self) -> Scope:
        self._thread = threading.get_ident()
        return self

    def __exit__(self, *_: object) -> None:
        self._thread = None

    def __bool__(self) -> bool:
        return self._thread == threading.get_ident()


class _Messages:
    """Takes the place of the pattern in a filter of warnings."""

    def __init__(self, scope: Scope, phrase: str) -> None:
        self._scope, self._phrase = scope, phrase

    def match(self, message: str) -> bool:
        return bool(self._scope) and self._phrase in message


@contextlib.contextmanager
def without_warnings(phrase: str = "") -> Iterator[None]:
    """Ignore this thread's warnings, or those of them that hold a phrase."""
    filters: Any = warnings.filters
    with Scope() as scope:
        ignore = ("ignore", _Messages(scope, phrase), Warning, None, 0)
        filters.insert(0, ignore)
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):  # the filters were reset
                filters.remove(ignore)


class _Output:
    """Stands in for a stream, except in a thread whose prints are diverted."""

    def __init__(self, usual: TextIO | None) -> None:
        self._usual = usual

    def __getattr__(self, name: str) -> Any:
        streams = (_diverted.get(), self._usual, io.StringIO())
        return getattr(next(stream for stream in streams if stream is not None), name)


_diverted: ContextVar[TextIO | None] = ContextVar("diverted", default=None)
# Kept alive, since print() holds no reference to its stream, and another thread may be in the middle of one.
_outputs: deque[tuple[TextIO, _Output]] = deque(maxlen=16)


@contextlib.contextmanager
def _printing_to(stream: TextIO) -> Iterator[None]:
    usual = sys.stdout
    ours = usual if isinstance(usual, _Output) else next((o for s, o in _outputs if s is usual), None)
    if ours is None:
        _outputs.append((usual, ours := _Output(usual)))
    token, sys.stdout = _diverted.set(stream), ours
    try:
        yield
    finally:
        _diverted.reset(token)
        if sys.stdout is ours:
            sys.stdout = usual


@contextlib.contextmanager
def quiet(prints: TextIO | None = None) -> Iterator[None]:
    """Keep this thread's prints off standard output, and drop what it makes Pyomo log."""

    def wanted(record: logging.LogRecord) -> bool:
        return not (scope and record.name.partition(".")[0] == "pyomo")

    handlers = [*logging.getLogger("pyomo").handlers, *logging.getLogger().handlers]
    with Scope() as scope, _printing_to(prints or io.StringIO()):
        for handler in handlers:
            handler.addFilter(wanted)
        try:
            yield
        finally:
            for handler in handlers:
                handler.removeFilter(wanted)


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Collect no garbage while many small objects are made. Pyomo's PauseGC raises if two threads use it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
