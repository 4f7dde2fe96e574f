"""`bolza analyze`."""

from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, parse_number, parse_point, split_assignment
from bolza.cli.terminal import note, progress, show_json, show_overview, show_sentence
from bolza.errors import InputError

_SPAN = "NAME=LOW:HIGH[:POINTS]"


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
    infected: Annotated[
        list[str] | None,
        typer.Option(
            "--infected", metavar="A,B", help="Give the reproduction or invasion number of these states."
        ),
    ] = None,
    new: Annotated[
        list[str] | None,
        typer.Option(
            "--new", metavar="STATE=EXPRESSION", help="The part of a rate that is new cases. Repeatable."
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="S=1000", help="Values of the uninfected states, for that number."),
    ] = None,
    end: flags.EndOption = None,
    effort: flags.EffortOption = None,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    out: flags.OutOption = None,
    format: flags.FormatOption = None,
    width: flags.WidthOption = None,
    draw: flags.DrawOption = None,
    json: flags.JsonOption = False,
) -> None:
    """Find equilibria, their stability, cycles, bifurcations and reproduction numbers."""
    printing = flags.printing_from(locals())
    if vary and len(vary) > 1:
        raise InputError("analyze follows one parameter at a time; give --vary once")
    span = _parse_span(vary[0]) if vary else None
    laws = dict(split_assignment(text, "--control", "NAME=EXPRESSION") for text in control or ())
    starts = [parse_point([text], "--start") for text in start or ()]
    cases = dict(split_assignment(text, "--new", "STATE=EXPRESSION") for text in new or ())
    resident = parse_point(at or (), "--at")
    problem = load_model(model, set, as_control, which, fit=fit, needs_objective=False)
    from bolza.analysis.reproduction.number import Invasion
    from bolza.api.analyze import analyze_problem
    from bolza.reporting.tables import analysis as tables

    invasion = Invasion.read(problem, infected or None, cases, resident)
    with progress() as step:
        analysis = analyze_problem(
            problem,
            control=laws or None,
            vary=span,
            starts=starts,
            end=end,
            effort=effort,
            invasion=invasion,
            progress=step,
        )
    if out is not None:
        note(f"wrote analysis.json, tables and figures to {analysis.save(out, **printing)}")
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
