"""The flags that become `Options`, for every command that solves. `Options` itself checks their values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any

import typer

from bolza.solving.options import Options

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


def options_from(arguments: Mapping[str, Any]) -> Options:
    """The options among a command's arguments, which bear the same names."""
    return Options(
        **{field.name: arguments[field.name] for field in fields(Options) if field.name in arguments}
    )
