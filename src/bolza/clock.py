"""The user's time limit, which is the only clock that can change a result. With none set, it is not read."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

GRACE = 3.0  # seconds past the limit in which what was found may still be checked

_end: ContextVar[float] = ContextVar("end", default=math.inf)


class OutOfTime(BaseException):
    """Never reaches the user. Like Ctrl-C it is no `Exception`, so that nothing takes it for a fault."""


@contextlib.contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    token = _end.set(math.inf if seconds is None else time.monotonic() + seconds)
    try:
        yield
    finally:
        _end.reset(token)


def time_left() -> float:
    end = _end.get()
    return end if end == math.inf else end - time.monotonic()


def check_time() -> None:
    """Between the steps of a search."""
    if time_left() <= 0:
        raise OutOfTime


def check_grace() -> None:
    """Between the steps of a check."""
    if time_left() <= -GRACE:
        raise OutOfTime
