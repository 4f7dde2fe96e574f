"""The tables of a fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from bolza.reporting.glossary import Glossary
from bolza.reporting.markup import Cell, Table, unique_names
from bolza.reporting.tables.result import BRIEF, shortened, table_of_checks
from bolza.studies.fitting.result import FitData
from bolza.studies.points import DRAW, NOMINAL

DRAWS_FILE = "draws.csv"
_SHOWN = {
    "global": "the sum of squares is proved convex, so no other values fit better",
    "strict-local": "the second-order test holds, so all nearby values fit worse",
    "necessary": "the sum of squares is flat, or nearly so, in some direction",
}


def headline(fit: FitData) -> str:
    data = f"{fit.observations} observations in {fit.source}"
    return f"{fit.name}: {data}, {fit.errors} errors, {fit.seconds:.2f} s"


def optimality(fit: FitData) -> str:
    shown = fit.optimality if fit.verdict == "verified" else None
    return f"optimality: {shown} ({_SHOWN[shown]})" if shown else ""


def estimates(fit: FitData) -> Table:
    rows: list[list[Cell]] = [
        [name, own.value, own.standard_error, *(own.interval or (None, None)), own.remark]
        for name, own in fit.estimates.items()
    ]
    return Table(
        ("name", "value", "standard error", "95 % from", "95 % to", "remark"),
        rows,
        "Estimates",
        max(6, _digits_for(rows)),
        printed=max(4, _digits_for(rows)),
    )


def _digits_for(rows: Sequence[Sequence[Cell]]) -> int:
    """Enough to tell each estimate from the ends of its interval, unless the data have no noise."""
    pairs = [(row[1], end) for row in rows for end in row[3:5]]
    ratios = [
        abs(v / (end - v)) for v, end in pairs if isinstance(v, float) and isinstance(end, float) and end != v
    ]
    return int(np.clip(np.log10(max([1.0, *ratios])) + 3, 0, 10))


def summary(fit: FitData) -> Table:
    of = " of logarithms" * (fit.errors == "lognormal")
    rows: dict[str, Cell] = {
        f"sum of squares{of}": fit.objective,
        f"residual error{of}": fit.residual_error,
        "degrees of freedom": fit.degrees_of_freedom,
        "AIC": fit.aic,
    }
    return Table(("quantity", "value"), [row for row in rows.items() if row[1] is not None], "Summary", 8)


def correlations(fit: FitData) -> Table:
    rows: list[list[Cell]] = [[name, *own.values()] for name, own in fit.correlations.items()]
    return Table([*unique_names(["name"], fit.correlations), *fit.correlations], rows, "Correlations", 3)


def optima(fit: FitData) -> Table:
    rows = [[own.objective, own.starts, *own.values.values()] for own in fit.optima]
    titles = unique_names(["sum of squares", "starts"], fit.estimates)
    return Table([*titles, *fit.estimates], rows, "Where the starts ended", 6)


def checks(fit: FitData) -> Table:
    return table_of_checks(fit.checks)


def residuals(fit: FitData) -> Table:
    rows = [
        [name, *row]
        for name, own in fit.series.items()
        for row in np.column_stack([own.time, own.observed, own.fitted, own.residuals]).tolist()
    ]
    return Table(("column", "t", "observed", "fitted", "residual"), rows, "Residuals")


def trajectories(fit: FitData) -> Table:
    """The states, the recorded controls, and each observed expression with its band."""
    if (path := fit.trajectory) is None:
        return Table(["t"], [])
    own, added = {**path.states, **path.controls}, {"t": path.time}
    for name, series in fit.series.items():
        added[f"fitted_{name}"] = series.curve
        if series.band is not None:
            added[f"lower_{name}"], added[f"upper_{name}"] = series.band
    (time, *titles), (times, *columns) = unique_names(added, own), added.values()
    return Table([time, *own, *titles], np.column_stack([times, *own.values(), *columns]).tolist())


def profiles(fit: FitData) -> Table:
    rows = [(name, *pair) for name, own in fit.estimates.items() for pair in own.profile]
    return Table(("name", "value", "sum_of_squares"), rows)


def draws(fit: FitData) -> Table:
    """As `sweep --scenarios` reads them, after a row for the estimate."""
    labelled = [(NOMINAL, fit.values), *((str(k), own) for k, own in enumerate(fit.draws, 1))]
    rows: list[list[Cell]] = [[label, *own.values()] for label, own in labelled if fit.draws and own]
    return Table([*unique_names([DRAW], fit.values), *fit.values], rows)


FRAMES: dict[str, Callable[[FitData], Table]] = {
    make.__name__: make for make in (estimates, correlations, residuals, trajectories, profiles, draws)
}


def overview(fit: FitData) -> list[Table]:
    """To suit a screen."""
    shown = [estimates(fit).filled(), summary(fit)]
    shown += [correlations(fit)] * (1 < len(fit.correlations) <= BRIEF)
    shown += [shortened(optima(fit), BRIEF)] * (len(fit.optima) > 1)
    failed = table_of_checks([check for check in fit.checks if not check.passed])
    return [table for table in (*shown, failed) if table.rows]


def files(fit: FitData, names: Glossary) -> dict[str, str]:
    contents: dict[str, str] = {}
    for make in (estimates, summary, correlations, optima, checks):
        if (table := make(fit)).rows:
            contents |= table.files(f"fit-{make.__name__}", names)
    for make in (residuals, trajectories, profiles, draws):
        if (table := make(fit)).rows:
            contents[DRAWS_FILE if make is draws else f"fit-{make.__name__}.csv"] = table.to_csv()
    return contents
