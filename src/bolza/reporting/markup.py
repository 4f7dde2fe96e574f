"""Tables and text in CSV, Markdown, LaTeX and JSON. Whatever a user wrote stays text in each."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from bolza.reporting.column_widths import Extent, blocks
from bolza.reporting.glossary import Glossary, in_latex
from bolza.reporting.latex import digits_apart, escape_latex, number_in_latex, printable, rounded

if TYPE_CHECKING:
    import pandas as pd

Cell = str | float | int | bool | None

BETWEEN = "\\par\\medskip\\noindent\n"  # two tabulars of one file
_UNLIMITED_WIDTH = 1_000_000
_GAP = 3  # characters between columns
_PAGE = (84, 40)  # the characters and rows of 10 pt type that fit on A4 or letter paper with 1 in margins
_EM = 0.5  # of an average character
_MOST_PRINTED = 7  # digits; a solve vouches for no more
_SURPLUS = re.compile(r"(\.\d{6})\d+")  # digits in a text that printing will drop
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE = re.compile(r"-[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
# An underscore inside a word is no emphasis, and names are full of them.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])|^[#+]|^-(?!\d)")


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. None and NaN are empty cells. CSV keeps every digit, and a screen `digits`.

    LaTeX has the `printed` digits, and more in a column whose numbers differ by less than they show.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    digits: int = 10
    keys: int = 1  # the leading columns that say which row it is; a table that is split repeats them
    printed: int = 4

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are set to the right."""
        return [any(_is_number(row[index]) for row in self.rows) for index in range(len(self.columns))]

    def filled(self) -> Table:
        """Without the columns that are empty throughout."""
        kept = [i for i in range(len(self.columns)) if any(format_cell(row[i]) for row in self.rows)]
        return self.only(kept) if self.rows else self

    def only(self, columns: Sequence[int], rows: Sequence[Sequence[Cell]] | None = None) -> Table:
        cells = [[row[index] for index in columns] for row in (self.rows if rows is None else rows)]
        return replace(self, columns=[self.columns[index] for index in columns], rows=cells)

    def parts(self, room: int) -> list[Table]:
        """Tables of about `room` characters across, which together hold this one."""
        return [part for part, _ in self._fitted(room, len)]

    def _fitted(self, room: int, measure: Callable[[str], int]) -> Iterator[tuple[Table, list[int]]]:
        """Tables no wider than `room` that together hold this one, each with the widths of its columns."""
        texts = [
            [printable(format_cell(cell, self.digits)) for cell in row] for row in (self.columns, *self.rows)
        ]
        for rows, widths in self._blocks(texts, room, measure):
            yield self.only(list(widths), [self.rows[row] for row in rows]), list(widths.values())

    def _blocks(
        self, texts: Sequence[Sequence[str]], room: int, measure: Callable[[str], int]
    ) -> Iterator[tuple[list[int], dict[int, int]]]:
        """The rows of each part and the widths of its columns, by index. `texts` begin with the titles."""
        extents = []
        for column, numeric in zip(zip(*texts, strict=True), self.numeric, strict=True):
            widest = max(map(measure, column))
            word = max(map(measure, " ".join(column).split()), default=0)
            extents.append(Extent(widest, widest) if numeric else Extent.of_text(widest, word, room))
        for number, widths in enumerate(blocks(extents, room, _GAP, self.keys)):
            own = list(widths)[self.keys :]
            rows = [k for k, row in enumerate(texts[1:]) if not number or any(row[i] for i in own)]
            if rows or not number:
                yield rows, widths

    def to_text(self, width: int | None = None) -> str:
        """Aligned columns under the caption. To fit a `width`, text wraps and further columns go below."""
        from rich import box
        from rich.cells import cell_len
        from rich.console import Console
        from rich.table import Table as Grid
        from rich.text import Text

        text = io.StringIO()
        console = Console(file=text, width=_UNLIMITED_WIDTH, color_system=None, force_jupyter=False)
        for part, widths in self._fitted(width or _UNLIMITED_WIDTH, cell_len):
            grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for name, numeric, most in zip(part.columns, part.numeric, widths, strict=True):
                side: Any = "right" if numeric else "left"
                grid.add_column(Text(printable(name)), justify=side, overflow="fold", max_width=most)
            for row in part.rows:
                grid.add_row(*(Text(printable(format_cell(cell, self.digits))) for cell in row))
            console.print(grid, "")
        lines = [line.rstrip() for line in text.getvalue().rstrip().splitlines()]
        return "\n".join([printable(self.caption), *lines] if self.caption else lines)

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = [[math.nan if cell is None else cell for cell in row] for row in self.rows]
        return pd.DataFrame(rows, columns=list(self.columns))

    def to_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, r) for r in (self.columns, *self.rows))
        return text.getvalue()

    def to_markdown(self) -> str:
        def line(cells: Sequence[Cell]) -> str:
            return "| " + " | ".join(escape_markdown(format_cell(c, self.digits)) for c in cells) + " |\n"

        caption = f"**{escape_markdown(self.caption)}**\n\n" if self.caption else ""
        rule = "|" + "|".join("---:" if numeric else "---" for numeric in self.numeric) + "|\n"
        return caption + line(self.columns) + rule + "".join(map(line, self.rows))

    def to_latex(self, names: Glossary | None = None) -> str:
        """A tabular for \\input, or several where one would not fit on a page. It needs no package."""
        table, (room, height) = self.filled(), _PAGE
        names, numeric, tabulars = names or Glossary(), table.numeric, []
        cells, units = table._typeset(names), [names.unit(title) for title in table.columns]
        cells.append([("".join(text for text, _ in unit), in_latex(unit, names.scripts)) for unit in units])

        def line(row: int, widths: Mapping[int, int]) -> str:
            def boxed(text: str, latex: str, width: int) -> str:
                box = rf"\parbox[t]{{{_EM * width:g}em}}{{\raggedright {latex}\strut}}"
                return box if _latex_width(text) > width else latex

            return " & ".join(boxed(*cells[row][index], width) for index, width in widths.items()) + " \\\\\n"

        texts = [[text for text, _ in row] for row in cells]
        titles = [max(pair, key=len) for pair in zip(texts[0], texts[-1], strict=True)]
        for rows, widths in table._blocks([titles, *texts[1:-1]], room, _latex_width):
            head = line(0, widths) + line(-1, widths) * any(units[index] for index in widths)
            layout = "".join("r" if numeric[index] else "l" for index in widths)
            for first in range(0, max(1, len(rows)), height):
                body = "".join(line(row + 1, widths) for row in rows[first : first + height])
                ruled = f"\\hline\n{head}\\hline\n{body}\\hline\n"
                tabulars.append(f"\\begin{{tabular}}{{{layout}}}\n{ruled}\\end{{tabular}}\n")
        caption = f"% {escape_latex(self.caption)}\n" if self.caption else ""
        return caption + BETWEEN.join(tabulars)

    def _typeset(self, names: Glossary) -> list[list[tuple[str, str]]]:
        """The titles and the rows, with each cell as a text that is about as wide as it is, and in LaTeX."""
        numbers = (
            [float(c) for c in column if isinstance(c, float)] for column in zip(*self.rows, strict=True)
        )
        digits = [
            digits_apart(own, min(self.printed, self.digits), min(self.digits, _MOST_PRINTED))
            for own in numbers
        ]

        def cell(value: Cell, index: int) -> tuple[str, str]:
            if _is_number(value) and format_cell(value):
                text = rounded(value, digits[index]) if isinstance(value, float) else str(value)
                return text, f"${number_in_latex(text)}$"
            text, kept = format_cell(value), None if index < self.keys else self.printed
            return _SURPLUS.sub(r"\1", text) if kept else text, in_latex(
                names.sentence(text, kept), names.scripts
            )

        titles = [(title, in_latex(names.sentence(title))) for title in self.columns]
        return [
            titles,
            *([cell(c, i) for i, c in enumerate(row)] for row in self.rows),
        ]

    def files(self, stem: str, names: Glossary | None = None, printed: Table | None = None) -> dict[str, str]:
        """The table in all three formats, by file name. People may get a `printed` one in its place."""
        printed = printed or self
        return {
            f"{stem}.csv": self.to_csv(),
            f"{stem}.md": printed.filled().to_markdown(),
            f"{stem}.tex": printed.to_latex(names),
        }


def unique_names(own: Iterable[str], taken: Iterable[str]) -> list[str]:
    """bolza's own column names, each lengthened by underscores while a user's name is the same."""
    used, names = set(taken), []
    for name in own:
        while name in used:
            name += "_"
        used.add(name)
        names.append(name)
    return names


def format_cell(cell: Cell, digits: int = 10) -> str:
    """A cell as people read it."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell != cell:
        return ""
    if not _is_number(cell):
        return "yes" if cell else "no"
    return str(cell) if isinstance(cell, Integral) else f"{cell + 0.0:.{digits}g}"  # + 0.0 mends -0


def escape_markdown(text: str) -> str:
    """One line of literal text, fit for a table cell."""
    line = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", " ".join(printable(text).split()))
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def escape_csv(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return (
        "'" + printable(text) if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else printable(text)
    )


def unescape_csv(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def to_json(document: Any, *, indent: int | None = 2) -> str:
    """Strict JSON in ASCII. NumPy values become plain ones; NaN and infinities become null."""
    return json.dumps(_plain(document), indent=indent, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return escape_csv(cell)
    if isinstance(cell, float) and not math.isnan(cell):
        return repr(float(cell))
    return format_cell(cell)


def _latex_width(text: str) -> int:
    """In characters. A power of ten takes more room than its e does, and an ideograph that of two."""
    wide = sum(unicodedata.east_asian_width(character) == "W" for character in text)
    return len(text) + wide + 2 * bool(re.fullmatch(r"-?[\d.]+e[-+]\d+", text))
