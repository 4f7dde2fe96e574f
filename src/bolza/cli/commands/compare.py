"""`bolza compare`."""

from typing import Annotated, Any

import typer

from bolza.cli import flags
from bolza.cli.common import load_model
from bolza.cli.terminal import note, progress, show, show_json, show_sentence, show_table
from bolza.solving.options import Options


def command(
    model: flags.ModelArgument,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy", metavar="A,B|all", help="Try only the listed combinations of controls. Repeatable."
        ),
    ] = None,
    effect: Annotated[
        str | None,
        typer.Option(metavar="EXPR", help="The rate of what the controls are for, such as new cases."),
    ] = None,
    cost: Annotated[str | None, typer.Option(metavar="EXPR", help="The rate of what they cost.")] = None,
    better: Annotated[
        str | None,
        typer.Option(metavar="less|more", help="By default, the way that the optimum moves the effect."),
    ] = None,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    tol: flags.TolOption = Options.tol,
    solver: flags.SolverOption = Options.solver,
    starts: flags.StartsOption = Options.starts,
    seed: flags.SeedOption = Options.seed,
    time_limit: flags.TimeLimitOption = None,
    effort: flags.EffortOption = None,
    lift_holds: flags.LiftHoldsOption = False,
    infinite_horizon: flags.InfiniteHorizonOption = False,
    out: flags.OutOption = None,
    format: flags.FormatOption = None,
    width: flags.WidthOption = None,
    draw: flags.DrawOption = None,
    json: flags.JsonOption = False,
) -> int:
    """Set the optimum beside simpler strategies.

    They are no control, the best constant control, and each combination of up to four controls. With
    --effect and --cost they are ranked by cost-effectiveness. The exit status is that of the optimum.
    """
    printing = flags.printing_from(locals())
    options = flags.options_from(locals())
    with progress("reading the model") as step:
        problem = load_model(
            model, set, as_control, which, solver, fit=fit, infinite_horizon=infinite_horizon
        )
        from bolza.api.compare import compare_problem
        from bolza.verification.verdict import ACCEPTED

        way: Any = better
        comparison = compare_problem(problem, options, step, strategy or None, effect, cost, way)
    if not json:
        for table in comparison._overview():
            show_table(table)
            show()
        for remark in comparison.notes:
            show_sentence(remark)
    if out is not None:
        note(f"saved in {comparison.save(out, **printing)}")
    if json:
        show_json(comparison.to_dict())
    return 0 if comparison.strategies["optimum"].status in ACCEPTED else 1
