"""Whose fault an exception is: the model's, which is bad input, or bolza's, which is never reported as that.

bolza reaches a user's code in two ways only: through Pyomo, which runs the rules, and through `for_user`.
So what follows bolza's last frame in a traceback decides.
"""

from __future__ import annotations

import contextlib
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from typing import Any

from bolza import host
from bolza.errors import BolzaError, InputError

_LIBRARIES = {"pyomo", "numpy", "scipy", "pandas", "sympy", "mpmath", "casadi", "matplotlib"}


class NoEntry(KeyError):
    """A rule asked for an entry that does not exist."""


class NoModule(ModuleNotFoundError):
    """A script used a library that it could not import."""


def for_user(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a user's function, or a library's with what the user gave. What it raises is the user's fault."""
    return function(*arguments, **keywords)


def _owner(module: str | None) -> str:
    """A library's name, "bolza" or "user". The catalogue counts as a user's code."""
    package, _, rest = (module or "").partition(".")
    if package == "bolza" and rest.partition(".")[0] != "models":
        return package
    return package if package in _LIBRARIES or package in sys.stdlib_module_names else "user"


def is_users(module: str | None) -> bool:
    """Whether code from this module may refer to a model."""
    return _owner(module) == "user"


def _frames(error: BaseException) -> list[tuple[str, types.FrameType, int]]:
    """Each frame of the traceback, outermost first, with its owner and its line."""
    steps = traceback.walk_tb(error.__traceback__)
    named = ((frame.f_globals.get("__name__"), frame, line) for frame, line in steps)
    return [(_owner(module), frame, line) for module, frame, line in named if module != host.__name__]


def passed_users_code(error: BaseException) -> bool:
    return any(owner == "user" for owner, _, _ in _frames(error))


def is_models_fault(error: BaseException) -> bool:
    """Whether the user's code raised it, or Pyomo did on refusing what a rule gave."""
    beyond: list[str] = []
    for owner, frame, _ in reversed(_frames(error)):
        if frame.f_code is for_user.__code__ or isinstance(error, NoEntry | NoModule):
            return True
        if owner == "bolza":
            break
        beyond.append(owner)
    return beyond[-1:] == ["pyomo"] and ("user" in beyond or isinstance(error, ValueError | LookupError))


def describe(error: BaseException) -> str:
    """An error in one line, with the last line of the user's code that it passed through."""
    places = [
        f"{f.f_code.co_filename}, line {line}: " for owner, f, line in _frames(error) if owner == "user"
    ]
    text = " ".join(str(error).split("\n\n")[0].split()).partition(". This error is")[0]
    kind = type(error).__mro__[isinstance(error, NoEntry | NoModule)]
    return f"{''.join(places[-1:])}{kind.__name__}: {text}"


@contextlib.contextmanager
def rule_may_fail() -> Iterator[None]:
    """Skip the rest of the block if the model is at fault."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, InputError) or is_models_fault(error)):
            raise


@contextlib.contextmanager
def between_points(what: str) -> Iterator[None]:
    """Report a rule that works at the points of the ContinuousSet but fails at a new one."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BolzaError | MemoryError) or not is_models_fault(error):
            raise
        raise InputError(
            f"{what} has a rule that fails between the points of the ContinuousSet ({describe(error)}); "
            "every rule must accept any time of the horizon, so look data up with "
            "np.interp(t, times, values), and use a DerivativeVar in place of a difference between points"
        ) from error
