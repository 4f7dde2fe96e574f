"""Infinite horizons. The source of each case's values is beside them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are
from solving.problems import ENDLESS, assert_long_run, between, failed_checks, kinds, state, switches

import bolza
from bolza.api.reading import read_problem
from bolza.formulations.direct.drivers import choose_driver
from bolza.solving.answer import answer_to
from bolza.solving.endless.paths import Paths
from bolza.solving.options import Options
from bolza.verification.at_infinity import ANY_CUT, ARRIVAL, LIMITING, judge_tail

EXPECTED = json.loads((ENDLESS / "expected.json").read_text())
FREE = {"u": {}}


@pytest.mark.parametrize("name", EXPECTED)
def test_cases(name):
    expected = EXPECTED[name]
    result = bolza.solve(ENDLESS / f"{expected.get('model', name)}.toml", set=expected.get("set"))
    assert_long_run(result, expected)
    if "objective" in expected:
        assert result.verdict == "verified", result.reason
        for route in (result.direct, result.indirect, result.replay):
            assert route.objective == pytest.approx(expected["objective"], rel=expected["rtol"])


def test_the_lake_lists_its_other_steady_states():
    result = bolza.solve(ENDLESS / "shallow-lake.toml")
    turbid, between_them = result.other_steady_states
    assert (turbid.stability, between_them.stability, between_them.objective) == ("saddle", "unstable", None)
    assert (turbid.states["x"], turbid.objective) == pytest.approx((1.436961466048, -76.541396), rel=1e-7)
    assert (result.final_time, result.best.running_cost) == (None, pytest.approx(result.objective))


@pytest.mark.parametrize("start", [0.2, 0.537228132327, 0.54, 0.9])
def test_the_golden_rule_is_reached_as_fast_as_may_be(start):
    result, golden = bolza.solve(ENDLESS / "golden-rule.toml", set={"x": start}), 0.537228132327
    assert (result.verdict, result.steady_state.kind, kinds(result, "E")[-1]) == (
        "verified",
        "singular",
        "singular",
    )
    rate, level = (0.5, 1.0) if start < golden else (-0.5, -1.0)  # of the logistic curve under E = 0 or 1
    arrival = np.log(golden * (level - start) / (start * (level - golden))) / rate
    assert max(switches(result, "E"), default=0.0) == pytest.approx(arrival, abs=1e-7)


@pytest.mark.parametrize(("seed", "discount"), [(0, 0), (1, 0.3), (2, 0), (3, 0.05)])
def test_linear_quadratic_problems_have_the_riccati_solution(model, seed, discount):
    random = np.random.default_rng(seed)
    a, b, first = (random.normal(size=shape).round(2) for shape in ((3, 3), (3, 2), 3))
    names, cost = ["x", "y", "z", "u", "v"], "x^2 + 2*y^2 + z^2 + u^2 + 3*v^2 + x*u"
    rates = (
        " + ".join(f"({c})*{name}" for c, name in zip(row, names, strict=True)) for row in np.hstack([a, b])
    )
    states = {
        name: state(rate, value) for name, rate, value in zip(names, rates, first.tolist(), strict=False)
    }
    result = bolza.solve(model("inf", states, {"u": {}, "v": {}}, cost, discount=discount))
    r, cross = np.diag([1.0, 3]), 0.5 * np.eye(3, 2) * [1, 0]
    p = solve_continuous_are(a - discount / 2 * np.eye(3), b, np.diag([1.0, 2, 1]), r, s=cross)
    assert (result.verdict, result.optimality) == ("verified", "global")
    assert result.objective == pytest.approx(first @ p @ first, rel=1e-9)
    x, lam = (np.array(list(series.values())) for series in (result.states, result.current_costates))
    assert lam == pytest.approx(2 * p @ x, abs=1e-7 * np.abs(lam).max())
    poles = np.linalg.eigvals(a - b @ np.linalg.solve(r, b.T @ p + cross.T))
    assert np.sort_complex(result.steady_state.eigenvalues) == pytest.approx(np.sort_complex(poles), rel=1e-8)


def test_a_linear_quadratic_optimum_need_not_settle(model):
    """It follows a wave that no control reaches."""
    states = {"x": state("u", 0), "p": state("q", 1), "q": state("-p", 0)}
    result = bolza.solve(model("inf", states, FREE, "(x - p)^2 + u^2", discount=0.2))
    a, gap = np.array([[0, 0, 0], [0, 0, 1], [0, -1, 0]]) - 0.1 * np.eye(3), np.array([1.0, -1, 0])
    p = solve_continuous_are(a, np.eye(3, 1), np.outer(gap, gap), np.eye(1))
    assert (result.verdict, result.optimality, result.steady_state) == ("verified", "global", None)
    assert result.objective == pytest.approx(p[1, 1], rel=1e-9)


def test_the_two_teams_have_their_closed_form():
    k, first = np.array([0.8, 2.8, 0.3, 0.5]), np.array([0.1, 0.4, 0.3, 0.7])
    result = bolza.solve("two-teams-controlled", infinite_horizon=True)
    assert result.verdict == "verified"
    assert result.objective == pytest.approx((np.sqrt(k**2 + k) - k) @ first**2, rel=1e-9)


@pytest.mark.parametrize("discount", [0, 0.2])
def test_sensitivities_count_the_tail(model, discount):
    """J = P·(x − a)², where P² + δ·P = q."""
    parameters = {"a": 3, "q": 2, "d": discount}
    result = bolza.solve(
        model("inf", {"x": state("u", 1)}, FREE, "q*(x - a)^2 + u^2", parameters=parameters, discount="d")
    )
    root = np.sqrt(discount**2 + 8)
    exact = {"a": 2 * (root - discount), "q": 4 / root, "d": 2 * (discount / root - 1)}
    assert {s.parameter: s.derivative for s in result.sensitivities} == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", ["direct", "indirect"])
def test_one_route_alone(method):
    result = bolza.solve(ENDLESS / "endless-investment.toml", method=method)
    assert (result.verdict, result.objective) == ("unchecked", pytest.approx(22 / 9, rel=1e-8))


def test_the_sweep_is_refused():
    with pytest.raises(bolza.InputError, match="needs a finite horizon"):
        bolza.solve(ENDLESS / "endless-investment.toml", method="sweep")


def test_a_start_at_rest_stays_there(model):
    result = bolza.solve(model("inf", {"x": state("u", 1)}, FREE, "(x - 1)^2 + u^2 + 1", discount=0.2))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(5, rel=1e-9))


def test_a_species_that_is_absent_stays_so(model):
    states = {"x": state("0.5*x*(1 - x) - E*x - x*y", 0.9), "y": state("y*(2*x - 0.1)", 0)}
    result = bolza.solve(
        model("inf", states, {"E": between(0, 1)}, "(x - 0.2)*E + y", sense="maximize", discount=0.1)
    )
    assert (result.verdict, result.objective) == ("verified", pytest.approx(1.02843034958, rel=1e-8))
    assert dict(result.steady_state.states) == pytest.approx({"x": 0.537228132327, "y": 0})
    assert list(result.costates) == ["x"]


def test_a_running_total_with_a_floor_need_not_settle(model):
    states = {"x": state("0.5*x*(1 - x) - E*x", 0.9), "total": state("E*x", 0, min=0)}
    result = bolza.solve(
        model("inf", states, {"E": between(0, 1)}, "(x - 0.2)*E", sense="maximize", discount=0.1)
    )
    assert (result.verdict, list(result.steady_state.states)) == ("verified", ["x"])


def test_a_slow_state_heads_for_the_steady_state_that_it_can_reach(model):
    states = {"x": state("u", 1), "y": state("-1e-4*(y - 1)*(y - 2)*(y - 3)", 0.2)}
    result = bolza.solve(model("inf", states, FREE, "(x - y)^2 + u^2", discount=1))
    assert result.steady_state.states["y"] == pytest.approx(1)
    assert "heading for" in result.reason
    assert [other.objective for other in result.other_steady_states] == [None, None]


def test_a_choice_at_the_start_that_is_not_convex_forbids_a_global_claim(model):
    path = model(
        "inf",
        {"x": state("u", "free", guess=1)},
        FREE,
        "exp(-0.1*t)*(x^2 + u^2)",
        "10*(x(0)^2 - 1)^2 + 5*x(0)",
    )
    assert bolza.solve(path).optimality == "strict-local"


@pytest.mark.parametrize(
    ("rate", "first", "running", "others", "words"),
    [
        ("u", 2000, "x^2 + u^2 + 0.01", {}, "stays at 0.01 "),
        ("u", 0.5, "x^2*(x - 3)^2 - 0.01*x^2 + u^2", {}, "x = 3.00333"),
        ("x + u", 1, "u^2", {"discount": 0.1, "final": ["x >= 0"]}, "not optimal"),
        ("u", 1, "x^2 + u^2", {"final": ["x >= 0.5"]}, "x >= 0.5 does not hold"),
        ("u + exp(-t)", 1, "x^2 + u^2", {}, "depends on t"),
        ("u", 1, "exp(0.1*t)*(x^2 + u^2 + 1)", {}, "diverges"),
    ],
)
def test_what_has_no_answer_says_why(model, rate, first, running, others, words):
    result = bolza.solve(model("inf", {"x": state(rate, first)}, FREE, running, **others))
    assert (result.verdict, result.objective, result.steady_state) == ("failed", None, None)
    assert words in result.reason


def test_a_final_value_chooses_the_stabilising_control(model):
    """Left to itself x would grow at no cost. The least energy that stops it is 2·x²."""
    result = bolza.solve(model("inf", {"x": state("x + u", 1, 0)}, FREE, "u^2"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(2, rel=1e-8))


class TestTheTail:
    """min ∫ x² + x⁴ + u², with x' = u and x(0) = 1, is (2/3)·(2^1.5 − 1)."""

    @pytest.fixture
    def judged(self, model):
        problem = read_problem(
            model("inf", {"x": state("u", 1)}, FREE, "x^2 + x^4 + u^2 + c", parameters={"c": 0})
        )

        def judged(end, c=0, **wrong):
            paths = Paths(problem.with_values({"c": c}), Options(), "", lambda _: None)
            (steady,) = paths.steady_states.search(paths.hints())
            steady = replace(steady, **{name: np.array(value) for name, value in wrong.items()})
            answer = answer_to(
                paths.cut_off(end, steady), Options(), choose_driver("auto"), None, lambda _: None
            )
            return judge_tail(answer.system, answer.evidence, steady, paths.tolerances)

        return judged

    @pytest.mark.parametrize("end", [10, 40])
    def test_the_answer_does_not_depend_on_the_cut(self, judged, end):
        evidence = judged(end)
        assert (evidence.verdict, evidence.objective) == (
            "verified",
            pytest.approx(2 / 3 * (2**1.5 - 1), rel=1e-10),
        )

    @pytest.mark.parametrize(
        ("end", "changes", "check"),
        [
            (2, {}, ARRIVAL),
            (3, {}, ANY_CUT),
            (6, {"curvature": [[20.0]]}, ANY_CUT),
            (20, {"lam": [1e-4]}, "steady state"),
            (20, {"c": 1e-12}, LIMITING),
        ],
    )
    def test_each_check_can_fail(self, judged, end, changes, check):
        evidence = judged(end, **changes)
        assert evidence.verdict == "disagree"
        assert check in failed_checks(evidence.checks)
