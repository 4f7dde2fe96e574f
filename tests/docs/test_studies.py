"""The two whole studies in examples/studies, against values that are worked out here without bolza."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from reporting.viewers import assert_compiles, assert_laid_out, needs_chromium, needs_latex
from scipy.optimize import fsolve

import bolza

STUDIES = Path(__file__).parents[2] / "examples" / "studies"
pytestmark = pytest.mark.corpus


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folders = {}

    def folder(name):
        if name not in folders:
            folders[name] = tmp_path_factory.mktemp(name)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "argv", [name, str(folders[name])])
                runpy.run_path(str(STUDIES / f"{name}.py"))
        return folders[name]

    return folder


def test_the_epidemic(study):
    folder, mu = study("epidemic"), 1 / 70
    number = json.loads((folder / "analysis.json").read_text())["reproduction_number"]
    assert number["value"] == pytest.approx(5.5 * (0.1 * mu + 0.005) / (mu + 0.005) / (mu + 1.65))
    # The endemic equilibria, by their force of infection.
    force = np.geomspace(0.01, 1, 200001)
    S, progress = mu / (force + mu), 0.005 + 0.7 * force
    kept = progress / (progress + mu)
    sick = force * S * (0.1 + 0.9 * kept) / (mu + 1.65 - 1.5 * kept * force / (force + mu))
    assert number["bifurcation"]["fold"] == pytest.approx(
        min(force * (1 - 0.15 * sick / mu) / sick), rel=1e-7
    )
    rows = json.loads((folder / "strategies.json").read_text())["strategies"]
    assert [row["status"] for row in rows] == ["simulated", *["verified"] * 7]


def test_the_harvest(study):
    """On the shared singular arc, each stock earns the discount rate on its shadow price."""

    def returns(stocks):
        x, y = stocks
        prices, efforts = (1 - 10 / x, 3 - 4 / y), (1 - x / 100 - 0.02 * y, 0.01 * x - 1 / 6 - 0.01 * y)
        return (
            efforts[0] - prices[0] * (x / 100 + 0.04) + prices[1] * 0.01 * y,
            3 * efforts[1] - prices[0] * 0.02 * x - prices[1] * (0.01 * y + 0.04),
        )

    folder = study("harvest")
    result, (x, y) = bolza.load(folder), fsolve(returns, [50, 4], xtol=1e-12)
    middle = result.to_frame().query("t >= 15").iloc[0]
    assert result.verdict == "verified" and (middle.x, middle.y) == pytest.approx((x, y), rel=1e-7)
    assert "Singular arc of E1 and E2 at once" in (folder / "derivation.txt").read_text("utf-8")


@needs_latex
@pytest.mark.parametrize("name", ["epidemic", "harvest"])
def test_the_latex_compiles_within_its_margins(name, study, tmp_path):
    assert_compiles(study(name), tmp_path)


@needs_chromium
@pytest.mark.parametrize("name", ["epidemic", "harvest"])
def test_the_report_fits_its_page(name, study, tmp_path):
    assert_laid_out(study(name) / "report.html", 1000, tmp_path)
