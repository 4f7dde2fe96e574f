import csv
import html
import io
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt
from reporting.samples import AWKWARD, J, result

from bolza.reporting.markup import Table, to_json

TEXTS = [AWKWARD, "_x_", "a\\|b", "[x](y)", "`c`", "&lt;", "-1+2", "@x", "[1]", "x²·λ ≤ Ω", r"\input{a}"]
TABLE = Table([AWKWARD, "value"], [[text, -1.5e-9] for text in TEXTS], caption=AWKWARD + "\nmore")


def test_markdown_renders_as_the_text_itself():
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(TABLE.to_markdown())
    cells = re.findall("<td>(.*)</td>", page)
    assert [html.unescape(cell) for cell in cells] == TEXTS
    assert not any("<" in cell for cell in cells)


def test_csv_has_exact_numbers_and_no_formulas():
    table = Table(["=a", "b"], [['-x, "y"', -1 / 3], [" @y", math.nan], ["plain", np.float64(0.1)]])
    rows = list(csv.reader(io.StringIO(table.to_csv())))
    assert rows == [["'=a", "b"], ['\'-x, "y"', repr(-1 / 3)], ["' @y", ""], ["plain", "0.1"]]


def test_the_terminal_gets_no_markup_and_no_escape_codes():
    assert "[red]x[/red] :smile: \\x1b[2J" in Table(["a"], [["[red]x[/red] :smile: \x1b[2J"]]).to_text()


def test_json_is_strict():
    assert (
        to_json({"a": np.array([1, np.nan]), "α": -math.inf}, indent=None)
        == '{"a": [1.0, null], "\\u03b1": null}\n'
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_package(tmp_path):
    body = TABLE.to_latex() + Table(["a"], [[math.inf], [None], [True], ["Çåøßñ Đ ﬁ"]]).to_latex()
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "ascii"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout


def test_a_workbook_holds_numbers_and_no_formula(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    sample = result(state="=SUM(A1)", name=AWKWARD + "\x07", reason="#N/A")
    book = openpyxl.load_workbook(sample.to_excel(tmp_path / "result.xlsx"))
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value} <= {
        "s",
        "n",
        "b",
    }
    assert book["Trajectories"]["B1"].value == "=SUM(A1)"
    assert dict(book["Summary"].values)["objective"] == pytest.approx(J, rel=1e-15)
