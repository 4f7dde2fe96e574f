"""Work is budgeted by count. The only clock that can change a result is the user's time limit."""

import itertools
import json
import math
import time
from types import SimpleNamespace

import pytest
from readers.idioms import regulator
from solving.problems import CASES, DRIVERS, between, state

import bolza
from bolza import clock
from bolza.formulations.budget import Budget, OutOfWork
from bolza.readers.load import load_problem
from bolza.solving import solve as whole

FISHING = CASES / "lotka-fishing.toml"
JOBS = {
    "solve": lambda: bolza.solve(FISHING),
    "solve through casadi": lambda: bolza.solve(FISHING, solver="casadi"),
    "solve cut short": lambda: bolza.solve(FISHING, effort=1e-3),
    "several starts": lambda: bolza.solve("predator-harvest", starts=3),
    "sweep method": lambda: bolza.solve("predator-harvest", method="sweep", elements=100),
    "analyze": lambda: bolza.analyze(FISHING),
    "compare": lambda: bolza.compare("predator-harvest"),
    "sweep": lambda: bolza.sweep("predator-harvest", vary={"M": [0.5, 0.6]}, workers=1),
    "stabilize": lambda: bolza.stabilize(regulator(), compare=True),
}


def every_bit(result):
    document = {key: value for key, value in result.to_dict().items() if key != "seconds"}
    if isinstance(result, bolza.Result) and result.objective is not None:
        document["samples"] = result.to_frame().to_numpy().tobytes().hex()
    return json.dumps(document)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.one_in(3)
def test_a_clock_that_jumps_by_hours_changes_no_bit(job, monkeypatch):
    usual = every_bit(JOBS[job]())
    hours = itertools.count(time.time(), 3600.0)
    for name in ("time", "monotonic", "perf_counter", "process_time", "thread_time"):
        monkeypatch.setattr(time, name, hours.__next__)
    assert every_bit(JOBS[job]()) == usual


def test_a_part_spends_from_the_whole_and_is_named_once():
    total = Budget(5, "all")
    part = total.part(2, "a part")
    part.pay(3)
    for _ in range(2):
        with pytest.raises(OutOfWork):
            part.pay(1)
    assert (total.left, total.spent, total.exhausted) == (2, 3, ["a part"])
    assert total.part(9, "the rest").left == 2


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_reason_names_the_search_that_was_cut_and_the_option(driver):
    result = bolza.solve(FISHING, effort=1e-4, solver=driver)
    assert result.verdict == "failed"
    assert result.reason.endswith("ran out in the search for a first solution (--effort 1 allows more)")


def test_each_search_that_a_budget_ends_is_named():
    reasons = [bolza.solve(FISHING, effort=effort).reason for effort in (1e-3, 2e-3, 4e-3)]
    for search in ("the look for other optima", "the indirect route"):
        assert any(search in reason.partition("the budget of work ran out")[2] for reason in reasons)
    assert "budget" not in bolza.solve(FISHING).reason


@pytest.mark.parametrize("method", ["indirect", "sweep"])
def test_a_route_by_itself_has_a_budget(method):
    result = bolza.solve("predator-harvest", method=method, effort=1e-5)
    assert result.verdict == "failed"
    assert "ran out in the indirect route (--effort" in result.reason


def test_a_long_time_limit_raises_the_budgets_unless_an_effort_is_given(monkeypatch):
    monkeypatch.setattr("bolza.solving.first_solution.FIRST_WORK", 1e-3)
    monkeypatch.setattr("bolza.solving.search.WORK_PER_STATE", 0)
    assert bolza.solve(FISHING).verdict == "failed"
    assert bolza.solve(FISHING, time_limit=1e6).verdict == "verified"
    assert bolza.solve(FISHING, time_limit=1e6, effort=1).verdict == "failed"


@pytest.mark.parametrize("effort", [0, -1, math.nan, math.inf, "much", True])
@pytest.mark.parametrize("verb", [bolza.solve, bolza.analyze, bolza.compare, bolza.stabilize])
def test_a_senseless_effort_is_bad_input(verb, effort):
    with pytest.raises(bolza.InputError, match="effort must be a number above 0"):
        verb("predator-harvest", effort=effort)


@pytest.fixture
def ticks(monkeypatch):
    """A clock that moves on a second each time that it is read."""
    counter = itertools.count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=counter.__next__))
    return counter


@pytest.mark.parametrize("options", [{}, {"starts": 3}, {"method": "indirect"}, {"method": "sweep"}])
@pytest.mark.one_in(2)
def test_a_time_limit_ends_the_solve_wherever_it_falls(ticks, options):
    began = next(ticks)
    unhurried = bolza.solve("predator-harvest", time_limit=1e9, effort=1, **options)
    readings = next(ticks) - began
    assert "time limit" not in unhurried.reason
    for share in (1e-5, 1e-3, 0.01, 0.1, 0.5, 0.95):
        began, limit = next(ticks), share * readings
        result = bolza.solve("predator-harvest", time_limit=limit, effort=1, **options)
        assert "time limit" in result.reason
        assert next(ticks) - began < limit + clock.GRACE + 10


def test_what_was_found_in_time_is_replayed_and_reported(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def progress(message):
        now[0] = 11.0 if message.startswith("indirect") else now[0]

    problem = load_problem(regulator())
    outcome = whole.solve(problem, whole.Options(time_limit=10, tol=1e-5), progress=progress)
    assert (outcome.verdict, outcome.objective) == ("direct-only", pytest.approx(math.tanh(1)))
    assert "the time limit of 10 s ran out" in outcome.reason


def test_nothing_is_verified_without_the_check_against_pyomo(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def progress(message):
        now[0] = 99.0 if "Pyomo" in message else now[0]

    problem = load_problem(regulator())
    outcome = whole.solve(problem, whole.Options(time_limit=10), progress=progress)
    assert outcome.verdict == "unchecked"
    assert outcome.reason.endswith("ran out before the check against the Pyomo model")


def test_rounding_in_a_constant_cost_is_not_refined_away(model):
    """Convex, since 0.1 < (π/6)², so x = u = 0. Only rounding tells two quadratures of the 1 apart."""
    path = model(6, {"x": state("u", 0, 0)}, {"u": between(-1, 1)}, "u^2 - 0.1*x^2 + x^4 + 1")
    result = bolza.solve(path)
    assert (result.verdict, result.objective) == ("verified", pytest.approx(6, rel=1e-12))
    assert len(result.mesh) < 100
