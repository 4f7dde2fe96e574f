"""From the text of arguments to numbers, points and a problem."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bolza.cli.terminal import note
from bolza.errors import InputError
from bolza.problem.text import INFINITY

if TYPE_CHECKING:
    from bolza.problem.problem import Problem


# A comma before the next NAME=, and not one inside x[1,2] or one meant as a decimal point.
_SEPARATOR = re.compile(r",(?![^\[]*\])(?=\s*[^\d\s,][^=]*=)")


def parse_number(text: str, where: str) -> float:
    """A finite number, such as 0.3, −2, 1e-9, 1/7 or pi."""
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        from bolza.readers.expressions import parse_expression

        try:
            number = float(parse_expression(text, {}, where))
        except (InputError, TypeError):
            hint = " (write a decimal point, and no commas)" if "," in text else ""
            raise InputError(f"{where}: {text!r} is not a number{hint}") from None
    if not math.isfinite(number):
        raise InputError(f"{where}: {text!r} is not a finite number")
    return number


def split_assignment(text: str, option: str, form: str = "NAME=VALUE") -> tuple[str, str]:
    """The two sides of NAME=VALUE."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise InputError(f"{option} takes {form}, not {text!r}")
    return name, value


def parse_assignments(texts: Iterable[str] | None, option: str = "--set") -> dict[str, float]:
    """NAME=NUMBER options as a mapping. A later value replaces an earlier one."""
    pairs = (split_assignment(text, option) for text in texts or ())
    return {
        name: math.inf
        if option == "--set" and value.lower() in INFINITY
        else parse_number(value, f"{option} {name}")
        for name, value in pairs
    }


def parse_point(texts: Iterable[str], option: str) -> dict[str, float]:
    """Such as `--at x=2,y=0`."""
    return parse_assignments([part for text in texts for part in _SEPARATOR.split(text.rstrip(", "))], option)


def load_model(
    model: str,
    set: list[str] | Mapping[str, float] | None = None,
    as_control: list[str] | None = None,
    which: str | None = None,
    solver: str = "auto",
    *,
    fit: Path | None = None,
    observed: Collection[str] = (),
    needs_objective: bool = True,
    infinite_horizon: bool = False,
) -> Problem:
    """The problem that MODEL and the shared flags describe. Tells the user what had to be assumed."""
    values = set if isinstance(set, Mapping) else parse_assignments(set)
    from bolza.readers.pyomo.internals import import_lightly

    import_lightly()
    from bolza.api.reading import read_problem

    problem = read_problem(
        model,
        set=values,
        controls=as_control or None,
        problem=which,
        solver=solver,
        fit=fit,
        observed=observed,
        needs_objective=needs_objective,
        infinite_horizon=infinite_horizon,
    )
    for assumption in problem.notes:
        note(f"note: {assumption}")
    return problem
