"""Parts of a derivation as text, and as a LaTeX document whose equations can be pasted into a paper."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from bolza.reporting.formulas.layout import Part, Row
from bolza.reporting.formulas.line_breaks import LINE, at_relation, lines, width
from bolza.reporting.glossary import Glossary, in_latex
from bolza.reporting.latex import escape_latex

_WIDTH = 100  # of a note in text; formulas are never broken, so that they can be copied
_LEFT = 12  # the widest left-hand side that is aligned at its relation
_PREAMBLE = "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n\\begin{document}\n"


def as_text(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        wide = max((len(label) for label, _ in part.rows), default=0)
        rows = [f"  {label:{wide}}{'  ' if wide else ''}{formula.text}" for label, formula in part.rows]
        note = textwrap.wrap(part.note, _WIDTH, initial_indent="  ", subsequent_indent="  ")
        blocks.append("\n".join([part.title, *rows, *note]))
    return "\n\n".join(blocks)


def as_latex(name: str, parts: Sequence[Part], names: Glossary) -> str:
    """It defines no command, and needs only amsmath."""
    found = [rf"\section*{{{escape_latex(name)}}}"]
    for part in parts:
        found += ["", rf"\subsection*{{{in_latex(names.sentence(part.title))}}}"]
        for label, formulas in _groups(part.rows):
            if label:
                text = in_latex(names.sentence(label))
                word = label.split()[0]
                found.append((text if word in names.entries else text[0].upper() + text[1:]) + ":")
            found.append(_aligned(formulas))
        found += [in_latex(names.sentence(part.note))] if part.note else []
    return _PREAMBLE + "\n".join(found) + "\n\\end{document}"


def _groups(rows: Sequence[Row]) -> Iterator[tuple[str, list[str]]]:
    """A row with no label goes with the one before."""
    starts = [index for index, (label, _) in enumerate(rows) if label or not index]
    for first, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
        yield rows[first][0], [formula.latex for _, formula in rows[first:stop]]


def _aligned(formulas: Sequence[str]) -> str:
    sides = [at_relation(formula, _LEFT) for formula in formulas]
    room = LINE - max(width(left) for left, _ in sides)
    rows = [
        f"{left} &".lstrip() + " \\notag \\\\\n  &\\quad {}".join(lines(right, room)) for left, right in sides
    ]
    return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}"
