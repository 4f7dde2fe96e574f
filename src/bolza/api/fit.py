"""`bolza.fit` and its result."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.api.solve import versions
from bolza.errors import InputError
from bolza.host import in_turn, methods_in_turn
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.problem.text import split_names
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.printing import Formats, Quantities, Width
from bolza.reporting.storage import saved_fit
from bolza.reporting.storage.files import PathLike
from bolza.reporting.tables import fit as tables
from bolza.solving.options import Options
from bolza.studies.fitting import fit as fitting
from bolza.studies.fitting.request import DRAWS, STARTS, Request, guesses_apart
from bolza.studies.fitting.result import FitData
from bolza.verification.verdict import ACCEPTED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@methods_in_turn
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(FitData):
    """Estimates by name, each with `value`, `standard_error`, `interval` and `remark`, and the evidence."""

    _labels: Labels = ()

    @property
    def ok(self) -> bool:
        """Whether the verdict accepts the fit."""
        return self.verdict in ACCEPTED

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza fit --json` prints."""
        return saved_fit.document(self)

    def to_frame(self, what: str = "estimates") -> pd.DataFrame:
        """The "estimates", "correlations", "residuals", "trajectories", "profiles" or "draws"."""
        if what not in tables.FRAMES:
            raise InputError(f"what must be one of {', '.join(tables.FRAMES)}, not {what!r}")
        return tables.FRAMES[what](self).to_frame()

    def plot(
        self,
        what: Literal["data", "profiles"] = "data",
        quantities: Quantities = None,
        *,
        ax: Any = None,
        width: Width = None,
    ) -> Figure:
        """The data with the fit, its bands and the residuals, or the "profiles" of the sum of squares.

        The `quantities` are observed columns, or estimates. `ax` and `width` are those of `Result.plot`.
        """
        from bolza.reporting.figures.fit import fit_figure, profiles_figure

        if what not in ("data", "profiles"):
            raise InputError(f"what must be data or profiles, not {what!r}")
        draw = functools.partial(fit_figure if what == "data" else profiles_figure, self)
        return plotted(draw, self._names(), quantities, ax, width)

    def save(self, directory: PathLike, *, formats: Formats = (), width: Width = None) -> Path:
        """Write fit.json, the tables, the figures and draws.csv. The rest is as in `Result.save`."""
        from bolza.reporting.figures.fit import fit_figure, profiles_figure

        names = self._names()
        there = {
            "fit": self.series and fit_figure,
            "fit-profiles": tables.profiles(self).rows and profiles_figure,
        }
        figures = {stem: functools.partial(draw, self) for stem, draw in there.items() if callable(draw)}
        files = {**saved_fit.files(self), **tables.files(self, names)}
        return saved(directory, saved_fit.GROUP, files, figures, names, formats, width)

    def _names(self) -> Glossary:
        """With the estimates that only an observation holds."""
        return Glossary(self._labels, filter(str.isidentifier, self.estimates))

    def __repr__(self) -> str:
        return f"<Fit of {self.name} to {self.source}: {self.verdict}>"

    def __str__(self) -> str:
        shown = [tables.headline(self), *(table.to_text() for table in tables.overview(self))]
        notes = (f"note: {note}" for note in self.notes)
        return "\n\n".join([*shown, "\n".join([*notes, f"{self.verdict}: {self.reason}"])])

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment(tables.headline(self), tables.overview(self), self.verdict, self.reason, self.notes)


@in_turn
def fit(
    model: Any,
    data: Any,
    *,
    estimate: str | Iterable[str],
    observe: Mapping[str, str] | None = None,
    errors: Literal["normal", "lognormal"] = "normal",
    sigma: Mapping[str, float | str] | None = None,
    bounds: Mapping[str, Sequence[float | None]] | None = None,
    time: str | None = None,
    dates: str | None = None,
    control: Mapping[str, float | str] | None = None,
    interpolation: Literal["linear", "hold", "cubic"] | None = None,
    from_end: bool = False,
    draws: int = DRAWS,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    tol: float = Options.tol,
    solver: Literal["auto", "cyipopt", "casadi"] = "auto",
    starts: int = STARTS,
    seed: int = Options.seed,
    time_limit: float | None = None,
    effort: float | None = None,
) -> Fit:
    """Estimate parameters and initial states from observations, by least squares.

    Bad input raises `InputError`. A fit that fails does not raise: its verdict says so.

    Args:
        model, controls, tol, solver, time_limit, effort: as for `bolza.solve`.
        data: a CSV file, a DataFrame or a mapping of columns.
        estimate: names such as "r" and "x(0)". The model's values are the first guesses.
        observe: by a column's title, the expression that it measures. By default, each column that is named
            after a state or a definition measures that.
        errors: "lognormal" fits the logarithms.
        sigma: by a column's title, the size of its errors or the title of a column that holds them. Only
            their ratios count.
        bounds: by name, the least and the greatest value; None for no limit.
        time: the title of the column of times.
        dates: how dates become times: "years", or such as "days since 2020-03-01".
        control: by name, what a control was: the title of a column, a number or an expression. By default it
            is the column of that name, or else 0.
        interpolation: how a recorded control runs between rows; by default "linear", or "hold" if it is held.
        from_end: hand on the states at the last observation as the initial values of a policy.
        draws: how many sets of values to draw, for `bolza.sweep`.
        set: new values of parameters or initial states. Of those that are estimated, they are first guesses.
        starts: how many first guesses to try.
        seed: of those guesses, and of the draws.
    """
    options = Options(tol=tol, solver=solver, starts=starts, seed=seed, time_limit=time_limit, effort=effort)
    if not isinstance(estimate, Iterable):
        raise InputError(f'estimate must be names, as in estimate=["r", "x(0)"], not {estimate!r}')
    names = split_names(estimate) if isinstance(estimate, str) else list(estimate)
    guesses, others = guesses_apart(names, set)
    request = Request(
        estimate=names,
        guesses=guesses,
        bounds=bounds or {},
        observe=observe or {},
        errors=errors,
        sigma=sigma or {},
        time=time,
        dates=dates,
        control=control or {},
        interpolation=interpolation,
        from_end=from_end,
        draws=draws,
    )
    problem = read_problem(
        model, set=others, controls=controls, solver=solver, needs_objective=False, observed=request.mentioned
    )
    return fit_problem(problem, data, request, options, lambda _: None)


def fit_problem(
    problem: Problem, data: Any, request: Request, options: Options, progress: Callable[[str], None]
) -> Fit:
    found = replace(fitting.fit(problem, data, request, options, progress), versions=versions())
    return Fit(**vars(freeze(found)), _labels=labels_of(problem))
