"""The studies that `bolza sweep` and `bolza compare` left in a folder, for its report."""

from __future__ import annotations

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path

from bolza.reporting.files import own_files
from bolza.reporting.markup import Cell, Table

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


def attachments(folder: Path) -> list[Attachment]:
    """Only files that are still as bolza wrote them count."""
    found = []
    for group, (title, table, figures) in _STUDIES.items():
        files = own_files(folder, group)
        if table in files:
            columns, *rows = csv.reader(io.StringIO(files[table].decode()))
            cells = [list(map(_cell, row)) for row in rows]
            pictures = tuple(files[name] for name in figures if name in files)
            found.append(Attachment(Table(columns, cells, title, digits=8), pictures))
    return found


def _cell(text: str) -> Cell:
    """A number where the text is exactly what a number is written as, so a label such as 007 stays text."""
    try:
        number = float(text)
    except ValueError:
        return text or None
    return number if repr(number) == text and not math.isnan(number) else text
