"""The studies that `bolza sweep` and `bolza compare` left in a folder, for its report."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import dataclass, replace
from pathlib import Path

from bolza.reporting.markup import Cell, Table, unescape_csv
from bolza.reporting.storage.files import own_files
from bolza.reporting.storage.journal import stored_values
from bolza.solving.result_data import ResultData
from bolza.studies.strategies import OPTIMUM, TIE

# By the group of their files: a title, the table, and the figures.
_STUDIES = {
    "compare": ("Strategies", "strategies.csv", ("strategies.png",)),
    "sweep": ("Sweep", "sweep.csv", ("sweep.png", "sweep-trajectories.png")),
}


@dataclass(frozen=True)
class Attachment:
    """A study's table, under its title, and its figures as PNG."""

    table: Table
    figures: tuple[bytes, ...]
    note: str = ""


def attachments(folder: Path) -> list[Attachment]:
    """Only files that are still as bolza wrote them count."""
    found = []
    for group, (title, table, figures) in _STUDIES.items():
        files = own_files(folder, group)
        if table in files:
            columns, *rows = csv.reader(io.StringIO(files[table].decode()))
            cells = [list(map(_cell, row)) for row in rows]
            pictures = tuple(files[name] for name in figures if name in files)
            found.append(Attachment(Table([*map(unescape_csv, columns)], cells, title, digits=8), pictures))
    return found


def beside(study: Attachment, result: ResultData, folder: Path) -> Attachment:
    """The study, with a note if it was not made for the values of the solve that shares its page."""
    table, note = study.table, ""
    if table.caption == _STUDIES["sweep"][0]:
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
