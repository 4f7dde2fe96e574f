"""The code of a Python file or a Jupyter notebook, as cells of plain Python."""

from __future__ import annotations

import ast
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from bolza.errors import InputError
from bolza.host import without_warnings
from bolza.problem.limits import MAX_TABLE_BYTES
from bolza.problem.text import read_text

TIMERS = ("time", "timeit", "prun", "capture")  # magics that run the Python which they are given
_TIMED = re.compile(rf"(\s*(?:[\w, ]+=\s*)?)%(?:{'|'.join(TIMERS)})\s+(?:-[nrp]\s*\d+\s+|-[a-z]\s+)*(.*)")
_RUN = re.compile(r"(\s*)%run\s+(.*)")
_FOR_IPYTHON = re.compile(
    r"(\s*)(?:(?:[\w, ]+=\s*)?[%!]|\?|[\w.]+\?+\s*$|(?:pip3?|conda|mamba|cd|ls|cat|matplotlib) +[^\s=(])"
)


class Cell(NamedTuple):
    """`where` is the file name in tracebacks, so that a message gives the cell and the line in it."""

    where: str
    code: str


def read_cells(path: Path) -> tuple[Cell, ...]:
    """A notebook's cells count from 1, text cells included. A Python file is one cell."""
    if path.suffix.lower() != ".ipynb":
        return (Cell(str(path), _plain(read_text(path))),)
    found = enumerate(_notebook_cells(path), 1)
    cells = (Cell(f"{path}, cell {n}", _code(path, n, c)) for n, c in found if c.get("cell_type") == "code")
    return tuple(cell for cell in cells if cell.code.strip())


def _notebook_cells(path: Path) -> list[Any]:
    text = read_text(path, limit=MAX_TABLE_BYTES)  # figures are stored in it
    try:
        notebook = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not a notebook, which is JSON ({error.msg}); "
            "save it again from Jupyter, or download the raw file"
        ) from None
    except RecursionError:
        notebook = None
    try:
        sheets = notebook.get("worksheets") or [notebook]  # format 3 has the former
        cells = [dict(cell) for sheet in sheets for cell in sheet["cells"]]
        language = str(notebook.get("metadata", {}).get("kernelspec", {}).get("language") or "python")
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(f"{path} is not a notebook: it has no list of cells") from None
    if not language.lower().startswith(("python", "ipython")):
        raise InputError(f"{path} is a notebook in {language}; bolza reads those in Python")
    return cells


def _code(path: Path, number: int, cell: Any) -> str:
    source = cell.get("source", cell.get("input")) or ""
    try:
        lines = re.split(r"\r\n?|\n", "".join(source))
    except TypeError:
        raise InputError(f"{path}, cell {number}: its source is not text") from None
    first = next((place for place, line in enumerate(lines) if line.strip()[:1] not in ("", "#")), 0)
    if magic := re.match(r"\s*%%(\w+)", lines[first]):
        if magic[1] not in TIMERS:
            return ""
        lines[first] = ""
    indent = re.match(r"\s*", lines[first])[0]  # type: ignore[index]
    return _plain("\n".join(line.removeprefix(indent) for line in lines))


def _plain(code: str) -> str:
    """Python in place of each line for IPython. The parser finds those, so none is inside a string."""
    lines = code.split("\n")
    while True:
        try:
            with without_warnings():
                ast.parse(code := "\n".join(lines))
        except SyntaxError as error:
            place = min(error.lineno or 1, len(lines)) - 1
            if timed := _TIMED.match(lines[place]):
                lines[place] = timed[1] + timed[2]
            elif run := _RUN.match(lines[place]):
                lines[place] = f"{run[1]}get_ipython().run_line_magic('run', {run[2]!r})"
            elif skipped := _FOR_IPYTHON.match(lines[place]):
                last = next((n for n in range(place, len(lines)) if not lines[n].endswith("\\")), place)
                lines[place : last + 1] = [f"{skipped[1]}pass", *[""] * (last - place)]
            else:
                return code  # the error is reported if the script gets this far
        except (ValueError, RecursionError):
            return code
        else:
            return code
