"""The option that multiplies every budget of work."""

from __future__ import annotations

from numbers import Real

from bolza.errors import InputError

MAX_EFFORT = 1e6


def check_effort(effort: float | None) -> None:
    number = isinstance(effort, Real) and not isinstance(effort, bool)
    if effort is not None and not (number and 0 < effort <= MAX_EFFORT):
        raise InputError(f"effort must be a number above 0 and at most {MAX_EFFORT:g}, not {effort!r}")


def how_to_raise(effort: float) -> str:
    return f"--effort {max(4 * effort, 1):.3g} allows more"
