"""Problems on which a plausible answer is wrong. The source of each value in truth/ is beside it."""

import json
from math import log, pi, tanh

import pytest
from solving.problems import TRUTH, between, state

import bolza
from bolza.solving import survey

EXPECTED = json.loads((TRUTH / "expected.json").read_text())
QUICK = ("offset-cap", "tumour-eradication", "lake-skiba", "turn-short-guess")
slow = pytest.mark.corpus


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name not in QUICK)) for name in EXPECTED]
)
def test_the_cases(name):
    expected, result = EXPECTED[name], bolza.solve(TRUTH / f"{name}.toml")
    assert result.verdict in expected.get("verdicts", ["verified"]), result.reason
    if "objective" in expected:
        assert result.objective == pytest.approx(expected["objective"], rel=expected["rtol"])


@pytest.mark.parametrize("shift", [1e3, -1e9])
def test_a_cap_far_from_zero(model, shift):
    """Bryson and Denham's problem, whose value is 2 + 96·(1/4 − cap)²."""
    states = {"x": state("v", shift, shift, max=f"{shift} + 1/5"), "v": state("u", 1, -1)}
    result = bolza.solve(model(1, states, {"u": {}}, "u^2/2"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(2.24, rel=1e-8))
    assert result.states["x"].max() - shift == pytest.approx(0.2, abs=1e-6)


def test_a_cap_on_the_gap_between_two_fast_states(model):
    states = {"lead": state("1e4", 0), "x": state("v + 1e4", 0, 1e4), "v": state("u", 1, -1)}
    result = bolza.solve(model(1, states, {"u": {}}, "u^2/2", path=["x - lead <= 0.2"]))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(2.24, rel=1e-8))


def test_a_state_far_from_zero_is_reported_and_taken_back_in_its_own_terms(model):
    path = model(
        2, {"x": state("u", "level + 1")}, {"u": {}}, "(x - level)^2 + u^2", parameters={"level": 3e5}
    )
    result = bolza.solve(path)
    for found in (result, bolza.solve(path, guess=result)):
        assert (found.verdict, found.objective) == ("verified", pytest.approx(tanh(2), rel=1e-8))
        assert found.states["x"][0] == found.replay.states["x"][0] == 3e5 + 1
    assert result.sensitivities[0].derivative == pytest.approx(0, abs=1e-7)


@slow
def test_a_floor_nine_decades_down(model):
    """The best harvest is constant, and just reaches the floor."""
    result = bolza.solve(model(30, {"N": state("-u*N", 1e9, min=1)}, {"u": {}}, "(u - 2)^2"))
    assert (result.verdict, result.objective) == (
        "verified",
        pytest.approx(30 * (2 - log(1e9) / 30) ** 2, rel=1e-7),
    )


def test_a_long_guess_of_the_time_does_not_cost_whole_turns(model):
    end = {"min": 0.1, "max": 50, "guess": 30}
    result = bolza.solve(
        model(end, {"h": state("w", 0)}, {"w": between(0.5, 1)}, None, "t", final=["cos(h) == 0.5"])
    )
    assert (result.verdict, result.objective) == ("verified", pytest.approx(pi / 3, rel=1e-8))


@pytest.fixture
def poor_well(model):
    """Staying in the well at 1 costs about 0.5 a unit of time. Full speed ahead reaches one that pays."""
    return model(
        6,
        {"x": state("u", 1)},
        {"u": between(-1, 1)},
        "1 - exp(-4*(x - 1)^2)/2 - 6/(1 + exp(24 - 8*x)) + u^2/9",
    )


def test_a_simple_policy_overrules_the_optimum_near_a_guess(poor_well, model):
    guess = bolza.solve(model(6, {"x": state("u", 1)}, {"u": between(-1, 1)}, "u^2"))
    result = bolza.solve(poor_well, guess=guess)
    assert result.verdict == "verified"
    assert result.objective < bolza.simulate(poor_well, control={"u": 1}).objective < 0


def test_an_answer_that_loses_to_a_simple_policy_is_refused(poor_well, model, monkeypatch):
    monkeypatch.setattr(survey._Survey, "follow", lambda *_, **__: None)
    monkeypatch.setattr("bolza.solving.plan._from_policy", lambda *_: None)
    result = bolza.solve(
        poor_well, guess=bolza.solve(model(6, {"x": state("u", 1)}, {"u": between(-1, 1)}, "u^2"))
    )
    assert (result.verdict, result.ok) == ("disagree", False)
    assert "the constant control u = 1 gives" in result.reason


def test_a_convex_problem_gets_no_other_start(model, monkeypatch):
    monkeypatch.delattr(survey, "_Survey")
    assert bolza.solve(model(2, {"x": state("u", 1)}, {"u": {}}, "x^2 + u^2")).optimality == "global"


def test_a_control_that_a_large_one_beats_is_not_accepted(model):
    """H = u² − u⁴/100 has a local minimum at 0, and no least value."""
    result = bolza.solve(model(1, {"x": state("u^4", 0)}, {"u": {}}, "u^2", "-x/100"))
    assert not result.ok


def test_direct_only_says_what_it_may_lose(model):
    """Eighty switches are more than the indirect route takes. The optimum is −∫|sin| = −64."""
    result = bolza.solve(model(32 * pi, {"x": state("u", 0)}, {"u": between(-1, 1)}, "u*sin(2.5*t)"))
    assert result.verdict == "direct-only"
    assert "chatter" not in result.reason
    estimate = float(result.reason.split("may lose up to about ")[1].split(";")[0])
    assert result.objective + 64 == pytest.approx(estimate, rel=0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("end", "states", "controls", "costs", "said"),
    [
        (1, {"x": state("u", 0)}, {"u": {}}, (None, "x"), "unbounded"),
        ({"min": 1}, {"x": state("u", 0)}, {"u": between(0, 1)}, ("-u",), "unbounded"),
        (1, {"x": state("u", 0, 2)}, {"u": between(-1, 1)}, ("u^2",), "the problem is infeasible"),
    ],
)
def test_a_diagnosis_that_its_test_confirms(model, end, states, controls, costs, said):
    result = bolza.solve(model(end, states, controls, *costs))
    assert result.verdict == "failed"
    assert said in result.reason


def test_a_nonlinear_model_is_not_called_infeasible(model):
    reason = bolza.solve(model(1, {"x": state("sin(u)", 0, 2)}, {"u": between(-3, 3)}, "u^2")).reason
    assert "no feasible control was found" in reason and "infeasible" not in reason


@slow
def test_a_large_answer_is_not_called_unbounded(model):
    result = bolza.solve(model(1, {"x": state("u", 0)}, {"u": {}}, "u^2", "(x - 1e10)^2"))
    assert (result.verdict, result.objective) == ("verified", pytest.approx(5e19))
