"""Problems that take too long for every run of the tests. Each value's source is beside it."""

import itertools
import json
import time
from pathlib import Path

import pytest
from solving.problems import assert_long_run

import bolza

HERE = Path(__file__).parent
EXPECTED = {
    f"{path.parent.name}/{name}": expected
    for path in sorted(HERE.glob("*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
}
pytestmark = pytest.mark.corpus


@pytest.mark.parametrize("name", EXPECTED)
def test_slow_problems_fit_the_usual_budgets(name):
    """`or_better` marks a value that is only the best known. `open` says how a problem still falls short."""
    expected, result = EXPECTED[name], bolza.solve(next(HERE.glob(f"{name}.*")))
    assert_long_run(result, expected)
    if "objective" not in expected:
        return
    assert result.verdict in ("verified", "direct-only"), result.reason
    gap = (result.objective - expected["objective"]) / abs(expected["objective"])
    better = {"maximize": 1, "minimize": -1}.get(expected.get("or_better"), 0) * gap > 0
    holds = result.verdict in expected.get("verdicts", ["verified"]) and (
        abs(gap) <= expected["rtol"] or better
    )
    if "open" in expected and not holds:
        pytest.xfail(expected["open"])
    assert holds, f"{result.objective}: {result.reason}"
    assert not any(word in result.reason for word in expected.get("reason_lacks", []))


@pytest.mark.parametrize("name", ["hard/alp-rider", "hard/algal-bacterial"])
def test_a_budget_ends_a_long_search_at_the_same_step_under_any_clock(name, monkeypatch):
    def solved():
        result = bolza.solve(HERE / f"{name}.toml", effort=0.1)
        return result.verdict, result.reason, result.objective, result.mesh

    usual, hours = solved(), itertools.count(time.time(), 3600.0)
    for clock in ("time", "monotonic", "perf_counter", "process_time", "thread_time"):
        monkeypatch.setattr(time, clock, hours.__next__)
    assert solved() == usual
    assert "the budget of work ran out" in usual[1]
