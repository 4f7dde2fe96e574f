"""The studies that `bolza fit`, `bolza sweep` and `bolza compare` left in a folder, for its report."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import dataclass, replace
from pathlib import Path

from bolza.reporting.markup import Cell, Table, unescape_csv
from bolza.reporting.storage.files import own_files
from bolza.reporting.storage.journal import stored_values
from bolza.reporting.storage.saved_fit import FILE, SavedFit, parsed
from bolza.reporting.tables.fit import digits_for
from bolza.solving.result_data import ResultData
from bolza.studies.strategies import OPTIMUM, TIE

# By the group of their files: a title, the table, and the figures.
_STUDIES = {
    "fit": ("Fit", "fit-estimates.csv", ("fit.png", "fit-profiles.png")),
    "compare": ("Strategies", "strategies.csv", ("strategies.png",)),
    "sweep": ("Sweep", "sweep.csv", ("sweep.png", "sweep-trajectories.png")),
}
# The further tables that a study may have, each with its caption and digits.
_FURTHER = {
    "fit-summary.csv": ("Summary", 8),
    "fit-correlations.csv": ("Correlations", 3),
    "fit-optima.csv": ("Where the starts ended", 6),
    "fit-checks.csv": ("Checks of the fit", 2),
    "sweep-draws.csv": ("Over the draws", 5),
    "sweep-breaks.csv": ("Broken by the nominal policy", 4),
}


@dataclass(frozen=True)
class Attachment:
    """A study's table, under its title, and its figures as PNG."""

    table: Table
    figures: tuple[bytes, ...]
    note: str = ""
    further: tuple[Table, ...] = ()
    fit: SavedFit | None = None


def attachments(folder: Path) -> list[Attachment]:
    """Only files that are still as bolza wrote them count."""
    found = []
    for group, (title, table, figures) in _STUDIES.items():
        files = own_files(folder, group)
        fit = parsed(FILE, files[FILE]) if FILE in files else None
        if table in files or fit:
            pictures = tuple(files[name] for name in figures if name in files)
            further = tuple(_table(files[name], *own) for name, own in _FURTHER.items() if name in files)
            main = _table(files.get(table, b"name"), title, 8)
            main = replace(main, digits=digits_for(main.rows)) if fit else main
            found.append(Attachment(main, pictures, further=further, fit=fit))
    return found


def _table(text: bytes, caption: str, digits: int) -> Table:
    columns, *rows = csv.reader(io.StringIO(text.decode()))
    counts = caption in dict(_FURTHER.values())  # elsewhere a whole number is a label
    cells = [[int(text) if counts and text.isdecimal() else _cell(text) for text in row] for row in rows]
    return Table([*map(unescape_csv, columns)], cells, caption, digits)


def beside(study: Attachment, result: ResultData, folder: Path) -> Attachment:
    """The study, with a note if it was not made for the values of the solve that shares its page."""
    table, note = study.table, ""
    if study.fit:
        known = {name.replace(".initial", "(0)"): value for name, value in result.parameters.items()}
        if other := [name for name, value in study.fit.values.items() if known.get(name, value) != value]:
            note = f"The solve above was not made with this fit's values of {', '.join(other)}."
    elif table.caption == _STUDIES["sweep"][0]:
        stored = stored_values(folder).items()
        other = [
            f"{n} = {v:g}" for n, v in stored if n not in table.columns and v != result.parameters.get(n)
        ]
        if other:
            note = f"Unlike the solve above, this sweep was made with {', '.join(other)}."
    elif result.objective is not None:
        optimum = next(row for row in table.rows if row[0] == OPTIMUM)[table.columns.index("objective")]
        if isinstance(optimum, float) and not math.isclose(
            optimum, result.objective, rel_tol=TIE, abs_tol=1e-12
        ):
            note = "This optimum is not that of the solve above: other values, or another local optimum."
    return replace(study, note=note)


def _cell(text: str) -> Cell:
    """A number where the text is exactly what a number is written as, so a label such as 007 stays text."""
    try:
        number = float(text)
    except ValueError:
        return unescape_csv(text) or None
    return number if repr(number) == text and not math.isnan(number) else text
