import shutil
import subprocess

import pytest

from bolza.reporting.markup import Table, format_cell

REASON = "the problem looks infeasible: the final condition cannot be met, and is missed by a wide margin"
WORDY = Table(
    ("strategy", "status", "objective", "loss", "share", "reason"),
    [
        ("no control", "failed", None, None, None, REASON),
        ("best constant", "verified", 1 / 3, 1e-9 / 3, 2 / 3, ""),
    ],
)
WIDE = Table(
    ("t", *(f"x[{i}]" for i in range(30))), [[t, *(-t / 7e6 - i / 3e5 for i in range(30))] for t in range(90)]
)


@pytest.mark.parametrize("width", [50, 80])
@pytest.mark.parametrize("table", [WORDY, WIDE])
def test_a_narrow_screen_breaks_no_number_and_loses_no_word(table, width):
    text = table.to_text(width)
    assert max(map(len, text.splitlines())) <= width
    assert {word for row in table.rows for cell in row for word in format_cell(cell).split()} <= set(
        text.split()
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_wordy_wide_and_long_tables_fit_the_page(tmp_path):
    body = "\n\n\\noindent\n".join(["", WORDY.to_latex(), WIDE.to_latex()])
    (tmp_path / "page.tex").write_text(
        rf"\documentclass{{article}}\textwidth=6.27in\textheight=9in\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
