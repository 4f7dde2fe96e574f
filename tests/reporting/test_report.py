import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from reporting.samples import AWKWARD, failed, result

import bolza
from bolza.cli import run
from bolza.reporting.formulas import sections as mathematics
from bolza.reporting.formulas.mathml import to_mathml
from bolza.reporting.markup import Table
from bolza.reporting.storage.files import write_files

CASES = Path(__file__).parents[1] / "cases"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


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


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.parametrize("width", [1100, 500])
def test_a_browser_lays_the_report_out(report, width, tmp_path):
    """The page allows no script, so an outer page takes the measurements."""
    probe = tmp_path / "probe.html"
    probe.write_text(
        f"""<iframe src="{report.as_uri()}" width="{width}" onload="
        const page = this.contentDocument, top = element => element.getBoundingClientRect().top;
        const fractions = [...page.querySelectorAll('mfrac')];
        document.title = JSON.stringify({{
            images: [...page.images].map(image => image.naturalWidth > 0),
            stacked: fractions.map(f => top(f.children[1]) > top(f.children[0]) + 4),
            fits: [page.documentElement.scrollWidth <= {width}]}})"></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        CHROMIUM,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
        probe.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    measured = json.loads(re.search("<title>(.*)</title>", dom)[1])
    assert all(values and all(values) for values in measured.values()), measured


def test_a_users_text_stays_text(tmp_path):
    text = AWKWARD + "</title><i>{{ 7*7 }}"
    sample = result(name=text, state=text, control="<i>", reason=text, parameters={text: 1.0})
    for source in (sample.to_html(tmp_path / "page.html").read_text("utf-8"), sample._repr_html_()):
        page = Page(source)
        assert "i" not in page.tags and page.text.count(text) >= 4


def test_a_long_formula_may_break_between_its_terms_only():
    pieces = to_mathml(r"H = -a + \frac{b + c}{2} - \left(d + e\right)").split("<wbr>")
    assert [Page(piece).text for piece in pieces] == ["H=−a", "+b+c2", "−(d+e)"]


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
