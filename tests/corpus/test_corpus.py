"""Problems that take too long for every run of the tests. Each value's source is beside it."""

import itertools
import json
import time
from pathlib import Path

import pytest

import bolza

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())
pytestmark = pytest.mark.corpus


@pytest.mark.parametrize("name", EXPECTED)
def test_slow_problems_fit_the_usual_budgets(name):
    expected, result = EXPECTED[name], bolza.solve(HERE / f"{name}.toml")
    assert result.verdict in expected.get("verdicts", ["verified"]), result.reason
    assert result.objective == pytest.approx(expected["objective"], rel=expected["rtol"])


@pytest.mark.parametrize("name", ["alp-rider", "seir-ward-limit"])
def test_a_budget_ends_a_long_search_at_the_same_step_under_any_clock(name, monkeypatch):
    def solved():
        result = bolza.solve(HERE / f"{name}.toml", effort=0.2)
        return result.verdict, result.reason, result.objective, result.mesh

    usual, hours = solved(), itertools.count(time.time(), 3600.0)
    for clock in ("time", "monotonic", "perf_counter", "process_time", "thread_time"):
        monkeypatch.setattr(time, clock, hours.__next__)
    assert solved() == usual
    assert "the budget of work ran out" in usual[1]
