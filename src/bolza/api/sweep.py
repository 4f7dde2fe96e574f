"""`bolza.sweep` and its result."""

from __future__ import annotations

import contextlib
import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bolza.api.figures import plotted, saved
from bolza.api.reading import read_problem
from bolza.errors import BolzaError, InputError
from bolza.formulations.direct.drivers import load_driver
from bolza.host import in_turn, methods_in_turn, turn
from bolza.problem.labels import Labels
from bolza.problem.problem import Problem
from bolza.readers.labels import labels_of
from bolza.reporting.frozen import freeze
from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Table
from bolza.reporting.printing import Chosen, Formats, Quantities, Width
from bolza.reporting.records import as_document
from bolza.reporting.storage.files import PathLike, check_writable
from bolza.reporting.storage.journal import open_journal
from bolza.reporting.storage.result_writer import FORMAT
from bolza.reporting.tables import (
    fit as fit_tables,
    result as tables,
    spread as spread_tables,
    sweep as sweep_tables,
)
from bolza.solving.options import Options
from bolza.solving.result_data import Series
from bolza.solving.solve import solve
from bolza.studies.chains import LONGEST_CHAIN, Job, Row, make_chains
from bolza.studies.definitions import along_profiles
from bolza.studies.fitting.result import FitData
from bolza.studies.identity import fingerprint
from bolza.studies.local import available_workers, run_locally
from bolza.studies.nominal import policy_of
from bolza.studies.points import NOMINAL, Points, points_for
from bolza.studies.spread import Spread
from bolza.verification.verdict import ACCEPTED

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_WORKERS = 1024
_SHOWN_ROWS = 30
_UNLISTED = ("index", "profile", "lost", "nominal", "outline")


@methods_in_turn
@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """One row for each point, in the order given, each with its own verdict."""

    name: str
    _points: Points
    _rows: tuple[Row, ...]
    _labels: Labels = ()
    _definitions: Mapping[int, Series] | None = None  # along the trajectories that were kept, by row

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def verdicts(self) -> dict[str, int]:
        """How many points have each verdict."""
        return dict(Counter(row.verdict for row in self._rows).most_common())

    @property
    def draws(self) -> dict[str, Any] | None:
        """Of a sweep over draws: the quantiles of each outcome, and how often the nominal policy fails."""
        return spread_tables.document(self._spread) if self._spread else None

    @property
    def _spread(self) -> Spread | None:
        return Spread(self._points, self._rows) if self._points.sample else None

    def to_frame(self, what: Literal["points", "trajectories", "band"] = "points") -> pd.DataFrame:
        """One row for each point, or for each time of the few "trajectories" that a sweep keeps.

        The "band" of a sweep over draws has the quantiles of the optimal controls and states in time.
        """
        if what == "band" and self._spread:
            return spread_tables.band(self._spread).to_frame()
        return (self._table() if _is_points(what) else self._trajectories()).to_frame()

    def to_dict(self) -> dict[str, Any]:
        """The document that `bolza sweep --json` prints."""
        points = []
        for index, row in enumerate(self._rows):
            label = {"scenario": self._points.labels[index]} if self._points.labels else {}
            found = {key: value for key, value in vars(row).items() if key not in _UNLISTED}
            found |= {"nominal": as_document(row.nominal)} if row.nominal else {}
            points.append({**label, "values": self._points[index], **found})
        document = {"format": FORMAT, "name": self.name, "verdicts": self.verdicts, "points": points}
        return document | ({"draws": self.draws, "notes": list(self._points.notes)} if self._spread else {})

    def plot(
        self,
        what: Literal["points", "trajectories"] = "points",
        quantities: Quantities = None,
        *,
        ax: Any = None,
        width: Width = None,
    ) -> Figure:
        """The objective and other outcomes as curves or heat maps, or the "trajectories" of a few points.

        Draws are shown as bands and histograms. The `quantities` of points are outcomes, such as "objective"
        or "final x". The other arguments are those of `Result.plot`.
        """
        return plotted(
            self._outcomes if _is_points(what) else self._paths, self._names, quantities, ax, width
        )

    def _outcomes(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.spread import spread_figure
        from bolza.reporting.figures.sweep import sweep_figure

        if spread := self._spread:
            return spread_figure(self.name, spread, chosen)
        return sweep_figure(self.name, self._points, self._rows, chosen)

    def _paths(self, chosen: Chosen) -> Figure:
        from bolza.reporting.figures.sweep import trajectories_figure

        return trajectories_figure(self.name, self._points, self._rows, chosen, self._definitions)

    @property
    def _names(self) -> Glossary:
        return Glossary(self._labels, self._points.names)

    def save(
        self,
        directory: PathLike,
        *,
        formats: Formats = (),
        width: Width = None,
        quantities: Quantities = None,
    ) -> Path:
        """Write the table as CSV, Markdown and LaTeX, the trajectories that were kept, and both figures.

        The other arguments are those of `Result.save`, with the `quantities` for the trajectories.
        """
        files = self._table().files("sweep", self._names, self._table(brief=True))
        files |= spread_tables.files(self._spread, self._names) if self._spread else {}
        figures = {"sweep": lambda _: self._outcomes(None)}
        if (trajectories := self._trajectories()).rows:
            files["sweep-trajectories.csv"], figures["sweep-trajectories"] = (
                trajectories.to_csv(),
                self._paths,
            )
        return saved(directory, "sweep", files, figures, self._names, formats, width, quantities)

    def _table(self, *, brief: bool = False) -> Table:
        return sweep_tables.outcomes(self._points, self._rows, brief=brief)

    def _trajectories(self) -> Table:
        return sweep_tables.trajectories(self._points, self._rows, self._definitions or {})

    def _overview(self, most: int = _SHOWN_ROWS) -> list[Table]:
        """Draws are summed up, since no one of them matters."""
        if spread := self._spread:
            return [t for t in (spread_tables.quantities(spread), spread_tables.breaks(spread)) if t.rows]
        return [tables.shortened(self._table(brief=True), most)]

    def _headline(self) -> str:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in self.verdicts.items())
        fared = spread_tables.conclusion(self._spread) if self._spread else ""
        return f"{self.name}: {counts}" + f"; {fared}" * bool(fared)

    def __repr__(self) -> str:
        return f"<Sweep of {self._headline()}>"

    def __str__(self) -> str:
        return "\n\n".join([*(table.to_text() for table in self._overview()), self._headline()])

    def _repr_html_(self) -> str:
        from bolza.reporting.page import fragment

        return fragment(self._headline(), self._overview(), notes=self._points.notes)


def _is_points(what: str) -> bool:
    if what not in ("points", "trajectories"):
        raise InputError(f"what must be points or trajectories, not {what!r}")
    return what == "points"


def sweep(
    model: Any,
    *,
    vary: Mapping[str, Iterable[float]] | None = None,
    scenarios: Any = None,
    set: Mapping[str, float] | None = None,
    controls: Sequence[Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Sweep:
    """Solve a problem at many values of its parameters, initial states or horizon.

    Args:
        model, set, controls, options: as for `bolza.solve`.
        vary: the values of each name. Several names make a grid.
        scenarios: a CSV file, a DataFrame or a list of mappings, with one row for each point. For a `Fit`,
            or a table of draws, the policy of the estimate is also replayed under each draw.
        workers: local processes; by default one for each processor.
        scheduler: the address of a Dask scheduler, or a Client, to use in place of local processes.
        out: a folder that stores each point as it finishes. The same call resumes a sweep that was stopped.
        progress: called with a line of text after each point; `print` will do.
    """
    checked = Options(**options)
    with turn():  # but not while the workers solve, since they may be threads of this process
        problem = read_problem(
            model,
            set=set,
            controls=controls,
            solver=checked.solver,
            infinite_horizon=checked.infinite_horizon,
        )
        if isinstance(scenarios, FitData):
            if not (drawn := fit_tables.draws(scenarios)).rows:
                raise InputError(f"the fit has no draws: {[scenarios.reason, *scenarios.notes][-1]}")
            scenarios = [dict(zip(drawn.columns, row, strict=True)) for row in drawn.rows]
        points = points_for(problem, vary, scenarios, set or ())
    return sweep_problem(problem, points, checked, workers, scheduler, out, progress or (lambda _: None))


def sweep_problem(
    problem: Problem,
    points: Points,
    options: Options,
    workers: int | None,
    scheduler: Any,
    out: PathLike | None,
    progress: Callable[[str], None],
    **printing: Any,
) -> Sweep:
    if workers is not None and scheduler is not None:
        raise InputError("give either a number of local workers or a scheduler, not both")
    if workers is not None and not (isinstance(workers, Integral) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    if scheduler is None:
        with turn():
            load_driver(options.solver)  # refuses a missing one now, and loads it once for all the workers
    job, rows = Job(problem, options, points.sample), {}
    with contextlib.ExitStack() as stack:
        journal = None
        if out is not None:
            journal = stack.enter_context(
                open_journal(check_writable(out), _identity(job, points), len(points))
            )
            rows = dict(journal.rows)
        resumed = f" ({len(rows)} resumed)" if rows else ""
        chains = [chain for chain in (chain.without(rows) for chain in make_chains(points)) if chain.wanted]
        if points.sample:
            progress("the nominal policy")
            job, points = _with_policy(job, points)
        if scheduler is None or not chains:
            found = run_locally(job, chains, workers or available_workers())
        else:
            from bolza.studies.cluster import run_on_cluster

            found = run_on_cluster(job, chains, scheduler, progress)
        progress(f"{len(rows)} of {len(points)} points{resumed}")
        began = time.monotonic()
        for count, row in enumerate(stack.enter_context(contextlib.closing(found)), 1):
            if journal:
                journal.add(row)
            rows[row.index] = row
            left = _time_left(time.monotonic() - began, count, len(points) - len(rows))
            progress(f"{len(rows)} of {len(points)} points{resumed}{left}")
    ordered = freeze([rows[index] for index in range(len(points))])
    with turn():
        result = Sweep(
            problem.name,
            points,
            ordered,
            labels_of(problem),
            freeze(along_profiles(problem, points, ordered)),
        )
    if out is not None:
        result.save(out, **printing)
    return result


@in_turn
def _with_policy(job: Job, points: Points) -> tuple[Job, Points]:
    """It is the optimum for the row of the estimate, or else for the model's own values."""
    values = points[points.labels.index(NOMINAL)] if NOMINAL in points.labels else {}
    problem = job.problem.with_values(values)
    result = solve(problem, job.options, priced=False)
    try:
        if result.verdict not in ACCEPTED:
            raise InputError(f"its verdict is {result.verdict}: {result.reason}")
        return replace(job, policy=policy_of(problem, result)), points
    except BolzaError as error:
        return job, replace(points, notes=(*points.notes, f"the nominal policy is not replayed: {error}"))


def _time_left(elapsed: float, solved: int, remaining: int) -> str:
    if not remaining or solved < LONGEST_CHAIN:  # the first points are cold, and would mislead
        return ""
    seconds = elapsed / solved * remaining
    return f", about {seconds:.0f} s left" if seconds < 120 else f", about {seconds / 60:.0f} min left"


@in_turn
def _identity(job: Job, points: Points) -> dict[str, Any]:
    """What must be the same for stored rows to be this sweep's."""
    listing = hashlib.sha256(
        ascii((points.names, points.values, *[points.labels] * points.sample)).encode()
    ).hexdigest()
    options = freeze(asdict(job.options))
    return {
        "model": fingerprint(job.problem),
        "options": options,
        "values": freeze(job.problem.values),
        "points": listing,
    }
