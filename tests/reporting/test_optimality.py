"""How much was shown of an optimum reaches every place that shows a result."""

import gzip
import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from reporting import samples

import bolza
from bolza.cli import run
from bolza.reporting.storage import result_writer
from bolza.reporting.tables import result as tables
from bolza.studies import chains, strategies

RELEASE = Path(__file__).parents[1] / "release"
REGULATOR = RELEASE / "sweeps" / "regulator"


def saved(result, folder):
    for name, text in result_writer.files(result).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize("shown", ["global", "strict-local", "necessary"])
def test_a_result_shows_and_keeps_it(shown, tmp_path):
    result = samples.result(optimality=shown)
    assert str(result).splitlines()[-2].startswith(f"optimality: {shown} (")
    assert shown in repr(result) and f"Optimality: {shown}" in result._repr_html_()
    assert result.to_dict()["optimality"] == shown and ("optimality", shown) in tables.sheets(result)[0].rows
    assert bolza.load(saved(result, tmp_path)).optimality == shown
    assert pickle.loads(pickle.dumps(result)).optimality == shown


def test_the_report_shows_it(tmp_path):
    page = samples.result(optimality="global").to_html(tmp_path / "report.html")
    assert "Optimality: global" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("verdict", ["not-a-minimum", "disagree", "failed"])
def test_a_verdict_that_does_not_accept_has_none(verdict):
    result = samples.result(verdict=verdict, optimality="global")
    assert result.to_dict()["optimality"] is None and "optimality" not in str(result) + repr(result)


def test_an_unknown_value_is_damage(tmp_path):
    path = saved(samples.result(), tmp_path) / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"optimality": "best"}))
    with pytest.raises(bolza.InputError, match="damaged at optimality"):
        bolza.load(tmp_path)


def test_what_was_saved_without_it_has_the_weakest():
    def old(name):
        return pickle.loads(gzip.decompress((RELEASE / "pickles" / f"{name}.pickle.gz").read_bytes()))[0]

    assert bolza.load(RELEASE / "result").optimality == old("result").optimality == "necessary"
    assert {point["optimality"] for point in old("sweep").to_dict()["points"]} == {"necessary"}
    compared = old("comparison").strategies
    assert (compared["no control"].optimality, compared["optimum"].optimality) == (None, "necessary")


def solving_to(shown, module, monkeypatch):
    solve = module.solve
    monkeypatch.setattr(module, "solve", lambda *a, **k: replace(solve(*a, **k), optimality=shown))


def test_a_sweep_keeps_it_beside_rows_that_lack_it(tmp_path, monkeypatch):
    shutil.copytree(REGULATOR, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(bolza.Sweep, "save", lambda *_: tmp_path)  # the figures take seconds
    for shown in ("strict-local", "global"):  # the second time, every row comes from the journal
        solving_to(shown, chains, monkeypatch)
        found = bolza.sweep(tmp_path / "model.toml", vary={"q": [1, 2, 3, 4]}, out=tmp_path, workers=1)
        assert sorted(found.to_frame().optimality) == ["necessary"] * 2 + ["strict-local"] * 2
        assert str(found).count("strict-local") == 2


def test_a_comparison_has_it_for_each_solve(monkeypatch):
    solving_to("strict-local", strategies, monkeypatch)
    found = bolza.compare(REGULATOR / "model.toml")
    assert [s["optimality"] for s in found.to_dict()["strategies"]] == [None, "strict-local", "strict-local"]
    assert str(found).count("strict-local") == 2


def test_the_terminal_shows_it_above_the_verdict(capsys):
    assert run(["solve", str(REGULATOR / "model.toml")]) == 0
    *_, shown, verdict = capsys.readouterr().out.splitlines()
    assert shown.startswith("optimality: ") and verdict.startswith("verified: ")
