"""`bolza analyze`."""

from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, parse_number, parse_point, split_assignment
from bolza.cli.terminal import note, progress, show_json, show_overview, show_sentence
from bolza.errors import InputError

_SPAN = "NAME=LOW:HIGH"


def command(
    model: flags.ModelArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar=_SPAN, help="Follow the equilibria along a parameter or a control."),
    ] = None,
    control: flags.ControlOption = None,
    start: Annotated[
        list[str] | None,
        typer.Option("--start", metavar="x=2,y=3", help="Also simulate from this state. Repeatable."),
    ] = None,
    end: flags.EndOption = None,
    effort: flags.EffortOption = None,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    out: flags.OutOption = None,
    json: flags.JsonOption = False,
) -> None:
    """Find equilibria, their stability, cycles and bifurcations."""
    if vary and len(vary) > 1:
        raise InputError("analyze follows one parameter at a time; give --vary once")
    span = _parse_span(vary[0]) if vary else None
    laws = dict(split_assignment(text, "--control", "NAME=EXPRESSION") for text in control or ())
    starts = [parse_point([text], "--start") for text in start or ()]
    problem = load_model(model, set, as_control, which, fit=fit, needs_objective=False)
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
        show_overview(tables.headline(analysis), tables.overview(analysis))
        for remark in tables.remarks(analysis):
            show_sentence(remark)


def _parse_span(text: str) -> dict[str, list[float]]:
    name, span = split_assignment(text, "--vary", _SPAN)
    if span.count(":") not in (1, 2):
        raise InputError(f"--vary takes {_SPAN}, not {text!r}")
    return {name: [parse_number(part, f"--vary {name}") for part in span.split(":")]}
