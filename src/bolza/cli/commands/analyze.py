"""`bolza analyze`."""

from typing import Annotated

import typer

from bolza.cli.common import (
    AsControlOption,
    JsonOption,
    ModelArgument,
    OutOption,
    SetOption,
    load_model,
    parse_number,
    split_assignment,
)
from bolza.cli.points import parse_point
from bolza.cli.solver_options import EffortOption
from bolza.cli.terminal import note, progress, show, show_json, show_sentence, show_table
from bolza.errors import InputError

_SPAN = "NAME=LOW:HIGH"


def command(
    model: ModelArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar=_SPAN, help="Follow the equilibria along a parameter or a control."),
    ] = None,
    control: Annotated[
        list[str] | None,
        typer.Option(
            "--control",
            metavar="NAME=EXPRESSION",
            help="Hold a control at a number or a feedback law, in place of 0. Repeatable.",
        ),
    ] = None,
    start: Annotated[
        list[str] | None,
        typer.Option("--start", metavar="x=2,y=3", help="Also simulate from this state. Repeatable."),
    ] = None,
    end: Annotated[
        float | None,
        typer.Option(metavar="T", help="The final time of the figures, in place of the model's."),
    ] = None,
    effort: EffortOption = None,
    set: SetOption = None,
    as_control: AsControlOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Find equilibria, their stability, cycles and bifurcations."""
    if vary and len(vary) > 1:
        raise InputError("analyze follows one parameter at a time; give --vary once")
    span = _parse_span(vary[0]) if vary else None
    laws = dict(split_assignment(text, "--control", "NAME=EXPRESSION") for text in control or ())
    starts = [parse_point([text], "--start") for text in start or ()]
    problem = load_model(model, set, as_control)
    from bolza.analysis.survey import survey
    from bolza.api.analyze import Analysis
    from bolza.reporting.tables import analysis as tables

    with progress() as step:
        found = survey(
            problem, control=laws or None, vary=span, starts=starts, end=end, effort=effort, progress=step
        )
    analysis = Analysis._of(found)
    if out is not None:
        note(f"wrote analysis.json, tables and figures to {analysis.save(out)}")
    if json:
        show_json(analysis.to_dict())
    else:
        show(tables.headline(analysis) + "\n", style="bold")
        for table in tables.overview(analysis):
            show_table(table)
            show()
        for remark in tables.remarks(analysis):
            show_sentence(remark)


def _parse_span(text: str) -> dict[str, list[float]]:
    name, span = split_assignment(text, "--vary", _SPAN)
    if span.count(":") not in (1, 2):
        raise InputError(f"--vary takes {_SPAN}, not {text!r}")
    return {name: [parse_number(part, f"--vary {name}") for part in span.split(":")]}
