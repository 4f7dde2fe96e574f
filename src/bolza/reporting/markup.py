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

if TYPE_CHECKING:
    import pandas as pd

Cell = str | float | int | bool | None

_UNLIMITED_WIDTH = 1_000_000
_GAP = 3  # characters between columns
_PAGE = (84, 40)  # the characters and rows of 10 pt type that fit on A4 or letter paper with 1 in margins
_EM = 0.5  # of an average character
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE = re.compile(r"-[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
# An underscore inside a word is no emphasis, and names are full of them.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])|^[#+]|^-(?!\d)")

_LATEX = {character: "\\" + character for character in "#$%&_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
_LATEX |= {"[": "{[}", "]": "{]}", "*": "{*}"}  # after \\ these would be its options
_LATEX |= {"–": "--", "—": "---", "…": r"\ldots{}", "‘": "`", "’": "'", "“": "``", "”": "''"}
_LATEX |= {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}"}
_MATH = {"−": "-", "²": "{}^2", "³": "{}^3", "°": r"{}^\circ", "µ": r"\mu", "·": r"\cdot", "×": r"\times"}
_MATH |= {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "±": r"\pm", "→": r"\to", "∞": r"\infty"}
_MATH |= {"∂": r"\partial", "∫": r"\int", "ϕ": r"\phi", "ϵ": r"\epsilon", "ς": r"\varsigma"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATH |= {c: "\\" + n for c, n in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)}
_LATEX |= {character: rf"\ensuremath{{{command}}}" for character, command in _MATH.items()}
_LATEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True)
)


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. None and NaN are empty cells. CSV keeps every digit; the rest `digits`."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    digits: int = 10
    keys: int = 1  # the leading columns that say which row it is; a table that is split repeats them

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so are set to the right."""
        return [any(_is_number(row[index]) for row in self.rows) for index in range(len(self.columns))]

    def filled(self) -> Table:
        """Without the columns that are empty throughout."""
        kept = [i for i in range(len(self.columns)) if any(format_cell(row[i]) for row in self.rows)]
        return self._only(kept, self.rows) if self.rows else self

    def _only(self, columns: Sequence[int], rows: Sequence[Sequence[Cell]]) -> Table:
        cells = [[row[index] for index in columns] for row in rows]
        return replace(self, columns=[self.columns[index] for index in columns], rows=cells)

    def _fitted(self, room: int, measure: Callable[[str], int]) -> Iterator[tuple[Table, list[int]]]:
        """Tables no wider than `room` that together hold this one, each with the widths of its columns."""
        extents = []
        for index, numeric in enumerate(self.numeric):
            cells = [self.columns[index], *(row[index] for row in self.rows)]
            texts = [printable(format_cell(cell, self.digits)) for cell in cells]
            widest = max(map(measure, texts))
            word = max(map(measure, " ".join(texts).split()), default=0)
            extents.append(Extent(widest, widest) if numeric else Extent.of_text(widest, word, room))
        for number, widths in enumerate(blocks(extents, room, _GAP, self.keys)):
            own = list(widths)[self.keys :]
            rows = [row for row in self.rows if not number or any(format_cell(row[i]) for i in own)]
            if rows or not number:
                yield self._only(list(widths), rows), list(widths.values())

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

    def to_latex(self) -> str:
        """A tabular for \\input, or several where one would not fit on a page. It needs no package."""
        room, height = _PAGE
        tabulars = [
            replace(part, rows=part.rows[first : first + height])._tabular(widths)
            for part, widths in self._fitted(room, _latex_width)
            for first in range(0, max(1, len(part.rows)), height)
        ]
        caption = f"% {escape_latex(self.caption)}\n" if self.caption else ""
        return caption + "\\par\\medskip\\noindent\n".join(tabulars)

    def _tabular(self, widths: Sequence[int]) -> str:
        def cell(value: Cell, width: int) -> str:
            text = _latex_cell(value, self.digits)
            if isinstance(value, str) and _latex_width(value) > width:
                return rf"\parbox[t]{{{_EM * width:g}em}}{{\raggedright {text}\strut}}"
            return text

        def line(cells: Sequence[Cell]) -> str:
            return " & ".join(map(cell, cells, widths)) + " \\\\\n"

        layout = "".join("r" if numeric else "l" for numeric in self.numeric)
        body = f"\\hline\n{line(self.columns)}\\hline\n{''.join(map(line, self.rows))}\\hline\n"
        return f"\\begin{{tabular}}{{{layout}}}\n{body}\\end{{tabular}}\n"

    def files(self, stem: str) -> dict[str, str]:
        """The table in all three formats, by file name."""
        return {
            f"{stem}.csv": self.to_csv(),
            f"{stem}.md": self.to_markdown(),
            f"{stem}.tex": self.to_latex(),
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


def printable(text: str) -> str:
    """The text with its control characters, other than tab and newline, made visible."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))


def escape_markdown(text: str) -> str:
    """One line of literal text, fit for a table cell."""
    line = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", " ".join(printable(text).split()))
    return line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def escape_latex(text: str) -> str:
    """One line of literal text in ASCII, which plain pdflatex sets. Other scripts appear as code points."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", " ".join(printable(text).split()))))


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


def _latex_cell(cell: Cell, digits: int) -> str:
    text = format_cell(cell, digits)
    if not (text and _is_number(cell)):
        return escape_latex(text)
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _latex_width(text: str) -> int:
    """In characters. A power of ten takes more room than its e does."""
    return len(text) + 2 * bool(re.fullmatch(r"-?[\d.]+e[-+]\d+", text))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalnum() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    return f"(U+{ord(character):04X})"
