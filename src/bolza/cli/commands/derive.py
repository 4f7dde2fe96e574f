"""`bolza derive`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model
from bolza.cli.terminal import note, progress, show, show_json


def command(
    model: flags.ModelArgument,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX document.")] = False,
    solution: Annotated[
        Path | None,
        typer.Option(
            "--solution", metavar="DIR", help="Derive the shared singular arcs of this saved result."
        ),
    ] = None,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    infinite_horizon: flags.InfiniteHorizonOption = False,
    out: flags.OutOption = None,
    json: flags.JsonOption = False,
) -> None:
    """Write out Pontryagin's conditions: Hamiltonian, adjoints, transversality and control law."""
    problem = load_model(model, set, as_control, which, fit=fit, infinite_horizon=infinite_horizon)
    from bolza.api.derive import derive

    with progress("deriving"):
        derivation = derive(problem, solution=solution)
    if out is not None:
        note(f"wrote derivation.txt, .tex and .json to {derivation.save(out)}")
    if json:
        show_json(derivation.to_dict() | ({"latex": derivation.to_latex()} if latex else {}))
    else:
        show(derivation.to_latex() if latex else str(derivation))
