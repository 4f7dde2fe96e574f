"""`bolza compare`."""

from bolza.cli import flags
from bolza.cli.common import load_model
from bolza.cli.terminal import note, progress, show_json, show_table
from bolza.solving.options import Options


def command(
    model: flags.ModelArgument,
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
    json: flags.JsonOption = False,
) -> int:
    """Set the optimum beside simpler strategies.

    They are no control, the best constant control, and each control alone. The exit status is that of
    the optimum's verdict.
    """
    options = flags.options_from(locals())
    with progress("reading the model") as step:
        problem = load_model(
            model, set, as_control, which, solver, fit=fit, infinite_horizon=infinite_horizon
        )
        from bolza.api.compare import compare_problem
        from bolza.verification.verdict import ACCEPTED

        comparison = compare_problem(problem, options, step)
    if not json:
        show_table(comparison._table().filled())
    if out is not None:
        note(f"saved in {comparison.save(out)}")
    if json:
        show_json(comparison.to_dict())
    return 0 if comparison.strategies["optimum"].status in ACCEPTED else 1
