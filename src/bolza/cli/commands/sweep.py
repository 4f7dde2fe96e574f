"""`bolza sweep`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, parse_assignments, parse_number, split_assignment
from bolza.cli.terminal import note, progress, show, show_json, show_sentence, show_table
from bolza.errors import InputError
from bolza.solving.options import Options

_FORMS = "NAME=FIRST:LAST:COUNT, NAME=FIRST:LAST:COUNT:log or NAME=A,B,C"


def command(
    model: flags.ModelArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="NAME=VALUES", help=f"{_FORMS}. Repeat it for a grid."),
    ] = None,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            "--scenarios", metavar="FILE", help="A CSV table with a row for each point, or a fit's draws."
        ),
    ] = None,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    workers: Annotated[
        int | None,
        typer.Option("--workers", metavar="N", help="Local processes; by default one a processor."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    ] = None,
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
    out: flags.OutOption = None,
    format: flags.FormatOption = None,
    width: flags.WidthOption = None,
    draw: flags.DrawOption = None,
    json: flags.JsonOption = False,
) -> int:
    """Solve over a grid of values or a table of scenarios.

    With --out, each point is stored as it finishes, and the same command resumes a sweep that was stopped.
    A point that fails is a row with its reason. The exit status is 1 only if no point has a solution.
    """
    printing = flags.printing_from(locals())
    options = flags.options_from(locals())
    axes = _axes(vary or [])
    with progress("reading the model") as step:
        problem = load_model(
            model, set, as_control, which, solver, fit=fit, infinite_horizon=infinite_horizon
        )
        from bolza.api.sweep import sweep_problem
        from bolza.studies.points import points_for
        from bolza.verification.verdict import ACCEPTED

        points = points_for(problem, axes, scenarios, parse_assignments(set))
        try:
            result = sweep_problem(problem, points, options, workers, scheduler, out, step, **printing)
        except KeyboardInterrupt:
            if out is not None:
                note(f"the finished points are stored in {out}; the same command resumes the sweep")
            raise
    for remark in result._points.notes:
        note(f"note: {remark}")
    if out is not None:
        note(f"saved in {out}")
    if json:
        show_json(result.to_dict())
    else:  # with no folder, the screen is the only place for the rows
        for table in result._overview() if out else result._overview(len(points)):
            show_table(table)
            show()
        show_sentence(result._headline(), style="bold")
    return 0 if result.verdicts.keys() & ACCEPTED else 1


def _axes(texts: list[str]) -> dict[str, list[float]]:
    axes = {}
    for text in texts:
        name, values = split_assignment(text, "--vary", _FORMS)
        if name in axes:
            raise InputError(f"--vary {name} is given twice")
        where = f"--vary {name}"
        axes[name] = (
            _range(values, where) if ":" in values else [parse_number(v, where) for v in values.split(",")]
        )
    return axes


def _range(text: str, where: str) -> list[float]:
    from bolza.studies.points import MAX_POINTS

    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise InputError(f"--vary takes {_FORMS}, not {text!r}")
    first, last, count = (parse_number(part, where) for part in parts[:3])
    if not (count.is_integer() and 1 + (first != last) <= count <= MAX_POINTS):
        raise InputError(
            f"{where}: the third number counts the points; it must be whole, from 2 to {MAX_POINTS}"
        )
    shares = [index / max(1, count - 1) for index in range(int(count))]
    if parts[3:]:
        if first <= 0 or last <= 0:
            raise InputError(f"{where}: a logarithmic range needs positive ends")
        return [float(f"{first ** (1 - share) * last**share:.14g}") for share in shares]
    # Rounding gives 0.3 for 0.30000000000000004, and 0 for 1e-17.
    places = 14 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    values = [round(first * (1 - share) + last * share, places) + 0.0 for share in shares]
    return [first, *values[1:-1], last][: len(values)]
