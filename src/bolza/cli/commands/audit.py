"""`bolza audit`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model
from bolza.cli.terminal import note, progress, show, show_json


def command(
    model: flags.ModelArgument,
    claims: Annotated[Path, typer.Argument(metavar="CLAIMS.toml", help="The derivation to check.")],
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    out: flags.OutOption = None,
    json: flags.JsonOption = False,
) -> int:
    """Check a hand derivation, and show the wrong term of each claim that fails."""
    problem = load_model(model, set, as_control, which, fit=fit)
    from bolza.api.audit import audit

    with progress("auditing"):
        result = audit(problem, claims)
    if out is not None:
        note(f"wrote audit.txt and .json to {result.save(out)}")
    if json:
        show_json(result.to_dict())
    else:
        show(str(result))
    return 0 if result.ok else 1
