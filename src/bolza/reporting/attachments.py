"""All that other commands left in a folder, for its report. Only files that are as bolza wrote them count."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bolza.reporting.markup import Cell, Table, unescape_csv
from bolza.reporting.storage.files import own_files
from bolza.reporting.storage.formulas import read_formulas
from bolza.reporting.storage.journal import stored_values
from bolza.solving.result_data import ResultData, Section
from bolza.studies.strategies import OPTIMUM, TIE

# By the group of their files: a title, the document, and the stems that lead. The others follow by name.
_STUDIES = {
    "fit": ("Fit", "fit.json", "fit-estimates fit fit-summary fit-correlations"),
    "analyze": ("Analysis", "analysis.json", "equilibria eigenvalues series portrait"),
    "simulate": ("Simulation", "simulation.json", ""),
    "compare": ("Strategies", "strategies.json", "strategies"),
    "sweep": ("Sweep", "", "sweep"),
    "stabilize": ("Feedback", "feedback.json", ""),
    "derive": ("Derivation", "derivation.json", ""),
    "audit": ("Audit", "audit.json", ""),
}
_CELL_EDGE = re.compile(r"(?:\\.|[^|\\])*\|")
_MOST_KEYS = 3  # leading columns that it may take to tell the rows apart
_AS_WRITTEN = 12  # digits: no fewer than a table has


@dataclass(frozen=True)
class Attachment:
    """What one command saved. `tables` are as people read them, and `sheets` have every row and digit."""

    title: str
    tables: tuple[Table, ...]
    sheets: tuple[Table, ...]
    figures: tuple[bytes, ...]  # as PNG
    verdict: str = ""
    reason: str = ""
    remarks: tuple[str, ...] = ()
    mathematics: tuple[Section, ...] = ()
    text: str = ""  # where that is all there is
    warning: str = ""  # that it does not go with the solve on the same page


def attachments(folder: Path, result: ResultData | None = None) -> list[Attachment]:
    found = []
    for group, (title, name, leading) in _STUDIES.items():
        if files := own_files(folder, group):
            document = json.loads(files.get(name, b"{}"))
            study = _attachment(title, files, document, leading.split())
            if result:
                shown = result._context.mathematics
                study = replace(study, warning=_warning(group, study, document, result, folder))
                if study.mathematics:
                    study = replace(
                        study, mathematics=tuple(own for own in study.mathematics if own not in shown)
                    )
            found += [study] * bool(
                study.tables or study.figures or study.mathematics or study.text or study.verdict
            )
    return found


def _attachment(
    title: str, files: Mapping[str, bytes], document: Mapping[str, Any], leading: list[str]
) -> Attachment:
    def of_kind(ending: str) -> dict[str, bytes]:
        stems = {name.removesuffix(ending) for name in files if name.endswith(ending)}
        return {stem: files[stem + ending] for stem in (*leading, *sorted(stems)) if stem in stems}

    tables = {stem: _from_markdown(text.decode()) for stem, text in of_kind(".md").items()}
    sheets = {stem: _from_csv(text.decode(), stem) for stem, text in of_kind(".csv").items()}
    if "sweep" in tables and "sweep" in sheets:
        tables["columns"] = replace(sheets["sweep"], caption="Every column", digits=7, keys=2)
    mathematics = read_formulas(files)
    remarks = [*document.get("remarks", document.get("notes", ()))]
    remarks += [
        f"It breaks {own['constraint']}, by {own['amount']:.4g}." for own in document.get("violations", ())
    ]
    if "applied" in document:
        remarks.insert(0, "; ".join(f"{name} = {law}" for name, law in document["applied"].items()))
    if "equilibria" in document and document["controls"]:
        remarks.insert(
            0, "With " + "; ".join(f"{n} = {law}" for n, law in document["controls"].items()) + "."
        )
    if "law" in document:
        remarks = [*(f"{name} = {law}" for name, law in document["law"].items()), *remarks]
    if document.get("objective") is not None and "applied" in document:
        remarks.append(f"The objective is {document['objective']:.10g}.")
    return Attachment(
        title,
        tuple(table.filled() for table in tables.values() if table.rows),
        tuple(sheets.values()),
        tuple(of_kind(".png").values()),
        document.get("verdict", ""),
        document.get("reason", ""),
        tuple(filter(None, remarks)),
        mathematics,
        "" if mathematics else b"\n".join(of_kind(".txt").values()).decode(),
    )


def _from_csv(text: str, stem: str) -> Table:
    columns, *rows = csv.reader(io.StringIO(text))

    def cell(text: str) -> Cell:
        """A number where the text is exactly how one is written, so a label such as 007 stays text."""
        try:
            number = float(text)
        except ValueError:
            return unescape_csv(text) or None
        return number if repr(number) == text and not math.isnan(number) else text

    caption = stem.replace("-", " ").capitalize()
    return Table([*map(unescape_csv, columns)], [list(map(cell, row)) for row in rows], caption)


def _from_markdown(text: str) -> Table:
    """The inverse of `Table.to_markdown`."""

    def plain(text: str) -> str:
        return html.unescape(re.sub(r"\\(.)", r"\1", text.strip()))

    def cell(text: str, rule: str) -> Cell:
        return (
            float(text) if rule.endswith(":") and re.fullmatch(r"-?(\d[\d.]*(e[-+]\d+)?|inf)", text) else text
        )

    lines = text.splitlines()
    caption = plain(lines[0][2:-2]) if lines[0].startswith("**") else ""
    columns, rules, *rows = (
        [plain(c[:-1]) for c in _CELL_EDGE.findall(line[1:])] for line in lines if line[:1] == "|"
    )
    keys = max(range(1, _MOST_KEYS + 1), key=lambda count: len({tuple(row[:count]) for row in rows}))
    return Table(columns, [list(map(cell, row, rules)) for row in rows], caption, _AS_WRITTEN, keys)


def _warning(
    group: str, study: Attachment, document: Mapping[str, Any], result: ResultData, folder: Path
) -> str:
    """Whether a study was made for another model, or other values, than the solve that shares its page."""
    sheets = {table.caption.lower(): table for table in study.sheets}
    if group == "fit":
        known = {name.replace(".initial", "(0)"): value for name, value in result.parameters.items()}
        other = [
            name for name, value in document.get("values", {}).items() if known.get(name, value) != value
        ]
        return f"The solve above was not made with this fit's values of {', '.join(other)}." * bool(other)
    if document.get("name", result.name) != result.name:
        return f"This is of the model {document['name']}, and the solve above is of {result.name}."
    if "strategies" in sheets and result.objective is not None:
        table = sheets["strategies"]
        optimum = next(row for row in table.rows if row[0] == OPTIMUM)[table.columns.index("objective")]
        same = not isinstance(optimum, float) or math.isclose(
            optimum, result.objective, rel_tol=TIE, abs_tol=1e-12
        )
        return "This optimum is not that of the solve above: other values, or another local optimum." * (
            not same
        )
    values, varied = document.get("parameters", {}), sheets["sweep"].columns if "sweep" in sheets else ()
    values = stored_values(folder) if group == "sweep" else values
    other = [f"{n} = {v:g}" for n, v in values.items() if n not in varied and v != result.parameters.get(n)]
    return f"Unlike the solve above, this {study.title.lower()} was made with {', '.join(other)}." * bool(
        other
    )
