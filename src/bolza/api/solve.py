"""`bolza.solve`."""

from __future__ import annotations

import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bolza import __version__
from bolza.api.reading import read_problem
from bolza.api.result import Result
from bolza.errors import InputError
from bolza.host import in_turn
from bolza.problem.infinite import infinite
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.readers.guess_table import GuessTable, read_guess_table
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.storage.files import PathLike
from bolza.solving import solve as solving
from bolza.solving.holding import lifted
from bolza.solving.options import Options
from bolza.solving.result_data import Bounds, Context, ResultData, Section, Trajectory
from bolza.studies.definitions import in_every_route
from bolza.studies.uncontrolled import uncontrolled


@in_turn
def solve(
    model: Any,
    *,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    guess: Result | PathLike | None = None,
    method: Literal["both", "direct", "indirect", "sweep"] = "both",
    tol: float = Options.tol,
    elements: int | None = None,
    degree: int | None = None,
    scheme: Literal["radau", "legendre"] = "radau",
    solver: Literal["auto", "cyipopt", "casadi"] = "auto",
    starts: int = Options.starts,
    seed: int = Options.seed,
    time_limit: float | None = None,
    effort: float | None = None,
    lift_holds: bool = False,
    infinite_horizon: bool = False,
) -> Result:
    """Solve an optimal control problem by collocation and by Pontryagin's conditions, and compare the two.

    Bad input raises `InputError`. A problem with no solution does not raise: its verdict is "failed".

    Args:
        model: a Pyomo DAE model, which is never changed; a .toml, .py or .ipynb file; or a catalogue name.
        set: new values of parameters or initial states, by name.
        controls: the controls of a Pyomo model whose roles are ambiguous.
        guess: a result to start from, the folder in which one was saved, or a CSV file with a column for
            time and columns for any of the states, controls and static variables.
        method: "both" compares the routes. One route alone cannot be "verified".
        tol: the relative accuracy to reach.
        elements: a fixed, even mesh in place of the adaptive one.
        degree: collocation points in each element.
        scheme: the family of collocation points.
        solver: how IPOPT is called; "auto" takes cyipopt where it is installed.
        starts: how many starting guesses to try, for a problem that may have several local optima.
        seed: of those guesses.
        time_limit: seconds after which the solve ends with what it has.
        effort: a factor on every budget of work, for a solve whose reason says that one ran out.
        lift_holds: let every held control vary continuously.
        infinite_horizon: solve for ever, whatever the model's final time. A terminal cost is left out, and
            final conditions hold in the limit.
    """
    options = Options(
        method=method,
        tol=tol,
        elements=elements,
        degree=degree,
        scheme=scheme,
        solver=solver,
        starts=starts,
        seed=seed,
        time_limit=time_limit,
        effort=effort,
        lift_holds=lift_holds,
        infinite_horizon=infinite_horizon,
    )
    return solve_problem(read_problem(model, set=set, controls=controls, solver=solver), options, guess)


def solve_problem(
    problem: Problem,
    options: Options,
    guess: Result | PathLike | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    problem = infinite(problem) if options.infinite_horizon else problem
    start = _start(problem, guess)
    found = in_every_route(solving.solve(problem, options, guess=start, progress=progress), problem)
    notes = problem.notes + (start.notes if isinstance(start, GuessTable) else ())
    if options.lift_holds and problem.reading and (held := problem.reading.held):
        problem = lifted(problem)
        notes += (f"the hold on {', '.join(control.name for control in held)} is lifted, as was asked",)
    if guess is not None and problem.reading is None:
        notes += ("the guess is not used, because the model has no symbolic reading",)
    context = _LiveContext(problem, found)
    return Result._of(replace(found, notes=notes, versions=versions(), _context=context))


def _start(problem: Problem, guess: Result | PathLike | None) -> Result | GuessTable | None:
    if guess is None or isinstance(guess, Result):
        return guess
    if not isinstance(guess, str | os.PathLike):
        raise InputError(
            f"guess must be a result, the folder of a saved one or a CSV file, not {type(guess).__name__}"
        )
    path = Path(guess).expanduser()
    suffix = path.suffix.lower()
    if not os.path.isdir(path) and (suffix == ".csv" or (os.path.exists(path) and suffix != ".json")):
        return read_guess_table(problem, path) if problem.reading else None
    from bolza.api.load import load

    return load(guess)


@functools.cache
def versions() -> Mapping[str, str]:
    """The software whose release can change a number."""
    libraries = ("casadi", "numpy", "pyomo", "scipy", "sympy")
    own = {"bolza": __version__, "python": platform.python_version()}
    return own | {name: importlib.metadata.version(name) for name in libraries}


class _LiveContext(Context):
    """Of a result whose problem is at hand. Each part is worked out on first use."""

    def __init__(self, problem: Problem, found: ResultData) -> None:
        self.problem, self.found = problem, found

    def discretized(self) -> Any:
        return solving.discretized(self.problem, self.found)

    @functools.cached_property
    def uncontrolled(self) -> Trajectory | None:
        trajectory: Trajectory | None = freeze(uncontrolled(self.problem, self.found.best))
        return trajectory

    @functools.cached_property
    def mathematics(self) -> tuple[Section, ...]:
        from bolza.reporting.formulas.sections import arcs_of, typeset

        return typeset(self.problem, arcs_of(self.found))

    @functools.cached_property
    def labels(self) -> Labels:
        return labels_of(self.problem)

    @functools.cached_property
    def state_bounds(self) -> Bounds:
        reading = self.problem.reading
        return {state.name: self.problem.bounds(state) for state in (reading.states if reading else ())}
