"""`bolza simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, split_assignment
from bolza.cli.terminal import note, progress, show, show_json


def command(
    model: flags.ModelArgument,
    control: flags.ControlOption = None,
    table: Annotated[
        Path | None,
        typer.Option(
            "--controls", metavar="FILE.csv", help="A table with a column for time and for each control."
        ),
    ] = None,
    interpolation: Annotated[
        str, typer.Option(metavar="linear|hold|cubic", help="How a control runs between the table's rows.")
    ] = "linear",
    end: flags.EndOption = None,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="How many evenly spaced times to report.  [default: 1001]")
    ] = None,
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
    """Run a model with no control, a constant, an expression or a table."""
    printing = flags.printing_from(locals())
    laws: str | dict[str, str]
    if control and len(control) == 1 and "=" not in control[0]:
        laws = control[0]  # for a model with one control
    else:
        laws = dict(split_assignment(text, "--control", "NAME=EXPRESSION") for text in control or ())
    problem = load_model(model, set, as_control, which, fit=fit, needs_objective=False)
    from bolza.api.simulate import simulate

    options: dict[str, Any] = {"interpolation": interpolation, "end": end}
    if points is not None:
        options["points"] = points
    with progress("integrating"):
        simulation = simulate(problem, control=laws or None, table=table, **options)
    if problem.equations.endless and simulation.objective is not None:
        note(f"note: the horizon is infinite, and the objective counts only to t = {simulation.final_time:g}")
    if out is not None:
        note(f"wrote simulation.csv, .md, .tex, .json and .png to {simulation.save(out, **printing)}")
    if json:
        show_json(simulation.to_dict())
    else:
        show(str(simulation))
