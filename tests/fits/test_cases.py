"""Fits from many fields, from rough guesses. cases/reference.py makes the data and the expected values."""

import json
from functools import reduce
from pathlib import Path

import pytest

from bolza.cli import run

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
OPEN = {"robertson": "the indirect route does not converge on so stiff a system"}


@pytest.mark.one_in(12)
@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_is_scipys(name, monkeypatch, capsys):
    monkeypatch.chdir(CASES)
    expected = EXPECTED[name]
    assert run([*expected["run"], "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for path, value in ({"objective": expected["objective"]} | expected["values"]).items():
        assert reduce(dict.get, path.split("."), found) == pytest.approx(
            value, rel=expected["rtol"], abs=0
        ), path
    assert sorted(n for group in found["unidentifiable"] for n in group) == expected.get("unidentifiable", [])
    for unknown, ends in expected.get("intervals", {}).items():
        estimate = found["estimates"][unknown]
        assert estimate["interval"] == pytest.approx(ends, abs=1e-3 * (estimate["value"] - ends[0]))
    if name in OPEN and found["verdict"] == "direct-only":
        pytest.xfail(OPEN[name])
    assert found["verdict"] == "verified", found["reason"]
