"""A time by which work must end."""

from __future__ import annotations

import math
import time


class OutOfTime(Exception):
    """The deadline has passed. Solvers raise it between steps; it never reaches the user."""


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)

    @property
    def remaining(self) -> float:
        return self._end - time.monotonic()

    def within(self, seconds: float) -> Deadline:
        """The earlier of this deadline and one that many seconds from now."""
        return Deadline(min(seconds, self.remaining))

    def at_least(self, seconds: float) -> Deadline:
        """The later of this deadline and one that many seconds from now."""
        return Deadline(max(seconds, self.remaining))

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime
