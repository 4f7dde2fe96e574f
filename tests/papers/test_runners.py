import ast
import csv
import math
import runpy
import sys
from pathlib import Path

import pytest

import bolza

RUNNERS = Path(__file__).parents[2] / "runners"


@pytest.fixture
def run(monkeypatch, tmp_path):
    def run(script, *flags):
        monkeypatch.syspath_prepend(RUNNERS)
        monkeypatch.setattr(sys, "argv", [script, "--out", str(tmp_path), *flags])
        runpy.run_path(str(RUNNERS / script), run_name="__main__")
        with (tmp_path / "values.csv").open(encoding="utf-8") as file:
            return {row["quantity"]: row for row in csv.DictReader(file)}

    return run


@pytest.mark.corpus
def test_only_the_known_errata_disagree(run, tmp_path):
    rows = run("el_sayed_heikal.py")
    wrong = {name for name, row in rows.items() if row["agrees"].lower() in ("no", "false")}
    assert wrong == {"case 2: x2(T)", "case 2: x0(T)", *(f"case {case}: verdict" for case in (1, 2, 3))}
    assert (tmp_path / "figures.png").exists()


def test_the_printed_c2_is_an_exponential_taken_entry_by_entry(run):
    rows = run("dragoescu.py")
    printed = [float(rows[f"C2[{entry}]"]["printed"]) for entry in ("1,1", "1,2", "2,1")]
    assert printed == pytest.approx([-math.exp(-k) / 2 for k in (6, 2, 4)], rel=5e-6)


def test_a_setting_reaches_the_models_and_suspends_the_comparison(run):
    rows = run("dragoescu.py", "--set", "alpha=2*2")
    period = rows["period of small oscillations"]
    assert float(period["computed"]) == pytest.approx(3.141592654) and not period["agrees"]


def test_an_unknown_name(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("dragoescu.py", "--set", "alpah=4")
    assert "did you mean 'alpha'" in capsys.readouterr().err


@pytest.mark.parametrize("script", sorted(RUNNERS.glob("*.py")), ids=lambda path: path.name)
def test_a_runner_uses_public_names_alone(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("bolza")
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("bolza.") for alias in node.names)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr.endswith("__")
            assert getattr(node.value, "id", None) != "bolza" or node.attr in bolza.__all__
