"""The arguments and options that commands share. `Options` itself checks the values of the solver's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from bolza.errors import InputError
from bolza.reporting.printing import formats_of
from bolza.reporting.storage.files import check_writable
from bolza.solving.options import Options


def _writable(directory: Path | None) -> Path | None:
    """Refuse a bad --out before the work, not after it."""
    return None if directory is None else check_writable(directory)


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A name from `bolza list`, or a .toml, .py or .ipynb file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial state. Repeatable."),
]
FitOption = Annotated[
    Path | None,
    typer.Option("--fit", metavar="DIR", help="Take values from a saved fit. --set overrules it."),
]
AsControlOption = Annotated[
    list[str] | None,
    typer.Option(
        "--as-control",
        metavar="NAME",
        help="Name a control of a Pyomo model whose roles are ambiguous. Repeatable.",
    ),
]
ProblemOption = Annotated[
    str | None,
    typer.Option("--problem", metavar="N|NAME", help="Choose among the problems of a script or notebook."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", callback=_writable, help="Write tables and figures to this folder."),
]
FormatOption = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="pdf,svg", help="With --out, also write each figure for print."),
]
WidthOption = Annotated[
    str | None,
    typer.Option(
        "--width", metavar="single|double|LENGTH", help="The width of those figures, such as 120mm."
    ),
]
DrawOption = Annotated[
    list[str] | None,
    typer.Option("--draw", metavar="NAME[,NAME]", help="What one of their panels shows. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
ControlOption = Annotated[
    list[str] | None,
    typer.Option(
        "--control",
        metavar="NAME=EXPRESSION",
        help="In place of 0: a number, or an expression in t, states and parameters. Repeatable.",
    ),
]
EndOption = Annotated[float | None, typer.Option(metavar="T", help="Simulate to this time, not the model's.")]

MethodOption = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="both|direct|indirect|sweep",
        help="Compare both routes, or run one alone. sweep is the forward-backward sweep.",
    ),
]
TolOption = Annotated[float, typer.Option("--tol", metavar="TOL", help="The relative accuracy to reach.")]
ElementsOption = Annotated[
    int | None, typer.Option("--elements", metavar="N", help="Use a fixed, even mesh, and do not refine it.")
]
DegreeOption = Annotated[
    int | None, typer.Option("--degree", metavar="N", help="Collocation points in each element.")
]
SchemeOption = Annotated[
    str, typer.Option("--scheme", metavar="radau|legendre", help="The family of collocation points.")
]
SolverOption = Annotated[
    str,
    typer.Option(
        "--solver",
        metavar="auto|cyipopt|casadi",
        help="How IPOPT is called. auto takes cyipopt where it is installed.",
    ),
]
StartsOption = Annotated[
    int, typer.Option("--starts", metavar="N", help="Try this many guesses, to find other local optima.")
]
SeedOption = Annotated[int, typer.Option("--seed", metavar="N", help="The seed of those guesses.")]
TimeLimitOption = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="End each solve after this long.")
]
EffortOption = Annotated[
    float | None, typer.Option("--effort", metavar="FACTOR", help="Multiply every budget of work by this.")
]
LiftHoldsOption = Annotated[
    bool, typer.Option("--lift-holds", help="Let every held control vary continuously.")
]
InfiniteHorizonOption = Annotated[
    bool, typer.Option("--infinite-horizon", help="Let the model run for ever, whatever its final time.")
]


def printing_from(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `save` among a command's own. Bad ones are refused before the work."""
    found = {"formats": arguments["format"] or (), "width": arguments["width"]}
    found |= {"quantities": arguments["draw"] or None} if "draw" in arguments else {}
    if formats_of(found["formats"], found["width"], found.get("quantities")) and arguments["out"] is None:
        raise InputError("--format, --width and --draw are for the figures that --out writes; give --out DIR")
    return found


def options_from(arguments: Mapping[str, Any]) -> Options:
    """The options among a command's arguments, which bear the same names."""
    return Options(
        **{field.name: arguments[field.name] for field in fields(Options) if field.name in arguments}
    )
