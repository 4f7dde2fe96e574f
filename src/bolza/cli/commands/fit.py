"""`bolza fit`."""

from pathlib import Path
from typing import Annotated

import typer

from bolza.cli import flags
from bolza.cli.common import load_model, parse_assignments, parse_number, split_assignment
from bolza.cli.terminal import VERDICT_STYLES, note, progress, show_json, show_overview, show_sentence
from bolza.errors import InputError
from bolza.problem.text import INFINITY, split_names
from bolza.solving.options import Options
from bolza.studies.fitting.request import DRAWS, STARTS, Request, guesses_apart

_BOUNDS = "NAME=LOW:HIGH"


def _repeatable(flag: str, metavar: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def command(
    model: flags.ModelArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA.csv", help="A table of times and observations.")],
    estimate: Annotated[
        list[str], typer.Option("--estimate", metavar='a,b,"x(0)"', help="Parameters and initial states.")
    ],
    observe: Annotated[
        list[str] | None,
        _repeatable(
            "--observe", "COLUMN=EXPR", "What a column measures; by default, what it is named after."
        ),
    ] = None,
    errors: Annotated[
        str, typer.Option(metavar="normal|lognormal", help="lognormal fits the logarithms.")
    ] = "normal",
    sigma: Annotated[
        list[str] | None,
        _repeatable("--sigma", "COLUMN=SIZE", "The size of a column's errors: a number, or another column."),
    ] = None,
    bounds: Annotated[
        list[str] | None, _repeatable("--bounds", _BOUNDS, "Limit an estimate; either side may be empty.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of times.")] = None,
    dates: Annotated[
        str | None,
        typer.Option(metavar="SCALE", help='How dates become times: years, or "days since 2020-03-01".'),
    ] = None,
    control: Annotated[
        list[str] | None,
        _repeatable("--control", "NAME=COLUMN|EXPR", "What a control was; by default, its own column."),
    ] = None,
    interpolation: Annotated[
        str | None,
        typer.Option(metavar="linear|hold|cubic", help="How a recorded control runs between the rows."),
    ] = None,
    from_end: Annotated[
        bool, typer.Option("--from-end", help="Let a policy start from the state at the last observation.")
    ] = False,
    draws: Annotated[int, typer.Option(metavar="N", help="How many draws to save, for a sweep.")] = DRAWS,
    set: flags.SetOption = None,
    fit: flags.FitOption = None,
    as_control: flags.AsControlOption = None,
    which: flags.ProblemOption = None,
    tol: flags.TolOption = Options.tol,
    solver: flags.SolverOption = Options.solver,
    starts: flags.StartsOption = STARTS,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of those guesses, and of the draws.")
    ] = Options.seed,
    time_limit: flags.TimeLimitOption = None,
    effort: flags.EffortOption = None,
    out: flags.OutOption = None,
    format: flags.FormatOption = None,
    width: flags.WidthOption = None,
    json: flags.JsonOption = False,
) -> int:
    """Estimate parameters and initial states from data, with intervals and a verdict.

    The model's values are the first guesses. With --out, any other command can take the estimates with --fit,
    and `bolza sweep --scenarios DIR/draws.csv` shows what their uncertainty does to a policy.
    """
    printing = flags.printing_from(locals())
    options = flags.options_from(locals())
    names = [name for text in estimate for name in split_names(text)]
    guesses, others = guesses_apart(names, parse_assignments(set))
    request = Request(
        estimate=names,
        guesses=guesses,
        bounds={name: _limits(name, text) for name, text in _pairs(bounds, "--bounds", _BOUNDS).items()},
        observe=_pairs([t if "=" in t else f"{t}={t}" for t in observe or ()], "--observe", "COLUMN=EXPR"),
        errors=errors,
        sigma={name: _size(text) for name, text in _pairs(sigma, "--sigma", "COLUMN=SIZE").items()},
        time=time,
        dates=dates,
        control=_pairs(control, "--control", "NAME=COLUMN or NAME=EXPRESSION"),
        interpolation=interpolation,
        from_end=from_end,
        draws=draws if out else min(draws, 0),
    )
    with progress("reading the model") as step:
        problem = load_model(
            model,
            others,
            as_control,
            which,
            solver,
            fit=fit,
            needs_objective=False,
            observed=request.mentioned,
        )
        from bolza.api.fit import fit_problem
        from bolza.reporting.tables import fit as tables

        result = fit_problem(problem, data, request, options, step)
    for remark in result.notes[len(problem.notes) :]:
        note(f"note: {remark}")
    if not json:
        show_overview(tables.headline(result), tables.overview(result))
        if shown := tables.optimality(result):
            show_sentence(shown)
        show_sentence(
            f"{result.verdict}: {result.reason}", style=VERDICT_STYLES.get(result.verdict, "bold red")
        )
    if out is not None:
        with progress(f"writing {out}"):
            result.save(out, **printing)
        note(f"saved in {out}")
    if json:
        show_json(result.to_dict())
    return 0 if result.ok else 1


def _pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for name, value in (split_assignment(text, option, form) for text in texts or ()):
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{option} {name} is given twice")
    return pairs


def _limits(name: str, text: str) -> list[float | None]:
    if text.count(":") != 1:
        raise InputError(f"--bounds takes {_BOUNDS}, not {f'{name}={text}'!r}")
    parts = (part.strip() for part in text.split(":"))
    return [
        None if p.lower().lstrip("-") in ("", *INFINITY) else parse_number(p, f"--bounds {name}")
        for p in parts
    ]


def _size(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
