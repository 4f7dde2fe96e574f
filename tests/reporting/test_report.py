import re
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from reporting.samples import AWKWARD, failed, result
from reporting.viewers import assert_laid_out, needs_chromium

import bolza
from bolza.cli import run
from bolza.reporting.formulas import sections as mathematics
from bolza.reporting.formulas.mathml import to_mathml
from bolza.reporting.latex import name_in_latex
from bolza.reporting.markup import Table
from bolza.reporting.storage.files import write_files

CASES = Path(__file__).parents[1] / "cases"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(str(source))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Made after the model's file is gone."""
    folder = tmp_path_factory.mktemp("report")
    model = Path(shutil.copy(CASES / "predator-harvest.toml", folder))
    bolza.solve(model).save(folder)
    model.unlink()
    assert run(["report", str(folder)]) == 0
    return folder / "report.html"


def test_the_report_is_whole_and_needs_nothing_else(report):
    page = Page(report.read_text("utf-8"))
    for expected in (
        "verified",
        "0.216019265",
        "Hamiltonian",
        "Adjoint",
        "upper",
        "elasticity",
        "casadi",
        "tol",
    ):
        assert expected in page.text
    assert {"math", "mfrac"} <= page.tags and not {"script", "link", "code"} & page.tags
    assert "\\" not in page.text
    assert page.links and all(link.startswith("data:image/png") for link in page.links)


@needs_chromium
@pytest.mark.parametrize("width", [1100, 500])
def test_a_browser_lays_the_report_out(report, width, tmp_path):
    assert_laid_out(report, width, tmp_path)


@needs_chromium
def test_no_table_runs_off_the_page(tmp_path):
    columns = [f"final_state_{k}" for k in range(30)]
    wide = Table(["name", *columns], [["W" * 40, *(-k * 1e-9 / 7 for k in range(30))]] * 2)
    write_files(tmp_path, wide.files("wide"), group="analyze")
    result().save(tmp_path)
    report = bolza.report(tmp_path)
    assert all(column in Page(report.read_text("utf-8")).text for column in columns)
    assert_laid_out(report, 1000, tmp_path)


def test_the_report_takes_in_every_command(write, tmp_path):
    model = write("""
        time.end = 5
        parameters = { r = 2, m = 1 }
        states.x = { rate = "r*x*(1 - x) - m*x - u*x", initial = 0.4 }
        controls.u = { min = 0, max = 1 }
        objective = { sense = "maximize", running = "u*x - u^2" }
    """)
    claims, out = write('jacobian = [["r - m - u"]]'), ["--out", str(tmp_path / "run")]
    assert run(["analyze", str(model), "--infected", "x", *out]) == 0
    assert run(["stabilize", str(model), "--at", "x=0.3", *out]) == 0
    assert run(["audit", str(model), str(claims), *out]) == 1
    assert run(["derive", str(model), *out]) == run(["simulate", str(model), *out]) == 0
    source = bolza.report(tmp_path / "run").read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", source) == [
        "Analysis",
        "Simulation",
        "Feedback",
        "Derivation",
        "Audit",
    ]
    page = Page(source)
    assert all(
        part in page.text
        for part in ("With u = 0", "R0 = r/m = 2", "stabilized", "Adjoint", "it lacks the term")
    )
    assert len(page.links) == len(list((tmp_path / "run").glob("*.png")))


def test_a_users_text_stays_text(tmp_path):
    text = AWKWARD + "</title><i>{{ 7*7 }}"
    sample = result(name=text, state=text, control="<i>", reason=text, parameters={text: 1.0})
    for source in (sample.to_html(tmp_path / "page.html").read_text("utf-8"), sample._repr_html_()):
        page = Page(source)
        assert "i" not in page.tags and page.text.count(text) >= 4


def test_a_long_formula_may_break_between_its_terms_only():
    pieces = to_mathml(r"H = -a + \frac{b + c}{2} - \left(d + e\right)").split("<wbr>")
    assert [Page(piece).text for piece in pieces] == ["H=−a", "+b+c2", "−(d+e)"]


@pytest.mark.parametrize(
    ("name", "shown"), [("S[0-19]", "S0−19"), ("a[b]c{d}_%&é 鱼", "a[b]c{d}_%&é\N{NO-BREAK SPACE}鱼")]
)
def test_an_odd_name_leaves_a_fraction_whole(name, shown):
    fraction = ElementTree.fromstring(to_mathml(rf"\frac{{{name_in_latex(name)}\,x}}{{2}}"))[0]
    assert ["".join(side.itertext()) for side in fraction] == [f"{shown}x", "2"]


def test_a_second_derivative_has_both_primes_together():
    assert Page(to_mathml(r"\sigma_{u}'' = 0")).text == "σ″u=0"


def test_mathematics_passes_only_layout():
    page = Page(to_mathml(r"\text{<i>a & b} \href{page.html}{x} < y"))
    assert "<i>" in page.text and "i" not in page.tags and not page.links
    assert Page(to_mathml(r"\left( <i> ^")).tags == {"code"}


def test_the_report_takes_in_the_studies_of_its_folder_and_goes_when_they_change(tmp_path):
    table = Table(["strategy", "objective"], [["<i>", 1.25], ["007", None]])
    study = {"strategies.csv": table.to_csv(), "strategies.md": table.to_markdown()}
    failed().save(tmp_path)
    write_files(tmp_path, study, group="compare")
    (tmp_path / "sweep.csv").write_text("the user's own,file\n")
    assert run(["report", str(tmp_path)]) == 0
    text = Page((tmp_path / "report.html").read_text("utf-8")).text
    assert all(part in text for part in ("out of reach", "<i>", "1.25", "007")) and "user's own" not in text
    write_files(tmp_path, study, group="compare")
    assert not (tmp_path / "report.html").exists()


def test_a_failed_result_has_a_report(tmp_path):
    assert "out of reach" in Page(failed().to_html(tmp_path / "page.html").read_text("utf-8")).text


@pytest.mark.parametrize(("limit", "note"), [("MAX_NODES", "too large"), ("MAX_CHARACTERS", "left out")])
def test_oversized_mathematics_is_left_out_with_a_note(limit, note, monkeypatch):
    from bolza.readers.load import load_problem

    monkeypatch.setattr(mathematics, limit, 20)
    assert note in mathematics.typeset(load_problem(CASES / "predator-harvest.toml"))[0].note
