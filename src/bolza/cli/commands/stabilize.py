"""`bolza stabilize`."""

from typing import Annotated, Any

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, parse_number, parse_point, split_assignment
from bolza.cli.terminal import note, progress, show_json, show_overview, show_sentence


def _weight_option(name: str, what: str) -> Any:
    return typer.Option(
        name, metavar="W|NAME=W,…", help=f"The weight of {what}: one number, or numbers by name."
    )


def command(
    model: flags.ModelArgument,
    at: Annotated[
        list[str] | None,
        typer.Option(
            "--at", metavar="x=2,y=0", help="The target. What it omits is solved for.  [default: the origin]"
        ),
    ] = None,
    q: Annotated[list[str] | None, _weight_option("--q", "the states")] = None,
    r: Annotated[list[str] | None, _weight_option("--r", "the controls")] = None,
    horizon: Annotated[
        float | None,
        typer.Option(metavar="T", help="Design for this length of time, with a gain that varies."),
    ] = None,
    terminal: Annotated[list[str] | None, _weight_option("--terminal", "the states at the horizon")] = None,
    feedback: Annotated[
        list[str] | None,
        typer.Option(
            "--feedback", metavar="NAME=EXPRESSION", help="Test this law and design none. Repeatable."
        ),
    ] = None,
    lyapunov: Annotated[
        str | None,
        typer.Option(
            metavar="EXPRESSION", help="A candidate V, to test for decrease and in the HJB equation."
        ),
    ] = None,
    compare: Annotated[
        bool | None,
        typer.Option(
            "--compare/--no-compare", help="Also solve the model for its optimum.", show_default=False
        ),
    ] = None,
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
) -> int:
    """Hold an equilibrium by feedback: design a regulator, or test your own law."""
    printing = flags.printing_from(locals())
    target = parse_point(at or (), "--at")
    weights = {
        name: _parse_weight(texts, f"--{name}")
        for name, texts in {"q": q, "r": r, "terminal": terminal}.items()
    }
    laws = dict(split_assignment(text, "--feedback", "NAME=EXPRESSION") for text in feedback or ())
    problem = load_model(model, set, as_control, which, fit=fit, needs_objective=bool(compare))
    from bolza.api.stabilize import stabilize
    from bolza.reporting.tables import stabilization as tables

    with progress("trying the feedback"):
        result = stabilize(
            problem,
            at=target,
            horizon=horizon,
            feedback=laws or None,
            lyapunov=lyapunov,
            compare=compare,
            effort=effort,
            **weights,
        )
    if out is not None:
        note(f"wrote feedback.json and its tables to {result.save(out, **printing)}")
    if json:
        show_json(result.to_dict())
    else:
        show_overview(tables.headline(result), tables.overview(result))
        for remark in result.notes:
            show_sentence(remark)
        show_sentence(f"{result.verdict}: {result.reason}", style="bold" if result.ok else "bold red")
    return 0 if result.ok else 1


def _parse_weight(texts: list[str] | None, option: str) -> Any:
    if not texts:
        return None
    return (
        parse_number(texts[0], option)
        if len(texts) == 1 and "=" not in texts[0]
        else parse_point(texts, option)
    )
