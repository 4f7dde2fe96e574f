"""`bolza solve`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model
from bolza.cli.terminal import VERDICT_STYLES, note, progress, show_json, show_overview, show_sentence
from bolza.solving.options import Options


def command(
    model: flags.ModelArgument,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    method: flags.MethodOption = Options.method,
    tol: flags.TolOption = Options.tol,
    elements: flags.ElementsOption = None,
    degree: flags.DegreeOption = None,
    scheme: flags.SchemeOption = Options.scheme,
    solver: flags.SolverOption = Options.solver,
    starts: flags.StartsOption = Options.starts,
    seed: flags.SeedOption = Options.seed,
    time_limit: flags.TimeLimitOption = None,
    effort: flags.EffortOption = None,
    lift_holds: flags.LiftHoldsOption = False,
    infinite_horizon: flags.InfiniteHorizonOption = False,
    guess: Annotated[
        Path | None,
        typer.Option(
            "--guess",
            metavar="DIR|FILE.csv",
            help="Start from a saved result, or from a table of states and controls in time.",
        ),
    ] = None,
    out: flags.OutOption = None,
    format: flags.FormatOption = None,
    width: flags.WidthOption = None,
    draw: flags.DrawOption = None,
    json: flags.JsonOption = False,
) -> int:
    """Solve a problem by two methods, replay it, and give a verdict.

    Exits with 0 for verified, direct-only and unchecked; 1 for not-a-minimum, disagree and failed; and 2
    for bad input.
    """
    printing = flags.printing_from(locals())
    options = flags.options_from(locals())
    with progress("reading the model") as step:
        problem = load_model(
            model, set, as_control, which, solver, fit=fit, infinite_horizon=infinite_horizon
        )
        from bolza.api.solve import solve_problem
        from bolza.reporting.tables import result as tables

        result = solve_problem(problem, options, guess, step)
    for assumption in result.notes[len(problem.notes) :]:
        note(f"note: {assumption}")
    if not json:  # before the files, so that a full disk does not cost the answer
        show_overview(tables.headline(result), tables.overview(result))
        if shown := tables.optimality(result):
            show_sentence(shown)
        show_sentence(tables.conclusion(result), style=VERDICT_STYLES.get(result.verdict, "bold red"))
    if out is not None:
        with progress(f"writing {out}"):
            result.save(out, **printing)
        note(f"saved in {out}")
    if json:
        show_json(result.to_dict())
    return 0 if result.ok else 1
