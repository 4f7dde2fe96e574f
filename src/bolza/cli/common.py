"""The arguments and options that commands share.

def command(model: ModelArgument, set: SetOption = None, as_control: AsControlOption = None,
            out: OutOption = None, json: JsonOption = False) -> None:
    problem = load_model(model, set, as_control)
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bolza.cli.terminal import note
from bolza.errors import InputError
from bolza.reporting.storage.files import check_writable

if TYPE_CHECKING:
    from bolza.problem.problem import Problem


def _writable(directory: Path | None) -> Path | None:
    """Refuse a bad --out before the work, not after it."""
    return None if directory is None else check_writable(directory)


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `bolza list`, a .toml file or a .py file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial state. Repeatable."),
]
AsControlOption = Annotated[
    list[str] | None,
    typer.Option(
        "--as-control",
        metavar="NAME",
        help="Name a control of a Pyomo model whose roles are ambiguous. Repeatable.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", callback=_writable, help="Write tables and figures to this folder."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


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
    return {name: parse_number(value, f"{option} {name}") for name, value in pairs}


def load_model(model: str, set: list[str] | None = None, as_control: list[str] | None = None) -> Problem:
    """The problem that MODEL, --set and --as-control describe. Tells the user what had to be assumed."""
    values = parse_assignments(set)
    from bolza.readers.pyomo.internals import import_lightly

    import_lightly()
    from bolza.readers.load import load_problem

    problem = load_problem(model, set=values, controls=as_control or None)
    for assumption in problem.notes:
        note(f"note: {assumption}")
    return problem
